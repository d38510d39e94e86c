#pragma once

#include <gaitlens/gait/inertial/swings.hpp>

/// A foot's path through one swing, by integration from one stance to the next (Sabatini et al. 2005).
namespace gaitlens::gait::detail {

/// The sensor's attitude at each frame from `first` to `last`, relative to that at the first.
inline std::vector<Rotation> attitudes(const Motion& motion, Index first, Index last) {
    const Vectors& rate = motion.angular_velocity;
    std::vector<Rotation> result{Rotation::Identity()};
    for (Index t = first; t < last; ++t)
        result.push_back(result.back() * rotation_by((rate[t] + rate[t + 1]) / (2 * motion.rate_hz * degrees)));
    return result;
}

/// Gravity, as the mean acceleration over 0.1 s.
inline Vector gravity_at(const Motion& motion, Index frame) {
    const Index radius = rounded(0.05 * motion.rate_hz);
    return mean_vector(motion.acceleration, std::max<Index>(frame - radius, 0),
                       std::min(frame + radius + 1, motion.frames()));
}

/// The foot rests at both ends, so the velocity that is left there is error. It is taken off where it most likely
/// arose: a little throughout, and most at the impact, which is too sharp for the sensor.
inline Vectors velocity_between_rests(const Vectors& acceleration, double rate_hz) {
    const Index frames = count_of(acceleration);
    const Curve doubt = integral(
        each_of(frames,
                [&](Index t) { return 1 + (acceleration[t] - acceleration[std::max<Index>(t - 1, 0)]).squaredNorm(); }),
        rate_hz);
    const Vectors velocity = integral(acceleration, rate_hz);
    return each_vector(frames,
                       [&](Index t) -> Vector { return velocity[t] - velocity.back() * doubt[t] / doubt.back(); });
}

struct FootPath {
    double length_m = NAN, clearance_m = NAN;
    Vector step{0, 0, 0},
        up{0, 0, 0};        ///< the level displacement and the vertical, in the sensor's axes once it has landed
    double drift_m_s = NAN; ///< the speed that plain integration gives the foot when it rests again
};

/// Of the swing between two frames at which the foot rests. Its length stays NaN
/// if it does not rest there, or if the gyroscope and the accelerometer do not agree.
inline FootPath foot_path(const Motion& motion, Index first, Index last) {
    constexpr double largest_tilt_error_deg = 20, largest_drift_m_s = 4;
    const Vector before = gravity_at(motion, first), after = gravity_at(motion, last), up(0, 0, 1);
    if (std::max(std::abs(before.norm() - gravity), std::abs(after.norm() - gravity)) > 0.25 * gravity) return {};
    std::vector<Rotation> attitude = attitudes(motion, first, last);
    const Index frames = count_of(attitude);
    const auto between = [](const Vector& from, const Vector& to) -> Vector {
        const Vector axis = from.cross(to);
        return std::atan2(axis.norm(), from.dot(to)) * (axis.norm() > 0 ? axis.normalized() : from.unitOrthogonal());
    };
    // Gravity gives the tilt in both stances. What the gyroscope misses between them is spread over the swing.
    const Rotation level = rotation_by(between(before, up));
    const Vector tilt_error = between(level * attitude.back() * after, up);
    for (Index t = 0; t < frames; ++t) attitude[t] = rotation_by(tilt_error * t / (frames - 1)) * level * attitude[t];
    const Vectors acceleration = each_vector(frames, [&](Index t) -> Vector {
        return attitude[t] * motion.acceleration[first + t] - (before.norm() + after.norm()) / 2 * up;
    });
    const double drift = integral(acceleration, motion.rate_hz).back().norm();
    if (tilt_error.norm() * degrees > largest_tilt_error_deg || drift > largest_drift_m_s) return {.drift_m_s = drift};
    const Vectors path = integral(velocity_between_rests(acceleration, motion.rate_hz), motion.rate_hz);

    const Vector step = across(path.back(), up);
    // Measured from the straight line between the stances, so that a slope or a drift in height does not count.
    const Curve progress = along(path, step / (step.squaredNorm() + 1e-9));
    const Curve lift =
        each_of(frames, [&](Index t) { return path[t].z() - path.back().z() * std::clamp(progress[t], 0.0, 1.0); });
    return {step.norm(), quantile(lift, 1), attitude.back().conjugate() * step, after.normalized(), drift};
}

/// The angle of the sole to the ground at a frame before the foot rests at `last`, with the toes up as positive.
inline double foot_angle_deg(const Motion& motion, Index frame, Index last, const Vector& up, const Vector& toes) {
    const Vector up_then = attitudes(motion, frame, last).back() * up;
    return std::asin(std::clamp(up_then.dot(toes), -1.0, 1.0)) * degrees;
}

} // namespace gaitlens::gait::detail
