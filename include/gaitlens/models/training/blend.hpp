#pragma once

#include <gaitlens/models/calibration.hpp>
#include <gaitlens/models/training/sensors.hpp>

/// Weighing members by what they answered for the people that they left out: stacking (Wolpert 1992), under a prior
/// that holds the weights together.
namespace gaitlens::models::detail {

/// The right answers of one task. With several units they are classes, and with one a number.
struct Answers {
    Tensor<double> targets;      ///< (examples, units): probabilities or z-scores, and 0 where there is no label
    std::vector<double> weights; ///< they sum to 1, and are 0 where there is no label
    std::vector<Index> people;
    double headcount = 0; ///< of the people with a label: the evidence that a prior is set against
    /// By class, whether only one person has it. The member that left them out could not know it, so it is not judged.
    std::vector<bool> is_lone{};

    Answers() = default;

    /// `labels` is (examples, units), with NaN where one is missing.
    template <class T>
    Answers(const View<const T>& labels, std::vector<double> given_weights, std::vector<Index> of_people)
        : targets(labels.shape), weights(std::move(given_weights)), people(std::move(of_people)) {
        std::set<Index> labelled;
        std::vector<std::set<Index>> holders(labels.shape[1]);
        for (Index row = 0; row < labels.shape[0]; ++row) {
            if (std::isnan(*labels.row(row))) weights[row] = 0;
            if (weights[row] == 0) continue;
            std::copy(labels.row(row), labels.row(row + 1), targets.row(row));
            labelled.insert(people[row]);
            holders[class_of(row)].insert(people[row]);
        }
        const double total = std::accumulate(weights.begin(), weights.end(), 0.0);
        for (double& weight : weights) weight /= total;
        headcount = static_cast<double>(labelled.size());
        for (const std::set<Index>& own : holders) is_lone.push_back(own.size() < 2);
    }

    [[nodiscard]] bool are_classes() const { return targets.shape[1] > 1; }
    [[nodiscard]] Index class_of(Index row) const {
        return std::max_element(targets.row(row), targets.row(row + 1)) - targets.row(row);
    }
};

/// A case is one person's examples with one label. People are scored on the mean of those, and so are members.
class Cases {
public:
    explicit Cases(const Answers& of_examples) : answers(of_examples) {
        std::map<std::pair<Index, std::vector<double>>, std::vector<Index>> rows_of;
        const Tensor<double>& targets = of_examples.targets;
        for (Index row = 0; row < targets.shape[0]; ++row)
            if (of_examples.weights[row] > 0)
                rows_of[{of_examples.people[row], {targets.row(row), targets.row(row + 1)}}].push_back(row);
        answers.weights.clear();
        answers.people.clear();
        for (const auto& [key, rows] : rows_of) {
            rows_.push_back(rows);
            answers.people.push_back(key.first);
            answers.weights.push_back(0);
            for (const Index row : rows) answers.weights.back() += of_examples.weights[row];
        }
        answers.targets = means_of(targets);
    }

    /// From (examples, units) to (cases, units).
    [[nodiscard]] Tensor<double> means_of(const Tensor<double>& values) const {
        const Index units = values.shape[1];
        Tensor<double> means({std::ssize(rows_), units});
        for (Index i = 0; i < means.size(); ++i) {
            const std::vector<Index>& rows = rows_[i / units];
            for (const Index row : rows) means[i] += values[row * units + i % units] / static_cast<double>(rows.size());
        }
        return means;
    }

    Answers answers;

private:
    std::vector<std::vector<Index>> rows_;
};

/// Of each column.
template <class T> std::vector<double> weighted_means(const Tensor<T>& values, const std::vector<double>& weights) {
    const Index columns = values.shape[1];
    std::vector<double> means(columns);
    for (Index row = 0; row < values.shape[0]; ++row)
        for (Index i = 0; i < columns; ++i) means[i] += weights[row] * values[row * columns + i];
    return means;
}

/// How much outputs differ between rows, as a root mean square. What all logits share is no difference.
inline double spread_of(const Tensor<double>& outputs, const Answers& answers) {
    const std::vector<double> means = weighted_means(outputs, answers.weights);
    double squares = 0;
    for (Index row = 0; row < outputs.shape[0]; ++row) {
        const auto apart = each_of(outputs.shape[1], [&](Index i) { return outputs.row(row)[i] - means[i]; });
        squares += answers.weights[row] * std::pow(answers.are_classes() ? deviation_of(apart) : apart[0], 2);
    }
    return squares > 1e-18 ? std::sqrt(squares) : 1;
}

/// The negative log likelihood, with each person counting once.
inline double misfit_of(const Tensor<double>& outputs, const Answers& answers) {
    const Index units = outputs.shape[1];
    double total = 0;
    for (Index row = 0; row < outputs.shape[0]; ++row) {
        const double *const z = outputs.data() + row * units, *const target = answers.targets.data() + row * units;
        if (units == 1) {
            total += answers.weights[row] * (*z - *target) * (*z - *target);
        } else if (!answers.is_lone[std::max_element(target, target + units) - target]) {
            const double largest = *std::max_element(z, z + units);
            double sum = 0;
            for (Index i = 0; i < units; ++i) sum += std::exp(z[i] - largest);
            total += answers.weights[row] * (largest + std::log(sum) - std::inner_product(z, z + units, target, 0.0));
        }
    }
    return answers.headcount * (units == 1 ? std::log(total + 1e-6) / 2 : total);
}

/// Moves one value at a time while that lowers the cost, in ever smaller steps. Returns the lowest cost.
template <class Cost> double descend(std::vector<double>& values, const Cost& cost_of) {
    constexpr int halvings = 7, most_sweeps = 20;
    double lowest = cost_of(values);
    for (int halving = 1; halving <= halvings; ++halving) {
        bool moved = true;
        for (int sweep = 0; sweep < most_sweeps && std::exchange(moved, false); ++sweep)
            for (double& value : values)
                for (const double sign : {1, -1}) {
                    const double before = std::exchange(value, value + std::ldexp(sign, -halving));
                    if (const double cost = cost_of(values); cost < lowest - 1e-9) {
                        lowest = cost;
                        moved = true;
                        break;
                    }
                    value = before;
                }
    }
    return lowest;
}

/// The blend is the offsets, plus each member's outputs times its factor.
struct Blend {
    std::vector<double> factors, offsets;
    double cost = 0; ///< the negative log of the likelihood and the prior
};

/// The deviations of a normal prior on a blend.
struct Freedom {
    double together = 1; ///< of the factors' mean logarithm, and of each offset
    double apart = 1;    ///< of each factor's logarithm from that mean
};

/// The likeliest blend near the factors `expected`. No factor becomes 0 or negative.
inline Blend fit_blend(const std::vector<Tensor<double>>& outputs, const Answers& answers,
                       const std::vector<double>& expected, Freedom freedom = {}) {
    const Index members = std::ssize(outputs), units = answers.targets.shape[1];
    std::vector<double> usual = weighted_means(answers.targets, answers.weights);
    if (answers.are_classes())
        for (double& share : usual) share = std::log(std::max(share, 1e-6));
    std::vector<std::vector<double>> means(members);
    for (Index member = 0; member < members; ++member) means[member] = weighted_means(outputs[member], answers.weights);

    // `strays` has one for each member's log factor, and then one for each unit's offset.
    const auto blend_at = [&](const std::vector<double>& strays) {
        Blend blend{each_of(members, [&](Index member) { return expected[member] * std::exp(strays[member]); }),
                    each_of(units, [&](Index unit) { return usual[unit] + strays[members + unit]; })};
        for (Index i = 0; i < members * units; ++i)
            blend.offsets[i % units] -= blend.factors[i / units] * means[i / units][i % units];
        return blend;
    };
    Tensor<double> blended(answers.targets.shape);
    const auto cost_of = [&](const std::vector<double>& strays) {
        const Blend blend = blend_at(strays);
        for (Index i = 0; i < blended.size(); i += units) std::copy_n(blend.offsets.data(), units, blended.data() + i);
        const double together = mean_of({strays.begin(), strays.begin() + members});
        double squares = std::pow(together / freedom.together, 2);
        for (Index member = 0; member < members; ++member) {
            for (Index i = 0; i < blended.size(); ++i) blended[i] += blend.factors[member] * outputs[member][i];
            squares += std::pow((strays[member] - together) / freedom.apart, 2);
        }
        for (Index unit = 0; unit < units; ++unit) squares += std::pow(strays[members + unit] / freedom.together, 2);
        return misfit_of(blended, answers) + squares / 2;
    };
    std::vector<double> strays(members + units);
    const double cost = descend(strays, cost_of);
    Blend blend = blend_at(strays);
    blend.cost = cost;
    return blend;
}

/// The calibration of one member alone.
inline Blend fit_gain(const Tensor<double>& outputs, const Answers& answers) {
    return fit_blend({outputs}, answers, {1 / spread_of(outputs, answers)});
}

/// From an even mixture of the members with these `gains`. The more people there are, the further they can move it:
/// among few, the best of several choices is mostly luck, beyond what their likelihood admits.
inline Blend fit_mixture(const std::vector<Tensor<double>>& outputs, const Answers& answers,
                         std::vector<double> gains) {
    for (double& gain : gains) gain /= static_cast<double>(outputs.size());
    return fit_blend(outputs, answers, gains, {.apart = std::min(answers.headcount / 40, 2.0)});
}

/// How sure the logits of one example should be. A gain that few people choose swings widely with who they are, so it
/// is held near a moderate one.
inline Blend fit_confidence(const Tensor<double>& logits, const Answers& answers) {
    return fit_blend({logits}, answers, {1 / spread_of(logits, answers)},
                     {.together = std::min(std::sqrt(answers.headcount) / 20, 1.0)});
}

} // namespace gaitlens::models::detail
