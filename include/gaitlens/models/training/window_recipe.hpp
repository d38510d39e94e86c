#pragma once

#include <gaitlens/models/members.hpp>
#include <gaitlens/models/training/mixture.hpp>
#include <gaitlens/models/training/sample.hpp>
#include <gaitlens/models/training/sensors.hpp>

/// The default model for windows, built for people it has not seen. docs/default-model.md gives each choice's reason.
namespace gaitlens::models {

struct WindowRecipe {
    using Signal = ForceOptions::Signal;

    Signal signal = Signal::standard; ///< what the channels are, apart from the `rotated` ones
    double sampling_rate_hz = 100;
    std::vector<std::pair<Index, Index>> mirror_pairs{}; ///< left and right channels, which change places at random
    std::vector<std::vector<Index>> rotated{}; ///< inertial sensors at any orientation, each as its channels in threes
    std::vector<Index> stages{};               ///< ordered classes from low to high, without the controls
    std::optional<Index> controls{};           ///< the class that comes below the stages

    Index members = 6;
    Index epochs = 0; ///< 0 for six, but from 3,000 to 10,000 windows, and more while the members underfit
    Index batch_size = 64;
    double learning_rate = 1e-2;
    std::uint64_t seed = 0;
    std::vector<Index> dealing_order{}; ///< of people, into the members' folds; by default it is drawn from the seed

    /// Whether members may also use the `rotated` sensors as they were worn, beside a kind that holds at any
    /// orientation.
    bool as_worn = false;
    MixtureRecipe mixture{};
    bool knows_people = true; ///< if not, what members leave out says nothing of new people, and they stay as they are

    [[nodiscard]] bool is_always_rotated() const { return !rotated.empty() && !as_worn; }
};

namespace detail {

/// What the recipe makes of each channel.
struct ChannelRoles {
    Shape twins;              ///< for each channel, its twin on the other side, or itself
    Shape rotated, unrotated; ///< between them, all channels

    ChannelRoles(const WindowRecipe& recipe, Index channels) : twins(channels) {
        const auto are_distinct_channels = [&](const Shape& list) {
            const std::set<Index> distinct(list.begin(), list.end());
            return distinct.size() == list.size() &&
                   (list.empty() || (*distinct.begin() >= 0 && *distinct.rbegin() < channels));
        };
        Shape paired;
        for (const auto& [left, right] : recipe.mirror_pairs) paired.insert(paired.end(), {left, right});
        if (!are_distinct_channels(paired))
            fail("mirror_pairs holds ", gaitlens::detail::join(paired),
                 "; give (left, right) pairs of different channels from 0 to ", channels - 1);
        std::iota(twins.begin(), twins.end(), Index{0});
        for (const auto& [left, right] : recipe.mirror_pairs) std::swap(twins[left], twins[right]);

        bool in_threes = true;
        for (const Shape& sensor : recipe.rotated) {
            rotated.insert(rotated.end(), sensor.begin(), sensor.end());
            in_threes = in_threes && sensor.size() % 3 == 0;
        }
        if (!in_threes || !are_distinct_channels(rotated))
            fail("rotated is for the channels ", gaitlens::detail::join(rotated),
                 "; give each sensor's channels in threes, from 0 to ", channels - 1);
        for (Index channel = 0; channel < channels; ++channel)
            if (std::find(rotated.begin(), rotated.end(), channel) == rotated.end()) unrotated.push_back(channel);
        if (unrotated.empty() && recipe.signal != WindowRecipe::Signal::standard)
            fail("every channel is in rotated, so none is left to scale by body_weight or as contact; leave that "
                 "setting out, or list only the inertial channels in rotated");
    }
};

/// A root magnifies what lies near zero, which is mostly the device's own noise and resolution. So the forces are
/// smoothed, and then raised by a little.
inline std::vector<ConditioningStep> force_steps(Index channels, Index frames, double rate_hz) {
    constexpr double low_pass_hz = 20;
    constexpr double raised = 0.036;                            // of a channel's mean load
    constexpr Index fewest_filtered = 10, most_filtered = 4096; // frames, for the filter's padding and for ONNX
    Shape forces(channels);
    std::iota(forces.begin(), forces.end(), Index{0});
    std::vector<ConditioningStep> steps{{"divide_by_mean", {{"channels", forces}}}};
    if (rate_hz > 2.2 * low_pass_hz && frames >= fewest_filtered && frames <= most_filtered) {
        const inputs::Prefilter low_pass{signal::butterworth(2, {low_pass_hz}, rate_hz, signal::Band::lowpass)};
        steps.push_back({"filter", low_pass.attributes()});
    }
    const double lowest = -raised / static_cast<double>(channels);
    steps.insert(steps.end(), {{"scale", {{"centre", lowest}, {"scale", 1}}}, {"root"}, {"difference"}});
    return steps;
}

/// The steps before the scaling. With both kinds of sensor, each kind's steps take only its own channels.
inline std::vector<ConditioningStep> unfitted_steps(Index frames, const WindowRecipe& recipe,
                                                    const ChannelRoles& roles) {
    constexpr double high_pass_hz = 0.3;       // gravity would drown out the movement, at a new angle in every window
    constexpr double contact_threshold = 0.15; // low, since the shape of the load differs by sensor
    std::vector<ConditioningStep> steps;
    if (recipe.signal == WindowRecipe::Signal::contact)
        steps = {{"contact", {{"threshold", contact_threshold}, {"softness", 0.1}}}};
    if (recipe.signal == WindowRecipe::Signal::force)
        steps = force_steps(std::ssize(roles.unrotated), frames, recipe.sampling_rate_hz);
    if (roles.rotated.empty()) return steps;
    for (ConditioningStep& step : steps) step.attributes["only"] = roles.unrotated;
    if (recipe.as_worn) return steps;
    ConditioningStep high_pass{"filter", high_pass_filter(high_pass_hz, recipe.sampling_rate_hz).attributes()};
    if (!steps.empty()) high_pass.attributes["only"] = roles.rotated;
    steps.push_back(high_pass);
    return steps;
}

/// The root of the mean variance within a window, over these channels of (windows, frames, channels).
inline double deviation_within_windows(const Tensor<double>& windows, std::span<const Index> channels) {
    double total = 0;
    for (Index window = 0; window < windows.shape[0]; ++window)
        for (const Index channel : channels) {
            double sum = 0, squares = 0;
            for (Index t = 0; t < windows.shape[1]; ++t) {
                const double value = windows.row(window)[t * windows.shape[2] + channel];
                sum += value;
                squares += value * value;
            }
            total += std::max(0.0, squares - sum * sum / static_cast<double>(windows.shape[1]));
        }
    return std::sqrt(total / static_cast<double>(windows.shape[0] * windows.shape[1] * std::ssize(channels)));
}

template <class T>
Conditioning fit_conditioning(const View<const T>& windows, const WindowRecipe& recipe, const ChannelRoles& roles) {
    constexpr Index most_values = 8'000'000; // to fit the scaling on
    std::vector<ConditioningStep> steps = unfitted_steps(windows.shape[1], recipe, roles);
    if (recipe.signal == WindowRecipe::Signal::contact && roles.rotated.empty()) return Conditioning(steps);
    const Tensor<double> sample = Sample<T>(windows, most_values).conditioned(Conditioning(steps));
    signal::Scaling fitted = signal::fit_standardisation(sample.view());
    if (recipe.signal != WindowRecipe::Signal::standard) {
        // One scale for all forces, so that a lightly loaded sensor stays quiet. Contact is from -1 to 1 already.
        std::vector<double> scales;
        for (const Index channel : roles.unrotated) scales.push_back(fitted.scale[channel]);
        const double shared = recipe.signal == WindowRecipe::Signal::force ? signal::median(scales) : 1;
        for (const Index channel : roles.unrotated) {
            fitted.centre[channel] = 0;
            fitted.scale[channel] = shared;
        }
    }
    // A vector's axes share one scale, and twins theirs, so that rotation and mirroring commute with the scaling.
    for (std::size_t first = 0; first < roles.rotated.size(); first += 3) {
        const auto axes = std::span(roles.rotated).subspan(first, 3);
        const double deviation = deviation_within_windows(sample, axes);
        for (const Index axis : axes) {
            if (!recipe.as_worn) fitted.centre[axis] = 0;
            fitted.scale[axis] = deviation > 0 ? deviation : 1;
        }
    }
    signal::Scaling shared = fitted;
    for (std::size_t channel = 0; channel < roles.twins.size(); ++channel) {
        shared.centre[channel] = (fitted.centre[channel] + fitted.centre[roles.twins[channel]]) / 2;
        shared.scale[channel] = (fitted.scale[channel] + fitted.scale[roles.twins[channel]]) / 2;
    }
    steps.push_back({"scale", {{"centre", shared.centre}, {"scale", shared.scale}}});
    return Conditioning(steps);
}

/// The frames of a window that one training example shows.
inline Index crop_frames(Index frames, const WindowRecipe& recipe) {
    constexpr Index fewest = 32;    // a shorter window is not cropped
    constexpr double share = 0.9;   // of a window, leaving room to shift it
    constexpr double force_s = 1.5; // twice what the last layer sees; many short crops beat few long ones
    if (frames < fewest) return frames;
    const auto most = static_cast<Index>(static_cast<double>(frames) * share);
    if (recipe.signal != WindowRecipe::Signal::force) return most;
    return std::min(most, std::max(fewest, static_cast<Index>(std::nearbyint(force_s * recipe.sampling_rate_hz))));
}

inline Augmentation window_augmentation(const WindowRecipe& recipe, const ChannelRoles& roles) {
    if (recipe.is_always_rotated()) return {.mirror = roles.twins, .overall_gain = 0.15, .rotated = recipe.rotated};
    if (recipe.signal == WindowRecipe::Signal::contact) return {.mirror = roles.twins};
    // An insole's sensors repeat one another. Dropping many makes every seed spread its weight over them alike.
    const bool is_force = recipe.signal == WindowRecipe::Signal::force;
    const double dropped = is_force && roles.twins.size() >= 12 ? 0.3 : 0.1;
    return {.mirror = roles.twins,
            .gain = is_force ? 0.4 : 0.2,
            .overall_gain = 0.15,
            .feature_dropout = roles.twins.size() > 4 ? dropped : 0};
}

inline DeviceRange device_range(const WindowRecipe& recipe, const ChannelRoles& roles) {
    DeviceRange range{.sampling_rate_hz = recipe.sampling_rate_hz};
    for (auto axes = roles.rotated.begin(); axes != roles.rotated.end(); axes += 3)
        range.alike.emplace_back(axes, axes + 3);
    if (recipe.signal == WindowRecipe::Signal::force) {
        range.alike.push_back(roles.unrotated);
        range.offset = 0.02; // an insole is zeroed in the air
    }
    return range;
}

/// For windows of that shape. Shorter crops are drawn more often, for the same work.
inline TrainOptions window_training(const Shape& windows, const WindowRecipe& recipe, const ChannelRoles& roles) {
    if (recipe.epochs < 0) fail("epochs is ", recipe.epochs, "; give 1 or more, or 0 for the default");
    const Index draws =
        recipe.epochs > 0 ? recipe.epochs * windows[0] : std::clamp<Index>(6 * windows[0], 3000, 10'000);
    TrainOptions options = member_training(draws * (windows[1] / crop_frames(windows[1], recipe)), recipe.batch_size,
                                           recipe.learning_rate, recipe.seed);
    if (recipe.signal == WindowRecipe::Signal::force) options.weight_decay = 0.2;
    options.augmentation = window_augmentation(recipe, roles);
    return options;
}

/// (classes, classes): each class's target probabilities. A stage lends some to its neighbours.
inline Tensor<double> class_targets(Index classes, const std::vector<Index>& stages) {
    constexpr double lent = 0.15; // each way, so that no stage gains more than it lends
    Tensor<double> targets({classes, classes});
    for (Index own = 0; own < classes; ++own) targets.row(own)[own] = 1;
    for (std::size_t rank = 1; rank < stages.size(); ++rank)
        for (const auto& [from, to] : {std::pair{stages[rank - 1], stages[rank]}, {stages[rank], stages[rank - 1]}}) {
            targets.row(from)[to] = lent;
            targets.row(from)[from] -= lent;
        }
    return targets;
}

/// Each class's share of the draws. Stages are nearly balanced, and the controls below them keep their natural share.
inline std::vector<double> class_shares(const std::vector<double>& people_in_class, const WindowRecipe& recipe) {
    std::vector<double> shares = people_in_class;
    for (double& share : shares) share = recipe.stages.empty() ? std::sqrt(share) : std::pow(share, 0.25);
    if (recipe.stages.empty()) return shares;
    double staged_people = 0, staged_share = 0;
    for (const Index stage : recipe.stages) {
        staged_people += people_in_class[stage];
        staged_share += shares[stage];
    }
    for (const Index stage : recipe.stages) shares[stage] *= staged_people / staged_share;
    if (recipe.controls) shares[*recipe.controls] = people_in_class[*recipe.controls];
    return shares;
}

} // namespace detail
} // namespace gaitlens::models
