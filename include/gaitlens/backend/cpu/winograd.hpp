#pragma once

#include <gaitlens/backend/cpu/kernels.hpp>

#include <numeric>

namespace gaitlens::detail {

/// A convolution along time and its two gradients, as eight Products between the transforms of winograd.inl. For 3, 5
/// and 7 taps that is 2.25, 2.5 and 1.75 times fewer multiplications. The window must have a `transformed_size`.
template <class T> class Winograd {
public:
    explicit Winograd(const Kernels<T>& kernels) : kernels_(kernels) {}

    [[nodiscard]] bool available() const { return kernels_.winograd.from_input != nullptr; }

    /// (points, channels, filters), and in the second half the same for the input gradient.
    void transform_filter(const Window& w, const T* weights, T* transformed, bool for_backward) {
        const Index taps = w.time.kernel, size = w.channels * w.filters;
        T* const points = room(right_, 8 * size);
        for (const bool reversed : {false, true}) {
            if (reversed && !for_backward) return;
            mix(8, taps, size, weights, points, false,
                [&](Index point, Index tap) { return weight_of(point, reversed ? taps - 1 - tap : tap, taps); });
            T* const to = transformed + (reversed ? transformed_half(w) : 0);
            const Index rows = reversed ? w.filters : w.channels, columns = size / rows;
            T* const turned = reversed ? room(left_, 8 * size) : points;
            for (Index point = 0; reversed && point < 8; ++point)
                kernels_.transpose(w.channels, w.filters, points + point * size, w.filters, turned + point * size);
            for (Index row = 0; row < 8 * rows; ++row)
                std::copy_n(turned + row * columns, columns, to + row * padded(columns));
        }
    }

    void forward(const Window& w, Index examples, const T* x, const T* transformed, const T* bias, Sink<T> y,
                 bool rectify) {
        const Index filter_step = padded(w.filters);
        for_each_block(w, examples, [&](const Transform<T>& in, const Transform<T>& out) {
            kernels_.winograd.from_input(in, x);
            offsets_.resize(in.tiles.size());
            for (Index tile = 0; tile < std::ssize(offsets_); ++tile) offsets_[tile] = tile * in.tile_step;
            const Run run{0, 0, w.channels};
            for (Index point = 0; point < 8; ++point)
                kernels_.product({in.points + point * in.point_step,
                                  offsets_,
                                  1,
                                  transformed + point * w.channels * filter_step,
                                  filter_step,
                                  {&run, 1},
                                  out.points + point * out.point_step,
                                  out.tile_step,
                                  whole_vectors(w.filters)});
            kernels_.winograd.to_output(out, bias, y, rectify);
        });
    }

    void input_gradient(const Window& w, Index examples, const T* dy, const T* transformed, Sink<T> dx) {
        const Slide& t = w.time;
        const Window back{
            {t.output, t.input, t.kernel, 1, t.dilation, t.span() - 1 - t.padding}, w.column, w.filters, w.channels};
        forward(back, examples, dy, transformed + transformed_half(w), nullptr, dx, false);
    }

    void weight_gradient(const Window& w, Index examples, const T* x, const T* dy, T* dw) {
        const Index size = w.channels * w.filters, taps = w.time.kernel;
        T* const sums = room(sums_, 8 * size);
        offsets_.resize(w.channels);
        std::iota(offsets_.begin(), offsets_.end(), Index{0});
        bool started = false;
        for_each_block(w, examples, [&](const Transform<T>& in, const Transform<T>& out) {
            kernels_.winograd.from_input(in, x);
            kernels_.winograd.from_gradient(out, dy);
            const Run run{0, 0, std::ssize(in.tiles)};
            for (Index point = 0; point < 8; ++point)
                kernels_.product({in.points + point * in.point_step,
                                  offsets_,
                                  in.tile_step,
                                  out.points + point * out.point_step,
                                  out.tile_step,
                                  {&run, 1},
                                  sums + point * size,
                                  w.filters,
                                  w.filters,
                                  started});
            started = true;
        });
        mix(taps, 8, size, sums, dw, true, [&](Index tap, Index point) { return weight_of(point, tap, taps); });
    }

private:
    /// Lagrange's weights: the point to the power of the tap, over what the input's transform multiplies it by.
    static T weight_of(Index point, Index tap, Index taps) {
        constexpr std::array<double, 7> places{0, 1, -1, 2, -2, 0.5, -0.5},
            divisors{1, -4.5, -4.5, 90, 90, 1.40625, 1.40625};
        if (point == 7) return tap == taps - 1 ? 1 : 0;
        double weight = 1 / divisors[point];
        for (Index power = 0; power < tap; ++power) weight *= places[point];
        return static_cast<T>(weight);
    }

    static Index whole_vectors(Index count) { return ceil_div(count, 8) * 8; }
    /// Rows that lie a large power of two apart would share a few sets of the cache.
    static Index padded(Index count) { return aligned(count) + (aligned(count) % 64 == 0 ? 16 : 0); }

    /// Aligned to a cache line.
    static T* room(std::vector<T>& buffer, Index count) {
        if (std::ssize(buffer) < count + 16) buffer.resize(count + 16);
        return buffer.data() + (64 - reinterpret_cast<std::uintptr_t>(buffer.data()) % 64) % 64 / sizeof(T);
    }

    /// to[row, :] = the sum over k of factor(row, k) from[k, :]
    template <class Factor>
    void mix(Index rows, Index depth, Index size, const T* from, T* to, bool accumulate, const Factor& factor) const {
        static constexpr std::array<Index, 8> offsets{0, 8, 16, 24, 32, 40, 48, 56};
        std::array<T, 64> factors{};
        for (Index row = 0; row < rows; ++row)
            for (Index k = 0; k < depth; ++k) factors[8 * row + k] = factor(row, k);
        const Run run{0, 0, depth};
        kernels_.product(
            {factors.data(), std::span(offsets).first(rows), 1, from, size, {&run, 1}, to, size, size, accumulate});
    }

    /// A block is as many tiles as stay in cache. With a dilation, that many sequences of frames are interleaved.
    template <class Visit> void for_each_block(const Window& w, Index examples, const Visit& visit) {
        const Slide& s = w.time;
        const Index outputs = 9 - s.kernel, columns = w.column.input;
        const Index in_step = padded(w.channels), out_step = padded(w.filters);
        const Index most = 12 * std::clamp<Index>(400 / (in_step + out_step), 3, 8);
        const auto transform = [&](std::vector<T>& buffer, Index channels, Index step) {
            return Transform<T>{tiles_,   s.dilation * columns * channels,      channels,
                                s.kernel, room(buffer, 8 * (most * step + 16)), most * step + 16,
                                step};
        };
        const auto flush = [&] {
            visit(transform(left_, w.channels, in_step), transform(right_, w.filters, out_step));
            tiles_.clear();
        };
        const auto count = [&](Index frames, Index limit) {
            return static_cast<int>(frames >= limit * s.dilation ? limit
                                                                 : (frames <= 0 ? 0 : ceil_div(frames, s.dilation)));
        };
        tiles_.clear();
        for (Index e = 0; e < examples; ++e)
            for (Index start = 0; start < s.output; start += outputs * s.dilation)
                for (Index t = start; t < std::min(start + s.dilation, s.output); ++t) {
                    const Index top = t - s.padding;
                    Tile tile{(e * s.input + top) * columns * w.channels, (e * s.output + t) * columns * w.filters,
                              count(-top, 8), count(s.input - top, 8), count(s.output - t, outputs)};
                    for (Index column = 0; column < columns; ++column, tile.x += w.channels, tile.y += w.filters) {
                        tiles_.push_back(tile);
                        if (std::ssize(tiles_) == most) flush();
                    }
                }
        if (!tiles_.empty()) flush();
    }

    const Kernels<T>& kernels_;
    std::vector<T> left_, right_, sums_;
    std::vector<Index> offsets_;
    std::vector<Tile> tiles_;
};

} // namespace gaitlens::detail
