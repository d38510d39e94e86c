#pragma once

#include <gaitlens/gait/checks.hpp>

#include <utility>

namespace gaitlens::gait {

/// Names and values, in a fixed order. docs/gait-parameters.md defines them.
using Parameters = std::vector<std::pair<std::string, double>>;

namespace detail {

using StrideValue = std::function<double(const Stride&)>;

inline std::array<Curve, 2> by_foot(const std::vector<Stride>& strides, const StrideValue& value) {
    std::array<Curve, 2> feet;
    for (const Stride& stride : strides)
        if (const double known = value(stride); std::isfinite(known)) feet[stride.foot].push_back(known);
    return feet;
}

/// About each foot's own mean, so that asymmetry does not count as variability.
inline double deviation_within_feet(const std::vector<Stride>& strides, const StrideValue& value) {
    double squares = 0;
    Index freedom = 0;
    for (const Curve& values : by_foot(strides, value)) {
        const double mean = mean_of(values);
        for (const double known : values) squares += (known - mean) * (known - mean);
        freedom += std::max<Index>(count_of(values) - 1, 0);
    }
    return freedom > 0 ? std::sqrt(squares / freedom) : NAN;
}

inline double variation_percent(const std::vector<Stride>& strides, const StrideValue& value) {
    return 100 * deviation_within_feet(strides, value) / mean_of(of_strides(strides, value));
}

inline double asymmetry_percent(const std::vector<Stride>& strides, const StrideValue& value) {
    const auto [left, right] = by_foot(strides, value);
    return 200 * std::abs(mean_of(left) - mean_of(right)) / (std::abs(mean_of(left)) + std::abs(mean_of(right)));
}

/// The time that at least one stride covers.
inline double walking_time_s(const std::vector<Stride>& strides) {
    double total = 0, end_s = -HUGE_VAL;
    for (const Stride& stride : strides) {
        total += std::max(stride.end_s - std::max(stride.start_s, end_s), 0.0);
        end_s = std::max(end_s, stride.end_s);
    }
    return total;
}

} // namespace detail

/// Means are over all strides. Variability and asymmetry are over the steady ones.
inline Parameters parameters(const Walk& walk) {
    using namespace detail;
    const std::vector<Stride>& all = walk.strides;
    std::vector<Stride> steady = all;
    std::erase_if(steady, [&](const Stride& stride) { return !stride.steady || !walk.knows_variability; });
    const auto mean = [&](const StrideValue& value) { return mean_of(of_strides(all, value)); };
    const auto percent_of_stride = [&](const StrideValue& duration) {
        return 100 * mean([&](const Stride& stride) { return duration(stride) / stride.stride_time_s(); });
    };
    const auto phase = [&](const StrideValue& duration) {
        return walk.knows_phases_by_side ? duration : StrideValue([](const Stride&) { return NAN; });
    };
    Parameters result{
        {"strides", count_of(all)},
        {"cadence_steps_per_min", 120 / mean(&Stride::stride_time_s)},
        {"stride_time_s", mean(&Stride::stride_time_s)},
        {"stride_time_sd_s", deviation_within_feet(steady, &Stride::stride_time_s)},
        {"stride_time_cv_percent", variation_percent(steady, &Stride::stride_time_s)},
        {"stance_percent", percent_of_stride(&Stride::stance_time_s)},
        {"swing_percent", percent_of_stride(&Stride::swing_time_s)},
        {"swing_time_cv_percent", variation_percent(steady, phase(&Stride::swing_time_s))},
        {"double_support_percent", percent_of_stride(&Stride::double_support_s)},
    };
    const std::array<std::pair<std::string, StrideValue>, 3> durations{{{"step", &Stride::step_time_s},
                                                                        {"stance", phase(&Stride::stance_time_s)},
                                                                        {"swing", phase(&Stride::swing_time_s)}}};
    for (const auto& [name, value] : durations) {
        const auto [left, right] = by_foot(all, value);
        result.emplace_back(name + "_time_asymmetry_percent", asymmetry_percent(steady, value));
        result.emplace_back("left_" + name + "_time_s", walk.knows_sides ? mean_of(left) : NAN);
        result.emplace_back("right_" + name + "_time_s", walk.knows_sides ? mean_of(right) : NAN);
    }
    result.emplace_back("speed_m_s", mean(&Stride::speed_m_s));
    for (const Measure& measure : measures) result.emplace_back(measure.name, mean(measure.value));
    result.emplace_back("stride_length_cv_percent", variation_percent(steady, &Stride::stride_length_m));
    result.emplace_back("step_length_asymmetry_percent", asymmetry_percent(steady, &Stride::step_length_m));
    result.emplace_back("arm_swing_asymmetry_percent", asymmetry_percent(steady, &Stride::arm_swing_deg));

    // Seen from the side, a body faces left or right and nothing between. Such a jump is a turn, but does not time it.
    constexpr double fastest_turn_deg_s = 720;
    std::vector<Turn> turns = walk.turns;
    std::erase_if(turns,
                  [](const Turn& own) { return own.angle_deg > fastest_turn_deg_s * (own.end_s - own.start_s); });
    const auto turn_s = [&](Index i) { return turns[i].end_s - turns[i].start_s; };
    const auto turn_rate = [&](Index i) { return 0.9 * turns[i].angle_deg / turn_s(i); }; // it lasts from 5% to 95%
    result.emplace_back("turn_time_s", mean_of(each_of(count_of(turns), turn_s)));
    result.emplace_back("turn_speed_deg_s", mean_of(each_of(count_of(turns), turn_rate)));
    result.emplace_back("turns", walk.knows_turns ? static_cast<double>(walk.turns.size()) : NAN);
    result.emplace_back("bouts", all.empty() ? 0 : all.back().bout + 1);
    result.emplace_back("walking_s", walking_time_s(all));
    return result;
}

} // namespace gaitlens::gait
