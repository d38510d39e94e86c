#pragma once

#include <gaitlens/backend/cpu/kernels.hpp>
#include <gaitlens/core/callback.hpp>

#include <algorithm>
#include <numeric>
#include <utility>

namespace gaitlens::detail {

/// States a convolution and its two gradients as Products. Input is copied only where it needs padding.
template <class T> class Convolver {
public:
    explicit Convolver(const Kernels<T>& kernels) : kernels_(kernels) {}

    /// The weights of the convolution that computes the input gradient: taps reversed, channels and filters swapped.
    void reverse_filter(const Window& w, const T* weights, T* reversed) const {
        const Index size = w.channels * w.filters;
        for (Index tap = 0; tap < w.taps(); ++tap)
            kernels_.transpose(w.channels, w.filters, weights + tap * size, w.filters,
                               reversed + (w.taps() - 1 - tap) * size);
    }

    /// Makes the room that `forward` needs for one example, where the window does not slide over columns.
    void reserve(const Window& w) {
        const Index frames = std::clamp<Index>(block_positions / w.column.output, 1, w.time.output);
        offsets_.reserve(frames * w.column.output);
        runs_.reserve(w.taps());
        padded_.reserve(w.time.reach(frames) * w.column.input * w.channels);
    }

    void forward(const Window& w, Index examples, const T* x, const T* weights, const T* bias, Sink<T> y, bool rectify,
                 Share share) {
        convolve({w, 1, 1}, examples, x, weights, bias, y, rectify, share);
    }

    /// A convolution of dy with the reversed filter. A stride becomes zeros between the values of dy.
    void input_gradient(const Window& w, Index examples, const T* dy, const T* reversed, Sink<T> dx, Share share) {
        convolve({w.reversed(), w.time.stride, w.column.stride}, examples, dy, reversed, nullptr, dx, false, share);
    }

    /// The forward product with its axes exchanged: a row for each weight, summed over positions.
    void weight_gradient(const Window& w, Index examples, const T* x, const T* dy, T* dw) {
        offsets_.reserve(w.taps() * w.channels);               // since fewer examples may go the other way
        const bool long_sum = examples * w.positions() >= 200; // or turning the result would cost more than it saves
        if (long_sum && taps_adjoin(w) &&
            8 * aligned(w.taps() * w.channels) * w.filters < 7 * w.taps() * w.channels * aligned(w.filters))
            return narrow_weight_gradient(w, examples, x, dy, dw);
        for_each_block({w, 1, 1}, examples, x, {}, [&](const Block& block) {
            offsets_.resize(w.taps() * w.channels);
            for_each_tap(w, block, [&](Index tap, Index at) {
                for (Index c = 0; c < w.channels; ++c) offsets_[tap * w.channels + c] = at + c;
            });
            runs_.clear();
            Index position = block.first_position, a_step = 1;
            for_each_position_run(w, block, [&](Index start, Index count, Index step) {
                add_run({start, position * w.filters, count}, a_step = step);
                position += count;
            });
            kernels_.product({block.data, offsets_, a_step, dy, w.filters, runs_, dw, w.filters, w.filters, true});
        });
    }

private:
    static constexpr Index block_positions = 512;

    /// The input as the kernel sees it, with `spread - 1` zeros between neighbouring values.
    struct Source {
        const Window& window;
        Index spread_time, spread_column;
    };

    /// Padded input for `frames` output frames of each of `examples` examples.
    struct Block {
        const T* data;
        Index example_step, frame_step, examples, frames, first_position;
        Index begin = 0, end = 0; ///< the positions, within the block, that belong to this thread
    };

    void convolve(const Source& source, Index examples, const T* x, const T* weights, const T* bias, Sink<T> y,
                  bool rectify, Share share) {
        const Window& w = source.window;
        for_each_block(source, examples, x, share, [&](const Block& block) {
            if (slide(w, block, weights, bias, y, rectify)) return;
            offsets_.resize(block.examples * block.frames * w.column.output);
            Index* offset = offsets_.data();
            for_each_position_run(w, block, [&](Index start, Index count, Index step) {
                for (Index i = 0; i < count; ++i) *offset++ = start + i * step;
            });
            runs_.clear();
            for_each_tap(w, block, [&](Index tap, Index at) {
                add_run({at, tap * w.channels * w.filters, w.channels}, 1);
            });
            kernels_.product({block.data, std::span(offsets_).subspan(block.begin, block.end - block.begin), 1, weights,
                              w.filters, runs_, y.data + (block.first_position + block.begin) * w.filters, w.filters,
                              w.filters, y.accumulate, bias, rectify});
        });
    }

    /// Whether a window's values are contiguous in memory.
    static bool taps_adjoin(const Window& w) { return w.column == Slide{} && w.time.dilation == 1; }

    static bool may_slide(const Window& w) { return taps_adjoin(w) && w.time.stride == 1 && w.filters <= 16; }

    bool slide(const Window& w, const Block& block, const T* weights, const T* bias, Sink<T> y, bool rectify) const {
        if (!may_slide(w)) return false;
        for (Index e = 0; e < block.examples; ++e)
            if (!kernels_.sliding_product({block.data + e * block.example_step, weights, bias,
                                           y.data + (block.first_position + e * block.frames) * w.filters, block.frames,
                                           w.time.kernel, w.channels, w.filters, y.accumulate, rectify}))
                return false;
        return true;
    }

    /// When the filters would fill vectors badly, the window's values go along them instead, and the result is turned.
    void narrow_weight_gradient(const Window& w, Index examples, const T* x, const T* dy, T* dw) {
        const Index size = w.taps() * w.channels;
        turned_.resize(2 * w.weight_size());
        offsets_.resize(w.filters);
        std::iota(offsets_.begin(), offsets_.end(), Index{0});
        bool started = false;
        for_each_block({w, 1, 1}, examples, x, {}, [&](const Block& block) {
            runs_.clear();
            for (Index e = 0; e < block.examples; ++e)
                runs_.push_back(
                    {(block.first_position + e * block.frames) * w.filters, e * block.example_step, block.frames});
            kernels_.product({dy, offsets_, w.filters, block.data, w.time.stride * w.channels, runs_, turned_.data(),
                              size, size, std::exchange(started, true)});
        });
        T* const upright = turned_.data() + w.weight_size();
        kernels_.transpose(w.filters, size, turned_.data(), size, upright);
        kernels_.map[static_cast<std::size_t>(Op::affine)](Extent::flat(w.weight_size()), {Op::affine, {upright}}, dw,
                                                           true);
    }

    template <class Visit> static void for_each_tap(const Window& w, const Block& block, const Visit& visit) {
        for (Index t = 0; t < w.time.kernel; ++t)
            for (Index c = 0; c < w.column.kernel; ++c)
                visit(t * w.column.kernel + c,
                      t * w.time.dilation * block.frame_step + c * w.column.dilation * w.channels);
    }

    /// Visits the output positions in order, as evenly spaced stretches (start, count, step) of the input.
    template <class Visit> static void for_each_position_run(const Window& w, const Block& block, const Visit& visit) {
        const Index frame_step = w.time.stride * block.frame_step;
        for (Index e = 0; e < block.examples; ++e) {
            if (w.column.output == 1) visit(e * block.example_step, block.frames, frame_step);
            else
                for (Index t = 0; t < block.frames; ++t)
                    visit(e * block.example_step + t * frame_step, w.column.output, w.column.stride * w.channels);
        }
    }

    void add_run(Run run, Index a_step) {
        if (!runs_.empty() && runs_.back().a + runs_.back().depth * a_step == run.a) runs_.back().depth += run.depth;
        else runs_.push_back(run);
    }

    /// A block is several short examples, or part of a long one.
    void for_each_block(const Source& source, Index examples, const T* x, Share share, Callback<const Block&> visit) {
        const Window& w = source.window;
        const Index begin = share.begin(examples * w.positions()), end = share.end(examples * w.positions());
        const Index together = std::max<Index>(1, block_positions / w.positions());
        const Index frames_per_block = std::max<Index>(1, block_positions / w.column.output);
        const Index frame_size = w.column.input * w.channels;
        const bool whole_frames = source.spread_time == 1 && source.spread_column == 1 && w.column.padding == 0 &&
                                  w.column.reach(w.column.output) <= w.column.input;
        for (Index e = 0; e < examples; e += together)
            for (Index t = 0; t < w.time.output; t += frames_per_block) {
                const Index top = t * w.time.stride - w.time.padding;
                const T* example = x + e * w.input_size();
                Block block{example,
                            w.input_size(),
                            frame_size,
                            std::min(together, examples - e),
                            std::min(frames_per_block, w.time.output - t),
                            e * w.positions() + t * w.column.output};
                // The sliding kernel takes whole blocks, which go to the thread that has their first position.
                const Index positions = block.examples * block.frames * w.column.output;
                const auto within = [&](Index position) {
                    if (may_slide(w)) return position > block.first_position ? positions : 0;
                    return std::clamp<Index>(position - block.first_position, 0, positions);
                };
                block.begin = within(begin);
                block.end = within(end);
                if (block.begin == block.end) continue;
                const Index height = w.time.reach(block.frames);
                if (whole_frames && top >= 0 && top + height <= w.time.input) {
                    block.data += top * frame_size;
                } else {
                    if (!whole_frames) block.frame_step = w.column.reach(w.column.output) * w.channels;
                    block.example_step = height * block.frame_step;
                    if (std::ssize(padded_) < block.examples * block.example_step)
                        padded_.resize(block.examples * block.example_step);
                    for (Index i = 0; i < block.examples; ++i) {
                        T* to = padded_.data() + i * block.example_step;
                        if (whole_frames)
                            pad_line(example + i * w.input_size(), w.time.input, frame_size, top, height, 1, to);
                        else pad_plane(source, example + i * w.input_size(), top, height, to);
                    }
                    block.data = padded_.data();
                }
                visit(block);
            }
    }

    /// Copies places [first, first + count) of a line of `length` items; places outside it, or between, get zeros.
    static void pad_line(const T* line, Index length, Index item, Index first, Index count, Index spread, T* to) {
        if (spread == 1) {
            const Index begin = std::clamp<Index>(-first, 0, count),
                        end = std::clamp<Index>(length - first, begin, count);
            std::fill(to, to + begin * item, T(0));
            if (end > begin) std::copy_n(line + (first + begin) * item, (end - begin) * item, to + begin * item);
            std::fill(to + end * item, to + count * item, T(0));
            return;
        }
        std::fill_n(to, count * item, T(0));
        for (Index i = ceil_div(std::max<Index>(first, 0), spread); i < length && i * spread < first + count; ++i)
            std::copy_n(line + i * item, item, to + (i * spread - first) * item);
    }

    static void pad_plane(const Source& source, const T* x, Index top, Index height, T* to) {
        const Window& w = source.window;
        const Index columns = w.column.reach(w.column.output);
        for (Index t = top; t < top + height; ++t, to += columns * w.channels) {
            const Index frame = t / source.spread_time;
            if (t < 0 || t % source.spread_time != 0 || frame >= w.time.input)
                std::fill_n(to, columns * w.channels, T(0));
            else
                pad_line(x + frame * w.column.input * w.channels, w.column.input, w.channels, -w.column.padding,
                         columns, source.spread_column, to);
        }
    }

    const Kernels<T>& kernels_;
    std::vector<T> padded_, turned_;
    std::vector<Index> offsets_;
    std::vector<Run> runs_;
};

} // namespace gaitlens::detail
