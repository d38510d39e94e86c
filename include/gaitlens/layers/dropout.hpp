#pragma once

#include <gaitlens/layers/layer.hpp>

namespace gaitlens::detail {

/// Inverted dropout (Srivastava et al. 2014). The mask is computed again for the backward pass, not stored.
template <class T> class Dropout : public Layer<T> {
public:
    Dropout(AttributeReader& attributes, const std::vector<Shape>& inputs)
        : rate_(attributes.number("rate", 0, 0.999)) {
        LayerInfo& info = this->info_;
        info.output = only_input(inputs);
        info.role = Role::routing;
        info.linear = true;
        info.sign = Sign::as_inputs;
        info.backward_reads_inputs = info.backward_reads_output = false;
        info.in_place = info.identity = true;
    }

    void forward(const Pass<T>& pass) const override { mask(pass, pass.inputs[0], {pass.output}); }
    void backward(const Pass<T>& pass, const Flow<T>& gradient) const override {
        mask(pass, gradient.output, gradient.inputs[0]);
    }

private:
    void mask(const Pass<T>& pass, const T* from, Sink<T> to) const {
        if (pass.training && rate_ > 0)
            pass.backend.dropout(pass.first_example, pass.examples, this->output_size(), rate_, pass.seed, from, to);
        else pass.backend.copy(pass.examples * this->output_size(), from, to);
    }

    double rate_;
};

} // namespace gaitlens::detail
