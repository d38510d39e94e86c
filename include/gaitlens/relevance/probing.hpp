#pragma once

#include <gaitlens/relevance/bounds.hpp>
#include <gaitlens/relevance/propagation.hpp>
#include <gaitlens/relevance/regions.hpp>

namespace gaitlens::detail {

inline void refuse_rules_and_layers(const ExplainOptions& options) {
    if (!options.layers.empty() || !options.rules.empty())
        fail("it works on the input alone, so it takes neither rules nor layers");
}

/// Values that repeat to fill an example.
template <class T> std::vector<double> read_baseline(const Graph<T>& graph, AttributeReader& settings) {
    if (!settings.has("baseline")) return {0};
    const std::vector<double>& baseline = settings.numbers("baseline");
    for (const Index input : std::span(graph.inputs()).first(graph.required_inputs()))
        if (!fills_example(graph, input, baseline))
            fail("the baseline has ", baseline.size(),
                 " values; give one, one whole example, or, where frames come first, one for each channel");
    return baseline;
}

/// The methods that run the network many times on altered input: SmoothGrad (Smilkov et al. 2017) and occlusion
/// (Zeiler and Fergus 2014).
template <class T> class Probing {
public:
    static bool handles(const std::string& method) { return method == "smoothgrad" || method == "occlusion"; }

    Probing(const Network<T>& network, const ExplainOptions& options, AttributeReader& settings)
        : network_(network), method_(options.method) {
        refuse_rules_and_layers(options);
        output_ = network.graph().output_number(options.output);
        if (method_ == "smoothgrad") {
            samples_ = settings.integer("samples", 1, 50);
            noise_ = settings.number("noise", 0, 1e6, 0.1);
            seed_ = settings.integer("seed", 0, 0);
            gradient_.emplace(network, gradient_composite(),
                              ExplainOptions{"gradient", {}, {}, options.output, {}, false});
        } else {
            baseline_ = read_baseline(network.graph(), settings);
            region_ = settings.per_axis("region", 2, 1, {7, 1});
        }
    }

    void run(const Inputs<T>& inputs, const Targets& targets, Explanation<T>& result) {
        const InterruptCheck::Progress progress;
        network_.forward(inputs, outputs_);
        const std::vector<Aim> aims = begin_explanation(inputs, outputs_[output_], targets, result);
        const Index examples = inputs[0].shape[0];
        for (Index example = 0; example < examples; ++example) {
            progress.report(example, examples);
            if (method_ == "occlusion") occlude(inputs, example, aims[example], result);
            else average_gradients(inputs, example, aims[example].alone(!targets.frames.empty()), result);
            if (row_is_zero(result.relevance, example))
                result.empty_maps[example] =
                    "the score does not respond to any of the changes this method makes to the input";
        }
    }

private:
    static constexpr Index block = 64; // altered copies of one example in each call

    [[nodiscard]] T baseline(Index position) const {
        return static_cast<T>(baseline_[position % std::ssize(baseline_)]);
    }

    void make_copies(const Inputs<T>& inputs, Index example, Index count) {
        copies_.resize(inputs.size());
        for (std::size_t i = 0; i < inputs.size(); ++i) {
            copies_[i].resize(count, network_.graph()[network_.graph().inputs()[i]].info().output);
            for (Index k = 0; k < count; ++k)
                std::copy_n(inputs[i].row(example), inputs[i].row_size(), copies_[i].row(k));
        }
    }

    /// Every example gets the same noise, relative to its own range, so that a map does not depend on the rest of the
    /// batch.
    void add_noise(T* x, Index size, Index sample, std::size_t input) const {
        const auto [low, high] = std::minmax_element(x, x + size);
        const double deviation = noise_ * (*high - *low);
        Random random = Random(seed_).stream(sample).stream(input);
        for (Index i = 0; i < size; ++i) x[i] += static_cast<T>(deviation * random.normal());
    }

    void average_gradients(const Inputs<T>& inputs, Index example, const Targets& fixed, Explanation<T>& result) {
        const auto weight = static_cast<T>(1 / static_cast<double>(samples_));
        for (Index first = 0; first < samples_; first += block) {
            const Index count = std::min(block, samples_ - first);
            make_copies(inputs, example, count);
            parallel_for(count, get_num_threads(), [&](Index k, Index) {
                for (std::size_t i = 0; i < inputs.size(); ++i)
                    add_noise(copies_[i].row(k), copies_[i].row_size(), first + k, i);
            });
            gradient_->run(views_of(copies_), fixed, gradients_);
            for (std::size_t i = 0; i < inputs.size(); ++i)
                for (Index k = 0; k < count; ++k) {
                    T* sum = result.relevance[i].row(example);
                    std::transform(sum, sum + inputs[i].row_size(), gradients_.relevance[i].row(k), sum,
                                   [&](T a, T b) { return a + weight * b; });
                }
        }
    }

    /// Each cell gets the fall in the score when its region is replaced by the baseline. The values of an optional
    /// input are replaced one by one, by 0.
    void occlude(const Inputs<T>& inputs, Index example, const Aim& aim, Explanation<T>& result) {
        for (std::size_t input = 0; input < inputs.size(); ++input) {
            const bool is_optional = static_cast<Index>(input) >= network_.graph().required_inputs();
            const Regions regions(inputs[input].shape, is_optional ? 1 : region_[0], is_optional ? 1 : region_[1],
                                  network_.graph().time_axis(network_.graph().inputs()[input]));
            for (Index first = 0; first < regions.count(); first += block) {
                const Index count = std::min(block, regions.count() - first);
                make_copies(inputs, example, count);
                for (Index k = 0; k < count; ++k)
                    regions.for_each_cell(first + k, [&, x = copies_[input].row(k)](Index cell) {
                        x[cell] = is_optional ? T(0) : baseline(cell);
                    });
                network_.forward(views_of(copies_), outputs_);
                for (Index k = 0; k < count; ++k) {
                    const T fall = result.score[example] - aim.score(outputs_[output_].row(k));
                    regions.for_each_cell(
                        first + k, [&, map = result.relevance[input].row(example)](Index cell) { map[cell] = fall; });
                }
            }
        }
    }

    Network<T> network_;
    std::string method_;
    Index output_ = 0, samples_ = 0, seed_ = 0;
    double noise_ = 0;
    std::vector<double> baseline_;
    Shape region_;
    std::optional<Propagation<T>> gradient_;
    std::vector<Tensor<T>> copies_, outputs_;
    Explanation<T> gradients_;
};

} // namespace gaitlens::detail
