#pragma once

#include <gaitlens/models/any_sensors.hpp>
#include <gaitlens/models/training/sensors.hpp>

/// Conditioning and augmentation for a network that all accelerometers and gyroscopes share.
namespace gaitlens::models::detail {

/// For examples (frames, vectors, 4). Which way a vector's own axes point is often a matter of chance.
inline Augmentation vector_augmentation(Index vectors) {
    Augmentation result{.overall_gain = 0.05, .stretch = 0.1};
    for (Index i = 0; i < 4 * vectors; ++i)
        if (i % 4 < 3) result.reversed.push_back(i);
    return result;
}

/// Gravity is filtered out. A gyroscope keeps its slow part, which shows a turn.
inline std::vector<ConditioningStep> without_gravity(const std::vector<SensorVector>& vectors, double rate_hz) {
    Shape only;
    for (const SensorVector& vector : vectors)
        if (vector.kind == SensorKind::accelerometer)
            only.insert(only.end(), vector.channels.begin(), vector.channels.end());
    if (only.empty()) return {};
    Attributes filter = high_pass_filter(0.5, rate_hz).attributes();
    filter.emplace("only", only);
    return {{"filter", filter}};
}

/// `usual` has each vector's usual length. Size tells much about freezing, but also who is who and which device it is.
/// With a `distrust` of 1 it is compressed more, and a walk that is four times as lively comes out twice as large.
inline std::vector<ConditioningStep> vector_steps(const std::vector<SensorVector>& vectors,
                                                  const std::vector<double>& usual, double distrust, double rate_hz,
                                                  double low_pass_hz = 0) {
    const double knee = 0.3 * std::pow(0.125 / 0.3, distrust), floor = 0.25; // as shares of the usual length
    Shape channels, numbers(3 * vectors.size());
    std::vector<double> scale(numbers.size());
    for (Index v = 0; v < std::ssize(vectors); ++v)
        for (const Index channel : vectors[v].channels) {
            channels.push_back(channel);
            numbers[channel] = v;
            scale[channel] = knee * usual[v];
        }
    std::vector<ConditioningStep> steps = without_gravity(vectors, rate_hz);
    steps.push_back({"scale", {{"centre", std::vector<double>(scale.size())}, {"scale", scale}}});
    steps.push_back({"own_axes", {{"channels", channels}, {"levelling", distrust / 2}, {"floor", floor / knee}}});
    if (low_pass_hz > 0) {
        const inputs::Prefilter filter{signal::butterworth(2, {low_pass_hz}, rate_hz, signal::Band::lowpass), false};
        steps.push_back({"filter", filter.attributes()});
    }
    steps.push_back({"compress", {{"vectors", numbers}}});
    return steps;
}

/// Whether most recordings' mean of this vector outweighs its movement, as for a magnetic field.
template <class T> bool holds_a_level(const Inputs<T>& recordings, const std::array<Index, 3>& channels) {
    const auto level_over_spread = [&](Index i) {
        double level = 0, spread = 0;
        for (const Index channel : channels) {
            const auto values = each_of(recordings[i].shape[0], [&](Index t) { return recordings[i].row(t)[channel]; });
            level += std::pow(mean_of(values), 2);
            spread += std::pow(deviation_of(values), 2);
        }
        return level / spread;
    };
    return quantile(each_of(std::ssize(recordings), level_over_spread), 0.25) > 1;
}

inline bool are_all_vectors(Index channels, const InertialSensors& sensors) {
    const Shape numbers = vector_numbers(channels, sensors);
    return 3 * (*std::max_element(numbers.begin(), numbers.end()) + 1) == channels;
}

} // namespace gaitlens::models::detail
