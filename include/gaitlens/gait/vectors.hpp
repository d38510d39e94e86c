#pragma once

#include <gaitlens/gait/curves.hpp>

#include <Eigen/Eigenvalues>
#include <Eigen/Geometry>

/// Small tools for a vector over time.
namespace gaitlens::gait::detail {

using Vector = Eigen::Vector3d;
using Vectors = std::vector<Vector>;
using Matrix = Eigen::Matrix3d;
using Rotation = Eigen::Quaterniond;

/// From (frames, 3), with gaps of up to `longest_gap` frames filled. Empty if the series is.
inline Vectors vectors_of(const Series& x, Index longest_gap, std::string_view name) {
    if (x.shape.empty()) return {};
    if (x.shape.size() != 2 || x.shape[1] != 3 || x.shape[0] < 1)
        fail(name, " must be shaped (frames, 3), but is ", shape_text(x.shape));
    const Tensor<double> filled = signal::fill_gaps(x, longest_gap);
    Vectors vectors(x.shape[0]);
    for (Index t = 0; t < x.shape[0]; ++t) {
        vectors[t] = Vector(filled.data() + 3 * t);
        if (!vectors[t].allFinite()) vectors[t].setConstant(NAN);
    }
    return vectors;
}

template <class Value> Vectors each_vector(Index count, const Value& value) {
    Vectors vectors(count);
    for (Index t = 0; t < count; ++t) vectors[t] = value(t);
    return vectors;
}

inline Vectors difference(const Vectors& a, const Vectors& b) {
    return each_vector(count_of(a), [&](Index t) -> Vector { return a[t] - b[t]; });
}
inline Curve along(const Vectors& x, const Vector& axis) {
    return each_of(count_of(x), [&](Index t) { return x[t].dot(axis); });
}
inline Curve norms(const Vectors& x) {
    return each_of(count_of(x), [&](Index t) { return x[t].norm(); });
}
/// What is left without the part along a unit vector.
inline Vector across(const Vector& x, const Vector& axis) { return x - x.dot(axis) * axis; }

inline Vector mean_vector(const Vectors& x, Index start, Index end) {
    return std::accumulate(x.begin() + start, x.begin() + end, Vector(0, 0, 0)) / static_cast<double>(end - start);
}
inline Vector median_vector(const Vectors& x) {
    const auto middle = [&](Index axis) { return median_of(along(x, Vector::Unit(axis))); };
    return {middle(0), middle(1), middle(2)};
}

inline Vectors bridged(Vectors x) {
    for (Index axis = 0; axis < 3; ++axis) {
        const Curve filled = bridged(along(x, Vector::Unit(axis)));
        for (Index t = 0; t < count_of(x); ++t) x[t][axis] = filled[t];
    }
    return x;
}

inline Matrix second_moments(const Vectors& x) {
    Matrix sum = Matrix::Zero();
    for (const Vector& vector : x) sum += vector * vector.transpose();
    return sum / std::max<double>(count_of(x), 1);
}

/// The eigenvectors of a symmetric matrix, from the largest eigenvalue down.
inline std::array<Vector, 3> principal_axes(const Matrix& moments) {
    Eigen::SelfAdjointEigenSolver<Matrix> solver;
    const Matrix axes = solver.computeDirect(moments).eigenvectors();
    return {axes.col(2), axes.col(1), axes.col(0)};
}

/// A rotation about this vector, by its length in radians.
inline Rotation rotation_by(const Vector& angle) {
    const double size = angle.norm();
    return size > 0 ? Rotation(Eigen::AngleAxisd(size, angle / size)) : Rotation::Identity();
}

} // namespace gaitlens::gait::detail
