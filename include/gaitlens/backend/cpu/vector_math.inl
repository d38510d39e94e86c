// Loads, stores and elementary functions on Vector<T>. Included once per vector instruction set.

template <class T> GAITLENS_FORMULA Vector<T> load(const T* from) {
    Vector<T> value;
    __builtin_memcpy(&value, from, sizeof value);
    return value;
}

template <class T> GAITLENS_FORMULA void store(T* to, Vector<T> value) { __builtin_memcpy(to, &value, sizeof value); }

/// Stores `count` lanes. Masked stores are slow on AMD, so it runs on into values before `limit`, to be written next.
template <class T> GAITLENS_FORMULA void store_over(T* to, Vector<T> value, Index count, const T* limit) {
    if (limit - to >= width<T>) store(to, value);
    else store_first(to, value, count);
}

template <class T> GAITLENS_FORMULA T total(Vector<T> value) {
    T sum = 0;
    for (int i = 0; i < width<T>; ++i) sum += value[i];
    return sum;
}

template <class T> GAITLENS_FORMULA Unsigned<T> lane_numbers() {
    Unsigned<T> numbers{};
    for (unsigned i = 0; i < width<T>; ++i) numbers[i] = i;
    return numbers;
}

/// exp(x) - 1 by its Taylor series: exact to float precision for |x| <= ln(2) / 2.
GAITLENS_FORMULA Vector<float> expm1_near_zero(Vector<float> x) {
    return x * (1.F +
                x * (1.F / 2 + x * (1.F / 6 + x * (1.F / 24 + x * (1.F / 120 + x * (1.F / 720 + x * (1.F / 5040)))))));
}

/// exp(x) = 2^n exp(x - n ln 2), with x held to the range of normal floats.
GAITLENS_FORMULA Vector<float> exp_of(Vector<float> x) {
    const Vector<float> low = splat(-87.F), high = splat(88.F);
    x = x < low ? low : (x > high ? high : x);
    const auto exponent = __builtin_convertvector(x * 1.44269504F + 127.5F, Lanes<float>::Signed);
    const Vector<float> n = __builtin_convertvector(exponent - 127, Vector<float>);
    // ln 2 in two parts, the first of which multiplies exactly
    const Vector<float> rest = multiply_add(n, splat(-1.42860677e-6F), multiply_add(n, splat(-0.693145752F), x));
    return (1.F + expm1_near_zero(rest)) * __builtin_bit_cast(Vector<float>, exponent << 23);
}

GAITLENS_FORMULA Vector<float> expm1_of(Vector<float> x) {
    return x * x < splat(0.12F) ? expm1_near_zero(x) : exp_of(x) - 1.F;
}

// Double is for checks, so it keeps the standard library's accuracy.
inline Vector<double> exp_of(Vector<double> x) {
    for (int i = 0; i < width<double>; ++i) x[i] = std::exp(x[i]);
    return x;
}

inline Vector<double> expm1_of(Vector<double> x) {
    for (int i = 0; i < width<double>; ++i) x[i] = std::expm1(x[i]);
    return x;
}

/// Only losses take logarithms, of a few values each.
template <class V> V log_of(V x) {
    for (std::size_t i = 0; i < sizeof x / sizeof x[0]; ++i) x[i] = std::log(x[i]);
    return x;
}

inline void transpose_eight(const double* x, Index x_step, double* y, Index y_step) {
    for (Index i = 0; i < 64; ++i) y[i / 8 * y_step + i % 8] = x[i % 8 * x_step + i / 8];
}
