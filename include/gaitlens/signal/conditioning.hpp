#pragma once

#include <gaitlens/core/attributes.hpp>
#include <gaitlens/core/thread_pool.hpp>
#include <gaitlens/signal/body_frame.hpp>
#include <gaitlens/signal/inputs.hpp>
#include <gaitlens/signal/own_axes.hpp>
#include <gaitlens/signal/risk_level.hpp>
#include <gaitlens/signal/scaling.hpp>

#include <functional>

namespace gaitlens {

/// One conditioning step as plain data; docs/model-file.md lists them.
struct ConditioningStep {
    std::string op;
    Attributes attributes{};

    bool operator==(const ConditioningStep&) const = default;
};

template <class T> struct Windows {
    Tensor<T> examples;        ///< conditioned, ready for the network
    std::vector<Index> starts; ///< the first frame of each
};

/// What happens to a raw example before the network sees it, with its fitted values. No step changes a shape, so
/// relevance lines up with the raw signal frame for frame, and sensor for sensor.
///
/// For a flat `Model`, it also takes the steps "windows", "episodes" and "risk", and a "filter" before "windows". A
/// `TypedModel` has those in its input and its decoders.
class Conditioning {
public:
    using Prefilter = inputs::Prefilter;

    Conditioning() = default;

    explicit Conditioning(std::vector<ConditioningStep> steps) : steps_(std::move(steps)) {
        const auto windows = std::find_if(steps_.begin(), steps_.end(),
                                          [](const ConditioningStep& step) { return step.op == "windows"; });
        for (auto step = steps_.begin(); step != steps_.end(); ++step) {
            try {
                AttributeReader attributes(step->attributes);
                if (step == windows) {
                    windows_.length = attributes.integer("length", 1);
                    windows_.stride = attributes.integer("stride", 1, windows_.length);
                } else if (step->op == "episodes") {
                    if (step != steps_.begin() || windows != steps_.end())
                        detail::fail("it must be the first step, and cannot go with windows");
                    segmenting_.emplace(attributes);
                } else if (step->op == "risk") {
                    risk_level_ = RiskLevel(attributes);
                } else if (windows != steps_.end() && step < windows) {
                    if (step->op != "filter" || windows_.prefilter)
                        detail::fail("only one step, a filter, can come before the windows");
                    windows_.prefilter = Prefilter::read(attributes);
                } else {
                    const Action action = read_action(step->op, attributes);
                    actions_.push_back(attributes.has("only") ? on_some(action, read_channels(attributes, "only"))
                                                              : action);
                    transforms_.push_back(*step);
                }
                attributes.refuse_unread();
            } catch (const Error& error) {
                detail::fail("conditioning step '", step->op, "': ", error.what());
            }
        }
    }

    [[nodiscard]] const std::vector<ConditioningStep>& steps() const { return steps_; }
    [[nodiscard]] const std::optional<Prefilter>& prefilter() const { return windows_.prefilter; }
    [[nodiscard]] const std::optional<Segmenting>& segmenting() const { return segmenting_; }
    [[nodiscard]] const RiskLevel& risk_level() const { return risk_level_; }
    [[nodiscard]] Index window_length() const { return windows_.length; } ///< 0 without a windows step
    [[nodiscard]] Index window_stride() const { return windows_.stride; }

    /// The steps that transform an example, without those of a flat `Model`.
    [[nodiscard]] Conditioning transforms() const { return Conditioning(transforms_); }

    /// The channels whose sum is taken for body weight. There are none unless a step divides by it.
    [[nodiscard]] Shape load_channels() const {
        const ConditioningStep* step = find("divide_by_mean");
        if (!step) return {};
        AttributeReader attributes(step->attributes);
        Shape channels = read_channels(attributes, "channels");
        if (!attributes.has("only")) return channels;
        const Shape only = read_channels(attributes, "only");
        if (channels.back() >= std::ssize(only)) detail::fail("divide_by_mean sums channels that it is not given");
        for (Index& channel : channels) channel = only[channel];
        return channels;
    }

    /// The first step of that kind, or null.
    [[nodiscard]] const ConditioningStep* find(const std::string& op) const {
        const auto found =
            std::find_if(steps_.begin(), steps_.end(), [&](const ConditioningStep& step) { return step.op == op; });
        return found == steps_.end() ? nullptr : &*found;
    }

    /// The per-example steps, in place, on (frames, features).
    void apply_to_example(double* values, Index frames, Index features) const {
        for (const Action& action : actions_) action({values, frames, features});
    }

    /// The per-example steps on (examples, frames, ...).
    template <class T> [[nodiscard]] Tensor<T> apply(const View<const T>& examples) const {
        if (segmenting_) detail::fail("this model takes a whole recording, not ready-cut examples");
        if (examples.shape.size() < 2 || examples.size() == 0)
            detail::fail("examples must be shaped (examples, frames, ...) and not be empty, but are ",
                         detail::shape_text(examples.shape));
        Tensor<T> result(examples.shape);
        const Index size = examples.row_size(), workers = examples.size() > 100000 ? get_num_threads() : 1;
        const bool tolerates_gaps = fills_missing();
        std::vector<std::vector<double>> copies(workers);
        detail::parallel_for(examples.shape[0], workers, [&](Index example, Index worker) {
            if (!tolerates_gaps) detail::require_finite(examples, "the input", example * size, size);
            std::vector<double>& copy = copies[worker];
            copy.assign(examples.row(example), examples.row(example + 1));
            try {
                apply_to_example(copy.data(), examples.shape[1], size / examples.shape[1]);
            } catch (const Error& error) {
                detail::fail("example ", example, ": ", error.what());
            }
            std::transform(copy.begin(), copy.end(), result.row(example),
                           [](double value) { return static_cast<T>(value); });
        });
        return result;
    }

    template <class T> [[nodiscard]] Windows<T> apply_to_cut(const inputs::Cut& cut) const {
        return {apply(cast<T>(cut.examples).view()), cut.starts};
    }

    /// The stretches of a raw recording (frames, ...), each conditioned as one example. `axis_shares` gets an entry for
    /// each, which is empty unless a step turned the axes. Its row i then has each raw channel's share in the channel
    /// i.
    template <class T, class Raw>
    [[nodiscard]] std::vector<Stretch<T>> stretches(const View<const Raw>& raw, const inputs::WholeRecording& input,
                                                    std::vector<Tensor<double>>* axis_shares = nullptr) const {
        std::vector<Stretch<T>> result;
        for (const signal::Span& span : input.spans(raw, fills_missing())) {
            Tensor<double> example = input.example(raw, span), shares;
            for (const Action& action : actions_)
                action({example.data(), example.shape[0], example.row_size(), &shares});
            result.push_back({span, cast<T>(example)});
            if (axis_shares) axis_shares->push_back(std::move(shares));
        }
        return result;
    }

    /// With an "episodes" step: the same, averaged as that step says.
    template <class T, class Raw> [[nodiscard]] std::vector<Stretch<T>> stretches(const View<const Raw>& raw) const {
        if (!segmenting_) detail::fail("this model does not find episodes; the episodes study saves one that does");
        return stretches<T>(raw, {segmenting_->averaged});
    }

    /// With a "windows" step: a raw recording after the filter before it. Stretches too short for a window become NaN.
    [[nodiscard]] Tensor<double> prefiltered(const signal::Series& recording) const {
        return windows_.filtered(recording);
    }

    /// With a "windows" step: every step, on a raw recording. No window crosses a frame with a missing value.
    template <class T> [[nodiscard]] Windows<T> windows(const signal::Series& recording) const {
        if (segmenting_) detail::fail("this model finds episodes, and cuts no windows; give it to a Segmenter");
        if (windows_.length == 0) detail::fail("this model takes ready-cut examples, not a whole recording");
        inputs::Windows input = windows_;
        input.load_channels = load_channels();
        return apply_to_cut<T>(input.cut(recording));
    }

private:
    using Example = detail::Example;
    using Action = std::function<void(const Example&)>;

    [[nodiscard]] bool fills_missing() const { return find("fill_missing") != nullptr; }

    template <class T> static Tensor<T> cast(const Tensor<double>& values) {
        Tensor<T> result(values.shape);
        std::transform(values.values.begin(), values.values.end(), result.data(),
                       [](double value) { return static_cast<T>(value); });
        return result;
    }

    /// The action sees an example that has only these channels, and the others stay as they are.
    static Action on_some(const Action& action, const Shape& channels) {
        return [action, channels](const Example& x) {
            x.require(channels.back() + 1, false);
            Tensor<double> part({x.frames, std::ssize(channels)});
            const Example some{part.data(), x.frames, std::ssize(channels)};
            for (Index i = 0; i < some.size(); ++i) part[i] = x.at(i / some.features, channels[i % some.features]);
            action(some);
            for (Index i = 0; i < some.size(); ++i) x.at(i / some.features, channels[i % some.features]) = part[i];
        };
    }

    static Shape read_channels(AttributeReader& attributes, const std::string& key) {
        Shape channels = attributes.integers(key, 0);
        if (channels.empty()) detail::fail(key, " is empty; name at least one");
        std::sort(channels.begin(), channels.end());
        return channels;
    }

    static Action read_action(const std::string& op, AttributeReader& attributes) {
        if (op == "scale") {
            const signal::Scaling scaling{attributes.numbers("centre"), attributes.numbers("scale")};
            if (scaling.centre.empty() || scaling.centre.size() != scaling.scale.size() ||
                std::count(scaling.scale.begin(), scaling.scale.end(), 0.0))
                detail::fail("centre and scale need one value for each channel, and no scale may be 0");
            return [scaling](const Example& x) {
                x.require(std::ssize(scaling.centre), true);
                scaling.apply(x.values, x.size());
            };
        }
        if (op == "rescale_each")
            return [](const Example& x) { signal::fit_range(x.series()).apply(x.values, x.size()); };
        if (op == "shrink_mean")
            return [share = attributes.number("share", 0, 1)](const Example& x) { detail::shrink_mean(x, share); };
        if (op == "fill_missing")
            return [](const Example& x) { x.map([](double value) { return std::isnan(value) ? 0 : value; }); };
        if (op == "filter")
            return [filter = Prefilter::read(attributes)](const Example& x) {
                std::copy_n(filter(x.series()).data(), x.size(), x.values);
            };
        if (op == "divide_by_mean")
            return [channels = read_channels(attributes, "channels")](const Example& x) {
                detail::divide_by_mean(x, channels);
            };
        if (op == "centre") {
            const Index coordinates = attributes.integer("coordinates", 1);
            return [coordinates, joints = read_channels(attributes, "joints")](const Example& x) {
                detail::centre_on_joints(x, joints, coordinates);
            };
        }
        if (op == "unit_size") return detail::unit_size;
        if (op == "root")
            return [](const Example& x) {
                x.map([](double value) { return std::copysign(std::sqrt(std::abs(value)), value); });
            };
        if (op == "difference") return detail::frame_differences;
        if (op == "bridge_gaps") return detail::bridge_gaps;
        if (op == "median")
            return [reach = attributes.integer("reach", 1)](const Example& x) { detail::running_median(x, reach); };
        if (op == "body_frame") return detail::BodyFrame(attributes);
        if (op == "own_axes") return detail::OwnAxes(attributes);
        if (op == "clip")
            return [limit = attributes.number("limit", 0, 1e30)](const Example& x) {
                x.map([limit](double value) { return std::clamp(value, -limit, limit); });
            };
        if (op == "contact")
            return [threshold = attributes.number("threshold", 0, 1),
                    softness = attributes.number("softness", 1e-3, 1e3)](const Example& x) {
                detail::soft_contact(x, threshold, softness);
            };
        if (op == "compress") {
            const Shape vectors = attributes.integers("vectors", 0);
            if (vectors.empty() || *std::max_element(vectors.begin(), vectors.end()) >= std::ssize(vectors))
                detail::fail("vectors needs a number for each channel, from 0 to below their count");
            return [vectors](const Example& x) { detail::compress_lengths(x, vectors); };
        }
        detail::fail("there is no such step; the steps are: windows, filter, scale, rescale_each, divide_by_mean, "
                     "centre, unit_size, root, difference, bridge_gaps, median, body_frame, own_axes, clip, "
                     "contact, shrink_mean, fill_missing, compress, episodes, risk");
    }

    std::vector<ConditioningStep> steps_, transforms_;
    inputs::Windows windows_;
    std::optional<Segmenting> segmenting_;
    RiskLevel risk_level_;
    std::vector<Action> actions_;
};

} // namespace gaitlens
