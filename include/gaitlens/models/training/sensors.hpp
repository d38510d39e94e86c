#pragma once

#include <gaitlens/signal/butterworth.hpp>
#include <gaitlens/signal/conditioning.hpp>
#include <gaitlens/signal/episodes.hpp>
#include <gaitlens/signal/statistics.hpp>
#include <gaitlens/train/options.hpp>

/// Sensors as vectors whose orientation is unknown: conditioning and augmentation that do not depend on it.
namespace gaitlens::models {

struct InertialSensors {
    std::vector<std::vector<Index>> rotated{}; ///< each sensor's channels, three at a time
    /// Those of their channels that hold angular velocity or a magnetic field. By default they are all but the first
    /// three of each sensor.
    std::optional<std::vector<Index>> gyroscopes{};
};

namespace detail {

using gaitlens::detail::deviation_of, gaitlens::detail::each_of, gaitlens::detail::fail, gaitlens::detail::mean_of,
    gaitlens::detail::quantile, gaitlens::detail::rounded;

/// The frames that become one, for a rate of about 32 Hz. Trembling reaches about 8 Hz.
inline Index averaged_for_freezing(double rate_hz) {
    signal::detail::require_positive(rate_hz, "sampling_rate_hz");
    return std::max<Index>(1, rounded(std::min(rate_hz, 1e9) / 32));
}

inline inputs::Prefilter high_pass_filter(double cutoff_hz, double rate_hz, bool causal = false) {
    return {signal::butterworth(2, {cutoff_hz}, rate_hz, signal::Band::highpass), causal};
}

/// For each channel, the number of its vector. A channel outside the sensors is a vector by itself.
inline Shape vector_numbers(Index channels, const InertialSensors& sensors) {
    Shape firsts(channels);
    std::iota(firsts.begin(), firsts.end(), Index{0});
    std::set<Index> named;
    for (const Shape& sensor : sensors.rotated)
        for (std::size_t i = 0; i < sensor.size(); ++i) {
            if (sensor.size() % 3 != 0 || sensor[i] < 0 || sensor[i] >= channels || !named.insert(sensor[i]).second)
                fail("rotated has the sensor ", gaitlens::detail::join(sensor),
                     "; give each sensor's channels in threes, from 0 to ", channels - 1);
            firsts[sensor[i]] = sensor[i / 3 * 3];
        }
    const std::set<Index> distinct(firsts.begin(), firsts.end());
    for (Index& first : firsts) first = std::distance(distinct.begin(), distinct.find(first));
    return firsts;
}

/// The root mean square of each vector, without the rare spikes that would set it alone. `values` has a value for
/// each entry of `vectors`, frame after frame.
template <class T> std::vector<double> usual_lengths(std::span<const T> values, const Shape& vectors) {
    const Index channels = std::ssize(vectors), frames = std::ssize(values) / channels, every = 1 + frames / 1'000'000;
    std::vector<double> usual = each_of(*std::max_element(vectors.begin(), vectors.end()) + 1, [&](Index vector) {
        std::vector<double> lengths = each_of((frames + every - 1) / every, [&](Index row) {
            double squares = 0;
            for (Index c = 0; c < channels; ++c)
                if (vectors[c] == vector)
                    squares += std::pow(static_cast<double>(values[row * every * channels + c]), 2);
            return std::sqrt(squares);
        });
        const double limit = quantile(lengths, 0.999);
        for (double& length : lengths) length = std::pow(std::min(length, limit), 2);
        return std::sqrt(mean_of(std::move(lengths)));
    });
    const double rounding = 1e-9 * *std::max_element(usual.begin(), usual.end()); // what a filter leaves of a dead one
    for (double& length : usual) length = length > rounding ? length : 1;
    return usual;
}

/// Trembling is faint beside a heel strike, so lengths above `knee` times the usual one grow only slowly.
template <class T>
std::vector<ConditioningStep> compression_steps(std::span<const T> values, const Shape& vectors, double knee) {
    const std::vector<double> usual = usual_lengths(values, vectors);
    const std::vector<double> scale = each_of(std::ssize(vectors), [&](Index c) { return knee * usual[vectors[c]]; });
    return {{"scale", {{"centre", std::vector<double>(scale.size())}, {"scale", scale}}},
            {"compress", {{"vectors", vectors}}}};
}

/// Rotates and mirrors each sensor. Up to a rotation, any mirror reverses every acceleration, and leaves angular
/// velocities and magnetic fields as they are: those are pseudovectors.
inline Augmentation any_orientation(Index channels, const InertialSensors& sensors) {
    Augmentation result{.mirror = Shape(channels),
                        .mirror_signs = std::vector<double>(channels, 1),
                        .overall_gain = 0.05,
                        .rotated = sensors.rotated};
    std::iota(result.mirror.begin(), result.mirror.end(), Index{0});
    std::set<Index> rotated;
    for (const Shape& sensor : sensors.rotated)
        for (std::size_t i = 0; i < sensor.size(); ++i) {
            rotated.insert(sensor[i]);
            if (sensors.gyroscopes || i < 3) result.mirror_signs.at(sensor[i]) = -1;
        }
    for (const Index channel : sensors.gyroscopes.value_or(Shape{})) {
        if (!rotated.contains(channel)) fail("gyroscopes has the channel ", channel, "; give it in rotated too");
        result.mirror_signs[channel] = 1;
    }
    result.gain = std::ssize(rotated) == channels ? 0 : 0.1;
    return result;
}

/// The threshold for standing still, just under the conditioned movement round nearly every rated freeze.
inline double stillness_below(const std::vector<double>& round_freezes) {
    return std::min(0.6, 0.8 * quantile(round_freezes, 0.005));
}

/// For each frame, 1 outside episodes. A few long ones hold most frozen frames, so the many short ones weigh more.
inline std::vector<double> episode_weights(const std::vector<float>& frozen, double rate_hz, double evenness) {
    constexpr double usual_episode_s = 8;
    std::vector<double> weights(frozen.size(), 1);
    for (const auto& [start, end] : signal::find_episodes<float>(frozen, {})) {
        const double ratio = usual_episode_s * rate_hz / static_cast<double>(end - start);
        std::fill(weights.begin() + start, weights.begin() + end, std::pow(std::clamp(ratio, 0.125, 8.0), evenness));
    }
    return weights;
}

} // namespace detail
} // namespace gaitlens::models
