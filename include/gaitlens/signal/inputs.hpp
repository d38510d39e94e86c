#pragma once

#include <gaitlens/signal/filter.hpp>
#include <gaitlens/signal/gait_cycles.hpp>
#include <gaitlens/signal/stretches.hpp>
#include <gaitlens/signal/usable_windows.hpp>
#include <gaitlens/signal/windows.hpp>

#include <numeric>
#include <variant>

/// How a model cuts a recording into examples. A recording is (frames, ...), at the model's rate and in its channel
/// order, and NaN marks a missing value. `times`, in seconds, are needed only if the recording skips time.
namespace gaitlens::inputs {

/// Examples before conditioning.
struct Cut {
    Tensor<double> examples;
    std::vector<Index> starts;     ///< the first frame of each
    std::vector<Index> unloaded{}; ///< the first frames of windows that were left out for carrying no load
};

struct Prefilter {
    std::vector<signal::Section> sections;
    bool causal = false;

    static Prefilter read(AttributeReader& attributes) {
        const auto& numbers = attributes.numbers("sections");
        if (numbers.size() % 6 != 0) detail::fail("sections need 6 numbers each, but there are ", numbers.size());
        Prefilter filter{std::vector<signal::Section>(numbers.size() / 6), attributes.flag("causal", false)};
        for (std::size_t i = 0; i < numbers.size(); ++i) filter.sections[i / 6][i % 6] = numbers[i];
        static_cast<void>(signal::StreamingFilter(filter.sections, 1)); // checks them
        return filter;
    }

    [[nodiscard]] Attributes attributes() const {
        std::vector<double> numbers;
        for (const signal::Section& section : sections) numbers.insert(numbers.end(), section.begin(), section.end());
        return {{"sections", numbers}, {"causal", causal}};
    }

    [[nodiscard]] Tensor<double> operator()(const signal::Series& x) const {
        return causal ? signal::filter_causal(sections, x, true) : signal::filter_zero_phase(sections, x);
    }
};

/// The caller cuts the examples, as for an imported network.
struct ReadyCut {};

/// Windows of a multichannel signal. None crosses a gap.
struct Windows {
    Index length = 0;
    Index stride = 0;                     ///< 0 for windows that follow one another
    std::optional<Prefilter> prefilter{}; ///< runs over the whole recording first
    Shape load_channels{};                ///< forces; a window in which they carry no load is left out

    [[nodiscard]] Index hop() const { return stride > 0 ? stride : length; }

    /// Stretches that are too short for a window become NaN, if there is a filter.
    [[nodiscard]] Tensor<double> filtered(const signal::Series& recording) const {
        if (!prefilter) return Tensor<double>(recording);
        Tensor<double> result(recording.shape, NAN);
        for (const signal::Span& span : signal::unbroken_spans(recording)) {
            if (span.end - span.start < length) continue;
            const Tensor<double> part = (*prefilter)(recording.rows(span.start, span.end - span.start));
            std::copy(part.values.begin(), part.values.end(), result.row(span.start));
        }
        return result;
    }

    [[nodiscard]] Cut cut(const signal::Series& recording, std::span<const double> times = {}) const {
        const Tensor<double> values = filtered(recording);
        const auto spans = signal::unbroken_spans(values.view(), times, signal::longest_step(times));
        Cut result{{}, signal::window_starts(spans, length, hop())};
        if (result.starts.empty())
            detail::fail("the recording has no ", length, " frames in a row without a gap, which one window needs");
        if (!load_channels.empty()) leave_out_unloaded(values, result);
        result.examples = signal::cut_windows(values.view(), result.starts, length);
        return result;
    }

private:
    void leave_out_unloaded(const Tensor<double>& values, Cut& cut) const {
        const Index channels = values.row_size();
        for (const Index channel : load_channels)
            if (channel < 0 || channel >= channels)
                detail::fail("the model takes channel ", channel, " for a force, but a frame has ", channels);
        std::vector<double> loads(cut.starts.size());
        for (std::size_t i = 0; i < loads.size(); ++i)
            for (Index frame = cut.starts[i]; frame < cut.starts[i] + length; ++frame)
                for (const Index channel : load_channels) loads[i] += values[frame * channels + channel];
        const std::vector<bool> loaded = signal::carry_a_load(loads);
        const std::vector<Index> starts = std::exchange(cut.starts, {});
        for (std::size_t i = 0; i < starts.size(); ++i) (loaded[i] ? cut.starts : cut.unloaded).push_back(starts[i]);
        if (cut.starts.empty())
            detail::fail("no window carries a load, and the model scales by body weight; check the sensors");
    }
};

/// One leg's strides, from its hip, knee and ankle angles (frames, 3) in degrees.
struct Cycles {
    [[nodiscard]] static Cut cut(const signal::Series& angles, const std::vector<Index>& strikes, double rate_hz) {
        signal::Cycles cycles = signal::gait_cycles(angles, strikes, rate_hz);
        if (cycles.spans.empty())
            detail::fail("the recording has no complete stride of ", signal::shortest_stride_s, " to ",
                         signal::longest_stride_s, " s without a gap");
        Cut result{std::move(cycles.curves), {}};
        for (const signal::Span& span : cycles.spans) result.starts.push_back(span.start);
        return result;
    }
};

/// A skeleton (frames, joints, coordinates) of any length. Markers may be missing, but the hips are needed.
struct Clips {
    Index length = 0;
    Index stride = 0; ///< 0 for windows that follow one another
    Shape hips{};

    /// The windows that show the hips for half of the time or more, if any. A short clip is lengthened to one window.
    [[nodiscard]] Cut cut(const signal::Series& clip, std::span<const double> times = {}) const {
        const Index frames = signal::detail::require_frames(clip, 1, "cutting windows");
        if (!times.empty() && std::ssize(times) != frames)
            detail::fail("there are ", times.size(), " times for ", frames, " frames");
        const Tensor<double> whole = frames_of(clip, signal::lengthened_frames(frames, length));
        std::vector<Index> starts =
            signal::starts_half_shown(signal::shows_joints(whole.view(), hips), length, stride > 0 ? stride : length);
        if (std::ssize(times) >= length) {
            const auto skips = [longest = signal::longest_step(times)](double a, double b) { return b - a > longest; };
            std::erase_if(starts, [&](Index start) {
                const auto own = times.subspan(start, length);
                return std::adjacent_find(own.begin(), own.end(), skips) != own.end();
            });
        }
        return {signal::cut_windows(whole.view(), starts, length), starts};
    }

    /// (windows, length): the frames of windows that cover the whole clip, without those that never show the hips.
    [[nodiscard]] Tensor<Index> covering_frames(const signal::Series& clip) const {
        const std::vector<bool> shown = signal::shows_joints(clip, hips);
        const Tensor<Index> all = signal::covering_frames(clip.shape[0], length);
        Tensor<Index> sources({0, length});
        for (Index window = 0; window < all.shape[0]; ++window) {
            if (std::none_of(all.row(window), all.row(window + 1), [&](Index frame) { return shown[frame]; })) continue;
            sources.values.insert(sources.values.end(), all.row(window), all.row(window + 1));
            ++sources.shape[0];
        }
        if (sources.values.empty())
            detail::fail("the clip never shows its hips, so it cannot be centred; leave it out");
        return sources;
    }

    static Tensor<double> frames_of(const signal::Series& clip, const std::vector<Index>& frames) {
        Tensor<double> result(signal::detail::with_frames(clip.shape, std::ssize(frames)));
        for (Index t = 0; t < result.shape[0]; ++t) std::copy_n(clip.row(frames[t]), result.row_size(), result.row(t));
        return result;
    }
};

/// Each unbroken stretch is averaged down, and is then one example. Very short stretches are left out.
struct WholeRecording {
    Index averaged = 1; ///< frames that become one

    /// A stretch ends at a frame with a missing value, or with `fills_missing`, at a frame without any value.
    template <class Raw>
    [[nodiscard]] std::vector<signal::Span> spans(const View<const Raw>& raw, bool fills_missing) const {
        return detail::seen_spans(raw, fills_missing, Segmenting::fewest_frames * averaged);
    }

    template <class Raw> [[nodiscard]] Tensor<double> example(const View<const Raw>& raw, signal::Span span) const {
        return detail::averaged_frames(raw.rows(span.start, span.end - span.start), averaged);
    }
};

using Any = std::variant<ReadyCut, Windows, Cycles, Clips, WholeRecording>;

} // namespace gaitlens::inputs
