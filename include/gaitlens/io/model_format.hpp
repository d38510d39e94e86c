#pragma once

#include <gaitlens/io/safetensors.hpp>
#include <gaitlens/models/model.hpp>
#include <gaitlens/models/test_case.hpp>

/// A model as the bytes of its file, and back. docs/model-file.md describes them.
namespace gaitlens::detail {

inline constexpr const char* model_format_version = "2";

inline const Json::array_t& items_of(const Json& list) { return list.get_ref<const Json::array_t&>(); }

inline std::vector<std::string> read_names(const Json& list) {
    std::vector<std::string> names;
    for (const Json& name : items_of(list)) names.push_back(name.get<std::string>());
    return names;
}

inline void read_numbers(const Json& value, std::vector<double>& numbers) {
    if (value.is_array())
        for (const Json& item : items_of(value)) read_numbers(item, numbers);
    else numbers.push_back(value.is_boolean() ? static_cast<double>(value.get<bool>()) : value.get<double>());
}

inline Attributes read_attributes(const Json& owner) {
    Attributes attributes;
    for (const auto& [key, value] : owner.at("attributes").get_ref<const Json::object_t&>()) {
        if (value.is_string()) attributes[key] = value.get<std::string>();
        else read_numbers(value, attributes[key].numbers);
    }
    return attributes;
}

inline Description read_description(std::string_view source) {
    const Json plain = parse_json(source);
    Description description{{}, read_names(plain.at("outputs"))};
    for (const Json& node : items_of(plain.at("nodes")))
        description.nodes.push_back({node.at("op").get<std::string>(), read_attributes(node),
                                     node.at("name").get<std::string>(), read_names(node.at("inputs")),
                                     node.contains("shares") ? node.at("shares").get<std::string>() : ""});
    return description;
}

template <class Owner> Json write_step(const Owner& owner) {
    Json attributes = Json::object();
    for (const auto& [key, value] : owner.attributes) {
        Json numbers = Json::array();
        for (const double number : value.numbers)
            numbers.push_back(number == std::floor(number) && std::abs(number) < 1e15 ? Json(static_cast<Index>(number))
                                                                                      : Json(number));
        attributes[key] = value.word ? Json(*value.word) : (numbers.size() == 1 ? numbers[0] : numbers);
    }
    return {{"op", owner.op}, {"attributes", attributes}};
}

inline constexpr std::array<std::string_view, 4> kinds_of_example{"", "windows", "cycles", "clips"};

/// For format 1. Its earliest files tell by their estimator's name.
inline Examples read_examples(const Json& details) {
    const auto word = [&](const char* key) {
        return details.contains(key) && details.at(key).is_string() ? details.at(key).get<std::string>() : "";
    };
    const std::string kind = word("examples"), estimator = word("estimator");
    for (std::size_t i = 1; i < kinds_of_example.size(); ++i)
        if (kind == kinds_of_example[i]) return static_cast<Examples>(i);
    if (estimator.starts_with("Force")) return Examples::windows;
    if (estimator.starts_with("Cycle")) return Examples::cycles;
    return estimator == "SkeletonScorer" ? Examples::clips : Examples::unknown;
}

inline std::optional<Calibration> read_calibration(const Json& details) {
    const bool has_one = details.contains("calibration") && details.at("calibration").contains("gain") &&
                         details.at("calibration").contains("offsets");
    if (!has_one) return std::nullopt;
    Calibration calibration{details.at("calibration").at("gain").get<double>()};
    read_numbers(details.at("calibration").at("offsets"), calibration.offsets);
    return calibration;
}

inline Envelope read_envelope(const Json& details) {
    if (!details.contains("envelope") || !details.at("envelope").contains("vectors")) return {};
    return Envelope::read(read_attributes(Json{{"attributes", details.at("envelope")}}));
}

inline TestCase read_test_case(const Json& plain) {
    TestCase found;
    for (const Json& part : items_of(plain.at("values"))) read_numbers(part, found.values.emplace_back());
    read_numbers(plain.at("tolerances"), found.tolerances);
    return found;
}

inline Part read_step(const Json& plain) { return {plain.at("op").get<std::string>(), read_attributes(plain)}; }

inline Mixture read_mixture(const Json& plain) {
    Mixture mixture{plain.at("shares").get<decltype(Mixture::shares)>()};
    for (const Json& input : items_of(plain.at("gait_inputs")))
        mixture.gait_inputs.push_back(
            {input.at("name").get<std::string>(), input.at("centre").get<double>(), input.at("scale").get<double>()});
    mixture.rounds = plain.at("rounds").get<Index>();
    return mixture;
}

inline Json write_mixture(const Mixture& mixture) {
    Json inputs = Json::array();
    for (const auto& [name, centre, scale] : mixture.gait_inputs)
        inputs.push_back({{"name", name}, {"centre", centre}, {"scale", scale}});
    return {{"shares", mixture.shares}, {"gait_inputs", inputs}, {"rounds", mixture.rounds}};
}

/// Fills the card's own fields from its JSON. An entry of another type stays there alone.
inline void read_card(Card& card) {
    const Json rest = parse_json(card.rest);
    const auto entry = [&](const char* key) { return rest.contains(key) ? rest.at(key) : Json(); };
    const auto holds_text = [](const Json& items) {
        return std::all_of(items.begin(), items.end(), [](const Json& item) { return item.is_string(); });
    };
    if (const Json units = entry("units"); units.is_array() && holds_text(units)) card.units = read_names(units);
    if (const Json name = entry("trained_on"); name.is_string()) card.trained_on = name.get<std::string>();
    card.simulated = entry("simulated") == true;
    if (const Json verdicts = entry("verdicts"); verdicts.is_object() && holds_text(verdicts))
        card.verdicts = verdicts.get<std::map<std::string, std::string>>();
    if (const Json mixture = entry("mixture"); mixture.contains("gait_inputs")) card.mixture = read_mixture(mixture);
}

inline Json write_card(const Card& card) {
    Json details = parse_json(card.rest);
    if (!card.units.empty()) details["units"] = card.units;
    if (!card.trained_on.empty()) details["trained_on"] = card.trained_on;
    if (card.simulated) details["simulated"] = true;
    if (!card.verdicts.empty()) details["verdicts"] = card.verdicts;
    if (!card.envelope.empty()) details["envelope"] = write_step(Part{"", card.envelope.attributes()}).at("attributes");
    if (!card.mixture.shares.empty() || card.mixture.rounds > 1) details["mixture"] = write_mixture(card.mixture);
    return details;
}

/// A file's entries. Format 1 is the flat `Model` itself; format 2 adds the input and the decoders.
template <class T> class ModelFile {
public:
    ModelFile(std::string_view bytes, bool verifies) : file_(parse_safetensors<T>(bytes)), stored_{read_network()} {
        std::vector<ConditioningStep> steps;
        const Json conditioning = json("conditioning"), rate = json("sampling_rate_hz"), classes = json("classes");
        for (const Json& step : items_of(conditioning)) steps.push_back(read_step(step));
        stored_.conditioning = Conditioning(std::move(steps));
        stored_.channels = read_names(json("channels"));
        stored_.sampling_rate_hz = rate.is_null() ? 0 : rate.get<double>();
        for (const auto& [output, names] : classes.get_ref<const Json::object_t&>())
            stored_.classes[output] = read_names(names);
        stored_.details = entry("details");
        stored_.examples = read_examples(json("details"));
        stored_.calibration = read_calibration(json("details"));
        stored_.envelope = read_envelope(json("details"));
        if (verifies && file_.metadata.contains("test_case"))
            verify(stored_.network, stored_.conditioning, read_test_case(json("test_case")));
    }

    [[nodiscard]] TypedModel<T> typed() const {
        TypedModel<T> model = stored_.typed();
        read_card(model.card);
        if (is_flat()) return model;
        model.input = read_input(read_step(json("input")));
        model.decoders.clear();
        const Json decoders = json("decoders");
        for (const auto& [output, plain] : decoders.get_ref<const Json::object_t&>()) {
            const auto names =
                stored_.classes.contains(output) ? stored_.classes.at(output) : std::vector<std::string>{};
            model.decoders[output] = read_decoder(read_step(plain), names);
        }
        return model;
    }

    [[nodiscard]] Model<T> flat() const {
        if (is_flat()) return stored_;
        Model<T> model = flattened(typed());
        if (!model.calibration) return model;
        Json details = json("details");
        details["calibration"] = {{"gain", model.calibration->gain}, {"offsets", model.calibration->offsets}};
        model.details = details.dump();
        return model;
    }

private:
    [[nodiscard]] const std::string& entry(const std::string& key) const {
        if (!file_.metadata.contains(key)) fail("its metadata has no '", key, "'; save the model again");
        return file_.metadata.at(key);
    }
    [[nodiscard]] Json json(const std::string& key) const { return parse_json(entry(key)); }
    [[nodiscard]] bool is_flat() const { return entry("format_version") == "1"; }

    [[nodiscard]] Network<T> read_network() const {
        if (!file_.metadata.contains("format") || entry("format") != "gaitlens")
            fail("it is a safetensors file, but not a gaitlens model");
        if (!is_flat() && entry("format_version") != model_format_version)
            fail("it has format version ", entry("format_version"), ", and this gaitlens reads up to ",
                 model_format_version, "; upgrade gaitlens");
        return Network<T>(read_description(entry("network")), {file_.tensors.begin(), file_.tensors.end()});
    }

    Safetensors<T> file_;
    Model<T> stored_; ///< the entries that both formats have
};

template <class Read> auto reporting_damage(const Read& read) {
    try {
        return read();
    } catch (const Json::exception& error) {
        fail("it is damaged or is not a gaitlens model file (", error.what(), ")");
    }
}

template <class T> Model<T> read_model(std::string_view bytes, bool verifies) {
    return reporting_damage([&] { return ModelFile<T>(bytes, verifies).flat(); });
}

template <class T> TypedModel<T> read_typed_model(std::string_view bytes, bool verifies) {
    return reporting_damage([&] { return ModelFile<T>(bytes, verifies).typed(); });
}

template <class T> std::string write_model(const TypedModel<T>& model) {
    if (model.conditioning.transforms().steps() != model.conditioning.steps())
        fail("the conditioning of a TypedModel only transforms; give windows, episodes and risk as its input and "
             "decoders");
    Json nodes = Json::array(), steps = Json::array();
    for (const NodeSpec& spec : model.network.description().nodes) {
        Json& node = nodes.emplace_back(write_step(spec));
        node["name"] = spec.name;
        node["inputs"] = spec.inputs;
        if (!spec.shares.empty()) node["shares"] = spec.shares;
    }
    for (const ConditioningStep& step : model.conditioning.steps()) steps.push_back(write_step(step));
    Json decoders = Json::object(), classes = Json::object();
    for (const auto& [output, decoder] : model.decoders) {
        decoders[output] = write_step(write_decoder(decoder));
        if (const auto names = class_names(decoder); !names.empty()) classes[output] = names;
    }
    const Part input = write_input(model.input);
    read_input(input); // never write what could not be read back
    const double rate_hz = model.card.sampling_rate_hz;
    try {
        Json details = write_card(model.card);
        if (read_calibration(details)) details.erase("calibration"); // its decoder has it
        std::map<std::string, std::string> metadata{
            {"format", "gaitlens"},
            {"format_version", model_format_version},
            {"dtype", sizeof(T) == 4 ? "float32" : "float64"},
            {"network", Json{{"nodes", nodes}, {"outputs", model.network.description().outputs}}.dump()},
            {"input", write_step(input).dump()},
            {"conditioning", steps.dump()},
            {"decoders", decoders.dump()},
            {"channels", Json(model.card.channels).dump()},
            {"sampling_rate_hz", rate_hz > 0 ? Json(rate_hz).dump() : "null"},
            {"classes", classes.dump()},
            {"details", details.dump()}};
        if (const auto found = test_case(model.network, model.conditioning))
            metadata["test_case"] = Json{{"values", found->values}, {"tolerances", found->tolerances}}.dump();
        return format_safetensors(model.network.parameters(), metadata);
    } catch (const Json::exception& error) {
        fail("cannot save the model: names must be UTF-8 and details must be JSON (", error.what(), ")");
    }
}
GAITLENS_PREBUILT(read_model);
GAITLENS_PREBUILT(read_typed_model);
GAITLENS_PREBUILT(write_model);

} // namespace gaitlens::detail
