#pragma once

#include <gaitlens/layers/sliding.hpp>
#include <gaitlens/layers/weighted.hpp>

namespace gaitlens::detail {

/// Conv1D, Conv2D and Dense. Weights are (kernel..., in, out); a dense layer acts on the last axis.
template <class T> class Convolution : public Convolving<T> {
    using Convolving<T>::window_;
    using Convolving<T>::transformed_room_;

public:
    /// `axes` is the number of axes the kernel slides along: 0 for a dense layer.
    Convolution(AttributeReader& attributes, const std::vector<Shape>& inputs, std::size_t axes) {
        LayerInfo& info = this->info_;
        Shape weight;
        if (axes == 0) {
            info.output = only_input(inputs);
            const Index channels = std::exchange(info.output.back(), attributes.integer("units", 1));
            window_ = Window::pointwise(element_count(inputs[0]) / channels, channels, info.output.back());
        } else {
            window_ = read_window(attributes, inputs, axes, false);
            window_.filters = attributes.integer("filters", 1);
            info.output = output_shape(window_, axes);
            weight = axes == 1 ? Shape{window_.time.kernel} : Shape{window_.time.kernel, window_.column.kernel};
        }
        weight.insert(weight.end(), {window_.channels, window_.filters});
        const Index weight_room = aligned(checked_count(weight));
        transformed_room_ = std::is_same_v<T, float> ? transformed_size(window_) : 0; // double is for checks
        info.prepared = weight_room + transformed_room_;
        info.parameters.push_back(ParameterSpec::glorot("weight", weight, window_.taps() * window_.channels,
                                                        window_.taps() * window_.filters));
        if (attributes.flag("zero_start", false))
            info.parameters.back() = ParameterSpec::constant("weight", weight, info.parameters.back().kind, 0);
        if (attributes.flag("bias", true))
            info.parameters.push_back(
                ParameterSpec::constant("bias", {window_.filters}, ParameterSpec::Kind::offset, 0));
        info.role = axes == 0 ? Role::dense : Role::convolution;
        info.backward_reads_output = false;
        info.can_rectify = true;
        info.linear = true;
        info.flops = 2 * static_cast<double>(window_.positions()) * static_cast<double>(window_.weight_size());
        if (window_.positions() == 1 && window_.weight_size() > 16384)
            info.preferred_chunk = 8; // each weight is read once a chunk
    }

    void prepare(Backend<T>& backend, std::span<T* const> parameters, T* prepared, bool for_backward) const override {
        if (for_backward || !backend.on_host()) backend.prepare_filter(window_, parameters[0], prepared);
        if (this->transformed_room(backend) > 0)
            backend.transform_filter(window_, {parameters[0], for_backward ? prepared : nullptr},
                                     prepared + aligned(window_.weight_size()));
    }

    void forward(const Pass<T>& pass) const override { this->convolve(pass, filter_of(pass)); }

    void backward(const Pass<T>& pass, const Flow<T>& gradient) const override {
        if (!gradient.parameters.empty()) {
            const auto add = filter_of(pass).transformed ? &Backend<T>::transformed_weight_gradient
                                                         : &Backend<T>::convolve_weight_gradient;
            (pass.backend.*add)(window_, pass.examples, pass.inputs[0], gradient.output, gradient.parameters[0]);
            this->add_bias_gradient(pass, gradient);
        }
        if (gradient.inputs[0].data)
            pass.backend.convolve_input_gradient(window_, pass.examples, gradient.output, filter_of(pass),
                                                 gradient.inputs[0]);
    }

    ModifiedWeights<T> modify(Backend<T>& backend, std::span<const T> host_weights,
                              const WeightMap& map) const override {
        return {this->upload_filter(backend, window_, mapped(host_weights, map), this->transformed_room(backend)),
                !map};
    }

private:
    [[nodiscard]] Filter<T> filter_of(const Pass<T>& pass) const {
        const T* const transformed = pass.prepared + aligned(window_.weight_size());
        return {pass.parameters[0], pass.prepared, this->transformed_room(pass.backend) > 0 ? transformed : nullptr,
                pass.exact_zeros};
    }
};

} // namespace gaitlens::detail
