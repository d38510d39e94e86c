#include "catch.hpp"
#include "support.hpp"

#include <gaitlens/gaitlens.hpp>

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

} // namespace gaitlens::testing
