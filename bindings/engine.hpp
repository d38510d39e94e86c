#pragma once

#include "monitor.hpp"
#include "network.hpp"
#include "recipes.hpp"
#include "relevance.hpp"
#include "segmenter.hpp"
#include "train.hpp"

namespace gaitlens::bindings {

/// Everything that is templated on the scalar. Each scalar has one translation unit, so the engine compiles once.
template <class T> void bind_engine(py::module_& module, const char* name) {
    py::class_<Network<T>> network(module, name);
    bind_network(network);
    bind_training(network);
    bind_relevance(network);
    bind_flat_form(network);
    if constexpr (std::is_same_v<T, float>) {
        bind_recipes<T>(module);
        bind_monitor(network);
        bind_segmenter(network);
    }
}

} // namespace gaitlens::bindings
