#pragma once

#include <gaitlens/core/tensor.hpp>

/// A recording as numbers separated by white space, one frame after another. `example` is (frames, ...).
gaitlens::Tensor<double> read_table(const std::string& path, const gaitlens::Shape& example);
