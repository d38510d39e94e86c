#pragma once

#include <gaitlens/core/thread_pool.hpp>
#include <gaitlens/models/training/sensors.hpp>

/// Raw examples as other devices might have recorded them, so that a model cannot lean on the device that it met.
namespace gaitlens::models {

/// Amounts are shares of a feature's size, which is its deviation over the example. A feature is one value of a frame.
struct DeviceRange {
    double sampling_rate_hz = 100;
    double noise = 0.04;  ///< the largest deviation of white noise
    double step = 0.1;    ///< the coarsest quantisation
    double offset = 0.15; ///< the deviation of each feature's offset
    double gain = 0.03;   ///< the deviation of the logarithm of each feature's gain, and of one on all features
    /// Features that one kind of sensor measures. A quiet one has their median size, since it has their noise.
    std::vector<Shape> alike{};
    /// If above 0, features are a skeleton's joints with that many coordinates, and their size follows the body's.
    Index coordinates = 0;

    /// For the freezing models, whose filter takes out offsets, and whose training varies the gain.
    static DeviceRange of_high_passed(double rate_hz, Index coordinates = 0) {
        return {.sampling_rate_hz = rate_hz, .offset = 0, .gain = 0, .coordinates = coordinates};
    }

    /// Conditioning takes out a body's size, and markers sit about a centimetre apart from one lab to the next.
    static DeviceRange of_skeleton(double rate_hz, Index coordinates) {
        return {.sampling_rate_hz = rate_hz, .offset = 0.08, .gain = 0, .coordinates = coordinates};
    }
};

namespace detail {

/// A quarter of how far the joints spread along the body.
inline double marker_size(const Tensor<double>& x, Index coordinates) {
    constexpr Index every = 8;
    const auto spread = [&](Index sample) {
        double widest = NAN;
        for (Index c = 0; c < coordinates; ++c) {
            const auto of_joint = [&](Index joint) { return x.row(sample * every)[joint * coordinates + c]; };
            widest = std::fmax(widest, deviation_of(each_of(x.shape[1] / coordinates, of_joint)));
        }
        return widest;
    };
    return quantile(each_of((x.shape[0] + every - 1) / every, spread), 0.5) / 4;
}

/// `x` is (frames, features). The size of a feature with a gap is NaN, except in a skeleton.
inline std::vector<double> feature_sizes(const Tensor<double>& x, const DeviceRange& range) {
    const Index frames = x.shape[0], features = x.shape[1];
    std::vector<double> sums(features), sizes(features);
    if (range.coordinates > 0) {
        sizes.assign(features, marker_size(x, range.coordinates));
        return sizes;
    }
    for (Index t = 0; t < frames; ++t)
        for (Index i = 0; i < features; ++i) {
            const double change = x[t * features + i] - x[i];
            sums[i] += change / static_cast<double>(frames);
            sizes[i] += change * change / static_cast<double>(frames);
        }
    for (Index i = 0; i < features; ++i) sizes[i] = std::sqrt(std::abs(sizes[i] - sums[i] * sums[i]));
    for (const Shape& group : range.alike) {
        const double usual = quantile(each_of(std::ssize(group), [&](Index i) { return sizes.at(group[i]); }), 0.5);
        for (const Index feature : group) sizes[feature] = std::max(sizes[feature], usual);
    }
    return sizes;
}

/// `count` frames, `spacing` frames of `x` apart. Each is a weighted mean of those within `reach` of it.
template <class Weight>
Tensor<double> sampled(const Tensor<double>& x, Index count, double spacing, double reach, const Weight& weight_at) {
    const Index features = x.shape[1];
    Tensor<double> result({count, features});
    for (Index t = 0; t < count; ++t) {
        const double place = static_cast<double>(t) * spacing;
        double* const to = result.data() + t * features;
        double total = 0;
        for (auto near = static_cast<Index>(std::floor(place - reach)) + 1; static_cast<double>(near) < place + reach;
             ++near) {
            const double weight = weight_at(std::abs(static_cast<double>(near) - place) / reach);
            const double* const from = x.data() + std::clamp<Index>(near, 0, x.shape[0] - 1) * features;
            for (Index i = 0; i < features; ++i) to[i] += weight * from[i];
            total += weight;
        }
        for (Index i = 0; i < features; ++i) to[i] /= total;
    }
    return result;
}

inline double triangle(double distance) { return 1 - distance; }

inline constexpr double lanczos_lobes = 4;

/// It rings beside a sharp edge, as a resampler's filter does.
inline double lanczos(double distance) {
    const double angle = std::numbers::pi * std::max(distance, 1e-9);
    return std::sin(lanczos_lobes * angle) * std::sin(angle) / (lanczos_lobes * angle * angle);
}

inline void miscalibrate(Tensor<double>& x, const std::vector<double>& sizes, const DeviceRange& range,
                         Random& random) {
    const Index features = x.shape[1];
    const double overall = range.gain * random.normal(), offset = random.uniform() < 0.5 ? range.offset : 0;
    const auto gains = each_of(features, [&](Index) { return std::exp(overall + range.gain * random.normal()); });
    const auto offsets = each_of(features, [&](Index i) { return offset * sizes[i] * random.normal(); });
    for (Index first = 0; first < x.size(); first += features)
        for (Index i = 0; i < features; ++i) x[first + i] = gains[i] * x[first + i] + offsets[i];
}

inline void digitise(Tensor<double>& x, const std::vector<double>& sizes, const DeviceRange& range, Random& random) {
    const Index features = x.shape[1];
    const double noise = random.uniform() < 0.75 ? random.uniform(0, range.noise) : 0;
    const double step = random.uniform() < 1.0 / 3 ? random.uniform(0.1, 1) * range.step : 0;
    for (Index first = 0; first < x.size(); first += features)
        for (Index i = 0; i < features; ++i) {
            double& value = x[first + i];
            if (noise > 0) value += noise * sizes[i] * random.roughly_normal();
            if (step * sizes[i] > 0) value = step * sizes[i] * std::nearbyint(value / (step * sizes[i]));
        }
}

/// One example (frames, features), in place. A quarter stay as they are, and gaps stay where they are.
template <class T> void record_again(T* values, Index frames, Index features, const DeviceRange& range, Random random) {
    if (random.uniform() < 0.25) return;
    Tensor<double> x({frames, features});
    std::copy_n(values, x.size(), x.data());
    const std::vector<double> sizes = feature_sizes(x, range);
    miscalibrate(x, sizes, range, random);

    // Down to 40 Hz. Slower data goes down to 40% of its rate, but not below 20 Hz.
    const double rate_hz = range.sampling_rate_hz, slowest = std::max(rate_hz / 40, std::min(rate_hz / 20, 2.5));
    const double spacing = slowest > 1 && random.uniform() < 0.5 ? random.uniform(1, slowest) : 1;
    if (spacing > 1) {
        const double smoothing = random.uniform() < 0.5 ? spacing : 1; // not every device filters before it samples
        x = sampled(x, static_cast<Index>(static_cast<double>(frames) / spacing) + 2, spacing, smoothing, triangle);
    }
    digitise(x, sizes, range, random);
    if (spacing > 1)
        x = random.uniform() < 0.5 ? sampled(x, frames, 1 / spacing, 1, triangle)
                                   : sampled(x, frames, 1 / spacing, lanczos_lobes, lanczos);
    for (Index i = 0; i < x.size(); ++i)
        if (std::isfinite(x[i]) && std::isfinite(values[i])) values[i] = static_cast<T>(x[i]);
}

/// A network would learn a lone copy's device by heart, unless the examples are many.
inline Index copies_for(Index examples) { return std::clamp<Index>((3000 + examples - 1) / examples, 1, 4); }

template <class Value> std::vector<Value> repeated(const std::vector<Value>& values, Index copies) {
    std::vector<Value> result;
    for (Index copy = 0; copy < copies; ++copy) result.insert(result.end(), values.begin(), values.end());
    return result;
}

template <class T> Tensor<T> repeated(const View<const T>& rows, Index copies) {
    Tensor<T> result;
    result.shape = rows.shape;
    result.shape[0] *= copies;
    for (Index copy = 0; copy < copies; ++copy)
        result.values.insert(result.values.end(), rows.data, rows.data + rows.size());
    return result;
}

} // namespace detail

/// From (examples, frames, ...), that many copies of them all, one after another. Each example of each copy meets
/// a device of its own.
template <class T>
Tensor<T> on_other_devices(const View<const T>& examples, const DeviceRange& range, Index copies = 1,
                           std::uint64_t seed = 0) {
    if (examples.shape.size() < 2 || examples.size() == 0 || copies < 1)
        detail::fail("give examples shaped (examples, frames, ...) and one or more copies, not ",
                     gaitlens::detail::shape_text(examples.shape), " and ", copies);
    signal::detail::require_positive(range.sampling_rate_hz, "sampling_rate_hz");
    Tensor<T> result = detail::repeated(examples, copies);
    const Index frames = examples.shape[1], features = examples.row_size() / frames;
    const Random devices = Random(seed).stream(3);
    gaitlens::detail::parallel_for(result.shape[0], get_num_threads(), [&](Index row, Index) {
        detail::record_again(result.row(row), frames, features, range, devices.stream(row));
    });
    return result;
}

} // namespace gaitlens::models
