#include "catch.hpp"
#include "support.hpp"

#include <gaitlens/models/ensemble.hpp>
#include <gaitlens/train/train.hpp>

namespace gaitlens::testing {
namespace {

/// Compares a few entries of every trained parameter with central differences.
double gradient_error(Network<double> network, const Dataset<double>& data, const TrainOptions& options) {
    std::vector<Index> batch(data.inputs[0].shape[0]);
    std::iota(batch.begin(), batch.end(), Index{0});
    const std::vector<double> values = network.values();
    std::vector<double> gradient, unused, analytic, numeric;
    Trainer<double>(network, data, options).gradient(batch, gradient);
    Random random(5);
    for (const ParameterSlot& slot : network.graph().parameters()) {
        if (slot.spec.kind == ParameterSpec::Kind::statistic) continue;
        const Index at = slot.offset + random.below(slot.size);
        const auto loss_with = [&](double change) {
            std::vector<double> moved = values;
            moved[at] += change;
            network.set_values(std::move(moved));
            return Trainer<double>(network, data, options).gradient(batch, unused);
        };
        analytic.push_back(gradient[at]);
        numeric.push_back((loss_with(1e-6) - loss_with(-1e-6)) / 2e-6);
    }
    return distance(analytic, numeric);
}

} // namespace

TEST_CASE("Gradients of the built-in models match finite differences", "[training]") {
    for (const auto& [name, description] : small_models()) {
        INFO(name);
        const auto network = with_offsets<double>(description);
        const Tensor<double> x = examples_for(network, 3), labels = classes<double>(3, 3);
        CHECK(gradient_error(network, {{x}, {labels}}, {}) < 1e-5);
    }
}

TEST_CASE("Gradients of the remaining layers and losses match finite differences", "[training]") {
    nn::Builder b;
    const std::string x = b.input({9, 4, 2});
    const std::string left =
        b.chain({nn::Conv2D(3, {2, 3}, {{"padding", "causal"}, {"dilation", 2}}), nn::BatchNorm(), nn::ELU()}, x);
    const std::string right =
        b.chain({nn::Dense(3), nn::LeakyReLU(0.2), nn::AvgPool2D({3, 2}, {{"stride", 1}, {"padding", "same"}})}, x);
    const std::string sum =
        b.chain({{"transpose", {{"axes", Shape{0, 1, 2}}}}, nn::Tanh(), nn::GlobalMaxPool(), nn::Sigmoid()},
                b.join(nn::Add(), {left, right, left}));
    const auto network = with_offsets<double>(
        b.describe({b.add(nn::Dense(2).named("values"), sum), b.add(nn::Dense(6).named("mixture"), sum)}));
    const Tensor<double> inputs = examples_for(network, 4), values = noise<double>({4, 2}, 2);
    Tensor<double> scores = noise<double>({4}, 3);
    scores[1] = NAN;
    TrainOptions options;
    options.objectives = {{"values", Objective::Loss::squared_error},
                          {"mixture", Objective::Loss::gaussian_mixture, {}, 0.5}};
    CHECK(gradient_error(network, {{inputs}, {values, scores}}, options) < 1e-6);
}

TEST_CASE("Training gives the same bits for any thread count", "[training][threads]") {
    const auto trained = [](int threads) {
        set_num_threads(threads);
        Network<float> network(models::force_single({64, 6}, 3));
        const Tensor<float> x = noise<float>({50, 70, 6}), labels = classes<float>(50, 3);
        TrainOptions options;
        options.epochs = 2;
        options.batch_size = 25;
        options.augmentation = {{3, 4, 5, 0, 1, 2}, {}, 0.1, 0.1, 0.1, 0.1, 0.05};
        train(network, {{x}, {labels}}, options);
        set_num_threads(0);
        return network.values();
    };
    const std::vector<float> alone = trained(1);
    CHECK(alone != Network<float>(models::force_single({64, 6}, 3)).values());
    CHECK(trained(2) == alone);
    CHECK(trained(3) == alone);
}

TEST_CASE("Early stopping restores the best weights", "[training]") {
    auto network = nn::sequential<double>({8}, {nn::Dense(32), nn::ReLU(), nn::Dense(2)});
    const Tensor<double> x = noise<double>({20, 8}, 1), other = noise<double>({20, 8}, 2),
                         labels = classes<double>(20, 2);
    const Dataset<double> validation{{other}, {labels}};
    TrainOptions options;
    options.epochs = 200;
    options.patience = 5;
    options.learning_rate = 0.03;
    const History history = train(network, {{x}, {labels}}, options, &validation);
    REQUIRE(std::ssize(history.epochs) == history.best_epoch + 6);

    const Tensor<double> logits = network.forward(other);
    double loss = 0;
    for (Index i = 0; i < 20; ++i) loss += std::log1p(std::exp(logits[2 * i + 1 - i % 2] - logits[2 * i + i % 2])) / 20;
    CHECK(std::abs(loss - history.epochs[history.best_epoch].validation_loss) < 1e-12);
}

TEST_CASE("A loss or a crop does not take channels for frames", "[training]") {
    const Attributes second{{"shape", Shape{2, 5}}, {"time_axis", 1}};
    Network<float> network(Description{{{"input", second, "x", {}},
                                        {"affine", {}, "scaled", {"x"}},
                                        {"identity", {{"time_axis", 1}}, "y", {"scaled"}}},
                                       {"y"}});
    const Tensor<float> x = noise<float>({4, 2, 5}), wider = noise<float>({4, 3, 5});
    CHECK_ERROR(train(network, {{x}, {x}}, {}), "frames on axis 1");
    TrainOptions options;
    options.objectives = {{.loss = Objective::Loss::squared_error}};
    CHECK_ERROR(train(network, {{wider}, {x}}, options), "take frames first");
}

TEST_CASE("Training that fails leaves the network as it was", "[training]") {
    auto network = nn::sequential({4}, {nn::Dense(8), nn::ReLU(), nn::Dense(2)});
    const std::vector<float> before = network.values();
    Tensor<float> x = noise<float>({16, 4});
    const Tensor<float> labels = classes<float>(16, 2), one_class = classes<float>(16, 1),
                        too_many = classes<float>(16, 3);
    TrainOptions wild;
    wild.learning_rate = 1e12;
    CHECK_ERROR(train(network, {{x}, {labels}}, wild), "diverged");
    CHECK_ERROR(train(network, {{x}, {one_class}}, {}), "single class");
    CHECK_ERROR(train(network, {{x}, {too_many}}, {}), "example 2");
    {
        const InterruptCheck stop([](double) { throw Error("stopped"); });
        CHECK_ERROR(train(network, {{x}, {labels}}, {}), "stopped");
    }
    x[9] = NAN;
    CHECK_ERROR(train(network, {{x}, {labels}}, {}), "NaN at index (2, 1)");
    CHECK(network.values() == before);
}

TEST_CASE("An ensemble is the mean of members that have the same layers", "[models]") {
    const auto member = [](Index units, const std::string& name, std::uint64_t seed) {
        return nn::sequential({4}, {nn::Dense(4), nn::ReLU(), nn::Dense(units).named(name)}, seed);
    };
    const std::vector members{member(3, "out", 1), member(3, "out", 2)};
    const Tensor<float> x = noise<float>({5, 4}), second = members[1].forward(x);
    Tensor<float> mean = members[0].forward(x);
    for (Index i = 0; i < mean.size(); ++i) mean[i] = (mean[i] + second[i]) / 2;
    CHECK(distance(models::ensemble(members).forward(x).values, mean.values) < 1e-6);
    CHECK_ERROR(models::ensemble(std::vector{members[0], member(2, "out", 2)}), "'out' differs");
    CHECK_ERROR(models::ensemble(std::vector{members[0], member(3, "score", 2)}), "'score' in place of 'out'");
}

} // namespace gaitlens::testing
