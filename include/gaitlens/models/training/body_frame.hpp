#pragma once

#include <gaitlens/models/skeleton.hpp>
#include <gaitlens/models/training/sensors.hpp>

/// Finding a body's own axes and size from its training poses, for the step "body_frame".
namespace gaitlens::models {

struct Body {
    std::vector<std::pair<Index, Index>> edges;
    std::vector<Index> hips;  ///< coordinates are centred on their mean
    std::vector<Index> twins; ///< for each joint, its twin on the other side, or itself
    std::vector<Index> sides; ///< for each joint: 1 on the left, -1 on the right, or 0
    std::vector<Index> legs;  ///< the joints from the knees down, which tell up from down

    [[nodiscard]] Index joints() const { return std::ssize(twins); }
    [[nodiscard]] Tensor<double> adjacency() const { return partitioned_adjacency(joints(), edges, hips.at(0)); }
};

namespace detail {

inline double finite_or_zero(double value) { return std::isfinite(value) ? value : 0; }

inline double length_of(const std::vector<double>& vector) {
    return std::sqrt(std::inner_product(vector.begin(), vector.end(), vector.begin(), 0.0));
}

/// The direction in which these vectors spread most, with its largest entry positive.
inline std::vector<double> first_component(const std::vector<std::vector<double>>& vectors) {
    const Index size = std::ssize(vectors.at(0));
    Tensor<double> power({size, size});
    for (const std::vector<double>& vector : vectors)
        for (Index i = 0; i < size * size; ++i) power[i] += vector[i / size] * vector[i % size];
    const auto diagonal = [&] { return each_of(size, [&](Index i) { return power[i * size + i]; }); };
    if (!(mean_of(diagonal()) > 0)) power.values.back() = 1;
    for (int squaring = 0; squaring < 40; ++squaring) { // the highest eigenvalue soon outgrows the others
        const double scale = std::pow(mean_of(diagonal()), 2);
        power.values = each_of(size * size, [&](Index i) {
            const double* const row = power.data() + i / size * size;
            return std::inner_product(row, row + size, power.data() + i % size * size, 0.0) / scale;
        });
    }
    const std::vector<double> squares = diagonal();
    const Index largest = std::max_element(squares.begin(), squares.end()) - squares.begin();
    const std::vector<double> direction(power.row(largest), power.row(largest + 1));
    return each_of(size, [&, length = length_of(direction)](Index i) { return direction[i] / length; });
}

/// Windows (examples, frames, joints, coordinates) without gaps, except for joints that an example never shows.
class Poses {
public:
    Poses(const Tensor<double>& values, const Body& body)
        : values_(values), body_(body), examples_(values.shape[0]), frames_(values.shape[1]),
          coordinates_(values.shape[3]), bones_(std::ssize(body.edges)), hips_({examples_, frames_, coordinates_}) {
        for (Index i = 0; i < hips_.size(); ++i)
            hips_[i] = mean_of(each_of(std::ssize(body.hips), [&](Index hip) {
                return at(0, i / coordinates_, body.hips[hip], i % coordinates_);
            }));
    }

    /// Nothing if the values are not a body's positions, since its bones do not keep their length. A stated `flat`
    /// holds.
    [[nodiscard]] std::optional<ConditioningStep> body_frame(double rate_hz, std::optional<bool> flat) const {
        constexpr double loosest_bones = 0.25;
        if (!flat && (coordinates_ < 2 || coordinates_ > 3 || !(looseness(coordinates_) < loosest_bones)))
            return std::nullopt;
        const Index axes = (flat ? *flat : coordinates_ == 2 || depth_is_guessed()) ? 2 : 3;
        const Tensor<double> lengths = mean_bone_lengths(axes);
        const std::vector<double> sizes = each_of(examples_, [&](Index e) {
            return mean_of({lengths.row(e), lengths.row(e + 1)});
        });
        const Tensor<double> postures = mean_postures(sizes, axes);
        const std::vector<double> up = heights(postures);
        Shape ends;
        for (const auto& [from, to] : body_.edges) ends.insert(ends.end(), {from, to});
        const std::vector<double> usual = each_of(bones_, [&](Index bone) {
            const auto relative = [&](Index e) { return lengths.row(e)[bone] / sizes[e]; };
            return finite_or_zero(quantile(each_of(examples_, relative), 0.5));
        });
        Attributes attributes =
            axes == 2 ? facing_in_a_picture(postures, sizes, up) : facing_in_space(postures, rate_hz);
        attributes.insert({{"coordinates", coordinates_},
                           {"flat", axes == 2},
                           {"hips", body_.hips},
                           {"up", up},
                           {"bones", ends},
                           {"lengths", usual}});
        return ConditioningStep{"body_frame", attributes};
    }

private:
    [[nodiscard]] double at(Index example, Index frame, Index joint, Index axis) const {
        return values_[((example * frames_ + frame) * body_.joints() + joint) * coordinates_ + axis];
    }
    [[nodiscard]] double hips(Index example, Index frame, Index axis) const {
        return hips_[(example * frames_ + frame) * coordinates_ + axis];
    }

    /// In each frame, counting the first `axes` coordinates.
    [[nodiscard]] std::vector<double> bone_lengths(Index example, Index bone, Index axes) const {
        const std::pair<Index, Index> ends = body_.edges[bone];
        return each_of(frames_, [&](Index t) {
            double squares = 0;
            for (Index c = 0; c < axes; ++c)
                squares += std::pow(at(example, t, ends.first, c) - at(example, t, ends.second, c), 2);
            return std::sqrt(squares);
        });
    }

    [[nodiscard]] Tensor<double> mean_bone_lengths(Index axes) const {
        Tensor<double> means({examples_, bones_});
        for (Index i = 0; i < means.size(); ++i) means[i] = mean_of(bone_lengths(i / bones_, i % bones_, axes));
        return means;
    }

    /// How much a typical bone's length changes within an example, as a share.
    [[nodiscard]] double looseness(Index axes) const {
        const auto change = [&](Index i) {
            std::vector<double> lengths = bone_lengths(i / bones_, i % bones_, axes);
            const double usual = quantile(lengths, 0.5);
            for (double& length : lengths) length = std::abs(length - usual);
            return quantile(lengths, 0.5) / (usual + 1e-30);
        };
        return quantile(each_of(examples_ * bones_, change), 0.5);
    }

    /// From one camera, depth is given about the hips. It then jitters, or makes the bones no steadier. Hips of one
    /// depth are no sign alone: a measured body may be centred, or walk a straight line.
    [[nodiscard]] bool depth_is_guessed() const {
        constexpr double roughest_depth = 2.5; // times the jitter in the picture
        const auto spread = [&](Index c) {
            return deviation_of(each_of(examples_ * frames_, [&](Index frame) { return hips(0, frame, c); }));
        };
        const double bone = quantile(mean_bone_lengths(3).values, 0.5);
        if (spread(2) > 0.1 * std::max(spread(0), spread(1)) + 1e-4 * bone) return false;
        const auto jitter = [&](Index c) {
            const Index joints = body_.joints();
            return mean_of(each_of(examples_ * frames_ * joints, [&](Index i) -> double {
                const auto about_hips = [&](Index frame) { return at(0, frame, i % joints, c) - hips(0, frame, c); };
                const Index frame = i / joints;
                if (frame % frames_ < 2) return NAN;
                return std::abs(about_hips(frame) - 2 * about_hips(frame - 1) + about_hips(frame - 2));
            }));
        };
        return jitter(2) > roughest_depth * std::max(jitter(0), jitter(1)) || looseness(2) <= looseness(3);
    }

    /// (examples, axes, joints): about the hips, in units of each example's size.
    [[nodiscard]] Tensor<double> mean_postures(const std::vector<double>& sizes, Index axes) const {
        const Index joints = body_.joints();
        Tensor<double> postures({examples_, axes, joints});
        for (Index i = 0; i < postures.size(); ++i) {
            const Index e = i / joints / axes, c = i / joints % axes;
            const auto about_hips = [&](Index t) { return at(e, t, i % joints, c) - hips(e, t, c); };
            postures[i] = finite_or_zero(mean_of(each_of(frames_, about_hips)) / sizes[e]);
        }
        return postures;
    }

    /// The sum over joints, for each axis of one example.
    static std::vector<double> weighted(const Tensor<double>& postures, Index example,
                                        const std::vector<double>& weights) {
        return each_of(postures.shape[1], [&](Index c) {
            return std::inner_product(weights.begin(), weights.end(), postures.row(example) + c * postures.shape[2],
                                      0.0);
        });
    }

    /// Each joint's weight in the vertical: its place along the body's long axis, whichever way that points.
    [[nodiscard]] std::vector<double> heights(const Tensor<double>& postures) const {
        std::vector<std::vector<double>> along_axes;
        for (Index first = 0; first < postures.size(); first += body_.joints())
            along_axes.emplace_back(postures.data() + first, postures.data() + first + body_.joints());
        std::vector<double> result = first_component(along_axes);
        double of_legs = 0;
        for (const Index joint : body_.legs) of_legs += result.at(joint);
        for (double& height : result) height = of_legs > 0 ? -height : height;
        return result;
    }

    /// Seen from the side, travel and the lean of the limbs tell the facing; from the front, left and right do.
    /// Whichever it is, it is the first component of the joints' horizontal offsets and the travel.
    [[nodiscard]] Attributes facing_in_a_picture(const Tensor<double>& postures, const std::vector<double>& sizes,
                                                 const std::vector<double>& up) const {
        const Index joints = body_.joints();
        std::vector<std::vector<double>> offsets;
        for (Index e = 0; e < examples_; ++e) {
            const std::vector<double> vertical = weighted(postures, e, up);
            const auto place = [&](Index joint, Index c) {
                if (joint < joints) return postures.row(e)[c * joints + joint];
                return finite_or_zero((hips(e, frames_ - 1, c) - hips(e, 0, c)) / sizes[e]);
            };
            std::vector<double>& horizontal = offsets.emplace_back(
                each_of(joints + 1, [&](Index j) { return place(j, 0) * vertical[1] - place(j, 1) * vertical[0]; }));
            const double length = length_of(horizontal) + 1e-30;
            for (double& offset : horizontal) offset /= length;
        }
        std::vector<double> across = first_component(offsets);
        const double travel = across.back() * static_cast<double>(frames_);
        across.pop_back();
        return {{"across", across}, {"travel", travel}};
    }

    /// From right to left, following turns. A skeleton without sides faces the way that it travels.
    [[nodiscard]] Attributes facing_in_space(const Tensor<double>& postures, double rate_hz) const {
        constexpr double narrowest = 0.1; // in bones: a narrower body has no usable left and right
        constexpr double turning_radius_s = 0.75;
        const std::vector<double> sides(body_.sides.begin(), body_.sides.end());
        const double width =
            quantile(each_of(examples_, [&](Index e) { return length_of(weighted(postures, e, sides)); }), 0.5);
        if (width <= narrowest * std::pow(length_of(sides), 2) / 2)
            return {{"across", std::vector<double>(sides.size())}, {"travel", 1}};
        return {{"across", sides}, {"turning_reach", std::max<Index>(1, rounded(turning_radius_s * rate_hz))}};
    }

    const Tensor<double>& values_;
    const Body& body_;
    Index examples_, frames_, coordinates_, bones_;
    Tensor<double> hips_;
};

} // namespace detail
} // namespace gaitlens::models
