#pragma once

#include <gaitlens/core/shape.hpp>

#include <cmath>
#include <numbers>
#include <numeric>
#include <utility>

namespace gaitlens {

/// SplitMix64 (Steele, Lea and Flood 2014). The distributions are written out because those of <random> differ
/// between standard libraries, and a seed should mean the same everywhere.
class Random {
public:
    explicit Random(std::uint64_t seed) : state_(seed) {}

    /// An independent generator for one purpose or one example, so draws do not depend on the order of work.
    [[nodiscard]] Random stream(std::uint64_t key) const { return Random(Random(state_ ^ Random(key).bits()).bits()); }

    std::uint64_t bits() {
        std::uint64_t z = state_ += 0x9e3779b97f4a7c15ULL;
        z = (z ^ (z >> 30U)) * 0xbf58476d1ce4e5b9ULL;
        z = (z ^ (z >> 27U)) * 0x94d049bb133111ebULL;
        return z ^ (z >> 31U);
    }

    /// In [0, 1).
    double uniform() { return static_cast<double>(bits() >> 11U) * 0x1p-53; }
    double uniform(double low, double high) { return low + (high - low) * uniform(); }
    Index below(Index limit) { return static_cast<Index>(bits() % static_cast<std::uint64_t>(limit)); }

    double normal() {
        const double radius = std::sqrt(-2 * std::log(1 - uniform()));
        return radius * std::cos(2 * std::numbers::pi * uniform());
    }

    /// The sum of four uniform values: close enough for noise, and ten times faster than `normal`.
    double roughly_normal() {
        const std::uint64_t all = bits();
        const std::uint64_t sum = (all & 0xffffU) + ((all >> 16U) & 0xffffU) + ((all >> 32U) & 0xffffU) + (all >> 48U);
        return (static_cast<double>(sum) / 65535 - 2) * std::numbers::sqrt3;
    }

    /// Fills `order` with 0, 1, 2... in random order.
    void permute(std::span<Index> order) {
        std::iota(order.begin(), order.end(), Index{0});
        for (Index i = std::ssize(order) - 1; i > 0; --i) std::swap(order[i], order[below(i + 1)]);
    }

private:
    std::uint64_t state_;
};

} // namespace gaitlens
