#pragma once

#include <gaitlens/models/any_sensors.hpp>
#include <gaitlens/models/skeleton.hpp>
#include <gaitlens/network/nn.hpp>

/// The default networks, which are built for people they have not seen. Several of one kind make an `ensemble`.
/// The studies' manuals give the reason for each choice.
namespace gaitlens::models {
namespace detail {

/// Convolution, batch norm and ReLU. With a `number` they are called conv<number> and norm<number>.
inline std::string normed_block(nn::Builder& builder, const std::string& input, Index filters, Index kernel,
                                Index dilation = 1, Index number = 0) {
    const auto name = [&](const char* stem) { return number > 0 ? stem + std::to_string(number) : std::string(); };
    return builder.chain({nn::Conv1D(filters, kernel, {{"padding", "same"}, {"dilation", dilation}, {"bias", false}})
                              .named(name("conv")),
                          nn::BatchNorm().named(name("norm")), nn::ReLU()},
                         input);
}

/// Dilated residual blocks, and two logits for each frame.
inline std::string segmenter_stage(nn::Builder& builder, std::string node, Index maps, const Shape& dilations,
                                   const char* name) {
    for (const Index dilation : dilations)
        node = builder.join(nn::Add(), {node, normed_block(builder, node, maps, 3, dilation)});
    return builder.add(nn::Dense(2).named(name), node);
}

/// As in MS-TCN (Abu Farha and Gall 2019), a second stage sees only the answer of the first, and tidies it.
inline Description with_second_stage(nn::Builder& builder, const std::string& first) {
    constexpr Index maps = 16;
    const std::string node = builder.chain({nn::Tanh(), nn::Dense(maps, {{"bias", false}})}, first);
    return builder.describe({first, segmenter_stage(builder, node, maps, {1, 3, 9, 27}, "frozen")});
}

/// A `segmenter_member` whose first stage takes each vector alone, and ends in their mean. See any_sensors.hpp.
inline Description vector_member(Index frames, Index vectors, double sampling_rate_hz) {
    constexpr Index maps = 16;
    nn::Builder builder;
    const auto block = [&](const std::string& input, Index kernel, Index dilation = 1) {
        const Attributes settings{{"padding", "same"}, {"dilation", Shape{dilation, 1}}, {"bias", false}};
        return builder.chain({nn::Conv2D(maps, {kernel, 1}, settings), nn::BatchNorm(), nn::ReLU()}, input);
    };
    std::string node = block(builder.input({frames, vectors, 4}, shared_input), 7);
    node = block(builder.add(nn::MaxPool2D({2, 1}), node), 5);
    const bool is_fast = sampling_rate_hz >= 24;
    if (is_fast) node = builder.add(nn::MaxPool2D({2, 1}), node);
    for (const Index dilation : {1, 2, 4, 8, 16}) node = builder.join(nn::Add(), {node, block(node, 3, dilation)});
    node = builder.chain(
        {nn::AvgPool2D({1, vectors}).named(pooling_layer), nn::Reshape({frames / (is_fast ? 4 : 2), maps})}, node);
    return with_second_stage(builder, builder.add(nn::Dense(2).named("stage1"), node));
}

inline void require_axes(const Shape& input, std::size_t axes) {
    if (input.size() != axes)
        gaitlens::detail::fail("the input must be shaped ",
                               axes == 2 ? "(frames, channels)" : "(frames, joints, coordinates)", ", but is ",
                               gaitlens::detail::shape_text(input));
}

} // namespace detail

struct ForceOptions {
    /// Forces scaled by body weight, soft foot contact, or any standardised channels.
    enum class Signal { force, contact, standard };

    Signal signal = Signal::force;
    double sampling_rate_hz = 100;
};

/// Each layer spans about the same time at any rate, as far as the window has frames for it.
inline Description force_member(const Shape& input, Index outputs, const ForceOptions& options = {}) {
    detail::require_axes(input, 2);
    const bool is_force = options.signal == ForceOptions::Signal::force;
    double wanted_hz = options.signal == ForceOptions::Signal::contact ? 50 : 100; // the last layer then spans a stride
    double rate_hz = options.sampling_rate_hz;
    if (!(rate_hz > 0 && rate_hz < 1e9))
        gaitlens::detail::fail("sampling_rate_hz is ", rate_hz, "; give a rate above 0");
    nn::Builder builder;
    std::string node = builder.input(input);
    Index frames = input[0], number = 0;
    for (const Index filters : {16, 16, 32, 32}) {
        const Index pooled = std::min(static_cast<Index>(std::nearbyint(rate_hz / wanted_hz)), frames / 2);
        if (pooled > 1) {
            node = builder.add(is_force && number > 0 ? nn::MaxPool1D(pooled) : nn::AvgPool1D(pooled), node);
            rate_hz /= static_cast<double>(pooled);
            frames /= pooled;
        }
        node = detail::normed_block(builder, node, filters, 5, 1, ++number);
        wanted_hz /= 2;
    }
    return builder.describe(
        {builder.chain({nn::GlobalAvgPool(), nn::Dropout(0.3), nn::Dense(outputs).named("out")}, node)});
}

/// Walking, about to freeze, or frozen. It starts by averaging that many frames. It ends in a few steps of time, not
/// in one mean, since the newest second tells most about an onset.
inline Description monitor_member(const Shape& input, Index averaged = 1) {
    nn::Builder builder;
    std::string node = builder.input(input);
    if (averaged > 1) node = builder.add(nn::AvgPool1D(averaged).named("slow"), node);
    Index number = 0;
    for (const auto& [filters, pooled] : {std::pair<Index, Index>{16, 2}, {32, 2}, {32, 4}})
        node = builder.add(nn::AvgPool1D(pooled, {{"padding", "same"}}),
                           detail::normed_block(builder, node, filters, 5, 1, ++number));
    return builder.describe({builder.chain({nn::Flatten(), nn::Dropout(0.1), nn::Dense(3).named("out")}, node)});
}

/// A stem that comes down to about 8 Hz, and two stages of dilated residual blocks with the outputs "stage1" and
/// "frozen". With an `adjacency` the stem takes each joint's own motion, then its neighbours', then the whole body's.
inline Description segmenter_member(const Shape& input, double sampling_rate_hz, const Tensor<double>& adjacency = {}) {
    constexpr Index maps = 32, joint_maps = 8;
    detail::require_axes(input, adjacency.values.empty() ? 2 : 3);
    nn::Builder builder;
    std::string node = builder.input(input);
    if (adjacency.values.empty()) {
        node = builder.add(nn::MaxPool1D(2), detail::normed_block(builder, node, maps, 7));
    } else {
        node = builder.chain(
            {nn::Conv2D(joint_maps, {5, 1}, {{"stride", Shape{2, 1}}, {"padding", "same"}, {"bias", false}}),
             nn::BatchNorm(), nn::ReLU(),
             nn::GraphConv(joint_maps, adjacency, {{"adaptive", true}, {"bias", false}}).named("graph"),
             nn::BatchNorm(), nn::ReLU(), nn::Reshape({input[0] / 2, input[1] * joint_maps})},
            node);
        node = detail::normed_block(builder, node, maps, 1);
    }
    node = detail::normed_block(builder, node, maps, 5);
    if (sampling_rate_hz >= 24) node = builder.add(nn::MaxPool1D(2), node);
    return detail::with_second_stage(builder, detail::segmenter_stage(builder, node, maps, {1, 2, 4, 8, 16}, "stage1"));
}

struct SkeletonMemberOptions {
    Index averaged = 1; ///< frames that become one
    Index width = 16, blocks = 4;
    double dropout = 0.3;
};

/// For every second frame, the layer "motion" gives each joint's position and its moves in and out. Keep it as it is
/// with a rate factor of 0. A task of 0 classes is a number.
template <class T = float>
Network<T> skeleton_member(const Shape& input, const Tensor<double>& adjacency, const std::vector<SkeletonTask>& tasks,
                           const SkeletonMemberOptions& options = {}, std::uint64_t seed = 0) {
    detail::require_axes(input, 3);
    const Index joints = input[1], coordinates = input[2], width = options.width;
    const Index frames = (input[0] / std::max<Index>(options.averaged, 1) - 1) / 2;
    const Attributes no_bias{{"bias", false}};
    nn::Builder builder;
    std::string node = builder.input(input);
    if (options.averaged > 1) node = builder.add(nn::AvgPool2D({options.averaged, 1}), node);
    node =
        builder.chain({nn::Conv2D(3 * coordinates, {3, 1}, {{"stride", Shape{2, 1}}, {"bias", false}}).named("motion"),
                       nn::Reshape({frames, joints * 3 * coordinates}), nn::BatchNorm().named("standard"),
                       nn::Reshape({frames, joints, 3 * coordinates}),
                       nn::GraphConv(width, adjacency, {{"adaptive", true}, {"bias", false}}).named("graph"),
                       nn::BatchNorm(), nn::ReLU(), nn::Reshape({frames, joints * width}),
                       nn::Dense(2 * width, no_bias).named("body"), nn::BatchNorm(), nn::ReLU()},
                      node);
    for (Index block = 1; block <= options.blocks; ++block) {
        if (block > 1) node = builder.add(nn::AvgPool1D(2, {{"padding", "same"}}), node);
        const NodeSpec temporal =
            nn::Conv1D(2 * width, 5, {{"padding", "same"}, {"bias", false}}).named("temporal" + std::to_string(block));
        const std::string changed = builder.chain({temporal, nn::BatchNorm()}, node);
        node = builder.add(nn::ReLU(), builder.join(nn::Add(), {changed, node}));
    }
    node = builder.chain({nn::GlobalAvgPool(), nn::Dropout(options.dropout)}, node);
    std::vector<std::string> heads(tasks.size());
    for (std::size_t i = 0; i < tasks.size(); ++i)
        heads[i] = builder.add(nn::Dense(std::max<Index>(tasks[i].classes, 1)).named(tasks[i].name), node);
    Network<T> network = builder.build<T>(heads, seed);

    constexpr std::array<T, 9> mix{0, -1, 0, 1, 1, -1, 0, 0, 1}; // from three frames to a position and two moves
    Tensor<T> motion({3, 1, coordinates, 3 * coordinates});
    for (Index i = 0; i < 9; ++i)
        for (Index axis = 0; axis < coordinates; ++axis)
            motion.row(i / 3)[axis * 3 * coordinates + i % 3 * coordinates + axis] = mix[i];
    network.set_parameters({{"motion.weight", motion}});
    return network;
}

} // namespace gaitlens::models
