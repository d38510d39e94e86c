#pragma once

#include <gaitlens/core/shape.hpp>
#include <gaitlens/signal/plain_fourier.hpp>

#include <bit>
#include <numbers>

namespace gaitlens::detail {

/// The discrete Fourier transform of one length. Eigen's takes quadratic time in a large prime factor, so such a length
/// goes through Bluestein's convolution. An object serves one thread.
class Fourier {
public:
    using Values = Spectrum<double>;

    explicit Fourier(Index length) {
        Index rest = length;
        for (Index factor = 2; factor <= largest_direct_factor; ++factor)
            while (rest % factor == 0) rest /= factor;
        if (rest == 1) return;
        padded_.resize(std::bit_ceil(static_cast<std::size_t>(2 * length)));
        for (Index n = 0; n < length; ++n) {
            const double turns = static_cast<double>(n * n % (2 * length)) / static_cast<double>(length);
            chirp_.push_back(std::polar(1.0, -std::numbers::pi * turns));
            padded_[n] = padded_[(std::ssize(padded_) - n) % std::ssize(padded_)] = std::conj(chirp_[n]);
        }
        fft_(filter_, padded_, false);
    }

    void transform(const Values& x, Values& spectrum) {
        if (x.size() == 1) spectrum = x;
        else if (chirp_.empty()) fft_(spectrum, x, false);
        else convolve(x, spectrum);
    }

private:
    static constexpr Index largest_direct_factor = 23;

    void convolve(const Values& x, Values& spectrum) {
        std::fill(padded_.begin(), padded_.end(), 0);
        for (std::size_t n = 0; n < x.size(); ++n) padded_[n] = x[n] * chirp_[n];
        fft_(spectrum, padded_, false);
        for (std::size_t k = 0; k < filter_.size(); ++k) spectrum[k] *= filter_[k];
        fft_(padded_, spectrum, true);
        spectrum.resize(x.size());
        for (std::size_t k = 0; k < x.size(); ++k) spectrum[k] = padded_[k] * chirp_[k];
    }

    PlainFourier<double> fft_ = plain_fourier<double>();
    Values chirp_, filter_, padded_;
};

} // namespace gaitlens::detail
