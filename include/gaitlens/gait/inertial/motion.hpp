#pragma once

#include <gaitlens/gait/vectors.hpp>

namespace gaitlens::gait {

/// An inertial sensor at any orientation, with right-handed axes. Either of its two parts may be left empty.
struct Imu {
    Series acceleration{}, angular_velocity{}; ///< (frames, 3), with NaN in gaps
    double rate_hz = 0;
    double acceleration_unit = NAN;     ///< in m/s^2, such as 9.80665 for g. NaN to tell it by gravity.
    double angular_velocity_unit = NAN; ///< in deg/s, such as 57.2958 for rad/s. NaN to tell it by the signal's size.
};

namespace detail {

inline constexpr double gravity = 9.80665;

/// A stretch in which a sensor moves, without gaps, in m/s^2 and deg/s, and with the gyroscope's bias removed.
struct Motion {
    Index start = 0; ///< its first frame in the recording
    double rate_hz = 0;
    Vectors acceleration, angular_velocity;
    Span core{}; ///< the recording's frames whose events it answers for; the rest overlap its neighbours

    [[nodiscard]] Index frames() const { return std::max(count_of(acceleration), count_of(angular_velocity)); }
    [[nodiscard]] double time_s(double frame) const { return (start + frame) / rate_hz; }
};

/// The angle that a rate adds up to in these frames.
inline double angle_over(const Curve& rate, const Span& span, double rate_hz) {
    return std::accumulate(rate.begin() + span.start, rate.begin() + span.end, 0.0) / rate_hz;
}

/// What one stretch of motion shows.
struct Steps {
    std::array<Contacts, 2> feet;
    std::vector<Stride> swings; ///< the measures of each stride, with the `end_s` that tells which it is
    std::vector<Turn> turns;
    Curve trace;
    Curve drifts;        ///< of a foot: see `FootPath`
    Index backwards = 0; ///< how many of its swings go that way
};

} // namespace detail
} // namespace gaitlens::gait
