#pragma once

#include <gaitlens/gait/body/frame.hpp>
#include <gaitlens/gait/turns.hpp>

/// Which way a figure faces, and which way it walks.
namespace gaitlens::gait::detail {

struct Course {
    Vectors facing;              ///< level unit vectors
    std::vector<bool> backwards; ///< for each frame
};

inline Vector level(const Vector& x) { return {x.x(), x.y(), 0}; }

/// On a treadmill: the way in which the feet swing. A foot is higher in swing, and in walking it is there for less
/// time.
inline Vector swing_direction(const Figure& figure) {
    Vectors apart = detrended(bridged(difference(figure.sides[0].rear(), figure.sides[1].rear())), figure.rate_hz);
    for (Vector& vector : apart) vector = level(vector);
    const Vector axis = principal_axes(second_moments(apart))[0];
    double by_height = 0, by_time = 0;
    for (const Side& side : figure.sides) {
        const Vectors foot = smoothed(bridged(difference(side.rear(), figure.pelvis)), 0.03 * figure.rate_hz);
        const Curve velocity = derivative(along(foot, axis), figure.rate_hz);
        const Curve height = along(side.rear(), Vector::UnitZ());
        if (deviation_of(height) > 0.01 * figure.leg) by_height += correlation(velocity, height);
        by_time -= median_of(velocity);
    }
    return (std::abs(by_height) > 0.4 ? by_height : by_time) < 0 ? Vector(-axis) : axis;
}

/// The velocity over the ground in legs per second, roughly. On a treadmill, only its direction.
inline Vectors travel_of(const Figure& figure) {
    const Vectors pelvis = bridged(figure.pelvis);
    const Vectors velocity = smoothed(derivative(pelvis, figure.rate_hz / figure.leg), 0.3 * figure.rate_hz);
    Vectors travel = each_vector(figure.frames(), [&](Index t) { return level(velocity[t]); });
    // Over ground, a foot in stance stands still. On a belt, it moves as fast as the walk.
    const Vectors foot =
        derivative(smoothed(bridged(figure.sides[0].tip()), 0.05 * figure.rate_hz), figure.rate_hz / figure.leg);
    const double excess = mean_of(
        each_of(figure.frames(), [&](Index t) { return foot[t].norm() * (foot[t].norm() - 8 * travel[t].norm()); }));
    if (excess < 0) return travel; // weighted by the foot's speed, so that standing does not count
    return Vectors(figure.frames(), swing_direction(figure));
}

/// From the hips where there are any, since they also show a turn on the spot. Else from the travel. The toes settle
/// which way is forward, as axes may be left-handed or markers labelled as in a mirror.
inline Course course_of(const Figure& figure) {
    constexpr double least_speed = 0.12; // legs per second
    const Index frames = figure.frames();
    const Vectors travel = travel_of(figure);
    const bool by_hips = !figure.is_view && !figure.across.empty();
    const Vectors across = by_hips ? smoothed(bridged(figure.across), 0.25 * figure.rate_hz) : Vectors{};
    Vectors toes(frames, Vector(0, 0, 0));
    for (const Side& side : figure.sides) {
        const Vectors foot = smoothed(bridged(difference(side.tip(), side.rear())), 0.3 * figure.rate_hz);
        for (Index t = 0; t < frames; ++t) toes[t] += level(foot[t]);
    }
    const bool has_toes = median_of(norms(toes)) > 0.08 * figure.leg;
    const double usual_speed = quantile(norms(travel), 0.98);
    Vectors facing = each_vector(frames, [&](Index t) -> Vector {
        if (by_hips) return across[t].cross(Vector::UnitZ());
        if (has_toes && !figure.is_view) return toes[t];
        return travel[t].norm() >= 0.2 * usual_speed ? travel[t] : Vector(NAN, NAN, NAN);
    });
    facing = bridged(facing);
    const Vectors& ahead = has_toes ? toes : travel;
    const double sign =
        mean_of(each_of(frames, [&](Index t) { return facing[t].normalized().dot(ahead[t]); })) < 0 ? -1 : 1;
    Course course{each_vector(frames, [&](Index t) -> Vector { return sign * facing[t].normalized(); }), {}};
    const Curve onward =
        smoothed(each_of(frames, [&](Index t) { return travel[t].dot(course.facing[t]); }), 0.5 * figure.rate_hz);
    for (const double speed : onward) course.backwards.push_back(speed < -least_speed);
    return course;
}

inline std::vector<Turn> turns_of(const Course& course, double rate_hz) {
    Curve heading;
    for (double frame = 0; frame < count_of(course.facing); frame += rate_hz / heading_rate_hz) {
        const Vector facing = course.facing[static_cast<Index>(frame)];
        const double angle = std::atan2(facing.y(), facing.x()) * degrees;
        heading.push_back(heading.empty() ? angle : heading.back() + std::remainder(angle - heading.back(), 360));
    }
    return turns_in(heading, 0);
}

} // namespace gaitlens::gait::detail
