#pragma once

#include <gaitlens/core/random.hpp>
#include <gaitlens/models/any_sensors.hpp>
#include <gaitlens/models/training/sensors.hpp>

/// The crops of whole recordings that a segmenter trains on.
namespace gaitlens::models::detail {

inline constexpr double crop_s = 16;

/// 1 for a few people, and towards 0 for many.
inline double scarcity(Index people) { return std::min(1.0, std::pow(8 / static_cast<double>(people), 2)); }

template <class T> struct RatedStretch {
    Tensor<T> values;          ///< averaged and conditioned
    std::vector<float> frozen; ///< for each of those frames 1, 0, or NaN where nothing was rated
    Index person = 0;
};

/// How many vectors a training example has. In twos they learn to complement each other, at a cost that does not grow
/// with the number of sensors.
inline Index trained_together(const std::vector<SensorVector>& vectors) {
    return std::min<Index>(std::ssize(vectors), 2);
}

/// Each vector of each stretch with the next, as (frames, vectors, 4). Without `vectors`, the stretches stay as they
/// are.
template <class T>
std::vector<RatedStretch<T>> by_vector(std::vector<RatedStretch<T>> rated, const std::vector<SensorVector>& vectors) {
    if (vectors.empty()) return rated;
    const Index count = std::ssize(vectors), together = trained_together(vectors);
    std::vector<RatedStretch<T>> groups;
    for (const RatedStretch<T>& stretch : rated)
        for (Index first = 0; first < (count > together ? count : 1); ++first) {
            Tensor<T> values({stretch.values.shape[0], together, 4});
            for (Index i = 0; i < values.size() / 4; ++i) {
                const SensorVector& vector = vectors[(first + i % together) % count];
                const T* const frame = stretch.values.row(i / together);
                for (Index axis = 0; axis < 3; ++axis) values[4 * i + axis] = frame[vector.channels[axis]];
                values[4 * i + 3] = static_cast<T>(flag_of(vector.kind));
            }
            groups.push_back({std::move(values), stretch.frozen, stretch.person});
        }
    return groups;
}

template <class T> struct Crops {
    Tensor<T> windows;           ///< a quarter longer than a crop, to shift and stretch it
    Tensor<T> labels;            ///< (windows, frames, 2): each class's weight, NaN where nothing was rated
    std::vector<double> weights; ///< of drawing each window
    std::vector<Index> people;
};

/// By person, the weight of each class. Among few people, a network learns to tell who is who, and answers with how
/// much each froze. So with a `strength` of 1, each person's classes are brought to one ratio. Among many, a gait that
/// freezes much is evidence, and it may be 0.
template <class T>
std::map<Index, std::array<double, 2>> class_weights(const std::vector<RatedStretch<T>>& rated, double strength) {
    constexpr std::array<double, 2> shares_of_loss{0.7, 0.3};
    constexpr double rarest = 0.02; // a person's share of either class is taken to be at least this
    std::map<Index, std::array<double, 2>> counts;
    std::array<double, 2> all{};
    for (const RatedStretch<T>& stretch : rated)
        for (const float label : stretch.frozen) {
            if (std::isnan(label)) continue;
            ++counts[stretch.person][label > 0 ? 1 : 0];
            ++all[label > 0 ? 1 : 0];
        }
    for (auto& [person, frames] : counts) {
        const double total = frames[0] + frames[1];
        for (const std::size_t c : {0U, 1U}) {
            const double personal = std::max(frames[c] / total, rarest);
            const double overall = std::max(all[c] / (all[0] + all[1]), rarest * rarest);
            frames[c] = shares_of_loss[c] / (std::pow(personal, strength) * std::pow(overall, 1 - strength));
        }
    }
    return counts;
}

/// (frames, 2)
inline Tensor<float> weighted_labels(const std::vector<float>& frozen, const std::array<double, 2>& by_class,
                                     double rate_hz) {
    const std::vector<double> by_episode = episode_weights(frozen, rate_hz, 0.25);
    Tensor<float> labels({std::ssize(frozen), 2});
    for (Index t = 0; t < labels.shape[0]; ++t) {
        labels[2 * t] = static_cast<float>((1 - frozen[t]) * by_class[0] * by_episode[t]);
        labels[2 * t + 1] = static_cast<float>(frozen[t] * by_class[1] * by_episode[t]);
    }
    return labels;
}

struct CropPlace {
    Index stretch = 0, start = 0; ///< it may reach beyond the stretch
    double mass = 0;              ///< the mean weight of its frames
};

inline void add_places(const Tensor<float>& labels, Index stretch, Index frames, Index length,
                       std::vector<CropPlace>& places) {
    const Index count = labels.shape[0];
    std::vector<double> before(count + 1);
    for (Index t = 0; t < count; ++t)
        before[t + 1] = before[t] + (std::isnan(labels[2 * t]) ? 0 : labels[2 * t] + labels[2 * t + 1]);
    Index first = frames - length, last = count - frames;
    if (last <= first) first = last = -((length - count + 1) / 2);
    for (Index start = first; start <= last; start += frames / 4) {
        const double total = before[std::clamp<Index>(start + length, 0, count)] - before[std::max<Index>(start, 0)];
        if (total > 0) places.push_back({stretch, start, total / static_cast<double>(length)});
    }
}

/// That many, drawn with replacement by their mass.
inline std::vector<CropPlace> drawn_places(const std::vector<CropPlace>& places, Index count, std::uint64_t seed) {
    std::vector<double> up_to = each_of(std::ssize(places), [&](Index i) { return places[i].mass; });
    std::partial_sum(up_to.begin(), up_to.end(), up_to.begin());
    Random random(seed);
    std::vector<CropPlace> drawn(count);
    for (CropPlace& place : drawn)
        place = places[std::lower_bound(up_to.begin(), up_to.end(), random.uniform(0, up_to.back())) - up_to.begin()];
    return drawn;
}

/// Up to `most` overlapping windows for crops of that many frames. Those with much weight are drawn more often, and
/// count for less each time. `evenness` is the strength for `class_weights`.
template <class T>
Crops<T> crops_of(const std::vector<RatedStretch<T>>& rated, Index frames, Index most, double evenness,
                  std::uint64_t seed) {
    const Index length = rounded(1.25 * static_cast<double>(frames)), size = rated[0].values.row_size();
    const auto by_person = class_weights(rated, evenness);
    std::vector<Tensor<float>> labels;
    std::vector<CropPlace> places;
    for (const RatedStretch<T>& stretch : rated) {
        labels.push_back(
            weighted_labels(stretch.frozen, by_person.at(stretch.person), static_cast<double>(frames) / crop_s));
        add_places(labels.back(), std::ssize(labels) - 1, frames, length, places);
    }
    const bool are_too_many = std::ssize(places) > most;
    if (are_too_many) places = drawn_places(places, most, seed);

    const Index count = std::ssize(places);
    const Shape window = signal::detail::with_frames(rated[0].values.shape, length);
    Crops<T> crops{Tensor<T>(gaitlens::detail::batch_shape(count, window)), Tensor<T>({count, length, 2}, NAN), {}, {}};
    for (Index row = 0; row < count; ++row) {
        const auto [number, start, mass] = places[row];
        const Tensor<T>& values = rated[number].values;
        for (Index t = std::max<Index>(start, 0); t < std::min(start + length, values.shape[0]); ++t) {
            const Index frame = row * length + t - start;
            std::copy_n(values.data() + t * size, size, crops.windows.data() + frame * size);
            for (const Index c : {0, 1}) crops.labels[2 * frame + c] = static_cast<T>(labels[number][2 * t + c] / mass);
        }
        crops.weights.push_back(are_too_many ? 1 : mass);
        crops.people.push_back(rated[number].person);
    }
    return crops;
}

} // namespace gaitlens::models::detail
