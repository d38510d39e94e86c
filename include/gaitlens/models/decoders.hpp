#pragma once

#include <gaitlens/models/calibration.hpp>
#include <gaitlens/signal/example_steps.hpp>
#include <gaitlens/signal/risk_level.hpp>
#include <gaitlens/signal/stretches.hpp>

#include <variant>

namespace gaitlens {

struct Segmentation {
    std::vector<float> probabilities;   ///< of a freeze, for each frame; NaN where there was nothing to judge
    std::vector<signal::Span> episodes; ///< in frames
    double floor = NAN;                 ///< the logit that a tenth of the moving time stays under, before levelling
};

/// How the logits of one output become an answer.
namespace decoders {

struct Classes {
    std::vector<std::string> names{};
    std::optional<Calibration> calibration{};

    /// A person's class probabilities, from the logits (examples, classes) of all their examples.
    template <class T> [[nodiscard]] std::vector<double> person(const View<const T>& logits) const {
        return person_probabilities(logits, calibration);
    }
};

/// The output is the estimate itself, in the label's unit.
struct Number {};

/// From two logits for each frame to freezing episodes.
struct Episodes {
    std::vector<std::string> names{};
    EpisodeSettings settings{};

    /// One stretch of a recording, at the network's output rate.
    struct Judged {
        signal::Span span;
        std::vector<double> logits; ///< of freezing against none
        std::vector<bool> still;
    };

    /// Each logit stands for `step` of the recording's `frames`. The `withheld` frames get no probability.
    [[nodiscard]] Segmentation decode(const std::vector<Judged>& stretches, Index step, Index frames,
                                      const std::vector<signal::Span>& withheld = {}) const {
        constexpr double largest_shift = 4; // in logits: a recording that is frozen throughout has no true floor
        Segmentation result{std::vector<float>(frames, NAN), {}, floor_of(stretches)};
        // Some people's normal walking looks slightly frozen. So a share of the floor's excess is taken off.
        const double excess = std::isnan(result.floor) ? 0 : result.floor - settings.usual_floor;
        const double shift = settings.levelling * std::clamp(excess, -largest_shift, largest_shift);
        for (const Judged& stretch : stretches)
            interpolate(stretch, step, shift, result.probabilities.data() + stretch.span.start);
        for (const auto& [start, end] : withheld) std::fill_n(result.probabilities.begin() + start, end - start, NAN);
        result.episodes = signal::find_episodes<float>(result.probabilities, settings.rule);
        return result;
    }

private:
    static double floor_of(const std::vector<Judged>& stretches) {
        constexpr double floor_share = 0.1;
        std::vector<double> moving;
        for (const Judged& stretch : stretches)
            for (std::size_t t = 0; t < stretch.logits.size(); ++t)
                if (!stretch.still[t]) moving.push_back(stretch.logits[t]);
        return moving.empty() ? NAN : detail::ranked_value(moving, floor_share);
    }

    /// Logits are joined by straight lines between the middles of the frames that they stand for.
    static void interpolate(const Judged& stretch, Index step, double shift, float* probabilities) {
        const Index last = std::ssize(stretch.logits) - 1;
        for (Index t = 0; t < stretch.span.end - stretch.span.start; ++t) {
            const double place = std::clamp((static_cast<double>(t) + 0.5) / static_cast<double>(step) - 0.5, 0.0,
                                            static_cast<double>(last));
            const auto before = static_cast<Index>(place);
            const double logit = std::lerp(stretch.logits[before], stretch.logits[std::min(before + 1, last)],
                                           place - static_cast<double>(before));
            const bool still = stretch.still[std::min(t / step, last)];
            probabilities[t] = still ? 0 : static_cast<float>(1 / (1 + std::exp(shift - logit)));
        }
    }
};

/// A cue starts when its score reaches `on`, and lasts until the score falls below `off`.
struct Hysteresis {
    double on = 0.6, off = 0.4;

    [[nodiscard]] bool next(bool was_on, double score) const { return score >= (was_on ? off : on); }
};

/// From the logits of walking, about to freeze and frozen to a risk, which switches a cue.
struct Cue {
    std::vector<std::string> names{};
    std::optional<RiskLevel> level{}; ///< sets the risk against the wearer's recent level

    /// The level with the least shift at which the usual thresholds cue at most `percent` of the unfrozen decisions.
    /// `streams` has each one's logits of risk, and `frozen` a value for each of those, stream after stream.
    static RiskLevel level_within_budget(const std::vector<std::vector<double>>& streams,
                                         const std::vector<bool>& frozen, double hop_s, double percent) {
        constexpr double levelling = 0.5, memory_s = 60;
        constexpr double margin = 1e-3; // in logits: the least shift puts a decision on the threshold itself
        double total = 0;
        std::size_t decisions = 0;
        for (const auto& stream : streams) {
            total = std::accumulate(stream.begin(), stream.end(), total);
            decisions += stream.size();
        }
        const auto unfrozen = static_cast<double>(std::count(frozen.begin(), frozen.end(), false));
        if (decisions != frozen.size() || unfrozen == 0)
            detail::fail("a budget needs a label for each of the ", decisions, " decisions, and some unfrozen ones");
        const auto shifted = [&](double shift) {
            return RiskLevel(shift, levelling, total / static_cast<double>(decisions), std::max(1.0, memory_s / hop_s));
        };
        const auto percent_cued = [&](double shift) {
            double cued = 0;
            auto is_frozen = frozen.begin();
            for (const auto& stream : streams) {
                RiskLevel level = shifted(shift);
                bool cue = false;
                for (const double logit : stream) {
                    cue = Hysteresis{}.next(cue, 1 / (1 + std::exp(-level.next(logit))));
                    if (!*is_frozen++ && cue) ++cued;
                }
            }
            return 100 * cued / unfrozen;
        };
        double low = -100, high = 100;
        for (int halving = 0; halving < 40; ++halving) {
            const double middle = (low + high) / 2;
            (percent_cued(middle) <= percent ? high : low) = middle;
        }
        return shifted(high + margin);
    }
};

using Any = std::variant<Classes, Number, Episodes, Cue>;

} // namespace decoders
} // namespace gaitlens
