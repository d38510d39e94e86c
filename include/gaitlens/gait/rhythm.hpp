#pragma once

#include <gaitlens/gait/curves.hpp>

/// The stride time that signals show by repeating themselves, without any event.
namespace gaitlens::gait {

/// Shorter strides are trembling, or steps taken for strides. The longest are those of the slowest walkers after
/// stroke.
inline constexpr double shortest_stride_s = 0.45, longest_stride_s = 5;

namespace detail {

/// For each second of a recording.
struct Rhythm {
    Curve period_s; ///< NaN where nothing repeats at the pace of strides
    Curve strength; ///< the autocorrelation at that period
};

inline constexpr double rhythm_rate_hz = 20;

/// At the rhythm's rate, with the level removed and the size evened out, so that every channel and stride counts alike.
inline Curve evened(const Curve& channel, double rate_hz) {
    const Curve smooth = smoothed(bridged(channel), 0.04 * rate_hz);
    const double step = rate_hz / rhythm_rate_hz;
    const auto frames = static_cast<Index>(std::ceil(count_of(channel) / step));
    Curve x = detrended(each_of(frames, [&](Index t) { return at(smooth, t * step); }), 0.7 * rhythm_rate_hz);
    const Curve size = envelope(x, 1.5 * rhythm_rate_hz);
    const double floor = 0.2 * mean_of(size) + 1e-12;
    for (Index t = 0; t < frames; ++t) x[t] /= size[t] + floor;
    return x;
}

/// By the autocorrelation of all channels together over 9 s: its first peak that is nearly as high as the highest.
/// Between left and right steps some channels change sign, which tells the stride from the step.
inline Rhythm rhythm_of(const std::vector<Curve>& channels, double rate_hz) {
    constexpr auto second = static_cast<Index>(rhythm_rate_hz),
                   lags = static_cast<Index>(second * longest_stride_s) + 2;
    constexpr Index radius = 4;
    std::vector<Curve> signals;
    signals.reserve(channels.size());
    for (const Curve& channel : channels) signals.push_back(evened(channel, rate_hz));
    const Index frames = count_of(signals[0]), seconds = (frames + second - 1) / second;

    // Each product belongs to the second that lies midway between its two frames.
    std::vector<float> products(seconds * lags);
    Curve energy(frames + 1);
    for (const Curve& x : signals) {
        for (Index t = 0; t < frames; ++t) energy[t + 1] += x[t] * x[t];
        for (Index s = 0; s < seconds; ++s)
            for (Index lag = 0; lag < lags; ++lag) {
                const Index first = s * second - lag / 2, end = std::min(first + second, frames - lag);
                double sum = 0;
                for (Index t = std::max<Index>(first, 0); t < end; ++t) sum += x[t] * x[t + lag];
                products[s * lags + lag] += static_cast<float>(sum);
            }
    }
    std::partial_sum(energy.begin(), energy.end(), energy.begin());

    Rhythm rhythm{Curve(seconds, NAN), Curve(seconds, 0)};
    for (Index s = 0; s < seconds; ++s) {
        const Index from = std::max<Index>(s - radius, 0), to = std::min(s + radius + 1, seconds);
        Curve likeness;
        for (Index lag = 0; lag < lags; ++lag) {
            const Index first = std::max<Index>(from * second - lag / 2, 0),
                        end = std::min(to * second - lag / 2, frames - lag);
            if (end - first < std::max(0.7 * lag, 0.5 * second)) break;
            double sum = 0;
            for (Index k = from; k < to; ++k) sum += products[k * lags + lag];
            const double sizes = (energy[end] - energy[first]) * (energy[end + lag] - energy[first + lag]);
            likeness.push_back(sum / std::sqrt(sizes + 1e-12));
        }
        const std::vector<Index> peaks = local_maxima(likeness);
        double highest = 0;
        for (const Index lag : peaks) highest = std::max(highest, likeness[lag]);
        const auto first =
            std::find_if(peaks.begin(), peaks.end(), [&](Index k) { return likeness[k] > 0.7 * highest; });
        if (first == peaks.end() || *first < shortest_stride_s * second) continue;
        rhythm.period_s[s] = refined_peak(likeness, *first) / second;
        rhythm.strength[s] = likeness[*first];
    }
    return rhythm;
}

/// The periods that are at least this strong, as a running median of 7 s. NaN more than 3 s from any.
inline Curve clear_periods(const Rhythm& rhythm, double least_strength) {
    const Index seconds = count_of(rhythm.period_s);
    const Curve clear =
        each_of(seconds, [&](Index s) { return rhythm.strength[s] >= least_strength ? rhythm.period_s[s] : NAN; });
    return each_of(seconds, [&](Index s) {
        Curve near = known_values(part(clear, s - 3, s + 4));
        std::sort(near.begin(), near.end());
        return near.empty() ? NAN : near[(near.size() - 1) / 2];
    });
}

/// A signal's shape over one stride, on 32 points.
inline Curve stride_shape(const Curve& x, double start, double end) {
    return each_of(32, [&](Index k) { return at(x, std::lerp(start, end, k / 32.0)); });
}

} // namespace detail
} // namespace gaitlens::gait
