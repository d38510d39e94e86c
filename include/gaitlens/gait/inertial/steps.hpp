#pragma once

#include <gaitlens/core/thread_pool.hpp>
#include <gaitlens/gait/inertial/by_rhythm.hpp>
#include <gaitlens/gait/inertial/leg.hpp>
#include <gaitlens/gait/inertial/lower_back.hpp>
#include <gaitlens/gait/inertial/placement.hpp>
#include <gaitlens/gait/inertial/preparing.hpp>

#include <functional>

/// The steps of one sensor over a whole recording, by the method for its placement.
namespace gaitlens::gait::detail {

template <class T> void append(std::vector<T>& to, const std::vector<T>& more) {
    to.insert(to.end(), more.begin(), more.end());
}

/// Whether the sensor lacks the part that shows contacts at this place.
inline bool needs_rhythm(const Motion& motion, Placement placement) {
    return (placement == Placement::lower_back ? motion.acceleration : motion.angular_velocity).empty();
}

inline Steps steps_in(const Motion& motion, Placement placement, double height_m) {
    if (needs_rhythm(motion, placement)) return rhythm_steps(motion, placement == Placement::lower_back ? 2 : 1);
    if (placement == Placement::lower_back) return lower_back_steps(motion, height_m);
    return placement == Placement::foot ? foot_steps(motion) : shank_steps(motion);
}

inline std::string trace_title(const Motion& motion, Placement placement) {
    if (placement == Placement::lower_back)
        return motion.acceleration.empty() ? "trunk rotation (deg/s)" : "upward and braking acceleration (m/s^2)";
    return motion.angular_velocity.empty() ? "acceleration (m/s^2)" : "pitch rate (deg/s)";
}

/// The steps of a whole recording. The trace is 0 where the sensor rests or has a gap.
inline Steps all_steps(const std::vector<Motion>& motions, Index frames, Placement placement, double height_m) {
    Steps all;
    all.trace.resize(frames);
    std::vector<Steps> pieces(motions.size());
    parallel_for(count_of(motions), get_num_threads(),
                 [&](Index i, Index) { pieces[i] = steps_in(motions[i], placement, height_m); });
    for (Index i = 0; i < count_of(motions); ++i) {
        const Motion& motion = motions[i];
        const Steps steps = std::move(pieces[i]);
        const auto append_core = [&](auto& to, const auto& events, const auto& time_of) {
            std::copy_if(events.begin(), events.end(), std::back_inserter(to), [&](const auto& event) {
                const double frame = std::invoke(time_of, event) * motion.rate_hz;
                return frame >= motion.core.start && frame < motion.core.end;
            });
        };
        for (Index foot = 0; foot < 2; ++foot) {
            append_core(all.feet[foot].strikes, steps.feet[foot].strikes, std::identity{});
            append_core(all.feet[foot].offs, steps.feet[foot].offs, std::identity{});
        }
        append_core(all.swings, steps.swings, &Stride::end_s);
        append_core(all.turns, steps.turns, &Turn::start_s);
        append(all.drifts, steps.drifts);
        all.backwards += steps.backwards;
        std::copy_n(steps.trace.begin() + (motion.core.start - motion.start), motion.core.end - motion.core.start,
                    all.trace.begin() + motion.core.start);
    }
    return all;
}

/// The share of a swinging foot's frames in which this part of the sensor is at the end of its range on some axis.
inline double clipped_share(const std::vector<Motion>& motions, Vectors Motion::*part) {
    Vector high = Vector::Zero(), low = high;
    for (const Motion& motion : motions)
        for (const Vector& x : motion.*part) {
            high = high.cwiseMax(x);
            low = low.cwiseMin(x);
        }
    double moving = 0, clipped = 0;
    for (const Motion& motion : motions)
        for (Index t = 1; t < count_of(motion.*part); ++t) {
            if (motion.angular_velocity[t].squaredNorm() < 50 * 50) continue;
            const auto x = (motion.*part)[t].array(), before = (motion.*part)[t - 1].array();
            ++moving;
            clipped += (x == before && (x > 0.98 * high.array() || x < 0.98 * low.array())).any();
        }
    return clipped / moving;
}

/// A foot ends each swing at rest, so the velocity that integration leaves there shows whether the gyroscope and the
/// accelerometer agree. It is about 0.3 m/s if they do. Left-handed axes reverse the gyroscope, which is tried.
inline void check_foot_paths(Steps& steps, std::vector<Motion>& motions, Index frames, Walk& walk) {
    constexpr double doubtful_m_s = 0.6, wrong_m_s = 1.4, most_clipped = 0.1;
    if (motions[0].acceleration.empty() || motions[0].angular_velocity.empty()) return;
    const double clipped =
        std::max(clipped_share(motions, &Motion::acceleration), clipped_share(motions, &Motion::angular_velocity));
    if (clipped > most_clipped) {
        steps.swings.clear();
        walk.warnings.push_back("lengths are withheld: the sensor is at the end of its range for " +
                                text_of(100 * clipped) +
                                "% of the foot's movement. Record with a range of at least 8 g and 1000 deg/s");
        return;
    }
    if (median_of(steps.drifts) > doubtful_m_s) {
        for (Motion& motion : motions) scale(motion.angular_velocity, -1);
        Steps mirrored = all_steps(motions, frames, Placement::foot, NAN);
        if (median_of(mirrored.drifts) < 0.5 * median_of(steps.drifts)) {
            steps = std::move(mirrored);
            walk.notes.emplace_back("the sensor's axes were found to be left-handed");
        }
    }
    if (median_of(steps.drifts) > wrong_m_s) {
        steps.swings.clear();
        walk.warnings.emplace_back("lengths are withheld: the gyroscope and the accelerometer do not describe one "
                                   "movement. Check the sampling rate, their units, and that their axes are the same");
    } else if (4 * steps.backwards > count_of(steps.swings)) {
        walk.warnings.emplace_back(
            "the person walks backwards. Those strides start as the heel comes down, and have no toe-off");
    }
}

} // namespace gaitlens::gait::detail
