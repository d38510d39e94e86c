#pragma once

#include <gaitlens/core/shape.hpp>

#include <array>

namespace gaitlens {

/// The element-wise maps, over operands a to e and the constants p and q. formulas.inl defines them.
enum class Op {
    // No operand
    constant, // p
    // One operand
    affine,     // p a + q
    positive,   // max(a, 0)
    negative,   // min(a, 0)
    leaky_relu, // slope p
    elu,        // saturates at -p
    sigmoid,
    tanh,
    exp, // exp(p a)
    log,
    inverse_root, // 1 / sqrt(a + p)
    shrink,       // min(1, p / sqrt(a))
    erf,          // erf(p a)
    clip,         // a, within p to q
    // Two operands
    add,                 // p a + q b
    multiply,            // p a b
    divide,              // p a / (b + q sign(b)), and 0 where that denominator is 0
    where_positive,      // a where p b > 0, else 0
    guided,              // max(a, 0) where b > 0, else 0
    hat,                 // max(0, 1 - |a - b|)
    hat_slope,           // its derivative by a, from the right
    leaky_relu_gradient, // the gradient a through an activation whose output is b
    elu_gradient,
    sigmoid_gradient,
    tanh_gradient,
    // Three operands
    multiply_add,      // a b + c
    subtract_multiply, // (a - b) c
    // Four operands
    shifted_squares, // q (a + 2 b (c - d) + p (c - d)^2): moves a sum of p squares from the centre c to d
    // Five operands
    two_products, // a b + c d + e
    secant,       // (d - e) / (b - c), or a where |b - c| <= p (|b| + |c|) + q
};

namespace detail {

inline constexpr std::size_t op_count = static_cast<std::size_t>(Op::secant) + 1;

template <Op op>
inline constexpr int arity = (op >= Op::affine) + (op >= Op::add) + (op >= Op::multiply_add) +
                             (op >= Op::shifted_squares) + (op >= Op::two_products);

} // namespace detail

/// The index space (outer, rows, columns) of a map or a sum.
struct Extent {
    Index outer = 1, rows = 1, columns = 1;

    static Extent flat(Index count) { return {1, 1, count}; }
    static Extent matrix(Index rows, Index columns) { return {1, rows, columns}; }
};

/// An array laid over an Extent. A stride of 0 repeats values; the column stride is 0 or 1. A bare pointer converts
/// to a row that repeats, which is also all of a flat extent.
template <class T> struct Strided {
    T* data = nullptr;
    Index row = 0, outer = 0, column = 1;

    Strided() = default;
    Strided(T* values, Index row_stride = 0, Index outer_stride = 0, Index column_stride = 1)
        : data(values), row(row_stride), outer(outer_stride), column(column_stride) {}

    /// One value for each row.
    static Strided per_row(T* values, Index stride = 1) { return {values, stride, 0, 0}; }
};

template <class T> using Operand = Strided<const T>;

template <class T> struct Map {
    Op op = Op::constant;
    std::array<Operand<T>, 5> operands{};
    T p = 1, q = 0;
};

/// One Adam update. The moments' bias correction is folded into `step` and `epsilon`.
template <class T> struct AdamStep {
    T step, beta1, beta2, epsilon;
    T keep;           // 1 - learning rate * weight decay
    T gradient_scale; // below 1 when the gradient is clipped
};

} // namespace gaitlens
