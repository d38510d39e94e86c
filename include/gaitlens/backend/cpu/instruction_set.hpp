#pragma once

#include <gaitlens/core/error.hpp>

#include <algorithm>
#include <cstdlib>
#include <vector>

namespace gaitlens {

/// The kernel sets that this processor can run, fastest first: "avx512", "avx2", "neon", "portable".
inline std::vector<std::string> instruction_sets() {
    std::vector<std::string> names;
#if defined(__x86_64__) && defined(__GNUC__)
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl"))
        names.emplace_back("avx512");
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) names.emplace_back("avx2");
#elif defined(__aarch64__) && defined(__GNUC__)
    names.emplace_back("neon");
#endif
    names.emplace_back("portable");
    return names;
}

/// The one in use: GAITLENS_ISA if that is set, else the fastest.
inline std::string instruction_set() {
    const auto available = instruction_sets();
    const char* forced = std::getenv("GAITLENS_ISA");
    if (!forced || !*forced) return available.front();
    if (std::find(available.begin(), available.end(), forced) == available.end())
        detail::fail("GAITLENS_ISA is '", forced, "', but this processor runs only: ", detail::join(available),
                     "; choose one or unset it");
    return forced;
}

} // namespace gaitlens
