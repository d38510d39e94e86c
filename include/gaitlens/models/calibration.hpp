#pragma once

#include <gaitlens/core/tensor.hpp>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <optional>

namespace gaitlens {

/// For a person's mean logits, fitted on training people whom a member of the ensemble had not seen.
struct Calibration {
    double gain = 1;
    std::vector<double> offsets{}; ///< for each class
};

namespace detail {

inline std::vector<double> softmax_of(std::vector<double> values) {
    const double largest = *std::max_element(values.begin(), values.end());
    for (double& value : values) value = std::exp(value - largest);
    const double total = std::accumulate(values.begin(), values.end(), 0.0);
    for (double& value : values) value /= total;
    return values;
}

} // namespace detail

/// From the logits (windows, classes) of one person. Without a calibration, it is the mean of the windows'.
template <class T>
std::vector<double> person_probabilities(const View<const T>& logits, const std::optional<Calibration>& calibration) {
    if (logits.shape.size() != 2 || logits.size() == 0)
        detail::fail("the logits must be shaped (windows, classes) and not be empty, but are ",
                     detail::shape_text(logits.shape));
    std::vector<double> mean(logits.shape[1]);
    if (calibration && calibration->offsets.size() != mean.size())
        detail::fail("the calibration is for ", calibration->offsets.size(), " classes, but there are ", mean.size());
    for (Index window = 0; window < logits.shape[0]; ++window) {
        std::vector<double> own(logits.row(window), logits.row(window + 1));
        if (!calibration) own = detail::softmax_of(std::move(own));
        for (std::size_t c = 0; c < mean.size(); ++c) mean[c] += own[c] / static_cast<double>(logits.shape[0]);
    }
    if (!calibration) return mean;
    for (std::size_t c = 0; c < mean.size(); ++c) mean[c] = calibration->gain * mean[c] + calibration->offsets[c];
    return detail::softmax_of(std::move(mean));
}

/// By maximum likelihood with a standard normal prior on the log gain and the offsets, from each person's mean logits
/// (people, classes) and true class. The classes in `balanced` get no offset: at its natural share, a rare stage would
/// hardly ever be the likeliest.
inline Calibration fit_calibration(const View<const double>& logits, const std::vector<Index>& labels,
                                   const std::vector<Index>& balanced = {}) {
    const auto is_no_class = [&](Index label) { return label < 0 || label >= logits.shape[1]; };
    if (logits.shape.size() != 2 || logits.shape[0] != std::ssize(labels) ||
        std::any_of(labels.begin(), labels.end(), is_no_class))
        detail::fail("the logits are shaped ", detail::shape_text(logits.shape), " for ", labels.size(),
                     " labels; give a row for each label, and a column for each class");
    const Index classes = logits.shape[1];
    std::vector<double> parameters(classes + 1); // the offsets, and then the log gain

    // A Newton step for one parameter. `effect` is how much it moves each of a person's logits.
    const auto newton_step = [&](Index parameter) {
        const double gain = std::exp(parameters[classes]);
        double slope = 0, curvature = 0;
        for (Index person = 0; person < logits.shape[0]; ++person) {
            const auto effect = [&](Index c) {
                return parameter == classes ? gain * logits.row(person)[c] : static_cast<double>(c == parameter);
            };
            std::vector<double> calibrated(classes);
            for (Index c = 0; c < classes; ++c) calibrated[c] = gain * logits.row(person)[c] + parameters[c];
            const std::vector<double> probabilities = detail::softmax_of(std::move(calibrated));
            double mean = 0, square = 0;
            for (Index c = 0; c < classes; ++c) {
                mean += probabilities[c] * effect(c);
                square += probabilities[c] * effect(c) * effect(c);
            }
            slope += mean - effect(labels[person]);
            curvature += square - mean * mean;
        }
        if (parameter == classes) curvature += std::max(slope, 0.0);
        return std::clamp((slope + parameters[parameter]) / (curvature + 1), -0.5, 0.5);
    };
    constexpr int most_sweeps = 5000;
    double largest_step = 1;
    for (int sweep = 0; sweep < most_sweeps && largest_step > 1e-7; ++sweep) {
        largest_step = 0;
        for (Index parameter = 0; parameter <= classes; ++parameter) {
            if (std::find(balanced.begin(), balanced.end(), parameter) != balanced.end()) continue;
            const double step = newton_step(parameter);
            parameters[parameter] -= step;
            largest_step = std::max(largest_step, std::abs(step));
        }
    }
    return {std::exp(parameters[classes]), {parameters.begin(), parameters.end() - 1}};
}

} // namespace gaitlens
