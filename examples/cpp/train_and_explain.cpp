#include <gaitlens/gaitlens.hpp>

#include <iostream>

int main() {
    using namespace gaitlens;
    // 64 simulated examples of 100 frames and 3 channels; in every other one, channel 2 is raised.
    xt::xarray<float> x = xt::zeros<float>({64, 100, 3}), y = xt::arange(64) % 2;
    Random random(0);
    for (std::size_t i = 0; i < x.size(); ++i)
        x.flat(i) = static_cast<float>(random.normal()) + (i % 3 == 2 ? y(i / 300) : 0);

    auto net = nn::sequential({100, 3}, {nn::Conv1D(8, 5), nn::ReLU(), nn::GlobalAvgPool(), nn::Dense(2)});
    train(net, x, y, {.epochs = 30, .batch_size = 16, .learning_rate = 0.01});
    const Explanation<float> e = explain(net, x, {.method = "lrp_epsilon"}, {.target = {1}, .versus = {0}});
    std::array<float, 3> totals{};
    for (std::size_t i = 0; i < x.size(); ++i) {
        const float sign = y(i / 300) == 1 ? 1 : -1;
        totals[i % 3] += sign * e.relevance[0].values[i];
    }
    std::cout << "relevance by channel, in the raised examples less the others:";
    for (const float total : totals) std::cout << ' ' << total;
    std::cout << '\n';
}
