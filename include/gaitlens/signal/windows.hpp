#pragma once

#include <gaitlens/signal/series.hpp>

#include <algorithm>

namespace gaitlens::signal {

/// NaN if there are no values, or one is not finite.
inline double median(std::vector<double> values) {
    if (values.empty() || detail::first_non_finite(values.data(), std::ssize(values)) >= 0) return NAN;
    const auto upper = values.begin() + std::ssize(values) / 2;
    std::nth_element(values.begin(), upper, values.end());
    return values.size() % 2 == 1 ? *upper : (*std::max_element(values.begin(), upper) + *upper) / 2;
}

/// A longer step between two frames is a gap: 1.5 times the usual one.
inline double longest_step(std::span<const double> times) {
    std::vector<double> steps;
    for (std::size_t t = 1; t < times.size(); ++t) steps.push_back(times[t] - times[t - 1]);
    return 1.5 * median(std::move(steps));
}

/// The stretches without a gap. A gap is a frame with a missing value or, if `times` are given, a step between
/// frames that is not positive or is longer than `longest_step`.
template <class T>
std::vector<Span> unbroken_spans(const View<const T>& x, std::span<const double> times = {}, double longest_step = 0) {
    const Index frames = detail::require_frames(x, 0, "cutting windows"), channels = x.row_size();
    if (!times.empty() && std::ssize(times) != frames)
        detail::fail("there are ", times.size(), " times for ", frames, " frames");
    std::vector<Span> spans;
    for (Index t = 0; t < frames; ++t) {
        if (detail::first_non_finite(x.data + t * channels, channels) >= 0) continue;
        const bool follows = !spans.empty() && spans.back().end == t &&
                             (times.empty() || (times[t] > times[t - 1] && times[t] - times[t - 1] <= longest_step));
        if (follows) ++spans.back().end;
        else spans.push_back({t, t + 1});
    }
    return spans;
}

/// The first frame of each window that fits inside one of the spans.
inline std::vector<Index> window_starts(const std::vector<Span>& spans, Index length, Index stride) {
    if (length < 1 || stride < 1)
        detail::fail("the window's length and stride are ", length, " and ", stride, "; both must be 1 or more");
    std::vector<Index> starts;
    for (const Span& span : spans)
        for (Index start = span.start; start <= span.end - length; start += std::min(stride, span.end))
            starts.push_back(start);
    return starts;
}

/// (windows, length, channels...)
template <class T> Tensor<T> cut_windows(const View<const T>& x, const std::vector<Index>& starts, Index length) {
    const Index frames = detail::require_frames(x, 0, "cutting windows");
    for (const Index start : starts)
        if (start < 0 || length < 1 || start > frames - length)
            detail::fail("a window of ", length, " frames from frame ", start, " does not fit in ", frames);
    Tensor<T> windows(detail::batch_shape(std::ssize(starts), detail::with_frames(x.shape, length)));
    for (Index i = 0; i < std::ssize(starts); ++i) std::copy_n(x.row(starts[i]), length * x.row_size(), windows.row(i));
    return windows;
}

/// Joins the two sides of each gap of at most `longest` frames with a straight line, channel by channel. Longer gaps
/// and those at either end stay.
inline Tensor<double> fill_gaps(const Series& x, Index longest) {
    const Index frames = detail::require_frames(x, 1, "filling gaps"), channels = x.row_size();
    Tensor<double> y(x);
    std::vector<Index> last_seen(channels, -1);
    for (Index t = 0; t < frames; ++t)
        for (Index c = 0; c < channels; ++c) {
            const double value = x[t * channels + c];
            if (!std::isfinite(value)) continue;
            const Index last = std::exchange(last_seen[c], t);
            if (last < 0 || t - last - 1 > longest) continue;
            for (Index k = last + 1; k < t; ++k)
                y[k * channels + c] = std::lerp(x[last * channels + c], value,
                                                static_cast<double>(k - last) / static_cast<double>(t - last));
        }
    return y;
}

} // namespace gaitlens::signal
