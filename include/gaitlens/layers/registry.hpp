#pragma once

#include <gaitlens/layers/activation.hpp>
#include <gaitlens/layers/add.hpp>
#include <gaitlens/layers/affine.hpp>
#include <gaitlens/layers/batch_norm.hpp>
#include <gaitlens/layers/concatenate.hpp>
#include <gaitlens/layers/convolution.hpp>
#include <gaitlens/layers/curve.hpp>
#include <gaitlens/layers/dropout.hpp>
#include <gaitlens/layers/graph_attention.hpp>
#include <gaitlens/layers/graph_convolution.hpp>
#include <gaitlens/layers/grouped_convolution.hpp>
#include <gaitlens/layers/gru.hpp>
#include <gaitlens/layers/input.hpp>
#include <gaitlens/layers/layer_norm.hpp>
#include <gaitlens/layers/lstm.hpp>
#include <gaitlens/layers/mixture_mean.hpp>
#include <gaitlens/layers/pooling.hpp>
#include <gaitlens/layers/product.hpp>
#include <gaitlens/layers/reshape.hpp>
#include <gaitlens/layers/sampler.hpp>
#include <gaitlens/layers/segment.hpp>
#include <gaitlens/layers/select.hpp>
#include <gaitlens/layers/softmax.hpp>
#include <gaitlens/layers/transpose.hpp>

namespace gaitlens {
namespace detail {

template <class T> using LayerFactory = std::unique_ptr<Layer<T>> (*)(AttributeReader&, const std::vector<Shape>&);

template <class T, class Kind, auto... settings>
std::unique_ptr<Layer<T>> create(AttributeReader& attributes, const std::vector<Shape>& inputs) {
    return std::unique_ptr<Layer<T>>(
        new Kind(attributes, inputs, settings...)); // make_unique would compile a class for each
}

template <class T> std::unique_ptr<Layer<T>> reshaped(const std::vector<Shape>& inputs, Shape shape) {
    return std::make_unique<Reshape<T>>(inputs, std::move(shape));
}

template <class T> std::map<std::string, LayerFactory<T>>& layer_factories() {
    using Shapes = std::vector<Shape>;
    static std::map<std::string, LayerFactory<T>> factories{
        {"input", create<T, Input<T>>},
        {"dense", create<T, Convolution<T>, 0U>},
        {"conv1d", create<T, Convolution<T>, 1U>},
        {"conv2d", create<T, Convolution<T>, 2U>},
        {"relu", create<T, Activation<T>, Op::positive, Op::where_positive>},
        {"leaky_relu", create<T, Activation<T>, Op::leaky_relu, Op::leaky_relu_gradient>},
        {"elu", create<T, Activation<T>, Op::elu, Op::elu_gradient>},
        {"sigmoid", create<T, Activation<T>, Op::sigmoid, Op::sigmoid_gradient>},
        {"tanh", create<T, Activation<T>, Op::tanh, Op::tanh_gradient>},
        {"global_max_pool", create<T, Pool<T>, Pooling::max, 0U>},
        {"max_pool1d", create<T, Pool<T>, Pooling::max, 1U>},
        {"max_pool2d", create<T, Pool<T>, Pooling::max, 2U>},
        {"global_avg_pool", create<T, Pool<T>, Pooling::average, 0U>},
        {"avg_pool1d", create<T, Pool<T>, Pooling::average, 1U>},
        {"avg_pool2d", create<T, Pool<T>, Pooling::average, 2U>},
        {"batch_norm", create<T, BatchNorm<T>>},
        {"dropout", create<T, Dropout<T>>},
        {"add", create<T, Add<T>>},
        {"concatenate", create<T, Concatenate<T>>},
        {"transpose", create<T, Transpose<T>>},
        {"select", create<T, Select<T>>},
        {"affine", create<T, Affine<T>>},
        {"multiply", create<T, Multiplication<T>, false>},
        {"matmul", create<T, Multiplication<T>, true>},
        {"softmax", create<T, Softmax<T>>},
        {"layer_norm", create<T, LayerNorm<T>>},
        {"grouped_conv1d", create<T, GroupedConvolution<T>, 1U>},
        {"grouped_conv2d", create<T, GroupedConvolution<T>, 2U>},
        {"gelu", create<T, Curve<T>, CurveKind::gelu>},
        {"erf", create<T, Curve<T>, CurveKind::erf>},
        {"clip", create<T, Curve<T>, CurveKind::clip>},
        {"exp", create<T, Curve<T>, CurveKind::exp>},
        {"log", create<T, Curve<T>, CurveKind::log>},
        {"sqrt", create<T, Curve<T>, CurveKind::sqrt>},
        {"reciprocal", create<T, Curve<T>, CurveKind::reciprocal>},
        {"softplus", create<T, Curve<T>, CurveKind::softplus>},
        {"step", create<T, Curve<T>, CurveKind::step>},
        {"gru", create<T, Gru<T>>},
        {"lstm", create<T, Lstm<T>>},
        {"graph_conv", create<T, GraphConvolution<T>>},
        {"graph_attention", create<T, GraphAttention<T>>},
        {"segment", create<T, Segment<T>>},
        {"sampler", create<T, Sampler<T>>},
        {"mixture_mean", create<T, MixtureMean<T>>},
        {"identity",
         [](AttributeReader& attributes, const Shapes& in) {
             read_time_axis(attributes, only_input(in));
             return reshaped<T>(in, only_input(in));
         }},
        {"flatten",
         [](AttributeReader&, const Shapes& in) { return reshaped<T>(in, {element_count(only_input(in))}); }},
        {"reshape", [](AttributeReader& attributes,
                       const Shapes& in) { return reshaped<T>(in, attributes.integers("shape", 1)); }},
    };
    return factories;
}
GAITLENS_PREBUILT(layer_factories);

} // namespace detail

/// Lets descriptions and model files use `op` for the layer `Kind`, which is constructed from
/// (AttributeReader&, const std::vector<Shape>& inputs). Call it before other threads build networks.
template <class T, class Kind> void register_layer(const std::string& op) {
    const detail::LayerFactory<T> factory = detail::create<T, Kind>;
    if (detail::layer_factories<T>().emplace(op, factory).first->second != factory)
        detail::fail("there is already a layer called '", op, "'; choose another name");
}

} // namespace gaitlens
