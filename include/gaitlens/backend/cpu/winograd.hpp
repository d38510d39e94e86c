#pragma once

#include <gaitlens/backend/cpu/convolution.hpp>

#include <bit>
#include <cstring>
#include <numeric>

namespace gaitlens::detail {

/// Whether a frame equals the one before it. Outputs there may have to be equal too, or max pooling would let
/// rounding choose among them.
template <class T> bool repeats_a_frame(const Window& w, const T* example) {
    const Index frame = w.column.input * w.channels, size = w.input_size();
    for (Index at = frame; at < size; at += w.channels)
        if (std::memcmp(example + at, example + at - frame, w.channels * sizeof(T)) == 0) return true;
    return false;
}

/// A convolution along time and its two gradients, as eight Products between the transforms of winograd.inl. That is
/// 2 to 2.5 times fewer multiplications. A kernel's pieces count as further channels. The window must have a
/// `transformed_size`.
template <class T> class Winograd {
public:
    explicit Winograd(const Kernels<T>& kernels) : kernels_(kernels) {}

    /// To (points, panels, pieces, channels, a panel's filters), and in the second half the same for the input
    /// gradient.
    void transform_filter(const Window& w, const T* weights, T* transformed, bool for_backward) {
        transform_one_way(w, weights, transformed);
        if (!for_backward) return;
        T* const reversed = room(left_, w.weight_size());
        reverse_filter(kernels_, w, weights, reversed);
        transform_one_way(w.reversed(), reversed, transformed + transformed_half(w));
    }

    /// With `exact_zeros`, frames that hold a sum near its rounding noise are done again directly; `y` then must not
    /// accumulate. On dense signals that is a few frames in a thousand.
    void forward(const Window& w, Index examples, const T* x, Filter<T> filter, const T* bias, Sink<T> y, bool rectify,
                 Share share) {
        const Index pieces = KernelPieces(w.time.kernel).count;
        // The noise is about 2e-7 of the terms. With few filters, a faint frame needs a wider net to be noticed.
        const T floor = std::max(T(2e-6), T(2.5e-4) / static_cast<T>(w.filters));
        for_each_block(w, examples, share, [&](const Transform<T>& in, const Transform<T>& out) {
            for (Index piece = 0; piece < pieces; ++piece) kernels_.winograd.from_input(in, piece, x);
            multiply(in, pieces * w.channels, filter.transformed, out);
            kernels_.winograd.to_output(out, bias, y, rectify, floor, filter.exact_zeros ? doubtful_.data() : nullptr);
            if (filter.exact_zeros) sum_doubtful_frames(w, in, x, filter.weights, bias, y.data, rectify);
        });
    }

    void input_gradient(const Window& w, Index examples, const T* dy, Filter<T> filter, Sink<T> dx, Share share) {
        const Filter<T> reversed{filter.prepared, nullptr, filter.transformed + transformed_half(w),
                                 filter.exact_zeros};
        forward(w.reversed(), examples, dy, reversed, nullptr, dx, false, share);
    }

    void weight_gradient(const Window& w, Index examples, const T* x, const T* dy, T* dw) {
        const KernelPieces pieces(w.time.kernel);
        const Index size = w.channels * w.filters;
        T* const sums = room(sums_, 8 * pieces.count * size);
        offsets_.resize(pieces.count * w.channels);
        std::iota(offsets_.begin(), offsets_.end(), Index{0});
        bool started = false;
        for_each_block(w, examples, {}, [&](const Transform<T>& in, const Transform<T>& out) {
            for (Index piece = 0; piece < pieces.count; ++piece) kernels_.winograd.from_input(in, piece, x);
            kernels_.winograd.from_gradient(out, dy);
            const Run run{0, 0, std::ssize(in.tiles)};
            for (Index point = 0; point < 8; ++point)
                kernels_.product({in.points + point * in.point_step,
                                  offsets_,
                                  in.tile_step,
                                  out.points + point * out.point_step,
                                  out.tile_step,
                                  {&run, 1},
                                  sums + point * pieces.count * size,
                                  w.filters,
                                  w.filters,
                                  started});
            started = true;
        });
        for (Index piece = 0; piece < pieces.count; ++piece)
            mix(
                {1, std::min(pieces.taps, w.time.kernel - piece * pieces.taps), 8, size},
                [&](Index tap, Index point) { return weight_of(point, tap, pieces.taps); },
                {sums + piece * size, pieces.count * size}, {dw + piece * pieces.taps * size, size}, true);
    }

private:
    static constexpr Index most_tiles = 96;

    /// How many of a filter's columns lie together, row after row, so that the kernel reads them in order.
    [[nodiscard]] Index panel_of(Index columns) const {
        const Index panel = kernels_.winograd.panel;
        return columns % panel == 0 && columns > 3 * panel ? panel : whole_vectors(columns);
    }

    void transform_one_way(const Window& w, const T* weights, T* transformed) {
        const KernelPieces pieces(w.time.kernel);
        const Index size = w.channels * w.filters;
        T* const points = room(right_, 8 * pieces.count * size);
        for (Index piece = 0; piece < pieces.count; ++piece)
            mix(
                {1, 8, std::min(pieces.taps, w.time.kernel - piece * pieces.taps), size},
                [&](Index point, Index tap) { return weight_of(point, tap, pieces.taps); },
                {weights + piece * pieces.taps * size, size}, {points + piece * size, pieces.count * size}, false);
        pack(points, pieces.count * w.channels, w.filters, transformed);
    }

    /// From (points, rows, columns).
    void pack(const T* from, Index rows, Index columns, T* to) const {
        const Index panel = panel_of(columns), filled = std::min(panel, columns);
        for (Index point = 0; point < 8; ++point)
            for (Index column = 0; column < columns; column += panel)
                for (Index row = 0; row < rows; ++row, to += panel) {
                    std::copy_n(from + (point * rows + row) * columns + column, filled, to);
                    std::fill(to + filled, to + panel, T(0));
                }
    }

    void multiply(const Transform<T>& in, Index depth, const T* packed, const Transform<T>& out) {
        offsets_.resize(in.tiles.size());
        for (Index tile = 0; tile < std::ssize(offsets_); ++tile) offsets_[tile] = tile * in.tile_step;
        const Run run{0, 0, depth};
        const Index panel = panel_of(out.channels);
        for (Index point = 0; point < 8; ++point)
            for (Index column = 0; column < out.channels; column += panel, packed += depth * panel)
                kernels_.product({in.points + point * in.point_step,
                                  offsets_,
                                  1,
                                  packed,
                                  panel,
                                  {&run, 1},
                                  out.points + point * out.point_step + column,
                                  out.tile_step,
                                  panel});
    }

    /// Gathers their windows, a few at a time, into the rows of one product.
    void sum_doubtful_frames(const Window& w, const Transform<T>& in, const T* x, const T* weights, const T* bias, T* y,
                             bool rectify) {
        constexpr Index most = 24;
        const Index depth = w.taps() * w.channels, output_step = w.time.dilation * w.column.output * w.filters;
        T* const windows = room(sums_, most * (depth + w.filters));
        T* const sums = windows + most * depth;
        std::array<Index, most> rows{}, places{};
        Index count = 0;
        const auto flush = [&] {
            const Run run{0, 0, depth};
            kernels_.product({windows,
                              std::span(rows).first(count),
                              1,
                              weights,
                              w.filters,
                              {&run, 1},
                              sums,
                              w.filters,
                              w.filters,
                              false,
                              bias,
                              rectify});
            for (Index row = 0; row < count; ++row) std::copy_n(sums + row * w.filters, w.filters, y + places[row]);
            count = 0;
        };
        for (std::size_t number = 0; number < in.tiles.size(); ++number)
            for (unsigned frames = doubtful_[number]; frames != 0; frames &= frames - 1) {
                const Tile& tile = in.tiles[number];
                const int frame = std::countr_zero(frames);
                rows[count] = count * depth;
                places[count] = tile.y + frame * output_step;
                T* to = windows + rows[count];
                for (Index j = frame; j < frame + w.taps(); ++j, to += w.channels) {
                    if (j < tile.first || j >= tile.last) std::fill_n(to, w.channels, T(0));
                    else std::copy_n(x + (tile.x + j * in.frame_step), w.channels, to);
                }
                if (++count == most) flush();
            }
        if (count > 0) flush();
    }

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
    void mix(ProductSize size, const Factor& factor, Matrices<const T> from, Matrices<T> to, bool accumulate) const {
        static constexpr std::array<Index, 8> offsets{0, 8, 16, 24, 32, 40, 48, 56};
        std::array<T, 64> factors{};
        for (Index row = 0; row < size.rows; ++row)
            for (Index k = 0; k < size.depth; ++k) factors[8 * row + k] = factor(row, k);
        const Run run{0, 0, size.depth};
        kernels_.product({factors.data(),
                          std::span(offsets).first(size.rows),
                          1,
                          from.data,
                          from.row_stride,
                          {&run, 1},
                          to.data,
                          to.row_stride,
                          size.columns,
                          accumulate});
    }

    /// A block is as many tiles as stay in cache. With a dilation, that many sequences of frames are interleaved.
    template <class Visit> void for_each_block(const Window& w, Index examples, Share share, const Visit& visit) {
        const Slide& s = w.time;
        const KernelPieces pieces(s.kernel);
        const Index outputs = pieces.outputs(), columns = w.column.input, span = (pieces.count - 1) * pieces.taps + 8;
        const Index in_step = padded((pieces.count - 1) * w.channels + std::max<Index>(w.channels, 16));
        const Index out_step = padded(w.filters);
        const Index most = std::clamp<Index>(400 / (in_step + out_step) * 12, 36, most_tiles);
        const Index period = outputs * s.dilation;
        const Index all =
            examples * columns * (s.output / period * s.dilation + std::min(s.output % period, s.dilation));
        const Index begin = share.begin(all), end = share.end(all);
        if (std::ssize(zeros_) < in_step + out_step) zeros_.resize(in_step + out_step);
        const auto transform = [&](std::vector<T>& buffer, Index channels, Index step) {
            return Transform<T>{tiles_,
                                s.dilation * columns * channels,
                                channels,
                                pieces.taps,
                                room(buffer, 8 * (most * step + 16)),
                                most * step + 16,
                                step,
                                zeros_.data()};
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
        Index number = 0;
        for (Index e = 0; e < examples; ++e)
            for (Index start = 0; start < s.output; start += period)
                for (Index t = start; t < std::min(start + s.dilation, s.output); ++t) {
                    const Index top = t - s.padding;
                    Tile tile{(e * s.input + top) * columns * w.channels, (e * s.output + t) * columns * w.filters,
                              count(-top, span), count(s.input - top, span), count(s.output - t, outputs)};
                    for (Index column = 0; column < columns; ++column, tile.x += w.channels, tile.y += w.filters) {
                        if (number >= begin && number < end) tiles_.push_back(tile);
                        ++number;
                        if (std::ssize(tiles_) == most) flush();
                    }
                }
        if (!tiles_.empty()) flush();
    }

    const Kernels<T>& kernels_;
    std::vector<T> left_, right_, sums_, zeros_;
    std::vector<Index> offsets_;
    std::vector<Tile> tiles_;
    std::array<unsigned, most_tiles> doubtful_{};
};

} // namespace gaitlens::detail
