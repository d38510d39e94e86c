#pragma once

// Strides and gait parameters from any source. They need no network, so gaitlens.hpp leaves them out.

#include <gaitlens/gait/imu.hpp>
#include <gaitlens/gait/insoles.hpp>
#include <gaitlens/gait/markers.hpp>
#include <gaitlens/gait/parameters.hpp>
