// The register-tiled matrix kernel. Included once per vector instruction set, which sets `tile_rows` by tile width.

/// The place may lie outside any array.
template <class T> GAITLENS_FORMULA void prefetch(const T* base, Index ahead) {
    // NOLINTNEXTLINE(performance-no-int-to-ptr)
    __builtin_prefetch(reinterpret_cast<const void*>(reinterpret_cast<std::uintptr_t>(base) + ahead * sizeof(T)));
}

/// Computes rows [first, end) of a panel, Rows x Vectors registers at a time. Rows past the end repeat the
/// tile's first and are not stored. The last vector steps back to end at the last column, so only a panel of one needs
/// a mask.
template <class T, int Rows, int Vectors>
void tiles(const Product<T>& product, Index first, Index end, Index column, Index columns) {
    using V = Vector<T>;
    const Product<T> p = product;
    const Index last = columns - width<T>;
    const auto place = [&](int v) GAITLENS_INLINE_LAMBDA { return v == Vectors - 1 ? last : Index{v} * width<T>; };
    const auto read = [&](const T* from, int v) GAITLENS_INLINE_LAMBDA {
        if constexpr (Vectors == 1) return load_first(from, columns);
        else return load(from + place(v));
    };
    const bool plain = !p.bias && !p.accumulate && !p.rectify;

    for (Index row = first; row < end; row += Rows) {
        const Index rows = std::min<Index>(Rows, end - row);
        const T* a[Rows];
        V sums[Rows][Vectors];
#pragma GCC unroll 8
        for (int r = 0; r < Rows; ++r) {
            a[r] = p.a + p.row_offsets[row + (r < rows ? r : 0)];
#pragma GCC unroll 4
            for (int v = 0; v < Vectors; ++v) sums[r][v] = V{};
        }

        for (const Run& run : p.runs) {
            const T* b = p.b + run.b + column;
            const Index stop = run.a + run.depth * p.a_step;
            for (Index k = run.a; k != stop; k += p.a_step, b += p.b_step) {
                if constexpr (Rows == 2) prefetch(b, 24 * p.b_step); // so few rows would mostly wait for b
                V factors[Vectors];
#pragma GCC unroll 4
                for (int v = 0; v < Vectors; ++v) factors[v] = read(b, v);
#pragma GCC unroll 8
                for (int r = 0; r < Rows; ++r) {
                    const V value = splat(a[r][k]);
#pragma GCC unroll 4
                    for (int v = 0; v < Vectors; ++v) sums[r][v] = multiply_add(value, factors[v], sums[r][v]);
                }
            }
        }

        T* c = p.c + row * p.c_step + column;
        const auto for_each_sum = [&](const auto& visit) GAITLENS_INLINE_LAMBDA {
#pragma GCC unroll 8
            for (int r = 0; r < Rows; ++r) {
                if (r >= rows) break;
#pragma GCC unroll 4
                for (int v = 0; v < Vectors; ++v) visit(sums[r][v], c + r * p.c_step, v);
            }
        };
        if (!plain) {
            if (p.bias)
                for_each_sum([&](V& sum, T*, int v) GAITLENS_INLINE_LAMBDA { sum += read(p.bias + column, v); });
            if (p.accumulate) for_each_sum([&](V& sum, T* to, int v) GAITLENS_INLINE_LAMBDA { sum += read(to, v); });
            if (p.rectify) for_each_sum([&](V& sum, T*, int) GAITLENS_INLINE_LAMBDA { sum = sum < V{} ? V{} : sum; });
        }
        const T* const limit = c + (p.c_step == columns ? rows * columns : 0);
        for_each_sum([&](V& sum, T* to, int v) GAITLENS_INLINE_LAMBDA {
            if (Vectors > 1 || last == 0) store(to + place(v), sum);
            else store_over(to, sum, columns, limit);
        });
    }
}

template <class T, int Vectors> void panel(const Product<T>& p, Index column, Index columns) {
    constexpr int tall = tile_rows[Vectors - 1];
    const Index rows = std::ssize(p.row_offsets),
                whole = std::min(rows, (rows + tall - 3) / tall * tall); // or just two are left
    if (whole > 0) tiles<T, tall, Vectors>(p, 0, whole, column, columns);
    if (whole < rows) tiles<T, 2, Vectors>(p, whole, rows, column, columns);
}

template <class T> void product(const Product<T>& p) {
    constexpr Index widest = tile_rows.size();
    Index vectors = ceil_div(p.columns, width<T>);
    Index column = 0;
    const bool whole_lines = vectors % widest != 0 && vectors % panel_vectors == 0; // no panel splits a cache line
    for (Index panels = ceil_div(vectors, whole_lines ? panel_vectors : widest); panels > 0; --panels) {
        const Index taken = ceil_div(vectors, panels); // even shares: six vectors go as 3 + 3, not 4 + 2
        const Index columns = std::min(taken * width<T>, p.columns - column);
        if (taken == 1) panel<T, 1>(p, column, columns);
        else if (taken == 2) panel<T, 2>(p, column, columns);
        else if (taken == 3) panel<T, 3>(p, column, columns);
        else panel<T, widest>(p, column, columns);
        vectors -= taken;
        column += columns;
    }
}
