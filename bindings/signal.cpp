#include "conditioning.hpp"

#include <gaitlens/signal/marker_events.hpp>
#include <gaitlens/signal/sample_entropy.hpp>
#include <gaitlens/signal/savitzky_golay.hpp>

namespace gaitlens::bindings {
namespace {

using Doubles = const Array<double>&;
using Frames = const std::vector<Index>&;
using Sections = const std::vector<signal::Section>&;

template <class Work> py::array computed(const Work& work) { return to_numpy(released(work)); }

py::tuple from_events(const signal::FootEvents& events) {
    return py::make_tuple(to_numpy(events.strikes), to_numpy(events.offs));
}

void bind_filters(py::module_& module) {
    module.def("butterworth", [](Index order, const std::vector<double>& cutoffs, double rate, const py::str& band) {
        return signal::butterworth(order, cutoffs, rate,
                                   choose<signal::Band>("band", band, {"lowpass", "highpass", "bandpass", "bandstop"}));
    });
    module.def("filter_causal", [](Sections sections, Doubles x, bool settled) {
        return computed([&] { return signal::filter_causal(sections, view(x), settled); });
    });
    module.def("filter_zero_phase", [](Sections sections, Doubles x) {
        return computed([&] { return signal::filter_zero_phase(sections, view(x)); });
    });
    py::class_<signal::StreamingFilter>(module, "StreamingFilter")
        .def(py::init<std::vector<signal::Section>, Index>())
        .def("process", [](signal::StreamingFilter& self, Doubles array, bool settle) {
            const signal::Series x = view(array);
            const Index frames = signal::detail::require_frames(x, 1, "filtering");
            if (x.row_size() != self.channels())
                detail::fail("the filter has ", self.channels(), " channel(s), but got frames shaped ",
                             detail::shape_text(x.shape));
            signal::detail::require_complete(x, "a filter");
            Tensor<double> y(x.shape);
            if (settle) self.settle(x.data);
            self.process(x.data, y.data(), frames);
            return to_numpy(std::move(y));
        });
    module.def("resample", [](Doubles x, double from_hz, double to_hz, const py::str& name) {
        const auto edges = choose<signal::Edges>("edges", name, {"hold", "zero"});
        return computed([&] { return signal::resample(view(x), from_hz, to_hz, edges); });
    });
    module.def("resample_points", [](Doubles x, Index points, const py::str& name) {
        return to_numpy(signal::resample_points(
            view(x), points, choose<signal::Interpolation>("interpolation", name, {"cubic", "linear"})));
    });
    module.def("savitzky_golay", [](Doubles x, Index window, Index order, Index derivative, double rate) {
        return computed([&] { return signal::savitzky_golay(view(x), window, order, derivative, rate); });
    });
    module.def("fill_gaps",
               [](Doubles x, Index longest) { return computed([&] { return signal::fill_gaps(view(x), longest); }); });
    module.def("sample_entropy", [](Doubles x, Index length, double tolerance) {
        return computed([&] { return signal::sample_entropy(view(x), length, tolerance); });
    });
}

void bind_gait(py::module_& module) {
    module.def("events_from_force", [](Doubles force) { return from_events(signal::events_from_force(view(force))); });
    module.def("gait_intervals",
               [](Frames strikes, Frames offs, Frames other_strikes, Frames other_offs, Index frames) {
                   return to_numpy(signal::gait_intervals({strikes, offs}, {other_strikes, other_offs}, frames));
               });
    module.def("heading", [](Doubles left, Doubles right, Index up) {
        return to_numpy(signal::heading(view(left), view(right), up));
    });
    module.def("body_coordinates", [](Doubles markers, Index left, Index right, Index up) {
        return to_numpy(signal::body_coordinates(view(markers), left, right, up));
    });
    module.def("sagittal_angles",
               [](Doubles hip, Doubles knee, Doubles ankle, Doubles heel, Doubles toe, Doubles forward, Index up) {
                   return to_numpy(signal::sagittal_angles({view(hip), view(knee), view(ankle), view(heel), view(toe)},
                                                           view(forward), up));
               });
    module.def("events_from_markers", [](Doubles heel, Doubles toe, Doubles pelvis, Doubles forward, double rate) {
        return from_events(signal::events_from_markers(view(heel), view(toe), view(pelvis), view(forward), rate));
    });
    module.def("cut_cycles", [](Doubles x, Frames strikes, Index points, Index shortest, Index longest) {
        signal::Cycles cycles = signal::cut_cycles(view(x), strikes, points, shortest, longest);
        return py::make_tuple(to_numpy(std::move(cycles.curves)), from_spans(cycles.spans));
    });
}

void bind_episodes(py::module_& module, py::class_<Conditioning>& conditioning) {
    module.def("find_episodes", [](const Array<float>& probabilities, double threshold, Index gap, Index shortest) {
        const std::span<const float> values(probabilities.data(), probabilities.size());
        return from_spans(signal::find_episodes(values, {threshold, gap, shortest}));
    });
    module.def("running_rms",
               [](const Array<float>& x, Index reach) { return to_numpy(signal::running_rms(view(x), reach)); });
    conditioning.def("stretches", [](const Conditioning& self, const Array<float>& recording, Index averaged) {
        if (averaged < 1) detail::fail("averaged is ", averaged, "; give 1 or more");
        py::list found;
        for (Stretch<float>& stretch : released([&] { return self.stretches<float>(view(recording), {averaged}); }))
            found.append(py::make_tuple(stretch.span.start, stretch.span.end, to_numpy(std::move(stretch.values))));
        return found;
    });
}

/// Overloads for float and double; an array that is neither goes to the first one bound.
template <class T> void bind_for_scalar(py::module_& module, py::class_<Conditioning>& conditioning) {
    module.def("window_starts", [](const Array<T>& x, Index length, Index stride, const py::object& given) {
        const std::vector<double> times = to_vector<double>(given);
        const auto spans = signal::unbroken_spans(view(x), times, signal::longest_step(times));
        return to_numpy(signal::window_starts(spans, length, stride));
    });
    module.def("fit_scaling", [](const Array<T>& x, bool to_range) {
        const signal::Scaling scaling =
            released([&] { return to_range ? signal::fit_range(view(x)) : signal::fit_standardisation(view(x)); });
        return py::make_tuple(to_numpy(scaling.centre), to_numpy(scaling.scale));
    });
    conditioning.def("apply", [](const Conditioning& self, const Array<T>& x) {
        return computed([&] { return self.apply(view(x)); });
    });
}

} // namespace

void bind_signal(py::module_& module) {
    bind_filters(module);
    bind_gait(module);
    py::class_<Conditioning> conditioning(module, "Conditioning");
    conditioning.def(py::init(&to_conditioning)).def("load_channels", &Conditioning::load_channels);
    bind_episodes(module, conditioning);
    bind_for_scalar<double>(module, conditioning);
    bind_for_scalar<float>(module, conditioning);
}

} // namespace gaitlens::bindings
