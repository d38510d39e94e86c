#pragma once

#include <gaitlens/signal/conditioning.hpp>
#include <gaitlens/train/folds.hpp>

namespace gaitlens::models::detail {

/// Evenly spaced examples with about `most_values` at most, to fit a scaling on.
template <class T> class Sample {
public:
    Sample(const View<const T>& examples, Index most_values)
        : all_(examples), every_(1 + examples.size() / most_values) {}

    /// The raw values of the sample's example number `row`.
    [[nodiscard]] const T* row(Index row) const { return all_.row(row * every_); }

    /// A subset is copied, and is then conditioned in double. Training magnifies rounding, so a change of precision
    /// here would change what a seed gives.
    [[nodiscard]] Tensor<double> conditioned(const Conditioning& conditioning) const {
        if (every_ == 1) return in_double(conditioning.apply(all_));
        const Tensor<double> subset = in_double(rows_where(all_, [&](Index row) { return row % every_ == 0; }));
        return conditioning.apply(subset.view());
    }

private:
    static Tensor<double> in_double(const Tensor<T>& values) {
        Tensor<double> result(values.shape);
        std::copy(values.values.begin(), values.values.end(), result.data());
        return result;
    }

    View<const T> all_;
    Index every_;
};

} // namespace gaitlens::models::detail
