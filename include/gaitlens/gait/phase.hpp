#pragma once

#include <gaitlens/gait/rhythm.hpp>

#include <complex>

/// Steps from a rhythm alone, for sources that show no contact: a gyroscope on the trunk, or a walk filmed head-on.
namespace gaitlens::gait::detail {

using Complex = std::complex<double>;

/// For each frame, the strides that have passed. It follows the channel in which the rhythm's fundamental is
/// strongest, by complex demodulation. NaN where there is no rhythm, or the walker stands.
inline Curve stride_phase(const std::vector<Curve>& channels, double rate_hz, double least_strength) {
    const Index frames = count_of(channels[0]);
    const Curve periods = clear_periods(rhythm_of(channels, rate_hz), least_strength),
                filled = smoothed(bridged(periods), 1.0);
    const double usual_frames = median_of(periods) * rate_hz;
    if (std::isnan(usual_frames)) return Curve(frames, NAN);
    const auto second_of = [&](Index t) { return t / rate_hz - 0.5; };
    Curve phase = integral(each_of(frames, [&](Index t) { return 1 / at(filled, second_of(t)); }), rate_hz);

    std::vector<Complex> best;
    Curve activity(frames);
    double best_share = -1;
    for (const Curve& channel : channels) {
        const Curve x = detrended(bridged(channel), 0.3 * usual_frames), size = envelope(x, 0.3 * usual_frames);
        std::vector<Complex> shifted(frames);
        for (Index t = 0; t < frames; ++t) shifted[t] = x[t] / (size[t] + 1e-12) * std::polar(1.0, -2 * pi * phase[t]);
        for (Index t = 0; t < frames; ++t) activity[t] += size[t];
        shifted = smoothed(std::move(shifted), 0.7 * usual_frames);
        const double share = mean_of(each_of(frames, [&](Index t) { return std::norm(shifted[t]) * size[t]; })) /
                             (mean_of(size) + 1e-12);
        if (share > best_share) best = std::move(shifted);
        best_share = std::max(best_share, share);
    }
    double drift = std::arg(best[0]);
    for (Index t = 0; t < frames; ++t) {
        if (t > 0) drift += std::arg(best[t] * std::conj(best[t - 1]));
        phase[t] += drift / (2 * pi);
    }
    const auto has_rhythm = [&](Index t) { return std::isfinite(at(periods, rounded(second_of(t)))); };
    const double usual_activity =
        quantile(each_of(frames, [&](Index t) { return has_rhythm(t) ? activity[t] : NAN; }), 0.75);
    for (Index t = 0; t < frames; ++t)
        if (!has_rhythm(t) || activity[t] < 0.3 * usual_activity || std::isnan(channels[0][t])) phase[t] = NAN;
    return phase;
}

/// The share of the stride at which `impacts` rise most steeply, if they come `per_stride` times in it.
inline double impact_phase(const Curve& phase, const Curve& impacts, Index per_stride) {
    constexpr Index bins = 24;
    std::array<Curve, bins> by_bin;
    for (Index t = 0; t < count_of(phase); ++t)
        if (const double cycles = phase[t] * per_stride; std::isfinite(cycles))
            by_bin[std::min(static_cast<Index>((cycles - std::floor(cycles)) * bins), bins - 1)].push_back(impacts[t]);
    const Curve means = bridged(each_of(bins, [&](Index k) { return mean_of(by_bin[k]); }));
    const Curve rises = each_of(bins, [&](Index k) { return means[(k + 1) % bins] - means[(k + bins - 2) % bins]; });
    return static_cast<double>(argmax(rises, 0, bins)) / bins / per_stride;
}

/// The frames at which the phase passes `offset` and each whole number after it.
inline Curve phase_marks(const Curve& phase, double offset) {
    Curve marks;
    double last = -HUGE_VAL;
    for (Index t = 1; t < count_of(phase); ++t)
        if (const double level = std::floor(phase[t] - offset) + offset; phase[t - 1] < level && level > last) {
            marks.push_back(crossing(phase, level, t - 1, t));
            last = level;
        }
    return marks;
}

/// A phase is smooth, and would hide how strides vary. So each mark moves to where the channels best match their mean
/// around the neighbouring marks.
inline Curve matched_marks(const Curve& marks, const std::vector<Curve>& channels) {
    constexpr Index radius = 10, points = 24, shifts = 6;
    const Index count = count_of(marks);
    if (count < 4) return marks;
    const Curve gaps = each_of(count - 1, [&](Index i) { return marks[i + 1] - marks[i]; });
    const double step = median_of(gaps) / 2 / points; // half a stride is compared
    std::vector<Curve> cuts(count);                   // (channels, points + 2 * shifts)
    for (Index i = 0; i < count; ++i)
        for (const Curve& x : channels)
            for (Index k = -points / 2 - shifts; k < points / 2 + shifts; ++k)
                cuts[i].push_back(at(x, marks[i] + k * step));
    return each_of(count, [&](Index i) {
        Curve mean(cuts[i].size()), match(2 * shifts + 1);
        for (Index j = std::max<Index>(i - radius, 0); j < std::min(i + radius + 1, count); ++j)
            for (Index k = 0; k < count_of(mean); ++k) mean[k] += j == i ? 0 : cuts[j][k];
        for (Index first = shifts; first < count_of(mean); first += points + 2 * shifts)
            for (Index k = first; k < first + points; ++k)
                for (Index shift = -shifts; shift <= shifts; ++shift)
                    match[shift + shifts] += mean[k] * cuts[i][k + shift];
        return marks[i] + step * (refined_peak(match, argmax(match, 0, count_of(match))) - shifts);
    });
}

} // namespace gaitlens::gait::detail
