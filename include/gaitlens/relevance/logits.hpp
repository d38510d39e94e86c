#pragma once

#include <gaitlens/network/network.hpp>

namespace gaitlens {
namespace detail {

/// The sigmoids and softmaxes whose values reach `output` unchanged, and by no other way.
template <class T> std::vector<Index> final_sigmoids(const Graph<T>& graph, Index output) {
    std::vector<bool> moved(graph.size()), computed_with(graph.size());
    moved[output] = true;
    std::vector<Index> found;
    for (Index node = output; node >= 0; --node) {
        const bool is_final = moved[node] && !computed_with[node];
        const bool only_moves = graph[node].info().linear && graph[node].info().role == Role::routing;
        if (is_final && (graph.op(node) == "sigmoid" || graph.op(node) == "softmax")) found.push_back(node);
        if (!moved[node] && !computed_with[node]) continue;
        for (const Index input : graph[node].inputs) (is_final && only_moves ? moved : computed_with)[input] = true;
    }
    return found;
}

/// Adds a copy of the layers from the last weighted ones to an output, which gives that output's negative.
template <class T> class Negator {
public:
    Description description;
    std::map<std::string, Tensor<T>> values;

    explicit Negator(const Network<T>& network) : description(network.description()), network_(network) {
        for (const auto& [name, view] : network.parameters()) values.emplace(name, view);
    }

    /// The name of the node that holds the negative of `node`.
    std::string negative_of(Index node) { // NOLINT(misc-no-recursion): as deep as the linear layers at the end
        const Graph<T>& graph = network_.graph();
        const LayerInfo& info = graph[node].info();
        NodeSpec spec = network_.description().nodes[node];
        spec.name += " (negated)";
        spec.shares.clear();
        if (!done_.insert(node).second) return spec.name;
        const bool is_weighted = info.role == Role::dense || info.role == Role::convolution;
        if (!is_weighted && (!info.linear || info.role == Role::input))
            fail("layer '", graph.name(node), "' (", graph.op(node), ") comes after the last weighted layer, so the ",
                 "output is no plain logit; leave the target out to explain the output itself");
        for (std::size_t i = 0; !is_weighted && i < spec.inputs.size(); ++i)
            spec.inputs[i] = negative_of(graph[node].inputs[i]);
        for (const Index number : graph[node].parameters) {
            const ParameterSlot& slot = graph.parameters()[number];
            const std::string& kind = slot.spec.name;
            Tensor<T> copy = values.at(slot.name);
            if (kind == "weight" || kind == "bias" || kind == "shift" || kind == "mean")
                for (T& value : copy.values) value = -value;
            values.emplace(spec.name + "." + kind, std::move(copy));
        }
        description.nodes.push_back(spec);
        return spec.name;
    }

private:
    const Network<T>& network_;
    std::set<Index> done_;
};

} // namespace detail

/// The network without the sigmoids or softmaxes that end in this output. Relevance starts from logits: a probability
/// is positive even where its logit is negative, which would turn the map's sign.
template <class T> Network<T> up_to_logits(const Network<T>& network, const std::string& output = {}) {
    const std::vector<Index> sigmoids = detail::final_sigmoids(network.graph(), network.graph().find_output(output));
    if (sigmoids.empty()) return network;
    Description description = network.description();
    for (const Index node : sigmoids) description.nodes[node].op = "identity";
    Network<T> logits(std::move(description), network.parameters());
    logits.set_backend(network.backend());
    return logits;
}

/// For a single logit z: a network whose one output is (-z, z), so that either class can be a target. The last weights
/// are negated, and not the map, since rules such as alpha-beta treat the two signs differently.
template <class T> Network<T> with_both_classes(const Network<T>& network, const std::string& output = {}) {
    for (const Index last : detail::final_sigmoids(network.graph(), network.graph().find_output(output)))
        if (network.graph().op(last) == "softmax")
            detail::fail("the output is one class of a softmax, so it is no single logit; leave the target out, or ",
                         "export all the classes");
    const Network<T> logits = up_to_logits(network, output);
    const Index node = logits.graph().find_output(output);
    if (logits.graph()[node].size() != 1)
        detail::fail("the output has ", logits.graph()[node].size(), " values, so it is no single logit");
    detail::Negator<T> negator(logits);
    const std::string name = logits.graph().name(node), negative = negator.negative_of(node);
    negator.description.nodes.push_back({"concatenate", {}, name + " (both classes)", {negative, name}});
    negator.description.outputs = {negator.description.nodes.back().name};
    const std::map<std::string, View<const T>> views(negator.values.begin(), negator.values.end());
    Network<T> both(negator.description, views);
    both.set_backend(network.backend());
    return both;
}

} // namespace gaitlens
