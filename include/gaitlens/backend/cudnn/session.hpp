#pragma once

#include <gaitlens/backend/cudnn/device_code.hpp>

#include <mutex>

namespace gaitlens::detail::cuda {

static_assert(CUDNN_MAJOR >= 9, "gaitlens needs cuDNN 9 or later");

/// The current device's number. Only a machine without a GPU or its driver gets the words "there is no usable GPU".
inline int current_gpu() {
    int count = 0, driver = 0, device = 0;
    const cudaError_t status = cudaGetDeviceCount(&count);
    const bool has_driver = cudaDriverGetVersion(&driver) == cudaSuccess && driver > 0;
    if (!has_driver || status == cudaErrorNoDevice || (status == cudaSuccess && count == 0))
        fail("there is no usable GPU: ", has_driver ? "CUDA finds no device" : "NVIDIA's driver is not installed",
             "; check the driver with nvidia-smi, or use the device 'cpu'");
    if (status != cudaSuccess)
        fail("the GPU cannot be used: ", cudaGetErrorString(status), "; the driver is for CUDA ", driver / 1000, ".",
             driver % 1000 / 10, " and this build for CUDA ", CUDART_VERSION / 1000, ", so check it with nvidia-smi");
    check(cudaGetDevice(&device), "cudaGetDevice");
    return device;
}

/// A stream with its library handles. Making those is slow, so they are kept for the next backend.
class Session {
public:
    explicit Session(int gpu) : gpu_(gpu), stream_(created<decltype(stream_)>(cudaStreamCreate, "cudaStreamCreate")) {
        require_kernels();
        if (const std::size_t found = cudnnGetVersion(); found / 10000 != CUDNN_MAJOR)
            fail("this build is for cuDNN ", CUDNN_MAJOR, ", but the library that was loaded has the version ", found,
                 "; put cuDNN ", CUDNN_MAJOR, " first on the library path, or build gaitlens again");
        cudnn_ = created<decltype(cudnn_)>(cudnnCreate, "cudnnCreate");
        cublas_ = created<decltype(cublas_)>(cublasCreate, "cublasCreate");
        check(cudnnSetStream(cudnn(), stream()), "cudnnSetStream");
        check(cublasSetStream(cublas(), stream()), "cublasSetStream");
        check(cublasSetMathMode(cublas(), CUBLAS_PEDANTIC_MATH), "cublasSetMathMode"); // no TF32
    }

    [[nodiscard]] int gpu() const { return gpu_; }
    [[nodiscard]] cudaStream_t stream() const { return stream_.get(); }
    [[nodiscard]] cudnnHandle_t cudnn() const { return cudnn_.get(); }
    [[nodiscard]] cublasHandle_t cublas() const { return cublas_.get(); }

private:
    /// A launch is the one sure test that the build has code for this GPU.
    void require_kernels() const {
        const cudaError_t status = launch(stream(), 1, EmptyKernel{});
        if (status == cudaSuccess) return;
        int major = 0, minor = 0;
        check(cudaDeviceGetAttribute(&major, cudaDevAttrComputeCapabilityMajor, gpu_), "cudaDeviceGetAttribute");
        check(cudaDeviceGetAttribute(&minor, cudaDevAttrComputeCapabilityMinor, gpu_), "cudaDeviceGetAttribute");
        const int capability = 10 * major + minor;
        fail("this build cannot run on a GPU of compute capability ", major, ".", minor, " (",
             cudaGetErrorString(status), "); ",
             capability < 75 ? "it needs 7.5 or above" : text("build gaitlens again with CUDAARCHS=", capability));
    }

    int gpu_;
    Owned<cudaStream_t, cudaStreamDestroy> stream_;
    Owned<cudnnHandle_t, cudnnDestroy> cudnn_;
    Owned<cublasHandle_t, cublasDestroy> cublas_;
};

/// The sessions that no backend is using.
class IdleSessions {
public:
    /// It is never destroyed, since CUDA may be gone by the time the program's statics are.
    static IdleSessions& instance() {
        static auto* const sessions = new IdleSessions;
        return *sessions;
    }

    std::unique_ptr<Session> take() {
        const int gpu = current_gpu();
        const std::lock_guard lock(mutex_);
        const auto found = std::find_if(idle_.begin(), idle_.end(), [&](const auto& own) { return own->gpu() == gpu; });
        if (found == idle_.end()) {
            idle_.reserve(++made_); // so that giving one back cannot fail
            return std::make_unique<Session>(gpu);
        }
        std::unique_ptr<Session> session = std::move(*found);
        idle_.erase(found);
        return session;
    }

    void give_back(std::unique_ptr<Session> session) {
        const std::lock_guard lock(mutex_);
        idle_.push_back(std::move(session));
    }

private:
    std::mutex mutex_;
    std::vector<std::unique_ptr<Session>> idle_;
    std::size_t made_ = 0;
};

} // namespace gaitlens::detail::cuda
