#pragma once

#include <gaitlens/relevance/propagation.hpp>
#include <gaitlens/relevance/regions.hpp>

namespace gaitlens::detail {

/// Nodes and weights of the Gauss-Legendre rule on [0, 1], by Newton's method on the Legendre polynomial.
inline std::vector<std::pair<double, double>> gauss_legendre(Index count) {
    std::vector<std::pair<double, double>> points;
    const auto n = static_cast<double>(count);
    for (Index i = 0; i < count; ++i) {
        double x = std::cos(std::numbers::pi * (static_cast<double>(i) + 0.75) / (n + 0.5)), slope = 1;
        for (int iteration = 0; iteration < 8; ++iteration) {
            double value = 1, previous = 0;
            for (Index degree = 1; degree <= count; ++degree) {
                const auto k = static_cast<double>(degree);
                previous = std::exchange(value, ((2 * k - 1) * x * value - (k - 1) * previous) / k);
            }
            slope = n * (x * value - previous) / (x * x - 1);
            x -= value / slope;
        }
        points.emplace_back((1 - x) / 2, 1 / ((1 - x * x) * slope * slope));
    }
    return points;
}

/// The methods that run the network many times on altered input: integrated gradients (Sundararajan et al. 2017),
/// SmoothGrad (Smilkov et al. 2017) and occlusion (Zeiler and Fergus 2014).
template <class T> class Probing {
public:
    static bool handles(const std::string& method) {
        return method == "integrated_gradients" || method == "smoothgrad" || method == "occlusion";
    }

    Probing(const Network<T>& network, const ExplainOptions& options, AttributeReader& settings)
        : network_(network), method_(options.method) {
        if (!options.layers.empty() || !options.rules.empty())
            fail("it works on the input alone, so it takes neither rules nor layers");
        const Graph<T>& graph = network_.graph();
        output_ = std::find(graph.outputs().begin(), graph.outputs().end(), graph.find_output(options.output)) -
                  graph.outputs().begin();
        if (method_ == "smoothgrad") {
            samples_ = settings.integer("samples", 1, 50);
            noise_ = settings.number("noise", 0, 1e6, 0.1);
            seed_ = settings.integer("seed", 0, 0);
        } else if (settings.has("baseline")) {
            baseline_ = settings.numbers("baseline");
        }
        for (const Index input : graph.inputs())
            if (baseline_.empty() || graph[input].size() % std::ssize(baseline_) != 0)
                fail("the baseline has ", baseline_.size(),
                     " values; give one, one for each channel, or one whole example");
        if (method_ == "integrated_gradients")
            path_ = gauss_legendre(static_cast<Index>(settings.number("steps", 1, 10000, 50)));
        if (method_ == "occlusion") region_ = settings.per_axis("region", 2, 1, {7, 1});
        else
            gradient_.emplace(network, gradient_composite(),
                              ExplainOptions{"gradient", {}, {}, options.output, {}, false});
    }

    void run(const Inputs<T>& inputs, const Targets& targets, Explanation<T>& result) {
        const InterruptCheck::Progress progress;
        network_.forward(inputs, outputs_);
        result = {};
        result.output = outputs_[output_];
        const Index examples = inputs[0].shape[0];
        check_targets(targets, examples, Shape(result.output.shape.begin() + 1, result.output.shape.end()));
        result.target.resize(examples);
        result.score.resize(examples);
        for (const View<const T>& input : inputs) result.relevance.emplace_back(input.shape);
        for (Index example = 0; example < examples; ++example) {
            progress.report(example, examples);
            const Aim aim = choose_target(targets, example, result);
            Targets fixed{{aim.target}};
            if (!targets.versus.empty()) fixed.versus = {aim.versus};
            if (!targets.frames.empty()) fixed.frames = {aim.frames};
            if (method_ == "occlusion") occlude(inputs, example, aim, result);
            else average_gradients(inputs, example, fixed, result);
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

    /// Turns a copy into point `k` of the path, or noisy sample `k`. Every example gets the same noise, relative to
    /// its own range, so that a map does not depend on the rest of the batch.
    void alter(T* x, Index size, Index k, std::size_t input) const {
        if (!path_.empty()) {
            for (Index i = 0; i < size; ++i) x[i] = baseline(i) + static_cast<T>(path_[k].first) * (x[i] - baseline(i));
            return;
        }
        const auto [low, high] = std::minmax_element(x, x + size);
        const double deviation = noise_ * (*high - *low);
        Random random = Random(seed_).stream(k).stream(input);
        for (Index i = 0; i < size; ++i) x[i] += static_cast<T>(deviation * random.normal());
    }

    void average_gradients(const Inputs<T>& inputs, Index example, const Targets& fixed, Explanation<T>& result) {
        const Index total = path_.empty() ? samples_ : std::ssize(path_);
        for (Index first = 0; first < total; first += block) {
            const Index count = std::min(block, total - first);
            make_copies(inputs, example, count);
            parallel_for(count, get_num_threads(), [&](Index k, Index) {
                for (std::size_t i = 0; i < inputs.size(); ++i)
                    alter(copies_[i].row(k), copies_[i].row_size(), first + k, i);
            });
            gradient_->run(views_of(copies_), fixed, gradients_);
            for (std::size_t i = 0; i < inputs.size(); ++i)
                for (Index k = 0; k < count; ++k) {
                    const auto weight =
                        static_cast<T>(path_.empty() ? 1 / static_cast<double>(total) : path_[first + k].second);
                    T* sum = result.relevance[i].row(example);
                    std::transform(sum, sum + inputs[i].row_size(), gradients_.relevance[i].row(k), sum,
                                   [&](T a, T b) { return a + weight * b; });
                }
        }
        for (std::size_t i = 0; i < inputs.size() && !path_.empty(); ++i) {
            const Index size = inputs[i].row_size();
            for (Index j = 0; j < size; ++j)
                result.relevance[i][example * size + j] *= inputs[i][example * size + j] - baseline(j);
        }
    }

    /// Each cell gets the fall in the score when its region is replaced by the baseline.
    void occlude(const Inputs<T>& inputs, Index example, const Aim& aim, Explanation<T>& result) {
        for (std::size_t input = 0; input < inputs.size(); ++input) {
            const Regions regions(inputs[input].shape, region_[0], region_[1]);
            for (Index first = 0; first < regions.count(); first += block) {
                const Index count = std::min(block, regions.count() - first);
                make_copies(inputs, example, count);
                for (Index k = 0; k < count; ++k)
                    regions.for_each_cell(first + k,
                                          [&, x = copies_[input].row(k)](Index cell) { x[cell] = baseline(cell); });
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
    std::vector<double> baseline_{0};
    std::vector<std::pair<double, double>> path_;
    Shape region_;
    std::optional<Propagation<T>> gradient_;
    std::vector<Tensor<T>> copies_, outputs_;
    Explanation<T> gradients_;
};

} // namespace gaitlens::detail
