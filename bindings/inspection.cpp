#include "conversions.hpp"

#include <gaitlens/relevance/cluster_test.hpp>
#include <gaitlens/relevance/frequency.hpp>

namespace gaitlens::bindings {

void bind_inspection(py::module_& module) {
    const py::class_<PairObserver> observer(module, "PairObserver");
    py::class_<BandRelevance, PairObserver>(module, "BandRelevance")
        .def(py::init([](const std::vector<Shape>& shapes, const std::vector<double>& edges, double rate, Index window,
                         const std::vector<Index>& time_axes) {
            return std::make_unique<BandRelevance>(shapes, Bands{edges, rate, window}, time_axes);
        }))
        .def("add_maps",
             [](BandRelevance& self, Index input, const Array<double>& x, const Array<double>& maps,
                bool proportional) { released([&] { self.add_maps(input, view(x), view(maps), proportional); }); })
        .def("totals", [](const BandRelevance& self) { return to_list(self.totals()); });
    module.def("window_count", [](Index frames, Index window) { return Bands{{}, 0, window}.window_count(frames); });

    module.def("cluster_test", [](const Array<double>& maps, const std::vector<bool>& second, double point_alpha,
                                  Index permutations, bool circular, std::uint64_t seed) {
        ClusterTest found = released([&] {
            return cluster_test(view(maps), second, {point_alpha, permutations, circular, seed});
        });
        py::list clusters;
        for (const Cluster& own : found.clusters)
            clusters.append(py::make_tuple(own.channel, own.start, own.end, own.mass, own.p));
        return py::make_tuple(to_numpy(std::move(found.t)), found.threshold, clusters);
    });
}

} // namespace gaitlens::bindings
