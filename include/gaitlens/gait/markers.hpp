#pragma once

#include <gaitlens/gait/body/contacts.hpp>
#include <gaitlens/gait/body/head_on.hpp>
#include <gaitlens/gait/body/measures.hpp>

/// Strides from markers, from the joints of a pose estimator, or from joint angles.
namespace gaitlens::gait {
namespace detail {

/// The contacts of `find(reach)`, forwards and backwards, each where the walk goes that way.
template <class Find> std::array<Contacts, 2> contacts_both_ways(const Figure& figure, const Course& course, const Find& find) {
    std::array<Contacts, 2> feet;
    for (const bool backwards : {false, true}) {
        if (std::find(course.backwards.begin(), course.backwards.end(), backwards) == course.backwards.end()) continue;
        const std::array<Contacts, 2> one_way = find(std::array{reach_of(figure, figure.sides[0], course, backwards),
                                                                reach_of(figure, figure.sides[1], course, backwards)});
        for (Index foot = 0; foot < 2; ++foot)
            for (const auto times : {&Contacts::strikes, &Contacts::offs}) {
                for (const double time_s : one_way[foot].*times)
                    if (course.backwards[rounded(time_s * figure.rate_hz)] == backwards) (feet[foot].*times).push_back(time_s);
                std::sort((feet[foot].*times).begin(), (feet[foot].*times).end());
            }
    }
    return feet;
}

/// The share of strikes that do not end a stride within 15% of the median, outside turns.
inline double irregularity(const std::array<Contacts, 2>& feet, const std::vector<Turn>& turns) {
    Walk all{.strides = every_stride(feet), .turns = turns};
    mark_turns(all);
    std::erase_if(all.strides, [](const Stride& stride) { return stride.turning; });
    const double usual_s = median_of(of_strides(all.strides, &Stride::stride_time_s));
    return mean_of(of_strides(all.strides, [&](auto& stride) { return std::abs(stride.stride_time_s() / usual_s - 1) > 0.15; }));
}

/// The share of strikes at which the foot is not well ahead of the other.
inline double share_not_leading(const std::array<Contacts, 2>& feet, const Walk& walk) {
    const Trace &left = walk.traces[0], &right = walk.traces[1];
    const Curve apart = each_of(count_of(left.values), [&](Index t) { return std::abs(left.values[t] - right.values[t]); });
    const double least = 0.3 * quantile(apart, 0.9);
    Curve failures;
    for (Index foot = 0; foot < 2; ++foot)
        for (const double time_s : feet[foot].strikes) failures.push_back(at(apart, time_s * left.rate_hz) < least);
    return mean_of(failures);
}

/// Pose estimators confuse the legs as they pass. If contacts that ignore the legs' names are clearly more regular,
/// returns true and sets `feet` to them. The names may also swap at every step: then each foot seems to step twice as
/// often, and one never leads. A walker who really steps so is slow.
inline bool mend_swapped_legs(std::array<Contacts, 2>& feet, const Figure& figure, const Course& course, const Walk& walk) {
    const std::array<Contacts, 2> in_turn = contacts_both_ways(figure, course, [&](const std::array<Reach, 2>& reach) {
        return contacts_in_turn(reach, figure.rate_hz, figure.is_view);
    });
    const auto usual_s = [](const std::array<Contacts, 2>& of) { return median_of(of_strides(every_stride(of), &Stride::stride_time_s)); };
    const bool is_doubled = share_not_leading(feet, walk) > 0.25 && usual_s(feet) < 1 && usual_s(in_turn) > 1.3 * usual_s(feet);
    if (!is_doubled && !(irregularity(in_turn, walk.turns) < irregularity(feet, walk.turns) - 0.1)) return false;
    feet = in_turn;
    return true;
}

} // namespace detail

/// Over ground or on a treadmill, forwards or backwards, and with any axis up.
inline Walk from_markers(const Body& body) {
    using namespace detail;
    Figure figure = figure_of(body);
    Walk walk{.knows_turns = true};
    if (figure.frames() == 0) {
        refuse(walk, "the two feet are hardly ever seen together with the hips");
        return walk;
    }
    if (is_head_on(figure)) return head_on_walk(figure);
    const double aspect = body.in_fractions ? aspect_of(figure) : 1;
    if (std::isfinite(aspect)) figure.change_points([&](const Vector& x) { return Vector(aspect * x.x(), x.y(), x.z()); });
    const Course course = course_of(figure);
    walk.turns = turns_of(course, body.rate_hz);
    for (Index foot = 0; foot < 2; ++foot)
        walk.traces[foot] = {"foot ahead of the pelvis (legs)", body.rate_hz, reach_of(figure, figure.sides[foot], course, false).landing};

    std::array<Contacts, 2> feet = contacts_both_ways(figure, course, [&](const std::array<Reach, 2>& reach) {
        return std::array{contacts_of(reach[0], body.rate_hz, body.is_view), contacts_of(reach[1], body.rate_hz, body.is_view)};
    });
    const bool is_swapped = mend_swapped_legs(feet, figure, course, walk);
    find_strides(walk, feet);
    check_alternation(walk, feet);
    if (!is_swapped) check_rhythm(walk);
    if (!walk.strides.empty() && (body.is_view || is_swapped) && irregularity(feet, walk.turns) > 0.4)
        refuse(walk, "the feet's movements are too irregular to be strides; the pose may be lost, or its legs confused");
    if (!is_swapped && walk.strides.size() > 4 && likeness_of_strides(walk, walk.strides) < 0.6)
        refuse(walk, "the feet's movements do not repeat from one stride to the next");
    if (walk.strides.empty()) return walk;

    if (std::any_of(walk.strides.begin(), walk.strides.end(), [&](const Stride& stride) {
            return course.backwards[rounded((stride.start_s + stride.end_s) / 2 * body.rate_hz)];
        }))
        walk.warnings.emplace_back("the person walks backwards; there the toes were taken to land, and the heel to leave");
    if (!figure.has_pelvis) walk.notes.emplace_back("no marker of the pelvis is seen, so the point between the feet stands for it");
    if (is_swapped) {
        walk.knows_sides = false;
        walk.warnings.emplace_back("the left and right leg swap their names during the walk. Timing comes from the leading "
                                   "and the trailing foot; sides, lengths and joint angles are withheld");
    } else if (std::isnan(aspect)) {
        walk.warnings.emplace_back("joint angles are withheld: the coordinates are fractions of an image whose shape could "
                                   "not be told. Give them in pixels");
    } else {
        const bool has_unit = std::isfinite(body.unit_m) || body.is_view;
        measure_lengths(walk, figure, has_unit ? body.unit_m : unit_by_leg(figure.leg, walk));
        measure_joints(walk, angles_of(figure, course));
        if (body.in_fractions)
            walk.notes.push_back("by the legs' lengths, the image was taken to be " + text_of(aspect, 2) + " times as wide as high");
    }
    finish(walk);
    return walk;
}

/// From hip and knee flexion alone, which tell how far each ankle is ahead of the hip. An ankle stands for heel and toes,
/// so contacts are rougher than from markers. Either side may be missing.
inline Walk from_angles(const JointAngles& angles) {
    using namespace detail;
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
        feet[foot] = contacts_of({ahead(0), ahead(0.2)}, angles.rate_hz, false);
        walk.traces[foot] = {"ankle ahead of the hip (legs)", angles.rate_hz, ahead(0)};
    }
    find_strides(walk, feet);
    check_alternation(walk, feet);
    check_rhythm(walk);
    if (walk.strides.size() > 4 && likeness_of_strides(walk, walk.strides) < 0.6)
        refuse(walk, "the legs' movements do not repeat from one stride to the next");
    measure_joints(walk, angles);
    finish(walk);
    return walk;
}

} // namespace gaitlens::gait
