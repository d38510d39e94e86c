#pragma once

#include <gaitlens/models/clip.hpp>
#include <gaitlens/models/decoders.hpp>
#include <gaitlens/models/envelope.hpp>
#include <gaitlens/models/mixture.hpp>
#include <gaitlens/network/network.hpp>
#include <gaitlens/signal/conditioning.hpp>

namespace gaitlens {

/// What a model was trained on, how it was tested, and what its inputs should look like.
struct Card {
    std::vector<std::string> channels{};
    double sampling_rate_hz = 0;                   ///< 0 if unknown
    std::vector<std::string> units{};              ///< of the channels, if known
    std::string trained_on{};                      ///< the cohort's name
    bool simulated = false;                        ///< whether that cohort was
    std::map<std::string, std::string> verdicts{}; ///< on unseen people, by task
    std::string rest = "{}";                       ///< JSON with the entries that only Python reads, kept as it is
    Mixture mixture{};
    Envelope envelope{}; ///< what `applicability` sets a recording against
};

namespace detail {

template <class T> const Shape& example_shape(const Network<T>& network) {
    return network.graph()[network.graph().inputs()[0]].info().output;
}

template <class T>
Windows<T> windows_of(const inputs::Any& input, const Conditioning& conditioning, const signal::Series& recording,
                      std::span<const double> times = {}) {
    if (const auto* windows = std::get_if<inputs::Windows>(&input))
        return conditioning.apply_to_cut<T>(windows->cut(recording, times));
    if (const auto* clips = std::get_if<inputs::Clips>(&input)) {
        const inputs::Cut cut = clips->cut(recording, times);
        if (cut.starts.empty()) fail("the recording does not show the hips for half of any window");
        return conditioning.apply_to_cut<T>(cut);
    }
    if (std::holds_alternative<inputs::Cycles>(input))
        fail("this model takes gait cycles; call cycles with the foot strikes");
    if (std::holds_alternative<inputs::WholeRecording>(input))
        fail("this model finds episodes, and cuts no windows; give it to a Segmenter");
    fail("this model takes ready-cut examples, not a whole recording");
}

template <class T>
Clip<T> clip_of(const inputs::Clips& input, const Conditioning& conditioning, const signal::Series& recording) {
    const Tensor<Index> sources = input.covering_frames(recording);
    inputs::Cut cut{inputs::Clips::frames_of(recording, sources.values), {}};
    cut.examples.shape = {sources.shape[0], sources.shape[1], recording.shape[1], recording.shape[2]};
    return {conditioning.apply_to_cut<T>(cut).examples, sources, recording.shape[0]};
}

} // namespace detail

/// A network together with all that it takes to get an answer from a raw recording: what a model file holds.
template <class T = float> struct TypedModel {
    inputs::Any input;         ///< how a recording is cut
    Conditioning conditioning; ///< steps that transform signals, and nothing else
    Network<T> network;
    std::map<std::string, decoders::Any> decoders{}; ///< by output; one without any gives plain values
    Card card{};

    /// The conditioned windows of a raw recording, for a model that takes windows or clips.
    [[nodiscard]] Windows<T> windows(const signal::Series& recording, std::span<const double> times = {}) const {
        return detail::windows_of<T>(input, conditioning, recording, times);
    }

    /// One leg's conditioned strides, from its hip, knee and ankle angles (frames, 3) in degrees.
    [[nodiscard]] Windows<T> cycles(const signal::Series& angles, const std::vector<Index>& strikes,
                                    double rate_hz) const {
        return conditioning.apply_to_cut<T>(input_as<inputs::Cycles>("gait cycles").cut(angles, strikes, rate_hz));
    }

    /// A whole clip (frames, joints, coordinates) of any length, with NaN for missing markers.
    [[nodiscard]] Clip<T> clip(const signal::Series& recording) const {
        return detail::clip_of<T>(input_as<inputs::Clips>("skeletons"), conditioning, recording);
    }

    /// A person's class probabilities, from the logits of all their examples. `output` is needed if there are several.
    [[nodiscard]] std::vector<double> person(const View<const T>& logits, const std::string& output = "") const {
        const auto* classes = decoder<decoders::Classes>(output);
        if (!classes) detail::fail("this output has no classes for a person; name one that has");
        return classes->person(logits);
    }

    /// The decoder of that output, or null if it has none of this kind.
    template <class Decoder> [[nodiscard]] const Decoder* decoder(const std::string& output = "") const {
        const auto found = decoders.find(network.graph().name(network.graph().find_output(output)));
        return found == decoders.end() ? nullptr : std::get_if<Decoder>(&found->second);
    }

private:
    template <class Input> [[nodiscard]] const Input& input_as(const char* what) const {
        if (!std::holds_alternative<Input>(input)) detail::fail("this model does not take ", what, "; call windows");
        return std::get<Input>(input);
    }
};

} // namespace gaitlens
