#pragma once

#include <gaitlens/core/finite.hpp>
#include <gaitlens/core/random.hpp>
#include <gaitlens/core/thread_pool.hpp>
#include <gaitlens/signal/statistics.hpp>

#include <array>

namespace gaitlens::detail {

/// The features of MiniRocket (Dempster, Schmidt and Webb 2021), for the studies' baseline. Each is the share of frames
/// in which one of 84 fixed kernels, at one dilation and on the sum of some channels, exceeds a bias.
class MiniRocket {
public:
    static constexpr Index taps = 9, kernels = 84;

    /// From examples (examples, frames, channels). The number of features is rounded down to a multiple of 84.
    MiniRocket(const View<const float>& examples, Index features, std::uint64_t seed) {
        if (examples.shape.size() != 3 || examples.size() == 0 || examples.shape[1] < taps || features < kernels)
            fail("MiniRocket needs examples of ", taps, " frames or more and ", kernels, " features, but got ",
                 shape_text(examples.shape), " and ", features);
        require_finite(examples, "the input");
        frames_ = examples.shape[1];
        channels_ = examples.shape[2];
        Random random(seed);
        Index level = 0;
        for (const auto& [dilation, biases] : dilations(features / kernels)) {
            for (const std::array<Index, 3>& raised : raised_taps()) {
                // Every second filter is judged only where it needs no padding.
                const bool is_padded = (level + std::ssize(filters_) % kernels) % 2 == 0;
                filters_.push_back({dilation, raised, some_channels(random), is_padded, {}});
                place_biases(filters_.back(), examples.row(random.below(examples.shape[0])), biases);
            }
            ++level;
        }
    }

    /// (examples, features)
    [[nodiscard]] Tensor<float> transform(const View<const float>& examples) const {
        if (examples.shape.size() != 3 || examples.shape[1] != frames_ || examples.shape[2] != channels_)
            fail("MiniRocket was fitted to (examples, ", frames_, ", ", channels_, "), but got ",
                 shape_text(examples.shape));
        require_finite(examples, "the input");
        Tensor<float> result({examples.shape[0], features_});
        parallel_for(examples.shape[0], get_num_threads(), [&](Index example, Index) {
            const std::vector<float> traces = by_channel(examples.row(example));
            std::vector<float> padded, response;
            float* feature = result.row(example);
            for (const Filter& filter : filters_) {
                respond(filter, traces, padded, response);
                const Index edge = filter.is_padded ? 0 : taps / 2 * filter.dilation, count = frames_ - 2 * edge;
                const float* const values = response.data() + edge;
                for (const float bias : filter.biases) {
                    int above = 0;
                    for (Index t = 0; t < count; ++t) above += values[t] > bias ? 1 : 0;
                    *feature++ = static_cast<float>(above) / static_cast<float>(count);
                }
            }
        });
        return result;
    }

private:
    struct Filter {
        Index dilation;
        std::array<Index, 3> raised; ///< the taps whose weight is 2; the others' is -1
        Shape channels;
        bool is_padded;
        std::vector<float> biases;
    };

    static std::vector<std::array<Index, 3>> raised_taps() {
        std::vector<std::array<Index, 3>> all;
        for (Index first = 0; first < taps; ++first)
            for (Index second = first + 1; second < taps; ++second)
                for (Index third = second + 1; third < taps; ++third) all.push_back({first, second, third});
        return all;
    }

    /// Each dilation with its number of biases. They rise evenly in their logarithm, until a kernel spans the example.
    [[nodiscard]] std::vector<std::pair<Index, Index>> dilations(Index biases) const {
        const Index draws = std::min<Index>(biases, 32);
        const double widest = static_cast<double>(frames_ - 1) / (taps - 1);
        std::vector<std::pair<Index, Index>> found;
        for (Index draw = 0; draw < draws; ++draw) {
            const double exponent = static_cast<double>(draw) / static_cast<double>(std::max<Index>(draws - 1, 1));
            const auto dilation = static_cast<Index>(std::pow(widest, exponent));
            if (found.empty() || found.back().first != dilation) found.emplace_back(dilation, 0);
            ++found.back().second;
        }
        Index left = biases;
        for (auto& entry : found) left -= entry.second = entry.second * biases / draws;
        for (Index i = 0; i < left; ++i) ++found[i % std::ssize(found)].second;
        return found;
    }

    Shape some_channels(Random& random) const {
        Shape channels(channels_);
        random.permute(channels);
        const auto limit = static_cast<double>(std::min(channels_, taps) + 1);
        channels.resize(std::min(channels_, static_cast<Index>(std::pow(limit, random.uniform()))));
        return channels;
    }

    /// Quantiles of its response to one example. The golden ratio spreads them evenly.
    void place_biases(Filter& filter, const float* example, Index count) {
        std::vector<float> padded, response;
        respond(filter, by_channel(example), padded, response);
        std::sort(response.begin(), response.end());
        for (Index i = 0; i < count; ++i) {
            const double share = std::fmod(static_cast<double>(++features_) * std::numbers::phi, 1);
            const double place = share * static_cast<double>(frames_ - 1);
            const auto below = static_cast<Index>(place);
            filter.biases.push_back(std::lerp(response[below], response[below + 1],
                                              static_cast<float>(place - static_cast<double>(below))));
        }
    }

    /// (channels, frames)
    [[nodiscard]] std::vector<float> by_channel(const float* example) const {
        std::vector<float> traces(frames_ * channels_);
        for (Index t = 0; t < frames_; ++t)
            for (Index c = 0; c < channels_; ++c) traces[c * frames_ + t] = example[t * channels_ + c];
        return traces;
    }

    void respond(const Filter& filter, const std::vector<float>& traces, std::vector<float>& padded,
                 std::vector<float>& response) const {
        const Index frames = frames_, step = filter.dilation, edge = taps / 2 * step;
        padded.assign(frames + 2 * edge, 0);
        response.resize(frames);
        float *const x = padded.data(), *const y = response.data();
        for (const Index channel : filter.channels)
            for (Index t = 0; t < frames; ++t) x[edge + t] += traces[channel * frames + t];
        const auto [first, second, third] = filter.raised;
        for (Index t = 0; t < frames; ++t)
            y[t] = 3 * (x[t + first * step] + x[t + second * step] + x[t + third * step]);
        for (Index tap = 0; tap < taps; tap += 3)
            for (Index t = 0; t < frames; ++t)
                y[t] -= x[t + tap * step] + x[t + (tap + 1) * step] + x[t + (tap + 2) * step];
    }

    std::vector<Filter> filters_;
    Index frames_ = 0, channels_ = 0, features_ = 0;
};

} // namespace gaitlens::detail
