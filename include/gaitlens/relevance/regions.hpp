#pragma once

#include <gaitlens/core/shape.hpp>

#include <algorithm>

namespace gaitlens::detail {

/// Tiles an example, seen as (frames, everything else), with regions numbered row by row. Those at the far edges
/// are smaller where the sizes do not divide.
class Regions {
public:
    /// `batch` is the shape of all examples together, and `time_axis` counts within one.
    Regions(const Shape& batch, Index frames, Index channels, Index time_axis)
        : frames_(batch[1 + time_axis]), channels_(element_count(std::span(batch).subspan(1)) / frames_),
          inner_(element_count(std::span(batch).subspan(2 + time_axis))), height_(frames), width_(channels) {
        if (frames < 1 || channels < 1)
            fail("a region of ", frames, " x ", channels, " is empty; give at least 1 frame and 1 channel");
        across_ = ceil_div(channels_, width_);
    }

    [[nodiscard]] Index count() const { return ceil_div(frames_, height_) * across_; }

    template <class Visit> void for_each_cell(Index region, const Visit& visit) const {
        const Index top = region / across_ * height_, left = region % across_ * width_;
        for (Index frame = top; frame < std::min(frames_, top + height_); ++frame)
            for (Index channel = left; channel < std::min(channels_, left + width_); ++channel)
                visit((channel / inner_ * frames_ + frame) * inner_ + channel % inner_);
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
    Index frames_, channels_, inner_, height_, width_, across_ = 1;
};

} // namespace gaitlens::detail
