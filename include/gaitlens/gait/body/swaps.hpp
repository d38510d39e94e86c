#pragma once

#include <gaitlens/gait/body/contacts.hpp>

/// Pose estimators confuse the left and the right leg.
namespace gaitlens::gait::detail {

/// Swaps the legs back wherever that spares the feet a jump, and returns in how many frames. The smoothest course of
/// the line between the feet is found by dynamic programming.
inline Index unswap_legs(Figure& figure) {
    // In legs. A change of names costs more than the feet move as they pass, and the file's names have a slight lead.
    const double change_cost = 0.1 + 5 / figure.rate_hz, swapped_cost = 0.1 / figure.rate_hz;
    Side &left = figure.sides[0], &right = figure.sides[1];
    const Vectors apart = difference(left.rear(), right.rear());
    const Index frames = figure.frames();
    std::array<double, 2> best{};
    std::vector<std::array<bool, 2>> changed(frames);
    for (Index t = 1; t < frames; ++t) {
        const double kept = (apart[t] - apart[t - 1]).norm() / figure.leg,
                     turned = (apart[t] + apart[t - 1]).norm() / figure.leg;
        const double extra = std::isnan(kept) ? change_cost : turned + change_cost - kept;
        const std::array<double, 2> before = best;
        for (Index state = 0; state < 2; ++state) {
            changed[t][state] = before[1 - state] + extra < before[state];
            best[state] = std::min(before[1 - state] + extra, before[state]) + state * swapped_cost;
        }
    }
    Index swapped = 0;
    for (Index t = frames - 1, state = best[1] < best[0]; t >= 0; state ^= changed[t--][state]) {
        if (state == 0) continue;
        ++swapped;
        for (const auto joint : {&Side::knee, &Side::ankle, &Side::heel, &Side::toe})
            if (!(left.*joint).empty() && !(right.*joint).empty()) std::swap((left.*joint)[t], (right.*joint)[t]);
    }
    return swapped;
}

/// Contacts that do not depend on which leg is called left: those of the leading and the trailing foot, given out in
/// turn.
inline std::array<Contacts, 2> contacts_in_turn(const std::array<Reach, 2>& reach, double rate_hz, bool is_rough) {
    const auto& [left, right] = reach;
    const auto outer = [](const Curve& a, const Curve& b, double sign) {
        return each_of(count_of(a), [&](Index t) { return (a[t] + b[t] + sign * std::abs(a[t] - b[t])) / 2; });
    };
    const Contacts both =
        contacts_of({outer(left.landing, right.landing, 1), outer(left.leaving, right.leaving, -1)}, rate_hz, is_rough);
    const Index count = count_of(both.strikes);
    const Curve steps = each_of(count, [&](Index i) { return i > 0 ? both.strikes[i] - both.strikes[i - 1] : NAN; });
    const double usual_s = median_of(steps);
    std::array<Contacts, 2> feet;
    for (Index i = 0, foot = 0; i < count; ++i) {
        if (i > 0) foot = (foot + std::max<Index>(rounded(steps[i] / usual_s), 1)) % 2;
        feet[foot].strikes.push_back(both.strikes[i]);
        const double off_s = only_one(both.offs, both.strikes[i] - 0.4 * usual_s, both.strikes[i] + 0.6 * usual_s);
        if (std::isfinite(off_s)) feet[1 - foot].offs.push_back(off_s);
    }
    return feet;
}

/// The share of strikes that do not end a stride within 15% of the median, outside turns.
inline double irregularity(const std::array<Contacts, 2>& feet, const std::vector<Turn>& turns) {
    Walk all{.strides = every_stride(feet), .turns = turns};
    mark_turns(all);
    std::erase_if(all.strides, [](const Stride& stride) { return stride.turning; });
    const double usual_s = median_stride_s(all.strides);
    return mean_of(
        of_strides(all.strides, [&](auto& stride) { return std::abs(stride.stride_time_s() / usual_s - 1) > 0.15; }));
}

/// The share of strikes at which the foot does not lead; or at which it does, if it mostly trails, as when going back.
inline double share_not_leading(const std::array<Contacts, 2>& feet, const Walk& walk) {
    Curve leads;
    for (Index foot = 0; foot < 2; ++foot)
        for (const double time_s : feet[foot].strikes) {
            const double frame = time_s * walk.traces[0].rate_hz;
            leads.push_back(at(walk.traces[foot].values, frame) > at(walk.traces[1 - foot].values, frame));
        }
    return std::min(mean_of(leads), 1 - mean_of(leads));
}

/// For swaps that begin and end as the legs pass, and so show no jump. If contacts that ignore the legs' names are
/// clearly more regular, returns true and sets `feet` to them. The names may also swap at every step: then each foot
/// seems to step twice as often, and one never leads. A walker who really steps so is slow.
inline bool mend_swapped_legs(std::array<Contacts, 2>& feet, const Figure& figure, const Course& course,
                              const Walk& walk) {
    const std::array<Contacts, 2> in_turn = contacts_both_ways(figure, course, [&](const std::array<Reach, 2>& reach) {
        return contacts_in_turn(reach, figure.rate_hz, figure.is_view);
    });
    const auto usual_s = [](const std::array<Contacts, 2>& of) { return median_stride_s(every_stride(of)); };
    const bool is_doubled =
        share_not_leading(feet, walk) > 0.25 && usual_s(feet) < 1 && usual_s(in_turn) > 1.3 * usual_s(feet);
    const bool is_steadier =
        every_stride(in_turn).size() >= 3 && irregularity(in_turn, walk.turns) < irregularity(feet, walk.turns) - 0.1;
    if (!is_doubled && !is_steadier) return false;
    feet = in_turn;
    return true;
}

} // namespace gaitlens::gait::detail
