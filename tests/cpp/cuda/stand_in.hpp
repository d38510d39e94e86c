#pragma once

#include <gaitlens/backend/cudnn/device_code.hpp>

#include <functional>

/// A stand-in for a GPU, for tests only. stand_in.cpp defines the CUDA, cuDNN and cuBLAS calls that need a device, in
/// plain loops that share nothing with the CPU backend; the descriptor calls are the real library's. Its memory is
/// locked except during a device call, so host code that touches it crashes. Nothing that is queued on a stream happens
/// until the host waits for it.
namespace stand_in {

struct Settings {
    int devices = 1;
    std::size_t memory_limit = std::size_t{1} << 28;
    bool offers_deterministic_algorithms = true, runs_any_algorithm = true;
    std::size_t best_workspace = 520; ///< in bytes, for the forward algorithm that the heuristics rank first
    int gpu = 0, capability = 80, driver = CUDART_VERSION; ///< the build has code for 75 to 90
    std::size_t cudnn_version = CUDNN_VERSION;
    // Deliberate mistakes, to show that the conformance suite notices them
    bool reads_filters_as_nchw = false, swaps_transposes = false;
};

Settings& settings();
std::size_t live_allocations();
std::size_t bytes_copied();
/// Of kernels and of the libraries' routines.
std::size_t launches();
std::size_t handles_made();

void enqueue_launch(cudaStream_t stream, std::function<void()> work);

} // namespace stand_in

/// Backwards, since a real device promises no order.
template <class Kernel>
cudaError_t gaitlens::detail::cuda::launch(cudaStream_t stream, Index count, const Kernel& kernel) {
    if (!stream) return cudaErrorInvalidResourceHandle;
    if (const int gpu = stand_in::settings().capability; gpu < 75 || gpu > 90) return cudaErrorNoKernelImageForDevice;
    stand_in::enqueue_launch(stream, [count, kernel] {
        for (Index i = count - 1; i >= 0; --i) kernel(i);
    });
    return cudaSuccess;
}
