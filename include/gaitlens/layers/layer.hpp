#pragma once

#include <gaitlens/backend/backend.hpp>
#include <gaitlens/core/attributes.hpp>
#include <gaitlens/core/random.hpp>

namespace gaitlens {

/// What a layer is to the relevance methods, which assign rules by role.
enum class Role {
    input,
    dense,         ///< a `Weighted` layer
    convolution,   ///< a `Weighted` layer
    rectifier,     ///< ReLU
    activation,    ///< any other function of one value
    routing,       ///< moves or selects values: max pooling, flatten, concatenate, dropout
    averaging,     ///< a weighted mean of values
    adding,        ///< the sum of its inputs
    scaling,       ///< a x + b for each value
    own_rule,      ///< overrides `Layer::relevance`
    gradient_only, ///< the LRP methods refuse it
    product        ///< linear in each input once the others, or its own normaliser, are held constant
};

/// What is known about the sign of a layer's output. Rules skip their negative-input terms where there are none.
enum class Sign { any, non_negative, as_inputs };

struct ParameterSpec {
    /// Weights decay, offsets are trained but do not, and statistics are not trained.
    enum class Kind { weight, offset, statistic };

    std::string name;
    Shape shape;
    Kind kind = Kind::weight;
    std::function<double(Random&, Index position)> initial;

    static ParameterSpec constant(std::string name, Shape shape, Kind kind, double value) {
        return {std::move(name), std::move(shape), kind, [value](Random&, Index) { return value; }};
    }
    /// Uniform, as in Glorot and Bengio (2010).
    static ParameterSpec glorot(std::string name, Shape shape, Index fan_in, Index fan_out) {
        detail::checked_count(shape);
        const double limit = std::sqrt(6.0 / static_cast<double>(fan_in + fan_out));
        return {std::move(name), std::move(shape), Kind::weight,
                [limit](Random& random, Index) { return random.uniform(-limit, limit); }};
    }
};

/// What a layer tells the plan about itself. The defaults are always safe.
struct LayerInfo {
    Shape output; ///< for one example
    std::vector<ParameterSpec> parameters;
    Role role = Role::gradient_only;
    Sign sign = Sign::any;

    std::vector<double> constants; ///< uploaded once, to the start of the prepared values
    Index prepared = 0;            ///< values that `prepare` derives from the parameters
    Index memory = 0;              ///< values per example that last from `forward` to `backward`
    Index scratch = 0;             ///< values per example that last for one call

    bool backward_reads_inputs = true, backward_reads_output = true;
    bool in_place = false;          ///< both passes work when their output is their input
    bool identity = false;          ///< outside training, the output is the input
    bool can_rectify = false;       ///< honours `Pass::rectify`
    bool gated = false;             ///< inputs after the first only steer it, so LRP holds them constant
    bool gate_is_attention = false; ///< ...unless the method asks to split relevance at attention
    double flops = 0;               ///< per example, to decide how finely to share out work
    Index preferred_chunk = 1;      ///< examples at a time below which it is slow
    bool linear = false;            ///< outside training its input gradient depends on no value, and reads none
    bool takes_maximum = false;     ///< each output is the largest of some of its one input's values
    bool optional = false;          ///< an input that is all zeros if the caller leaves it out
};

/// A chunk of examples at one layer. All pointers are device pointers to contiguous (examples, ...) arrays.
template <class T> struct Pass {
    Backend<T>& backend;
    Index examples;
    std::span<const T* const> inputs;
    T* output;
    std::span<T* const> parameters;
    const T* prepared;
    T* memory;
    T* scratch;
    bool training = false;
    bool rectify = false;         ///< apply the ReLU that follows
    std::uint64_t seed = 0;       ///< differs for each layer and training step
    Index first_example = 0;      ///< the chunk's place in its batch
    bool backward_follows = true; ///< if not, `memory` need not last
    bool exact_zeros = true;      ///< a sum of zeros must be 0, not rounding noise, as the relevance rules need
};

/// What flows backwards through a layer: gradients, or relevance.
template <class T> struct Flow {
    const T* output;
    std::span<const Sink<T>> inputs; ///< null where nothing is wanted
    std::span<T* const> parameters;  ///< to add to; empty when not wanted
    bool hold_gates = false;         ///< treat mixing weights that come from the input as constants
};

/// A layer holds settings but no state, so one object serves every thread.
template <class T> class Layer {
public:
    Layer() = default;
    Layer(const Layer&) = delete;
    Layer& operator=(const Layer&) = delete;
    virtual ~Layer() = default;

    [[nodiscard]] const LayerInfo& info() const { return info_; }
    [[nodiscard]] Index output_size() const { return element_count(info_.output); }

    /// Called whenever the parameters have changed. Without `for_backward`, only `forward` will follow.
    virtual void prepare(Backend<T>& /*backend*/, std::span<T* const> /*parameters*/, T* /*prepared*/,
                         bool /*for_backward*/) const {}
    virtual void forward(const Pass<T>& pass) const = 0;
    virtual void backward(const Pass<T>& pass, const Flow<T>& gradient) const = 0;

    /// For `Role::own_rule`. Its sinks never accumulate. Adds what biases absorb to `bias_share` (one value per
    /// example) unless that is null.
    virtual void relevance(const Pass<T>& /*pass*/, const Flow<T>& /*relevance*/, T /*epsilon*/,
                           T* /*bias_share*/) const {
        detail::fail("this layer has no relevance rule of its own");
    }

protected:
    LayerInfo info_;
};

namespace detail {

inline const Shape& only_input(const std::vector<Shape>& inputs) {
    if (inputs.size() != 1) fail("it takes one input, but has ", inputs.size());
    return inputs[0];
}

inline const Shape& only_input(const std::vector<Shape>& inputs, std::size_t axes, std::string_view layout) {
    if (only_input(inputs).size() != axes)
        fail("it takes examples shaped ", layout, ", but they are ", shape_text(inputs[0]));
    return inputs[0];
}

} // namespace detail
} // namespace gaitlens
