#pragma once

#include <gaitlens/network/graph.hpp>

namespace gaitlens::detail {

enum class Purpose {
    inference,
    training,
    gradient,  ///< back to the inputs, with every value kept
    relevance, ///< the same, but not into the inputs that only steer a gated layer
    relevance_with_attention
};

struct Step {
    enum class Kind {
        load, ///< examples enter at an input
        forward,
        gather, ///< batch norm collects statistics
        turn,   ///< an output is read, and its gradient written
        backward,
    };

    Kind kind;
    Index node;
    bool rectify = false;
    bool parameters = false;        ///< backward: add to the parameters' gradients
    std::vector<bool> wanted{};     ///< backward: for each input, whether it gets a gradient...
    std::vector<bool> accumulate{}; ///< ...and whether it has one already
};

/// Steps that a chunk of examples goes through without waiting for any other chunk.
using Phase = std::vector<Step>;

/// The order of work, and which nodes use the same array. There is one phase, except that in training each batch
/// norm ends one on the way forward and one on the way back.
template <class T> class Schedule {
public:
    std::vector<Phase> phases;
    std::vector<Index> value_owner, gradient_owner; ///< the node whose array each node uses

    Schedule(const Graph<T>& graph, Purpose purpose, const std::vector<Index>& outputs)
        : value_owner(graph.size()), gradient_owner(graph.size()), graph_(graph), purpose_(purpose), outputs_(outputs),
          used_(graph.size()), stage_(graph.size()), readers_(graph.size()), has_gradient_(graph.size()),
          reached_(graph.size()) {
        survey();
        const Index last = *std::max_element(stage_.begin(), stage_.end());
        phases.resize(2 * last + 1);
        for (Index node = 0; node < graph.size(); ++node)
            if (used_[node]) add_forward(node);
        for (const Index output : outputs) {
            phases[last].push_back({Step::Kind::turn, output});
            reached_[output] = true;
        }
        if (purpose == Purpose::inference) return;
        for (Index stage = last; stage >= 0; --stage) add_backward(stage, phases[2 * last - stage]);
    }

private:
    [[nodiscard]] bool couples_examples(Index node) const {
        return purpose_ == Purpose::training && graph_.op(node) == "batch_norm";
    }
    [[nodiscard]] bool explaining() const { return purpose_ >= Purpose::gradient; }

    void survey() {
        for (const Index output : outputs_) ++readers_[output];
        for (Index node = graph_.size() - 1; node >= 0; --node) {
            used_[node] = readers_[node] > 0;
            if (used_[node])
                for (const Index input : graph_[node].inputs) ++readers_[input];
        }
        for (Index node = 0; node < graph_.size(); ++node) {
            value_owner[node] = gradient_owner[node] = node;
            if (!used_[node]) continue;
            has_gradient_[node] = explaining() || !graph_[node].parameters.empty();
            for (const Index input : graph_[node].inputs) {
                stage_[node] = std::max(stage_[node], stage_[input] + (couples_examples(node) ? 1 : 0));
                has_gradient_[node] = has_gradient_[node] || has_gradient_[input];
            }
        }
    }

    /// Whether the array that holds `node` is of no further use once its one reader has run.
    [[nodiscard]] bool expendable(Index node) const {
        if (explaining()) return false;
        for (;; node = graph_[node].inputs[0]) {
            const LayerInfo& info = graph_[node].info();
            if (readers_[node] != 1 || (purpose_ == Purpose::training && info.backward_reads_output)) return false;
            if (value_owner[node] == node) return true;
        }
    }

    void add_forward(Index node) {
        const LayerInfo& info = graph_[node].info();
        Phase& phase = phases[stage_[node]];
        if (info.role == Role::input) return phase.push_back({Step::Kind::load, node});
        const Index input = graph_[node].inputs[0];
        if (couples_examples(node)) phases[stage_[node] - 1].push_back({Step::Kind::gather, node});
        if (info.in_place && readers_[input] == 1) gradient_owner[node] = gradient_owner[input];

        const bool unchanged = info.identity && (purpose_ != Purpose::training || graph_.op(node) != "dropout");
        const bool overwrites =
            info.in_place && expendable(input) && (purpose_ != Purpose::training || !info.backward_reads_inputs);
        if (unchanged || overwrites) value_owner[node] = value_owner[input];
        if (unchanged) return;
        Index source = input;
        while (purpose_ == Purpose::inference && graph_[source].info().identity) source = graph_[source].inputs[0];
        if (overwrites && info.role == Role::rectifier && graph_[source].info().can_rectify) {
            for (Step& step : phase)
                step.rectify = step.rectify || (step.node == source && step.kind == Step::Kind::forward);
            return;
        }
        phase.push_back({Step::Kind::forward, node});
    }

    void add_backward(Index stage, Phase& phase) {
        // A batch norm of the next stage can give its input a gradient only now that all lanes have been summed.
        for (Index node = graph_.size() - 1; node >= 0; --node)
            if (reached_[node] && couples_examples(node) && stage_[node] == stage + 1)
                add_backward_step(node, false, true, phase);
        for (Index node = graph_.size() - 1; node >= 0; --node)
            if (reached_[node] && has_gradient_[node] && stage_[node] == stage)
                add_backward_step(node, purpose_ == Purpose::training && !graph_[node].parameters.empty(),
                                  !couples_examples(node), phase);
    }

    void add_backward_step(Index node, bool parameters, bool inputs, Phase& phase) {
        Step step{Step::Kind::backward, node, false, parameters};
        const LayerInfo& info = graph_[node].info();
        const bool gated = info.gated && (purpose_ == Purpose::relevance ||
                                          (purpose_ > Purpose::relevance && !info.gate_is_attention));
        bool useful = parameters || explaining();
        for (const Index input : graph_[node].inputs) {
            const bool wanted = inputs && has_gradient_[input] && !(gated && !step.wanted.empty());
            step.wanted.push_back(wanted);
            step.accumulate.push_back(reached_[input]);
            reached_[input] = reached_[input] || wanted;
            useful = useful || wanted;
        }
        if (useful) phase.push_back(std::move(step));
    }

    const Graph<T>& graph_;
    Purpose purpose_;
    std::vector<Index> outputs_;
    std::vector<bool> used_;
    std::vector<Index> stage_, readers_;
    std::vector<bool> has_gradient_, reached_;
};

} // namespace gaitlens::detail
