#include "parts.hpp"

#include <gaitlens/models/cycles.hpp>
#include <gaitlens/models/force.hpp>
#include <gaitlens/models/members.hpp>
#include <gaitlens/models/mixture.hpp>
#include <gaitlens/models/training/devices.hpp>
#include <gaitlens/models/training/episode_rule.hpp>
#include <gaitlens/models/training/signal_kind.hpp>
#include <gaitlens/train/folds.hpp>

namespace gaitlens::bindings {
namespace {

template <class... Arguments>
void bind_architecture(py::module_& module, const char* name, Description (*describe)(Arguments...)) {
    module.def(name, [describe](Arguments... arguments) { return from_description(describe(arguments...)); });
}

py::dict skeleton_network(const Shape& shape, const Array<double>& adjacency, const py::dict& tasks,
                          const py::dict& sizes) {
    const auto integer = [&](const char* key) { return py::cast<Index>(sizes[key]); };
    return from_description(models::skeleton_network(
        shape, Tensor<double>(view(adjacency)), to_tasks(tasks),
        {py::cast<std::string>(sizes["architecture"]), integer("width"), integer("blocks"),
         py::cast<Shape>(sizes["hidden"]), integer("trimmed_frames"), py::cast<std::string>(sizes["trimming_form"]),
         integer("components"), py::cast<double>(sizes["dropout"]),
         sizes.contains("gated_attention") && py::cast<bool>(sizes["gated_attention"]),
         sizes.contains("averaged") ? integer("averaged") : 1}));
}

void bind_papers(py::module_& module) {
    bind_architecture(module, "force_single", models::force_single);
    bind_architecture(module, "force_parallel", models::force_parallel);
    bind_architecture(module, "force_quadruplet", models::force_quadruplet);
    bind_architecture(module, "force_lstm", models::force_lstm);
    bind_architecture(module, "cycle_network", models::cycle_network);
    module.def("partitioned_adjacency",
               [](Index joints, const std::vector<std::pair<Index, Index>>& edges, Index centre) {
                   return to_numpy(models::partitioned_adjacency(joints, edges, centre));
               });
    module.def("skeleton_network", &skeleton_network);
}

void bind_members(py::module_& module) {
    module.def("force_member", [](const Shape& shape, Index outputs, const py::object& signal, double rate_hz) {
        const auto kind =
            choose<models::ForceOptions::Signal>("signal", signal, {"body-weight", "contact", "standard"});
        return from_description(models::force_member(shape, outputs, {kind, rate_hz}));
    });
    module.def("segmenter_member",
               [](const Shape& shape, double rate_hz, const std::optional<Array<double>>& adjacency) {
                   return from_description(models::segmenter_member(
                       shape, rate_hz, adjacency ? Tensor<double>(view(*adjacency)) : Tensor<double>()));
               });
    module.def("skeleton_member", [](const Shape& shape, const Array<double>& adjacency, const py::dict& tasks,
                                     Index averaged, Index width, Index blocks, double dropout, std::uint64_t seed) {
        return models::skeleton_member(shape, Tensor<double>(view(adjacency)), to_tasks(tasks),
                                       {averaged, width, blocks, dropout}, seed);
    });
    module.def("folds_of_people",
               [](const Shape& people, const Shape& classes, Index folds, const std::vector<Index>& order) {
                   return to_numpy(folds_of_people(people, classes, folds, order));
               });
}

void bind_inputs(py::module_& module) {
    module.def("check_parts", [](const py::tuple& parts) {
        to_input(parts[0]);
        to_conditioning(parts[1]);
        to_decoders(parts[2]);
        to_card(parts[3]);
    });
    module.def("cut", [](const py::dict& plain, const Array<double>& recording, const py::object& given_times) {
        const inputs::Any input = to_input(plain);
        const std::vector<double> times = to_vector<double>(given_times);
        inputs::Cut cut = released([&] {
            if (const auto* clips = std::get_if<inputs::Clips>(&input)) return clips->cut(view(recording), times);
            return std::get<inputs::Windows>(input).cut(view(recording), times);
        });
        return py::make_tuple(to_numpy(std::move(cut.examples)), to_numpy(cut.starts), to_numpy(cut.unloaded));
    });
    module.def("covering_frames", [](const Array<double>& clip, Index length, const Shape& hips) {
        return to_numpy(inputs::Clips{length, 0, hips}.covering_frames(view(clip)));
    });
    module.attr("STRIDE_RANGE_S") = py::make_tuple(signal::shortest_stride_s, signal::longest_stride_s);
    module.def("gait_cycles", [](const Array<double>& angles, const std::vector<Index>& strikes, double rate_hz) {
        signal::Cycles cycles = signal::gait_cycles(view(angles), strikes, rate_hz);
        return py::make_tuple(to_numpy(std::move(cycles.curves)), from_spans(cycles.spans));
    });
    module.def("lengthened_frames",
               [](Index length, Index least) { return to_numpy(signal::lengthened_frames(length, least)); });
    module.def("guess_signal", [](const Array<float>& windows, bool may_be_contact) {
        constexpr std::array names{"body-weight", "contact", "standard"};
        return names.at(static_cast<std::size_t>(models::guess_signal(view(windows), may_be_contact)));
    });
    module.def("on_other_devices", [](const Array<float>& examples, double rate_hz, Index copies, std::uint64_t seed) {
        return to_numpy(released([&] { return models::on_other_devices(view(examples), {rate_hz}, copies, seed); }));
    });
    module.def("standardised_gait", [](const Array<double>& values, double centre, double scale) {
        const GaitInput input{"", centre, scale};
        return detail::each_of(values.size(), [&](Index i) { return input.standardised(values.data()[i]); });
    });
    module.def("carry_a_load", &signal::carry_a_load);
}

void bind_decoders(py::module_& module) {
    module.def("person_probabilities", [](const py::dict& plain, const Array<double>& logits) {
        return std::get<decoders::Classes>(detail::read_decoder(to_step(plain), {})).person(view(logits));
    });
    module.def("cue_of", [](const Array<double>& scores, double on, double off) {
        py::array_t<bool> cues(scores.size());
        bool* const cue = cues.mutable_data();
        for (Index i = 0; i < scores.size(); ++i)
            cue[i] = decoders::Hysteresis{on, off}.next(i > 0 && cue[i - 1], scores.data()[i]);
        return cues;
    });
    module.def("matched_episodes", &detail::matched_episodes);
    module.def("best_rule", [](const std::vector<Array<float>>& masks, const std::vector<Array<float>>& probabilities,
                               double rate_hz, const std::array<double, 3>& usual, double caution) {
        const detail::RatedProbabilities rated(views(masks), views(probabilities), rate_hz);
        const auto [rule, objective] = released([&] {
            return rated.best_rule({usual[0], usual[1], usual[2]}, caution);
        });
        return py::make_tuple(py::make_tuple(rule.threshold, rule.shortest_gap_s, rule.shortest_s), objective);
    });
}

} // namespace

void bind_models(py::module_& module) {
    bind_papers(module);
    bind_members(module);
    bind_inputs(module);
    bind_decoders(module);
}

} // namespace gaitlens::bindings
