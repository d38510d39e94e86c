#pragma once

#include <gaitlens/models/training/ensemble.hpp>
#include <gaitlens/models/training/envelope.hpp>
#include <gaitlens/models/training/signal_kind.hpp>
#include <gaitlens/models/training/window_recipe.hpp>
#include <gaitlens/models/typed_model.hpp>

/// Training the default model on raw windows (windows, frames, channels), as Python's WindowClassifier and
/// WindowRegressor do. `people` numbers each window's person from 0.
namespace gaitlens::models {
namespace detail {

/// One person's windows of one class.
using Case = std::pair<Index, Index>;

template <class T> void require_windows(const View<const T>& windows, std::size_t labels, std::size_t people) {
    if (windows.shape.size() != 3 || windows.size() == 0)
        fail("the windows must be shaped (windows, frames, channels) and not be empty, but are ",
             gaitlens::detail::shape_text(windows.shape));
    if (labels != people || static_cast<Index>(labels) != windows.shape[0])
        fail("there are ", labels, " labels and ", people, " people for ", windows.shape[0],
             " windows; give one of each for every window");
}

/// Raw windows as other devices might have recorded them. If `turned`, each sensor is also at a random orientation.
template <class T>
Tensor<T> recorded_otherwise(const View<const T>& windows, const WindowRecipe& recipe, const ChannelRoles& roles,
                             Index copies, bool turned) {
    const Index frames = windows.shape[1], channels = windows.shape[2];
    Tensor<T> others = on_other_devices(windows, device_range(recipe, roles), copies, recipe.seed + (turned ? 1 : 0));
    const auto load_of = [&](const T* window) {
        double load = 0;
        for (Index t = 0; t < frames; ++t)
            for (const Index channel : roles.unrotated) load += window[t * channels + channel];
        return load;
    };
    gaitlens::detail::Augmenter<T> turner({.rotated = recipe.rotated}, frames, frames, channels);
    for (Index row = 0; row < others.shape[0]; ++row) {
        const T* const original = windows.row(row % windows.shape[0]);
        // An offset can cancel a faint load, which then could not stand for body weight.
        if (recipe.signal == WindowRecipe::Signal::force && load_of(others.row(row)) < load_of(original) / 2)
            std::copy_n(original, frames * channels, others.row(row));
        if (!turned) continue;
        const std::vector<T> as_worn(others.row(row), others.row(row + 1));
        turner.apply(as_worn.data(), Random(recipe.seed).stream(5).stream(row), others.row(row));
    }
    return others;
}

/// Every second one, and in the next copy of the `windows` the others. The CNNs mirror as they train. A linear head
/// that met one side only would learn how these people's left and right sensors happen to differ.
template <class T> void mirror_half(Tensor<T>& examples, Index windows, const WindowRecipe& recipe) {
    const Index channels = examples.shape[2];
    for (Index row = 0; row < examples.shape[0]; ++row) {
        if ((row / windows + row % windows) % 2 == 0) continue;
        for (T* frame = examples.row(row); frame != examples.row(row + 1); frame += channels)
            for (const auto& [left, right] : recipe.mirror_pairs) std::swap(frame[left], frame[right]);
    }
}

inline bool mixes(const WindowRecipe& recipe, const std::vector<Index>& people) {
    return recipe.knows_people &&
           can_mix(recipe.mixture, recipe.members, gaitlens::detail::count_numbered(people, "people"));
}

/// What to learn from each window.
template <class T> struct WindowLabels {
    Tensor<T> targets; ///< (windows, outputs): probabilities, or one z-score
    std::vector<double> weights;
    std::vector<Index> people;
    std::vector<Index> left_out_by; ///< for each person, a member; or empty
    bool are_mixed = false;
};

/// The model without a decoder, and each window's output from the members that left its person out.
template <class T>
std::pair<TypedModel<T>, Tensor<T>> train_on_windows(const View<const T>& windows, const WindowLabels<T>& labels,
                                                     const WindowRecipe& recipe, const BackendFactory<T>& backend) {
    if (!(recipe.sampling_rate_hz > 0 && recipe.sampling_rate_hz < 1e9))
        fail("sampling_rate_hz is ", recipe.sampling_rate_hz, "; give a rate above 0");
    require_gait(recipe.mixture.gait, windows.shape[0]);
    gaitlens::detail::require_finite(windows, "the input");
    const Index frames = windows.shape[1], channels = windows.shape[2], outputs = labels.targets.shape[1];
    const ChannelRoles roles(recipe, channels);
    const Conditioning conditioning = fit_conditioning(windows, recipe, roles);
    const Index copies = copies_for(windows.shape[0]);
    const auto examples_for = [&](bool turned) {
        return conditioning.apply(recorded_otherwise(windows, recipe, roles, copies, turned).view());
    };
    Tensor<T> examples = examples_for(recipe.is_always_rotated());
    const Tensor<T> targets = repeated(labels.targets.view(), copies);
    const std::vector<double> weights = repeated(labels.weights, copies);
    const std::vector<Index> people = repeated(labels.people, copies);

    const auto builder_for = [&](Index length) {
        return [&, length](std::uint64_t seed) {
            const Description layers =
                force_member({length, channels}, outputs, {recipe.signal, recipe.sampling_rate_hz});
            return on_backend(Network<T>(layers, seed), backend);
        };
    };
    EnsembleRecipe ensemble{recipe.members, window_training(windows.shape, recipe, roles), labels.left_out_by,
                            recipe.epochs == 0 && recipe.knows_people ? further_rounds : 0};
    ensemble.training.objectives = {
        {.loss = outputs > 1 ? Objective::Loss::cross_entropy : Objective::Loss::squared_error}};
    TrainedEnsemble<T> trained = train_ensemble<T>({builder_for(crop_frames(frames, recipe)), builder_for(frames)},
                                                   {{examples}, {targets}, weights}, people, ensemble);
    if (labels.are_mixed) {
        mirror_half(examples, windows.shape[0], recipe);
        MixtureData<T> data{examples,
                            {},
                            {Answers(targets.view(), weights, people)},
                            left_out_examples(people, examples.shape[0], ensemble),
                            recipe.sampling_rate_hz,
                            recipe.seed};
        // Beside the CNNs of forces, fixed filters that join by luck add no accuracy, and make maps differ by seed.
        if (recipe.signal == WindowRecipe::Signal::force) data.least_gain_of_filters = 5;
        const bool is_also_turned = recipe.as_worn && !recipe.rotated.empty() && recipe.mixture.kernels;
        const Tensor<T> turned = is_also_turned ? examples_for(true) : Tensor<T>();
        if (is_also_turned) data.turned = turned;
        Mixer<T>(trained.network, data, recipe.mixture).mix_into(trained);
    }
    const inputs::Windows input{.length = frames, .load_channels = conditioning.load_channels()};
    Card card{.sampling_rate_hz = recipe.sampling_rate_hz, .mixture = trained.mixture};
    card.envelope = fit_envelope(input, conditioning, windows, recipe.knows_people ? labels.people : Shape{},
                                 {recipe.sampling_rate_hz, vector_numbers(channels, {recipe.rotated})});
    return {{input, conditioning, trained.network, {}, card},
            Tensor<T>(trained.held_out[0].view().rows(0, windows.shape[0]))};
}

/// From the logits that each window got from the member that left its person out.
template <class T>
Calibration calibrate_on_people(const Tensor<T>& logits, const std::map<Case, std::vector<Index>>& cases,
                                const std::vector<Index>& stages) {
    const Index classes = logits.shape[1];
    Tensor<double> means({std::ssize(cases), classes});
    std::vector<Index> labels;
    for (const auto& [key, windows] : cases) {
        for (const Index window : windows)
            for (Index c = 0; c < classes; ++c)
                means.row(std::ssize(labels))[c] += logits.row(window)[c] / static_cast<double>(windows.size());
        labels.push_back(key.second);
    }
    return fit_calibration(means, labels, stages);
}

} // namespace detail

/// `labels` are positions in `names`. Given three members, two people for each, and two people in every class, each
/// member leaves some people out, and its answers for them calibrate `TypedModel::person`. From six people on, two
/// classes of two, such answers also weigh the kinds of member.
template <class T>
TypedModel<T> train_window_classifier(const View<const T>& windows, const std::vector<Index>& labels,
                                      const std::vector<Index>& people, const std::vector<std::string>& names,
                                      const WindowRecipe& recipe = {},
                                      const BackendFactory<std::type_identity_t<T>>& backend = make_cpu_backend<T>) {
    detail::require_windows(windows, labels.size(), people.size());
    const Index classes = std::ssize(names), headcount = gaitlens::detail::count_numbered(people, "people");
    std::vector<Index> named = labels;
    named.insert(named.end(), recipe.stages.begin(), recipe.stages.end());
    named.push_back(recipe.controls.value_or(0));
    if (classes < 2 || gaitlens::detail::count_numbered(named, "labels and stages") > classes)
        detail::fail("there are ", classes, " class names; give two or more, and one for every label and stage");

    std::map<detail::Case, std::vector<Index>> cases;
    for (Index window = 0; window < windows.shape[0]; ++window)
        cases[{people[window], labels[window]}].push_back(window);
    std::vector<double> people_in_class(classes);
    for (const auto& entry : cases) ++people_in_class[entry.first.second];
    const auto rarest = std::min_element(people_in_class.begin(), people_in_class.end());
    if (*rarest == 0)
        detail::fail("no window has the class '", names[rarest - people_in_class.begin()], "'; leave its name out");

    // Within a class, every person is drawn equally often.
    const std::vector<double> shares = detail::class_shares(people_in_class, recipe);
    const Tensor<double> by_class = detail::class_targets(classes, recipe.stages);
    Tensor<T> targets({windows.shape[0], classes});
    std::vector<double> weights(labels.size());
    for (const auto& [key, own] : cases)
        for (const Index window : own) {
            const Index label = key.second;
            for (Index c = 0; c < classes; ++c) targets.row(window)[c] = static_cast<T>(by_class.row(label)[c]);
            weights[window] = shares[label] / people_in_class[label] / static_cast<double>(own.size());
        }

    std::vector<Index> left_out_by;
    const bool calibrates = recipe.members >= 3 && headcount >= 2 * recipe.members && *rarest >= 2;
    const auto is_shared = [](double count) { return count >= 2; };
    const bool mixes =
        detail::mixes(recipe, people) && std::count_if(people_in_class.begin(), people_in_class.end(), is_shared) >= 2;
    if (calibrates || mixes)
        left_out_by = detail::deal_to_members(people, labels, recipe.members, recipe.dealing_order, recipe.seed);
    auto [model, logits] =
        detail::train_on_windows<T>(windows, {targets, weights, people, left_out_by, mixes}, recipe, backend);
    decoders::Classes decoder{names};
    if (calibrates) decoder.calibration = detail::calibrate_on_people(logits, cases, recipe.stages);
    model.decoders["out"] = decoder;
    return std::move(model);
}

/// The network learns z-scores, and is returned in the unit of `values`. Every person is drawn equally often.
template <class T>
TypedModel<T> train_window_regressor(const View<const T>& windows, const std::vector<double>& values,
                                     const std::vector<Index>& people, const WindowRecipe& recipe = {},
                                     const BackendFactory<std::type_identity_t<T>>& backend = make_cpu_backend<T>) {
    detail::require_windows(windows, values.size(), people.size());
    const View<const double> column(values.data(), {windows.shape[0], 1});
    gaitlens::detail::require_finite(column, "the labels");
    const signal::Scaling unit = signal::fit_standardisation(column);
    std::vector<double> windows_of(gaitlens::detail::count_numbered(people, "people")), weights(values.size());
    for (const Index person : people) ++windows_of[person];
    Tensor<T> z_scores(column.shape);
    for (Index window = 0; window < windows.shape[0]; ++window) {
        z_scores[window] = static_cast<T>((values[window] - unit.centre[0]) / unit.scale[0]);
        weights[window] = 1 / windows_of[people[window]];
    }
    detail::WindowLabels<T> labels{z_scores, weights, people, {}, detail::mixes(recipe, people)};
    if (labels.are_mixed) {
        std::vector<Index> halves(values.size());
        for (std::size_t i = 0; i < halves.size(); ++i) halves[i] = values[i] > unit.centre[0] ? 1 : 0;
        labels.left_out_by = detail::deal_to_members(people, halves, recipe.members, recipe.dealing_order, recipe.seed);
    }
    TypedModel<T> model = detail::train_on_windows<T>(windows, labels, recipe, backend).first;
    Tensor<T> weight(model.network.parameters().at("out.weight")), bias(model.network.parameters().at("out.bias"));
    for (T& value : weight.values) value = static_cast<T>(value * unit.scale[0]);
    bias[0] = static_cast<T>(bias[0] * unit.scale[0] + unit.centre[0]);
    model.network.set_parameters({{"out.weight", weight}, {"out.bias", bias}});
    model.decoders["out"] = decoders::Number{};
    return model;
}

} // namespace gaitlens::models
