#include "conversions.hpp"
#include "devices.hpp"

#include <gaitlens/backend/cpu/instruction_set.hpp>
#include <gaitlens/core/threads.hpp>
#include <gaitlens/relevance/composites.hpp>

namespace gaitlens::bindings {
namespace {

void bind_all(py::module_& module) {
    py::register_exception_translator([](std::exception_ptr thrown) { // NOLINT(performance-unnecessary-value-param)
        try {
            if (thrown) std::rethrow_exception(thrown);
        } catch (const Error& error) {
            py::set_error(PyExc_ValueError, error.what());
        }
    });
    module.def("set_num_threads", &set_num_threads).def("get_num_threads", &get_num_threads);
    module.def("work_alone", [](bool alone) { detail::works_alone() = alone; });
    module.def("instruction_set", &instruction_set).def("instruction_sets", &instruction_sets);
    module.def("check_device", [](const std::string& name) { device_named<float>(name)(); });
    module.def("method_names", &method_names);
    bind_models(module);
    bind_signal(module);
    bind_inspection(module);
    bind_float32(module);
    bind_float64(module);
}

} // namespace
} // namespace gaitlens::bindings

PYBIND11_MODULE(_core, module) { gaitlens::bindings::bind_all(module); }
