// A kernel for 1D convolutions with few filters. Included once per vector instruction set, which sets `sliding_rows`.
//
// A narrow tile of the general kernel needs one load for each multiplication. Here a value that has been loaded meets
// every tap that reads it, so the multipliers stay busy even when the result is one vector wide.

GAITLENS_FORMULA Vector<float> splat_pair(const float* from) {
    double both = 0;
    __builtin_memcpy(&both, from, sizeof both);
    return __builtin_bit_cast(Vector<float>, splat(both));
}

/// Frames [frame, frame + Rows); those before `first_new` are already stored. With `Paired`, two channels go at once
/// in neighbouring lanes, and the weights are (taps, pairs, a vector).
template <class T, int Taps, int Rows, bool Paired>
void sliding_tile(const Sliding<T>& p, Index frame, Index first_new) {
    using V = Vector<T>;
    constexpr Index together = Paired ? 2 : 1;
    const Index channels = p.channels, filters = p.filters, lanes = Paired ? width<T> : filters;
    const Index tap_step = channels / together * lanes;
    const V bias = p.bias ? load_first(p.bias, filters) : V{};
    V sums[Rows];
#pragma GCC unroll 32
    for (int r = 0; r < Rows; ++r) sums[r] = Paired ? V{} : bias;

    const T* weights = p.weights;
    for (const T *x = p.x + frame * channels, *end = x + channels; x != end; x += together, weights += lanes) {
        V taps[Taps];
#pragma GCC unroll 8
        for (int k = 0; k < Taps; ++k) taps[k] = load_first(weights + k * tap_step, lanes);
        const T* from = x;
#pragma GCC unroll 32
        for (int i = 0; i < Rows + Taps - 1; ++i) {
            const V value = Paired ? splat_pair(from) : splat(*from);
            from += channels;
            asm("" : "+r"(from)); // or the compiler keeps an address for each row, on the stack
#pragma GCC unroll 8
            for (int k = 0; k < Taps; ++k)
                if (i - k >= 0 && i - k < Rows) sums[i - k] = multiply_add(value, taps[k], sums[i - k]);
        }
    }
    if constexpr (Paired) {
#pragma GCC unroll 32
        for (int r = 0; r < Rows; ++r) sums[r] = add_pairs(sums[r]) + bias;
    }

    const bool accumulate = p.accumulate, rectify = p.rectify;
    if (!accumulate) { // then rows that are already stored may be stored again
        T* y = p.y + frame * filters;
        const T* const limit = y + Rows * filters;
#pragma GCC unroll 32
        for (int r = 0; r < Rows; ++r, y += filters)
            store_over(y, rectify ? (sums[r] < V{} ? V{} : sums[r]) : sums[r], filters, limit);
        return;
    }
    V results[Rows];
#pragma GCC unroll 32
    for (int r = 0; r < Rows; ++r) results[r] = sums[r];
    T* y = p.y + first_new * filters;
    for (Index r = first_new - frame; r < Rows; ++r, y += filters) {
        const V value = results[r] + load_first(y, filters);
        store_first(y, rectify ? (value < V{} ? V{} : value) : value, filters);
    }
}

template <class T, bool Paired> void sliding_tiles(const Sliding<T>& p) {
    for (Index done = 0; done < p.frames; done += sliding_rows)
        sliding_tile<T, 5, sliding_rows, Paired>(p, std::min<Index>(done, p.frames - sliding_rows), done);
}

inline constexpr Index most_paired_channels = 32;

/// For filters that fill at most half a vector, and an even number of channels up to `most_paired_channels`.
template <class T> void paired_sliding_product(Sliding<T> p) {
    alignas(64) T interleaved[5 * most_paired_channels / 2 * width<T>];
    for (Index pair = 0; pair < p.taps * p.channels / 2; ++pair) {
        const T* const first = p.weights + 2 * pair * p.filters;
        T* const to = interleaved + pair * width<T>;
        store(to, Vector<T>{});
        for (Index filter = 0; filter < p.filters; ++filter) {
            to[2 * filter] = first[filter];
            to[2 * filter + 1] = first[p.filters + filter];
        }
    }
    p.weights = interleaved;
    sliding_tiles<T, true>(p);
}

/// Returns false, having done nothing, for what it is not built for: double, other widths, many filters, short input.
template <class T> bool sliding_product(const Sliding<T>& p) {
    if constexpr (std::is_same_v<T, float>) {
        if (p.taps != 5 || p.filters > width<T> || p.frames < sliding_rows) return false;
        const bool pairs = 2 * p.filters <= width<T> && p.channels % 2 == 0 && p.channels <= most_paired_channels;
        if (pairs) paired_sliding_product(p);
        else sliding_tiles<T, false>(p);
        return true;
    }
    return false;
}
