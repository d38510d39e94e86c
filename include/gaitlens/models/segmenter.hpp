#pragma once

#include <gaitlens/models/model.hpp>
#include <gaitlens/network/any_length.hpp>
#include <gaitlens/relevance/explain.hpp>

namespace gaitlens {

struct Segmentation {
    std::vector<float> probabilities;   ///< of a freeze, for each frame; NaN where there was nothing to judge
    std::vector<signal::Span> episodes; ///< in frames
    double floor = NAN;                 ///< the logit that a tenth of the moving time stays under, before levelling
};

/// Finds the freezes in a whole recording, with a model that `FreezeSegmenter` saved. It sees the future; `Monitor`
/// does not. Threads may share one.
template <class T = float> class Segmenter {
public:
    explicit Segmenter(const Model<T>& model)
        : conditioning_(model.conditioning), settings_(settings_of(model)), network_(model.network),
          stride_(detail::reaches(network_.graph())[network_.graph().find_output("")].stride) {}

    /// The recording is (frames, ...), at the model's rate and in its channel order. NaN marks a gap.
    [[nodiscard]] Segmentation segment(const View<const double>& recording) const { return run(recording); }
    [[nodiscard]] Segmentation segment(const View<const float>& recording) const { return run(recording); }

    /// Shaped like the recording: the relevance for freezing against none, as the mean over the frames of `span`.
    [[nodiscard]] Tensor<T> relevance(const View<const double>& recording, signal::Span span,
                                      const ExplainOptions& options = {}) const {
        for (const Stretch<T>& stretch : conditioning_.stretches<T>(recording))
            if (stretch.span.start <= span.start && span.start < span.end && span.end <= stretch.span.end)
                return relevance_within(stretch, span, recording.shape, options);
        detail::fail("the frames ", span.start, " to ", span.end,
                     " are not within one unbroken stretch of the recording; choose others");
    }

private:
    /// One stretch at the network's output rate.
    struct Judged {
        signal::Span span;
        std::vector<double> logits;
        std::vector<bool> still;
    };

    static constexpr double floor_share = 0.1;
    static constexpr double largest_shift = 4; // in logits: a recording that is frozen throughout has no true floor

    static Segmenting settings_of(const Model<T>& model) {
        const Graph<T>& graph = model.network.graph();
        const Shape& output = graph[graph.find_output("")].info().output;
        const std::optional<Segmenting>& settings = model.conditioning.segmenting();
        if (!settings || output.size() != 2 || output[1] != 2)
            detail::fail("a segmenter needs a model with two classes for each frame, as the episodes study saves");
        return *settings;
    }

    template <class Raw> Segmentation run(const View<const Raw>& recording) const {
        const Graph<T>& graph = network_.graph();
        const Shape& example = graph[graph.inputs()[0]].info().output;
        if (recording.shape.size() != example.size() ||
            !std::equal(example.begin() + 1, example.end(), recording.shape.begin() + 1))
            detail::fail("the recording must be shaped (frames, ",
                         detail::join(Shape(example.begin() + 1, example.end())), "), but is ",
                         detail::shape_text(recording.shape));
        std::vector<Judged> parts;
        for (const Stretch<T>& stretch : conditioning_.stretches<T>(recording)) parts.push_back(judge(stretch));

        Segmentation result{std::vector<float>(recording.shape[0], NAN), {}, floor_of(parts)};
        const double excess = std::isnan(result.floor) ? 0 : result.floor - settings_.usual_floor;
        const double shift = settings_.levelling * std::clamp(excess, -largest_shift, largest_shift);
        for (const Judged& part : parts) spread(part, shift, result.probabilities.data() + part.span.start);
        result.episodes = signal::find_episodes<float>(result.probabilities, settings_.rule);
        return result;
    }

    [[nodiscard]] Judged judge(const Stretch<T>& stretch) const {
        const Tensor<T> output = forward_frames(network_, stretch.values.view());
        const std::vector<double> movement = signal::running_rms(stretch.values.view(), settings_.stillness_reach);
        Judged part{stretch.span, {}, {}};
        for (Index t = 0; t < output.shape[0]; ++t) {
            part.logits.push_back(static_cast<double>(output[2 * t + 1]) - output[2 * t]);
            part.still.push_back(movement[std::min(t * stride_, std::ssize(movement) - 1)] < settings_.stillness);
        }
        return part;
    }

    /// The network sees only what can reach the span. That piece keeps the stretch's remainder by the stride, and so
    /// its padding.
    [[nodiscard]] Tensor<T> relevance_within(const Stretch<T>& stretch, signal::Span span, const Shape& shape,
                                             const ExplainOptions& options) const {
        const Index averaged = settings_.averaged, frames = stretch.values.shape[0], step = stride_ * averaged;
        const Index last = std::min(detail::ceil_div(span.end - stretch.span.start, step), frames / stride_);
        const Index first = std::min((span.start - stretch.span.start) / step, last - 1);
        const detail::Reach reach = detail::reaches(network_.graph())[network_.graph().find_output("")];
        const Index margin = 1 + detail::ceil_div(std::max(reach.before, reach.after), stride_);
        const Index skipped = std::max<Index>(first - margin, 0), start = skipped * stride_;
        const Index length = std::min(frames, (last + margin) * stride_ + frames % stride_) - start;
        View<const T> piece = stretch.values.view().rows(start, length);
        piece.shape.insert(piece.shape.begin(), 1);
        const Targets aim{{1}, {0}, {{first - skipped, last - skipped}}};
        const Tensor<T> map = explain(with_frames(network_, length), Inputs<T>{piece}, options, aim).relevance[0];
        Tensor<T> spread(shape);
        const Index size = spread.row_size();
        T* const to = spread.row(stretch.span.start + start * averaged);
        for (Index i = 0; i < length * averaged * size; ++i)
            to[i] = map[i / size / averaged * size + i % size] / static_cast<T>(averaged);
        return spread;
    }

    static double floor_of(const std::vector<Judged>& parts) {
        std::vector<double> moving;
        for (const Judged& part : parts)
            for (std::size_t t = 0; t < part.logits.size(); ++t)
                if (!part.still[t]) moving.push_back(part.logits[t]);
        return moving.empty() ? NAN : detail::ranked_value(moving, floor_share);
    }

    /// Logits are joined by straight lines between the middles of the frames that they stand for.
    void spread(const Judged& part, double shift, float* probabilities) const {
        const Index last = std::ssize(part.logits) - 1, step = stride_ * settings_.averaged;
        for (Index t = 0; t < part.span.end - part.span.start; ++t) {
            const double place = std::clamp((static_cast<double>(t) + 0.5) / static_cast<double>(step) - 0.5, 0.0,
                                            static_cast<double>(last));
            const auto before = static_cast<Index>(place);
            const double logit = std::lerp(part.logits[before], part.logits[std::min(before + 1, last)],
                                           place - static_cast<double>(before));
            const bool still = part.still[std::min(t / step, last)];
            probabilities[t] = still ? 0 : static_cast<float>(1 / (1 + std::exp(shift - logit)));
        }
    }

    Conditioning conditioning_;
    Segmenting settings_;
    Network<T> network_;
    Index stride_;
};

} // namespace gaitlens
