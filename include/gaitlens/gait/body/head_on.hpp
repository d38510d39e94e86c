#pragma once

#include <gaitlens/gait/body/frame.hpp>
#include <gaitlens/gait/phase.hpp>
#include <gaitlens/gait/strides.hpp>

/// A walk filmed from the front or from behind. It shows the rhythm, and neither contacts nor lengths.
namespace gaitlens::gait::detail {

/// The leg's length in the image, which grows as the walker comes nearer.
inline Curve size_of(const Figure& figure) {
    const Vectors feet = midway(figure.sides[0].rear(), figure.sides[1].rear());
    return smoothed(bridged(norms(difference(figure.pelvis, feet))), figure.rate_hz);
}

/// Whether, while the feet move, the pelvis hardly crosses the image and the feet part by little more than the hips are
/// wide. That is within some 25 degrees of head-on.
inline bool is_head_on(const Figure& figure) {
    if (!figure.is_view || figure.across.empty()) return false;
    const double rate_hz = figure.rate_hz, sigma = 0.7 * rate_hz;
    const Vectors apart = detrended(bridged(difference(figure.sides[0].rear(), figure.sides[1].rear())), sigma);
    const Curve moving = envelope(norms(smoothed(apart, 0.07 * rate_hz)), sigma), size = size_of(figure);
    const Curve swing = envelope(along(apart, Vector::UnitX()), sigma);
    const Curve width = envelope(bridged(along(figure.across, Vector::UnitX())), sigma);
    const Curve speed = smoothed(derivative(bridged(along(figure.pelvis, Vector::UnitX())), rate_hz), sigma);
    const double lively = 0.5 * quantile(moving, 0.98);
    const auto while_walking = [&](const auto& value) {
        return median_of(each_of(figure.frames(), [&](Index t) { return moving[t] > lively ? value(t) : NAN; }));
    };
    return while_walking([&](Index t) { return std::numbers::sqrt2 * swing[t] / width[t]; }) < 1.3 &&
           while_walking([&](Index t) { return std::abs(speed[t]) / size[t]; }) < 0.7; // legs per second
}

/// Whether one hip stays ahead of the other in the image. Some 30 degrees from the side, lengths and angles come out
/// over a tenth too small. Perspective also parts the hips, but one way in each half of the image.
inline bool is_oblique(const Figure& figure, const Vectors& facing) {
    const Curve ahead = each_of(count_of(figure.across), [&](Index t) { return figure.across[t].dot(facing[t]); });
    return figure.is_view && std::abs(median_of(ahead)) > 0.12 * figure.leg;
}

/// One foot is higher in the image than the other for half of each stride.
inline Walk head_on_walk(const Figure& figure) {
    const auto& [left, right] = figure.sides;
    const double rate_hz = figure.rate_hz;
    const Curve size = size_of(figure);
    std::vector<Curve> channels;
    for (const auto& [a, b] : {std::pair{&left.rear(), &right.rear()}, {&left.tip(), &right.tip()}})
        channels.push_back(
            each_of(figure.frames(), [&, a = a, b = b](Index t) { return ((*a)[t] - (*b)[t]).z() / size[t]; }));
    const Curve phase = stride_phase(channels, rate_hz, 0.55);
    std::array<Contacts, 2> feet;
    for (Index foot = 0; foot < 2; ++foot)
        for (const double frame : phase_marks(phase, 0.25 + 0.5 * foot)) feet[foot].strikes.push_back(frame / rate_hz);

    Walk walk{.knows_sides = false, .knows_variability = false};
    walk.traces[0] = {"one foot above the other (legs)", rate_hz, channels[0]};
    find_strides(walk, feet);
    for (Stride& stride : walk.strides) stride.step_time_s = NAN;
    if (!(median_stride_s(walk.strides) < 3)) // slower is the tracking, not the walk
        refuse(walk, "the walk is seen head-on, and shows no steady rhythm; film it from the side");
    else
        walk.warnings.emplace_back("the walk is seen head-on, so it gives cadence and stride time only, and a stride's "
                                   "start is not a contact; film from the side for the rest");
    finish(walk);
    return walk;
}

} // namespace gaitlens::gait::detail
