#include "conditioning.hpp"
#include "description.hpp"

#include <gaitlens/models/calibration.hpp>
#include <gaitlens/models/cycles.hpp>
#include <gaitlens/models/ensemble.hpp>
#include <gaitlens/models/force.hpp>
#include <gaitlens/models/members.hpp>
#include <gaitlens/signal/gait_cycles.hpp>
#include <gaitlens/signal/usable_windows.hpp>

namespace gaitlens::bindings {
namespace {

template <class... Arguments>
void bind_architecture(py::module_& module, const char* name, Description (*describe)(Arguments...)) {
    module.def(name, [describe](Arguments... arguments) { return from_description(describe(arguments...)); });
}

/// `tasks` maps each name to its number of classes.
std::vector<models::SkeletonTask> to_tasks(const py::dict& tasks) {
    std::vector<models::SkeletonTask> list;
    for (const auto [name, classes] : tasks) list.push_back({py::cast<std::string>(name), py::cast<Index>(classes)});
    return list;
}

py::dict skeleton_network(const Shape& shape, const Array<double>& adjacency, const py::dict& tasks,
                          const py::dict& sizes) {
    const auto integer = [&](const char* key) { return py::cast<Index>(sizes[key]); };
    return from_description(models::skeleton_network(
        shape, Tensor<double>(view(adjacency)), to_tasks(tasks),
        {py::cast<std::string>(sizes["architecture"]), integer("width"), integer("blocks"),
         py::cast<Shape>(sizes["hidden"]), integer("trimmed_frames"), py::cast<std::string>(sizes["trimming_form"]),
         integer("components"), py::cast<double>(sizes["dropout"]),
         sizes.contains("gated_attention") && py::cast<bool>(sizes["gated_attention"])}));
}

void bind_papers(py::module_& module) {
    bind_architecture(module, "force_single", models::force_single);
    bind_architecture(module, "force_parallel", models::force_parallel);
    bind_architecture(module, "force_quadruplet", models::force_quadruplet);
    bind_architecture(module, "force_lstm", models::force_lstm);
    bind_architecture(module, "cycle_network", models::cycle_network);
    module.def("partitioned_adjacency",
               [](Index joints, const std::vector<std::pair<Index, Index>>& edges, Index centre) {
                   return to_numpy(models::partitioned_adjacency(joints, edges, centre));
               });
    module.def("skeleton_network", &skeleton_network);
}

void bind_members(py::module_& module) {
    bind_architecture(module, "monitor_member", models::monitor_member);
    module.def("force_member", [](const Shape& shape, Index outputs, const py::object& signal, double rate_hz) {
        const auto kind =
            choose<models::ForceOptions::Signal>("signal", signal, {"body-weight", "contact", "standard"});
        return from_description(models::force_member(shape, outputs, {kind, rate_hz}));
    });
    module.def("segmenter_member",
               [](const Shape& shape, double rate_hz, const std::optional<Array<double>>& adjacency) {
                   return from_description(models::segmenter_member(
                       shape, rate_hz, adjacency ? Tensor<double>(view(*adjacency)) : Tensor<double>()));
               });
    module.def("skeleton_member", [](const Shape& shape, const Array<double>& adjacency, const py::dict& tasks,
                                     Index averaged, Index width, Index blocks, double dropout, std::uint64_t seed) {
        return models::skeleton_member(shape, Tensor<double>(view(adjacency)), to_tasks(tasks),
                                       {averaged, width, blocks, dropout}, seed);
    });
    module.def("ensemble", &models::ensemble<float>);
}

void bind_applying(py::module_& module) {
    module.attr("STRIDE_RANGE_S") = py::make_tuple(signal::shortest_stride_s, signal::longest_stride_s);
    module.def("gait_cycles", [](const Array<double>& angles, const std::vector<Index>& strikes, double rate_hz) {
        signal::Cycles cycles = signal::gait_cycles(view(angles), strikes, rate_hz);
        return py::make_tuple(to_numpy(std::move(cycles.curves)), from_spans(cycles.spans));
    });
    module.def("lengthened_frames",
               [](Index length, Index least) { return to_numpy(signal::lengthened_frames(length, least)); });
    module.def("covering_frames",
               [](Index length, Index frames) { return to_numpy(signal::covering_frames(length, frames)); });
    module.def("shows_joints", [](const Array<float>& clip, const std::vector<Index>& joints) {
        return signal::shows_joints(view(clip), joints);
    });
    module.def("starts_half_shown", &signal::starts_half_shown).def("carry_a_load", &signal::carry_a_load);
    module.def("person_probabilities",
               [](const Array<double>& logits, const std::optional<std::pair<double, std::vector<double>>>& fitted) {
                   return person_probabilities(
                       view(logits), fitted ? std::optional(Calibration{fitted->first, fitted->second}) : std::nullopt);
               });
}

} // namespace

void bind_models(py::module_& module) {
    bind_papers(module);
    bind_members(module);
    bind_applying(module);
}

} // namespace gaitlens::bindings
