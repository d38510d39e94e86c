#pragma once

#include "conversions.hpp"

#include <gaitlens/network/description.hpp>

namespace gaitlens::bindings {

/// From the dictionary that the model file stores.
inline Description to_description(const py::dict& plain) {
    Description description{{}, py::cast<std::vector<std::string>>(plain["outputs"])};
    for (const py::handle node : plain["nodes"])
        description.nodes.push_back({py::cast<std::string>(node["op"]), to_attributes(node["attributes"]),
                                     py::cast<std::string>(node["name"]),
                                     py::cast<std::vector<std::string>>(node["inputs"]),
                                     py::cast<std::string>(node.attr("get")("shares", ""))});
    return description;
}

/// Whole numbers become ints, and a single number stands alone.
inline py::object from_attribute(const Attribute& attribute) {
    if (attribute.word) return py::str(*attribute.word);
    py::list numbers;
    for (const double number : attribute.numbers) {
        if (number == std::floor(number) && std::abs(number) < 1e15) numbers.append(static_cast<Index>(number));
        else numbers.append(number);
    }
    return numbers.size() == 1 ? py::object(numbers[0]) : py::object(numbers);
}

inline py::dict from_attributes(const Attributes& attributes) {
    py::dict plain;
    for (const auto& [key, value] : attributes) plain[py::str(key)] = from_attribute(value);
    return plain;
}

inline py::dict from_description(const Description& description) {
    py::list nodes;
    for (const NodeSpec& spec : description.nodes) {
        const py::dict node("name"_a = spec.name, "op"_a = spec.op, "inputs"_a = spec.inputs,
                            "attributes"_a = from_attributes(spec.attributes));
        if (!spec.shares.empty()) node["shares"] = spec.shares;
        nodes.append(node);
    }
    return py::dict("nodes"_a = nodes, "outputs"_a = description.outputs);
}

} // namespace gaitlens::bindings
