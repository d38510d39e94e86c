#include "catch.hpp"

#include <gaitlens/gait.hpp>

#include <random>

namespace gait_tests {

using namespace gaitlens;

double parameter(const gait::Walk& walk, std::string_view name) {
    const gait::Parameters all = gait::parameters(walk);
    return std::find_if(all.begin(), all.end(), [&](const auto& entry) { return entry.first == name; })->second;
}

TEST_CASE("Contacts give strides, and a pause parts two bouts") {
    std::array<gait::Contacts, 2> feet;
    for (const double start_s : {0.0, 20.0})
        for (int i = 0; i < 6; ++i)
            for (int foot = 0; foot < 2; ++foot) {
                feet[foot].strikes.push_back(start_s + i + 0.4 * foot);
                feet[foot].offs.push_back(feet[foot].strikes.back() + 0.65);
            }
    const gait::Walk walk = gait::from_contacts(feet);
    CHECK(walk.strides.size() == 20);
    CHECK(std::count_if(walk.strides.begin(), walk.strides.end(), [](const auto& stride) { return stride.steady; }) ==
          12);
    CHECK(parameter(walk, "bouts") == 2);
    CHECK(std::abs(parameter(walk, "double_support_percent") - 30) < 1e-9);
    CHECK(std::abs(parameter(walk, "step_time_asymmetry_percent") - 40) < 1e-9);
    std::swap(feet[0].strikes[0], feet[0].strikes[1]);
    CHECK_THROWS_AS(gait::from_contacts(feet), Error);
}

/// Waves at the pace of walking, with noise, gaps and wild values. The sanitizers watch what is read.
Tensor<double> rough_signal(Index frames, double rate_hz, double size, double level, std::mt19937& random) {
    std::normal_distribution<double> normal;
    Tensor<double> x({frames, 3});
    const double phase = normal(random), noise = random() % 2 == 0 ? 0.02 : 0.5;
    for (Index t = 0; t < frames; ++t)
        for (Index axis = 0; axis < 3; ++axis) {
            const double angle = 5.5 * t / rate_hz + phase;
            const double wave =
                std::sin((axis == 2 ? 2 : 1) * angle + axis) * (axis < 2 && std::cos(angle) > 0.5 ? 0 : 1);
            x[3 * t + axis] = size * (wave + noise * normal(random)) + (axis == 2 ? level : 0);
        }
    const auto place = static_cast<Index>(random() % x.values.size());
    if (random() % 3 == 0) std::fill(x.data() + place, x.data() + std::min<Index>(place + 60, x.size()), NAN);
    if (random() % 9 == 0) x[place] = random() % 2 == 0 ? HUGE_VAL : 1e300;
    return x;
}

TEST_CASE("Rough signals of any length give possible strides or a cause") {
    std::mt19937 random(0);
    Index walks = 0;
    const auto check = [&](const gait::Walk& walk) {
        CHECK(walk.strides.empty() != walk.problem.empty());
        for (const gait::Stride& stride : walk.strides)
            CHECK((stride.stride_time_s() > 0.4 && stride.stride_time_s() <= 5));
        CHECK(parameter(walk, "strides") == walk.strides.size());
        walks += !walk.strides.empty();
    };
    for (int round = 0; round < 24; ++round) {
        const double rate_hz = round % 2 == 0 ? 20 : 33.3;
        const Index frames = round % 4 == 3 ? 1 + round : 40 + static_cast<Index>(random() % 200);
        const auto signal = [&](double size, double level = 0) {
            return rough_signal(frames, rate_hz, size, level, random);
        };
        const Tensor<double> acceleration = signal(2, 9.8), slow = signal(20), fast = signal(250),
                             hip = signal(0.02, 0.9), left = signal(0.3), right = signal(-0.3);
        for (const auto placement : {gait::Placement::foot, gait::Placement::shank, gait::Placement::lower_back}) {
            gait::Imu imu{acceleration, placement == gait::Placement::lower_back ? slow : fast, rate_hz};
            if (round % 5 == 3) imu.acceleration = {};
            if (round % 5 == 4) imu.angular_velocity = {};
            check(gait::from_imu(imu, {.placement = placement, .height_m = 1.7}));
        }
        gait::Walk loaded = gait::from_loads({{{left, rate_hz}, {right, rate_hz}}}, {round % 2 == 0, round % 3 == 0});
        gait::measure_insoles(loaded, {{{left, rate_hz, {0, 0.5, 1}}, {}}});
        check(loaded);
        const gait::Limbs one{.hip = hip, .knee = slow, .ankle = left}, other{.hip = hip, .heel = right, .toe = left};
        check(gait::from_markers(
            {.sides = {one, other}, .rate_hz = rate_hz, .is_view = round % 3 == 0, .in_fractions = round % 6 == 0}));
        check(gait::from_angles({{{{slow.values, slow.values}, {}}}, 3 * rate_hz}));
    }
    CHECK(walks > 10);
}

} // namespace gait_tests
