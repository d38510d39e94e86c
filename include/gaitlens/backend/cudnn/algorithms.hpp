#pragma once

#include <gaitlens/backend/cudnn/descriptors.hpp>

#include <algorithm>
#include <array>
#include <initializer_list>

namespace gaitlens::detail::cuda {

template <class Id> struct Algorithm {
    Id id;
    std::size_t workspace_bytes = 0;
};

/// The best first.
template <class Id> using Algorithms = std::vector<Algorithm<Id>>;

/// A convolution's descriptors, with the algorithms for each of its three passes, found on first use.
///
/// Their order comes from cuDNN's heuristics, not from timing, so it repeats. Only deterministic algorithms that sum
/// products directly are taken: FFT and Winograd would turn the exact zeros that the relevance rules rely on into
/// noise. Last come those that cuDNN's manual calls deterministic, which PyTorch falls back on too.
class ConvolutionPlan : public ConvolutionDescriptors {
public:
    using ConvolutionDescriptors::ConvolutionDescriptors;

    Algorithms<cudnnConvolutionFwdAlgo_t>& forward(cudnnHandle_t handle) {
        return choose<cudnnConvolutionFwdAlgoPerf_t>(
            forward_, "cudnnGetConvolutionForwardAlgorithm_v7", CUDNN_CONVOLUTION_FWD_ALGO_IMPLICIT_GEMM,
            CUDNN_CONVOLUTION_FWD_ALGO_GEMM,
            {CUDNN_CONVOLUTION_FWD_ALGO_IMPLICIT_PRECOMP_GEMM, CUDNN_CONVOLUTION_FWD_ALGO_IMPLICIT_GEMM},
            [&](int room, int* count, auto* found) {
                return cudnnGetConvolutionForwardAlgorithm_v7(handle, input.get(), filter.get(), convolution.get(),
                                                              output.get(), room, count, found);
            },
            [&](auto id, std::size_t* bytes) {
                return cudnnGetConvolutionForwardWorkspaceSize(handle, input.get(), filter.get(), convolution.get(),
                                                               output.get(), id, bytes);
            });
    }

    Algorithms<cudnnConvolutionBwdDataAlgo_t>& input_gradient(cudnnHandle_t handle) {
        return choose<cudnnConvolutionBwdDataAlgoPerf_t>(
            input_gradient_, "cudnnGetConvolutionBackwardDataAlgorithm_v7", CUDNN_CONVOLUTION_BWD_DATA_ALGO_0,
            CUDNN_CONVOLUTION_BWD_DATA_ALGO_1, {CUDNN_CONVOLUTION_BWD_DATA_ALGO_1},
            [&](int room, int* count, auto* found) {
                return cudnnGetConvolutionBackwardDataAlgorithm_v7(handle, filter.get(), output.get(),
                                                                   convolution.get(), input.get(), room, count, found);
            },
            [&](auto id, std::size_t* bytes) {
                return cudnnGetConvolutionBackwardDataWorkspaceSize(handle, filter.get(), output.get(),
                                                                    convolution.get(), input.get(), id, bytes);
            });
    }

    Algorithms<cudnnConvolutionBwdFilterAlgo_t>& weight_gradient(cudnnHandle_t handle) {
        return choose<cudnnConvolutionBwdFilterAlgoPerf_t>(
            weight_gradient_, "cudnnGetConvolutionBackwardFilterAlgorithm_v7", CUDNN_CONVOLUTION_BWD_FILTER_ALGO_0,
            CUDNN_CONVOLUTION_BWD_FILTER_ALGO_1, {CUDNN_CONVOLUTION_BWD_FILTER_ALGO_1},
            [&](int room, int* count, auto* found) {
                return cudnnGetConvolutionBackwardFilterAlgorithm_v7(
                    handle, input.get(), output.get(), convolution.get(), filter.get(), room, count, found);
            },
            [&](auto id, std::size_t* bytes) {
                return cudnnGetConvolutionBackwardFilterWorkspaceSize(handle, input.get(), output.get(),
                                                                      convolution.get(), filter.get(), id, bytes);
            });
    }

private:
    /// The direct algorithms are those from `first` to `last`. The heuristics rank each once for every kind of maths,
    /// so whether one runs without tensor cores is left to the workspace query, which sees our descriptor.
    template <class Result, class Id, class Rank, class Measure>
    Algorithms<Id>& choose(Algorithms<Id>& chosen, const char* call, Id first, Id last,
                           std::initializer_list<Id> fallbacks, const Rank& rank, const Measure& measure) const {
        if (!chosen.empty()) return chosen;
        const auto consider = [&](Id id) {
            const bool is_new =
                std::none_of(chosen.begin(), chosen.end(), [&](const auto& own) { return own.id == id; });
            if (std::size_t bytes = 0; is_new && measure(id, &bytes) == CUDNN_STATUS_SUCCESS)
                chosen.push_back({id, bytes});
        };
        std::array<Result, 32> ranked{};
        int count = 0;
        check(rank(static_cast<int>(ranked.size()), &count, ranked.data()), call, shapes);
        for (const Result& result : std::span(ranked).first(count))
            if (result.status == CUDNN_STATUS_SUCCESS && result.determinism == CUDNN_DETERMINISTIC &&
                result.algo >= first && result.algo <= last)
                consider(result.algo);
        for (const Id id : fallbacks) consider(id);
        if (chosen.empty())
            fail(call, " offers no deterministic algorithm in full precision", shapes, "; run this network on the CPU");
        return chosen;
    }

    Algorithms<cudnnConvolutionFwdAlgo_t> forward_;
    Algorithms<cudnnConvolutionBwdDataAlgo_t> input_gradient_;
    Algorithms<cudnnConvolutionBwdFilterAlgo_t> weight_gradient_;
};

} // namespace gaitlens::detail::cuda
