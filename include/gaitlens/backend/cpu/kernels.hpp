#pragma once

#include <gaitlens/backend/backend.hpp>

namespace gaitlens::detail {

/// One of `count` threads' part of a primitive.
struct Share {
    Index index = 0, count = 1;

    [[nodiscard]] Index begin(Index items) const { return items * index / count; }
    [[nodiscard]] Index end(Index items) const { return items * (index + 1) / count; }
};

/// A stretch of the summed axis along which both factors advance evenly.
struct Run {
    Index a, b, depth;
};

/// c[r, :] = bias + the sum over runs and k < run.depth of
///           a[row_offsets[r] + run.a + k a_step] * b[run.b + k b_step + :]
/// The offsets let a convolution and both its gradients read their input in place.
template <class T> struct Product {
    const T* a;
    std::span<const Index> row_offsets;
    Index a_step;
    const T* b;
    Index b_step;
    std::span<const Run> runs;
    T* c;
    Index c_step, columns;
    bool accumulate = false;
    const T* bias = nullptr;
    bool rectify = false;
};

/// y[t, :] = bias + the sum over taps k and channels c of x[t + k, c] weights[k, c, :], for `frames` values of t.
template <class T> struct Sliding {
    const T *x, *weights, *bias;
    T* y;
    Index frames, taps, channels, filters;
    bool accumulate, rectify;
};

/// Eight frames of a convolution's input for each piece of its kernel, and the 9 - taps frames of output they give.
struct Tile {
    Index x, y;      ///< where the first of each lies; the input's may be in the padding
    int first, last; ///< the input's frames [first, last) exist
    int outputs;     ///< as many of the output's exist
};

/// Between tiles of an array and their values at eight points: (points, tiles, channels), with padded steps.
template <class T> struct Transform {
    std::span<const Tile> tiles;
    Index frame_step, channels, taps;
    T* points;
    Index point_step, tile_step;
    const T* zeros; ///< a frame of them
};

/// Null where vectors are too narrow to gain by them.
template <class T> struct WinogradKernels {
    void (*from_input)(const Transform<T>&, Index piece, const T* x) = nullptr;
    void (*from_gradient)(const Transform<T>&, const T* dy) = nullptr;
    /// Unless `doubtful` is null, it gets a bit for each frame of each tile, which is set if any of the frame's sums
    /// is below `floor` times the terms that cancelled in it.
    void (*to_output)(const Transform<T>&, const T* bias, Sink<T> y, bool rectify, T floor,
                      unsigned* doubtful) = nullptr;
    Index panel = 0; ///< the columns that `product` takes at a time
};

/// The functions that are compiled once for each instruction set.
template <class T> struct Kernels {
    void (*product)(const Product<T>&);
    bool (*sliding_product)(const Sliding<T>&);
    /// y[c, r] = x[r, c]
    void (*transpose)(Index rows, Index columns, const T* x, Index x_step, T* y);
    std::array<void (*)(Extent, const Map<T>&, Strided<T>, bool), op_count> map;
    void (*sum)(Extent, Operand<T>, Operand<T>, Sink<T>);
    void (*log_softmax)(Index, Index, const T*, T*);
    void (*dropout)(Index, Index, Index, double, std::uint64_t, const T*, Sink<T>);
    void (*adam)(const AdamStep<T>&, Index, const T*, T*, T*, T*);
    void (*pool)(Pooling, const Window&, Index, const T*, T*);
    void (*pool_gradient)(Pooling, const Window&, Index, const T*, const T*, const T*, Sink<T>);
    WinogradKernels<T> winograd;
};

} // namespace gaitlens::detail
