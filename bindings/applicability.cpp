#include "parts.hpp"

#include <gaitlens/models/training/envelope.hpp>

namespace gaitlens::bindings {
namespace {

/// `x` is a segmenter's whole recording, or another model's examples.
py::dict applicability_of(const py::tuple& parts, Index frame_size, const Array<float>& x) {
    const detail::Inspector inspector(to_input(parts[0]), to_conditioning(parts[1]), to_decoders(parts[2]),
                                      to_card(parts[3]), frame_size);
    const bool is_whole = std::holds_alternative<inputs::WholeRecording>(inspector.input);
    const Applicability found =
        released([&] { return is_whole ? inspector.of_whole_recording(view(x)) : inspector.of_examples(view(x)); });
    std::vector<signal::Span> spans;
    std::vector<std::string> causes;
    for (const Unjudged& stretch : found.unjudged) {
        spans.push_back(stretch.span);
        causes.push_back(stretch.reason);
    }
    return py::dict("reasons"_a = found.reasons, "spans"_a = from_spans(spans), "causes"_a = causes,
                    "judged_share"_a = found.judged_share, "rest"_a = from_spans(found.rest),
                    "is_fitted"_a = inspector.is_fitted);
}

py::dict envelope_of(const py::tuple& parts, const Array<float>& examples, const Array<Index>& people) {
    const inputs::Any input = to_input(parts[0]);
    const Conditioning conditioning = to_conditioning(parts[1]);
    const std::vector<Index> persons = to_vector<Index>(people);
    const models::EnvelopeOptions options{to_card(parts[3]).sampling_rate_hz};
    const auto fit = [&] { return models::fit_envelope(input, conditioning, view(examples), persons, options); };
    return from_attributes(released(fit).attributes());
}

} // namespace

void bind_applicability(py::module_& module) {
    module.def("applicability", &applicability_of).def("fit_envelope", &envelope_of);
}

} // namespace gaitlens::bindings
