#pragma once

#include <gaitlens/core/shape.hpp>

#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>
#include <vector>

/// What kind of movement a few seconds of signal show. Only `least_axis` depends on how a sensor is turned.
namespace gaitlens::detail {

struct Movement {
    double size = 0;       ///< the root mean square of all values about their channels' means
    double pace = 0;       ///< the mean frequency, in octaves above 1 Hz
    double tone = 0;       ///< how far the signal reverses within 0.18 s: 1 for a pure tremor
    double rhythm = 0;     ///< the highest autocorrelation at the lag of a step or a stride
    double impacts = 0;    ///< log2 of the jerk's kurtosis over a Gaussian's: 0 for noise, and about 1 where feet land
    double steadiness = 0; ///< log2 of the quietest second's size over `size`: far below 0 for a burst
    double least_axis = 1; ///< of the vectors that move, the smallest axis's size over its vector's
    Index stillest = -1;   ///< that axis's channel
    std::vector<double> shares{}; ///< by vector, its own size over `size`
    std::vector<double> levels{}; ///< by vector, the root mean square of its channels' means
};

/// For examples (frames, channels) of one shape. It allocates only when it is made.
class MovementMeter {
public:
    /// `vectors` gives each channel's vector as a number from 0. A sensor's three axes are one vector.
    MovementMeter(Index frames, Shape vectors, double rate_hz)
        : vectors_(std::move(vectors)), channels_(std::ssize(vectors_)),
          averaged_(std::clamp<Index>(std::lround(rate_hz / measured_rate_hz), 1, std::max<Index>(frames / 8, 1))),
          frames_(frames / averaged_), rate_hz_(rate_hz / static_cast<double>(averaged_)), values_(frames_ * channels_),
          energy_(frames_ + 1), covariance_(channels_ * channels_), sizes_(channels_),
          widths_(*std::max_element(vectors_.begin(), vectors_.end()) + 1) {
        for (const Index vector : vectors_) ++widths_[vector];
        found_.shares = found_.levels = widths_;
    }

    /// Valid until the next call.
    template <class T> const Movement& operator()(const T* example) {
        std::fill(values_.begin(), values_.end(), 0);
        for (Index t = 0; t < frames_ * averaged_; ++t)
            for (Index c = 0; c < channels_; ++c)
                values_[t / averaged_ * channels_ + c] += example[t * channels_ + c] / static_cast<double>(averaged_);
        centre_and_measure_sizes();
        find_stillest_axis();
        measure_repetition();
        found_.steadiness = steadiness();
        found_.impacts = impacts();
        return found_;
    }

private:
    static constexpr double measured_rate_hz = 32; // what lies above half of this differs more by device than by gait
    static constexpr double tiny = 1e-60;

    [[nodiscard]] const double* frame(Index t) const { return values_.data() + t * channels_; }
    [[nodiscard]] Index frames_in(double seconds) const { return static_cast<Index>(seconds * rate_hz_); }

    static double dot(const double* a, const double* b, Index count) {
        return std::transform_reduce(a, a + count, b, 0.0);
    }

    /// Afterwards `energy_[t]` is the sum of squares of the frames before t.
    void accumulate_energy(Index frames) {
        for (Index t = 0; t < frames; ++t) energy_[t + 1] = energy_[t] + dot(frame(t), frame(t), channels_);
    }

    void centre_and_measure_sizes() {
        const auto frames = static_cast<double>(frames_);
        std::fill(found_.shares.begin(), found_.shares.end(), 0);
        std::fill(found_.levels.begin(), found_.levels.end(), 0);
        for (Index c = 0; c < channels_; ++c) {
            double mean = 0, squares = 0;
            for (Index t = 0; t < frames_; ++t) mean += frame(t)[c] / frames;
            for (Index t = 0; t < frames_; ++t) {
                const double centred = values_[t * channels_ + c] -= mean;
                squares += centred * centred;
            }
            sizes_[c] = std::sqrt(squares / frames);
            found_.levels[vectors_[c]] += mean * mean / widths_[vectors_[c]];
            found_.shares[vectors_[c]] += squares / frames / widths_[vectors_[c]];
        }
        accumulate_energy(frames_);
        found_.size = std::sqrt(energy_[frames_] / frames / static_cast<double>(channels_));
        for (double& level : found_.levels) level = std::sqrt(level);
        for (double& share : found_.shares) share = std::sqrt(share) / (found_.size + tiny);
    }

    void find_stillest_axis() {
        constexpr double moving_share = 0.1;
        found_.least_axis = 1;
        found_.stillest = -1;
        for (Index c = 0; c < channels_; ++c) {
            const double share = found_.shares[vectors_[c]];
            if (share < moving_share || sizes_[c] >= found_.least_axis * share * found_.size) continue;
            found_.least_axis = sizes_[c] / (share * found_.size);
            found_.stillest = c;
        }
    }

    [[nodiscard]] double autocorrelation(Index lag) const {
        if (lag >= frames_) return 0;
        const double sizes = energy_[frames_ - lag] * (energy_[frames_] - energy_[lag]);
        return dot(frame(0), frame(lag), (frames_ - lag) * channels_) / std::sqrt(sizes + tiny);
    }

    void measure_repetition() {
        constexpr double half_a_tremble_s = 0.18, shortest_step_s = 0.45, longest_stride_s = 2.5;
        const double radians_a_frame = std::acos(std::clamp(autocorrelation(1), -1.0, 0.9999));
        found_.pace = std::log2(radians_a_frame * rate_hz_ / (2 * std::numbers::pi));
        found_.tone = found_.rhythm = -1;
        for (Index lag = 1; lag <= frames_in(half_a_tremble_s); ++lag)
            found_.tone = std::max(found_.tone, -autocorrelation(lag));
        const Index longest = std::min(frames_in(longest_stride_s), 3 * frames_ / 5);
        for (Index lag = frames_in(shortest_step_s) + 1; lag <= longest; ++lag)
            found_.rhythm = std::max(found_.rhythm, autocorrelation(lag));
    }

    [[nodiscard]] double steadiness() const {
        const Index second = std::clamp<Index>(frames_in(1), 1, frames_);
        double least = energy_[frames_];
        for (Index t = second; t <= frames_; ++t) least = std::min(least, energy_[t] - energy_[t - second]);
        const double usual = energy_[frames_] * static_cast<double>(second) / static_cast<double>(frames_);
        return std::log2((least + tiny) / (usual + tiny)) / 2;
    }

    /// The jerk is measured against its own level within a step's time, so that a burst of smooth movement is no
    /// impact. A Gaussian vector with the covariance S has E|x|^4 = (tr S)^2 + 2 tr(S^2). This overwrites `values_`.
    double impacts() {
        const Index count = frames_ - 2, radius = frames_in(0.375);
        if (count < 1) return 0;
        for (Index i = 0; i < count * channels_; ++i)
            values_[i] += values_[i + 2 * channels_] - 2 * values_[i + channels_];
        accumulate_energy(count);
        std::fill(covariance_.begin(), covariance_.end(), 0);
        double weights = tiny, fourth = 0;
        for (Index t = 0; t < count; ++t) {
            const Index first = std::max<Index>(t - radius, 0), end = std::min(t + radius + 1, count);
            const double level = (energy_[end] - energy_[first]) / static_cast<double>(end - first) + tiny;
            const double own = energy_[t + 1] - energy_[t];
            weights += level;
            fourth += own * own / level;
            for (Index a = 0; a < channels_; ++a)
                for (Index b = 0; b < channels_; ++b) covariance_[a * channels_ + b] += frame(t)[a] * frame(t)[b];
        }
        const double squares = dot(covariance_.data(), covariance_.data(), channels_ * channels_);
        const double gaussian = (energy_[count] * energy_[count] + 2 * squares) / weights;
        return std::log2((fourth + tiny) / (gaussian + tiny));
    }

    Shape vectors_;
    Index channels_, averaged_, frames_;
    double rate_hz_;
    std::vector<double> values_, energy_, covariance_, sizes_, widths_;
    Movement found_;
};

} // namespace gaitlens::detail
