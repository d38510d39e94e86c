#pragma once

#include <gaitlens/layers/layer.hpp>

namespace gaitlens::detail {

/// Brings the last axis to mean 0 and deviation 1 (Ba et al. 2016). Gains and offsets are an "affine" layer's.
/// LRP holds the deviation constant, which is the identity rule for the division (Ali et al. 2022).
template <class T> class LayerNorm : public Layer<T> {
public:
    LayerNorm(AttributeReader& attributes, const std::vector<Shape>& inputs)
        : width_(only_input(inputs).back()), epsilon_(static_cast<T>(attributes.number("epsilon", 1e-24, 1e6, 1e-5))) {
        LayerInfo& info = this->info_;
        info.output = inputs[0];
        info.role = Role::product;
        info.memory = this->output_size() / width_; // one over each row's deviation
        info.scratch = this->output_size() + info.memory;
        info.backward_reads_inputs = false;
    }

    void forward(const Pass<T>& pass) const override {
        const Index rows = pass.examples * this->info_.memory;
        centre(pass, pass.inputs[0], pass.output);
        pass.backend.sum_rows(rows, width_, pass.output, pass.output, {pass.memory});
        pass.backend.apply(rows, {Op::affine, {pass.memory}, share()}, {pass.memory});
        pass.backend.apply(rows, {Op::inverse_root, {pass.memory}, epsilon_}, {pass.memory});
        by_rows(pass, Op::multiply, pass.output, pass.memory, {pass.output});
    }

    void backward(const Pass<T>& pass, const Flow<T>& gradient) const override {
        centre(pass, gradient.output, pass.scratch);
        if (!gradient.hold_gates) {
            pass.backend.sum_rows(pass.examples * this->info_.memory, width_, gradient.output, pass.output,
                                  {sums(pass)});
            by_rows(pass, Op::multiply, pass.output, sums(pass), {pass.scratch, true}, -share());
        }
        by_rows(pass, Op::multiply, pass.scratch, pass.memory, gradient.inputs[0]);
    }

private:
    [[nodiscard]] T share() const { return T(1) / static_cast<T>(width_); }
    [[nodiscard]] T* sums(const Pass<T>& pass) const { return pass.scratch + pass.examples * this->output_size(); }

    void by_rows(const Pass<T>& pass, Op op, const T* x, const T* per_row, Sink<T> out, T p = 1, T q = 0) const {
        pass.backend.map(Extent::matrix(pass.examples * this->info_.memory, width_),
                         {op, {{{x, width_}, Operand<T>::per_row(per_row)}}, p, q}, {out.data, width_}, out.accumulate);
    }

    void centre(const Pass<T>& pass, const T* x, T* out) const {
        pass.backend.sum_rows(pass.examples * this->info_.memory, width_, x, nullptr, {sums(pass)});
        by_rows(pass, Op::add, x, sums(pass), {out}, 1, -share());
    }

    Index width_;
    T epsilon_;
};

} // namespace gaitlens::detail
