#pragma once

#include <gaitlens/backend/cpu/make_cpu_backend.hpp>
#include <gaitlens/network/batch_norm_folder.hpp>
#include <gaitlens/network/plan.hpp>

namespace gaitlens {
namespace detail {

/// Keeps one idle object for the next caller. A second caller at the same time makes its own, so nobody waits, and
/// there is no lock for a forked process to inherit. Copies start empty.
template <class Object> class Spare {
public:
    Spare() = default;
    Spare(const Spare& /*other*/) {}
    Spare& operator=(const Spare& other) {
        if (this != &other) keep(nullptr);
        return *this;
    }
    ~Spare() { keep(nullptr); }

    std::unique_ptr<Object> take() const { return std::unique_ptr<Object>(idle_.exchange(nullptr)); }
    void keep(std::unique_ptr<Object> object) const { object.reset(idle_.exchange(object.release())); }

private:
    mutable std::atomic<Object*> idle_{nullptr};
};

template <class T> std::shared_ptr<const Graph<T>> shared_graph(Description description) {
    return std::make_shared<const Graph<T>>(std::move(description));
}
GAITLENS_PREBUILT(shared_graph);

} // namespace detail

/// A graph of layers with its parameters. A const network is safe to share among threads.
template <class T = float> class Network {
public:
    using Scalar = T;

    /// Each parameter draws from its own stream of `seed`, so float and double networks start alike.
    explicit Network(Description description, std::uint64_t seed = 0)
        : graph_(detail::shared_graph<T>(std::move(description))), values_(graph_->value_count()) {
        std::uint64_t stream = 0;
        for (const ParameterSlot& slot : graph_->parameters()) {
            Random random = Random(seed).stream(stream++);
            for (Index i = 0; i < slot.size; ++i)
                values_[slot.offset + i] = static_cast<T>(slot.spec.initial(random, i));
        }
    }

    /// From stored parameters, which must all be there. Their shapes are checked before anything is allocated.
    Network(Description description, const std::map<std::string, View<const T>>& parameters)
        : graph_(detail::shared_graph<T>(std::move(description))) {
        for (const ParameterSlot& slot : graph_->parameters()) {
            if (!parameters.contains(slot.name)) detail::fail("the parameter '", slot.name, "' is missing");
            require_shape(slot, parameters.at(slot.name).shape);
        }
        values_.resize(graph_->value_count());
        set_parameters(parameters);
    }

    [[nodiscard]] const Graph<T>& graph() const { return *graph_; }
    [[nodiscard]] const Description& description() const { return graph_->description(); }

    /// Views that last until the parameters next change, by "layer.parameter".
    [[nodiscard]] std::map<std::string, View<const T>> parameters() const {
        std::map<std::string, View<const T>> views;
        for (const ParameterSlot& slot : graph_->parameters())
            views[slot.name] = {values_.data() + slot.offset, slot.spec.shape};
        return views;
    }

    /// Replaces the named parameters. If one is refused, none changes.
    void set_parameters(const std::map<std::string, View<const T>>& given) {
        std::vector<T> values = values_;
        for (const auto& [name, array] : given) {
            const ParameterSlot& slot = find_parameter(name);
            require_shape(slot, array.shape);
            detail::require_finite(array, "the parameter '" + name + "'");
            if (slot.spec.name == "variance" && *std::min_element(array.data, array.data + slot.size) < 0)
                detail::fail("the parameter '", name, "' holds a negative variance");
            std::copy_n(array.data, slot.size, values.begin() + slot.offset);
        }
        set_values(std::move(values));
    }

    /// All parameters in one vector, at the offsets of `graph().parameters()`.
    [[nodiscard]] const std::vector<T>& values() const { return values_; }
    void set_values(std::vector<T> values) {
        if (values.size() != values_.size())
            detail::fail("the network has ", values_.size(), " values, but got ", values.size());
        values_ = std::move(values);
        inference_.keep(nullptr);
    }

    /// Where the network's work runs from now on, such as `device<T>("cuda")`. The default is the CPU.
    void set_backend(BackendFactory<T> make_backend) {
        make_backend(); // a device that cannot be used says so here
        make_backend_ = std::move(make_backend);
        inference_.keep(nullptr);
    }
    [[nodiscard]] const BackendFactory<T>& backend() const { return make_backend_; }

    /// Every output, in inference mode. Passing the same `outputs` again allocates nothing.
    void forward(const Inputs<T>& inputs, std::vector<Tensor<T>>& outputs) const {
        const Index examples = detail::count_examples(*graph_, inputs);
        const auto& nodes = graph_->outputs();
        outputs.resize(nodes.size());
        for (std::size_t i = 0; i < nodes.size(); ++i) outputs[i].resize(examples, (*graph_)[nodes[i]].info().output);
        auto idle = inference_.take();
        if (!idle) idle = inference_plan();
        idle->for_each_chunk(
            examples, 0, [](Index, Index) {},
            [&](const auto& chunk, Index) {
                std::size_t output = 0;
                for (const detail::Step& step : idle->phases()[0]) {
                    if (step.kind == detail::Step::Kind::turn) idle->read_output(chunk, step.node, outputs[output++]);
                    else idle->advance(chunk, step, inputs);
                }
            });
        inference_.keep(std::move(idle));
    }

    /// The logits of a network with one input and one output.
    [[nodiscard]] Tensor<T> forward(const View<const T>& x) const {
        static_cast<void>(graph_->find_output(""));
        std::vector<Tensor<T>> outputs;
        forward({x}, outputs);
        return std::move(outputs[0]);
    }

    /// For the training loop and the relevance methods.
    [[nodiscard]] std::unique_ptr<detail::Plan<T>> plan(detail::Purpose purpose,
                                                        const std::vector<Index>& outputs) const {
        return std::make_unique<detail::Plan<T>>(graph_, values_, make_backend_, purpose, outputs);
    }

private:
    /// Batch norms are folded into the layer before them, except in double, which is for checks. Folding into the next
    /// layer would have it sum values whose mean has not been taken off.
    [[nodiscard]] std::unique_ptr<detail::Plan<T>> inference_plan() const {
        if (std::is_same_v<T, double> || !detail::has_channel_scaling(*graph_))
            return plan(detail::Purpose::inference, graph_->outputs());
        const detail::BatchNormFolder<T> folder(*graph_, values_, false);
        Network folded(folder.description(), folder.parameters());
        folded.make_backend_ = make_backend_;
        return folded.plan(detail::Purpose::inference, graph_->outputs());
    }

    static void require_shape(const ParameterSlot& slot, const Shape& shape) {
        if (shape != slot.spec.shape)
            detail::fail("the parameter '", slot.name, "' must be shaped ", detail::shape_text(slot.spec.shape),
                         ", but is ", detail::shape_text(shape));
    }

    [[nodiscard]] const ParameterSlot& find_parameter(const std::string& name) const {
        std::vector<std::string_view> names;
        for (const ParameterSlot& slot : graph_->parameters()) {
            if (slot.name == name) return slot;
            names.emplace_back(slot.name);
        }
        detail::fail("there is no parameter '", name, "'; the parameters are: ", detail::join(names));
    }

    std::shared_ptr<const Graph<T>> graph_;
    std::vector<T> values_;
    BackendFactory<T> make_backend_ = make_cpu_backend<T>;
    detail::Spare<detail::Plan<T>> inference_;
};

} // namespace gaitlens
