#pragma once

#include <gaitlens/models/envelope.hpp>
#include <gaitlens/signal/movement.hpp>
#include <gaitlens/signal/series.hpp>

#include <cstdint>
#include <span>

/// From examples and an envelope to why some of them cannot be judged. docs/applicability.md gives the reasons.
namespace gaitlens {

enum class Doubt : std::uint8_t { none, no_movement, no_stepping, faint_steps, silent, too_large, displaced };

namespace detail {

/// Freezing interrupts stepping, so an example is judged with the half minute round it.
inline constexpr double context_s = 30;
/// However a sensor is turned, each axis of a moving one has more than this share of its size.
inline constexpr double least_live_axis = 0.01;

struct Cause {
    Doubt doubt = Doubt::none;
    Index vector = -1;  ///< the one at fault, if it is not all of them
    Index channel = -1; ///< its axis at fault, if it is not all of them
};

/// One example, set against an envelope.
struct Look {
    double size = 0;
    bool moves = false;
    bool is_like_steps = false; ///< whatever its size
    Cause fault{};
    bool is_proven = true; ///< of that fault. A sensor may be quiet beside another, as when one leg trembles at rest.

    [[nodiscard]] bool steps() const { return moves && is_like_steps; }
};

/// A live sensor at rest has more noise than this.
inline bool is_flat(double size, const Envelope& envelope) { return size <= 1e-3 * envelope.least_size; }

inline Cause fault_of(const Movement& movement, const Envelope& envelope) {
    if (is_flat(movement.size, envelope)) return {Doubt::silent};
    if (!(movement.size <= envelope.most_size)) return {Doubt::too_large};
    for (Index v = 0; v < std::ssize(envelope.least_shares); ++v) {
        if (movement.size >= envelope.least_size && movement.shares[v] < envelope.least_shares[v])
            return {Doubt::silent, v};
        if (movement.levels[v] > envelope.most_levels[v]) return {Doubt::displaced, v};
    }
    if (movement.size >= envelope.least_size && movement.least_axis < envelope.least_axis && movement.stillest >= 0)
        return {Doubt::silent, envelope.vectors[movement.stillest], movement.stillest};
    return {};
}

/// Without a `fitted` envelope, any steps will do: feet that land, or a rhythm that is no tremor's.
inline Look look_at(const Movement& movement, const Envelope& envelope, bool fitted) {
    const bool has_pace = movement.pace >= envelope.slowest && movement.pace <= envelope.fastest;
    const bool repeats = movement.rhythm >= envelope.least_rhythm && movement.tone <= envelope.most_tone;
    const bool lands = movement.impacts >= envelope.least_impacts && movement.steadiness >= envelope.least_steadiness;
    const bool is_any =
        (movement.impacts > 0.3 && movement.steadiness > -2.5) || (movement.rhythm > 0.6 && movement.tone < 0.6);
    Look look{movement.size, movement.size >= envelope.least_size, fitted ? has_pace && repeats && lands : is_any,
              fault_of(movement, envelope)};
    if (look.fault.doubt == Doubt::silent && look.fault.vector >= 0 && look.fault.channel < 0)
        look.is_proven = look.is_like_steps || is_flat(movement.size * movement.shares[look.fault.vector], envelope);
    return look;
}

/// Of examples that together last up to `context_s`. For a freezing model, `no_movement` is rest, and so an answer.
inline Doubt doubt_in_context(std::span<const Look> looks, bool may_rest) {
    const Index count = std::ssize(looks);
    const Index moving = std::count_if(looks.begin(), looks.end(), [](const Look& look) { return look.moves; });
    const Index stepping = std::count_if(looks.begin(), looks.end(), [](const Look& look) { return look.steps(); });
    const Index faint =
        std::count_if(looks.begin(), looks.end(), [](const Look& look) { return look.is_like_steps && !look.moves; });
    if (stepping > 0 && 5 * stepping >= (may_rest ? moving : count)) return Doubt::none;
    if (2 * moving >= count) return Doubt::no_stepping;
    return 4 * faint >= 3 * count ? Doubt::faint_steps : Doubt::no_movement;
}

/// The spans of positions at which `test` holds.
template <class Test> std::vector<signal::Span> runs_where(Index count, const Test& test) {
    std::vector<signal::Span> runs;
    for (Index i = 0; i < count; ++i) {
        if (!test(i)) continue;
        if (runs.empty() || runs.back().end != i) runs.push_back({i, i});
        ++runs.back().end;
    }
    return runs;
}

struct Doubts {
    std::vector<Cause> causes; ///< for each example
    std::vector<bool> rests;   ///< for a freezing model: no one steps near it, and so no one freezes
};

/// For the examples of one recording, which last `length_s` each and begin every `hop_s`.
inline Doubts doubts_of(const std::vector<Look>& looks, double length_s, double hop_s, bool may_rest) {
    constexpr double shortest_fault_s = 6; // one odd window is a stumble or a jump
    const Index count = std::ssize(looks);
    const auto examples_in = [&](double seconds) {
        return static_cast<Index>(std::min(std::max(std::ceil(seconds / hop_s), 1.0), static_cast<double>(count)));
    };
    Doubts found{std::vector<Cause>(count), std::vector<bool>(count)};
    const Index reach = examples_in(context_s);
    std::vector<Doubt> from(count - reach + 1);
    for (Index first = 0; first < std::ssize(from) && count > 0; ++first) {
        from[first] = doubt_in_context(std::span(looks).subspan(first, reach), may_rest);
        if (from[first] != Doubt::none && !(may_rest && from[first] == Doubt::no_movement))
            std::fill_n(found.causes.begin() + first, reach, Cause{from[first]});
    }
    for (Index i = 0; i < count && may_rest; ++i)
        found.rests[i] = from[std::clamp<Index>(i - reach / 2, 0, count - reach)] == Doubt::no_movement;

    // A context reaches into the steps or the rest on either side, and those keep their answer.
    const auto is_answered = [&](Index i) {
        return looks[i].steps() || (may_rest && !looks[i].moves && found.causes[i].doubt == Doubt::no_stepping);
    };
    for (auto [start, end] : runs_where(count, [&](Index i) { return found.causes[i].doubt != Doubt::none; })) {
        while (start > 0 && start < end && is_answered(start)) found.causes[start++] = {};
        while (end < count && start < end && is_answered(end - 1)) found.causes[--end] = {};
    }

    const Index shortest = examples_in(shortest_fault_s - length_s + hop_s);
    const Index overlapping = length_s > hop_s ? examples_in(length_s) : 0; // these hold the fault's beginning or end
    for (const auto& [start, end] : runs_where(count, [&](Index i) { return looks[i].fault.doubt != Doubt::none; })) {
        const auto proven =
            std::count_if(looks.begin() + start, looks.begin() + end, [](const Look& look) { return look.is_proven; });
        if (end - start < shortest || 3 * proven < end - start) continue;
        for (Index i = std::max<Index>(start - overlapping, 0); i < std::min(end + overlapping, count); ++i)
            found.causes[i] = looks[std::clamp(i, start, end - 1)].fault;
    }
    return found;
}

/// The same for a stream, from the past alone. It allocates only when it is made.
class RecentLooks {
public:
    static constexpr double stillness_s = 10;

    explicit RecentLooks(double hop_s)
        : looks_(static_cast<std::size_t>(std::clamp(context_s / hop_s, 1.0, 1e5))),
          recent_(static_cast<Index>(std::clamp(stillness_s / hop_s, 1.0, static_cast<double>(looks_.size())))) {}

    /// `no_movement` is rest.
    Cause next(const Look& look, double least_size) {
        const Index room = std::ssize(looks_);
        looks_[count_++ % room] = look;
        is_faulty_ = look.fault.doubt != Doubt::none && (look.is_proven || is_faulty_);
        if (is_faulty_) return look.fault;
        const Doubt doubt = doubt_in_context(std::span(looks_).first(std::min(count_, room)), true);
        double excess = 0;
        for (Index i = std::max<Index>(count_ - recent_, 0); i < count_; ++i)
            excess += looks_[i % room].size * looks_[i % room].size - least_size * least_size;
        return {excess < 0 && doubt != Doubt::faint_steps ? Doubt::no_movement : doubt};
    }

    void reset() {
        count_ = 0;
        is_faulty_ = false;
    }

private:
    std::vector<Look> looks_;
    Index recent_, count_ = 0;
    bool is_faulty_ = false;
};

/// A sentence for the user. `names` are those of the channels or joints, if they are known.
inline std::string reason_for(const Cause& cause, const Shape& vectors, const std::vector<std::string>& names) {
    const Index each = names.empty() ? 1 : std::max<Index>(std::ssize(vectors) / std::ssize(names), 1);
    std::vector<std::string> own;
    for (Index i = 0; i < std::ssize(vectors); i += each)
        if (vectors[i] == cause.vector && (cause.channel < 0 || cause.channel / each == i / each))
            own.push_back(i / each < std::ssize(names) ? names[i / each] : "channel " + std::to_string(i + 1));
    switch (cause.doubt) {
    case Doubt::none: break;
    case Doubt::no_movement: return "There is too little movement. If the person walked, check the units.";
    case Doubt::no_stepping:
        return "The movement is not the stepping that the model knows. It may be another activity, a tremor, noise, "
               "or a sensor in another place.";
    case Doubt::faint_steps:
        return "The movement is far smaller than any steps in the training data. If the person walked, check the "
               "units.";
    case Doubt::too_large: return "The movement is far larger than any in the training data. Check the units.";
    case Doubt::silent:
        if (own.empty()) return "The signals are flat. Check the sensors.";
        return "There is far too little movement in " + join(own) +
               ", beside the other channels. Check that sensor, and its unit.";
    case Doubt::displaced:
        return "The level of " + join(own) +
               " is far from the training data. Check the units, and how the sensor or marker was placed.";
    }
    return "";
}

} // namespace detail
} // namespace gaitlens
