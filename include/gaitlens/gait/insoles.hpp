#pragma once

#include <gaitlens/gait/loads.hpp>

namespace gaitlens::gait {

/// The sensors under one foot, in one unit of force or pressure.
struct Insole {
    Series sensors; ///< (frames, sensors). Empty for a foot without any.
    double rate_hz = 0;
    std::vector<double> places; ///< of each sensor along the foot: 0 for the rearmost, 1 for the foremost
};

/// Gives each stride its peak loads under the heel and the forefoot, and the travel of its centre of pressure.
/// Loads are in percent of body weight, which is twice the mean load of a foot over a stride.
inline void measure_insoles(Walk& walk, const std::array<Insole, 2>& insoles) {
    using namespace detail;
    constexpr double heel_until = 0.3, forefoot_from = 0.6;
    std::array<Curve, 2> mean_loads;
    for (Stride& stride : walk.strides) {
        const Insole& insole = insoles[stride.foot];
        if (insole.sensors.shape.empty() || std::isnan(stride.toe_off_s)) continue;
        const Index frames = require_frames(insole.sensors, 1, "an insole"), count = insole.sensors.row_size();
        if (count != count_of(insole.places))
            fail("an insole has ", count, " sensors, but ", insole.places.size(), " places; give one for each");
        const Index start = rounded(stride.start_s * insole.rate_hz), off = rounded(stride.toe_off_s * insole.rate_hz),
                    end = rounded(stride.end_s * insole.rate_hz);
        if (start < 0 || end > frames || off <= start || end <= off) continue;

        Curve heel(off - start), forefoot = heel, total = heel, moment = heel;
        for (Index k = 0; k < count; ++k) {
            const double place = insole.places[k];
            const double unloaded =
                median_of(each_of(end - off, [&](Index t) { return insole.sensors[(off + t) * count + k]; }));
            for (Index t = 0; t < off - start; ++t) {
                const double load = std::max(insole.sensors[(start + t) * count + k] - unloaded, 0.0);
                total[t] += load;
                moment[t] += load * place;
                if (place <= heel_until) heel[t] += load;
                if (place >= forefoot_from) forefoot[t] += load;
            }
        }
        // Under a light load, noise moves the centre of pressure anywhere.
        const double peak = quantile(total, 1);
        const Curve centre = known_values(
            each_of(off - start, [&](Index t) { return total[t] > 0.2 * peak ? moment[t] / total[t] : NAN; }));
        if (centre.empty() || first_non_finite(total.data(), count_of(total)) >= 0) continue;
        stride.cop_travel_percent = 100 * (quantile(centre, 1) - quantile(centre, 0));
        stride.heel_load_percent = 100 * quantile(heel, 1);
        stride.forefoot_load_percent = 100 * quantile(forefoot, 1);
        mean_loads[stride.foot].push_back(mean_of(total) * (off - start) / (end - start));
    }
    const double weight = 2 * mean_of({mean_of(mean_loads[0]), mean_of(mean_loads[1])});
    for (Stride& stride : walk.strides) {
        stride.heel_load_percent /= weight;
        stride.forefoot_load_percent /= weight;
    }
    check_measures(walk);
}

} // namespace gaitlens::gait
