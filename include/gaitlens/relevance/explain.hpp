#pragma once

#include <gaitlens/relevance/comparison.hpp>
#include <gaitlens/relevance/logits.hpp>

namespace gaitlens {

/// The method whose map sums to the gap to the references: "deeplift" if the network allows it, since that takes one
/// pass for each pair, and otherwise "expected_gradients".
template <class T> std::string reference_method(const Network<T>& network, const std::string& output = {}) {
    const bool covered = detail::Rescale<T>::obstacle(network.graph(), network.graph().find_output(output)) < 0;
    return covered ? "deeplift" : "expected_gradients";
}

/// A method made ready for a network as it is now. It keeps its buffers between calls, so it serves one thread at
/// a time; several explainers can share one network.
template <class T> class Explainer {
public:
    Explainer(const Network<T>& source, const ExplainOptions& options) : method_(options.method) {
        const auto names = method_names();
        if (std::find(names.begin(), names.end(), options.method) == names.end())
            detail::fail("there is no method '", options.method, "'; the methods are: ", detail::join(names));
        AttributeReader settings(options.settings);
        const Network<T> network =
            keeps_sigmoid(source, options, settings) ? source : up_to_logits(source, options.output);
        std::optional<detail::Composite> composite;
        try {
            if (detail::Probing<T>::handles(options.method))
                probing_ = std::make_unique<detail::Probing<T>>(network, options, settings);
            else if (detail::Comparison<T>::handles(options.method))
                comparison_ = std::make_unique<detail::Comparison<T>>(network, options, settings);
            else composite = detail::make_composite(options.method, settings);
            settings.refuse_unread();
        } catch (const Error& error) {
            detail::fail("method '", options.method, "': ", error.what());
        }
        if (composite) propagation_ = std::make_unique<detail::Propagation<T>>(network, std::move(*composite), options);
    }

    /// With the same `result` as before, the single-pass methods allocate nothing.
    void run(const Inputs<T>& inputs, const Targets& targets, Explanation<T>& result) {
        if (probing_) probing_->run(inputs, targets, result);
        else if (comparison_) comparison_->run(inputs, {}, targets, result, {});
        else propagation_->run(inputs, targets, result);
    }

    /// Against references, which are shaped like examples. Without any, the method's `baseline` is the one reference.
    void run_against(const Inputs<T>& inputs, const Inputs<T>& references, const Targets& targets,
                     Explanation<T>& result, std::span<PairObserver* const> observers = {}) {
        if (!comparison_)
            detail::fail("the method '", method_, "' takes no reference; leave the method out, or choose 'deeplift', ",
                         "'expected_gradients' or 'integrated_gradients'");
        comparison_->run(inputs, references, targets, result, observers);
    }

private:
    /// If the caller says so, or gives it a rule.
    static bool keeps_sigmoid(const Network<T>& network, const ExplainOptions& options, AttributeReader& settings) {
        const Graph<T>& graph = network.graph();
        const std::vector<Index> sigmoids = detail::final_sigmoids(graph, graph.find_output(options.output));
        const auto has_rule = [&](Index node) { return options.rules.contains(graph.name(node)); };
        return (settings.has("final_sigmoid") && settings.choice("final_sigmoid", {"skip", "keep"}) == "keep") ||
               std::any_of(sigmoids.begin(), sigmoids.end(), has_rule);
    }

    std::string method_;
    std::unique_ptr<detail::Comparison<T>> comparison_;
    std::unique_ptr<detail::Propagation<T>> propagation_;
    std::unique_ptr<detail::Probing<T>> probing_;
};

/// Which input values drove each example's score. The network is not changed.
template <class T>
Explanation<T> explain(const Network<T>& network, const std::type_identity_t<Inputs<T>>& inputs,
                       const ExplainOptions& options = {}, const Targets& targets = {}) {
    Explanation<T> result;
    Explainer<T>(network, options).run(inputs, targets, result);
    return result;
}
GAITLENS_PREBUILT(explain);

/// Which input values set each example's score apart from the references' mean. An empty method is `reference_method`.
template <class T>
Explanation<T> explain_against(const Network<T>& network, const std::type_identity_t<Inputs<T>>& inputs,
                               const std::type_identity_t<Inputs<T>>& references, ExplainOptions options = {""},
                               const Targets& targets = {}, std::span<PairObserver* const> observers = {}) {
    if (options.method.empty()) options.method = reference_method(network, options.output);
    Explanation<T> result;
    Explainer<T>(network, options).run_against(inputs, references, targets, result, observers);
    return result;
}
GAITLENS_PREBUILT(explain_against);

} // namespace gaitlens
