#pragma once

#include <gaitlens/network/network.hpp>
#include <gaitlens/relevance/rules.hpp>

namespace gaitlens::detail {

/// Where a rule books its per-example totals; null when there is no ledger.
template <class T> struct Tally {
    T* bias = nullptr;
    T* divided = nullptr; ///< the sum of s z: what was shared out, the bias's part included
};

/// A rule bound to one layer, with its modified weights on the device.
template <class T> class BoundRule {
public:
    /// `bounds` holds the lowest and then the highest value of each of the layer's inputs, if the rule needs them.
    BoundRule(const Network<T>& network, Index node, Rule rule, Backend<T>& backend, std::span<const T> bounds)
        : graph_(network.graph()), node_(graph_[node]), rule_(std::move(rule)), largest_(node_.size()) {
        for (const Index input : node_.inputs) largest_ = std::max(largest_, graph_[input].size());
        largest_ = aligned(largest_);
        if (!bounds.empty()) bounds_ = backend.copy_of(bounds);
        for (const Rule::Share& share : rule_.shares) bind(share, network, backend);
    }

    [[nodiscard]] const Rule& rule() const { return rule_; }

    /// Values per example that `run` needs.
    [[nodiscard]] Index workspace() const {
        const auto kind = rule_.kind;
        const bool in_place = kind == Rule::Kind::gradient || kind == Rule::Kind::pass ||
                              kind == Rule::Kind::deconvnet || kind == Rule::Kind::guided;
        return in_place ? 0 : 3 * largest_ + layer_scratch_;
    }

    /// `arriving` is `flow.output`, which may be overwritten.
    void run(const Pass<T>& pass, const Flow<T>& flow, T* arriving, T* workspace, Tally<T> tally) const {
        const Index count = pass.examples * node_.size();
        const Index step = pass.examples * largest_;
        // Working in place keeps fewer arrays in the cache.
        const bool reads_once = shares_.size() <= 1 && rule_.kind != Rule::Kind::ratio && !node_.info().in_place;
        const Space space{workspace, reads_once ? arriving : workspace + step, workspace + 2 * step};
        const auto epsilon = static_cast<T>(rule_.epsilon);
        switch (rule_.kind) {
        case Rule::Kind::shares: return share_out(pass, flow, space, workspace + 3 * step, tally);
        case Rule::Kind::gradient: return node_.layer->backward(pass, flow);
        case Rule::Kind::pass: return pass.backend.copy(count, flow.output, flow.inputs[0]);
        case Rule::Kind::deconvnet: return pass.backend.apply(count, {Op::positive, {flow.output}}, flow.inputs[0]);
        case Rule::Kind::guided:
            return pass.backend.apply(count, {Op::guided, {flow.output, pass.output}}, flow.inputs[0]);
        case Rule::Kind::ratio:
            pass.backend.apply(count, {Op::divide, {pass.output, pass.inputs[0]}, 1, epsilon}, {space.ratio});
            return pass.backend.apply(count, {Op::multiply, {flow.output, space.ratio}}, flow.inputs[0]);
        case Rule::Kind::own: {
            const Sink<T> fresh{space.back};
            node_.layer->relevance(pass, {flow.output, {&fresh, 1}, {}}, epsilon, tally.bias);
            return pass.backend.copy(pass.examples * input_size(), space.back, flow.inputs[0]);
        }
        default:
            return node_.info().role == Role::adding ? split_sum(pass, flow, space, tally)
                                                     : split_by_input(pass, flow, space, tally);
        }
    }

private:
    struct Space {
        T *part, *ratio, *back;
    };

    struct Term {
        Rule::Part input;
        ModifiedWeights<T> weights;
    };

    /// Where a share's z comes from: its own terms, the layer's output, or `apply_beside_output`.
    enum class Sums { anew, output, beside_output };

    struct Share {
        std::vector<Term> terms{};
        Buffer<T> bias{nullptr, nullptr};
        T factor = 1;
        int only_where = 0;
        Sums sums = Sums::anew;
    };

    [[nodiscard]] const Weighted<T>& weighted() const { return static_cast<const Weighted<T>&>(*node_.layer); }
    [[nodiscard]] Index input_size() const { return graph_[node_.inputs[0]].size(); }

    /// Whether ReLU alone reads the output, so that relevance arrives only where that is positive.
    [[nodiscard]] bool feeds_a_rectifier() const {
        const auto* node = &node_;
        while (node->consumers.size() == 1) {
            node = &graph_[node->consumers[0]];
            if (!node->info().identity) return node->info().role == Role::rectifier;
        }
        return false;
    }

    void bind(const Rule::Share& share, const Network<T>& network, Backend<T>& backend) {
        const auto parameter = [&](std::size_t which) {
            const ParameterSlot& slot = graph_.parameters()[node_.parameters[which]];
            return std::span(network.values()).subspan(slot.offset, slot.size);
        };
        const bool non_negative = graph_[node_.inputs[0]].non_negative;
        Share bound{{}, {nullptr, nullptr}, static_cast<T>(share.factor), share.only_where};
        for (const Rule::Term& term : share.terms) {
            if (non_negative && term.input == Rule::Part::negative) continue;
            bound.terms.push_back({non_negative && term.input == Rule::Part::positive ? Rule::Part::whole : term.input,
                                   weighted().modify(backend, parameter(0), term.weight)});
            layer_scratch_ = std::max(layer_scratch_, bound.terms.back().weights.scratch);
        }
        if (bound.terms.empty())
            fail("a share of the rule '", rule_.name,
                 "' has no term that applies; give it one for the whole or positive input");
        if (share.bias && weighted().has_bias()) bound.bias = backend.copy_of(mapped(parameter(1), *share.bias));
        const bool same_bias = !weighted().has_bias() || (share.bias && !*share.bias);
        const bool same_input = same_bias && bound.terms.size() == 1 && bound.terms[0].input == Rule::Part::whole;
        if (same_input && bound.terms[0].weights.unchanged) bound.sums = Sums::output;
        else if (same_input && feeds_a_rectifier()) bound.sums = Sums::beside_output;
        shares_.push_back(std::move(bound));
    }

    const T* input_part(const Pass<T>& pass, Rule::Part part, T* room) const {
        const Index size = input_size();
        if (part == Rule::Part::whole) return pass.inputs[0];
        if (part == Rule::Part::ones) pass.backend.fill(pass.examples * size, 1, room);
        else if (part == Rule::Part::low || part == Rule::Part::high)
            pass.backend.map(Extent::matrix(pass.examples, size),
                             {Op::affine, {bounds_.get() + (part == Rule::Part::high ? size : 0)}}, {room, size},
                             false);
        else
            pass.backend.apply(pass.examples * size,
                               {part == Rule::Part::positive ? Op::positive : Op::negative, {pass.inputs[0]}}, {room});
        return room;
    }

    void divide(const Pass<T>& pass, const T* relevance, const T* z, T factor, int only_where, T* ratio,
                Tally<T> tally) const {
        const Index count = pass.examples * node_.size();
        pass.backend.apply(count, {Op::divide, {relevance, z}, factor, static_cast<T>(rule_.epsilon)}, {ratio});
        if (only_where)
            pass.backend.apply(count, {Op::where_positive, {ratio, pass.output}, static_cast<T>(only_where)}, {ratio});
        if (tally.divided) pass.backend.sum_rows(pass.examples, node_.size(), ratio, z, {tally.divided, true});
    }

    void share_out(Pass<T> pass, const Flow<T>& flow, Space space, T* layer_scratch, Tally<T> tally) const {
        if (layer_scratch_ > 0) pass.scratch = layer_scratch;
        Sink<T> sink = flow.inputs[0];
        const Index units = node_.info().output.back();
        for (const Share& share : shares_) {
            const T* part = pass.inputs[0];
            if (share.sums == Sums::beside_output)
                weighted().apply_beside_output(pass, share.terms[0].weights, share.bias.get(), space.back);
            for (std::size_t i = 0; i < share.terms.size() && share.sums == Sums::anew; ++i) {
                part = input_part(pass, share.terms[i].input, space.part);
                weighted().apply(pass, share.terms[i].weights, i == 0 ? share.bias.get() : nullptr, part,
                                 {space.back, i > 0});
            }
            divide(pass, flow.output, share.sums == Sums::output ? pass.output : space.back, share.factor,
                   share.only_where, space.ratio, tally);
            if (tally.bias && share.bias) {
                pass.backend.sum({pass.examples, node_.size() / units, units}, {space.ratio, units, node_.size()}, {},
                                 {space.back});
                pass.backend.sum({pass.examples, units, 1}, {space.back, 1, units}, {share.bias.get(), 1},
                                 {tally.bias, true});
            }
            if (flow.inputs.size() > 1 && flow.inputs[1].data) {
                weighted().transpose_with_attention(pass, space.ratio, {space.back}, flow.inputs[1]);
                return pass.backend.apply(pass.examples * input_size(), {Op::multiply, {part, space.back}}, sink);
            }
            // Backwards through the terms, since the last one's input part is still at hand.
            for (auto term = share.terms.rbegin(); term != share.terms.rend(); ++term, sink.accumulate = true) {
                if (term->input == Rule::Part::ones) {
                    weighted().transpose(pass, term->weights, space.ratio, sink);
                    continue;
                }
                if (term != share.terms.rbegin()) part = input_part(pass, term->input, space.part);
                T* const back = sink.accumulate ? space.back : sink.data;
                weighted().transpose(pass, term->weights, space.ratio, {back});
                pass.backend.apply(pass.examples * input_size(), {Op::multiply, {part, back}}, sink);
            }
        }
    }

    /// Input times the gradient of R / output. Where both factors of a product take part, each gets half.
    void split_by_input(const Pass<T>& pass, const Flow<T>& flow, Space space, Tally<T> tally) const {
        divide(pass, flow.output, pass.output, 1, 0, space.ratio, tally);
        const bool both = node_.info().role == Role::product && flow.inputs.size() > 1 && flow.inputs[1].data;
        T* const back = flow.inputs[0].accumulate ? space.back : flow.inputs[0].data;
        const std::array<Sink<T>, 2> sinks{Sink<T>{back}, Sink<T>{both ? space.part : nullptr}};
        node_.layer->backward(
            pass, {space.ratio, std::span(sinks).first(std::min<std::size_t>(2, flow.inputs.size())), {}, true});
        for (std::size_t i = 0; i < (both ? 2U : 1U); ++i)
            pass.backend.apply(pass.examples * graph_[node_.inputs[i]].size(),
                               {Op::multiply, {pass.inputs[i], sinks[i].data}, both ? T(0.5) : T(1)}, flow.inputs[i]);
    }

    void split_sum(const Pass<T>& pass, const Flow<T>& flow, Space space, Tally<T> tally) const {
        const Index count = pass.examples * node_.size();
        const bool positive = rule_.kind == Rule::Kind::positive_proportional;
        for (std::size_t i = 0; positive && i < pass.inputs.size(); ++i)
            pass.backend.apply(count, {Op::positive, {pass.inputs[i]}}, {space.back, i > 0});
        divide(pass, flow.output, positive ? space.back : pass.output, 1, 0, space.ratio, tally);
        for (std::size_t i = 0; i < pass.inputs.size(); ++i) {
            if (positive) pass.backend.apply(count, {Op::positive, {pass.inputs[i]}}, {space.part});
            pass.backend.apply(count, {Op::multiply, {positive ? space.part : pass.inputs[i], space.ratio}},
                               flow.inputs[i]);
        }
    }

    const Graph<T>& graph_;
    const typename Graph<T>::Node& node_;
    Rule rule_;
    Index largest_, layer_scratch_ = 0;
    std::vector<Share> shares_;
    Buffer<T> bounds_{nullptr, nullptr};
};

} // namespace gaitlens::detail
