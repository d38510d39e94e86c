#pragma once

#include <gaitlens/backend/operation.hpp>
#include <gaitlens/backend/window.hpp>

#include <algorithm>
#include <functional>
#include <memory>

namespace gaitlens {

/// Memory on a backend's device.
template <class T> using Buffer = std::unique_ptr<T, void (*)(T*)>;

/// Where a result goes, and whether it is added to what is there.
template <class T> struct Sink {
    T* data = nullptr;
    bool accumulate = false;
};

/// Convolution weights, with the copy that `Backend::prepare_filter` made. The CPU reads that in the input gradient
/// only.
template <class T> struct Filter {
    const T* weights = nullptr;
    const T* prepared = nullptr;
    /// From `Backend::transform_filter`, or null. It allows less arithmetic, whose rounding reaches nearby frames.
    const T* transformed = nullptr;
    /// Whether a sum of zeros must still be 0, and a constant stretch give equal outputs, as the relevance rules need.
    bool exact_zeros = false;
};

namespace detail {

/// Winograd's filtering cuts a kernel into `count` pieces of `taps`, each of which gives 9 - taps outputs for eight
/// multiplications. This is the cut with the fewest for each output.
struct KernelPieces {
    Index taps = 5, count;

    explicit KernelPieces(Index kernel) : count(ceil_div(kernel, taps)) {
        for (const Index shorter : {4, 3})
            if (ceil_div(kernel, shorter) * outputs() < count * (9 - shorter)) {
                taps = shorter;
                count = ceil_div(kernel, shorter);
            }
    }
    [[nodiscard]] Index outputs() const { return 9 - taps; }
};

/// Eight matrices for each piece, with padded rows.
inline Index transformed_half(const Window& w) {
    return 8 * KernelPieces(w.time.kernel).count * aligned(w.channels) * aligned(w.filters);
}

} // namespace detail

/// The values that `Backend::transform_filter` may write; 0 if this convolution gains nothing by it.
inline Index transformed_size(const Window& w) {
    const Slide& t = w.time;
    const bool fits = t.kernel >= 3 && t.kernel <= 64 && t.stride == 1 && w.column.is_pointwise();
    const bool is_wide = std::min(w.channels, w.filters) >= (t.kernel == 3 ? 20 : 12);
    return fits && is_wide && std::min(t.input, t.output) >= 12 * t.dilation ? 2 * detail::transformed_half(w) : 0;
}

enum class Pooling { max, average };

/// A stack of row-major matrices. A batch stride of 0 repeats one matrix.
template <class T> struct Matrices {
    T* data = nullptr;
    Index row_stride = 0, batch_stride = 0;
    bool transposed = false;

    [[nodiscard]] Matrices moved(Index values) const { return {data + values, row_stride, batch_stride, transposed}; }
};

/// For each of `batch` matrices: (rows x depth) times (depth x columns).
struct ProductSize {
    Index batch = 1, rows = 1, depth = 1, columns = 1;
};

/// `count` products of stacks, and how far each factor and the result move from one to the next. A factor may stay.
struct Groups {
    Index count = 1, a = 0, b = 0, c = 0;
};

/// The primitives that layers, losses and rules are written against. Pointers are device pointers unless named
/// `host`. An object serves one thread at a time; objects for the same device share its memory.
template <class T> class Backend {
public:
    Backend() = default;
    Backend(const Backend&) = delete;
    Backend& operator=(const Backend&) = delete;
    virtual ~Backend() = default;

    /// Whether device memory is host memory. Only then is work spread over threads.
    [[nodiscard]] virtual bool on_host() const = 0;
    /// How many bytes of activations to work on at a time.
    [[nodiscard]] virtual Index chunk_bytes() const = 0;

    /// Lets each large primitive be shared among that many threads. Results do not depend on it.
    virtual void use_threads(Index /*count*/) {}

    /// Filled with zeros.
    virtual Buffer<T> allocate(Index count) = 0;
    virtual void upload(const T* host, T* device, Index count) = 0;
    virtual void download(const T* device, T* host, Index count) = 0;

    /// `prepared` has room for `window.weight_size()` values.
    virtual void prepare_filter(const Window& window, const T* weights, T* prepared) = 0;
    /// Whether it has a `transform_filter`. If not, it never gets a `Filter` with a transformed copy.
    [[nodiscard]] virtual bool transforms() const { return false; }
    /// If the filter has no prepared copy, only the forward pass will read the result.
    virtual void transform_filter(const Window& /*window*/, Filter<T> /*filter*/, T* /*transformed*/) {}
    /// `bias` may be null. With `rectify`, ReLU is applied last.
    virtual void convolve(const Window& window, Index examples, const T* x, const T* weights, const T* bias, Sink<T> y,
                          bool rectify) = 0;
    /// The same for weights that have been prepared, which a device need not convert again.
    virtual void convolve_prepared(const Window& window, Index examples, const T* x, Filter<T> filter, const T* bias,
                                   Sink<T> y, bool rectify) {
        convolve(window, examples, x, filter.weights, bias, y, rectify);
    }
    virtual void convolve_input_gradient(const Window& window, Index examples, const T* dy, Filter<T> filter,
                                         Sink<T> dx) = 0;
    /// Adds to `dw`.
    virtual void convolve_weight_gradient(const Window& window, Index examples, const T* x, const T* dy, T* dw) = 0;
    /// The same where a `Filter` has been transformed, so that rounding noise in place of zeros is allowed.
    virtual void transformed_weight_gradient(const Window& window, Index examples, const T* x, const T* dy, T* dw) {
        convolve_weight_gradient(window, examples, x, dy, dw);
    }

    /// c = a b. Only `a` and `b` may be transposed. If the batch stride of `c` is 0, the products are summed.
    virtual void multiply(ProductSize size, Matrices<const T> a, Matrices<const T> b, Matrices<T> c,
                          bool accumulate) = 0;
    /// `multiply` for each group, such as each example. A device does them all at once.
    virtual void multiply_groups(Groups groups, ProductSize size, Matrices<const T> a, Matrices<const T> b,
                                 Matrices<T> c, bool accumulate) {
        for (Index i = 0; i < groups.count; ++i)
            multiply(size, a.moved(i * groups.a), b.moved(i * groups.b), c.moved(i * groups.c), accumulate);
    }
    /// (outer, rows, columns, inner) to (outer, columns, rows, inner).
    virtual void transpose(Extent extent, Index inner, const T* x, Sink<T> y) = 0;

    /// Padding takes no part: it never wins, and is not counted in an average.
    virtual void pool(Pooling kind, const Window& window, Index examples, const T* x, T* y) = 0;
    /// Among equal maxima the first wins. Average pooling reads neither `x` nor `y`.
    virtual void pool_gradient(Pooling kind, const Window& window, Index examples, const T* x, const T* y, const T* dy,
                               Sink<T> dx) = 0;

    /// `out` may be one of the operands.
    virtual void map(Extent extent, const Map<T>& formula, Strided<T> out, bool accumulate) = 0;
    /// out(outer, columns) = the sum over rows of a, or of a b if `b` is not null.
    virtual void sum(Extent extent, Operand<T> a, Operand<T> b, Sink<T> out) = 0;
    /// Along each contiguous row.
    virtual void log_softmax(Index rows, Index columns, const T* x, T* y) = 0;
    /// Zeroes a share `rate` of the values and scales up the rest. The same seed and example give the same mask.
    virtual void dropout(Index first_example, Index examples, Index size, double rate, std::uint64_t seed, const T* x,
                         Sink<T> y) = 0;
    virtual void adam(const AdamStep<T>& step, Index count, const T* gradient, T* weights, T* mean, T* square) = 0;

    /// `map` over contiguous arrays.
    void apply(Index count, const Map<T>& formula, Sink<T> out) {
        map(Extent::flat(count), formula, out.data, out.accumulate);
    }
    void fill(Index count, T value, T* out) { apply(count, {Op::constant, {}, value}, {out}); }
    void copy(Index count, const T* x, Sink<T> out) {
        if (x != out.data || out.accumulate) apply(count, {Op::affine, {x}}, out);
    }
    /// One total for each of `rows` contiguous rows: of a, or of a b.
    void sum_rows(Index rows, Index size, const T* a, const T* b, Sink<T> out) {
        sum({rows, size, 1}, {a, 1, size}, {b, 1, size}, out);
    }
    Buffer<T> copy_of(std::span<const T> host) {
        Buffer<T> buffer = allocate(std::ssize(host));
        upload(host.data(), buffer.get(), std::ssize(host));
        return buffer;
    }
};

template <class T> using BackendFactory = std::function<std::unique_ptr<Backend<T>>()>;

namespace detail {

/// A buffer that starts empty and allocates only to grow. Growing loses its contents.
template <class T> class GrowingBuffer {
public:
    void reserve(Backend<T>& backend, Index count) {
        if (count <= capacity_) return;
        capacity_ = 0;
        buffer_.reset();
        buffer_ = backend.allocate(count);
        capacity_ = count;
    }
    [[nodiscard]] T* get() const { return buffer_.get(); }

private:
    Buffer<T> buffer_{nullptr, nullptr};
    Index capacity_ = 0;
};

} // namespace detail
} // namespace gaitlens
