#pragma once

// The whole library but for gait.hpp. A program that needs less compiles faster with the headers it uses:
// io/model_file.hpp and relevance/explain.hpp are enough to load and explain a model.

#include <gaitlens/backend/cpu/instruction_set.hpp>
#include <gaitlens/backend/device.hpp>
#include <gaitlens/io/model_file.hpp>
#include <gaitlens/models/any_sensors.hpp>
#include <gaitlens/models/applicability.hpp>
#include <gaitlens/models/cycles.hpp>
#include <gaitlens/models/ensemble.hpp>
#include <gaitlens/models/force.hpp>
#include <gaitlens/models/members.hpp>
#include <gaitlens/models/monitor.hpp>
#include <gaitlens/models/segmenter.hpp>
#include <gaitlens/models/skeleton.hpp>
#include <gaitlens/models/training/monitor.hpp>
#include <gaitlens/models/training/segmenter.hpp>
#include <gaitlens/models/training/skeleton.hpp>
#include <gaitlens/models/training/windows.hpp>
#include <gaitlens/network/any_length.hpp>
#include <gaitlens/network/nn.hpp>
#include <gaitlens/relevance/cluster_test.hpp>
#include <gaitlens/relevance/explain.hpp>
#include <gaitlens/relevance/frequency.hpp>
#include <gaitlens/relevance/perturbation.hpp>
#include <gaitlens/signal/marker_events.hpp>
#include <gaitlens/signal/sample_entropy.hpp>
#include <gaitlens/signal/savitzky_golay.hpp>
#include <gaitlens/train/train.hpp>
#include <gaitlens/xtensor.hpp>
