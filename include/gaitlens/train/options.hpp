#pragma once

#include <gaitlens/train/labels.hpp>

#include <map>

namespace gaitlens {

template <class T> struct Dataset {
    Inputs<T> inputs;
    std::vector<View<const T>> labels; ///< one array for each objective
    /// If given, each epoch draws examples with replacement in these proportions, instead of shuffling.
    std::vector<double> sampling_weights{};
};

/// How the learning rate changes over the whole run.
enum class Decay {
    constant,
    cosine,  ///< half a cosine, down to 0
    sigmoid, ///< 1 / (1 + exp(10 (progress - 1/2)))
    step,    ///< a tenth from half-way, a hundredth from three quarters
};

struct EpochReport {
    Index epoch = 0; ///< from 0
    double loss = 0;
    double validation_loss = NAN; ///< NaN without validation data
    double learning_rate = 0;
};

struct TrainOptions {
    std::vector<Objective> objectives{Objective{}};
    Index epochs = 40, batch_size = 100;
    Index examples_per_epoch = 0; ///< 0 for as many as there are

    double learning_rate = 1e-3, beta1 = 0.9, beta2 = 0.999, epsilon = 1e-8;
    double weight_decay = 0; ///< decoupled, and on weights only
    Decay decay = Decay::constant;
    double warmup = 0;    ///< the share of the run over which the rate rises from 0
    double clip_norm = 0; ///< a limit on the length of the whole gradient; 0 for none
    double max_norm = 0;  ///< a limit on the length of each unit's incoming weights; 0 for none
    /// By layer name: a factor on its learning rate. 0 freezes its weights.
    std::map<std::string, double> rate_factors{};

    /// With validation data, stop after this many epochs without a better loss (0: never stop early). Either way the
    /// weights of the best epoch are the ones kept.
    Index patience = 0;
    Augmentation augmentation{};
    std::uint64_t seed = 0;
    std::function<bool(const EpochReport&)> on_epoch{}; ///< return false to stop
};

namespace detail {

/// `progress` runs from 0 to 1.
inline double learning_rate_at(const TrainOptions& options, double progress) {
    if (progress < options.warmup) return options.learning_rate * progress / options.warmup;
    progress = (progress - options.warmup) / (1 - options.warmup);
    switch (options.decay) {
    case Decay::cosine: return options.learning_rate * (1 + std::cos(std::numbers::pi * progress)) / 2;
    case Decay::sigmoid: return options.learning_rate / (1 + std::exp(10 * (progress - 0.5)));
    case Decay::step: return options.learning_rate * (progress < 0.5 ? 1 : (progress < 0.75 ? 0.1 : 0.01));
    default: return options.learning_rate;
    }
}

inline const TrainOptions& checked(const TrainOptions& o) {
    const auto require = [](const char* name, double value, bool holds, const char* wanted) {
        if (!holds || !std::isfinite(value)) fail(name, " is ", value, "; it must be ", wanted);
    };
    require("epochs", static_cast<double>(o.epochs), o.epochs >= 1, "1 or more");
    require("batch_size", static_cast<double>(o.batch_size), o.batch_size >= 1, "1 or more");
    require("examples_per_epoch", static_cast<double>(o.examples_per_epoch), o.examples_per_epoch >= 0, "0 or more");
    require("patience", static_cast<double>(o.patience), o.patience >= 0, "0 or more");
    require("learning_rate", o.learning_rate, o.learning_rate > 0, "above 0");
    require("epsilon", o.epsilon, o.epsilon > 0, "above 0");
    require("beta1", o.beta1, o.beta1 >= 0 && o.beta1 < 1, "from 0 to below 1");
    require("beta2", o.beta2, o.beta2 >= 0 && o.beta2 < 1, "from 0 to below 1");
    require("warmup", o.warmup, o.warmup >= 0 && o.warmup < 1, "from 0 to below 1");
    require("weight_decay", o.weight_decay, o.weight_decay >= 0, "0 or more");
    require("clip_norm", o.clip_norm, o.clip_norm >= 0, "0 or more");
    require("max_norm", o.max_norm, o.max_norm >= 0, "0 or more");
    for (const auto& entry : o.rate_factors) require("a rate factor", entry.second, entry.second >= 0, "0 or more");
    if (o.objectives.empty()) fail("there is nothing to learn; give at least one objective");
    return o;
}

} // namespace detail
} // namespace gaitlens
