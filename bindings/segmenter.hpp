#pragma once

#include "conditioning.hpp"

#include <gaitlens/models/segmenter.hpp>

namespace gaitlens::bindings {

template <class T> void bind_segmenter(py::class_<Network<T>>& network) {
    py::class_<Segmenter<T>>(network, "Segmenter")
        .def(py::init([](const Network<T>& source, const py::list& steps) {
            return new Segmenter<T>({source, to_conditioning(steps)});
        }))
        .def("segment", [](const Segmenter<T>& self, const Array<float>& recording) {
            const Segmentation found = released([&] { return self.segment(view(recording)); });
            return py::make_tuple(to_numpy(found.probabilities), from_spans(found.episodes), found.floor);
        });
}

} // namespace gaitlens::bindings
