// The kernels, compiled once for all tests.
#include <gaitlens/backend/cpu/cpu_backend.hpp>

namespace gaitlens {

template std::unique_ptr<Backend<float>> make_cpu_backend<float>();
template std::unique_ptr<Backend<double>> make_cpu_backend<double>();

namespace testing {

template <class T> std::unique_ptr<Backend<T>> make_backend_for(const std::string& instructions) {
    return std::make_unique<CpuBackend<T>>(instructions);
}
template std::unique_ptr<Backend<float>> make_backend_for(const std::string&);
template std::unique_ptr<Backend<double>> make_backend_for(const std::string&);

/// As a user would derive one who knows nothing of transformed filters. It counts its convolutions, and hands the
/// gradient to another backend.
std::unique_ptr<Backend<float>> make_counting_backend(int& calls) {
    struct Counting : CpuBackend<float> {
        explicit Counting(int& total) : calls(total) {}
        void transform_filter(const Window&, Filter<float>, float*) override {}
        void convolve(const Window& w, Index examples, const float* x, const float* weights, const float* bias,
                      Sink<float> y, bool rectify) override {
            ++calls;
            inner.convolve(w, examples, x, weights, bias, y, rectify);
        }
        void convolve_input_gradient(const Window& w, Index examples, const float* dy, Filter<float> filter,
                                     Sink<float> dx) override {
            inner.convolve_input_gradient(w, examples, dy, filter, dx);
        }
        int& calls;
        CpuBackend<float> inner;
    };
    return std::make_unique<Counting>(calls);
}

std::unique_ptr<Backend<double>> make_reference_backend() { return make_backend_for<double>("portable"); }

} // namespace testing
} // namespace gaitlens
