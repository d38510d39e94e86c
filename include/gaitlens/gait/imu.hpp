#pragma once

#include <gaitlens/gait/inertial/steps.hpp>
#include <gaitlens/gait/strides.hpp>

namespace gaitlens::gait {

struct ImuOptions {
    Placement placement = Placement::unknown; ///< if unknown, it is inferred from the signal, with a warning
    double height_m = NAN;                    ///< the person's; lengths from the lower back need it
    Index foot = -1;                          ///< for one sensor on a leg: 0 for left, 1 for right, -1 if unknown
};

struct ImuWalk : Walk {
    Placement placement = Placement::unknown;
};

namespace detail {

/// Makes the trace NaN wherever no contact could have been found.
inline void mark_gaps(Curve& trace, const Imu& imu, const std::vector<Motion>& motions) {
    const Series& x = motions[0].angular_velocity.empty() ? imu.acceleration : imu.angular_velocity;
    for (Index t = 0; t < count_of(trace); ++t)
        if (trace[t] == 0 && !std::isfinite(x[3 * t] + x[3 * t + 1] + x[3 * t + 2])) trace[t] = NAN;
}

inline void add_swings(Walk& walk, const std::array<std::vector<Stride>, 2>& swings) {
    for (Stride& stride : walk.strides) {
        const std::vector<Stride>& own = swings[stride.foot];
        const auto swing =
            std::partition_point(own.begin(), own.end(), [&](auto& s) { return s.end_s < stride.end_s; });
        if (swing == own.end() || swing->end_s != stride.end_s) continue;
        for (const Measure& measure : measures) stride.*measure.value = (*swing).*measure.value;
    }
}

/// Sets the placement if it is unknown. Returns why the sensor cannot be used there, or nothing.
inline std::string settle_placement(ImuWalk& walk, const std::vector<Motion>& motions) {
    if (motions.empty()) return "it hardly moves, or never for 2 s without a gap; if it should, check the units";
    const Signature signature = signature_of(motions);
    if (walk.placement != Placement::unknown) {
        if (walk.placement == Placement::foot && signature.rest > 0.25)
            walk.warnings.emplace_back("the sensor never lies still as a walker's foot does; if it is above the ankle, "
                                       "its placement is shank");
        return misplacement(signature, walk.placement);
    }
    walk.placement = signature.likeliest();
    if (walk.placement == Placement::unknown)
        return "an accelerometer alone does not show where it is worn; state its placement";
    walk.warnings.push_back("the sensor's placement was inferred from its signal as " + placement_name(walk.placement) +
                            "; state the placement to be sure");
    return "";
}

/// A leg also moves when its owner sits and fidgets. In walking one stride is like the next, or a foot gets somewhere.
inline void keep_walking(ImuWalk& walk, bool by_rhythm) {
    const bool on_back = walk.placement == Placement::lower_back;
    keep_bouts(walk, [&](const std::vector<Stride>& bout) {
        const bool travels = median_of(of_strides(bout, &Stride::stride_length_m)) > 0.15;
        const auto stands = [](const Stride& stride) {
            return std::isnan(stride.toe_off_s) || has_possible_stance(stride);
        };
        if (!on_back && median_of(of_strides(bout, stands)) == 0) return false; // as on a bicycle
        return bout.size() >= 2 && (on_back || by_rhythm || travels || repeats(walk, bout));
    });
    if (walk.strides.empty())
        refuse(walk, "it shows no walking, which takes several like steps in a row; if there is any, check the units");
}

/// What the lower back, or a sensor with one part alone, cannot tell.
inline void limit_to_what_shows(ImuWalk& walk, const ImuOptions& options, bool by_rhythm) {
    const bool on_back = walk.placement == Placement::lower_back;
    walk.knows_phases_by_side = !on_back;
    if (on_back) walk.knows_sides = walk.knows_turns && !by_rhythm; // without a gyroscope, leaning hides the sway
    if (on_back && !by_rhythm && std::isnan(options.height_m))
        walk.notes.emplace_back("stride length and speed need the person's height");
    if (!by_rhythm) return;
    walk.knows_variability = on_back; // a leg's acceleration changes its shape in turns, which it does not show
    for (Stride& stride : walk.strides) stride.step_time_s = NAN;
    walk.notes.push_back(std::string("without ") + (on_back ? "an accelerometer" : "a gyroscope") +
                         ", strides come from the rhythm of steady walking: their starts are only near the contacts");
}

/// `imus` are by foot, and may be null. One on the lower back serves both feet.
inline ImuWalk walk_of(const std::array<const Imu*, 2>& imus, const ImuOptions& options) {
    if (!std::isnan(options.height_m) && !(options.height_m >= 0.5 && options.height_m <= 2.5))
        fail("height_m is ", options.height_m, "; give the person's height in metres, such as 1.72");
    ImuWalk walk;
    walk.placement = options.placement;
    std::array<Contacts, 2> feet;
    std::array<std::vector<Stride>, 2> swings;
    std::string problem;
    bool by_rhythm = false, any_usable = false;
    for (Index foot = 0; foot < 2; ++foot) {
        if (imus[foot] == nullptr) continue;
        const Index frames = frames_of(*imus[foot]);
        std::vector<Motion> motions = motions_of(*imus[foot], walk);
        if (const std::string unusable = settle_placement(walk, motions); !unusable.empty()) {
            problem = unusable;
            continue;
        }
        Steps steps = all_steps(motions, frames, walk.placement, options.height_m);
        if (walk.placement == Placement::foot) check_foot_paths(steps, motions, frames, walk);
        mark_gaps(steps.trace, *imus[foot], motions);
        const bool on_back = walk.placement == Placement::lower_back;
        any_usable = true;
        by_rhythm |= needs_rhythm(motions[0], walk.placement);
        walk.knows_turns |= !motions[0].angular_velocity.empty();
        walk.traces[on_back ? 0 : foot] = {trace_title(motions[0], walk.placement), imus[foot]->rate_hz,
                                           std::move(steps.trace)};
        append(walk.turns, steps.turns);
        if (on_back) {
            feet = steps.feet;
            swings = {steps.swings, steps.swings};
            break;
        }
        feet[foot] = steps.feet[0];
        swings[foot] = steps.swings;
    }
    if (!any_usable) {
        refuse(walk, problem);
        return walk;
    }
    if (!problem.empty()) walk.warnings.push_back("one of the two sensors is left out: " + problem);
    if (by_rhythm) find_strides(walk, feet, 1.25); // beyond that, the phase has slipped
    else find_strides(walk, feet);
    add_swings(walk, swings);
    if (feet[0].strikes.size() + feet[1].strikes.size() < 3 || !walk.strides.empty()) keep_walking(walk, by_rhythm);
    if (walk.placement != Placement::lower_back) {
        check_alternation(walk, feet);
        if (!by_rhythm) check_rhythm(walk);
    }
    limit_to_what_shows(walk, options, by_rhythm);
    finish(walk);
    return walk;
}

} // namespace detail

/// From one sensor on a foot, a shank or the lower back. docs/gait-parameters.md gives the methods.
inline ImuWalk from_imu(const Imu& imu, const ImuOptions& options = {}) {
    if (options.foot < -1 || options.foot > 1)
        detail::fail("foot is ", options.foot, "; give 0 for left, 1 for right, or -1 if it is unknown");
    const bool is_right = options.foot == 1;
    ImuWalk walk = detail::walk_of({is_right ? nullptr : &imu, is_right ? &imu : nullptr}, options);
    if (walk.placement != Placement::lower_back) walk.knows_sides = options.foot >= 0;
    return walk;
}

/// From a sensor on each foot, or on each shank, whose first frames were taken at the same time.
inline ImuWalk from_imus(const Imu& left, const Imu& right, const ImuOptions& options = {}) {
    if (options.placement == Placement::lower_back)
        detail::fail("a left and a right sensor cannot be on the lower back; give foot or shank, or one sensor");
    return detail::walk_of({&left, &right}, options);
}

} // namespace gaitlens::gait
