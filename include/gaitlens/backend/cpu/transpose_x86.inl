// Included by both x86 instruction sets.

/// Transposes an 8 x 8 block, by interleaving single values, then pairs, then halves.
GAITLENS_FORMULA void transpose_eight(const float* x, Index x_step, float* y, Index y_step) {
    __m256 a[8], b[8];
#pragma GCC unroll 4
    for (int i = 0; i < 8; i += 2) {
        const __m256 upper = _mm256_loadu_ps(x + i * x_step), lower = _mm256_loadu_ps(x + (i + 1) * x_step);
        a[i] = _mm256_unpacklo_ps(upper, lower);
        a[i + 1] = _mm256_unpackhi_ps(upper, lower);
    }
#pragma GCC unroll 4
    for (int i = 0; i < 4; ++i) {
        const int from = i / 2 * 4 + i % 2;
        b[Index{2} * i] = _mm256_shuffle_ps(a[from], a[from + 2], 0x44);
        b[2 * i + 1] = _mm256_shuffle_ps(a[from], a[from + 2], 0xee);
    }
#pragma GCC unroll 4
    for (int i = 0; i < 4; ++i) {
        _mm256_storeu_ps(y + i * y_step, _mm256_permute2f128_ps(b[i], b[i + 4], 0x20));
        _mm256_storeu_ps(y + (i + 4) * y_step, _mm256_permute2f128_ps(b[i], b[i + 4], 0x31));
    }
}
