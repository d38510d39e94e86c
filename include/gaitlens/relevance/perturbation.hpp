#pragma once

#include <gaitlens/relevance/explanation.hpp>
#include <gaitlens/relevance/logits.hpp>
#include <gaitlens/relevance/regions.hpp>

namespace gaitlens {

/// Region perturbation (Samek et al. 2017). Regions are ranked once for each example, by mean signed relevance, with
/// ties going to the earlier region.
struct PerturbationOptions {
    enum class Order { most_relevant_first, least_relevant_first, random };
    enum class Fill {
        noise, ///< Gaussian, about 0
        zero,
        mean, ///< of the region's own values
    };

    Index region_frames = 7, region_channels = 7;
    Index steps = 30, regions_per_step = 1;
    Order order = Order::most_relevant_first;
    Fill fill = Fill::noise;
    double noise = 0.3; ///< its deviation
    std::uint64_t seed = 0;
    std::string output{};
};

/// Column k holds the result with k steps' regions replaced; column 0 is the untouched input.
template <class T> struct PerturbationCurves {
    Tensor<T> score;         ///< (examples, steps + 1): the target's output
    Tensor<Index> predicted; ///< (examples, steps + 1): the largest output
    std::vector<Index> target;

    /// The share of examples whose largest output is their target, at each step.
    [[nodiscard]] std::vector<double> accuracy() const {
        return mean_curve(
            [&](Index example, Index step) { return predicted.row(example)[step] == target[example] ? 1.0 : 0.0; });
    }
    [[nodiscard]] std::vector<double> mean_score() const {
        return mean_curve([&](Index example, Index step) { return score.row(example)[step]; });
    }
    /// The area over the curve (AOPC): the mean fall from its first value.
    static double area(const std::vector<double>& curve) {
        return curve[0] - std::accumulate(curve.begin(), curve.end(), 0.0) / static_cast<double>(curve.size());
    }

private:
    template <class Value> [[nodiscard]] std::vector<double> mean_curve(const Value& value) const {
        std::vector<double> curve(score.shape[1]);
        for (Index example = 0; example < score.shape[0]; ++example)
            for (Index step = 0; step < score.shape[1]; ++step)
                curve[step] += value(example, step) / static_cast<double>(score.shape[0]);
        return curve;
    }
};

namespace detail {

template <class T> class Perturber {
public:
    Perturber(const View<const T>& x, const View<const T>& relevance, const PerturbationOptions& options,
              Index time_axis)
        : x_(checked(x, relevance)), relevance_(relevance), options_(options),
          regions_(x.shape, options.region_frames, options.region_channels, time_axis) {
        if (options.steps < 1 || options.regions_per_step < 1 || !(options.noise >= 0 && std::isfinite(options.noise)))
            fail("steps and regions_per_step must be 1 or more, and noise 0 or more");
        if (options.steps > ceil_div(regions_.count(), options.regions_per_step))
            fail(options.steps, " steps of ", options.regions_per_step, " region(s) need more than the ",
                 regions_.count(), " regions of an example; use fewer steps or smaller regions");
    }

    [[nodiscard]] std::vector<Index> rank(Index example) const {
        std::vector<Index> order(regions_.count());
        if (options_.order == PerturbationOptions::Order::random) {
            Random(options_.seed).stream(0).stream(example).permute(order);
            return order;
        }
        const double sign = options_.order == PerturbationOptions::Order::most_relevant_first ? -1 : 1;
        std::vector<std::pair<double, Index>> keys;
        for (Index region = 0; region < regions_.count(); ++region)
            keys.emplace_back(sign * regions_.mean(region, relevance_.row(example)), region);
        std::sort(keys.begin(), keys.end());
        std::transform(keys.begin(), keys.end(), order.begin(), [](const auto& key) { return key.second; });
        return order;
    }

    /// Replaces the regions of step `step` (from 0) in `copy`. A region's noise is the same in every order.
    void replace(Index example, const std::vector<Index>& order, Index step, T* copy) const {
        using Fill = PerturbationOptions::Fill;
        const Index first = step * options_.regions_per_step;
        for (Index k = first; k < first + std::min(options_.regions_per_step, std::ssize(order) - first); ++k) {
            Random random = Random(options_.seed).stream(1).stream(example).stream(order[k]);
            const double level = options_.fill == Fill::mean ? regions_.mean(order[k], x_.row(example)) : 0;
            regions_.for_each_cell(order[k], [&](Index cell) {
                copy[cell] = static_cast<T>(options_.fill == Fill::noise ? options_.noise * random.normal() : level);
            });
        }
    }

private:
    static const View<const T>& checked(const View<const T>& x, const View<const T>& relevance) {
        if (x.shape.size() < 2 || x.size() == 0 || relevance.shape != x.shape)
            fail("the input and its relevance must share one shape (examples, time, ...), but are ",
                 shape_text(x.shape), " and ", shape_text(relevance.shape));
        require_finite(relevance, "the relevance");
        return x;
    }

    const View<const T>&x_, &relevance_;
    const PerturbationOptions& options_;
    Regions regions_;
};

} // namespace detail

/// The input as it is after the last step. `time_axis` counts within one example, as a graph's does.
template <class T>
Tensor<T> perturb(const View<const T>& x, const View<const T>& relevance, const PerturbationOptions& options,
                  Index time_axis = 0) {
    const detail::Perturber<T> perturber(x, relevance, options, time_axis);
    Tensor<T> result(x);
    for (Index example = 0; example < x.shape[0]; ++example) {
        const std::vector<Index> order = perturber.rank(example);
        for (Index step = 0; step < options.steps; ++step) perturber.replace(example, order, step, result.row(example));
    }
    return result;
}

/// Runs steps + 1 forward passes for each example, in batches. `targets` are the true classes if accuracy is wanted;
/// without them, each example's own first prediction is followed. Scores are logits. A single one predicts class 1
/// where it is positive, and is followed as it is; `with_both_classes` lets it take true classes.
template <class T>
PerturbationCurves<T> perturbation_analysis(const Network<T>& source, const std::type_identity_t<View<const T>>& x,
                                            const std::type_identity_t<View<const T>>& relevance,
                                            const PerturbationOptions& options,
                                            const std::vector<Index>& targets = {}) {
    const Network<T> network = up_to_logits(source, options.output);
    const Graph<T>& graph = network.graph();
    const Index examples = detail::count_examples(graph, Inputs<T>{x});
    const Index units = graph[graph.find_output(options.output)].size();
    const Index output = graph.output_number(options.output);
    detail::check_targets({targets}, examples, {units});
    detail::require_finite(x, "the input");
    const detail::Perturber<T> perturber(x, relevance, options, graph.time_axis(graph.inputs()[0]));
    PerturbationCurves<T> curves{Tensor<T>({examples, options.steps + 1}), Tensor<Index>({examples, options.steps + 1}),
                                 std::vector<Index>(examples)};

    const Index block = std::clamp<Index>((Index{1} << 20) / x.row_size(), 16, 1024);
    std::vector<std::vector<Index>> orders(block);
    std::vector<Tensor<T>> outputs;
    const InterruptCheck::Progress progress;
    for (Index first = 0; first < examples; first += block) {
        const Index count = std::min(block, examples - first);
        Tensor<T> copies(x.rows(first, count));
        detail::parallel_for(count, get_num_threads(), [&](Index i, Index) { orders[i] = perturber.rank(first + i); });
        for (Index step = 0; step <= options.steps; ++step) {
            for (Index i = 0; i < count && step > 0; ++i)
                perturber.replace(first + i, orders[i], step - 1, copies.row(i));
            progress.report(first * (options.steps + 1) + step * count, examples * (options.steps + 1));
            network.forward({copies}, outputs);
            for (Index i = 0; i < count; ++i) {
                const T* row = outputs[output].row(i);
                const Index example = first + i;
                const Index predicted = units == 1 ? Index{row[0] > 0} : std::max_element(row, row + units) - row;
                if (step == 0)
                    curves.target[example] =
                        units == 1 ? predicted : detail::entry_for<Index>(targets, example, predicted);
                curves.score.row(example)[step] = row[units == 1 ? 0 : curves.target[example]];
                curves.predicted.row(example)[step] = predicted;
            }
        }
    }
    return curves;
}
GAITLENS_PREBUILT(perturbation_analysis);

} // namespace gaitlens
