#pragma once

#include <gaitlens/models/training/body_frame.hpp>
#include <gaitlens/models/training/sample.hpp>

/// Conditioning that brings skeletons to their own axes and size. docs/skeleton-study.md gives the reasons.
namespace gaitlens::models {

struct BodyOptions {
    double sampling_rate_hz = 0; ///< 0 if unknown; there is then no filter against spikes
    bool mirrored = false;       ///< whether training swaps left and right
    /// The coordinate that points sideways, where bodies stay in the recordings' axes. By default the poses tell.
    std::optional<Index> mirror_axis{};
    bool motion = false;   ///< each frame's change in place of positions
    bool as_paper = false; ///< unfiltered, and in the recordings' own axes
    /// Whether the joints are a picture, and not measured in 3D. By default the poses tell.
    std::optional<bool> flat{};
};

struct BodyConditioning {
    std::vector<ConditioningStep> steps;
    Augmentation mirroring{}; ///< it commutes with the steps
};

namespace detail {

/// A sample of the windows after the steps. A joint that an example never shows is NaN.
template <class T> Tensor<double> with_gaps(std::vector<ConditioningStep> steps, const View<const T>& windows) {
    const Index frames = windows.shape[1], joints = windows.shape[2], coordinates = windows.shape[3];
    const Sample<T> sample(windows, 1'000'000);
    steps.push_back({"fill_missing"}); // the engine only takes gaps that it may fill
    Tensor<double> values = sample.conditioned(Conditioning(steps));
    for (Index example = 0; example < values.shape[0]; ++example)
        for (Index joint = 0; joint < joints; ++joint) {
            const auto first = [&](Index frame) { return (frame * joints + joint) * coordinates; };
            bool is_shown = false;
            for (Index frame = 0; frame < frames && !is_shown; ++frame)
                is_shown = gaitlens::detail::first_non_finite(sample.row(example) + first(frame), coordinates) < 0;
            if (is_shown) continue;
            for (Index frame = 0; frame < frames; ++frame)
                std::fill_n(values.row(example) + first(frame), coordinates, NAN);
        }
    return values;
}

/// One value of every frame.
inline std::vector<double> column_of(const Tensor<double>& poses, Index value) {
    const Index count = poses.shape[2] * poses.shape[3];
    return each_of(poses.size() / count, [&](Index frame) { return poses[frame * count + value]; });
}

/// Left and right joints change places. Without an `axis`, the coordinates in which they lie opposite are reversed.
inline Augmentation mirroring_of(const Tensor<double>& poses, const Body& body, std::optional<Index> axis) {
    const Index coordinates = poses.shape[3], count = body.joints() * coordinates;
    const std::vector<double> mean =
        each_of(count, [&](Index i) { return finite_or_zero(mean_of(column_of(poses, i))); });
    Augmentation result;
    std::vector<double> alike(coordinates);
    for (Index i = 0; i < count; ++i) {
        result.mirror.push_back(body.twins[i / coordinates] * coordinates + i % coordinates);
        alike[i % coordinates] += mean[i] * mean.at(result.mirror[i]);
    }
    result.mirror_signs = each_of(
        count, [&](Index i) { return (axis ? i % coordinates == *axis : alike[i % coordinates] < 0) ? -1 : 1; });
    return result;
}

/// The mean and deviation of each value of a frame, over the poses and their mirror images.
inline signal::Scaling scaling_with_mirror_images(const Tensor<double>& poses, const Augmentation& mirroring) {
    signal::Scaling scaling;
    for (Index i = 0; i < poses.shape[2] * poses.shape[3]; ++i) {
        std::vector<double> values = column_of(poses, i);
        if (!mirroring.mirror.empty())
            for (const double value : column_of(poses, mirroring.mirror[i]))
                values.push_back(value * mirroring.mirror_signs[i]);
        scaling.centre.push_back(finite_or_zero(mean_of(values)));
        scaling.scale.push_back(finite_or_zero(deviation_of(std::move(values))));
    }
    return scaling;
}

inline std::vector<ConditioningStep> centring(const Body& body, Index coordinates) {
    return {{"centre", {{"joints", body.hips}, {"coordinates", coordinates}}}, {"unit_size"}};
}

template <class T>
BodyConditioning paper_conditioning(const View<const T>& windows, const Body& body, const BodyOptions& options) {
    BodyConditioning result{centring(body, windows.shape[3])};
    if (options.mirrored) result.mirroring = mirroring_of(with_gaps(result.steps, windows), body, options.mirror_axis);
    if (options.motion) result.steps.push_back({"difference"});
    Tensor<double> poses = with_gaps(result.steps, windows);
    std::replace(poses.values.begin(), poses.values.end(), 0.0, double{NAN}); // what was filled in
    signal::Scaling scaling = scaling_with_mirror_images(poses, result.mirroring);
    for (std::size_t i = 0; i < scaling.scale.size(); ++i)
        scaling.scale[i] = signal::detail::usable_scale(scaling.scale[i], scaling.centre[i]);
    result.steps.insert(result.steps.end(),
                        {{"scale", {{"centre", scaling.centre}, {"scale", scaling.scale}}}, {"fill_missing"}});
    return result;
}

/// From each frame to the next. The first of an example has none.
inline Tensor<double> changes_of(const Tensor<double>& poses) {
    Tensor<double> changes(poses.shape, NAN);
    const Index count = poses.shape[2] * poses.shape[3];
    for (Index i = 0; i < poses.size(); ++i)
        if (i / count % poses.shape[1] > 0) changes[i] = poses[i] - poses[i - count];
    return changes;
}

inline void require_body(const Shape& windows, const Body& body) {
    const auto is_no_joint = [&](Index joint) { return joint < 0 || joint >= body.joints(); };
    if (windows.size() != 4 || element_count(windows) == 0 || windows[2] != body.joints())
        fail("the windows must be shaped (windows, frames, ", body.joints(), ", coordinates), but are ",
             gaitlens::detail::shape_text(windows));
    Shape named = body.twins;
    for (const Shape* joints : {&body.hips, &body.legs}) named.insert(named.end(), joints->begin(), joints->end());
    for (const auto& [from, to] : body.edges) named.insert(named.end(), {from, to});
    if (body.hips.empty() || body.sides.size() != body.twins.size() ||
        std::any_of(named.begin(), named.end(), is_no_joint))
        fail("a body needs hips, a twin and a side for each joint, and joints numbered from 0 to ", body.joints() - 1);
}

} // namespace detail

/// Fitted on raw windows (windows, frames, joints, coordinates), in which NaN marks a missing marker.
template <class T>
BodyConditioning fit_body_conditioning(const View<const T>& windows, const Body& body,
                                       const BodyOptions& options = {}) {
    constexpr double median_radius_s = 0.04, usual_rate_hz = 30;
    constexpr double floor = 0.1; // of the median deviation, so that a joint that barely moves is not magnified
    constexpr double limit = 6;   // deviations
    detail::require_body(windows.shape, body);
    if (options.flat && (windows.shape[3] > 3 || windows.shape[3] < (*options.flat ? 2 : 3)))
        detail::fail("the joints have ", windows.shape[3], " coordinates, so they are not ",
                     *options.flat ? "flat" : "3D", "; leave that choice out");
    if (options.as_paper) return detail::paper_conditioning(windows, body, options);
    BodyConditioning result;
    std::vector<ConditioningStep>& steps = result.steps;
    if (const Index radius = detail::rounded(median_radius_s * options.sampling_rate_hz); radius > 0)
        steps.push_back({"median", {{"reach", radius}}});
    steps.push_back({"bridge_gaps"});
    const Tensor<double> bridged = detail::with_gaps(steps, windows);
    const auto frame =
        detail::Poses(bridged, body)
            .body_frame(options.sampling_rate_hz > 0 ? options.sampling_rate_hz : usual_rate_hz, options.flat);
    // In use, gaps are bridged only after this. Otherwise a lost joint would stay behind as the body walks on.
    const std::vector<ConditioningStep> centred =
        frame ? std::vector{*frame} : detail::centring(body, windows.shape[3]);
    steps.insert(steps.end() - 1, centred.begin(), centred.end());

    Tensor<double> poses = detail::with_gaps(steps, windows);
    if (options.mirrored)
        result.mirroring = detail::mirroring_of(poses, body, frame ? std::nullopt : options.mirror_axis);
    if (options.motion) {
        steps.push_back({"difference"});
        poses = detail::changes_of(poses);
    }
    signal::Scaling scaling = detail::scaling_with_mirror_images(poses, result.mirroring);
    std::vector<double> moving = scaling.scale;
    std::erase(moving, 0.0);
    const double least = moving.empty() ? 1 : floor * detail::quantile(moving, 0.5);
    for (double& scale : scaling.scale) scale = std::max(scale, least);
    steps.insert(steps.end(), {{"scale", {{"centre", scaling.centre}, {"scale", scaling.scale}}},
                               {"clip", {{"limit", limit}}},
                               {"fill_missing"}});
    return result;
}

} // namespace gaitlens::models
