#include "catch.hpp"
#include "support.hpp"

#include <gaitlens/gaitlens.hpp>

namespace gaitlens::testing {

TEST_CASE("A model survives saving and loading", "[io]") {
    const auto path = std::filesystem::temp_directory_path() /
                      detail::text("gaitlens-", std::chrono::steady_clock::now().time_since_epoch().count());
    for (const auto& [name, description] : small_models()) {
        const Model<float> model{with_offsets<float>(description),
                                 Conditioning({{"divide_by_mean", {{"channels", 0}}}}),
                                 {"a", "\u00e9\""},
                                 99.5,
                                 {{"out", {"x", "y"}}}};
        save(model, path);
        const Model<float> again = load(path);
        CHECK(again.network.description() == description);
        CHECK(again.network.values() == model.network.values());
        CHECK(to_bytes(again) == to_bytes(model));
    }
    std::filesystem::remove(path);
    CHECK_ERROR(load(path), "cannot read");
    CHECK_ERROR(save(nn::sequential({2}, {nn::Dense(1)}), path / "missing" / "model"), "cannot write");
}

TEST_CASE("A file of format version 1 opens", "[io]") {
    const Model<double> model = load<double>(GAITLENS_FIXTURES "/model-v1.safetensors");
    CHECK(model.channels == std::vector<std::string>{"left", "right"});
    CHECK(model.classes.at("out") == std::vector<std::string>{"no", "yes"});
    // (x - 1) / 2 is 1 and 2; the weights are (1, 2) and (3, 4); the biases are 0.5 and -0.5.
    const std::vector<double> recording{3, 5, 3, 5};
    CHECK(model.network.forward(model.windows({recording.data(), {2, 2}}).examples).values == std::vector{7.5, 9.5});
}

TEST_CASE("Damaged files are refused", "[io]") {
    const std::string bytes = to_bytes(Model<float>{nn::sequential({4}, {nn::Dense(3)})});
    for (std::size_t size = 0; size < bytes.size(); size += 7)
        CHECK_ERROR(from_bytes(std::string_view(bytes).substr(0, size)), "cut short");
    const auto changed = [&](const std::string& from, const std::string& to) {
        std::string header = bytes.substr(8, bytes.size() - 8 - 60);
        header.replace(header.find(from), from.size(), to);
        const std::uint64_t size = header.size();
        return std::string(reinterpret_cast<const char*>(&size), 8) + header + bytes.substr(bytes.size() - 60);
    };
    CHECK_ERROR(from_bytes(changed("[4,3]", "[40000,30000]")), "bytes that are not there");
    CHECK_ERROR(from_bytes(changed("units\\\":3", "units\\\":200000000")), "must be shaped");
    CHECK_ERROR(from_bytes(changed("version\":\"2", "version\":\"3")), "upgrade gaitlens");
    CHECK_ERROR(from_bytes(changed("\"gaitlens\"", "\"pt\"")), "not a gaitlens model");
    CHECK_ERROR(from_bytes(changed("\"[]\"", "\"" + std::string(100000, '[') + "\"")), "nested");
}

TEST_CASE("xtensor arrays of any type and layout give the same result", "[xtensor]") {
    const auto network = with_offsets<float>(models::cycle_network({8, 3}, 2, {4}));
    const Tensor<float> x = examples_for(network, 5);
    const xt::xarray<float> rows = to_xtensor(x);
    const xt::xarray<double, xt::layout_type::column_major> columns = rows;
    CHECK(view(rows).data == rows.data());
    CHECK((forward(network, rows) == to_xtensor(network.forward(x))));
    CHECK((forward(network, columns) == forward(network, rows)));
    CHECK(explain(network, rows * 1.0).relevance[0].values == explain(network, {x}).relevance[0].values);
}

TEST_CASE("Windows never cross a gap", "[signal]") {
    Tensor<double> x({12, 2});
    x[2 * 3 + 1] = NAN;
    const std::vector<double> times{0, 1, 2, 3, 4, 5, 6, 7, 20, 21, 22, 23};
    CHECK(signal::window_starts(signal::unbroken_spans(x.view(), times, 1.5), 3, 1) ==
          std::vector<Index>{0, 4, 5, 8, 9});
    CHECK(signal::fill_gaps(x, 1)[7] == 0);
}

TEST_CASE("Filters treat polynomials and sines as theory says", "[signal]") {
    Tensor<double> cubic({41}), slope({41}), sine({2000, 3});
    for (Index t = 0; t < 41; ++t) {
        cubic[t] = std::pow(static_cast<double>(t) / 10, 3);
        slope[t] = 3 * std::pow(static_cast<double>(t) / 10, 2);
    }
    CHECK(distance(signal::savitzky_golay(cubic, 9, 3, 1, 10).values, slope.values) < 1e-12);
    CHECK(std::abs(signal::resample_points(cubic, 101)[1] - std::pow(0.04, 3)) < 1e-12);

    for (Index i = 0; i < sine.size(); ++i)
        sine[i] = std::cos(2 * std::numbers::pi * 7 * static_cast<double>(Index{i / 3}) / 100);
    // At the cut-off each of the two passes keeps half the power, and together they cause no delay.
    CHECK(std::abs(signal::filter_zero_phase(signal::butterworth(5, {7}, 100), sine)[3000] - 0.5) < 1e-9);
    CHECK(std::abs(signal::resample(sine, 100, 60)[1800] - 1) < 2e-3);
}

} // namespace gaitlens::testing
