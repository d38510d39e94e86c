// Freezing episodes by the detector that comes with gaitlens: detect_freezing RECORDING RATE_HZ acc|gyr...
// The recording has three numbers a frame for each listed sensor on a shank, ankle or foot, in g or in deg/s.
#include "read_table.hpp"

#include <gaitlens/io/model_file.hpp>
#include <gaitlens/models/any_sensors.hpp>
#include <gaitlens/models/segmenter.hpp>
#include <gaitlens/signal/resample.hpp>

#include <cstdio>

int main(int count, char** arguments) try {
    using namespace gaitlens;
    std::vector<models::SensorKind> kinds;
    for (const std::string kind : std::span(arguments, count).subspan(std::min(count, 3))) {
        if (kind != "acc" && kind != "gyr") throw Error("the sensor is '" + kind + "'; give acc or gyr");
        kinds.push_back(kind == "acc" ? models::SensorKind::accelerometer : models::SensorKind::gyroscope);
    }
    if (kinds.empty()) throw Error("usage: detect_freezing RECORDING RATE_HZ acc|gyr...");
    const TypedModel<float> model = models::for_sensors(load_typed(FREEZING_MODEL), kinds);
    const double rate_hz = model.card.sampling_rate_hz;
    const Tensor<double> table = read_table(arguments[1], {0, 3 * std::ssize(kinds)});
    const Tensor<double> recording = signal::resample(table, std::stod(arguments[2]), rate_hz);

    for (const std::string& reason : applicability(model, recording).reasons)
        std::fprintf(stderr, "warning: %s\n", reason.c_str());
    std::puts("start_s,end_s");
    for (const auto& [start, end] : Segmenter<float>(model).segment(recording.view()).episodes)
        std::printf("%.3f,%.3f\n", static_cast<double>(start) / rate_hz, static_cast<double>(end) / rate_hz);
} catch (const std::exception& error) {
    std::fprintf(stderr, "%s\n", error.what());
    return 1;
}
