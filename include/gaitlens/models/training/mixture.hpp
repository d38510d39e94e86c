#pragma once

#include <gaitlens/models/training/devices.hpp>
#include <gaitlens/models/training/ensemble.hpp>
#include <gaitlens/models/training/filter_bank.hpp>
#include <gaitlens/models/training/ridge.hpp>
#include <gaitlens/models/training/sample.hpp>

/// Adding linear members to a trained ensemble, as far as the people that it left out speak for them.
/// docs/default-model.md gives the reasons.
namespace gaitlens::models {

/// For each example, parameters of its whole recording. NaN marks one that is unknown.
struct GaitTable {
    std::vector<std::string> names{};
    Tensor<double> values{}; ///< (examples, names)
};

/// The kinds of member that may join the CNNs.
struct MixtureRecipe {
    bool kernels = true; ///< linear heads on random kernels, and on each channel's distribution and extremes
    GaitTable gait{};    ///< if it has any columns, a linear head on them
};

namespace detail {

inline constexpr const char* gait_input_name = "gait_parameters";

/// Whether there is anything to mix, and enough members and people to judge it by.
inline bool can_mix(const MixtureRecipe& recipe, Index members, Index people) {
    return (recipe.kernels || !recipe.gait.names.empty()) && members >= 3 && people >= std::max<Index>(members, 6);
}

inline void require_gait(const GaitTable& gait, Index examples) {
    if (!gait.names.empty() && gait.values.shape != Shape{examples, std::ssize(gait.names)})
        fail("the gait parameters are shaped ", gaitlens::detail::shape_text(gait.values.shape),
             "; give a row for each of the ", examples, " examples, and a column for each of the ", gait.names.size(),
             " names");
}

/// Those parameters that differ between examples, and that a quarter of the people have. `people` may go on past the
/// table's rows.
inline std::vector<GaitInput> usable_gait(const GaitTable& gait, const std::vector<Index>& people) {
    std::vector<GaitInput> inputs;
    for (Index column = 0; column < std::ssize(gait.names); ++column) {
        std::set<std::pair<Index, double>> distinct; // so that a long recording counts once
        std::set<Index> holders;
        for (Index row = 0; row < gait.values.shape[0]; ++row)
            if (const double value = gait.values.row(row)[column]; std::isfinite(value)) {
                distinct.emplace(people[row], value);
                holders.insert(people[row]);
            }
        std::vector<double> values;
        values.reserve(distinct.size());
        for (const auto& entry : distinct) values.push_back(entry.second);
        const double centre = quantile(values, 0.5), usual = (quantile(values, 0.84) - quantile(values, 0.16)) / 2;
        const double scale = std::max(usual, deviation_of(values) / 4);
        if (4 * std::ssize(holders) >= gaitlens::detail::count_numbered(people, "people") &&
            scale > 1e-9 * std::abs(centre))
            inputs.push_back({gait.names[column], centre, scale});
    }
    return inputs;
}

/// (rows, inputs). The table is repeated to fill the rows.
template <class T>
Tensor<T> standardised_gait(const GaitTable& gait, const std::vector<GaitInput>& inputs, Index rows) {
    Tensor<T> result({rows, std::ssize(inputs)});
    for (Index i = 0; i < std::ssize(inputs); ++i) {
        const Index column = std::find(gait.names.begin(), gait.names.end(), inputs[i].name) - gait.names.begin();
        for (Index row = 0; row < rows; ++row)
            result.row(row)[i] =
                static_cast<T>(inputs[i].standardised(gait.values.row(row % gait.values.shape[0])[column]));
    }
    return result;
}

/// What the ensemble was trained on. Rows are those of `on_other_devices`.
template <class T> struct MixtureData {
    View<const T> examples;        ///< conditioned
    View<const T> turned;          ///< the same with each sensor at a random orientation; or empty
    std::vector<Answers> answers;  ///< for each output
    std::vector<Index> left_out;   ///< for each row, the member that left it out
    double sampling_rate_hz = 100; ///< of the examples
    std::uint64_t seed = 0;
    /// If given, the kinds of fixed filter join only if they raise the left-out people's log likelihood by this much.
    std::optional<double> least_gain_of_filters{};
};

template <class T> class Mixer {
public:
    Mixer(const Network<T>& cnn, const MixtureData<T>& data, const MixtureRecipe& recipe) : cnn_(cnn), data_(data) {
        const InterruptCheck::Progress not_counted;
        if (recipe.kernels && FilterBank<T>::suits(data.examples.shape)) {
            add_kind("kernels", Source::kernels, Bank::kernels, data.examples);
            if (data.turned.data) add_kind("turned_kernels", Source::kernels, Bank::kernels, data.turned);
            add_kind("distributions", Source::distributions, Bank::distributions, data.examples);
            add_kind("extremes", Source::extremes, Bank::extremes, data.examples);
        }
        gait_inputs_ = usable_gait(recipe.gait, data.answers[0].people);
        if (!gait_inputs_.empty())
            kinds_.push_back(
                {"gait", Source::gait, standardised_gait<T>(recipe.gait, gait_inputs_, data.examples.shape[0])});
    }

    /// The network and its held-out outputs become those of the mixture.
    void mix_into(TrainedEnsemble<T>& trained) const {
        if (kinds_.size() == 1) return;
        std::vector<Output> outputs;
        for (const std::string& name : cnn_.description().outputs) {
            Tensor<T>& held_out = trained.held_out[outputs.size()];
            const Output& output = outputs.emplace_back(mixed(name, held_out, data_.answers[outputs.size()]));
            std::transform(output.held_out.values.begin(), output.held_out.values.end(), held_out.data(), to_scalar);
            trained.mixture.shares[name] = output.shares;
        }
        if (uses(outputs, Source::gait)) trained.mixture.gait_inputs = gait_inputs_;
        trained.network = joined(outputs);
    }

private:
    enum class Source { cnn, kernels, distributions, extremes, gait }; // in the order of the joined features

    struct Kind {
        std::string name;
        Source source;
        Tensor<T> features;
    };

    struct Output {
        std::map<Source, Tensor<double>> weights; ///< (features, units)
        std::vector<double> bias;
        Tensor<double> held_out;
        std::map<std::string, double> shares;
    };

    /// Kinds of one source share its filters.
    void add_kind(const char* name, Source source, Bank filters, const View<const T>& examples) {
        const std::string& input = cnn_.graph().name(cnn_.graph().inputs()[0]);
        const auto bank =
            banks_.try_emplace(source, filters, examples, input, data_.sampling_rate_hz, data_.seed).first;
        kinds_.push_back({name, source, bank->second.features(examples, cnn_.backend())});
    }

    static T to_scalar(double value) { return static_cast<T>(value); }

    static bool uses(const std::vector<Output>& outputs, Source source) {
        return std::any_of(outputs.begin(), outputs.end(),
                           [&](const Output& output) { return output.weights.contains(source); });
    }

    /// A kind that would carry little is dropped, which spares its time. The CNNs always stay, so that every default
    /// model has their layers. `kept` is left with the positions of the rest.
    static Blend weigh(const std::vector<Head>& heads, const Answers& answers, std::vector<std::size_t>& kept,
                       std::vector<double>& shares) {
        constexpr double least_share = 0.05;
        const Cases cases(answers);
        // By example, so that a kind which is right only on average starts with little.
        const auto gains =
            each_of(std::ssize(heads), [&](Index i) { return fit_gain(heads[i].held_out, answers).factors[0]; });
        while (true) {
            std::vector<Tensor<double>> means(kept.size());
            for (std::size_t i = 0; i < kept.size(); ++i) means[i] = cases.means_of(heads[kept[i]].held_out);
            Blend blend =
                fit_mixture(means, cases.answers, each_of(std::ssize(kept), [&](Index i) { return gains[kept[i]]; }));
            shares = each_of(std::ssize(kept),
                             [&](Index i) { return blend.factors[i] * spread_of(means[i], cases.answers); });
            const double total = std::accumulate(shares.begin(), shares.end(), 0.0);
            for (double& share : shares) share /= total;
            const auto least = std::min_element(shares.begin() + 1, shares.end());
            if (least == shares.end() || *least >= least_share) return blend;
            kept.erase(kept.begin() + (least - shares.begin()));
        }
    }

    /// As `weigh`, from all the kinds.
    Blend choose(const std::vector<Head>& heads, const Answers& answers, std::vector<std::size_t>& kept,
                 std::vector<double>& shares) const {
        std::vector<std::size_t> plain;
        for (std::size_t kind = 0; kind < heads.size(); ++kind) {
            kept.push_back(kind);
            if (!banks_.contains(kinds_[kind].source)) plain.push_back(kind);
        }
        Blend blend = weigh(heads, answers, kept, shares);
        if (!data_.least_gain_of_filters) return blend;
        std::vector<double> plain_shares;
        Blend without = weigh(heads, answers, plain, plain_shares);
        if (without.cost - blend.cost >= *data_.least_gain_of_filters) return blend;
        kept = plain;
        shares = plain_shares;
        return without;
    }

    static Tensor<double> blended(const std::vector<Head>& heads, const std::vector<std::size_t>& kept,
                                  const Blend& blend) {
        Tensor<double> sum(heads[0].held_out.shape);
        for (Index i = 0; i < sum.size(); ++i) {
            sum[i] = blend.offsets[i % sum.shape[1]];
            for (std::size_t k = 0; k < kept.size(); ++k) sum[i] += blend.factors[k] * heads[kept[k]].held_out[i];
        }
        return sum;
    }

    [[nodiscard]] Output mixed(const std::string& name, const Tensor<T>& held_out, const Answers& answers) const {
        const auto learnt = cnn_.parameters();
        std::vector<Head> heads{{in_double(learnt.at(name + ".weight")), in_double(learnt.at(name + ".bias")).values,
                                 in_double(held_out.view())}};
        for (std::size_t kind = 1; kind < kinds_.size(); ++kind) {
            InterruptCheck::poll();
            heads.push_back(linear_head(kinds_[kind].features, answers, data_.left_out));
        }
        std::vector<std::size_t> kept;
        std::vector<double> shares;
        Blend blend = choose(heads, answers, kept, shares);
        if (answers.are_classes()) {
            const Blend each = fit_confidence(blended(heads, kept, blend), answers);
            for (double& factor : blend.factors) factor *= each.factors[0];
            for (std::size_t i = 0; i < blend.offsets.size(); ++i)
                blend.offsets[i] = each.factors[0] * blend.offsets[i] + each.offsets[i];
        }

        Output output{{}, blend.offsets, blended(heads, kept, blend), {}};
        for (const Kind& kind : kinds_) output.shares[kind.name] = 0;
        std::map<Source, Head> sums;
        for (std::size_t k = 0; k < kept.size(); ++k) {
            sums[kinds_[kept[k]].source].add(blend.factors[k], heads[kept[k]]);
            output.shares[kinds_[kept[k]].name] = shares[k];
        }
        for (const auto& [source, head] : sums) {
            output.weights[source] =
                banks_.contains(source) ? banks_.at(source).on_the_summaries(head.weights) : head.weights;
            for (std::size_t i = 0; i < head.bias.size(); ++i) output.bias[i] += head.bias[i];
        }
        return output;
    }

    /// (features, units), with zeros for a source that only other outputs use.
    static Tensor<T> stacked_weights(const Output& output, const std::vector<Output>& all) {
        std::map<Source, Index> rows;
        for (const Output& other : all)
            for (const auto& [source, weights] : other.weights) rows[source] = weights.shape[0];
        Tensor<T> stacked({0, std::ssize(output.bias)});
        for (const auto& [source, count] : rows) {
            const Index first = stacked.size();
            stacked.shape[0] += count;
            stacked.values.resize(element_count(stacked.shape));
            if (const auto own = output.weights.find(source); own != output.weights.end())
                std::transform(own->second.values.begin(), own->second.values.end(), stacked.data() + first, to_scalar);
        }
        return stacked;
    }

    /// Each output is one dense layer on the features of every kind, so relevance is shared out as in any network.
    [[nodiscard]] Network<T> joined(const std::vector<Output>& outputs) const {
        Description description = cnn_.description();
        const std::vector<NodeSpec> dense(description.nodes.end() - std::ssize(outputs), description.nodes.end());
        description.nodes.resize(description.nodes.size() - outputs.size());
        std::map<std::string, View<const T>> parameters = cnn_.parameters();
        std::vector<std::string> features = dense[0].inputs;
        for (const auto& [source, bank] : banks_) {
            if (!uses(outputs, source)) continue;
            description.nodes.insert(description.nodes.end(), bank.nodes().begin(), bank.nodes().end());
            features.insert(features.end(), bank.summaries().begin(), bank.summaries().end());
            parameters.insert(bank.parameters().begin(), bank.parameters().end());
        }
        if (uses(outputs, Source::gait)) {
            description.nodes.push_back(
                {"input", {{"shape", Shape{std::ssize(gait_inputs_)}}, {"optional", true}}, gait_input_name});
            features.emplace_back(gait_input_name);
        }
        if (features.size() > 1) description.nodes.push_back({"concatenate", {}, "all_features", features});
        const std::string all = features.size() > 1 ? "all_features" : features[0];

        std::map<std::string, Tensor<T>> last_layers;
        for (NodeSpec spec : dense) {
            const Output& output = outputs[cnn_.graph().output_number(spec.name)];
            last_layers[spec.name + ".weight"] = stacked_weights(output, outputs);
            Tensor<T>& bias = last_layers[spec.name + ".bias"] = Tensor<T>({std::ssize(output.bias)});
            std::transform(output.bias.begin(), output.bias.end(), bias.data(), to_scalar);
            spec.inputs = {all};
            description.nodes.push_back(std::move(spec));
        }
        for (const auto& [name, values] : last_layers) parameters[name] = values;
        return on_backend(Network<T>(description, parameters), cnn_.backend());
    }

    Network<T> cnn_;
    const MixtureData<T>& data_;
    std::map<Source, FilterBank<T>> banks_;
    std::vector<GaitInput> gait_inputs_;
    std::vector<Kind> kinds_{{"cnn", Source::cnn, {}}};
};

} // namespace detail
} // namespace gaitlens::models
