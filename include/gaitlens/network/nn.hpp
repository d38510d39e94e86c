#pragma once

#include <gaitlens/network/network.hpp>

/// Layers as descriptions, and two ways to join them. `more` takes any further setting of a layer, as in
/// `nn::Conv1D(12, 5, {{"padding", "same"}}).named("c1")`; docs/networks.md lists them.
namespace gaitlens::nn {
namespace detail {

inline NodeSpec node(const char* op, Attributes required, const Attributes& more = {}) {
    required.insert(more.begin(), more.end());
    return {op, std::move(required)};
}

} // namespace detail

// NOLINTBEGIN(readability-identifier-naming): named like the Python classes
inline NodeSpec Conv1D(Index filters, Index kernel_size, const Attributes& more = {}) {
    return detail::node("conv1d", {{"filters", filters}, {"kernel_size", kernel_size}}, more);
}
inline NodeSpec Conv2D(Index filters, const Shape& kernel_size, const Attributes& more = {}) {
    return detail::node("conv2d", {{"filters", filters}, {"kernel_size", kernel_size}}, more);
}
inline NodeSpec Dense(Index units, const Attributes& more = {}) {
    return detail::node("dense", {{"units", units}}, more);
}
inline NodeSpec LSTM(Index units, const Attributes& more = {}) {
    return detail::node("lstm", {{"units", units}}, more);
}
inline NodeSpec ReLU() { return {"relu"}; }
inline NodeSpec LeakyReLU(double slope = 0.01) { return detail::node("leaky_relu", {{"slope", slope}}); }
inline NodeSpec ELU(double alpha = 1) { return detail::node("elu", {{"alpha", alpha}}); }
inline NodeSpec Sigmoid() { return {"sigmoid"}; }
inline NodeSpec Tanh() { return {"tanh"}; }
inline NodeSpec MaxPool1D(Index size, const Attributes& more = {}) {
    return detail::node("max_pool1d", {{"size", size}}, more);
}
inline NodeSpec AvgPool1D(Index size, const Attributes& more = {}) {
    return detail::node("avg_pool1d", {{"size", size}}, more);
}
inline NodeSpec MaxPool2D(const Shape& size, const Attributes& more = {}) {
    return detail::node("max_pool2d", {{"size", size}}, more);
}
inline NodeSpec AvgPool2D(const Shape& size, const Attributes& more = {}) {
    return detail::node("avg_pool2d", {{"size", size}}, more);
}
inline NodeSpec GlobalMaxPool(const Attributes& more = {}) { return {"global_max_pool", more}; }
inline NodeSpec GlobalAvgPool(const Attributes& more = {}) { return {"global_avg_pool", more}; }
inline NodeSpec BatchNorm(const Attributes& more = {}) { return {"batch_norm", more}; }
inline NodeSpec Dropout(double rate) { return detail::node("dropout", {{"rate", rate}}); }
inline NodeSpec Flatten() { return {"flatten"}; }
inline NodeSpec Reshape(const Shape& shape) { return detail::node("reshape", {{"shape", shape}}); }
inline NodeSpec GraphConv(Index filters, const Tensor<double>& adjacency, const Attributes& more = {}) {
    return detail::node("graph_conv", {{"filters", filters}, {"adjacency", adjacency.values}}, more);
}
inline NodeSpec GraphAttention(Index embedding, const Attributes& more = {}) {
    return detail::node("graph_attention", {{"embedding", embedding}}, more);
}
inline NodeSpec Segment(const Attributes& more = {}) { return {"segment", more}; }
inline NodeSpec Sampler(Index frames) { return detail::node("sampler", {{"frames", frames}}); }
inline NodeSpec MixtureMean() { return {"mixture_mean"}; }
inline NodeSpec Add() { return {"add"}; }
inline NodeSpec Concatenate(Index axis = -1) { return detail::node("concatenate", {{"axis", axis}}); }
// NOLINTEND(readability-identifier-naming)

/// Builds a branching network. Each call returns the new node's name, for later calls to take as an input.
class Builder {
public:
    std::string input(const Shape& shape, std::string name = {}) {
        return join({"input", {{"shape", shape}}, std::move(name)}, {});
    }

    /// Adds a layer with several inputs. A layer without a name gets its op and a number: "relu_1", "relu_2".
    std::string join(NodeSpec layer, std::vector<std::string> inputs) {
        const auto taken = [&](const std::string& name) {
            return std::any_of(description_.nodes.begin(), description_.nodes.end(),
                               [&](const NodeSpec& node) { return node.name == name; });
        };
        if (layer.name.empty() && layer.op == "input" && !taken("input")) layer.name = "input";
        while (layer.name.empty())
            if (std::string name = layer.op + "_" + std::to_string(++counts_[layer.op]); !taken(name))
                layer.name = name;
        layer.inputs = std::move(inputs);
        description_.nodes.push_back(std::move(layer));
        return description_.nodes.back().name;
    }

    std::string add(NodeSpec layer, const std::string& input) { return join(std::move(layer), {input}); }

    /// Adds layers one after another.
    std::string chain(const std::vector<NodeSpec>& layers, std::string input) {
        for (const NodeSpec& layer : layers) input = add(layer, input);
        return input;
    }

    [[nodiscard]] Description describe(std::vector<std::string> outputs) const {
        return {description_.nodes, std::move(outputs)};
    }

    template <class T = float>
    [[nodiscard]] Network<T> build(std::vector<std::string> outputs, std::uint64_t seed = 0) const {
        return Network<T>(describe(std::move(outputs)), seed);
    }

private:
    Description description_;
    std::map<std::string, int> counts_;
};

/// `input_shape` is that of one example.
template <class T = float>
Network<T> sequential(const Shape& input_shape, const std::vector<NodeSpec>& layers, std::uint64_t seed = 0) {
    Builder builder;
    const std::string output = builder.chain(layers, builder.input(input_shape));
    return builder.build<T>({output}, seed);
}
GAITLENS_PREBUILT(sequential);

} // namespace gaitlens::nn
