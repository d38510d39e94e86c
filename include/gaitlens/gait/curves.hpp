#pragma once

#include <gaitlens/gait/walk.hpp>
#include <gaitlens/signal/statistics.hpp>
#include <gaitlens/signal/windows.hpp>

#include <numbers>
#include <sstream>

/// Small tools for one signal over time.
namespace gaitlens::gait::detail {

using namespace gaitlens::detail;
using signal::detail::require_frames;
using signal::detail::require_positive;

using Curve = std::vector<double>;
inline constexpr double pi = std::numbers::pi, degrees = 180 / pi;

template <class Values> Index count_of(const Values& values) { return static_cast<Index>(values.size()); }
inline double median_of(Curve values) { return quantile(std::move(values), 0.5); }
inline Series series_of(const Curve& x) { return {x.data(), {count_of(x)}}; }

/// A number for a message.
inline std::string text_of(double value, int decimals = 0) {
    const double scale = std::pow(10, decimals);
    std::ostringstream text;
    text << std::round(value * scale) / scale;
    return text.str();
}

/// The stretches of frames 0 to `frames` in which `holds(t)`.
template <class Test> std::vector<Span> runs(Index frames, const Test& holds) {
    std::vector<Span> spans;
    for (Index t = 0; t < frames; ++t) {
        if (!holds(t)) continue;
        if (!spans.empty() && spans.back().end == t) ++spans.back().end;
        else spans.push_back({t, t + 1});
    }
    return spans;
}

inline std::vector<Span> known_runs(const Curve& x) {
    return runs(count_of(x), [&](Index t) { return std::isfinite(x[t]); });
}

/// Joins spans that are less than `gap` frames apart.
inline std::vector<Span> joined(const std::vector<Span>& spans, double gap) {
    std::vector<Span> result;
    for (const Span& span : spans) {
        if (!result.empty() && span.start - result.back().end < gap) result.back().end = span.end;
        else result.push_back(span);
    }
    return result;
}

/// The part of [start, end) that `x` has.
template <class T> std::vector<T> part(const std::vector<T>& x, Index start, Index end) {
    start = std::clamp<Index>(start, 0, count_of(x));
    return {x.begin() + start, x.begin() + std::clamp(end, start, count_of(x))};
}

/// The frame of the largest value in [start, end), which must overlap `x`.
inline Index argmax(const Curve& x, Index start, Index end) {
    return std::max_element(x.begin() + std::max<Index>(start, 0), x.begin() + std::min(end, count_of(x))) - x.begin();
}
inline Index argmin(const Curve& x, Index start, Index end) {
    return std::min_element(x.begin() + std::max<Index>(start, 0), x.begin() + std::min(end, count_of(x))) - x.begin();
}

/// Between frames, by a straight line. Beyond the ends, the end's value.
template <class T> T at(const std::vector<T>& x, double frame) {
    const double place = std::clamp(frame, 0.0, static_cast<double>(x.size() - 1));
    const auto below = static_cast<Index>(place);
    return place == below ? x[below] : T(x[below] + (place - below) * (x[below + 1] - x[below]));
}

/// The place of the maximum at frame `t`, between frames: the top of a parabola through three values.
inline double refined_peak(const Curve& x, Index t) {
    if (t < 1 || t + 1 >= count_of(x)) return t;
    const double bend = 2 * x[t] - x[t - 1] - x[t + 1];
    return bend > 0 ? t + std::clamp((x[t + 1] - x[t - 1]) / (2 * bend), -0.5, 0.5) : t;
}

/// Where `x` first crosses `level` on the way from frame `from` to `to`, which may be earlier. Else `to`.
inline double crossing(const Curve& x, double level, Index from, Index to) {
    const Index step = to < from ? -1 : 1;
    for (Index t = from; t != to; t += step)
        if (x[t] != x[t + step] && (x[t] - level) * (x[t + step] - level) <= 0)
            return t + step * (level - x[t]) / (x[t + step] - x[t]);
    return to;
}

/// Nearly a Gaussian of `sigma` frames, at a cost that does not depend on it: an exponential mean, three times each
/// way.
template <class T> std::vector<T> smoothed(std::vector<T> x, double sigma) {
    if (x.empty()) return x;
    const double share = sigma * sigma / 6, gain = (std::sqrt(1 + 4 * share) - 1) / (2 * share);
    const Index edge = std::clamp<Index>(rounded(sigma / 2), 1, count_of(x));
    const auto pass = [&](auto first, auto last) {
        T one = std::accumulate(first + 1, first + edge, T(*first)) / static_cast<double>(edge), two = one, three = one;
        for (; first != last; ++first) {
            one += gain * (*first - one);
            two += gain * (one - two);
            *first = three += gain * (two - three);
        }
    };
    pass(x.begin(), x.end());
    pass(x.rbegin(), x.rend());
    return x;
}

/// `x` less its level, which is `smoothed(x, sigma)`.
template <class T> std::vector<T> detrended(std::vector<T> x, double sigma) {
    const std::vector<T> level = smoothed(x, sigma);
    for (std::size_t t = 0; t < x.size(); ++t) x[t] -= level[t];
    return x;
}

/// The root mean square around each frame.
inline Curve envelope(Curve x, double sigma) {
    for (double& value : x) value *= value;
    x = smoothed(std::move(x), sigma);
    for (double& value : x) value = std::sqrt(value);
    return x;
}

/// Gaps become straight lines, and missing ends hold the nearest value. All zeros if nothing is known.
inline Curve bridged(const Curve& x) {
    const std::vector<Span> known = known_runs(x);
    if (known.empty()) return Curve(x.size());
    Curve y = signal::fill_gaps(series_of(x), count_of(x)).values;
    std::fill_n(y.begin(), known.front().start, y[known.front().start]);
    std::fill(y.begin() + known.back().end, y.end(), y[known.back().end - 1]);
    return y;
}

/// The change per second, by central differences.
template <class T> std::vector<T> derivative(const std::vector<T>& x, double rate_hz) {
    std::vector<T> slope = x;
    for (Index t = 0; t < count_of(x); ++t) {
        const Index before = std::max<Index>(t - 1, 0), after = std::min(t + 1, count_of(x) - 1);
        slope[t] = (x[after] - x[before]) * (rate_hz / std::max<Index>(after - before, 1));
    }
    return slope;
}

/// The running integral over seconds, from 0, by trapezoids.
template <class T> std::vector<T> integral(const std::vector<T>& x, double rate_hz) {
    std::vector<T> sum = x;
    if (!x.empty()) sum[0] *= 0;
    for (std::size_t t = 1; t < x.size(); ++t) sum[t] = sum[t - 1] + (x[t - 1] + x[t]) / (2 * rate_hz);
    return sum;
}

/// Pearson's, over the pairs that are known.
inline double correlation(const Curve& a, const Curve& b) {
    const auto pair_mean = [&](const auto& value) {
        return mean_of(each_of(count_of(a), [&](Index t) { return std::isnan(a[t] + b[t]) ? NAN : value(t); }));
    };
    const double mean_a = pair_mean([&](Index t) { return a[t]; }), mean_b = pair_mean([&](Index t) { return b[t]; });
    return pair_mean([&](Index t) { return (a[t] - mean_a) * (b[t] - mean_b); }) /
           std::sqrt(pair_mean([&](Index t) { return (a[t] - mean_a) * (a[t] - mean_a); }) *
                     pair_mean([&](Index t) { return (b[t] - mean_b) * (b[t] - mean_b); }));
}

inline std::vector<Index> local_maxima(const Curve& x) {
    std::vector<Index> peaks;
    for (Index t = 1; t + 1 < count_of(x); ++t)
        if (x[t] > x[t - 1] && x[t] >= x[t + 1]) peaks.push_back(t);
    return peaks;
}

/// How far a peak stands above the higher of the two valleys beside it, looking at most `radius` frames each way.
inline double prominence(const Curve& x, Index peak, Index radius) {
    const auto valley = [&](Index step) {
        double lowest = x[peak];
        for (Index t = peak; t >= 0 && t < count_of(x) && std::abs(t - peak) <= radius && x[t] <= x[peak]; t += step)
            lowest = std::min(lowest, x[t]);
        return lowest;
    };
    return x[peak] - std::max(valley(-1), valley(1));
}

} // namespace gaitlens::gait::detail
