#pragma once

#include <gaitlens/network/network.hpp>
#include <gaitlens/train/options.hpp>

#include <bit>

namespace gaitlens::detail {

/// The loss of a batch and its gradient.
///
/// A batch is cut into lanes, each of which sums its own gradient; the optimiser adds the lanes in order. The number
/// of lanes follows from the network and the batch size alone, so every thread count gives the same bits.
template <class T> class Backpropagation {
public:
    /// With `Purpose::inference` it finds the loss only, without dropout or augmentation.
    Backpropagation(const Network<T>& network, const TrainOptions& options, Dataset<T> data, Purpose purpose)
        : data_(std::move(data)), training_(purpose == Purpose::training),
          examples_(count_examples(network.graph(), data_.inputs, true)),
          capacity_(std::min(options.batch_size, std::max(examples_, options.examples_per_epoch))) {
        for (const View<const T>& input : data_.inputs)
            require_finite(input, training_ ? "the training input" : "the validation input");
        plan_ = network.plan(purpose, add_tasks(network.graph(), options.objectives));
        lay_out_lanes();
        const Shape& shape = graph()[graph().inputs()[0]].info().output;
        const Augmenter<T> augmenter(training_ ? options.augmentation : Augmentation{}, data_.inputs[0].shape[1],
                                     shape[0], element_count(shape) / shape[0]);
        const bool is_cropped = data_.inputs[0].shape[1] != shape[0];
        if (graph().time_axis(graph().inputs()[0]) != 0 && (is_cropped || !augmenter.only_copies()))
            fail("crops and augmentation take frames first, but the network does not; train it in Python, or give ",
                 "examples shaped ", shape_text(shape), " and no augmentation");
        for (const Task& task : tasks_)
            if (augmenter.moves_time()) task.labels.require_they_can_move();
        workers_ = plan_->worker_count(lanes_);
        augmenters_.assign(workers_, augmenter);
        staging_.resize(workers_);
        for (Index phase = 0; phase < std::ssize(plan_->phases()); ++phase) {
            const Index lane = ceil_div(capacity_, lanes_);
            // A layer may order its memory by chunk, so its forward and backward phases must cut the same chunks.
            const Index opposite = std::ssize(plan_->phases()) - 1 - phase;
            const Index fitting = std::min(plan_->chunk_size(phase), plan_->chunk_size(opposite));
            chunks_.push_back(ceil_div(lane, ceil_div(lane, fitting)));
            plan_->reserve(workers_, chunks_.back(), phase);
        }
        plan_->reserve_batch(capacity_);
    }

    [[nodiscard]] Plan<T>& plan() const { return *plan_; }
    [[nodiscard]] Index examples() const { return examples_; }
    [[nodiscard]] Index batch_size() const { return capacity_; }
    [[nodiscard]] Index workers() const { return workers_; }
    [[nodiscard]] Index lanes() const { return lanes_; }
    /// Lane i's gradient is at `gradients() + i * lane_step()`, laid out like the network's values.
    [[nodiscard]] T* gradients() const { return lane_data_.get(); }
    [[nodiscard]] Index lane_step() const { return lane_step_; }
    /// The weighted sum of an objective's losses in the last batch, and the sum of those weights.
    [[nodiscard]] std::pair<double, double> totals(std::size_t objective) const {
        return {tasks_[objective].loss_sum, tasks_[objective].weight_sum};
    }

    void clear_gradients() { plan_->backend().fill(lanes_ * lane_step_, 0, gradients()); }

    /// Adds to the lanes' gradients and returns the loss.
    double run(std::span<const Index> batch, const Random& random) {
        if (batch.empty() || std::ssize(batch) > capacity_)
            fail("a batch holds 1 to ", capacity_, " examples, but this one has ", batch.size());
        for (const Index example : batch)
            if (example < 0 || example >= examples_) fail("there is no example ", example, " among ", examples_);
        batch_ = batch;
        random_ = random;
        for (Task& task : tasks_) upload_targets(task);
        const Index lanes = std::min(lanes_, std::ssize(batch));
        const auto lane_start = [&](Index lane) { return part_start(lane, lanes, std::ssize(batch)); };
        lane_examples_.resize(lanes);
        for (Index lane = 0; lane < lanes; ++lane) lane_examples_[lane] = lane_start(lane + 1) - lane_start(lane);

        for (Index phase = 0; phase < std::ssize(plan_->phases()); ++phase) {
            parallel_for(lanes, workers_, [&](Index lane, Index worker) {
                // As many pieces as the first lane has, so that a smaller lane has no larger piece.
                const Index size = lane_examples_[lane],
                            pieces = std::min(size, ceil_div(lane_examples_[0], chunks_[phase]));
                for (Index piece = 0; piece < pieces; ++piece) {
                    const Index begin = piece * size / pieces, end = (piece + 1) * size / pieces;
                    if (piece > 0) InterruptCheck::poll();
                    run_chunk({plan_->worker(worker), phase, lane_start(lane) + begin, end - begin, chunks_[phase]},
                              worker, lane, piece == 0);
                }
            });
            join_lanes(phase);
        }
        double loss = 0;
        for (Task& task : tasks_) loss += download_loss(task);
        return loss;
    }

private:
    using Chunk = typename Plan<T>::Chunk;

    struct Task {
        Index node;
        LossFunction<T> function;
        Labels<T> labels;
        std::vector<T> host{};
        Buffer<T> targets{nullptr, nullptr}, scratch{nullptr, nullptr}, losses{nullptr, nullptr};
        double loss_sum = 0, weight_sum = 0;
    };

    [[nodiscard]] const Graph<T>& graph() const { return plan_->graph(); }
    [[nodiscard]] const BatchNorm<T>& batch_norm(Index node) const {
        return static_cast<const BatchNorm<T>&>(*graph()[node].layer);
    }

    std::vector<Index> add_tasks(const Graph<T>& graph, const std::vector<Objective>& objectives) {
        if (data_.labels.size() != objectives.size())
            fail("there are ", objectives.size(), " objective(s) but ", data_.labels.size(), " label array(s)");
        std::vector<Index> outputs;
        for (Objective objective : objectives) {
            const Index node = graph.find_output(objective.output);
            objective.output = graph.name(node);
            if (std::count(outputs.begin(), outputs.end(), node))
                fail("the output '", objective.output, "' has two objectives");
            if (graph.time_axis(node) != 0 && objective.loss != Objective::Loss::squared_error)
                fail("the output '", objective.output, "' has its frames on axis ", graph.time_axis(node),
                     ", but its loss needs them first; train it in Python, or add a transpose layer");
            const LossFunction<T> function(objective, graph[node].info().output);
            const Index frames = graph[graph.inputs()[0]].info().output[0];
            tasks_.push_back({node,
                              function,
                              {data_.labels[outputs.size()], function, examples_, data_.inputs[0].shape[1], frames}});
            if (tasks_.back().labels.name_one_class() && training_ && examples_ > 1 && objectives.size() == 1)
                fail("the training labels hold a single class; training needs two or more");
            outputs.push_back(node);
        }
        return outputs;
    }

    /// More lanes let more threads work, but each costs a pass over the parameters in every step.
    void lay_out_lanes() {
        Backend<T>& backend = plan_->backend();
        const double work = 3 * plan_->flops() * static_cast<double>(capacity_);
        const double affordable =
            std::min({work / 3e6, work / (2000.0 * static_cast<double>(graph().value_count() + 1)), 32.0,
                      static_cast<double>(capacity_)});
        const double least = work > 2e7 && capacity_ > 1 ? 2 : 1;
        lanes_ = backend.on_host()
                     ? static_cast<Index>(std::bit_floor(static_cast<unsigned>(std::max(affordable, least))))
                     : 1;

        lane_step_ = training_ ? graph().value_count() : 0;
        statistics_offsets_.resize(graph().size());
        for (const Phase& phase : plan_->phases())
            for (const Step& step : phase)
                if (step.kind == Step::Kind::gather)
                    statistics_offsets_[step.node] =
                        std::exchange(lane_step_, lane_step_ + aligned(batch_norm(step.node).statistics_size()));
        lane_data_ = backend.allocate(lanes_ * lane_step_);
        for (Index lane = 0; training_ && lane < lanes_; ++lane)
            for (Index node = 0; node < graph().size(); ++node)
                lane_gradients_.push_back(plan_->pointers_into(gradients() + lane * lane_step_, node));

        for (Task& task : tasks_) {
            const Index rows = capacity_ * task.function.rows();
            task.host.resize(rows * task.function.target_size());
            task.targets = backend.allocate(std::ssize(task.host));
            task.scratch =
                backend.allocate(rows * task.function.scratch_size() + capacity_ * graph()[task.node].size());
            task.losses = backend.allocate(rows);
        }
    }

    [[nodiscard]] Random augmentation_stream(Index place) const { return random_.stream(graph().size() + place); }

    /// The first frame of the crop from the middle of an example, which is taken without augmentation.
    [[nodiscard]] Index middle_start(Index number) const {
        return (data_.inputs[number].shape[1] - graph()[graph().inputs()[number]].info().output[0]) / 2;
    }

    /// Which frames `load` takes from the example at that place in the batch.
    Timing timing_of(Index place) {
        if (training_) return augmenters_[0].timing(augmentation_stream(place));
        return {static_cast<double>(middle_start(0))};
    }

    void upload_targets(Task& task) {
        const Index size = task.function.target_size(), rows = task.function.rows(), count = std::ssize(batch_) * rows;
        task.weight_sum = 0;
        for (Index i = 0; i < std::ssize(batch_); ++i) {
            const Timing timing = task.labels.by_input() ? timing_of(i) : Timing{};
            for (Index row = 0; row < rows; ++row)
                task.weight_sum += task.function.encode(task.labels.at(batch_[i], row, timing), task.labels.numbered(),
                                                        task.host.data() + (i * rows + row) * size);
        }
        for (Index i = 0; i < count && task.weight_sum > 0; ++i)
            task.function.scale(task.host.data() + i * size, task.function.objective().weight / task.weight_sum);
        plan_->backend().upload(task.host.data(), task.targets.get(), count * size);
    }

    double download_loss(Task& task) {
        const Index rows = std::ssize(batch_) * task.function.rows();
        plan_->backend().download(task.losses.get(), task.host.data(), rows);
        const double loss = std::accumulate(task.host.begin(), task.host.begin() + rows, 0.0);
        task.loss_sum = loss * task.weight_sum;
        return loss;
    }

    void run_chunk(const Chunk& chunk, Index worker, Index lane, bool first_of_lane) {
        for (const Step& step : plan_->phases()[chunk.phase]) {
            if (step.kind == Step::Kind::load) {
                load(chunk, step.node, worker);
            } else if (step.kind == Step::Kind::turn) {
                find_loss(chunk, step.node);
            } else {
                Pass<T> pass = plan_->pass(chunk, step);
                pass.seed = random_.stream(step.node).bits();
                const Layer<T>& layer = *graph()[step.node].layer;
                if (step.kind == Step::Kind::forward) layer.forward(pass);
                else if (step.kind == Step::Kind::gather)
                    batch_norm(step.node).gather(pass, gradients() + lane * lane_step_ + statistics_offsets_[step.node],
                                                 first_of_lane);
                else
                    layer.backward(
                        pass, plan_->flow(chunk, step,
                                          step.parameters ? gradients_of(lane, step.node) : std::span<T* const>{}));
            }
        }
    }

    [[nodiscard]] std::span<T* const> gradients_of(Index lane, Index node) const {
        return lane_gradients_[lane * graph().size() + node];
    }

    void load(const Chunk& chunk, Index node, Index worker) {
        const Index number = plan_->input_number(node), size = graph()[node].size();
        if (number >= std::ssize(data_.inputs))
            return chunk.backend().fill(chunk.examples * size, 0, plan_->value(chunk, node));
        const View<const T>& input = data_.inputs[number];
        const bool augmented = training_ && number == 0 && !augmenters_[worker].only_copies();
        const Index middle = middle_start(number) * (input.row_size() / input.shape[1]);
        const bool direct = chunk.backend().on_host();
        if (!direct) staging_[worker].resize(chunk.capacity * size);
        T* const to = direct ? plan_->value(chunk, node) : staging_[worker].data();
        for (Index i = 0; i < chunk.examples; ++i) {
            const T* example = input.row(batch_[chunk.first + i]);
            if (augmented) augmenters_[worker].apply(example, augmentation_stream(chunk.first + i), to + i * size);
            else std::copy_n(example + middle, size, to + i * size);
        }
        if (!direct) chunk.backend().upload(to, plan_->value(chunk, node), chunk.examples * size);
    }

    void find_loss(const Chunk& chunk, Index node) {
        Task& task =
            *std::find_if(tasks_.begin(), tasks_.end(), [&](const Task& candidate) { return candidate.node == node; });
        const Index rows = task.function.rows(), scratch_size = rows * task.function.scratch_size();
        T* const scratch = task.scratch.get() + chunk.first * (scratch_size + graph()[node].size());
        T* const gradient = training_ ? plan_->gradient(chunk, node) : scratch + chunk.examples * scratch_size;
        task.function.evaluate(chunk.backend(), chunk.examples, plan_->value(chunk, node),
                               task.targets.get() + chunk.first * rows * task.function.target_size(), scratch,
                               task.losses.get() + chunk.first * rows, gradient);
    }

    void join_lanes(Index phase) {
        for (const Step& step : plan_->phases()[phase]) {
            const Index node = step.node;
            if (step.kind == Step::Kind::gather)
                batch_norm(node).combine(plan_->backend(), plan_->parameters(node), plan_->prepared(node),
                                         gradients() + statistics_offsets_[node], lane_step_, lane_examples_);
            else if (step.parameters && graph().op(node) == "batch_norm")
                batch_norm(node).combine_gradients(plan_->backend(), plan_->prepared(node), gradients_of(0, node),
                                                   lane_step_, std::ssize(lane_examples_), std::ssize(batch_));
        }
    }

    Dataset<T> data_;
    bool training_;
    Index examples_, capacity_;
    std::unique_ptr<Plan<T>> plan_;
    std::vector<Task> tasks_;

    Index lanes_ = 1, workers_ = 1, lane_step_ = 0;
    Buffer<T> lane_data_{nullptr, nullptr}; // for each lane: gradients, then batch-norm statistics
    std::vector<std::vector<T*>> lane_gradients_;
    std::vector<Index> statistics_offsets_, chunks_, lane_examples_;
    std::vector<Augmenter<T>> augmenters_;
    std::vector<std::vector<T>> staging_;

    std::span<const Index> batch_;
    Random random_{0};
};

} // namespace gaitlens::detail
