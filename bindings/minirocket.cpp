#include "conversions.hpp"

#include <gaitlens/signal/minirocket.hpp>

void gaitlens::bindings::bind_minirocket(py::module_& module) {
    using detail::MiniRocket;
    py::class_<MiniRocket>(module, "MiniRocket")
        .def(py::init([](const Array<float>& examples, Index features, std::uint64_t seed) {
            return released([&] { return MiniRocket(view(examples), features, seed); });
        }))
        .def("transform", [](const MiniRocket& self, const Array<float>& examples) {
            return to_numpy(released([&] { return self.transform(view(examples)); }));
        });
}
