#pragma once

#include <gaitlens/network/network.hpp>

namespace gaitlens::detail {

/// Whether the values can be repeated to fill an example without running along time.
template <class T> bool fills_example(const Graph<T>& graph, Index input, const std::vector<double>& values) {
    const Index count = std::ssize(values), size = graph[input].size();
    return count == 1 || count == size || (count > 0 && size % count == 0 && graph.time_axis(input) == 0);
}

/// The range of the input that the bounded rule assumes.
template <class T> class InputBounds {
public:
    /// `low` and `high` hold one value, or one for each channel, or more; they repeat to fill an example.
    InputBounds(const Graph<T>& graph, const std::vector<double>& low, const std::vector<double>& high) {
        for (const Index node : std::span(graph.inputs()).first(graph.required_inputs())) {
            const Index size = graph[node].size();
            Tensor<T> pair(batch_shape(2, graph[node].info().output));
            if (!fills_example(graph, node, low) || !fills_example(graph, node, high))
                fail("low and high have ", low.size(), " and ", high.size(),
                     " values; give one, a whole example, or, where frames come first, one for each channel of ",
                     shape_text(graph[node].info().output));
            for (Index i = 0; i < size; ++i) {
                pair[i] = static_cast<T>(low[i % std::ssize(low)]);
                pair[size + i] = static_cast<T>(high[i % std::ssize(high)]);
                if (pair[i] > pair[size + i]) fail("low is ", pair[i], ", which is above high, ", pair[size + i]);
            }
            pairs_.push_back(std::move(pair));
        }
    }

    /// The lowest and then the highest values at `node`, which comes before the first weighted layer.
    [[nodiscard]] std::vector<T> at(const Network<T>& network, Index node) const {
        const Graph<T>& graph = network.graph();
        std::vector<bool> needed(node + 1);
        needed[node] = true;
        for (Index later = node; later >= 0; --later)
            for (const Index input : graph[later].inputs) needed[input] = needed[input] || needed[later];
        std::vector<Tensor<T>> ranges(graph.size());
        for (std::size_t input = 0; input < pairs_.size(); ++input) ranges[graph.inputs()[input]] = pairs_[input];
        for (Index next = 0; next <= node; ++next) {
            if (needed[next] && graph[next].info().optional)
                fail("the bounded rule knows no range for the optional input '", graph.name(next),
                     "'; use 'lrp_epsilon'");
            if (needed[next] && !graph[next].inputs.empty()) ranges[next] = range_after(network, next, ranges);
        }
        return ranges[node].values;
    }

    void require_within(const Inputs<T>& inputs, Index first, Index examples) const {
        for (std::size_t input = 0; input < pairs_.size(); ++input) {
            const Index size = pairs_[input].row_size();
            const T *low = pairs_[input].row(0), *high = pairs_[input].row(1);
            for (Index example = first; example < first + examples; ++example) {
                const T* x = inputs[input].row(example);
                for (Index i = 0; i < size; ++i)
                    if (x[i] < low[i] || x[i] > high[i])
                        fail("the input holds ", x[i], " at ", position_text(inputs[input].shape, example * size + i),
                             ", outside the bounded rule's range [", low[i], ", ", high[i],
                             "]; set low and high to cover the data");
            }
        }
    }

private:
    /// Interval arithmetic, a layer at a time: each output rises with all that it reads, or falls with all of it.
    /// Several layers together need not, as in x - mean(x).
    static Tensor<T> range_after(const Network<T>& network, Index node, const std::vector<Tensor<T>>& ranges) {
        const Graph<T>& graph = network.graph();
        if (graph.op(node) == "gelu" || graph.op(node) == "reciprocal")
            fail("layer '", graph.name(node), "' (", graph.op(node),
                 ") is not monotonic, so the bounded rule does not ",
                 "know the range after it; use 'lrp_epsilon' or 'lrp_spf'");
        NodeSpec layer = network.description().nodes[node];
        layer.name = "layer";
        layer.shares.clear();
        Description alone;
        Inputs<T> inputs;
        for (const Index input : graph[node].inputs) {
            const std::string name = layer.inputs[inputs.size()] = text("input ", inputs.size());
            alone.nodes.push_back({"input", {{"shape", graph[input].info().output}}, name, {}});
            inputs.push_back(ranges[input].view());
        }
        alone.nodes.push_back(layer);
        alone.outputs = {layer.name};
        const auto all = network.parameters();
        std::map<std::string, View<const T>> own;
        for (const Index number : graph[node].parameters)
            own.emplace("layer." + graph.parameters()[number].spec.name, all.at(graph.parameters()[number].name));
        std::vector<Tensor<T>> outputs;
        Network<T>(alone, own).forward(inputs, outputs);
        Tensor<T>& pair = outputs[0];
        for (Index i = 0; i < pair.row_size(); ++i)
            if (pair.row(0)[i] > pair.row(1)[i]) std::swap(pair.row(0)[i], pair.row(1)[i]);
        return pair;
    }

    std::vector<Tensor<T>> pairs_;
};

} // namespace gaitlens::detail
