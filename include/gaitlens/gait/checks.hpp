#pragma once

#include <gaitlens/gait/rhythm.hpp>

#include <functional>

/// Checks of strides against physiology, and against the rhythm of the signal in which they were found.
namespace gaitlens::gait::detail {

template <class Value> Curve of_strides(const std::vector<Stride>& strides, const Value& value) {
    return each_of(count_of(strides), [&](Index i) { return std::invoke(value, strides[i]); });
}

inline double median_stride_s(const std::vector<Stride>& strides) {
    return median_of(of_strides(strides, &Stride::stride_time_s));
}

inline double stance_share(const Stride& stride) { return stride.stance_time_s() / stride.stride_time_s(); }

/// A runner's stride lasts under 0.95 s.
inline bool may_run(const Stride& stride) { return stride.stride_time_s() < 0.95; }

inline void refuse(Walk& walk, std::string problem) {
    walk.strides.clear();
    walk.turns.clear();
    walk.problem = std::move(problem);
}

/// Under this, a step has hardly a few frames.
inline constexpr double lowest_rate_hz = 8;

inline Walk too_slow(double rate_hz) {
    return {.problem = "its rate is " + text_of(rate_hz, 3) + " Hz, and strides need at least " +
                       text_of(lowest_rate_hz) + " Hz"};
}

/// Sets a value that no human stride has to NaN. If more than a third fail, the rest cannot be trusted either.
template <class Test> void withhold(Walk& walk, double Stride::*value, std::string_view name, const Test& is_possible) {
    Index known = 0, failed = 0;
    for (Stride& stride : walk.strides) {
        if (std::isnan(stride.*value)) continue;
        ++known;
        if (is_possible(stride)) continue;
        ++failed;
        stride.*value = NAN;
    }
    if (3 * failed <= known) return;
    for (Stride& stride : walk.strides) stride.*value = NAN;
    walk.warnings.push_back(std::string(name) + " is withheld: it is impossible in " + std::to_string(failed) + " of " +
                            std::to_string(known) + " strides. Check the units, the rate and the names of the signals");
}

/// Only a runner's stance is much under half the stride, or has no double support.
inline bool has_possible_stance(const Stride& stride) {
    const double share = stance_share(stride);
    return share >= (may_run(stride) ? 0.15 : 0.4) && share <= 0.95 &&
           (may_run(stride) || stride.double_support_s != 0);
}

inline void check_measures(Walk& walk) {
    for (const Measure& measure : measures)
        withhold(walk, measure.value, measure.name, [&](const Stride& stride) {
            const double value = stride.*measure.value;
            const double longest_m = may_run(stride) ? measure.highest : 2.4;
            const double highest = measure.value == &Stride::stride_length_m ? longest_m : measure.highest;
            return value >= measure.lowest && value <= highest;
        });
    for (Stride& stride : walk.strides)
        if (std::isnan(stride.stride_length_m)) stride.step_length_m = stride.step_width_m = NAN;
}

/// Whether each stride is like the same foot's next, in the shape of its signal or, over many, in its duration. Events
/// found in smooth noise give shapes that correlate by about 0.5, and durations that differ by about 30%.
inline bool repeats(const Walk& walk, const std::vector<Stride>& strides) {
    Curve likeness, change;
    std::array<Curve, 2> last_shape;
    std::array<double, 2> last_s{};
    for (const Stride& stride : strides) {
        const Trace& trace = walk.trace(stride.foot);
        Curve shape = stride_shape(trace.values, stride.start_s * trace.rate_hz, stride.end_s * trace.rate_hz);
        if (!last_shape[stride.foot].empty()) {
            likeness.push_back(correlation(last_shape[stride.foot], shape));
            change.push_back(std::abs(std::log(stride.stride_time_s() / last_s[stride.foot])));
        }
        last_shape[stride.foot] = std::move(shape);
        last_s[stride.foot] = stride.stride_time_s();
    }
    return median_of(likeness) - median_of(change) > 0.6 || (change.size() >= 7 && median_of(change) < 0.14);
}

/// One stride of each foot has nothing to be compared with, and passes.
inline void check_repetition(Walk& walk) {
    if (walk.strides.size() > 2 && !repeats(walk, walk.strides))
        refuse(walk, "the signal does not repeat from one stride to the next, as a walker's does");
}

/// People walk at up to some 160 steps a minute, and festinate at up to 200. Only runners, who leave the ground, are
/// faster.
inline void check_cadence(Walk& walk) {
    const double cadence = 120 / mean_of(of_strides(walk.strides, &Stride::stride_time_s));
    const double stance = median_of(of_strides(walk.strides, stance_share));
    const bool runs = stance < 0.45;
    const std::string finding = "a cadence of " + text_of(cadence) + " steps a minute is ";
    if (cadence > (runs ? 240 : 200)) refuse(walk, finding + "impossible; check the sampling rate");
    else if (cadence > 160 && !runs)
        walk.warnings.push_back(finding + "faster than people walk, unless they festinate; check the sampling rate");
}

/// Where one foot's signal has a clear rhythm, most strides must last about as long as its period.
inline void check_rhythm(Walk& walk) {
    Curve periods_met;
    Index agreeing = 0;
    for (Index foot = 0; foot < 2; ++foot) {
        const Trace& trace = walk.traces[foot];
        if (trace.values.empty()) continue;
        const Curve periods = clear_periods(rhythm_of({trace.values}, trace.rate_hz), 0.7);
        for (const Stride& stride : walk.strides) {
            const double period = at(periods, std::floor((stride.start_s + stride.end_s) / 2));
            if (stride.foot != foot || std::isnan(period)) continue;
            periods_met.push_back(period);
            agreeing += std::abs(std::log(stride.stride_time_s() / period)) < 0.3;
        }
    }
    if (2 * count_of(periods_met) > count_of(walk.strides) && 2 * agreeing < count_of(periods_met))
        refuse(walk, "the contacts give strides of " + text_of(median_stride_s(walk.strides), 2) +
                         " s, but the signal repeats every " + text_of(median_of(periods_met), 2) +
                         " s, so contacts are missed or false");
}

/// The share of strides in which the other foot lands exactly once, among those while it is seen. NaN if it never is.
inline double alternation(const std::vector<Stride>& strides, const std::array<Contacts, 2>& feet) {
    return mean_of(of_strides(strides, [&](const Stride& stride) -> double {
        const Curve& other = feet[1 - stride.foot].strikes;
        if (other.empty() || stride.end_s < other.front() || stride.start_s > other.back()) return NAN;
        const double share = stride.step_time_s / stride.stride_time_s();
        return share > 0.15 && share < 0.85;
    }));
}

} // namespace gaitlens::gait::detail
