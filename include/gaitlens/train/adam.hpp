#pragma once

#include <gaitlens/train/backpropagation.hpp>

namespace gaitlens::detail {

/// Adds up the lanes' gradients, takes an Adam step, applies the max-norm constraint and clears the lanes.
template <class T> class Adam {
public:
    Adam(Backpropagation<T>& source, const TrainOptions& options)
        : source_(source), plan_(source.plan()), options_(options) {
        const Graph<T>& graph = plan_.graph();
        Backend<T>& backend = plan_.backend();
        const Index weights = graph.end_of(ParameterSpec::Kind::weight),
                    trained = graph.end_of(ParameterSpec::Kind::offset);
        if (trained == 0) fail("the network has no parameters to train");
        const Index length = backend.on_host() ? 4096 : trained; // a block of every array fits in the first-level cache
        std::map<Index, double> factor_from{{0, 1}, {weights, 1}, {trained, 1}};
        for (const auto& [layer, factor] : options.rate_factors)
            for (const Index number : graph[graph.find(layer)].parameters) {
                const ParameterSlot& slot = graph.parameters()[number];
                factor_from[slot.offset] = factor;
                factor_from.try_emplace(slot.offset + slot.size, 1);
            }
        for (auto range = factor_from.begin(); range->first < trained; ++range)
            for (Index first = range->first, end = std::next(range)->first; first < end; first += length)
                blocks_.push_back({first, std::min(length, end - first), first < weights, range->second});
        mean_ = backend.allocate(trained);
        square_ = backend.allocate(trained);
        Index widest = std::ssize(blocks_);
        for (const ParameterSlot& slot : graph.parameters()) widest = std::max(widest, slot.spec.shape.back());
        norms_ = backend.allocate(widest);
        host_norms_.resize(blocks_.size());
        workers_ = trained * source.lanes() > 65536 ? source.workers() : 1;
        deal_out_nodes();
    }

    void step(double learning_rate) {
        ++steps_;
        const double square_correction = std::sqrt(1 - std::pow(options_.beta2, steps_));
        const bool clipping = options_.clip_norm > 0;
        const double corrected = square_correction / (1 - std::pow(options_.beta1, steps_));
        const T gradient_scale = clipping ? clipping_scale() : T(1);

        for_each_block([&](Backend<T>& backend, const Block& block, Index) {
            const Index at = block.first;
            if (!clipping) collect(backend, block);
            const double rate = learning_rate * block.rate_factor;
            const AdamStep<T> update{static_cast<T>(rate * corrected),
                                     static_cast<T>(options_.beta1),
                                     static_cast<T>(options_.beta2),
                                     static_cast<T>(options_.epsilon * square_correction),
                                     static_cast<T>(block.decays ? 1 - rate * options_.weight_decay : 1),
                                     gradient_scale};
            backend.adam(update, block.size, source_.gradients() + at, plan_.values() + at, mean_.get() + at,
                         square_.get() + at);
            backend.fill(block.size, 0, source_.gradients() + at);
        });
        if (options_.max_norm > 0) constrain();
        parallel_for(workers_, workers_, [&](Index worker, Index) {
            for (const Index node : nodes_to_prepare_[worker]) plan_.prepare(node, *plan_.worker(worker).backend);
        });
    }

private:
    struct Block {
        Index first, size;
        bool decays;
        double rate_factor;
    };

    /// Each goes to the worker with the least so far. The last layers come first, since they tend to be the largest.
    void deal_out_nodes() {
        std::vector<Index> loads(workers_);
        nodes_to_prepare_.resize(workers_);
        for (Index node = plan_.graph().size() - 1; node >= 0; --node) {
            const auto least = std::min_element(loads.begin(), loads.end());
            *least += plan_.graph()[node].info().prepared;
            nodes_to_prepare_[least - loads.begin()].push_back(node);
        }
    }

    template <class Work> void for_each_block(const Work& work) {
        parallel_for(std::ssize(blocks_), workers_,
                     [&](Index i, Index worker) { work(*plan_.worker(worker).backend, blocks_[i], i); });
    }

    /// Moves every lane's gradient into the first.
    void collect(Backend<T>& backend, const Block& block) const {
        T* const total = source_.gradients() + block.first;
        for (Index lane = 1; lane < source_.lanes(); ++lane) {
            backend.copy(block.size, total + lane * source_.lane_step(), {total, true});
            backend.fill(block.size, 0, total + lane * source_.lane_step());
        }
    }

    T clipping_scale() {
        for_each_block([&](Backend<T>& backend, const Block& block, Index i) {
            collect(backend, block);
            const T* gradient = source_.gradients() + block.first;
            backend.sum_rows(1, block.size, gradient, gradient, {norms_.get() + i});
        });
        plan_.backend().download(norms_.get(), host_norms_.data(), std::ssize(host_norms_));
        const double norm = std::sqrt(std::accumulate(host_norms_.begin(), host_norms_.end(), 0.0));
        return norm > options_.clip_norm ? static_cast<T>(options_.clip_norm / norm) : T(1);
    }

    /// Srivastava et al. (2014): shrinks each unit's incoming weights to at most `max_norm` long.
    void constrain() {
        Backend<T>& backend = plan_.backend();
        for (const ParameterSlot& slot : plan_.graph().parameters()) {
            if (slot.spec.kind != ParameterSpec::Kind::weight) continue;
            const Index units = slot.spec.shape.back();
            const Extent extent = Extent::matrix(slot.size / units, units);
            T* const weights = plan_.values() + slot.offset;
            backend.sum(extent, {weights, units}, {weights, units}, {norms_.get()});
            backend.apply(units, {Op::shrink, {norms_.get()}, static_cast<T>(options_.max_norm)}, {norms_.get()});
            backend.map(extent, {Op::multiply, {{{weights, units}, norms_.get()}}}, {weights, units}, false);
        }
    }

    Backpropagation<T>& source_;
    Plan<T>& plan_;
    const TrainOptions& options_;
    std::vector<Block> blocks_;
    Buffer<T> mean_{nullptr, nullptr}, square_{nullptr, nullptr}, norms_{nullptr, nullptr};
    std::vector<T> host_norms_;
    Index workers_ = 1;
    std::vector<std::vector<Index>> nodes_to_prepare_; // by worker
    double steps_ = 0;
};

} // namespace gaitlens::detail
