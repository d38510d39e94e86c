#include "catch.hpp"
#include "support.hpp"

#include <gaitlens/gaitlens.hpp>

#include <Eigen/Cholesky>
#include <Eigen/Geometry>

#include <numbers>

namespace gaitlens::testing {

namespace {

constexpr double rate_hz = 32;

/// A simulated leg that swings at 1 Hz, and trembles at 6 Hz for 4 s in every 12 s.
struct FreezingWalk {
    Tensor<double> signal;
    std::vector<bool> frozen;

    explicit FreezingWalk(std::uint64_t seed) : signal({3072, 3}), frozen(3072) {
        Random random(seed);
        for (Index frame = 0; frame < signal.shape[0]; ++frame) {
            const double time_s = static_cast<double>(frame) / rate_hz;
            frozen[frame] = std::fmod(time_s, 12) >= 8;
            const double phase = 2 * std::numbers::pi * (frozen[frame] ? 6 : 1) * time_s;
            for (Index axis = 0; axis < 3; ++axis)
                signal.row(frame)[axis] = std::sin(phase + static_cast<double>(axis)) + 0.1 * random.normal();
        }
    }
};

} // namespace

TEST_CASE("Mirroring an IMU keeps the physics of a turning sensor", "[models]") {
    // Gravity in a turning sensor's axes changes by -w x g. A mirrored recording must obey that too.
    const Eigen::Vector3d gravity(1, 2, -9), spin(0.3, -2, 0.7), change = -spin.cross(gravity);
    const auto obeys = [&](const models::InertialSensors& sensors, Index gravity_at, Index spin_at) {
        const std::vector<double> signs = models::detail::any_orientation(6, sensors).mirror_signs;
        const Eigen::Vector3d of_gravity(signs.data() + gravity_at), of_spin(signs.data() + spin_at);
        REQUIRE(of_gravity.prod() == -1); // or it would be no mirror
        const Eigen::Vector3d mirrored = -spin.cwiseProduct(of_spin).cross(gravity.cwiseProduct(of_gravity));
        return mirrored.isApprox(change.cwiseProduct(of_gravity));
    };
    const Shape sensor{0, 1, 2, 3, 4, 5};
    CHECK(obeys({{sensor}}, 0, 3));
    CHECK(obeys({{sensor}, Shape{0, 1, 2}}, 3, 0));
    CHECK(!obeys({{sensor}, Shape{}}, 0, 3));
}

TEST_CASE("A linear member is the ridge regression on the people whom it did not leave out", "[models]") {
    constexpr Index rows = 90, size = 12, members = 3;
    constexpr double penalty = 0.1;
    Random random(1);
    Tensor<double> features({rows, size}), labels({rows, 1});
    std::vector<double> weights(rows);
    std::vector<Index> people(rows), left_out(rows);
    for (Index row = 0; row < rows; ++row) {
        for (Index i = 0; i < size; ++i) features.row(row)[i] = 3 + static_cast<double>(1 + i) * random.normal();
        labels[row] = 5 + features.row(row)[0] + random.normal();
        weights[row] = random.uniform(1, 3);
        people[row] = row / 5;
        left_out[row] = people[row] % members;
    }
    const models::detail::Answers answers(labels.view(), weights, people);
    const models::detail::Head head = models::detail::Ridge<double>(features, answers, left_out).heads({penalty})[0];

    using Rows = Eigen::Matrix<double, Eigen::Dynamic, size, Eigen::RowMajor>;
    const Rows raw = Eigen::Map<const Rows>(features.data(), rows, size);
    const Eigen::VectorXd all = Eigen::Map<const Eigen::VectorXd>(answers.weights.data(), rows);
    Eigen::VectorXd y = Eigen::Map<const Eigen::VectorXd>(labels.data(), rows), mean = Eigen::VectorXd::Zero(rows);
    y.array() -= all.dot(y);
    Rows x = raw.rowwise() - all.transpose() * raw;
    x.array().rowwise() /= (all.transpose() * x.cwiseAbs2()).array().sqrt().eval();
    // The part of the labels' variance that lies within people is the share of their means that is taken off.
    Eigen::MatrixXd own_mean(rows, rows);
    for (Index i = 0; i < rows * rows; ++i)
        own_mean(i / rows, i % rows) = people[i / rows] == people[i % rows] ? all[i % rows] : 0;
    own_mean.array().colwise() /= own_mean.rowwise().sum().array().eval();
    const double within = all.dot((y - own_mean * y).cwiseAbs2()) / all.dot(y.cwiseAbs2());
    REQUIRE(within > 0.5);
    y -= (within * own_mean * y).eval();
    for (Index member = 0; member < members; ++member) {
        Eigen::VectorXd own = all;
        for (Index row = 0; row < rows; ++row) own[row] *= left_out[row] == member ? 0 : 1;
        const Eigen::MatrixXd gram =
            x.transpose() * own.asDiagonal() * x + penalty * Eigen::MatrixXd::Identity(size, size);
        const Eigen::VectorXd outputs = x * gram.llt().solve(x.transpose() * own.cwiseProduct(y));
        mean += outputs / members;
        for (Index row = 0; row < rows; ++row)
            if (left_out[row] == member) CHECK(std::abs(head.held_out[row] - outputs[row]) < 0.01);
    }
    const Eigen::VectorXd joined = raw * Eigen::Map<const Eigen::VectorXd>(head.weights.data(), size);
    CHECK(((joined - mean).array() + head.bias[0]).abs().maxCoeff() < 0.01);
}

TEST_CASE("Many people move a mixture to the better member, and few leave it near even", "[models]") {
    const auto share_of_the_better = [](Index people) {
        Random random(2);
        Tensor<double> labels({people, 2}), better({people, 2}), worse({people, 2});
        std::vector<Index> persons(people);
        for (Index person = 0; person < people; ++person) {
            persons[person] = person;
            labels.row(person)[person % 2] = 1;
            better.row(person)[1] = 2 * static_cast<double>(person % 2) + random.normal();
            worse.row(person)[1] = better.row(person)[1] + 2 * random.normal();
        }
        const models::detail::Answers answers(labels.view(), std::vector<double>(people, 1), persons);
        const auto factors = models::detail::fit_mixture({better, worse}, answers, {1, 1}).factors;
        return factors[0] / (factors[0] + factors[1]);
    };
    CHECK(std::abs(share_of_the_better(8) - 0.5) < 0.05);
    CHECK(share_of_the_better(400) > 0.9);
}

TEST_CASE("Members train on while they underfit, but not once they learn people by heart", "[models]") {
    constexpr Index rows = 240, size = 40;
    const auto rounds_for = [](bool is_learnable, double learning_rate) {
        Random random(3);
        Tensor<float> x({rows, size}), labels({rows});
        std::vector<Index> people(rows);
        for (Index row = 0; row < rows; ++row) {
            people[row] = row / 20;
            labels[row] = static_cast<float>(people[row] % 2);
            Random of_person(people[row]);
            for (Index i = 0; i < size; ++i)
                x.row(row)[i] =
                    static_cast<float>(is_learnable ? labels[row] - 0.5 + random.normal() : of_person.normal());
        }
        const models::MemberBuilder<float> builder{[](std::uint64_t seed) {
            return nn::sequential({size}, {nn::ReLU(), nn::Dense(2, {{"zero_start", true}}).named("out")}, seed);
        }};
        const models::EnsembleRecipe recipe{
            3, models::detail::member_training(800, 16, learning_rate, 0), {0, 0, 1, 1, 2, 2, 0, 0, 1, 1, 2, 2}, 2};
        return models::train_ensemble<float>(builder, {{x}, {labels}}, people, recipe).mixture.rounds;
    };
    CHECK(rounds_for(true, 1e-3) == 3);
    CHECK(rounds_for(true, 0.1) == 1);
    CHECK(rounds_for(false, 0.01) == 1);
}

TEST_CASE("A monitor that C++ trained tells freezing from walking in a new recording", "[models]") {
    const models::MonitorRecipe recipe{.sampling_rate_hz = rate_hz, .window_s = 2, .members = 1, .draws = 1500};
    const FreezingWalk seen(1), unseen(2);
    const auto training = models::monitor_windows<float>(seen.signal.view(), seen.frozen, recipe);
    const TypedModel<float> model = models::train_monitor<float>(training.windows.view(), training.states, {}, recipe);
    const auto test = models::monitor_windows<float>(unseen.signal.view(), unseen.frozen, recipe);
    const Tensor<float> logits = model.network.forward(model.conditioning.apply(test.windows.view()));
    Index right = 0;
    for (Index i = 0; i < logits.shape[0]; ++i)
        right += static_cast<Index>((logits.row(i)[2] > logits.row(i)[0]) == (test.states[i] == 2));
    CHECK(10 * right > 8 * logits.shape[0]); // a constant answer gets two thirds
}

TEST_CASE("A segmenter that C++ trained finds the episodes of a new recording", "[models]") {
    const FreezingWalk seen(1), unseen(2);
    const std::vector<float> values(seen.signal.values.begin(), seen.signal.values.end());
    const std::vector<float> mask(seen.frozen.begin(), seen.frozen.end());
    const models::RatedRecordings<float> data{
        {{values.data(), seen.signal.shape}}, {{mask.data(), {std::ssize(mask)}}}, {0}};
    const Segmenter<float> segmenter(
        models::train_segmenter(data, {.sampling_rate_hz = rate_hz, .members = 1, .draws = 640}));
    const std::vector<signal::Span> episodes = segmenter.segment(unseen.signal.view()).episodes;
    REQUIRE(episodes.size() == 8);
    for (Index i = 0; i < 8; ++i) CHECK(std::abs(episodes[i].start - (12 * i + 8) * 32) <= 16);
}

TEST_CASE("A segmenter of sensors is rebuilt for more of the kinds that it knows", "[models]") {
    using models::SensorKind;
    const FreezingWalk walk(1);
    const Index frames = walk.signal.shape[0];
    Tensor<float> once({frames, 3}), twice({frames, 6});
    for (Index t = 0; t < frames; ++t)
        for (Index axis = 0; axis < 3; ++axis) // the second sensor has its axes in another order
            once.row(t)[axis] = twice.row(t)[axis] = twice.row(t)[5 - axis] = static_cast<float>(
                walk.signal.row(std::max<Index>(t - 3 * axis, 0))[0] / static_cast<double>(1 + axis));
    const std::vector<float> mask(walk.frozen.begin(), walk.frozen.end());
    const models::RatedRecordings<float> data{{once}, {{mask.data(), {frames}}}, {0}};
    models::SegmenterRecipe recipe{.sampling_rate_hz = rate_hz, .members = 1, .draws = 160};
    CHECK_THROWS(models::for_sensors(models::train_segmenter(data, recipe), {SensorKind::accelerometer}));

    recipe.sensors.rotated = {{0, 1, 2}};
    const TypedModel<float> model = models::train_segmenter(data, recipe);
    const auto wider = models::for_sensors(model, {SensorKind::accelerometer, SensorKind::accelerometer});
    const Segmentation one = Segmenter<float>(model).segment(View<const float>(once), {});
    const Segmentation two = Segmenter<float>(wider).segment(View<const float>(twice), {});
    CHECK(!one.episodes.empty());
    for (Index t = 0; t < frames; t += 50) CHECK(std::abs(one.probabilities[t] - two.probabilities[t]) < 1e-4);
    CHECK_THROWS(models::for_sensors(model, {SensorKind::gyroscope}));
    CHECK_THROWS(models::for_sensors(model, {}));
}

} // namespace gaitlens::testing
