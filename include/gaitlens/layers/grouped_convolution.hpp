#pragma once

#include <gaitlens/layers/sliding.hpp>
#include <gaitlens/layers/weighted.hpp>

namespace gaitlens::detail {

/// A convolution in which each of `groups` runs of filters sees only its own run of channels. Weights are
/// (kernel..., in / groups, out). It runs as a whole convolution with zeros between the groups, and costs as much.
template <class T> class GroupedConvolution : public Convolving<T> {
    using Convolving<T>::window_;

public:
    GroupedConvolution(AttributeReader& attributes, const std::vector<Shape>& inputs, std::size_t axes)
        : groups_(attributes.integer("groups", 1)) {
        window_ = read_window(attributes, inputs, axes, false);
        window_.filters = attributes.integer("filters", 1);
        if (window_.channels % groups_ != 0 || window_.filters % groups_ != 0)
            fail(groups_, " groups do not divide ", window_.channels, " channels and ", window_.filters, " filters");
        seen_ = window_.channels / groups_;
        Shape weight = axes == 1 ? Shape{window_.time.kernel} : Shape{window_.time.kernel, window_.column.kernel};
        weight.insert(weight.end(), {seen_, window_.filters});
        LayerInfo& info = this->info_;
        info.output = output_shape(window_, axes);
        info.scratch = checked_count({checked_count(weight), groups_});
        info.prepared = 2 * aligned(info.scratch);
        info.parameters.push_back(ParameterSpec::glorot("weight", weight, window_.taps() * seen_,
                                                        window_.taps() * window_.filters / groups_));
        if (attributes.flag("bias", true))
            info.parameters.push_back(
                ParameterSpec::constant("bias", {window_.filters}, ParameterSpec::Kind::offset, 0));
        info.role = Role::convolution;
        info.linear = info.can_rectify = true;
        info.backward_reads_output = false;
        info.flops = 2 * static_cast<double>(window_.positions()) * static_cast<double>(info.scratch);
    }

    /// Prepared: the whole weights, whose zeros stay as they were allocated, and then their filter.
    void prepare(Backend<T>& backend, std::span<T* const> parameters, T* prepared, bool for_backward) const override {
        for (Index group = 0; group < groups_; ++group)
            backend.map(block(), {Op::affine, {own<const T>(parameters[0], group)}}, whole(prepared, group), false);
        if (for_backward || !backend.on_host())
            backend.prepare_filter(window_, prepared, prepared + aligned(window_.weight_size()));
    }

    void forward(const Pass<T>& pass) const override { this->convolve(pass, filter_of(pass)); }

    void backward(const Pass<T>& pass, const Flow<T>& gradient) const override {
        if (!gradient.parameters.empty()) {
            pass.backend.fill(window_.weight_size(), 0, pass.scratch);
            pass.backend.convolve_weight_gradient(window_, pass.examples, pass.inputs[0], gradient.output,
                                                  pass.scratch);
            for (Index group = 0; group < groups_; ++group)
                pass.backend.map(block(), {Op::affine, {whole<const T>(pass.scratch, group)}},
                                 own(gradient.parameters[0], group), true);
            this->add_bias_gradient(pass, gradient);
        }
        if (gradient.inputs[0].data)
            pass.backend.convolve_input_gradient(window_, pass.examples, gradient.output, filter_of(pass),
                                                 gradient.inputs[0]);
    }

    /// The zeros are no weights, so a rule such as the flat one leaves them alone.
    ModifiedWeights<T> modify(Backend<T>& backend, std::span<const T> host_weights,
                              const WeightMap& map) const override {
        const std::vector<T> compact = mapped(host_weights, map);
        std::vector<T> spread(window_.weight_size());
        for (Index i = 0; i < std::ssize(compact); ++i) {
            const Index filter = i % window_.filters, row = i / window_.filters;
            const Index channel = filter / block().columns * seen_ + row % seen_;
            spread[(row / seen_ * window_.channels + channel) * window_.filters + filter] = compact[i];
        }
        return {this->upload_filter(backend, window_, spread), !map};
    }

private:
    [[nodiscard]] Filter<T> filter_of(const Pass<T>& pass) const {
        return {pass.prepared, pass.prepared + aligned(window_.weight_size())};
    }

    /// One group's weights, and where they lie in the parameter and in the whole weights.
    [[nodiscard]] Extent block() const { return {window_.taps(), seen_, window_.filters / groups_}; }
    template <class Value> [[nodiscard]] Strided<Value> own(Value* weights, Index group) const {
        return {weights + group * block().columns, window_.filters, seen_ * window_.filters};
    }
    template <class Value> [[nodiscard]] Strided<Value> whole(Value* weights, Index group) const {
        return {weights + group * (seen_ * window_.filters + block().columns), window_.filters,
                window_.channels * window_.filters};
    }

    Index groups_, seen_ = 1;
};

} // namespace gaitlens::detail
