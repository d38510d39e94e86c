#include "catch.hpp"
#include "support.hpp"

#include <gaitlens/models/monitor.hpp>
#include <gaitlens/train/train.hpp>

namespace gaitlens::testing {

extern std::atomic<long> allocation_count;

namespace {

template <class Work> long allocations_in(const Work& work) {
    const long before = allocation_count;
    for (int i = 0; i < 3; ++i) work();
    return allocation_count - before;
}

Model<float> streaming_model() {
    const signal::Section section = signal::butterworth(2, {1}, 32, signal::Band::highpass)[0];
    return {with_offsets<float>(models::cycle_network({24, 2}, 3, {6})),
            Conditioning({{"filter", {{"sections", std::vector(section.begin(), section.end())}, {"causal", true}}},
                          {"windows", {{"length", 24}, {"stride", 5}}},
                          {"scale", {{"centre", Shape{0, 1}}, {"scale", std::vector{0.2, 0.3}}}}})};
}

} // namespace

TEST_CASE("Only the first step allocates", "[allocation]") {
    for (const auto& [name, description] : small_models()) {
        INFO(name);
        const auto network = with_offsets<float>(description);
        const Tensor<float> x = examples_for(network, 6), labels = classes<float>(6, 3);
        const Inputs<float> inputs{x};
        const std::vector<Index> batch{0, 1, 2, 3, 4, 5};
        Trainer<float> trainer(network, {inputs, {labels}}, {});
        Explainer<float> explainer(network, {"lrp_spf"});
        Explanation<float> explanation;
        std::vector<Tensor<float>> outputs;
        const auto everything = [&] {
            trainer.step(batch, 1e-3);
            network.forward(inputs, outputs);
            explainer.run(inputs, {}, explanation);
        };
        CHECK(allocations_in(everything) > 0);
        CHECK(allocations_in(everything) == 0);
    }
}

// A thread may take over a smaller chunk than any it has had.
TEST_CASE("A convolution of fewer examples needs no more room", "[allocation]") {
    for (const Window& w : {Window{{100, 100, 5, 1, 1, 2}, {}, 32, 32}, Window{{50, 50, 5, 1, 1, 2}, {}, 8, 8},
                            Window{{30, 14, 3, 2}, {4, 4, 3, 1, 1, 1}, 3, 5}, Window::pointwise(1, 40, 7)}) {
        std::vector<float> x(4 * w.input_size()), y(4 * w.output_size()), weights(w.weight_size());
        std::vector<float> transformed(transformed_size(w));
        const Filter<float> filter{weights.data(), weights.data(), transformed.empty() ? nullptr : transformed.data()};
        for (int primitive = 0; primitive < 4; ++primitive) {
            const auto backend = make_cpu_backend<float>();
            const auto run = [&](Index n) {
                if (primitive == 0) backend->convolve_prepared(w, n, x.data(), filter, nullptr, {y.data()}, false);
                else if (primitive == 1) backend->convolve_input_gradient(w, n, y.data(), filter, {x.data()});
                else if (primitive == 2) backend->convolve_weight_gradient(w, n, x.data(), y.data(), weights.data());
                else if (filter.transformed)
                    backend->transformed_weight_gradient(w, n, x.data(), y.data(), weights.data());
            };
            run(4);
            for (const Index fewer : {3, 2, 1}) CHECK(allocations_in([&] { run(fewer); }) == 0);
        }
    }
}

TEST_CASE("Relevance allocates nothing when the values send a layer another way", "[allocation]") {
    const auto network = nn::sequential({40, 32}, {nn::Conv1D(32, 5, {{"padding", "same"}}), nn::GlobalAvgPool()});
    const Tensor<float> moving = examples_for(network, 1), steady(moving.shape, 1);
    for (const std::array<Inputs<float>, 2>& turns : {std::array{Inputs<float>{moving}, Inputs<float>{steady}},
                                                      std::array{Inputs<float>{steady}, Inputs<float>{moving}}}) {
        Explainer<float> explainer(network, {"lrp_epsilon"});
        Explanation<float> explanation;
        explainer.run(turns[0], {}, explanation);
        CHECK(allocations_in([&] { explainer.run(turns[1], {}, explanation); }) == 0);
    }
}

TEST_CASE("The monitor equals the offline result and allocates nothing", "[allocation][monitor]") {
    const Model<float> model = streaming_model();
    const Tensor<double> stream = noise<double>({100, 2});
    const Windows<float> windows = model.windows(stream);
    const Tensor<float> logits = model.network.forward(windows.examples);

    Monitor<float> monitor(model);
    std::vector<Decision> decisions;
    decisions.reserve(100);
    CHECK(allocations_in([&] {
              monitor.reset();
              decisions.clear();
              for (Index t = 0; t < 100; ++t)
                  if (const auto decision = monitor.push({stream.row(t), 2})) {
                      decisions.push_back(*decision);
                      monitor.relevance();
                  }
          }) == 0);
    REQUIRE(decisions.size() == windows.starts.size());
    for (Index i = 0; i < std::ssize(decisions); ++i) {
        const float* row = logits.row(i);
        CHECK(decisions[i].frame == windows.starts[i] + 23);
        CHECK(std::abs(decisions[i].frozen -
                       std::exp(row[2]) / (std::exp(row[0]) + std::exp(row[1]) + std::exp(row[2]))) < 1e-5);
    }
}

TEST_CASE("The monitor holds short gaps and starts afresh after long ones", "[monitor]") {
    Monitor<float> monitor(streaming_model(), {0, 0, 3});
    const auto frames_until_decision = [&] {
        const std::array sample{1.0, 2.0};
        int frames = 1;
        while (!monitor.push(sample)) ++frames;
        return frames;
    };
    CHECK_ERROR(monitor.relevance(), "no decision");
    CHECK(frames_until_decision() == 24);
    CHECK(monitor.cue());
    monitor.skip(3);
    CHECK(frames_until_decision() == 2);
    monitor.skip(1000000000);
    CHECK_FALSE(monitor.cue());
    CHECK(frames_until_decision() == 24);
}

} // namespace gaitlens::testing
