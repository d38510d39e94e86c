#pragma once

// GAITLENS_PREBUILT(f) follows a function template that the optional library gaitlens::compiled holds for float and
// double. Programs that link it then skip compiling `f` and all that it calls. Header-only, it means nothing.
#if defined(GAITLENS_PREBUILD_FOR) // the library's own sources, each for one scalar
#define GAITLENS_PREBUILT(f) template decltype(f<GAITLENS_PREBUILD_FOR>) f<GAITLENS_PREBUILD_FOR>
#elif defined(GAITLENS_COMPILED)
#define GAITLENS_PREBUILT(f)                                                                                           \
    extern template decltype(f<float>) f<float>;                                                                       \
    extern template decltype(f<double>) f<double>
#else
#define GAITLENS_PREBUILT(f) static_assert(true)
#endif
