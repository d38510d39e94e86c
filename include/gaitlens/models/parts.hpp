#pragma once

#include <gaitlens/models/decoders.hpp>
#include <gaitlens/signal/conditioning.hpp>

/// A model's input and decoders as plain data, for the model file and for Python. docs/model-file.md lists them.
namespace gaitlens::detail {

using Part = ConditioningStep;

template <class... Cases> struct Overloaded : Cases... { using Cases::operator()...; };
template <class... Cases> Overloaded(Cases...) -> Overloaded<Cases...>;

template <class Read> auto read_part(const char* what, const Part& part, const Read& read) {
    try {
        AttributeReader attributes(part.attributes);
        auto result = read(attributes);
        attributes.refuse_unread();
        return result;
    } catch (const Error& error) {
        fail("the ", what, " '", part.op, "': ", error.what());
    }
}

inline inputs::Any read_input(const Part& part) {
    return read_part("input", part, [&](AttributeReader& given) -> inputs::Any {
        const auto list = [&](const char* key) { return given.has(key) ? given.integers(key, 0) : Shape{}; };
        if (part.op == "ready_cut") return inputs::ReadyCut{};
        if (part.op == "cycles") return inputs::Cycles{};
        if (part.op == "whole_recording") return inputs::WholeRecording{given.integer("averaged", 1, 1)};
        if (part.op != "windows" && part.op != "clips") fail("this gaitlens has no such input; upgrade gaitlens");
        const Index length = given.integer("length", 1), stride = given.integer("stride", 0, 0);
        if (part.op == "clips") return inputs::Clips{length, stride, list("hips")};
        inputs::Windows windows{length, stride, std::nullopt, list("load_channels")};
        if (given.has("sections")) windows.prefilter = inputs::Prefilter::read(given);
        return windows;
    });
}

inline Part write_input(const inputs::Any& input) {
    const auto windows = [](const inputs::Windows& own) {
        Part part{"windows", own.prefilter ? own.prefilter->attributes() : Attributes{}};
        part.attributes.insert({{"length", own.length}, {"stride", own.stride}});
        if (!own.load_channels.empty()) part.attributes["load_channels"] = own.load_channels;
        return part;
    };
    const auto clips = [](const inputs::Clips& own) {
        return Part{"clips", {{"length", own.length}, {"stride", own.stride}, {"hips", own.hips}}};
    };
    const auto whole = [](const inputs::WholeRecording& own) {
        return Part{"whole_recording", {{"averaged", own.averaged}}};
    };
    return std::visit(Overloaded{windows, clips, whole, [](const inputs::Cycles&) { return Part{"cycles"}; },
                                 [](const inputs::ReadyCut&) { return Part{"ready_cut"}; }},
                      input);
}

/// `names` are those of the output's classes.
inline decoders::Any read_decoder(const Part& part, const std::vector<std::string>& names) {
    return read_part("decoder", part, [&](AttributeReader& given) -> decoders::Any {
        if (part.op == "number") return decoders::Number{};
        if (part.op == "episodes") return decoders::Episodes{names, EpisodeSettings(given)};
        if (part.op == "cue")
            return decoders::Cue{names, part.attributes.empty() ? std::nullopt : std::optional(RiskLevel(given))};
        if (part.op != "classes") fail("this gaitlens has no such decoder; upgrade gaitlens");
        if (!given.has("gain")) return decoders::Classes{names};
        return decoders::Classes{names, Calibration{given.number("gain", -1e30, 1e30), given.numbers("offsets")}};
    });
}

inline Part write_decoder(const decoders::Any& decoder) {
    const auto classes = [](const decoders::Classes& own) {
        if (!own.calibration) return Part{"classes"};
        return Part{"classes", {{"gain", own.calibration->gain}, {"offsets", own.calibration->offsets}}};
    };
    const auto episodes = [](const decoders::Episodes& own) { return Part{"episodes", own.settings.attributes()}; };
    const auto cue = [](const decoders::Cue& own) {
        return Part{"cue", own.level ? own.level->attributes() : Attributes{}};
    };
    return std::visit(Overloaded{classes, episodes, cue, [](const decoders::Number&) { return Part{"number"}; }},
                      decoder);
}

inline std::vector<std::string> class_names(const decoders::Any& decoder) {
    return std::visit(Overloaded{[](const decoders::Number&) { return std::vector<std::string>{}; },
                                 [](const auto& own) { return own.names; }},
                      decoder);
}

} // namespace gaitlens::detail
