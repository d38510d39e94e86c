#pragma once

#include <gaitlens/backend/cpu/kernels.hpp>

#include <Eigen/Core>

#include <algorithm>
#include <cmath>
#include <utility>

#define GAITLENS_FORMULA inline
#define GAITLENS_INLINE_LAMBDA

/// The kernels for any processor and compiler: Eigen for products, and the shared loops with vectors of one value.
namespace gaitlens::detail::portable {

template <class T> using Vector = T;
template <class T> using Unsigned = std::uint32_t;
template <class T> inline constexpr int width = 1;

template <class T> T splat(T x) { return x; }
template <class T> T total(T x) { return x; }
template <class T> T load(const T* from) { return *from; }
template <class T> T load_first(const T* from, Index /*count*/) { return *from; }
template <class T> void store(T* to, T x) { *to = x; }
template <class T> void store_first(T* to, T x, Index /*count*/) { *to = x; }
template <class T> std::uint32_t lane_numbers() { return 0; }
template <class T> void transpose_eight(const T* x, Index x_step, T* y, Index y_step) {
    for (Index i = 0; i < 64; ++i) y[i / 8 * y_step + i % 8] = x[i % 8 * x_step + i / 8];
}
template <class T> T exp_of(T x) { return std::exp(x); }
template <class T> T expm1_of(T x) { return std::expm1(x); }
template <class T> T log_of(T x) { return std::log(x); }
template <class T> T sqrt_of(T x) { return std::sqrt(x); }

/// Gathers blocks of `a` and hands them to Eigen. Blocks are small enough for Eigen to pack them on the stack.
template <class T> void product(const Product<T>& p) {
    using Matrix = Eigen::Matrix<T, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
    using Stride = Eigen::OuterStride<>;
    constexpr Index block_rows = 48, block_depth = 96, block_columns = 128;
    std::array<T, block_rows * block_depth> gathered; // NOLINT(cppcoreguidelines-pro-type-member-init): written first
    for (Index row = 0; row < std::ssize(p.row_offsets); row += block_rows) {
        const Index rows = std::min(block_rows, std::ssize(p.row_offsets) - row);
        T* const c = p.c + row * p.c_step;
        for (Index r = 0; r < rows; ++r)
            for (Index i = 0; i < p.columns; ++i)
                c[r * p.c_step + i] = (p.accumulate ? c[r * p.c_step + i] : T(0)) + (p.bias ? p.bias[i] : T(0));
        for (const Run& run : p.runs)
            for (Index k = 0; k < run.depth; k += block_depth) {
                const Index depth = std::min(block_depth, run.depth - k);
                for (Index r = 0; r < rows; ++r)
                    for (Index i = 0; i < depth; ++i)
                        gathered[r * depth + i] = p.a[p.row_offsets[row + r] + run.a + (k + i) * p.a_step];
                for (Index column = 0; column < p.columns; column += block_columns) {
                    const Index columns = std::min(block_columns, p.columns - column);
                    const Eigen::Map<const Matrix, 0, Stride> a(gathered.data(), rows, depth, Stride(depth));
                    const Eigen::Map<const Matrix, 0, Stride> b(p.b + run.b + k * p.b_step + column, depth, columns,
                                                                Stride(p.b_step));
                    Eigen::Map<Matrix, 0, Stride>(c + column, rows, columns, Stride(p.c_step)).noalias() += a * b;
                }
            }
        if (!p.rectify) continue;
        for (Index r = 0; r < rows; ++r)
            for (Index i = 0; i < p.columns; ++i) c[r * p.c_step + i] = std::max(c[r * p.c_step + i], T(0));
    }
}

template <class T> bool sliding_product(const Sliding<T>& /*unused*/) { return false; }
template <class T> constexpr WinogradKernels<T> winograd_table() { return {}; }

// The order matters: each file uses the ones above it.
// clang-format off
#include <gaitlens/backend/formulas.inl>
#include <gaitlens/backend/cpu/elementwise.inl>
#include <gaitlens/backend/cpu/pooling.inl>
#include <gaitlens/backend/cpu/transpose.inl>
#include <gaitlens/backend/cpu/kernel_table.inl>
// clang-format on

} // namespace gaitlens::detail::portable

#undef GAITLENS_FORMULA
#undef GAITLENS_INLINE_LAMBDA
