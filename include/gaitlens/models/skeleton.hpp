#pragma once

#include <gaitlens/network/nn.hpp>

namespace gaitlens::models {

/// The three partitions of ST-GCN, as (target joint, partition, source joint): each joint itself, its neighbours that
/// are no farther from `centre`, and those that are farther.
///
/// Each is normalised as in equation 7 of Kwon et al. (2023), with 0.001 added to the degrees. The last two are not
/// symmetric, so a row is divided by the root of its own sum and a column by the root of its own.
inline Tensor<double> partitioned_adjacency(Index joints, const std::vector<std::pair<Index, Index>>& edges,
                                            Index centre) {
    if (joints < 1 || joints > 1024 || centre < 0 || centre >= joints)
        gaitlens::detail::fail("a skeleton needs 1 to 1024 joints with its centre among them, but has ", joints,
                               " and the centre ", centre);
    for (const auto& [a, b] : edges)
        if (std::min(a, b) < 0 || std::max(a, b) >= joints || a == b)
            gaitlens::detail::fail("the edge (", a, ", ", b, ") must join two different joints of 0 to ", joints - 1);
    std::vector<Index> distance(joints, joints);
    distance[centre] = 0;
    for (Index round = 0; round < joints; ++round)
        for (const auto& [a, b] : edges) {
            distance[a] = std::min(distance[a], distance[b] + 1);
            distance[b] = std::min(distance[b], distance[a] + 1);
        }

    Tensor<double> graph({joints, 3, joints});
    const auto at = [&](Index target, Index partition, Index source) -> double& {
        return graph[(target * 3 + partition) * joints + source];
    };
    for (Index joint = 0; joint < joints; ++joint) at(joint, 0, joint) = 1;
    for (const auto& [a, b] : edges)
        at(a, distance[b] <= distance[a] ? 1 : 2, b) = at(b, distance[a] <= distance[b] ? 1 : 2, a) = 1;
    for (Index partition = 0; partition < 3; ++partition) {
        std::vector<double> rows(joints, 0.001), columns(joints, 0.001);
        for (Index i = 0; i < joints * joints; ++i) {
            rows[i / joints] += at(i / joints, partition, i % joints);
            columns[i % joints] += at(i / joints, partition, i % joints);
        }
        for (Index i = 0; i < joints * joints; ++i)
            at(i / joints, partition, i % joints) /= std::sqrt(rows[i / joints] * columns[i % joints]);
    }
    return graph;
}

struct SkeletonTask {
    std::string name;
    Index classes = 0; ///< 0 for a numeric task
};

/// The defaults are the paper's sizes.
struct SkeletonOptions {
    std::string architecture = "AT+AGCN+GMM"; ///< or "TCN", "GCN", "AGCN", "AT+AGCN": the ladder of its table 3
    Index width = 64, blocks = 4;
    Shape hidden{256, 128};
    Index trimmed_frames = 0;           ///< 0 for as many as the input has
    std::string trimming_form = "free"; ///< or "paper"; see layers/segment.hpp
    Index components = 3;
    double dropout = 0;
    bool gated_attention = false; ///< whether a learnt factor, which starts at 0, weighs each block's attention
    Index averaged = 1;           ///< frames that become one, before all else
};

namespace detail {

inline std::string add_trimmer(nn::Builder& builder, const std::string& input, const Shape& shape,
                               const SkeletonOptions& options) {
    std::string node = builder.add(nn::Reshape({shape[0], shape[1] * shape[2]}), input);
    for (int layer = 1; layer <= 4; ++layer)
        node =
            builder.chain({nn::Conv1D(options.width, 3, {{"padding", "same"}}).named("trimmer" + std::to_string(layer)),
                           nn::ReLU(), nn::MaxPool1D(2, {{"padding", "same"}})},
                          node);
    node = builder.add(nn::Flatten(), node);
    const auto head = [&](const std::string& name) {
        return builder.chain(
            {nn::Dense(2 * options.width).named(name + "_hidden"), nn::ReLU(), nn::Dense(1).named(name)}, node);
    };
    const std::string place = head("trimmer_place"), width = head("trimmer_width");
    const std::string segment = builder.add(nn::Segment({{"form", options.trimming_form}}).named("segment"),
                                            builder.join(nn::Concatenate(), {place, width}));
    return builder.join(nn::Sampler(options.trimmed_frames > 0 ? options.trimmed_frames : shape[0]).named("trimmed"),
                        {input, segment});
}

/// The gate is that of Shi et al. (2020). Without it, untrained attention blurs every joint into the mean of all.
inline std::string add_attention(nn::Builder& builder, const std::string& input, Index joints,
                                 const std::string& number, const SkeletonOptions& options) {
    std::string node =
        builder.add(nn::GraphAttention(std::max<Index>(1, options.width / 4)).named("attention" + number), input);
    if (!options.gated_attention) return node;
    return builder.chain({nn::Reshape({joints * 3 * joints, 1}),
                          nn::Dense(1, {{"bias", false}, {"zero_start", true}}).named("gate" + number),
                          nn::Reshape({joints, 3, joints}).named("gated" + number)},
                         node);
}

} // namespace detail

/// The multi-task networks of Kwon et al. (2023) for (frames, joints, coordinates). Each task is an output of its
/// name. With a mixture, a numeric task has a second output to train on, "<name>_mixture".
inline Description skeleton_network(const Shape& example, const Tensor<double>& adjacency,
                                    const std::vector<SkeletonTask>& tasks, const SkeletonOptions& options = {}) {
    const std::vector<std::string> ladder{"TCN", "GCN", "AGCN", "AT+AGCN", "AT+AGCN+GMM"};
    const auto level = std::find(ladder.begin(), ladder.end(), options.architecture) - ladder.begin();
    if (level == std::ssize(ladder))
        gaitlens::detail::fail("the architecture is '", options.architecture,
                               "'; choose one of: ", gaitlens::detail::join(ladder));
    if (example.size() != 3)
        gaitlens::detail::fail("examples must be shaped (frames, joints, coordinates), but are ",
                               gaitlens::detail::shape_text(example));

    nn::Builder builder;
    std::string node = builder.input(example);
    Shape shape = example;
    if (options.averaged > 1) {
        node = builder.add(nn::AvgPool2D({options.averaged, 1}).named("averaged"), node);
        shape[0] /= options.averaged;
    }
    if (level >= 3) node = detail::add_trimmer(builder, node, shape, options);
    if (level == 0) node = builder.add(nn::Reshape({shape[0], 1, shape[1] * shape[2]}), node);
    for (Index block = 1; block <= options.blocks; ++block) {
        const std::string number = std::to_string(block);
        if (level >= 1) {
            std::vector<std::string> inputs{node};
            if (level >= 2) inputs.push_back(detail::add_attention(builder, node, shape[1], number, options));
            node = builder.add(
                nn::ReLU(),
                builder.join(
                    nn::GraphConv(options.width, adjacency, {{"adaptive", level >= 2}}).named("graph" + number),
                    inputs));
        }
        node = builder.chain({nn::Conv2D(options.width, {5, 1}, {{"padding", "same"}}).named("temporal" + number),
                              nn::ReLU(), nn::MaxPool2D({2, 1}, {{"padding", "same"}})},
                             node);
    }
    const std::string features = builder.chain(
        {nn::GlobalAvgPool({{"over", "time"}}), nn::Flatten().named("features"), nn::Dropout(options.dropout)}, node);

    std::vector<std::string> outputs;
    for (const SkeletonTask& task : tasks) {
        node = features;
        for (std::size_t i = 0; i < options.hidden.size(); ++i)
            node = builder.chain(
                {nn::Dense(options.hidden[i]).named(task.name + "_hidden" + std::to_string(i + 1)), nn::ReLU()}, node);
        const bool mixture = task.classes == 0 && level == 4;
        if (mixture)
            outputs.push_back(node =
                                  builder.add(nn::Dense(3 * options.components).named(task.name + "_mixture"), node));
        outputs.push_back(builder.add(
            (mixture ? nn::MixtureMean() : nn::Dense(std::max<Index>(task.classes, 1))).named(task.name), node));
    }
    return builder.describe(outputs);
}

} // namespace gaitlens::models
