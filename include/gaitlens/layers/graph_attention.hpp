#pragma once

#include <gaitlens/layers/frame_blocks.hpp>

namespace gaitlens::detail {

/// The embedded-Gaussian attention C of 2s-AGCN (Shi et al. 2019; equation 8 of Kwon et al. 2023). From
/// (time, joints, channels) it gives (target joint, partition, source joint): the softmax over the source joint of
/// the mean, over time and embedding channels, of the two joints' embeddings multiplied.
///
/// The weight is (channels, 2, partitions, embedding): first the source's embedding, then the target's.
template <class T> class GraphAttention : public Layer<T> {
public:
    GraphAttention(AttributeReader& attributes, const std::vector<Shape>& inputs)
        : joints_(only_input(inputs, 3, "(time, joints, channels)")[1]),
          partitions_(attributes.integer("partitions", 1, 3)) {
        const Index embedding = attributes.integer("embedding", 1), channels = inputs[0][2];
        LayerInfo& info = this->info_;
        embedded_size_ = checked_count({2, partitions_, embedding, inputs[0][0], joints_});
        depth_ = embedding * inputs[0][0];
        window_ = Window::pointwise(inputs[0][0] * joints_, channels, 2 * partitions_ * embedding);
        info.output = {joints_, partitions_, joints_};
        info.parameters = {
            ParameterSpec::glorot("weight", {channels, 2, partitions_, embedding}, channels, embedding),
            ParameterSpec::constant("bias", {2, partitions_, embedding}, ParameterSpec::Kind::offset, 0)};
        info.role = Role::own_rule;
        info.sign = Sign::non_negative;
        info.prepared = window_.weight_size();
        info.memory = embedded_size_;
        info.scratch = 2 * embedded_size_ + checked_count(info.output) + joints_ * partitions_;
        info.flops = static_cast<double>(embedded_size_) * static_cast<double>(2 * channels + joints_);
    }

    void prepare(Backend<T>& backend, std::span<T* const> parameters, T* prepared, bool for_backward) const override {
        if (for_backward) backend.prepare_filter(window_, parameters[0], prepared);
    }

    void forward(const Pass<T>& pass) const override {
        const Index count = pass.examples * this->output_size();
        if (has_few_channels() && pass.backend.on_host() && !pass.backward_follows) {
            for (Index example = 0; example < pass.examples; ++example) compare_coordinates(pass, example);
        } else {
            compare_embeddings(pass);
        }
        pass.backend.apply(count, {Op::affine, {pass.output}, T(1) / static_cast<T>(depth_)}, {similarities(pass)});
        pass.backend.log_softmax(count / joints_, joints_, similarities(pass), pass.output);
        pass.backend.apply(count, {Op::exp, {pass.output}}, {pass.output});
    }

    void backward(const Pass<T>& pass, const Flow<T>& gradient) const override {
        pass.backend.apply(pass.examples * this->output_size(), {Op::multiply, {gradient.output, pass.output}},
                           {similarities(pass)});
        go_back(pass, 1, gradient.inputs[0], [&](const Block& b, const T* embedded) {
            if (gradient.parameters.empty()) return;
            pass.backend.convolve_weight_gradient(b.window, b.examples, pass.inputs[0] + b.position * window_.channels,
                                                  embedded, gradient.parameters[0]);
            pass.backend.sum(Extent::matrix(b.examples * b.window.positions(), window_.filters),
                             {embedded, window_.filters}, {}, {gradient.parameters[1], true});
        });
    }

    /// AttnLRP: softmax gives a similarity s (R - a sum(R)), which does not conserve relevance, and the two embeddings
    /// take half each. Each division then cancels against the next product, so no stabiliser is needed.
    void relevance(const Pass<T>& pass, const Flow<T>& relevance, T /*epsilon*/, T* bias_share) const override {
        const Sink<T> sink = relevance.inputs[0];
        pass.backend.copy(pass.examples * this->output_size(), relevance.output, {similarities(pass)});
        go_back(pass, T(0.5), sink, [&](const Block& b, const T* embedded) {
            if (!bias_share) return;
            pass.backend.sum({b.examples, b.window.positions(), window_.filters},
                             {embedded, window_.filters, embedded_size_}, {}, {pass.scratch});
            pass.backend.sum({b.examples, window_.filters, 1}, {pass.scratch, 1, window_.filters},
                             {pass.parameters[1], 1}, {bias_share + b.example, true});
        });
        pass.backend.apply(pass.examples * window_.input_size(), {Op::multiply, {sink.data, pass.inputs[0]}}, sink);
    }

private:
    struct Block : FrameBlock {
        Index position; // counts (example, frame, joint)
        Index depth;    // embedding channels x frames
        Window window;

        /// Where the target's embeddings start.
        [[nodiscard]] Index half() const { return window.output_size() / 2; }
    };

    [[nodiscard]] T* similarities(const Pass<T>& pass) const {
        return pass.scratch + 2 * pass.examples * embedded_size_;
    }

    template <class Visit> void for_each_block(const Pass<T>& pass, const Visit& visit) const {
        const Index frames = window_.positions() / joints_;
        const Index length = pass.backend.chunk_bytes() / (3 * joints_ * window_.filters * Index{sizeof(T)});
        for_each_frame_block(pass, frames, length, [&](const FrameBlock& b) {
            visit(Block{b, (b.example * frames + b.frame) * joints_, depth_ / frames * b.frames,
                        Window::pointwise(b.frames * joints_, window_.channels, window_.filters)});
        });
    }

    /// Leaves the sums of products in the output, and the embeddings in the memory.
    void compare_embeddings(const Pass<T>& pass) const {
        for_each_block(pass, [&](const Block& b) {
            // With joints last, each embedding is one (channels x frames, joints) matrix.
            T* const embedded = pass.memory + (pass.backward_follows ? b.position * window_.filters : 0);
            pass.backend.convolve(b.window, b.examples, pass.inputs[0] + b.position * window_.channels,
                                  pass.parameters[0], pass.parameters[1], {pass.scratch}, false);
            pass.backend.transpose({b.examples, b.window.positions(), window_.filters}, 1, pass.scratch, {embedded});
            pass.backend.multiply_groups(
                {b.examples, embedded_size_, embedded_size_, this->output_size()},
                {partitions_, joints_, b.depth, joints_}, {embedded + b.half(), joints_, b.depth * joints_, true},
                {embedded, joints_, b.depth * joints_},
                {pass.output + b.example * this->output_size(), partitions_ * joints_, joints_}, !b.first);
        });
    }

    /// Whether `compare_coordinates` is much less work, and fits in the scratch.
    [[nodiscard]] bool has_few_channels() const {
        const Index channels = window_.channels, row = joints_ * channels;
        return channels <= 8 && 4 * channels * channels < window_.filters &&
               row * row + partitions_ * channels * (channels + 1) <= embedded_size_;
    }

    /// The same sums without embeddings, from those of the input's own products: x[v] (Wt Ws') x[u] + (bt Ws') x[u].
    /// Terms with the source's bias are the same for every u, so the softmax ignores them.
    void compare_coordinates(const Pass<T>& pass, Index example) const {
        Backend<T>& backend = pass.backend;
        const Index channels = window_.channels, row = joints_ * channels, frames = window_.positions() / joints_;
        const Index targets = window_.filters / 2, embedding = targets / partitions_, pairs = channels * channels;
        const T* const x = pass.inputs[0] + example * window_.input_size();
        T* const out = pass.output + example * this->output_size();
        T* const products = pass.scratch;       // (v, channel, u, channel); later the sum over frames
        T* const turned = products + row * row; // (v, channel, channel, u)
        T* const mixing = turned + row * row;   // (partition, channel, channel)
        T* const offsets = mixing + partitions_ * pairs;

        const Matrices<const T> sources{pass.parameters[0], window_.filters, embedding, true};
        backend.multiply({partitions_, channels, embedding, channels},
                         {pass.parameters[0] + targets, window_.filters, embedding}, sources, {mixing, channels, pairs},
                         false);
        backend.multiply({1, row, frames, row}, {x, row, 0, true}, {x, row}, {products, row}, false);
        backend.transpose({row, joints_, channels}, 1, products, {turned});
        backend.multiply({joints_, partitions_, pairs, joints_}, {mixing, pairs}, {turned, joints_, pairs * joints_},
                         {out, joints_, partitions_ * joints_}, false);

        backend.multiply({partitions_, 1, embedding, channels}, {pass.parameters[1] + targets, 0, embedding}, sources,
                         {offsets, channels, channels}, false);
        backend.sum(Extent::matrix(frames, row), {x, row}, {}, {products});
        const Index size = partitions_ * joints_;
        backend.multiply({1, partitions_, channels, joints_}, {offsets, channels}, {products, channels, 0, true},
                         {similarities(pass), joints_}, false);
        backend.map(Extent::matrix(joints_, size), {Op::affine, {similarities(pass)}}, {out, size}, true);
    }

    /// Starts from attention times its gradient, in `similarities`. `use` gets each block's gradient at the embeddings.
    template <class Use> void go_back(const Pass<T>& pass, T factor, Sink<T> dx, const Use& use) const {
        const Index size = this->output_size(), rows = pass.examples * size / joints_;
        T* const ds = similarities(pass);
        T* const totals = ds + pass.examples * size;
        pass.backend.sum_rows(rows, joints_, ds, nullptr, {totals});
        pass.backend.map(Extent::matrix(rows, joints_),
                         {Op::multiply, {{{pass.output, joints_}, Operand<T>::per_row(totals)}}, -1}, {ds, joints_},
                         true);
        pass.backend.apply(rows * joints_, {Op::affine, {ds}, factor / static_cast<T>(depth_)}, {ds});
        for_each_block(pass, [&](const Block& b) {
            const T* embedded = pass.memory + b.position * window_.filters;
            for (const bool of_target : {false, true}) // each side's gradient comes from the other's embedding
                pass.backend.multiply_groups(
                    {b.examples, embedded_size_, size, embedded_size_}, {partitions_, b.depth, joints_, joints_},
                    {embedded + (of_target ? 0 : b.half()), joints_, b.depth * joints_},
                    {ds + b.example * size, partitions_ * joints_, joints_, of_target},
                    {pass.scratch + (of_target ? b.half() : 0), joints_, b.depth * joints_}, false);
            T* const upright = pass.scratch + b.examples * b.window.output_size();
            pass.backend.transpose({b.examples, window_.filters, b.window.positions()}, 1, pass.scratch, {upright});
            if (dx.data)
                pass.backend.convolve_input_gradient(b.window, b.examples, upright, {pass.parameters[0], pass.prepared},
                                                     {dx.data + b.position * window_.channels, dx.accumulate});
            use(b, upright);
        });
    }

    Index joints_, partitions_, depth_ = 0, embedded_size_ = 0;
    Window window_;
};

} // namespace gaitlens::detail
