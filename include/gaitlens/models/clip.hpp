#pragma once

#include <gaitlens/core/tensor.hpp>

namespace gaitlens {

/// A clip of any length, as the windows that cover it. Its output is the mean of theirs, and so is its relevance.
template <class T> struct Clip {
    Tensor<T> examples;    ///< conditioned, ready for the network
    Tensor<Index> sources; ///< (windows, frames): the frame of the clip that each one shows
    Index frames = 0;

    /// From an output (windows, ...).
    [[nodiscard]] std::vector<T> mean(const Tensor<T>& output) const {
        if (output.shape.empty() || output.shape[0] != examples.shape[0])
            detail::fail("the output is shaped ", detail::shape_text(output.shape), "; give one row for each of the ",
                         examples.shape[0], " windows");
        std::vector<T> values(output.row_size());
        for (Index i = 0; i < output.size(); ++i)
            values[i % output.row_size()] += output[i] / static_cast<T>(output.shape[0]);
        return values;
    }

    /// (frames, joints, coordinates): the mean of the windows' maps, with each value at the frame that it came from.
    [[nodiscard]] Tensor<T> relevance(const Tensor<T>& maps) const {
        if (maps.shape != examples.shape)
            detail::fail("the maps are shaped ", detail::shape_text(maps.shape), ", but the windows ",
                         detail::shape_text(examples.shape));
        Shape shape(maps.shape.begin() + 1, maps.shape.end());
        shape[0] = frames;
        Tensor<T> total(shape);
        const Index size = total.row_size();
        for (Index i = 0; i < maps.size(); ++i)
            total.row(sources[i / size])[i % size] += maps[i] / static_cast<T>(maps.shape[0]);
        return total;
    }
};

} // namespace gaitlens
