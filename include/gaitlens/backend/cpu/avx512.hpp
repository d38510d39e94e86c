#pragma once

#include <gaitlens/backend/cpu/kernels.hpp>

#include <algorithm>
#include <cmath>
#include <utility>

#if defined(__x86_64__) && defined(__GNUC__)
#include <immintrin.h>

// Every function up to the matching pop gets the target attribute, so users need no compiler flags.
#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx512f,avx512dq,avx512vl,avx2,fma"))), apply_to = function)
#else
#pragma GCC push_options
#pragma GCC target("avx512f,avx512dq,avx512vl,avx2,fma")
#endif
#define GAITLENS_FORMULA [[gnu::always_inline]] inline
#define GAITLENS_INLINE_LAMBDA __attribute__((always_inline))

namespace gaitlens::detail::avx512 {

inline constexpr int vector_bytes = 64;
/// Rows of a tile that is 1, 2... vectors wide: as many as fit in the 32 registers.
inline constexpr std::array tile_rows{8, 8, 6, 6};
inline constexpr Index panel_vectors = 4;
inline constexpr int sliding_rows = 21;

#include <gaitlens/backend/cpu/vector_types.inl>

GAITLENS_FORMULA Vector<float> splat(float x) { return _mm512_set1_ps(x); }
GAITLENS_FORMULA Vector<double> splat(double x) { return _mm512_set1_pd(x); }
GAITLENS_FORMULA Vector<float> multiply_add(Vector<float> a, Vector<float> b, Vector<float> c) {
    return _mm512_fmadd_ps(a, b, c);
}
GAITLENS_FORMULA Vector<double> multiply_add(Vector<double> a, Vector<double> b, Vector<double> c) {
    return _mm512_fmadd_pd(a, b, c);
}
/// Lane i of the first half becomes the sum of lanes 2 i and 2 i + 1.
GAITLENS_FORMULA Vector<float> add_pairs(Vector<float> x) {
    const __m512i even = _mm512_set_epi32(0, 0, 0, 0, 0, 0, 0, 0, 14, 12, 10, 8, 6, 4, 2, 0);
    return _mm512_maskz_permutexvar_ps(0xff, even, x + _mm512_maskz_movehdup_ps(0xffff, x));
}
// The unmasked square roots trip a false uninitialised-value warning in GCC 12.
GAITLENS_FORMULA Vector<float> sqrt_of(Vector<float> x) { return _mm512_maskz_sqrt_ps(0xffff, x); }
GAITLENS_FORMULA Vector<double> sqrt_of(Vector<double> x) { return _mm512_maskz_sqrt_pd(0xff, x); }

GAITLENS_FORMULA unsigned first_lanes(Index count) { return (1U << static_cast<unsigned>(count)) - 1; }
GAITLENS_FORMULA Vector<float> load_first(const float* from, Index count) {
    return _mm512_maskz_loadu_ps(static_cast<__mmask16>(first_lanes(count)), from);
}
GAITLENS_FORMULA Vector<double> load_first(const double* from, Index count) {
    return _mm512_maskz_loadu_pd(static_cast<__mmask8>(first_lanes(count)), from);
}
GAITLENS_FORMULA void store_first(float* to, Vector<float> x, Index count) {
    _mm512_mask_storeu_ps(to, static_cast<__mmask16>(first_lanes(count)), x);
}
GAITLENS_FORMULA void store_first(double* to, Vector<double> x, Index count) {
    _mm512_mask_storeu_pd(to, static_cast<__mmask8>(first_lanes(count)), x);
}

#include <gaitlens/backend/cpu/transpose_x86.inl>
#include <gaitlens/backend/cpu/vector_kernels.inl>

} // namespace gaitlens::detail::avx512

#undef GAITLENS_FORMULA
#undef GAITLENS_INLINE_LAMBDA
#ifdef __clang__
#pragma clang attribute pop
#else
#pragma GCC pop_options
#endif
#endif
