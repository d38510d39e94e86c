#pragma once

#include <gaitlens/models/members.hpp>
#include <gaitlens/models/training/sensors.hpp>

/// What windows (windows, frames, channels) say about their sensors. Labels play no part.
namespace gaitlens::models {
namespace detail {

/// Each channel's frames, window after window, for a sample of the windows.
template <class T> std::vector<std::vector<double>> sampled_traces(const View<const T>& windows) {
    const Index every = 1 + windows.size() / 2'000'000, channels = windows.shape[2];
    std::vector<std::vector<double>> traces;
    for (Index window = 0; window < windows.shape[0]; window += every)
        for (Index c = 0; c < channels; ++c)
            traces.push_back(each_of(windows.shape[1],
                                     [&, values = windows.row(window)](Index t) { return values[t * channels + c]; }));
    return traces;
}

template <class Holds> double share_where(const std::vector<double>& values, const Holds& holds) {
    return static_cast<double>(std::count_if(values.begin(), values.end(), holds)) / static_cast<double>(values.size());
}

/// Hardly ever below zero, and unloaded for some of the time. A few odd windows do not change the answer.
inline bool looks_like_force(const std::vector<std::vector<double>>& traces, Index channels) {
    std::vector<double> highest(traces.size() / channels, -INFINITY), lowest(highest.size(), INFINITY);
    for (std::size_t i = 0; i < traces.size(); ++i) {
        const auto [low, high] = std::minmax_element(traces[i].begin(), traces[i].end());
        lowest[i / channels] = std::min(lowest[i / channels], *low);
        highest[i / channels] = std::max(highest[i / channels], *high);
    }
    const double small = 0.05 * quantile(highest, 0.5);
    const auto unloaded = [&](Index i) { return share_where(traces[i], [&](double value) { return value < small; }); };
    return small > 0 && quantile(lowest, 0.5) >= -small && mean_of(each_of(std::ssize(traces), unloaded)) > 0.2;
}

/// For traces from 0 to 1: whether they rest at 0 and leave it quickly, as a foot's load does. A foot swings for about
/// 0.35 of the time; for a sine wave both shares are about 0.2.
inline bool switches_between_levels(const std::vector<std::vector<double>>& traces) {
    const auto usual_share = [&](double low, double high) {
        const auto is_within = [=](double value) { return value >= low && value < high; };
        return quantile(each_of(std::ssize(traces), [&](Index i) { return share_where(traces[i], is_within); }), 0.5);
    };
    return usual_share(-INFINITY, 0.1) > 0.24 && usual_share(0.1, 0.35) < 0.16;
}

/// Whether the channels switch on and off from a level that is not zero, and that or their range varies widely.
inline bool looks_uncalibrated(const std::vector<std::vector<double>>& traces, Index channels) {
    const Index count = std::ssize(traces);
    const std::vector<double> lows = each_of(count, [&](Index i) { return quantile(traces[i], 0.05); });
    std::vector<double> ranges(count, 1), offsets;
    std::vector<std::vector<double>> rising, falling; // the traces that move, from 0 to 1 and the other way up
    for (Index i = 0; i < count; ++i) {
        const double range = quantile(traces[i], 0.95) - lows[i];
        if (!(range > 0)) continue;
        ranges[i] = range;
        offsets.push_back(std::abs(lows[i] / range));
        rising.push_back(each_of(std::ssize(traces[i]), [&](Index t) { return (traces[i][t] - lows[i]) / range; }));
        falling.push_back(each_of(std::ssize(traces[i]), [&](Index t) { return 1 - rising.back()[t]; }));
    }
    // The interquartile range over windows, as a share of the channel's usual range; the median over channels.
    const auto variation = [&](const std::vector<double>& values) {
        return quantile(
            each_of(channels,
                    [&](Index c) {
                        const auto of_channel = [&](const std::vector<double>& all, double share) {
                            return quantile(
                                each_of(count / channels, [&](Index window) { return all[window * channels + c]; }),
                                share);
                        };
                        return (of_channel(values, 0.75) - of_channel(values, 0.25)) / of_channel(ranges, 0.5);
                    }),
            0.5);
    };
    if (offsets.empty() || share_where(offsets, [](double offset) { return offset > 0.05; }) <= 0.25) return false;
    if (!(variation(lows) > 0.05 || variation(ranges) > 0.5)) return false;
    return switches_between_levels(rising) || switches_between_levels(falling);
}

} // namespace detail

/// For `WindowRecipe::signal`: uncalibrated foot sensors, forces, or anything else.
template <class T> ForceOptions::Signal guess_signal(const View<const T>& windows, bool may_be_contact = true) {
    if (windows.shape.size() != 3 || windows.size() == 0)
        detail::fail("the windows must be shaped (windows, frames, channels) and not be empty, but are ",
                     gaitlens::detail::shape_text(windows.shape));
    const std::vector<std::vector<double>> traces = detail::sampled_traces(windows);
    if (may_be_contact && detail::looks_uncalibrated(traces, windows.shape[2])) return ForceOptions::Signal::contact;
    return detail::looks_like_force(traces, windows.shape[2]) ? ForceOptions::Signal::force
                                                              : ForceOptions::Signal::standard;
}

} // namespace gaitlens::models
