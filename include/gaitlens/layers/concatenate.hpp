#pragma once

#include <gaitlens/layers/layer.hpp>

namespace gaitlens::detail {

/// Joins its inputs along one axis of an example, by default the channels.
template <class T> class Concatenate : public Layer<T> {
public:
    Concatenate(AttributeReader& attributes, const std::vector<Shape>& inputs) {
        if (inputs.size() < 2) fail("it takes two or more inputs, but has ", inputs.size());
        const Index axes = std::ssize(inputs[0]), given = attributes.integer("axis", -axes, -1);
        if (given >= axes) fail("axis is ", given, ", but its inputs have ", axes, " axes");
        const Index axis = (given + axes) % axes;
        LayerInfo& info = this->info_;
        info.output = inputs[0];
        info.output[axis] = 0;
        rows_ = element_count(std::span(inputs[0]).first(axis));
        for (const Shape& input : inputs) {
            Shape expected = inputs[0];
            if (std::ssize(input) == axes) expected[axis] = input[axis];
            if (input != expected)
                fail("its inputs may differ along axis ", axis, " only, but are ", shape_text(inputs[0]), " and ",
                     shape_text(input));
            info.output[axis] += input[axis];
            widths_.push_back(element_count(input) / rows_);
        }
        info.role = Role::routing;
        info.linear = true;
        info.sign = Sign::as_inputs;
        info.backward_reads_inputs = info.backward_reads_output = false;
    }

    void forward(const Pass<T>& pass) const override {
        T* to = pass.output;
        for (std::size_t i = 0; i < widths_.size(); to += widths_[i++])
            pass.backend.map(Extent::matrix(pass.examples * rows_, widths_[i]),
                             {Op::affine, {{{pass.inputs[i], widths_[i]}}}}, {to, width()}, false);
    }

    void backward(const Pass<T>& pass, const Flow<T>& gradient) const override {
        const T* from = gradient.output;
        for (std::size_t i = 0; i < widths_.size(); from += widths_[i++])
            if (const Sink<T> sink = gradient.inputs[i]; sink.data)
                pass.backend.map(Extent::matrix(pass.examples * rows_, widths_[i]), {Op::affine, {{{from, width()}}}},
                                 {sink.data, widths_[i]}, sink.accumulate);
    }

private:
    [[nodiscard]] Index width() const { return this->output_size() / rows_; }

    Index rows_ = 1;
    std::vector<Index> widths_;
};

} // namespace gaitlens::detail
