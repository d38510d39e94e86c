#pragma once

#include <gaitlens/layers/layer.hpp>

namespace gaitlens::detail {

/// The gated recurrent unit of Cho et al. (2014) over (time, channels), as PyTorch and Keras have it:
///     h = (1 - z) n + z h', with n = tanh(x W + b + r (h' U + c)), where h' is the step before.
/// Gates lie side by side as update z, reset r, candidate n. It returns every step.
template <class T> class Gru : public Layer<T> {
public:
    Gru(AttributeReader& attributes, const std::vector<Shape>& inputs)
        : frames_(only_input(inputs, 2, "(time, channels)")[0]), units_(attributes.integer("units", 1)),
          projection_(Window::pointwise(frames_, inputs[0][1], 3 * units_)) {
        using Kind = ParameterSpec::Kind;
        LayerInfo& info = this->info_;
        info.output = {frames_, units_};
        info.parameters = {
            ParameterSpec::glorot("weight", {projection_.channels, 3 * units_}, projection_.channels, 3 * units_),
            ParameterSpec::glorot("recurrent", {units_, 3 * units_}, units_, 3 * units_),
            ParameterSpec::constant("bias", {3 * units_}, Kind::offset, 0),
            ParameterSpec::constant("recurrent_bias", {units_}, Kind::offset, 0)};
        info.role = Role::own_rule;
        info.prepared = aligned(projection_.weight_size()) + 3 * units_ * units_;
        info.memory = checked_count({5, frames_, units_});
        info.scratch = (3 * frames_ + 5) * units_;
        info.flops = 6 * static_cast<double>(frames_ * units_) * static_cast<double>(projection_.channels + units_);
        info.preferred_chunk = 16;
    }

    void prepare(Backend<T>& backend, std::span<T* const> parameters, T* prepared, bool for_backward) const override {
        if (!for_backward) return;
        backend.prepare_filter(projection_, parameters[weight], prepared);
        backend.transpose(Extent::matrix(units_, 3 * units_), 1, parameters[recurrent],
                          {prepared + aligned(projection_.weight_size())});
    }

    void forward(const Pass<T>& pass) const override {
        const Steps s{pass, frames_, units_};
        pass.backend.convolve(projection_, pass.examples, pass.inputs[0], pass.parameters[weight],
                              pass.parameters[bias], {pass.memory}, false);
        for (Index t = 0; t < frames_; ++t) {
            if (t == 0) pass.backend.fill(pass.examples * 3 * units_, 0, s.from_state(update).data);
            else
                pass.backend.multiply({1, pass.examples, units_, 3 * units_}, {s.hidden(t - 1).data, frames_ * units_},
                                      {pass.parameters[recurrent], 3 * units_}, {s.from_state(update).data, 3 * units_},
                                      false);
            for (const Gate which : {update, reset}) {
                s.map(Op::add, s.gate(t, which), s.from_state(which), s.gate(t, which), 1, 1);
                s.map(Op::sigmoid, s.gate(t, which), {}, s.gate(t, which));
            }
            s.map(Op::add, s.from_state(candidate), pass.parameters[recurrent_bias], s.recalled(t), 1, 1);
            s.add(Op::multiply, s.gate(t, reset), s.recalled(t), s.gate(t, candidate));
            s.map(Op::tanh, s.gate(t, candidate), {}, s.proposed(t));
            s.map(Op::affine, s.gate(t, update), {}, s.hidden(t), -1, 1);
            s.map(Op::multiply, s.hidden(t), s.proposed(t), s.hidden(t));
            if (t > 0) s.add(Op::multiply, s.gate(t, update), s.hidden(t - 1), s.hidden(t));
        }
    }

    void backward(const Pass<T>& pass, const Flow<T>& gradient) const override {
        const Steps s{pass, frames_, units_};
        const Rows dh = s.carry(0), spare = s.carry(1);
        pass.backend.fill(pass.examples * this->info_.scratch, 0, pass.scratch);
        for (Index t = frames_ - 1; t >= 0; --t) {
            s.receive(gradient.output, t);
            s.map(Op::affine, s.gate(t, update), {}, spare, -1, 1);
            s.map(Op::multiply, dh, spare, spare);
            s.map(Op::tanh_gradient, spare, s.proposed(t), s.arrived(t, candidate));
            s.map(Op::multiply, dh, s.proposed(t), spare, -1);
            if (t > 0) s.add(Op::multiply, dh, s.hidden(t - 1), spare);
            s.map(Op::sigmoid_gradient, spare, s.gate(t, update), s.arrived(t, update));
            s.map(Op::multiply, s.arrived(t, candidate), s.recalled(t), spare);
            s.map(Op::sigmoid_gradient, spare, s.gate(t, reset), s.arrived(t, reset));
            for (const Gate which : {update, reset}) s.map(Op::affine, s.arrived(t, which), {}, s.from_state(which));
            s.map(Op::multiply, s.arrived(t, candidate), s.gate(t, reset), s.from_state(candidate));
            if (!gradient.parameters.empty()) add_recurrent_gradients(s, t, gradient.parameters);
            s.map(Op::multiply, dh, s.gate(t, update), dh);
            back_to_state(s);
        }
        if (!gradient.parameters.empty()) {
            pass.backend.convolve_weight_gradient(projection_, pass.examples, pass.inputs[0], pass.scratch,
                                                  gradient.parameters[weight]);
            pass.backend.sum(Extent::matrix(pass.examples * frames_, 3 * units_), {pass.scratch, 3 * units_}, {},
                             {gradient.parameters[bias], true});
        }
        if (gradient.inputs[0].data) back_to_input(pass, gradient.inputs[0]);
    }

    /// As for the LSTM: at a product the signal takes all and the gate nothing; sums use the epsilon rule.
    void relevance(const Pass<T>& pass, const Flow<T>& relevance, T epsilon, T* bias_share) const override {
        const Steps s{pass, frames_, units_};
        const Rows ratio = s.carry(0), spare = s.carry(1);
        pass.backend.fill(pass.examples * this->info_.scratch, 0, pass.scratch);
        for (Index t = frames_ - 1; t >= 0; --t) {
            s.receive(relevance.output, t);
            s.map(Op::divide, ratio, s.hidden(t), ratio, 1, epsilon);
            s.map(Op::affine, s.gate(t, update), {}, spare, -1, 1);
            s.map(Op::multiply, spare, s.proposed(t), spare);
            s.map(Op::multiply, spare, ratio, spare);
            s.map(Op::divide, spare, s.gate(t, candidate), s.arrived(t, candidate), 1, epsilon);
            s.map(Op::multiply, s.arrived(t, candidate), s.gate(t, reset), s.from_state(candidate));
            if (bias_share) {
                s.map(Op::multiply, s.arrived(t, candidate), pass.parameters[bias] + 2 * units_, spare);
                s.add(Op::multiply, s.from_state(candidate), pass.parameters[recurrent_bias], spare);
                pass.backend.sum_rows(pass.examples, units_, spare.data, nullptr, {bias_share, true});
            }
            if (t == 0) break;
            s.map(Op::multiply, ratio, s.gate(t, update), ratio);
            back_to_state(s);
            s.map(Op::multiply, ratio, s.hidden(t - 1), ratio);
        }
        const Sink<T> sink = relevance.inputs[0];
        back_to_input(pass, sink);
        pass.backend.apply(pass.examples * projection_.input_size(), {Op::multiply, {sink.data, pass.inputs[0]}}, sink);
    }

private:
    enum Parameter { weight, recurrent, bias, recurrent_bias };
    enum Gate { update, reset, candidate };
    using Rows = Strided<T>; // (examples, units) at one step

    /// Memory holds the gates after their sigmoid and the candidate before its tanh, then h' U + c, then n. Scratch
    /// holds what reaches the gates going backwards, then one step's terms of the state, then two rows to carry.
    struct Steps {
        const Pass<T>& pass;
        Index frames, units;

        [[nodiscard]] Index all() const { return pass.examples * frames * units; }
        [[nodiscard]] Rows gate(Index t, Gate which) const {
            return {pass.memory + (3 * t + which) * units, 3 * frames * units};
        }
        [[nodiscard]] Rows recalled(Index t) const { return {pass.memory + 3 * all() + t * units, frames * units}; }
        [[nodiscard]] Rows proposed(Index t) const { return {recalled(t).data + all(), frames * units}; }
        [[nodiscard]] Rows hidden(Index t) const { return {pass.output + t * units, frames * units}; }
        [[nodiscard]] Rows arrived(Index t, Gate which) const {
            return {pass.scratch + (3 * t + which) * units, 3 * frames * units};
        }
        [[nodiscard]] Rows from_state(Gate which) const {
            return {pass.scratch + 3 * all() + which * units, 3 * units};
        }
        [[nodiscard]] Rows carry(Index which) const {
            return {pass.scratch + 3 * all() + (3 + which) * pass.examples * units, units};
        }

        void map(Op op, Rows a, Rows b, Rows out, T p = 1, T q = 0, bool accumulate = false) const {
            pass.backend.map(Extent::matrix(pass.examples, units), {op, {{{a.data, a.row}, {b.data, b.row}}}, p, q},
                             out, accumulate);
        }
        void add(Op op, Rows a, Rows b, Rows out) const { map(op, a, b, out, 1, 0, true); }
        void receive(const T* from_above, Index t) const {
            pass.backend.map(Extent::matrix(pass.examples, units),
                             {Op::affine, {{{from_above + t * units, frames * units}}}}, carry(0), true);
        }
    };

    void add_recurrent_gradients(const Steps& s, Index t, std::span<T* const> gradients) const {
        const Index n = s.pass.examples;
        s.pass.backend.sum(Extent::matrix(n, units_), {s.from_state(candidate).data, 3 * units_}, {},
                           {gradients[recurrent_bias], true});
        if (t > 0)
            s.pass.backend.multiply({1, units_, n, 3 * units_}, {s.hidden(t - 1).data, frames_ * units_, 0, true},
                                    {s.from_state(update).data, 3 * units_}, {gradients[recurrent], 3 * units_}, true);
    }

    void back_to_state(const Steps& s) const {
        s.pass.backend.multiply({1, s.pass.examples, 3 * units_, units_}, {s.from_state(update).data, 3 * units_},
                                {s.pass.prepared + aligned(projection_.weight_size()), units_},
                                {s.carry(0).data, units_}, true);
    }

    void back_to_input(const Pass<T>& pass, Sink<T> sink) const {
        pass.backend.convolve_input_gradient(projection_, pass.examples, pass.scratch,
                                             {pass.parameters[weight], pass.prepared}, sink);
    }

    Index frames_, units_;
    Window projection_;
};

} // namespace gaitlens::detail
