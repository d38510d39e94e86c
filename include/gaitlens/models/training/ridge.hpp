#pragma once

#include <gaitlens/backend/cpu/make_cpu_backend.hpp>
#include <gaitlens/core/interrupt.hpp>
#include <gaitlens/core/thread_pool.hpp>
#include <gaitlens/models/training/blend.hpp>

/// Linear members: ridge regression on fixed features, with each member's people left out in turn.
namespace gaitlens::models::detail {

/// A linear map of some features, and each example's output from a member that had not seen its person.
struct Head {
    Tensor<double> weights; ///< (features, units): the mean of the members'
    std::vector<double> bias;
    Tensor<double> held_out; ///< (examples, units)

    /// Adds that multiple of another head on the same features. An empty head counts as zero.
    void add(double factor, const Head& other) {
        if (bias.empty())
            *this = {Tensor<double>(other.weights.shape), std::vector<double>(other.bias.size()),
                     Tensor<double>(other.held_out.shape)};
        const auto sum = [factor](std::vector<double>& to, const std::vector<double>& from) {
            for (std::size_t i = 0; i < to.size(); ++i) to[i] += factor * from[i];
        };
        sum(weights.values, other.weights.values);
        sum(bias, other.bias);
        sum(held_out.values, other.held_out.values);
    }
};

/// a b, for matrices that may each be transposed first.
template <class T>
Tensor<T> product_of(Backend<T>& backend, const Tensor<T>& a, bool a_turned, const Tensor<T>& b, bool b_turned) {
    Tensor<T> c({a.shape[a_turned ? 1 : 0], b.shape[b_turned ? 0 : 1]});
    const Index depth = a.shape[a_turned ? 0 : 1];
    if (c.size() > 0 && depth > 0)
        backend.multiply({1, c.shape[0], depth, c.shape[1]}, {a.data(), a.shape[1], 0, a_turned},
                         {b.data(), b.shape[1], 0, b_turned}, {c.data(), c.shape[1]}, false);
    return c;
}

/// For each row b of `sides`, the x with x (gram + penalty I) = b, by conjugate gradients. All rows share each
/// product, so several penalties cost little more than one.
template <class T>
Tensor<T> solve_penalised(Backend<T>& backend, const Tensor<T>& gram, const Tensor<T>& sides,
                          const std::vector<double>& penalties) {
    constexpr int most_steps = 200;
    constexpr double tolerance = 1e-3;
    const Index rows = sides.shape[0], size = sides.shape[1];
    const auto dot = [size](const T* a, const T* b) { return std::inner_product(a, a + size, b, 0.0); };
    Tensor<T> solutions(sides.shape), residuals = sides, directions = sides;
    std::vector<double> squares = each_of(rows, [&](Index row) { return dot(sides.row(row), sides.row(row)); });
    const std::vector<double> enough = each_of(rows, [&](Index row) { return tolerance * tolerance * squares[row]; });
    bool goes_on = true;
    for (int step = 0; step < most_steps && std::exchange(goes_on, false); ++step) {
        Tensor<T> images = product_of(backend, directions, false, gram, false);
        for (Index row = 0; row < rows; ++row) {
            if (!(squares[row] > enough[row])) continue;
            T *const x = solutions.row(row), *const residual = residuals.row(row);
            T *const direction = directions.row(row), *const image = images.row(row);
            for (Index i = 0; i < size; ++i) image[i] += static_cast<T>(penalties[row]) * direction[i];
            const auto length = static_cast<T>(squares[row] / dot(direction, image));
            for (Index i = 0; i < size; ++i) {
                x[i] += length * direction[i];
                residual[i] -= length * image[i];
            }
            const double before = std::exchange(squares[row], dot(residual, residual));
            const auto kept = static_cast<T>(squares[row] / before);
            for (Index i = 0; i < size; ++i) direction[i] = residual[i] + kept * direction[i];
            goes_on = true;
        }
    }
    return solutions;
}

/// The targets less everyone's mean. A member's own mean would fall with the people that it leaves out.
///
/// As far as a label varies within people, as medication does, each person's own mean is taken off instead. A head
/// would otherwise learn who happened to be recorded more often in which state.
inline Tensor<double> centred_targets(const Answers& answers) {
    constexpr double stray_share = 0.05; // of the variance: so little within people is a few odd labels
    const Index units = answers.targets.shape[1];
    const std::vector<double> mean = weighted_means(answers.targets, answers.weights);
    Tensor<double> centred = answers.targets;
    std::map<Index, double> weight_of;
    for (std::size_t row = 0; row < answers.people.size(); ++row)
        weight_of[answers.people[row]] += answers.weights[row];
    std::map<std::pair<Index, Index>, double> own_means; // by person and unit
    const auto own_mean = [&](Index i) -> double& { return own_means[{answers.people[i / units], i % units}]; };
    for (Index i = 0; i < centred.size(); ++i) {
        centred[i] -= mean[i % units];
        if (const double weight = answers.weights[i / units]; weight > 0)
            own_mean(i) += weight * centred[i] / weight_of[answers.people[i / units]];
    }
    double within = 0, all = 0;
    for (Index i = 0; i < centred.size(); ++i) {
        within += answers.weights[i / units] * std::pow(centred[i] - own_mean(i), 2);
        all += answers.weights[i / units] * std::pow(centred[i], 2);
    }
    if (within > stray_share * all)
        for (Index i = 0; i < centred.size(); ++i) centred[i] -= within / all * own_mean(i);
    return centred;
}

template <class T> class Ridge {
public:
    /// `features` is (examples, features), with values of about 1. `left_out` has each example's member, from 0.
    Ridge(const Tensor<T>& features, const Answers& answers, const std::vector<Index>& left_out)
        : answers_(answers), size_(features.shape[1]), units_(answers.targets.shape[1]),
          targets_(centred_targets(answers)), centre_(weighted_means(features, answers.weights)), scale_(size_),
          parts_(*std::max_element(left_out.begin(), left_out.end()) + 1) {
        constexpr double least_scale = 0.01; // a feature that hardly varies in training may do so in use
        for (Index row = 0; row < features.shape[0]; ++row) {
            parts_[left_out[row]].rows.push_back(row);
            const T* const x = features.row(row);
            for (Index i = 0; i < size_; ++i)
                scale_[i] += answers.weights[row] * (x[i] - centre_[i]) * (x[i] - centre_[i]);
        }
        for (double& scale : scale_) scale = std::max(std::sqrt(scale), least_scale);
        for_each_member([&](Part& part, Backend<T>& backend) { sum_up(part, features, backend); });
    }

    /// One for each penalty, which is relative to a feature's variance.
    [[nodiscard]] std::vector<Head> heads(const std::vector<double>& penalties) {
        const Index examples = answers_.targets.shape[0];
        for_each_member([&](Part& part, Backend<T>& backend) { solve_without(part, penalties, backend); });
        std::vector<Head> heads(penalties.size(), {Tensor<double>({size_, units_}), std::vector<double>(units_),
                                                   Tensor<double>({examples, units_})});
        for (const Part& part : parts_)
            for (Index row = 0; row < part.solutions.shape[0]; ++row) {
                Head& head = heads[row / units_];
                const Index unit = row % units_;
                for (Index i = 0; i < size_; ++i) {
                    const double weight = part.solutions[row * size_ + i] / scale_[i] / std::ssize(parts_);
                    head.weights[i * units_ + unit] += weight;
                    head.bias[unit] -= weight * centre_[i];
                }
                for (Index i = 0; i < std::ssize(part.rows); ++i)
                    head.held_out[part.rows[i] * units_ + unit] = part.outputs.row(i)[row];
            }
        return heads;
    }

private:
    /// The examples that one member leaves out.
    struct Part {
        std::vector<Index> rows;
        Tensor<T> standardised;       ///< (rows, features)
        Tensor<T> gram, sides;        ///< its terms of the normal equations
        Tensor<T> solutions, outputs; ///< from the other parts: (penalties x units, features), and on its own rows
    };

    template <class Work> void for_each_member(const Work& work) {
        const InterruptCheck::Progress not_counted;
        gaitlens::detail::parallel_for(std::ssize(parts_), get_num_threads(),
                                       [&](Index member, Index) { work(parts_[member], *make_cpu_backend<T>()); });
    }

    void sum_up(Part& part, const Tensor<T>& features, Backend<T>& backend) const {
        const Index count = std::ssize(part.rows);
        part.standardised = Tensor<T>({count, size_});
        Tensor<T> x({count, size_}), y({count, units_});
        for (Index row = 0; row < count; ++row) {
            const double root = std::sqrt(answers_.weights[part.rows[row]]);
            const T* const raw = features.row(part.rows[row]);
            for (Index i = 0, at = row * size_; i < size_; ++i, ++at) {
                part.standardised[at] = static_cast<T>((raw[i] - centre_[i]) / scale_[i]);
                x[at] = static_cast<T>(root * part.standardised[at]);
            }
            for (Index unit = 0; unit < units_; ++unit)
                y.row(row)[unit] = static_cast<T>(root * targets_.row(part.rows[row])[unit]);
        }
        part.gram = product_of(backend, x, true, x, false);
        part.sides = product_of(backend, y, true, x, false);
    }

    void solve_without(Part& part, const std::vector<double>& penalties, Backend<T>& backend) const {
        Tensor<T> gram({size_, size_}), sides({std::ssize(penalties) * units_, size_});
        for (const Part& other : parts_) {
            if (&other == &part) continue;
            std::transform(gram.data(), gram.data() + size_ * size_, other.gram.data(), gram.data(), std::plus<>());
            for (Index i = 0; i < sides.size(); ++i) sides[i] += other.sides[i % other.sides.size()];
        }
        const auto by_row = each_of(sides.shape[0], [&](Index row) { return penalties[row / units_]; });
        part.solutions = solve_penalised(backend, gram, sides, by_row);
        part.outputs = product_of(backend, part.standardised, false, part.solutions, true);
    }

    const Answers& answers_;
    Index size_, units_;
    Tensor<double> targets_;
    std::vector<double> centre_, scale_;
    std::vector<Part> parts_;
};

/// A mean over penalties, each weighted by how likely it makes the left-out people's labels. With few people, it
/// leans to the strong ones.
template <class T>
Head linear_head(const Tensor<T>& features, const Answers& answers, const std::vector<Index>& left_out) {
    constexpr double softening = 3; // of the log likelihoods, whose differences are largely luck
    const std::vector<Head> heads = Ridge<T>(features, answers, left_out).heads({0.01, 0.1, 1, 10});
    const Cases cases(answers);
    std::vector<double> fits, spreads;
    for (const Head& head : heads) {
        const Tensor<double> means = cases.means_of(head.held_out);
        const double lead = static_cast<double>(fits.size()) * 4 / std::sqrt(answers.headcount);
        fits.push_back(lead - fit_gain(means, cases.answers).cost / softening);
        spreads.push_back(spread_of(means, cases.answers));
    }
    const std::vector<double> shares = gaitlens::detail::softmax_of(fits);
    Head mean;
    for (std::size_t i = 0; i < heads.size(); ++i) mean.add(shares[i] / spreads[i], heads[i]);
    return mean;
}

} // namespace gaitlens::models::detail
