#pragma once

#include "parts.hpp"

#include <gaitlens/models/monitor.hpp>

namespace gaitlens::bindings {

/// Each ends in the reason why it could not be judged, if any.
using Decisions = std::vector<std::tuple<Index, double, double, double, bool, std::string>>;

template <class T>
void append_decision(const Monitor<T>& monitor, const std::optional<Decision>& due, Decisions& rows) {
    if (due) rows.emplace_back(due->frame, due->frozen, due->onset, due->risk, due->cue, monitor.reason());
}

/// These keep the GIL, which is what stops two threads from using one monitor at once.
template <class T> void bind_monitor(py::class_<Network<T>>& network) {
    py::class_<Monitor<T>>(network, "Monitor")
        .def(py::init(
            [](const Network<T>& source, const py::tuple& parts, double cue_on, double cue_off, Index longest_gap) {
                return new Monitor<T>(to_model(source, parts), {cue_on, cue_off, longest_gap});
            }))
        .def("push",
             [](Monitor<T>& self, const Array<double>& array) {
                 const View<const double> samples = view(array);
                 Decisions rows;
                 for (Index t = 0; t < samples.shape.at(0); ++t) {
                     append_decision(self, self.push({samples.row(t), samples.row(t + 1)}), rows);
                     if (t % 1024 == 1023 && PyErr_CheckSignals() != 0) throw py::error_already_set();
                 }
                 return rows;
             })
        .def("skip",
             [](Monitor<T>& self, Index frames) {
                 Decisions rows;
                 append_decision(self, self.skip(frames), rows);
                 return rows;
             })
        .def("relevance", [](Monitor<T>& self) { return to_numpy(self.relevance()); })
        .def("cue", &Monitor<T>::cue)
        .def("reset", &Monitor<T>::reset);
}

} // namespace gaitlens::bindings
