#pragma once

#include <gaitlens/gait/inertial/motion.hpp>

/// From a sensor's raw values to its stretches of motion: units, faults, bias and rest.
namespace gaitlens::gait::detail {

/// The mean of each block of frames, and the root mean square about it.
struct Blocks {
    Vectors means;
    Curve spreads;

    Blocks(const Vectors& x, Index length) {
        for (Index start = 0; start + length <= count_of(x); start += length) {
            means.push_back(mean_vector(x, start, start + length));
            double squares = 0;
            for (Index t = start; t < start + length; ++t) squares += (x[t] - means.back()).squaredNorm();
            spreads.push_back(std::sqrt(squares / length));
        }
    }
};

inline void scale(Vectors& x, double factor) {
    for (Vector& vector : x) vector *= factor;
}

/// The factor that brings acceleration to m/s^2, by the size of gravity. It is NaN if gravity does not show.
inline double acceleration_factor(const Vectors& x, double unit, double rate_hz, Walk& walk) {
    // The mean over a second is 1 g at rest and on the trunk, and up to 2 g on a swinging foot. Once gravity is
    // removed, it varies and nears 0.
    const Blocks blocks(x, rounded(rate_hz));
    const Curve sizes = norms(blocks.means);
    const double level = quantile(sizes, 0.1);
    if (!(median_of(sizes) < 2.2 * level && median_of(blocks.spreads) < 2 * level)) return NAN;
    const auto size_where = [&](double spread) {
        return median_of(
            each_of(count_of(sizes), [&](Index s) { return blocks.spreads[s] < spread * sizes[s] ? sizes[s] : NAN; }));
    };
    const double one_g = std::isnan(size_where(0.03)) ? size_where(0.4) : size_where(0.03);
    const auto fits = [&](double factor) {
        if (std::isfinite(one_g)) return std::abs(one_g * factor / gravity - 1) < 0.12;
        return level * factor > 0.7 * gravity && level * factor < 2.2 * gravity;
    };
    const std::array<std::pair<double, const char*>, 4> units{
        {{1, "m/s^2"}, {gravity, "g"}, {gravity / 1000, "mg"}, {1e-3, "mm/s^2"}}};
    const auto known = std::find_if(units.begin(), units.end(), [&](const auto& entry) { return fits(entry.first); });
    if (fits(unit)) return unit;
    if (known != units.end()) {
        const std::string finding =
            std::string("by the size of gravity, acceleration was taken to be in ") + known->second;
        if (std::isnan(unit)) walk.notes.push_back(finding);
        else walk.warnings.push_back(finding + ", and not in its stated unit");
        return known->first;
    }
    if (!(one_g > 0.5 && size_where(0.03) > 0)) return NAN;
    walk.warnings.push_back("acceleration is in no known unit, and was scaled so that " + text_of(one_g, 2) +
                            " is 1 g");
    return gravity / one_g; // raw counts
}

/// A lone value far beyond all others is a fault of the logger, and takes its neighbours' mean.
inline void remove_spikes(Vectors& x) {
    const Index step = 1 + count_of(x) / 100000;
    const double usual =
        quantile(each_of(count_of(x) / step, [&](Index i) { return x[i * step].squaredNorm(); }), 0.99);
    for (Index t = 1; t + 1 < count_of(x); ++t)
        if (x[t].squaredNorm() > 50 * std::max({usual, x[t - 1].squaredNorm(), x[t + 1].squaredNorm()}))
            x[t] = (x[t - 1] + x[t + 1]) / 2;
}

/// The factor that brings angular velocity to deg/s, or NaN if no walker moves so. Anywhere on one it spreads by 5 to
/// 40 deg/s for each m/s^2 of acceleration. Without acceleration, its size tells: a trunk spreads by more than 7 deg/s,
/// and a foot by less than 7 rad/s.
inline double angular_velocity_factor(const Motion& whole, double unit, Walk& walk) {
    const auto largest_spread = [&](const Vectors& part) {
        return quantile(Blocks(part, rounded(whole.rate_hz)).spreads, 0.995);
    };
    const double peak = largest_spread(whole.angular_velocity);
    if (std::isnan(unit)) {
        unit = peak > (whole.acceleration.empty() ? 7 : 2 * largest_spread(whole.acceleration)) ? 1 : degrees;
        walk.notes.push_back(std::string("angular velocity was taken to be in ") + (unit == 1 ? "deg/s" : "rad/s") +
                             ", by its size");
    }
    if (!(peak * unit > 1200)) return unit;
    walk.warnings.push_back("the gyroscope is not used: it swings by " + text_of(peak * unit) +
                            " deg/s, which no walker does. Give it in deg/s or rad/s, and state that unit");
    return NAN;
}

/// The gyroscope's reading at rest. If the person never rests, its median over strides, which is 0 in a straight walk.
inline Vector bias_of(const Vectors& angular_velocity, double rate_hz) {
    constexpr double still_deg_s = 2, largest_deg_s = 25;
    const Blocks blocks(angular_velocity, rounded(0.2 * rate_hz));
    Vectors still;
    for (Index i = 0; i < count_of(blocks.means); ++i)
        if (blocks.spreads[i] < still_deg_s) still.push_back(blocks.means[i]);
    if (still.size() < 3) still = smoothed(bridged(blocks.means), 5.0);
    const Vector bias = median_vector(still);
    return bias.norm() < largest_deg_s ? bias : Vector(0, 0, 0);
}

/// Where the sensor moves, with 2 s of rest on each side.
inline std::vector<Span> moving_spans(const Motion& whole) {
    const Index second = rounded(whole.rate_hz);
    const bool has_gyroscope = !whole.angular_velocity.empty();
    const Curve spreads = Blocks(has_gyroscope ? whole.angular_velocity : whole.acceleration, second).spreads;
    const double least = has_gyroscope ? 4 : 0.25; // deg/s or m/s^2
    std::vector<bool> is_near(whole.frames() / second + 1);
    for (Index s = 0; s < count_of(spreads); ++s)
        if (spreads[s] > least)
            std::fill(is_near.begin() + std::max<Index>(s - 2, 0), is_near.begin() + std::min(s + 3, count_of(is_near)),
                      true);
    const auto is_known = [](const Vectors& x, Index t) { return x.empty() || std::isfinite(x[t][0]); };
    std::vector<Span> spans = runs(whole.frames(), [&](Index t) {
        return is_near[t / second] && is_known(whole.acceleration, t) && is_known(whole.angular_velocity, t);
    });
    std::erase_if(spans, [&](const Span& span) { return span.end - span.start < 2 * second; });
    return spans;
}

/// A part that never changes, or is never there, is switched off.
inline bool is_dead(const Vectors& x) {
    const auto first = std::find_if(x.begin(), x.end(), [](const Vector& vector) { return vector.allFinite(); });
    return std::none_of(first, x.end(), [&](const Vector& vector) { return (vector - *first).squaredNorm() > 0; });
}

inline Index frames_of(const Imu& imu) {
    const Shape &first = imu.acceleration.shape, &second = imu.angular_velocity.shape;
    if (first.empty() && second.empty())
        fail("the sensor is empty; give its acceleration, its angular velocity or both");
    if (!first.empty() && !second.empty() && first != second)
        fail("acceleration is shaped ", shape_text(first), " and angular velocity ", shape_text(second),
             "; give both as (frames, 3)");
    if (!(imu.rate_hz >= 20 && imu.rate_hz <= 1e5))
        fail("the sensor's rate is ", imu.rate_hz, " Hz; strides need at least 20 Hz, and were tested from 50 Hz");
    return first.empty() ? second[0] : first[0];
}

struct Converted {
    Motion whole;                                                ///< in m/s^2 and deg/s; a part of no use is empty
    double acceleration_unit = NAN, angular_velocity_unit = NAN; ///< the factors that it took
};

inline Converted converted(const Imu& imu, Walk& walk) {
    const Index longest_gap = rounded(0.1 * imu.rate_hz);
    Motion whole{0, imu.rate_hz, vectors_of(imu.acceleration, longest_gap, "acceleration"),
                 vectors_of(imu.angular_velocity, longest_gap, "angular velocity")};
    Vectors &acceleration = whole.acceleration, &angular_velocity = whole.angular_velocity;
    for (Vector& vector : acceleration)
        if (vector.isZero(0)) vector.setConstant(NAN); // a sensor that has not started yet
    remove_spikes(acceleration);
    remove_spikes(angular_velocity);
    if (is_dead(acceleration)) acceleration.clear();
    if (is_dead(angular_velocity)) angular_velocity.clear();
    const double to_m_s2 =
        acceleration.empty() ? NAN : acceleration_factor(acceleration, imu.acceleration_unit, imu.rate_hz, walk);
    if (!acceleration.empty() && std::isnan(to_m_s2)) {
        walk.warnings.emplace_back("the accelerometer is not used, so there are no lengths: it does not show gravity. "
                                   "Give raw acceleration, in m/s^2 or g");
        acceleration.clear();
    }
    scale(acceleration, to_m_s2);
    const double to_deg_s =
        angular_velocity.empty() ? NAN : angular_velocity_factor(whole, imu.angular_velocity_unit, walk);
    if (std::isnan(to_deg_s)) angular_velocity.clear();
    scale(angular_velocity, to_deg_s);
    return {std::move(whole), to_m_s2, to_deg_s};
}

inline std::vector<Motion> motions_of(const Imu& imu, Walk& walk) {
    Motion whole = converted(imu, walk).whole;
    Vectors &acceleration = whole.acceleration, &angular_velocity = whole.angular_velocity;
    const Vector bias = bias_of(angular_velocity, imu.rate_hz);
    for (Vector& vector : angular_velocity) vector -= bias;

    std::vector<Motion> motions;
    // Hours of motion go in pieces, which stay in the cache and follow a sensor that slips. Margins hide the cuts.
    const Index longest = rounded(300 * imu.rate_hz), margin = rounded(15 * imu.rate_hz);
    for (const auto [start, end] : moving_spans(whole))
        for (Index pieces = ceil_div(end - start, longest), i = 0; i < pieces; ++i) {
            const Span core{start + (end - start) * i / pieces, start + (end - start) * (i + 1) / pieces};
            const Index first = std::max(core.start - margin, start), last = std::min(core.end + margin, end);
            motions.push_back(
                {first, imu.rate_hz, part(acceleration, first, last), part(angular_velocity, first, last), core});
        }
    return motions;
}

} // namespace gaitlens::gait::detail
