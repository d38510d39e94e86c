#pragma once

#include <gaitlens/backend/cudnn/algorithms.hpp>
#include <gaitlens/backend/cudnn/session.hpp>

#include <map>
#include <utility>

namespace gaitlens::detail::cuda {

/// The primitives on the current NVIDIA GPU, in float. All work is queued on one stream of its own, and only
/// `upload` and `download` wait for it. It has not yet run on a GPU; docs/gpu.md says what has been checked.
class CudnnBackend : public Backend<float> {
public:
    CudnnBackend() : session_(IdleSessions::instance().take()) {}
    CudnnBackend(const CudnnBackend&) = delete;
    CudnnBackend& operator=(const CudnnBackend&) = delete;
    ~CudnnBackend() override {
        static_cast<void>(cudaStreamSynchronize(session_->stream())); // queued work may read our descriptors
        IdleSessions::instance().give_back(std::move(session_));
    }

    [[nodiscard]] bool on_host() const override { return false; }
    [[nodiscard]] Index chunk_bytes() const override { return Index{1} << 30; }

    Buffer<float> allocate(Index count) override {
        const std::size_t size = bytes(std::max<Index>(count, 1));
        void* memory = nullptr;
        check(cudaMalloc(&memory, size), "cudaMalloc", " for ", size, " bytes");
        Buffer<float> buffer(static_cast<float*>(memory), release);
        check(cudaMemsetAsync(memory, 0, size, session_->stream()), "cudaMemsetAsync", " for ", size, " bytes");
        return buffer;
    }

    /// It waits, because the caller may reuse the source and CUDA does not promise to have read that on return.
    void upload(const float* host, float* device, Index count) override {
        if (count > 0)
            check(cudaMemcpyAsync(device, host, bytes(count), cudaMemcpyHostToDevice, session_->stream()),
                  "cudaMemcpyAsync", " to the GPU, of ", count, " values");
        check(cudaStreamSynchronize(session_->stream()), "cudaStreamSynchronize");
    }

    void download(const float* device, float* host, Index count) override {
        if (count > 0)
            check(cudaMemcpyAsync(host, device, bytes(count), cudaMemcpyDeviceToHost, session_->stream()),
                  "cudaMemcpyAsync", " from the GPU, of ", count, " values");
        check(cudaStreamSynchronize(session_->stream()), "cudaStreamSynchronize");
    }

    void prepare_filter(const Window& w, const float* weights, float* prepared) override {
        if (!is_dense(w)) transpose(Extent::matrix(w.taps() * w.channels, w.filters), 1, weights, {prepared});
    }

    void convolve(const Window& w, Index examples, const float* x, const float* weights, const float* bias,
                  Sink<float> y, bool rectify) override {
        if (!is_dense(w)) prepare_filter(w, weights, room(filter_, w.weight_size()));
        convolve_prepared(w, examples, x, {weights, filter_.get()}, bias, y, rectify);
    }

    void convolve_prepared(const Window& w, Index examples, const float* x, Filter<float> filter, const float* bias,
                           Sink<float> y, bool rectify) override {
        if (is_dense(w)) {
            multiply({1, examples * w.positions(), w.channels, w.filters}, {x, w.channels}, {filter.weights, w.filters},
                     {y.data, w.filters}, y.accumulate);
        } else {
            ConvolutionPlan& plan = plan_for(w, examples);
            x = padded(plan, w, examples, x);
            const auto algorithm = with_workspace(plan.forward(session_->cudnn()));
            check(cudnnConvolutionForward(session_->cudnn(), &one, plan.input.get(), x, plan.filter.get(),
                                          filter.prepared, plan.convolution.get(), algorithm.id, workspace_.get(),
                                          algorithm.workspace_bytes, y.accumulate ? &one : &zero, plan.output.get(),
                                          y.data),
                  "cudnnConvolutionForward", plan.shapes);
        }
        if (bias)
            map(Extent::matrix(examples * w.positions(), w.filters), {Op::affine, {bias}}, {y.data, w.filters}, true);
        if (rectify) apply(examples * w.output_size(), {Op::positive, {y.data}}, {y.data});
    }

    void convolve_input_gradient(const Window& w, Index examples, const float* dy, Filter<float> filter,
                                 Sink<float> dx) override {
        if (is_dense(w))
            return multiply({1, examples * w.positions(), w.filters, w.channels}, {dy, w.filters},
                            {filter.weights, w.filters, 0, true}, {dx.data, w.channels}, dx.accumulate);
        ConvolutionPlan& plan = plan_for(w, examples);
        const Sink<float> to =
            plan.pads_first ? Sink<float>{room(padded_, examples * plan.height * plan.width * w.channels)} : dx;
        const auto algorithm = with_workspace(plan.input_gradient(session_->cudnn()));
        check(cudnnConvolutionBackwardData(session_->cudnn(), &one, plan.filter.get(), filter.prepared,
                                           plan.output.get(), dy, plan.convolution.get(), algorithm.id,
                                           workspace_.get(), algorithm.workspace_bytes, to.accumulate ? &one : &zero,
                                           plan.input.get(), to.data),
              "cudnnConvolutionBackwardData", plan.shapes);
        if (plan.pads_first)
            run("unpadding", examples * w.input_size(),
                ShiftKernel{plan.height, plan.width, w.time.input, w.column.input, w.channels, -w.time.padding,
                            -w.column.padding, to.data, dx});
    }

    void convolve_weight_gradient(const Window& w, Index examples, const float* x, const float* dy,
                                  float* dw) override {
        if (is_dense(w))
            return multiply({1, w.channels, examples * w.positions(), w.filters}, {x, w.channels, 0, true},
                            {dy, w.filters}, {dw, w.filters}, true);
        ConvolutionPlan& plan = plan_for(w, examples);
        x = padded(plan, w, examples, x);
        float* const turned = room(filter_, w.weight_size());
        const auto algorithm = with_workspace(plan.weight_gradient(session_->cudnn()));
        check(cudnnConvolutionBackwardFilter(session_->cudnn(), &one, plan.input.get(), x, plan.output.get(), dy,
                                             plan.convolution.get(), algorithm.id, workspace_.get(),
                                             algorithm.workspace_bytes, &zero, plan.filter.get(), turned),
              "cudnnConvolutionBackwardFilter", plan.shapes);
        transpose(Extent::matrix(w.filters, w.taps() * w.channels), 1, turned, {dw, true});
    }

    void multiply(ProductSize size, Matrices<const float> a, Matrices<const float> b, Matrices<float> c,
                  bool accumulate) override {
        multiply_groups({}, size, a, b, c, accumulate);
    }

    /// cuBLAS is column-major, so it sees each of our matrices transposed: it is asked for c' = b' a'. Stacks go as
    /// lists of addresses, which may repeat a factor; its strided form is not promised to take a stride of 0.
    void multiply_groups(Groups groups, ProductSize size, Matrices<const float> a, Matrices<const float> b,
                         Matrices<float> c, bool accumulate) override {
        if (size.batch > 1 && c.batch_stride == 0) return sum_of_products(groups, size, a, b, c, accumulate);
        const auto form = [](bool transposed) { return transposed ? CUBLAS_OP_T : CUBLAS_OP_N; };
        const auto call = [&](auto function, auto left, auto right, auto result, auto... count) {
            check(function(session_->cublas(), form(b.transposed), form(a.transposed), to_int(size.columns),
                           to_int(size.rows), to_int(size.depth), &one, right, to_int(b.row_stride), left,
                           to_int(a.row_stride), accumulate ? &one : &zero, result, to_int(c.row_stride), count...),
                  sizeof...(count) ? "cublasSgemmBatched" : "cublasSgemm", " for ", groups.count * size.batch,
                  " product(s) of (", size.rows, ", ", size.depth, ") by (", size.depth, ", ", size.columns, ")");
        };
        const Index count = groups.count * size.batch;
        if (count == 1) return call(cublasSgemm, a.data, b.data, c.data);
        auto** const addresses = reinterpret_cast<float**>(room(addresses_, 3 * count * floats_in_a_pointer));
        run("a list of matrices", 3 * count,
            AddressKernel{size.batch,
                          count,
                          {a.data, groups.a, a.batch_stride},
                          {b.data, groups.b, b.batch_stride},
                          {c.data, groups.c, c.batch_stride},
                          const_cast<const float**>(addresses)});
        call(cublasSgemmBatched, addresses, addresses + count, addresses + 2 * count, to_int(count));
    }

    void transpose(Extent extent, Index inner, const float* x, Sink<float> y) override {
        run("a transposition", count_of(extent) * inner, TransposeKernel{extent.rows, extent.columns, inner, x, y});
    }

    void pool(Pooling kind, const Window& w, Index examples, const float* x, float* y) override {
        run("pooling", examples * w.output_size(), PoolKernel{kind, w, x, y});
    }

    void pool_gradient(Pooling kind, const Window& w, Index examples, const float* x, const float* y, const float* dy,
                       Sink<float> dx) override {
        run("a pooling gradient", examples * w.input_size(), PoolGradientKernel{kind, w, x, y, dy, dx});
    }

    void map(Extent extent, const Map<float>& formula, Strided<float> out, bool accumulate) override {
        map_with(std::make_index_sequence<op_count>(), extent, formula, out, accumulate);
    }

    /// In two stages of about as many terms each, however long the sum is.
    void sum(Extent extent, Operand<float> a, Operand<float> b, Sink<float> out) override {
        const Extent shorter{extent.outer, static_cast<Index>(std::ceil(std::sqrt(extent.rows))), extent.columns};
        float* const partial = room(partials_, count_of(shorter));
        run("a sum", count_of(shorter), SumKernel{extent, shorter.rows, a, b, {partial}});
        run("a sum", extent.outer * extent.columns,
            SumKernel{shorter, 1, {partial, extent.columns, shorter.rows * extent.columns}, {}, out});
    }

    void log_softmax(Index rows, Index columns, const float* x, float* y) override {
        TensorDescriptor& shape = softmax_shapes_[{rows, columns}];
        if (!shape) shape = describe_tensor(rows, 1, 1, columns);
        check(cudnnSoftmaxForward(session_->cudnn(), CUDNN_SOFTMAX_LOG, CUDNN_SOFTMAX_MODE_INSTANCE, &one, shape.get(),
                                  x, &zero, shape.get(), y),
              "cudnnSoftmaxForward", " for (", rows, ", ", columns, ")");
    }

    void dropout(Index first_example, Index examples, Index size, double rate, std::uint64_t seed, const float* x,
                 Sink<float> y) override {
        run("dropout", examples * size,
            DropoutKernel{first_example, size, static_cast<std::uint32_t>(rate * 4294967296.0),
                          static_cast<float>(1 / (1 - rate)), seed, x, y});
    }

    void adam(const AdamStep<float>& step, Index count, const float* gradient, float* weights, float* mean,
              float* square) override {
        run("the Adam step", count, AdamKernel{step, gradient, weights, mean, square});
    }

private:
    static constexpr float zero = 0, one = 1;
    static constexpr Index floats_in_a_pointer = 2;

    static std::size_t bytes(Index count) { return static_cast<std::size_t>(count) * sizeof(float); }
    static Index count_of(Extent extent) { return extent.outer * extent.rows * extent.columns; }

    /// One matrix product with the weights as they lie.
    static bool is_dense(const Window& w) { return w.time.is_pointwise() && w.column.is_pointwise(); }

    /// cudaFree is not promised to wait for the work that still uses the memory.
    static void release(float* data) {
        static_cast<void>(cudaDeviceSynchronize());
        static_cast<void>(cudaFree(data));
    }

    /// cuBLAS must not write one matrix twice.
    void sum_of_products(Groups groups, ProductSize size, Matrices<const float> a, Matrices<const float> b,
                         Matrices<float> c, bool accumulate) {
        const Index each = size.rows * size.columns;
        float* const totals = room(products_, groups.count * (size.batch + 1) * each);
        float* const products = totals + groups.count * each;
        multiply_groups({groups.count, groups.a, groups.b, size.batch * each}, size, a, b,
                        {products, size.columns, each}, false);
        sum({groups.count, size.batch, each}, {products, each, size.batch * each}, {}, {totals});
        map({groups.count, size.rows, size.columns}, {Op::affine, {{{totals, size.columns, each}}}},
            {c.data, c.row_stride, groups.c}, accumulate);
    }

    template <class Kernel> void run(const char* what, Index count, const Kernel& kernel) {
        if (count > 0)
            check(launch(session_->stream(), count, kernel), "a kernel launch", " for ", what, " of ", count,
                  " values");
    }

    template <std::size_t... ops>
    void map_with(std::index_sequence<ops...> /*unused*/, Extent extent, const Map<float>& f, Strided<float> out,
                  bool accumulate) {
        const auto& x = f.operands;
        ((f.op == static_cast<Op>(ops)
              ? run("a map", count_of(extent),
                    MapKernel<static_cast<Op>(ops)>{extent, x[0], x[1], x[2], x[3], x[4], f.p, f.q, out, accumulate})
              : void()),
         ...);
    }

    ConvolutionPlan& plan_for(const Window& w, Index examples) {
        return plans_.try_emplace({w, examples}, w, examples).first->second;
    }

    /// Freeing a buffer that has become too small waits for the device, so queued work never loses its memory.
    float* room(GrowingBuffer<float>& buffer, Index count) {
        buffer.reserve(*this, count);
        return buffer.get();
    }

    /// The best algorithm whose workspace can be had. One that was passed over is not tried again.
    template <class Id> Algorithm<Id> with_workspace(Algorithms<Id>& algorithms) {
        while (true) {
            try {
                room(workspace_, ceil_div(static_cast<Index>(algorithms[0].workspace_bytes), sizeof(float)));
                return algorithms[0];
            } catch (const OutOfMemory&) {
                if (algorithms.size() == 1) throw;
                algorithms.erase(algorithms.begin());
            }
        }
    }

    const float* padded(const ConvolutionPlan& plan, const Window& w, Index examples, const float* x) {
        if (!plan.pads_first) return x;
        const Index count = examples * plan.height * plan.width * w.channels;
        run("padding", count,
            ShiftKernel{w.time.input,
                        w.column.input,
                        plan.height,
                        plan.width,
                        w.channels,
                        w.time.padding,
                        w.column.padding,
                        x,
                        {room(padded_, count)}});
        return padded_.get();
    }

    std::unique_ptr<Session> session_;
    std::map<std::pair<Window, Index>, ConvolutionPlan> plans_;
    std::map<std::pair<Index, Index>, TensorDescriptor> softmax_shapes_;
    GrowingBuffer<float> workspace_, filter_, padded_, products_, partials_, addresses_;
};

} // namespace gaitlens::detail::cuda
