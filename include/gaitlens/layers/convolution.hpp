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
        const std::vector<T> weights = mapped(host_weights, map);
        const bool all_ones = map && std::all_of(weights.begin(), weights.end(), [](T weight) { return weight == 1; });
        if (!all_ones || window_.taps() == 1 || !backend.on_host())
            return {this->upload_filter(backend, window_, weights, this->transformed_room(backend)), !map};
        ModifiedWeights<T> ones{backend.copy_of(weights)};
        ones.scratch = std::max(window_.input_size() / window_.channels, window_.positions());
        ones.all_ones = true;
        return ones;
    }

    /// With all weights 1, as under the flat rule, the channels are summed first and that one channel is convolved.
    void apply(const Pass<T>& pass, const ModifiedWeights<T>& weights, const T* bias, const T* x,
               Sink<T> z) const override {
        if (!weights.all_ones) return Convolving<T>::apply(pass, weights, bias, x, z);
        const T* const ones = weights.data.get();
        const Window summing = Window::pointwise(window_.input_size() / window_.channels, window_.channels, 1);
        pass.backend.convolve(summing, pass.examples, x, ones, nullptr, {pass.scratch}, false);
        const Window spreading{window_.time, window_.column, 1, window_.filters};
        pass.backend.convolve(spreading, pass.examples, pass.scratch, ones, bias, z, false);
    }

    void transpose(const Pass<T>& pass, const ModifiedWeights<T>& weights, const T* s, Sink<T> x) const override {
        if (!weights.all_ones) return Convolving<T>::transpose(pass, weights, s, x);
        const T* const ones = weights.data.get();
        const Window summing = Window::pointwise(window_.positions(), window_.filters, 1);
        pass.backend.convolve(summing, pass.examples, s, ones, nullptr, {pass.scratch}, false);
        const Window spreading{window_.time, window_.column, window_.channels, 1};
        pass.backend.convolve_input_gradient(spreading, pass.examples, pass.scratch, {ones, ones}, x);
    }

private:
    [[nodiscard]] Filter<T> filter_of(const Pass<T>& pass) const {
        const T* const transformed = pass.prepared + aligned(window_.weight_size());
        return {pass.parameters[0], pass.prepared, this->transformed_room(pass.backend) > 0 ? transformed : nullptr,
                pass.exact_zeros};
    }
};

} // namespace gaitlens::detail
