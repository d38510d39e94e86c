// The table of an instruction set's entry points. Included last by each.

template <class T, std::size_t... ops> constexpr Kernels<T> kernel_table(std::index_sequence<ops...> /*unused*/) {
    return {product<T>, sliding_product<T>, transpose<T>,       {map<T, static_cast<Op>(ops)>...},
            sum<T>,     log_softmax<T>,     dropout<T>,         adam<T>,
            pool<T>,    pool_gradient<T>,   winograd_table<T>()};
}

template <class T> inline constexpr Kernels<T> kernels = kernel_table<T>(std::make_index_sequence<op_count>());
