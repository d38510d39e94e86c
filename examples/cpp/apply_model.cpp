// Runs a model saved from Python on a raw recording: a text file of numbers, with "nan" where one is missing.
//   apply_model explain MODEL RECORDING      prints, for each window, its logits and then its relevance
//   apply_model person MODEL RECORDING       prints the class probabilities from all windows together
//   apply_model gait MODEL RECORDING NAME VALUE...   with these gait parameters: each window's logits, and the
//                                            relevance of each parameter
//   apply_model cycles MODEL ANGLES RATE STRIKE...   as explain, for each stride of one leg
//   apply_model clip MODEL RECORDING         prints a skeleton clip's logits and then its relevance
//   apply_model monitor MODEL RECORDING      streams it through a freezing model: frame, risk and cue
//   apply_model segment MODEL RECORDING      prints the first frame of each freeze, and the frame after its last
//   apply_model freezes MODEL RECORDING      prints, for each freeze, the relevance of the whole recording
//   apply_model judge MODEL RECORDING        prints whether the model applies, and each stretch that it cannot judge
#include "read_table.hpp"

#include <gaitlens/io/model_file.hpp>
#include <gaitlens/models/monitor.hpp>
#include <gaitlens/models/segmenter.hpp>

#include <iostream>

using namespace gaitlens;

struct Job {
    TypedModel<float> model;
    Tensor<double> recording;
    std::vector<std::string> more;
};

template <class Values> void print(const Values& values, char end = '\n') {
    for (const auto value : values) std::cout << value << ' ';
    std::cout << end;
}

void explain_each(const TypedModel<float>& model, const Windows<float>& cut) {
    const Explanation<float> e = explain(model.network, {cut.examples}, {.method = "lrp_spf"});
    for (Index i = 0; i < e.output.shape[0]; ++i) {
        print(std::span(e.output.row(i), e.output.row(i + 1)), ' ');
        print(std::span(e.relevance[0].row(i), e.relevance[0].row(i + 1)));
    }
}

void explain_windows(const Job& job) { explain_each(job.model, job.model.windows(job.recording)); }

void judge_person(const Job& job) {
    print(job.model.person(job.model.network.forward(job.model.windows(job.recording).examples)));
}

void explain_with_gait(const Job& job) {
    std::map<std::string, double> parameters; // gait::parameters gives them from a walk
    for (std::size_t i = 1; i < job.more.size(); i += 2) parameters[job.more[i - 1]] = std::stod(job.more[i]);
    const Windows<float> cut = job.model.windows(job.recording);
    const Tensor<float> gait = job.model.card.mixture.gait_input(parameters, std::ssize(cut.starts));
    const Explanation<float> e = explain(job.model.network, {cut.examples, gait});
    for (Index i = 0; i < e.output.shape[0]; ++i) {
        print(std::span(e.output.row(i), e.output.row(i + 1)), ' ');
        print(std::span(e.relevance[1].row(i), e.relevance[1].row(i + 1)));
    }
}

void explain_cycles(const Job& job) {
    if (job.more.size() < 3) throw Error("cycles needs the sampling rate in Hz, and the frames of two or more strikes");
    std::vector<Index> strikes;
    for (std::size_t i = 1; i < job.more.size(); ++i) strikes.push_back(std::stol(job.more[i]));
    explain_each(job.model, job.model.cycles(job.recording, strikes, std::stod(job.more[0])));
}

void explain_clip(const Job& job) {
    const Network<float>& network = job.model.network;
    const Clip<float> clip = job.model.clip(job.recording);
    const std::vector<float> logits = clip.mean(network.forward(clip.examples));
    const Index likeliest = std::max_element(logits.begin(), logits.end()) - logits.begin();
    print(logits, ' ');
    print(clip.relevance(explain(network, {clip.examples}, {.method = "lrp_spf"}, {.target = {likeliest}}).relevance[0])
              .values);
}

void monitor_stream(const Job& job) {
    Monitor<float> monitor(job.model);
    for (Index frame = 0; frame < job.recording.shape[0]; ++frame)
        if (const auto decision = monitor.push({job.recording.row(frame), job.recording.row(frame + 1)}))
            std::cout << decision->frame << ' ' << decision->risk << ' ' << decision->cue << '\n';
}

void list_episodes(const Job& job) {
    for (const signal::Span& episode : Segmenter<float>(job.model).segment(job.recording.view()).episodes)
        std::cout << episode.start << ' ' << episode.end << '\n';
}

void explain_episodes(const Job& job) {
    const Segmenter<float> segmenter(job.model);
    for (const signal::Span& episode : segmenter.segment(job.recording.view()).episodes)
        print(segmenter.relevance(job.recording, episode, {.method = "gradient_x_input"}).values);
}

void list_doubts(const Job& job) {
    const Applicability found = applicability(job.model, job.recording);
    std::cout << found.applies << ' ' << found.judged_share << '\n';
    for (const Unjudged& stretch : found.unjudged)
        std::cout << stretch.span.start << ' ' << stretch.span.end << " # " << stretch.reason << '\n';
}

int main(int argc, char** argv) try {
    const std::vector<std::string> arguments(argv + 1, argv + argc);
    const std::map<std::string, void (*)(const Job&)> commands{
        {"explain", explain_windows},  {"person", judge_person},    {"cycles", explain_cycles},
        {"clip", explain_clip},        {"monitor", monitor_stream}, {"segment", list_episodes},
        {"freezes", explain_episodes}, {"gait", explain_with_gait}, {"judge", list_doubts}};
    if (arguments.size() < 3 || !commands.contains(arguments[0]))
        throw Error("usage: apply_model explain|person|gait|cycles|clip|monitor|segment|freezes|judge MODEL RECORDING");
    const TypedModel<float> model = load_typed(arguments[1]);
    std::cout.precision(9);
    const Graph<float>& graph = model.network.graph();
    const Tensor<double> recording = read_table(arguments[2], graph[graph.inputs()[0]].info().output);
    commands.at(arguments[0])({model, recording, {arguments.begin() + 3, arguments.end()}});
} catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 1;
}
