// Runs a model saved from Python on a raw recording.
//   apply_model explain MODEL RECORDING   prints, for each window, its logits and then its relevance
//   apply_model monitor MODEL RECORDING   streams it through a freezing model: frame, risk and cue
//   apply_model segment MODEL RECORDING   prints the first frame of each freeze, and the frame after its last
#include "read_table.hpp"

#include <gaitlens/io/model_file.hpp>
#include <gaitlens/models/monitor.hpp>
#include <gaitlens/models/segmenter.hpp>

#include <iostream>

using namespace gaitlens;

void explain_windows(const Model<float>& model, const Tensor<double>& recording) {
    const Explanation<float> e = explain(model.network, {model.windows(recording).examples}, {.method = "lrp_spf"});
    for (Index window = 0; window < e.output.shape[0]; ++window) {
        for (const Tensor<float>* part : {&e.output, e.relevance.data()})
            for (const float value : std::span(part->row(window), part->row(window + 1))) std::cout << value << ' ';
        std::cout << '\n';
    }
}

void monitor_stream(const Model<float>& model, const Tensor<double>& recording) {
    Monitor<float> monitor(model);
    for (Index frame = 0; frame < recording.shape[0]; ++frame)
        if (const auto decision = monitor.push({recording.row(frame), recording.row(frame + 1)}))
            std::cout << decision->frame << ' ' << decision->risk << ' ' << decision->cue << '\n';
}

void list_episodes(const Model<float>& model, const Tensor<double>& recording) {
    for (const signal::Span& episode : Segmenter<float>(model).segment(recording.view()).episodes)
        std::cout << episode.start << ' ' << episode.end << '\n';
}

int main(int argc, char** argv) try {
    const std::vector<std::string> arguments(argv + 1, argv + argc);
    const std::map<std::string, decltype(&explain_windows)> commands{
        {"explain", explain_windows}, {"monitor", monitor_stream}, {"segment", list_episodes}};
    if (arguments.size() != 3 || !commands.contains(arguments[0]))
        throw Error("usage: apply_model explain|monitor|segment MODEL RECORDING");
    const Model<float> model = load(arguments[1]);
    std::cout.precision(9);
    commands.at(arguments[0])(model, read_table(arguments[2], model));
} catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 1;
}
