#pragma once

#include <gaitlens/layers/layer.hpp>

namespace gaitlens::detail {

template <class T> class Add : public Layer<T> {
public:
    Add(AttributeReader& /*attributes*/, const std::vector<Shape>& inputs) {
        if (inputs.size() < 2) fail("it takes two or more inputs, but has ", inputs.size());
        for (const Shape& input : inputs)
            if (input != inputs[0])
                fail("its inputs must have one shape, but are ", shape_text(inputs[0]), " and ", shape_text(input));
        LayerInfo& info = this->info_;
        info.output = inputs[0];
        info.role = Role::adding;
        info.linear = true;
        info.sign = Sign::as_inputs;
        info.backward_reads_inputs = info.backward_reads_output = false;
    }

    void forward(const Pass<T>& pass) const override {
        const Index count = pass.examples * this->output_size();
        pass.backend.apply(count, {Op::add, {pass.inputs[0], pass.inputs[1]}, 1, 1}, {pass.output});
        for (const T* input : pass.inputs.subspan(2)) pass.backend.copy(count, input, {pass.output, true});
    }

    void backward(const Pass<T>& pass, const Flow<T>& gradient) const override {
        for (const Sink<T>& sink : gradient.inputs)
            if (sink.data) pass.backend.copy(pass.examples * this->output_size(), gradient.output, sink);
    }
};

} // namespace gaitlens::detail
