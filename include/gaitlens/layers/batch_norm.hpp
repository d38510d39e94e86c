#pragma once

#include <gaitlens/layers/layer.hpp>

namespace gaitlens::detail {

/// Batch normalisation of the last axis (Ioffe and Szegedy 2015), with PyTorch's defaults and its unbiased running
/// variance.
///
/// It is the one layer whose examples depend on each other, so in training the plan stops all lanes at it twice:
/// after `gather`, to `combine` their statistics, and after its parameter gradients, to `combine_gradients`.
template <class T> class BatchNorm : public Layer<T> {
public:
    enum Parameter { scale, shift, running_mean, running_variance };

    BatchNorm(AttributeReader& attributes, const std::vector<Shape>& inputs)
        : channels_(only_input(inputs).back()), positions_(element_count(inputs[0]) / channels_),
          epsilon_(attributes.number("epsilon", 1e-12, 1e6, 1e-5)),
          momentum_(static_cast<T>(attributes.number("momentum", 0, 1, 0.1))) {
        using Kind = ParameterSpec::Kind;
        LayerInfo& info = this->info_;
        info.output = inputs[0];
        info.parameters = {ParameterSpec::constant("scale", {channels_}, Kind::offset, 1),
                           ParameterSpec::constant("shift", {channels_}, Kind::offset, 0),
                           ParameterSpec::constant("mean", {channels_}, Kind::statistic, 0),
                           ParameterSpec::constant("variance", {channels_}, Kind::statistic, 1)};
        info.role = Role::scaling;
        info.linear = true;
        info.prepared = row_count * channels_;
        info.scratch = this->output_size();
        info.backward_reads_output = false;
    }

    [[nodiscard]] double epsilon() const { return epsilon_; }
    /// The size of one lane's statistics: a centre, and the sum and sum of squares about it.
    [[nodiscard]] Index statistics_size() const { return 3 * channels_; }

    void prepare(Backend<T>& backend, std::span<T* const> parameters, T* prepared,
                 bool /*for_backward*/) const override {
        backend.copy(channels_, parameters[running_mean], {row(prepared, mean)});
        backend.copy(channels_, parameters[running_variance], {row(prepared, inverse_deviation)});
        derive_gain(backend, parameters, prepared);
    }

    /// Sums are taken about the lane's first row, because raw squares lose the variance when the mean is large.
    void gather(const Pass<T>& pass, T* statistics, bool first_chunk) const {
        if (first_chunk) pass.backend.copy(channels_, pass.inputs[0], {statistics});
        const Operand<T> centred{pass.scratch, channels_};
        pass.backend.map(extent(pass), {Op::add, {{{pass.inputs[0], channels_}, statistics}}, 1, -1},
                         {pass.scratch, channels_}, false);
        pass.backend.sum(extent(pass), centred, {}, {statistics + channels_, !first_chunk});
        pass.backend.sum(extent(pass), centred, centred, {statistics + 2 * channels_, !first_chunk});
    }

    /// Lane i has `lane_examples[i]` examples, and its statistics at `statistics + i * lane_step`.
    void combine(Backend<T>& backend, std::span<T* const> parameters, T* prepared, const T* statistics, Index lane_step,
                 std::span<const Index> lane_examples) const {
        const auto count =
            static_cast<T>(std::accumulate(lane_examples.begin(), lane_examples.end(), Index{0}) * positions_);
        T* const batch_mean = row(prepared, mean);
        T* const variance = row(prepared, inverse_deviation);
        for (Index i = 0; i < std::ssize(lane_examples); ++i) {
            const T* lane = statistics + i * lane_step;
            backend.apply(
                channels_,
                {Op::add, {lane, lane + channels_}, static_cast<T>(lane_examples[i] * positions_) / count, 1 / count},
                {batch_mean, i > 0});
        }
        for (Index i = 0; i < std::ssize(lane_examples); ++i) {
            const T* lane = statistics + i * lane_step;
            backend.apply(channels_,
                          {Op::shifted_squares,
                           {lane + 2 * channels_, lane + channels_, lane, batch_mean},
                           static_cast<T>(lane_examples[i] * positions_),
                           1 / count},
                          {variance, i > 0});
        }
        backend.apply(channels_, {Op::positive, {variance}}, {variance});
        if (count > 1) {
            const T keep = 1 - momentum_;
            backend.apply(channels_, {Op::add, {parameters[running_mean], batch_mean}, keep, momentum_},
                          {parameters[running_mean]});
            backend.apply(channels_,
                          {Op::add, {parameters[running_variance], variance}, keep, momentum_ * count / (count - 1)},
                          {parameters[running_variance]});
        }
        derive_gain(backend, parameters, prepared);
    }

    void forward(const Pass<T>& pass) const override {
        pass.backend.map(
            extent(pass),
            {Op::multiply_add, {{{pass.inputs[0], channels_}, row(pass.prepared, gain), row(pass.prepared, offset)}}},
            {pass.output, channels_}, false);
    }

    void backward(const Pass<T>& pass, const Flow<T>& gradient) const override {
        const Operand<T> x{pass.inputs[0], channels_}, dy{gradient.output, channels_};
        if (!gradient.parameters.empty()) {
            pass.backend.map(
                extent(pass),
                {Op::subtract_multiply, {x, row(pass.prepared, mean), row(pass.prepared, inverse_deviation)}},
                {pass.scratch, channels_}, false);
            pass.backend.sum(extent(pass), dy, {pass.scratch, channels_}, {gradient.parameters[scale], true});
            pass.backend.sum(extent(pass), dy, {}, {gradient.parameters[shift], true});
        }
        const Sink<T> dx = gradient.inputs[0];
        if (!dx.data) return;
        const Map<T> formula =
            pass.training
                ? Map<T>{Op::two_products,
                         {dy, row(pass.prepared, gain), x, row(pass.prepared, slope), row(pass.prepared, level)}}
                : Map<T>{Op::multiply, {dy, row(pass.prepared, gain)}};
        pass.backend.map(extent(pass), formula, {dx.data, channels_}, dx.accumulate);
    }

    /// dx = gain (dy - mean(dy) - xhat mean(dy xhat)), and those two means are the parameter gradients over the count.
    /// This turns them into dx = gain dy + slope x + level.
    void combine_gradients(Backend<T>& backend, T* prepared, std::span<T* const> first_lane, Index lane_step,
                           Index lanes, Index examples) const {
        const T share = T(-1) / static_cast<T>(examples * positions_);
        T* const a = row(prepared, slope);
        T* const b = row(prepared, level);
        backend.sum(Extent::matrix(lanes, channels_), {first_lane[scale], lane_step}, {}, {a});
        backend.sum(Extent::matrix(lanes, channels_), {first_lane[shift], lane_step}, {}, {b});
        backend.apply(channels_, {Op::multiply, {a, row(prepared, gain)}, share}, {a});
        backend.apply(channels_, {Op::multiply, {a, row(prepared, inverse_deviation)}}, {a});
        backend.apply(channels_, {Op::multiply, {b, row(prepared, gain)}, share}, {b});
        backend.apply(channels_, {Op::multiply, {a, row(prepared, mean)}, -1}, {b, true});
    }

private:
    enum Row { mean, inverse_deviation, gain, offset, slope, level, row_count };

    template <class Pointer> Pointer row(Pointer prepared, Row which) const { return prepared + which * channels_; }
    [[nodiscard]] Extent extent(const Pass<T>& pass) const {
        return Extent::matrix(pass.examples * positions_, channels_);
    }

    /// On entry the inverse_deviation row holds the variance.
    void derive_gain(Backend<T>& backend, std::span<T* const> parameters, T* prepared) const {
        T* const inverse = row(prepared, inverse_deviation);
        backend.apply(channels_, {Op::inverse_root, {inverse}, static_cast<T>(epsilon_)}, {inverse});
        backend.apply(channels_, {Op::multiply, {parameters[scale], inverse}}, {row(prepared, gain)});
        backend.copy(channels_, parameters[shift], {row(prepared, offset)});
        backend.apply(channels_, {Op::multiply, {row(prepared, gain), row(prepared, mean)}, -1},
                      {row(prepared, offset), true});
    }

    Index channels_, positions_;
    double epsilon_;
    T momentum_;
};

} // namespace gaitlens::detail
