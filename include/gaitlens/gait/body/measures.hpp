#pragma once

#include <gaitlens/gait/body/course.hpp>
#include <gaitlens/gait/joints.hpp>
#include <gaitlens/signal/kinematics.hpp>

/// Lengths and angles of a figure's strides.
namespace gaitlens::gait::detail {

/// Metres per unit: the stated one if it gives the leg a human length, or else the one that does. NaN if none does.
inline double unit_of(const Body& body, double leg, Walk& walk) {
    const auto fits = [&](double unit_m) { return leg * unit_m > 0.3 && leg * unit_m < 1.4; };
    if (fits(body.unit_m) || (body.is_view && std::isnan(body.unit_m))) return body.unit_m;
    const std::array<std::pair<double, const char*>, 3> units{{{1, "m"}, {0.01, "cm"}, {0.001, "mm"}}};
    for (const auto& [unit_m, name] : units) {
        if (!fits(unit_m) || leg * unit_m < 0.45 || body.is_view)
            continue; // an adult's leg in inches is no child's in cm
        const std::string finding = std::string("by the length of the leg, the markers were taken to be in ") + name;
        if (std::isnan(body.unit_m)) walk.notes.push_back(finding);
        else walk.warnings.push_back(finding + ", and not in their stated unit");
        return unit_m;
    }
    walk.warnings.push_back("lengths are withheld: the leg measures " + text_of(leg, 2) +
                            ", which is no human length in m, cm or mm. Check the markers' unit");
    return NAN;
}

/// The ground moves as a foot does in mid-stance. That is the belt of a treadmill, or the view of a camera that
/// follows.
inline Vector ground_velocity(const Figure& figure, const Stride& stride) {
    const double stance_s = std::isnan(stride.toe_off_s) ? 0.6 * stride.stride_time_s() : stride.stance_time_s();
    const Vectors& tip = figure.sides[stride.foot].tip();
    const auto place = [&](double share) { return at(tip, (stride.start_s + share * stance_s) * figure.rate_hz); };
    return level(place(0.55) - place(0.25)) / (0.3 * stance_s);
}

/// Between the heels' places on the ground as they land. A step's length and width are along and across the stride.
inline void measure_lengths(Walk& walk, const Figure& figure, double unit_m) {
    const double rate_hz = figure.rate_hz;
    const Vectors ground =
        each_vector(count_of(walk.strides), [&](Index i) { return ground_velocity(figure, walk.strides[i]); });
    const bool moves = median_of(norms(ground)) > 0.12 * figure.leg;
    if (moves && std::isfinite(unit_m))
        walk.notes.emplace_back("the ground moves, as on a treadmill, and lengths include its travel");
    for (Index i = 0; i < count_of(walk.strides); ++i) {
        Stride& stride = walk.strides[i];
        const Side& side = figure.sides[stride.foot];
        const Vector belt = moves ? median_vector(part(ground, i - 1, i + 3)) : Vector(0, 0, 0);
        const auto footprint = [&](Index foot, double time_s) -> Vector {
            const Vector heel = level(at(figure.sides[foot].rear(), time_s * rate_hz));
            return (heel - belt * (time_s - stride.start_s)) * unit_m;
        };
        const Vector end = footprint(stride.foot, stride.end_s), whole = end - footprint(stride.foot, stride.start_s);
        stride.stride_length_m = whole.norm();
        if (std::isfinite(stride.step_time_s)) {
            const Vector step = end - footprint(1 - stride.foot, stride.end_s - stride.step_time_s);
            stride.step_length_m = step.dot(whole) / whole.norm();
            if (!figure.is_view) stride.step_width_m = std::abs(step.cross(whole).z()) / whole.norm();
        }
        if (std::isnan(stride.toe_off_s)) continue;
        const double flat = (stride.start_s + 0.35 * stride.stance_time_s()) * rate_hz;
        // From the straight line between the footprints, so that a slope does not count.
        const auto height = [&](double frame) { return at(side.rear(), frame).z() * unit_m; };
        const double climb = height(stride.end_s * rate_hz) - height(stride.start_s * rate_hz);
        const Curve lift = each_of(rounded(stride.swing_time_s() * rate_hz), [&](Index t) {
            const double time_s = stride.toe_off_s + t / rate_hz;
            const double to_go = (end - footprint(stride.foot, time_s)).dot(whole) / whole.squaredNorm();
            return height(time_s * rate_hz) - height(flat) - climb * (1 - to_go);
        });
        if (known_values(lift).size() == lift.size()) stride.clearance_m = quantile(lift, 1);
        const auto pitch_deg = [&](double frame) {
            const Vector foot = at(side.tip(), frame) - at(side.rear(), frame);
            return std::atan2(foot.z(), level(foot).norm()) * degrees;
        };
        if (side.has_foot_axis()) stride.contact_angle_deg = pitch_deg(stride.end_s * rate_hz) - pitch_deg(flat);
    }
}

/// In the vertical plane through the way the figure faces.
inline JointAngles angles_of(const Figure& figure, const Course& course) {
    const Index frames = figure.frames();
    const Vectors missing(frames, Vector(NAN, NAN, NAN));
    const auto series = [&](const Vectors& x) { return Series((x.empty() ? missing : x)[0].data(), {frames, 3}); };
    // How far the line from one point to another is swung forward, from straight down (-1) or up (1).
    const auto swung = [&](const Vectors& from, const Vectors& to, double rest) {
        return each_of(from.empty() || to.empty() ? 0 : frames, [&](Index t) {
            return std::atan2((to[t] - from[t]).dot(course.facing[t]), rest * (to[t] - from[t]).z()) * degrees;
        });
    };
    const Vectors shoulders = midway(figure.sides[0].shoulder, figure.sides[1].shoulder);
    JointAngles angles{.rate_hz = figure.rate_hz};
    for (Index foot = 0; foot < 2; ++foot) {
        const Side& side = figure.sides[foot];
        const signal::Leg leg{series(side.hip.empty() ? side.front : side.hip), series(side.knee), series(side.ankle),
                              series(side.rear()), series(side.toe)};
        const Tensor<double> three = signal::sagittal_angles(leg, series(course.facing));
        const auto joint = [&](Index k) { return each_of(frames, [&](Index t) { return three[3 * t + k]; }); };
        angles.sides[foot] = {joint(0), joint(1), joint(2),
                              swung(side.shoulder, best_seen({side.wrist, side.elbow}), -1),
                              figure.has_pelvis && figure.is_level ? swung(figure.pelvis, shoulders, 1) : Curve{}};
    }
    return angles;
}

} // namespace gaitlens::gait::detail
