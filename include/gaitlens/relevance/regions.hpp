#pragma once

#include <gaitlens/core/shape.hpp>

#include <algorithm>

namespace gaitlens::detail {

/// One example seen as (frames, everything else), whichever of its axes holds the frames.
struct FrameGrid {
    Index frames = 1, channels = 1, inner = 1;

    /// `batch` is the shape of all examples together, and `time_axis` counts within one.
    FrameGrid(const Shape& batch, Index time_axis) {
        if (time_axis < 0 || time_axis + 1 >= std::ssize(batch))
            fail("time_axis is ", time_axis, ", but the examples are shaped ", shape_text(batch),
                 "; count the axes of one example from 0");
        frames = batch[1 + time_axis];
        channels = element_count(std::span(batch).subspan(1)) / frames;
        inner = element_count(std::span(batch).subspan(2 + time_axis));
    }

    [[nodiscard]] Index cell(Index frame, Index channel) const {
        return (channel / inner * frames + frame) * inner + channel % inner;
    }
};

/// Tiles an example, seen as (frames, everything else), with regions numbered row by row. Those at the far edges
/// are smaller where the sizes do not divide.
class Regions {
public:
    Regions(const Shape& batch, Index frames, Index channels, Index time_axis)
        : grid_(batch, time_axis), height_(frames), width_(channels) {
        if (frames < 1 || channels < 1)
            fail("a region of ", frames, " x ", channels, " is empty; give at least 1 frame and 1 channel");
        across_ = ceil_div(grid_.channels, width_);
    }

    [[nodiscard]] Index count() const { return ceil_div(grid_.frames, height_) * across_; }

    template <class Visit> void for_each_cell(Index region, const Visit& visit) const {
        const Index top = region / across_ * height_, left = region % across_ * width_;
        for (Index frame = top; frame < std::min(grid_.frames, top + height_); ++frame)
            for (Index channel = left; channel < std::min(grid_.channels, left + width_); ++channel)
                visit(grid_.cell(frame, channel));
    }

    template <class T> double mean(Index region, const T* example) const {
        double sum = 0, cells = 0;
        for_each_cell(region, [&](Index cell) {
            sum += example[cell];
            ++cells;
        });
        return sum / cells;
    }

private:
    FrameGrid grid_;
    Index height_, width_, across_ = 1;
};

} // namespace gaitlens::detail
