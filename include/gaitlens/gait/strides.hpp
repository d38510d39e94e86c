#pragma once

#include <gaitlens/gait/checks.hpp>
#include <gaitlens/gait/turns.hpp>

/// From contacts to strides and bouts, in the same way for every source.
namespace gaitlens::gait {
namespace detail {

/// A longer break ends a walking bout, as in Mobilise-D.
inline constexpr double longest_break_s = 3;

/// The time that lies between `start` and `end`; NaN if none or several do.
inline double only_one(const Curve& times, double start, double end) {
    const auto first = std::upper_bound(times.begin(), times.end(), start);
    return std::lower_bound(times.begin(), times.end(), end) - first == 1 ? *first : NAN;
}

/// One for each two strikes of a foot that follow each other, whatever lies between them.
inline std::vector<Stride> every_stride(const std::array<Contacts, 2>& feet) {
    std::vector<Stride> strides;
    for (Index foot = 0; foot < 2; ++foot) {
        const Contacts &own = feet[foot], &other = feet[1 - foot];
        for (Index i = 0; i + 1 < count_of(own.strikes); ++i) {
            Stride stride{.foot = foot, .start_s = own.strikes[i], .end_s = own.strikes[i + 1]};
            stride.toe_off_s = only_one(own.offs, stride.start_s, stride.end_s);
            const double other_strike = only_one(other.strikes, stride.start_s, stride.end_s);
            const double other_off = only_one(other.offs, other_strike - 0.9 * stride.stride_time_s(), other_strike);
            stride.step_time_s = stride.end_s - other_strike;
            if (std::isfinite(other_off + stride.toe_off_s))
                stride.double_support_s =
                    std::max(other_off - stride.start_s, 0.0) + std::max(stride.toe_off_s - other_strike, 0.0);
            strides.push_back(stride);
        }
    }
    std::stable_sort(strides.begin(), strides.end(), [](auto& a, auto& b) { return a.start_s < b.start_s; });
    return strides;
}

/// Whether the signal is missing for a quarter of the stride, which is enough to hide a contact.
inline bool spans_a_gap(const Walk& walk, const Stride& stride) {
    const Trace& trace = walk.trace(stride.foot);
    const Curve x = part(trace.values, rounded(stride.start_s * trace.rate_hz), rounded(stride.end_s * trace.rate_hz));
    return 4 * std::count_if(x.begin(), x.end(), [](double value) { return std::isnan(value); }) > count_of(x);
}

/// Each stride's duration over the median of those within ten places of it.
inline Curve shares_of_usual(const std::vector<Stride>& strides) {
    constexpr Index neighbours = 10;
    const Curve times = of_strides(strides, &Stride::stride_time_s);
    return each_of(count_of(times),
                   [&](Index i) { return times[i] / median_of(part(times, i - neighbours, i + neighbours + 1)); });
}

/// Fills `walk.strides`. Those far from the median of their neighbours hold a pause, a missed contact or a false one.
inline void find_strides(Walk& walk, const std::array<Contacts, 2>& feet, double largest_ratio = 1.75) {
    std::vector<Stride> strides = every_stride(feet);
    std::erase_if(strides, [&](const Stride& stride) { return spans_a_gap(walk, stride); });
    const double usual_s = median_stride_s(strides);
    if (strides.empty()) return refuse(walk, "no foot lands twice");
    if (usual_s < 0.5)
        return refuse(walk, "a foot lands every " + text_of(usual_s, 2) + " s, which would be " +
                                text_of(120 / usual_s) +
                                " steps a minute; check the sampling rate, and that each signal is of one foot");
    std::erase_if(strides, [](const Stride& stride) {
        return stride.stride_time_s() < shortest_stride_s || stride.stride_time_s() > longest_stride_s;
    });
    if (strides.empty())
        return refuse(walk, "a foot lands only every " + text_of(usual_s, 1) + " s; check the sampling rate");
    const Curve shares = shares_of_usual(strides);
    walk.strides.clear();
    for (Index i = 0; i < count_of(strides); ++i)
        if (shares[i] >= 1 / largest_ratio && shares[i] <= largest_ratio) walk.strides.push_back(strides[i]);
    if (walk.strides.empty()) refuse(walk, "its few contacts are too irregular to be strides");
}

inline std::vector<std::vector<Stride>> bouts_of(const std::vector<Stride>& strides) {
    std::vector<std::vector<Stride>> bouts;
    double end_s = -HUGE_VAL;
    for (const Stride& stride : strides) {
        if (stride.start_s > end_s + longest_break_s) bouts.emplace_back();
        bouts.back().push_back(stride);
        end_s = std::max(end_s, stride.end_s);
    }
    return bouts;
}

template <class Test> void keep_bouts(Walk& walk, const Test& is_walking) {
    std::vector<Stride> kept;
    for (const std::vector<Stride>& bout : bouts_of(walk.strides))
        if (is_walking(bout)) kept.insert(kept.end(), bout.begin(), bout.end());
    walk.strides = std::move(kept);
}

/// A stride is steady if it lies between two others of its foot, and all three are straight and of a usual duration.
inline void mark_steady(std::vector<Stride>& bout) {
    const Curve shares = shares_of_usual(bout);
    std::array<Curve, 2> starts, ends; // of the plain strides
    for (Index i = 0; i < count_of(bout); ++i) {
        if (bout[i].turning || shares[i] < 0.6 || shares[i] > 1.5) continue;
        starts[bout[i].foot].push_back(bout[i].start_s);
        ends[bout[i].foot].push_back(bout[i].end_s);
    }
    const auto has = [](const Curve& list, double time_s) {
        return std::binary_search(list.begin(), list.end(), time_s);
    };
    for (Stride& stride : bout)
        stride.steady = has(starts[stride.foot], stride.start_s) && has(ends[stride.foot], stride.start_s) &&
                        has(starts[stride.foot], stride.end_s);
}

/// The last step for every source: withholds impossible values, and marks turns, bouts and steady strides.
inline void finish(Walk& walk) {
    withhold(walk, &Stride::toe_off_s, "toe-off, and with it stance and swing,", has_possible_stance);
    check_cadence(walk);
    check_measures(walk);
    mark_turns(walk);
    std::vector<std::vector<Stride>> bouts = bouts_of(std::exchange(walk.strides, {}));
    for (Index bout = 0; bout < count_of(bouts); ++bout) {
        mark_steady(bouts[bout]);
        for (Stride& stride : bouts[bout]) {
            stride.bout = bout;
            if (std::isnan(stride.toe_off_s)) stride.double_support_s = NAN;
            walk.strides.push_back(stride);
        }
    }
}

/// The feet of a walker land in turn. If they do not, the signals are not of two feet, or it is not walking.
inline void check_alternation(Walk& walk, const std::array<Contacts, 2>& feet) {
    if (alternation(walk.strides, feet) < 0.5)
        refuse(walk,
               "the two feet do not land in turn; check that the signals are of one person's left and right foot");
}

} // namespace detail

/// From contacts that a lab or another program found, by foot.
inline Walk from_contacts(const std::array<Contacts, 2>& feet) {
    for (const Contacts& foot : feet)
        for (const detail::Curve* times : {&foot.strikes, &foot.offs})
            if (!std::is_sorted(times->begin(), times->end()) ||
                detail::first_non_finite(times->data(), detail::count_of(*times)) >= 0)
                detail::fail("the times of contacts must be finite and rising; sort them, and drop those that are not");
    Walk walk;
    detail::find_strides(walk, feet);
    if (detail::alternation(walk.strides, feet) < 0.5) { // as when each side's cycle was stored on its own clock
        for (Stride& stride : walk.strides) stride.step_time_s = stride.double_support_s = NAN;
        walk.warnings.emplace_back(
            "steps and double support are withheld: by these events the feet do not land in turn");
    }
    detail::finish(walk);
    return walk;
}

/// Gives `walk` the turns and measures that another source of the same recording has for the same strides.
inline void add_measures(Walk& walk, const Walk& other) {
    constexpr double tolerance_s = 0.2;
    auto first = other.strides.begin();
    for (Stride& stride : walk.strides) {
        while (first != other.strides.end() && first->start_s < stride.start_s - tolerance_s) ++first;
        if (first == other.strides.end() || first->start_s > stride.start_s + tolerance_s ||
            std::abs(first->end_s - stride.end_s) > tolerance_s)
            continue;
        for (const Measure& measure : measures)
            if (std::isnan(stride.*measure.value)) stride.*measure.value = (*first).*measure.value;
    }
    if (!walk.knows_turns) walk.turns = other.turns;
    walk.knows_turns |= other.knows_turns;
    detail::finish(walk);
}

} // namespace gaitlens::gait
