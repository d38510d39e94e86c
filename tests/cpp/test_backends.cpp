#include "catch.hpp"
#include "conformance.hpp"

#include <gaitlens/backend/cpu/instruction_set.hpp>
#include <gaitlens/backend/device.hpp>

namespace gaitlens::testing {

template <class T> std::unique_ptr<Backend<T>> make_backend_for(const std::string& instructions);
std::unique_ptr<Backend<float>> make_wide_backend();
std::unique_ptr<Backend<float>> make_counting_backend(int& calls);

TEMPLATE_TEST_CASE("Every instruction set conforms", "[backend]", float, double) {
    for (const std::string& name : instruction_sets()) {
        INFO(name);
        CHECK(detail::join(check_primitives(*make_backend_for<TestType>(name))) == "");
        CHECK(detail::join(check_models<TestType>([&] { return make_backend_for<TestType>(name); })) == "");
    }
}

TEST_CASE("The kernels conform with vectors of 16 values", "[backend]") {
    const std::string failures = detail::join(check_primitives(*make_wide_backend()));
    INFO(failures);
    CHECK(failures.empty());
}

TEST_CASE("The reference convolution is the textbook sum", "[backend]") {
    const Window w{{9, 4, 3, 2, 2, 1}, {5, 5, 2, 1, 1, 1}, 3, 4};
    const Tensor<double> x = noise<double>({w.input_size()}, 1), weights = noise<double>({w.weight_size()}, 2);
    std::vector<double> y(w.output_size()), expected(y.size());
    make_reference_backend()->convolve(w, 1, x.data(), weights.data(), nullptr, {y.data()}, false);
    for (Index out = 0; out < w.output_size(); ++out)
        for (Index k = 0; k < w.taps() * w.channels; ++k) {
            const Index t = out / 20 * 2 + k / 6 * 2 - 1, c = out / 4 % 5 + k / 3 % 2 - 1;
            if (t >= 0 && t < 9 && c >= 0 && c < 5)
                expected[out] += x[(t * 5 + c) * 3 + k % 3] * weights[k * 4 + out % 4];
        }
    CHECK(distance(y, expected) < 1e-14);
}

TEST_CASE("The reference product of one matrix and many narrow ones is the textbook sum", "[backend]") {
    constexpr Index batch = 20, rows = 5, depth = 17, columns = 3;
    const Tensor<double> a = noise<double>({rows, depth}, 1), b = noise<double>({batch, depth, columns}, 2);
    std::vector<double> c(batch * rows * columns, 1), expected = c;
    make_reference_backend()->multiply({batch, rows, depth, columns}, {a.data(), depth},
                                       {b.data(), columns, depth * columns}, {c.data(), columns, rows * columns}, true);
    for (Index i = 0; i < std::ssize(c); ++i)
        for (Index k = 0; k < depth; ++k)
            expected[i] += a.row(i / columns % rows)[k] * b.row(i / columns / rows)[k * columns + i % columns];
    CHECK(distance(c, expected) < 1e-14);
}

TEST_CASE("A user's own backend sees every convolution, and gets no filter that it did not make", "[backend]") {
    auto network = nn::sequential({60, 40}, {nn::Conv1D(40, 5), nn::GlobalAvgPool()});
    const Tensor<float> x = examples_for(network, 1), expected = explain(network, {x}).relevance[0];
    int calls = 0;
    network.set_backend([&] { return make_counting_backend(calls); });
    CHECK(distance(explain(network, {x}).relevance[0].values, expected.values) < 1e-4);
    static_cast<void>(network.forward(x));
    CHECK(calls == 2);
}

TEST_CASE("A device that cannot be used is an error", "[backend]") {
    CHECK_ERROR(device("cuda"), "no CUDA backend");
    CHECK_ERROR(device("tpu"), "choose 'cpu' or 'cuda'");
}

} // namespace gaitlens::testing
