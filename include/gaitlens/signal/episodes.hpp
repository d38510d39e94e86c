#pragma once

#include <gaitlens/signal/series.hpp>

#include <span>

namespace gaitlens::signal {

/// From a probability for each frame to episodes. Lengths are in frames.
struct EpisodeRule {
    double threshold = 0.5; ///< a frame counts from this probability on
    Index shortest_gap = 0; ///< episodes that are closer than this become one...
    Index shortest = 0;     ///< ...and those that are then shorter than this are dropped
};

/// No episode reaches across a frame whose probability is NaN.
template <class T> std::vector<Span> find_episodes(std::span<const T> probabilities, const EpisodeRule& rule) {
    std::vector<Span> episodes;
    bool joinable = false;
    for (Index t = 0; t < std::ssize(probabilities); ++t) {
        if (std::isnan(probabilities[t])) joinable = false;
        if (!(probabilities[t] >= rule.threshold)) continue;
        if (joinable && t - episodes.back().end < std::max<Index>(rule.shortest_gap, 1)) episodes.back().end = t + 1;
        else episodes.push_back({t, t + 1});
        joinable = true;
    }
    std::erase_if(episodes, [&](const Span& span) { return span.end - span.start < rule.shortest; });
    return episodes;
}

} // namespace gaitlens::signal
