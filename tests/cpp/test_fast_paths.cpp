// What speed must not change: exact zeros, ties, and the bits of a result.
#include "catch.hpp"
#include "conformance.hpp"

#include <gaitlens/backend/cpu/instruction_set.hpp>

namespace gaitlens::testing {
namespace {

constexpr Index frames = 60, channels = 40;

/// The output and the input gradient of one convolution, both from `values`.
std::array<std::vector<float>, 2> both_ways(const Window& w, const Tensor<float>& values, bool transforms, bool exact) {
    const auto backend = make_cpu_backend<float>();
    const Tensor<float> weights = noise<float>({w.weight_size()});
    std::vector<float> prepared(w.weight_size()), transformed(transformed_size(w)), y(values.size()), dx(values.size());
    backend->prepare_filter(w, weights.data(), prepared.data());
    backend->transform_filter(w, {weights.data(), prepared.data()}, transformed.data());
    const Filter<float> filter{weights.data(), prepared.data(), transforms ? transformed.data() : nullptr, exact};
    backend->convolve_prepared(w, values.shape[0], values.data(), filter, nullptr, {y.data()}, false);
    backend->convolve_input_gradient(w, values.shape[0], values.data(), filter, {dx.data()});
    return {y, dx};
}

/// The largest error in any frame, relative to that frame's own largest value.
double error_by_frame(const std::vector<float>& got, const std::vector<float>& expected) {
    double worst = 0;
    for (Index at = 0; at < std::ssize(got); at += channels)
        worst = std::max(worst, distance(std::vector(got.begin() + at, got.begin() + at + channels),
                                         std::vector(expected.begin() + at, expected.begin() + at + channels)));
    return worst;
}

} // namespace

TEST_CASE("Winograd's filtering keeps zeros, faint frames and ties when asked to", "[backend]") {
    for (const Index taps : {3, 5, 7, 9})
        for (const Index dilation : {1, 2}) {
            const Window w{{frames, frames, taps, 1, dilation, taps / 2 * dilation}, {}, channels, channels};
            Tensor<float> values = noise<float>({4, frames, channels});
            for (Index i = 21 * channels; i < 41 * channels; ++i) {
                values.row(1)[i] = 0;
                values.row(2)[i] *= 1e-6F;
                values.row(3)[i] = values.row(3)[i - channels];
            }
            const auto direct = both_ways(w, values, false, true), watched = both_ways(w, values, true, true);
            const auto unwatched = both_ways(w, values, true, false);
            for (const int way : {0, 1}) {
                CHECK(error_by_frame(watched[way], direct[way]) < 1e-4);
                if (instruction_set() == "portable") continue;
                CHECK(error_by_frame(unwatched[way], direct[way]) > 1e-2);
                CHECK(watched[way] != direct[way]);
            }
            const auto steady = watched[0].begin() + (3 * frames + 28) * channels;
            CHECK(std::equal(steady, steady + 4 * channels, steady + channels));
        }
}

TEST_CASE("A worker that is held up loses all items but its first", "[threads]") {
    constexpr Index items = 41;
    for (const Index workers : {2, 3, 19}) {
        std::vector<std::atomic<Index>> visits(items), worker_of(items);
        std::atomic<Index> done{0};
        const auto give_up = std::chrono::steady_clock::now() + std::chrono::seconds(20);
        detail::parallel_for(items, workers, [&](Index item, Index worker) {
            while (item == 1 && done < items - workers + 1 && std::chrono::steady_clock::now() < give_up)
                std::this_thread::yield();
            ++visits[item];
            worker_of[item] = worker;
            done += item == 0 || item >= workers ? 1 : 0;
        });
        for (Index item = 0; item < items; ++item) {
            CHECK(visits[item] == 1);
            CHECK((item < workers ? worker_of[item] == item : worker_of[item] != 1));
        }
    }
}

TEST_CASE("The error of the lowest item is the one that a parallel loop throws", "[threads]") {
    const auto work = [](Index item, Index) {
        if (item >= 23) detail::fail("item ", item);
    };
    for (const Index workers : {1, 2, 5, 30}) CHECK_ERROR(detail::parallel_for(60, workers, work), "item 23");
}

TEST_CASE("Threads that share one example give the same bits", "[threads]") {
    models::SkeletonOptions sizes;
    sizes.architecture = "AGCN";
    sizes.width = 40;
    sizes.blocks = 2;
    sizes.hidden = {};
    for (const Description& description :
         {models::skeleton_network({90, 5, 3}, small_skeleton(), {{"score", 3}}, sizes),
          models::force_parallel({1101, 18}, 3)}) {
        const auto network = with_offsets<float>(description);
        REQUIRE(network.plan(detail::Purpose::inference, network.graph().outputs())->shares_layers(1));
        const Tensor<float> x = examples_for(network, 1);
        const auto results = [&](int threads) {
            set_num_threads(threads);
            return std::pair(network.forward(x).values, explain(network, {x}, {"lrp_spf"}).relevance[0].values);
        };
        CHECK(results(1) == results(3));
        set_num_threads(0);
    }
}

TEST_CASE("Each primitive gives the same bits when threads share it", "[backend][threads]") {
    const auto results = [](Index threads) {
        const auto backend = make_cpu_backend<float>();
        backend->use_threads(threads);
        Bench<float> bench(*backend);
        constexpr Index rows = 51, depth = 530, columns = 21, count = 40007;
        for (const Index result_step : {Index{0}, rows * columns}) {
            float* const c = bench.random(2 * rows * columns);
            backend->multiply({2, rows, depth, columns}, {bench.random(2 * rows * depth), depth, rows * depth},
                              {bench.random(depth * columns), depth, 0, true}, {c, columns, result_step}, true);
            bench.record("product", c, 2 * rows * columns);
        }
        float* const y = bench.random(count);
        backend->apply(count, {Op::multiply, {bench.random(count), Operand<float>::per_row(bench.random(1))}},
                       {y, true});
        bench.record("map", y, count);
        const Window w{{90, 45, 2, 2}, {7, 4, 2, 2, 1, 1}, 33, 33};
        float *const x = bench.random(2 * w.input_size()), *const dx = bench.random(2 * w.input_size());
        backend->pool(Pooling::max, w, 2, x, y);
        backend->pool_gradient(Pooling::max, w, 2, x, y, bench.random(2 * w.output_size()), {dx, true});
        bench.record("pooling", y, 2 * w.output_size());
        bench.record("pooling gradient", dx, 2 * w.input_size());
        const Index narrow = 3, many = 130;
        backend->multiply({many, rows, rows, narrow}, {bench.random(rows * rows), rows},
                          {bench.random(many * rows * narrow), narrow, rows * narrow}, {y, narrow, rows * narrow},
                          true);
        bench.record("narrow product", y, many * rows * narrow);
        for (const Window& along :
             {Window{{1100, 1100, 5, 1, 1, 2}, {}, 30, 6}, Window{{121, 121, 7, 1, 2, 6}, {}, 37, 33}}) {
            float *const weights = bench.random(along.weight_size()), *const input = bench.random(along.input_size());
            float *const prepared = bench.random(along.weight_size()), *const room =
                                                                           bench.random(transformed_size(along) + 1);
            backend->prepare_filter(along, weights, prepared);
            const Filter<float> direct{weights, prepared}, fast{weights, prepared, room, true};
            if (transformed_size(along) > 0) backend->transform_filter(along, fast, room);
            for (const Filter<float>& filter : {direct, transformed_size(along) > 0 ? fast : direct}) {
                backend->convolve_prepared(along, 1, input, filter, nullptr, {y}, false);
                backend->convolve_input_gradient(along, 1, y, filter, {input});
                bench.record("convolution and its gradient", input, along.input_size());
            }
        }
        return bench.results;
    };
    const std::string failures = detail::join(disagreements(results(3), results(1), 0));
    INFO(failures);
    CHECK(failures.empty());
}

} // namespace gaitlens::testing
