#pragma once

#include <gaitlens/core/tensor.hpp>
#include <gaitlens/relevance/rules.hpp>
#include <gaitlens/signal/series.hpp>

namespace gaitlens {

struct ExplainOptions {
    std::string method = "lrp_epsilon";
    Attributes settings{};               ///< of the method, such as {{"epsilon", 1e-4}}
    std::map<std::string, Rule> rules{}; ///< by layer name, in place of the method's own
    std::string output{};                ///< may be empty if the network has only one
    std::vector<std::string> layers{};   ///< whose relevance to keep as well
    bool ledger = true;
};

/// Units of the flattened output: none, one for all examples, or one for each.
struct Targets {
    std::vector<Index> target{}; ///< none: each example's largest output
    std::vector<Index> versus{}; ///< if given, the score explained is target - versus
    /// For an output shaped (frames, classes). If given, `target` and `versus` are classes, and the score is their mean
    /// over these frames of the output.
    std::vector<signal::Span> frames{};
};

/// Where the relevance went at one layer, for each example. For the LRP rules,
/// relevance_in = relevance_out + bias + stabiliser, to rounding.
struct LedgerEntry {
    std::string layer, op, rule;
    std::vector<double> relevance_in;  ///< arriving from the side of the output
    std::vector<double> relevance_out; ///< handed on towards the input
    std::vector<double> bias;
    std::vector<double> stabiliser; ///< taken by epsilon, or left where a denominator was zero
};

template <class T> struct Explanation {
    std::vector<Tensor<T>> relevance; ///< one for each input that was given, and shaped like it
    Tensor<T> output;
    std::vector<Index> target;
    std::vector<T> score;                    ///< what was explained
    std::vector<LedgerEntry> ledger;         ///< from the output down; empty for methods that probe the network
    std::vector<Tensor<T>> layers;           ///< in the order of `ExplainOptions::layers`
    std::map<Index, std::string> empty_maps; ///< for each example whose map is all zeros, why
    std::vector<T> reference_score;          ///< the references' mean score; the map sums to `score` less this
};

/// One input of one example, beside one reference. Their relevance is multipliers times difference, value by value.
struct Pair {
    Index example, input;
    std::span<const double> multipliers, difference;
};

/// Sees the pairs that a reference map is the sum of, for the required inputs. Several threads may call it, but only
/// one for any example.
class PairObserver {
public:
    PairObserver() = default;
    PairObserver(const PairObserver&) = delete;
    PairObserver& operator=(const PairObserver&) = delete;
    virtual ~PairObserver() = default;

    virtual void add(const Pair& pair) = 0;
};

namespace detail {

inline void check_targets(const Targets& targets, Index examples, const Shape& output) {
    const bool by_frame = !targets.frames.empty();
    if (by_frame && output.size() < 2)
        fail("a stretch of frames needs an output shaped (frames, classes), but it is ", shape_text(output));
    for (const Index count : {std::ssize(targets.target), std::ssize(targets.versus), std::ssize(targets.frames)})
        if (count > 1 && count != examples)
            fail("there are ", count, " targets for ", examples, " examples; give one, or one for each");
    const Index units = element_count(output) / (by_frame ? output[0] : 1);
    for (const auto* list : {&targets.target, &targets.versus})
        for (const Index unit : *list)
            if (unit < 0 || unit >= units)
                fail("the target is ", unit, ", but the output's units are numbered 0 to ", units - 1);
    for (const signal::Span& span : targets.frames)
        if (span.start < 0 || span.end <= span.start || span.end > output[0])
            fail("the stretch runs from frame ", span.start, " to before ", span.end, ", but the output has ",
                 output[0], " frames; give a start from 0 and a later end, in frames of the output");
}

template <class Entry> Entry entry_for(const std::vector<Entry>& list, Index example, Entry otherwise) {
    return list.empty() ? otherwise : list[list.size() == 1 ? 0 : example];
}

/// What one example's score is made of. Without a stretch, the flattened output counts as one frame.
struct Aim {
    Index target, versus; // -1 for none
    signal::Span frames;
    Index units; // in a frame

    /// `outputs` is shaped (examples, ...).
    Aim(const Targets& targets, Index example, const Shape& outputs)
        : target(entry_for<Index>(targets.target, example, -1)), versus(entry_for<Index>(targets.versus, example, -1)),
          frames(entry_for<signal::Span>(targets.frames, example, {0, 1})),
          units(element_count(std::span(outputs).subspan(targets.frames.empty() ? 1 : 2))) {}

    template <class T> [[nodiscard]] T mean(const T* output, Index unit) const {
        double sum = 0;
        for (Index frame = frames.start; frame < frames.end; ++frame) sum += output[frame * units + unit];
        return static_cast<T>(sum / static_cast<double>(frames.end - frames.start));
    }
    template <class T> [[nodiscard]] T score(const T* output) const {
        return mean(output, target) - (versus < 0 ? T(0) : mean(output, versus));
    }

    /// The score's derivative by each of the output's `size` values.
    template <class T> void write_gradient(T* gradient, Index size) const {
        std::fill_n(gradient, size, T(0));
        const T share = T(1) / static_cast<T>(frames.end - frames.start);
        for (Index frame = frames.start; frame < frames.end; ++frame) {
            gradient[frame * units + target] = share;
            if (versus >= 0) gradient[frame * units + versus] -= share;
        }
    }

    /// The same score, for any number of examples.
    [[nodiscard]] Targets alone(bool by_frame) const {
        Targets fixed{{target}};
        if (versus >= 0) fixed.versus = {versus};
        if (by_frame) fixed.frames = {frames};
        return fixed;
    }
};

/// Fills in an example's target and score from its output.
template <class T> Aim choose_target(const Targets& targets, Index example, Explanation<T>& result) {
    const T* output = result.output.row(example);
    Aim aim(targets, example, result.output.shape);
    if (aim.target < 0) {
        aim.target = 0;
        for (Index unit = 1; unit < aim.units; ++unit)
            if (aim.mean(output, unit) > aim.mean(output, aim.target)) aim.target = unit;
    }
    result.target[example] = aim.target;
    result.score[example] = aim.score(output);
    return aim;
}

/// Starts `result` from the inputs' output, with empty maps.
template <class T>
std::vector<Aim> begin_explanation(const Inputs<T>& inputs, const Tensor<T>& output, const Targets& targets,
                                   Explanation<T>& result) {
    const Index examples = inputs[0].shape[0];
    check_targets(targets, examples, Shape(output.shape.begin() + 1, output.shape.end()));
    result = {};
    result.output = output;
    result.target.resize(examples);
    result.score.resize(examples);
    for (const View<const T>& input : inputs) result.relevance.emplace_back(input.shape);
    std::vector<Aim> aims;
    aims.reserve(examples);
    for (Index example = 0; example < examples; ++example) aims.push_back(choose_target(targets, example, result));
    return aims;
}

template <class Array> bool row_is_zero(const std::vector<Array>& arrays, Index example) {
    return std::all_of(arrays.begin(), arrays.end(), [&](const Array& array) {
        return std::all_of(array.row(example), array.row(example + 1), [](auto value) { return value == 0; });
    });
}

} // namespace detail
} // namespace gaitlens
