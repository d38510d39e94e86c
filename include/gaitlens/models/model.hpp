#pragma once

#include <gaitlens/models/parts.hpp>
#include <gaitlens/models/typed_model.hpp>

namespace gaitlens {

/// What a model was trained on, which says how a recording is cut for it.
enum class Examples { unknown, windows, cycles, clips };

/// A model in the flat form of file format 1, in which the steps "windows", "episodes" and "risk" stand among the
/// conditioning. It acts through the parts of a `TypedModel`, which new programs should use.
template <class T = float> struct Model {
    Network<T> network;
    Conditioning conditioning{};
    std::vector<std::string> channels{};
    double sampling_rate_hz = 0;                               ///< 0 if unknown
    std::map<std::string, std::vector<std::string>> classes{}; ///< class names, by output
    std::string details = "{}";                                ///< JSON from the Python estimator, kept as it is
    Examples examples = Examples::unknown;
    std::optional<Calibration> calibration{};
    Envelope envelope{};

    /// The conditioned windows of a raw recording (frames, ...), at the model's rate and in its channel order.
    [[nodiscard]] Windows<T> windows(const View<const double>& recording) const {
        return detail::windows_of<T>(input(), conditioning, recording);
    }

    /// For the cycles model: one leg's conditioned strides, from its hip, knee and ankle angles (frames, 3) in degrees.
    [[nodiscard]] Windows<T> cycles(const View<const double>& angles, const std::vector<Index>& strikes,
                                    double rate_hz) const {
        return conditioning.apply_to_cut<T>(inputs::Cycles::cut(angles, strikes, rate_hz));
    }

    /// For a skeleton model: a whole clip (frames, joints, coordinates) of any length, with NaN for missing markers.
    [[nodiscard]] Clip<T> clip(const View<const double>& recording) const {
        if (hips().empty()) detail::fail("this model does not take skeletons; call windows");
        return detail::clip_of<T>({detail::example_shape(network)[0], 0, hips()}, conditioning, recording);
    }

    /// Ready-cut raw examples as the network takes them.
    [[nodiscard]] Tensor<T> condition(const View<const T>& raw) const { return conditioning.apply(raw); }

    /// A person's class probabilities, from the logits of all their windows.
    [[nodiscard]] std::vector<double> person(const View<const T>& logits) const {
        return person_probabilities(logits, calibration);
    }

    /// The card's entries beyond the channels, the rate and the envelope stay in its JSON.
    [[nodiscard]] TypedModel<T> typed() const {
        return {input(),
                conditioning.transforms(),
                network,
                decoders(),
                {.channels = channels, .sampling_rate_hz = sampling_rate_hz, .rest = details, .envelope = envelope}};
    }

private:
    [[nodiscard]] Shape hips() const {
        const ConditioningStep* step = conditioning.find("body_frame");
        if (!step) step = conditioning.find("centre");
        return step ? AttributeReader(step->attributes).integers(step->op == "centre" ? "joints" : "hips", 0) : Shape{};
    }

    [[nodiscard]] inputs::Any input() const {
        if (examples == Examples::cycles) return inputs::Cycles{};
        if (const auto& segmenting = conditioning.segmenting()) return inputs::WholeRecording{segmenting->averaged};
        const bool has_step = conditioning.window_length() > 0;
        if (!has_step && examples == Examples::unknown) return inputs::ReadyCut{};
        const Index length = has_step ? conditioning.window_length() : detail::example_shape(network)[0];
        if (examples == Examples::clips) return inputs::Clips{length, conditioning.window_stride(), hips()};
        return inputs::Windows{length, conditioning.window_stride(), conditioning.prefilter(),
                               conditioning.load_channels()};
    }

    [[nodiscard]] std::map<std::string, decoders::Any> decoders() const {
        std::map<std::string, decoders::Any> result;
        const std::vector<std::string>& outputs = network.description().outputs;
        if (examples != Examples::unknown)
            for (const std::string& output : outputs)
                if (network.graph()[network.graph().find(output)].size() == 1) result[output] = decoders::Number{};
        for (const auto& [output, names] : classes) result[output] = decoders::Classes{names};
        const std::string& first = outputs.front();
        const auto names = classes.contains(first) ? classes.at(first) : std::vector<std::string>{};
        if (const auto& segmenting = conditioning.segmenting()) result[first] = decoders::Episodes{names, *segmenting};
        else if (conditioning.find("risk")) result[first] = decoders::Cue{names, conditioning.risk_level()};
        else if (names == std::vector<std::string>{"walking", "about_to_freeze", "frozen"} && conditioning.prefilter())
            result[first] = decoders::Cue{names};
        else if (calibration) result[first] = decoders::Classes{names, calibration};
        return result;
    }
};

namespace detail {

/// The reverse of `Model::typed`.
template <class T> Model<T> flattened(const TypedModel<T>& typed) {
    Model<T> model{typed.network, {}, typed.card.channels, typed.card.sampling_rate_hz, {}, typed.card.rest};
    model.envelope = typed.card.envelope;
    std::vector<ConditioningStep> steps;
    const auto add_windows = [&](Examples examples, Index length, Index stride) {
        model.examples = examples;
        if (stride > 0) steps.push_back({"windows", {{"length", length}, {"stride", stride}}});
    };
    if (const auto* windows = std::get_if<inputs::Windows>(&typed.input)) {
        if (windows->prefilter) steps.push_back({"filter", windows->prefilter->attributes()});
        add_windows(Examples::windows, windows->length, windows->prefilter ? windows->hop() : windows->stride);
    }
    if (const auto* clips = std::get_if<inputs::Clips>(&typed.input))
        add_windows(Examples::clips, clips->length, clips->stride);
    if (std::holds_alternative<inputs::Cycles>(typed.input)) model.examples = Examples::cycles;
    const auto* whole = std::get_if<inputs::WholeRecording>(&typed.input);
    if (whole) steps.push_back({"episodes", {{"averaged", whole->averaged}}});
    steps.insert(steps.end(), typed.conditioning.steps().begin(), typed.conditioning.steps().end());

    for (const auto& [output, decoder] : typed.decoders) {
        if (const auto names = class_names(decoder); !names.empty()) model.classes[output] = names;
        if (const auto* classes = std::get_if<decoders::Classes>(&decoder); classes && classes->calibration)
            model.calibration = classes->calibration;
        if (const auto* episodes = std::get_if<decoders::Episodes>(&decoder); episodes && whole)
            steps.front().attributes.merge(episodes->settings.attributes());
        if (const auto* cue = std::get_if<decoders::Cue>(&decoder); cue && cue->level)
            steps.push_back({"risk", cue->level->attributes()});
    }
    model.conditioning = Conditioning(std::move(steps));
    return model;
}

} // namespace detail
} // namespace gaitlens
