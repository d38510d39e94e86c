#pragma once

#include <gaitlens/core/attributes.hpp>

namespace gaitlens {

/// The limits of the movement that a model was trained on, measured on its conditioned examples. signal/movement.hpp
/// has the traits, and docs/applicability.md the method.
struct Envelope {
    double rate_hz = 0; ///< of those examples; 0 if the model keeps no envelope
    Shape vectors{};    ///< for each value of a frame, the number of its sensor or joint
    double least_size = 0, most_size = 1e30;
    std::vector<double> least_shares{}, most_levels{}; ///< by vector
    double least_axis = 0;                             ///< an axis that moves less, beside its sensor's others, is dead
    // What counts as stepping.
    double slowest = -1e30, fastest = 1e30, most_tone = 1;
    double least_rhythm = -1, least_impacts = -1e30, least_steadiness = -1e30;

    [[nodiscard]] bool empty() const { return rate_hz <= 0; }

    /// From what `attributes` gave.
    static Envelope read(const Attributes& stored) {
        Envelope envelope;
        if (stored.empty()) return envelope;
        AttributeReader attributes(stored);
        for (const auto& [name, limit] : limits()) envelope.*limit = attributes.number(name, -1e30, 1e30);
        envelope.rate_hz = attributes.number("rate_hz", 1e-6, 1e9);
        envelope.vectors = attributes.integers("vectors", 0);
        envelope.least_shares = attributes.numbers("least_shares");
        envelope.most_levels = attributes.numbers("most_levels");
        const Shape& vectors = envelope.vectors;
        const Index count = vectors.empty() ? -1 : *std::max_element(vectors.begin(), vectors.end()) + 1;
        if (std::ssize(envelope.least_shares) != count || std::ssize(envelope.most_levels) != count)
            detail::fail("the card's envelope needs a share and a level for each vector; save the model again");
        return envelope;
    }

    [[nodiscard]] Attributes attributes() const {
        if (empty()) return {};
        Attributes stored{
            {"rate_hz", rate_hz}, {"vectors", vectors}, {"least_shares", least_shares}, {"most_levels", most_levels}};
        for (const auto& [name, limit] : limits()) stored[name] = this->*limit;
        return stored;
    }

    /// Takes in whatever another envelope of the same model holds.
    void widen(const Envelope& other) {
        for (const auto limit : {&Envelope::least_size, &Envelope::least_axis, &Envelope::slowest,
                                 &Envelope::least_rhythm, &Envelope::least_impacts, &Envelope::least_steadiness})
            this->*limit = std::min(this->*limit, other.*limit);
        for (const auto limit : {&Envelope::most_size, &Envelope::fastest, &Envelope::most_tone})
            this->*limit = std::max(this->*limit, other.*limit);
        for (std::size_t v = 0; v < std::min(least_shares.size(), other.least_shares.size()); ++v) {
            least_shares[v] = std::min(least_shares[v], other.least_shares[v]);
            most_levels[v] = std::max(most_levels[v], other.most_levels[v]);
        }
    }

private:
    static std::vector<std::pair<std::string, double Envelope::*>> limits() {
        return {{"least_size", &Envelope::least_size},
                {"most_size", &Envelope::most_size},
                {"least_axis", &Envelope::least_axis},
                {"slowest", &Envelope::slowest},
                {"fastest", &Envelope::fastest},
                {"most_tone", &Envelope::most_tone},
                {"least_rhythm", &Envelope::least_rhythm},
                {"least_impacts", &Envelope::least_impacts},
                {"least_steadiness", &Envelope::least_steadiness}};
    }
};

} // namespace gaitlens
