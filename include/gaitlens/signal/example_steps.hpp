#pragma once

// What conditioning does to one example, in place. signal/conditioning.hpp reads the steps and runs them.

#include <gaitlens/signal/windows.hpp>

#include <algorithm>
#include <numeric>

namespace gaitlens::detail {

struct Example {
    double* values;
    Index frames, features;
    /// If given, a step that turns axes writes here how each new axis (row) is shared among the old ones (columns).
    Tensor<double>* axis_shares = nullptr;

    [[nodiscard]] Index size() const { return frames * features; }
    [[nodiscard]] double& at(Index frame, Index feature) const { return values[frame * features + feature]; }
    [[nodiscard]] signal::Series series() const { return {values, {frames, features}}; }
    void require(Index needed, bool exact) const {
        if (exact ? features % needed != 0 : features < needed)
            fail("the conditioning is for ", needed, " channels, but a frame has ", features);
    }
    template <class Map> void map(const Map& change) const { std::transform(values, values + size(), values, change); }

    /// Replaces `known` with a feature's values in the frames [start, end), without the missing ones.
    void collect(Index feature, Index start, Index end, std::vector<double>& known) const {
        known.clear();
        for (Index t = start; t < end; ++t)
            if (!std::isnan(at(t, feature))) known.push_back(at(t, feature));
    }
};

/// The value of the nearest rank. It reorders `values`, which must not be empty.
inline double ranked_value(std::vector<double>& values, double share) {
    const auto place = values.begin() + std::lround(share * static_cast<double>(values.size() - 1));
    std::nth_element(values.begin(), place, values.end());
    return *place;
}

/// Subtracts `share` of each feature's mean over time.
inline void shrink_mean(const Example& x, double share) {
    std::vector<double> known;
    for (Index feature = 0; feature < x.features; ++feature) {
        x.collect(feature, 0, x.frames, known);
        const double mean = std::accumulate(known.begin(), known.end(), 0.0) / static_cast<double>(known.size());
        for (Index t = 0; t < x.frames; ++t) x.at(t, feature) -= share * mean;
    }
}

/// The mean of the summed channels is body weight, if they hold all the force under both feet.
inline void divide_by_mean(const Example& x, const Shape& channels) {
    x.require(channels.back() + 1, false);
    double sum = 0;
    for (Index t = 0; t < x.frames; ++t)
        for (const Index channel : channels) sum += x.at(t, channel);
    if (!(sum > 0))
        fail("its mean total force is ", sum / static_cast<double>(x.frames),
             ", so it cannot be scaled to body weight; leave it out, or turn that scaling off");
    x.map([factor = static_cast<double>(x.frames) / sum](double value) { return value * factor; });
}

/// Moves each frame's origin to the mean of the given joints.
inline void centre_on_joints(const Example& x, const Shape& joints, Index coordinates) {
    x.require((joints.back() + 1) * coordinates, false);
    for (double* frame = x.values; frame != x.values + x.size(); frame += x.features)
        for (Index k = 0; k < coordinates; ++k) {
            double origin = 0;
            for (const Index joint : joints)
                origin += frame[joint * coordinates + k] / static_cast<double>(joints.size());
            for (Index i = k; i < x.features; i += coordinates) frame[i] -= origin;
        }
}

/// Each value becomes its change since the frame before; the first frame becomes 0.
inline void frame_differences(const Example& x) {
    for (Index i = x.size() - 1; i >= 0; --i) x.values[i] -= x.values[i < x.features ? i : i - x.features];
}

/// Divides by the root mean square, which takes out body size and the distance to a camera.
inline void unit_size(const Example& x) {
    double squares = 0, count = 0;
    for (Index i = 0; i < x.size(); ++i) {
        if (std::isnan(x.values[i])) continue;
        squares += x.values[i] * x.values[i];
        ++count;
    }
    x.map([factor = squares > 0 ? std::sqrt(count / squares) : 1](double value) { return value * factor; });
}

/// Gaps become straight lines, and at either end the nearest value. A feature that is never there stays missing.
inline void bridge_gaps(const Example& x) {
    if (first_non_finite(x.values, x.size()) < 0) return;
    std::copy_n(signal::fill_gaps(x.series(), x.frames).data(), x.size(), x.values);
    for (Index i = x.features; i < x.size(); ++i)
        if (std::isnan(x.values[i])) x.values[i] = x.values[i - x.features];
    for (Index i = x.size() - x.features - 1; i >= 0; --i)
        if (std::isnan(x.values[i])) x.values[i] = x.values[i + x.features];
}

/// Over 2 `reach` + 1 frames. Near an end the frames shift inwards, so that a spike there is removed too.
inline void running_median(const Example& x, Index reach) {
    const Index length = std::min(2 * reach + 1, x.frames);
    std::vector<double> known, medians(x.frames);
    for (Index feature = 0; feature < x.features; ++feature) {
        for (Index t = 0; t < x.frames; ++t) {
            const Index start = std::clamp<Index>(t - reach, 0, x.frames - length);
            x.collect(feature, start, start + length, known);
            medians[t] = known.empty() ? NAN : ranked_value(known, 0.5);
        }
        for (Index t = 0; t < x.frames; ++t) x.at(t, feature) = medians[t];
    }
}

/// From -1 off the ground to 1 on it, whatever a channel's offset and gain. `threshold` and `softness` are shares of
/// the channel's range, from its 5th to its 95th percentile. A channel without a range becomes 0.
inline void soft_contact(const Example& x, double threshold, double softness) {
    std::vector<double> known;
    for (Index feature = 0; feature < x.features; ++feature) {
        x.collect(feature, 0, x.frames, known);
        if (known.empty()) continue;
        const double low = ranked_value(known, 0.05), range = ranked_value(known, 0.95) - low;
        for (Index t = 0; t < x.frames; ++t)
            x.at(t, feature) = range > 0 ? std::tanh(((x.at(t, feature) - low) / range - threshold) / softness) : 0;
    }
}

/// Each vector keeps its direction, and its length l becomes arcsinh(l). `vectors` numbers each feature's vector.
inline void compress_lengths(const Example& x, const Shape& vectors) {
    if (x.features != std::ssize(vectors))
        fail("the conditioning is for ", vectors.size(), " channels, but a frame has ", x.features);
    std::vector<double> factors(*std::max_element(vectors.begin(), vectors.end()) + 1);
    for (Index t = 0; t < x.frames; ++t) {
        std::fill(factors.begin(), factors.end(), 0.0);
        for (Index i = 0; i < x.features; ++i) factors[vectors[i]] += x.at(t, i) * x.at(t, i);
        for (double& squares : factors) squares = squares > 0 ? std::asinh(std::sqrt(squares)) / std::sqrt(squares) : 1;
        for (Index i = 0; i < x.features; ++i) x.at(t, i) *= factors[vectors[i]];
    }
}

} // namespace gaitlens::detail
