#pragma once

#include <gaitlens/backend/backend.hpp>
#include <gaitlens/backend/cudnn/status.hpp>

#include <algorithm>
#include <cmath>

#ifdef __CUDACC__
#define GAITLENS_FORMULA __device__ inline
#else
#define GAITLENS_FORMULA inline
#endif

/// The code that runs on the device. Each kernel is a function of one index that writes only its own result, so none
/// needs atomics or shared memory, results repeat, and a test can run them on the host in any order.
namespace gaitlens::detail::cuda {

GAITLENS_FORMULA float exp_of(float x) { return expf(x); }
GAITLENS_FORMULA float expm1_of(float x) { return expm1f(x); }
GAITLENS_FORMULA float log_of(float x) { return logf(x); }
GAITLENS_FORMULA float sqrt_of(float x) { return sqrtf(x); }

#include <gaitlens/backend/formulas.inl>

GAITLENS_FORMULA void emit(float* to, float value, bool accumulate) { *to = accumulate ? *to + value : value; }

template <class T> GAITLENS_FORMULA T* at(const Strided<T>& x, Index outer, Index row, Index column) {
    return x.data + outer * x.outer + row * x.row + column * x.column;
}

template <Op op> struct MapKernel {
    Extent extent;
    Operand<float> a, b, c, d, e;
    float p, q;
    Strided<float> out;
    bool accumulate;

    GAITLENS_FORMULA void operator()(Index i) const {
        const Index column = i % extent.columns, row = i / extent.columns % extent.rows,
                    outer = i / extent.columns / extent.rows;
        constexpr int n = arity<op>;
        emit(at(out, outer, row, column),
             evaluate<op>(n > 0 ? *at(a, outer, row, column) : 0.F, n > 1 ? *at(b, outer, row, column) : 0.F,
                          n > 2 ? *at(c, outer, row, column) : 0.F, n > 3 ? *at(d, outer, row, column) : 0.F,
                          n > 4 ? *at(e, outer, row, column) : 0.F, p, q),
             accumulate);
    }
};

/// out(outer, slices, columns): slice s sums the rows s, s + slices, and so on, so neighbouring threads read
/// neighbours.
struct SumKernel {
    Extent extent;
    Index slices;
    Operand<float> a, b;
    Sink<float> out;

    GAITLENS_FORMULA void operator()(Index i) const {
        const Index column = i % extent.columns, outer = i / extent.columns / slices;
        float sum = 0;
        for (Index row = i / extent.columns % slices; row < extent.rows; row += slices)
            sum += b.data ? *at(a, outer, row, column) * *at(b, outer, row, column) : *at(a, outer, row, column);
        emit(out.data + i, sum, out.accumulate);
    }
};

struct EmptyKernel {
    GAITLENS_FORMULA void operator()(Index /*i*/) const {}
};

/// Writes where each matrix of a product lies: all of a's, then b's, then c's.
struct AddressKernel {
    struct Stack {
        const float* data;
        Index group_step, batch_step;
    };

    Index batch, count;
    Stack a, b, c;
    const float** addresses;

    GAITLENS_FORMULA void operator()(Index i) const {
        const Stack& stack = i < count ? a : (i < 2 * count ? b : c);
        addresses[i] = stack.data + i % count / batch * stack.group_step + i % batch * stack.batch_step;
    }
};

struct TransposeKernel {
    Index rows, columns, inner;
    const float* x;
    Sink<float> y;

    GAITLENS_FORMULA void operator()(Index i) const {
        const Index row = i / inner % rows, column = i / inner / rows % columns, outer = i / inner / rows / columns;
        emit(y.data + i, x[((outer * rows + row) * columns + column) * inner + i % inner], y.accumulate);
    }
};

/// Copies planes (examples, height, width, channels) to another size, shifted. What lies outside the source is 0.
struct ShiftKernel {
    Index from_height, from_width, to_height, to_width, channels, down, right;
    const float* x;
    Sink<float> y;

    GAITLENS_FORMULA void operator()(Index i) const {
        const Index column = i / channels % to_width - right, row = i / channels / to_width % to_height - down,
                    example = i / channels / to_width / to_height;
        const bool inside = row >= 0 && row < from_height && column >= 0 && column < from_width;
        emit(y.data + i,
             inside ? x[((example * from_height + row) * from_width + column) * channels + i % channels] : 0.F,
             y.accumulate);
    }
};

/// The places [first, last) that one output's window covers along an axis, without padding.
struct Covered {
    Index first, last;

    GAITLENS_FORMULA Covered(const Slide& s, Index output)
        : first(output * s.stride - s.padding), last(first + s.kernel) {
        if (first < 0) first = 0;
        if (last > s.input) last = s.input;
    }
};

/// cuDNN's own pooling pads symmetrically and does not say which of equal maxima wins, and both matter here.
struct PoolKernel {
    Pooling kind;
    Window w;
    const float* x;
    float* y;

    GAITLENS_FORMULA void operator()(Index i) const {
        const Index position = i / w.channels;
        const Covered rows(w.time, position / w.column.output % w.time.output),
            columns(w.column, position % w.column.output);
        const float* plane = x +
                             position / w.column.output / w.time.output * w.time.input * w.column.input * w.channels +
                             i % w.channels;
        float largest = plane[(rows.first * w.column.input + columns.first) * w.channels], sum = 0;
        for (Index r = rows.first; r < rows.last; ++r)
            for (Index c = columns.first; c < columns.last; ++c) {
                const float value = plane[(r * w.column.input + c) * w.channels];
                largest = value > largest ? value : largest;
                sum += value;
            }
        y[i] = kind == Pooling::max
                   ? largest
                   : sum / static_cast<float>((rows.last - rows.first) * (columns.last - columns.first));
    }
};

/// Each input value collects from the windows that cover it.
struct PoolGradientKernel {
    Pooling kind;
    Window w;
    const float *x, *y, *dy;
    Sink<float> dx;

    GAITLENS_FORMULA static Index first_output(const Slide& s, Index place) {
        const Index beyond = place + s.padding - s.kernel;
        return beyond < 0 ? 0 : beyond / s.stride + 1;
    }

    GAITLENS_FORMULA bool wins(Index i, Index row, Index column, const Covered& rows, const Covered& columns,
                               float largest) const {
        if (x[i] != largest) return false;
        for (Index r = rows.first; r <= row; ++r)
            for (Index c = columns.first; c < (r < row ? columns.last : column); ++c)
                if (x[i + ((r - row) * w.column.input + c - column) * w.channels] == largest) return false;
        return true;
    }

    GAITLENS_FORMULA void operator()(Index i) const {
        const Index column = i / w.channels % w.column.input, row = i / w.channels / w.column.input % w.time.input;
        const Index example = i / w.channels / w.column.input / w.time.input;
        float sum = 0;
        for (Index t = first_output(w.time, row); t < w.time.output && t * w.time.stride - w.time.padding <= row; ++t)
            for (Index c = first_output(w.column, column);
                 c < w.column.output && c * w.column.stride - w.column.padding <= column; ++c) {
                const Covered rows(w.time, t), columns(w.column, c);
                const Index out = ((example * w.time.output + t) * w.column.output + c) * w.channels + i % w.channels;
                if (kind == Pooling::average)
                    sum += dy[out] / static_cast<float>((rows.last - rows.first) * (columns.last - columns.first));
                else if (wins(i, row, column, rows, columns, y[out])) sum += dy[out];
            }
        emit(dx.data + i, sum, dx.accumulate);
    }
};

struct DropoutKernel {
    Index first_example, size;
    std::uint32_t threshold;
    float scale;
    std::uint64_t seed;
    const float* x;
    Sink<float> y;

    GAITLENS_FORMULA void operator()(Index i) const {
        emit(y.data + i,
             dropout_bits(seed, first_example + i / size, static_cast<std::uint32_t>(i % size)) < threshold
                 ? 0.F
                 : scale * x[i],
             y.accumulate);
    }
};

struct AdamKernel {
    AdamStep<float> step;
    const float* gradient;
    float *weights, *mean, *square;

    GAITLENS_FORMULA void operator()(Index i) const { adam_update(step, gradient[i], weights[i], mean[i], square[i]); }
};

#ifdef __CUDACC__
template <class Kernel> __global__ void for_each_index(Index count, Kernel kernel) {
    for (Index i = Index{blockIdx.x} * blockDim.x + threadIdx.x; i < count; i += Index{gridDim.x} * blockDim.x)
        kernel(i);
}

template <class Kernel> cudaError_t launch(cudaStream_t stream, Index count, const Kernel& kernel) {
    constexpr unsigned threads = 256;
    for_each_index<<<static_cast<unsigned>(std::min<Index>(ceil_div(count, threads), 65535)), threads, 0, stream>>>(
        count, kernel);
    return cudaGetLastError();
}
#else
/// Without nvcc only the tests' stand-in for the device can define this.
template <class Kernel> cudaError_t launch(cudaStream_t stream, Index count, const Kernel& kernel);
#endif

} // namespace gaitlens::detail::cuda

#undef GAITLENS_FORMULA
