#pragma once

#include <gaitlens/core/shape.hpp>

#include <algorithm>
#include <type_traits>
#include <utility>

namespace gaitlens {

/// A row-major array that someone else owns. NumPy and xtensor arrays both become this, without a copy.
template <class T> struct View {
    T* data = nullptr;
    Shape shape;

    View() = default;
    View(T* values, Shape extents) : data(values), shape(std::move(extents)) {}
    template <class Mutable>
    requires std::is_same_v<const Mutable, T> View(const View<Mutable>& other) : data(other.data), shape(other.shape) {}

    [[nodiscard]] Index size() const { return element_count(shape); }
    /// The number of values in one entry of the first axis.
    [[nodiscard]] Index row_size() const { return element_count(std::span(shape).subspan(1)); }
    [[nodiscard]] T* row(Index index) const { return data + index * row_size(); }
    [[nodiscard]] View rows(Index first, Index count) const {
        View part(row(first), shape);
        part.shape[0] = count;
        return part;
    }
    T& operator[](Index index) const { return data[index]; }
};

/// A row-major array that owns its values.
template <class T> struct Tensor {
    Shape shape;
    std::vector<T> values;

    Tensor() = default;
    explicit Tensor(Shape extents, T value = T{}) : shape(std::move(extents)), values(element_count(shape), value) {}
    explicit Tensor(const View<const T>& view) : shape(view.shape), values(view.data, view.data + view.size()) {}

    /// Becomes (examples, *example_shape), and allocates only to grow.
    void resize(Index examples, const Shape& example_shape) {
        shape.resize(example_shape.size() + 1);
        shape[0] = examples;
        std::copy(example_shape.begin(), example_shape.end(), shape.begin() + 1);
        values.resize(element_count(shape));
    }

    [[nodiscard]] Index size() const { return std::ssize(values); }
    [[nodiscard]] Index row_size() const { return element_count(std::span(shape).subspan(1)); }
    T* data() { return values.data(); }
    [[nodiscard]] const T* data() const { return values.data(); }
    T* row(Index index) { return data() + index * row_size(); }
    [[nodiscard]] const T* row(Index index) const { return data() + index * row_size(); }
    T& operator[](Index index) { return values[index]; }
    const T& operator[](Index index) const { return values[index]; }
    [[nodiscard]] View<const T> view() const { return {data(), shape}; }
    operator View<const T>() const { return view(); }
};

/// One array per network input, each with examples along its first axis.
template <class T> using Inputs = std::vector<View<const T>>;

namespace detail {

template <class T> Inputs<T> views_of(const std::vector<Tensor<T>>& tensors) {
    return {tensors.begin(), tensors.end()};
}

template <class T> Inputs<T> rows_of(const Inputs<T>& inputs, Index first, Index count) {
    Inputs<T> part;
    for (const View<const T>& input : inputs) part.push_back(input.rows(first, count));
    return part;
}

} // namespace detail
} // namespace gaitlens
