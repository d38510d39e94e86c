#pragma once

#include <gaitlens/layers/layer.hpp>

namespace gaitlens::detail {

/// Flatten, reshape and identity: the same values under another shape.
template <class T> class Reshape : public Layer<T> {
public:
    Reshape(const std::vector<Shape>& inputs, Shape shape) {
        if (checked_count(shape) != element_count(only_input(inputs)))
            fail("the shape ", shape_text(shape), " does not hold the ", element_count(inputs[0]),
                 " values of its input ", shape_text(inputs[0]));
        LayerInfo& info = this->info_;
        info.output = std::move(shape);
        info.role = Role::routing;
        info.linear = true;
        info.sign = Sign::as_inputs;
        info.backward_reads_inputs = info.backward_reads_output = false;
        info.in_place = info.identity = true;
    }

    void forward(const Pass<T>& pass) const override {
        pass.backend.copy(pass.examples * this->output_size(), pass.inputs[0], {pass.output});
    }
    void backward(const Pass<T>& pass, const Flow<T>& gradient) const override {
        pass.backend.copy(pass.examples * this->output_size(), gradient.output, gradient.inputs[0]);
    }
};

} // namespace gaitlens::detail
