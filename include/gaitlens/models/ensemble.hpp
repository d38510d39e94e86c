#pragma once

#include <gaitlens/network/network.hpp>

namespace gaitlens::models {
namespace detail {

/// The first `shared` layers are run once for all members, so their settings must agree too.
template <class T> void require_same_layers(const Graph<T>& first, const Graph<T>& other, Index shared, Index number) {
    const auto refuse = [&](const auto&... how) {
        gaitlens::detail::fail("member ", number, " has other layers than the first: ", how...,
                               "; build all members from one description");
    };
    if (other.size() != first.size()) refuse(other.size(), " of them, not ", first.size());
    const auto same_shape = [](const ParameterSpec& a, const ParameterSpec& b) { return a.shape == b.shape; };
    for (Index node = 0; node < first.size(); ++node) {
        const NodeSpec &expected = first.description().nodes[node], &spec = other.description().nodes[node];
        const LayerInfo &a = first[node].info(), &b = other[node].info();
        if (spec.name != expected.name) refuse("'", spec.name, "' in place of '", expected.name, "'");
        if (spec.op != expected.op || spec.inputs != expected.inputs || (node < shared && spec != expected) ||
            a.output != b.output ||
            !std::equal(a.parameters.begin(), a.parameters.end(), b.parameters.begin(), b.parameters.end(), same_shape))
            refuse("'", spec.name, "' differs in its kind, inputs or size");
    }
    if (other.outputs() != first.outputs())
        refuse("its outputs are ", gaitlens::detail::join(other.description().outputs));
}

} // namespace detail

/// One network whose outputs are the mean of the members', so that an ensemble is saved, run and explained like any
/// other. The members have the same layers, and end in dense layers that all read the last node before them.
///
/// Their features are joined and their last layers stacked, so relevance is shared out among members by the same rule
/// as within one. Leading layers without parameters are run once for all.
template <class T> Network<T> ensemble(const std::vector<Network<T>>& members) {
    using gaitlens::detail::fail;
    if (members.empty()) fail("an ensemble needs one or more members");
    if (members.size() == 1) return members[0];
    const Description& form = members[0].description();
    const Graph<T>& graph = members[0].graph();
    const auto is_output = [&](const NodeSpec& node) {
        return std::count(form.outputs.begin(), form.outputs.end(), node.name) > 0;
    };
    Index shared = 0;
    while (shared < graph.size() && graph[shared].parameters.empty()) ++shared;
    Description joined{{form.nodes.begin(), form.nodes.begin() + shared}, form.outputs};
    std::map<std::string, Tensor<T>> values;
    std::vector<std::string> features;
    for (const Network<T>& member : members) {
        const std::string prefix = gaitlens::detail::text("member", features.size() + 1, "_");
        const auto own = member.parameters();
        const auto renamed = [&](const std::string& name) { return graph.find(name) < shared ? name : prefix + name; };
        detail::require_same_layers(graph, member.graph(), shared, std::ssize(features) + 1);
        for (Index node = shared; node < graph.size(); ++node) {
            NodeSpec spec = member.description().nodes[node];
            if (is_output(spec)) continue;
            for (const Index slot : member.graph()[node].parameters)
                values.emplace(prefix + member.graph().parameters()[slot].name,
                               own.at(member.graph().parameters()[slot].name));
            spec.name = renamed(spec.name);
            if (!spec.shares.empty()) spec.shares = renamed(spec.shares);
            std::transform(spec.inputs.begin(), spec.inputs.end(), spec.inputs.begin(), renamed);
            joined.nodes.push_back(std::move(spec));
        }
        features.push_back(joined.nodes.back().name);
    }
    joined.nodes.push_back({"concatenate", {}, "features", features});
    for (NodeSpec spec : form.nodes) {
        if (!is_output(spec)) continue;
        if (spec.op != "dense" || graph[graph.find(spec.name)].parameters.size() != 2 ||
            (features[0] != spec.inputs[0] && features[0] != "member1_" + spec.inputs[0]))
            fail("the output '", spec.name, "' must be a dense layer with a bias, on the members' last features");
        spec.inputs = {"features"};
        joined.nodes.push_back(spec);
        const Index units = graph[graph.find(spec.name)].info().output.back();
        Tensor<T> weight({0, units}), bias({units});
        for (const Network<T>& member : members) {
            const auto own = member.parameters();
            const View<const T>& rows = own.at(spec.name + ".weight");
            weight.values.insert(weight.values.end(), rows.data, rows.data + rows.size());
            weight.shape[0] += rows.shape[0];
            for (Index unit = 0; unit < units; ++unit) bias[unit] += own.at(spec.name + ".bias")[unit];
        }
        for (Tensor<T>* tensor : {&weight, &bias})
            for (T& value : tensor->values) value /= static_cast<T>(members.size());
        values.emplace(spec.name + ".weight", std::move(weight));
        values.emplace(spec.name + ".bias", std::move(bias));
    }
    Network<T> network(joined, std::map<std::string, View<const T>>(values.begin(), values.end()));
    network.set_backend(members[0].backend());
    return network;
}

} // namespace gaitlens::models
