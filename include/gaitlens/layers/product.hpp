#pragma once

#include <gaitlens/layers/layer.hpp>

namespace gaitlens::detail {

/// The product of two computed values: value by value, or as matrices in their last two axes.
///
/// `second` says what LRP takes the second for. A "gate" gets nothing (Arras et al. 2017). Nor does "attention", unless
/// the method splits there. A "signal" gets half (Achtibat et al. 2024).
template <class T> class Multiplication : public Layer<T> {
public:
    Multiplication(AttributeReader& attributes, const std::vector<Shape>& inputs, bool of_matrices)
        : of_matrices_(of_matrices) {
        if (inputs.size() != 2) fail("it takes two inputs, but has ", inputs.size());
        const Shape &a = inputs[0], &b = inputs[1];
        const std::size_t axes = a.size();
        const bool fit = of_matrices ? axes >= 2 && b.size() == axes && a.back() == b[axes - 2] &&
                                           std::equal(a.begin(), a.end() - 2, b.begin())
                                     : a == b;
        if (!fit) fail("it cannot multiply ", shape_text(a), " by ", shape_text(b));
        LayerInfo& info = this->info_;
        info.output = a;
        info.output.back() = b.back();
        if (of_matrices) {
            size_ = {element_count(std::span(a).first(axes - 2)), a[axes - 2], a.back(), b.back()};
            info.flops = 2 * static_cast<double>(element_count(a)) * static_cast<double>(b.back());
        }
        const std::string second = attributes.choice("second", {"signal", "gate", "attention"});
        info.role = Role::product;
        info.sign = Sign::as_inputs;
        info.gated = second != "signal";
        info.gate_is_attention = second == "attention";
        info.backward_reads_output = false;
    }

    void forward(const Pass<T>& pass) const override {
        if (!of_matrices_)
            return pass.backend.apply(count(pass), {Op::multiply, {pass.inputs[0], pass.inputs[1]}}, {pass.output});
        const auto [batch, m, k, n] = size_;
        pass.backend.multiply({pass.examples * batch, m, k, n}, {pass.inputs[0], k, m * k}, {pass.inputs[1], n, k * n},
                              {pass.output, n, m * n}, false);
    }

    void backward(const Pass<T>& pass, const Flow<T>& gradient) const override {
        const auto [batch, m, k, n] = size_;
        const Matrices<const T> dy{gradient.output, n, m * n};
        for (const std::size_t side : {0U, 1U}) {
            const Sink<T> sink = gradient.inputs[side];
            const T* other = pass.inputs[1 - side];
            if (!sink.data) continue;
            if (!of_matrices_) pass.backend.apply(count(pass), {Op::multiply, {gradient.output, other}}, sink);
            else if (side == 0)
                pass.backend.multiply({pass.examples * batch, m, n, k}, dy, {other, n, k * n, true},
                                      {sink.data, k, m * k}, sink.accumulate);
            else
                pass.backend.multiply({pass.examples * batch, k, m, n}, {other, k, m * k, true}, dy,
                                      {sink.data, n, k * n}, sink.accumulate);
        }
    }

private:
    [[nodiscard]] Index count(const Pass<T>& pass) const { return pass.examples * this->output_size(); }

    bool of_matrices_;
    ProductSize size_;
};

} // namespace gaitlens::detail
