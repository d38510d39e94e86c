#pragma once

#include <gaitlens/relevance/path_integral.hpp>
#include <gaitlens/relevance/probing.hpp>

namespace gaitlens::detail {

/// The methods that explain an example's difference from references. A map is the mean over its pairs.
template <class T> class Comparison {
public:
    static bool handles(const std::string& method) {
        return method == "deeplift" || method == "expected_gradients" || method == "integrated_gradients";
    }

    Comparison(const Network<T>& network, const ExplainOptions& options, AttributeReader& settings)
        : network_(network), output_(network.graph().output_number(options.output)),
          has_baseline_(settings.has("baseline")) {
        refuse_rules_and_layers(options);
        const Graph<T>& graph = network.graph();
        const std::vector<double> values = read_baseline(graph, settings);
        for (const Index input : std::span(graph.inputs()).first(graph.required_inputs())) {
            Tensor<T>& own = baseline_.emplace_back();
            own.resize(1, graph[input].info().output);
            for (Index i = 0; i < own.size(); ++i) own[i] = static_cast<T>(values[i % std::ssize(values)]);
        }
        if (options.method == "deeplift") {
            rescale_.emplace(network, graph.outputs()[output_]);
            return;
        }
        const bool complete = options.method == "expected_gradients";
        const auto steps = static_cast<Index>(settings.number("steps", 1, 10000, complete ? 16 : 50));
        integral_.emplace(network, options.output, steps, complete);
    }

    void run(const Inputs<T>& inputs, const Inputs<T>& given, const Targets& targets, Explanation<T>& result,
             std::span<PairObserver* const> observers) {
        if (has_baseline_ && !given.empty()) fail("a baseline is a single reference; give one or the other");
        Inputs<T> references = given.empty() ? views_of(baseline_) : given;
        const std::vector<Aim> aims = begin_explanation(inputs, output_for(inputs, ""), targets, result);
        const Tensor<T> theirs = output_for(references, "the reference: ");
        const Index examples = std::ssize(aims), count = theirs.shape[0];
        if (references.size() > inputs.size())
            fail("the reference has an optional input that the examples lack; give it for both, or for neither");
        std::vector<Tensor<T>> zeros(inputs.size()); // for the optional inputs that only the examples have
        for (std::size_t input = references.size(); input < inputs.size(); ++input) {
            zeros[input].resize(count, Shape(inputs[input].shape.begin() + 1, inputs[input].shape.end()));
            references.push_back(zeros[input]);
        }
        for (const Aim& aim : aims) {
            double sum = 0;
            for (Index reference = 0; reference < count; ++reference) sum += aim.score(theirs.row(reference));
            result.reference_score.push_back(static_cast<T>(sum / static_cast<double>(count)));
        }

        const OnMultipliers<T> add = [&](Index example, Index reference, Index input, const T* multipliers) {
            if (input >= std::ssize(inputs)) return;
            const T *x = inputs[input].row(example), *from = references[input].row(reference);
            const Index size = inputs[input].row_size();
            const T share = T(1) / static_cast<T>(count);
            T* const map = result.relevance[input].row(example);
            for (Index i = 0; i < size; ++i) map[i] += share * multipliers[i] * (x[i] - from[i]);
            if (observers.empty() || input >= network_.graph().required_inputs()) return;
            std::vector<double> scaled(size), difference(size);
            for (Index i = 0; i < size; ++i) {
                scaled[i] = share * multipliers[i];
                difference[i] = x[i] - from[i];
            }
            for (PairObserver* observer : observers) observer->add({example, input, scaled, difference});
        };
        const auto gap = [&](Index example, Index reference) {
            return static_cast<double>(result.score[example]) - aims[example].score(theirs.row(reference));
        };
        if (rescale_) rescale_->run(inputs, references, aims, add);
        else if (integral_) integral_->run(inputs, references, aims, !targets.frames.empty(), gap, add);

        for (const Tensor<T>& maps : result.relevance)
            if (const Index bad = first_non_finite(maps.data(), maps.size()); bad >= 0)
                fail("the relevance of example ", bad / maps.row_size(), " overflowed; use a float64 network");
        for (Index example = 0; example < examples; ++example)
            if (row_is_zero(result.relevance, example))
                result.empty_maps[example] = "the score does not respond to anything that sets the input apart from "
                                             "its reference, which by default is all zeros";
    }

private:
    Tensor<T> output_for(const Inputs<T>& inputs, const char* whose) const {
        const InterruptCheck::Progress not_counted;
        std::vector<Tensor<T>> outputs;
        try {
            network_.forward(inputs, outputs);
        } catch (const Error& error) {
            fail(whose, error.what());
        }
        return std::move(outputs[output_]);
    }

    Network<T> network_;
    Index output_;
    bool has_baseline_;
    std::vector<Tensor<T>> baseline_;
    std::optional<Rescale<T>> rescale_;
    std::optional<PathIntegral<T>> integral_;
};

} // namespace gaitlens::detail
