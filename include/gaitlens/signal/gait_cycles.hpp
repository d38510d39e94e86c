#pragma once

#include <gaitlens/signal/marker_events.hpp>

namespace gaitlens::signal {

inline constexpr double shortest_stride_s = 0.25, longest_stride_s = 3;

/// One leg's complete strides as the cycles model takes them: low-passed at 7 Hz, on 101 points. Each is filtered
/// alone, as in Filtjens et al. (2021), so nothing of a later freeze can leak into it.
inline Cycles gait_cycles(const Series& angles, const std::vector<Index>& strikes, double sampling_rate_hz) {
    constexpr double cutoff_hz = 7;
    constexpr Index points = 101, fewest_to_filter = 16;
    if (!(sampling_rate_hz > 0 && sampling_rate_hz < 1e9))
        detail::fail("sampling_rate_hz is ", sampling_rate_hz, "; give a rate above 0");
    const auto frames = [&](double seconds) { return static_cast<Index>(std::nearbyint(seconds * sampling_rate_hz)); };
    Cycles cycles = cut_cycles(angles, strikes, points, frames(shortest_stride_s), frames(longest_stride_s));
    if (sampling_rate_hz <= 2 * cutoff_hz) return cycles;
    const std::vector<Section> low_pass = butterworth(4, {cutoff_hz}, sampling_rate_hz);
    for (Index i = 0; i < std::ssize(cycles.spans); ++i) {
        const Series stride = angles.rows(cycles.spans[i].start, cycles.spans[i].end - cycles.spans[i].start + 1);
        if (stride.shape[0] < fewest_to_filter) continue;
        const Tensor<double> curve = resample_points(filter_zero_phase(low_pass, stride), points);
        std::copy(curve.values.begin(), curve.values.end(), cycles.curves.row(i));
    }
    return cycles;
}

} // namespace gaitlens::signal
