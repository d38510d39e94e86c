#pragma once

#include <gaitlens/core/compiled.hpp>

#include <complex>
#include <functional>
#include <vector>

#ifndef GAITLENS_COMPILED
#include <unsupported/Eigen/FFT>
#endif

namespace gaitlens::detail {

template <class T> using Spectrum = std::vector<std::complex<T>>;
/// Takes the result, the source, and whether to invert. It keeps its tables between calls.
template <class T> using PlainFourier = std::function<void(Spectrum<T>&, const Spectrum<T>&, bool)>;

template <class T> PlainFourier<T> plain_fourier();

#ifndef GAITLENS_COMPILED // the library has it, which spares Eigen
template <class T> PlainFourier<T> plain_fourier() {
    return [fft = Eigen::FFT<T>()](Spectrum<T>& to, const Spectrum<T>& from, bool inverse) mutable {
        if (inverse) fft.inv(to, from);
        else fft.fwd(to, from);
    };
}
#endif
GAITLENS_PREBUILT(plain_fourier);

} // namespace gaitlens::detail
