#pragma once

#include <gaitlens/network/network.hpp>
#include <gaitlens/signal/conditioning.hpp>

namespace gaitlens {

/// What a model gave for a synthetic example when it was saved. docs/model-file.md has the formula.
struct TestCase {
    /// A few values of each output, and then of the conditioned example if there is conditioning.
    std::vector<std::vector<double>> values;
    std::vector<double> tolerances; ///< one for each of those lists
};

namespace detail {

template <class T> Tensor<T> synthetic_example(const Shape& shape, double level, double nudge) {
    Tensor<T> x(batch_shape(1, shape));
    for (Index i = 0; i < x.size(); ++i)
        x[i] = static_cast<T>((level + std::sin(0.7 * static_cast<double>(i))) * (i % 2 == 0 ? 1 + nudge : 1 - nudge));
    return x;
}

/// Up to 16, evenly spaced.
template <class T> std::vector<double> sample_of(const Tensor<T>& values) {
    std::vector<double> sample(std::min<Index>(values.size(), 16));
    for (Index i = 0; i < std::ssize(sample); ++i) sample[i] = values[i * values.size() / std::ssize(sample)];
    require_finite(View<const double>(sample.data(), {std::ssize(sample)}), "the test case");
    return sample;
}

/// The network and its conditioning run apart, since a conditioned synthetic example can be of any size.
template <class T>
std::vector<std::vector<double>> test_values(const Network<T>& network, const Conditioning& conditioning,
                                             double nudge) {
    const Graph<T>& graph = network.graph();
    double size = 0;
    for (Index node = 0; node < graph.size(); ++node) {
        const LayerInfo& info = graph[node].info();
        size += static_cast<double>(graph[node].size() + info.scratch + info.memory) + info.flops / 1000;
    }
    if (size > 5e8) fail("the network is too large for a test case");
    std::vector<Tensor<T>> inputs, outputs;
    for (const Index node : graph.inputs()) inputs.push_back(synthetic_example<T>(graph[node].info().output, 0, nudge));
    Network<T>(network).forward(views_of(inputs), outputs); // a copy, so that the buffers go again
    std::vector<std::vector<double>> values(outputs.size());
    std::transform(outputs.begin(), outputs.end(), values.begin(), sample_of<T>);
    if (conditioning.steps().empty()) return values;
    Tensor<double> raw = synthetic_example<double>(graph[graph.inputs()[0]].info().output, 2, nudge);
    conditioning.apply_to_example(raw.data(), raw.shape[1], raw.size() / raw.shape[1]);
    values.push_back(sample_of(raw));
    return values;
}

} // namespace detail

/// None if the model cannot take the example. A tolerance leaves room for other processors and precisions: it grows
/// with how much the values move when the example is changed in its sixth digit.
template <class T> std::optional<TestCase> test_case(const Network<T>& network, const Conditioning& conditioning) {
    try {
        TestCase found{detail::test_values(network, conditioning, 0), {}};
        const auto nudged = detail::test_values(network, conditioning, 1e-6);
        for (std::size_t part = 0; part < nudged.size(); ++part) {
            double tolerance = 0;
            for (std::size_t i = 0; i < nudged[part].size(); ++i) {
                const double value = found.values[part][i];
                tolerance =
                    std::max(tolerance, 1e-5 + 1e-3 * std::abs(value) + 200 * std::abs(nudged[part][i] - value));
            }
            found.tolerances.push_back(tolerance);
        }
        return found;
    } catch (const Error&) {
        return std::nullopt;
    }
}

/// Throws unless the model gives the values of its test case.
template <class T> void verify(const Network<T>& network, const Conditioning& conditioning, const TestCase& stored) {
    const char* const remedy =
        "; the file was changed or damaged, so copy or save it again, or load it without verifying";
    const auto found = detail::test_values(network, conditioning, 0);
    const auto same_size = [](const auto& a, const auto& b) { return a.size() == b.size(); };
    if (stored.tolerances.size() != found.size() ||
        !std::equal(found.begin(), found.end(), stored.values.begin(), stored.values.end(), same_size))
        detail::fail("its test case is for other outputs or conditioning", remedy);
    const auto& outputs = network.description().outputs;
    for (std::size_t part = 0; part < found.size(); ++part)
        for (std::size_t i = 0; i < found[part].size(); ++i)
            if (!(std::abs(found[part][i] - stored.values[part][i]) <= stored.tolerances[part]))
                detail::fail("it fails its test case: ",
                             part < outputs.size() ? "the output '" + outputs[part] + "'" : "the conditioning",
                             " gives ", found[part][i], " where ", stored.values[part][i], " was saved", remedy);
}

} // namespace gaitlens
