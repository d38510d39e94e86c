#pragma once

#include <gaitlens/backend/cpu/kernels.hpp>

#include <algorithm>
#include <cmath>
#include <utility>

#if defined(__aarch64__) && defined(__GNUC__)
#include <arm_neon.h>

#define GAITLENS_FORMULA [[gnu::always_inline]] inline
#define GAITLENS_INLINE_LAMBDA __attribute__((always_inline))

/// Every 64-bit ARM processor has these instructions.
namespace gaitlens::detail::neon {

inline constexpr int vector_bytes = 16;
/// Rows of a tile that is 1, 2... vectors wide: as many as fit in the 32 registers.
inline constexpr std::array tile_rows{8, 8, 6, 6};
inline constexpr Index panel_vectors = 4;
inline constexpr int sliding_rows = 21;

#include <gaitlens/backend/cpu/vector_types.inl>

GAITLENS_FORMULA Vector<float> splat(float x) { return vdupq_n_f32(x); }
GAITLENS_FORMULA Vector<double> splat(double x) { return vdupq_n_f64(x); }
GAITLENS_FORMULA Vector<float> multiply_add(Vector<float> a, Vector<float> b, Vector<float> c) {
    return vfmaq_f32(c, a, b);
}
GAITLENS_FORMULA Vector<double> multiply_add(Vector<double> a, Vector<double> b, Vector<double> c) {
    return vfmaq_f64(c, a, b);
}
/// Lane i of the first half becomes the sum of lanes 2 i and 2 i + 1.
GAITLENS_FORMULA Vector<float> add_pairs(Vector<float> x) { return vpaddq_f32(x, x); }
GAITLENS_FORMULA Vector<float> sqrt_of(Vector<float> x) { return vsqrtq_f32(x); }
GAITLENS_FORMULA Vector<double> sqrt_of(Vector<double> x) { return vsqrtq_f64(x); }

// There are no masks, so part of a vector goes lane by lane. `count` is at least 1.
GAITLENS_FORMULA Vector<float> load_first(const float* from, Index count) {
    if (count > 3) return vld1q_f32(from);
    return Vector<float>{from[0], count > 1 ? from[1] : 0.F, count > 2 ? from[2] : 0.F, 0.F};
}
GAITLENS_FORMULA Vector<double> load_first(const double* from, Index count) {
    return Vector<double>{from[0], count > 1 ? from[1] : 0.0};
}
template <class T> GAITLENS_FORMULA void store_first(T* to, Vector<T> x, Index count) {
#pragma GCC unroll 4
    for (int lane = 0; lane < width<T>; ++lane)
        if (lane < count) to[lane] = x[lane];
}

/// Transposes an 8 x 8 block as four of 4 x 4, by interleaving twice.
GAITLENS_FORMULA void transpose_eight(const float* x, Index x_step, float* y, Index y_step) {
    for (Index row = 0; row < 8; row += 4)
        for (Index column = 0; column < 8; column += 4) {
            const float* const from = x + row * x_step + column;
            const float32x4x2_t even = vzipq_f32(vld1q_f32(from), vld1q_f32(from + 2 * x_step));
            const float32x4x2_t odd = vzipq_f32(vld1q_f32(from + x_step), vld1q_f32(from + 3 * x_step));
            for (Index half = 0; half < 2; ++half) {
                float* const to = y + (column + 2 * half) * y_step + row;
                vst1q_f32(to, vzip1q_f32(even.val[half], odd.val[half]));
                vst1q_f32(to + y_step, vzip2q_f32(even.val[half], odd.val[half]));
            }
        }
}

#include <gaitlens/backend/cpu/vector_kernels.inl>

} // namespace gaitlens::detail::neon

#undef GAITLENS_FORMULA
#undef GAITLENS_INLINE_LAMBDA
#endif
