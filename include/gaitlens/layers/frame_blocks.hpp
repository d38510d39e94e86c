#pragma once

#include <gaitlens/layers/layer.hpp>

namespace gaitlens::detail {

/// Some frames of one example, or all frames of several.
struct FrameBlock {
    Index example, examples, frame, frames;
    bool first, last; ///< of its examples
};

/// On the CPU a block has at most `length` frames, so that what is computed from it stays in cache. On a device it is
/// the whole chunk, since every launch costs time.
template <class T, class Visit>
void for_each_frame_block(const Pass<T>& pass, Index frames, Index length, const Visit& visit) {
    if (!pass.backend.on_host()) return visit(FrameBlock{0, pass.examples, 0, frames, true, true});
    length = std::max<Index>(length, 1);
    for (Index example = 0; example < pass.examples; ++example)
        for (Index t = 0; t < frames; t += length)
            visit(FrameBlock{example, 1, t, std::min(length, frames - t), t == 0, t + length >= frames});
}

} // namespace gaitlens::detail
