#pragma once

#include <gaitlens/gait/inertial/motion.hpp>
#include <gaitlens/gait/turns.hpp>

/// A sensor on the lower back, brought to the walker's own axes.
namespace gaitlens::gait::detail {

/// Acceleration without gravity, in m/s^2, along the walker's own axes.
struct Trunk {
    Curve up, forward, left;
    Curve rising, swaying; ///< the velocity upwards and to the left, m/s
    Curve yaw_rate;        ///< deg/s; empty without a gyroscope
    Vectors vertical;      ///< in the sensor's axes
};

/// The vertical at each frame, in the sensor's axes: acceleration, averaged over seconds while the gyroscope carries
/// the average along with the sensor. It runs both ways, so it has no delay.
inline Vectors verticals(const Motion& motion) {
    const Vectors& rate = motion.angular_velocity;
    const Index frames = motion.frames(), edge = std::min(rounded(motion.rate_hz), frames);
    const double gain = 1 / ((rate.empty() ? 0.4 : 0.8) * motion.rate_hz);
    Vectors up = motion.acceleration;
    for (const Index step : {1, -1, 1, -1}) {
        Vector level = step > 0 ? mean_vector(up, 0, edge) : mean_vector(up, frames - edge, frames);
        for (Index t = step > 0 ? 0 : frames - 1; t >= 0 && t < frames; t += step) {
            if (!rate.empty()) {
                const Vector &before = rate[std::clamp<Index>(t - step, 0, frames - 1)],
                             turn = (before + rate[t]) * (step / (2 * motion.rate_hz * degrees)),
                             change = level.cross(turn);
                level += change + change.cross(turn) / 2;
            }
            up[t] = level += gain * (up[t] - level);
        }
    }
    for (Vector& vector : up) vector.normalize();
    return up;
}

/// A walker vaults over the leg like an inverted pendulum, and so slows down while rising. That gives the forward axis.
inline Trunk trunk_of(const Motion& motion) {
    Trunk trunk;
    trunk.vertical = verticals(motion);
    const Vectors &acceleration = motion.acceleration, &up = trunk.vertical;
    const Index frames = motion.frames();
    const double rate_hz = motion.rate_hz;
    trunk.up = detrended(each_of(frames, [&](Index t) { return acceleration[t].dot(up[t]); }), 1.5 * rate_hz);
    trunk.rising = detrended(integral(trunk.up, rate_hz), 0.3 * rate_hz);
    const Curve size = envelope(trunk.rising, 0.5 * rate_hz);
    Vector ahead(0, 0, 0);
    for (Index t = 0; t < frames; ++t) // dividing by the size keeps standing up from outweighing the steps
        ahead -= across(acceleration[t], up[t]) * trunk.rising[t] / (size[t] + 0.03);
    for (Index t = 0; t < frames; ++t) {
        const Vector forward = across(ahead, up[t]).normalized();
        trunk.forward.push_back(acceleration[t].dot(forward));
        trunk.left.push_back(acceleration[t].dot(up[t].cross(forward)));
        if (!motion.angular_velocity.empty()) trunk.yaw_rate.push_back(motion.angular_velocity[t].dot(up[t]));
    }
    trunk.swaying = detrended(integral(trunk.left, rate_hz), 0.5 * rate_hz);
    return trunk;
}

inline std::vector<Turn> trunk_turns(const Motion& motion, const Curve& yaw_rate) {
    const Curve heading = smoothed(integral(yaw_rate, motion.rate_hz), 0.1 * motion.rate_hz);
    const double step = motion.rate_hz / heading_rate_hz;
    return turns_in(each_of(rounded(count_of(heading) / step), [&](Index t) { return at(heading, t * step); }),
                    motion.time_s(0));
}

/// The signal along each of its principal axes, without its level.
inline std::vector<Curve> principal_sway(const Vectors& x, double rate_hz) {
    const Vectors sway = detrended(smoothed(x, 0.02 * rate_hz), 0.5 * rate_hz);
    std::vector<Curve> channels;
    for (const Vector& axis : principal_axes(second_moments(sway))) channels.push_back(along(sway, axis));
    return channels;
}

} // namespace gaitlens::gait::detail
