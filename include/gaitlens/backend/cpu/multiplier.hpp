#pragma once

#include <gaitlens/backend/cpu/kernels.hpp>

#include <utility>

namespace gaitlens::detail {

/// States the product of two stacks of matrices as Products.
template <class T> class Multiplier {
public:
    explicit Multiplier(const Kernels<T>& kernels) : kernels_(kernels) {}

    /// Threads share the rows of the result.
    void multiply(ProductSize size, Matrices<const T> a, Matrices<const T> b, Matrices<T> c, bool accumulate,
                  Share share) {
        row_offsets_.resize(size.rows);
        for (Index r = 0; r < size.rows; ++r) row_offsets_[r] = a.transposed ? r : r * a.row_stride;
        const bool is_narrow = size.columns <= 4 && size.depth >= 16 && size.depth <= block;
        if (is_narrow && size.batch > 1 && a.batch_stride == 0 && c.batch_stride != 0 && !b.transposed) {
            const Index first = share.begin(size.batch);
            size.batch = share.end(size.batch) - first;
            return side_by_side(size, a, b.moved(first * b.batch_stride), c.moved(first * c.batch_stride), accumulate);
        }
        if (b.transposed) transposed_.resize(size.depth * size.columns);
        const Index a_step = a.transposed ? a.row_stride : 1, b_step = b.transposed ? size.columns : b.row_stride;
        const bool summed = c.batch_stride == 0;
        const Index rows = summed ? size.rows : size.batch * size.rows;
        const T* turned = nullptr; // the matrix that `transposed_` holds
        for (Index i = 0; i < size.batch; ++i) {
            const Index before = summed ? 0 : i * size.rows;
            const Index first = std::max<Index>(share.begin(rows) - before, 0);
            const Index count = std::min(share.end(rows) - before, size.rows) - first;
            if (count <= 0) continue;
            const T* right = b.data + i * b.batch_stride;
            if (b.transposed && std::exchange(turned, right) != right)
                kernels_.transpose(size.columns, size.depth, right, b.row_stride, transposed_.data());
            for (Index k = 0; k < size.depth; k += block) {
                const Run run{k * a_step, k * b_step, std::min(block, size.depth - k)};
                kernels_.product({a.data + i * a.batch_stride, std::span(row_offsets_).subspan(first, count), a_step,
                                  b.transposed ? transposed_.data() : right, b_step, std::span(&run, 1),
                                  c.data + i * c.batch_stride + first * c.row_stride, c.row_stride, size.columns,
                                  accumulate || k > 0 || (i > 0 && summed)});
            }
        }
    }

private:
    static constexpr Index block = 512; // of the summed axis, so that both factors stay in cache

    /// One matrix times many that would each fill a vector badly, such as a graph times each frame's coordinates.
    void side_by_side(ProductSize size, Matrices<const T> a, Matrices<const T> b, Matrices<T> c, bool accumulate) {
        constexpr Index step = 48;
        const Index together = step / size.columns;
        joined_.resize((size.depth + size.rows) * step);
        T* const results = joined_.data() + size.depth * step;
        for (Index first = 0; first < size.batch; first += together) {
            const Index count = std::min(together, size.batch - first), columns = count * size.columns;
            for (Index j = 0; j < columns; ++j) {
                const T* const from = b.data + (first + j / size.columns) * b.batch_stride + j % size.columns;
                for (Index k = 0; k < size.depth; ++k) joined_[k * step + j] = from[k * b.row_stride];
            }
            const Run run{0, 0, size.depth};
            kernels_.product({a.data, row_offsets_, a.transposed ? a.row_stride : 1, joined_.data(), step,
                              std::span(&run, 1), results, step, columns});
            for (Index j = 0; j < columns; ++j) {
                T* const to = c.data + (first + j / size.columns) * c.batch_stride + j % size.columns;
                for (Index r = 0; r < size.rows; ++r)
                    to[r * c.row_stride] = results[r * step + j] + (accumulate ? to[r * c.row_stride] : T(0));
            }
        }
    }

    const Kernels<T>& kernels_;
    std::vector<Index> row_offsets_;
    std::vector<T> transposed_, joined_;
};

} // namespace gaitlens::detail
