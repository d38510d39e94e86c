#pragma once

#include <gaitlens/core/attributes.hpp>
#include <gaitlens/core/interrupt.hpp>
#include <gaitlens/core/tensor.hpp>

#include <pybind11/numpy.h>
#include <pybind11/stl.h>

#include <chrono>
#include <thread>

namespace gaitlens::bindings {

namespace py = pybind11;
using namespace pybind11::literals;

/// An array of another type or layout is converted on the way in; one that fits is not copied.
template <class T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast | py::detail::npy_api::NPY_ARRAY_ALIGNED_>;

template <class T> View<const T> view(const Array<T>& array) {
    return {array.data(), Shape(array.shape(), array.shape() + array.ndim())};
}

template <class T> Inputs<T> views(const std::vector<Array<T>>& arrays) {
    Inputs<T> result;
    for (const Array<T>& array : arrays) result.push_back(view(array));
    return result;
}

template <class T> std::vector<T> to_vector(const py::handle& values) {
    const auto array = py::cast<Array<T>>(values);
    return {array.data(), array.data() + array.size()};
}

/// Hands the values to NumPy without a copy.
template <class T> py::array to_numpy(Tensor<T> tensor) {
    auto* const owned = new Tensor<T>(std::move(tensor));
    const py::capsule owner(owned, [](void* erased) { delete static_cast<Tensor<T>*>(erased); });
    return py::array_t<T>(owned->shape, owned->data(), owner);
}

template <class T> py::array to_numpy(const std::vector<T>& values) {
    return py::array_t<T>(std::ssize(values), values.data());
}

template <class T> py::list to_list(std::vector<Tensor<T>> tensors) {
    py::list list;
    for (Tensor<T>& tensor : tensors) list.append(to_numpy(std::move(tensor)));
    return list;
}

inline Attributes to_attributes(const py::handle& settings) {
    Attributes attributes;
    for (const auto [key, value] : py::cast<py::dict>(settings))
        attributes[py::cast<std::string>(key)] = py::isinstance<py::str>(value)
                                                     ? Attribute(py::cast<std::string>(value))
                                                     : Attribute(to_vector<double>(value));
    return attributes;
}

/// Runs `work` without the GIL. Ten times a second it looks for Ctrl-C, and tells `on_progress` the share done.
template <class Work> auto released(const Work& work, const py::handle& on_progress = {}) {
    using Clock = std::chrono::steady_clock;
    auto looked = Clock::now();
    const InterruptCheck check([&](double done) {
        if (Clock::now() - looked < std::chrono::milliseconds(100)) return;
        looked = Clock::now();
        // Asking for the GIL now would end this daemon thread in the middle of a parallel loop.
        while (Py_IsInitialized() == 0) std::this_thread::sleep_for(std::chrono::seconds(1));
        const py::gil_scoped_acquire gil;
        if (PyErr_CheckSignals() != 0) throw py::error_already_set();
        if (on_progress && !on_progress.is_none()) on_progress(done);
    });
    const py::gil_scoped_release no_gil;
    return work();
}

/// The enumerator whose name, in the order of `names`, is `value`.
template <class Enum>
Enum choose(const char* what, const py::handle& value, const std::vector<std::string_view>& names) {
    const std::string name = py::str(value);
    const auto found = std::find(names.begin(), names.end(), name);
    if (found == names.end()) detail::fail(what, " is '", name, "'; choose one of: ", detail::join(names));
    return static_cast<Enum>(found - names.begin());
}

void bind_applicability(py::module_& module);
void bind_models(py::module_& module);
void bind_signal(py::module_& module);
void bind_gait_measures(py::module_& module);
void bind_inspection(py::module_& module);
void bind_minirocket(py::module_& module);
void bind_float32(py::module_& module);
void bind_float64(py::module_& module);

} // namespace gaitlens::bindings
