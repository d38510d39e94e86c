#pragma once

#include <gaitlens/models/cycles.hpp>
#include <gaitlens/models/force.hpp>
#include <gaitlens/models/skeleton.hpp>

namespace gaitlens::testing {

template <class T> Tensor<T> noise(const Shape& shape, std::uint64_t seed = 1, double scale = 1) {
    Tensor<T> tensor(shape);
    Random random(seed);
    for (T& value : tensor.values)
        value = static_cast<T>(static_cast<float>(scale * random.normal())); // the same in both precisions
    return tensor;
}

template <class T> Tensor<T> examples_for(const Network<T>& network, Index count, std::uint64_t seed = 1) {
    return noise<T>(detail::batch_shape(count, network.graph()[network.graph().inputs()[0]].info().output), seed);
}

template <class T> Tensor<T> classes(Index count, Index kinds) {
    Tensor<T> labels({count});
    for (Index i = 0; i < count; ++i) labels[i] = static_cast<T>(i % kinds);
    return labels;
}

/// The largest difference, relative to the largest expected value. NaN counts as infinitely far.
template <class A, class B> double distance(const std::vector<A>& got, const std::vector<B>& expected) {
    if (got.size() != expected.size()) return INFINITY;
    double largest = 1e-12, difference = 0;
    for (std::size_t i = 0; i < got.size(); ++i) {
        if (std::isnan(got[i] - expected[i])) return INFINITY;
        largest = std::max<double>(largest, std::abs(expected[i]));
        difference = std::max<double>(difference, std::abs(got[i] - expected[i]));
    }
    return difference / largest;
}

/// Initial biases are zero, which would hide mistakes in them.
template <class T> Network<T> with_offsets(const Description& description) {
    Network<T> network(description, 3);
    std::vector<T> values = network.values();
    Random random(4);
    for (const ParameterSlot& slot : network.graph().parameters())
        for (Index i = slot.offset; i < slot.offset + slot.size; ++i) {
            const double change = slot.spec.kind == ParameterSpec::Kind::weight ? 0 : random.uniform(-0.1, 0.1);
            values[i] = static_cast<float>(static_cast<float>(values[i]) + change);
        }
    network.set_values(std::move(values));
    return network;
}

inline Tensor<double> small_skeleton() { return models::partitioned_adjacency(5, {{0, 1}, {1, 2}, {0, 3}, {3, 4}}, 0); }

/// The layers that only imported networks use.
inline Description as_imported() {
    nn::Builder b;
    const std::string stem = b.chain({{"select", {{"axis", 1}, {"positions", Shape{-1, 0, 1, 2, 2, 2, 4, 5, 3}}}},
                                      {"transpose", {{"axes", Shape{0, 1, 2}}}},
                                      {"grouped_conv1d", {{"filters", 6}, {"groups", 2}, {"kernel_size", 4}}},
                                      {"layer_norm"},
                                      {"affine", {{"axes", 2}}},
                                      {"gelu"}},
                                     b.input({4, 6}));
    const std::string weights = b.chain({nn::Dense(6), {"softmax"}}, stem);
    const std::string mixed = b.join({"matmul", {{"second", "attention"}}}, {stem, weights});
    const std::string gate = b.chain(
        {{"softplus"}, {"log"}, {"erf"}, {"clip", {{"low", -0.5}}}, {"exp"}, {"sqrt"}, {"reciprocal"}, {"log"}}, stem);
    const std::string product = b.join({"multiply"}, {mixed, gate});
    return b.describe({b.chain({{"gru", {{"units", 4}}}, nn::Flatten(), nn::Dense(3)}, product)});
}

/// Small versions of every built-in model and an imported one, each with one output of three classes.
inline std::map<std::string, Description> small_models() {
    models::SkeletonOptions sizes;
    sizes.width = 8;
    sizes.blocks = 2;
    sizes.hidden = {6};
    std::map<std::string, Description> all{{"cycles", models::cycle_network({33, 3}, 3, {5, 9})},
                                           {"single", models::force_single({45, 5}, 3)},
                                           {"parallel", models::force_parallel({18, 3}, 3)},
                                           {"quadruplet", models::force_quadruplet({16, 2}, 3)},
                                           {"lstm", models::force_lstm({20, 3}, 3)},
                                           {"imported", as_imported()}};
    for (const char* rung : {"TCN", "GCN", "AT+AGCN"}) {
        sizes.architecture = rung;
        all[rung] = models::skeleton_network({12, 5, 3}, small_skeleton(), {{"score", 3}}, sizes);
    }
    return all;
}

} // namespace gaitlens::testing
