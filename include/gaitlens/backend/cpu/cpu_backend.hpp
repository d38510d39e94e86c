#pragma once

#include <gaitlens/backend/cpu/avx2.hpp>
#include <gaitlens/backend/cpu/avx512.hpp>
#include <gaitlens/backend/cpu/convolution.hpp>
#include <gaitlens/backend/cpu/instruction_set.hpp>
#include <gaitlens/backend/cpu/multiplier.hpp>
#include <gaitlens/backend/cpu/neon.hpp>
#include <gaitlens/backend/cpu/portable.hpp>
#include <gaitlens/backend/cpu/winograd.hpp>
#include <gaitlens/core/thread_pool.hpp>

#include <new>
#include <typeinfo>

namespace gaitlens {
namespace detail {

template <class T> const Kernels<T>& kernels_for([[maybe_unused]] const std::string& name) {
#if defined(__x86_64__) && defined(__GNUC__)
    if (name == "avx512") return avx512::kernels<T>;
    if (name == "avx2") return avx2::kernels<T>;
#elif defined(__aarch64__) && defined(__GNUC__)
    if (name == "neon") return neon::kernels<T>;
#endif
    return portable::kernels<T>;
}

} // namespace detail

/// The primitives on one core, unless `use_threads` says otherwise. Each worker of a plan has a backend of its own.
template <class T> class CpuBackend : public Backend<T> {
public:
    /// `name` is one of `instruction_sets()`.
    explicit CpuBackend(const std::string& name = instruction_set()) : CpuBackend(detail::kernels_for<T>(name)) {}
    explicit CpuBackend(const detail::Kernels<T>& kernels) : kernels_(kernels) { cores_.emplace_back(kernels_); }

    [[nodiscard]] bool on_host() const override { return true; }
    [[nodiscard]] Index chunk_bytes() const override { return Index{512} * 1024; } // half a typical L2 cache

    void use_threads(Index count) override {
        // Eigen's rounding may depend on how rows are cut.
        threads_ = &kernels_ == &detail::portable::kernels<T> ? 1 : std::clamp<Index>(count, 1, most_threads);
        while (std::ssize(cores_) < threads_) cores_.emplace_back(kernels_);
    }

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
        cores_[0].convolver.reverse_filter(window, weights, prepared);
    }
    /// Not in a derived class, whose own `convolve` must see every convolution.
    [[nodiscard]] bool transforms() const override {
#ifdef __cpp_rtti
        if (typeid(*this) != typeid(CpuBackend)) return false;
#endif
        return has_winograd();
    }
    void transform_filter(const Window& window, Filter<T> filter, T* transformed) override {
        if (has_winograd()) cores_[0].winograd.transform_filter(window, filter, transformed);
    }
    void convolve(const Window& window, Index examples, const T* x, const T* weights, const T* bias, Sink<T> y,
                  bool rectify) override {
        share_out(products_in(window, examples), [&](Core& core, Share share) {
            core.convolver.forward(window, examples, x, weights, bias, y, rectify, share);
        });
    }
    void convolve_prepared(const Window& window, Index examples, const T* x, Filter<T> filter, const T* bias, Sink<T> y,
                           bool rectify) override {
        if (!may_transform(window, filter, y)) return convolve(window, examples, x, filter.weights, bias, y, rectify);
        // The values choose the way, and a later call must not allocate because it goes the other.
        for (Index i = 0; filter.exact_zeros && i < threads_; ++i) {
            cores_[i].convolver.reserve(window);
            cores_[i].winograd.reserve(window);
        }
        const auto ties = [&](Index e) {
            return filter.exact_zeros && detail::repeats_a_frame(window, x + e * window.input_size());
        };
        // Each example decides for itself, so that its result does not depend on the others.
        for (Index first = 0; first < examples;) {
            Index count = 0;
            while (first + count < examples && !ties(first + count)) ++count;
            const T* const from = x + first * window.input_size();
            const Sink<T> to{y.data + first * window.output_size(), y.accumulate};
            if (count == 0) convolve(window, 1, from, filter.weights, bias, to, rectify);
            else
                share_out(products_in(window, count), [&](Core& core, Share share) {
                    core.winograd.forward(window, count, from, filter, bias, to, rectify, share);
                });
            first += std::max<Index>(count, 1);
        }
    }
    void convolve_input_gradient(const Window& window, Index examples, const T* dy, Filter<T> filter,
                                 Sink<T> dx) override {
        share_out(products_in(window, examples), [&](Core& core, Share share) {
            if (may_transform(window, filter, dx))
                core.winograd.input_gradient(window, examples, dy, filter, dx, share);
            else core.convolver.input_gradient(window, examples, dy, filter.prepared, dx, share);
        });
    }
    void convolve_weight_gradient(const Window& window, Index examples, const T* x, const T* dy, T* dw) override {
        cores_[0].convolver.weight_gradient(window, examples, x, dy, dw);
    }
    void transformed_weight_gradient(const Window& window, Index examples, const T* x, const T* dy, T* dw) override {
        if (has_winograd()) cores_[0].winograd.weight_gradient(window, examples, x, dy, dw);
        else convolve_weight_gradient(window, examples, x, dy, dw);
    }

    void multiply(ProductSize size, Matrices<const T> a, Matrices<const T> b, Matrices<T> c, bool accumulate) override {
        share_out(size.batch * size.rows * size.depth * size.columns,
                  [&](Core& core, Share share) { core.multiplier.multiply(size, a, b, c, accumulate, share); });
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
        share_pooling(window, examples, [&](const Window& part, Index count, Index input, Index output) {
            kernels_.pool(kind, part, count, x + input, y + output);
        });
    }
    void pool_gradient(Pooling kind, const Window& window, Index examples, const T* x, const T* y, const T* dy,
                       Sink<T> dx) override {
        share_pooling(window, examples, [&](const Window& part, Index count, Index input, Index output) {
            kernels_.pool_gradient(kind, part, count, x ? x + input : x, y ? y + output : y, dy + output,
                                   {dx.data + input, dx.accumulate});
        });
    }
    void map(Extent extent, const Map<T>& formula, Strided<T> out, bool accumulate) override {
        const auto kernel = kernels_.map[static_cast<std::size_t>(formula.op)];
        if (threads_ == 1 || extent.outer > 1 || extent.rows > 1) return kernel(extent, formula, out, accumulate);
        share_out(extent.columns * products_per_value, [&](Core&, Share share) {
            const Index lines = detail::ceil_div(extent.columns, 16), first = 16 * share.begin(lines);
            Map<T> part = formula;
            for (Operand<T>& operand : part.operands)
                if (operand.data) operand.data += first * operand.column;
            kernel(Extent::flat(std::min(16 * share.end(lines), extent.columns) - first), part, out.data + first,
                   accumulate);
        });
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
    using Share = detail::Share;

    /// One thread's buffers.
    struct Core {
        explicit Core(const detail::Kernels<T>& kernels) : convolver(kernels), winograd(kernels), multiplier(kernels) {}

        detail::Convolver<T> convolver;
        detail::Winograd<T> winograd;
        detail::Multiplier<T> multiplier;
    };

    // Work is counted in multiplications. A share takes some ten microseconds, against one or two to hand it over.
    static constexpr Index least_share = 300000, products_per_value = 25, most_threads = 8;

    static Index products_in(const Window& w, Index examples) { return examples * w.positions() * w.weight_size(); }

    [[nodiscard]] bool has_winograd() const { return kernels_.winograd.from_input != nullptr; }
    /// In a narrow layer, watching for zeros costs more than the transform saves.
    [[nodiscard]] bool may_transform(const Window& w, const Filter<T>& filter, const Sink<T>& to) const {
        const bool can_watch = !to.accumulate && w.channels * w.filters >= 1000;
        return filter.transformed && has_winograd() && (can_watch || !filter.exact_zeros);
    }

    /// Each value is computed in the same way whichever share it falls into.
    void share_out(Index products, detail::Callback<Core&, Share> work) {
        const Index count = std::clamp<Index>(products / least_share, 1, threads_);
        if (count == 1) return work(cores_[0], {});
        detail::parallel_for(
            count, count,
            [&](Index index, Index) {
                work(cores_[index], {index, count});
            },
            false);
    }

    /// `work` gets a window, a number of examples, and where they start in the input and in the output.
    void share_pooling(const Window& w, Index examples, detail::Callback<const Window&, Index, Index, Index> work) {
        const Slide& t = w.time;
        const bool tiles = t.kernel == t.stride && t.padding == 0 && t.output * t.kernel == t.input;
        if (threads_ == 1 || !tiles) return work(w, examples, 0, 0);
        share_out(examples * w.input_size() * products_per_value, [&](Core&, Share share) {
            const Index first = share.begin(examples * t.output), frames = share.end(examples * t.output) - first;
            Window part = w;
            part.time = {frames * t.kernel, frames, t.kernel, t.stride};
            work(part, 1, first * (w.input_size() / t.output), first * (w.output_size() / t.output));
        });
    }

    const detail::Kernels<T>& kernels_;
    std::vector<Core> cores_;
    Index threads_ = 1;
};

template <class T> std::unique_ptr<Backend<T>> make_cpu_backend() { return std::make_unique<CpuBackend<T>>(); }

} // namespace gaitlens
