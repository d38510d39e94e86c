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
inline Curve low_passed(const Curve& x, double rate_hz, bool is_view) {
    if (x.size() < 10) return x;
    const auto filter = signal::butterworth(2, {std::min(is_view ? 5.0 : 7.0, 0.4 * rate_hz)}, rate_hz);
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
/// come too early and too late. Against the pelvis, the heel has landed once it retreats at three quarters of the speed
/// of stance, and the toes have left once they retreat at only a fifth of it.
inline Contacts contacts_of(const Reach& reach, double rate_hz, bool is_view) {
    Contacts contacts;
    for (const bool lands : {true, false}) {
        const Curve whole = low_passed(lands ? reach.landing : reach.leaving, rate_hz, is_view);
        // A step moves the foot by over 4% of the leg's length, and by a good part of what the other steps do.
        const double least = std::max(0.04, (is_view ? 0.3 : 0.15) * (quantile(whole, 0.95) - quantile(whole, 0.05)));
        for (const Span& span : known_runs(whole)) {
            Curve x = part(whole, span.start, span.end);
            const Curve retreat = derivative(x, -rate_hz);
            for (double& value : x) value *= lands ? 1 : -1;
            for (const Index peak : signal::detail::find_peaks(x, least)) {
                const Index radius = rounded(0.15 * rate_hz);
                const Index fastest = lands ? argmax(retreat, peak, peak + radius + 1) : argmax(retreat, peak - radius, peak + 1);
                const Index from = std::clamp<Index>(peak + (lands ? -1 : 1), 0, count_of(x) - 1);
                const double frame = crossing(retreat, (lands ? 0.75 : 0.2) * retreat[fastest], from, fastest);
                (lands ? contacts.strikes : contacts.offs).push_back((span.start + frame) / rate_hz);
            }
        }
    }
    for (Curve* times : {&contacts.strikes, &contacts.offs}) std::sort(times->begin(), times->end());
    return contacts;
}

/// Contacts that do not depend on which leg is called left: those of the leading and the trailing foot, given out in turn.
inline std::array<Contacts, 2> contacts_in_turn(const std::array<Reach, 2>& reach, double rate_hz, bool is_view) {
    const auto& [left, right] = reach;
    const auto outer = [](const Curve& a, const Curve& b, double sign) {
        return each_of(count_of(a), [&](Index t) { return (a[t] + b[t] + sign * std::abs(a[t] - b[t])) / 2; });
    };
    const Contacts both =
        contacts_of({outer(left.landing, right.landing, 1), outer(left.leaving, right.leaving, -1)}, rate_hz, is_view);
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

} // namespace gaitlens::gait::detail
