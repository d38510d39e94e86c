#pragma once

#include <gaitlens/layers/layer.hpp>

namespace gaitlens::detail {

/// Where examples enter. The plan fills its output and reads its gradient.
template <class T> class Input : public Layer<T> {
public:
    Input(AttributeReader& attributes, const std::vector<Shape>& inputs) {
        if (!inputs.empty()) fail("an input cannot have inputs of its own");
        this->info_.output = attributes.integers("shape", 1);
        this->info_.role = Role::input;
        this->info_.linear = true;
        this->info_.backward_reads_output = false;
    }

    void forward(const Pass<T>& /*pass*/) const override {}
    void backward(const Pass<T>& /*pass*/, const Flow<T>& /*gradient*/) const override {}
};

} // namespace gaitlens::detail
