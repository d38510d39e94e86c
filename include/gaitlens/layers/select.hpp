#pragma once

#include <gaitlens/layers/layer.hpp>

namespace gaitlens::detail {

/// Takes the entries at `positions` along one axis, in any order and any number of times; -1 gives zeros. Slicing,
/// padding, reversing, repeating and nearest-neighbour resizing are all this.
template <class T> class Select : public Layer<T> {
public:
    Select(AttributeReader& attributes, const std::vector<Shape>& inputs) {
        const Shape& input = only_input(inputs);
        const Index axis = attributes.integer("axis", 0, 0);
        if (axis >= std::ssize(input)) fail("axis is ", axis, ", but its input has ", input.size(), " axes");
        const Shape positions = attributes.integers("positions", -1);
        from_ = input[axis];
        to_ = std::ssize(positions);
        if (positions.empty() || *std::max_element(positions.begin(), positions.end()) >= from_)
            fail("it needs one or more positions, each below ", from_);
        outer_ = element_count(std::span(input).first(axis));
        inner_ = element_count(std::span(input).subspan(axis + 1));
        has_zeros_ = std::count(positions.begin(), positions.end(), -1) > 0;
        runs_ = runs_of(positions, 1);
        for (Index period = 2; period <= longest_period; ++period)
            if (auto found = runs_of(positions, period); found.size() < runs_.size()) runs_ = std::move(found);
        LayerInfo& info = this->info_;
        info.output = input;
        info.output[axis] = to_;
        info.role = Role::routing;
        info.sign = Sign::as_inputs;
        info.linear = true;
        info.backward_reads_inputs = info.backward_reads_output = false;
        info.scratch = outer_ * inner_;
    }

    void forward(const Pass<T>& pass) const override {
        if (has_zeros_) pass.backend.fill(pass.examples * this->output_size(), 0, pass.output);
        for (const Run& run : runs_)
            pass.backend.map(extent(pass, run.count), {Op::affine, {source(pass.inputs[0], run)}},
                             target(pass.output, run), false);
    }

    void backward(const Pass<T>& pass, const Flow<T>& gradient) const override {
        const Sink<T> dx = gradient.inputs[0];
        if (!dx.accumulate) pass.backend.fill(pass.examples * outer_ * from_ * inner_, 0, dx.data);
        for (const Run& run : runs_) {
            Operand<T> dy = target(gradient.output, run);
            if (run.source_step == 0) { // many writes to one place would collide on a GPU
                pass.backend.sum(extent(pass, run.count), dy, {}, {pass.scratch});
                dy = {pass.scratch, 0, inner_};
            }
            pass.backend.map(extent(pass, run.source_step == 0 ? 1 : run.count), {Op::affine, {dy}},
                             source(dx.data, run), true);
        }
    }

private:
    /// Evenly spaced entries of the output that come from evenly spaced ones of the input.
    struct Run {
        Index source, source_step, target, target_step, count;
    };

    static constexpr Index longest_period = 8;

    static std::vector<Run> runs_of(const Shape& positions, Index period) {
        std::vector<Run> runs;
        for (Index phase = 0; phase < period; ++phase)
            for (Index at = phase; at < std::ssize(positions); at += period) {
                if (positions[at] < 0) continue;
                Run* last = runs.empty() ? nullptr : &runs.back();
                const bool follows = last && last->target + last->count * period == at;
                if (follows && last->count == 1) last->source_step = positions[at] - last->source;
                if (follows && last->source + last->count * last->source_step == positions[at]) ++last->count;
                else runs.push_back({positions[at], 1, at, period, 1});
            }
        return runs;
    }

    [[nodiscard]] Extent extent(const Pass<T>& pass, Index rows) const {
        return {pass.examples * outer_, rows, inner_};
    }
    template <class Value> [[nodiscard]] Strided<Value> source(Value* x, const Run& run) const {
        return {x + run.source * inner_, run.source_step * inner_, from_ * inner_};
    }
    template <class Value> [[nodiscard]] Strided<Value> target(Value* y, const Run& run) const {
        return {y + run.target * inner_, run.target_step * inner_, to_ * inner_};
    }

    Index outer_ = 1, from_ = 1, to_ = 1, inner_ = 1;
    bool has_zeros_ = false;
    std::vector<Run> runs_;
};

} // namespace gaitlens::detail
