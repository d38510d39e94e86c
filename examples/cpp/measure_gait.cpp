// Strides from one inertial sensor: measure_gait RECORDING RATE_HZ foot|shank|lower_back [HEIGHT_M]
// The recording has six numbers for each frame: acceleration and angular velocity, each as x, y and z.
#include "read_table.hpp"

#include <gaitlens/gait.hpp>

#include <cstdio>
#include <map>

int main(int count, char** arguments) try {
    using namespace gaitlens;
    const std::map<std::string, gait::Placement> places{{"foot", gait::Placement::foot},
                                                        {"shank", gait::Placement::shank},
                                                        {"lower_back", gait::Placement::lower_back}};
    if (count < 4 || !places.contains(arguments[3]))
        throw Error("usage: measure_gait RECORDING RATE_HZ foot|shank|lower_back [HEIGHT_M]");
    const Tensor<double> table = read_table(arguments[1], {0, 6});
    Tensor<double> acceleration({table.shape[0], 3}), angular_velocity({table.shape[0], 3});
    for (Index t = 0; t < table.shape[0]; ++t) {
        std::copy_n(table.row(t), 3, acceleration.row(t));
        std::copy_n(table.row(t) + 3, 3, angular_velocity.row(t));
    }
    const double rate_hz = std::stod(arguments[2]), height_m = count > 4 ? std::stod(arguments[4]) : NAN;

    const gait::Imu imu{.acceleration = acceleration, .angular_velocity = angular_velocity, .rate_hz = rate_hz};
    const gait::Walk walk = gait::from_imu(imu, {.placement = places.at(arguments[3]), .height_m = height_m});
    if (walk.strides.empty()) throw Error("no strides: " + walk.problem);
    for (const std::string& warning : walk.warnings) std::fprintf(stderr, "warning: %s\n", warning.c_str());
    std::puts("start_s,toe_off_s,end_s,stride_length_m,speed_m_s,turning");
    for (const gait::Stride& stride : walk.strides)
        std::printf("%.9f,%.9f,%.9f,%.9f,%.9f,%d\n", stride.start_s, stride.toe_off_s, stride.end_s,
                    stride.stride_length_m, stride.speed_m_s(), static_cast<int>(stride.turning));
} catch (const std::exception& error) {
    std::fprintf(stderr, "%s\n", error.what());
    return 1;
}
