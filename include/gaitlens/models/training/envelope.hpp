#pragma once

#include <gaitlens/models/applicability.hpp>
#include <gaitlens/signal/statistics.hpp>

/// Finding the limits of a model's training examples. docs/applicability.md has the reasons.
namespace gaitlens::models {
namespace detail {

using gaitlens::detail::Inspector, gaitlens::detail::Movement;

template <class Trait> double quantile_of(const std::vector<Movement>& movements, const Trait& trait, double share) {
    const auto value = [&](Index i) { return std::invoke(trait, movements[i]); };
    return gaitlens::detail::quantile(gaitlens::detail::each_of(std::ssize(movements), value), share);
}

/// Up to `most` of them, evenly spaced.
template <class Item> std::vector<Item> evenly_spaced(const std::vector<Item>& items, std::size_t most) {
    const std::size_t count = std::min(most, items.size());
    std::vector<Item> chosen;
    chosen.reserve(count);
    for (std::size_t i = 0; i < count; ++i) chosen.push_back(items[(2 * i + 1) * items.size() / (2 * count)]);
    return chosen;
}

inline std::size_t examples_for_each(std::size_t people) { return std::max<std::size_t>(4000 / people, 4); }

/// Nearly all of the `lively` examples count as stepping. Few people leave more room for the next one.
inline void limit_stepping(Envelope& envelope, const std::vector<Movement>& lively, std::size_t people) {
    constexpr double rare = 0.02, uncommon = 0.04;
    const auto widened = [&](double Movement::*trait, double tail, double by, double least) {
        const double low = quantile_of(lively, trait, tail), high = quantile_of(lively, trait, 1 - tail);
        const double margin = std::max(by * (high - low), least);
        return std::pair{low - margin, high + margin};
    };
    std::tie(envelope.slowest, envelope.fastest) = widened(&Movement::pace, rare, 0.3, 0.5);
    envelope.most_tone = widened(&Movement::tone, rare, 0.3, 0.25).second;

    // However regular the training walks were, stepping need not be plainer than this.
    constexpr double plain_rhythm = 0.5, plain_impacts = 0.5, plain_steadiness = -1.5;
    const double room = 0.5 / static_cast<double>(people);
    envelope.least_rhythm = std::min(widened(&Movement::rhythm, rare, room, room / 2).first, plain_rhythm);
    envelope.least_impacts = std::min(widened(&Movement::impacts, uncommon, room, room / 2).first, plain_impacts);
    envelope.least_steadiness = std::min(widened(&Movement::steadiness, uncommon, room, 0).first, plain_steadiness);
}

/// `envelope` has its rate and vectors. Without a `least_size`, that is a quarter of the faintest walkers' size.
inline Envelope with_limits(Envelope envelope, const std::map<Index, std::vector<Movement>>& by_person,
                            std::optional<double> least_size) {
    constexpr double tail = 0.005, far = 2;
    std::vector<Movement> all, lively;
    std::vector<double> walking;
    for (const auto& [person, own] : by_person) {
        const double median = quantile_of(own, &Movement::size, 0.5);
        all.insert(all.end(), own.begin(), own.end());
        std::copy_if(own.begin(), own.end(), std::back_inserter(lively),
                     [&](const Movement& movement) { return movement.size >= median; });
        walking.push_back(quantile_of(own, &Movement::size, 0.75));
    }
    const double usual = gaitlens::detail::quantile(walking, 0.5);
    if (!(usual > 0 && usual < 1e20)) return {};
    limit_stepping(envelope, lively, by_person.size());
    envelope.least_size = least_size.value_or(gaitlens::detail::quantile(walking, 0.02) / 4);
    envelope.most_size = far * quantile_of(all, &Movement::size, 1 - tail);

    std::vector<Movement> moving = lively;
    std::copy_if(all.begin(), all.end(), std::back_inserter(moving),
                 [&](const Movement& movement) { return movement.size >= envelope.least_size; });
    envelope.least_axis =
        std::min(quantile_of(moving, &Movement::least_axis, tail) / far, gaitlens::detail::least_live_axis);
    envelope.least_shares = envelope.most_levels = all[0].shares;
    for (std::size_t v = 0; v < all[0].shares.size(); ++v) {
        const auto share = [v](const Movement& movement) { return movement.shares[v]; };
        const auto level = [v](const Movement& movement) { return movement.levels[v]; };
        envelope.least_shares[v] = quantile_of(moving, share, tail) / far;
        envelope.most_levels[v] = far * quantile_of(all, level, 1 - tail) + usual;
    }
    return envelope;
}

/// For a model that is not finished yet. Without `vectors`, each channel or joint is one.
inline Inspector inspector_for(const inputs::Any& input, const Conditioning& conditioning, double rate_hz,
                               const Shape& frame, const Shape& vectors) {
    const Index size = element_count(frame);
    Inspector inspector(input, conditioning, {}, {.sampling_rate_hz = rate_hz}, size);
    if (!vectors.empty()) inspector.envelope.vectors = vectors;
    for (Index i = 0; i < size && frame.size() > 1; ++i) inspector.envelope.vectors[i] = i / frame.back();
    return inspector;
}

/// A skeleton's models fill in a missing joint, so one that does not move is no fault.
inline void allow_missing_joints(Envelope& envelope, const Shape& frame) {
    if (frame.size() < 2) return;
    std::fill(envelope.least_shares.begin(), envelope.least_shares.end(), 0);
    envelope.least_axis = 0;
}

/// For a segmenter, on its raw recordings.
template <class T>
Envelope envelope_of_recordings(const TypedModel<T>& model, const Inputs<T>& recordings,
                                const std::vector<Index>& people, double least_size) {
    const Shape frame(recordings[0].shape.begin() + 1, recordings[0].shape.end());
    const Inspector inspector = inspector_for(model.input, model.conditioning, model.card.sampling_rate_hz, frame, {});
    std::map<Index, std::vector<Movement>> by_person;
    for (std::size_t i = 0; i < recordings.size(); ++i)
        inspector.for_each_window(
            recordings[i], [&](const Movement& movement, signal::Span) { by_person[people[i]].push_back(movement); });
    for (auto& [person, own] : by_person) own = evenly_spaced(own, examples_for_each(by_person.size()));
    Envelope envelope = with_limits(inspector.envelope, by_person, least_size);
    allow_missing_joints(envelope, frame);
    return envelope;
}

} // namespace detail

struct EnvelopeOptions {
    double sampling_rate_hz = 0;        ///< 0 if unknown
    Shape vectors{};                    ///< for each channel, the number of its vector; by default it is one by itself
    std::optional<double> least_size{}; ///< of a conditioned example that counts as movement
};

/// For `Card::envelope`, from the raw training examples (examples, frames, ...) of a model with this input and
/// conditioning. `people` numbers each example's person, or is empty.
template <class T>
Envelope fit_envelope(const inputs::Any& input, const Conditioning& conditioning, const View<const T>& examples,
                      const std::vector<Index>& people, const EnvelopeOptions& options = {}) {
    if (examples.shape.size() < 3 || examples.size() == 0 ||
        (!people.empty() && std::ssize(people) != examples.shape[0]))
        gaitlens::detail::fail("an envelope needs examples (examples, frames, ...) and a person for each, but got ",
                               gaitlens::detail::shape_text(examples.shape), " and ", people.size());
    const Shape frame(examples.shape.begin() + 2, examples.shape.end());
    const detail::Inspector inspector =
        detail::inspector_for(input, conditioning, options.sampling_rate_hz, frame, options.vectors);
    std::map<Index, std::vector<Index>> rows;
    for (Index row = 0; row < examples.shape[0]; ++row) rows[people.empty() ? 0 : people[row]].push_back(row);
    std::map<Index, std::vector<detail::Movement>> by_person;
    for (const auto& [person, own] : rows)
        for (const Index row : detail::evenly_spaced(own, detail::examples_for_each(rows.size())))
            inspector.for_each_example(examples.rows(row, 1), [&found = by_person[person]](const auto& movement) {
                found.push_back(movement);
            });
    Envelope envelope = detail::with_limits(inspector.envelope, by_person, options.least_size);
    detail::allow_missing_joints(envelope, frame);
    if (std::holds_alternative<inputs::Cycles>(input)) { // one smoothed stride shows none of these
        envelope.least_rhythm = Envelope().least_rhythm;
        envelope.least_impacts = Envelope().least_impacts;
        envelope.least_steadiness = Envelope().least_steadiness;
    }
    return envelope;
}

} // namespace gaitlens::models
