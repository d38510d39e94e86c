#include "catch.hpp"
#include "support.hpp"

#include <gaitlens/gaitlens.hpp>

#include <latch>

namespace gaitlens::testing {

TEST_CASE("Every released model keeps all its parts through format 2 and the flat form", "[models]") {
    Index files = 0;
    for (const auto& entry : std::filesystem::recursive_directory_iterator(GAITLENS_FIXTURES)) {
        if (entry.path().extension() != ".safetensors") continue;
        INFO(entry.path());
        const Model<float> flat = load(entry.path(), {.verify = false});
        const std::string bytes = to_bytes(load_typed(entry.path(), {.verify = false}));
        const Model<float> again = from_bytes(bytes, {.verify = false});
        CHECK(again.typed().input.index() == flat.typed().input.index());
        CHECK(again.classes == flat.classes);
        CHECK(again.calibration.has_value() == flat.calibration.has_value());
        REQUIRE(again.conditioning.steps().size() == flat.conditioning.steps().size());
        for (std::size_t i = 0; i < flat.conditioning.steps().size(); ++i)
            for (const auto& [key, value] : flat.conditioning.steps()[i].attributes)
                CHECK(again.conditioning.steps()[i].attributes.at(key).numbers == value.numbers);
        ++files;
    }
    CHECK(files > 20);
}

TEST_CASE("A file of format version 2 opens", "[models]") {
    const TypedModel<double> model = load_typed<double>(GAITLENS_FIXTURES "/model-v2.safetensors");
    CHECK(std::get<inputs::Windows>(model.input).length == 2);
    CHECK(model.card.trained_on == "two frames");
    const std::vector<double> recording{3, 5, 3, 5};
    const Tensor<double> logits = model.network.forward(model.windows({recording.data(), {2, 2}}).examples);
    CHECK(logits.values == std::vector{7.5, 9.5});
    // A gain of 2 and the offsets 4 and 0 make the two classes equal.
    CHECK(distance(model.person(logits), std::vector{0.5, 0.5}) < 1e-12);
}

TEST_CASE("A released model's parts say what it is", "[models]") {
    const auto opened = [](const std::string& name) {
        return load_typed(GAITLENS_FIXTURES "/release-b3b2f12/" + name + ".safetensors", {.verify = false});
    };
    const TypedModel<float> segmenter = opened("segmenter"), monitor = opened("freeze_budget");
    CHECK(std::holds_alternative<inputs::WholeRecording>(segmenter.input));
    CHECK(segmenter.decoder<decoders::Episodes>());
    CHECK(!segmenter.conditioning.find("episodes"));
    CHECK(std::get<inputs::Windows>(monitor.input).prefilter.has_value());
    CHECK(monitor.decoder<decoders::Cue>()->level.has_value());
    CHECK(std::holds_alternative<inputs::Cycles>(opened("cycle_number").input));
    CHECK(opened("cycle_number").decoder<decoders::Number>());
    CHECK(std::holds_alternative<inputs::Clips>(opened("skeleton").input));
}

TEST_CASE("Each fold gets its share of each class's people", "[models]") {
    std::vector<Index> people, labels;
    for (Index row = 0; row < 36; ++row) {
        people.push_back(row % 12);
        labels.push_back(row % 12 < 3 ? 1 : 0);
    }
    const std::vector<Index> fold_of = folds_of_people(people, labels, 3, 7);
    CHECK(std::set<Index>(fold_of.begin(), fold_of.begin() + 3).size() == 3);
    for (Index fold = 0; fold < 3; ++fold) CHECK(std::count(fold_of.begin(), fold_of.end(), fold) == 4);
    CHECK(fold_of != folds_of_people(people, labels, 3, 8));
}

TEST_CASE("A member never learns from the people that it leaves out, and answers for them", "[models]") {
    const Tensor<float> x = noise<float>({12, 4});
    const std::vector<Index> people{0, 0, 0, 1, 1, 1, 2, 2, 2, 3, 3, 3};
    const auto trained = [&](const Tensor<float>& labels) {
        const auto build = [](std::uint64_t seed) {
            return Network<float>(nn::sequential({4}, {nn::Dense(2)}).description(), seed);
        };
        const models::EnsembleRecipe recipe{2, {.epochs = 3, .batch_size = 4}, {0, 1, 1, -1}};
        return models::train_ensemble<float>({build}, {{x}, {labels}}, people, recipe);
    };
    Tensor<float> labels = classes<float>(12, 2);
    const auto first = trained(labels);
    for (Index row = 0; row < 3; ++row) labels[row] = 1 - labels[row];
    const auto second = trained(labels);
    CHECK(first.members[0].values() == second.members[0].values());
    CHECK(first.members[1].values() != second.members[1].values());

    const Tensor<float> of_0 = first.members[0].forward(x), of_1 = first.members[1].forward(x);
    const Tensor<float> joined = first.network.forward(x);
    for (Index i = 0; i < 24; ++i) {
        if (i < 18) CHECK(std::abs(first.held_out[0][i] - (i < 6 ? of_0 : of_1)[i]) < 1e-6);
        else CHECK(std::isnan(first.held_out[0][i]));
        CHECK(std::abs(joined[i] - (of_0[i] + of_1[i]) / 2) < 1e-6);
    }
}

TEST_CASE("Only stages lend to their neighbours", "[models]") {
    const std::vector<double> expected{1, 0, 0, 0, 0, 0.7, 0.15, 0.15, 0, 0.15, 0.85, 0, 0, 0.15, 0, 0.85};
    CHECK(distance(models::detail::class_targets(4, {2, 1, 3}).values, expected) < 1e-12);
    CHECK(models::detail::class_targets(2, {}).values == std::vector<double>{1, 0, 0, 1});
}

TEST_CASE("Calibration finds the share of controls and leaves stages balanced", "[models]") {
    std::vector<Index> labels(800, 0); // the logits know nothing, so only offsets can match the shares
    std::fill(labels.begin() + 600, labels.end(), 1);
    std::fill(labels.begin() + 780, labels.end(), 2);
    const Tensor<double> logits({800, 3});
    const auto shares = [&](const std::vector<Index>& stages) {
        return detail::softmax_of(fit_calibration(logits, labels, stages).offsets);
    };
    CHECK(distance(shares({}), std::vector{0.75, 0.225, 0.025}) < 0.01);
    CHECK(distance(shares({1, 2}), std::vector{0.75, 0.125, 0.125}) < 0.01);
}

TEST_CASE("Jobs overlap with a thread each, and an odd one is the caller's", "[threads]") {
    std::latch first_pair(2);
    std::vector<std::thread::id> ran_on(5);
    detail::side_by_side(5, 2, [&](Index job) {
        if (job < 2) first_pair.arrive_and_wait();
        ran_on[job] = std::this_thread::get_id();
    });
    CHECK(ran_on[0] != ran_on[1]);
    CHECK(std::count(ran_on.begin(), ran_on.end(), std::this_thread::get_id()) == 1);
    CHECK(ran_on[4] == std::this_thread::get_id());
}

TEST_CASE("The first job's error is thrown, and ends the later jobs", "[threads]") {
    std::latch both(2);
    std::atomic<Index> started = 0;
    const auto second_fails_first = [&](Index job) {
        ++started;
        both.arrive_and_wait();
        if (job == 0) std::this_thread::sleep_for(std::chrono::milliseconds(20));
        detail::fail("job ", job);
    };
    CHECK_ERROR(detail::side_by_side(6, 2, second_fails_first), "job 0");
    CHECK(started == 2);

    std::latch again(2);
    const auto second_never_ends = [&](Index job) {
        again.arrive_and_wait();
        if (job == 0) detail::fail("job 0");
        while (true) InterruptCheck::poll();
    };
    CHECK_ERROR(detail::side_by_side(2, 2, second_never_ends), "job 0");
}

} // namespace gaitlens::testing
