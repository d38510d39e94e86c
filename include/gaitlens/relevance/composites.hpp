#pragma once

#include <gaitlens/relevance/rules.hpp>

namespace gaitlens {

/// Every name that `ExplainOptions::method` takes.
inline std::vector<std::string> method_names() {
    return {"lrp_z",
            "lrp_epsilon",
            "lrp_alpha_beta",
            "lrp_z_plus",
            "lrp_gamma",
            "lrp_flat",
            "lrp_w_square",
            "lrp_preset_a",
            "lrp_preset_b",
            "lrp_spf",
            "lrp_preset_a_flat",
            "lrp_preset_b_flat",
            "lrp_epsilon_gamma_box",
            "deep_taylor",
            "deep_taylor_bounded",
            "gradient",
            "gradient_x_input",
            "deconvnet",
            "guided_backprop",
            "integrated_gradients",
            "smoothgrad",
            "occlusion",
            "deeplift",
            "expected_gradients"};
}

namespace detail {

/// A method that needs one backward pass: a rule for each role, or none where the method refuses that role.
struct Composite {
    enum class Start { score, positive_score, one };

    std::map<Role, Rule> by_role;
    std::optional<Rule> first{}; ///< for weighted layers that have no other between them and an input
    Start start = Start::score;
    bool is_lrp = true; ///< batch norm is folded and gates are held constant
    bool times_input = false;
    bool split_attention = false;
    std::vector<double> low{-1}, high{1};
};

inline Composite lrp(const Rule& dense, const Rule& convolution, std::optional<Rule> first = {}) {
    const Rule own{"own", Rule::Kind::own, {}, dense.epsilon > 0 ? std::min(dense.epsilon, 1e-3) : 1e-7};
    return {{{Role::dense, dense},
             {Role::convolution, convolution},
             {Role::rectifier, rules::pass()},
             {Role::activation, rules::pass()},
             {Role::routing, rules::gradient()},
             {Role::averaging, rules::proportional()},
             {Role::adding, rules::proportional()},
             {Role::product, rules::proportional()},
             {Role::scaling, rules::pass()},
             {Role::own_rule, own}},
            std::move(first)};
}

inline Composite gradient_composite() {
    Composite composite{{}, {}, Composite::Start::one, false};
    for (int role = 0; role <= static_cast<int>(Role::product); ++role)
        composite.by_role.emplace(static_cast<Role>(role), rules::gradient());
    return composite;
}

/// Methods that are derived for ReLU networks refuse other non-linear layers instead of guessing.
inline Composite for_relu_only(Composite composite) {
    composite.by_role.erase(Role::activation);
    composite.by_role.erase(Role::product);
    composite.by_role.erase(Role::own_rule);
    return composite;
}

inline Composite deep_taylor(AttributeReader& settings, std::optional<Rule> first) {
    Composite composite = for_relu_only(lrp(rules::z_plus(), rules::z_plus(), std::move(first)));
    composite.start = Composite::Start::positive_score;
    composite.by_role[Role::averaging] = rules::gradient();
    composite.by_role[Role::adding] = settings.choice("add", {"positive", "copy"}) == "copy"
                                          ? rules::gradient()
                                          : Rule{"positive_proportional", Rule::Kind::positive_proportional};
    return composite;
}

inline Composite epsilon_composite(const std::string& name, AttributeReader& settings) {
    if (name == "epsilon" && settings.choice("form", {"innvestigate", "deepexplain"}) == "deepexplain") {
        Composite composite = gradient_composite();
        const double epsilon = settings.number("epsilon", 0, 1e9, 1e-4);
        composite.by_role[Role::rectifier] =
            composite.by_role[Role::activation] = {text("ratio(", epsilon, ")"), Rule::Kind::ratio, {}, epsilon};
        composite.by_role.erase(Role::own_rule);
        composite.by_role.erase(Role::product);
        composite.times_input = true;
        return composite;
    }
    const Rule rule = rules::named(name, settings);
    Composite composite = lrp(rule, rule);
    composite.by_role[Role::own_rule].epsilon = rule.epsilon;
    // A batch norm that could not be folded is a linear layer like any other here.
    composite.by_role[Role::scaling] = {rule.name, Rule::Kind::proportional, {}, rule.epsilon};
    composite.split_attention = settings.choice("attention", {"constant", "attnlrp"}) == "attnlrp";
    return composite;
}

inline Composite composite_rules(const std::string& method, AttributeReader& settings) {
    if (method == "lrp_z" || method == "lrp_epsilon") return epsilon_composite(method.substr(4), settings);
    if (method == "deep_taylor") return deep_taylor(settings, {});
    if (method == "deep_taylor_bounded") return deep_taylor(settings, rules::bounded());
    if (method == "lrp_epsilon_gamma_box") {
        const Rule dense = rules::epsilon(settings.number("epsilon", 0, 1e9, 1e-6));
        return lrp(dense, rules::named("gamma", settings), rules::bounded());
    }
    if (method == "lrp_spf" || method.starts_with("lrp_preset_")) {
        const bool flat = method == "lrp_spf" || method.ends_with("_flat");
        return lrp(rules::epsilon(settings.number("epsilon", 0, 1e9, 0.1)),
                   rules::alpha_beta(method.starts_with("lrp_preset_b") ? 2 : 1, rules::detail::read_bias(settings)),
                   flat ? std::optional(rules::flat()) : std::nullopt);
    }
    if (method.starts_with("lrp_")) {
        const Rule rule = rules::named(method.substr(4), settings);
        return lrp(rule, rule);
    }
    Composite composite = gradient_composite();
    composite.times_input = method == "gradient_x_input";
    if (method != "deconvnet" && method != "guided_backprop") return composite;
    composite.start = Composite::Start::score;
    composite.by_role[Role::rectifier] = {method, method == "deconvnet" ? Rule::Kind::deconvnet : Rule::Kind::guided};
    return for_relu_only(composite);
}

inline Composite make_composite(const std::string& method, AttributeReader& settings) {
    Composite composite = composite_rules(method, settings);
    if (composite.is_lrp && (settings.has("low") || settings.has("high"))) {
        composite.low = settings.numbers("low");
        composite.high = settings.numbers("high");
    }
    return composite;
}

} // namespace detail
} // namespace gaitlens
