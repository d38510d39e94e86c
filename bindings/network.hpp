#pragma once

#include "description.hpp"
#include "devices.hpp"

#include <gaitlens/models/test_case.hpp>
#include <gaitlens/network/any_length.hpp>
#include <gaitlens/relevance/fold_batch_norm.hpp>

namespace gaitlens::bindings {

template <class T> std::map<std::string, View<const T>> parameter_views(const std::map<std::string, Array<T>>& arrays) {
    std::map<std::string, View<const T>> result;
    for (const auto& [name, array] : arrays) result[name] = view(array);
    return result;
}

/// Python never changes one of these: it swaps in a new one. So threads that run without the GIL cannot race.
template <class T> void bind_network(py::class_<Network<T>>& network) {
    using Parameters = std::map<std::string, Array<T>>;
    network
        .def(py::init([](const py::dict& description, std::uint64_t seed) {
            return Network<T>(to_description(description), seed);
        }))
        .def(py::init([](const py::dict& description, const Parameters& parameters) {
            return Network<T>(to_description(description), parameter_views(parameters));
        }))
        .def("description", [](const Network<T>& self) { return from_description(self.description()); })
        .def("shapes",
             [](const Network<T>& self) {
                 py::dict shapes;
                 for (Index node = 0; node < self.graph().size(); ++node)
                     shapes[py::str(self.graph().name(node))] = py::tuple(py::cast(self.graph()[node].info().output));
                 return shapes;
             })
        .def("flops",
             [](const Network<T>& self) {
                 double flops = 0;
                 for (Index node = 0; node < self.graph().size(); ++node) flops += self.graph()[node].info().flops;
                 return flops;
             })
        .def("parameters",
             [](const Network<T>& self) {
                 py::dict arrays;
                 for (const ParameterSlot& slot : self.graph().parameters())
                     arrays[py::str(slot.name)] = py::array_t<T>(slot.spec.shape, self.values().data() + slot.offset);
                 return arrays;
             })
        .def("with_parameters",
             [](Network<T> copy, const Parameters& parameters) {
                 copy.set_parameters(parameter_views(parameters));
                 return copy;
             })
        .def("on_device",
             [](Network<T> copy, const std::string& name) {
                 copy.set_backend(device_named<T>(name));
                 return copy;
             })
        .def("with_frames", &with_frames<T>)
        .def("forward_frames",
             [](const Network<T>& self, const Array<T>& recording, const std::string& output, Index piece_frames) {
                 return to_numpy(released([&] { return forward_frames(self, view(recording), output, piece_frames); }));
             })
        .def("test_case",
             [](const Network<T>& self, const Conditioning& conditioning) -> py::object {
                 const std::optional<TestCase> found = released([&] { return test_case(self, conditioning); });
                 if (!found) return py::none();
                 return py::dict(py::arg("values") = found->values, py::arg("tolerances") = found->tolerances);
             })
        .def("verify",
             [](const Network<T>& self, const Conditioning& conditioning,
                const std::vector<std::vector<double>>& values, const std::vector<double>& tolerances) {
                 released([&] { verify(self, conditioning, {values, tolerances}); });
             })
        .def("folded", &fold_batch_norm<T>)
        .def("forward", [](const Network<T>& self, const std::vector<Array<T>>& arrays) {
            const Inputs<T> inputs = views(arrays);
            std::vector<Tensor<T>> outputs;
            released([&] { self.forward(inputs, outputs); });
            return to_list(std::move(outputs));
        });
}

} // namespace gaitlens::bindings
