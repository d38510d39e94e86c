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

/// For each movement, the frames before and after it at which the foot is calmest.
inline std::vector<Span> rests_around(const std::vector<Span>& movements, const Curve& speed, double rate_hz) {
    const Curve calm = smoothed(speed, 0.04 * rate_hz);
    const Index radius = rounded(0.3 * rate_hz), count = count_of(movements);
    std::vector<Span> rests;
    for (Index i = 0; i < count; ++i) {
        const auto [start, end] = movements[i];
        const Index previous = i > 0 ? movements[i - 1].end : 0,
                    next = i + 1 < count ? movements[i + 1].start : count_of(calm);
        rests.push_back({start > 0 ? argmin(calm, std::max(previous, start - radius), start) : 0,
                         argmin(calm, end, std::min(next, end + radius))});
    }
    return rests;
}

/// The pitch axis, with its sign. A paretic foot may roll more than it pitches, so where the foot's paths are known,
/// the axis lies across them. The foot is taken to go forwards, unless its toes would then rise far more than they
/// drop.
inline Vector foot_axis(const Motion& motion, const std::vector<Span>& movements, const std::vector<FootPath>& paths) {
    Vector axis(0, 0, 0);
    for (const FootPath& path : paths)
        if (path.length_m > 0.15) axis += path.step.cross(path.up);
    const bool travels = axis.norm() > 0.1 * count_of(paths);
    axis = travels ? axis.normalized() : pitch_axis(motion);
    const auto [up_deg, down_deg] = pitch_extremes(along(motion.angular_velocity, axis), movements, motion.rate_hz);
    const bool is_reversed = travels ? up_deg > 25 && up_deg > 2 * down_deg : up_deg > down_deg;
    return is_reversed ? Vector(-axis) : axis;
}

inline Steps foot_steps(const Motion& motion) {
    const double rate_hz = motion.rate_hz;
    const Curve speed = smoothed(norms(motion.angular_velocity), 0.025 * rate_hz);
    std::vector<Span> movements = foot_movements(speed, rate_hz);
    if (!movements.empty() && movements.back().end == motion.frames()) movements.pop_back(); // cut off before it lands
    const std::vector<Span> rests = rests_around(movements, speed, rate_hz);
    std::vector<FootPath> paths(movements.size());
    for (Index i = 0; i < count_of(paths); ++i)
        if (!motion.acceleration.empty() && movements[i].start > 0)
            paths[i] = foot_path(motion, rests[i].start, rests[i].end);
    const Vector axis = foot_axis(motion, movements, paths);

    Steps steps;
    steps.trace = pitch_rate(motion, axis);
    std::vector<Index> stances;
    for (Index i = 0; i < count_of(paths); ++i) {
        const FootPath& path = paths[i];
        const Vector toes = path.up.cross(axis).normalized();
        const bool is_backwards = path.step.dot(toes) < -std::max(0.1, 0.7 * path.length_m);
        Swing swing = foot_swing(steps.trace, speed, movements[i], rate_hz);
        if (movements[i].start == 0 && std::isnan(swing.off)) continue; // its swing began before the first frame
        if (is_backwards) swing.off = NAN;
        add_contacts(steps, motion, swing);
        Stride measured{
            .end_s = steps.feet[0].strikes.back(), .stride_length_m = path.length_m, .clearance_m = path.clearance_m};
        if (std::isfinite(path.length_m) && !is_backwards)
            measured.contact_angle_deg = foot_angle_deg(motion, rounded(swing.strike), rests[i].end, path.up, toes);
        steps.swings.push_back(measured);
        steps.backwards += is_backwards;
        steps.drifts.push_back(path.drift_m_s);
        if (movements[i].start > 0) stances.insert(stances.end(), {rests[i].start, rests[i].end});
    }
    std::sort(stances.begin(), stances.end());
    steps.turns = leg_turns(motion, stances, axis);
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
