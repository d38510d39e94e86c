// Every kernel on Vector<T>. Included last by each vector instruction set, after its own few functions.

// The order matters: each file uses the ones above it.
// clang-format off
#include <gaitlens/backend/cpu/vector_math.inl>
#include <gaitlens/backend/cpu/sliding_product.inl>
#include <gaitlens/backend/cpu/tiled_product.inl>
#include <gaitlens/backend/formulas.inl>
#include <gaitlens/backend/cpu/elementwise.inl>
#include <gaitlens/backend/cpu/pooling.inl>
#include <gaitlens/backend/cpu/transpose.inl>
#include <gaitlens/backend/cpu/winograd.inl>
#include <gaitlens/backend/cpu/kernel_table.inl>
// clang-format on
