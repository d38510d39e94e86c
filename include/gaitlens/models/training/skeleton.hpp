#pragma once

#include <gaitlens/models/members.hpp>
#include <gaitlens/models/training/body_conditioning.hpp>
#include <gaitlens/models/training/tasks.hpp>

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
    if (frames < 3)
        detail::fail("X has ", frames, " frame(s), and the robust model needs three; choose 'GCN' for poses");
    const detail::TaskLabels<T> given{tasks, labels, people};
    given.require_for(count);

    EnsembleRecipe ensemble{recipe.members,
                            detail::member_training(recipe.draws, recipe.batch_size, recipe.learning_rate, recipe.seed),
                            {},
                            recipe.further_rounds};
    TrainOptions& training = ensemble.training;
    training.rate_factors = {{"motion", 0}};
    training.augmentation = conditioning.mirroring;
    training.augmentation.gain = training.augmentation.stretch = 0.1;

    const auto builder_for = [&](Index length) {
        return [&, length](std::uint64_t seed) {
            const Shape example{length, windows.shape[2], windows.shape[3]};
            return detail::on_backend(skeleton_member<T>(example, body.adjacency(), tasks, recipe.member, seed),
                                      backend);
        };
    };
    const bool is_cropped = frames >= fewest_cropped * recipe.member.averaged;
    const Index cropped = is_cropped ? static_cast<Index>(static_cast<double>(frames) * crop_share) : frames;
    const DeviceRange devices = DeviceRange::of_skeleton(recipe.sampling_rate_hz, windows.shape[3]);
    const Tensor<T> examples =
        Conditioning(conditioning.steps)
            .apply(on_other_devices(windows, devices, detail::copies_for(count), recipe.seed).view());
    return detail::train_on_tasks<T>({builder_for(cropped), builder_for(frames)}, examples, recipe.sampling_rate_hz,
                                     given, ensemble, recipe.mixture, recipe.dealing_order);
}

} // namespace gaitlens::models
