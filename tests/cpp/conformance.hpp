#pragma once

#include "support.hpp"

#include <gaitlens/network/any_length.hpp>
#include <gaitlens/relevance/explain.hpp>
#include <gaitlens/train/train.hpp>

/// Runs every primitive and every built-in model on a backend, against the portable CPU kernels in double.
namespace gaitlens::testing {

std::unique_ptr<Backend<double>> make_reference_backend();

using Results = std::vector<std::pair<std::string, std::vector<double>>>;

/// Holds arrays on a backend and records what is computed from them.
template <class T> class Bench {
public:
    explicit Bench(Backend<T>& on) : backend(on) {}

    Backend<T>& backend;
    Results results;

    /// With `levels`, values are rounded to so few that many are equal.
    T* random(Index count, double scale = 1, double levels = 0) {
        Tensor<T> values = noise<T>({count}, ++seed_, scale);
        for (T& value : values.values) value = levels > 0 ? static_cast<T>(std::round(value * levels)) : value;
        return buffers_.emplace_back(backend.copy_of(values.values)).get();
    }

    void record(std::string name, const T* device, Index count) {
        std::vector<T> host(count);
        backend.download(device, host.data(), count);
        results.emplace_back(std::move(name), std::vector<double>(host.begin(), host.end()));
    }

private:
    std::vector<Buffer<T>> buffers_;
    std::uint64_t seed_ = 0;
};

inline Slide random_slide(Random& random, Index longest, bool pooling) {
    Slide s{1 + random.below(longest), 1, 1 + random.below(5), 1 + random.below(3), pooling ? 1 : 1 + random.below(2)};
    const Index after = random.below(s.span());
    s.padding = random.below(s.span());
    s.input = std::max(s.input, s.span() - s.padding - after);
    s.output = (s.input + s.padding + after - s.span()) / s.stride + 1;
    return s;
}

template <class T> void run_windows(Bench<T>& bench) {
    Random random(7);
    // Sizes for each special kernel, a block that is read in place, and then odd ones at random.
    std::vector<Window> windows{{{550, 550, 5, 1, 1, 2}, {}, 18, 12},   {{143, 143, 5, 1, 1, 4}, {}, 12, 24},
                                {{40, 40, 5, 1, 1, 2}, {41, 41}, 2, 3}, {{1100, 1100, 5, 1, 1, 2}, {}, 2, 1},
                                Window::pointwise(1, 37, 83),           Window::pointwise(9, 3, 101),
                                {{45, 45, 5, 1, 1, 2}, {}, 32, 8},      {{47, 43, 5}, {}, 4, 6},
                                {{30, 30, 5, 1, 1, 2}, {}, 34, 2},      {{30, 30, 5, 1, 1, 2}, {}, 6, 2}};
    for (int i = 0; i < 24; ++i)
        windows.push_back({random_slide(random, 24, false), i % 2 ? random_slide(random, 7, false) : Slide{},
                           1 + random.below(19), 1 + random.below(i < 6 ? 70 : 20)});
    for (std::size_t i = 0; i < windows.size(); ++i) {
        const Window& w = windows[i];
        const Index n = 1 + Index(i % 3);
        const bool accumulate = i % 2 == 1;
        T *x = bench.random(n * w.input_size()), *dx = bench.random(n * w.input_size()),
          *y = bench.random(n * w.output_size());
        T *weights = bench.random(w.weight_size()), *prepared = bench.random(w.weight_size()),
          *dw = bench.random(w.weight_size());
        bench.backend.prepare_filter(w, weights, prepared);
        bench.backend.convolve_input_gradient(w, n, y, {weights, prepared}, {dx, accumulate});
        bench.backend.convolve_weight_gradient(w, n, x, y, dw);
        bench.backend.convolve(w, n, x, weights, i % 3 ? bench.random(w.filters) : nullptr, {y, accumulate},
                               i % 4 == 0);
        bench.record(detail::text("convolution ", i), y, n * w.output_size());
        bench.record(detail::text("input gradient ", i), dx, n * w.input_size());
        bench.record(detail::text("weight gradient ", i), dw, w.weight_size());
    }
    for (int i = 0; i < 24; ++i) {
        const Index channels = 1 + random.below(21);
        const Window w =
            i < 4 ? Window{{9, 4, 2, 2}, {3, 3}, channels, channels}
                  : Window{random_slide(random, 12, true), random_slide(random, 5, true), channels, channels};
        const Pooling kind = i % 2 ? Pooling::max : Pooling::average;
        T *x = bench.random(2 * w.input_size(), 1, 1), *dx = bench.random(2 * w.input_size()),
          *y = bench.random(2 * w.output_size());
        bench.backend.pool(kind, w, 2, x, y);
        bench.backend.pool_gradient(kind, w, 2, x, y, bench.random(2 * w.output_size()), {dx, i % 4 > 1});
        bench.record(detail::text("pooling ", i), y, 2 * w.output_size());
        bench.record(detail::text("pooling gradient ", i), dx, 2 * w.input_size());
    }
}

/// Each cut of a kernel, with dilation, columns, uneven padding, odd channels, more tiles than fit in a block, and
/// several panels. The fifth is wide enough to be watched for zeros, and has some.
template <class T> void run_transformed(Bench<T>& bench) {
    const std::array<Window, 8> windows{
        Window{{410, 410, 5, 1, 1, 2}, {}, 18, 12},   Window{{41, 41, 3, 1, 3, 6}, {}, 21, 27},
        Window{{19, 13, 7, 1, 1, 0}, {3, 3}, 12, 17}, Window{{12, 15, 5, 1, 1, 4}, {}, 256, 12},
        Window{{26, 26, 3, 1, 1, 1}, {}, 20, 64},     Window{{17, 17, 4, 1, 1, 1}, {}, 15, 13},
        Window{{29, 29, 6, 1, 2, 10}, {}, 12, 14},    Window{{31, 31, 16, 1, 1, 7}, {}, 12, 12}};
    for (std::size_t i = 0; i < windows.size(); ++i) {
        const Window& w = windows[i];
        const bool accumulate = i % 2 == 1;
        T *x = bench.random(2 * w.input_size()), *dx = bench.random(2 * w.input_size()),
          *y = bench.random(2 * w.output_size());
        T *weights = bench.random(w.weight_size()), *prepared = bench.random(w.weight_size()),
          *dw = bench.random(w.weight_size());
        T* const transformed = bench.random(transformed_size(w));
        const Filter<T> filter{weights, prepared, transformed, i == 4};
        if (filter.exact_zeros) bench.backend.fill(9 * w.filters, 0, y + 5 * w.filters);
        bench.backend.prepare_filter(w, weights, prepared);
        bench.backend.transform_filter(w, filter, transformed);
        bench.backend.convolve_input_gradient(w, 2, y, filter, {dx, accumulate});
        bench.backend.transformed_weight_gradient(w, 2, x, y, dw);
        bench.backend.convolve_prepared(w, 2, x, filter, i > 0 ? bench.random(w.filters) : nullptr, {y, accumulate},
                                        i < 2);
        bench.record(detail::text("transformed convolution ", i), y, 2 * w.output_size());
        bench.record(detail::text("transformed input gradient ", i), dx, 2 * w.input_size());
        bench.record(detail::text("transformed weight gradient ", i), dw, w.weight_size());
    }
}

template <class T> void run_products(Bench<T>& bench) {
    Random random(8);
    for (int i = 0; i < 16; ++i) {
        const ProductSize size{1 + random.below(3), 1 + random.below(20), i == 0 ? 600 : 1 + random.below(20),
                               1 + random.below(70)};
        const auto matrices = [&](Index rows, Index columns, bool transposed, bool repeated) {
            if (transposed) std::swap(rows, columns);
            const Index each = rows * (columns + 2);
            return Matrices<T>{bench.random(size.batch * each), columns + 2, repeated ? 0 : each, transposed};
        };
        const auto read_only = [](Matrices<T> m) {
            return Matrices<const T>{m.data, m.row_stride, m.batch_stride, m.transposed};
        };
        const auto a = matrices(size.rows, size.depth, i % 2, i % 5 == 0),
                   b = matrices(size.depth, size.columns, i / 2 % 2, i % 7 == 0);
        const auto c = matrices(size.rows, size.columns, false, i / 8 == 1);
        bench.backend.multiply(size, read_only(a), read_only(b), c, i / 4 % 2);
        bench.record(detail::text("product ", i), c.data, size.batch * size.rows * c.row_stride);

        const Index result = size.rows * size.columns; // three groups of two, which share their left factor
        T* const grouped = bench.random(6 * result);
        bench.backend.multiply_groups(
            {3, 0, 2 * size.depth * size.columns, 2 * result}, {2, size.rows, size.depth, size.columns},
            {bench.random(size.rows * size.depth), size.depth},
            {bench.random(6 * size.depth * size.columns), size.columns, size.depth * size.columns},
            {grouped, size.columns, i % 2 * result}, i / 2 % 2);
        bench.record(detail::text("groups of products ", i), grouped, 6 * result);

        const Index narrow = 1 + i % 4; // one matrix times many of a few columns
        T* const framed = bench.random(50 * size.rows * narrow);
        bench.backend.multiply(
            {50, size.rows, 17, narrow}, {bench.random(17 * size.rows), i < 8 ? 17 : size.rows, 0, i >= 8},
            {bench.random(narrow * 50 * 17), narrow, 17 * narrow}, {framed, narrow, size.rows * narrow}, i / 4 % 2);
        bench.record(detail::text("narrow product ", i), framed, 50 * size.rows * narrow);

        const Extent extent{size.batch, size.rows, size.columns};
        const Index inner = 1 + i % 3, count = extent.outer * extent.rows * extent.columns * inner;
        T* turned = bench.random(count);
        bench.backend.transpose(extent, inner, bench.random(count), {turned, i % 4 == 3});
        bench.record(detail::text("transposition ", i), turned, count);
    }
}

template <class T> void run_elementwise(Bench<T>& bench) {
    constexpr Index rows = 3, columns = 21, count = 2 * rows * columns;
    for (std::size_t number = 0; number < detail::op_count; ++number) {
        const auto op = static_cast<Op>(number);
        T *a = bench.random(count, 2), *out = bench.random(count);
        if (op == Op::log || op == Op::inverse_root) bench.backend.apply(count, {Op::exp, {a}}, {a});
        const Map<T> formula{op,
                             {{{a, columns, rows * columns},
                               bench.random(columns),
                               Operand<T>::per_row(bench.random(rows)),
                               {bench.random(count), 0, columns},
                               bench.random(columns)}},
                             T(0.75),
                             T(0.25)};
        bench.backend.map({2, rows, columns}, formula, {out, columns, rows * columns}, number % 2 == 1);
        bench.record(detail::text("map ", number), out, count);
    }
    for (const Extent e : {Extent{2, 300, 19}, Extent{3, 4200, 1}, Extent{1, 1, 5}})
        for (const bool weighted : {false, true}) {
            const auto operand = [&] {
                return Operand<T>{bench.random(e.outer * e.rows * e.columns), e.columns, e.rows * e.columns};
            };
            const Operand<T> a = operand(), b = weighted ? operand() : Operand<T>{};
            T* out = bench.random(e.outer * e.columns);
            bench.backend.sum(e, a, b, {out, weighted});
            bench.record("sum", out, e.outer * e.columns);
        }
    T *x = bench.random(count, 40), *y = bench.random(count), *mean = bench.random(count),
      *square = bench.random(count);
    bench.backend.log_softmax(2 * rows, columns, x, y);
    bench.record("log softmax", y, count);
    bench.backend.dropout(5, 2 * rows, columns, 0.4, 0x123456789abcULL, x, {y});
    bench.record("dropout", y, count);
    bench.backend.apply(count, {Op::multiply, {square, square}}, {square});
    bench.backend.adam({T(0.5), T(0.9), T(0.999), T(1e-8), T(0.99), T(0.5)}, count, x, y, mean, square);
    for (T* updated : {y, mean, square}) bench.record("adam", updated, count);
}

template <class T> Results primitive_results(Backend<T>& backend) {
    Bench<T> bench(backend);
    run_windows(bench);
    run_transformed(bench);
    run_products(bench);
    run_elementwise(bench);
    return std::move(bench.results);
}

/// A loss for every frame, with masks, crops and smoothing; relevance from a stretch; and a recording in pieces.
template <class T> Results frame_results(const BackendFactory<T>& make_backend) {
    nn::Builder b;
    const std::string out =
        b.chain({nn::AvgPool1D(2), nn::Conv1D(5, 3, {{"padding", "same"}, {"dilation", 2}}), nn::ReLU(), nn::Dense(3)},
                b.input({12, 2}));
    Network<T> network = with_offsets<T>(b.describe({out}));
    network.set_backend(make_backend);
    const Tensor<T> x = noise<T>({3, 17, 2}, 1);
    Tensor<T> labels({3, 17});
    for (Index i = 0; i < labels.size(); ++i) labels[i] = i % 7 == 0 ? T(NAN) : static_cast<T>(i / 4 % 3);
    TrainOptions options;
    options.objectives[0].smoothing = 0.5;
    std::vector<T> gradient;
    const double loss = Trainer<T>(network, {{x}, {labels}}, options).gradient(std::vector<Index>{0, 1, 2}, gradient);
    const auto widened = [](const std::vector<T>& values) { return std::vector<double>(values.begin(), values.end()); };
    const Explanation<T> found = explain(with_frames(network, 17), {x}, {}, {{1}, {0}, {{2, 6}}});
    return {{"frame loss", {loss}},
            {"frame gradient", widened(gradient)},
            {"relevance of a stretch", widened(found.relevance[0].values)},
            {"pieces", widened(forward_frames(network, noise<T>({75, 2}, 2), "", 8).values)}};
}

template <class T> Results model_results(const BackendFactory<T>& make_backend) {
    Results results = frame_results(make_backend);
    const auto record = [&](const std::string& name, const std::vector<T>& values) {
        results.emplace_back(name, std::vector<double>(values.begin(), values.end()));
    };
    const std::vector<Index> batch{0, 1, 2, 3};
    for (const auto& [name, description] : small_models()) {
        Network<T> network = with_offsets<T>(description);
        network.set_backend(make_backend);
        const Tensor<T> x = examples_for(network, 4), labels = classes<T>(4, 3);
        record(name + " logits", network.forward(x).values);
        for (const char* method : {"lrp_epsilon", "lrp_spf", "gradient_x_input"}) {
            const Attributes settings = method == std::string("lrp_epsilon")
                                            ? Attributes{{"epsilon", 0.01}, {"attention", "attnlrp"}}
                                            : Attributes{};
            const Explanation<T> found = explain(network, {x}, {method, settings}, {{1}});
            record(name + " " + method, found.relevance[0].values);
            results.emplace_back(name + " ledger", found.ledger.back().relevance_in);
        }
        if (reference_method(network) == "deeplift")
            record(name + " deeplift",
                   explain_against(network, {x}, {examples_for(network, 2, 7)}).relevance[0].values);
        TrainOptions options;
        options.epsilon = 0.01; // or the first step is the sign of the gradient, which rounding can flip
        options.clip_norm = options.max_norm = 1;
        Trainer<T> trainer(network, {{x}, {labels}}, options);
        std::vector<T> gradient;
        trainer.gradient(batch, gradient);
        record(name + " gradient", gradient);
        results.emplace_back(name + " losses", std::vector{trainer.step(batch, 0.01), trainer.step(batch, 0.01)});
        record(name + " weights", trainer.values());
    }
    return results;
}

inline std::vector<std::string> disagreements(const Results& got, const Results& expected, double tolerance) {
    std::vector<std::string> failures;
    for (std::size_t i = 0; i < expected.size(); ++i)
        if (const double apart = distance(got.at(i).second, expected[i].second); apart > tolerance)
            failures.push_back(detail::text(expected[i].first, " is off by ", apart));
    return failures;
}

/// Each returns what does not agree.
template <class T> std::vector<std::string> check_primitives(Backend<T>& backend) {
    static const Results expected = primitive_results(*make_reference_backend());
    return disagreements(primitive_results(backend), expected, sizeof(T) == 4 ? 2e-5 : 1e-12);
}

template <class T> std::vector<std::string> check_models(const BackendFactory<T>& make_backend) {
    static const Results expected = model_results<double>(make_reference_backend);
    return disagreements(model_results<T>(make_backend), expected, sizeof(T) == 4 ? 2e-3 : 1e-9);
}

} // namespace gaitlens::testing
