#pragma once

#include <gaitlens/core/attributes.hpp>

#include <algorithm>

namespace gaitlens {

/// Some people's walk looks partly frozen throughout, so a monitor sets each logit of risk against the mean of the
/// earlier ones. docs/model-file.md describes the settings. The default changes nothing.
class RiskLevel {
public:
    RiskLevel() = default;
    RiskLevel(double shift, double levelling, double usual, double memory)
        : shift_(shift), levelling_(levelling), usual_(usual), memory_(memory) {}

    explicit RiskLevel(AttributeReader& attributes)
        : shift_(attributes.number("shift", -1e30, 1e30, 0)), levelling_(attributes.number("levelling", 0, 1, 0)),
          usual_(attributes.number("usual", -1e30, 1e30, 0)), memory_(attributes.number("memory", 1, 1e30, 1)) {}

    [[nodiscard]] Attributes attributes() const {
        return {{"shift", shift_}, {"levelling", levelling_}, {"usual", usual_}, {"memory", memory_}};
    }

    double next(double logit) {
        const double levelled = logit - shift_ - levelling_ * std::clamp(excess_, -largest_excess, largest_excess);
        excess_ += (std::clamp(logit - usual_, -outlier, outlier) - excess_) / memory_;
        return levelled;
    }

    void reset() { excess_ = 0; }

private:
    static constexpr double largest_excess = 4; // so that a long freeze does not become the wearer's normal
    static constexpr double outlier = 30;

    double shift_ = 0, levelling_ = 0, usual_ = 0, memory_ = 1;
    double excess_ = 0; ///< the running mean, less `usual_`
};

} // namespace gaitlens
