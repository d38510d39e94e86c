#pragma once

#include <gaitlens/core/tensor.hpp>

#include <cmath>
#include <map>
#include <string>

/// What a model keeps of having been mixed from several kinds of member. docs/default-model.md describes them.
namespace gaitlens {

/// One value of a network's optional second input: a parameter of the whole recording, such as its stride time.
struct GaitInput {
    std::string name;
    double centre = 0, scale = 1; ///< the median and the spread of the training people

    /// As the network takes it. An unknown value counts as the median, and a far one as 3.6 spreads from it.
    [[nodiscard]] double standardised(double value) const {
        return std::isfinite(value) ? std::clamp(std::asinh((value - centre) / scale), -2.0, 2.0) : 0;
    }
};

struct Mixture {
    /// By output and kind of member, its share of the answer. It is empty for a model that was not mixed.
    std::map<std::string, std::map<std::string, double>> shares{};
    std::vector<GaitInput> gait_inputs{};
    Index rounds = 1; ///< of the CNNs' training; more than one if they had not converged

    /// The second input (examples, gait inputs) for that many examples of one recording, from its parameters by name.
    template <class T = float, class Parameters>
    [[nodiscard]] Tensor<T> gait_input(const Parameters& parameters, Index examples) const {
        Tensor<T> input({examples, std::ssize(gait_inputs)});
        for (const auto& [name, value] : parameters)
            for (Index column = 0; column < input.shape[1]; ++column)
                for (Index row = 0; row < examples && gait_inputs[column].name == name; ++row)
                    input.row(row)[column] = static_cast<T>(gait_inputs[column].standardised(value));
        return input;
    }
};

} // namespace gaitlens
