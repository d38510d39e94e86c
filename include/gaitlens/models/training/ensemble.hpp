#pragma once

#include <gaitlens/core/side_by_side.hpp>
#include <gaitlens/models/ensemble.hpp>
#include <gaitlens/models/mixture.hpp>
#include <gaitlens/train/folds.hpp>
#include <gaitlens/train/train.hpp>

namespace gaitlens::models {

/// Each function takes a member's seed.
template <class T> struct MemberBuilder {
    std::function<Network<T>(std::uint64_t)> to_train;
    /// If given, this network takes the trained one's parameters by name, and is the one that joins the ensemble. A
    /// member can so train on short crops, and be kept for whole windows.
    std::function<Network<T>(std::uint64_t)> to_keep{};
};

struct EnsembleRecipe {
    Index members = 4;
    TrainOptions training{}; ///< member n has the seed `training.seed` + n
    /// For each person, the member that does not train on them, as from `folds_of_people`; or -1. It may be empty.
    std::vector<Index> left_out_by{};
    /// If people are left out: how often the members may go on for twice as long again, while they underfit.
    Index further_rounds = 0;
};

template <class T> struct TrainedEnsemble {
    Network<T> network; ///< the members, joined
    std::vector<Network<T>> members;
    /// For each output: every example's, from the member that left its person out, or NaN if none did. It is empty if
    /// the members do not take the examples as they are.
    std::vector<Tensor<T>> held_out;
    History history; ///< of the last member
    Mixture mixture{};
};

namespace detail {

inline constexpr Index further_rounds = 2; // by default, so up to five times the training

/// One pass of `draws` examples, under the schedule that the default members share.
inline TrainOptions member_training(Index draws, Index batch_size, double learning_rate, std::uint64_t seed) {
    return {.epochs = 1,
            .batch_size = batch_size,
            .examples_per_epoch = draws,
            .learning_rate = learning_rate,
            .weight_decay = 0.05,
            .decay = Decay::cosine,
            .warmup = 0.1,
            .seed = seed};
}

/// For each person, the member that leaves them out. People are dealt in `order`, or else in one drawn from the seed.
inline std::vector<Index> deal_to_members(const std::vector<Index>& people, const std::vector<Index>& classes,
                                          Index members, const std::vector<Index>& order, std::uint64_t seed) {
    return order.empty() ? folds_of_people(people, classes, members, seed)
                         : folds_of_people(people, classes, members, order);
}

template <class T> Network<T> on_backend(Network<T> network, const BackendFactory<T>& backend) {
    network.set_backend(backend);
    return network;
}

template <class T> bool runs_on_cpu(const Network<T>& network) {
    const auto* const make = network.backend().template target<decltype(&make_cpu_backend<T>)>();
    return make && *make == &make_cpu_backend<T>;
}

template <class T> void take_parameters(const Network<T>& trained, Network<T>& kept) {
    std::map<std::string, View<const T>> parameters = trained.parameters();
    const auto wanted = kept.parameters();
    std::erase_if(parameters, [&](const auto& entry) { return !wanted.contains(entry.first); });
    if (parameters.size() != wanted.size())
        gaitlens::detail::fail("the member to keep has parameters that the member to train lacks; name them alike");
    kept.set_parameters(parameters);
}

/// For each example, the member that leaves it out, or -1.
inline std::vector<Index> left_out_examples(const std::vector<Index>& people, Index examples,
                                            const EnsembleRecipe& recipe) {
    std::vector<Index> members(examples, -1);
    if (recipe.left_out_by.empty()) return members;
    if (std::ssize(people) != examples ||
        gaitlens::detail::count_numbered(people, "people") > std::ssize(recipe.left_out_by))
        gaitlens::detail::fail("to leave people out, give a person for each of the ", examples,
                               " examples, and a member or -1 for each person");
    for (Index i = 0; i < examples; ++i) members[i] = recipe.left_out_by[people[i]];
    return members;
}

template <class T> Dataset<T> without(Dataset<T> data, const std::vector<Index>& left_out, Index member) {
    if (std::find(left_out.begin(), left_out.end(), member) == left_out.end()) return data;
    if (data.sampling_weights.empty()) data.sampling_weights.assign(left_out.size(), 1);
    for (std::size_t i = 0; i < std::min(left_out.size(), data.sampling_weights.size()); ++i)
        if (left_out[i] == member) data.sampling_weights[i] = 0;
    return data;
}

template <class T>
void predict_left_out(const Network<T>& network, const View<const T>& examples, const std::vector<Index>& left_out,
                      Index member, std::vector<Tensor<T>>& held_out) {
    const Tensor<T> unseen = rows_where(examples, [&](Index row) { return left_out[row] == member; });
    if (unseen.values.empty()) return;
    std::vector<Tensor<T>> outputs;
    network.forward({unseen}, outputs);
    for (std::size_t output = 0; output < outputs.size(); ++output)
        for (Index row = 0, taken = 0; row < examples.shape[0]; ++row)
            if (left_out[row] == member)
                std::copy_n(outputs[output].row(taken++), outputs[output].row_size(), held_out[output].row(row));
}

/// The members' mean loss on some examples that they trained on, and on some that they left out.
struct Losses {
    double seen = 0, left_out = 0;

    /// Doing about as badly on both is a sign that there is more to learn. A gap is a sign of learning people by heart.
    [[nodiscard]] bool show_underfitting(double untrained) const {
        return seen > 0.3 * untrained && left_out - seen < 0.1 * untrained;
    }
};

/// On examples drawn by these weights; always the same ones.
template <class T>
double loss_on_some(const Network<T>& network, const Dataset<T>& data, const std::vector<double>& weights,
                    const TrainOptions& options) {
    constexpr Index count = 192;
    if (*std::max_element(weights.begin(), weights.end()) == 0) return 0;
    gaitlens::detail::EpochSampler sampler(std::ssize(weights), count, weights, Random(options.seed));
    const std::span<const Index> rows = sampler.next_epoch();
    const auto drawn_from = [&](const Inputs<T>& arrays) {
        std::vector<Tensor<T>> parts;
        for (const View<const T>& array : arrays) {
            Tensor<T>& part = parts.emplace_back();
            part.resize(count, Shape(array.shape.begin() + 1, array.shape.end()));
            for (Index i = 0; i < count; ++i) std::copy_n(array.row(rows[i]), array.row_size(), part.row(i));
        }
        return parts;
    };
    const std::vector<Tensor<T>> inputs = drawn_from(data.inputs), labels = drawn_from(data.labels);
    const Dataset<T> some{gaitlens::detail::views_of(inputs), gaitlens::detail::views_of(labels)};
    return gaitlens::detail::Validator<T>(network, options, some).loss(network.values());
}

template <class T>
Losses losses_of(const std::vector<Network<T>>& members, const Dataset<T>& data, const std::vector<Index>& left_out,
                 TrainOptions options) {
    const InterruptCheck::Progress not_counted;
    Losses losses;
    for (Index member = 0; member < std::ssize(members); ++member, ++options.seed)
        for (const bool is_left_out : {false, true}) {
            std::vector<double> weights = data.sampling_weights;
            weights.resize(left_out.size(), 1);
            for (std::size_t i = 0; i < weights.size(); ++i)
                if ((left_out[i] == member) != is_left_out) weights[i] = 0;
            (is_left_out ? losses.left_out : losses.seen) +=
                loss_on_some(members[member], data, weights, options) / static_cast<double>(members.size());
        }
    return losses;
}

/// Round 0 is the recipe's own. Returns the last member's history.
template <class T>
History train_round(std::vector<Network<T>>& members, const Dataset<T>& data, const std::vector<Index>& left_out,
                    const TrainOptions& training, Index round) {
    std::vector<History> histories(members.size());
    const Index threads = runs_on_cpu(members[0]) ? get_num_threads() : 1; // a GPU has one owner
    gaitlens::detail::side_by_side(std::ssize(members), threads, [&](Index member) {
        TrainOptions options = training;
        options.seed += member + round * std::ssize(members);
        options.epochs *= round > 0 ? 2 : 1;
        histories[member] = train(members[member], without(data, left_out, member), options);
    });
    return std::move(histories.back());
}

/// A further round is kept only if it lowers the loss on left-out people. Returns the history and the rounds kept.
template <class T>
std::pair<History, Index> train_until_converged(std::vector<Network<T>>& members, const Dataset<T>& data,
                                                const std::vector<Index>& left_out, const EnsembleRecipe& recipe) {
    if (recipe.further_rounds < 1 || recipe.left_out_by.empty())
        return {train_round(members, data, left_out, recipe.training, 0), 1};
    const double untrained = losses_of<T>({members[0]}, data, left_out, recipe.training).seen;
    History history = train_round(members, data, left_out, recipe.training, 0);
    Losses losses = losses_of(members, data, left_out, recipe.training);
    Index rounds = 1;
    for (; rounds <= recipe.further_rounds && losses.show_underfitting(untrained); ++rounds) {
        std::vector<Network<T>> longer = members;
        const History further = train_round(longer, data, left_out, recipe.training, rounds);
        const Losses after = losses_of(longer, data, left_out, recipe.training);
        if (after.left_out > losses.left_out - 0.01 * untrained) break;
        members = std::move(longer);
        history = further;
        losses = after;
    }
    return {history, rounds};
}

} // namespace detail

/// Trains the members side by side, and joins them. The result does not depend on the number of threads. `people`
/// numbers each example's person from 0, and is needed only if the recipe leaves some out.
template <class T>
TrainedEnsemble<T> train_ensemble(const MemberBuilder<T>& builder, const Dataset<T>& data,
                                  const std::vector<Index>& people, const EnsembleRecipe& recipe) {
    if (recipe.members < 1) gaitlens::detail::fail("members is ", recipe.members, "; give 1 or more");
    if (data.inputs.empty() || data.inputs[0].shape.empty()) gaitlens::detail::fail("there is no input to train on");
    const View<const T>& examples = data.inputs[0];
    const std::vector<Index> left_out = detail::left_out_examples(people, examples.shape[0], recipe);
    std::vector<Network<T>> trained, kept;
    for (Index member = 0; member < recipe.members; ++member) {
        trained.push_back(builder.to_train(recipe.training.seed + member));
        kept.push_back(builder.to_keep ? builder.to_keep(recipe.training.seed + member) : trained.back());
    }

    std::vector<Tensor<T>> held_out;
    const Graph<T>& graph = kept[0].graph();
    const auto batch_of = [&](Index node) {
        return gaitlens::detail::batch_shape(examples.shape[0], graph[node].info().output);
    };
    if (data.inputs.size() == 1 && batch_of(graph.inputs()[0]) == examples.shape)
        for (const Index output : graph.outputs()) held_out.emplace_back(batch_of(output), NAN);

    auto [history, rounds] = detail::train_until_converged(trained, data, left_out, recipe);
    const InterruptCheck::Progress not_counted;
    for (Index member = 0; member < recipe.members; ++member) {
        detail::take_parameters(trained[member], kept[member]);
        if (!held_out.empty()) detail::predict_left_out(kept[member], examples, left_out, member, held_out);
    }
    return {ensemble(kept), kept, std::move(held_out), std::move(history), {.rounds = rounds}};
}

} // namespace gaitlens::models
