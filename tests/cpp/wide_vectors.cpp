// The kernels with AVX-512's vector width and tiles, in plain C++, so that any processor checks their logic.
#include <gaitlens/backend/cpu/cpu_backend.hpp>

#define GAITLENS_FORMULA inline
#define GAITLENS_INLINE_LAMBDA

namespace gaitlens::detail::wide {

inline constexpr int vector_bytes = 64;
inline constexpr std::array tile_rows{8, 8, 6, 6};
inline constexpr Index panel_vectors = 4;
inline constexpr int sliding_rows = 21;

#include <gaitlens/backend/cpu/vector_types.inl>

inline Vector<float> splat(float x) { return Vector<float>{} + x; }
inline Vector<float> multiply_add(Vector<float> a, Vector<float> b, Vector<float> c) { return a * b + c; }
inline Vector<double> splat(double x) { return Vector<double>{x, x, x, x, x, x, x, x}; }
inline Vector<float> add_pairs(Vector<float> x) {
    for (int lane = 0; lane < width<float> / 2; ++lane) x[lane] = x[2 * lane] + x[2 * lane + 1];
    return x;
}
inline Vector<float> sqrt_of(Vector<float> x) {
    for (int lane = 0; lane < width<float>; ++lane) x[lane] = std::sqrt(x[lane]);
    return x;
}
inline Vector<float> load_first(const float* from, Index count) {
    Vector<float> x{};
    std::memcpy(&x, from, count * sizeof(float));
    return x;
}
inline void store_first(float* to, Vector<float> x, Index count) { std::memcpy(to, &x, count * sizeof(float)); }
using portable::transpose_eight;

#include <gaitlens/backend/cpu/vector_kernels.inl>

} // namespace gaitlens::detail::wide

#undef GAITLENS_FORMULA
#undef GAITLENS_INLINE_LAMBDA

namespace gaitlens::testing {

std::unique_ptr<Backend<float>> make_wide_backend() {
    return std::make_unique<CpuBackend<float>>(detail::wide::kernels<float>);
}

} // namespace gaitlens::testing
