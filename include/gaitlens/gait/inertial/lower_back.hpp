#pragma once

#include <gaitlens/gait/inertial/trunk.hpp>
#include <gaitlens/gait/rhythm.hpp>

#include <complex>
#include <set>

/// Steps from an accelerometer on the lower back. A gyroscope adds turns, and keeps leaning out of the acceleration.
namespace gaitlens::gait::detail {

/// For each second, the stride time by the rhythm; NaN where there is none.
inline Curve trunk_periods(const Motion& motion, const Trunk& trunk) {
    std::vector<Curve> channels{trunk.up, trunk.forward, trunk.swaying};
    if (!motion.angular_velocity.empty())
        for (Curve& channel : principal_sway(motion.angular_velocity, motion.rate_hz))
            channels.push_back(std::move(channel));
    return clear_periods(rhythm_of(channels, motion.rate_hz), 0.4);
}

/// The frames at which a leg takes the load: the peaks of `push`. A slow step has lesser peaks too, so of two that lie
/// closer than the rhythm allows, the higher counts.
inline std::vector<Index> loadings(const Curve& push, const Curve& periods, double rate_hz) {
    constexpr double least_prominence = 0.35; // m/s^2
    constexpr double usual_stride_s = 1.1;    // where there is no rhythm at all
    std::vector<Index> peaks = local_maxima(push);
    std::erase_if(peaks, [&](Index t) { return prominence(push, t, rounded(0.75 * rate_hz)) < least_prominence; });
    std::stable_sort(peaks.begin(), peaks.end(), [&](Index a, Index b) { return push[a] > push[b]; });
    const Curve nearest = bridged(periods);
    std::set<Index> kept;
    for (const Index peak : peaks) {
        const double period = at(nearest, peak / rate_hz);
        const Index radius = rounded((period > 0 ? period : usual_stride_s) / 3 * rate_hz);
        if (kept.lower_bound(peak - radius) == kept.upper_bound(peak + radius)) kept.insert(peak);
    }
    return {kept.begin(), kept.end()};
}

/// For each step, from -1 for the right foot to 1 for the left. The trunk sways towards the foot that lands.
inline Curve leftness(const Trunk& trunk, const std::vector<Index>& peaks, double rate_hz) {
    const Curve sway = smoothed(trunk.swaying, 0.08 * rate_hz), size = envelope(sway, 1.5 * rate_hz);
    return each_of(count_of(peaks),
                   [&](Index i) { return std::clamp(sway[peaks[i]] / (size[peaks[i]] + 1e-12), -1.0, 1.0); });
}

/// The foot of each step, by dynamic programming. Feet take turns, except that a long step may hide a missed one.
inline std::vector<Index> feet_of(const Curve& for_left, const std::vector<Index>& peaks) {
    const Index count = count_of(peaks);
    const Curve steps = each_of(count, [&](Index i) -> double { return i > 0 ? peaks[i] - peaks[i - 1] : NAN; });
    std::array<double, 2> best{};
    std::vector<std::array<Index, 2>> came_from(count);
    for (Index i = 0; i < count; ++i) {
        const bool is_long = steps[i] > 1.5 * median_of(part(steps, i - 5, i + 6));
        const double cost = is_long ? 0.5 : 4; // of the same foot twice
        const std::array<double, 2> before = best;
        for (Index foot = 0; foot < 2; ++foot) {
            came_from[i][foot] = before[foot] - cost > before[1 - foot] ? foot : 1 - foot;
            best[foot] = std::max(before[foot] - cost, before[1 - foot]) + (foot == 0 ? for_left[i] : -for_left[i]);
        }
    }
    std::vector<Index> feet(count);
    for (Index i = count - 1, foot = best[1] > best[0]; i >= 0; foot = came_from[i--][foot]) feet[i] = foot;
    return feet;
}

/// A signal's wave at the frequency of the steps, which is twice that of the stride in these frames.
inline std::complex<double> step_wave(const Curve& x, const Span& stride) {
    const double length = stride.end - stride.start;
    const std::complex<double> advance = std::polar(1.0, -4 * pi / length);
    std::complex<double> sum = 0, wave = 2 / length;
    for (Index t = stride.start; t < stride.end; ++t, wave *= advance) sum += x[t] * wave;
    return sum;
}

/// Zijlstra and Hof (2003): in a step, a pendulum of length l that rises by h covers 2 sqrt(2lh - h^2), and their
/// factor of 1.25 adds double support. Two things differ here. Limping and stooping also move the trunk, so h is the
/// wave at the steps' frequency, and the part of it that does not go with braking counts half. And a turning stride is
/// a chord.
inline double pendulum_stride_m(const Trunk& trunk, const Span& stride, double rate_hz, double height_m) {
    const double leg_m = 0.53 * height_m; // the hip's height, by Drillis and Contini's ratio
    const double frequency = 4 * pi * rate_hz / (stride.end - stride.start); // rad/s
    const std::complex<double> up = step_wave(trunk.up, stride), forward = step_wave(trunk.forward, stride);
    const double with_braking = std::max(std::sin(std::arg(forward) - std::arg(up)), 0.0);
    const double rise = std::min(std::abs(up) * (1 + with_braking) / (frequency * frequency), leg_m);
    const double turn = trunk.yaw_rate.empty() ? 0 : std::abs(angle_over(trunk.yaw_rate, stride, rate_hz)) / degrees;
    return 1.25 * 4 * std::sqrt(2 * leg_m * rise - rise * rise) * std::cos(std::min(turn, 0.8 * pi) / 2);
}

/// The runs of peaks that are walking, as positions in `peaks`. Sitting down, rolling over and riding in a car also
/// jolt the trunk. But a walker stays upright, takes several steps, and on a long walk keeps a rhythm.
inline std::vector<Span> walking_runs(const Trunk& trunk, const Curve& push, const std::vector<Index>& peaks,
                                      const Curve& periods, double rate_hz) {
    constexpr double longest_step_s = longest_stride_s / 2, largest_tilt_deg = 30;
    constexpr double least_push = 0.7; // m/s^2, for steps without a rhythm
    constexpr Index fewest_steps = 5, most_without_rhythm = 30;
    const auto is_rhythmic = [&](Index i) { return std::isfinite(at(periods, std::floor(peaks[i] / rate_hz))); };
    Vector upright(0, 0, 0);
    for (Index i = 0; i < count_of(peaks); ++i) upright += trunk.vertical[peaks[i]] * (is_rhythmic(i) ? 10 : 1);
    const auto is_upright = [&](Index i) {
        return trunk.vertical[peaks[i]].dot(upright.normalized()) > std::cos(largest_tilt_deg / degrees);
    };
    std::vector<Span> spans = runs(count_of(peaks), [&](Index i) {
        return i > 0 && peaks[i] - peaks[i - 1] < longest_step_s * rate_hz && is_upright(i - 1) && is_upright(i);
    });
    for (Span& span : spans) --span.start;
    std::erase_if(spans, [&](const Span& span) {
        const Index steps = span.end - span.start, start = peaks[span.start], end = peaks[span.end - 1];
        if (steps < fewest_steps) return true;
        const Curve up = part(trunk.up, start, end);
        if (deviation_of(smoothed(up, 0.08 * rate_hz)) < 0.3 * deviation_of(up)) return true; // vibration
        if (mean_of(each_of(steps, [&](Index i) { return is_rhythmic(span.start + i); })) > 0.2) return false;
        const auto size = [&](Index i) { return prominence(push, peaks[span.start + i], rounded(0.75 * rate_hz)); };
        return steps > most_without_rhythm || median_of(each_of(steps, size)) < least_push;
    });
    return spans;
}

inline Steps lower_back_steps(const Motion& motion, double height_m) {
    constexpr double braking_weight_s = 0.07;
    const double rate_hz = motion.rate_hz;
    const Trunk trunk = trunk_of(motion);
    // As a leg takes the load, the trunk is pushed up and starts to brake.
    const Curve braking = derivative(trunk.forward, -rate_hz);
    const Curve push = each_of(motion.frames(), [&](Index t) { return trunk.up[t] + braking_weight_s * braking[t]; });
    Steps steps;
    steps.trace = smoothed(push, 0.08 * rate_hz);
    const Curve onset = derivative(smoothed(push, 0.03 * rate_hz), rate_hz);
    const Curve forward = smoothed(trunk.forward, 0.03 * rate_hz), release = derivative(forward, rate_hz);
    const Curve periods = trunk_periods(motion, trunk);
    const std::vector<Index> peaks = loadings(steps.trace, periods, rate_hz),
                             feet = feet_of(leftness(trunk, peaks, rate_hz), peaks);
    const auto frames = [&](double seconds) { return rounded(seconds * rate_hz); };

    for (const Span& run : walking_runs(trunk, steps.trace, peaks, periods, rate_hz)) {
        std::array<Index, 2> last_strike{-1, -1};
        for (Index i = run.start; i < run.end; ++i) {
            // The foot lands as the push sets in, and the other leaves as the hardest braking ends.
            const Index strike = argmax(onset, peaks[i] - frames(0.15), peaks[i] + 1);
            const Index hardest = argmin(forward, strike + 1, strike + frames(0.3));
            const double strike_s = motion.time_s(refined_peak(onset, strike));
            const double off_s = motion.time_s(refined_peak(release, argmax(release, hardest, hardest + frames(0.1))));
            steps.feet[feet[i]].strikes.push_back(strike_s);
            steps.feet[1 - feet[i]].offs.push_back(off_s);
            const Span stride{std::exchange(last_strike[feet[i]], strike), strike};
            if (stride.start >= 0)
                steps.swings.push_back(
                    {.end_s = strike_s, .stride_length_m = pendulum_stride_m(trunk, stride, rate_hz, height_m)});
        }
    }
    steps.turns = trunk_turns(motion, trunk.yaw_rate);
    return steps;
}

} // namespace gaitlens::gait::detail
