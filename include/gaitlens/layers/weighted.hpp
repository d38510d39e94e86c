#pragma once

#include <gaitlens/layers/layer.hpp>

namespace gaitlens {

/// How a relevance rule changes each weight. An empty function leaves weights as they are.
using WeightMap = std::function<double(double)>;

/// A layer's weights after a WeightMap, in whatever form the layer wants them.
template <class T> struct ModifiedWeights {
    Buffer<T> data{nullptr, nullptr};
    bool unchanged = false;
    Index scratch = 0; ///< values per example that `apply` and `transpose` need
    /// For `apply_beside_output`, if the layer has a use for them: (map(w) + map(-w)) / 2, and the rest over w.
    Buffer<T> even{nullptr, nullptr};
    T odd_slope = 0;
    bool all_ones = false; ///< every weight is 1, and `data` holds no prepared copy
};

/// A layer that offers its linear map and that map's transpose for any weights, which is all a relevance rule needs.
/// Its first parameter is "weight", with output channels last; its second is "bias", if it has one.
template <class T> class Weighted : public Layer<T> {
public:
    virtual ModifiedWeights<T> modify(Backend<T>& backend, std::span<const T> host_weights,
                                      const WeightMap& map) const = 0;
    virtual void apply(const Pass<T>& pass, const ModifiedWeights<T>& weights, const T* bias, const T* x,
                       Sink<T> z) const = 0;
    virtual void transpose(const Pass<T>& pass, const ModifiedWeights<T>& weights, const T* s, Sink<T> x) const = 0;

    /// `apply` to the pass's own input with the layer's own bias, where the pass's output may spare work. The result
    /// need be accurate only where that output is positive.
    virtual void apply_beside_output(const Pass<T>& pass, const ModifiedWeights<T>& weights, const T* bias,
                                     T* z) const {
        apply(pass, weights, bias, pass.inputs[0], {z});
    }

    /// For a layer whose second input is attention: `transpose` with its own weights, and the attention's relevance.
    virtual void transpose_with_attention(const Pass<T>& /*pass*/, const T* /*s*/, Sink<T> /*x*/,
                                          Sink<T> /*attention*/) const {
        detail::fail("this layer has no rule that shares relevance with a second input");
    }

    [[nodiscard]] bool has_bias() const {
        return this->info_.parameters.size() > 1 && this->info_.parameters[1].name == "bias";
    }

protected:
    /// Uploads weights for `window`, followed by their prepared copy, and by the transformed one if it has room.
    static Buffer<T> upload_filter(Backend<T>& backend, const Window& window, const std::vector<T>& host_weights,
                                   Index transformed_room = 0) {
        const Index room = detail::aligned(window.weight_size());
        Buffer<T> data = backend.allocate(2 * room + transformed_room);
        backend.upload(host_weights.data(), data.get(), window.weight_size());
        backend.prepare_filter(window, data.get(), data.get() + room);
        if (transformed_room > 0)
            backend.transform_filter(window, {data.get(), data.get() + room}, data.get() + 2 * room);
        return data;
    }
    static Filter<T> filter_in(const ModifiedWeights<T>& weights, const Window& window, Index transformed_room = 0) {
        const T* const data = weights.data.get();
        const Index room = detail::aligned(window.weight_size());
        return {data, data + room, transformed_room > 0 ? data + 2 * room : nullptr, true};
    }
};

namespace detail {

template <class T> std::vector<T> mapped(std::span<const T> values, const WeightMap& map, double sign = 1) {
    std::vector<T> result(values.begin(), values.end());
    if (map)
        for (T& value : result) value = static_cast<T>(map(sign * value));
    return result;
}

/// A weighted layer that runs as one convolution over `window_`.
template <class T> class Convolving : public Weighted<T> {
public:
    [[nodiscard]] const Window& window() const { return window_; }

    void apply(const Pass<T>& pass, const ModifiedWeights<T>& weights, const T* bias, const T* x,
               Sink<T> z) const override {
        pass.backend.convolve_prepared(window_, pass.examples, x, modified_filter(pass, weights), bias, z, false);
    }
    void transpose(const Pass<T>& pass, const ModifiedWeights<T>& weights, const T* s, Sink<T> x) const override {
        pass.backend.convolve_input_gradient(window_, pass.examples, s, modified_filter(pass, weights), x);
    }

protected:
    void convolve(const Pass<T>& pass, Filter<T> filter) const {
        pass.backend.convolve_prepared(window_, pass.examples, pass.inputs[0], filter,
                                       this->has_bias() ? pass.parameters[1] : nullptr, {pass.output}, pass.rectify);
    }

    void add_bias_gradient(const Pass<T>& pass, const Flow<T>& gradient) const {
        if (this->has_bias())
            pass.backend.sum(Extent::matrix(pass.examples * window_.positions(), window_.filters),
                             {gradient.output, window_.filters}, {}, {gradient.parameters[1], true});
    }

    [[nodiscard]] Index transformed_room(const Backend<T>& backend) const {
        return transformed_room_ > 0 && backend.transforms() ? transformed_room_ : 0;
    }
    [[nodiscard]] Filter<T> modified_filter(const Pass<T>& pass, const ModifiedWeights<T>& weights) const {
        return this->filter_in(weights, window_, transformed_room(pass.backend));
    }

    Window window_;
    Index transformed_room_ = 0;
};

} // namespace detail
} // namespace gaitlens
