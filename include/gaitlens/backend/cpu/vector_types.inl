// The vector types of one vector instruction set, which sets `vector_bytes`.

template <class T> struct Lanes;

template <> struct Lanes<float> {
    using Vector __attribute__((vector_size(vector_bytes))) = float;
    using Unsigned __attribute__((vector_size(vector_bytes))) = std::uint32_t;
    using Signed __attribute__((vector_size(vector_bytes))) = std::int32_t;
};

template <> struct Lanes<double> {
    using Vector __attribute__((vector_size(vector_bytes))) = double;
    using Unsigned __attribute__((vector_size(vector_bytes))) = std::uint64_t;
};

template <class T> using Vector = typename Lanes<T>::Vector;
template <class T> using Unsigned = typename Lanes<T>::Unsigned;
template <class T> inline constexpr int width = vector_bytes / sizeof(T);
