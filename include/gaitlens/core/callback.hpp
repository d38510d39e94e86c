#pragma once

namespace gaitlens::detail {

/// A callable that someone else owns. Unlike std::function it never allocates.
template <class... Arguments> class Callback {
public:
    template <class Callable>
    Callback(const Callable& callable)
        : callable_(&callable),
          call_([](const void* own, Arguments... arguments) { (*static_cast<const Callable*>(own))(arguments...); }) {}

    void operator()(Arguments... arguments) const { call_(callable_, arguments...); }

private:
    const void* callable_;
    void (*call_)(const void*, Arguments...);
};

} // namespace gaitlens::detail
