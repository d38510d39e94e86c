#pragma once

#include <gaitlens/gait/inertial/motion.hpp>

/// The swings of a foot or a shank, from its gyroscope. Pitch is the rotation about the axis that runs from side to
/// side, and is positive when the toes rise or the shank swings forward.
namespace gaitlens::gait::detail {

/// In frames.
struct Swing {
    double off = NAN, strike = NAN;
    Span movement; ///< of a foot: from heel rise until it lies flat again
};

/// The axis of the most rotation that comes back within a stride. Turning does not come back, so it is taken off.
/// The sign is left open.
inline Vector pitch_axis(const Motion& motion) {
    const Matrix lasting = second_moments(smoothed(motion.angular_velocity, 0.6 * motion.rate_hz));
    return principal_axes(second_moments(smoothed(motion.angular_velocity, 0.03 * motion.rate_hz)) - 5 * lasting)[0];
}

/// The frames between which the angle rises most. A slow drift does not count as rising.
inline Span largest_rise(const Curve& rate, const Span& span) {
    const double drift = 0.05 * std::max(rate[argmax(rate, span.start, span.end)], 0.0);
    Span best{span.start, span.start};
    double rise = 0, best_rise = 0;
    for (Index t = span.start, from = t; t < span.end; ++t) {
        rise += rate[t] - drift;
        if (rise <= 0) {
            rise = 0;
            from = t + 1;
        } else if (rise > best_rise) {
            best_rise = rise;
            best = {from, t + 1};
        }
    }
    return best;
}

/// Push-off is the trough of the pitch rate before a swing. The toes leave when this share of it is left.
inline double toe_off_before(const Curve& rate, Index swing_start, Index earliest, double share) {
    const Index trough = argmin(rate, earliest, swing_start + 1);
    return crossing(rate, share * rate[trough], swing_start, trough);
}

/// Where a foot moves, between the times at which it lies flat. `speed` is the size of its angular velocity.
inline std::vector<Span> foot_movements(const Curve& speed, double rate_hz) {
    constexpr double least_deg_s = 20, least_peak_deg_s = 50;
    const Curve usual = envelope(speed, 0.7 * rate_hz);
    std::vector<Span> spans =
        runs(count_of(speed), [&](Index t) { return speed[t] > std::max(least_deg_s, 0.33 * usual[t]); });
    const auto peak = [&](const Span& span) { return argmax(speed, span.start, span.end); };
    std::erase_if(spans, [&](const Span& span) {
        return speed[peak(span)] < std::max(least_peak_deg_s, 0.6 * usual[peak(span)]);
    });
    // Within a swing the foot may hardly turn for a moment, but that is short beside its usual rest.
    spans = joined(spans, 0.05 * rate_hz);
    const Curve rests = each_of(std::max<Index>(count_of(spans) - 1, 0), [&](Index i) {
        const double rest = spans[i + 1].start - spans[i].end;
        return rest < 5 * rate_hz ? rest : NAN;
    });
    std::vector<Span> movements;
    for (Index i = 0; i < count_of(spans); ++i) {
        const double usual_rest = quantile(part(rests, i - 6, i + 5), 0.7);
        if (i > 0 && rests[i - 1] < std::min(0.4 * usual_rest, 0.3 * rate_hz)) movements.back().end = spans[i].end;
        else movements.push_back(spans[i]);
    }
    std::erase_if(movements, [&](const Span& span) { return span.end - span.start < 0.2 * rate_hz; });
    // A foot that pivots or rocks in stance turns far less than one that swings.
    const Curve angles =
        each_of(count_of(movements), [&](Index i) { return angle_over(speed, movements[i], rate_hz); });
    std::vector<Span> swings;
    for (Index i = 0; i < count_of(movements); ++i)
        if (angles[i] > 0.18 * quantile(part(angles, i - 3, i + 4), 0.7)) swings.push_back(movements[i]);
    return swings;
}

/// How far the foot pitches up and down in its usual movement, in degrees. The heel rises farther than the toes do.
inline std::pair<double, double> pitch_extremes(const Curve& rate, const std::vector<Span>& movements, double rate_hz) {
    Curve ups, downs;
    for (const Span& span : movements) {
        const Curve angle = integral(part(rate, span.start, span.end), rate_hz);
        const Curve level =
            each_of(count_of(angle), [&](Index t) { return angle[t] - angle.back() * t / count_of(angle); });
        ups.push_back(quantile(level, 1));
        downs.push_back(-quantile(level, 0));
    }
    return {mean_of(ups), mean_of(downs)};
}

/// After Rampp et al. (2014): the foot lands when the toes start to fall. In a step that hardly pitches, as in a turn,
/// the swing is taken as the middle of the movement.
inline Swing foot_swing(const Curve& rate, const Curve& speed, const Span& movement, double rate_hz) {
    const Span rise = largest_rise(rate, movement);
    const double length = movement.end - movement.start;
    if (angle_over(rate, rise, rate_hz) < 0.12 * angle_over(speed, movement, rate_hz) ||
        rise.end < movement.start + 0.55 * length)
        return {NAN, movement.start + 0.8 * length, movement};
    const Index trough = argmin(rate, rise.end - 1, rise.end + rounded(0.1 * rate_hz));
    const bool lands_flat = -rate[trough] < 0.15 * rate[argmax(rate, rise.start, rise.end)];
    const double strike = lands_flat ? rise.end - 1 : crossing(rate, rate[trough] / 3, rise.end - 1, trough);
    return {toe_off_before(rate, rise.start, movement.start, 0.5), strike, movement};
}

/// 1 or -1. A shank swings forward faster than it rolls back over the foot.
inline double shank_pitch_sign(const Curve& rate, double rate_hz) {
    const Curve smooth = smoothed(rate, 0.06 * rate_hz);
    return mean_of(each_of(count_of(smooth), [&](Index t) { return std::pow(smooth[t], 3); })) < 0 ? -1 : 1;
}

/// After Salarian et al. (2004): a swing is a peak of the pitch rate, and the foot lands in the trough after it.
inline std::vector<Swing> shank_swings(const Curve& rate, double rate_hz) {
    constexpr double least_peak_deg_s = 40, least_angle_deg = 6, shortest_s = 0.15;
    const Curve smooth = smoothed(rate, 0.04 * rate_hz), usual = envelope(smooth, rate_hz);
    const Index frames = count_of(rate), radius = rounded(0.15 * rate_hz);
    std::vector<Span> lobes = runs(frames, [&](Index t) { return smooth[t] > 0.1 * usual[t]; });
    std::erase_if(lobes, [&](const Span& lobe) {
        const Index peak = argmax(smooth, lobe.start, lobe.end);
        return smooth[peak] < std::max(least_peak_deg_s, 0.7 * usual[peak]) ||
               lobe.end - lobe.start < shortest_s * rate_hz || angle_over(rate, lobe, rate_hz) < least_angle_deg;
    });
    std::vector<Swing> swings;
    for (const Span& lobe : joined(lobes, shortest_s * rate_hz)) {
        const Index peak = argmax(rate, lobe.start, lobe.end), trough = argmin(rate, lobe.end - 1, lobe.end + radius);
        const auto start =
            static_cast<Index>(std::ceil(crossing(rate, 0, peak, std::max<Index>(lobe.start - radius, 0))));
        swings.push_back(
            {toe_off_before(rate, start, start - radius, 0.8), crossing(rate, rate[trough] / 2, peak, trough), lobe});
    }
    return swings;
}

} // namespace gaitlens::gait::detail
