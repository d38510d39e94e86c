// The transforms of Winograd's minimal filtering (Lavin and Gray 2016) along time, at the points 0, 1, -1, 2, -2, 1/2,
// -1/2 and infinity. Eight multiplications then give 9 - taps outputs. Included once per vector width.

/// Visits whole vectors of at least one vector's worth of channels. The last steps back to end with them, and its
/// second argument counts the lanes that were visited before.
template <class T, class Visit> GAITLENS_FORMULA void for_each_vector(Index channels, const Visit& visit) {
    const Index last = std::max<Index>(0, channels - width<T>);
    for (Index done = 0; done < channels; done += width<T>) visit(std::min(done, last), done - std::min(done, last));
}

/// Only a vector of 16 can be wider than a frame, which has 12 channels or more.
template <class T> GAITLENS_FORMULA Index lanes_in(Index channels) { return width<T> > 12 ? channels : width<T>; }

template <class T> void winograd_from_input(const Transform<T>& transform, Index piece, const T* x) {
    using V = Vector<T>;
    const Transform<T> t = transform;
    const Index lanes = lanes_in<T>(t.channels), first = piece * t.taps;
    T* to = t.points + piece * t.channels;
    for (const Tile tile : t.tiles) {
        const T* frames[8];
        if (tile.first <= first && tile.last >= first + 8) {
#pragma GCC unroll 8
            for (int j = 0; j < 8; ++j) frames[j] = x + (tile.x + (first + j) * t.frame_step);
        } else {
#pragma GCC unroll 1
            for (Index j = first; j < first + 8; ++j)
                frames[j - first] = j >= tile.first && j < tile.last ? x + (tile.x + j * t.frame_step) : t.zeros;
        }
        for_each_vector<T>(t.channels, [&](Index at, Index) GAITLENS_INLINE_LAMBDA {
            V d[8];
#pragma GCC unroll 8
            for (int j = 0; j < 8; ++j) d[j] = take(frames[j] + at, lanes);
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
        const T* frames[Outputs];
#pragma GCC unroll 1
        for (int i = 0; i < Outputs; ++i) frames[i] = i < tile.outputs ? dy + tile.y + i * t.frame_step : t.zeros;
        for_each_vector<T>(t.channels, [&](Index at, Index) GAITLENS_INLINE_LAMBDA {
            V d[Outputs];
#pragma GCC unroll 8
            for (int i = 0; i < Outputs; ++i) d[i] = take(frames[i] + at, lanes_in<T>(t.channels));
            const auto both_signs = [&](int point, T place) GAITLENS_INLINE_LAMBDA {
                V even = d[2], odd = d[3];
                if constexpr (Outputs > 4) even += place * place * d[4];
                if constexpr (Outputs > 5) odd += place * place * d[5];
                even = place * place * even + d[0];
                odd = place * place * odd + d[1];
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
template <class T, int Outputs> GAITLENS_FORMULA Vector<T> output_of(const Vector<T>* m, int i, bool odd) {
    const auto pair = [&](int point)
                          GAITLENS_INLINE_LAMBDA { return odd ? m[point] - m[point + 1] : m[point] + m[point + 1]; };
    const Vector<T> sum = pair(1) + T(1 << i) * pair(3) + T(1) / T(1 << i) * pair(5);
    return i == 0 ? sum + m[0] : (i == Outputs - 1 ? sum + m[7] : sum);
}

template <class T> GAITLENS_FORMULA Vector<T> size_of(Vector<T> x) {
    return __builtin_bit_cast(Vector<T>, __builtin_bit_cast(Unsigned<T>, x) & 0x7fffffffU);
}

template <class T> GAITLENS_FORMULA unsigned bits_in_any_lane(Unsigned<T> lanes) {
    std::uint64_t bits = 0, pairs[width<T> / 2];
    __builtin_memcpy(pairs, &lanes, sizeof lanes);
#pragma GCC unroll 8
    for (const std::uint64_t pair : pairs) bits |= pair;
    return static_cast<unsigned>(bits | bits >> 32U);
}

template <class T, int Outputs>
void outputs_from_points(const Transform<T> t, const T* bias, Sink<T> y, bool rectify, T floor, unsigned* doubtful) {
    using V = Vector<T>;
    const T* from = t.points;
    for (const Tile tile : t.tiles) {
        Unsigned<T> doubts{};
        for_each_vector<T>(t.channels, [&](Index at, Index visited) GAITLENS_INLINE_LAMBDA {
            V m[8], sums[Outputs];
#pragma GCC unroll 8
            for (int point = 0; point < 8; ++point) m[point] = load(from + point * t.point_step + at);
            const V offset = bias ? take(bias + at, lanes_in<T>(t.channels)) : V{};
#pragma GCC unroll 8
            for (int i = 0; i < Outputs; ++i) sums[i] = output_of<T, Outputs>(m, i, i % 2 == 1);
#pragma GCC unroll 8
            for (int i = 0; i < Outputs; ++i) {
                if (i >= tile.outputs) break;
                V value = sums[i] + offset;
                T* const to = y.data + tile.y + i * t.frame_step + at;
                if (y.accumulate)
                    value = take(to, lanes_in<T>(t.channels)) +
                            (lane_numbers<T>() < static_cast<std::uint32_t>(visited) ? V{} : value);
                emit(to, rectify ? (value < V{} ? V{} : value) : value, lanes_in<T>(t.channels), false);
            }
            if (!doubtful) return;
#pragma GCC unroll 8
            for (int point = 0; point < 8; ++point) m[point] = size_of<T>(m[point]);
#pragma GCC unroll 8
            for (int i = 0; i < Outputs; ++i) {
                const V terms = output_of<T, Outputs>(m, i, false);
                doubts |= size_of<T>(sums[i]) < floor * terms ? Unsigned<T>{} + (1U << i) : Unsigned<T>{};
            }
        });
        from += t.tile_step;
        if (doubtful) *doubtful++ = bits_in_any_lane<T>(doubts) & ((1U << tile.outputs) - 1);
    }
}

template <class T> void winograd_from_gradient(const Transform<T>& t, const T* dy) {
    if (t.taps == 3) points_from_gradient<T, 6>(t, dy);
    else if (t.taps == 4) points_from_gradient<T, 5>(t, dy);
    else points_from_gradient<T, 4>(t, dy);
}

template <class T>
void winograd_to_output(const Transform<T>& t, const T* bias, Sink<T> y, bool rectify, T floor, unsigned* doubtful) {
    if (t.taps == 3) outputs_from_points<T, 6>(t, bias, y, rectify, floor, doubtful);
    else if (t.taps == 4) outputs_from_points<T, 5>(t, bias, y, rectify, floor, doubtful);
    else outputs_from_points<T, 4>(t, bias, y, rectify, floor, doubtful);
}

/// Double stays direct: it is for checks.
template <class T> constexpr WinogradKernels<T> winograd_table() {
    if constexpr (std::is_same_v<T, float>)
        return {winograd_from_input<T>, winograd_from_gradient<T>, winograd_to_output<T>, panel_vectors * width<T>};
    else return {};
}
