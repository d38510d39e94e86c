#pragma once

#include <gaitlens/core/tensor.hpp>
#include <gaitlens/network/graph.hpp>

namespace gaitlens::detail {

/// A batch norm, or an affine layer with a value for each channel.
template <class T> bool is_channel_scaling(const Graph<T>& graph, Index node) {
    const bool scales = graph.op(node) == "batch_norm" || graph.op(node) == "affine";
    return scales && graph[node].info().parameters[0].shape.size() == 1;
}

template <class T> bool has_channel_scaling(const Graph<T>& graph) {
    for (Index node = 0; node < graph.size(); ++node)
        if (is_channel_scaling(graph, node)) return true;
    return false;
}

/// Merges batch norms into the weights beside them. Every node keeps its name and its number.
template <class T> class BatchNormFolder {
public:
    BatchNormFolder(const Graph<T>& graph, const std::vector<T>& values, bool also_forwards = true)
        : graph_(graph), description_(graph.description()), values_(graph.size()) {
        for (Index node = 0; node < graph_.size(); ++node) {
            description_.nodes[node].shares.clear(); // each use of a shared layer may fold a different batch norm
            for (const Index index : graph_[node].parameters) {
                const ParameterSlot& slot = graph_.parameters()[index];
                values_[node][slot.spec.name] = Tensor<T>({values.data() + slot.offset, slot.spec.shape});
            }
        }
        for (Index node = 0; node < graph_.size(); ++node) {
            if (!is_channel_scaling(graph_, node) || !(fold_backwards(node) || (also_forwards && fold_forwards(node))))
                continue;
            description_.nodes[node].op = "identity";
            description_.nodes[node].attributes.clear();
            values_[node].clear();
        }
    }

    [[nodiscard]] const Description& description() const { return description_; }
    [[nodiscard]] std::map<std::string, View<const T>> parameters() const {
        std::map<std::string, View<const T>> parameters;
        for (Index node = 0; node < graph_.size(); ++node)
            for (const auto& [name, tensor] : values_[node]) parameters[graph_.name(node) + "." + name] = tensor;
        return parameters;
    }

private:
    /// The batch norm's channel as y = gain x + offset.
    [[nodiscard]] std::pair<double, double> line(Index node, Index channel) const {
        const auto& p = values_[node];
        channel %= p.at("scale").size();
        if (graph_.op(node) == "affine") return {p.at("scale")[channel], p.at("shift")[channel]};
        const double epsilon = static_cast<const BatchNorm<T>&>(*graph_[node].layer).epsilon();
        const double gain = p.at("scale")[channel] / std::sqrt(p.at("variance")[channel] + epsilon);
        return {gain, p.at("shift")[channel] - gain * p.at("mean")[channel]};
    }

    [[nodiscard]] bool is_plain_weighted(Index node) const {
        return graph_.op(node) == "dense" || graph_.op(node) == "conv1d" || graph_.op(node) == "conv2d";
    }

    Tensor<T>& bias_of(Index node) {
        description_.nodes[node].attributes["bias"] = true;
        return values_[node].try_emplace("bias", Shape{graph_[node].info().output.back()}).first->second;
    }

    bool fold_backwards(Index node) {
        const Index source = graph_[node].inputs[0];
        const bool has_filters = graph_.op(source) == "graph_conv" || graph_.op(source).starts_with("grouped_conv");
        if (!(is_plain_weighted(source) || has_filters) || !graph_.feeds_one_layer(source)) return false;
        Tensor<T>&weight = values_[source]["weight"], &bias = bias_of(source);
        for (Index unit = 0; unit < bias.size(); ++unit) {
            const auto [gain, offset] = line(node, unit);
            for (Index i = unit; i < weight.size(); i += bias.size()) weight[i] = static_cast<T>(weight[i] * gain);
            bias[unit] = static_cast<T>(bias[unit] * gain + offset);
        }
        return true;
    }

    /// Looks through dropout and flatten. Padding rules it out: the offset would reach border outputs only in part.
    bool fold_forwards(Index node) {
        Index target = node;
        do {
            if (!graph_.feeds_one_layer(target)) return false;
            target = graph_[target].consumers[0];
        } while (graph_[target].info().identity);
        if (!is_plain_weighted(target)) return false;
        const Window& window = static_cast<const Convolution<T>&>(*graph_[target].layer).window();
        const auto padded = [](const Slide& s) { return s.padding > 0 || s.reach(s.output) > s.input; };
        if (padded(window.time) || padded(window.column) || window.channels % graph_[node].info().output.back() != 0)
            return false;

        Tensor<T>&weight = values_[target]["weight"], &bias = bias_of(target);
        std::vector<double> sums(bias.values.begin(), bias.values.end());
        for (Index row = 0; row < window.taps() * window.channels; ++row) {
            const auto [gain, offset] = line(node, row);
            for (Index unit = 0; unit < window.filters; ++unit) {
                T& w = weight[row * window.filters + unit];
                sums[unit] += w * offset;
                w = static_cast<T>(w * gain);
            }
        }
        for (Index unit = 0; unit < window.filters; ++unit) bias[unit] = static_cast<T>(sums[unit]);
        return true;
    }

    const Graph<T>& graph_;
    Description description_;
    std::vector<std::map<std::string, Tensor<T>>> values_;
};

} // namespace gaitlens::detail
