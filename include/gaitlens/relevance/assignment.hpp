#pragma once

#include <gaitlens/network/graph.hpp>
#include <gaitlens/relevance/composites.hpp>

namespace gaitlens::detail {

inline bool is_weighted(Role role) { return role == Role::dense || role == Role::convolution; }

inline bool uses_bounds(const Rule& rule) {
    for (const Rule::Share& share : rule.shares)
        for (const Rule::Term& term : share.terms)
            if (term.input == Rule::Part::low || term.input == Rule::Part::high) return true;
    return false;
}

/// Whether no layer that mixes channels lies between this node's input and the network's inputs.
template <class T> std::vector<bool> fed_by_inputs(const Graph<T>& graph) {
    std::vector<bool> fed(graph.size(), true);
    for (Index node = 0; node < graph.size(); ++node)
        for (const Index input : graph[node].inputs) {
            const Role role = graph[input].info().role;
            fed[node] = fed[node] && fed[input] && !is_weighted(role) && role != Role::own_rule &&
                        role != Role::gradient_only && role != Role::product;
            if (graph[node].info().gated) break;
        }
    return fed;
}

inline bool rule_fits(const Rule& rule, Role role) {
    switch (rule.kind) {
    case Rule::Kind::shares: return is_weighted(role);
    case Rule::Kind::gradient: return true;
    case Rule::Kind::proportional:
        return role == Role::averaging || role == Role::adding || role == Role::scaling || role == Role::product;
    case Rule::Kind::positive_proportional: return role == Role::adding;
    case Rule::Kind::own: return role == Role::own_rule;
    case Rule::Kind::pass: return role == Role::rectifier || role == Role::activation || role == Role::scaling;
    default: return role == Role::rectifier || role == Role::activation;
    }
}

/// The rule for one node, or an error that names it. `first` is the node's entry of `fed_by_inputs`.
template <class T>
Rule rule_for(const Graph<T>& graph, Index node, bool first, const Composite& composite, const std::string& method,
              const std::map<std::string, Rule>& own_rules) {
    const Role role = graph[node].info().role;
    const auto refuse = [&](const auto&... why) {
        fail("layer '", graph.name(node), "' (", graph.op(node), "): ", why...);
    };
    if (const auto own = own_rules.find(graph.name(node)); own != own_rules.end()) {
        if (!rule_fits(own->second, role))
            refuse("the rule '", own->second.name, "' does not apply to this kind of layer");
        if (uses_bounds(own->second) && !first)
            refuse("the bounded rule is for first layers, whose inputs have known bounds");
        if (composite.split_attention && graph[node].info().gate_is_attention)
            refuse("it cannot have a rule of its own while relevance is split at attention");
        return own->second;
    }
    if (role == Role::input) return rules::pass();
    if (first && composite.first) {
        if (is_weighted(role)) return *composite.first;
        // Below a flat or bounded rule relevance is not proportional to the values, and dividing by them is unstable.
        if (role == Role::averaging) return rules::gradient();
    }
    const auto found = composite.by_role.find(role);
    if (found == composite.by_role.end())
        refuse("the method '", method, "' has no rule for it; ",
               role == Role::gradient_only ? "use 'integrated_gradients'" : "use 'lrp_epsilon'",
               ", or give the layer a rule");
    Rule rule = found->second;
    if (rule.kind == Rule::Kind::own) rule.name = text(graph.op(node), "(", rule.epsilon, ")");
    return rule;
}

} // namespace gaitlens::detail
