#pragma once

#include <gaitlens/gait/strides.hpp>
#include <gaitlens/signal/force_events.hpp>

/// Strides from the load under each foot: force plates, belts, insoles or foot switches, in any unit.
namespace gaitlens::gait {

struct Load {
    Series sensors{}; ///< (frames,) or (frames, sensors), which are summed. Empty for a foot without any.
    double rate_hz = 0;
    bool covers_the_foot = true; ///< false for the heel or the toes alone, which time the stride but not the stance
};

struct LoadOptions {
    /// If not, the two loads may also be two places under one foot, or one may be of both feet.
    bool knows_sides = true;
    bool is_certain = false; ///< whether these are loads whatever they look like
};

namespace detail {

inline Curve summed(const Series& sensors) {
    const Index frames = require_frames(sensors, 1, "a load"), count = sensors.row_size();
    return each_of(frames, [&](Index t) {
        const double sum = std::accumulate(sensors.data + t * count, sensors.data + (t + 1) * count, 0.0);
        return std::isfinite(sum) ? sum : NAN;
    });
}

/// The unloaded and the loaded level: the 5th and the 95th percentile.
struct Levels {
    double low, high;

    explicit Levels(const Curve& x) : low(quantile(x, 0.05)), high(quantile(x, 0.95)) {}
    [[nodiscard]] double at(double share) const { return low + share * (high - low); }
};

inline double share_between(const Curve& x, double low, double high) {
    return mean_of(
        each_of(count_of(x), [&](Index t) -> double { return std::isnan(x[t]) ? NAN : x[t] >= low && x[t] <= high; }));
}

/// Some exports leave the swing blank. Then there is no rest, and the gaps begin and end at hardly any load.
inline void fill_blank_swings(Curve& x, double rate_hz, Walk& walk) {
    const Curve sizes = each_of(count_of(x), [&](Index t) { return std::abs(x[t]); });
    const double full = quantile(sizes, 0.95);
    if (!(share_between(sizes, 0, 0.1 * full) < 0.2)) return;
    const auto is_light = [&](Index t) { return t < 0 || t >= count_of(x) || sizes[t] < 0.4 * full; };
    std::vector<Span> gaps = runs(count_of(x), [&](Index t) { return std::isnan(x[t]); });
    std::erase_if(gaps, [&](const Span& gap) {
        const double seconds = (gap.end - gap.start) / rate_hz;
        return !is_light(gap.start - 1) || !is_light(gap.end) || seconds < 0.1 || seconds > 2;
    });
    if (gaps.size() < 2) return;
    for (const Span& gap : gaps) std::fill(x.begin() + gap.start, x.begin() + gap.end, 0.0);
    walk.notes.emplace_back("blank cells between the steps were taken as no load");
}

/// NaN where the load hardly changes for 4 s or more, so that standing and waiting do not set the levels of a walk.
inline Curve without_idling(Curve x, double rate_hz) {
    const Index second = rounded(rate_hz);
    const Curve ranges = each_of(ceil_div(count_of(x), second), [&](Index s) {
        const Curve block = part(x, s * second, (s + 1) * second);
        return quantile(block, 1) - quantile(block, 0);
    });
    const double full =
        quantile(each_of(count_of(ranges), [&](Index s) { return median_of(part(ranges, s - 2, s + 3)); }), 1);
    for (const auto [start, end] : runs(count_of(ranges), [&](Index s) { return ranges[s] < 0.3 * full; }))
        if (end - start >= 4)
            std::fill(x.begin() + start * second + second / 2,
                      x.begin() + std::min(end * second - second / 2, count_of(x)), NAN);
    return x;
}

/// A plate may report load as a force below its resting value, which need not be 0. It rests where it lies flat.
inline bool falls_under_load(const Curve& x) {
    const Levels levels(x);
    const double at_bottom = share_between(x, levels.at(-0.03), levels.at(0.03)),
                 at_top = share_between(x, levels.at(0.97), levels.at(1.03));
    const bool rests_at_top =
        at_top > 2 * at_bottom && (std::abs(levels.high) < std::abs(levels.low) || at_bottom < 0.1);
    return rests_at_top || std::abs(levels.high) < 0.03 * (levels.high - levels.low);
}

/// Takes off the level of each swing, and a straight line between those levels, since sensors drift.
inline void remove_drift(Curve& x, double rate_hz) {
    const double unloaded = Levels(x).at(0.35);
    Curve level(x.size(), NAN);
    for (const auto [start, end] : runs(count_of(x), [&](Index t) { return x[t] < unloaded; }))
        if (end - start >= 0.15 * rate_hz) level[(start + end) / 2] = quantile(part(x, start, end), 0.3);
    level = bridged(level);
    for (Index t = 0; t < count_of(x); ++t) x[t] -= level[t];
}

/// Why this is not one foot's load; empty if it may be. A load lies flat at its bottom for a good part of the time,
/// where a sine spends 18% of it; if the swing is short, it lies very flat. And it is smooth, which the activity of a
/// muscle is not.
inline std::string unlike_a_load(const Curve& x, double rate_hz) {
    const Levels levels(x);
    if (!(levels.high > levels.low)) return "it hardly changes";
    const double flat = share_between(x, -HUGE_VAL, levels.at(0.04)),
                 near = share_between(x, -HUGE_VAL, levels.at(0.12));
    if (near <= 0.26 && flat < std::max(0.1, 0.75 * near))
        return "it does not rest unloaded between steps, as one foot's load does; it may be another signal, or of both "
               "feet";
    if (quantile(x, 0.005) < levels.at(-0.3))
        return "it swings to both sides of its resting value, which a load does not";
    const Curve smooth = smoothed(bridged(x), 0.03 * rate_hz);
    const Curve roughness = each_of(count_of(x), [&](Index t) {
        return smooth[t] > levels.at(0.3) ? std::abs(x[t] - smooth[t]) / (smooth[t] - levels.low) : NAN;
    });
    return median_of(roughness) > 0.2 ? "it is too rough for a load, and more like the activity of a muscle" : "";
}

/// For a stretch without gaps. Noise on the unloaded level is flattened first, and bounces are dropped after.
inline void add_load_contacts(Contacts& contacts, const Curve& load, const Span& span, double rate_hz) {
    constexpr double bounce_s = 0.08; // shorter contacts, and shorter breaks in one, are a switch bouncing or a scuff
    const Index frames = span.end - span.start, radius = rounded(0.01 * rate_hz);
    const Curve raw = part(load, span.start, span.end);
    Curve x = each_of(frames, [&](Index t) { return median_of(part(raw, t - radius, t + radius + 1)); });
    const Levels levels(x), whole(part(load, span.start - 5 * frames, span.end + 5 * frames));
    if (levels.high - levels.low < 0.3 * (whole.high - whole.low)) return; // all within one stance or swing
    const Curve unloaded = each_of(frames, [&](Index t) { return x[t] <= levels.at(0.35) ? x[t] : NAN; });
    const double level = median_of(unloaded);
    const double noise = median_of(each_of(frames, [&](Index t) { return std::abs(unloaded[t] - level); }));
    for (double& value : x) value = std::max(value, std::min(level + 3 * noise, levels.at(0.25)));

    const signal::FootEvents events = signal::events_from_force(series_of(x));
    std::vector<Index> strikes = events.strikes, offs = events.offs;
    if (!offs.empty() && (strikes.empty() || offs.front() < strikes.front())) strikes.insert(strikes.begin(), 0);
    offs.resize(strikes.size(), frames);
    std::vector<Span> stances;
    for (std::size_t i = 0; i < strikes.size(); ++i) stances.push_back({strikes[i], offs[i]});
    for (const auto [start, end] : joined(stances, bounce_s * rate_hz)) {
        if (end - start < bounce_s * rate_hz && start > 0 && end < frames) continue;
        if (start > 0) contacts.strikes.push_back((span.start + start) / rate_hz);
        if (end < frames) contacts.offs.push_back((span.start + end) / rate_hz);
    }
}

/// Sets the foot's trace, and returns its contacts. If it is no load, there are none, and `walk.problem` says why.
inline Contacts load_contacts(Curve x, const Load& load, Index foot, bool is_certain, Walk& walk) {
    require_positive(load.rate_hz, "the sampling rate");
    fill_blank_swings(x, load.rate_hz, walk);
    x = signal::fill_gaps(series_of(x), rounded(0.1 * load.rate_hz)).values;
    if (falls_under_load(without_idling(x, load.rate_hz))) {
        for (double& value : x) value = -value;
        walk.notes.emplace_back("a signal that falls under load was turned over");
    }
    const Curve upright = x;
    x = without_idling(x, load.rate_hz);
    remove_drift(x, load.rate_hz);
    if (const std::string unlike = is_certain ? "" : unlike_a_load(x, load.rate_hz); !unlike.empty()) {
        walk.problem = unlike;
        return {};
    }
    Contacts contacts;
    for (const Span& span : known_runs(x))
        if (span.end - span.start >= 10) add_load_contacts(contacts, x, span, load.rate_hz);
    if (!load.covers_the_foot) contacts.offs.clear();
    walk.traces[foot] = {"load", load.rate_hz, upright};
    return contacts;
}

/// A runner's feet land on one plate in turn, too quickly for one foot.
inline bool split_steps(std::array<Contacts, 2>& feet) {
    const Contacts both = feet[0];
    const double usual_s = median_stride_s(every_stride(feet));
    if (!feet[1].strikes.empty() || !(usual_s < 0.5 && usual_s > 0.25)) return false;
    feet = {};
    for (Index i = 0; i < count_of(both.strikes); ++i) {
        const double next_s = i + 1 < count_of(both.strikes) ? both.strikes[i + 1] : HUGE_VAL;
        feet[i % 2].strikes.push_back(both.strikes[i]);
        if (const double off_s = only_one(both.offs, both.strikes[i], next_s); std::isfinite(off_s))
            feet[i % 2].offs.push_back(off_s);
    }
    return true;
}

} // namespace detail

/// The loads are by foot. Their offset, gain, sign and slow drift do not matter.
inline Walk from_loads(const std::array<Load, 2>& loads, const LoadOptions& options = {}) {
    using namespace detail;
    Walk walk;
    walk.knows_sides = options.knows_sides;
    for (const Load& load : loads)
        if (!load.sensors.shape.empty() && load.rate_hz < lowest_rate_hz) return too_slow(load.rate_hz);
    std::array<Contacts, 2> feet;
    for (Index foot = 0; foot < 2; ++foot)
        if (!loads[foot].sensors.shape.empty())
            feet[foot] = load_contacts(summed(loads[foot].sensors), loads[foot], foot, options.is_certain, walk);
    const std::string unlike = std::exchange(walk.problem, "");
    const auto [first, second] = std::array{!walk.traces[0].values.empty(), !walk.traces[1].values.empty()};
    if (!first && !second) {
        refuse(walk, unlike.empty() ? "no load was given" : unlike);
        return walk;
    }
    if (!unlike.empty()) walk.warnings.push_back("one foot's signal is left out: " + unlike);

    const Curve shares = of_strides(every_stride(feet), [](auto& s) { return s.step_time_s / s.stride_time_s(); });
    if (!options.knows_sides && first && second && loads[0].rate_hz == loads[1].rate_hz &&
        !(median_of(each_of(count_of(shares), [&](Index i) { return std::abs(shares[i] - 0.5); })) < 0.2)) {
        const Curve &a = walk.traces[0].values, b = std::exchange(walk.traces[1].values, {});
        const Curve sum = each_of(std::min(count_of(a), count_of(b)), [&](Index t) { return a[t] + b[t]; });
        feet = {load_contacts(sum, {.rate_hz = loads[0].rate_hz}, 0, true, walk), {}}; // two places under one foot
    }
    const bool is_split = !options.knows_sides && split_steps(feet);
    if (is_split)
        walk.warnings.emplace_back("the contacts are too quick for one foot, so both were taken to land on this plate");
    find_strides(walk, feet);
    check_alternation(walk, feet);
    if (!is_split) check_rhythm(walk);
    if (!options.is_certain) check_repetition(walk);
    const Levels levels(walk.traces[0].values);
    const bool stays_loaded =
        levels.low > 0.25 * levels.high && median_of(of_strides(walk.strides, has_possible_stance)) == 0;
    if (!options.knows_sides && feet[1].strikes.empty() && (stays_loaded || median_stride_s(walk.strides) < 0.65))
        refuse(walk, "it peaks as the load of both feet together does; a walker needs a signal for each foot");
    finish(walk);
    return walk;
}

} // namespace gaitlens::gait
