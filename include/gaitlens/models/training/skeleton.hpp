#pragma once

#include <gaitlens/models/members.hpp>
#include <gaitlens/models/training/body_conditioning.hpp>
#include <gaitlens/models/training/mixture.hpp>

/// Training the default skeleton model, as Python's SkeletonScorer does. docs/skeleton-study.md has the reasons.
namespace gaitlens::models {

struct SkeletonRecipe {
    SkeletonMemberOptions member{.blocks = 3, .dropout = 0.1};
    Index members = 4, draws = 8000, batch_size = 16;
    double learning_rate = 4e-3;
    std::uint64_t seed = 0;
    std::vector<Index> dealing_order{}; ///< of people, into the members' folds; by default it is drawn from the seed
    double sampling_rate_hz = 30;
    MixtureRecipe mixture{};
    Index further_rounds = detail::further_rounds; ///< of training, while the members underfit
};

namespace detail {

/// Classes count equally, however many people each has.
template <class T>
Objective balanced_objective(const SkeletonTask& task, const View<const T>& labels,
                             const std::vector<double>& weights) {
    if (task.classes == 0) return {task.name, Objective::Loss::squared_error};
    std::vector<double> totals(task.classes);
    for (Index i = 0; i < labels.size(); ++i) {
        if (std::isnan(labels[i])) continue;
        if (!(labels[i] >= 0 && labels[i] < static_cast<T>(task.classes)))
            fail("the task '", task.name, "' has the label ", labels[i], "; number its ", task.classes,
                 " classes from 0");
        totals[static_cast<Index>(labels[i])] += weights[i];
    }
    const double mean = mean_of(totals);
    return {task.name, Objective::Loss::cross_entropy,
            each_of(task.classes, [&](Index c) { return totals[c] > 0 ? mean / totals[c] : 1; })};
}

/// What the members' folds share out: the first task's classes, or the signs of its numbers. Missing labels come last.
template <class T> std::vector<Index> strata_of(const SkeletonTask& task, const View<const T>& labels) {
    std::vector<Index> strata(labels.size());
    for (Index i = 0; i < labels.size(); ++i)
        if (std::isnan(labels[i])) strata[i] = task.classes + 3;
        else if (task.classes > 0) strata[i] = static_cast<Index>(labels[i]);
        else strata[i] = static_cast<Index>(labels[i] >= 0) + static_cast<Index>(labels[i] > 0);
    return strata;
}

/// `labels` has class numbers or z-scores, and `weights` makes people count equally.
template <class T>
Answers answers_of(const SkeletonTask& task, const Objective& objective, const View<const T>& labels,
                   std::vector<double> weights, const std::vector<Index>& people) {
    if (task.classes == 0) return {View<const T>(labels.data, {labels.size(), 1}), weights, people};
    Tensor<T> targets({labels.size(), task.classes});
    for (Index i = 0; i < labels.size(); ++i) {
        weights[i] *= std::isnan(labels[i]) ? 0 : objective.class_weights[static_cast<Index>(labels[i])];
        if (weights[i] > 0) targets.row(i)[static_cast<Index>(labels[i])] = 1;
    }
    return {targets.view(), weights, people};
}

} // namespace detail

/// On raw windows (windows, frames, joints, coordinates), with the conditioning that was fitted on them. `labels` has
/// each task's class numbers or z-scores, with NaN where one is missing. Given enough people, the members leave some
/// out. Their answers for those weigh the kinds of member, and can calibrate intervals.
template <class T>
TrainedEnsemble<T>
train_skeleton_ensemble(const View<const T>& windows, const BodyConditioning& conditioning, const Body& body,
                        const std::vector<SkeletonTask>& tasks, const Inputs<T>& labels,
                        const std::vector<Index>& people, const SkeletonRecipe& recipe = {},
                        const BackendFactory<std::type_identity_t<T>>& backend = make_cpu_backend<T>) {
    constexpr double crop_share = 0.85;  // of a window, leaving room to shift and stretch it
    constexpr Index fewest_cropped = 16; // averaged frames
    detail::require_body(windows.shape, body);
    const Index count = windows.shape[0], frames = windows.shape[1];
    const auto has_another_size = [&](const View<const T>& column) { return column.size() != count; };
    if (frames < 3)
        detail::fail("X has ", frames, " frame(s), and the robust model needs three; choose 'GCN' for poses");
    if (tasks.empty() || labels.size() != tasks.size() || std::ssize(people) != count ||
        std::any_of(labels.begin(), labels.end(), has_another_size))
        detail::fail("give one or more tasks, and for each of the ", count, " windows a person and each task's label");
    detail::require_gait(recipe.mixture.gait, count);
    std::vector<double> windows_of(gaitlens::detail::count_numbered(people, "people"));
    for (const Index person : people) ++windows_of[person];
    const std::vector<double> weights = detail::each_of(count, [&](Index i) { return 1 / windows_of[people[i]]; });

    EnsembleRecipe ensemble{
        recipe.members, detail::member_training(recipe.draws, recipe.batch_size, recipe.learning_rate, recipe.seed)};
    TrainOptions& training = ensemble.training;
    training.objectives.clear();
    for (std::size_t i = 0; i < tasks.size(); ++i)
        training.objectives.push_back(detail::balanced_objective(tasks[i], labels[i], weights));
    training.rate_factors = {{"motion", 0}};
    training.augmentation = conditioning.mirroring;
    training.augmentation.gain = training.augmentation.stretch = 0.1;
    const bool has_numbers =
        std::any_of(tasks.begin(), tasks.end(), [](const auto& task) { return task.classes == 0; });
    const bool mixes = detail::can_mix(recipe.mixture, recipe.members, std::ssize(windows_of));
    ensemble.further_rounds = recipe.further_rounds;
    if (mixes || (has_numbers && recipe.members > 1 && std::ssize(windows_of) >= 2 * recipe.members))
        ensemble.left_out_by = detail::deal_to_members(people, detail::strata_of(tasks[0], labels[0]), recipe.members,
                                                       recipe.dealing_order, recipe.seed);

    const auto builder_for = [&](Index length) {
        return [&, length](std::uint64_t seed) {
            const Shape example{length, windows.shape[2], windows.shape[3]};
            return detail::on_backend(skeleton_member<T>(example, body.adjacency(), tasks, recipe.member, seed),
                                      backend);
        };
    };
    const bool is_cropped = frames >= fewest_cropped * recipe.member.averaged;
    const Index cropped = is_cropped ? static_cast<Index>(static_cast<double>(frames) * crop_share) : frames;
    const Index copies = detail::copies_for(count);
    const DeviceRange devices = DeviceRange::of_skeleton(recipe.sampling_rate_hz, windows.shape[3]);
    const Tensor<T> examples =
        Conditioning(conditioning.steps).apply(on_other_devices(windows, devices, copies, recipe.seed).view());
    std::vector<Tensor<T>> columns;
    for (const View<const T>& column : labels) columns.push_back(detail::repeated(column, copies));
    const Dataset<T> data{{examples}, gaitlens::detail::views_of(columns), detail::repeated(weights, copies)};
    const std::vector<Index> persons = detail::repeated(people, copies);
    TrainedEnsemble<T> trained =
        train_ensemble<T>({builder_for(cropped), builder_for(frames)}, data, persons, ensemble);
    if (mixes) {
        detail::MixtureData<T> mixed{examples,
                                     {},
                                     {},
                                     detail::left_out_examples(persons, examples.shape[0], ensemble),
                                     recipe.sampling_rate_hz,
                                     recipe.seed};
        for (std::size_t i = 0; i < tasks.size(); ++i)
            mixed.answers.push_back(
                detail::answers_of(tasks[i], training.objectives[i], data.labels[i], data.sampling_weights, persons));
        detail::Mixer<T>(trained.network, mixed, recipe.mixture).mix_into(trained);
    }
    for (Tensor<T>& outputs : trained.held_out) outputs = Tensor<T>(outputs.view().rows(0, count));
    return trained;
}

} // namespace gaitlens::models
