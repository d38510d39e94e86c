#pragma once

#include <gaitlens/layers/layer.hpp>

namespace gaitlens::detail {

/// Long short-term memory over (time, channels). Gates lie side by side as input, forget, output, candidate.
/// The forget gate's bias starts at 1.
template <class T> class Lstm : public Layer<T> {
public:
    Lstm(AttributeReader& attributes, const std::vector<Shape>& inputs)
        : frames_(only_input(inputs, 2, "(time, channels)")[0]), units_(attributes.integer("units", 1)),
          sequences_(attributes.flag("return_sequences", false)),
          projection_(Window::pointwise(frames_, inputs[0][1], 4 * units_)) {
        LayerInfo& info = this->info_;
        info.output = sequences_ ? Shape{frames_, units_} : Shape{units_};
        const auto forget_starts_open = [units = units_](Random&, Index position) {
            return position / units == forget ? 1.0 : 0.0;
        };
        info.parameters = {
            ParameterSpec::glorot("weight", {projection_.channels, 4 * units_}, projection_.channels, 4 * units_),
            ParameterSpec::glorot("recurrent", {units_, 4 * units_}, units_, 4 * units_),
            {"bias", {4 * units_}, ParameterSpec::Kind::offset, forget_starts_open}};
        info.role = Role::own_rule;
        info.prepared = aligned(projection_.weight_size()) + 4 * units_ * units_;
        info.memory = checked_count({8, frames_, units_});
        info.scratch = 4 * (frames_ + 1) * units_;
        info.backward_reads_output = false;
        info.flops = 8 * static_cast<double>(frames_ * units_) * static_cast<double>(projection_.channels + units_);
        info.preferred_chunk = 16;
    }

    void prepare(Backend<T>& backend, std::span<T* const> parameters, T* prepared, bool for_backward) const override {
        if (!for_backward) return;
        backend.prepare_filter(projection_, parameters[weight], prepared);
        backend.transpose(Extent::matrix(units_, 4 * units_), 1, parameters[recurrent],
                          {prepared + aligned(projection_.weight_size())});
    }

    void forward(const Pass<T>& pass) const override {
        const Steps s(*this, pass);
        // Time becomes the first axis, so that each step reads and writes contiguous memory.
        pass.backend.convolve(projection_, s.n, pass.inputs[0], pass.parameters[weight], pass.parameters[bias],
                              {pass.scratch}, false);
        pass.backend.transpose(Extent::matrix(s.n, frames_), 4 * units_, pass.scratch, {s.gates(0)});
        for (Index t = 0; t < frames_; ++t) {
            if (t > 0)
                pass.backend.multiply({1, s.n, units_, 4 * units_}, {s.hidden(t - 1), units_},
                                      {pass.parameters[recurrent], 4 * units_}, {s.gates(t), 4 * units_}, true);
            pass.backend.map(Extent::matrix(s.n, 3 * units_), {Op::sigmoid, {s.gate(t, input)}},
                             {s.gates(t), 4 * units_}, false);
            s.map({Op::tanh, {s.gate(t, candidate)}}, s.squashed_candidate(t));
            s.map({Op::multiply, {s.gate(t, input), s.plain(s.squashed_candidate(t))}}, s.cell(t));
            if (t > 0) s.map({Op::multiply, {s.gate(t, forget), s.plain(s.cell(t - 1))}}, s.cell(t), true);
            s.map({Op::tanh, {s.plain(s.cell(t))}}, s.squashed_cell(t));
            s.map({Op::multiply, {s.gate(t, output), s.plain(s.squashed_cell(t))}}, s.hidden(t));
        }
        if (sequences_) pass.backend.transpose(Extent::matrix(frames_, s.n), units_, s.hidden(0), {pass.output});
        else pass.backend.copy(s.n * units_, s.hidden(frames_ - 1), {pass.output});
    }

    void backward(const Pass<T>& pass, const Flow<T>& gradient) const override {
        const Steps s(*this, pass);
        const Operand<T> dh = s.plain(s.carry(0)), dc = s.plain(s.carry(1)), temporary = s.plain(s.carry(2));
        const auto through_gate = [&](Index t, Gate gate, Operand<T> incoming, const T* factor) {
            s.map({Op::multiply, {incoming, s.plain(factor)}}, s.carry(2));
            s.map_to_gate({Op::sigmoid_gradient, {temporary, s.gate(t, gate)}}, t, gate);
        };
        s.clear();
        for (Index t = frames_ - 1; t >= 0; --t) {
            s.receive(gradient.output, t);
            through_gate(t, output, dh, s.squashed_cell(t));
            s.map({Op::multiply, {dh, s.gate(t, output)}}, s.carry(2));
            s.map({Op::tanh_gradient, {temporary, s.plain(s.squashed_cell(t))}}, s.carry(1), true);
            through_gate(t, input, dc, s.squashed_candidate(t));
            s.map({Op::multiply, {dc, s.gate(t, input)}}, s.carry(2));
            s.map_to_gate({Op::tanh_gradient, {temporary, s.plain(s.squashed_candidate(t))}}, t, candidate);
            if (t == 0) break;
            through_gate(t, forget, dc, s.cell(t - 1));
            s.map({Op::multiply, {dc, s.gate(t, forget)}}, s.carry(1));
            s.back_to_hidden(t);
        }
        if (!gradient.parameters.empty()) {
            pass.backend.convolve_weight_gradient(projection_, s.n, pass.inputs[0], pass.scratch,
                                                  gradient.parameters[weight]);
            pass.backend.sum(Extent::matrix(s.n * frames_, 4 * units_), {pass.scratch, 4 * units_}, {},
                             {gradient.parameters[bias], true});
            if (frames_ > 1)
                pass.backend.multiply({s.n, units_, frames_ - 1, 4 * units_}, {s.hidden(0), s.n * units_, units_, true},
                                      {pass.scratch + 4 * units_, 4 * units_, frames_ * 4 * units_},
                                      {gradient.parameters[recurrent], 4 * units_}, true);
        }
        if (gradient.inputs[0].data)
            pass.backend.convolve_input_gradient(projection_, s.n, pass.scratch,
                                                 {pass.parameters[weight], pass.prepared}, gradient.inputs[0]);
    }

    /// Arras et al. (2017): at a product the signal takes all and the gate nothing; sums use the epsilon rule.
    void relevance(const Pass<T>& pass, const Flow<T>& relevance, T epsilon, T* bias_share) const override {
        const Steps s(*this, pass);
        const Operand<T> at_hidden = s.plain(s.carry(0)), at_cell = s.plain(s.carry(1)), ratio = s.plain(s.carry(2));
        s.clear();
        for (Index t = frames_ - 1; t >= 0; --t) {
            s.receive(relevance.output, t);
            s.map({Op::affine, {at_hidden}}, s.carry(1), true);
            s.map({Op::divide, {at_cell, s.plain(s.cell(t))}, 1, epsilon}, s.carry(2));
            s.map({Op::multiply, {ratio, s.gate(t, input)}}, s.carry(1));
            s.map({Op::multiply, {at_cell, s.plain(s.squashed_candidate(t))}}, s.carry(1));
            s.map_to_gate({Op::divide, {at_cell, s.gate(t, candidate)}, 1, epsilon}, t, candidate);
            if (t == 0) break;
            s.map({Op::multiply, {ratio, s.gate(t, forget)}}, s.carry(1));
            s.map({Op::multiply, {at_cell, s.plain(s.cell(t - 1))}}, s.carry(1));
            s.back_to_hidden(t);
            s.map({Op::multiply, {at_hidden, s.plain(s.hidden(t - 1))}}, s.carry(0));
        }
        if (bias_share) {
            pass.backend.sum({s.n, frames_, 4 * units_}, {pass.scratch, 4 * units_, frames_ * 4 * units_}, {},
                             {s.carry(0)});
            pass.backend.sum({s.n, 4 * units_, 1}, {s.carry(0), 1, 4 * units_}, {pass.parameters[bias], 1},
                             {bias_share, true});
        }
        const Sink<T> sink = relevance.inputs[0];
        pass.backend.convolve_input_gradient(projection_, s.n, pass.scratch, {pass.parameters[weight], pass.prepared},
                                             sink);
        pass.backend.apply(s.n * projection_.input_size(), {Op::multiply, {sink.data, pass.inputs[0]}}, sink);
    }

private:
    enum Parameter { weight, recurrent, bias };
    enum Gate { input, forget, output, candidate };

    /// The chunk's memory, by time step. The three gates are stored after their sigmoid, the candidate before its tanh.
    /// Going backwards, scratch holds what reaches the gates, as (examples, time, 4 units), and then four rows to
    /// carry.
    struct Steps {
        const Lstm& layer;
        const Pass<T>& pass;
        Index n, units, frames;

        Steps(const Lstm& owner, const Pass<T>& chunk)
            : layer(owner), pass(chunk), n(chunk.examples), units(owner.units_), frames(owner.frames_) {}

        [[nodiscard]] T* gates(Index t) const { return pass.memory + t * n * 4 * units; }
        [[nodiscard]] T* squashed_candidate(Index t) const { return state(0, t); }
        [[nodiscard]] T* cell(Index t) const { return state(1, t); }
        [[nodiscard]] T* squashed_cell(Index t) const { return state(2, t); }
        [[nodiscard]] T* hidden(Index t) const { return state(3, t); }
        [[nodiscard]] T* state(Index which, Index t) const { return gates(frames) + (which * frames + t) * n * units; }
        [[nodiscard]] T* carry(Index which) const { return pass.scratch + (4 * frames + which) * n * units; }
        [[nodiscard]] Operand<T> gate(Index t, Gate which) const { return {gates(t) + which * units, 4 * units}; }
        [[nodiscard]] Operand<T> plain(const T* values) const { return {values, units}; }

        void map(const Map<T>& formula, T* out, bool accumulate = false) const {
            pass.backend.map(Extent::matrix(n, units), formula, {out, units}, accumulate);
        }
        void map_to_gate(const Map<T>& formula, Index t, Gate which) const {
            pass.backend.map(Extent::matrix(n, units), formula,
                             {pass.scratch + (4 * t + which) * units, frames * 4 * units}, false);
        }
        void clear() const { pass.backend.fill(n * layer.info().scratch, 0, pass.scratch); }
        /// Adds what arrives from the next layer at step t to the hidden state's carry.
        void receive(const T* from_above, Index t) const {
            if (layer.sequences_) map({Op::affine, {{{from_above + t * units, frames * units}}}}, carry(0), true);
            else if (t == frames - 1) map({Op::affine, {plain(from_above)}}, carry(0));
        }
        void back_to_hidden(Index t) const {
            pass.backend.multiply({1, n, 4 * units, units}, {pass.scratch + 4 * t * units, frames * 4 * units},
                                  {pass.prepared + aligned(layer.projection_.weight_size()), units}, {carry(0), units},
                                  false);
        }
    };

    Index frames_, units_;
    bool sequences_;
    Window projection_;
};

} // namespace gaitlens::detail
