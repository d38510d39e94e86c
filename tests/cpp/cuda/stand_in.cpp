#include "stand_in.hpp"

#include <sys/mman.h>

#include <array>
#include <cstring>
#include <list>
#include <map>
#include <set>
#include <utility>

namespace stand_in {
namespace {

constexpr std::size_t arena_size = std::size_t{1} << 30, workspace_size = 520;
std::map<const char*, std::size_t> allocations;
std::size_t used = 0, copied = 0, launched = 0;
bool faulted = false; // queued work went out of bounds

/// What a stream, or a library's handle, points at.
struct Object {
    std::vector<std::function<void()>> queue;
    Object* stream = nullptr;
};
std::list<Object> objects;

Object& object(void* handle) { return *static_cast<Object*>(handle); }
cudaStream_t stream_of(void* handle) { return reinterpret_cast<cudaStream_t>(object(handle).stream); }

char* arena() {
    static auto* const start =
        static_cast<char*>(mmap(nullptr, arena_size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0));
    return start;
}

void unlocked(const std::function<void()>& work) {
    mprotect(arena(), arena_size, PROT_READ | PROT_WRITE);
    work();
    mprotect(arena(), arena_size, PROT_NONE);
}

cudaError_t finish(Object& stream) {
    if (!stream.queue.empty())
        unlocked([&] {
            for (const auto& work : std::exchange(stream.queue, {})) work();
        });
    return std::exchange(faulted, false) ? cudaErrorIllegalAddress : cudaSuccess;
}

/// NaN, so that reading what was never written, or has been freed, shows.
void poison(void* memory, std::size_t size) {
    unlocked([&] { std::memset(memory, 0xff, size); });
}

bool on_device(const void* pointer, std::size_t bytes) {
    const auto* start = static_cast<const char*>(pointer);
    const auto after = allocations.upper_bound(start);
    return after != allocations.begin() && start + bytes <= std::prev(after)->first + std::prev(after)->second;
}

template <class Handle, class Status> Status create(Handle* handle, Status success) {
    *handle = reinterpret_cast<Handle>(&objects.emplace_back());
    return success;
}

/// Sizes and strides in cuDNN's order: n, c, h, w.
struct Layout {
    std::array<int, 4> size{}, stride{};

    explicit Layout(cudnnTensorDescriptor_t tensor) {
        cudnnDataType_t type{};
        int axes = 0;
        cudnnGetTensorNdDescriptor(tensor, 4, &type, &axes, size.data(), stride.data());
    }
    explicit Layout(cudnnFilterDescriptor_t filter) {
        cudnnDataType_t type{};
        cudnnTensorFormat_t format{};
        int axes = 0;
        cudnnGetFilterNdDescriptor(filter, 4, &type, &format, &axes, size.data());
        const auto [k, c, h, w] = size;
        stride = format == CUDNN_TENSOR_NHWC && !settings().reads_filters_as_nchw ? std::array{h * w * c, 1, w * c, c}
                                                                                  : std::array{c * h * w, h * w, w, 1};
    }
    [[nodiscard]] int count() const { return size[0] * size[1] * size[2] * size[3]; }
    [[nodiscard]] int at(int n, int c, int h, int w) const {
        return n * stride[0] + c * stride[1] + h * stride[2] + w * stride[3];
    }
};

enum Result { input, filter, output };

struct Geometry {
    std::array<int, 2> pad, stride, dilation;
    cudnnConvolutionMode_t mode;
};

/// The three passes are one sum over every (x, w, y) that meet, written to one of the three: result = a sum + b result.
void sum_where_they_meet(Result result, const std::array<Layout, 3>& layouts, const Geometry& geometry,
                         std::array<const void*, 3> pointers, float a, float b) {
    const auto& [x, w, y] = layouts;
    const auto& [pad, stride, dilation, mode] = geometry;
    const std::array data{static_cast<const float*>(pointers[0]), static_cast<const float*>(pointers[1]),
                          static_cast<const float*>(pointers[2])};
    const float *first = data[(result + 1) % 3], *second = data[(result + 2) % 3];
    std::vector<double> sums(layouts[result].count());
    for (int i = 0; i < y.count(); ++i) {
        const int q = i % y.size[3], p = i / y.size[3] % y.size[2], k = i / y.size[3] / y.size[2] % y.size[1],
                  n = i / y.size[3] / y.size[2] / y.size[1];
        for (int tap = 0; tap < w.size[2] * w.size[3]; ++tap) {
            const int r = tap / w.size[3], s = tap % w.size[3];
            const int row =
                p * stride[0] - pad[0] + (mode == CUDNN_CROSS_CORRELATION ? r : w.size[2] - 1 - r) * dilation[0];
            const int column =
                q * stride[1] - pad[1] + (mode == CUDNN_CROSS_CORRELATION ? s : w.size[3] - 1 - s) * dilation[1];
            if (row < 0 || row >= x.size[2] || column < 0 || column >= x.size[3]) continue;
            for (int c = 0; c < x.size[1]; ++c) {
                const std::array at{x.at(n, c, row, column), w.at(k, c, r, s), y.at(n, k, p, q)};
                sums[at[result]] += static_cast<double>(first[at[(result + 1) % 3]]) * second[at[(result + 2) % 3]];
            }
        }
    }
    auto* const out = const_cast<float*>(data[result]);
    for (std::size_t i = 0; i < sums.size(); ++i) out[i] = static_cast<float>(a * sums[i] + (b == 0 ? 0 : b * out[i]));
}

cudnnStatus_t convolve(cudnnHandle_t handle, Result result, cudnnTensorDescriptor_t x_shape,
                       cudnnFilterDescriptor_t w_shape, cudnnTensorDescriptor_t y_shape,
                       cudnnConvolutionDescriptor_t how, std::array<const void*, 3> pointers, const void* alpha,
                       const void* beta, const void* workspace, std::size_t workspace_bytes) {
    const std::array layouts{Layout(x_shape), Layout(w_shape), Layout(y_shape)};
    const auto& [x, w, y] = layouts;
    std::array<int, 2> pad{}, stride{}, dilation{};
    cudnnConvolutionMode_t mode{};
    cudnnDataType_t type{};
    cudnnMathType_t math{};
    int axes = 0;
    cudnnGetConvolutionNdDescriptor(how, 2, &axes, pad.data(), stride.data(), dilation.data(), &mode, &type);
    cudnnGetConvolutionMathType(how, &math);
    bool valid = math == CUDNN_FMA_MATH && x.size[0] == y.size[0] && x.size[1] == w.size[1] && y.size[1] == w.size[0] &&
                 workspace_bytes >= workspace_size && on_device(workspace, workspace_bytes);
    for (int i = 0; i < 2; ++i)
        valid = valid &&
                y.size[2 + i] == 1 + (x.size[2 + i] + 2 * pad[i] - (w.size[2 + i] - 1) * dilation[i] - 1) / stride[i];
    for (int i = 0; i < 3; ++i) valid = valid && on_device(pointers[i], layouts[i].count() * sizeof(float));
    if (!valid) return CUDNN_STATUS_BAD_PARAM;

    const float a = *static_cast<const float*>(alpha), b = *static_cast<const float*>(beta);
    enqueue_launch(stream_of(handle), [=] {
        sum_where_they_meet(result, layouts, {pad, stride, dilation, mode}, pointers, a, b);
    });
    return CUDNN_STATUS_SUCCESS;
}

/// Column-major: C (m x n) = alpha op(A) (m x k) op(B) (k x n) + beta C.
class Product {
public:
    Product(cublasOperation_t transa, cublasOperation_t transb, std::array<int, 3> size, std::array<int, 3> leading,
            float alpha, float beta)
        : plain_a_((settings().swaps_transposes ? transb : transa) == CUBLAS_OP_N),
          plain_b_((settings().swaps_transposes ? transa : transb) == CUBLAS_OP_N), size_(size), leading_(leading),
          alpha_(alpha), beta_(beta) {}

    [[nodiscard]] bool strides_fit() const {
        const auto [m, n, k] = size_;
        return leading_[0] >= (plain_a_ ? m : k) && leading_[1] >= (plain_b_ ? k : n) && leading_[2] >= m;
    }

    void run(const float* a, const float* b, float* c) const {
        const auto [m, n, k] = size_;
        const auto [lda, ldb, ldc] = leading_;
        const auto fits = [](const float* data, std::size_t rows, std::size_t columns, std::size_t leading) {
            return on_device(data, ((columns - 1) * leading + rows) * sizeof(float));
        };
        if (!fits(a, plain_a_ ? m : k, plain_a_ ? k : m, lda) || !fits(b, plain_b_ ? k : n, plain_b_ ? n : k, ldb) ||
            !fits(c, m, n, ldc)) {
            faulted = true;
            return;
        }
        for (int j = 0; j < n; ++j)
            for (int i = 0; i < m; ++i) {
                double sum = 0;
                for (int l = 0; l < k; ++l)
                    sum += static_cast<double>(plain_a_ ? a[i + l * lda] : a[l + i * lda]) *
                           (plain_b_ ? b[l + j * ldb] : b[j + l * ldb]);
                c[i + j * ldc] = static_cast<float>(alpha_ * sum + (beta_ == 0 ? 0 : beta_ * c[i + j * ldc]));
            }
    }

private:
    bool plain_a_, plain_b_;
    std::array<int, 3> size_, leading_;
    float alpha_, beta_;
};

/// The best two are traps: one is FFT, and one is not deterministic. The device calls refuse both.
template <class Entry, class Id> cudnnStatus_t rank(int* count, Entry* entries, Id fft, Id racy, Id good) {
    *count = 0;
    for (const Id id : {fft, racy, good}) {
        Entry& entry = entries[(*count)++] = Entry{};
        entry.algo = id;
        entry.determinism =
            id != racy && settings().offers_deterministic_algorithms ? CUDNN_DETERMINISTIC : CUDNN_NON_DETERMINISTIC;
    }
    return CUDNN_STATUS_SUCCESS;
}

cudnnStatus_t measure(std::size_t* bytes, bool is_best_forward = false) {
    *bytes = is_best_forward ? settings().best_workspace : workspace_size;
    return settings().runs_any_algorithm ? CUDNN_STATUS_SUCCESS : CUDNN_STATUS_NOT_SUPPORTED;
}

} // namespace

Settings& settings() {
    static Settings current;
    return current;
}
std::size_t live_allocations() { return allocations.size(); }
std::size_t bytes_copied() { return copied; }
std::size_t launches() { return launched; }
std::size_t handles_made() { return objects.size(); }

void enqueue_launch(cudaStream_t stream, std::function<void()> work) {
    ++launched;
    object(stream).queue.push_back(std::move(work));
}

} // namespace stand_in

using namespace stand_in;

// NOLINTBEGIN(readability-*,misc-unused-parameters): the vendor's signatures
cudaError_t cudaGetDeviceCount(int* count) {
    if (settings().driver < CUDART_VERSION) return cudaErrorInsufficientDriver;
    return (*count = settings().devices) ? cudaSuccess : cudaErrorNoDevice;
}
cudaError_t cudaDriverGetVersion(int* version) { return *version = settings().driver, cudaSuccess; }
cudaError_t cudaGetDevice(int* device) { return *device = settings().gpu, cudaSuccess; }
cudaError_t cudaDeviceGetAttribute(int* value, cudaDeviceAttr which, int) {
    *value = which == cudaDevAttrComputeCapabilityMajor ? settings().capability / 10 : settings().capability % 10;
    return cudaSuccess;
}
std::size_t cudnnGetVersion() { return settings().cudnn_version; }
cudaError_t cudaGetLastError() { return cudaSuccess; }
cudaError_t cudaStreamCreate(cudaStream_t* stream) { return create(stream, cudaSuccess); }
cudaError_t cudaStreamDestroy(cudaStream_t stream) { return finish(object(stream)); }
cudaError_t cudaStreamSynchronize(cudaStream_t stream) { return finish(object(stream)); }
cudaError_t cudaDeviceSynchronize() {
    for (Object& stream : objects) faulted = finish(stream) != cudaSuccess; // which keeps it for the next wait
    return faulted ? cudaErrorIllegalAddress : cudaSuccess;
}

cudaError_t cudaMalloc(void** memory, std::size_t size) {
    if (size > settings().memory_limit || used + size > arena_size - 512) return cudaErrorMemoryAllocation;
    *memory = arena() + used;
    allocations[arena() + used] = size;
    used += size / 256 * 256 + 256;
    poison(*memory, size / 256 * 256 + 256);
    return cudaSuccess;
}

cudaError_t cudaFree(void* memory) {
    poison(memory, allocations.at(static_cast<char*>(memory)));
    allocations.erase(static_cast<char*>(memory));
    used = allocations.empty() ? 0
                               : allocations.rbegin()->first - arena() + allocations.rbegin()->second / 256 * 256 + 256;
    return cudaSuccess;
}

cudaError_t cudaMemsetAsync(void* memory, int value, std::size_t size, cudaStream_t stream) {
    if (!on_device(memory, size)) return cudaErrorInvalidValue;
    object(stream).queue.emplace_back([=] { std::memset(memory, value, size); });
    return cudaSuccess;
}

cudaError_t cudaMemcpyAsync(void* to, const void* from, std::size_t size, cudaMemcpyKind kind, cudaStream_t stream) {
    if (on_device(to, size) != (kind == cudaMemcpyHostToDevice) ||
        on_device(from, size) != (kind == cudaMemcpyDeviceToHost))
        return cudaErrorInvalidValue;
    object(stream).queue.emplace_back([=] { std::memcpy(to, from, size); });
    copied += size;
    return cudaSuccess;
}

cudnnStatus_t cudnnCreate(cudnnHandle_t* handle) { return create(handle, CUDNN_STATUS_SUCCESS); }
cudnnStatus_t cudnnDestroy(cudnnHandle_t) { return CUDNN_STATUS_SUCCESS; }
cudnnStatus_t cudnnSetStream(cudnnHandle_t handle, cudaStream_t stream) {
    object(handle).stream = &object(stream);
    return CUDNN_STATUS_SUCCESS;
}

cudnnStatus_t cudnnGetConvolutionForwardAlgorithm_v7(cudnnHandle_t, cudnnTensorDescriptor_t, cudnnFilterDescriptor_t,
                                                     cudnnConvolutionDescriptor_t, cudnnTensorDescriptor_t, int,
                                                     int* count, cudnnConvolutionFwdAlgoPerf_t* entries) {
    return rank(count, entries, CUDNN_CONVOLUTION_FWD_ALGO_FFT, CUDNN_CONVOLUTION_FWD_ALGO_GEMM,
                CUDNN_CONVOLUTION_FWD_ALGO_IMPLICIT_PRECOMP_GEMM);
}
cudnnStatus_t cudnnGetConvolutionBackwardDataAlgorithm_v7(cudnnHandle_t, cudnnFilterDescriptor_t,
                                                          cudnnTensorDescriptor_t, cudnnConvolutionDescriptor_t,
                                                          cudnnTensorDescriptor_t, int, int* count,
                                                          cudnnConvolutionBwdDataAlgoPerf_t* entries) {
    return rank(count, entries, CUDNN_CONVOLUTION_BWD_DATA_ALGO_FFT, CUDNN_CONVOLUTION_BWD_DATA_ALGO_0,
                CUDNN_CONVOLUTION_BWD_DATA_ALGO_1);
}
cudnnStatus_t cudnnGetConvolutionBackwardFilterAlgorithm_v7(cudnnHandle_t, cudnnTensorDescriptor_t,
                                                            cudnnTensorDescriptor_t, cudnnConvolutionDescriptor_t,
                                                            cudnnFilterDescriptor_t, int, int* count,
                                                            cudnnConvolutionBwdFilterAlgoPerf_t* entries) {
    return rank(count, entries, CUDNN_CONVOLUTION_BWD_FILTER_ALGO_FFT, CUDNN_CONVOLUTION_BWD_FILTER_ALGO_0,
                CUDNN_CONVOLUTION_BWD_FILTER_ALGO_1);
}
cudnnStatus_t cudnnGetConvolutionForwardWorkspaceSize(cudnnHandle_t, cudnnTensorDescriptor_t, cudnnFilterDescriptor_t,
                                                      cudnnConvolutionDescriptor_t, cudnnTensorDescriptor_t,
                                                      cudnnConvolutionFwdAlgo_t algorithm, std::size_t* bytes) {
    return measure(bytes, algorithm == CUDNN_CONVOLUTION_FWD_ALGO_IMPLICIT_PRECOMP_GEMM);
}
cudnnStatus_t cudnnGetConvolutionBackwardDataWorkspaceSize(cudnnHandle_t, cudnnFilterDescriptor_t,
                                                           cudnnTensorDescriptor_t, cudnnConvolutionDescriptor_t,
                                                           cudnnTensorDescriptor_t, cudnnConvolutionBwdDataAlgo_t,
                                                           std::size_t* bytes) {
    return measure(bytes);
}
cudnnStatus_t cudnnGetConvolutionBackwardFilterWorkspaceSize(cudnnHandle_t, cudnnTensorDescriptor_t,
                                                             cudnnTensorDescriptor_t, cudnnConvolutionDescriptor_t,
                                                             cudnnFilterDescriptor_t, cudnnConvolutionBwdFilterAlgo_t,
                                                             std::size_t* bytes) {
    return measure(bytes);
}

cudnnStatus_t cudnnConvolutionForward(cudnnHandle_t handle, const void* alpha, cudnnTensorDescriptor_t x_shape,
                                      const void* x, cudnnFilterDescriptor_t w_shape, const void* w,
                                      cudnnConvolutionDescriptor_t how, cudnnConvolutionFwdAlgo_t algorithm,
                                      void* workspace, std::size_t bytes, const void* beta,
                                      cudnnTensorDescriptor_t y_shape, void* y) {
    if (algorithm > CUDNN_CONVOLUTION_FWD_ALGO_IMPLICIT_PRECOMP_GEMM) return CUDNN_STATUS_NOT_SUPPORTED;
    return convolve(handle, output, x_shape, w_shape, y_shape, how, {x, w, y}, alpha, beta, workspace, bytes);
}
cudnnStatus_t cudnnConvolutionBackwardData(cudnnHandle_t handle, const void* alpha, cudnnFilterDescriptor_t w_shape,
                                           const void* w, cudnnTensorDescriptor_t y_shape, const void* dy,
                                           cudnnConvolutionDescriptor_t how, cudnnConvolutionBwdDataAlgo_t algorithm,
                                           void* workspace, std::size_t bytes, const void* beta,
                                           cudnnTensorDescriptor_t x_shape, void* dx) {
    if (algorithm != CUDNN_CONVOLUTION_BWD_DATA_ALGO_1) return CUDNN_STATUS_NOT_SUPPORTED;
    return convolve(handle, input, x_shape, w_shape, y_shape, how, {dx, w, dy}, alpha, beta, workspace, bytes);
}
cudnnStatus_t cudnnConvolutionBackwardFilter(cudnnHandle_t handle, const void* alpha, cudnnTensorDescriptor_t x_shape,
                                             const void* x, cudnnTensorDescriptor_t y_shape, const void* dy,
                                             cudnnConvolutionDescriptor_t how,
                                             cudnnConvolutionBwdFilterAlgo_t algorithm, void* workspace,
                                             std::size_t bytes, const void* beta, cudnnFilterDescriptor_t w_shape,
                                             void* dw) {
    if (algorithm != CUDNN_CONVOLUTION_BWD_FILTER_ALGO_1) return CUDNN_STATUS_NOT_SUPPORTED;
    return convolve(handle, filter, x_shape, w_shape, y_shape, how, {x, dw, dy}, alpha, beta, workspace, bytes);
}

cudnnStatus_t cudnnSoftmaxForward(cudnnHandle_t handle, cudnnSoftmaxAlgorithm_t algorithm, cudnnSoftmaxMode_t mode,
                                  const void* alpha, cudnnTensorDescriptor_t x_shape, const void* x, const void* beta,
                                  cudnnTensorDescriptor_t y_shape, void* y) {
    const Layout shape(x_shape);
    if (algorithm != CUDNN_SOFTMAX_LOG || mode != CUDNN_SOFTMAX_MODE_INSTANCE ||
        *static_cast<const float*>(alpha) != 1 || *static_cast<const float*>(beta) != 0)
        return CUDNN_STATUS_NOT_SUPPORTED;
    if (shape.size != Layout(y_shape).size || !on_device(x, shape.count() * sizeof(float)) ||
        !on_device(y, shape.count() * sizeof(float)))
        return CUDNN_STATUS_BAD_PARAM;
    enqueue_launch(stream_of(handle), [=] {
        for (std::ptrdiff_t n = 0, size = shape.stride[0]; n < shape.size[0]; ++n) {
            const float* row = static_cast<const float*>(x) + n * size;
            long double total = 0;
            for (int i = 0; i < size; ++i) total += std::exp(static_cast<long double>(row[i]));
            for (int i = 0; i < size; ++i)
                static_cast<float*>(y)[n * size + i] = static_cast<float>(row[i] - std::log(total));
        }
    });
    return CUDNN_STATUS_SUCCESS;
}

cublasStatus_t cublasCreate(cublasHandle_t* handle) { return create(handle, CUBLAS_STATUS_SUCCESS); }
cublasStatus_t cublasDestroy(cublasHandle_t) { return CUBLAS_STATUS_SUCCESS; }
cublasStatus_t cublasSetStream(cublasHandle_t handle, cudaStream_t stream) {
    object(handle).stream = &object(stream);
    return CUBLAS_STATUS_SUCCESS;
}
cublasStatus_t cublasSetMathMode(cublasHandle_t, cublasMath_t mode) {
    return mode == CUBLAS_TF32_TENSOR_OP_MATH ? CUBLAS_STATUS_NOT_SUPPORTED : CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasSgemm(cublasHandle_t handle, cublasOperation_t transa, cublasOperation_t transb, int m, int n,
                           int k, const float* alpha, const float* a, int lda, const float* b, int ldb,
                           const float* beta, float* c, int ldc) {
    const Product product(transa, transb, {m, n, k}, {lda, ldb, ldc}, *alpha, *beta);
    if (!product.strides_fit()) return CUBLAS_STATUS_INVALID_VALUE;
    enqueue_launch(stream_of(handle), [=] { product.run(a, b, c); });
    return CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasSgemmBatched(cublasHandle_t handle, cublasOperation_t transa, cublasOperation_t transb, int m,
                                  int n, int k, const float* alpha, const float* const a[], int lda,
                                  const float* const b[], int ldb, const float* beta, float* const c[], int ldc,
                                  int batch) {
    const Product product(transa, transb, {m, n, k}, {lda, ldb, ldc}, *alpha, *beta);
    const std::size_t list = batch * sizeof(float*);
    if (!product.strides_fit() || !on_device(a, list) || !on_device(b, list) || !on_device(c, list))
        return CUBLAS_STATUS_INVALID_VALUE;
    enqueue_launch(stream_of(handle), [=] {
        if (std::ssize(std::set(c, c + batch)) < batch) faulted = true; // two products would write one matrix
        for (int i = 0; i < batch; ++i) product.run(a[i], b[i], c[i]);
    });
    return CUBLAS_STATUS_SUCCESS;
}
// NOLINTEND(readability-*,misc-unused-parameters)
