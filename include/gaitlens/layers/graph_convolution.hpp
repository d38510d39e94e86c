#pragma once

#include <gaitlens/layers/frame_blocks.hpp>
#include <gaitlens/layers/weighted.hpp>

#include <limits>

namespace gaitlens::detail {

/// Graph convolution over (time, joints, channels), equation 7 of Kwon et al. (2023):
///     y[t, v] = bias + sum over partitions k and joints u of (A + B + C)[v, k, u] x[t, u] W[k]
/// A is the attribute "adjacency"; B is the parameter "graph", if `adaptive`; C is the optional second input.
/// All three are laid out (target joint, partition, source joint), so one product serves every partition.
template <class T> class GraphConvolution : public Weighted<T> {
public:
    GraphConvolution(AttributeReader& attributes, const std::vector<Shape>& inputs)
        : adaptive_(attributes.flag("adaptive", false)) {
        if (inputs.empty() || inputs.size() > 2 || inputs[0].size() != 3)
            fail("it takes examples shaped (time, joints, channels), and optionally their attention");
        LayerInfo& info = this->info_;
        frames_ = inputs[0][0];
        joints_ = inputs[0][1];
        channels_ = inputs[0][2];
        filters_ = attributes.integer("filters", 1);
        info.constants = attributes.numbers("adjacency");
        partitions_ = std::ssize(info.constants) / (joints_ * joints_);
        const Shape graph{joints_, partitions_, joints_};
        if (partitions_ == 0 || element_count(graph) != std::ssize(info.constants))
            fail("the adjacency must be shaped (", joints_, ", partitions, ", joints_, "), but has ",
                 info.constants.size(), " values");
        if (inputs.size() == 2 && inputs[1] != graph)
            fail("its attention must be shaped ", shape_text(graph), ", but is ", shape_text(inputs[1]));
        may_be_negative_ =
            adaptive_ || inputs.size() == 2 || *std::min_element(info.constants.begin(), info.constants.end()) < 0;

        info.output = {frames_, joints_, filters_};
        info.memory = checked_count({frames_, joints_, partitions_, channels_});
        info.parameters = {
            ParameterSpec::glorot("weight", {partitions_, channels_, filters_}, partitions_ * channels_, filters_)};
        if (attributes.flag("bias", true))
            info.parameters.push_back(ParameterSpec::constant("bias", {filters_}, ParameterSpec::Kind::offset, 0));
        if (adaptive_)
            info.parameters.push_back(ParameterSpec::constant("graph", graph, ParameterSpec::Kind::offset, 1e-6));
        info.prepared = 2 * graph_room() + partitions_ * channels_ * filters_;
        info.scratch = 2 * graph_room() + info.memory;
        info.role = Role::convolution;
        info.linear = inputs.size() == 1;
        info.backward_reads_output = false;
        info.can_rectify = info.gated = info.gate_is_attention = true;
        info.flops = 2 * static_cast<double>(info.memory) * static_cast<double>(joints_ + filters_);
    }

    /// Prepared: A, then A + B, then the filter.
    void prepare(Backend<T>& backend, std::span<T* const> parameters, T* prepared, bool for_backward) const override {
        backend.copy(graph_size(), prepared, {prepared + graph_room()});
        if (adaptive_) backend.copy(graph_size(), parameters.back(), {prepared + graph_room(), true});
        if (for_backward) backend.prepare_filter(mixing(1, partitions_), parameters[0], prepared + 2 * graph_room());
    }

    void forward(const Pass<T>& pass) const override {
        const T* bias = this->has_bias() ? pass.parameters[1] : nullptr;
        for_each_block(pass, partitions_, 1, [&](const Block& b) {
            // Only the weights' gradient reads them again; otherwise every block uses the same place, which is in
            // cache.
            T* const gathered = pass.memory + (pass.training ? b.position * partitions_ * channels_ : 0);
            gather(pass, b, pass.inputs[0], gathered);
            pass.backend.convolve(b.window, b.examples, gathered, pass.parameters[0], bias,
                                  {pass.output + b.position * filters_}, pass.rectify);
        });
    }

    void backward(const Pass<T>& pass, const Flow<T>& gradient) const override {
        const bool trains = !gradient.parameters.empty();
        const Sink<T> attention = gradient.inputs.size() > 1 ? gradient.inputs[1] : Sink<T>{};
        go_back(pass, gradient.output, 1, gradient.inputs[0], attention.data || (trains && adaptive_),
                trains ? gradient.parameters[0] : nullptr, [&](const Block& b, const T* graph_gradient) {
                    if (trains && adaptive_)
                        pass.backend.sum(Extent::matrix(b.examples, graph_size()), {graph_gradient, graph_size()}, {},
                                         {gradient.parameters.back(), true});
                    if (attention.data)
                        pass.backend.copy(b.examples * graph_size(), graph_gradient,
                                          {attention.data + b.example * graph_size(), attention.accumulate});
                });
        if (trains && this->has_bias())
            pass.backend.sum(Extent::matrix(pass.examples * frames_ * joints_, filters_), {gradient.output, filters_},
                             {}, {gradient.parameters[1], true});
    }

    /// A path's weight is g w for a graph entry g. Rules map it as g+ map(w) + |g-| map(-w), which is map(g w) for
    /// every rule that splits by sign; so a graph that may be negative counts as twice as many partitions.
    ModifiedWeights<T> modify(Backend<T>& backend, std::span<const T> host_weights,
                              const WeightMap& map) const override {
        std::vector<T> weights = mapped(host_weights, map);
        ModifiedWeights<T> modified{{nullptr, nullptr}, !map, 4 * graph_room() + 2 * this->info_.memory};
        if (map && may_be_negative_) {
            const std::vector<T> opposite = mapped(host_weights, map, -1);
            keep_even_part(backend, host_weights, weights, opposite, modified);
            weights.insert(weights.end(), opposite.begin(), opposite.end());
        }
        modified.data = this->upload_filter(backend, mixing(1, std::ssize(weights) / (channels_ * filters_)), weights);
        return modified;
    }

    /// map(g w) = |g| even(w) + slope g w, and the forward pass has summed the second term. That halves the work.
    void apply_beside_output(const Pass<T>& pass, const ModifiedWeights<T>& weights, const T* bias,
                             T* z) const override {
        if (!weights.even) return apply(pass, weights, bias, pass.inputs[0], {z});
        for_each_block(pass, partitions_, 1, [&](Block b) {
            T* const sizes = after_graphs(pass, b, 1);
            const Index count = (b.graph_step > 0 ? b.examples : 1) * graph_size();
            if (b.first) pass.backend.apply(count, {Op::leaky_relu, {b.graph}, -1}, {sizes});
            b.graph = sizes;
            T* const gathered = after_graphs(pass, b, 4);
            gather(pass, b, pass.inputs[0], gathered);
            T* const to = z + b.position * filters_;
            const Operand<T> output{pass.output + b.position * filters_, filters_};
            const T slope = weights.odd_slope;
            pass.backend.map(Extent::matrix(b.examples * b.window.positions(), filters_),
                             bias ? Map<T>{Op::add, {output, bias}, slope, 1 - slope}
                                  : Map<T>{Op::affine, {output}, slope},
                             {to, filters_}, false);
            pass.backend.convolve(b.window, b.examples, gathered, weights.even.get(), nullptr, {to, true}, false);
        });
    }

    void apply(const Pass<T>& pass, const ModifiedWeights<T>& weights, const T* bias, const T* x,
               Sink<T> z) const override {
        for_each_block(pass, partitions_of(weights), 1, [&](const Block& b) {
            T* const gathered = after_graphs(pass, b, 4);
            gather(pass, b, x, gathered);
            pass.backend.convolve(b.window, b.examples, gathered, weights.data.get(), bias,
                                  {z.data + b.position * filters_, z.accumulate}, false);
        });
    }

    void transpose(const Pass<T>& pass, const ModifiedWeights<T>& weights, const T* s, Sink<T> x) const override {
        for_each_block(pass, partitions_of(weights), 1, [&](const Block& b) {
            T* const spread = after_graphs(pass, b, 4);
            pass.backend.convolve_input_gradient(b.window, b.examples, s + b.position * filters_,
                                                 this->filter_in(weights, b.window), {spread});
            scatter(pass, b, spread, x);
        });
    }

    /// AttnLRP (Achtibat et al. 2024): what flows along an attention edge is halved between the attention and the
    /// values.
    void transpose_with_attention(const Pass<T>& pass, const T* s, Sink<T> x, Sink<T> attention) const override {
        go_back(pass, s, T(0.5), x, true, nullptr, [&](const Block& b, const T* graph_gradient) {
            const Index at = b.example * graph_size();
            pass.backend.apply(b.examples * graph_size(), {Op::multiply, {graph_gradient, pass.inputs[1] + at}, T(0.5)},
                               {attention.data + at, attention.accumulate});
        });
    }

private:
    struct Block : FrameBlock {
        Index position; // counts (example, frame, joint)
        const T* graph;
        Index graph_step, partitions; // the step to the next example's graph
        Window window;
    };

    [[nodiscard]] Index graph_size() const { return joints_ * partitions_ * joints_; }
    [[nodiscard]] Index graph_room() const { return aligned(graph_size()); }
    [[nodiscard]] Window mixing(Index frames, Index partitions) const {
        return Window::pointwise(frames * joints_, partitions * channels_, filters_);
    }
    [[nodiscard]] Index partitions_of(const ModifiedWeights<T>& weights) const {
        return !weights.unchanged && may_be_negative_ ? 2 * partitions_ : partitions_;
    }

    /// Only if the odd part of the map is linear, as in the rules that split by sign, and the even part is positive.
    /// Then the two do not cancel wherever the output is positive.
    static void keep_even_part(Backend<T>& backend, std::span<const T> original, const std::vector<T>& weights,
                               const std::vector<T>& opposite, ModifiedWeights<T>& modified) {
        const auto largest = std::max_element(original.begin(), original.end()) - original.begin();
        if (original[largest] <= 0) return;
        const T slope = (weights[largest] - opposite[largest]) / (2 * original[largest]);
        std::vector<T> even(original.size());
        for (std::size_t i = 0; i < even.size(); ++i) {
            even[i] = (weights[i] + opposite[i]) / 2;
            const T error = weights[i] - even[i] - slope * original[i];
            if (std::abs(error) > 4 * std::numeric_limits<T>::epsilon() * even[i]) return;
        }
        modified.even = backend.copy_of(even);
        modified.odd_slope = slope;
    }

    /// The place in the scratch after that many graphs for each of the block's examples.
    [[nodiscard]] T* after_graphs(const Pass<T>& pass, const FrameBlock& b, Index count) const {
        return pass.scratch + count * b.examples * graph_room();
    }

    /// The whole graphs, at the start of the scratch; or split by sign, after that. Without attention there is one.
    const T* graph_of(const Pass<T>& pass, const FrameBlock& b, Index partitions, T attention_share) const {
        const T* graph = pass.prepared + graph_room();
        const Index size = graph_size(), count = pass.inputs.size() > 1 ? b.examples : 1;
        if (pass.inputs.size() > 1) {
            pass.backend.map(Extent::matrix(count, size),
                             {Op::add, {{graph, {pass.inputs[1] + b.example * size, size}}}, 1, attention_share},
                             {pass.scratch, size}, false);
            graph = pass.scratch;
        }
        if (partitions == partitions_) return graph;
        const Index row = partitions_ * joints_;
        const Extent rows = Extent::matrix(count * joints_, row);
        T* const split = after_graphs(pass, b, 1);
        pass.backend.map(rows, {Op::positive, {{{graph, row}}}}, {split, 2 * row}, false);
        pass.backend.map(rows, {Op::add, {{{split, 2 * row}, {graph, row}}}, 1, -1}, {split + row, 2 * row}, false);
        return split;
    }

    template <class Visit>
    void for_each_block(const Pass<T>& pass, Index partitions, T attention_share, const Visit& visit) const {
        const Index frame_bytes = joints_ * (partitions * channels_ + channels_ + filters_) * Index{sizeof(T)};
        const Index graph_step = pass.inputs.size() > 1 ? joints_ * partitions * joints_ : 0;
        const T* graph = nullptr;
        for_each_frame_block(pass, frames_, pass.backend.chunk_bytes() / 2 / frame_bytes, [&](const FrameBlock& b) {
            if (b.first) graph = graph_of(pass, b, partitions, attention_share);
            visit(Block{b, (b.example * frames_ + b.frame) * joints_, graph, graph_step, partitions,
                        mixing(b.frames, partitions)});
        });
    }

    /// (frames, joints, channels) to (frames, joints, partitions, channels).
    void gather(const Pass<T>& pass, const Block& b, const T* x, T* gathered) const {
        const Index rows = joints_ * b.partitions, frame = joints_ * channels_;
        pass.backend.multiply_groups({b.examples, b.graph_step, frames_ * frame, b.window.input_size()},
                                     {b.frames, rows, joints_, channels_}, {b.graph, joints_},
                                     {x + b.position * channels_, channels_, frame},
                                     {gathered, channels_, rows * channels_}, false);
    }

    void scatter(const Pass<T>& pass, const Block& b, const T* spread, Sink<T> x) const {
        const Index rows = joints_ * b.partitions, frame = joints_ * channels_;
        pass.backend.multiply_groups({b.examples, b.graph_step, b.window.input_size(), frames_ * frame},
                                     {b.frames, joints_, rows, channels_}, {b.graph, joints_, 0, true},
                                     {spread, channels_, rows * channels_},
                                     {x.data + b.position * channels_, channels_, frame}, x.accumulate);
    }

    /// Calls `with_graph_gradient` after the last block of any example, if `graph_wanted`.
    template <class Use>
    void go_back(const Pass<T>& pass, const T* dy, T attention_share, Sink<T> dx, bool graph_wanted, T* dw,
                 const Use& with_graph_gradient) const {
        const Index rows = joints_ * partitions_, frame = joints_ * channels_;
        for_each_block(pass, partitions_, attention_share, [&](const Block& b) {
            T* const graph_gradient = after_graphs(pass, b, 1);
            T* const spread = after_graphs(pass, b, 2);
            if (dw)
                pass.backend.convolve_weight_gradient(b.window, b.examples,
                                                      pass.memory + b.position * partitions_ * channels_,
                                                      dy + b.position * filters_, dw);
            if (!dx.data && !graph_wanted) return;
            pass.backend.convolve_input_gradient(b.window, b.examples, dy + b.position * filters_,
                                                 {pass.parameters[0], pass.prepared + 2 * graph_room()}, {spread});
            if (dx.data) scatter(pass, b, spread, dx);
            if (!graph_wanted) return;
            pass.backend.multiply_groups({b.examples, b.window.input_size(), frames_ * frame, graph_size()},
                                         {b.frames, rows, channels_, joints_}, {spread, channels_, rows * channels_},
                                         {pass.inputs[0] + b.position * channels_, channels_, frame, true},
                                         {graph_gradient, joints_}, !b.first);
            if (b.last) with_graph_gradient(b, graph_gradient);
        });
    }

    bool adaptive_, may_be_negative_ = false;
    Index frames_ = 0, joints_ = 0, channels_ = 0, filters_ = 0, partitions_ = 0;
};

} // namespace gaitlens::detail
