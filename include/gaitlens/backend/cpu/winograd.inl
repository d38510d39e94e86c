// The transforms of Winograd's minimal filtering (Lavin and Gray 2016) along time, at the points 0, 1, -1, 2, -2, 1/2,
// -1/2 and infinity. Eight multiplications then give 9 - taps outputs. Included once per instruction set.

/// Visits whole vectors of at least one vector's worth of channels. The last steps back to end with them, and its
/// second argument counts the lanes that were visited before.
template <class T, class Visit> GAITLENS_FORMULA void for_each_vector(Index channels, const Visit& visit) {
    for (Index done = 0; done < channels; done += width<T>) {
        const Index at = std::max<Index>(0, std::min<Index>(done, channels - width<T>));
        visit(at, done - at);
    }
}

template <class T> void winograd_from_input(const Transform<T>& transform, const T* x) {
    using V = Vector<T>;
    const Transform<T> t = transform;
    T* to = t.points;
    for (const Tile tile : t.tiles) {
        for_each_vector<T>(t.channels, [&](Index at, Index) GAITLENS_INLINE_LAMBDA {
            V d[8];
#pragma GCC unroll 8
            for (int j = 0; j < 8; ++j)
                d[j] = j >= tile.first && j < tile.last ? take(x + (tile.x + j * t.frame_step + at), t.channels) : V{};
            const auto both_signs = [&](int point, V even, V odd) GAITLENS_INLINE_LAMBDA {
                store(to + point * t.point_step + at, even + odd);
                store(to + (point + 1) * t.point_step + at, even - odd);
            };
            store(to + at, d[0] - d[6] + T(5.25) * (d[4] - d[2]));
            both_signs(1, d[2] + d[6] - T(4.25) * d[4], d[1] + d[5] - T(4.25) * d[3]);
            both_signs(3, d[6] + T(0.25) * d[2] - T(1.25) * d[4], T(0.5) * d[1] - T(2.5) * d[3] + T(2) * d[5]);
            both_signs(5, d[6] + T(4) * d[2] - T(5) * d[4], T(2) * d[1] - T(2.5) * d[3] + T(0.5) * d[5]);
            store(to + 7 * t.point_step + at, d[7] - d[1] + T(5.25) * (d[3] - d[5]));
        });
        to += t.tile_step;
    }
}

/// The transpose of `outputs_from_points`.
template <class T, int Outputs> void points_from_gradient(const Transform<T> t, const T* dy) {
    using V = Vector<T>;
    T* to = t.points;
    for (const Tile tile : t.tiles) {
        for_each_vector<T>(t.channels, [&](Index at, Index) GAITLENS_INLINE_LAMBDA {
            V d[Outputs];
#pragma GCC unroll 8
            for (int i = 0; i < Outputs; ++i)
                d[i] = i < tile.outputs ? take(dy + tile.y + i * t.frame_step + at, t.channels) : V{};
            const auto both_signs = [&](int point, T place) GAITLENS_INLINE_LAMBDA {
                V even = d[Outputs - 2], odd = d[Outputs - 1];
#pragma GCC unroll 4
                for (int i = Outputs - 4; i >= 0; i -= 2) {
                    even = place * place * even + d[i];
                    odd = place * place * odd + d[i + 1];
                }
                store(to + point * t.point_step + at, even + place * odd);
                store(to + (point + 1) * t.point_step + at, even - place * odd);
            };
            store(to + at, d[0]);
            both_signs(1, 1);
            both_signs(3, 2);
            both_signs(5, T(0.5));
            store(to + 7 * t.point_step + at, d[Outputs - 1]);
        });
        to += t.tile_step;
    }
}

/// Output i is the sum of each point's value times the point to the power i.
template <class T, int Outputs> void outputs_from_points(const Transform<T> t, const T* bias, Sink<T> y, bool rectify) {
    using V = Vector<T>;
    const T* from = t.points;
    for (const Tile tile : t.tiles) {
        for_each_vector<T>(t.channels, [&](Index at, Index visited) GAITLENS_INLINE_LAMBDA {
            V m[8];
#pragma GCC unroll 8
            for (int point = 0; point < 8; ++point) m[point] = load(from + point * t.point_step + at);
            const V offset = bias ? take(bias + at, t.channels) : V{};
#pragma GCC unroll 8
            for (int i = 0; i < Outputs; ++i) {
                if (i >= tile.outputs) break;
                const auto pair = [&](int point) GAITLENS_INLINE_LAMBDA {
                    return i % 2 == 0 ? m[point] + m[point + 1] : m[point] - m[point + 1];
                };
                V value = pair(1) + T(1 << i) * pair(3) + T(1) / T(1 << i) * pair(5) + offset;
                if (i == 0) value += m[0];
                if (i == Outputs - 1) value += m[7];
                T* const to = y.data + tile.y + i * t.frame_step + at;
                if (y.accumulate)
                    value =
                        take(to, t.channels) + (lane_numbers<T>() < static_cast<std::uint32_t>(visited) ? V{} : value);
                emit(to, rectify ? (value < V{} ? V{} : value) : value, t.channels, false);
            }
        });
        from += t.tile_step;
    }
}

template <class T> void winograd_from_gradient(const Transform<T>& t, const T* dy) {
    if (t.taps == 3) points_from_gradient<T, 6>(t, dy);
    else if (t.taps == 5) points_from_gradient<T, 4>(t, dy);
    else points_from_gradient<T, 2>(t, dy);
}

template <class T> void winograd_to_output(const Transform<T>& t, const T* bias, Sink<T> y, bool rectify) {
    if (t.taps == 3) outputs_from_points<T, 6>(t, bias, y, rectify);
    else if (t.taps == 5) outputs_from_points<T, 4>(t, bias, y, rectify);
    else outputs_from_points<T, 2>(t, bias, y, rectify);
}

/// Double stays direct: it is for checks.
template <class T> constexpr WinogradKernels<T> winograd_table() {
    if constexpr (std::is_same_v<T, float> && width < T >> 1)
        return {winograd_from_input<T>, winograd_from_gradient<T>, winograd_to_output<T>};
    else return {};
}
