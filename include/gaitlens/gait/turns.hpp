#pragma once

#include <gaitlens/gait/rhythm.hpp>

namespace gaitlens::gait::detail {

inline constexpr double heading_rate_hz = 10;

/// After El-Gohary et al. (2014): a turn is a change of heading by 45 degrees or more in one direction. It lasts from
/// 5% to 95% of its angle. `heading_deg` is unwrapped, at `heading_rate_hz`, and starts at `start_s`.
inline std::vector<Turn> turns_in(const Curve& heading_deg, double start_s) {
    constexpr double least_angle_deg = 45, least_rate_deg_s = 10;
    if (heading_deg.empty()) return {};
    // Smoothing removes the sway of each stride, and joins the steps of one turn.
    const Curve rate = derivative(smoothed(heading_deg, 0.5 * heading_rate_hz), heading_rate_hz);
    std::vector<Turn> turns;
    for (const double sign : {1.0, -1.0})
        for (const Span& span : runs(count_of(rate), [&](Index t) { return sign * rate[t] > least_rate_deg_s; })) {
            const Index first = span.start, last = span.end - 1;
            const double angle = sign * (heading_deg[last] - heading_deg[first]);
            if (angle < least_angle_deg) continue;
            const double from = crossing(heading_deg, heading_deg[first] + 0.05 * sign * angle, last, first),
                         to = crossing(heading_deg, heading_deg[first] + 0.95 * sign * angle, first, last);
            turns.push_back({start_s + from / heading_rate_hz, start_s + to / heading_rate_hz, angle});
        }
    return turns;
}

/// One turn for those that two feet both show.
inline std::vector<Turn> merged_turns(std::vector<Turn> turns) {
    std::sort(turns.begin(), turns.end(), [](const Turn& a, const Turn& b) { return a.start_s < b.start_s; });
    std::vector<Turn> merged;
    for (const Turn& turn : turns) {
        if (merged.empty() || (turn.start_s + turn.end_s) / 2 > merged.back().end_s + 0.5) {
            merged.push_back(turn);
            continue;
        }
        merged.back().end_s = std::max(merged.back().end_s, turn.end_s);
        merged.back().angle_deg = std::max(merged.back().angle_deg, turn.angle_deg);
    }
    return merged;
}

/// Marks each stride that spends a fifth of its time in a turn, and keeps the turns that a stride meets.
inline void mark_turns(Walk& walk) {
    std::vector<Turn> met;
    for (const Turn& turn : merged_turns(walk.turns)) {
        bool is_met = false;
        const auto starting = [&](double time_s) {
            return std::partition_point(walk.strides.begin(), walk.strides.end(),
                                        [&](auto& s) { return s.start_s < time_s; });
        };
        for (Stride& stride : std::span(starting(turn.start_s - 2 * longest_stride_s), starting(turn.end_s + 1))) {
            const double overlap = std::min(stride.end_s, turn.end_s) - std::max(stride.start_s, turn.start_s);
            stride.turning |= overlap > std::min(0.2 * stride.stride_time_s(), 0.5 * (turn.end_s - turn.start_s));
            is_met |= overlap > -1; // a pause in the turn may have left it without strides
        }
        if (is_met) met.push_back(turn);
    }
    walk.turns = met;
}

} // namespace gaitlens::gait::detail
