#pragma once

#include <gaitlens/layers/layer.hpp>

namespace gaitlens::detail {

/// scale x + shift, with tables that span the last `axes` axes: a layer norm's gains, a table of positions, a mask.
/// `trained` names the tables that training may change.
template <class T> class Affine : public Layer<T> {
public:
    Affine(AttributeReader& attributes, const std::vector<Shape>& inputs) {
        const Shape& input = only_input(inputs);
        const Index axes = attributes.integer("axes", 1, 1);
        if (axes > std::ssize(input)) fail("its tables span ", axes, " axes, but its input has ", input.size());
        const std::string trained = attributes.choice("trained", {"both", "scale", "shift", "none"});
        const Shape shape(input.end() - axes, input.end());
        LayerInfo& info = this->info_;
        for (const std::string name : {"scale", "shift"}) {
            learns_.push_back(trained == "both" || trained == name);
            const auto kind = learns_.back() ? ParameterSpec::Kind::offset : ParameterSpec::Kind::statistic;
            info.parameters.push_back(ParameterSpec::constant(name, shape, kind, name == "scale" ? 1 : 0));
        }
        table_ = element_count(shape);
        info.output = input;
        info.role = Role::scaling;
        info.linear = true;
        info.backward_reads_output = false;
    }

    void forward(const Pass<T>& pass) const override {
        pass.backend.map(
            extent(pass),
            {Op::multiply_add, {{{pass.inputs[0], table_}, pass.parameters[scale], pass.parameters[shift]}}},
            {pass.output, table_}, false);
    }

    void backward(const Pass<T>& pass, const Flow<T>& gradient) const override {
        const Operand<T> dy{gradient.output, table_};
        if (!gradient.parameters.empty() && learns_[scale])
            pass.backend.sum(extent(pass), dy, {pass.inputs[0], table_}, {gradient.parameters[scale], true});
        if (!gradient.parameters.empty() && learns_[shift])
            pass.backend.sum(extent(pass), dy, {}, {gradient.parameters[shift], true});
        if (const Sink<T> dx = gradient.inputs[0]; dx.data)
            pass.backend.map(extent(pass), {Op::multiply, {dy, pass.parameters[scale]}}, {dx.data, table_},
                             dx.accumulate);
    }

private:
    enum Parameter { scale, shift };

    [[nodiscard]] Extent extent(const Pass<T>& pass) const {
        return Extent::matrix(pass.examples * this->output_size() / table_, table_);
    }

    Index table_ = 1;
    std::vector<bool> learns_;
};

} // namespace gaitlens::detail
