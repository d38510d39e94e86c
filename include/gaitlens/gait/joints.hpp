#pragma once

#include <gaitlens/gait/strides.hpp>

namespace gaitlens::gait {

/// Sagittal angles of one side, in degrees for each frame. Any may be empty.
struct SideAngles {
    std::vector<double> hip{}, knee{},
        ankle{};                 ///< flexion; the knee's may have either sign, as it has in OpenSim's models
    std::vector<double> arm{};   ///< forward swing
    std::vector<double> trunk{}; ///< forward lean
};

struct JointAngles {
    std::array<SideAngles, 2> sides{};
    double rate_hz = 0;
};

namespace detail {

/// A knee bends one way only.
inline Curve knee_flexion(Curve knee) {
    if (quantile(knee, 0.98) + quantile(knee, 0.02) < 0)
        for (double& angle : knee) angle = -angle;
    return knee;
}

} // namespace detail

/// Gives each stride the ranges of motion, the peak knee flexion in swing, the arm swing and the trunk lean of its
/// side. A measure is left as it was where its angle is missing for over a tenth of the time.
inline void measure_joints(Walk& walk, const JointAngles& angles) {
    using namespace detail;
    require_positive(angles.rate_hz, "the sampling rate");
    const std::array knees{knee_flexion(angles.sides[0].knee), knee_flexion(angles.sides[1].knee)};
    for (Stride& stride : walk.strides) {
        const SideAngles& side = angles.sides[stride.foot];
        const auto measure = [&](double& value, const Curve& angle, double from_s, const auto& summary) {
            if (std::isnan(from_s)) return;
            const Index start = rounded(from_s * angles.rate_hz), end = rounded(stride.end_s * angles.rate_hz) + 1;
            const Curve known = known_values(part(angle, start, end));
            if (count_of(known) >= 0.9 * (end - start)) value = summary(known);
        };
        const auto peak = [](const Curve& x) { return quantile(x, 1); };
        const auto range = [](const Curve& x) { return quantile(x, 1) - quantile(x, 0); };
        measure(stride.hip_range_deg, side.hip, stride.start_s, range);
        measure(stride.knee_range_deg, side.knee, stride.start_s, range);
        measure(stride.ankle_range_deg, side.ankle, stride.start_s, range);
        measure(stride.knee_flexion_swing_deg, knees[stride.foot], stride.toe_off_s, peak);
        measure(stride.arm_swing_deg, side.arm, stride.start_s, range);
        measure(stride.trunk_lean_deg, side.trunk, stride.start_s, mean_of);
    }
    check_measures(walk);
}

} // namespace gaitlens::gait
