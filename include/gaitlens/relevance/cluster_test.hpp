#pragma once

#include <gaitlens/core/finite.hpp>
#include <gaitlens/core/interrupt.hpp>
#include <gaitlens/core/random.hpp>
#include <gaitlens/core/tensor.hpp>

namespace gaitlens {

struct ClusterOptions {
    double point_alpha = 0.05; ///< two-sided; points whose t passes its quantile form clusters
    Index permutations = 2000;
    bool circular = false; ///< the last point is next to the first, as in a stride
    std::uint64_t seed = 0;
};

/// Neighbouring points of one channel that pass the threshold with one sign.
struct Cluster {
    Index channel;
    Index start, end; ///< `end` is beyond the last point; for a cluster that wraps round, it exceeds their number
    double mass;      ///< the sum of its t values
    double p;         ///< corrected for all points and channels
};

struct ClusterTest {
    Tensor<double> t; ///< (points, channels)
    double threshold = 0;
    std::vector<Cluster> clusters; ///< the heaviest first
};

namespace detail {

/// The chance that |t| is below `t`, by the finite series for whole degrees of freedom.
inline double student_within(double t, Index freedom) {
    const double angle = std::atan(t / std::sqrt(static_cast<double>(freedom))), cosine = std::cos(angle);
    const bool odd = freedom % 2 == 1;
    double sum = 0, term = odd ? cosine : 1;
    for (Index power = odd ? 1 : 0; power <= freedom - 2; power += 2) {
        sum += term;
        term *= cosine * cosine * static_cast<double>(power + 1) / static_cast<double>(power + 2);
    }
    return odd ? 2 / std::numbers::pi * (angle + std::sin(angle) * sum) : std::sin(angle) * sum;
}

inline double student_threshold(double alpha, Index freedom) {
    double low = 0, high = 1e9;
    for (int halving = 0; halving < 100; ++halving) {
        const double middle = (low + high) / 2;
        (student_within(middle, freedom) < 1 - alpha ? low : high) = middle;
    }
    return high;
}

/// t values for any marking of the people. With one group a mark turns a person's sign; with two it puts them in the
/// second, and t is Welch's.
class MarkedT {
public:
    MarkedT(const View<const double>& maps, bool two_groups)
        : values_(maps), two_groups_(two_groups), sums_(maps.row_size()), squares_(maps.row_size()) {
        const Index people = maps.shape[0], cells = maps.row_size();
        for (Index cell = 0; cell < cells; ++cell) {
            const double origin = two_groups ? maps[cell] : 0; // t is the same from any, and squares keep their digits
            for (Index person = 0; person < people; ++person) {
                const double value = values_[person * cells + cell] -= origin;
                sums_[cell] += value;
                squares_[cell] += value * value;
            }
        }
    }

    void compute(const std::vector<bool>& marks, std::vector<double>& t) {
        const Index cells = std::ssize(sums_);
        own_sums_.assign(cells, 0);
        own_squares_.assign(cells, 0);
        for (Index person = 0; person < std::ssize(marks); ++person) {
            const double* row = values_.row(person);
            for (Index cell = 0; marks[person] && cell < cells; ++cell) {
                own_sums_[cell] += row[cell];
                own_squares_[cell] += row[cell] * row[cell];
            }
        }
        const auto all = static_cast<double>(marks.size());
        const auto marked = static_cast<double>(std::count(marks.begin(), marks.end(), true));
        for (Index cell = 0; cell < cells; ++cell) {
            const double sum = sums_[cell], squares = squares_[cell], own = own_sums_[cell];
            const double effect = two_groups_ ? own / marked - (sum - own) / (all - marked) : (sum - 2 * own) / all;
            const double variance = two_groups_
                                        ? variance_of_mean(own, own_squares_[cell], marked) +
                                              variance_of_mean(sum - own, squares - own_squares_[cell], all - marked)
                                        : variance_of_mean(sum - 2 * own, squares, all);
            t[cell] = squares == 0 ? 0 : effect / std::sqrt(std::max(variance, 1e-12 * squares / all));
        }
    }

private:
    static double variance_of_mean(double sum, double squares, double count) {
        return (squares - sum * sum / count) / (count * (count - 1));
    }

    Tensor<double> values_;
    bool two_groups_;
    std::vector<double> sums_, squares_, own_sums_, own_squares_;
};

inline std::vector<Cluster> clusters_of(const Tensor<double>& t, double threshold, bool circular) {
    const Index points = t.shape[0], channels = t.shape[1];
    std::vector<Cluster> found;
    for (Index channel = 0; channel < channels; ++channel) {
        const Index first = std::ssize(found);
        for (Index point = 0; point < points; ++point) {
            const double value = t[point * channels + channel];
            if (std::abs(value) <= threshold) continue;
            const bool goes_on =
                std::ssize(found) > first && found.back().end == point && found.back().mass * value > 0;
            if (!goes_on) found.push_back({channel, point, point, 0, 1});
            found.back().end = point + 1;
            found.back().mass += value;
        }
        if (!circular || std::ssize(found) < first + 2) continue;
        const Cluster opening = found[first];
        if (opening.start > 0 || found.back().end < points || opening.mass * found.back().mass < 0) continue;
        found.back().end += opening.end;
        found.back().mass += opening.mass;
        found.erase(found.begin() + first);
    }
    return found;
}

inline void check_cluster_test(const View<const double>& maps, const std::vector<bool>& second,
                               const ClusterOptions& options) {
    if (maps.shape.size() != 3 || maps.size() == 0)
        fail("the maps must be shaped (people, points, channels), but are ", shape_text(maps.shape));
    require_finite(maps, "the maps");
    const Index people = maps.shape[0], marked = std::count(second.begin(), second.end(), true);
    if (!second.empty() && std::ssize(second) != people)
        fail("there are ", second.size(), " group marks for ", people, " people; give one for each, or none");
    if (const Index fewest = second.empty() ? people : std::min(marked, people - marked); fewest < 2)
        fail("a test across people needs at least 2 in each group, but one has ", fewest);
    if (!(options.point_alpha > 0 && options.point_alpha < 1))
        fail("point_alpha is ", options.point_alpha, "; give a share between 0 and 1");
    if (options.permutations < 1) fail("permutations is ", options.permutations, "; give at least 1");
}

} // namespace detail

/// The cluster permutation test of Maris and Oostenveld (2007), on one map (points, channels) for each person. Without
/// `second` it asks where their mean is not 0, and turns their signs at random. With it, it asks where the marked
/// people's mean is above or below the others', and deals the marks anew.
inline ClusterTest cluster_test(const View<const double>& maps, const std::vector<bool>& second = {},
                                const ClusterOptions& options = {}) {
    detail::check_cluster_test(maps, second, options);
    const Index people = maps.shape[0];
    const bool two_groups = !second.empty();
    detail::MarkedT statistic(maps, two_groups);
    ClusterTest result{Tensor<double>({maps.shape[1], maps.shape[2]}),
                       detail::student_threshold(options.point_alpha, people - (two_groups ? 2 : 1)),
                       {}};
    std::vector<bool> marks = two_groups ? second : std::vector<bool>(people);
    statistic.compute(marks, result.t.values);
    result.clusters = detail::clusters_of(result.t, result.threshold, options.circular);

    Random random(options.seed);
    std::vector<Index> order(people);
    Tensor<double> t(result.t.shape);
    for (Index draw = 0; draw < options.permutations && !result.clusters.empty(); ++draw) {
        InterruptCheck::poll();
        random.permute(order);
        for (Index i = 0; i < people; ++i) marks[i] = two_groups ? second[order[i]] : random.below(2) == 1;
        statistic.compute(marks, t.values);
        double heaviest = 0;
        for (const Cluster& cluster : detail::clusters_of(t, result.threshold, options.circular))
            heaviest = std::max(heaviest, std::abs(cluster.mass));
        for (Cluster& cluster : result.clusters) // a tie counts, and so must survive rounding
            cluster.p += heaviest >= std::abs(cluster.mass) * (1 - 1e-6) ? 1 : 0;
    }
    for (Cluster& cluster : result.clusters) cluster.p /= static_cast<double>(options.permutations + 1);
    std::stable_sort(result.clusters.begin(), result.clusters.end(),
                     [](const Cluster& a, const Cluster& b) { return std::abs(a.mass) > std::abs(b.mass); });
    return result;
}

} // namespace gaitlens
