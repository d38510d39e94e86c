#pragma once

#include "devices.hpp"
#include "parts.hpp"
#include "train.hpp"

#include <gaitlens/models/training/leg_segmenter.hpp>
#include <gaitlens/models/training/monitor.hpp>
#include <gaitlens/models/training/segmenter.hpp>
#include <gaitlens/models/training/skeleton.hpp>
#include <gaitlens/models/training/windows.hpp>

namespace gaitlens::bindings {

/// Sets each value for which the dictionary has an entry that is not None. The arguments are keys and values in turn.
inline void read_settings(const py::dict& /*given*/) {}
template <class Value, class... Rest>
void read_settings(const py::dict& given, const char* key, Value& value, Rest&... rest) {
    if (given.contains(key) && !given[key].is_none()) value = py::cast<Value>(given[key]);
    read_settings(given, rest...);
}

inline models::MixtureRecipe to_mixture_recipe(const py::dict& given) {
    models::MixtureRecipe recipe;
    read_settings(given, "kernels", recipe.kernels, "gait_names", recipe.gait.names);
    if (!recipe.gait.names.empty()) recipe.gait.values = Tensor<double>(view(py::cast<Array<double>>(given["gait"])));
    return recipe;
}

/// As the card stores it.
inline py::dict from_mixture(const Mixture& mixture) {
    py::list inputs;
    for (const GaitInput& input : mixture.gait_inputs)
        inputs.append(py::dict("name"_a = input.name, "centre"_a = input.centre, "scale"_a = input.scale));
    return py::dict("shares"_a = mixture.shares, "gait_inputs"_a = inputs, "rounds"_a = mixture.rounds);
}

inline models::WindowRecipe to_window_recipe(const py::dict& given) {
    models::WindowRecipe recipe;
    recipe.signal =
        choose<models::WindowRecipe::Signal>("signal", given["signal"], {"body-weight", "contact", "standard"});
    for (const Shape& pair : py::cast<std::vector<Shape>>(given["mirror_pairs"])) {
        if (pair.size() != 2)
            detail::fail("mirror_pairs holds ", detail::shape_text(pair), "; give (left, right) pairs");
        recipe.mirror_pairs.emplace_back(pair[0], pair[1]);
    }
    read_settings(given, "sampling_rate_hz", recipe.sampling_rate_hz, "rotated", recipe.rotated, "stages",
                  recipe.stages, "controls", recipe.controls);
    read_settings(given, "members", recipe.members, "epochs", recipe.epochs, "batch_size", recipe.batch_size);
    read_settings(given, "learning_rate", recipe.learning_rate, "seed", recipe.seed, "dealing_order",
                  recipe.dealing_order);
    read_settings(given, "as_worn", recipe.as_worn, "knows_people", recipe.knows_people);
    recipe.mixture = to_mixture_recipe(given);
    return recipe;
}

inline models::MonitorRecipe to_monitor_recipe(const py::dict& given) {
    models::MonitorRecipe recipe;
    read_settings(given, "sampling_rate_hz", recipe.sampling_rate_hz, "window_s", recipe.window_s, "hop_s",
                  recipe.hop_s);
    read_settings(given, "horizon_s", recipe.horizon_s, "false_cueing", recipe.false_cueing, "members", recipe.members);
    read_settings(given, "rotated", recipe.sensors.rotated, "gyroscopes", recipe.sensors.gyroscopes);
    read_settings(given, "draws", recipe.draws, "seed", recipe.seed);
    return recipe;
}

inline models::Body to_body(const py::dict& given) {
    models::Body body;
    read_settings(given, "edges", body.edges, "hips", body.hips, "twins", body.twins, "sides", body.sides, "legs",
                  body.legs);
    return body;
}

inline models::SegmenterRecipe to_segmenter_recipe(const py::dict& given) {
    models::SegmenterRecipe recipe;
    if (given.contains("body")) recipe.body = to_body(given["body"]);
    read_settings(given, "sampling_rate_hz", recipe.sampling_rate_hz, "members", recipe.members, "draws", recipe.draws);
    read_settings(given, "rotated", recipe.sensors.rotated, "gyroscopes", recipe.sensors.gyroscopes);
    read_settings(given, "seed", recipe.seed, "dealing_order", recipe.dealing_order, "flat", recipe.flat);
    return recipe;
}

template <class T>
py::tuple windows_with_states(const Array<double>& recording, const std::vector<bool>& frozen, const py::dict& given) {
    const models::MonitorRecipe recipe = to_monitor_recipe(given);
    auto cut = released([&] { return models::monitor_windows<T>(view(recording), frozen, recipe); });
    return py::make_tuple(to_numpy(std::move(cut.windows)), to_numpy(cut.states), to_numpy(cut.starts));
}

template <class T>
py::tuple trained_monitor(const Array<T>& windows, const Shape& states, const Shape& people, const py::dict& given,
                          const std::string& device, const py::function& on_progress) {
    const models::MonitorRecipe recipe = to_monitor_recipe(given);
    const auto train = [&] {
        return models::train_monitor(view(windows), states, people, recipe, device_named<T>(device));
    };
    return from_model(released(train, on_progress));
}

/// `start` is None, or the network and the parts of a model to adapt.
template <class T>
py::tuple trained_segmenter(const std::vector<Array<T>>& recordings, const std::vector<Array<float>>& masks,
                            const Shape& people, const std::optional<std::pair<Network<T>, py::tuple>>& start,
                            const py::dict& given, const std::string& device, const py::function& on_progress) {
    const models::SegmenterRecipe recipe = to_segmenter_recipe(given);
    const models::RatedRecordings<T> data{views(recordings), views(masks), people};
    if (!start)
        return from_model(
            released([&] { return train_segmenter(data, recipe, device_named<T>(device)); }, on_progress));
    const TypedModel<T> model = to_model(start->first, start->second);
    return from_model(released([&] { return adapt_segmenter(model, data, recipe); }, on_progress));
}

inline std::vector<models::SensorKind> to_kinds(const py::handle& names) {
    std::vector<models::SensorKind> kinds;
    for (const py::handle name : names)
        kinds.push_back(choose<models::SensorKind>("a sensor's kind", name, {"accelerometer", "gyroscope"}));
    return kinds;
}

template <class T>
py::tuple trained_leg_segmenter(const std::vector<Array<T>>& recordings, const std::vector<Array<float>>& masks,
                                const Shape& people, const py::list& kind_names, const py::dict& given,
                                const std::string& device, const py::function& on_progress) {
    const models::SegmenterRecipe recipe = to_segmenter_recipe(given);
    const models::RatedRecordings<T> data{views(recordings), views(masks), people};
    const std::vector<models::SensorKind> kinds = to_kinds(kind_names);
    const auto train = [&] {
        return models::detail::train_leg_segmenter(data, kinds, recipe, device_named<T>(device));
    };
    return from_model(released(train, on_progress));
}

/// The steps, and the mirror with its signs.
template <class T>
py::tuple fitted_body_conditioning(const Array<T>& windows, const py::dict& body, const py::dict& given) {
    models::BodyOptions options;
    read_settings(given, "sampling_rate_hz", options.sampling_rate_hz, "mirrored", options.mirrored);
    read_settings(given, "mirror_axis", options.mirror_axis, "motion", options.motion, "as_paper", options.as_paper);
    read_settings(given, "flat", options.flat);
    const models::Body joints = to_body(body);
    const auto fitted = released([&] { return fit_body_conditioning(view(windows), joints, options); });
    return py::make_tuple(from_steps(fitted.steps),
                          py::make_tuple(fitted.mirroring.mirror, fitted.mirroring.mirror_signs));
}

/// The network, each output for the windows that a member left out, the last member's epochs, and the mixture.
template <class T>
py::tuple trained_skeleton(const Array<T>& windows, const std::vector<Array<T>>& labels, const Shape& people,
                           const py::dict& given, const std::string& device, const py::function& on_progress) {
    models::SkeletonRecipe recipe;
    models::BodyConditioning conditioning{to_conditioning(given["steps"]).steps()};
    read_settings(given, "mirror", conditioning.mirroring.mirror, "mirror_signs", conditioning.mirroring.mirror_signs);
    read_settings(given, "averaged", recipe.member.averaged, "width", recipe.member.width, "blocks",
                  recipe.member.blocks);
    read_settings(given, "dropout", recipe.member.dropout, "members", recipe.members, "draws", recipe.draws,
                  "batch_size", recipe.batch_size);
    read_settings(given, "learning_rate", recipe.learning_rate, "seed", recipe.seed, "dealing_order",
                  recipe.dealing_order);
    read_settings(given, "sampling_rate_hz", recipe.sampling_rate_hz, "further_rounds", recipe.further_rounds);
    recipe.mixture = to_mixture_recipe(given);
    const models::Body body = to_body(given["body"]);
    const std::vector<models::SkeletonTask> tasks = to_tasks(given["tasks"]);
    const Inputs<T> columns = views(labels);
    const auto train = [&] {
        return train_skeleton_ensemble(view(windows), conditioning, body, tasks, columns, people, recipe,
                                       device_named<T>(device));
    };
    auto trained = released(train, on_progress);
    py::list epochs;
    for (const EpochReport& report : trained.history.epochs) epochs.append(from_report(report));
    return py::make_tuple(trained.network, to_list(std::move(trained.held_out)), epochs, from_mixture(trained.mixture));
}

/// The network, its parts and the mixture. With no `names`, the labels are numbers.
template <class T>
py::tuple trained_on_windows(const Array<T>& windows, const Array<double>& labels, const std::vector<Index>& people,
                             const std::vector<std::string>& names, const py::dict& given, const std::string& device,
                             const py::function& on_progress) {
    const models::WindowRecipe recipe = to_window_recipe(given);
    const std::vector<double> values = to_vector<double>(labels);
    const std::vector<Index> codes = names.empty() ? std::vector<Index>{} : to_vector<Index>(labels);
    const BackendFactory<T> backend = device_named<T>(device);
    const auto train = [&] {
        if (names.empty()) return models::train_window_regressor(view(windows), values, people, recipe, backend);
        return models::train_window_classifier(view(windows), codes, people, names, recipe, backend);
    };
    const TypedModel<T> model = released(train, on_progress);
    const py::tuple parts = from_model(model);
    return py::make_tuple(parts[0], parts[1], from_mixture(model.card.mixture));
}

/// The network and the mixture, from conditioned cycles or copies of them. With 0 `classes`, the labels are z-scores.
template <class T>
py::tuple trained_on_cycles(const Array<T>& cycles, const Array<T>& labels, const Shape& people, Index classes,
                            const py::dict& given, const std::string& device, const py::function& on_progress) {
    // The fixed filters then take five points as one. On such smooth curves, finer ones only make the maps ragged.
    constexpr double rate_hz = 250;
    const Description layers = to_description(given["layers"]);
    const models::detail::TaskLabels<T> task{{{"out", classes}}, {view(labels)}, people};
    task.require_for(labels.size());
    const models::EnsembleRecipe ensemble{py::cast<Index>(given["members"]), to_train_options(given["training"])};
    const models::MixtureRecipe mixture = to_mixture_recipe(given);
    const auto order = py::cast<Shape>(given["dealing_order"]);
    const BackendFactory<T> backend = device_named<T>(device);
    const auto member = [&](std::uint64_t seed) {
        return models::detail::on_backend(Network<T>(layers, seed), backend);
    };
    const auto train = [&] {
        return models::detail::train_on_tasks<T>({member}, view(cycles), rate_hz, task, ensemble, mixture, order);
    };
    const auto trained = released(train, on_progress);
    return py::make_tuple(trained.network, from_mixture(trained.mixture));
}

template <class T> void bind_recipes(py::module_& module) {
    module.def("train_on_windows", &trained_on_windows<T>).def("train_segmenter", &trained_segmenter<T>);
    module.def("monitor_windows", &windows_with_states<T>).def("train_monitor", &trained_monitor<T>);
    module.def("body_conditioning", &fitted_body_conditioning<T>).def("train_skeleton", &trained_skeleton<T>);
    module.def("train_leg_segmenter", &trained_leg_segmenter<T>);
    module.def("for_sensors", [](const Network<T>& network, const py::tuple& parts, const py::list& kinds) {
        return from_model(models::for_sensors(to_model(network, parts), to_kinds(kinds)));
    });
    module.def("train_on_cycles", &trained_on_cycles<T>);
    module.def("averaged_for_freezing", &models::detail::averaged_for_freezing);
}

} // namespace gaitlens::bindings
