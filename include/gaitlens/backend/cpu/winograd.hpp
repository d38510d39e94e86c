#pragma once

#include <gaitlens/backend/cpu/winograd_filter.hpp>
#include <gaitlens/core/callback.hpp>

#include <bit>
#include <cstring>
#include <numeric>
#include <utility>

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
    explicit Winograd(const Kernels<T>& kernels) : kernels_(kernels), filter_(kernels) {}

    /// The second half of `transformed` is for the input gradient.
    void transform_filter(const Window& w, Filter<T> filter, T* transformed) {
        filter_.transform(w, filter.weights, transformed);
        if (filter.prepared) filter_.transform(w.reversed(), filter.prepared, transformed + transformed_half(w));
    }

    /// Makes the room that `forward` needs with `exact_zeros`.
    void reserve(const Window& w) {
        for_each_block(w, 0, {}, [](const Transform<T>&, const Transform<T>&) {});
        room_for_doubts(w);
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
                kernels_.product({in.points + point * in.point_step, offsets_, in.tile_step,
                                  out.points + point * out.point_step, out.tile_step, std::span(&run, 1),
                                  sums + point * pieces.count * size, w.filters, w.filters, started});
            started = true;
        });
        filter_.add_gradient(w, sums, dw);
    }

private:
    static constexpr Index most_tiles = 96, most_doubts = 24;

    void multiply(const Transform<T>& in, Index depth, const T* packed, const Transform<T>& out) {
        offsets_.resize(in.tiles.size());
        for (Index tile = 0; tile < std::ssize(offsets_); ++tile) offsets_[tile] = tile * in.tile_step;
        const Run run{0, 0, depth};
        const Index panel = filter_.panel_of(out.channels);
        for (Index point = 0; point < 8; ++point)
            for (Index column = 0; column < out.channels; column += panel, packed += depth * panel)
                kernels_.product({in.points + point * in.point_step, offsets_, 1, packed, panel, std::span(&run, 1),
                                  out.points + point * out.point_step + column, out.tile_step, panel});
    }

    /// Gathers their windows, a few at a time, into the rows of one product.
    void sum_doubtful_frames(const Window& w, const Transform<T>& in, const T* x, const T* weights, const T* bias, T* y,
                             bool rectify) {
        const Index depth = w.taps() * w.channels, output_step = w.time.dilation * w.column.output * w.filters;
        T* const windows = room_for_doubts(w);
        T* const sums = windows + most_doubts * depth;
        std::array<Index, most_doubts> rows{}, places{};
        Index count = 0;
        const auto flush = [&] {
            const Run run{0, 0, depth};
            kernels_.product({windows, std::span(rows).first(count), 1, weights, w.filters, std::span(&run, 1), sums,
                              w.filters, w.filters, false, bias, rectify});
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
                if (++count == most_doubts) flush();
            }
        if (count > 0) flush();
    }

    T* room_for_doubts(const Window& w) { return room(sums_, most_doubts * (w.taps() * w.channels + w.filters)); }

    /// Rows that lie a large power of two apart would share a few sets of the cache.
    static Index padded(Index count) { return aligned(count) + (aligned(count) % 64 == 0 ? 16 : 0); }

    /// Aligned to a cache line.
    static T* room(std::vector<T>& buffer, Index count) {
        if (std::ssize(buffer) < count + 16) buffer.resize(count + 16);
        return buffer.data() + (64 - reinterpret_cast<std::uintptr_t>(buffer.data()) % 64) % 64 / sizeof(T);
    }

    /// A block is as many tiles as stay in cache. With a dilation, that many sequences of frames are interleaved.
    void for_each_block(const Window& w, Index examples, Share share,
                        Callback<const Transform<T>&, const Transform<T>&> visit) {
        const Slide& s = w.time;
        const KernelPieces pieces(s.kernel);
        const Index outputs = pieces.outputs(), columns = w.column.input, span = (pieces.count - 1) * pieces.taps + 8;
        const Index in_step = padded((pieces.count - 1) * w.channels + std::max<Index>(w.channels, 16));
        const Index out_step = padded(w.filters);
        const Index period = outputs * s.dilation;
        const Index all =
            examples * columns * (s.output / period * s.dilation + std::min(s.output % period, s.dilation));
        const Index begin = share.begin(all), end = share.end(all);
        const Index fitting = std::clamp<Index>(400 / (in_step + out_step) * 12, 36, most_tiles);
        const Index capacity = std::min(fitting + 18, most_tiles);
        const Index most = end - begin <= capacity ? capacity : fitting; // a few left over would read all weights again
        if (std::ssize(zeros_) < in_step + out_step) zeros_.resize(in_step + out_step);
        const auto transform = [&](std::vector<T>& buffer, Index channels, Index step) {
            const Index point_step = capacity * step + 16;
            T* const points = room(buffer, 8 * point_step);
            return Transform<T>{
                {}, s.dilation * columns * channels, channels, pieces.taps, points, point_step, step, zeros_.data()};
        };
        Transform<T> in = transform(left_, w.channels, in_step), out = transform(right_, w.filters, out_step);
        offsets_.reserve(most_tiles); // fewer examples can make a larger block
        Index gathered = 0;
        const auto flush = [&] {
            in.tiles = out.tiles = std::span(tiles_).first(std::exchange(gathered, 0));
            visit(in, out);
        };
        const auto count = [&](Index frames, Index limit) {
            return static_cast<int>(frames >= limit * s.dilation ? limit
                                                                 : (frames <= 0 ? 0 : ceil_div(frames, s.dilation)));
        };
        Index number = 0;
        for (Index e = 0; e < examples; ++e)
            for (Index start = 0; start < s.output; start += period)
                for (Index t = start; t < std::min(start + s.dilation, s.output); ++t) {
                    const Index top = t - s.padding;
                    Tile tile{(e * s.input + top) * columns * w.channels, (e * s.output + t) * columns * w.filters,
                              count(-top, span), count(s.input - top, span), count(s.output - t, outputs)};
                    for (Index column = 0; column < columns; ++column, tile.x += w.channels, tile.y += w.filters) {
                        if (number >= begin && number < end) tiles_[gathered++] = tile;
                        ++number;
                        if (gathered == most) flush();
                    }
                }
        if (gathered > 0) flush();
    }

    const Kernels<T>& kernels_;
    WinogradFilter<T> filter_;
    std::vector<T> left_, right_, sums_, zeros_;
    std::vector<Index> offsets_;
    std::array<Tile, most_tiles> tiles_{};
    std::array<unsigned, most_tiles> doubtful_{};
};

} // namespace gaitlens::detail
