#pragma once

#include <gaitlens/core/attributes.hpp>
#include <gaitlens/core/random.hpp>

#include <algorithm>
#include <array>

namespace gaitlens {

/// Random changes to the first input of each training example. A "feature" is one value of a frame: a channel, or
/// one coordinate of a joint. Examples with more frames than the network takes are also cropped at a random place.
struct Augmentation {
    std::vector<Index> mirror{};        ///< half the time, feature i becomes feature mirror[i]...
    std::vector<double> mirror_signs{}; ///< ...times this, if given
    double gain = 0;                    ///< deviation of the logarithm of each feature's gain
    double overall_gain = 0;            ///< the same, for one gain on all features
    double feature_dropout = 0;         ///< the chance that a feature is zero throughout
    double noise = 0;                   ///< deviation of noise on every value
    double stretch = 0;                 ///< time runs up to this share faster or slower, as far as the frames allow
    /// Sensors that are each turned to any orientation. Each lists the features of its vectors, three at a time.
    std::vector<std::vector<Index>> rotated{};
    double sensor_dropout = 0;     ///< the chance that one of those sensors is zero throughout
    std::vector<Index> reversed{}; ///< features that each change their sign half the time
};

namespace detail {

/// Frame t of the network's input lies at `start` + `speed` t in its example.
struct Timing {
    double start = 0, speed = 1;
};

template <class T> class Augmenter {
public:
    /// Examples have `source_frames` x `features` values; the network takes `frames` of them.
    Augmenter(Augmentation settings, Index source_frames, Index frames, Index features)
        : settings_(std::move(settings)), source_frames_(source_frames), frames_(frames), features_(features),
          gains_(features), sources_(features) {
        const auto& s = settings_;
        for (const double amount : {s.gain, s.overall_gain, s.feature_dropout, s.noise, s.stretch, s.sensor_dropout})
            if (!(amount >= 0 && std::isfinite(amount)))
                fail("augmentation amounts must be 0 or more, but one is ", amount);
        if (s.feature_dropout >= 1 || s.stretch >= 1 || s.sensor_dropout >= 1)
            fail("feature_dropout, sensor_dropout and stretch must be below 1");
        if ((!s.mirror.empty() && std::ssize(s.mirror) != features) ||
            (!s.mirror_signs.empty() && s.mirror_signs.size() != s.mirror.size()))
            fail("mirroring needs one entry for each of the ", features, " values of a frame, but has ",
                 s.mirror.size(), " and ", s.mirror_signs.size(), " signs");
        for (const Index source : s.mirror)
            if (source < 0 || source >= features)
                fail("mirror names feature ", source, ", but they are numbered 0 to ", features - 1);
        for (const Index feature : s.reversed)
            if (feature < 0 || feature >= features)
                fail("reversed names feature ", feature, ", but they are numbered 0 to ", features - 1);
        for (const auto& sensor : s.rotated)
            if (sensor.size() % 3 != 0 ||
                std::any_of(sensor.begin(), sensor.end(), [&](Index i) { return i < 0 || i >= features; }))
                fail("a rotated sensor needs features from 0 to ", features - 1, " in threes, but has ", join(sensor));
    }

    [[nodiscard]] bool only_copies() const {
        const auto& s = settings_;
        return source_frames_ == frames_ && s.mirror.empty() && s.rotated.empty() && s.reversed.empty() &&
               s.gain + s.overall_gain + s.feature_dropout + s.noise + s.stretch == 0;
    }

    [[nodiscard]] bool moves_time() const { return source_frames_ != frames_ || settings_.stretch > 0; }

    /// What `apply` does to time with the same `random`.
    Timing timing(Random random) { return draw(random); }

    void apply(const T* example, Random random, T* out) {
        const auto [start, speed] = draw(random);
        for (Index t = 0; t < frames_; ++t) {
            const double time = start + speed * static_cast<double>(t);
            const Index before = std::min(static_cast<Index>(time), source_frames_ - 1);
            const auto part = static_cast<T>(time - static_cast<double>(before));
            const T* a = example + before * features_;
            const T* b = example + std::min(before + 1, source_frames_ - 1) * features_;
            T* to = out + t * features_;
            if (part == 0)
                for (Index i = 0; i < features_; ++i) to[i] = gains_[i] * a[sources_[i]];
            else
                for (Index i = 0; i < features_; ++i)
                    to[i] = gains_[i] * (a[sources_[i]] + part * (b[sources_[i]] - a[sources_[i]]));
        }
        for (const auto& sensor : settings_.rotated) rotate(sensor, random, out);
        if (settings_.noise == 0) return;
        for (Index i = 0; i < frames_ * features_; ++i)
            out[i] += static_cast<T>(settings_.noise * random.roughly_normal());
    }

private:
    /// Four normal values make a quaternion that is uniform over rotations.
    void rotate(const std::vector<Index>& sensor, Random& random, T* out) const {
        const double w = random.normal(), x = random.normal(), y = random.normal(), z = random.normal();
        const double s = 2 / (w * w + x * x + y * y + z * z);
        const std::array<std::array<double, 3>, 3> rows{
            {{1 - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w)},
             {s * (x * y + z * w), 1 - s * (x * x + z * z), s * (y * z - x * w)},
             {s * (x * z - y * w), s * (y * z + x * w), 1 - s * (x * x + y * y)}}};
        for (T* frame = out; frame != out + frames_ * features_; frame += features_)
            for (std::size_t i = 0; i < sensor.size(); i += 3) {
                const double a = frame[sensor[i]], b = frame[sensor[i + 1]], c = frame[sensor[i + 2]];
                for (std::size_t k = 0; k < 3; ++k)
                    frame[sensor[i + k]] = static_cast<T>(rows[k][0] * a + rows[k][1] * b + rows[k][2] * c);
            }
    }

    Timing draw(Random& random) {
        draw_features(random);
        const auto last = static_cast<double>(source_frames_ - 1), steps = static_cast<double>(frames_ - 1);
        const double speed =
            std::min(1 + random.uniform(-settings_.stretch, settings_.stretch), steps > 0 ? last / steps : 1);
        return {static_cast<double>(random.below(static_cast<Index>(std::max(0.0, last - speed * steps)) + 1)), speed};
    }

    void draw_features(Random& random) {
        const auto& s = settings_;
        const bool mirrored = !s.mirror.empty() && random.uniform() < 0.5;
        const double overall = s.overall_gain * random.normal();
        for (Index i = 0; i < features_; ++i) {
            sources_[i] = mirrored ? s.mirror[i] : i;
            const double sign = mirrored && !s.mirror_signs.empty() ? s.mirror_signs[i] : 1;
            const double gain = std::exp(overall + (s.gain > 0 ? s.gain * random.normal() : 0));
            gains_[i] = random.uniform() < s.feature_dropout ? T(0) : static_cast<T>(sign * gain);
        }
        for (const auto& sensor : s.rotated)
            if (s.sensor_dropout > 0 && random.uniform() < s.sensor_dropout)
                for (const Index i : sensor) gains_[i] = 0;
        for (const Index i : s.reversed)
            if (random.uniform() < 0.5) gains_[i] = -gains_[i];
    }

    Augmentation settings_;
    Index source_frames_, frames_, features_;
    std::vector<T> gains_;
    std::vector<Index> sources_;
};

} // namespace detail
} // namespace gaitlens
