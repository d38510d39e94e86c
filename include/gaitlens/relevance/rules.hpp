#pragma once

#include <gaitlens/layers/weighted.hpp>

namespace gaitlens {

/// How one layer hands relevance to its inputs.
///
/// Every rule for a weighted layer is a list of shares, and one procedure runs them all:
///     z = bias + sum over terms of layer(input part, mapped weights)
///     s = factor R / (z + epsilon sign(z))
///     R_in += sum over terms of input part * transposed layer(s, mapped weights)
struct Rule {
    enum class Kind {
        shares,
        gradient,              ///< as the gradient flows
        pass,                  ///< unchanged
        proportional,          ///< in proportion to each input's contribution
        positive_proportional, ///< the same among positive contributions; for Add
        deconvnet,             ///< the positive part
        guided,                ///< the positive part, where the unit was active
        ratio,                 ///< DeepExplain: the derivative replaced by output / input
        own,                   ///< `Layer::relevance`
    };
    enum class Part { whole, positive, negative, ones, low, high };

    struct Term {
        Part input = Part::whole;
        WeightMap weight{};
    };

    struct Share {
        std::vector<Term> terms;
        std::optional<WeightMap> bias{}; ///< without it the bias is left out
        double factor = 1;
        int only_where = 0; ///< 1 or -1: only for outputs of that sign
    };

    std::string name; ///< as the ledger shows it
    Kind kind = Kind::shares;
    std::vector<Share> shares{};
    double epsilon = 0;
};

/// The published rules. docs/relevance.md gives their formulas and sources.
namespace rules {

/// What a sign-splitting rule does with the bias.
enum class Bias {
    whole, ///< all of it enters both denominators (iNNvestigate)
    split, ///< each denominator gets the part of its own sign (zennit)
    none,
};

namespace detail {

inline double positive(double w) { return std::max(w, 0.0); }
inline double negative(double w) { return std::min(w, 0.0); }

inline std::optional<WeightMap> bias_map(Bias bias, const WeightMap& part) {
    if (bias == Bias::none) return {};
    return bias == Bias::split ? part : WeightMap{};
}

inline Bias read_bias(AttributeReader& settings) {
    const std::string bias = settings.choice("bias", {"whole", "split", "none"});
    return bias == "whole" ? Bias::whole : (bias == "split" ? Bias::split : Bias::none);
}

} // namespace detail

inline Rule epsilon(double value, bool bias = true) {
    const std::string name = value == 0 ? "z" : gaitlens::detail::text("epsilon(", value, ")");
    return {name + (bias ? "" : " without bias"),
            Rule::Kind::shares,
            {{{Rule::Term{}}, detail::bias_map(bias ? Bias::whole : Bias::none, {})}},
            value};
}

inline Rule z(bool bias = true) { return epsilon(0, bias); }

/// beta is alpha - 1.
inline Rule alpha_beta(double alpha, Bias bias = Bias::whole) {
    using detail::negative, detail::positive;
    using Part = Rule::Part;
    if (!(alpha >= 1)) gaitlens::detail::fail("alpha is ", alpha, "; it must be 1 or more, since beta = alpha - 1");
    Rule rule{gaitlens::detail::text(
        "alpha", alpha, "_beta", alpha - 1,
        bias == Bias::whole ? "" : (bias == Bias::split ? " with split bias" : " without bias"))};
    rule.shares.push_back(
        {{{Part::positive, positive}, {Part::negative, negative}}, detail::bias_map(bias, positive), alpha});
    if (alpha > 1)
        rule.shares.push_back(
            {{{Part::positive, negative}, {Part::negative, positive}}, detail::bias_map(bias, negative), 1 - alpha});
    return rule;
}

inline Rule z_plus() {
    Rule rule = alpha_beta(1, Bias::none);
    rule.name = "z_plus";
    return rule;
}

/// zennit's form, which favours contributions that have the sign of the output.
inline Rule gamma(double value) {
    using Part = Rule::Part;
    const WeightMap up = [value](double w) { return w + value * detail::positive(w); };
    const WeightMap down = [value](double w) { return w + value * detail::negative(w); };
    return {gaitlens::detail::text("gamma(", value, ")"),
            Rule::Kind::shares,
            {{{{Part::positive, up}, {Part::negative, down}}, up, 1, 1},
             {{{Part::positive, down}, {Part::negative, up}}, down, 1, -1}}};
}

inline Rule flat() {
    return {"flat", Rule::Kind::shares, {{{{Rule::Part::ones, [](double) { return 1.0; }}}}}};
}

inline Rule w_square() {
    return {"w_square", Rule::Kind::shares, {{{{Rule::Part::ones, [](double w) { return w * w; }}}}}};
}

/// For first layers. The bounds are the method's `low` and `high`.
inline Rule bounded() {
    using Part = Rule::Part;
    return {"bounded",
            Rule::Kind::shares,
            {{{Rule::Term{},
               {Part::low, [](double w) { return -detail::positive(w); }},
               {Part::high, [](double w) { return -detail::negative(w); }}}}}};
}

inline Rule gradient() { return {"gradient", Rule::Kind::gradient}; }
inline Rule pass() { return {"pass", Rule::Kind::pass}; }
inline Rule proportional() { return {"proportional", Rule::Kind::proportional}; }

/// A rule by name, with its settings.
inline Rule named(const std::string& name, AttributeReader& settings) {
    if (name == "z") return z(settings.flag("bias", true));
    if (name == "epsilon") {
        const double value = settings.number("epsilon", 0, 1e9, 1e-7);
        return epsilon(value, settings.flag("bias", true));
    }
    if (name == "alpha_beta") {
        const double alpha = settings.number("alpha", 1, 1e6, 1 + settings.number("beta", 0, 1e6, 1));
        if (std::abs(alpha - settings.number("beta", 0, 1e6, alpha - 1) - 1) > 1e-9)
            gaitlens::detail::fail("alpha - beta must be 1; give just one of them");
        return alpha_beta(alpha, detail::read_bias(settings));
    }
    if (name == "gamma") return gamma(settings.number("gamma", 0, 1e9, 0.25));
    for (Rule (*make)() : {z_plus, flat, w_square, bounded, gradient, pass, proportional})
        if (Rule rule = make(); rule.name == name) return rule;
    gaitlens::detail::fail("there is no rule '", name,
                           "'; the rules are: z, epsilon, alpha_beta, z_plus, gamma, flat, w_square, bounded, "
                           "gradient, pass, proportional");
}

} // namespace rules
} // namespace gaitlens
