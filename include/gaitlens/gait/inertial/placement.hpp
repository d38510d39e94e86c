#pragma once

#include <gaitlens/gait/inertial/swings.hpp>

namespace gaitlens::gait {

enum class Placement { unknown, foot, shank, lower_back };

inline std::string placement_name(Placement placement) {
    constexpr std::array names{"unknown", "foot", "shank", "lower back"};
    return names.at(static_cast<std::size_t>(placement));
}

namespace detail {

/// How a gyroscope moves in its liveliest seconds. All are NaN without a gyroscope.
struct Signature {
    double peak_deg_s = NAN;
    double rest = NAN;     ///< its slow quarter over its fast tenth: small for a foot, which lies flat in each stride
    double lopsided = NAN; ///< 0 if it turns as fast each way; a shank swings forward about twice as fast as back

    [[nodiscard]] bool is_trunk() const { return peak_deg_s < 110 && rest > 0.19; }
    [[nodiscard]] bool is_leg() const { return peak_deg_s > 250 || (peak_deg_s > 110 && rest < 0.25); }

    [[nodiscard]] Placement likeliest() const {
        if (std::isnan(peak_deg_s)) return Placement::unknown;
        if (is_trunk()) return Placement::lower_back;
        return rest > 0.22 || (rest > 0.08 && lopsided > 0.2) ? Placement::shank : Placement::foot;
    }
};

/// The median over windows of 4 s, of which a long recording gives some 500.
inline Signature signature_of(const std::vector<Motion>& motions) {
    Index frames = 0;
    for (const Motion& motion : motions) frames += count_of(motion.angular_velocity);
    Curve sizes, peaks, rests, lopsided;
    Index next = 0;
    for (const Motion& motion : motions) {
        const double rate_hz = motion.rate_hz;
        const Index length = std::min(rounded(4 * rate_hz), motion.frames());
        for (; next + length <= count_of(motion.angular_velocity); next += std::max(length / 2, frames / 500)) {
            const Motion window{0, rate_hz, {}, part(motion.angular_velocity, next, next + length)};
            const Vectors swing = detrended(smoothed(window.angular_velocity, 0.05 * rate_hz), 0.5 * rate_hz);
            const Curve speed = smoothed(norms(window.angular_velocity), 0.025 * rate_hz);
            const Curve pitch = smoothed(along(window.angular_velocity, pitch_axis(window)), 0.03 * rate_hz);
            const double high = quantile(pitch, 0.95), low = quantile(pitch, 0.05);
            sizes.push_back(quantile(norms(swing), 0.75));
            peaks.push_back(quantile(norms(swing), 0.95));
            rests.push_back(quantile(speed, 0.25) / quantile(speed, 0.9));
            lopsided.push_back(std::abs(high + low) / (high - low));
        }
        next = std::max<Index>(next - motion.frames(), 0);
    }
    const double least = 0.5 * quantile(sizes, 0.9);
    const auto of_lively = [&](const Curve& x) {
        return median_of(each_of(count_of(x), [&](Index i) { return sizes[i] >= least ? x[i] : NAN; }));
    };
    return {of_lively(peaks), of_lively(rests), of_lively(lopsided)};
}

/// Why a sensor with this signature cannot be where it is said to be; empty if it can.
inline std::string misplacement(const Signature& signature, Placement placement) {
    const bool on_back = placement == Placement::lower_back;
    if (on_back ? !signature.is_leg() : !signature.is_trunk()) return "";
    return "it does not move as a walker's " + placement_name(placement) + " does, but more like a " +
           (on_back ? "leg" : "trunk, or a leg that takes no steps") + " (up to " + text_of(signature.peak_deg_s) +
           " deg/s); check the placement and the gyroscope's unit";
}

} // namespace detail
} // namespace gaitlens::gait
