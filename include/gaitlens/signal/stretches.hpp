#pragma once

// A whole recording as the unbroken stretches that a segmenter's network takes.

#include <gaitlens/core/attributes.hpp>
#include <gaitlens/signal/episodes.hpp>

namespace gaitlens {

/// How a segmenter's logits become episodes; docs/model-file.md describes each setting.
struct EpisodeSettings {
    EpisodeSettings() = default;
    explicit EpisodeSettings(AttributeReader& attributes)
        : stillness_reach(attributes.integer("stillness_reach", 0, 0)),
          stillness(attributes.number("stillness", 0, 1e30, 0)), levelling(attributes.number("levelling", 0, 1, 0)),
          usual_floor(attributes.number("usual_floor", -1e30, 1e30, 0)) {
        rule = {attributes.number("threshold", 1e-9, 1, 0.5), attributes.integer("shortest_gap", 0, 0),
                attributes.integer("shortest", 0, 0)};
    }

    [[nodiscard]] Attributes attributes() const {
        return {
            {"stillness_reach", stillness_reach}, {"stillness", stillness},      {"levelling", levelling},
            {"usual_floor", usual_floor},         {"threshold", rule.threshold}, {"shortest_gap", rule.shortest_gap},
            {"shortest", rule.shortest}};
    }

    Index stillness_reach = 0;
    double stillness = 0, levelling = 0, usual_floor = 0;
    signal::EpisodeRule rule;
};

/// The step "episodes" of a flat `Model`.
struct Segmenting : EpisodeSettings {
    explicit Segmenting(AttributeReader& attributes)
        : EpisodeSettings(attributes), averaged(attributes.integer("averaged", 1, 1)) {}

    static constexpr Index fewest_frames = 24; ///< of a stretch, once averaged

    Index averaged;
};

template <class T> struct Stretch {
    signal::Span span; ///< in the recording's frames
    Tensor<T> values;  ///< averaged and conditioned
};

namespace detail {

/// The spans of at least `fewest` frames in which every frame has all its values, or if `partly` any of them.
template <class Raw> std::vector<signal::Span> seen_spans(const View<const Raw>& x, bool partly, Index fewest) {
    const Index frames = signal::detail::require_frames(x, 0, "segmenting"), features = x.row_size();
    std::vector<signal::Span> spans;
    for (Index t = 0; t < frames; ++t) {
        const Raw* const frame = x.data + t * features;
        const Index seen = std::count_if(frame, frame + features, [](Raw value) { return std::isfinite(value); });
        if (seen < (partly ? 1 : features)) continue;
        if (!spans.empty() && spans.back().end == t) ++spans.back().end;
        else spans.push_back({t, t + 1});
    }
    std::erase_if(spans, [&](const signal::Span& span) { return span.end - span.start < fewest; });
    return spans;
}

/// The mean of each run of `count` frames. It is NaN if any of them is missing, and a last, shorter run is dropped.
template <class Raw> Tensor<double> averaged_frames(const View<const Raw>& x, Index count) {
    Tensor<double> means(signal::detail::with_frames(x.shape, x.shape[0] / count));
    const Index features = x.row_size();
    for (Index t = 0; t < means.shape[0] * count; ++t)
        for (Index i = 0; i < features; ++i) means[t / count * features + i] += x[t * features + i];
    for (double& value : means.values) value = std::isfinite(value) ? value / static_cast<double>(count) : NAN;
    return means;
}

} // namespace detail

namespace signal {

/// For each frame, the root mean square of all values within `reach` frames of it.
template <class T> std::vector<double> running_rms(const View<const T>& x, Index reach) {
    const Index frames = detail::require_frames(x, 1, "a running level"), features = x.row_size();
    if (reach < 0) detail::fail("the reach is ", reach, "; give 0 or more");
    std::vector<double> before(frames + 1), levels(frames);
    for (Index t = 0; t < frames; ++t) {
        double squares = 0;
        for (Index i = t * features; i < (t + 1) * features; ++i) squares += static_cast<double>(x[i]) * x[i];
        before[t + 1] = before[t] + squares / static_cast<double>(features);
    }
    for (Index t = 0; t < frames; ++t) {
        const Index start = t - std::min(reach, t), end = t + 1 + std::min(reach, frames - t - 1);
        levels[t] = std::sqrt((before[end] - before[start]) / static_cast<double>(end - start));
    }
    return levels;
}

} // namespace signal
} // namespace gaitlens
