#pragma once

#include <gaitlens/backend/cpu/avx2.hpp>
#include <gaitlens/backend/cpu/avx512.hpp>
#include <gaitlens/backend/cpu/convolution.hpp>
#include <gaitlens/backend/cpu/instruction_set.hpp>
#include <gaitlens/backend/cpu/portable.hpp>
#include <gaitlens/backend/cpu/winograd.hpp>

#include <new>

namespace gaitlens {
namespace detail {

template <class T> const Kernels<T>& kernels_for([[maybe_unused]] const std::string& name) {
#if defined(__x86_64__) && defined(__GNUC__)
    if (name == "avx512") return avx512::kernels<T>;
    if (name == "avx2") return avx2::kernels<T>;
#endif
    return portable::kernels<T>;
}

} // namespace detail

/// The primitives on one core. Threads are the plan's business: each of its workers has a backend of its own.
template <class T> class CpuBackend : public Backend<T> {
public:
    /// `name` is one of `instruction_sets()`.
    explicit CpuBackend(const std::string& name = instruction_set())
        : kernels_(detail::kernels_for<T>(name)), convolver_(kernels_), winograd_(kernels_) {}

    [[nodiscard]] bool on_host() const override { return true; }
    [[nodiscard]] Index chunk_bytes() const override { return Index{512} * 1024; } // half a typical L2 cache

    Buffer<T> allocate(Index count) override {
        constexpr std::align_val_t cache_line{64};
        Buffer<T> buffer(static_cast<T*>(::operator new(count * sizeof(T), cache_line)),
                         [](T* data) { ::operator delete(data, cache_line); });
        std::fill_n(buffer.get(), count, T(0));
        return buffer;
    }
    void upload(const T* host, T* device, Index count) override { std::copy_n(host, count, device); }
    void download(const T* device, T* host, Index count) override { std::copy_n(device, count, host); }

    void prepare_filter(const Window& window, const T* weights, T* prepared) override {
        convolver_.reverse_filter(window, weights, prepared);
    }
    void convolve(const Window& window, Index examples, const T* x, const T* weights, const T* bias, Sink<T> y,
                  bool rectify) override {
        convolver_.forward(window, examples, x, weights, bias, y, rectify);
    }
    void transform_filter(const Window& window, const T* weights, T* transformed, bool for_backward) override {
        if (winograd_.available()) winograd_.transform_filter(window, weights, transformed, for_backward);
    }
    void convolve_prepared(const Window& window, Index examples, const T* x, Filter<T> filter, const T* bias, Sink<T> y,
                           bool rectify) override {
        if (filter.transformed && winograd_.available())
            winograd_.forward(window, examples, x, filter.transformed, bias, y, rectify);
        else convolve(window, examples, x, filter.weights, bias, y, rectify);
    }
    void convolve_input_gradient(const Window& window, Index examples, const T* dy, Filter<T> filter,
                                 Sink<T> dx) override {
        if (filter.transformed && winograd_.available())
            winograd_.input_gradient(window, examples, dy, filter.transformed, dx);
        else convolver_.input_gradient(window, examples, dy, filter.prepared, dx);
    }
    void convolve_weight_gradient(const Window& window, Index examples, const T* x, const T* dy, T* dw) override {
        convolver_.weight_gradient(window, examples, x, dy, dw);
    }
    void transformed_weight_gradient(const Window& window, Index examples, const T* x, const T* dy, T* dw) override {
        if (winograd_.available()) winograd_.weight_gradient(window, examples, x, dy, dw);
        else convolve_weight_gradient(window, examples, x, dy, dw);
    }

    void multiply(ProductSize size, Matrices<const T> a, Matrices<const T> b, Matrices<T> c, bool accumulate) override {
        row_offsets_.resize(size.rows);
        for (Index r = 0; r < size.rows; ++r) row_offsets_[r] = a.transposed ? r : r * a.row_stride;
        if (b.transposed) transposed_.resize(size.depth * size.columns);
        const Index a_step = a.transposed ? a.row_stride : 1, b_step = b.transposed ? size.columns : b.row_stride;
        for (Index i = 0; i < size.batch; ++i) {
            const T* right = b.data + i * b.batch_stride;
            if (b.transposed && (i == 0 || b.batch_stride != 0))
                kernels_.transpose(size.columns, size.depth, right, b.row_stride, transposed_.data());
            constexpr Index block = 512; // of the summed axis, so that both factors stay in cache
            for (Index k = 0; k < size.depth; k += block) {
                const detail::Run run{k * a_step, k * b_step, std::min(block, size.depth - k)};
                kernels_.product({a.data + i * a.batch_stride,
                                  row_offsets_,
                                  a_step,
                                  b.transposed ? transposed_.data() : right,
                                  b_step,
                                  {&run, 1},
                                  c.data + i * c.batch_stride,
                                  c.row_stride,
                                  size.columns,
                                  accumulate || k > 0 || (i > 0 && c.batch_stride == 0)});
            }
        }
    }

    void transpose(Extent extent, Index inner, const T* x, Sink<T> y) override {
        const Index size = extent.rows * extent.columns * inner;
        for (Index o = 0; o < extent.outer; ++o) {
            if (inner == 1 && !y.accumulate)
                kernels_.transpose(extent.rows, extent.columns, x + o * size, extent.columns, y.data + o * size);
            else
                map({extent.rows, extent.columns, inner},
                    {Op::affine, {{{x + o * size, inner, extent.columns * inner}}}},
                    {y.data + o * size, extent.rows * inner, inner}, y.accumulate);
        }
    }

    void pool(Pooling kind, const Window& window, Index examples, const T* x, T* y) override {
        kernels_.pool(kind, window, examples, x, y);
    }
    void pool_gradient(Pooling kind, const Window& window, Index examples, const T* x, const T* y, const T* dy,
                       Sink<T> dx) override {
        kernels_.pool_gradient(kind, window, examples, x, y, dy, dx);
    }
    void map(Extent extent, const Map<T>& formula, Strided<T> out, bool accumulate) override {
        kernels_.map[static_cast<std::size_t>(formula.op)](extent, formula, out, accumulate);
    }
    void sum(Extent extent, Operand<T> a, Operand<T> b, Sink<T> out) override { kernels_.sum(extent, a, b, out); }
    void log_softmax(Index rows, Index columns, const T* x, T* y) override {
        kernels_.log_softmax(rows, columns, x, y);
    }
    void dropout(Index first_example, Index examples, Index size, double rate, std::uint64_t seed, const T* x,
                 Sink<T> y) override {
        kernels_.dropout(first_example, examples, size, rate, seed, x, y);
    }
    void adam(const AdamStep<T>& step, Index count, const T* gradient, T* weights, T* mean, T* square) override {
        kernels_.adam(step, count, gradient, weights, mean, square);
    }

private:
    const detail::Kernels<T>& kernels_;
    detail::Convolver<T> convolver_;
    detail::Winograd<T> winograd_;
    std::vector<Index> row_offsets_;
    std::vector<T> transposed_;
};

template <class T> std::unique_ptr<Backend<T>> make_cpu_backend() { return std::make_unique<CpuBackend<T>>(); }

} // namespace gaitlens
