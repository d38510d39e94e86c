#pragma once

#include "conditioning.hpp"
#include "description.hpp"

#include <gaitlens/models/model.hpp>
#include <gaitlens/models/skeleton.hpp>

namespace gaitlens::bindings {

inline py::dict from_step(const ConditioningStep& step) {
    return py::dict("op"_a = step.op, "attributes"_a = from_attributes(step.attributes));
}

inline py::list from_steps(const std::vector<ConditioningStep>& steps) {
    py::list plain;
    for (const ConditioningStep& step : steps) plain.append(from_step(step));
    return plain;
}

/// `tasks` maps each name to its number of classes.
inline std::vector<models::SkeletonTask> to_tasks(const py::dict& tasks) {
    std::vector<models::SkeletonTask> list;
    for (const auto [name, classes] : tasks) list.push_back({py::cast<std::string>(name), py::cast<Index>(classes)});
    return list;
}

inline inputs::Any to_input(const py::handle& plain) { return detail::read_input(to_step(plain)); }

inline std::map<std::string, decoders::Any> to_decoders(const py::dict& by_output) {
    std::map<std::string, decoders::Any> result;
    for (const auto [output, plain] : by_output)
        result[py::cast<std::string>(output)] = detail::read_decoder(to_step(plain), {});
    return result;
}

/// From those of a card's entries that the headers act on.
inline Card to_card(const py::dict& entries) {
    Card card;
    if (entries.contains("channels")) card.channels = py::cast<std::vector<std::string>>(entries["channels"]);
    if (entries.contains("sampling_rate_hz")) card.sampling_rate_hz = py::cast<double>(entries["sampling_rate_hz"]);
    if (entries.contains("envelope")) card.envelope = Envelope::read(to_attributes(entries["envelope"]));
    return card;
}

/// From the network, and (input, conditioning, decoders by output, card) as the model file stores them.
template <class T> TypedModel<T> to_model(const Network<T>& network, const py::tuple& parts) {
    return {to_input(parts[0]), to_conditioning(parts[1]), network, to_decoders(parts[2]), to_card(parts[3])};
}

/// The network, and the parts as `to_model` takes them.
template <class T> py::tuple from_model(const TypedModel<T>& model) {
    const py::list steps = from_steps(model.conditioning.steps());
    const py::dict decoders;
    for (const auto& [output, decoder] : model.decoders)
        decoders[py::str(output)] = from_step(detail::write_decoder(decoder));
    const py::dict card("envelope"_a = from_attributes(model.card.envelope.attributes()));
    const py::dict input = from_step(detail::write_input(model.input));
    return py::make_tuple(model.network, py::make_tuple(input, steps, decoders, card));
}

/// Between the typed parts and the flat form, in which steps also stand for the input and the decoders.
template <class T> void bind_flat_form(py::class_<Network<T>>& network) {
    network.def("typed_parts", [](const Network<T>& self, const py::list& steps,
                                  const std::map<std::string, std::vector<std::string>>& classes,
                                  const py::object& examples, const py::object& calibration) {
        Model<T> flat{.network = self, .conditioning = to_conditioning(steps), .classes = classes};
        flat.examples = choose<Examples>("examples", examples, {"unknown", "windows", "cycles", "clips"});
        if (!calibration.is_none())
            flat.calibration = {py::cast<double>(calibration["gain"]), to_vector<double>(calibration["offsets"])};
        return py::object(from_model(flat.typed())[1]);
    });
    network.def("flat_steps", [](const Network<T>& self, const py::tuple& parts) {
        return from_steps(detail::flattened(to_model(self, parts)).conditioning.steps());
    });
}

} // namespace gaitlens::bindings
