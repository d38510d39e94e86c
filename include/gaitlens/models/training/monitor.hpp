#pragma once

#include <gaitlens/models/members.hpp>
#include <gaitlens/models/training/devices.hpp>
#include <gaitlens/models/training/ensemble.hpp>
#include <gaitlens/models/training/envelope.hpp>
#include <gaitlens/models/training/sensors.hpp>
#include <gaitlens/models/typed_model.hpp>

/// Training the model that a `Monitor` runs, as Python's FreezeClassifier does. docs/monitor.md has the reasons.
namespace gaitlens::models {

struct MonitorRecipe {
    double sampling_rate_hz = 64;
    double window_s = 3, hop_s = 0.5;
    double horizon_s = 2; ///< a window is about to freeze if a freeze starts within this time of its end
    InertialSensors sensors{};
    std::optional<double> false_cueing{}; ///< the percent of unfrozen time that may be cued, on the training windows
    Index members = 4, draws = 32'000;
    std::uint64_t seed = 0;
};

/// Filtered windows in the order of time, each with its state: 0 walking, 1 about to freeze, 2 frozen.
template <class T> struct StateWindows {
    Tensor<T> windows;
    std::vector<Index> states, starts;
};

namespace detail {

inline Index frames_in(double seconds, const char* name, double rate_hz) {
    if (!(seconds * rate_hz > 0.5 && seconds * rate_hz < 1e8))
        fail(name, " is ", seconds, ", which is less than one frame at ", rate_hz, " Hz, or far too many");
    return rounded(seconds * rate_hz);
}

inline inputs::Windows monitor_input(const MonitorRecipe& recipe) {
    constexpr double high_pass_hz = 0.5; // takes out gravity, and so how each sensor happens to be tilted
    const double rate_hz = recipe.sampling_rate_hz;
    return {frames_in(recipe.window_s, "window_s", rate_hz), frames_in(recipe.hop_s, "hop_s", rate_hz),
            high_pass_filter(high_pass_hz, rate_hz, true)};
}

/// Long episodes, and the people who have them, would otherwise be nearly all that is learnt of freezing.
inline std::vector<double> state_weights(const std::vector<Index>& states, const std::vector<Index>& people,
                                         double hop_s) {
    constexpr std::array<double, 3> shares{0.6, 0.1, 0.3};
    std::vector<float> frozen(states.size());
    for (std::size_t i = 0; i < states.size(); ++i) frozen[i] = states[i] == 2 ? 1 : 0;
    std::vector<double> weights = episode_weights(frozen, 1 / hop_s, 0.5);
    std::map<std::pair<Index, Index>, double> of_person;
    for (std::size_t i = 0; i < states.size(); ++i) of_person[{people[i], states[i]}] += weights[i];
    std::array<double, 3> of_state{};
    for (std::size_t i = 0; i < states.size(); ++i) {
        if (states[i] > 0) weights[i] /= std::pow(of_person[{people[i], states[i]}], 0.25);
        of_state[states[i]] += weights[i];
    }
    for (std::size_t i = 0; i < states.size(); ++i) weights[i] *= shares[states[i]] / of_state[states[i]];
    return weights;
}

/// The logits of risk, stream by stream. Where windows overlap, their values tell whether one goes on from another.
template <class T>
std::vector<std::vector<double>> risk_streams(const View<const T>& windows, const Tensor<T>& logits,
                                              const std::vector<Index>& people, Index hop) {
    const Index channels = windows.shape[2];
    const auto goes_on = [&](Index i) {
        if (hop >= windows.shape[1]) return people.empty() || people[i] == people[i - 1];
        return std::equal(windows.row(i), windows.row(i) + channels, windows.row(i - 1) + hop * channels);
    };
    std::vector<std::vector<double>> streams;
    for (Index i = 0; i < windows.shape[0]; ++i) {
        if (i == 0 || !goes_on(i)) streams.emplace_back();
        const auto [low, high] = std::minmax<double>({logits.row(i)[1], logits.row(i)[2]});
        streams.back().push_back(high + std::log1p(std::exp(low - high)) - logits.row(i)[0]);
    }
    return streams;
}

/// The threshold for standing still, from the movement in the seconds before each frozen decision.
template <class T>
double monitor_stillness(const Conditioning& conditioning, const View<const T>& windows,
                         const std::vector<Index>& states, const MonitorRecipe& recipe) {
    const auto recent = std::max<Index>(1, rounded(gaitlens::detail::RecentLooks::stillness_s / recipe.hop_s));
    std::vector<double> squares_before{0}, frozen;
    inspector_for(monitor_input(recipe), conditioning, recipe.sampling_rate_hz, {windows.shape[2]}, {})
        .for_each_example(windows, [&](const Movement& movement) {
            squares_before.push_back(squares_before.back() + movement.size * movement.size);
        });
    for (Index end = 1; end <= windows.shape[0]; ++end) {
        const Index count = std::min(recent, end);
        if (states[end - 1] == 2)
            frozen.push_back(
                std::sqrt((squares_before[end] - squares_before[end - count]) / static_cast<double>(count)));
    }
    return stillness_below(frozen);
}

} // namespace detail

/// From one stream (frames, channels), and whether each of its frames is frozen.
template <class T = float>
StateWindows<T> monitor_windows(const signal::Series& recording, const std::vector<bool>& frozen,
                                const MonitorRecipe& recipe = {}) {
    if (recording.shape.size() != 2 || recording.shape[0] != std::ssize(frozen))
        detail::fail("the recording and its mask must be (frames, channels) and (frames,), but are ",
                     gaitlens::detail::shape_text(recording.shape), " and (", frozen.size(), ",)");
    const inputs::Windows input = detail::monitor_input(recipe);
    const Index horizon = detail::frames_in(recipe.horizon_s, "horizon_s", recipe.sampling_rate_hz);
    const Tensor<double> precise = input.filtered(recording);
    Tensor<T> filtered(precise.shape);
    std::transform(precise.values.begin(), precise.values.end(), filtered.data(), [](double x) { return T(x); });
    StateWindows<T> result;
    result.starts = signal::window_starts(signal::unbroken_spans(filtered.view()), input.length, input.stride);
    result.windows = signal::cut_windows(filtered.view(), result.starts, input.length);
    for (const Index start : result.starts) {
        const Index end = start + input.length;
        const auto soon = frozen.begin() + std::min(end + horizon, std::ssize(frozen));
        if (frozen[end - 1]) result.states.push_back(2);
        else result.states.push_back(std::find(frozen.begin() + end, soon, true) != soon ? 1 : 0);
    }
    return result;
}

/// On what `monitor_windows` gives, stream after stream. `people` numbers each window's person, or is empty.
template <class T>
TypedModel<T> train_monitor(const View<const T>& windows, const std::vector<Index>& states,
                            const std::vector<Index>& people, const MonitorRecipe& recipe = {},
                            const BackendFactory<std::type_identity_t<T>>& backend = make_cpu_backend<T>) {
    constexpr double knee = 0.3;
    const inputs::Windows input = detail::monitor_input(recipe);
    const std::set<Index> present(states.begin(), states.end());
    if (windows.shape.size() != 3 || windows.shape[1] != input.length || present != std::set<Index>{0, 1, 2})
        detail::fail("training needs windows of ", input.length, " frames with all of the labels 0, 1 and 2 (walking, ",
                     "about_to_freeze, frozen), but got ", gaitlens::detail::shape_text(windows.shape), " and ",
                     gaitlens::detail::join(present));
    if (std::ssize(states) != windows.shape[0] || (!people.empty() && people.size() != states.size()))
        detail::fail("there are ", states.size(), " states and ", people.size(), " people for ", windows.shape[0],
                     " windows; give one of each for every window");
    gaitlens::detail::require_finite(windows, "the input");
    const Index channels = windows.shape[2], averaged = detail::averaged_for_freezing(recipe.sampling_rate_hz);
    const Conditioning conditioning(detail::compression_steps<T>(
        {windows.data, windows.data + windows.size()}, detail::vector_numbers(channels, recipe.sensors), knee));
    const DeviceRange devices = DeviceRange::of_high_passed(recipe.sampling_rate_hz);
    const Tensor<T> conditioned = conditioning.apply(on_other_devices(windows, devices, 1, recipe.seed).view());

    // A member starts by averaging frames, and trains quicker if that was done once.
    const Shape example{input.length, channels};
    const Tensor<T> slow =
        averaged > 1 ? nn::sequential<T>(example, {nn::AvgPool1D(averaged)}).forward(conditioned) : Tensor<T>();
    const View<const T> x = averaged > 1 ? slow.view() : conditioned.view();
    const MemberBuilder<T> builder{
        [&](std::uint64_t seed) {
            return detail::on_backend(Network<T>(monitor_member({x.shape[1], channels}), seed), backend);
        },
        [&](std::uint64_t) { return detail::on_backend(Network<T>(monitor_member(example, averaged)), backend); }};
    Tensor<T> labels({windows.shape[0]});
    std::vector<Index> persons = people;
    for (Index i = 0; i < labels.size(); ++i) {
        labels[i] = static_cast<T>(states[i]);
        if (people.empty()) persons.push_back(i);
    }
    EnsembleRecipe ensemble{recipe.members, detail::member_training(recipe.draws, 32, 5e-3, recipe.seed)};
    ensemble.training.augmentation = detail::any_orientation(channels, recipe.sensors);
    const Dataset<T> data{{x}, {labels}, detail::state_weights(states, persons, recipe.hop_s)};
    const Network<T> network = train_ensemble(builder, data, {}, ensemble).network;

    decoders::Cue cue{{"walking", "about_to_freeze", "frozen"}};
    if (recipe.false_cueing) {
        std::vector<bool> frozen(states.size());
        for (std::size_t i = 0; i < states.size(); ++i) frozen[i] = states[i] == 2;
        const Tensor<T> logits = network.forward(conditioning.apply(windows));
        const auto streams = detail::risk_streams(windows, logits, people, input.stride);
        cue.level = decoders::Cue::level_within_budget(streams, frozen, recipe.hop_s, *recipe.false_cueing);
    }
    Card card{.sampling_rate_hz = recipe.sampling_rate_hz};
    const double stillness = detail::monitor_stillness(conditioning, windows, states, recipe);
    card.envelope = fit_envelope(input, conditioning, windows, people, {recipe.sampling_rate_hz, {}, stillness});
    return {input, conditioning, network, {{"out", cue}}, card};
}

} // namespace gaitlens::models
