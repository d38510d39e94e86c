#pragma once

#include <gaitlens/core/attributes.hpp>
#include <gaitlens/signal/example_steps.hpp>

#include <array>

namespace gaitlens::detail {

/// Brings a moving skeleton to its own axes and size, wherever it stands and faces and whatever its unit. The origin
/// is between the hips, and the coordinates become (across, up, their cross product).
///
/// Both axes are weighted sums of the joints' positions, so a missing joint only drops out of a sum. docs/model-file.md
/// describes the settings.
class BodyFrame {
public:
    explicit BodyFrame(AttributeReader& attributes)
        : coordinates_(attributes.integer("coordinates", 2)), turning_reach_(attributes.integer("turning_reach", 0, 0)),
          flat_(attributes.flag("flat", false) || coordinates_ == 2),
          travel_(attributes.number("travel", -1e6, 1e6, 0)), hips_(attributes.integers("hips", 0)),
          bones_(attributes.integers("bones", 0)), lengths_(attributes.numbers("lengths")),
          up_(attributes.numbers("up")), across_(attributes.numbers("across")) {
        if (coordinates_ > 3) fail("coordinates is ", coordinates_, "; a skeleton has 2 or 3");
        if (across_.size() != up_.size() || hips_.empty() || bones_.size() != 2 * lengths_.size())
            fail(
                "it needs a hip, a weight in up and in across for each joint, and two joints in bones for each length");
        for (const Shape& list : {hips_, bones_})
            for (const Index joint : list)
                if (joint >= joints()) fail("it names joint ", joint, ", but has weights for ", joints());
    }

    void operator()(const Example& x) const {
        if (x.features != joints() * coordinates_)
            fail("the conditioning is for ", joints(), " joints of ", coordinates_, " coordinates, but a frame has ",
                 x.features, " values");
        const std::vector<Point> path = centre(x);
        const double size = body_size(x);
        Point up{};
        std::vector<Point> running(x.frames + 1); // the sum of `across` over the frames before each
        for (Index t = 0; t < x.frames; ++t) {
            up = plus(up, weighted(x, t, up_));
            const Point step = plus(path[t], path[std::max<Index>(t - 1, 0)], -1);
            running[t + 1] = plus(plus(running[t], weighted(x, t, across_)), step, travel_);
        }
        up = unit(up, {0, 1, 0});
        const Index reach = turning_reach_ > 0 ? turning_reach_ : x.frames;
        for (Index t = 0; t < x.frames; ++t) {
            const Point sum =
                plus(running[std::min(t + reach + 1, x.frames)], running[std::max<Index>(t - reach, 0)], -1);
            const Point across = unit(plus(sum, up, -dot(sum, up)), unit({up[1], -up[0], 0}, {1, 0, 0}));
            project(x, t, {across, up, cross(across, up)}, size);
        }
    }

private:
    using Point = std::array<double, 3>;

    static Point plus(const Point& a, const Point& b, double factor = 1) {
        return {a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]};
    }
    static double dot(const Point& a, const Point& b) { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]; }
    static Point cross(const Point& a, const Point& b) {
        return {a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]};
    }
    static bool seen(const Point& a) { return std::isfinite(dot(a, a)); }

    [[nodiscard]] Index joints() const { return std::ssize(up_); }

    /// A flat skeleton's depth takes no part in its axes or its size.
    [[nodiscard]] double length(const Point& a) const { return std::hypot(a[0], a[1], flat_ ? 0 : a[2]); }
    [[nodiscard]] Point unit(const Point& a, const Point& fallback) const {
        return length(a) > 0 ? plus({}, {a[0], a[1], flat_ ? 0 : a[2]}, 1 / length(a)) : fallback;
    }

    [[nodiscard]] Point point(const Example& x, Index frame, Index joint) const {
        Point result{};
        std::copy_n(&x.at(frame, joint * coordinates_), coordinates_, result.begin());
        return result;
    }

    [[nodiscard]] Point weighted(const Example& x, Index frame, const std::vector<double>& weights) const {
        Point sum{};
        for (Index joint = 0; joint < joints(); ++joint)
            if (const Point p = point(x, frame, joint); seen(p)) sum = plus(sum, p, weights[joint]);
        return sum;
    }

    /// Returns where the hips were. A frame without any becomes missing.
    [[nodiscard]] std::vector<Point> centre(const Example& x) const {
        std::vector<Point> path(x.frames);
        Index first_seen = -1;
        for (Index t = 0; t < x.frames; ++t) {
            Point sum{};
            double count = 0;
            for (const Index hip : hips_)
                if (const Point p = point(x, t, hip); seen(p)) {
                    sum = plus(sum, p);
                    ++count;
                }
            if (count > 0 && first_seen < 0) first_seen = t;
            path[t] = count > 0 ? plus({}, sum, 1 / count) : path[std::max<Index>(t - 1, 0)];
            for (Index i = 0; i < x.features; ++i) x.at(t, i) -= count > 0 ? path[t][i % coordinates_] : NAN;
        }
        if (first_seen > 0) std::fill_n(path.begin(), first_seen, path[first_seen]);
        return path;
    }

    /// The bones that are seen, against their usual lengths.
    [[nodiscard]] double body_size(const Example& x) const {
        double found = 0, usual = 0;
        for (Index t = 0; t < x.frames; ++t)
            for (std::size_t bone = 0; bone < lengths_.size(); ++bone) {
                const Point p = plus(point(x, t, bones_[2 * bone]), point(x, t, bones_[2 * bone + 1]), -1);
                if (!seen(p)) continue;
                found += length(p);
                usual += lengths_[bone];
            }
        return found > 0 && usual > 0 ? found / usual : 1;
    }

    void project(const Example& x, Index frame, const std::array<Point, 3>& axes, double size) const {
        for (Index joint = 0; joint < joints(); ++joint) {
            const Point p = point(x, frame, joint);
            for (Index k = 0; k < coordinates_; ++k) x.at(frame, joint * coordinates_ + k) = dot(p, axes[k]) / size;
        }
    }

    Index coordinates_, turning_reach_;
    bool flat_;
    double travel_;
    Shape hips_, bones_;
    std::vector<double> lengths_, up_, across_;
};

} // namespace gaitlens::detail
