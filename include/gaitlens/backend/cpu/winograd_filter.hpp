#pragma once

#include <gaitlens/backend/cpu/kernels.hpp>

namespace gaitlens::detail {

/// Between a convolution's weights and their values at the eight points of winograd.inl.
template <class T> class WinogradFilter {
public:
    explicit WinogradFilter(const Kernels<T>& kernels) : kernels_(kernels) {}

    /// How many filters lie together, channel after channel, so that the kernel reads them in order.
    [[nodiscard]] Index panel_of(Index filters) const {
        const Index panel = kernels_.winograd.panel;
        return filters % panel == 0 && filters > 3 * panel ? panel : ceil_div(filters, 8) * 8;
    }

    /// To (points, panels, pieces, channels, a panel's filters).
    void transform(const Window& w, const T* weights, T* transformed) {
        const KernelPieces pieces(w.time.kernel);
        const Index size = w.channels * w.filters;
        if (std::ssize(points_) < 8 * pieces.count * size) points_.resize(8 * pieces.count * size);
        for (Index piece = 0; piece < pieces.count; ++piece)
            mix({1, 8, taps_in(w, piece), size}, {pieces.taps, false}, {weights + piece * pieces.taps * size, size},
                {points_.data() + piece * size, pieces.count * size});
        pack(pieces.count * w.channels, w.filters, transformed);
    }

    /// From the gradient at the points, (points, pieces, channels, filters).
    void add_gradient(const Window& w, const T* at_points, T* dw) const {
        const KernelPieces pieces(w.time.kernel);
        const Index size = w.channels * w.filters;
        for (Index piece = 0; piece < pieces.count; ++piece)
            mix({1, taps_in(w, piece), 8, size}, {pieces.taps, true}, {at_points + piece * size, pieces.count * size},
                {dw + piece * pieces.taps * size, size});
    }

private:
    struct Direction {
        Index taps;
        bool to_taps; ///< and then the result is added
    };

    static Index taps_in(const Window& w, Index piece) {
        const Index taps = KernelPieces(w.time.kernel).taps;
        return std::min(taps, w.time.kernel - piece * taps);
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

    /// Multiplies by the matrix of those weights, or by its transpose.
    void mix(ProductSize size, Direction way, Matrices<const T> from, Matrices<T> to) const {
        static constexpr std::array<Index, 8> offsets{0, 8, 16, 24, 32, 40, 48, 56};
        std::array<T, 64> factors{};
        for (Index row = 0; row < size.rows; ++row)
            for (Index k = 0; k < size.depth; ++k)
                factors[8 * row + k] = way.to_taps ? weight_of(k, row, way.taps) : weight_of(row, k, way.taps);
        const Run run{0, 0, size.depth};
        kernels_.product({factors.data(), std::span(offsets).first(size.rows), 1, from.data, from.row_stride,
                          std::span(&run, 1), to.data, to.row_stride, size.columns, way.to_taps});
    }

    void pack(Index rows, Index filters, T* to) const {
        const Index panel = panel_of(filters), filled = std::min(panel, filters);
        for (Index point = 0; point < 8; ++point)
            for (Index filter = 0; filter < filters; filter += panel)
                for (Index row = 0; row < rows; ++row, to += panel) {
                    std::copy_n(points_.data() + (point * rows + row) * filters + filter, filled, to);
                    std::fill(to + filled, to + panel, T(0));
                }
    }

    const Kernels<T>& kernels_;
    std::vector<T> points_;
};

} // namespace gaitlens::detail
