#pragma once

#include <gaitlens/io/model_format.hpp>
#include <gaitlens/network/nn.hpp>
#include <gaitlens/relevance/explain.hpp>
#include <gaitlens/relevance/perturbation.hpp>
#include <gaitlens/signal/plain_fourier.hpp>
#include <gaitlens/train/train.hpp>
