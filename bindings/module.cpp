#include "description.hpp"
#include "devices.hpp"

#include <gaitlens/backend/cpu/instruction_set.hpp>
#include <gaitlens/models/cycles.hpp>
#include <gaitlens/models/force.hpp>
#include <gaitlens/models/skeleton.hpp>
#include <gaitlens/relevance/composites.hpp>

namespace gaitlens::bindings {
namespace {

template <class... Arguments>
void bind_architecture(py::module_& module, const char* name, Description (*describe)(Arguments...)) {
    module.def(name, [describe](Arguments... arguments) { return from_description(describe(arguments...)); });
}

/// `tasks` maps each name to its number of classes.
py::dict skeleton_network(const Shape& shape, const Array<double>& adjacency, const py::dict& tasks,
                          const py::dict& sizes) {
    std::vector<models::SkeletonTask> list;
    for (const auto [name, classes] : tasks) list.push_back({py::cast<std::string>(name), py::cast<Index>(classes)});
    const auto integer = [&](const char* key) { return py::cast<Index>(sizes[key]); };
    return from_description(models::skeleton_network(
        shape, Tensor<double>(view(adjacency)), list,
        {py::cast<std::string>(sizes["architecture"]), integer("width"), integer("blocks"),
         py::cast<Shape>(sizes["hidden"]), integer("trimmed_frames"), py::cast<std::string>(sizes["trimming_form"]),
         integer("components"), py::cast<double>(sizes["dropout"]),
         sizes.contains("gated_attention") && py::cast<bool>(sizes["gated_attention"])}));
}

void bind_all(py::module_& module) {
    py::register_exception_translator([](std::exception_ptr thrown) { // NOLINT(performance-unnecessary-value-param)
        try {
            if (thrown) std::rethrow_exception(thrown);
        } catch (const Error& error) {
            py::set_error(PyExc_ValueError, error.what());
        }
    });
    module.def("set_num_threads", &set_num_threads).def("get_num_threads", &get_num_threads);
    module.def("instruction_set", &instruction_set).def("instruction_sets", &instruction_sets);
    module.def("check_device", [](const std::string& name) { device_named<float>(name)(); });
    module.def("method_names", &method_names);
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
    bind_signal(module);
    bind_inspection(module);
    bind_float32(module);
    bind_float64(module);
}

} // namespace
} // namespace gaitlens::bindings

PYBIND11_MODULE(_core, module) { gaitlens::bindings::bind_all(module); }
