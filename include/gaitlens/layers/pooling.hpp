#pragma once

#include <gaitlens/layers/sliding.hpp>

namespace gaitlens::detail {

/// Max and average pooling, over a sliding window or (`axes` = 0) over everything but the channels.
template <class T> class Pool : public Layer<T> {
public:
    Pool(AttributeReader& attributes, const std::vector<Shape>& inputs, Pooling kind, std::size_t axes)
        : kind_(kind), global_(axes == 0) {
        LayerInfo& info = this->info_;
        if (global_) {
            const Shape& input = only_input(inputs);
            if (input.size() < 2) fail("it takes examples with a time axis, but they are ", shape_text(input));
            const bool time_only = attributes.choice("over", {"all", "time"}) == "time";
            info.output = time_only ? Shape(input.begin() + 1, input.end()) : Shape{input.back()};
            const Index kept = element_count(info.output), pooled = element_count(input) / kept;
            window_ = {{pooled, 1, pooled, pooled}, {}, kept, kept};
        } else {
            window_ = read_window(attributes, inputs, axes, true);
            info.output = output_shape(window_, axes);
        }
        info.role = kind == Pooling::max ? Role::routing : Role::averaging;
        info.sign = Sign::as_inputs;
        info.linear = kind == Pooling::average;
        info.takes_maximum = kind == Pooling::max;
        info.backward_reads_inputs = info.backward_reads_output = kind == Pooling::max;
    }

    void forward(const Pass<T>& pass) const override {
        if (!global_average()) return pass.backend.pool(kind_, window_, pass.examples, pass.inputs[0], pass.output);
        pass.backend.sum(extent(pass), {pass.inputs[0], window_.channels, window_.input_size()}, {}, {pass.output});
        pass.backend.apply(pass.examples * window_.channels, {Op::affine, {pass.output}, share()}, {pass.output});
    }

    void backward(const Pass<T>& pass, const Flow<T>& gradient) const override {
        const Sink<T> dx = gradient.inputs[0];
        if (!global_average())
            return pass.backend.pool_gradient(kind_, window_, pass.examples, pass.inputs[0], pass.output,
                                              gradient.output, dx);
        pass.backend.map(extent(pass), {Op::affine, {{{gradient.output, 0, window_.channels}}}, share()},
                         {dx.data, window_.channels, window_.input_size()}, dx.accumulate);
    }

private:
    [[nodiscard]] bool global_average() const { return global_ && kind_ == Pooling::average; }
    [[nodiscard]] Extent extent(const Pass<T>& pass) const {
        return {pass.examples, window_.time.input, window_.channels};
    }
    [[nodiscard]] T share() const { return T(1) / static_cast<T>(window_.time.input); }

    Pooling kind_;
    bool global_;
    Window window_;
};

} // namespace gaitlens::detail
