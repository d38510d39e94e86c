#pragma once

#include <gaitlens/models/applicability.hpp>
#include <gaitlens/models/model.hpp>
#include <gaitlens/network/any_length.hpp>
#include <gaitlens/relevance/explain.hpp>

namespace gaitlens {

/// Finds the freezes in a whole recording, with a model that `FreezeSegmenter` saved. It sees the future; `Monitor`
/// does not. Threads may share one.
template <class T = float> class Segmenter {
public:
    /// A part of a span to explain, with all the conditioned input that can reach it.
    struct Piece {
        Index span = 0;         ///< the number of its span
        double share = 0;       ///< of that span
        Index first_frame = 0;  ///< of `values`, in the recording
        Tensor<T> values;       ///< averaged and conditioned
        signal::Span explained; ///< in the frames of the network's output for `values`
    };

    explicit Segmenter(const Model<T>& model) : Segmenter(model.typed()) {}
    explicit Segmenter(TypedModel<T> model)
        : model_(checked(std::move(model))), input_(std::get<inputs::WholeRecording>(model_.input)),
          decoder_(*model_.template decoder<decoders::Episodes>()),
          reach_(detail::reaches(model_.network.graph())[model_.network.graph().find_output("")]), inspector_(model_) {}

    /// The recording is (frames, ...), at the model's rate and in its channel order. NaN marks a gap. If the model
    /// keeps an envelope, a stretch that it cannot judge gets no probabilities, and `applicability` says why.
    [[nodiscard]] Segmentation segment(const View<const double>& recording) const { return run(recording); }
    [[nodiscard]] Segmentation segment(const View<const float>& recording) const { return run(recording); }

    /// The same, for a caller who has the recording's `applicability` already. Only what that lists is withheld.
    template <class Raw>
    [[nodiscard]] Segmentation segment(const View<const Raw>& recording, const Applicability& found) const {
        std::vector<decoders::Episodes::Judged> judged;
        for (const Stretch<T>& stretch : stretches(recording)) judged.push_back(judge(stretch));
        std::vector<signal::Span> withheld;
        for (const Unjudged& stretch : found.unjudged) {
            const auto [start, end] = stretch.span;
            if (start < 0 || end < start || end > recording.shape[0])
                detail::fail("the frames ", start, " to ", end,
                             " are not in this recording; give its own applicability");
            withheld.push_back(stretch.span);
        }
        mark_as_still(judged, found.rest);
        mark_as_still(judged, withheld); // so that it has no say in the recording's floor
        return decoder_.decode(judged, reach_.stride * input_.averaged, recording.shape[0], withheld);
    }

    /// Shaped like the recording: the relevance for freezing against none, as the mean over the frames of `span`.
    /// Where a sensor was turned to its own axes, the relevance of each goes to the raw axes by its squared cosines.
    [[nodiscard]] Tensor<T> relevance(const View<const double>& recording, signal::Span span,
                                      const ExplainOptions& options = {}) const {
        Tensor<T> total(recording.shape);
        const Index averaged = input_.averaged, size = total.row_size();
        std::vector<Tensor<double>> shares;
        for (const Piece& piece : pieces(recording, {span}, &shares)) {
            const Index frames = piece.values.shape[0];
            const Inputs<T> example{{piece.values.data(), detail::batch_shape(1, piece.values.shape)}};
            const Targets aim{{1}, {0}, {{piece.explained.start, piece.explained.end}}};
            Tensor<T> map = explain(with_frames(model_.network, frames), example, options, aim).relevance[0];
            if (!shares[0].values.empty()) map = on_raw_axes(map, shares[0]);
            const auto weight = static_cast<T>(piece.share / static_cast<double>(averaged));
            T* const to = total.row(piece.first_frame);
            for (Index i = 0; i < frames * averaged * size; ++i)
                to[i] += weight * map[i / size / averaged * size + i % size];
        }
        return total;
    }

    /// What the network must see to explain these spans of the recording. The pieces of one stretch have one length,
    /// so they can be explained together. Each keeps its stretch's remainder by the stride, and so its padding.
    /// `axis_shares` gets an entry for each span, as from `Conditioning::stretches`.
    template <class Raw>
    [[nodiscard]] std::vector<Piece> pieces(const View<const Raw>& recording, const std::vector<signal::Span>& spans,
                                            std::vector<Tensor<double>>* axis_shares = nullptr) const {
        constexpr Index longest_core = 128; // in frames of the output
        const Index stride = reach_.stride, step = stride * input_.averaged;
        const Index margin = 1 + detail::ceil_div(std::max(reach_.before, reach_.after), stride);
        std::vector<Tensor<double>> shares;
        const std::vector<Stretch<T>> all = stretches(recording, &shares);
        std::vector<Piece> result;
        for (Index number = 0; number < std::ssize(spans); ++number) {
            const signal::Span span = spans[number];
            const Stretch<T>& stretch = stretch_with(all, span, recording.shape[0]);
            if (axis_shares) axis_shares->push_back(shares[&stretch - all.data()]);
            const Index frames = stretch.values.shape[0];
            const Index length = std::min(frames, (longest_core + 2 * margin) * stride + frames % stride);
            const Index last = std::min(detail::ceil_div(span.end - stretch.span.start, step), frames / stride);
            const Index first = std::min((span.start - stretch.span.start) / step, last - 1);
            for (Index start = first; start < last; start += longest_core) {
                const Index end = std::min(start + longest_core, last);
                const Index skipped = std::clamp<Index>(start - margin, 0, (frames - length) / stride);
                result.push_back({number,
                                  static_cast<double>(end - start) / static_cast<double>(last - first),
                                  stretch.span.start + skipped * step,
                                  Tensor<T>(stretch.values.view().rows(skipped * stride, length)),
                                  {start - skipped, end - skipped}});
            }
        }
        return result;
    }

    /// The frames of the network's input for each frame of its output.
    [[nodiscard]] Index stride() const { return reach_.stride; }

private:
    static TypedModel<T> checked(TypedModel<T> model) {
        const Graph<T>& graph = model.network.graph();
        const Shape& output = graph[graph.find_output("")].info().output;
        if (!std::holds_alternative<inputs::WholeRecording>(model.input) ||
            !model.template decoder<decoders::Episodes>() || output.size() != 2 || output[1] != 2)
            detail::fail("a segmenter needs a model with two classes for each frame, as the episodes study saves");
        return model;
    }

    static Tensor<T> on_raw_axes(const Tensor<T>& map, const Tensor<double>& shares) {
        Tensor<T> raw(map.shape);
        const Index channels = shares.shape[0];
        for (Index i = 0; i < map.size(); ++i)
            for (Index c = 0; c < channels; ++c)
                raw[i - i % channels + c] += static_cast<T>(shares.row(i % channels)[c]) * map[i];
        return raw;
    }

    static const Stretch<T>& stretch_with(const std::vector<Stretch<T>>& all, signal::Span span, Index frames) {
        for (const Stretch<T>& stretch : all)
            if (stretch.span.start <= span.start && span.start < span.end && span.end <= stretch.span.end)
                return stretch;
        detail::fail("the frames ", span.start, " to ", span.end,
                     " are not within one unbroken stretch of the recording's ", frames, "; choose others");
    }

    template <class Raw> void require_shape(const View<const Raw>& recording) const {
        const Shape& example = detail::example_shape(model_.network);
        if (recording.shape.size() != example.size() ||
            !std::equal(example.begin() + 1, example.end(), recording.shape.begin() + 1))
            detail::fail("the recording must be shaped (frames, ",
                         detail::join(Shape(example.begin() + 1, example.end())), "), but is ",
                         detail::shape_text(recording.shape));
    }

    template <class Raw>
    [[nodiscard]] std::vector<Stretch<T>> stretches(const View<const Raw>& recording,
                                                    std::vector<Tensor<double>>* axis_shares = nullptr) const {
        require_shape(recording);
        return model_.conditioning.template stretches<T>(recording, input_, axis_shares);
    }

    template <class Raw> [[nodiscard]] Segmentation run(const View<const Raw>& recording) const {
        require_shape(recording);
        return segment(recording, inspector_.is_fitted ? inspector_.of_whole_recording(recording) : Applicability());
    }

    void mark_as_still(std::vector<decoders::Episodes::Judged>& stretches,
                       const std::vector<signal::Span>& spans) const {
        const Index step = reach_.stride * input_.averaged;
        for (decoders::Episodes::Judged& stretch : stretches)
            for (const auto& [start, end] : spans) {
                const Index beyond = std::min((end - stretch.span.start) / step, std::ssize(stretch.still));
                for (Index t = std::max<Index>(start - stretch.span.start, 0) / step; t < beyond; ++t)
                    stretch.still[t] = true;
            }
    }

    [[nodiscard]] decoders::Episodes::Judged judge(const Stretch<T>& stretch) const {
        const EpisodeSettings& settings = decoder_.settings;
        const Tensor<T> output = forward_frames(model_.network, stretch.values.view());
        const std::vector<double> movement = signal::running_rms(stretch.values.view(), settings.stillness_reach);
        decoders::Episodes::Judged judged{stretch.span, {}, {}};
        for (Index t = 0; t < output.shape[0]; ++t) {
            judged.logits.push_back(static_cast<double>(output[2 * t + 1]) - output[2 * t]);
            judged.still.push_back(movement[std::min(t * reach_.stride, std::ssize(movement) - 1)] <
                                   settings.stillness);
        }
        return judged;
    }

    TypedModel<T> model_;
    inputs::WholeRecording input_;
    decoders::Episodes decoder_;
    detail::Reach reach_;
    detail::Inspector inspector_;
};

} // namespace gaitlens
