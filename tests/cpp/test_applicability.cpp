#include "catch.hpp"

#include <gaitlens/gaitlens.hpp>

#include <numbers>

namespace gaitlens::testing {

namespace {

constexpr double tone_rate_hz = 32;

/// A vector that turns at this frequency.
Tensor<double> turning_vector(Index frames, double frequency_hz) {
    Tensor<double> values({frames, 2});
    for (Index t = 0; t < frames; ++t) {
        const double phase = 2 * std::numbers::pi * frequency_hz * static_cast<double>(t) / tone_rate_hz;
        values.row(t)[0] = std::sin(phase);
        values.row(t)[1] = std::cos(phase);
    }
    return values;
}

detail::Movement movement_of(const Tensor<double>& values) {
    return detail::MovementMeter(values.shape[0], Shape(values.shape[1]), tone_rate_hz)(values.data());
}

} // namespace

TEST_CASE("The traits of movement have their closed forms", "[applicability]") {
    const detail::Movement tone = movement_of(turning_vector(320, 4));
    CHECK(tone.size == Approx(std::sqrt(0.5)));
    CHECK(tone.pace == Approx(2));
    CHECK(tone.tone == Approx(1));
    CHECK(tone.rhythm == Approx(1));
    CHECK(tone.steadiness == Approx(0).margin(1e-9));
    CHECK(tone.impacts == Approx(-1).margin(1e-3)); // a Gaussian in two dimensions has twice its fourth moment

    Random random(1);
    Tensor<double> noise({20'000, 2}), knocks({20'000, 2});
    for (Index t = 0; t < noise.shape[0]; ++t) {
        noise.row(t)[0] = 10 * random.normal();
        noise.row(t)[1] = noise.row(t)[0] + random.normal();
        knocks.row(t)[0] = t % 25 == 0 ? 1 : 0;
    }
    CHECK(movement_of(noise).impacts == Approx(0).margin(0.25)); // whatever its covariance
    CHECK(movement_of(noise).pace == Approx(3).margin(0.03));
    CHECK(movement_of(knocks).impacts == Approx(std::log2(25 * 18 / 36.0 / 3)).margin(0.02)); // its jerk is 1, -2, 1
}

TEST_CASE("Only long stretches without steps are withheld, up to their borders", "[applicability]") {
    const detail::Look steps{1, true, true}, other{1, true, false}, still{0, false, false};
    const auto withheld = [&](const detail::Look& middle, std::size_t seconds, bool may_rest) {
        std::vector<detail::Look> looks(80 + seconds, steps);
        std::fill_n(looks.begin() + 40, seconds, middle);
        const detail::Doubts doubts = detail::doubts_of(looks, 1, 1, may_rest);
        const auto runs =
            detail::runs_where(std::ssize(looks), [&](Index i) { return doubts.causes[i].doubt != Doubt::none; });
        return runs.empty() ? Shape{} : Shape{runs.front().start, runs.back().end};
    };
    CHECK(withheld(other, 20, true).empty());
    CHECK(withheld(other, 40, true) == Shape{40, 80});
    CHECK(withheld(still, 40, true).empty());
    CHECK(withheld(still, 40, false) == Shape{40, 80});
    CHECK(withheld({1, true, true, {Doubt::silent, 0}}, 3, true).empty());
    CHECK(withheld({1, true, true, {Doubt::silent, 0}}, 8, true) == Shape{40, 48});
}

TEST_CASE("An envelope is saved with its model, in both forms", "[applicability]") {
    const Tensor<double> walk = turning_vector(640, 1), tremor = turning_vector(640, 5);
    const Tensor<double> examples = signal::cut_windows(walk.view(), {0, 100, 200, 300}, 96);
    TypedModel<float> model{inputs::Windows{96}, {}, nn::sequential({96, 2}, {nn::GlobalAvgPool(), nn::Dense(2)})};
    model.card.envelope = models::fit_envelope(model.input, model.conditioning, examples.view(), {}, {tone_rate_hz});
    const TypedModel<float> again = from_bytes(to_bytes(from_bytes(to_bytes(model)))).typed();
    CHECK(again.card.envelope.attributes() == model.card.envelope.attributes());
    CHECK(applicability(again, walk).applies);
    CHECK(applicability(again, examples).applies);
    const Applicability found = applicability(again, tremor);
    REQUIRE(found.unjudged.size() == 1);
    CHECK((!found.applies && found.judged_share == 0 && found.unjudged[0].doubt == Doubt::no_stepping));

    Attributes damaged = model.card.envelope.attributes();
    damaged["vectors"] = Shape{0, 7};
    CHECK_THROWS_WITH(Envelope::read(damaged), Catch::Contains("for each vector"));
}

} // namespace gaitlens::testing
