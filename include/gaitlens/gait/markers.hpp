#pragma once

#include <gaitlens/gait/body/head_on.hpp>
#include <gaitlens/gait/body/measures.hpp>
#include <gaitlens/gait/body/swaps.hpp>

/// Strides from markers, from the joints of a pose estimator, or from joint angles.
namespace gaitlens::gait {
namespace detail {

/// Whether the feet move apart clearly more than they move together. That holds whichever is called left.
inline bool legs_oppose(const Walk& walk) {
    const Curve &left = walk.traces[0].values, &right = walk.traces[1].values;
    const Curve sum = each_of(count_of(left), [&](Index t) { return left[t] + right[t]; });
    const Curve together = detrended(bridged(sum), 0.7 * walk.traces[0].rate_hz);
    double excess = 0;
    for (const Stride& stride : walk.strides)
        for (Index t = rounded(stride.start_s * walk.traces[0].rate_hz);
             t < rounded(stride.end_s * walk.traces[0].rate_hz); ++t)
            if (std::isfinite(sum[t])) excess += std::pow(left[t] - right[t], 2) - 2 * together[t] * together[t];
    return excess > 0;
}

/// Lengths and angles, as far as the view allows.
inline void measure_body(Walk& walk, const Body& body, const Figure& figure, const Course& course, double aspect) {
    if (is_oblique(figure, course.facing)) { // the nearer foot then seems to reach farther and sooner
        for (Stride& stride : walk.strides) stride.step_time_s = NAN;
        walk.knows_phases_by_side = false;
        walk.warnings.emplace_back(
            "lengths, joint angles and asymmetry are withheld: the walk is seen at a slant. Film it from the side");
        return;
    }
    if (std::isnan(aspect)) {
        walk.warnings.emplace_back(
            "joint angles are withheld: the coordinates are fractions of an image whose shape could "
            "not be told. Give them in pixels");
        return;
    }
    measure_lengths(walk, figure, unit_of(body, figure.leg, walk));
    measure_joints(walk, angles_of(figure, course));
    if (body.in_fractions)
        walk.notes.push_back("by the legs' lengths, the image was taken to be " + text_of(aspect, 2) +
                             " times as wide as high");
}

} // namespace detail

/// Over ground or on a treadmill, forwards or backwards, and with any axis up.
inline Walk from_markers(const Body& body) {
    using namespace detail;
    if (body.rate_hz < lowest_rate_hz) return too_slow(body.rate_hz);
    Figure figure = figure_of(body);
    Walk walk{.knows_turns = true};
    if (figure.frames() == 0) {
        refuse(walk, "both feet must be seen, with the pelvis or with a heel and a toe each, and they hardly ever are");
        return walk;
    }
    if (is_head_on(figure)) return head_on_walk(figure);
    const Index swapped = unswap_legs(figure);
    const double aspect = body.in_fractions ? aspect_of(figure) : 1;
    if (std::isfinite(aspect))
        figure.change_points([&](const Vector& x) { return Vector(aspect * x.x(), x.y(), x.z()); });
    const Course course = course_of(figure);
    walk.turns = turns_of(course, body.rate_hz);
    for (Index foot = 0; foot < 2; ++foot)
        walk.traces[foot] = {"foot ahead of the pelvis (legs)", body.rate_hz,
                             reach_of(figure, figure.sides[foot], course, false).landing};

    std::array<Contacts, 2> feet = contacts_both_ways(figure, course, [&](const std::array<Reach, 2>& reach) {
        const auto of_foot = [&](Index foot) {
            return contacts_of(reach[foot], body.rate_hz, body.is_view || figure.sides[foot].toe.empty());
        };
        return std::array{of_foot(0), of_foot(1)};
    });
    const bool is_swapped = mend_swapped_legs(feet, figure, course, walk);
    find_strides(walk, feet);
    check_alternation(walk, feet);
    if (!is_swapped) check_rhythm(walk);
    if (!walk.strides.empty() && (body.is_view || is_swapped) && irregularity(feet, walk.turns) > 0.4)
        refuse(walk,
               "the feet's movements are too irregular to be strides; the pose may be lost, or its legs confused");
    if (!is_swapped) check_repetition(walk);
    if (!walk.strides.empty() && !legs_oppose(walk))
        refuse(walk, "the legs do not swing against each other, as a walker's do");
    if (walk.strides.empty()) return walk;

    if (std::any_of(walk.strides.begin(), walk.strides.end(), [&](const Stride& stride) {
            return course.backwards[rounded((stride.start_s + stride.end_s) / 2 * body.rate_hz)];
        }))
        walk.warnings.emplace_back(
            "the person walks backwards; there the toes were taken to land, and the heel to leave");
    if (figure.sides[0].toe.empty() || figure.sides[1].toe.empty())
        walk.notes.emplace_back("without a marker on the toes, toe-off comes early, and stance some 3 points short");
    if (!figure.has_pelvis)
        walk.notes.emplace_back("no marker of the pelvis is seen, so the point between the feet stands for it");
    if (is_swapped) {
        walk.knows_sides = false;
        walk.warnings.emplace_back(
            "the left and right leg swap their names too often to be told apart. Timing comes from the "
            "leading and the trailing foot; sides, lengths and joint angles are withheld");
    } else {
        if (swapped > 0)
            walk.warnings.push_back("the left and right leg have each other's names in " + std::to_string(swapped) +
                                    " of " + std::to_string(figure.frames()) + " frames, and were swapped back");
        measure_body(walk, body, figure, course, aspect);
    }
    finish(walk);
    return walk;
}

/// From hip and knee flexion alone, which tell how far each ankle is ahead of the hip. An ankle stands for heel and
/// toes, so contacts are rougher than from markers. Either side may be missing.
inline Walk from_angles(const JointAngles& angles) {
    using namespace detail;
    if (angles.rate_hz < lowest_rate_hz) return too_slow(angles.rate_hz);
    require_positive(angles.rate_hz, "the sampling rate");
    Walk walk;
    std::array<Contacts, 2> feet;
    for (Index foot = 0; foot < 2; ++foot) {
        const SideAngles& side = angles.sides[foot];
        const Curve knee = knee_flexion(side.knee);
        const Index frames = std::min(count_of(side.hip), count_of(knee));
        if (frames == 0) continue;
        // The pelvis' tilt is in the hip's angle. The foot turns with the shank, and adds a fifth of the leg.
        const double tilt = mean_of(side.hip) - 0.5 * mean_of(knee);
        const auto ahead = [&](double foot_length) {
            return each_of(frames, [&](Index t) {
                const double thigh = (side.hip[t] - tilt) / degrees, shank = thigh - knee[t] / degrees;
                const double ankle = t < count_of(side.ankle) ? side.ankle[t] / degrees : 0;
                return (std::sin(thigh) + std::sin(shank)) / 2 + foot_length * std::cos(shank + ankle);
            });
        };
        feet[foot] = contacts_of({ahead(0), ahead(0.2)}, angles.rate_hz, true);
        walk.traces[foot] = {"ankle ahead of the hip (legs)", angles.rate_hz, ahead(0)};
    }
    find_strides(walk, feet);
    check_alternation(walk, feet);
    check_rhythm(walk);
    check_repetition(walk);
    measure_joints(walk, angles);
    finish(walk);
    return walk;
}

} // namespace gaitlens::gait
