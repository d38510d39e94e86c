#pragma once

#include <gaitlens/gait/inertial/trunk.hpp>
#include <gaitlens/gait/phase.hpp>

namespace gaitlens::gait::detail {

/// For a gyroscope alone on the trunk, or an accelerometer alone on a leg. Strides come from the rhythm, and start at
/// the phase with the sharpest jolts. The trunk feels both feet, and a leg one.
inline Steps rhythm_steps(const Motion& motion, Index feet) {
    const double rate_hz = motion.rate_hz;
    const Vectors& x = motion.angular_velocity.empty() ? motion.acceleration : motion.angular_velocity;
    const std::vector<Curve> channels = principal_sway(x, rate_hz);
    Steps steps;
    steps.trace = channels[0];
    if (deviation_of(smoothed(channels[0], 0.08 * rate_hz)) < 0.2 * deviation_of(channels[0])) return steps; // a tremor

    const Curve phase = stride_phase(channels, rate_hz, 0.45);
    const double offset = impact_phase(phase, norms(detrended(x, 0.02 * rate_hz)), feet);
    for (Index foot = 0; foot < feet; ++foot) {
        for (const double frame : matched_marks(phase_marks(phase, offset + 0.5 * foot), channels))
            steps.feet[foot].strikes.push_back(motion.time_s(frame));
        std::sort(steps.feet[foot].strikes.begin(), steps.feet[foot].strikes.end());
    }
    if (!motion.angular_velocity.empty()) { // the vertical is the axis of the rotation that lasts
        const Vector vertical = principal_axes(second_moments(smoothed(x, rate_hz)))[0];
        steps.turns = trunk_turns(motion, along(x, vertical));
    }
    return steps;
}

} // namespace gaitlens::gait::detail
