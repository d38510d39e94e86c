#pragma once

#include <gaitlens/gait/vectors.hpp>

namespace gaitlens::gait {

/// The markers or joints of one side, each (frames, 3) with NaN in gaps. Any may be empty, but a foot needs one of
/// ankle, heel and toe.
struct Limbs {
    Series front{}, back{}; ///< of the pelvis: the anterior and posterior iliac spines
    Series hip{}, knee{}, ankle{}, heel{}, toe{}, shoulder{}, elbow{}, wrist{};
};

struct Body {
    std::array<Limbs, 2> sides{}; ///< left, right
    Series sacrum{};
    double rate_hz = 0;
    double unit_m = NAN;       ///< such as 0.001 for mm. NaN to tell it by the leg's length, which needs 3D markers.
    bool is_view = false;      ///< as one camera sees it: only the first two coordinates count
    bool in_fractions = false; ///< of the image's width and height, which differ
};

namespace detail {

struct Side {
    Vectors front, back, hip, knee, ankle, heel, toe, shoulder, elbow, wrist;

    [[nodiscard]] const Vectors& rear() const { return !heel.empty() ? heel : !ankle.empty() ? ankle : toe; }
    [[nodiscard]] const Vectors& tip() const { return !toe.empty() ? toe : !ankle.empty() ? ankle : heel; }
    [[nodiscard]] bool has_foot_axis() const { return &rear() != &tip(); }
};

inline constexpr std::array<std::pair<Series Limbs::*, Vectors Side::*>, 10> landmarks{{
    {&Limbs::front, &Side::front},
    {&Limbs::back, &Side::back},
    {&Limbs::hip, &Side::hip},
    {&Limbs::knee, &Side::knee},
    {&Limbs::ankle, &Side::ankle},
    {&Limbs::heel, &Side::heel},
    {&Limbs::toe, &Side::toe},
    {&Limbs::shoulder, &Side::shoulder},
    {&Limbs::elbow, &Side::elbow},
    {&Limbs::wrist, &Side::wrist},
}};

/// A body with z up. A view lies in the plane of x and z.
struct Figure {
    std::array<Side, 2> sides{};
    Vectors pelvis{};              ///< its centre
    Vectors across{};              ///< from the right hip to the left; empty if no pair is seen
    double rate_hz = 0, leg = NAN; ///< the leg's length, in the markers' unit
    bool is_view = false, has_pelvis = true, is_level = true;

    [[nodiscard]] Index frames() const { return count_of(pelvis); }

    template <class Change> void change_points(const Change& change) {
        for (Side& side : sides)
            for (const auto& landmark : landmarks)
                for (Vector& point : side.*landmark.second) point = change(point);
        for (Vectors* points : {&pelvis, &across})
            for (Vector& point : *points) point = change(point);
    }
};

inline double seen_share(const Vectors& x) {
    return x.empty() ? 0 : mean_of(each_of(count_of(x), [&](Index t) { return std::isfinite(x[t][0]); }));
}

inline Vectors midway(const Vectors& a, const Vectors& b) {
    if (a.empty() || b.empty()) return {};
    return each_vector(count_of(a), [&](Index t) -> Vector { return (a[t] + b[t]) / 2; });
}

/// The first that is seen nearly as much as the best, so that a lost marker gives way to the others.
inline Vectors best_seen(const std::vector<Vectors>& candidates) {
    double best = 0;
    for (const Vectors& candidate : candidates) best = std::max(best, seen_share(candidate));
    return *std::find_if(candidates.begin(), candidates.end(), [&](auto& x) { return seen_share(x) >= 0.9 * best; });
}

inline void find_pelvis(Figure& figure, const Vectors& sacrum) {
    const auto& [left, right] = figure.sides;
    const Vectors front = midway(left.front, right.front), hips = midway(left.hip, right.hip),
                  back = best_seen({midway(left.back, right.back), sacrum});
    figure.pelvis = best_seen(
        {midway(front, back), hips, front, back, left.hip, right.hip, left.front, right.front, left.back, right.back});
    const auto line = [](const Vectors& a, const Vectors& b) {
        return a.empty() || b.empty() ? Vectors{} : difference(a, b);
    };
    figure.across = best_seen({line(left.front, right.front), line(left.hip, right.hip), line(left.back, right.back)});
    if (seen_share(figure.across) < 0.8 * seen_share(figure.pelvis)) figure.across.clear();
    figure.has_pelvis = seen_share(figure.pelvis) > 0.5 * seen_share(midway(left.rear(), right.rear()));
    if (figure.has_pelvis) return;
    // The pelvis travels with the point between the feet, less that point's to and fro.
    const Vectors middle = bridged(midway(left.rear(), right.rear()));
    const Vectors velocity = smoothed(derivative(middle, figure.rate_hz), 0.35 * figure.rate_hz);
    figure.pelvis = integral(velocity, figure.rate_hz);
    const Vectors offset = smoothed(difference(middle, figure.pelvis), 0.5 * figure.rate_hz);
    for (Index t = 0; t < figure.frames(); ++t) figure.pelvis[t] += offset[t];
    figure.across.clear();
}

/// From the feet to the pelvis. With feet alone, the axis along which they leave their resting level one way only.
inline Vector upwards(const Figure& figure) {
    const auto& [left, right] = figure.sides;
    if (figure.has_pelvis) return median_vector(difference(figure.pelvis, midway(left.rear(), right.rear())));
    Vector lopsided(0, 0, 0);
    for (const Side& side : figure.sides)
        for (Index axis = 0; axis < 3; ++axis) {
            const Curve x = along(difference(side.rear(), figure.pelvis), Vector::Unit(axis));
            const double high = quantile(x, 0.98), low = quantile(x, 0.02);
            lopsided[axis] += (high + low - 2 * median_of(x)) / (high - low + 1e-12);
        }
    Index axis = 0;
    lopsided.cwiseAbs().maxCoeff(&axis);
    return Vector::Unit(axis) * lopsided[axis];
}

/// An image's width over its height: of the usual ones, that under which thighs and shanks keep their length. NaN if
/// none does.
inline double aspect_of(const Figure& figure) {
    Curve wide, high;
    for (const Side& side : figure.sides) {
        if (side.hip.empty() || side.knee.empty() || side.ankle.empty()) continue;
        for (const Vectors& segment : {difference(side.hip, side.knee), difference(side.knee, side.ankle)}) {
            const double size = median_of(norms(segment));
            const auto squares = [&](Index axis) {
                const Curve x =
                    each_of(count_of(segment), [&](Index t) { return std::pow(segment[t][axis] / size, 2); });
                return detrended(smoothed(bridged(x), 0.04 * figure.rate_hz),
                                 0.7 * figure.rate_hz); // the walker's size in the image changes slowly
            };
            const Curve x = squares(0), z = squares(2);
            wide.insert(wide.end(), x.begin(), x.end());
            high.insert(high.end(), z.begin(), z.end());
        }
    }
    if (!(correlation(wide, high) < -0.3)) return NAN;
    const double estimate = std::sqrt(deviation_of(high) / deviation_of(wide));
    for (const double aspect : {16.0 / 9, 9.0 / 16, 4.0 / 3, 3.0 / 4, 1.0})
        if (std::abs(std::log(estimate / aspect)) < (aspect > 1.5 || aspect < 0.6 ? 0.2 : 0.15)) return aspect;
    return NAN;
}

/// It has no frames if a foot has no marker, or the feet are hardly seen.
inline Figure figure_of(const Body& body) {
    require_positive(body.rate_hz, "the sampling rate");
    Figure figure{.rate_hz = body.rate_hz, .is_view = body.is_view};
    Index frames = 0;
    const auto load = [&](const Series& marker) {
        Vectors x = vectors_of(marker, rounded(0.1 * body.rate_hz), "a marker");
        if (frames > 0 && !x.empty() && count_of(x) != frames)
            fail("one marker has ", frames, " frames and another ", x.size(), "; give all over the same frames");
        frames = std::max(frames, count_of(x));
        if (body.is_view)
            for (Vector& point : x) point[2] *= 0;
        return seen_share(x) > 0 ? x : Vectors{};
    };
    for (Index foot = 0; foot < 2; ++foot) {
        Side& side = figure.sides[foot];
        for (const auto& [given, kept] : landmarks) side.*kept = load(body.sides[foot].*given);
        const double best = std::max({seen_share(side.ankle), seen_share(side.heel), seen_share(side.toe)});
        for (Vectors* marker : {&side.ankle, &side.heel, &side.toe})
            if (seen_share(*marker) < 0.6 * best) marker->clear();
    }
    const auto& [left, right] = figure.sides;
    const Vectors sacrum = load(body.sacrum);
    if (seen_share(midway(left.rear(), right.rear())) * frames < 10) return {};
    find_pelvis(figure, sacrum);

    Vector up = upwards(figure);
    const Curve feet = norms(difference(left.rear(), left.tip()));
    figure.leg = figure.has_pelvis ? up.norm() : 4 * median_of(feet);
    if (!(figure.leg > 0 && up.norm() > 0)) return {};
    Index axis = 0;
    figure.is_level = up.cwiseAbs().maxCoeff(&axis) > std::cos(20 / degrees) * up.norm();
    up = figure.is_level || body.is_view ? Vector(Vector::Unit(axis) * (up[axis] > 0 ? 1 : -1)) : up.normalized();
    const Vector first = body.is_view ? Vector(up.cross(Vector::UnitZ())) : up.unitOrthogonal(),
                 second = up.cross(first);
    figure.change_points([&](const Vector& x) { return Vector(x.dot(first), x.dot(second), x.dot(up)); });
    return figure;
}

} // namespace detail
} // namespace gaitlens::gait
