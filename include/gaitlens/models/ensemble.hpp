#pragma once

#include <gaitlens/network/network.hpp>

namespace gaitlens::models {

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
        if (member.graph().size() != graph.size() || member.values().size() != members[0].values().size())
            fail("member ", features.size() + 1, " has other layers than the first");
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
