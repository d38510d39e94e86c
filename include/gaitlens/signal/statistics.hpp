#pragma once

#include <gaitlens/core/shape.hpp>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

/// Statistics that pass over NaN. Each is NaN if no value is known.
namespace gaitlens::detail {

inline std::vector<double> known_values(std::vector<double> values) {
    std::erase_if(values, [](double value) { return std::isnan(value); });
    return values;
}

/// With linear interpolation between the two nearest values.
inline double quantile(std::vector<double> values, double share) {
    values = known_values(std::move(values));
    if (values.empty()) return NAN;
    const double place = share * static_cast<double>(values.size() - 1);
    const auto below = values.begin() + static_cast<Index>(place);
    std::nth_element(values.begin(), below, values.end());
    if (below + 1 == values.end()) return *below;
    return std::lerp(*below, *std::min_element(below + 1, values.end()), place - std::floor(place));
}

inline double mean_of(std::vector<double> values) {
    values = known_values(std::move(values));
    if (values.empty()) return NAN;
    return std::accumulate(values.begin(), values.end(), 0.0) / static_cast<double>(values.size());
}

inline double deviation_of(std::vector<double> values) {
    const double mean = mean_of(values);
    for (double& value : values) value = (value - mean) * (value - mean);
    return std::sqrt(mean_of(std::move(values)));
}

/// value(0), value(1)... value(count - 1)
template <class Value> std::vector<double> each_of(Index count, const Value& value) {
    std::vector<double> values(count);
    for (Index i = 0; i < count; ++i) values[i] = static_cast<double>(value(i));
    return values;
}

/// Halves go to the even number, as in Python.
inline Index rounded(double value) { return static_cast<Index>(std::nearbyint(value)); }

} // namespace gaitlens::detail
