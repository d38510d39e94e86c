#pragma once

#include <gaitlens/relevance/assignment.hpp>
#include <gaitlens/relevance/bound_rule.hpp>
#include <gaitlens/relevance/bounds.hpp>
#include <gaitlens/relevance/explanation.hpp>
#include <gaitlens/relevance/fold_batch_norm.hpp>

namespace gaitlens::detail {

/// One forward pass and one backward pass under a Composite, with the ledger.
template <class T> class Propagation {
public:
    Propagation(const Network<T>& original, Composite composite, const ExplainOptions& options)
        : composite_(std::move(composite)), keeps_ledger_(options.ledger),
          output_(original.graph().find_output(options.output)) {
        const Network<T> network = composite_.is_lrp ? fold_batch_norm(original) : original;
        const Purpose of_lrp = composite_.split_attention ? Purpose::relevance_with_attention : Purpose::relevance;
        plan_ = network.plan(composite_.is_lrp ? of_lrp : Purpose::gradient, {output_});
        for (const auto& entry : options.rules) static_cast<void>(graph().find(entry.first));
        for (const std::string& name : options.layers) kept_layers_.push_back(graph().find(name));
        const std::vector<bool> first = fed_by_inputs(graph());
        for (const Step& step : plan_->phases()[0]) {
            if (step.kind != Step::Kind::backward) continue;
            Rule rule = rule_for(graph(), step.node, first[step.node], composite_, options.method, options.rules);
            std::vector<T> bounds;
            if (uses_bounds(rule)) {
                if (!bounds_) bounds_.emplace(graph(), composite_.low, composite_.high);
                bounds = bounds_->at(network, graph()[step.node].inputs[0]);
            }
            const bool folded = graph().op(step.node) != original.graph().op(step.node);
            entries_.push_back({graph().name(step.node),
                                original.graph().op(step.node),
                                folded ? "folded" : rule.name,
                                {},
                                {},
                                {},
                                {}});
            nodes_.push_back(step.node);
            rules_.push_back(
                std::make_unique<BoundRule<T>>(network, step.node, std::move(rule), plan_->backend(), bounds));
            workspace_size_ = std::max(workspace_size_, rules_.back()->workspace());
        }
    }

    void run(const Inputs<T>& inputs, const Targets& targets, Explanation<T>& result) {
        const Index examples = count_examples(graph(), inputs);
        check_targets(targets, examples, graph()[output_].info().output);
        shape_result(examples, inputs.size(), result);
        plan_->for_each_chunk(
            examples, workspace_size_, [&](Index workers, Index capacity) { reserve(workers, capacity); },
            [&](const Chunk& chunk, Index worker) { run_chunk(chunk, workspaces_[worker], inputs, targets, result); });
        for (Index example = 0; example < examples; ++example)
            if (row_is_zero(result.relevance, example)) result.empty_maps[example] = why_empty(inputs, result, example);
    }

private:
    using Chunk = typename Plan<T>::Chunk;
    enum Column { arriving, before, after, bias, divided, column_count };

    struct Workspace {
        GrowingBuffer<T> rule, totals; // totals: (ledger entries, columns, examples)
        std::vector<T> host;
    };

    [[nodiscard]] const Graph<T>& graph() const { return plan_->graph(); }
    [[nodiscard]] Index totals_size() const { return keeps_ledger_ ? std::ssize(rules_) * column_count : 0; }

    void reserve(Index workers, Index capacity) {
        if (std::ssize(workspaces_) < workers) workspaces_.resize(workers);
        for (Index i = 0; i < workers; ++i) {
            workspaces_[i].rule.reserve(plan_->backend(), workspace_size_ * capacity + 1);
            workspaces_[i].totals.reserve(plan_->backend(), totals_size() * capacity);
            workspaces_[i].host.resize(std::max(totals_size(), graph()[output_].size()) * capacity);
        }
    }

    void shape_result(Index examples, std::size_t inputs, Explanation<T>& result) const {
        const auto shape_for = [&](std::span<const Index> nodes, std::vector<Tensor<T>>& tensors) {
            tensors.resize(nodes.size());
            for (std::size_t i = 0; i < nodes.size(); ++i) {
                tensors[i].resize(examples, graph()[nodes[i]].info().output);
                const bool reached = std::find(nodes_.begin(), nodes_.end(), nodes[i]) != nodes_.end();
                if (!reached) std::fill(tensors[i].values.begin(), tensors[i].values.end(), T(0));
            }
        };
        shape_for(std::span(graph().inputs()).first(inputs), result.relevance);
        shape_for(kept_layers_, result.layers);
        result.output.resize(examples, graph()[output_].info().output);
        result.target.resize(examples);
        result.score.resize(examples);
        result.empty_maps.clear();
        result.reference_score.clear();
        if (keeps_ledger_) result.ledger = entries_; // keeps the capacity of an earlier run
        else result.ledger.clear();
        for (LedgerEntry& entry : result.ledger)
            for (auto* column : {&entry.relevance_in, &entry.relevance_out, &entry.bias, &entry.stabiliser})
                column->resize(examples);
    }

    void run_chunk(const Chunk& chunk, Workspace& space, const Inputs<T>& inputs, const Targets& targets,
                   Explanation<T>& result) const {
        if (bounds_) bounds_->require_within(inputs, chunk.first, chunk.examples);
        if (keeps_ledger_) chunk.backend().fill(totals_size() * chunk.examples, 0, space.totals.get());
        Index entry = 0;
        for (const Step& step : plan_->phases()[0]) {
            if (step.kind == Step::Kind::turn) start(chunk, space, targets, result);
            else if (step.kind != Step::Kind::backward) plan_->advance(chunk, step, inputs);
            else go_back(chunk, step, space, entry++, result);
        }
        if (keeps_ledger_) book(chunk, space, result);
    }

    void start(const Chunk& chunk, Workspace& space, const Targets& targets, Explanation<T>& result) const {
        plan_->read_output(chunk, output_, result.output);
        const Index units = graph()[output_].size();
        for (Index i = 0; i < chunk.examples; ++i) {
            const Index example = chunk.first + i;
            T* const seed = space.host.data() + i * units;
            choose_target(targets, example, result).write_gradient(seed, units);
            for (Index unit = 0; unit < units && composite_.start != Composite::Start::one; ++unit) {
                const T score = result.output.row(example)[unit];
                seed[unit] *= composite_.start == Composite::Start::score ? score : std::max(score, T(0));
            }
        }
        chunk.backend().upload(space.host.data(), plan_->gradient(chunk, output_), chunk.examples * units);
    }

    /// What flows is relevance itself, or a gradient that becomes relevance when multiplied by the values.
    void add_total(const Chunk& chunk, Index node, T* total) const {
        chunk.backend().sum_rows(chunk.examples, graph()[node].size(), plan_->gradient(chunk, node),
                                 composite_.times_input ? plan_->value(chunk, node) : nullptr, {total, true});
    }

    void read_relevance(const Chunk& chunk, Index node, Tensor<T>& to, Workspace& space) const {
        const Index size = graph()[node].size(), count = chunk.examples * size;
        const T* relevance = plan_->gradient(chunk, node);
        if (composite_.times_input) {
            space.rule.reserve(chunk.backend(), chunk.capacity * size);
            chunk.backend().apply(count, {Op::multiply, {relevance, plan_->value(chunk, node)}}, {space.rule.get()});
            relevance = space.rule.get();
        }
        chunk.backend().download(relevance, to.row(chunk.first), count);
        if (const Index bad = first_non_finite(to.row(chunk.first), count); bad >= 0)
            fail("the relevance of example ", chunk.first + bad / size,
                 " overflowed; use a larger epsilon, or a float64 network");
    }

    void go_back(const Chunk& chunk, const Step& step, Workspace& space, Index entry, Explanation<T>& result) const {
        const auto total = [&](Column column) {
            return keeps_ledger_ ? space.totals.get() + (entry * column_count + column) * chunk.examples : nullptr;
        };
        const auto& inputs = graph()[step.node].inputs;
        const auto add_input_totals = [&](Column column) {
            for (std::size_t i = 0; keeps_ledger_ && i < inputs.size(); ++i) {
                const bool repeated =
                    std::find(inputs.begin(), inputs.end(), inputs[i]) != inputs.begin() + static_cast<Index>(i);
                if (step.wanted[i] && !repeated && (column == after || step.accumulate[i]))
                    add_total(chunk, inputs[i], total(column));
            }
        };
        if (keeps_ledger_) add_total(chunk, step.node, total(arriving));
        for (std::size_t i = 0; i < kept_layers_.size(); ++i)
            if (kept_layers_[i] == step.node) read_relevance(chunk, step.node, result.layers[i], space);
        if (inputs.empty()) {
            if (const Index number = plan_->input_number(step.node); number < std::ssize(result.relevance))
                read_relevance(chunk, step.node, result.relevance[number], space);
            return;
        }
        add_input_totals(before);
        rules_[entry]->run(plan_->pass(chunk, step), plan_->flow(chunk, step), plan_->gradient(chunk, step.node),
                           space.rule.get(), {total(bias), total(divided)});
        add_input_totals(after);
    }

    void book(const Chunk& chunk, Workspace& space, Explanation<T>& result) const {
        chunk.backend().download(space.totals.get(), space.host.data(), totals_size() * chunk.examples);
        for (Index entry = 0; entry < std::ssize(rules_); ++entry) {
            const Rule::Kind kind = rules_[entry]->rule().kind;
            const Role role = graph()[nodes_[entry]].info().role;
            const bool divides = kind == Rule::Kind::shares || kind == Rule::Kind::proportional ||
                                 kind == Rule::Kind::positive_proportional;
            // The flat rule hands relevance to zeros that were put in as padding.
            const bool may_lose =
                kind == Rule::Kind::own || (composite_.is_lrp && graph().op(nodes_[entry]) == "select");
            for (Index i = 0; i < chunk.examples; ++i) {
                const auto total = [&](Column column) -> double {
                    return space.host[(entry * column_count + column) * chunk.examples + i];
                };
                const double in = total(arriving), out = role == Role::input ? in : total(after) - total(before);
                const double absorbed = divides && role == Role::scaling ? total(divided) - out : total(bias);
                LedgerEntry& row = result.ledger[entry];
                row.relevance_in[chunk.first + i] = in;
                row.relevance_out[chunk.first + i] = out;
                row.bias[chunk.first + i] = absorbed;
                row.stabiliser[chunk.first + i] = divides ? in - total(divided) : (may_lose ? in - out - absorbed : 0);
            }
        }
    }

    [[nodiscard]] std::string why_empty(const Inputs<T>& inputs, const Explanation<T>& result, Index example) const {
        const T score = result.score[example];
        if (composite_.start == Composite::Start::positive_score && score <= 0)
            return text("deep Taylor explains positive scores only, and this one is ", score,
                        "; 'lrp_epsilon' explains either sign");
        if (composite_.start == Composite::Start::score && score == 0)
            return "the score is exactly 0, so there is nothing to share out";
        if (row_is_zero(inputs, example)) return "the input is all zeros, so the score comes from the biases alone";
        for (const LedgerEntry& entry : result.ledger)
            if (entry.relevance_in[example] != 0 && entry.relevance_out[example] == 0)
                return text("nothing passes layer '", entry.layer, "' under the rule ", entry.rule,
                            ": its inputs are inactive or contribute nothing that the rule counts");
        return "no active path leads from the input to this score";
    }

    Composite composite_;
    bool keeps_ledger_;
    Index output_;
    std::unique_ptr<Plan<T>> plan_;
    std::vector<Index> kept_layers_;
    std::optional<InputBounds<T>> bounds_;

    // One of each for every backward step
    std::vector<Index> nodes_;
    std::vector<std::unique_ptr<BoundRule<T>>> rules_;
    std::vector<LedgerEntry> entries_;

    Index workspace_size_ = 0;
    std::vector<Workspace> workspaces_;
};

} // namespace gaitlens::detail
