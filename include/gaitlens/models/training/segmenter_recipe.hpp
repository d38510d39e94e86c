#pragma once

#include <gaitlens/models/training/body_conditioning.hpp>
#include <gaitlens/models/training/crops.hpp>
#include <gaitlens/models/training/vectors.hpp>

/// What a segmenter does to whole recordings, and how it varies them in training. See docs/episodes-study.md.
namespace gaitlens::models {

struct SegmenterRecipe {
    double sampling_rate_hz = 64;
    InertialSensors sensors{};
    std::optional<Body> body{}; ///< for recordings of joints, in place of sensors
    Index members = 4;
    Index draws = 0; ///< the crops that each member trains on; 0 for 600 a person, but from 6,400 to 16,000
    std::uint64_t seed = 0;
    std::vector<Index> dealing_order{}; ///< of people, into the members' folds; by default it is drawn from the seed
    std::optional<bool> flat{};         ///< as in `BodyOptions`
};

template <class T> struct RatedRecordings {
    Inputs<T> recordings;      ///< each is (frames, channels) or (frames, joints, coordinates); NaN marks a gap
    Inputs<float> masks;       ///< for each frame 1 in a freeze, 0 outside, or NaN where nothing was rated
    std::vector<Index> people; ///< for each recording, from 0
};

namespace detail {

/// Returns the number of people.
template <class T> Index require_rated(const RatedRecordings<T>& data, const SegmenterRecipe& recipe) {
    if (!(recipe.sampling_rate_hz >= 8 && recipe.sampling_rate_hz < 1e6))
        fail("sampling_rate_hz is ", recipe.sampling_rate_hz, "; a freeze shows only from 8 Hz on");
    if (data.masks.size() != data.recordings.size() || data.people.size() != data.recordings.size())
        fail("give a mask and a person for each of the ", data.recordings.size(), " recordings");
    for (std::size_t i = 0; i < data.recordings.size(); ++i) {
        const Shape &shape = data.recordings[i].shape, &first = data.recordings[0].shape;
        if (shape.size() != (recipe.body ? 3U : 2U) || !std::equal(shape.begin() + 1, shape.end(), first.begin() + 1) ||
            data.masks[i].size() != shape[0] || element_count(shape) == 0)
            fail("recording ", i, " is shaped ", gaitlens::detail::shape_text(shape), " with ", data.masks[i].size(),
                 " ratings; give all recordings the same channels or joints, and a rating for each frame");
    }
    return gaitlens::detail::count_numbered(data.people, "people");
}

template <class T>
std::vector<T> conditioned_values(const std::vector<ConditioningStep>& steps, const Inputs<T>& recordings,
                                  Index averaged) {
    std::vector<T> values;
    for (const View<const T>& recording : recordings)
        for (const Stretch<T>& stretch : Conditioning(steps).stretches<T>(recording, {averaged}))
            values.insert(values.end(), stretch.values.values.begin(), stretch.values.values.end());
    if (values.empty()) fail("no recording has a second without a gap; leave out the channels that have gaps");
    return values;
}

/// Windows of `length` frames, from every `averaged`th frame, in which each frame shows something of the body.
template <class T> Tensor<T> windows_with_a_body(const Inputs<T>& recordings, Index averaged, Index length) {
    const Index size = recordings[0].row_size();
    Tensor<T> windows({0, length, recordings[0].shape[1], recordings[0].shape[2]});
    for (const View<const T>& recording : recordings)
        for (Index first = 0; first + (length - 1) * averaged < recording.shape[0]; first += length * averaged) {
            std::vector<T> window;
            for (Index t = first; t < first + length * averaged; t += averaged)
                if (std::any_of(recording.row(t), recording.row(t + 1), [](T value) { return std::isfinite(value); }))
                    window.insert(window.end(), recording.row(t), recording.row(t + 1));
            if (std::ssize(window) < length * size) continue;
            windows.values.insert(windows.values.end(), window.begin(), window.end());
            ++windows.shape[0];
        }
    return windows;
}

struct SegmenterConditioning {
    std::vector<ConditioningStep> steps;
    Augmentation augmentation;
    std::vector<SensorVector> vectors{}; ///< if they share one network
};

/// For recordings whose every channel is an axis of an inertial sensor.
template <class T>
SegmenterConditioning vector_conditioning(const Inputs<T>& recordings, const SegmenterRecipe& recipe, Index people) {
    const Index averaged = averaged_for_freezing(recipe.sampling_rate_hz);
    const double rate_hz = recipe.sampling_rate_hz / static_cast<double>(averaged);
    Shape numbers(recordings[0].shape[1]);
    const std::vector<double> mirrored = any_orientation(std::ssize(numbers), recipe.sensors).mirror_signs;
    std::vector<SensorVector> vectors;
    for (const Shape& sensor : recipe.sensors.rotated)
        for (std::size_t i = 0; i < sensor.size(); i += 3) {
            const std::array<Index, 3> channels{sensor[i], sensor[i + 1], sensor[i + 2]};
            const bool is_gyroscope = mirrored[sensor[i]] > 0 && !holds_a_level(recordings, channels);
            for (const Index channel : channels) numbers[channel] = std::ssize(vectors);
            vectors.push_back({channels, is_gyroscope ? SensorKind::gyroscope : SensorKind::accelerometer});
        }
    const std::vector<T> moving = conditioned_values(without_gravity(vectors, rate_hz), recordings, averaged);
    return {vector_steps(vectors, usual_lengths<T>(moving, numbers), scarcity(people), rate_hz),
            vector_augmentation(trained_together(vectors)), vectors};
}

/// Every step commutes with rotating a sensor. Among few people, size mostly tells who is who, so less of it is kept.
template <class T>
SegmenterConditioning sensor_conditioning(const Inputs<T>& recordings, const SegmenterRecipe& recipe, Index people,
                                          const ConditioningStep& high_pass, Index averaged) {
    constexpr double knee_among_few = 0.06, knee_among_many = 0.3;
    const double knee = knee_among_many * std::pow(knee_among_few / knee_among_many, scarcity(people));
    const Index channels = recordings[0].shape[1];
    const Shape vectors = vector_numbers(channels, recipe.sensors);
    SegmenterConditioning result{
        compression_steps<T>(conditioned_values({high_pass}, recordings, averaged), vectors, knee),
        any_orientation(channels, recipe.sensors)};
    result.steps.insert(result.steps.begin(), high_pass);
    result.augmentation.sensor_dropout = recipe.sensors.rotated.size() > 1 ? 0.2 : 0;
    return result;
}

template <class T>
SegmenterConditioning skeleton_conditioning(const Inputs<T>& recordings, const Body& body, const BodyOptions& options,
                                            const ConditioningStep& high_pass, Index averaged) {
    constexpr double pose_window_s = 2, knee = 0.5; // markers jitter more than sensors do
    const Index length = rounded(pose_window_s * options.sampling_rate_hz), coordinates = recordings[0].shape[2];
    const Tensor<T> windows = windows_with_a_body(recordings, averaged, length);
    if (windows.values.empty())
        fail("no recording shows a body for ", pose_window_s, " s without a gap; give longer ones");
    auto [steps, augmentation] = fit_body_conditioning(windows.view(), body, options);
    for (ConditioningStep& step : steps) // over a whole recording, the person turns
        if (step.op == "body_frame") step.attributes.emplace("turning_reach", length / 2);
    steps.push_back(high_pass);
    Shape vectors(body.joints() * coordinates);
    for (Index i = 0; i < std::ssize(vectors); ++i) vectors[i] = i / coordinates;
    const double usual = quantile(usual_lengths<T>(conditioned_values(steps, recordings, averaged), vectors), 0.5);
    steps.insert(steps.end(),
                 {{"scale", {{"centre", 0}, {"scale", knee * usual}}}, {"compress", {{"vectors", vectors}}}});
    augmentation.gain = augmentation.overall_gain = 0.1;
    return {steps, augmentation};
}

/// For a network that takes all channels or joints together.
template <class T>
SegmenterConditioning joint_conditioning(const Inputs<T>& recordings, const SegmenterRecipe& recipe, Index people) {
    const Index averaged = averaged_for_freezing(recipe.sampling_rate_hz);
    const double rate_hz = recipe.sampling_rate_hz / static_cast<double>(averaged);
    const ConditioningStep high_pass{"filter", high_pass_filter(0.3, rate_hz).attributes()};
    const BodyOptions options{.sampling_rate_hz = rate_hz, .mirrored = true, .flat = recipe.flat};
    SegmenterConditioning result = recipe.body
                                       ? skeleton_conditioning(recordings, *recipe.body, options, high_pass, averaged)
                                       : sensor_conditioning(recordings, recipe, people, high_pass, averaged);
    result.augmentation.stretch = 0.1;
    return result;
}

template <class T>
SegmenterConditioning segmenter_conditioning(const Inputs<T>& recordings, const SegmenterRecipe& recipe, Index people) {
    constexpr Index people_for_own_weights = 10; // for each vector; so many learn a little more without sharing
    const Index channels = recordings[0].shape[1];
    if (recipe.body || !are_all_vectors(channels, recipe.sensors) || people >= people_for_own_weights * channels / 3)
        return joint_conditioning(recordings, recipe, people);
    return vector_conditioning(recordings, recipe, people);
}

} // namespace detail
} // namespace gaitlens::models
