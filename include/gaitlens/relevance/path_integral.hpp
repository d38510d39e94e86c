#pragma once

#include <gaitlens/relevance/propagation.hpp>
#include <gaitlens/relevance/rescale.hpp>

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

/// The mean gradient along the straight line from a reference to an example (Sundararajan et al. 2017).
template <class T> class PathIntegral {
public:
    /// With `complete`, a pair's steps are doubled until its map nearly sums to its gap, and it is then made to.
    PathIntegral(const Network<T>& network, const std::string& output, Index steps, bool complete)
        : gradient_(network, gradient_composite(), ExplainOptions{"gradient", {}, {}, output, {}, false}),
          steps_(steps), complete_(complete) {}

    /// `gap(example, reference)` is the difference of their scores.
    void run(const Inputs<T>& inputs, const Inputs<T>& references, const std::vector<Aim>& aims, bool by_frame,
             const std::function<double(Index, Index)>& gap, const OnMultipliers<T>& visit) {
        const InterruptCheck::Progress progress;
        const Index examples = inputs[0].shape[0], count = references[0].shape[0];
        for (Index pair = 0; pair < examples * count; ++pair) {
            progress.report(pair, examples * count);
            const Index example = pair / count, reference = pair % count;
            const Line line{rows_of(references, reference, 1), rows_of(inputs, example, 1),
                            aims[example].alone(by_frame)};
            if (complete_) integrate_to(line, gap(example, reference));
            else integrate(line, steps_);
            for (Index i = 0; i < std::ssize(inputs); ++i) visit(example, reference, i, means_[i].data());
        }
    }

private:
    struct Line {
        Inputs<T> from, to;
        Targets aim;
    };

    static constexpr Index block = 64, most_steps = 512;
    static constexpr double share_of_gap = 0.01, share_of_size = 1e-3; // that a sum may be off by

    void integrate(const Line& line, Index steps) {
        if (!rules_.contains(steps)) rules_[steps] = gauss_legendre(steps);
        const auto& rule = rules_[steps];
        points_.resize(line.to.size());
        means_.resize(line.to.size());
        for (std::size_t i = 0; i < means_.size(); ++i) means_[i].assign(line.to[i].size(), T(0));
        for (Index first = 0; first < steps; first += block) {
            const Index count = std::min(block, steps - first);
            for (std::size_t i = 0; i < points_.size(); ++i)
                points_[i].resize(count, Shape(line.to[i].shape.begin() + 1, line.to[i].shape.end()));
            parallel_for(count, get_num_threads(), [&](Index k, Index) {
                const auto along = static_cast<T>(rule[first + k].first);
                for (std::size_t i = 0; i < points_.size(); ++i)
                    std::transform(line.from[i].data, line.from[i].row(1), line.to[i].data, points_[i].row(k),
                                   [&](T from, T to) { return from + along * (to - from); });
            });
            gradient_.run(views_of(points_), line.aim, gradients_);
            for (std::size_t i = 0; i < means_.size(); ++i)
                for (Index k = 0; k < count; ++k) {
                    const auto weight = static_cast<T>(rule[first + k].second);
                    std::transform(means_[i].begin(), means_[i].end(), gradients_.relevance[i].row(k),
                                   means_[i].begin(), [&](T sum, T value) { return sum + weight * value; });
                }
        }
    }

    /// Calls `work(multiplier, relevance)` for every value.
    template <class Work> void for_each_value(const Line& line, const Work& work) {
        for (std::size_t i = 0; i < means_.size(); ++i)
            for (Index j = 0; j < std::ssize(means_[i]); ++j)
                work(means_[i][j], static_cast<double>(means_[i][j]) * (line.to[i][j] - line.from[i][j]));
    }

    /// What is still missing at the end is shared out by the size of each value's relevance. Otherwise the errors of
    /// pairs whose gaps cancel would be a large share of their mean.
    void integrate_to(const Line& line, double gap) {
        double missing = 0, size = 0;
        for (Index steps = steps_;; steps *= 2) {
            integrate(line, steps);
            missing = gap;
            size = 0;
            for_each_value(line, [&](T&, double relevance) {
                missing -= relevance;
                size += std::abs(relevance);
            });
            const double allowed = std::max(share_of_gap * std::abs(gap), share_of_size * size);
            if (std::abs(missing) <= allowed || 2 * steps > most_steps) break;
        }
        if (size == 0) return;
        for_each_value(line, [&](T& multiplier, double relevance) {
            if (relevance != 0) multiplier *= static_cast<T>(1 + (relevance > 0 ? missing : -missing) / size);
        });
    }

    Propagation<T> gradient_;
    Index steps_;
    bool complete_;
    std::map<Index, std::vector<std::pair<double, double>>> rules_; // by their number of steps
    std::vector<Tensor<T>> points_;
    std::vector<std::vector<T>> means_;
    Explanation<T> gradients_;
};

} // namespace gaitlens::detail
