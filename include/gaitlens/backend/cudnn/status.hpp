#pragma once

#include <gaitlens/core/shape.hpp>

#include <cublas_v2.h>
#include <cuda_runtime_api.h>
#include <cudnn.h>

#include <limits>
#include <memory>
#include <type_traits>

/// Every status from CUDA, cuDNN or cuBLAS passes through `check`, with the call's name and the shapes involved.
namespace gaitlens::detail::cuda {

class OutOfMemory : public Error {
public:
    using Error::Error;
};

template <class... Context>
[[noreturn]] void report(bool full, const char* call, const char* reason, const Context&... context) {
    const std::string what = text(call, " failed", context..., " (", reason, ")");
    if (full)
        throw OutOfMemory("the GPU is out of memory: " + what + "; use a smaller batch or network, or free the GPU");
    fail(what);
}

template <class... Context> void check(cudaError_t status, const char* call, const Context&... context) {
    if (status == cudaSuccess) return;
    static_cast<void>(cudaGetLastError()); // or the next launch would report it again
    report(status == cudaErrorMemoryAllocation, call, cudaGetErrorString(status), context...);
}

template <class... Context> void check(cudnnStatus_t status, const char* call, const Context&... context) {
    if (status == CUDNN_STATUS_SUCCESS) return;
    report(status == CUDNN_STATUS_INTERNAL_ERROR_DEVICE_ALLOCATION_FAILED, call, cudnnGetErrorString(status),
           context...);
}

template <class... Context> void check(cublasStatus_t status, const char* call, const Context&... context) {
    if (status == CUBLAS_STATUS_SUCCESS) return;
    report(status == CUBLAS_STATUS_ALLOC_FAILED, call, cublasGetStatusString(status), context...);
}

/// cuDNN and cuBLAS take sizes as 32-bit integers, and cuDNN also limits the values in one tensor.
inline int to_int(Index value) {
    if (value > std::numeric_limits<int>::max())
        fail("an array of ", value,
             " values is too large for cuDNN and cuBLAS, whose limit is 2147483647; use a smaller batch");
    return static_cast<int>(value);
}

/// A destructor cannot report a failure, and after one there is nothing left to release.
template <auto destroy> struct Destroy {
    template <class Handle> void operator()(Handle handle) const { static_cast<void>(destroy(handle)); }
};
template <class Handle, auto destroy> using Owned = std::unique_ptr<std::remove_pointer_t<Handle>, Destroy<destroy>>;

template <class Owner, class Create> Owner created(Create create, const char* call) {
    typename Owner::pointer handle = nullptr;
    check(create(&handle), call);
    return Owner(handle);
}

} // namespace gaitlens::detail::cuda
