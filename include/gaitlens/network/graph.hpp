#pragma once

#include <gaitlens/layers/registry.hpp>
#include <gaitlens/network/description.hpp>

namespace gaitlens {

/// Where one parameter lies in a network's flat vector of values.
struct ParameterSlot {
    std::string name; ///< "layer.parameter"
    ParameterSpec spec;
    Index offset = 0, size = 0;
};

/// A description that has been checked, with a layer for each node. Every network passes through here, whether it
/// came from a builder, a file or ONNX. It allocates no parameters, so absurd sizes are found before they cost memory.
template <class T> class Graph {
public:
    struct Node {
        std::unique_ptr<Layer<T>> layer;
        std::vector<Index> inputs, consumers, parameters;
        bool non_negative = false;

        [[nodiscard]] const LayerInfo& info() const { return layer->info(); }
        [[nodiscard]] Index size() const { return layer->output_size(); }
    };

    explicit Graph(Description description) : description_(std::move(description)) {
        if (description_.nodes.size() > max_nodes)
            detail::fail("the network has ", description_.nodes.size(), " layers; the limit is ", max_nodes);
        for (const NodeSpec& spec : description_.nodes) {
            try {
                add_node(spec);
            } catch (const Error& error) {
                detail::fail("layer '", spec.name, "' (", spec.op, "): ", error.what());
            }
        }
        if (description_.outputs.empty())
            detail::fail("the network has no output; name at least one layer as an output");
        for (const std::string& name : description_.outputs) {
            if (std::count(outputs_.begin(), outputs_.end(), find(name)))
                detail::fail("the output '", name, "' is listed twice");
            outputs_.push_back(find(name));
        }
        place_parameters();
    }

    [[nodiscard]] const Description& description() const { return description_; }
    [[nodiscard]] Index size() const { return std::ssize(nodes_); }
    const Node& operator[](Index node) const { return nodes_[node]; }
    [[nodiscard]] const std::string& name(Index node) const { return description_.nodes[node].name; }
    /// Of one example of an input or output.
    [[nodiscard]] Index time_axis(Index node) const {
        AttributeReader attributes(description().nodes[node].attributes);
        return detail::read_time_axis(attributes, (*this)[node].info().output);
    }
    [[nodiscard]] const std::string& op(Index node) const { return description_.nodes[node].op; }
    [[nodiscard]] const std::vector<Index>& inputs() const { return inputs_; }
    /// How many of the inputs must be given. The optional ones follow them.
    [[nodiscard]] Index required_inputs() const { return required_inputs_; }
    [[nodiscard]] const std::vector<Index>& outputs() const { return outputs_; }
    [[nodiscard]] const std::vector<ParameterSlot>& parameters() const { return parameters_; }

    /// The flat vector holds weights, then offsets, then statistics; this is where one kind ends.
    [[nodiscard]] Index end_of(ParameterSpec::Kind kind) const { return ends_[static_cast<std::size_t>(kind)]; }
    [[nodiscard]] Index value_count() const { return ends_.back(); }

    [[nodiscard]] Index find(const std::string& name) const {
        const auto found = by_name_.find(name);
        if (found != by_name_.end()) return found->second;
        std::vector<std::string> names;
        for (Index i = 0; i < std::min<Index>(size(), 40); ++i) names.push_back(this->name(i));
        detail::fail("there is no layer '", name, "'; the layers are: ", detail::join(names),
                     size() > 40 ? ", ..." : "");
    }

    /// The output of that name; an empty name means the only output.
    [[nodiscard]] Index find_output(const std::string& name) const {
        if (name.empty() && outputs_.size() == 1) return outputs_[0];
        const auto& names = description_.outputs;
        if (std::find(names.begin(), names.end(), name) == names.end())
            detail::fail(name.empty() ? "the network has several outputs" : "there is no output '" + name + "'",
                         "; choose one of: ", detail::join(names));
        return find(name);
    }

    /// Its place among the outputs.
    [[nodiscard]] Index output_number(const std::string& name) const {
        return std::find(outputs_.begin(), outputs_.end(), find_output(name)) - outputs_.begin();
    }

    /// Whether one layer, and nothing else, reads this node.
    [[nodiscard]] bool feeds_one_layer(Index node) const {
        return nodes_[node].consumers.size() == 1 &&
               std::find(outputs_.begin(), outputs_.end(), node) == outputs_.end();
    }

private:
    static constexpr std::size_t max_nodes = 4096, max_axes = 6;

    void add_node(const NodeSpec& spec) {
        if (spec.name.empty() || by_name_.contains(spec.name)) detail::fail("every layer needs a name of its own");
        const auto& factories = detail::layer_factories<T>();
        const auto factory = factories.find(spec.op);
        if (factory == factories.end()) {
            std::vector<std::string> known;
            known.reserve(factories.size());
            for (const auto& entry : factories) known.push_back(entry.first);
            detail::fail("there is no such operation; the operations are: ", detail::join(known));
        }
        Node node;
        std::vector<Shape> shapes;
        bool inputs_non_negative = true;
        for (const std::string& input : spec.inputs) {
            node.inputs.push_back(find(input));
            Node& source = nodes_[node.inputs.back()];
            source.consumers.push_back(size());
            shapes.push_back(source.info().output);
            inputs_non_negative = inputs_non_negative && source.non_negative;
        }
        AttributeReader attributes(spec.attributes);
        node.layer = factory->second(attributes, shapes);
        attributes.refuse_unread();
        const LayerInfo& info = node.info();
        if (info.output.empty() || info.output.size() > max_axes)
            detail::fail("examples need 1 to ", max_axes, " axes, but are ", detail::shape_text(info.output));
        detail::checked_count(info.output);
        node.non_negative = info.sign == Sign::non_negative || (info.sign == Sign::as_inputs && inputs_non_negative);
        node.parameters = spec.shares.empty() ? own_parameters(spec, info) : shared_parameters(spec, info);
        if (info.role == Role::input) add_input(info);
        by_name_.emplace(spec.name, size());
        nodes_.push_back(std::move(node));
    }

    void add_input(const LayerInfo& info) {
        if (info.optional ? inputs_.empty() : std::ssize(inputs_) > required_inputs_)
            detail::fail("optional inputs must come last, after one that is required");
        inputs_.push_back(size());
        required_inputs_ += info.optional ? 0 : 1;
    }

    std::vector<Index> own_parameters(const NodeSpec& spec, const LayerInfo& info) {
        std::vector<Index> slots;
        for (const ParameterSpec& parameter : info.parameters) {
            slots.push_back(std::ssize(parameters_));
            parameters_.push_back(
                {spec.name + "." + parameter.name, parameter, 0, detail::checked_count(parameter.shape)});
        }
        return slots;
    }

    [[nodiscard]] std::vector<Index> shared_parameters(const NodeSpec& spec, const LayerInfo& info) const {
        const Index owner = find(spec.shares);
        const auto& theirs = nodes_[owner].info().parameters;
        const auto alike = [](const ParameterSpec& a, const ParameterSpec& b) {
            return a.name == b.name && a.shape == b.shape;
        };
        if (op(owner) != spec.op ||
            !std::equal(theirs.begin(), theirs.end(), info.parameters.begin(), info.parameters.end(), alike))
            detail::fail("it cannot share the parameters of '", spec.shares,
                         "', whose shapes differ from those it needs");
        if (spec.op == "batch_norm") detail::fail("batch norm keeps statistics of one input; use a new layer for each");
        return nodes_[owner].parameters;
    }

    void place_parameters() {
        Index offset = 0;
        for (std::size_t kind = 0; kind < ends_.size(); ++kind) {
            for (ParameterSlot& slot : parameters_) {
                if (static_cast<std::size_t>(slot.spec.kind) != kind) continue;
                slot.offset = offset;
                offset += detail::aligned(slot.size);
            }
            ends_[kind] = offset;
        }
        if (offset > detail::max_elements)
            detail::fail("the network has ", offset, " parameters; the limit is ", detail::max_elements);
    }

    Description description_;
    std::vector<Node> nodes_;
    std::map<std::string, Index> by_name_;
    std::vector<Index> inputs_, outputs_;
    Index required_inputs_ = 0;
    std::vector<ParameterSlot> parameters_;
    std::array<Index, 3> ends_{};
};

} // namespace gaitlens
