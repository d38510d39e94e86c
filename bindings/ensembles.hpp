#pragma once

#include "devices.hpp"
#include "parts.hpp"
#include "train.hpp"

#include <gaitlens/models/train_windows.hpp>

namespace gaitlens::bindings {

inline models::WindowRecipe to_window_recipe(const py::dict& given) {
    using Lists = std::vector<std::vector<Index>>;
    models::WindowRecipe recipe;
    const auto read = [&]<class Value>(const char* key, Value& value) {
        if (given.contains(key) && !given[key].is_none()) value = py::cast<Value>(given[key]);
    };
    recipe.signal =
        choose<models::WindowRecipe::Signal>("signal", given["signal"], {"body-weight", "contact", "standard"});
    for (const Shape& pair : py::cast<Lists>(given["mirror_pairs"])) {
        if (pair.size() != 2)
            detail::fail("mirror_pairs holds ", detail::shape_text(pair), "; give (left, right) pairs");
        recipe.mirror_pairs.emplace_back(pair[0], pair[1]);
    }
    read("sampling_rate_hz", recipe.sampling_rate_hz);
    read("rotated", recipe.rotated);
    read("stages", recipe.stages);
    read("controls", recipe.controls);
    read("members", recipe.members);
    read("epochs", recipe.epochs);
    read("batch_size", recipe.batch_size);
    read("learning_rate", recipe.learning_rate);
    read("seed", recipe.seed);
    read("dealing_order", recipe.dealing_order);
    return recipe;
}

/// `members` has each one's network to train and its network to keep.
template <class T>
py::tuple trained_ensemble(const std::vector<std::pair<Network<T>, Network<T>>>& members, const py::tuple& data,
                           const std::vector<Index>& people, const std::vector<Index>& left_out_by,
                           const py::dict& options, const py::function& on_progress) {
    const HeldDataset<T> held(data);
    const models::EnsembleRecipe recipe{std::ssize(members), to_train_options(options), left_out_by};
    const models::MemberBuilder<T> builder{
        [&](std::uint64_t seed) { return members.at(seed - recipe.training.seed).first; },
        [&](std::uint64_t seed) { return members.at(seed - recipe.training.seed).second; }};
    auto trained = released([&] { return models::train_ensemble(builder, held.data, people, recipe); }, on_progress);
    py::list epochs;
    for (const EpochReport& report : trained.history.epochs) epochs.append(from_report(report));
    return py::make_tuple(trained.network, trained.members, to_list(std::move(trained.held_out)), epochs);
}

/// With no `names`, the labels are numbers.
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
    return from_model(released(train, on_progress));
}

template <class T> void bind_ensembles(py::module_& module) {
    module.def("train_ensemble", &trained_ensemble<T>).def("train_on_windows", &trained_on_windows<T>);
}

} // namespace gaitlens::bindings
