#pragma once

#include <gaitlens/layers/layer.hpp>

#include <numbers>

namespace gaitlens::detail {

enum class CurveKind { gelu, erf, clip, exp, log, sqrt, reciprocal, softplus, step };

/// Functions of one value that, unlike `Activation`, need their input for their derivative.
template <class T> class Curve : public Layer<T> {
public:
    Curve(AttributeReader& attributes, const std::vector<Shape>& inputs, CurveKind kind) : kind_(kind) {
        if (kind == CurveKind::clip) {
            low_ = static_cast<T>(attributes.number("low", -1e30, 1e30, -1e30));
            high_ = static_cast<T>(attributes.number("high", low_, 1e31, 1e30));
        }
        LayerInfo& info = this->info_;
        info.output = only_input(inputs);
        info.role = Role::activation;
        info.scratch = 2 * this->output_size();
    }

    void forward(const Pass<T>& pass) const override {
        const T* const x = pass.inputs[0];
        T* const y = pass.output;
        switch (kind_) {
        case CurveKind::gelu: normal_share(pass, y); return run(pass, {Op::multiply, {x, y}}, y);
        case CurveKind::erf: return run(pass, {Op::erf, {x}}, y);
        case CurveKind::clip: return run(pass, {Op::clip, {x}, low_, high_}, y);
        case CurveKind::exp: return run(pass, {Op::exp, {x}}, y);
        case CurveKind::log: return run(pass, {Op::log, {x}}, y);
        case CurveKind::sqrt: run(pass, {Op::inverse_root, {x}, 0}, y); return invert(pass, y, y);
        case CurveKind::reciprocal: return invert(pass, x, y);
        case CurveKind::softplus: return softplus(pass);
        case CurveKind::step: run(pass, {Op::constant, {}, 1}, y); return run(pass, {Op::where_positive, {y, x}}, y);
        }
    }

    void backward(const Pass<T>& pass, const Flow<T>& gradient) const override {
        T* const slope = pass.scratch + pass.examples * this->output_size();
        find_slope(pass, slope);
        pass.backend.apply(pass.examples * this->output_size(), {Op::multiply, {gradient.output, slope}},
                           gradient.inputs[0]);
    }

private:
    void run(const Pass<T>& pass, const Map<T>& formula, T* out) const {
        pass.backend.apply(pass.examples * this->output_size(), formula, {out});
    }

    /// factor / x, and 0 at 0.
    void invert(const Pass<T>& pass, const T* x, T* out, T factor = 1) const {
        run(pass, {Op::constant, {}, factor}, pass.scratch);
        run(pass, {Op::divide, {pass.scratch, x}}, out);
    }

    /// max(x, 0) + log(1 + exp(-|x|)), which cannot overflow.
    void softplus(const Pass<T>& pass) const {
        T *const y = pass.output, *const rest = pass.scratch;
        run(pass, {Op::leaky_relu, {pass.inputs[0]}, -1}, rest);
        run(pass, {Op::exp, {rest}, -1}, rest);
        run(pass, {Op::affine, {rest}, 1, 1}, rest);
        run(pass, {Op::log, {rest}}, rest);
        run(pass, {Op::positive, {pass.inputs[0]}}, y);
        run(pass, {Op::add, {y, rest}, 1, 1}, y);
    }

    /// The share of a standard normal distribution that lies below the input.
    void normal_share(const Pass<T>& pass, T* out) const {
        run(pass, {Op::erf, {pass.inputs[0]}, 1 / std::numbers::sqrt2_v<T>}, out);
        run(pass, {Op::affine, {out}, T(0.5), T(0.5)}, out);
    }

    void find_slope(const Pass<T>& pass, T* slope) const {
        const T *const x = pass.inputs[0], *const y = pass.output;
        constexpr T over_root_pi = std::numbers::inv_sqrtpi_v<T>;
        switch (kind_) {
        case CurveKind::gelu:
            run(pass, {Op::multiply, {x, x}}, slope);
            run(pass, {Op::exp, {slope}, T(-0.5)}, slope);
            run(pass, {Op::multiply, {slope, x}, over_root_pi / std::numbers::sqrt2_v<T>}, slope);
            normal_share(pass, pass.scratch);
            return run(pass, {Op::add, {slope, pass.scratch}, 1, 1}, slope);
        case CurveKind::erf:
            run(pass, {Op::multiply, {x, x}}, slope);
            run(pass, {Op::exp, {slope}, -1}, slope);
            return run(pass, {Op::affine, {slope}, 2 * over_root_pi}, slope);
        case CurveKind::clip:
            run(pass, {Op::constant, {}, 1}, slope);
            for (const T sign : {T(1), T(-1)}) {
                run(pass, {Op::affine, {x}, 1, sign > 0 ? -low_ : -high_}, pass.scratch);
                run(pass, {Op::where_positive, {slope, pass.scratch}, sign}, slope);
            }
            return;
        case CurveKind::exp: return run(pass, {Op::affine, {y}}, slope);
        case CurveKind::log: return invert(pass, x, slope);
        case CurveKind::sqrt: return invert(pass, y, slope, T(0.5));
        case CurveKind::reciprocal: return run(pass, {Op::multiply, {y, y}, -1}, slope);
        case CurveKind::softplus: return run(pass, {Op::sigmoid, {x}}, slope);
        case CurveKind::step: return run(pass, {Op::constant, {}, 0}, slope);
        }
    }

    CurveKind kind_;
    T low_ = 0, high_ = 0;
};

} // namespace gaitlens::detail
