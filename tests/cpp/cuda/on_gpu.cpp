// The conformance suite on a real GPU. CTest reads the exit code 77 as "skipped".
#include "../conformance.hpp"

#include <gaitlens/backend/device.hpp>

#include <iostream>

int main() try {
    using namespace gaitlens;
    try {
        device("cuda")();
    } catch (const Error& error) {
        if (!std::string_view(error.what()).starts_with("there is no usable GPU")) throw;
        std::cout << "skipped: no GPU (" << error.what() << ")\n";
        return 77;
    }
    const std::string failures = detail::join(testing::check_primitives(*device("cuda")())) +
                                 detail::join(testing::check_models(device("cuda")));
    std::cout << (failures.empty() ? "The GPU conforms." : failures) << '\n';
    return failures.empty() ? 0 : 1;
} catch (const std::exception& error) {
    std::cout << error.what() << '\n';
    return 1;
}
