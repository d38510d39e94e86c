#pragma once

#include <gaitlens/core/finite.hpp>
#include <gaitlens/core/thread_pool.hpp>
#include <gaitlens/network/layout.hpp>

namespace gaitlens::detail {

/// A graph made ready to run on a device: its schedule, its copy of the parameters, and every buffer. Predicting,
/// training and explaining each walk its steps, one chunk of examples at a time.
template <class T> class Plan {
public:
    using Array = typename Layout<T>::Array;

    struct Worker {
        std::unique_ptr<Backend<T>> backend;
        GrowingBuffer<T> arena;
        std::vector<const T*> inputs;
        std::vector<Sink<T>> sinks;
    };

    /// Examples [first, first + examples) of a batch, in one phase, on one worker.
    struct Chunk {
        Worker& worker;
        Index phase, first, examples;
        Index capacity; ///< the most examples any chunk of this phase has

        [[nodiscard]] Backend<T>& backend() const { return *worker.backend; }
    };

    Plan(std::shared_ptr<const Graph<T>> graph, std::span<const T> values, BackendFactory<T> make_backend,
         Purpose purpose, const std::vector<Index>& outputs)
        : graph_(std::move(graph)), make_backend_(std::move(make_backend)), purpose_(purpose),
          schedule_(*graph_, purpose, outputs), layout_(*graph_, schedule_, purpose) {
        reserve(1, 0);
        values_ = backend().copy_of(values);
        Index prepared = 0;
        for (Index node = 0; node < graph_->size(); ++node) {
            parameters_.push_back(pointers_into(values_.get(), node));
            prepared_offsets_.push_back(std::exchange(prepared, prepared + aligned((*graph_)[node].info().prepared)));
            flops_ += (*graph_)[node].info().flops + static_cast<double>((*graph_)[node].size());
        }
        prepared_ = backend().allocate(prepared);
        has_backward_.resize(graph_->size());
        for (const Phase& phase : phases())
            for (const Step& step : phase)
                if (step.kind == Step::Kind::backward) has_backward_[step.node] = true;
        for (Index node = 0; node < graph_->size(); ++node) {
            const auto& given = (*graph_)[node].info().constants;
            const std::vector<T> constants(given.begin(), given.end());
            if (!constants.empty()) backend().upload(constants.data(), this->prepared(node), std::ssize(constants));
            prepare(node, backend());
        }
    }

    Plan(const Plan&) = delete;
    Plan& operator=(const Plan&) = delete;
    ~Plan() = default;

    [[nodiscard]] const Graph<T>& graph() const { return *graph_; }
    [[nodiscard]] const std::vector<Phase>& phases() const { return schedule_.phases; }
    [[nodiscard]] double flops() const { return flops_; }
    [[nodiscard]] Backend<T>& backend() const { return *workers_[0]->backend; }
    [[nodiscard]] Worker& worker(Index index) const { return *workers_[index]; }
    [[nodiscard]] T* values() const { return values_.get(); }
    [[nodiscard]] std::span<T* const> parameters(Index node) const { return parameters_[node]; }
    [[nodiscard]] T* prepared(Index node) const { return prepared_.get() + prepared_offsets_[node]; }

    /// A node's parameters within any array that is laid out like the network's values.
    [[nodiscard]] std::vector<T*> pointers_into(T* base, Index node) const {
        std::vector<T*> pointers;
        for (const Index slot : (*graph_)[node].parameters)
            pointers.push_back(base + graph_->parameters()[slot].offset);
        return pointers;
    }

    void prepare(Index node, Backend<T>& on) const {
        (*graph_)[node].layer->prepare(on, parameters(node), prepared(node), has_backward_[node]);
    }

    [[nodiscard]] Index worker_count(Index items) const {
        return items > 1 && backend().on_host() ? std::min<Index>(items, get_num_threads()) : 1;
    }

    /// How many examples go through a phase together. It never depends on the thread count, so neither do results.
    [[nodiscard]] Index chunk_size(Index phase, Index extra_values = 0) const {
        const Index bytes = (layout_.working_size[phase] + extra_values + 1) * Index{sizeof(T)};
        Index chunk = std::clamp<Index>(backend().chunk_bytes() / bytes, 1, 4096);
        const Index ceiling = std::max<Index>(1, 64 * backend().chunk_bytes() / bytes);
        for (const Step& step : phases()[phase])
            chunk = std::max(chunk, std::min(ceiling, (*graph_)[step.node].info().preferred_chunk));
        return chunk;
    }

    /// Makes room for that many workers, each with chunks of `capacity` examples in `phase`.
    void reserve(Index workers, Index capacity, Index phase = 0) {
        std::size_t widest = 1;
        for (Index node = 0; std::ssize(workers_) < workers && node < graph_->size(); ++node)
            widest = std::max(widest, (*graph_)[node].inputs.size());
        while (std::ssize(workers_) < workers)
            workers_.push_back(std::make_unique<Worker>(
                Worker{make_backend_(), {}, std::vector<const T*>(widest), std::vector<Sink<T>>(widest)}));
        for (Index i = 0; i < workers; ++i)
            workers_[i]->arena.reserve(*workers_[i]->backend, layout_.local_size[phase] * capacity);
    }

    void reserve_batch(Index examples) {
        batch_capacity_ = std::max(batch_capacity_, examples);
        resident_.reserve(backend(), layout_.resident_size * batch_capacity_);
    }

    /// Whether a lone chunk is enough work for the idle threads to help with each of its layers.
    [[nodiscard]] bool shares_layers(Index examples) const { return flops_ * static_cast<double>(examples) > 1e7; }

    /// Shares out `examples` among the workers of a plan with one phase. `set_up(workers, capacity)` runs first;
    /// then `work(chunk, worker)` runs for each chunk.
    template <class SetUp, class Work>
    void for_each_chunk(Index examples, Index extra_values, const SetUp& set_up, const Work& work) {
        Index capacity = std::min(chunk_size(0, extra_values), examples);
        if (backend().on_host()) {
            // A small batch is cut finer than the cache asks, so that threads have something to share.
            const auto worth_a_thread = static_cast<Index>(std::ceil(1e6 / flops_));
            capacity = std::min(capacity, std::max(worth_a_thread, ceil_div(examples, 16)));
        }
        Index chunks = ceil_div(examples, capacity);
        if (chunks > 1 && chunks < examples) chunks += chunks % 2; // so that two threads get equal shares
        const Index workers = worker_count(chunks);
        reserve(workers, capacity);
        set_up(workers, capacity);
        backend().use_threads(chunks == 1 && shares_layers(examples) ? get_num_threads() : 1);
        parallel_for(chunks, workers, [&](Index item, Index index) {
            const Index first = part_start(item, chunks, examples);
            work(Chunk{worker(index), 0, first, part_start(item + 1, chunks, examples) - first, capacity}, index);
        });
    }

    [[nodiscard]] T* address(const Chunk& chunk, Array array, Index node) const {
        const auto& place = layout_.place(array, node);
        if (!place.used) return nullptr;
        if (place.resident) return resident_.get() + place.offset * batch_capacity_ + chunk.first * place.size;
        return place.phase == chunk.phase ? chunk.worker.arena.get() + place.offset * chunk.capacity : nullptr;
    }
    [[nodiscard]] T* value(const Chunk& chunk, Index node) const { return address(chunk, Array::value, node); }
    [[nodiscard]] T* gradient(const Chunk& chunk, Index node) const { return address(chunk, Array::gradient, node); }

    /// `step` must be an element of the chunk's phase.
    [[nodiscard]] Pass<T> pass(const Chunk& chunk, const Step& step) const {
        const auto& inputs = (*graph_)[step.node].inputs;
        for (std::size_t i = 0; i < inputs.size(); ++i) chunk.worker.inputs[i] = value(chunk, inputs[i]);
        T* scratch = chunk.worker.arena.get() +
                     layout_.scratch_offset(chunk.phase, &step - phases()[chunk.phase].data()) * chunk.capacity;
        return {chunk.backend(),
                chunk.examples,
                std::span(chunk.worker.inputs).first(inputs.size()),
                value(chunk, step.node),
                parameters(step.node),
                prepared(step.node),
                address(chunk, Array::memory, step.node),
                scratch,
                purpose_ == Purpose::training,
                step.rectify,
                0,
                chunk.first,
                has_backward_[step.node],
                purpose_ != Purpose::inference && purpose_ != Purpose::training};
    }

    [[nodiscard]] Flow<T> flow(const Chunk& chunk, const Step& step,
                               std::span<T* const> parameter_gradients = {}) const {
        const auto& inputs = (*graph_)[step.node].inputs;
        for (std::size_t i = 0; i < inputs.size(); ++i)
            chunk.worker.sinks[i] = {step.wanted[i] ? gradient(chunk, inputs[i]) : nullptr, step.accumulate[i]};
        return {gradient(chunk, step.node), std::span(chunk.worker.sinks).first(inputs.size()), parameter_gradients,
                purpose_ >= Purpose::relevance};
    }

    [[nodiscard]] Index input_number(Index node) const {
        return std::find(graph_->inputs().begin(), graph_->inputs().end(), node) - graph_->inputs().begin();
    }

    /// Runs a load or forward step on the chunk's rows of `inputs`.
    void advance(const Chunk& chunk, const Step& step, const Inputs<T>& inputs) const {
        if (step.kind == Step::Kind::forward) return (*graph_)[step.node].layer->forward(pass(chunk, step));
        const Index number = input_number(step.node), size = (*graph_)[step.node].size();
        if (number >= std::ssize(inputs))
            return chunk.backend().fill(chunk.examples * size, 0, value(chunk, step.node));
        const View<const T>& input = inputs[number];
        require_finite(input, "the input", chunk.first * size, chunk.examples * size);
        chunk.backend().upload(input.row(chunk.first), value(chunk, step.node), chunk.examples * size);
    }

    /// Copies an output to the chunk's rows of `to`.
    void read_output(const Chunk& chunk, Index node, Tensor<T>& to) const {
        const Index size = (*graph_)[node].size();
        chunk.backend().download(value(chunk, node), to.row(chunk.first), chunk.examples * size);
        if (const Index bad = first_non_finite(to.row(chunk.first), chunk.examples * size); bad >= 0)
            fail("the output '", graph_->name(node), "' overflowed for example ", chunk.first + bad / size,
                 "; scale the input as it was scaled in training");
    }

private:
    std::shared_ptr<const Graph<T>> graph_;
    BackendFactory<T> make_backend_;
    Purpose purpose_;
    Schedule<T> schedule_;
    Layout<T> layout_;
    std::vector<std::unique_ptr<Worker>> workers_;
    Buffer<T> values_{nullptr, nullptr}, prepared_{nullptr, nullptr};
    GrowingBuffer<T> resident_;
    Index batch_capacity_ = 0;
    std::vector<std::vector<T*>> parameters_;
    std::vector<Index> prepared_offsets_;
    std::vector<bool> has_backward_;
    double flops_ = 0;
};

/// Checks a batch against the graph's inputs and returns its number of examples. With `may_be_longer`, examples may
/// have more frames than the network takes.
template <class T> Index count_examples(const Graph<T>& graph, const Inputs<T>& inputs, bool may_be_longer = false) {
    if (std::ssize(inputs) < graph.required_inputs() || inputs.size() > graph.inputs().size())
        fail("the network takes ", graph.required_inputs(), " input array(s)",
             graph.required_inputs() < std::ssize(graph.inputs()) ? " and optional ones" : "", ", but got ",
             inputs.size());
    for (std::size_t i = 0; i < inputs.size(); ++i) {
        const Index node = graph.inputs()[i];
        const Shape& expected = graph[node].info().output;
        const Shape& given = inputs[i].shape;
        const bool fits = given.size() == expected.size() + 1 &&
                          (may_be_longer && expected.size() > 1 ? given[1] >= expected[0] : given[1] == expected[0]) &&
                          std::equal(expected.begin() + 1, expected.end(), given.begin() + 2);
        if (!fits)
            fail("the input '", graph.name(node), "' must be shaped (examples, ", join(expected), "), but is ",
                 shape_text(given),
                 given == expected ? "; add a first axis for a single example"
                                   : "; examples come first and channels last");
        if (given[0] == 0) fail("the input '", graph.name(node), "' is empty; give at least one example");
        if (given[0] != inputs[0].shape[0])
            fail("the inputs hold ", inputs[0].shape[0], " and ", given[0],
                 " examples; they must hold the same number");
    }
    return inputs[0].shape[0];
}

} // namespace gaitlens::detail
