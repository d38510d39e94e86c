// Everything but the matrix kernel, and the table of entry points. Included last by each instruction set.

// The order matters: each file uses the ones above it.
// clang-format off
#include <gaitlens/backend/formulas.inl>
#include <gaitlens/backend/cpu/elementwise.inl>
#include <gaitlens/backend/cpu/pooling.inl>
#include <gaitlens/backend/cpu/transpose.inl>
#ifndef GAITLENS_SCALAR_KERNELS
#include <gaitlens/backend/cpu/winograd.inl>
#endif
// clang-format on

template <class T, std::size_t... ops> constexpr Kernels<T> kernel_table(std::index_sequence<ops...> /*unused*/) {
    return {product<T>, sliding_product<T>, transpose<T>,       {map<T, static_cast<Op>(ops)>...},
            sum<T>,     log_softmax<T>,     dropout<T>,         adam<T>,
            pool<T>,    pool_gradient<T>,   winograd_table<T>()};
}

template <class T> inline constexpr Kernels<T> kernels = kernel_table<T>(std::make_index_sequence<op_count>());
