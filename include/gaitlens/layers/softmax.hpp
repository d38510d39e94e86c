#pragma once

#include <gaitlens/layers/layer.hpp>

namespace gaitlens::detail {

/// Along the last axis, inside a network. A network's output stays logits.
template <class T> class Softmax : public Layer<T> {
public:
    Softmax(AttributeReader& /*attributes*/, const std::vector<Shape>& inputs) : width_(only_input(inputs).back()) {
        LayerInfo& info = this->info_;
        info.output = inputs[0];
        info.role = Role::own_rule;
        info.sign = Sign::non_negative;
        info.scratch = this->output_size() / width_;
        info.backward_reads_inputs = false;
    }

    void forward(const Pass<T>& pass) const override {
        pass.backend.log_softmax(rows(pass), width_, pass.inputs[0], pass.output);
        pass.backend.apply(rows(pass) * width_, {Op::exp, {pass.output}}, {pass.output});
    }

    void backward(const Pass<T>& pass, const Flow<T>& gradient) const override {
        const Sink<T> dx = gradient.inputs[0];
        pass.backend.sum_rows(rows(pass), width_, gradient.output, pass.output, {pass.scratch});
        pass.backend.map(Extent::matrix(rows(pass), width_),
                         {Op::subtract_multiply,
                          {{{gradient.output, width_}, Operand<T>::per_row(pass.scratch), {pass.output, width_}}}},
                         {dx.data, width_}, dx.accumulate);
    }

    /// AttnLRP (Achtibat et al. 2024): x (R - a sum(R)), which does not conserve relevance.
    void relevance(const Pass<T>& pass, const Flow<T>& relevance, T /*epsilon*/, T* /*bias_share*/) const override {
        T* const out = relevance.inputs[0].data;
        pass.backend.sum_rows(rows(pass), width_, relevance.output, nullptr, {pass.scratch});
        pass.backend.map(Extent::matrix(rows(pass), width_),
                         {Op::multiply, {{{pass.output, width_}, Operand<T>::per_row(pass.scratch)}}}, {out, width_},
                         false);
        pass.backend.apply(rows(pass) * width_, {Op::subtract_multiply, {relevance.output, out, pass.inputs[0]}},
                           {out});
    }

private:
    [[nodiscard]] Index rows(const Pass<T>& pass) const { return pass.examples * this->output_size() / width_; }

    Index width_;
};

} // namespace gaitlens::detail
