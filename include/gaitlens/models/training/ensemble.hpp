#pragma once

#include <gaitlens/core/side_by_side.hpp>
#include <gaitlens/models/ensemble.hpp>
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
};

template <class T> struct TrainedEnsemble {
    Network<T> network; ///< the members, joined
    std::vector<Network<T>> members;
    /// For each output: every example's, from the member that left its person out, or NaN if none did. It is empty if
    /// the members do not take the examples as they are.
    std::vector<Tensor<T>> held_out;
    History history; ///< of the last member
};

namespace detail {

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

    std::vector<History> histories(recipe.members);
    const Index threads = detail::runs_on_cpu(trained[0]) ? get_num_threads() : 1; // a GPU has one owner
    gaitlens::detail::side_by_side(recipe.members, threads, [&](Index member) {
        TrainOptions options = recipe.training;
        options.seed += member;
        histories[member] = train(trained[member], detail::without(data, left_out, member), options);
        detail::take_parameters(trained[member], kept[member]);
        if (!held_out.empty()) detail::predict_left_out(kept[member], examples, left_out, member, held_out);
    });
    return {ensemble(kept), kept, std::move(held_out), std::move(histories.back())};
}

} // namespace gaitlens::models
