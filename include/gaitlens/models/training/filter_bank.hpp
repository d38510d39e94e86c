#pragma once

#include <gaitlens/models/training/sensors.hpp>
#include <gaitlens/network/nn.hpp>
#include <gaitlens/train/folds.hpp>

namespace gaitlens::models::detail {

enum class Bank {
    kernels,       ///< short random kernels, at up to six rates
    distributions, ///< each channel's own value, and its change from frame to frame
    extremes       ///< each channel's highest and lowest value, in place of ramps
};

/// Fixed filters, and how their outputs are distributed over an example, after MiniRocket (Dempster et al. 2021).
///
/// It is made of convolutions, ReLUs and pooling, so that every relevance method covers it. Halving the rate takes the
/// place of dilation. MiniRocket's share of frames above a threshold becomes a ramp from one threshold to the next,
/// which is the difference of two ReLUs.
template <class T> class FilterBank {
public:
    /// Whether examples of that shape (examples, frames, ...) are long enough for any.
    static bool suits(const Shape& examples) { return examples[1] >= fewest_frames; }

    /// Thresholds are quantiles of each filter's output on some of these conditioned examples.
    FilterBank(Bank bank, const View<const T>& examples, const std::string& input, double rate_hz, std::uint64_t seed)
        : bank_(bank), thresholds_(bank == Bank::kernels ? 4 : (bank == Bank::distributions ? 6 : 1)) {
        Random random = Random(seed).stream(4);
        const Index every = 1 + examples.shape[0] / 48, channels = examples.row_size() / examples.shape[1];
        const Tensor<T> sample = rows_where(examples, [&](Index row) { return row % every == 0; });
        const Shape lively = lively_channels(sample), pooled = pooling_for(examples.shape[1], rate_hz);
        kernels_ = bank_ == Bank::kernels ? most_kernels / std::max<Index>(3, std::ssize(pooled))
                                          : std::min(2 * std::ssize(lively), most_kernels);
        describe(Shape(examples.shape.begin() + 1, examples.shape.end()), input, pooled);
        for (const std::string& layer : convolutions_) {
            parameters_[layer + ".weight"] =
                bank_ == Bank::kernels ? random_weights(channels, lively, random) : channel_weights(channels, lively);
            parameters_[layer + ".bias"] = Tensor<T>({units()});
        }
        if (bank == Bank::extremes) return;
        std::vector<Tensor<T>> responses;
        network_of(convolutions_).forward({sample}, responses);
        for (std::size_t layer = 0; layer < convolutions_.size(); ++layer)
            place_thresholds(responses[layer], parameters_[convolutions_[layer] + ".bias"], random);
    }

    /// Without the input. They end in `summaries()`.
    [[nodiscard]] std::span<const NodeSpec> nodes() const { return std::span(nodes_).subspan(1); }
    [[nodiscard]] const std::vector<std::string>& summaries() const { return summaries_; }
    [[nodiscard]] const std::map<std::string, Tensor<T>>& parameters() const { return parameters_; }

    /// (examples, features): the extremes, or ramps from 0 to 1.
    [[nodiscard]] Tensor<T> features(const View<const T>& examples, const BackendFactory<T>& backend) const {
        Network<T> network = network_of(summaries_);
        network.set_backend(backend);
        std::vector<Tensor<T>> means;
        network.forward({examples}, means);
        if (bank_ == Bank::extremes) return means[0];
        const Index rows = examples.shape[0], count = std::ssize(slopes_);
        Tensor<T> result({rows, count});
        for (Index ramp = 0; ramp < count; ++ramp) {
            const T* lower = means[unit_of(ramp) / units()].data() + unit_of(ramp) % units();
            for (Index row = 0; row < rows; ++row, lower += units())
                result[row * count + ramp] = static_cast<T>(slopes_[ramp] * (lower[0] - lower[1]));
        }
        return result;
    }

    /// From weights (features, outputs) to the same map of the joined `summaries()`.
    [[nodiscard]] Tensor<double> on_the_summaries(const Tensor<double>& weights) const {
        if (bank_ == Bank::extremes) return weights;
        Tensor<double> result({std::ssize(summaries_) * units(), weights.shape[1]});
        for (Index ramp = 0; ramp < weights.shape[0]; ++ramp)
            for (Index output = 0; output < weights.shape[1]; ++output) {
                result.row(unit_of(ramp))[output] += slopes_[ramp] * weights.row(ramp)[output];
                result.row(unit_of(ramp) + 1)[output] -= slopes_[ramp] * weights.row(ramp)[output];
            }
        return result;
    }

private:
    static constexpr Index fewest_frames = 7, most_kernels = 384, random_width = 5;

    /// Of one convolution: each kernel once for each of its thresholds.
    [[nodiscard]] Index units() const { return kernels_ * thresholds_; }
    /// The unit with the ramp's lower threshold. The next has its upper one.
    [[nodiscard]] Index unit_of(Index ramp) const { return ramp + ramp / (thresholds_ - 1); }

    /// For each convolution, how many frames of the one before become one.
    [[nodiscard]] Shape pooling_for(Index frames, double rate_hz) const {
        constexpr double fastest_hz = 50; // walking has little above half of that, and devices differ there
        Shape pooled{std::clamp<Index>(rounded(rate_hz / fastest_hz), 1, frames / fewest_frames)};
        for (frames /= 2 * pooled[0]; bank_ == Bank::kernels && frames >= fewest_frames && pooled.size() < 6;
             frames /= 2)
            pooled.push_back(2);
        return pooled;
    }

    void describe(const Shape& example, const std::string& input, const Shape& pooled) {
        const std::string stem = std::array{"kernels", "distributions", "extremes"}.at(static_cast<std::size_t>(bank_));
        nn::Builder builder;
        std::string node = builder.input(example, input);
        if (example.size() > 2)
            node = builder.add(nn::Reshape({example[0], element_count(example) / example[0]}).named(stem + "_input"),
                               node);
        for (const Index size : pooled) {
            const std::string name = stem + std::to_string(convolutions_.size() + 1);
            if (size > 1) node = builder.add(nn::AvgPool1D(size).named(name + "_slow"), node);
            convolutions_.push_back(
                builder.add(nn::Conv1D(units(), bank_ == Bank::kernels ? random_width : 2).named(name), node));
            if (bank_ == Bank::extremes)
                summaries_.push_back(builder.add(nn::GlobalMaxPool().named(name + "_max"), name));
            else
                summaries_.push_back(
                    builder.chain({nn::ReLU().named(name + "_relu"), nn::GlobalAvgPool().named(name + "_mean")}, name));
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

    /// `weights` is (taps, channels, units).
    void set_taps(Tensor<T>& weights, Index kernel, Index channel, const std::vector<double>& taps) const {
        for (Index tap = 0; tap < weights.shape[0]; ++tap)
            std::fill_n(weights.row(tap) + channel * units() + kernel * thresholds_, thresholds_,
                        static_cast<T>(taps[tap]));
    }

    /// A kernel reads a few channels. Three in four sum to zero, and see only movement; the others also see posture.
    [[nodiscard]] Tensor<T> random_weights(Index channels, const Shape& lively, Random& random) const {
        const Index choices = std::ssize(lively), most = std::min(choices, std::max<Index>(3, choices / 4));
        Tensor<T> weights({random_width, channels, units()});
        Shape order(choices);
        for (Index kernel = 0; kernel < kernels_; ++kernel) {
            random.permute(order);
            const auto read = static_cast<Index>(std::pow(static_cast<double>(most + 1), random.uniform()));
            for (Index i = 0; i < std::min(read, most); ++i) {
                std::vector<double> taps = each_of(random_width, [&](Index) { return random.normal(); });
                const double level = kernel % 4 == 0 ? 0 : mean_of(taps);
                for (double& tap : taps) tap -= level;
                set_taps(weights, kernel, lively[order[i]], taps);
            }
        }
        return weights;
    }

    /// Of very many channels, evenly spaced ones.
    [[nodiscard]] Tensor<T> channel_weights(Index channels, const Shape& lively) const {
        Tensor<T> weights({2, channels, units()});
        for (Index kernel = 0; kernel < kernels_; kernel += 2) {
            const Index channel = lively[kernel * std::ssize(lively) / kernels_];
            set_taps(weights, kernel, channel, {0, 1});
            set_taps(weights, kernel + 1, channel,
                     bank_ == Bank::extremes ? std::vector{0.0, -1.0} : std::vector{-1.0, 1.0});
        }
        return weights;
    }

    /// The quantiles at which one kernel's thresholds lie.
    [[nodiscard]] std::vector<double> threshold_shares(Random& random) const {
        if (bank_ != Bank::kernels) return {0.01, 0.1, 0.35, 0.65, 0.9, 0.99};
        const double start = random.uniform(), spacing = 0.98 / static_cast<double>(thresholds_);
        return each_of(thresholds_, [&](Index i) { return 0.01 + spacing * (static_cast<double>(i) + start); });
    }

    /// `responses` is (examples, frames, units).
    void place_thresholds(const Tensor<T>& responses, Tensor<T>& biases, Random& random) {
        const Index frames = responses.size() / units();
        Shape drawn(std::min<Index>(frames, 1024));
        for (Index& frame : drawn) frame = random.below(frames);
        for (Index first = 0; first < units(); first += thresholds_) {
            std::vector<double> values =
                each_of(std::ssize(drawn), [&](Index i) { return responses[drawn[i] * units() + first]; });
            std::sort(values.begin(), values.end());
            const std::vector<double> shares = threshold_shares(random);
            for (Index i = 0; i < thresholds_; ++i)
                biases[first + i] = static_cast<T>(-values[rounded(shares[i] * static_cast<double>(drawn.size() - 1))]);
            // A far narrower ramp would be the difference of two nearly equal means, and so mostly rounding.
            const double least = 1e-3 * std::max({values.back(), -values.front(), 1e-3});
            for (Index unit = first + 1; unit < first + thresholds_; ++unit) {
                const double rise = biases[unit - 1] - biases[unit];
                slopes_.push_back(rise > least ? 1 / rise : 0);
            }
        }
    }

    Bank bank_;
    Index thresholds_, kernels_ = 0; // of each kernel, and in each convolution
    std::vector<NodeSpec> nodes_;
    std::vector<std::string> convolutions_, summaries_;
    std::map<std::string, Tensor<T>> parameters_;
    std::vector<double> slopes_; // of each ramp
};

} // namespace gaitlens::models::detail
