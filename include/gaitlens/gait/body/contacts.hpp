#pragma once

#include <gaitlens/gait/body/course.hpp>
#include <gaitlens/gait/strides.hpp>
#include <gaitlens/signal/marker_events.hpp>

/// Contacts from how far each foot is ahead of the pelvis, after Zeni et al. (2008).
namespace gaitlens::gait::detail {

/// For one foot, in legs ahead of the pelvis along the way of the walk: the end that lands, and the end that leaves.
struct Reach {
    Curve landing, leaving;
};

/// Low-passed at 7 Hz, or at 5 Hz for the jitter of a pose estimator. Gaps stay.
inline Curve low_passed(const Curve& x, double rate_hz, bool is_rough) {
    if (x.size() < 10) return x;
    const auto filter = signal::butterworth(2, {std::min(is_rough ? 5.0 : 7.0, 0.4 * rate_hz)}, rate_hz);
    Curve y = signal::filter_zero_phase(filter, series_of(bridged(x))).values;
    for (Index t = 0; t < count_of(x); ++t) y[t] += 0 * x[t];
    return y;
}

/// Walking backwards, the toes land and the heel leaves.
inline Reach reach_of(const Figure& figure, const Side& side, const Course& course, bool backwards) {
    const auto ahead = [&](const Vectors& marker) {
        return each_of(figure.frames(), [&](Index t) {
            return (backwards ? -1 : 1) * (marker[t] - figure.pelvis[t]).dot(course.facing[t]) / figure.leg;
        });
    };
    return {ahead(backwards ? side.tip() : side.rear()), ahead(backwards ? side.rear() : side.tip())};
}

/// A foot draws back a little before it lands, and its toes start to move before they leave. So Zeni's farthest points
/// come too early and too late. Against the pelvis, the heel has landed once it retreats at 70% of the speed of
/// stance, and the toes have left once they retreat at only 10% of it. A rough source, such as a pose estimator, blurs
/// both changes of speed, so it takes 50% and 0.
inline Contacts contacts_of(const Reach& reach, double rate_hz, bool is_rough) {
    Contacts contacts;
    for (const bool lands : {true, false}) {
        const Curve whole = low_passed(lands ? reach.landing : reach.leaving, rate_hz, is_rough);
        const double share = lands ? (is_rough ? 0.5 : 0.7) : (is_rough ? 0 : 0.1);
        // A step moves the foot by over 4% of the leg's length. Jitter may too, but by far less than the other steps.
        const double least = std::max(0.04, is_rough ? 0.25 * (quantile(whole, 0.95) - quantile(whole, 0.05)) : 0);
        for (const Span& span : known_runs(whole)) {
            Curve x = part(whole, span.start, span.end);
            const Curve retreat = derivative(x, -rate_hz);
            for (double& value : x) value *= lands ? 1 : -1;
            for (const Index peak : signal::detail::find_peaks(x, least)) {
                const Index radius = rounded(0.15 * rate_hz);
                const Index fastest =
                    lands ? argmax(retreat, peak, peak + radius + 1) : argmax(retreat, peak - radius, peak + 1);
                const Index from = std::clamp<Index>(peak + (lands ? -1 : 1), 0, count_of(x) - 1);
                const double frame = crossing(retreat, share * retreat[fastest], from, fastest);
                (lands ? contacts.strikes : contacts.offs).push_back((span.start + frame) / rate_hz);
            }
        }
    }
    for (Curve* times : {&contacts.strikes, &contacts.offs}) std::sort(times->begin(), times->end());
    return contacts;
}

/// The contacts of `find(reach)`, forwards and backwards, each where the walk goes that way.
template <class Find>
std::array<Contacts, 2> contacts_both_ways(const Figure& figure, const Course& course, const Find& find) {
    std::array<Contacts, 2> feet;
    for (const bool backwards : {false, true}) {
        if (std::find(course.backwards.begin(), course.backwards.end(), backwards) == course.backwards.end()) continue;
        const std::array<Contacts, 2> one_way = find(std::array{reach_of(figure, figure.sides[0], course, backwards),
                                                                reach_of(figure, figure.sides[1], course, backwards)});
        for (Index foot = 0; foot < 2; ++foot)
            for (const auto times : {&Contacts::strikes, &Contacts::offs}) {
                for (const double time_s : one_way[foot].*times)
                    if (course.backwards[rounded(time_s * figure.rate_hz)] == backwards)
                        (feet[foot].*times).push_back(time_s);
                std::sort((feet[foot].*times).begin(), (feet[foot].*times).end());
            }
    }
    return feet;
}

} // namespace gaitlens::gait::detail
