#pragma once

#include <gaitlens/models/training/segmenter.hpp>

/// Training one segmenter on the leg sensors of several labs, as for the shipped model. See docs/pretrained.md.
namespace gaitlens::models::detail {

/// One accelerometer in g, and one gyroscope in deg/s. Their sizes are fixed, and not those of any one cohort.
inline std::vector<ConditioningStep> leg_sensor_steps(double rate_hz) {
    constexpr double usual_g = 0.5, usual_deg_s = 130; // at the ankle of a slow walker
    constexpr double low_pass_hz = 7;                  // above it, devices and mountings differ more than gaits do
    const auto vectors = vectors_in_a_row({SensorKind::accelerometer, SensorKind::gyroscope});
    return vector_steps(vectors, {usual_g, usual_deg_s}, 1, rate_hz, low_pass_hz);
}

/// Each recording is one vector (frames, 3), of the kind that `kinds` gives. The model takes an accelerometer and a
/// gyroscope, and has the default rule: a threshold that suits the training labs need not suit the next.
template <class T>
TypedModel<T> train_leg_segmenter(const RatedRecordings<T>& data, const std::vector<SensorKind>& kinds,
                                  const SegmenterRecipe& recipe, const BackendFactory<T>& backend) {
    require_rated(data, recipe);
    if (kinds.size() != data.recordings.size() || data.recordings[0].shape[1] != 3 || recipe.draws < 1)
        fail("give recordings of three channels, a kind for each, and the draws");
    const Index averaged = averaged_for_freezing(recipe.sampling_rate_hz);
    const double rate_hz = recipe.sampling_rate_hz / static_cast<double>(averaged);
    const std::vector<SensorKind> both{SensorKind::accelerometer, SensorKind::gyroscope};
    const std::vector<ConditioningStep> steps = leg_sensor_steps(rate_hz);
    EpisodeSettings settings;
    settings.stillness_reach = rounded(stillness_radius_s * rate_hz);
    settings.stillness = 0.28; // about 0.03 g or 8 deg/s

    std::array<RatedRecordings<T>, 2> by_kind;
    for (std::size_t i = 0; i < kinds.size(); ++i) {
        RatedRecordings<T>& own = by_kind.at(static_cast<std::size_t>(kinds[i]));
        own.recordings.push_back(data.recordings[i]);
        own.masks.push_back(data.masks[i]);
        own.people.push_back(data.people[i]);
    }
    std::vector<RatedStretch<T>> rated;
    for (const Index kind : {0, 1}) {
        const Conditioning conditioning(steps_for(steps, {3 * kind, 3 * kind + 1, 3 * kind + 2}));
        const auto own = rated_stretches(by_kind[kind], conditioning, averaged);
        std::ranges::move(by_vector(own, vectors_in_a_row({both[kind]})), std::back_inserter(rated));
    }
    const Index frames = crop_frames(rate_hz);
    const Crops<T> crops = crops_of(rated, frames, 2 * recipe.draws, 0, recipe.seed);
    const Network<T> network =
        trained_on_crops(vector_member(frames, 1, rate_hz), crops, vector_augmentation(1), recipe, {}, backend).network;
    TypedModel<T> model{inputs::WholeRecording{averaged},
                        Conditioning(steps),
                        for_vectors(network, vectors_in_a_row(both)),
                        {{"frozen", decoders::Episodes{{"0", "1"}, settings}}},
                        {.sampling_rate_hz = recipe.sampling_rate_hz}};

    // The limits take in both kinds. How much one sensor moves beside another depends on where they are worn.
    const auto limits_of = [&](std::size_t kind) {
        return envelope_of_recordings(for_sensors(model, {both[kind]}), by_kind[kind].recordings, by_kind[kind].people,
                                      settings.stillness);
    };
    const std::array<Envelope, 2> limits{limits_of(0), limits_of(1)};
    Envelope envelope = limits[0];
    envelope.widen(limits[1]);
    envelope.vectors = {0, 0, 0, 1, 1, 1};
    envelope.least_shares = Inspector(model).envelope.least_shares;
    envelope.most_levels = {limits[0].most_levels.at(0), limits[1].most_levels.at(0)};
    model.card.envelope = envelope;
    return model;
}

} // namespace gaitlens::models::detail
