#pragma once

#include <gaitlens/core/shape.hpp>

#include <compare>

namespace gaitlens {

/// How a window slides along one axis. Padding after the input follows from `output`.
struct Slide {
    Index input = 1, output = 1, kernel = 1, stride = 1, dilation = 1, padding = 0;

    [[nodiscard]] Index span() const { return (kernel - 1) * dilation + 1; }
    /// The length of padded input that `outputs` neighbouring outputs read.
    [[nodiscard]] Index reach(Index outputs) const { return (outputs - 1) * stride + span(); }
    /// Whether each output reads just the input at its own place.
    [[nodiscard]] bool is_pointwise() const { return *this == Slide{input, input}; }
    /// The slide of the convolution that computes the input gradient, once zeros stand for the stride.
    [[nodiscard]] Slide reversed() const { return {output, input, kernel, 1, dilation, span() - 1 - padding}; }
    auto operator<=>(const Slide&) const = default; // NOLINT(modernize-use-nullptr): it misreads the generated code
};

/// The geometry of a convolution or pooling over (time, column, channels). 1D layers have one column.
/// Weights are (time.kernel, column.kernel, channels, filters); pooling has as many filters as channels.
struct Window {
    Slide time, column;
    Index channels = 1, filters = 1;

    [[nodiscard]] Index input_size() const { return time.input * column.input * channels; }
    [[nodiscard]] Index positions() const { return time.output * column.output; }
    [[nodiscard]] Index output_size() const { return positions() * filters; }
    [[nodiscard]] Index taps() const { return time.kernel * column.kernel; }
    [[nodiscard]] Index weight_size() const { return taps() * channels * filters; }
    [[nodiscard]] Window reversed() const { return {time.reversed(), column.reversed(), filters, channels}; }
    auto operator<=>(const Window&) const = default; // NOLINT(modernize-use-nullptr)

    /// A dense layer applied at each of `positions` places.
    static Window pointwise(Index positions, Index channels, Index filters) {
        return {{positions, positions}, {}, channels, filters};
    }
};

} // namespace gaitlens
