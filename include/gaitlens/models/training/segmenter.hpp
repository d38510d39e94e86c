#pragma once

#include <gaitlens/models/members.hpp>
#include <gaitlens/models/segmenter.hpp>
#include <gaitlens/models/training/devices.hpp>
#include <gaitlens/models/training/ensemble.hpp>
#include <gaitlens/models/training/envelope.hpp>
#include <gaitlens/models/training/episode_rule.hpp>
#include <gaitlens/models/training/segmenter_recipe.hpp>

/// Training the model that a `Segmenter` runs, as Python's FreezeSegmenter does.
namespace gaitlens::models {
namespace detail {

template <class T>
std::vector<RatedStretch<T>> rated_stretches(const RatedRecordings<T>& data, const Conditioning& conditioning,
                                             Index averaged) {
    std::vector<RatedStretch<T>> rated;
    std::set<bool> classes;
    for (std::size_t i = 0; i < data.recordings.size(); ++i)
        for (Stretch<T>& stretch : conditioning.stretches<T>(data.recordings[i], {averaged})) {
            std::vector<float> frozen(stretch.values.shape[0]);
            bool is_rated = false;
            for (Index t = 0; t < std::ssize(frozen); ++t) {
                frozen[t] = data.masks[i][stretch.span.start + t * averaged + averaged / 2];
                if (!std::isnan(frozen[t])) classes.insert(frozen[t] > 0);
                is_rated = is_rated || !std::isnan(frozen[t]);
            }
            if (is_rated) rated.push_back({std::move(stretch.values), std::move(frozen), data.people[i]});
        }
    if (classes.size() < 2)
        fail("no rated time outside gaps is ", classes.contains(true) ? "free of freezing" : "frozen",
             "; add a recording with some, since both are needed");
    return rated;
}

/// The same, with the device changing every few seconds.
template <class T>
std::vector<RatedStretch<T>> rated_on_other_devices(RatedRecordings<T> data, const Conditioning& conditioning,
                                                    const SegmenterRecipe& recipe) {
    const Index piece = std::max<Index>(2, rounded(crop_s * recipe.sampling_rate_hz));
    const DeviceRange range =
        DeviceRange::of_high_passed(recipe.sampling_rate_hz, recipe.body ? data.recordings[0].shape[2] : 0);
    std::vector<Tensor<T>> others(data.recordings.begin(), data.recordings.end());
    Random devices = Random(recipe.seed).stream(3);
    for (Tensor<T>& recording : others)
        for (Index first = 0; first < recording.shape[0]; first += piece)
            record_again(recording.row(first), std::min(piece, recording.shape[0] - first), recording.row_size(), range,
                         Random(devices.bits()));
    data.recordings = gaitlens::detail::views_of(others);
    return rated_stretches(data, conditioning, averaged_for_freezing(recipe.sampling_rate_hz));
}

inline constexpr double stillness_radius_s = 10;

template <class T> double stillness_of(const std::vector<RatedStretch<T>>& rated, Index radius) {
    std::vector<double> around;
    for (const RatedStretch<T>& stretch : rated) {
        const std::vector<double> levels = signal::running_rms(stretch.values.view(), radius);
        for (std::size_t t = 0; t < levels.size(); ++t)
            if (stretch.frozen[t] == 1) around.push_back(levels[t]);
    }
    return stillness_below(around);
}

inline TrainOptions crop_training(const std::vector<std::string>& outputs, const Augmentation& augmentation,
                                  TrainOptions options) {
    options.objectives.clear();
    for (const std::string& output : outputs) options.objectives.push_back({.output = output, .smoothing = 0.15});
    options.augmentation = augmentation;
    return options;
}

inline Index crop_frames(double rate_hz) { return 4 * std::max<Index>(8, rounded(crop_s * rate_hz / 4)); }

/// Both `stages` learn, and the members keep the output of the last. `folds` is as from `segmenter_folds`.
template <class T>
TrainedEnsemble<T> trained_on_crops(const Description& stages, const Crops<T>& crops, const Augmentation& augmentation,
                                    const SegmenterRecipe& recipe, const std::vector<Index>& folds,
                                    const BackendFactory<T>& backend) {
    const MemberBuilder<T> builder{[&](std::uint64_t seed) { return on_backend(Network<T>(stages, seed), backend); },
                                   [&](std::uint64_t) {
                                       return on_backend(Network<T>({stages.nodes, {"frozen"}}), backend);
                                   }};
    const TrainOptions training =
        crop_training(stages.outputs, augmentation, member_training(recipe.draws, 16, 0.012, recipe.seed));
    return train_ensemble<T>(builder, {{crops.windows}, {crops.labels, crops.labels}, crops.weights}, crops.people,
                             {recipe.members, training, folds});
}

/// For each person, the member that does not train on them. It is empty if no member can spare any.
template <class T>
std::vector<Index> segmenter_folds(const RatedRecordings<T>& data, const Crops<T>& crops, const SegmenterRecipe& recipe,
                                   Index people) {
    std::set<Index> freezers, members_with_crops;
    for (std::size_t i = 0; i < data.masks.size(); ++i)
        if (std::count(data.masks[i].data, data.masks[i].data + data.masks[i].size(), 1.0F) > 0)
            freezers.insert(data.people[i]);
    if (recipe.members < 3 || people < 4 || freezers.size() < 2) return {};
    std::vector<Index> freezes(data.people.size());
    for (std::size_t i = 0; i < freezes.size(); ++i) freezes[i] = freezers.contains(data.people[i]) ? 1 : 0;
    const std::vector<Index> folds =
        deal_to_members(data.people, freezes, recipe.members, recipe.dealing_order, recipe.seed);
    for (const Index person : crops.people) members_with_crops.insert(folds[person]);
    return members_with_crops.size() > 1 ? folds : std::vector<Index>{};
}

struct TriedRule {
    gaitlens::detail::RuleInSeconds rule;
    double objective = 0;
    double usual_floor = 0; ///< the median over the recordings
};

/// `judges` has a network for each recording.
template <class T>
TriedRule best_rule_with(TypedModel<T> model, const EpisodeSettings& settings, const std::vector<Network<T>>& judges,
                         const RatedRecordings<T>& data, const gaitlens::detail::RuleInSeconds& usual, double caution) {
    model.decoders["frozen"] = decoders::Episodes{{}, settings};
    std::vector<Segmentation> segmentations;
    for (std::size_t i = 0; i < judges.size(); ++i) {
        model.network = judges[i];
        segmentations.push_back(Segmenter<T>(model).segment(data.recordings[i]));
    }
    Inputs<float> probabilities;
    for (const Segmentation& each : segmentations)
        probabilities.emplace_back(each.probabilities.data(), Shape{std::ssize(each.probabilities)});
    const gaitlens::detail::RatedProbabilities rated(data.masks, probabilities, model.card.sampling_rate_hz);
    const auto [rule, objective] = rated.best_rule(usual, caution);
    const auto floor = [&](Index i) { return segmentations[i].floor; };
    return {rule, objective, finite_or_zero(quantile(each_of(std::ssize(judges), floor), 0.5))};
}

template <class T>
EpisodeSettings tuned(const TypedModel<T>& model, EpisodeSettings settings, const std::vector<Network<T>>& judges,
                      const RatedRecordings<T>& data, Index people) {
    constexpr double caution = 0.2, head_start = 0.2, clear_gain = 0.05;
    TriedRule best = best_rule_with(model, settings, judges, data, {}, caution);
    EpisodeSettings levelled = settings;
    levelled.levelling = 0.4; // with more, a person whose logits span a narrow range can lose every episode
    levelled.usual_floor = best.usual_floor;
    const TriedRule other = best_rule_with(model, levelled, judges, data, {}, caution);
    // A network that has met few people will meet an unlike walk, whether or not one is among them.
    if (other.objective + head_start * scarcity(people) > best.objective + clear_gain) {
        settings = levelled;
        best = other;
    }
    const double rate_hz = model.card.sampling_rate_hz;
    settings.rule = {best.rule.threshold, rounded(best.rule.shortest_gap_s * rate_hz),
                     rounded(best.rule.shortest_s * rate_hz)};
    return settings;
}

} // namespace detail

/// Each member leaves some people out, and its answers for those choose the decoder's settings.
template <class T>
TypedModel<T> train_segmenter(const RatedRecordings<T>& data, const SegmenterRecipe& recipe = {},
                              const BackendFactory<std::type_identity_t<T>>& backend = make_cpu_backend<T>) {
    const Index people = detail::require_rated(data, recipe);
    const Index averaged = detail::averaged_for_freezing(recipe.sampling_rate_hz);
    const double rate_hz = recipe.sampling_rate_hz / static_cast<double>(averaged);
    const auto [steps, augmentation, vectors] = detail::segmenter_conditioning(data.recordings, recipe, people);
    const auto rated = detail::rated_stretches(data, Conditioning(steps), averaged);
    SegmenterRecipe settled = recipe;
    // Longer training on a few people only learns those people.
    if (recipe.draws <= 0) settled.draws = std::clamp<Index>(600 * people, 6400, 16'000);
    const Index frames = detail::crop_frames(rate_hz);
    const detail::Crops<T> crops =
        detail::crops_of(detail::by_vector(detail::rated_on_other_devices(data, Conditioning(steps), recipe), vectors),
                         frames, 2 * settled.draws, detail::scarcity(people), recipe.seed);

    const Description stages =
        vectors.empty() ? segmenter_member(signal::detail::with_frames(rated[0].values.shape, frames), rate_hz,
                                           recipe.body ? recipe.body->adjacency() : Tensor<double>())
                        : detail::vector_member(frames, detail::trained_together(vectors), rate_hz);
    const std::vector<Index> folds = detail::segmenter_folds(data, crops, recipe, people);
    const TrainedEnsemble<T> trained = detail::trained_on_crops(stages, crops, augmentation, settled, folds, backend);
    const auto on_channels = [&vectors = vectors](const Network<T>& network) {
        return vectors.empty() ? network : detail::for_vectors(network, vectors);
    };

    TypedModel<T> model{inputs::WholeRecording{averaged},
                        Conditioning(steps),
                        on_channels(trained.network),
                        {},
                        {.sampling_rate_hz = recipe.sampling_rate_hz}};
    EpisodeSettings settings;
    settings.stillness_reach = detail::rounded(detail::stillness_radius_s * rate_hz);
    settings.stillness = detail::stillness_of(rated, settings.stillness_reach);
    std::vector<Network<T>> judges(data.people.size(), model.network);
    for (std::size_t i = 0; i < judges.size() && !folds.empty(); ++i)
        judges[i] = on_channels(trained.members[folds[data.people[i]]]);
    model.decoders["frozen"] = decoders::Episodes{{"0", "1"}, detail::tuned(model, settings, judges, data, people)};
    model.card.envelope = detail::envelope_of_recordings(model, data.recordings, data.people, settings.stillness);
    return model;
}

/// A copy after a short, slow training on a few rated minutes, with a threshold for those people.
template <class T>
TypedModel<T> adapt_segmenter(TypedModel<T> model, const RatedRecordings<T>& data, const SegmenterRecipe& recipe) {
    constexpr double learning_rate = 0.001;
    const Index people = detail::require_rated(data, recipe);
    const Index draws = std::clamp<Index>(192 * people, 960, 6400);
    // What suits one person serves that person. What suits a few says less about the next, so the model moves less.
    const double caution = people == 1 ? 0.1 : 1.5;
    const auto share_of_the_way = static_cast<T>(people == 1 ? 0.5 : 1.0 / 3);
    static_cast<void>(Segmenter<T>(model)); // checks that it is one
    decoders::Episodes decoder = *model.template decoder<decoders::Episodes>();
    const auto rated =
        detail::rated_stretches(data, model.conditioning, std::get<inputs::WholeRecording>(model.input).averaged);
    const std::vector<detail::SensorVector> vectors = detail::vectors_of(model);
    const detail::Crops<T> crops =
        detail::crops_of(detail::by_vector(rated, vectors), gaitlens::detail::example_shape(model.network)[0],
                         2 * draws, 0, recipe.seed);
    const Index together = detail::trained_together(vectors);
    const Augmentation augmentation = vectors.empty()
                                          ? detail::joint_conditioning(data.recordings, recipe, people).augmentation
                                          : detail::vector_augmentation(together);
    Network<T> network = vectors.empty() ? model.network : detail::for_flagged_vectors(model.network, together);
    const std::vector<T> start = network.values();
    train(network, Dataset<T>{{crops.windows}, {crops.labels}, crops.weights},
          detail::crop_training({"frozen"}, augmentation,
                                detail::member_training(draws, 16, learning_rate, recipe.seed)));
    std::vector<T> between = network.values(); // which keeps most of what many people taught
    for (std::size_t i = 0; i < start.size(); ++i) between[i] = std::lerp(start[i], between[i], share_of_the_way);
    network.set_values(std::move(between));
    model.network = vectors.empty() ? network : detail::for_vectors(network, vectors);

    EpisodeSettings& settings = decoder.settings;
    settings.levelling = 0;
    settings.stillness = std::min(settings.stillness, detail::stillness_of(rated, settings.stillness_reach));
    const double rate_hz = model.card.sampling_rate_hz = recipe.sampling_rate_hz;
    const gaitlens::detail::RuleInSeconds before{settings.rule.threshold,
                                                 static_cast<double>(settings.rule.shortest_gap) / rate_hz,
                                                 static_cast<double>(settings.rule.shortest) / rate_hz};
    const std::vector<Network<T>> judges(data.recordings.size(), model.network);
    const Envelope local = detail::envelope_of_recordings(model, data.recordings, data.people, settings.stillness);
    if (!local.empty()) model.card.envelope.widen(local);
    settings.rule.threshold = detail::best_rule_with(model, settings, judges, data, before, caution).rule.threshold;
    model.decoders["frozen"] = decoder;
    return model;
}

} // namespace gaitlens::models
