// Which band sets a tremor apart from walking, and whether that holds across people. The signals are simulated.

#include <gaitlens/network/nn.hpp>
#include <gaitlens/relevance/cluster_test.hpp>
#include <gaitlens/relevance/explain.hpp>
#include <gaitlens/relevance/frequency.hpp>
#include <gaitlens/train/train.hpp>

#include <iostream>

namespace {

using namespace gaitlens;

/// Two seconds of steps at 32 Hz in two channels. From example `first_tremor` on, the second also trembles at 5 Hz.
Tensor<float> walks(Index count, Index first_tremor, Random& random) {
    Tensor<float> x({count, 64, 2});
    for (Index example = 0; example < count; ++example) {
        const double start_s = random.uniform(0, 10), steps_hz = random.uniform(1.5, 2);
        for (Index i = 0; i < x.row_size(); ++i) {
            const Index frame = i / 2;
            const double turn = 2 * std::numbers::pi * (start_s + static_cast<double>(frame) / 32);
            const double tremor = example >= first_tremor && i % 2 == 1 ? std::sin(5 * turn) : 0;
            x.row(example)[i] = static_cast<float>(std::sin(steps_hz * turn) + tremor + 0.1 * random.normal());
        }
    }
    return x;
}

} // namespace

int main() {
    Random random(0);
    const Tensor<float> training = walks(200, 100, random), x = walks(12, 0, random), walking = walks(8, 8, random);
    Tensor<float> labels({200});
    std::fill(labels.row(100), labels.row(200), 1.0F);
    auto net = nn::sequential({64, 2}, {nn::Conv1D(8, 9), nn::ReLU(), nn::GlobalAvgPool(), nn::Dense(2)});
    train(net, Dataset<float>{{training}, {labels}}, {.epochs = 20, .batch_size = 16, .learning_rate = 0.01});

    BandRelevance bands({x.shape}, {.edges_hz = {0, 3, 8, 16}, .sampling_rate_hz = 32});
    const std::array<PairObserver*, 1> observers{&bands};
    const Explanation<float> e = explain_against(net, {x}, {walking}, {.method = ""}, {.target = {1}}, observers);
    const ClusterTest test = cluster_test(bands.totals()[0]);
    std::cout << "gap " << e.score[0] - e.reference_score[0] << ", from 3 to 8 Hz in channel 1 " << bands.totals()[0][3]
              << ", p " << test.clusters.at(0).p << "\n";
}
