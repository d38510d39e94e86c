#pragma once

#include <gaitlens/core/attributes.hpp>
#include <gaitlens/signal/example_steps.hpp>

#include <array>
#include <set>

namespace gaitlens::detail {

/// The conditioning step "own_axes". It turns each vector to the axes along which it moves most, less and least, so
/// that the result is the same however a sensor was strapped on. It also shrinks a lively vector.
class OwnAxes {
public:
    explicit OwnAxes(AttributeReader& attributes)
        : channels_(attributes.integers("channels", 0)), levelling_(attributes.number("levelling", 0, 1, 0)),
          floor_(attributes.number("floor", 1e-30, 1e30, 1)) {
        const std::set<Index> distinct(channels_.begin(), channels_.end());
        if (channels_.empty() || channels_.size() % 3 != 0 || distinct.size() != channels_.size())
            fail("channels must name each vector's three channels, and none twice");
    }

    void operator()(const Example& x) const {
        x.require(*std::max_element(channels_.begin(), channels_.end()) + 1, false);
        if (x.axis_shares) {
            *x.axis_shares = Tensor<double>({x.features, x.features});
            for (Index c = 0; c < x.features; ++c) x.axis_shares->row(c)[c] = 1;
        }
        for (std::size_t first = 0; first < channels_.size(); first += 3) turn(x, channels_.data() + first);
    }

private:
    using Vector = std::array<double, 3>;
    using Matrix = std::array<Vector, 3>;

    static double dot(const Vector& a, const Vector& b) { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]; }
    static double trace(const Matrix& m) { return m[0][0] + m[1][1] + m[2][2]; }
    static Vector times(const Vector& a, double factor) { return {a[0] * factor, a[1] * factor, a[2] * factor}; }

    /// `a` times the transpose of `b`.
    static Matrix product(const Matrix& a, const Matrix& b) {
        Matrix result{};
        for (std::size_t i = 0; i < 3; ++i)
            for (std::size_t j = 0; j < 3; ++j) result[i][j] = dot(a[i], b[j]);
        return result;
    }

    /// The first eigenvector, by repeated squaring. An exported ONNX model can do the same, and a program that only
    /// applies models is spared compiling Eigen's solvers.
    static Vector leading_axis(Matrix m) {
        for (int squaring = 0; squaring < 20; ++squaring) {
            const double size = trace(m);
            for (Vector& row : m) row = times(row, 1 / size);
            m = product(m, m);
        }
        const auto longer = [](const Vector& a, const Vector& b) { return dot(a, a) < dot(b, b); };
        const Vector& row = *std::max_element(m.begin(), m.end(), longer);
        return times(row, 1 / std::sqrt(dot(row, row)));
    }

    /// As rows. Each points to the side that has the larger swings.
    static Matrix axes_of(const std::vector<Vector>& values) {
        Matrix moments{};
        for (const Vector& value : values)
            for (std::size_t i = 0; i < 3; ++i)
                for (std::size_t j = 0; j < 3; ++j) moments[i][j] += value[i] * value[j];
        const double slight = 1e-6 * trace(moments) + 1e-30; // so that a vector with one live axis has a second
        for (std::size_t i = 0; i < 3; ++i) moments[i][i] += slight;

        const Vector a = leading_axis(moments);
        Matrix across{};
        for (std::size_t i = 0; i < 3; ++i)
            for (std::size_t j = 0; j < 3; ++j) across[i][j] = (i == j ? 1 : 0) - a[i] * a[j];
        const Vector b = leading_axis(product(across, product(across, moments))); // across . moments . across
        Matrix axes{a, b, {a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]}};
        for (Vector& axis : axes) {
            double skew = 0;
            for (const Vector& value : values) skew += dot(axis, value) * dot(axis, value) * dot(axis, value);
            if (skew < 0) axis = times(axis, -1);
        }
        return axes;
    }

    void turn(const Example& x, const Index* channels) const {
        const auto at = [&](Index t) {
            return Vector{x.at(t, channels[0]), x.at(t, channels[1]), x.at(t, channels[2])};
        };
        // With lengths compressed, a few jolts do not set the axes. With lengths as weights, rest does not set the
        // size.
        std::vector<Vector> compressed(x.frames);
        double squares = 1e-30, cubes = 0;
        for (Index t = 0; t < x.frames; ++t) {
            const double length = std::sqrt(dot(at(t), at(t))), shorter = std::asinh(length);
            if (!(length > 0)) continue;
            compressed[t] = times(at(t), shorter / length);
            squares += shorter * shorter;
            cubes += shorter * shorter * shorter;
        }
        const Matrix axes = axes_of(compressed);
        const double gain = std::pow(std::max(std::sinh(cubes / squares) / floor_, 1.0), -levelling_);
        for (Index t = 0; t < x.frames; ++t) {
            const Vector value = at(t);
            for (std::size_t i = 0; i < 3; ++i) x.at(t, channels[i]) = gain * dot(axes[i], value);
        }
        for (std::size_t i = 0; i < 3 && x.axis_shares; ++i)
            for (std::size_t j = 0; j < 3; ++j) x.axis_shares->row(channels[i])[channels[j]] = axes[i][j] * axes[i][j];
    }

    Shape channels_;
    double levelling_, floor_;
};

} // namespace gaitlens::detail
