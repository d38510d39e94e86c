#pragma once

#include <gaitlens/signal/series.hpp>

#include <algorithm>
#include <cmath>

/// Which frames of a recording a model sees, where it is short, lacks markers or carries no load.
namespace gaitlens::signal {

/// The frames of a clip, which runs backwards and forwards until there are `least`. Zeros would give its length away.
inline std::vector<Index> lengthened_frames(Index length, Index least) {
    if (length < 1) detail::fail("a clip has no frames; leave it out");
    std::vector<Index> frames(std::max(length, least));
    const Index period = std::max<Index>(2 * (length - 1), 1);
    for (Index t = 0; t < std::ssize(frames); ++t) frames[t] = std::min(t % period, period - t % period);
    return frames;
}

/// (windows, frames): the frames of windows that overlap by half or more, and cover a clip from end to end.
inline Tensor<Index> covering_frames(Index length, Index frames) {
    if (frames < 1) detail::fail("a window has ", frames, " frames; give 1 or more");
    const std::vector<Index> whole = lengthened_frames(length, frames);
    const Index spare = std::ssize(whole) - frames, steps = gaitlens::detail::ceil_div(2 * spare, frames);
    const double step = static_cast<double>(spare) / static_cast<double>(std::max<Index>(steps, 1));
    Tensor<Index> sources({steps + 1, frames});
    for (Index i = 0; i <= steps; ++i)
        std::copy_n(whole.begin() + static_cast<Index>(std::nearbyint(static_cast<double>(i) * step)), frames,
                    sources.row(i));
    return sources;
}

/// For each frame of (frames, joints, coordinates): whether none of these joints is missing.
template <class T> std::vector<bool> shows_joints(const View<const T>& clip, const std::vector<Index>& joints) {
    const auto is_absent = [&](Index joint) { return joint < 0 || joint >= clip.shape[1]; };
    if (clip.shape.size() != 3 || std::any_of(joints.begin(), joints.end(), is_absent))
        detail::fail("a clip must be shaped (frames, joints, coordinates) and have the joints ", detail::join(joints),
                     ", but is ", detail::shape_text(clip.shape));
    std::vector<bool> shown(clip.shape[0], true);
    for (Index t = 0; t < clip.shape[0]; ++t)
        for (const Index joint : joints)
            for (Index axis = 0; axis < clip.shape[2]; ++axis)
                if (std::isnan(clip.row(t)[joint * clip.shape[2] + axis])) shown[t] = false;
    return shown;
}

/// The first frame of each window that has at least half of its frames `shown`.
inline std::vector<Index> starts_half_shown(const std::vector<bool>& shown, Index length, Index stride) {
    if (length < 1 || stride < 1)
        detail::fail("the window's length and stride are ", length, " and ", stride, "; both must be 1 or more");
    std::vector<Index> starts;
    for (Index start = 0; start <= std::ssize(shown) - length; start += std::min(stride, std::ssize(shown)))
        if (2 * std::count(shown.begin() + start, shown.begin() + start + length, true) >= length)
            starts.push_back(start);
    return starts;
}

/// From the mean total force in each window of one recording: whether it can be scaled by body weight. In the other
/// windows, that would only magnify noise.
inline std::vector<bool> carry_a_load(const std::vector<double>& loads) {
    constexpr double least_share = 0.05; // of the 90th percentile
    std::vector<double> sorted;
    std::copy_if(loads.begin(), loads.end(), std::back_inserter(sorted), [](double load) { return !std::isnan(load); });
    std::vector<bool> loaded(loads.size());
    if (sorted.empty()) return loaded;
    std::sort(sorted.begin(), sorted.end());
    const double rank = 0.9 * static_cast<double>(sorted.size() - 1);
    const double usual = std::lerp(sorted[static_cast<std::size_t>(rank)],
                                   sorted[static_cast<std::size_t>(std::ceil(rank))], rank - std::floor(rank));
    for (std::size_t i = 0; i < loads.size(); ++i) loaded[i] = loads[i] > 0 && loads[i] > least_share * usual;
    return loaded;
}

} // namespace gaitlens::signal
