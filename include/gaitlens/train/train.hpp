#pragma once

#include <gaitlens/train/adam.hpp>

namespace gaitlens {

/// Training one batch at a time, for a loop of your own. It works on a copy of the network's parameters, and the
/// arrays of `data` must outlive it.
template <class T> class Trainer {
public:
    Trainer(const Network<T>& network, Dataset<T> data, TrainOptions options)
        : options_(std::move(options)),
          backpropagation_(network, detail::checked(options_), std::move(data), detail::Purpose::training),
          adam_(backpropagation_, options_) {}
    Trainer(const Trainer&) = delete;
    Trainer& operator=(const Trainer&) = delete;
    ~Trainer() = default;

    [[nodiscard]] Index examples() const { return backpropagation_.examples(); }

    /// One update from the examples with these numbers. Returns their loss before it. Only the first step allocates.
    double step(std::span<const Index> batch, double learning_rate) {
        const double loss = run(batch, steps_++);
        if (!std::isfinite(loss))
            detail::fail("training diverged: the loss was ", loss, " at step ", steps_, "; ", remedy);
        adam_.step(learning_rate);
        gradients_left_ = false;
        return loss;
    }

    /// The loss that the next step would see, with its gradient laid out like the network's values. Only batch norm's
    /// running statistics change.
    double gradient(std::span<const Index> batch, std::vector<T>& values) {
        const double loss = run(batch, steps_);
        Backend<T>& backend = backpropagation_.plan().backend();
        values.assign(backpropagation_.plan().graph().value_count(), 0);
        std::vector<T> lane_values(values.size());
        for (Index lane = 0; lane < backpropagation_.lanes(); ++lane) {
            T* const on_device = backpropagation_.gradients() + lane * backpropagation_.lane_step();
            backend.download(on_device, lane_values.data(), std::ssize(values));
            std::transform(values.begin(), values.end(), lane_values.begin(), values.begin(), std::plus<>());
        }
        return loss;
    }

    /// The parameters as they stand, for `Network::set_values`.
    [[nodiscard]] std::vector<T> values() const {
        const detail::Plan<T>& plan = backpropagation_.plan();
        std::vector<T> values(plan.graph().value_count());
        plan.backend().download(plan.values(), values.data(), std::ssize(values));
        if (detail::first_non_finite(values.data(), std::ssize(values)) >= 0)
            detail::fail("training diverged: a parameter overflowed; ", remedy);
        return values;
    }

    static constexpr const char* remedy = "lower the learning rate, or scale the input and numeric labels to about 1";

private:
    double run(std::span<const Index> batch, std::uint64_t step) {
        if (std::exchange(gradients_left_, true)) backpropagation_.clear_gradients();
        return backpropagation_.run(batch, Random(options_.seed).stream(2).stream(step));
    }

    TrainOptions options_;
    detail::Backpropagation<T> backpropagation_;
    detail::Adam<T> adam_;
    std::uint64_t steps_ = 0;
    bool gradients_left_ = false; // only a finished update clears them
};

struct History {
    std::vector<EpochReport> epochs;
    Index best_epoch = 0; ///< the one whose weights the network has
};

namespace detail {

/// Chooses the examples of each epoch.
class EpochSampler {
public:
    EpochSampler(Index examples, Index per_epoch, const std::vector<double>& weights, Random random)
        : random_(random), cumulative_(weights), shuffled_(examples), next_(examples),
          epoch_(per_epoch > 0 ? per_epoch : examples) {
        if (weights.empty()) return;
        if (std::ssize(weights) != examples)
            fail("there are ", weights.size(), " sampling weights for ", examples, " examples");
        std::partial_sum(weights.begin(), weights.end(), cumulative_.begin());
        if (*std::min_element(weights.begin(), weights.end()) < 0 || !(cumulative_.back() > 0) ||
            !std::isfinite(cumulative_.back()))
            fail("sampling weights must be finite, 0 or more, and not all 0");
    }

    std::span<const Index> next_epoch() {
        for (Index& example : epoch_) {
            if (!cumulative_.empty()) {
                example = std::upper_bound(cumulative_.begin(), cumulative_.end() - 1,
                                           random_.uniform() * cumulative_.back()) -
                          cumulative_.begin();
                continue;
            }
            if (next_ == std::ssize(shuffled_)) {
                random_.permute(shuffled_);
                next_ = 0;
            }
            example = shuffled_[next_++];
        }
        return epoch_;
    }

private:
    Random random_;
    std::vector<double> cumulative_;
    std::vector<Index> shuffled_;
    Index next_;
    std::vector<Index> epoch_;
};

/// The loss over a whole data set, in inference mode.
template <class T> class Validator {
public:
    Validator(const Network<T>& network, const TrainOptions& options, Dataset<T> data)
        : pass_(network, options, std::move(data), Purpose::inference), objectives_(options.objectives.size()),
          order_(pass_.examples()) {
        std::iota(order_.begin(), order_.end(), Index{0});
    }

    double loss(const std::vector<T>& values) {
        Plan<T>& plan = pass_.plan();
        plan.backend().upload(values.data(), plan.values(), std::ssize(values));
        for (Index node = 0; node < plan.graph().size(); ++node) plan.prepare(node, plan.backend());
        std::vector<std::pair<double, double>> sums(objectives_);
        for (Index first = 0; first < pass_.examples(); first += pass_.batch_size()) {
            pass_.run(std::span(order_).subspan(first, std::min(pass_.batch_size(), pass_.examples() - first)),
                      Random(0));
            for (std::size_t i = 0; i < objectives_; ++i) {
                sums[i].first += pass_.totals(i).first;
                sums[i].second += pass_.totals(i).second;
            }
        }
        double total = 0;
        for (const auto& [losses, weights] : sums) total += weights > 0 ? losses / weights : 0;
        if (!std::isfinite(total)) fail("training diverged: the validation loss was ", total, "; ", Trainer<T>::remedy);
        return total;
    }

private:
    Backpropagation<T> pass_;
    std::size_t objectives_;
    std::vector<Index> order_;
};

} // namespace detail

/// Trains with Adam. The network changes only if training succeeds.
template <class T>
History train(Network<T>& network, const Dataset<T>& data, const TrainOptions& options,
              const std::type_identity_t<Dataset<T>>* validation = nullptr) {
    Trainer<T> trainer(network, data, options);
    detail::EpochSampler sampler(trainer.examples(), options.examples_per_epoch, data.sampling_weights,
                                 Random(options.seed).stream(1));
    const auto validator = validation ? std::make_unique<detail::Validator<T>>(network, options, *validation) : nullptr;
    if (options.patience > 0 && !validation)
        detail::fail("early stopping needs validation data; give some, or set patience to 0");

    History history;
    std::vector<T> best;
    double first_loss = 0;
    for (Index epoch = 0; epoch < options.epochs; ++epoch) {
        const std::span<const Index> order = sampler.next_epoch();
        // Batches are evened out, because a last batch of one or two would upset batch norm.
        const Index count = std::ssize(order), batches = detail::ceil_div(count, std::min(count, options.batch_size));
        EpochReport report{epoch};
        for (Index batch = 0; batch < batches; ++batch) {
            const Index begin = batch * count / batches, size = (batch + 1) * count / batches - begin;
            const double progress = (static_cast<double>(epoch * batches + batch) + 0.5) /
                                    static_cast<double>(batches) / static_cast<double>(options.epochs);
            report.learning_rate = detail::learning_rate_at(options, progress);
            const double loss = trainer.step(order.subspan(begin, size), report.learning_rate);
            if (epoch == 0 && batch == 0) first_loss = loss;
            report.loss += loss * static_cast<double>(size) / static_cast<double>(count);
        }
        // Adam's steps are bounded, so a runaway loss often stays finite.
        if (report.loss > 1e4 * std::max(1.0, std::abs(first_loss)))
            detail::fail("training diverged: the loss rose from ", first_loss, " to ", report.loss, " in epoch ",
                         epoch + 1, "; ", Trainer<T>::remedy);

        if (validator) {
            std::vector<T> values = trainer.values();
            report.validation_loss = validator->loss(values);
            if (epoch == 0 || report.validation_loss < history.epochs[history.best_epoch].validation_loss) {
                history.best_epoch = epoch;
                best = std::move(values);
            }
        } else {
            history.best_epoch = epoch;
        }
        history.epochs.push_back(report);
        if (options.on_epoch && !options.on_epoch(report)) break;
        if (options.patience > 0 && epoch - history.best_epoch >= options.patience) break;
    }
    network.set_values(validator ? std::move(best) : trainer.values());
    return history;
}
GAITLENS_PREBUILT(train);

} // namespace gaitlens
