// The arithmetic of every element-wise primitive, shared by all backends. V is the scalar T or a vector of T.
//
// A function takes the instruction set of the place where it is defined, so each backend includes this file inside
// its own namespace, after defining GAITLENS_FORMULA (the functions' attributes) and exp_of, expm1_of, log_of
// and sqrt_of.

template <Op op, class T, class V> GAITLENS_FORMULA V evaluate(V a, V b, V c, V d, V e, T p, T q) {
    const V zero{};
    const V one = zero + T(1);
    if constexpr (op == Op::constant) return zero + p;
    else if constexpr (op == Op::affine) return p * a + q;
    else if constexpr (op == Op::positive) return a < zero ? zero : a; // written this way round to let NaN through
    else if constexpr (op == Op::negative) return a > zero ? zero : a;
    else if constexpr (op == Op::leaky_relu) return a < zero ? p * a : a;
    else if constexpr (op == Op::elu) return a < zero ? p * expm1_of(a) : a;
    else if constexpr (op == Op::sigmoid) return one / (one + exp_of(-a));
    else if constexpr (op == Op::tanh) {
        const V limit = zero + T(20); // tanh is 1 to double precision from here
        const V grown = expm1_of(T(2) * (a > limit ? limit : a));
        return grown / (grown + T(2));
    } else if constexpr (op == Op::exp) return exp_of(p * a);
    else if constexpr (op == Op::log) return log_of(a);
    else if constexpr (op == Op::inverse_root) return one / sqrt_of(a + p);
    else if constexpr (op == Op::shrink) return a > zero + p * p ? p / sqrt_of(a) : one;
    else if constexpr (op == Op::erf) {
        // exp(-x^2) times a series of positive terms. Beyond the limit, erf is 1 to the scalar's precision.
        const V limit = zero + T(sizeof(T) == 4 ? 4 : 6), scaled = p * a;
        const V x = scaled > limit ? limit : (scaled < -limit ? -limit : scaled), square = x * x;
        V series = one;
        for (int n = sizeof(T) == 4 ? 44 : 104; n > 0; --n)
            series = one + series * square * (T(2) / static_cast<T>(2 * n + 1));
        return T(1.1283791670955126) * x * series * exp_of(-square);
    } else if constexpr (op == Op::clip) return a < zero + p ? zero + p : (a > zero + q ? zero + q : a);
    else if constexpr (op == Op::add) return p * a + q * b;
    else if constexpr (op == Op::multiply) return p * a * b;
    else if constexpr (op == Op::divide) {
        // Denominators this small count as zero: their quotient would overflow.
        const V tiny = zero + T(sizeof(T) == 4 ? 1e-25 : 1e-200);
        const V denominator = b < zero ? b - q : b + q;
        const V size = b < zero ? -denominator : denominator;
        return size < tiny ? zero : p * a / denominator;
    } else if constexpr (op == Op::where_positive) return p * b > zero ? a : zero;
    else if constexpr (op == Op::guided) return b > zero ? (a < zero ? zero : a) : zero;
    else if constexpr (op == Op::hat) {
        const V distance = a < b ? b - a : a - b;
        return distance < one ? one - distance : zero;
    } else if constexpr (op == Op::hat_slope) return a < b ? (a < b - one ? zero : one) : (a < b + one ? -one : zero);
    else if constexpr (op == Op::leaky_relu_gradient) return b > zero ? a : p * a;
    else if constexpr (op == Op::elu_gradient) return b > zero ? a : a * (b + p);
    else if constexpr (op == Op::sigmoid_gradient) return a * b * (one - b);
    else if constexpr (op == Op::tanh_gradient) return a * (one - b * b);
    else if constexpr (op == Op::multiply_add) return a * b + c;
    else if constexpr (op == Op::subtract_multiply) return (a - b) * c;
    else if constexpr (op == Op::shifted_squares) return q * (a + (c - d) * (T(2) * b + p * (c - d)));
    else if constexpr (op == Op::two_products) return a * b + c * d + e;
    else {
        static_assert(op == Op::secant);
        const V run = b - c, limit = p * ((b < zero ? -b : b) + (c < zero ? -c : c)) + q;
        return (run < zero ? -run : run) > limit ? (d - e) / run : a;
    }
}

/// Kingma and Ba (2015), with the decoupled weight decay of Loshchilov and Hutter (2019).
template <class T, class V>
GAITLENS_FORMULA void adam_update(const AdamStep<T>& s, V gradient, V& weight, V& mean, V& square) {
    gradient = s.gradient_scale * gradient;
    mean = s.beta1 * mean + (T(1) - s.beta1) * gradient;
    square = s.beta2 * square + (T(1) - s.beta2) * gradient * gradient;
    weight = s.keep * weight - s.step * mean / (sqrt_of(square) + s.epsilon);
}

/// A 32-bit hash (the MurmurHash3 finaliser). U is an unsigned integer of 32 bits or more, or a vector of them.
template <class U> GAITLENS_FORMULA U scramble(U h) {
    h = h & 0xffffffffU;
    h = ((h ^ (h >> 16U)) * 0x85ebca6bU) & 0xffffffffU;
    h = ((h ^ (h >> 13U)) * 0xc2b2ae35U) & 0xffffffffU;
    return h ^ (h >> 16U);
}

/// The random bits that decide dropout for one value. They depend on its place alone, not on who computes it.
template <class U> GAITLENS_FORMULA U dropout_bits(std::uint64_t seed, Index example, U position) {
    const auto key = scramble(static_cast<std::uint32_t>(seed) + static_cast<std::uint32_t>(example) * 0x9e3779b9U);
    return scramble((position * 0x9e3779b9U + key) ^ static_cast<std::uint32_t>(seed >> 32U));
}
