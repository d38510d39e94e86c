// Checks that need a toolchain of their own, and so do without Catch2.
//   threads   several threads share one model, and train beside each other; for ThreadSanitizer
//   print     prints the results of every primitive and model
//   compare   compares its own results with printed ones, from another processor
#include "conformance.hpp"

#include <iostream>

namespace gaitlens::testing {
namespace {

bool threads_agree() {
    set_num_threads(3);
    const auto network = with_offsets<float>(models::force_single({64, 6}, 3));
    const Tensor<float> x = examples_for(network, 24), labels = classes<float>(24, 3);
    const auto long_network = with_offsets<float>(models::force_single({1100, 6}, 3));
    const Tensor<float> lone = examples_for(long_network, 1); // whose layers are shared among threads
    const auto work = [&] {
        Network<float> copy = network;
        train(copy, {{x}, {labels}}, {.epochs = 2});
        return std::tuple(long_network.forward(lone).values, network.forward(x).values,
                          explain(network, {x}, {"lrp_spf"}).relevance[0].values,
                          explain_against(network, {x}, {x.view().rows(0, 2)}).relevance[0].values, copy.values());
    };
    const auto expected = work();
    std::atomic<int> agreeing = 0;
    std::array<std::thread, 3> threads;
    for (std::thread& thread : threads) thread = std::thread([&] { agreeing += work() == expected; });
    for (std::thread& thread : threads) thread.join();
    return agreeing == 3;
}

bool exchange_results(bool print) {
    Results results = primitive_results(*make_cpu_backend<float>());
    for (auto& result : model_results<float>(make_cpu_backend<float>)) results.push_back(std::move(result));
    for (auto& result : primitive_results(*make_cpu_backend<double>())) results.push_back(std::move(result));
    Results theirs = results;
    std::cout.precision(9);
    for (auto& result : theirs)
        for (double& value : result.second) {
            if (print) std::cout << value << '\n';
            else std::cin >> value;
        }
    const std::string failures = detail::join(disagreements(results, theirs, 2e-3));
    std::cerr << failures;
    return failures.empty() && std::cin;
}

} // namespace
} // namespace gaitlens::testing

int main(int argc, char** argv) {
    const std::string mode = argc == 2 ? argv[1] : "threads";
    return (mode == "threads" ? gaitlens::testing::threads_agree()
                              : gaitlens::testing::exchange_results(mode == "print"))
               ? 0
               : 1;
}
