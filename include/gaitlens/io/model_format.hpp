#pragma once

#include <gaitlens/io/safetensors.hpp>
#include <gaitlens/models/model.hpp>
#include <gaitlens/models/test_case.hpp>

/// A model as the bytes of its file, and back. docs/model-file.md describes them.
namespace gaitlens::detail {

inline constexpr const char* model_format_version = "1";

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

/// Files of release 0.1.0 tell by their estimator's name.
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

inline TestCase read_test_case(const Json& plain) {
    TestCase found;
    for (const Json& part : items_of(plain.at("values"))) read_numbers(part, found.values.emplace_back());
    read_numbers(plain.at("tolerances"), found.tolerances);
    return found;
}

template <class T> Json write_details(const Model<T>& model) {
    Json details = parse_json(model.details);
    if (model.examples != Examples::unknown && model.examples != read_examples(details))
        details["examples"] = kinds_of_example[static_cast<std::size_t>(model.examples)];
    if (model.calibration)
        details["calibration"] = {{"gain", model.calibration->gain}, {"offsets", model.calibration->offsets}};
    return details;
}

template <class T> Model<T> build_model(const Safetensors<T>& file, bool verifies) {
    const auto entry = [&](const std::string& key) -> const std::string& {
        if (!file.metadata.contains(key)) fail("its metadata has no '", key, "'; save the model again");
        return file.metadata.at(key);
    };
    if (!file.metadata.contains("format") || entry("format") != "gaitlens")
        fail("it is a safetensors file, but not a gaitlens model");
    if (entry("format_version") != model_format_version)
        fail("it has format version ", entry("format_version"), ", and this gaitlens reads ", model_format_version,
             "; upgrade gaitlens");

    Model<T> model{Network<T>(read_description(entry("network")), {file.tensors.begin(), file.tensors.end()})};
    std::vector<ConditioningStep> steps;
    const Json conditioning = parse_json(entry("conditioning")), rate = parse_json(entry("sampling_rate_hz")),
               classes = parse_json(entry("classes"));
    for (const Json& step : items_of(conditioning))
        steps.push_back({step.at("op").get<std::string>(), read_attributes(step)});
    model.conditioning = Conditioning(std::move(steps));
    model.channels = read_names(parse_json(entry("channels")));
    model.sampling_rate_hz = rate.is_null() ? 0 : rate.get<double>();
    for (const auto& [output, names] : classes.get_ref<const Json::object_t&>())
        model.classes[output] = read_names(names);
    model.details = entry("details");
    const Json details = parse_json(model.details);
    model.examples = read_examples(details);
    model.calibration = read_calibration(details);
    if (verifies && file.metadata.contains("test_case"))
        verify(model.network, model.conditioning, read_test_case(parse_json(entry("test_case"))));
    return model;
}

template <class T> Model<T> read_model(std::string_view bytes, bool verifies) {
    try {
        return build_model(parse_safetensors<T>(bytes), verifies);
    } catch (const Json::exception& error) {
        fail("it is damaged or is not a gaitlens model file (", error.what(), ")");
    }
}

template <class T> std::string write_model(const Model<T>& model) {
    Json nodes = Json::array(), steps = Json::array();
    for (const NodeSpec& spec : model.network.description().nodes) {
        Json& node = nodes.emplace_back(write_step(spec));
        node["name"] = spec.name;
        node["inputs"] = spec.inputs;
        if (!spec.shares.empty()) node["shares"] = spec.shares;
    }
    for (const ConditioningStep& step : model.conditioning.steps()) steps.push_back(write_step(step));
    try {
        std::map<std::string, std::string> metadata{
            {"format", "gaitlens"},
            {"format_version", model_format_version},
            {"dtype", sizeof(T) == 4 ? "float32" : "float64"},
            {"network", Json{{"nodes", nodes}, {"outputs", model.network.description().outputs}}.dump()},
            {"conditioning", steps.dump()},
            {"channels", Json(model.channels).dump()},
            {"sampling_rate_hz", model.sampling_rate_hz > 0 ? Json(model.sampling_rate_hz).dump() : "null"},
            {"classes", Json(model.classes).dump()},
            {"details", write_details(model).dump()}};
        if (const auto found = test_case(model.network, model.conditioning))
            metadata["test_case"] = Json{{"values", found->values}, {"tolerances", found->tolerances}}.dump();
        return format_safetensors(model.network.parameters(), metadata);
    } catch (const Json::exception& error) {
        fail("cannot save the model: names must be UTF-8 and details must be JSON (", error.what(), ")");
    }
}
GAITLENS_PREBUILT(read_model);
GAITLENS_PREBUILT(write_model);

} // namespace gaitlens::detail
