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

} // namespace gaitlens
