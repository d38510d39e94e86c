#include "../catch.hpp"
#include "../conformance.hpp"
#include "stand_in.hpp"

#include <gaitlens/backend/cudnn/cudnn_backend.hpp>

#include <sys/wait.h>
#include <unistd.h>

#include <csignal>

namespace gaitlens::testing {
namespace {

using detail::cuda::CudnnBackend;

std::unique_ptr<Backend<float>> make_stand_in() { return std::make_unique<CudnnBackend>(); }

/// The stand-in's settings, put back at the end of the test.
struct Changed {
    stand_in::Settings& settings = stand_in::settings();
    ~Changed() { settings = {}; }
};

} // namespace

TEST_CASE("The cuDNN backend's host code conforms, on a stand-in for the device", "[cuda]") {
    const std::string failures =
        detail::join(check_primitives(*make_stand_in())) + detail::join(check_models<float>(make_stand_in));
    INFO(failures);
    CHECK(failures.empty());
    CHECK(stand_in::live_allocations() == 0);
}

TEST_CASE("The suite notices a swapped layout or transpose", "[cuda]") {
    const Changed changed;
    changed.settings.reads_filters_as_nchw = true;
    CHECK(detail::join(check_primitives(*make_stand_in())).find("convolution 0 is off") != std::string::npos);
    changed.settings = {.swaps_transposes = true};
    CHECK_ERROR(check_primitives(*make_stand_in()), " failed");
}

TEST_CASE("Host code that touches the stand-in's memory crashes", "[cuda]") {
    const Buffer<float> memory = make_stand_in()->allocate(4);
    const pid_t child = fork();
    if (child == 0) {
        static_cast<void>(std::signal(SIGSEGV, [](int) { _exit(42); }));
        _exit(static_cast<int>(*static_cast<volatile float*>(memory.get())));
    }
    int status = 0;
    waitpid(child, &status, 0);
    CHECK(WEXITSTATUS(status) == 42);
}

TEST_CASE("A training step moves only examples, labels and losses", "[cuda]") {
    Network<float> network(models::force_single({32, 4}, 3));
    network.set_backend(make_stand_in);
    const Tensor<float> x = examples_for(network, 4), labels = classes<float>(4, 3);
    Trainer<float> trainer(network, {{x}, {labels}}, {});
    const std::size_t before = stand_in::bytes_copied();
    trainer.step(std::vector<Index>{0, 1, 2, 3}, 1e-3);
    CHECK(stand_in::bytes_copied() - before == sizeof(float) * 4 * (32 * 4 + 3 + 1));
}

TEST_CASE("The stand-in shows a source that changes before its copy has been waited for", "[cuda]") {
    const auto backend = make_stand_in();
    const Buffer<float> memory = backend->allocate(2);
    std::array<float, 2> host{1, 1};
    backend->upload(host.data(), memory.get(), 2);
    const detail::cuda::Session careless(0);
    cudaMemcpyAsync(memory.get(), host.data(), sizeof(float), cudaMemcpyHostToDevice, careless.stream());
    host = {2, 2};
    cudaStreamSynchronize(careless.stream());
    backend->download(memory.get(), host.data(), 2);
    CHECK(host == std::array<float, 2>{2, 1});
}

TEST_CASE("The number of launches does not grow with the batch, and handles are kept", "[cuda]") {
    for (const auto& [name, description] : small_models()) {
        Network<float> network = with_offsets<float>(description);
        network.set_backend(make_stand_in);
        const auto launches_for = [&](Index count) {
            const Tensor<float> x = examples_for(network, count), labels = classes<float>(count, 2);
            Trainer<float> trainer(network, {{x}, {labels}}, {});
            std::vector<Index> batch(count);
            std::iota(batch.begin(), batch.end(), Index{0});
            const std::size_t start = stand_in::launches();
            trainer.step(batch, 1e-3);
            const std::size_t trained = stand_in::launches();
            explain(network, {x}, {"lrp_spf"});
            return std::array{trained - start, stand_in::launches() - trained};
        };
        const auto few = launches_for(2);
        const std::size_t handles = stand_in::handles_made();
        INFO(name << ": " << few[0] << " launches in a training step");
        CHECK(launches_for(5) == few);
        CHECK(stand_in::handles_made() == handles);
    }
}

TEST_CASE("A convolution falls back when the heuristics or the memory fail it", "[cuda]") {
    const Changed changed;
    const Network<float> on_cpu(models::force_single({32, 4}, 3));
    const Tensor<float> x = examples_for(on_cpu, 2), expected = explain(on_cpu, {x}, {"gradient"}).relevance[0];
    for (const stand_in::Settings& settings : {stand_in::Settings{.offers_deterministic_algorithms = false},
                                               stand_in::Settings{.best_workspace = std::size_t{1} << 29}}) {
        changed.settings = settings;
        Network<float> network = on_cpu;
        network.set_backend(make_stand_in);
        const Tensor<float> found = explain(network, {x}, {"gradient"}).relevance[0];
        for (Index i = 0; i < found.size(); ++i) REQUIRE(std::abs(found[i] - expected[i]) < 1e-6);
    }
}

TEST_CASE("What is wrong with a GPU shows at the start, and is not taken for a missing one", "[cuda]") {
    const Changed changed;
    changed.settings = {.gpu = 1, .capability = 61};
    CHECK_ERROR(make_stand_in(), "it needs 7.5 or above");
    changed.settings = {.gpu = 1, .capability = 120};
    CHECK_ERROR(make_stand_in(), "again with CUDAARCHS=120");
    changed.settings = {.gpu = 1, .cudnn_version = 8907};
    CHECK_ERROR(make_stand_in(), "has the version 8907");
    changed.settings = {.driver = 11040};
    CHECK_ERROR(make_stand_in(), "the GPU cannot be used");
    changed.settings = {.driver = 0};
    CHECK_ERROR(make_stand_in(), "there is no usable GPU");
}

TEST_CASE("Failures on the device are clear errors", "[cuda]") {
    const Changed changed;
    Network<float> network(models::force_single({32, 4}, 3));
    network.set_backend(make_stand_in);
    const Tensor<float> x = examples_for(network, 2);
    changed.settings = {.memory_limit = 1000};
    CHECK_ERROR(network.forward(x), "the GPU is out of memory: cudaMalloc failed for");
    changed.settings = {.runs_any_algorithm = false};
    CHECK_ERROR(network.forward(x), "no deterministic algorithm in full precision for the input (2, 32, 1, 4)");
    changed.settings = {.devices = 0};
    CHECK_ERROR(network.set_backend(make_stand_in), "there is no usable GPU");
    CHECK_ERROR(detail::cuda::ConvolutionDescriptors(Window::pointwise(1 << 20, 64, 64), 64), "too large for cuDNN");
    CHECK(stand_in::live_allocations() == 0);
}

TEST_CASE("The real cuDNN agrees with the shapes of every built-in model at full size", "[cuda]") {
    std::vector<Description> all{models::cycle_network({101, 3}, 2),   models::force_single({500, 18}, 4),
                                 models::force_parallel({500, 18}, 4), models::force_quadruplet({500, 18}, 4),
                                 models::force_lstm({500, 18}, 4),     models::force_single({100, 116}, 5)};
    for (const char* rung : {"TCN", "GCN", "AGCN", "AT+AGCN", "AT+AGCN+GMM"})
        all.push_back(models::skeleton_network({480, 60, 3}, models::partitioned_adjacency(60, {{0, 1}}, 0),
                                               {{"state", 2}, {"total", 0}}, {rung}));

    // Layers hand their geometry to the backend alone, so a backend that only listens collects every shape.
    struct Listener : CudnnBackend {
        std::set<Window>* convolutions = nullptr;
        std::set<Window>* poolings = nullptr;
        Buffer<float> allocate(Index /*count*/) override { return CudnnBackend::allocate(1); }
        void upload(const float* /*host*/, float* /*device*/, Index /*count*/) override {}
        void download(const float* /*device*/, float* /*host*/, Index /*count*/) override {}
        void convolve_prepared(const Window& w, Index, const float*, Filter<float>, const float*, Sink<float>,
                               bool) override {
            convolutions->insert(w);
        }
        void pool(Pooling, const Window& w, Index, const float*, float*) override { poolings->insert(w); }
        void multiply_groups(Groups, ProductSize, Matrices<const float>, Matrices<const float>, Matrices<float>,
                             bool) override {}
        void transpose(Extent, Index, const float*, Sink<float>) override {}
        void map(Extent, const Map<float>&, Strided<float>, bool) override {}
        void sum(Extent, Operand<float>, Operand<float>, Sink<float>) override {}
        void log_softmax(Index, Index, const float*, float*) override {}
    };
    std::set<Window> convolutions, poolings;
    for (const Description& description : all) {
        Network<float> network(description);
        network.set_backend([&] {
            auto listener = std::make_unique<Listener>();
            listener->convolutions = &convolutions;
            listener->poolings = &poolings;
            return listener;
        });
        std::vector<Tensor<float>> outputs;
        network.forward({examples_for(network, 1)}, outputs);
    }
    CHECK(convolutions.size() > 50);
    for (const Window& w : convolutions)
        CHECK(detail::cuda::ConvolutionDescriptors(w, 16).output_shape() ==
              Shape{16, w.time.output, w.column.output, w.filters});

    using detail::cuda::to_int;
    using Descriptor = detail::cuda::Owned<cudnnPoolingDescriptor_t, cudnnDestroyPoolingDescriptor>;
    CHECK(poolings.size() > 10);
    for (const Window& w : poolings) {
        const auto pooling =
            detail::cuda::created<Descriptor>(cudnnCreatePoolingDescriptor, "cudnnCreatePoolingDescriptor");
        REQUIRE(cudnnSetPooling2dDescriptor(pooling.get(), CUDNN_POOLING_MAX, CUDNN_PROPAGATE_NAN,
                                            to_int(w.time.kernel), to_int(w.column.kernel), to_int(w.time.padding),
                                            to_int(w.column.padding), to_int(w.time.stride),
                                            to_int(w.column.stride)) == CUDNN_STATUS_SUCCESS);
        int n = 0, c = 0, h = 0, columns = 0;
        cudnnGetPooling2dForwardOutputDim(
            pooling.get(), detail::cuda::describe_tensor(16, w.time.input, w.column.input, w.channels).get(), &n, &c,
            &h, &columns);
        CHECK(Shape{n, h, columns, c} == Shape{16, w.time.output, w.column.output, w.filters});
    }
}

} // namespace gaitlens::testing
