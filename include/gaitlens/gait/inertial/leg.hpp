#pragma once

#include <gaitlens/gait/inertial/foot_path.hpp>
#include <gaitlens/gait/turns.hpp>

/// Steps from a gyroscope on a foot or a shank. They are given as foot 0's.
namespace gaitlens::gait::detail {

/// From one stride to the same moment of the next a leg comes back to its posture, so the rotation that is left is
/// about the vertical. This needs no accelerometer.
inline std::vector<Turn> leg_turns(const Motion& motion, const std::vector<Index>& moments, const Vector& pitch_axis) {
    if (moments.size() < 2) return {};
    const Vectors rotations = each_vector(count_of(moments) - 1, [&](Index i) -> Vector {
        const Rotation net = attitudes(motion, moments[i], moments[i + 1]).back();
        const Vector yaw = across(net.vec(), pitch_axis);
        return 2 * std::atan2(yaw.norm(), net.w()) * degrees * yaw.normalized();
    });
    const Vector vertical = principal_axes(second_moments(rotations))[0];
    const double step = motion.rate_hz / heading_rate_hz;
    Curve heading(rounded(motion.frames() / step) + 1, NAN);
    double angle = heading[rounded(moments[0] / step)] = 0;
    for (Index i = 0; i < count_of(rotations); ++i)
        heading[rounded(moments[i + 1] / step)] = angle += rotations[i].dot(vertical);
    return turns_in(bridged(heading), motion.time_s(0));
}

inline void add_contacts(Steps& steps, const Motion& motion, const Swing& swing) {
    if (std::isfinite(swing.off)) steps.feet[0].offs.push_back(motion.time_s(swing.off));
    steps.feet[0].strikes.push_back(motion.time_s(swing.strike));
}

inline Curve pitch_rate(const Motion& motion, const Vector& axis) {
    return smoothed(along(motion.angular_velocity, axis), 0.01 * motion.rate_hz);
}

inline Steps foot_steps(const Motion& motion) {
    const double rate_hz = motion.rate_hz;
    const Curve speed = smoothed(norms(motion.angular_velocity), 0.025 * rate_hz), calm = smoothed(speed, 0.04 * rate_hz);
    const std::vector<Span> movements = foot_movements(speed, rate_hz);
    Vector axis = pitch_axis(motion);
    axis *= foot_pitch_sign(along(motion.angular_velocity, axis), movements);

    Steps steps;
    steps.trace = pitch_rate(motion, axis);
    std::vector<Index> rests;
    const Index radius = rounded(0.3 * rate_hz);
    for (Index i = 0; i < count_of(movements); ++i) {
        const auto [start, end] = movements[i];
        if (end == motion.frames()) break; // cut off before it lands
        const Swing swing = foot_swing(steps.trace, speed, movements[i], rate_hz);
        add_contacts(steps, motion, swing);
        if (start == 0) continue;
        const Index previous = i > 0 ? movements[i - 1].end : 0;
        const Index next = i + 1 < count_of(movements) ? movements[i + 1].start : motion.frames();
        const Index before = argmin(calm, std::max(previous, start - radius), start),
                    after = argmin(calm, end, std::min(next, end + radius));
        rests.insert(rests.end(), {before, after});
        if (motion.acceleration.empty()) continue;
        steps.swings.push_back(measure_swing(motion, before, after, swing.strike, axis));
        steps.swings.back().end_s = steps.feet[0].strikes.back();
    }
    std::sort(rests.begin(), rests.end());
    steps.turns = leg_turns(motion, rests, axis);
    return steps;
}

inline Steps shank_steps(const Motion& motion) {
    Vector axis = pitch_axis(motion);
    axis *= shank_pitch_sign(along(motion.angular_velocity, axis), motion.rate_hz);
    Steps steps;
    steps.trace = pitch_rate(motion, axis);
    std::vector<Index> strikes;
    for (const Swing& swing : shank_swings(steps.trace, motion.rate_hz)) {
        if (swing.movement.end == motion.frames()) break;
        add_contacts(steps, motion, swing);
        strikes.push_back(rounded(swing.strike));
    }
    steps.turns = leg_turns(motion, strikes, axis);
    return steps;
}

} // namespace gaitlens::gait::detail
