#pragma once

#include <gaitlens/models/typed_model.hpp>
#include <gaitlens/network/nn.hpp>

/// A segmenter with shared weights sends each accelerometer and gyroscope through the same layers, and takes the mean.
/// So it can be rebuilt for any number of them. See docs/episodes-study.md.
namespace gaitlens::models {

enum class SensorKind : std::uint8_t { accelerometer, gyroscope };

namespace detail {

/// An accelerometer's or a gyroscope's three channels. Any other vector that holds a level counts as the former.
struct SensorVector {
    std::array<Index, 3> channels{};
    SensorKind kind = SensorKind::accelerometer;
};

/// The shared layers take (frames, vectors, 4): three axes, and this constant.
inline double flag_of(SensorKind kind) { return kind == SensorKind::gyroscope ? 0.5 : -0.5; }

inline constexpr const char* flagging_layer = "vectors";
inline constexpr const char* shared_input = "by_vector";
inline constexpr const char* pooling_layer = "over_vectors";

inline std::vector<SensorVector> vectors_in_a_row(const std::vector<SensorKind>& kinds) {
    std::vector<SensorVector> vectors(kinds.size());
    for (Index v = 0; v < std::ssize(kinds); ++v) vectors[v] = {{3 * v, 3 * v + 1, 3 * v + 2}, kinds[v]};
    return vectors;
}

/// Empty if the model does not share its layers among vectors.
template <class T> std::vector<SensorVector> vectors_of(const TypedModel<T>& model) {
    const ConditioningStep* const step = model.conditioning.find("own_axes");
    const auto parameters = model.network.parameters();
    const auto flags = parameters.find(std::string(flagging_layer) + ".bias");
    if (!step || flags == parameters.end()) return {};
    const Shape channels = AttributeReader(step->attributes).integers("channels", 0);
    if (3 * flags->second.size() != 4 * std::ssize(channels)) return {};
    std::vector<SensorVector> vectors(channels.size() / 3);
    for (Index v = 0; v < std::ssize(vectors); ++v)
        vectors[v] = {{channels[3 * v], channels[3 * v + 1], channels[3 * v + 2]},
                      flags->second[4 * v + 3] > 0 ? SensorKind::gyroscope : SensorKind::accelerometer};
    return vectors;
}

/// The layers after `shared_input`, behind a `front` that ends in it. `parameters` are those of the front.
template <class T>
Network<T> behind(Description front, std::map<std::string, View<const T>> parameters, const Network<T>& network,
                  Index vectors) {
    const Description& whole = network.description();
    for (Index node = network.graph().find(shared_input) + 1; node < std::ssize(whole.nodes); ++node) {
        NodeSpec& spec = front.nodes.emplace_back(whole.nodes[node]);
        if (spec.name.ends_with(pooling_layer)) spec.attributes = nn::AvgPool2D({1, vectors}).attributes;
    }
    for (const auto& [name, values] : network.parameters())
        if (!name.starts_with(std::string(flagging_layer) + ".")) parameters.emplace(name, values);
    Network<T> joined({front.nodes, whole.outputs}, parameters);
    joined.set_backend(network.backend());
    return joined;
}

/// For examples (frames, vectors, 4), as in training.
template <class T> Network<T> for_flagged_vectors(const Network<T>& network, Index vectors) {
    nn::Builder builder;
    builder.input({gaitlens::detail::example_shape(network)[0], vectors, 4}, shared_input);
    return behind<T>(builder.describe({}), {}, network, vectors);
}

/// For examples (frames, channels). A fixed dense layer sorts those into vectors, and adds the flags.
template <class T> Network<T> for_vectors(const Network<T>& network, const std::vector<SensorVector>& vectors) {
    const Index frames = gaitlens::detail::example_shape(network)[0], count = std::ssize(vectors);
    nn::Builder builder;
    builder.chain({nn::Dense(4 * count).named(flagging_layer), nn::Reshape({frames, count, 4}).named(shared_input)},
                  builder.input({frames, 3 * count}));
    Tensor<T> weight({3 * count, 4 * count}), bias({4 * count});
    for (Index v = 0; v < count; ++v) {
        for (Index axis = 0; axis < 3; ++axis) weight.row(vectors[v].channels[axis])[4 * v + axis] = 1;
        bias[4 * v + 3] = static_cast<T>(flag_of(vectors[v].kind));
    }
    const std::string name = flagging_layer;
    return behind<T>(builder.describe({}), {{name + ".weight", weight}, {name + ".bias", bias}}, network, count);
}

template <class Value> std::vector<Value> gathered(const std::vector<Value>& values, const Shape& positions) {
    std::vector<Value> result(positions.size());
    for (std::size_t i = 0; i < positions.size(); ++i) result[i] = values.at(positions[i]);
    return result;
}

/// For channels in threes, each of which is treated as the channel `sources` gives was.
inline std::vector<ConditioningStep> steps_for(std::vector<ConditioningStep> steps, const Shape& sources) {
    Shape channels(sources.size()), vectors(sources.size());
    std::iota(channels.begin(), channels.end(), Index{0});
    for (const Index channel : channels) vectors[channel] = channel / 3;
    for (ConditioningStep& step : steps) {
        const Attributes before = step.attributes;
        AttributeReader attributes(before);
        if (step.op == "own_axes") step.attributes["channels"] = channels;
        if (step.op == "compress") step.attributes["vectors"] = vectors;
        if (step.op == "scale")
            for (const char* key : {"centre", "scale"})
                step.attributes[key] = gathered(attributes.numbers(key), sources);
        if (!attributes.has("only")) continue;
        const Shape old = attributes.integers("only", 0);
        Shape only = channels;
        std::erase_if(only, [&](Index channel) { return std::count(old.begin(), old.end(), sources[channel]) == 0; });
        step.attributes["only"] = only;
        if (only.empty()) step.op.clear();
    }
    std::erase_if(steps, [](const ConditioningStep& step) { return step.op.empty(); });
    return steps;
}

inline Envelope envelope_for(Envelope envelope, const Shape& sources) {
    if (envelope.empty()) return envelope;
    Shape old_vectors;
    for (std::size_t channel = 0; channel < sources.size(); channel += 3)
        old_vectors.push_back(envelope.vectors.at(sources[channel]));
    envelope.least_shares = gathered(envelope.least_shares, old_vectors);
    envelope.most_levels = gathered(envelope.most_levels, old_vectors);
    envelope.vectors.resize(sources.size());
    for (Index channel = 0; channel < std::ssize(sources); ++channel) envelope.vectors[channel] = channel / 3;
    return envelope;
}

} // namespace detail

/// The same segmenter for recordings that have three channels for each of these, in this order. Each is taken in the
/// unit of the model's first sensor of its kind. The result names no channels.
template <class T> TypedModel<T> for_sensors(TypedModel<T> model, const std::vector<SensorKind>& kinds) {
    using gaitlens::detail::fail;
    const std::vector<detail::SensorVector> own = detail::vectors_of(model);
    if (own.empty())
        fail("this model takes its own channels only; give one whose sensors share their weights, such as the shipped "
             "one");
    if (kinds.empty()) fail("no sensor is given; list an accelerometer, a gyroscope or more");
    Shape sources;
    for (const SensorKind kind : kinds) {
        const auto alike =
            std::find_if(own.begin(), own.end(), [&](const auto& vector) { return vector.kind == kind; });
        if (alike == own.end())
            fail("the model was trained without ", kind == SensorKind::gyroscope ? "a gyroscope" : "an accelerometer",
                 "; leave those out");
        sources.insert(sources.end(), alike->channels.begin(), alike->channels.end());
    }
    model.conditioning = Conditioning(detail::steps_for(model.conditioning.steps(), sources));
    model.network = detail::for_vectors(model.network, detail::vectors_in_a_row(kinds));
    model.card.envelope = detail::envelope_for(model.card.envelope, sources);
    model.card.channels.clear();
    if (!model.card.units.empty()) model.card.units = detail::gathered(model.card.units, sources);
    model.card.rest = "{}"; // what Python keeps there goes by channel
    return model;
}

} // namespace gaitlens::models
