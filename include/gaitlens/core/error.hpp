#pragma once

#include <gaitlens/core/compiled.hpp>

#include <sstream>
#include <stdexcept>
#include <string>

namespace gaitlens {

/// Anything the caller can mend: a wrong shape, value, option or file. Python sees a ValueError.
class Error : public std::runtime_error {
public:
    using std::runtime_error::runtime_error;
};

namespace detail {

/// Anything that a stream can write. With it, the hundreds of messages share one compiled function.
struct Printable {
    const void* value;
    void (*print)(std::ostream&, const void*);

    template <class Value>
    explicit Printable(const Value& given)
        : value(&given),
          print([](std::ostream& stream, const void* own) { stream << *static_cast<const Value*>(own); }) {}
    explicit Printable(const char* given) : value(given), print(print_letters) {}

    static void print_letters(std::ostream& stream, const void* own) { stream << static_cast<const char*>(own); }
};

[[gnu::noinline]] inline std::string text_of(std::initializer_list<Printable> parts) {
    std::ostringstream stream;
    for (const Printable& part : parts) part.print(stream, part.value);
    return stream.str();
}

[[noreturn, gnu::cold, gnu::noinline]] inline void fail_with(std::initializer_list<Printable> parts) {
    throw Error(text_of(parts));
}

template <class... Parts> std::string text(const Parts&... parts) { return text_of({Printable(parts)...}); }

template <class... Parts> [[noreturn]] void fail(const Parts&... parts) { fail_with({Printable(parts)...}); }

template <class Range> std::string join(const Range& items) {
    std::string joined;
    for (const auto& item : items) joined += text(joined.empty() ? "" : ", ", item);
    return joined;
}

} // namespace detail
} // namespace gaitlens
