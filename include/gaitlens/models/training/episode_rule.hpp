#pragma once

#include <gaitlens/signal/episodes.hpp>

#include <algorithm>
#include <array>
#include <numeric>

/// Choosing how probabilities become episodes, from rated recordings.
namespace gaitlens::detail {

/// The start and end of an episode, in any unit.
using Interval = std::pair<double, double>;

/// How many rated episodes have an estimated one that shares at least half of their union: the hits of F1@50. Both
/// lists are in order. Such a partner covers the rated episode's middle, so there is only one to look at.
inline Index matched_episodes(const std::vector<Interval>& rated, const std::vector<Interval>& estimated) {
    constexpr double rounding = 1e-9;
    Index hits = 0;
    auto partner = estimated.begin(), last_hit = estimated.end();
    for (const auto& [start, end] : rated) {
        while (partner != estimated.end() && partner->second < (start + end) / 2 - rounding) ++partner;
        if (partner == estimated.end()) break;
        const double shared = std::min(end, partner->second) - std::max(start, partner->first);
        const double together = std::max(end, partner->second) - std::min(start, partner->first);
        if (2 * shared >= together - rounding && std::exchange(last_hit, partner) != partner) ++hits;
    }
    return hits;
}

struct RuleInSeconds {
    double threshold = 0.5, shortest_gap_s = 0.5, shortest_s = 1;
};

/// Recordings end to end at about 8 Hz, with a missing frame between them, to try rules on.
class RatedProbabilities {
public:
    /// A mask is 1, 0, or NaN where nothing was rated.
    RatedProbabilities(const Inputs<float>& masks, const Inputs<float>& probabilities, double rate_hz) {
        signal::detail::require_positive(rate_hz, "the sampling rate");
        const Index every = std::max<Index>(1, static_cast<Index>(rate_hz / 8));
        rate_hz_ = rate_hz / static_cast<double>(every);
        for (std::size_t recording = 0; recording < masks.size(); ++recording) {
            const View<const float>& mask = masks[recording];
            if (probabilities.size() != masks.size() || probabilities[recording].size() != mask.size())
                fail("recording ", recording, " needs a probability for each of its ", mask.size(), " rated frames");
            for (Index t = 0; t < mask.size(); t += every) {
                scores_.push_back(std::isnan(mask[t]) ? NAN : probabilities[recording][t]);
                frozen_.push_back(mask[t] == 1 && !std::isnan(scores_.back()) ? 1 : 0);
            }
            scores_.push_back(NAN);
            frozen_.push_back(0);
            ends_.push_back(std::ssize(scores_));
        }
        rated_ = intervals(signal::find_episodes<float>(frozen_, {}));
    }

    /// The rule with the highest objective, and that objective. The best rule for a few people is mostly luck, so
    /// straying from the `usual` one costs `caution` for each squared logit. Doubling a length counts as a fifth of
    /// one.
    [[nodiscard]] std::pair<RuleInSeconds, double> best_rule(const RuleInSeconds& usual, double caution) const {
        constexpr std::array<double, 4> lengths_s{0.25, 0.5, 1, 2};
        const auto length_cost = [](double ratio) { return std::pow(std::log2(ratio) / 5, 2); };
        std::pair<RuleInSeconds, double> best{usual, -INFINITY};
        for (int quarters = -12; quarters <= 12; ++quarters) {
            const double shift = quarters / 4.0;
            const double threshold = 1 / (1 + (1 / usual.threshold - 1) * std::exp(-shift));
            for (const double gap_s : lengths_s)
                for (const double shortest_s : lengths_s) {
                    const double distance = shift * shift + length_cost(gap_s / usual.shortest_gap_s) +
                                            length_cost(shortest_s / usual.shortest_s);
                    const double value = objective({threshold, frames(gap_s), frames(shortest_s)}) - caution * distance;
                    if (value > best.second) best = {{threshold, gap_s, shortest_s}, value};
                }
        }
        return best;
    }

private:
    [[nodiscard]] Index frames(double seconds) const { return static_cast<Index>(std::nearbyint(seconds * rate_hz_)); }

    static std::vector<Interval> intervals(const std::vector<signal::Span>& spans) {
        std::vector<Interval> result(spans.size());
        for (std::size_t i = 0; i < spans.size(); ++i)
            result[i] = {static_cast<double>(spans[i].start), static_cast<double>(spans[i].end)};
        return result;
    }

    /// It adds what clinics look at: F1 of frames, agreement on each recording's time frozen, and half of F1@50.
    [[nodiscard]] double objective(const signal::EpisodeRule& rule) const {
        const std::vector<signal::Span> episodes = signal::find_episodes<float>(scores_, rule);
        const auto rated_within = [&](Index start, Index end) {
            return std::accumulate(frozen_.begin() + start, frozen_.begin() + end, 0.0);
        };
        double shared = 0, both = 0, time_error = 0;
        auto episode = episodes.begin();
        for (std::size_t recording = 0; recording < ends_.size(); ++recording) {
            double estimated = 0;
            for (; episode != episodes.end() && episode->start < ends_[recording]; ++episode) {
                estimated += static_cast<double>(episode->end - episode->start);
                shared += rated_within(episode->start, episode->end);
            }
            const double rated = rated_within(recording > 0 ? ends_[recording - 1] : 0, ends_[recording]);
            both += rated + estimated;
            time_error += std::abs(estimated - rated);
        }
        const auto hits = static_cast<double>(matched_episodes(rated_, intervals(episodes)));
        const auto count = static_cast<double>(rated_.size() + episodes.size());
        return (2 * shared - time_error) / std::max(both, 1.0) + hits / std::max(count, 1.0);
    }

    double rate_hz_ = 0;
    std::vector<float> scores_, frozen_;
    std::vector<Index> ends_; ///< of each recording
    std::vector<Interval> rated_;
};

} // namespace gaitlens::detail
