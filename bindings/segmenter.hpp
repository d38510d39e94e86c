#pragma once

#include "parts.hpp"

#include <gaitlens/models/segmenter.hpp>

namespace gaitlens::bindings {

using Ends = std::vector<std::pair<Index, Index>>;

inline std::vector<signal::Span> to_spans(const Ends& ends) {
    std::vector<signal::Span> spans(ends.size());
    for (std::size_t i = 0; i < ends.size(); ++i) spans[i] = {ends[i].first, ends[i].second};
    return spans;
}

/// For each: its span's number, its share, its first frame, its values, the explained frames, their values, and
/// the shares of the raw axes or None.
template <class T> py::list pieces_of(const Segmenter<T>& segmenter, const Array<float>& recording, const Ends& ends) {
    const std::vector<signal::Span> spans = to_spans(ends);
    py::list pieces;
    std::vector<Tensor<double>> by_span;
    for (auto& piece : released([&] { return segmenter.pieces(view(recording), spans, &by_span); })) {
        const auto [start, end] = piece.explained;
        const py::array values = to_numpy(std::move(piece.values));
        const py::slice explained(start * segmenter.stride(), end * segmenter.stride(), 1);
        const Tensor<double>& own = by_span[piece.span];
        const py::object shares = own.values.empty() ? py::none() : py::object(to_numpy(Tensor<double>(own)));
        pieces.append(py::make_tuple(piece.span, piece.share, piece.first_frame, values, py::make_tuple(start, end),
                                     values[explained], shares));
    }
    return pieces;
}

template <class T>
py::tuple segmentation_of(const Segmenter<T>& segmenter, const Array<float>& recording, const Ends& withheld,
                          const Ends& rest) {
    Applicability known{.rest = to_spans(rest)};
    for (const signal::Span& span : to_spans(withheld)) known.unjudged.push_back({span});
    const Segmentation found = released([&] { return segmenter.segment(view(recording), known); });
    return py::make_tuple(to_numpy(found.probabilities), from_spans(found.episodes), found.floor);
}

template <class T> void bind_segmenter(py::class_<Network<T>>& network) {
    py::class_<Segmenter<T>>(network, "Segmenter")
        .def(py::init(
            [](const Network<T>& source, const py::tuple& parts) { return new Segmenter<T>(to_model(source, parts)); }))
        .def("pieces", &pieces_of<T>)
        .def("segment", &segmentation_of<T>);
}

} // namespace gaitlens::bindings
