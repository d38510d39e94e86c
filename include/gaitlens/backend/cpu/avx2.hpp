#pragma once

#include <gaitlens/backend/cpu/kernels.hpp>

#include <algorithm>
#include <cmath>
#include <utility>

#if defined(__x86_64__) && defined(__GNUC__)
#include <immintrin.h>

// Every function up to the matching pop gets the target attribute, so users need no compiler flags.
#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#else
#pragma GCC push_options
#pragma GCC target("avx2,fma")
#endif
#define GAITLENS_FORMULA [[gnu::always_inline]] inline
#define GAITLENS_INLINE_LAMBDA __attribute__((always_inline))

namespace gaitlens::detail::avx2 {

inline constexpr int vector_bytes = 32;
/// Rows of a tile that is 1, 2... vectors wide: as many as fit in the 16 registers.
inline constexpr std::array tile_rows{8, 6, 4};
inline constexpr Index panel_vectors = 2;
inline constexpr int sliding_rows = 9;

#include <gaitlens/backend/cpu/vector_types.inl>

GAITLENS_FORMULA Vector<float> splat(float x) { return _mm256_set1_ps(x); }
GAITLENS_FORMULA Vector<double> splat(double x) { return _mm256_set1_pd(x); }
GAITLENS_FORMULA Vector<float> multiply_add(Vector<float> a, Vector<float> b, Vector<float> c) {
    return _mm256_fmadd_ps(a, b, c);
}
GAITLENS_FORMULA Vector<double> multiply_add(Vector<double> a, Vector<double> b, Vector<double> c) {
    return _mm256_fmadd_pd(a, b, c);
}
/// Lane i of the first half becomes the sum of lanes 2 i and 2 i + 1.
GAITLENS_FORMULA Vector<float> add_pairs(Vector<float> x) {
    return _mm256_permutevar8x32_ps(x + _mm256_movehdup_ps(x), _mm256_setr_epi32(0, 2, 4, 6, 0, 0, 0, 0));
}
GAITLENS_FORMULA Vector<float> sqrt_of(Vector<float> x) { return _mm256_sqrt_ps(x); }
GAITLENS_FORMULA Vector<double> sqrt_of(Vector<double> x) { return _mm256_sqrt_pd(x); }

/// A mask of the first `count` 32-bit words.
GAITLENS_FORMULA __m256i first_words(Index count) {
    return _mm256_cmpgt_epi32(_mm256_set1_epi32(static_cast<int>(count)), _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7));
}
GAITLENS_FORMULA Vector<float> load_first(const float* from, Index count) {
    return _mm256_maskload_ps(from, first_words(count));
}
GAITLENS_FORMULA Vector<double> load_first(const double* from, Index count) {
    return _mm256_maskload_pd(from, first_words(2 * count));
}
GAITLENS_FORMULA void store_first(float* to, Vector<float> x, Index count) {
    _mm256_maskstore_ps(to, first_words(count), x);
}
GAITLENS_FORMULA void store_first(double* to, Vector<double> x, Index count) {
    _mm256_maskstore_pd(to, first_words(2 * count), x);
}

#include <gaitlens/backend/cpu/transpose_x86.inl>
#include <gaitlens/backend/cpu/vector_kernels.inl>

} // namespace gaitlens::detail::avx2

#undef GAITLENS_FORMULA
#undef GAITLENS_INLINE_LAMBDA
#ifdef __clang__
#pragma clang attribute pop
#else
#pragma GCC pop_options
#endif
#endif
