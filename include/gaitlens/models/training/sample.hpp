#pragma once

#include <gaitlens/signal/conditioning.hpp>
#include <gaitlens/train/folds.hpp>

namespace gaitlens::models::detail {

template <class T> Tensor<double> in_double(const View<const T>& values) {
    Tensor<double> result(values.shape);
    std::copy_n(values.data, values.size(), result.data());
    return result;
}

/// Evenly spaced examples with about `most_values` at most, to fit a scaling on.
template <class T> class Sample {
public:
    Sample(const View<const T>& examples, Index most_values)
        : all_(examples), every_(1 + examples.size() / most_values) {}

    /// The raw values of the sample's example number `row`.
    [[nodiscard]] const T* row(Index row) const { return all_.row(row * every_); }

    [[nodiscard]] Tensor<double> conditioned(const Conditioning& conditioning) const {
        return conditioning.apply(
            in_double(rows_where(all_, [&](Index row) { return row % every_ == 0; }).view()).view());
    }

private:
    View<const T> all_;
    Index every_;
};

} // namespace gaitlens::models::detail
