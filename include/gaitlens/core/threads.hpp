#pragma once

#include <gaitlens/core/error.hpp>

#include <algorithm>
#include <atomic>
#include <cstdlib>
#include <thread>

#ifdef __linux__
#include <sched.h>
#endif

namespace gaitlens {
namespace detail {

inline std::atomic<int> requested_threads{0};

/// Whether the calling thread is one of several that each have work of their own, and so must ask for no others.
inline bool& works_alone() {
    static thread_local bool alone = false;
    return alone;
}

inline int usable_cores() {
#ifdef __linux__
    cpu_set_t allowed;
    if (sched_getaffinity(0, sizeof allowed, &allowed) == 0) return CPU_COUNT(&allowed);
#endif
    return static_cast<int>(std::max(1U, std::thread::hardware_concurrency()));
}

inline int threads_from_environment() {
    if (const char* value = std::getenv("GAITLENS_NUM_THREADS"); value && *value) {
        char* end = nullptr;
        const long count = std::strtol(value, &end, 10);
        if (*end || count < 1)
            fail("GAITLENS_NUM_THREADS is '", value, "'; set it to a whole number from 1, or unset it");
        return static_cast<int>(std::min(count, 4096L));
    }
    // joblib and cluster schedulers limit their workers through this one.
    const char* shared = std::getenv("OMP_NUM_THREADS");
    return shared ? static_cast<int>(std::clamp(std::strtol(shared, nullptr, 10), 0L, 4096L)) : 0;
}

} // namespace detail

/// Limits the threads that the library uses; 0 restores the default. Results do not depend on it.
inline void set_num_threads(int count) {
    if (count < 0) detail::fail("the number of threads is ", count, "; give 1 or more, or 0 for the default");
    detail::requested_threads = count;
}

/// `set_num_threads`, else GAITLENS_NUM_THREADS, else the cores this process may run on, at most OMP_NUM_THREADS.
inline int get_num_threads() {
    if (detail::works_alone()) return 1;
    if (const int requested = detail::requested_threads) return requested;
    const int limit = detail::threads_from_environment();
    return limit > 0 ? std::min(limit, detail::usable_cores()) : detail::usable_cores();
}

} // namespace gaitlens
