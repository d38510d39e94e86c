#pragma once

#include <gaitlens/core/attributes.hpp>
#include <gaitlens/core/thread_pool.hpp>
#include <gaitlens/signal/body_frame.hpp>
#include <gaitlens/signal/filter.hpp>
#include <gaitlens/signal/risk_level.hpp>
#include <gaitlens/signal/scaling.hpp>
#include <gaitlens/signal/stretches.hpp>
#include <gaitlens/signal/windows.hpp>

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

namespace detail {

inline std::vector<Index> starts_without_gaps(const Tensor<double>& recording, Index length, Index stride) {
    std::vector<Index> starts = signal::window_starts(signal::unbroken_spans(recording.view()), length, stride);
    if (starts.empty())
        fail("the recording has no ", length, " frames in a row without a gap, which is what one window needs");
    return starts;
}

} // namespace detail

/// What happens to a raw signal before the network sees it, with its fitted values. A "filter" before the "windows"
/// step runs over the whole recording; steps after it, or all steps if there is none, run on each example alone.
/// With an "episodes" step in place of "windows", each unbroken stretch of a recording is averaged down and is then
/// one example. No other step changes a shape, so relevance lines up with the raw signal cell for cell.
class Conditioning {
public:
    struct Prefilter {
        std::vector<signal::Section> sections;
        bool causal = false;
    };

    Conditioning() = default;

    explicit Conditioning(std::vector<ConditioningStep> steps) : steps_(std::move(steps)) {
        const auto windows = std::find_if(steps_.begin(), steps_.end(),
                                          [](const ConditioningStep& step) { return step.op == "windows"; });
        for (auto step = steps_.begin(); step != steps_.end(); ++step) {
            try {
                AttributeReader attributes(step->attributes);
                if (step == windows) {
                    length_ = attributes.integer("length", 1);
                    stride_ = attributes.integer("stride", 1, length_);
                } else if (step->op == "episodes") {
                    if (step != steps_.begin() || windows != steps_.end())
                        detail::fail("it must be the first step, and cannot go with windows");
                    segmenting_.emplace(attributes);
                } else if (step->op == "risk") {
                    risk_level_ = RiskLevel(attributes);
                } else if (windows != steps_.end() && step < windows) {
                    if (step->op != "filter" || prefilter_)
                        detail::fail("only one step, a filter, can come before the windows");
                    prefilter_ = read_filter(attributes);
                } else {
                    actions_.push_back(read_action(step->op, attributes));
                }
                attributes.refuse_unread();
            } catch (const Error& error) {
                detail::fail("conditioning step '", step->op, "': ", error.what());
            }
        }
    }

    [[nodiscard]] const std::vector<ConditioningStep>& steps() const { return steps_; }
    [[nodiscard]] const std::optional<Prefilter>& prefilter() const { return prefilter_; }
    [[nodiscard]] const std::optional<Segmenting>& segmenting() const { return segmenting_; }
    [[nodiscard]] const RiskLevel& risk_level() const { return risk_level_; }
    [[nodiscard]] Index window_length() const { return length_; } ///< 0 without a windows step
    [[nodiscard]] Index window_stride() const { return stride_; }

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

    /// A raw recording (frames, ...) after the steps before the windows. Stretches too short for a window become NaN.
    [[nodiscard]] Tensor<double> prefiltered(const signal::Series& recording) const {
        if (!prefilter_) return Tensor<double>(recording);
        Tensor<double> result(recording.shape, NAN);
        for (const signal::Span& span : signal::unbroken_spans(recording)) {
            if (span.end - span.start < length_) continue;
            const Tensor<double> part = run_filter(*prefilter_, recording.rows(span.start, span.end - span.start));
            std::copy(part.values.begin(), part.values.end(), result.row(span.start));
        }
        return result;
    }

    /// Every step, on a raw recording (frames, ...). No window crosses a frame with a missing value.
    template <class T> [[nodiscard]] Windows<T> windows(const signal::Series& recording) const {
        if (segmenting_) detail::fail("this model finds episodes, and cuts no windows; give it to a Segmenter");
        if (length_ == 0) detail::fail("this model takes ready-cut examples, not a whole recording");
        const Tensor<double> filtered = prefiltered(recording);
        Windows<T> result{{}, detail::starts_without_gaps(filtered, length_, stride_)};
        Tensor<T> cast(filtered.shape);
        std::transform(filtered.values.begin(), filtered.values.end(), cast.data(),
                       [](double value) { return static_cast<T>(value); });
        result.examples = apply(signal::cut_windows(cast.view(), result.starts, length_).view());
        return result;
    }

    /// Every step of a model that finds episodes, on a raw recording (frames, ...). A stretch ends at a frame with a
    /// missing value, or where those are filled in, at a frame without any value. Very short stretches are left out.
    template <class T, class Raw> [[nodiscard]] std::vector<Stretch<T>> stretches(const View<const Raw>& raw) const {
        if (!segmenting_) detail::fail("this model does not find episodes; the episodes study saves one that does");
        const Index averaged = segmenting_->averaged;
        std::vector<Stretch<T>> result;
        for (const signal::Span& span :
             detail::seen_spans(raw, fills_missing(), Segmenting::fewest_frames * averaged)) {
            Tensor<double> means = detail::averaged_frames(raw.rows(span.start, span.end - span.start), averaged);
            apply_to_example(means.data(), means.shape[0], means.row_size());
            result.push_back({span, Tensor<T>(means.shape)});
            std::transform(means.values.begin(), means.values.end(), result.back().values.data(),
                           [](double value) { return static_cast<T>(value); });
        }
        return result;
    }

private:
    using Example = detail::Example;
    using Action = std::function<void(const Example&)>;

    [[nodiscard]] bool fills_missing() const { return find("fill_missing") != nullptr; }

    static Prefilter read_filter(AttributeReader& attributes) {
        const auto& numbers = attributes.numbers("sections");
        if (numbers.size() % 6 != 0) detail::fail("sections need 6 numbers each, but there are ", numbers.size());
        Prefilter filter{std::vector<signal::Section>(numbers.size() / 6), attributes.flag("causal", false)};
        for (std::size_t i = 0; i < numbers.size(); ++i) filter.sections[i / 6][i % 6] = numbers[i];
        static_cast<void>(signal::StreamingFilter(filter.sections, 1)); // checks them
        return filter;
    }

    static Tensor<double> run_filter(const Prefilter& filter, const signal::Series& x) {
        return filter.causal ? signal::filter_causal(filter.sections, x, true)
                             : signal::filter_zero_phase(filter.sections, x);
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
            return [filter = read_filter(attributes)](const Example& x) {
                std::copy_n(run_filter(filter, x.series()).data(), x.size(), x.values);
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
                     "centre, unit_size, root, difference, bridge_gaps, median, body_frame, clip, contact, "
                     "shrink_mean, fill_missing, compress, episodes, risk");
    }

    std::vector<ConditioningStep> steps_;
    std::optional<Prefilter> prefilter_;
    std::optional<Segmenting> segmenting_;
    RiskLevel risk_level_;
    std::vector<Action> actions_;
    Index length_ = 0, stride_ = 0;
};

} // namespace gaitlens
