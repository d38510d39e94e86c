#pragma once

#include <gaitlens/relevance/explanation.hpp>
#include <gaitlens/relevance/fold_batch_norm.hpp>

namespace gaitlens::detail {

/// Gets one pair's multipliers for one input: times the example less the reference, they are its relevance.
template <class T> using OnMultipliers = std::function<void(Index example, Index reference, Index input, const T*)>;

/// DeepLIFT's rescale rule (Shrikumar et al. 2017): a gradient in which each activation's slope is the secant between
/// the example and the reference. Each goes forward once, and each pair backward once.
template <class T> class Rescale {
public:
    /// The first layer before `output` that the rule does not cover, or -1.
    static Index obstacle(const Graph<T>& graph, Index output) {
        const Schedule<T> schedule(graph, Purpose::gradient, {output});
        for (const Step& step : schedule.phases[0]) {
            const LayerInfo& info = graph[step.node].info();
            if (!info.linear && !info.takes_maximum && !is_activation(info)) return step.node;
        }
        return -1;
    }

    Rescale(const Network<T>& network, Index output) : output_(output) {
        if (const Index node = obstacle(network.graph(), output); node >= 0)
            fail("layer '", network.graph().name(node), "' (", network.graph().op(node),
                 "): the rescale rule does not cover it; use 'expected_gradients'");
        plan_ = fold_batch_norm(network).plan(Purpose::gradient, {output});
        offsets_.assign(graph().size(), -1);
        for (const Step& step : steps()) {
            const auto& node = graph()[step.node];
            largest_ = std::max(largest_, aligned(node.size()));
            if (step.kind != Step::Kind::forward || node.info().linear) continue;
            offsets_[step.node] = kept_size_;
            kept_size_ += part_count * aligned(graph()[node.inputs[0]].size());
        }
    }

    /// For any one example, `visit` runs on one thread and in the order of the references.
    void run(const Inputs<T>& inputs, const Inputs<T>& references, const std::vector<Aim>& aims,
             const OnMultipliers<T>& visit) {
        const InterruptCheck::Progress progress;
        const Index count = references[0].shape[0], examples = inputs[0].shape[0];
        const Index block = std::clamp<Index>(values_at_once / (kept_size_ + 1), 1, count);
        kept_references_.reserve(plan_->backend(), kept_size_ * block + 1);
        const Kept kept{kept_references_.get(), block};
        for (Index first = 0; first < count; first += block) {
            const Index own = std::min(block, count - first);
            const Inputs<T> some = rows_of(references, first, own);
            in_chunks(own,
                      [&](const Chunk& chunk, Workspace& space) { go_forward(chunk, space, some, kept, chunk.first); });
            for (Index start = 0; start < examples; start += examples_at_once) {
                progress.report(first * examples + start * own, count * examples);
                const Inputs<T> part = rows_of(inputs, start, std::min(examples_at_once, examples - start));
                in_chunks(part[0].shape[0], [&](const Chunk& chunk, Workspace& space) {
                    go_forward(chunk, space, part, {space.kept.get(), chunk.capacity}, 0);
                    for (Index reference = 0; reference < own; ++reference)
                        go_back({chunk, space, kept, reference}, start + chunk.first, first + reference, aims, visit);
                });
            }
        }
    }

private:
    using Chunk = typename Plan<T>::Chunk;
    enum Part { before, after, slope, part_count };

    static constexpr Index values_at_once = Index{1} << 24, examples_at_once = 64, spare_arrays = 5;
    // Two inputs this close, by their size and beyond it, count as equal: their secant would be rounding noise.
    static constexpr T relative_limit = sizeof(T) == 4 ? T(1e-5) : T(1e-10), absolute_limit = relative_limit / 100;

    /// What the layers that are not linear saw and gave, for `capacity` examples.
    struct Kept {
        T* data;
        Index capacity;
    };

    struct Workspace {
        GrowingBuffer<T> kept, spare;
        std::vector<T> host;
    };

    /// A chunk of examples beside one reference.
    struct Pairs {
        const Chunk& chunk;
        Workspace& space;
        Kept references;
        Index reference;
    };

    static bool is_activation(const LayerInfo& info) {
        return info.role == Role::rectifier || info.role == Role::activation;
    }

    [[nodiscard]] const Graph<T>& graph() const { return plan_->graph(); }
    [[nodiscard]] const Phase& steps() const { return plan_->phases()[0]; }
    [[nodiscard]] Index input_size(Index node) const { return graph()[graph()[node].inputs[0]].size(); }

    [[nodiscard]] T* address(Kept kept, Index node, Part part, Index row) const {
        const Index start = (offsets_[node] + part * aligned(input_size(node))) * kept.capacity;
        return kept.data + start + row * (part == before ? input_size(node) : graph()[node].size());
    }
    [[nodiscard]] T* own(const Pairs& pairs, Index node, Part part) const {
        return address({pairs.space.kept.get(), pairs.chunk.capacity}, node, part, 0);
    }
    [[nodiscard]] const T* theirs(const Pairs& pairs, Index node, Part part) const {
        return address(pairs.references, node, part, pairs.reference);
    }
    [[nodiscard]] T* spare(const Pairs& pairs, Index number) const {
        return pairs.space.spare.get() + number * largest_ * pairs.chunk.capacity;
    }

    template <class Work> void in_chunks(Index examples, const Work& work) {
        const auto reserve = [&](Index workers, Index capacity) {
            if (std::ssize(workspaces_) < workers) workspaces_.resize(workers);
            for (Index i = 0; i < workers; ++i) {
                workspaces_[i].kept.reserve(plan_->backend(), kept_size_ * capacity + 1);
                workspaces_[i].spare.reserve(plan_->backend(), spare_arrays * largest_ * capacity);
                workspaces_[i].host.resize(largest_ * capacity);
            }
        };
        plan_->for_each_chunk(examples, kept_size_, reserve,
                              [&](const Chunk& chunk, Index worker) { work(chunk, workspaces_[worker]); });
    }

    void go_forward(const Chunk& chunk, Workspace& space, const Inputs<T>& inputs, Kept kept, Index row) const {
        for (const Step& step : steps()) {
            if (step.kind == Step::Kind::turn) return;
            plan_->advance(chunk, step, inputs);
            if (offsets_[step.node] < 0) continue;
            const Pass<T> pass = plan_->pass(chunk, step);
            const auto& node = graph()[step.node];
            const Index count = chunk.examples * node.size();
            pass.backend.copy(chunk.examples * input_size(step.node), pass.inputs[0],
                              {address(kept, step.node, before, row)});
            pass.backend.copy(count, pass.output, {address(kept, step.node, after, row)});
            if (!is_activation(node.info())) continue;
            const Sink<T> slopes{address(kept, step.node, slope, row)};
            pass.backend.fill(count, 1, space.spare.get());
            node.layer->backward(pass, {space.spare.get(), {&slopes, 1}, {}});
        }
    }

    void go_back(const Pairs& pairs, Index first_example, Index reference, const std::vector<Aim>& aims,
                 const OnMultipliers<T>& visit) const {
        const Chunk& chunk = pairs.chunk;
        T* const host = pairs.space.host.data();
        const Index units = graph()[output_].size();
        for (Index i = 0; i < chunk.examples; ++i) aims[first_example + i].write_gradient(host + i * units, units);
        chunk.backend().upload(host, plan_->gradient(chunk, output_), chunk.examples * units);
        for (const Step& step : steps()) {
            if (step.kind != Step::Kind::backward) continue;
            const auto& node = graph()[step.node];
            if (node.inputs.empty()) {
                chunk.backend().download(plan_->gradient(chunk, step.node), host, chunk.examples * node.size());
                for (Index i = 0; i < chunk.examples; ++i)
                    visit(first_example + i, reference, plan_->input_number(step.node), host + i * node.size());
            } else if (node.info().linear) {
                node.layer->backward(plan_->pass(chunk, step), plan_->flow(chunk, step));
            } else if (node.info().takes_maximum) {
                through_maximum(pairs, step);
            } else {
                through_activation(pairs, step);
            }
        }
    }

    void through_activation(const Pairs& pairs, const Step& step) const {
        const Index node = step.node, size = graph()[node].size(), examples = pairs.chunk.examples;
        const Flow<T> flow = plan_->flow(pairs.chunk, step);
        const Map<T> secant{Op::secant,
                            {{{own(pairs, node, slope), size},
                              {own(pairs, node, before), size},
                              theirs(pairs, node, before),
                              {own(pairs, node, after), size},
                              theirs(pairs, node, after)}},
                            relative_limit,
                            absolute_limit};
        pairs.chunk.backend().map(Extent::matrix(examples, size), secant, {spare(pairs, 0), size}, false);
        pairs.chunk.backend().apply(examples * size, {Op::multiply, {flow.output, spare(pairs, 0)}}, flow.inputs[0]);
    }

    /// As in Captum: a rise goes to the example's winner, and a fall to the reference's.
    void through_maximum(const Pairs& pairs, const Step& step) const {
        const Index node = step.node, n = pairs.chunk.examples, in = input_size(node), out = graph()[node].size();
        Backend<T>& backend = pairs.chunk.backend();
        const Flow<T> flow = plan_->flow(pairs.chunk, step);
        T *const their_input = spare(pairs, 0), *const their_output = spare(pairs, 1), *const change = spare(pairs, 2);
        T *const moved = spare(pairs, 3), *const part = spare(pairs, 4);
        const auto to_winners = [&](const T* x, T* y, const T* values, Sink<T> sink) {
            Pass<T> pass = plan_->pass(pairs.chunk, step);
            pass.inputs = {&x, 1};
            pass.output = y;
            graph()[node].layer->backward(pass, {values, {&sink, 1}, {}});
        };
        backend.map(Extent::matrix(n, in), {Op::affine, {theirs(pairs, node, before)}}, {their_input, in}, false);
        backend.map(Extent::matrix(n, out), {Op::affine, {theirs(pairs, node, after)}}, {their_output, out}, false);
        backend.apply(n * out, {Op::add, {own(pairs, node, after), their_output}, 1, -1}, {change});
        for (const bool rises : {true, false}) {
            backend.apply(n * out, {rises ? Op::positive : Op::negative, {change}}, {part});
            backend.apply(n * out, {Op::multiply, {part, flow.output}}, {part});
            if (rises) to_winners(own(pairs, node, before), own(pairs, node, after), part, {moved});
            else to_winners(their_input, their_output, part, {moved, true});
        }
        to_winners(own(pairs, node, before), own(pairs, node, after), flow.output, {part});
        backend.fill(n * in, 0, change);
        backend.apply(
            n * in,
            {Op::secant, {part, own(pairs, node, before), their_input, moved, change}, relative_limit, absolute_limit},
            flow.inputs[0]);
    }

    Index output_;
    std::unique_ptr<Plan<T>> plan_;
    std::vector<Index> offsets_; // by node, within one example's kept values; -1 if it keeps none
    Index kept_size_ = 0, largest_ = 0;
    GrowingBuffer<T> kept_references_;
    std::vector<Workspace> workspaces_;
};

} // namespace gaitlens::detail
