#pragma once

#include <gaitlens/models/training/sensors.hpp>
#include <gaitlens/network/nn.hpp>

namespace gaitlens::models::detail {

/// Fixed random filters, and how their outputs are distributed over an example, after MiniRocket (Dempster et al.
/// 2021).
///
/// It is made of convolutions, ReLUs and averages, so that every relevance method covers it. Halving the rate takes the
/// place of dilation. MiniRocket's share of frames above a threshold becomes a ramp from one threshold to the next,
/// which is the difference of two ReLUs.
template <class T> class RandomKernels {
public:
    /// Whether examples of that shape (examples, frames, ...) are long enough for any.
    static bool suit(const Shape& examples) { return examples[1] >= fewest_frames; }

    /// Thresholds are quantiles of each filter's output on some of these conditioned examples.
    RandomKernels(const View<const T>& examples, const std::string& input, double rate_hz, std::uint64_t seed) {
        describe(Shape(examples.shape.begin() + 1, examples.shape.end()), input, rate_hz);
        Random random = Random(seed).stream(4);
        const Index every = 1 + examples.shape[0] / 48;
        const Tensor<T> sample = rows_where(examples, [&](Index row) { return row % every == 0; });
        const Shape lively = lively_channels(sample);
        for (const std::string& level : levels_) {
            parameters_[level + ".weight"] = random_weights(sample.row_size() / sample.shape[1], lively, random);
            parameters_[level + ".bias"] = Tensor<T>({kernels_ * thresholds});
        }
        std::vector<Tensor<T>> responses;
        network_of(levels_).forward({sample}, responses);
        for (std::size_t level = 0; level < levels_.size(); ++level)
            place_thresholds(responses[level], parameters_[levels_[level] + ".bias"], random);
    }

    /// Without the input. They end in `means()`.
    [[nodiscard]] std::span<const NodeSpec> nodes() const { return std::span(nodes_).subspan(1); }
    [[nodiscard]] const std::vector<std::string>& means() const { return means_; }
    [[nodiscard]] const std::map<std::string, Tensor<T>>& parameters() const { return parameters_; }

    /// (examples, ramps), each from 0 to 1.
    [[nodiscard]] Tensor<T> ramps(const View<const T>& examples, const BackendFactory<T>& backend) const {
        Network<T> network = network_of(means_);
        network.set_backend(backend);
        std::vector<Tensor<T>> means;
        network.forward({examples}, means);
        Tensor<T> result({examples.shape[0], std::ssize(slopes_)});
        const Index units = kernels_ * thresholds;
        for (Index row = 0; row < result.shape[0]; ++row)
            for (Index ramp = 0; ramp < result.shape[1]; ++ramp) {
                const T* const lower = means[unit_of(ramp) / units].data() + row * units + unit_of(ramp) % units;
                result[row * result.shape[1] + ramp] = static_cast<T>(slopes_[ramp] * (lower[0] - lower[1]));
            }
        return result;
    }

    /// From weights on the ramps (ramps, outputs) to the same map of the joined `means()`.
    [[nodiscard]] Tensor<double> on_the_means(const Tensor<double>& weights) const {
        Tensor<double> result({std::ssize(levels_) * kernels_ * thresholds, weights.shape[1]});
        for (Index ramp = 0; ramp < weights.shape[0]; ++ramp)
            for (Index output = 0; output < weights.shape[1]; ++output) {
                result.row(unit_of(ramp))[output] += slopes_[ramp] * weights.row(ramp)[output];
                result.row(unit_of(ramp) + 1)[output] -= slopes_[ramp] * weights.row(ramp)[output];
            }
        return result;
    }

private:
    static constexpr Index width = 5, fewest_frames = 7, most_levels = 6, all_kernels = 384, thresholds = 4;
    static constexpr double fastest_hz = 50; // walking has little above half of that, and devices differ there

    /// The unit with the ramp's lower threshold. The next has its upper one.
    static Index unit_of(Index ramp) { return ramp + ramp / (thresholds - 1); }

    void describe(const Shape& example, const std::string& input, double rate_hz) {
        Shape pooled{std::clamp<Index>(rounded(rate_hz / fastest_hz), 1, example[0] / fewest_frames)};
        for (Index frames = example[0] / pooled[0] / 2; frames >= fewest_frames && std::ssize(pooled) < most_levels;
             frames /= 2)
            pooled.push_back(2);
        kernels_ = all_kernels / std::max<Index>(3, std::ssize(pooled));
        nn::Builder builder;
        std::string node = builder.input(example, input);
        if (example.size() > 2)
            node = builder.add(nn::Reshape({example[0], element_count(example) / example[0]}).named("kernels_input"),
                               node);
        for (const Index size : pooled) {
            const std::string& name = levels_.emplace_back(gaitlens::detail::text("kernels", levels_.size() + 1));
            if (size > 1) node = builder.add(nn::AvgPool1D(size).named(name + "_slow"), node);
            means_.push_back(
                builder.chain({nn::Conv1D(kernels_ * thresholds, width).named(name), nn::ReLU().named(name + "_relu"),
                               nn::GlobalAvgPool().named(name + "_mean")},
                              node));
        }
        nodes_ = builder.describe({}).nodes;
    }

    [[nodiscard]] Network<T> network_of(const std::vector<std::string>& outputs) const {
        return Network<T>({nodes_, outputs}, {parameters_.begin(), parameters_.end()});
    }

    /// Those that are not the same throughout, or else the first.
    static Shape lively_channels(const Tensor<T>& sample) {
        const Index channels = sample.row_size() / sample.shape[1];
        Shape lively;
        for (Index channel = 0; channel < channels; ++channel) {
            Index at = channel;
            while (at < sample.size() && sample[at] == sample[channel]) at += channels;
            if (at < sample.size()) lively.push_back(channel);
        }
        return lively.empty() ? Shape{0} : lively;
    }

    /// (width, channels, units). A kernel reads a few channels. Three in four sum to zero, and see only movement; the
    /// others also see level, such as posture.
    [[nodiscard]] Tensor<T> random_weights(Index channels, const Shape& lively, Random& random) const {
        const Index choices = std::ssize(lively), most = std::min(choices, std::max<Index>(3, choices / 4));
        Tensor<T> weights({width, channels, kernels_ * thresholds});
        Shape order(choices);
        for (Index kernel = 0; kernel < kernels_; ++kernel) {
            random.permute(order);
            const auto read = static_cast<Index>(std::pow(static_cast<double>(most + 1), random.uniform()));
            for (Index i = 0; i < std::min(read, most); ++i) {
                const std::vector<double> taps = each_of(width, [&](Index) { return random.normal(); });
                const double level = kernel % 4 == 0 ? 0 : mean_of(taps);
                for (Index tap = 0; tap < width; ++tap)
                    std::fill_n(weights.row(tap) + (lively[order[i]] * kernels_ + kernel) * thresholds, thresholds,
                                static_cast<T>(taps[tap] - level));
            }
        }
        return weights;
    }

    /// At evenly spaced quantiles, from a random start. `responses` is (examples, frames, units).
    void place_thresholds(const Tensor<T>& responses, Tensor<T>& biases, Random& random) {
        const Index units = responses.shape[2], frames = responses.size() / units;
        const auto drawn = each_of(std::min<Index>(frames, 1024), [&](Index) { return random.below(frames); });
        for (Index first = 0; first < units; first += thresholds) {
            std::vector<double> values = each_of(
                std::ssize(drawn), [&](Index i) { return responses[static_cast<Index>(drawn[i]) * units + first]; });
            std::sort(values.begin(), values.end());
            const double start = random.uniform(), last = static_cast<double>(values.size() - 1);
            for (Index i = 0; i < thresholds; ++i) {
                const double share = 0.01 + 0.98 * (static_cast<double>(i) + start) / thresholds;
                biases[first + i] = static_cast<T>(-values[rounded(share * last)]);
                if (i == 0) continue;
                // A far narrower ramp would be the difference of two nearly equal means, and so mostly rounding.
                const double rise = biases[first + i - 1] - biases[first + i];
                const double least = 1e-3 * std::max({values.back(), -values.front(), 1e-3});
                slopes_.push_back(rise > least ? 1 / rise : 0);
            }
        }
    }

    std::vector<NodeSpec> nodes_;
    std::vector<std::string> levels_, means_; // the names of each rate's convolution, and of its mean over time
    std::map<std::string, Tensor<T>> parameters_;
    std::vector<double> slopes_; // of each ramp
    Index kernels_ = 0;          // at each rate
};

} // namespace gaitlens::models::detail
