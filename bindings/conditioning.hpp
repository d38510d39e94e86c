#pragma once

#include "conversions.hpp"

#include <gaitlens/signal/conditioning.hpp>

namespace gaitlens::bindings {

inline py::array from_spans(const std::vector<signal::Span>& spans) {
    Tensor<Index> table({std::ssize(spans), 2});
    for (Index i = 0; i < std::ssize(spans); ++i) {
        table[2 * i] = spans[i].start;
        table[2 * i + 1] = spans[i].end;
    }
    return to_numpy(std::move(table));
}

inline ConditioningStep to_step(const py::handle& plain) {
    return {py::cast<std::string>(plain["op"]), to_attributes(plain["attributes"])};
}

/// From the list that the model file stores.
inline Conditioning to_conditioning(const py::list& plain) {
    std::vector<ConditioningStep> steps;
    for (const py::handle step : plain) steps.push_back(to_step(step));
    return Conditioning(std::move(steps));
}

} // namespace gaitlens::bindings
