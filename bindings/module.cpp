#include "conversions.hpp"
#include "devices.hpp"

#include <gaitlens/backend/cpu/instruction_set.hpp>
#include <gaitlens/core/thread_pool.hpp>
#include <gaitlens/relevance/composites.hpp>

namespace gaitlens::bindings {
namespace {

/// A row-major copy of an array of numbers. If the array is row-major too, all threads make it.
py::array copy_of(const py::array& source) {
    if ((source.flags() & py::array::c_style) == 0) return source.attr("copy")();
    py::array copy(source.dtype(), Shape(source.shape(), source.shape() + source.ndim()));
    const auto* const from = static_cast<const std::byte*>(source.data());
    auto* const to = static_cast<std::byte*>(copy.mutable_data());
    released([&, count = source.nbytes()] { detail::parallel_copy(from, count, to); });
    return copy;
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
    module.def("copy_of", &copy_of);
    module.def("instruction_set", &instruction_set).def("instruction_sets", &instruction_sets);
    module.def("check_device", [](const std::string& name) { device_named<float>(name)(); });
    module.def("method_names", &method_names);
    bind_models(module);
    bind_applicability(module);
    bind_signal(module);
    bind_gait_measures(module);
    bind_inspection(module);
    bind_minirocket(module);
    bind_float32(module);
    bind_float64(module);
}

} // namespace
} // namespace gaitlens::bindings

PYBIND11_MODULE(_core, module) { gaitlens::bindings::bind_all(module); }
