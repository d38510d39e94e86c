#pragma once

#include <gaitlens/models/applicability.hpp>
#include <gaitlens/models/model.hpp>
#include <gaitlens/relevance/explain.hpp>

namespace gaitlens {

struct MonitorOptions {
    double cue_on = 0.6, cue_off = 0.4; ///< the cue starts at this risk, and ends below that one
    Index longest_gap = 16;             ///< missing values are held for this many frames; then the window starts afresh
    ExplainOptions explanation{"lrp_epsilon", {{"epsilon", 1e-4}}, {}, {}, {}, false};
};

struct Decision {
    Index frame = 0;   ///< the number of the window's last frame, from 0
    double frozen = 0; ///< the probability of a freeze now
    double onset = 0;  ///< the probability that one is about to start, given that there is none now
    double risk = 0;   ///< the probability of either; the model may set it against the wearer's recent level
    bool cue = false;

    /// If not, the three probabilities are NaN, and `Monitor::doubt` says why.
    [[nodiscard]] bool judged() const { return !std::isnan(risk); }
};

/// Watches a stream of samples for freezing. The model's classes are walking, about to freeze and frozen, in that
/// order. Decisions fall on the same windows as `TypedModel::windows`, and equal its results. But if the model
/// keeps an envelope, they are 0 while the wearer rests, and NaN while the stream cannot be judged. After construction
/// nothing is allocated, except by `reason`. One thread at a time.
template <class T = float> class Monitor {
public:
    explicit Monitor(const Model<T>& model, MonitorOptions options = {}) : Monitor(model.typed(), std::move(options)) {}
    explicit Monitor(TypedModel<T> model, MonitorOptions options = {})
        : model_(checked(std::move(model), options)), windows_(std::get<inputs::Windows>(model_.input)),
          options_(std::move(options)), network_(fold_batch_norm(model_.network)),
          explainer_(network_, options_.explanation), length_(windows_.length),
          channels_(element_count(detail::example_shape(network_)) / length_), held_(channels_),
          missing_for_(channels_), ring_(length_ * channels_), window_(ring_.size()),
          input_(detail::batch_shape(1, detail::example_shape(network_))), inputs_{input_}, inspector_(model_),
          meter_(length_, inspector_.envelope.vectors, inspector_.envelope.rate_hz), uncompressed_(ring_.size()),
          looks_(static_cast<double>(windows_.stride) / inspector_.envelope.rate_hz) {
        if (windows_.prefilter) filter_.emplace(windows_.prefilter->sections, channels_);
        if (const auto* cue = model_.template decoder<decoders::Cue>()) level_ = cue->level.value_or(RiskLevel());
        // One run of each, so that their buffers exist before the stream starts.
        network_.forward(inputs_, outputs_);
        explainer_.run(inputs_, targets_, explanation_);
        reset();
    }
    Monitor(const Monitor&) = delete;
    Monitor& operator=(const Monitor&) = delete;
    ~Monitor() = default;

    [[nodiscard]] Index channels() const { return channels_; }

    /// Takes the next frame, in which NaN marks a dropped value. Returns a decision whenever one falls due.
    std::optional<Decision> push(std::span<const double> sample) {
        if (std::ssize(sample) != channels_)
            detail::fail("a sample needs ", channels_, " values, but has ", sample.size());
        return advance(sample.data());
    }

    /// Tells the monitor that frames never arrived. Returns the last decision that fell due among them.
    std::optional<Decision> skip(Index frames) {
        if (frames < 0) detail::fail("cannot skip ", frames, " frames");
        std::optional<Decision> last;
        const Index stepped = std::min(frames, options_.longest_gap + 1);
        for (Index i = 0; i < stepped; ++i)
            if (const auto decision = advance(nullptr)) last = decision;
        frame_ += frames - stepped;
        return filled_ > 0 ? last : std::nullopt;
    }

    /// Whether the cue is on. It goes off when a long gap leaves the monitor blind.
    [[nodiscard]] bool cue() const { return cue_; }

    /// Why the last decision could not be judged, if so. A model without an envelope answers in spite of a doubt.
    [[nodiscard]] Doubt doubt() const { return cause_.doubt; }
    [[nodiscard]] std::string reason() const {
        return detail::reason_for(cause_, inspector_.envelope.vectors, inspector_.channels);
    }

    /// (1, frames, channels): what spoke for freezing over walking in the last decision's window. Valid until the next
    /// call.
    const Tensor<T>& relevance() {
        if (!decided_) detail::fail("there is no decision to explain yet; push a whole window of samples first");
        targets_.target[0] = outputs_[0][frozen] > outputs_[0][about_to_freeze] ? frozen : about_to_freeze;
        explainer_.run(inputs_, targets_, explanation_);
        return explanation_.relevance[0];
    }

    /// Starts a new stream.
    void reset() {
        frame_ = -1;
        filled_ = 0;
        cue_ = decided_ = false;
        level_.reset();
        looks_.reset();
        cause_ = {};
        std::fill(missing_for_.begin(), missing_for_.end(), options_.longest_gap + 1);
    }

private:
    enum Class { walking, about_to_freeze, frozen };

    static TypedModel<T> checked(TypedModel<T> model, const MonitorOptions& options) {
        const Graph<T>& graph = model.network.graph();
        const auto* const windows = std::get_if<inputs::Windows>(&model.input);
        if (graph.inputs().size() != 1 || graph[graph.find_output("")].size() != 3 || !windows ||
            windows->stride == 0 || windows->length != detail::example_shape(model.network)[0])
            detail::fail("a monitor needs a model of windows with three classes (walking, about to freeze, frozen), as "
                         "the freezing study saves");
        if (model.conditioning.find("filter") || (windows->prefilter && !windows->prefilter->causal))
            detail::fail(
                "a monitor cannot look ahead, so the model's only filter must be a causal one before its windows");
        if (!(0 <= options.cue_off && options.cue_off <= options.cue_on && options.cue_on <= 1) ||
            options.longest_gap < 0)
            detail::fail("the thresholds must satisfy 0 <= cue_off <= cue_on <= 1, but are ", options.cue_off, " and ",
                         options.cue_on, "; the longest gap must be 0 or more");
        return model;
    }

    std::optional<Decision> advance(const double* sample) {
        ++frame_;
        bool usable = true;
        for (Index c = 0; c < channels_; ++c) {
            const bool present = sample && detail::first_non_finite(sample + c, 1) < 0;
            if (present) held_[c] = sample[c];
            missing_for_[c] = present ? 0 : missing_for_[c] + 1;
            usable = usable && missing_for_[c] <= options_.longest_gap;
        }
        if (!usable) {
            filled_ = 0;
            cue_ = false;
            return {};
        }
        double* const slot = ring_.data() + filled_ % length_ * channels_;
        if (filter_ && filled_ == 0) filter_->settle(held_.data());
        if (filter_) filter_->process(held_.data(), slot, 1);
        else std::copy(held_.begin(), held_.end(), slot);
        if (++filled_ < length_ || (filled_ - length_) % windows_.stride != 0) return {};
        return decide();
    }

    detail::Cause inspect_window() {
        std::copy(window_.begin(), window_.end(), uncompressed_.begin());
        inspector_.conditioning.apply_to_example(uncompressed_.data(), length_, channels_);
        const Envelope& envelope = inspector_.envelope;
        return looks_.next(look_at(meter_(uncompressed_.data()), envelope, inspector_.is_fitted), envelope.least_size);
    }

    Decision without_cue(double probability) {
        cue_ = false;
        return {frame_, probability, probability, probability, false};
    }

    Decision decide() {
        std::rotate_copy(ring_.begin(), ring_.begin() + filled_ % length_ * channels_, ring_.end(), window_.begin());
        for (double& value : window_) value = static_cast<T>(value); // as the offline windows are stored
        const detail::Cause cause = inspect_window();
        const bool rests = cause.doubt == Doubt::no_movement;
        cause_ = rests ? detail::Cause() : cause;
        model_.conditioning.apply_to_example(window_.data(), length_, channels_);
        std::transform(window_.begin(), window_.end(), input_.data(),
                       [](double value) { return static_cast<T>(value); });
        network_.forward(inputs_, outputs_);
        decided_ = true;
        if (inspector_.is_fitted && cause_.doubt != Doubt::none) return without_cue(NAN);

        const auto against = [&](Class a, Class b) {
            return std::exp(static_cast<double>(outputs_[0][a]) - outputs_[0][b]);
        };
        const double logit = std::log(against(about_to_freeze, walking) + against(frozen, walking));
        const double risk = 1 / (1 + std::exp(-level_.next(logit)));
        if (inspector_.is_fitted && rests) return without_cue(0);
        cue_ = decoders::Hysteresis{options_.cue_on, options_.cue_off}.next(cue_, risk);
        return {frame_, 1 / (1 + against(walking, frozen) + against(about_to_freeze, frozen)),
                1 / (1 + against(walking, about_to_freeze)), risk, cue_};
    }

    TypedModel<T> model_;
    inputs::Windows windows_;
    MonitorOptions options_;
    Network<T> network_;
    Explainer<T> explainer_;
    Index length_, channels_;
    std::optional<signal::StreamingFilter> filter_;

    std::vector<double> held_;
    std::vector<Index> missing_for_;
    std::vector<double> ring_, window_;
    RiskLevel level_;
    Index frame_ = -1, filled_ = 0;
    bool cue_ = false, decided_ = false;

    Tensor<T> input_;
    Inputs<T> inputs_;
    std::vector<Tensor<T>> outputs_;
    Targets targets_{{frozen}, {walking}};
    Explanation<T> explanation_;

    detail::Inspector inspector_;
    detail::MovementMeter meter_;
    std::vector<double> uncompressed_;
    detail::RecentLooks looks_;
    detail::Cause cause_;
};

} // namespace gaitlens
