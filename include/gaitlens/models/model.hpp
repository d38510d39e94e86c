#pragma once

#include <gaitlens/models/calibration.hpp>
#include <gaitlens/models/clip.hpp>
#include <gaitlens/network/network.hpp>
#include <gaitlens/signal/conditioning.hpp>
#include <gaitlens/signal/gait_cycles.hpp>
#include <gaitlens/signal/usable_windows.hpp>

namespace gaitlens {

/// What a model was trained on, which says how a recording is cut for it.
enum class Examples { unknown, windows, cycles, clips };

/// A network together with all that it takes to run it on a raw recording: what a model file holds.
template <class T = float> struct Model {
    Network<T> network;
    Conditioning conditioning{};
    std::vector<std::string> channels{};
    double sampling_rate_hz = 0;                               ///< 0 if unknown
    std::map<std::string, std::vector<std::string>> classes{}; ///< class names, by output
    std::string details = "{}";                                ///< JSON from the Python estimator, kept as it is
    Examples examples = Examples::unknown;
    std::optional<Calibration> calibration{};

    /// The conditioned windows of a raw recording (frames, ...), at the model's rate and in its channel order. Without
    /// a "windows" step they follow one another. Left out are those with a gap; for skeletons, only those that lack
    /// the hips half the time; and for a model that scales by body weight, those without a load.
    [[nodiscard]] Windows<T> windows(const View<const double>& recording) const {
        if (examples == Examples::cycles)
            detail::fail("this model takes gait cycles; call cycles with the foot strikes");
        const bool has_step = conditioning.window_length() > 0;
        if (conditioning.segmenting() || (!has_step && examples == Examples::unknown))
            return conditioning.windows<T>(recording);
        const Index length = has_step ? conditioning.window_length() : example_shape()[0];
        const Index stride = has_step ? conditioning.window_stride() : length;
        if (examples == Examples::clips) return skeleton_windows(recording, length, stride);
        const Tensor<double> filtered = conditioning.prefiltered(recording);
        std::vector<Index> starts = detail::starts_without_gaps(filtered, length, stride);
        if (conditioning.find("divide_by_mean")) starts = with_a_load(filtered, starts, length);
        return {prepared(signal::cut_windows(filtered.view(), starts, length)), starts};
    }

    /// For the cycles model: one leg's conditioned strides, from its hip, knee and ankle angles (frames, 3) in degrees.
    [[nodiscard]] Windows<T> cycles(const View<const double>& angles, const std::vector<Index>& strikes,
                                    double rate_hz) const {
        const signal::Cycles found = signal::gait_cycles(angles, strikes, rate_hz);
        if (found.spans.empty())
            detail::fail("the recording has no complete stride of ", signal::shortest_stride_s, " to ",
                         signal::longest_stride_s, " s without a gap");
        Windows<T> result{prepared(found.curves), {}};
        for (const signal::Span& span : found.spans) result.starts.push_back(span.start);
        return result;
    }

    /// For a skeleton model: a whole clip (frames, joints, coordinates) of any length, with NaN for missing markers.
    [[nodiscard]] Clip<T> clip(const View<const double>& recording) const {
        const std::vector<bool> shown = signal::shows_joints(recording, hips());
        const Tensor<Index> all = signal::covering_frames(recording.shape[0], example_shape()[0]);
        Tensor<Index> sources({0, all.row_size()});
        for (Index window = 0; window < all.shape[0]; ++window) {
            if (std::none_of(all.row(window), all.row(window + 1), [&](Index frame) { return shown[frame]; })) continue;
            sources.values.insert(sources.values.end(), all.row(window), all.row(window + 1));
            ++sources.shape[0];
        }
        if (sources.values.empty())
            detail::fail("the clip never shows its hips, so it cannot be centred; leave it out");
        Tensor<double> windows = frames_of(recording, sources.values);
        windows.shape = {sources.shape[0], sources.shape[1], recording.shape[1], recording.shape[2]};
        return {prepared(windows), sources, recording.shape[0]};
    }

    /// Ready-cut raw examples as the network takes them.
    [[nodiscard]] Tensor<T> condition(const View<const T>& raw) const { return conditioning.apply(raw); }

    /// A person's class probabilities, from the logits of all their windows.
    [[nodiscard]] std::vector<double> person(const View<const T>& logits) const {
        return person_probabilities(logits, calibration);
    }

private:
    [[nodiscard]] const Shape& example_shape() const {
        return network.graph()[network.graph().inputs()[0]].info().output;
    }

    [[nodiscard]] Tensor<T> prepared(const Tensor<double>& raw) const {
        Tensor<T> cast(raw.shape);
        std::transform(raw.values.begin(), raw.values.end(), cast.data(),
                       [](double value) { return static_cast<T>(value); });
        return condition(cast);
    }

    [[nodiscard]] std::vector<Index> hips() const {
        const ConditioningStep* step = conditioning.find("body_frame");
        if (!step) step = conditioning.find("centre");
        if (!step) detail::fail("this model does not take skeletons; call windows");
        return AttributeReader(step->attributes).integers(step->op == "centre" ? "joints" : "hips", 0);
    }

    static Tensor<double> frames_of(const View<const double>& recording, const std::vector<Index>& frames) {
        Tensor<double> result(signal::detail::with_frames(recording.shape, std::ssize(frames)));
        for (Index t = 0; t < result.shape[0]; ++t)
            std::copy_n(recording.row(frames[t]), result.row_size(), result.row(t));
        return result;
    }

    [[nodiscard]] Windows<T> skeleton_windows(const View<const double>& recording, Index length, Index stride) const {
        const Index frames = signal::detail::require_frames(recording, 1, "cutting windows");
        const Tensor<double> whole = frames_of(recording, signal::lengthened_frames(frames, length));
        const std::vector<Index> starts =
            signal::starts_half_shown(signal::shows_joints(whole.view(), hips()), length, stride);
        if (starts.empty()) detail::fail("the recording does not show the hips for half of any window");
        return {prepared(signal::cut_windows(whole.view(), starts, length)), starts};
    }

    static std::vector<Index> with_a_load(const Tensor<double>& recording, const std::vector<Index>& starts,
                                          Index length) {
        std::vector<double> loads(starts.size());
        for (std::size_t i = 0; i < starts.size(); ++i)
            loads[i] = std::accumulate(recording.row(starts[i]), recording.row(starts[i] + length), 0.0);
        const std::vector<bool> loaded = signal::carry_a_load(loads);
        std::vector<Index> kept;
        for (std::size_t i = 0; i < starts.size(); ++i)
            if (loaded[i]) kept.push_back(starts[i]);
        if (kept.empty())
            detail::fail("no window carries a load, and the model scales by body weight; check the sensors");
        return kept;
    }
};

} // namespace gaitlens
