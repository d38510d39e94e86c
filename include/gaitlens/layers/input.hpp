#pragma once

#include <gaitlens/layers/layer.hpp>

namespace gaitlens::detail {

/// The axis of an input or output that holds the frames. It is the first, except in networks from elsewhere.
inline Index read_time_axis(AttributeReader& attributes, const Shape& shape) {
    const Index axis = attributes.integer("time_axis", 0, 0);
    if (axis > 0 && axis >= std::ssize(shape)) fail("time_axis is ", axis, ", but the shape is ", shape_text(shape));
    return axis;
}

/// Where examples enter. The plan fills its output and reads its gradient.
template <class T> class Input : public Layer<T> {
public:
    Input(AttributeReader& attributes, const std::vector<Shape>& inputs) {
        if (!inputs.empty()) fail("an input cannot have inputs of its own");
        this->info_.output = attributes.integers("shape", 1);
        read_time_axis(attributes, this->info_.output);
        this->info_.optional = attributes.flag("optional", false);
        this->info_.role = Role::input;
        this->info_.linear = true;
        this->info_.backward_reads_output = false;
    }

    void forward(const Pass<T>& /*pass*/) const override {}
    void backward(const Pass<T>& /*pass*/, const Flow<T>& /*gradient*/) const override {}
};

} // namespace gaitlens::detail
