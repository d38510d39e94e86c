#pragma once

#include "conversions.hpp"

#include <gaitlens/relevance/explain.hpp>
#include <gaitlens/relevance/perturbation.hpp>

namespace gaitlens::bindings {

/// `own_rules` maps a layer's name to (rule name, settings).
inline ExplainOptions to_explain_options(const std::string& method, const py::dict& settings, const py::dict& own_rules,
                                         const std::string& output, const std::vector<std::string>& layers,
                                         bool ledger) {
    ExplainOptions options{method, to_attributes(settings), {}, output, layers, ledger};
    for (const auto [layer, rule] : own_rules) {
        const Attributes attributes = to_attributes(rule[py::int_(1)]);
        AttributeReader reader(attributes);
        options.rules.emplace(py::cast<std::string>(layer),
                              rules::named(py::cast<std::string>(rule[py::int_(0)]), reader));
        reader.refuse_unread();
    }
    return options;
}

inline PerturbationOptions to_perturbation_options(const py::dict& given) {
    const auto integer = [&](const char* key) { return py::cast<Index>(given[key]); };
    return {integer("region_frames"),
            integer("region_channels"),
            integer("steps"),
            integer("regions_per_step"),
            choose<PerturbationOptions::Order>("order", given["order"],
                                               {"most_relevant_first", "least_relevant_first", "random"}),
            choose<PerturbationOptions::Fill>("fill", given["fill"], {"noise", "zero", "mean"}),
            py::cast<double>(given["noise"]),
            py::cast<std::uint64_t>(given["seed"]),
            py::cast<std::string>(given["output"])};
}

/// Layer names, ops and rules, and the totals as (layers, 4, examples).
inline py::tuple from_ledger(const std::vector<LedgerEntry>& ledger, Index examples) {
    py::list names;
    Tensor<double> totals({std::ssize(ledger), 4, examples});
    double* next = totals.data();
    for (const LedgerEntry& entry : ledger) {
        names.append(py::make_tuple(entry.layer, entry.op, entry.rule));
        for (const auto* column : {&entry.relevance_in, &entry.relevance_out, &entry.bias, &entry.stabiliser})
            next = std::copy(column->begin(), column->end(), next);
    }
    return py::make_tuple(names, to_numpy(std::move(totals)));
}

template <class T> void bind_relevance(py::class_<Network<T>>& network) {
    py::class_<Explainer<T>>(network, "Explainer")
        .def(py::init([](const Network<T>& source, const std::string& method, const py::dict& settings,
                         const py::dict& own_rules, const std::string& output, const std::vector<std::string>& layers,
                         bool ledger) {
            return Explainer<T>(source, to_explain_options(method, settings, own_rules, output, layers, ledger));
        }))
        .def("run", [](Explainer<T>& self, const std::vector<Array<T>>& arrays, const py::object& target,
                       const py::object& versus, const std::vector<std::pair<Index, Index>>& frames,
                       const std::optional<std::vector<Array<T>>>& references,
                       const std::vector<PairObserver*>& observers, const py::object& on_progress) {
            const Inputs<T> inputs = views(arrays);
            Targets targets{to_vector<Index>(target), to_vector<Index>(versus)};
            for (const auto& [start, end] : frames) targets.frames.push_back({start, end});
            Explanation<T> result;
            if (references) {
                const Inputs<T> theirs = views(*references);
                released([&] { self.run_against(inputs, theirs, targets, result, observers); }, on_progress);
            } else {
                released([&] { self.run(inputs, targets, result); }, on_progress);
            }
            return py::dict("relevance"_a = to_list(std::move(result.relevance)),
                            "output"_a = to_numpy(std::move(result.output)), "target"_a = to_numpy(result.target),
                            "score"_a = to_numpy(result.score), "layers"_a = to_list(std::move(result.layers)),
                            "ledger"_a = from_ledger(result.ledger, std::ssize(result.target)),
                            "empty_maps"_a = result.empty_maps, "reference_score"_a = to_numpy(result.reference_score));
        });

    network.def("reference_method", &reference_method<T>)
        .def_static("compares", &detail::Comparison<T>::handles)
        .def("with_both_classes", &with_both_classes<T>)
        .def("up_to_logits", &up_to_logits<T>)
        .def("ends_in_sigmoid",
             [](const Network<T>& self, const std::string& output) {
                 return !detail::final_sigmoids(self.graph(), self.graph().find_output(output)).empty();
             })
        .def("perturbation_analysis",
             [](const Network<T>& self, const Array<T>& x, const Array<T>& relevance, const py::dict& given,
                const py::object& target, const py::object& on_progress) {
                 const PerturbationOptions options = to_perturbation_options(given);
                 const std::vector<Index> targets = to_vector<Index>(target);
                 auto curves =
                     released([&] { return perturbation_analysis(self, view(x), view(relevance), options, targets); },
                              on_progress);
                 return py::make_tuple(to_numpy(std::move(curves.score)), to_numpy(std::move(curves.predicted)),
                                       to_numpy(curves.target));
             })
        .def_static("perturb",
                    [](const Array<T>& x, const Array<T>& relevance, const py::dict& given, Index time_axis) {
                        return to_numpy(perturb(view(x), view(relevance), to_perturbation_options(given), time_axis));
                    });
}

} // namespace gaitlens::bindings
