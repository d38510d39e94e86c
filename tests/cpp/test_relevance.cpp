#include "catch.hpp"
#include "support.hpp"

#include <gaitlens/relevance/cluster_test.hpp>
#include <gaitlens/relevance/explain.hpp>
#include <gaitlens/relevance/frequency.hpp>
#include <gaitlens/relevance/perturbation.hpp>

namespace gaitlens::testing {

TEST_CASE("Every method works on every model or names the layer it cannot do", "[relevance]") {
    for (const auto& [name, description] : small_models()) {
        const auto network = with_offsets<double>(description);
        const Tensor<double> x = examples_for(network, 2);
        for (const std::string& method : method_names()) {
            INFO(name << ", " << method);
            const std::map<std::string, Attributes> settings{{"deep_taylor_bounded", {{"low", -9}, {"high", 9}}},
                                                             {"lrp_epsilon_gamma_box", {{"low", -9}, {"high", 9}}},
                                                             {"integrated_gradients", {{"steps", 2}}},
                                                             {"expected_gradients", {{"steps", 2}}},
                                                             {"smoothgrad", {{"samples", 2}}},
                                                             {"occlusion", {{"region", Shape{30, 7}}}}};
            Explanation<double> found;
            const std::string refusal = error_of([&] {
                found = explain(network, {x}, {method, settings.contains(method) ? settings.at(method) : Attributes{}});
            });
            if (method == "deeplift" && reference_method(network) != method) {
                CHECK(refusal.starts_with("method 'deeplift': layer '"));
                continue;
            }
            if (!refusal.empty()) {
                const bool for_relu_only = method == "deconvnet" || method == "guided_backprop";
                CHECK((refusal.starts_with("layer 'lstm'") ||
                       (name == "imported" && !method.starts_with("lrp_") && refusal.starts_with("layer '")) ||
                       (for_relu_only && refusal.starts_with("layer 'attention"))));
                continue;
            }
            CHECK(found.relevance[0].shape == x.shape);
            if (!method.starts_with("lrp_") && !method.starts_with("deep_taylor")) continue;
            double imbalance = 0;
            for (const LedgerEntry& row : found.ledger)
                imbalance += std::abs(row.relevance_in[1] - row.relevance_out[1] - row.bias[1] - row.stabiliser[1]);
            CHECK(imbalance < 1e-7);
        }
    }
}

TEST_CASE("A network without biases conserves relevance", "[relevance]") {
    const Attributes plain{{"bias", false}, {"padding", "same"}};
    nn::Builder b;
    const std::string stem = b.chain({nn::Conv1D(8, 3, plain), nn::ReLU()}, b.input({20, 3}));
    const std::string sum = b.join(nn::Add(), {stem, b.chain({nn::Conv1D(8, 4, plain), nn::ReLU()}, stem)});
    const std::string joined = b.join(nn::Concatenate(), {b.add(nn::MaxPool1D(2), sum), b.add(nn::AvgPool1D(2), stem)});
    const auto network = b.build<double>({b.chain({nn::Flatten(), nn::Dense(6, {{"bias", false}})}, joined)});
    const Tensor<double> x = examples_for(network, 1);
    for (const char* method :
         {"lrp_z", "lrp_z_plus", "lrp_gamma", "deep_taylor", "gradient_x_input", "integrated_gradients"}) {
        INFO(method);
        const auto found = explain(network, {x}, {method});
        REQUIRE(found.score[0] > 0);
        CHECK(std::abs(std::accumulate(found.relevance[0].values.begin(), found.relevance[0].values.end(), 0.0) /
                           found.score[0] -
                       1) < 1e-10);
    }
}

TEST_CASE("One neuron, by hand, with a bias of each sign", "[relevance]") {
    auto network = nn::sequential<double>({3}, {nn::Dense(1).named("d")});
    const std::vector<double> x{1, 2, -1}, weights{3, -1, -1}; // contributions 3, -2 and 1
    const auto relevance = [&](double bias, const Rule& rule) {
        network.set_parameters({{"d.weight", {weights.data(), {3, 1}}}, {"d.bias", {&bias, {1}}}});
        return explain(network, {{x.data(), {1, 3}}}, {"lrp_z", {}, {{"d", rule}}}).relevance[0].values;
    };
    using Values = std::vector<double>;
    CHECK(distance(relevance(1, rules::alpha_beta(2, rules::Bias::split)), Values{3 * 2 * 3 / 5.0, -3, 3 * 2 / 5.0}) <
          1e-14);
    CHECK(distance(relevance(-1, rules::alpha_beta(2, rules::Bias::split)), Values{2 * 3 / 4.0, -2 / 3.0, 2 / 4.0}) <
          1e-14);
    CHECK(distance(relevance(1, rules::alpha_beta(2)), Values{3 * 2 * 3 / 5.0, -3 * 2 / 1.0, 3 * 2 / 5.0}) < 1e-14);
    CHECK(distance(relevance(-1, rules::z_plus()), Values{0.75, 0, 0.25}) < 1e-14);
    CHECK(distance(relevance(1, rules::epsilon(1)), Values{2.25, -1.5, 0.75}) < 1e-14);
}

TEST_CASE("Perturbation replaces exactly the most relevant regions", "[relevance]") {
    const Tensor<float> x({1, 5, 3}, 1);
    Tensor<float> relevance({1, 5, 3});
    relevance[14] = 9; // the corner region, which is one cell
    relevance[0] = 1;
    PerturbationOptions options{2, 2, 2};
    options.fill = PerturbationOptions::Fill::zero;
    CHECK(perturb(x.view(), relevance.view(), options).values ==
          std::vector<float>{0, 0, 1, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1, 1, 0});

    auto network = nn::sequential({5, 3}, {nn::Flatten(), nn::Dense(1).named("sum")});
    network.set_parameters({{"sum.weight", {x.data(), {15, 1}}}});
    const auto curves = perturbation_analysis(network, x, relevance, options);
    CHECK(curves.mean_score() == std::vector<double>{15, 14, 10});
    CHECK(curves.area(curves.mean_score()) == 2);
}

TEST_CASE("Threads can share one network", "[relevance][threads]") {
    const Network<float> network = with_offsets<float>(models::force_parallel({64, 6}, 3));
    const Tensor<float> x = examples_for(network, 12);
    const auto work = [&] {
        return std::pair(network.forward(x).values, explain(network, {x}, {"lrp_spf"}).relevance[0].values);
    };
    const auto expected = work();
    std::atomic<int> agreeing = 0;
    std::vector<std::thread> threads;
    threads.reserve(4);
    for (int i = 0; i < 4; ++i)
        threads.emplace_back([&] {
            for (int round = 0; round < 3; ++round) agreeing += work() == expected;
        });
    for (std::thread& thread : threads) thread.join();
    CHECK(agreeing == 12);
}

TEST_CASE("Against references, every model's map and its bands sum to the gap", "[relevance]") {
    for (const auto& [name, description] : small_models()) {
        INFO(name);
        const auto network = with_offsets<double>(description);
        const Tensor<double> x = examples_for(network, 1), references = examples_for(network, 2, 7);
        const Tensor<double> theirs = network.forward(references);
        const double gap = network.forward(x)[1] - (theirs.row(0)[1] + theirs.row(1)[1]) / 2;
        BandRelevance whole({x.shape}, {{0, 3, 16}, 32}), windows({x.shape}, {{0, 3, 16}, 32, 58});
        const std::array<PairObserver*, 2> observers{&whole, &windows};
        const Explanation<double> found = explain_against(network, {x}, {references}, {""}, {{1}}, observers);
        const Tensor<double> plain = explain(network, {x}).relevance[0];
        const auto total = [](const Tensor<double>& map) { return std::reduce(map.values.begin(), map.values.end()); };
        for (const Tensor<double>& map : {found.relevance[0], whole.totals()[0], windows.totals()[0]})
            CHECK(std::abs(total(map) - gap) < 1e-7);
        CHECK(std::abs(total(by_frequency(x, plain, {{0, 3, 16}, 32})) - total(plain)) < 1e-7);
    }
}

TEST_CASE("The cluster test finds where two groups differ", "[relevance]") {
    Tensor<double> maps = noise<double>({12, 10, 2}, 1);
    std::vector<bool> second(12);
    for (Index person = 0; person < 6; ++person) {
        second[person] = true;
        for (const Index point : {9, 0}) maps.row(person)[2 * point + 1] += 9;
    }
    const Cluster found = cluster_test(maps, second, {.permutations = 199, .circular = true}).clusters.at(0);
    CHECK((found.channel == 1 && found.start == 9 && found.end == 11 && found.p < 0.02));
}

} // namespace gaitlens::testing
