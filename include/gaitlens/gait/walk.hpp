#pragma once

#include <gaitlens/signal/series.hpp>

#include <array>
#include <string>
#include <vector>

/// Strides and their measures, from any source. Times are in seconds from the first frame. NaN is a value that the
/// source cannot give, or that was withheld because it cannot be right. Foot 0 is the left one, if sides are known.
namespace gaitlens::gait {

using signal::Series;
using signal::Span;

/// One foot's initial and final contacts, each in rising order.
struct Contacts {
    std::vector<double> strikes{}, offs{};
};

/// From one initial contact to the same foot's next. docs/gait-parameters.md defines the measures.
struct Stride {
    Index foot = 0, bout = 0;
    bool turning = false;
    bool steady = false; ///< whether it counts in variability and asymmetry
    double start_s = NAN, toe_off_s = NAN, end_s = NAN;
    double step_time_s = NAN, double_support_s = NAN;
    double stride_length_m = NAN, step_length_m = NAN, step_width_m = NAN;
    double contact_angle_deg = NAN, clearance_m = NAN;
    double heel_load_percent = NAN, forefoot_load_percent = NAN, cop_travel_percent = NAN;
    double hip_range_deg = NAN, knee_range_deg = NAN, ankle_range_deg = NAN, knee_flexion_swing_deg = NAN;
    double arm_swing_deg = NAN, trunk_lean_deg = NAN;

    [[nodiscard]] double stride_time_s() const { return end_s - start_s; }
    [[nodiscard]] double stance_time_s() const { return toe_off_s - start_s; }
    [[nodiscard]] double swing_time_s() const { return end_s - toe_off_s; }
    [[nodiscard]] double speed_m_s() const { return stride_length_m / stride_time_s(); }
};

/// A measure beyond timing, with the range that a human stride can have.
struct Measure {
    const char* name;
    double Stride::*value;
    double lowest, highest;
};

inline constexpr std::array<Measure, 14> measures{{
    {"stride_length_m", &Stride::stride_length_m, 0, 5.5},
    {"step_length_m", &Stride::step_length_m, -0.5, 2.8},
    {"step_width_m", &Stride::step_width_m, 0, 0.7},
    {"contact_angle_deg", &Stride::contact_angle_deg, -60, 60},
    {"clearance_m", &Stride::clearance_m, 0, 0.9},
    {"heel_load_percent", &Stride::heel_load_percent, 0, 500},
    {"forefoot_load_percent", &Stride::forefoot_load_percent, 0, 500},
    {"cop_travel_percent", &Stride::cop_travel_percent, 0, 100},
    {"hip_range_deg", &Stride::hip_range_deg, 0, 120},
    {"knee_range_deg", &Stride::knee_range_deg, 0, 140},
    {"ankle_range_deg", &Stride::ankle_range_deg, 0, 90},
    {"knee_flexion_swing_deg", &Stride::knee_flexion_swing_deg, -20, 150},
    {"arm_swing_deg", &Stride::arm_swing_deg, 0, 150},
    {"trunk_lean_deg", &Stride::trunk_lean_deg, -30, 90},
}};

struct Turn {
    double start_s = 0, end_s = 0;
    double angle_deg = 0; ///< its size, whichever way it goes
};

/// A signal in which events were found, so that they can be checked against it.
struct Trace {
    std::string title; ///< with the unit
    double rate_hz = 1;
    std::vector<double> values;
};

/// All the walking in one recording.
struct Walk {
    std::vector<Stride> strides{}; ///< in the order of their starts
    std::vector<Turn> turns{};
    std::array<Trace, 2> traces{}; ///< by foot; the second is empty if the first serves both
    bool knows_sides = true;
    bool knows_turns = false;
    bool knows_variability = true;       ///< false where single contacts are too rough for it
    bool knows_phases_by_side = true;    ///< false where toe-offs are too rough for more than the mean stance
    std::string problem{};               ///< why there are no strides
    std::vector<std::string> notes{};    ///< what was assumed
    std::vector<std::string> warnings{}; ///< what was mended, guessed or withheld

    [[nodiscard]] const Trace& trace(Index foot) const { return traces[traces[foot].values.empty() ? 0 : foot]; }
};

} // namespace gaitlens::gait
