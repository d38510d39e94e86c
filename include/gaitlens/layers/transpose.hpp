#pragma once

#include <gaitlens/layers/layer.hpp>

namespace gaitlens::detail {

/// Exchanges the neighbouring groups of axes [a, b) and [b, c), given as `axes` = (a, b, c).
/// (0, 1, 2) turns (channels, time) into (time, channels).
template <class T> class Transpose : public Layer<T> {
public:
    Transpose(AttributeReader& attributes, const std::vector<Shape>& inputs) {
        const Shape& input = only_input(inputs);
        const Shape cut = attributes.per_axis("axes", 3, 0);
        if (cut[0] >= cut[1] || cut[1] >= cut[2] || cut[2] > std::ssize(input))
            fail("axes must be three rising numbers up to ", input.size(), ", but is ", shape_text(cut));
        const auto count = [&](Index from, Index to) {
            return element_count(std::span(input).subspan(from, to - from));
        };
        extent_ = {count(0, cut[0]), count(cut[0], cut[1]), count(cut[1], cut[2])};
        inner_ = count(cut[2], std::ssize(input));
        LayerInfo& info = this->info_;
        info.output = input;
        std::rotate(info.output.begin() + cut[0], info.output.begin() + cut[1], info.output.begin() + cut[2]);
        info.role = Role::routing;
        info.linear = true;
        info.sign = Sign::as_inputs;
        info.backward_reads_inputs = info.backward_reads_output = false;
    }

    void forward(const Pass<T>& pass) const override {
        pass.backend.transpose({pass.examples * extent_.outer, extent_.rows, extent_.columns}, inner_, pass.inputs[0],
                               {pass.output});
    }
    void backward(const Pass<T>& pass, const Flow<T>& gradient) const override {
        pass.backend.transpose({pass.examples * extent_.outer, extent_.columns, extent_.rows}, inner_, gradient.output,
                               gradient.inputs[0]);
    }

private:
    Extent extent_;
    Index inner_ = 1;
};

} // namespace gaitlens::detail
