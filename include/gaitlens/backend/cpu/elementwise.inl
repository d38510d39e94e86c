// Maps, sums, softmax, dropout and the optimiser step over Vector<T>. Included once per instruction set.

/// Writes the first `count` lanes, or all of them if it is larger.
template <class T> GAITLENS_FORMULA void emit(T* to, Vector<T> value, Index count, bool accumulate) {
    if (count >= width<T>) store(to, accumulate ? value + load(to) : value);
    else store_first(to, accumulate ? value + load_first(to, count) : value, count);
}

template <class T> GAITLENS_FORMULA Vector<T> take(const T* from, Index count) {
    return count >= width<T> ? load(from) : load_first(from, count);
}

template <class T, Op op> void map(Extent extent, const Map<T>& formula, Strided<T> out, bool accumulate) {
    using V = Vector<T>;
    constexpr int n = arity<op>;
    const std::array<Operand<T>, 5> operands = formula.operands;
    const T p = formula.p, q = formula.q;
    const Index whole = extent.columns / width<T> * width<T>, left = extent.columns - whole;
    T repeated[5][width<T>]; // a value that serves a whole row is read from here, with a step of 0
    for (Index o = 0; o < extent.outer; ++o)
        for (Index r = 0; r < extent.rows; ++r) {
            const T* from[5];
            V v[5]{};
#pragma GCC unroll 5
            for (int k = 0; k < n; ++k) {
                from[k] = operands[k].data + o * operands[k].outer + r * operands[k].row;
                if (operands[k].column != 0) continue;
                store(repeated[k], splat(*from[k]));
                from[k] = repeated[k];
            }
            T* to = out.data + o * out.outer + r * out.row;
            for (const T* const end = to + whole; to != end; to += width<T>) {
#pragma GCC unroll 5
                for (int k = 0; k < n; ++k) {
                    v[k] = load(from[k]);
                    from[k] += operands[k].column * width<T>;
                }
                emit(to, evaluate<op>(v[0], v[1], v[2], v[3], v[4], p, q), width<T>, accumulate);
            }
            if (left == 0) continue;
#pragma GCC unroll 5
            for (int k = 0; k < n; ++k) v[k] = load_first(from[k], left);
            const V value = evaluate<op>(v[0], v[1], v[2], v[3], v[4], p, q);
            store_first(to, accumulate ? value + load_first(to, left) : value, left);
        }
}

/// The sum of `steps` vectors of `count` lanes, in four chains so that additions overlap.
template <class T>
GAITLENS_FORMULA Vector<T> sum_vectors(const T* a, Index a_step, const T* b, Index b_step, Index steps, Index count) {
    using V = Vector<T>;
    const auto term = [&](Index i) GAITLENS_INLINE_LAMBDA {
        const V value = take(a + i * a_step, count);
        return b ? value * take(b + i * b_step, count) : value;
    };
    V first{}, second{}, third{}, fourth{};
    Index i = 0;
    for (; i + 4 <= steps; i += 4) {
        first += term(i);
        second += term(i + 1);
        third += term(i + 2);
        fourth += term(i + 3);
    }
    for (; i < steps; ++i) first += term(i);
    return (first + second) + (third + fourth);
}

template <class T> void sum(Extent extent, Operand<T> a, Operand<T> b, Sink<T> out) {
    constexpr Index w = width<T>;
    const auto at = [](const T* base, Index offset) { return base ? base + offset : nullptr; };
    const bool along_rows = extent.columns == 1 && a.row == 1 && (!b.data || b.row == 1);
    for (Index o = 0; o < extent.outer; ++o) {
        const T* x = a.data + o * a.outer;
        const T* y = at(b.data, o * b.outer);
        T* to = out.data + o * extent.columns;
        if (along_rows) {
            const Index whole = extent.rows / w * w;
            Vector<T> partial = sum_vectors(x, w, y, w, whole / w, w);
            if (whole < extent.rows) partial += sum_vectors(x + whole, w, at(y, whole), w, 1, extent.rows - whole);
            *to = total<T>(partial) + (out.accumulate ? *to : T(0));
            continue;
        }
        constexpr Index block = 256; // rows that stay in cache while their columns take turns
        for (Index r = 0; r < extent.rows; r += block)
            for (Index i = 0; i < extent.columns; i += w)
                emit(to + i,
                     sum_vectors(x + r * a.row + i, a.row, at(y, r * b.row + i), b.row,
                                 std::min(block, extent.rows - r), extent.columns - i),
                     extent.columns - i, out.accumulate || r > 0);
    }
}

template <class T> void log_softmax(Index rows, Index columns, const T* x, T* y) {
    for (Index r = 0; r < rows; ++r, x += columns, y += columns) {
        const T largest = *std::max_element(x, x + columns);
        T sum = 0;
        for (Index i = 0; i < columns; ++i) sum += std::exp(x[i] - largest);
        const T log_sum = std::log(sum);
        for (Index i = 0; i < columns; ++i) y[i] = x[i] - largest - log_sum;
    }
}

template <class T>
void dropout(Index first_example, Index examples, Index size, double rate, std::uint64_t seed, const T* x, Sink<T> y) {
    const Unsigned<T> threshold = Unsigned<T>{} + static_cast<std::uint32_t>(rate * 4294967296.0);
    const Unsigned<T> lanes = lane_numbers<T>();
    const auto scale = static_cast<T>(1 / (1 - rate));
    for (Index e = 0; e < examples; ++e)
        for (Index i = 0; i < size; i += width<T>) {
            const Unsigned<T> bits = dropout_bits(seed, first_example + e, lanes + static_cast<std::uint32_t>(i));
            const Vector<T> kept = scale * take(x + e * size + i, size - i);
            emit(y.data + e * size + i, bits < threshold ? Vector<T>{} : kept, size - i, y.accumulate);
        }
}

template <class T> void adam(const AdamStep<T>& step, Index count, const T* gradient, T* weights, T* mean, T* square) {
    const AdamStep<T> settings = step;
    for (Index i = 0; i < count; i += width<T>) {
        const Index left = count - i;
        Vector<T> w = take(weights + i, left), m = take(mean + i, left), v = take(square + i, left);
        adam_update(settings, take(gradient + i, left), w, m, v);
        emit(weights + i, w, left, false);
        emit(mean + i, m, left, false);
        emit(square + i, v, left, false);
    }
}
