#pragma once

#include <gaitlens/models/skeleton.hpp>
#include <gaitlens/models/training/mixture.hpp>

/// Training a mixture on class and numeric tasks in which classes count equally, and so do people.
namespace gaitlens::models::detail {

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

template <class T> struct TaskLabels {
    std::vector<SkeletonTask> tasks;
    Inputs<T> labels; ///< for each task: class numbers or z-scores, with NaN where one is missing
    std::vector<Index> people;

    void require_for(Index examples) const {
        const auto has_another_size = [&](const View<const T>& column) { return column.size() != examples; };
        if (tasks.empty() || labels.size() != tasks.size() || std::ssize(people) != examples ||
            std::any_of(labels.begin(), labels.end(), has_another_size))
            fail("give one or more tasks, and for each of the ", examples, " examples a person and each task's label");
    }
};

/// `examples` are conditioned, and may hold several copies of those that were labelled. This sets the `ensemble`'s
/// objectives, and who is left out.
template <class T>
TrainedEnsemble<T> train_on_tasks(const MemberBuilder<T>& builder, const View<const T>& examples, double rate_hz,
                                  const TaskLabels<T>& given, EnsembleRecipe ensemble, const MixtureRecipe& mixture,
                                  const std::vector<Index>& dealing_order) {
    const std::vector<SkeletonTask>& tasks = given.tasks;
    const Index count = std::ssize(given.people), copies = examples.shape[0] / count;
    require_gait(mixture.gait, count);
    std::vector<double> examples_of(gaitlens::detail::count_numbered(given.people, "people"));
    for (const Index person : given.people) ++examples_of[person];
    const std::vector<double> weights = each_of(count, [&](Index i) { return 1 / examples_of[given.people[i]]; });

    std::vector<Objective>& objectives = ensemble.training.objectives = {};
    std::vector<Tensor<T>> columns;
    for (std::size_t i = 0; i < tasks.size(); ++i) {
        objectives.push_back(balanced_objective(tasks[i], given.labels[i], weights));
        columns.push_back(repeated(given.labels[i], copies));
    }
    const bool has_numbers =
        std::any_of(tasks.begin(), tasks.end(), [](const auto& task) { return task.classes == 0; });
    const bool mixes = can_mix(mixture, ensemble.members, std::ssize(examples_of));
    if (mixes || (has_numbers && ensemble.members > 1 && std::ssize(examples_of) >= 2 * ensemble.members))
        ensemble.left_out_by = deal_to_members(given.people, strata_of(tasks[0], given.labels[0]), ensemble.members,
                                               dealing_order, ensemble.training.seed);

    const Dataset<T> data{{examples}, gaitlens::detail::views_of(columns), repeated(weights, copies)};
    const std::vector<Index> people = repeated(given.people, copies);
    TrainedEnsemble<T> trained = train_ensemble<T>(builder, data, people, ensemble);
    if (mixes) {
        MixtureData<T> mixed{
            examples, {}, {}, left_out_examples(people, examples.shape[0], ensemble), rate_hz, ensemble.training.seed};
        for (std::size_t i = 0; i < tasks.size(); ++i)
            mixed.answers.push_back(answers_of(tasks[i], objectives[i], data.labels[i], data.sampling_weights, people));
        Mixer<T>(trained.network, mixed, mixture).mix_into(trained);
    }
    for (Tensor<T>& outputs : trained.held_out) outputs = Tensor<T>(outputs.view().rows(0, count));
    return trained;
}

} // namespace gaitlens::models::detail
