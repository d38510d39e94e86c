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
            constexpr Index block = 512; // of the summed axis, so that both factors stay in cache
            for (Index k = 0; k < size.depth; k += block) {
                const Run run{k * a_step, k * b_step, std::min(block, size.depth - k)};
                kernels_.product({a.data + i * a.batch_stride,
                                  std::span(row_offsets_).subspan(first, count),
                                  a_step,
                                  b.transposed ? transposed_.data() : right,
                                  b_step,
                                  {&run, 1},
                                  c.data + i * c.batch_stride + first * c.row_stride,
                                  c.row_stride,
                                  size.columns,
                                  accumulate || k > 0 || (i > 0 && summed)});
            }
        }
    }

private:
    const Kernels<T>& kernels_;
    std::vector<Index> row_offsets_;
    std::vector<T> transposed_;
};

} // namespace gaitlens::detail
