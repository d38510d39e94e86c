#include <gaitlens/backend/cpu/cpu_backend.hpp>

template std::unique_ptr<gaitlens::Backend<float>> gaitlens::make_cpu_backend<float>();
template std::unique_ptr<gaitlens::Backend<double>> gaitlens::make_cpu_backend<double>();
