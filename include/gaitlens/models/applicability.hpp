#pragma once

#include <gaitlens/models/doubts.hpp>
#include <gaitlens/models/typed_model.hpp>

/// Whether a model can judge a recording, and which stretches it cannot. See docs/applicability.md.
namespace gaitlens {

struct Unjudged {
    signal::Span span; ///< in frames, or in examples if those were given
    Doubt doubt = Doubt::none;
    std::string reason{};
};

struct Applicability {
    bool applies = true;                ///< false if over 40%, waits aside, cannot be judged, or a sensor is at fault
    std::vector<std::string> reasons{}; ///< why it does not
    std::vector<Unjudged> unjudged{};   ///< there may be some even if it does
    double judged_share = 1;
    std::vector<bool> judged{};       ///< for each example, as the model cuts them
    std::vector<signal::Span> rest{}; ///< for a freezing model, where no one steps, and so no one freezes
};

namespace detail {

/// A model's conditioning without its compression, which would give a smooth tremor the edges of a step. It also ends
/// before any step to a sensor's own axes and size, which would hide a dead axis or a wrong unit.
inline Conditioning before_compression(const Conditioning& conditioning) {
    std::vector<ConditioningStep> steps = conditioning.transforms().steps();
    const auto turns = [](const ConditioningStep& step) { return step.op == "own_axes"; };
    steps.erase(std::find_if(steps.begin(), steps.end(), turns), steps.end());
    std::erase_if(steps, [](const ConditioningStep& step) { return step.op == "compress"; });
    return Conditioning(std::move(steps));
}

/// What to set a model's examples against. It needs no network.
struct Inspector {
    static constexpr double segmenter_window_s = 3, usual_rate_hz = 100;

    inputs::Any input;
    Conditioning conditioning;
    std::vector<std::string> channels;
    Envelope envelope;
    bool is_fitted;        ///< whether the envelope is the model's own; if not, it holds what is true of any gait
    bool may_rest = false; ///< whether it is a freezing model, for which standing still has an answer

    /// A frame has `frame_size` values.
    Inspector(inputs::Any cutter, const Conditioning& steps, const std::map<std::string, decoders::Any>& decoders,
              const Card& card, Index frame_size)
        : input(std::move(cutter)), conditioning(before_compression(steps)), channels(card.channels),
          envelope(card.envelope), is_fitted(!envelope.empty() && std::ssize(envelope.vectors) == frame_size) {
        if (!is_fitted) envelope = of_any_gait(steps, card.sampling_rate_hz, frame_size);
        for (const auto& [output, decoder] : decoders) {
            const auto* episodes = std::get_if<decoders::Episodes>(&decoder);
            may_rest = may_rest || episodes || std::holds_alternative<decoders::Cue>(decoder);
            if (episodes && !is_fitted) envelope.least_size = episodes->settings.stillness;
        }
    }

    template <class T>
    explicit Inspector(const TypedModel<T>& model)
        : Inspector(model.input, model.conditioning, model.decoders, model.card,
                    element_count(example_shape(model.network)) / example_shape(model.network).at(0)) {}

    /// Raw examples (examples, frames, ...) that follow one another.
    template <class Raw> [[nodiscard]] Applicability of_examples(const View<const Raw>& examples) const {
        std::vector<signal::Span> spans(examples.shape.at(0));
        for (Index i = 0; i < std::ssize(spans); ++i) spans[i] = {i, i + 1};
        return judged(looks_of(examples), spans, examples.shape.at(1));
    }

    /// A raw recording (frames, ...). `times` are needed only if it skips time.
    [[nodiscard]] Applicability of_recording(const signal::Series& recording, std::span<const double> times) const {
        if (std::holds_alternative<inputs::WholeRecording>(input)) return of_whole_recording(recording);
        const auto* windows = std::get_if<inputs::Windows>(&input);
        const auto* clips = std::get_if<inputs::Clips>(&input);
        if (!windows && !clips) fail("this model takes ready-cut examples or cycles; give those, not a recording");
        const inputs::Cut cut = windows ? windows->cut(recording, times) : clips->cut(recording, times);
        if (cut.starts.empty()) fail("the recording does not show the hips for half of any window");
        const Index length = cut.examples.shape[1];
        std::vector<signal::Span> spans;
        spans.reserve(cut.starts.size());
        for (const Index start : cut.starts) spans.push_back({start, std::min(start + length, recording.shape[0])});
        return judged(looks_of(cut.examples.view()), spans, length);
    }

    template <class Raw> [[nodiscard]] Applicability of_whole_recording(const View<const Raw>& recording) const {
        std::vector<Look> looks;
        std::vector<signal::Span> spans;
        for_each_window(recording, [&](const Movement& movement, signal::Span span) {
            looks.push_back(look_at(movement, envelope, is_fitted));
            spans.push_back(span);
        });
        return judged(looks, spans, segmenter_window());
    }

    /// For a segmenter: calls `visit` with the movement and the span of windows that overlap by half.
    template <class Raw, class Visit> void for_each_window(const View<const Raw>& recording, const Visit& visit) const {
        const auto& whole = std::get<inputs::WholeRecording>(input);
        require_frame_size(recording.row_size());
        for (const Stretch<float>& stretch : conditioning.stretches<float>(recording, whole)) {
            const Index frames = stretch.values.shape[0], length = std::min(segmenter_window(), frames);
            MovementMeter meter(length, envelope.vectors, envelope.rate_hz);
            const Index steps = ceil_div(2 * (frames - length), length);
            for (Index step = 0; step <= steps; ++step) {
                const Index first = step * (frames - length) / std::max<Index>(steps, 1);
                const Index start = stretch.span.start + first * whole.averaged;
                visit(meter(stretch.values.row(first)),
                      signal::Span{start, step == steps ? stretch.span.end : start + length * whole.averaged});
            }
        }
    }

    /// Calls `visit` with the movement of each raw example. They are conditioned in blocks, to spare memory.
    template <class Raw, class Visit> void for_each_example(const View<const Raw>& examples, const Visit& visit) const {
        constexpr Index block = 256;
        if (examples.shape.size() < 2 || examples.size() == 0)
            fail("examples must be shaped (examples, frames, ...) and not be empty, but are ",
                 shape_text(examples.shape));
        require_frame_size(examples.row_size() / examples.shape[1]);
        MovementMeter meter(examples.shape[1], envelope.vectors, envelope.rate_hz);
        for (Index first = 0; first < examples.shape[0]; first += block) {
            const auto conditioned =
                conditioning.apply(examples.rows(first, std::min(block, examples.shape[0] - first)));
            for (Index row = 0; row < conditioned.shape[0]; ++row) visit(meter(conditioned.row(row)));
        }
    }

private:
    [[nodiscard]] Index segmenter_window() const {
        return std::max<Index>(Segmenting::fewest_frames, std::lround(segmenter_window_s * envelope.rate_hz));
    }

    void require_frame_size(Index size) const {
        if (size != std::ssize(envelope.vectors))
            fail("the model takes ", envelope.vectors.size(), " values in a frame, but there are ", size);
    }

    /// A step that compresses vectors follows one that gave them all the same usual size.
    [[nodiscard]] Envelope of_any_gait(const Conditioning& steps, double rate_hz, Index frame_size) const {
        constexpr double least_share = 1.0 / 16;
        const auto* whole = std::get_if<inputs::WholeRecording>(&input);
        Envelope any{.rate_hz = (rate_hz > 0 ? rate_hz : usual_rate_hz) / (whole ? whole->averaged : 1.0),
                     .vectors = Shape(frame_size)};
        std::iota(any.vectors.begin(), any.vectors.end(), Index{0});
        const ConditioningStep* compress = steps.find("compress");
        const Shape vectors = compress ? AttributeReader(compress->attributes).integers("vectors", 0) : Shape{};
        if (std::ssize(vectors) != frame_size) return any;
        any.vectors = vectors;
        any.least_shares.assign(*std::max_element(vectors.begin(), vectors.end()) + 1,
                                steps.find("fill_missing") ? 0 : least_share);
        any.least_axis = steps.find("fill_missing") ? 0 : least_live_axis;
        any.most_levels.assign(any.least_shares.size(), 1e30);
        return any;
    }

    template <class Raw> [[nodiscard]] std::vector<Look> looks_of(const View<const Raw>& examples) const {
        std::vector<Look> looks;
        for_each_example(examples,
                         [&](const Movement& movement) { looks.push_back(look_at(movement, envelope, is_fitted)); });
        // One cycle or short clip shows no rhythm, and an imported network's examples may be anything.
        if (!is_fitted && !std::holds_alternative<inputs::Windows>(input))
            std::fill(looks.begin(), looks.end(), Look{.moves = true, .is_like_steps = true});
        return looks;
    }

    /// In the frames of a conditioned example.
    [[nodiscard]] double hop_for(Index length) const {
        const auto* windows = std::get_if<inputs::Windows>(&input);
        const auto* clips = std::get_if<inputs::Clips>(&input);
        if (std::holds_alternative<inputs::WholeRecording>(input)) return static_cast<double>(length) / 2;
        const Index stride = windows ? windows->stride : (clips ? clips->stride : 0);
        return static_cast<double>(stride > 0 ? stride : length);
    }

    [[nodiscard]] Applicability judged(const std::vector<Look>& looks, const std::vector<signal::Span>& spans,
                                       Index length) const {
        constexpr double least_judged = 0.6, most_faulty = 0.05;
        if (looks.empty()) return {false, {"There is no second without a gap."}, {}, 0};
        const Index count = std::ssize(looks);
        const double hop_s = hop_for(length) / envelope.rate_hz;
        Doubts doubts = doubts_of(looks, static_cast<double>(length) / envelope.rate_hz, hop_s, may_rest);
        if (may_rest && std::holds_alternative<inputs::Windows>(input)) { // as its monitor would have it
            RecentLooks recent(hop_s);
            for (Index i = 0; i < count; ++i)
                doubts.rests[i] = recent.next(looks[i], envelope.least_size).doubt == Doubt::no_movement;
        }
        Applicability found;
        std::map<std::string, double> shares;
        double faulty = 0;
        Index waiting = 0;
        for (Index i = 0; i < count; ++i) {
            const Cause& cause = doubts.causes[i];
            found.judged.push_back(cause.doubt == Doubt::none);
            if (cause.doubt == Doubt::none) continue;
            const std::string reason = reason_for(cause, envelope.vectors, channels);
            shares[reason] += 1 / static_cast<double>(count);
            faulty += cause.doubt >= Doubt::silent ? 1 / static_cast<double>(count) : 0;
            waiting += !looks[i].moves && cause.doubt < Doubt::faint_steps ? 1 : 0;
            const bool goes_on = i > 0 && !found.judged[i - 1] && spans[i].start <= spans[i - 1].end;
            if (goes_on && found.unjudged.back().reason == reason) found.unjudged.back().span.end = spans[i].end;
            else if (goes_on) found.unjudged.push_back({{spans[i - 1].end, spans[i].end}, cause.doubt, reason});
            else found.unjudged.push_back({spans[i], cause.doubt, reason});
        }
        std::erase_if(found.unjudged, [](const Unjudged& own) { return own.span.end <= own.span.start; });
        for (const auto& [start, end] : runs_where(count, [&](Index i) { return doubts.rests[i] && found.judged[i]; }))
            found.rest.push_back({spans[start].start, spans[end - 1].end});
        const auto judged_count = std::count(found.judged.begin(), found.judged.end(), true);
        found.judged_share = static_cast<double>(judged_count) / static_cast<double>(count);
        // A wait before or between walks says nothing against them, if they are long enough to be judged alone.
        const bool has_walks = !may_rest && static_cast<double>(judged_count) * hop_s >= context_s / 2;
        const double weighed = static_cast<double>(has_walks ? count - waiting : count);
        found.applies = static_cast<double>(judged_count) / weighed >= least_judged && faulty <= most_faulty;
        if (found.applies) return found;
        for (const auto& [reason, share] : shares)
            found.reasons.push_back(std::to_string(std::max(1L, std::lround(100 * share))) + "% cannot be judged. " +
                                    reason);
        return found;
    }
};

} // namespace detail

/// Takes a raw recording (frames, ...) at the model's rate and in its channel order, or raw examples (examples, frames,
/// ...) that follow one another. `times`, in seconds, are needed only if a recording skips time.
template <class T>
Applicability applicability(const TypedModel<T>& model, const signal::Series& x, std::span<const double> times = {}) {
    const detail::Inspector inspector(model);
    const bool are_examples = x.shape.size() > detail::example_shape(model.network).size();
    return are_examples ? inspector.of_examples(x) : inspector.of_recording(x, times);
}

} // namespace gaitlens
