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
        for (const Index node : graph.inputs()) {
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

    /// The lowest and then the highest values at `node`. The layers before a first layer are monotonic in each value.
    [[nodiscard]] std::vector<T> at(const Network<T>& network, Index node) const {
        const auto plan = network.plan(Purpose::inference, {node});
        const Index size = network.graph()[node].size();
        Tensor<T> pair({2, size});
        const Inputs<T> inputs = views_of(pairs_);
        plan->for_each_chunk(
            2, 0, [](Index, Index) {},
            [&](const auto& chunk, Index) {
                for (const Step& step : plan->phases()[0]) {
                    if (step.kind == Step::Kind::turn) plan->read_output(chunk, node, pair);
                    else plan->advance(chunk, step, inputs);
                }
            });
        for (Index i = 0; i < size; ++i)
            if (pair[i] > pair[size + i]) std::swap(pair[i], pair[size + i]);
        return pair.values;
    }

    void require_within(const Inputs<T>& inputs, Index first, Index examples) const {
        for (std::size_t input = 0; input < inputs.size(); ++input) {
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
    std::vector<Tensor<T>> pairs_;
};

} // namespace gaitlens::detail
