#pragma once

// Fully convolutional networks, whose every output frame depends on nearby input frames only, on any length of input.

#include <gaitlens/network/network.hpp>

#include <numeric>

namespace gaitlens {
namespace detail {

/// Frame j of a layer depends on the input's frames j `stride` - `before` to j `stride` + `after`.
struct Reach {
    Index stride = 1, before = 0, after = 0;
};

/// How a layer moves along time. A layer that mixes all its frames, or has none, is refused.
template <class T> Slide slide_in_time(const Graph<T>& graph, Index node) {
    static const std::set<std::string> pointwise{
        "dense",   "relu", "leaky_relu", "elu",      "sigmoid",     "tanh",    "gelu",       "erf",
        "clip",    "exp",  "log",        "sqrt",     "reciprocal",  "softmax", "layer_norm", "batch_norm",
        "dropout", "add",  "multiply",   "identity", "concatenate", "reshape", "softplus",   "step"};
    const std::string& op = graph.op(node);
    const Shape& input = graph[graph[node].inputs.at(0)].info().output;
    const Shape& output = graph[node].info().output;
    AttributeReader attributes(graph.description().nodes[node].attributes);
    const bool pools = op == "max_pool1d" || op == "max_pool2d" || op == "avg_pool1d" || op == "avg_pool2d";
    if (pools || op.ends_with("conv1d") || op.ends_with("conv2d"))
        return read_window(attributes, {input}, input.size() - 1, pools).time;
    const bool keeps_frames = pointwise.contains(op) || (op == "graph_conv" && graph[node].inputs.size() == 1) ||
                              (op == "affine" && attributes.integer("axes", 1, 1) < std::ssize(input)) ||
                              (op == "transpose" && attributes.integers("axes", 0)[0] > 0);
    if (!keeps_frames || input.size() < 2 || output.size() < 2 || output[0] != input[0])
        fail("layer '", graph.name(node), "' (", op,
             ") does not work frame by frame, so the network takes one length only; cut the recording into windows");
    return {};
}

template <class T> std::vector<Reach> reaches(const Graph<T>& graph) {
    if (graph.inputs().size() != 1 || graph[graph.inputs()[0]].info().output.size() < 2 ||
        graph.time_axis(graph.inputs()[0]) != 0)
        fail("to take any length, a network needs one input, shaped (frames, ...)");
    std::vector<Reach> found(graph.size());
    for (Index node = 0; node < graph.size(); ++node) {
        if (graph[node].inputs.empty()) continue;
        Reach read = found[graph[node].inputs[0]];
        for (const Index input : graph[node].inputs) {
            if (found[input].stride != read.stride)
                fail("layer '", graph.name(node), "' joins inputs of different rates, which match at one length only");
            read = {read.stride, std::max(read.before, found[input].before), std::max(read.after, found[input].after)};
        }
        const Slide slide = slide_in_time(graph, node);
        found[node] = {read.stride * slide.stride, read.before + slide.padding * read.stride,
                       read.after + (slide.span() - 1 - slide.padding) * read.stride};
        if (std::max({found[node].stride, found[node].before, found[node].after}) > Index{1} << 28)
            fail("layer '", graph.name(node), "' reaches too far in time; use smaller strides or dilations");
    }
    return found;
}

} // namespace detail

/// The same network for an input of that many frames, on the same device.
template <class T> Network<T> with_frames(const Network<T>& network, Index frames) {
    const Graph<T>& graph = network.graph();
    static_cast<void>(detail::reaches(graph));
    if (frames < 1) detail::fail("frames is ", frames, "; give 1 or more");
    Description description{{}, network.description().outputs};
    for (NodeSpec spec : network.description().nodes) {
        if (spec.op == "input") spec.attributes.at("shape").numbers[0] = static_cast<double>(frames);
        if (spec.op == "reshape") {
            const Graph<T> so_far(Description{description.nodes, spec.inputs});
            spec.attributes.at("shape").numbers[0] = static_cast<double>(so_far[so_far.outputs()[0]].info().output[0]);
        }
        description.nodes.push_back(std::move(spec));
    }
    Network<T> resized(std::move(description), network.parameters());
    resized.set_backend(network.backend());
    return resized;
}

/// One output (frames, ...) for a recording (frames, ...) of any length. It goes through in overlapping pieces of about
/// `piece_frames`, so working memory does not grow with its length, and the result is that of a single piece.
template <class T>
Tensor<T> forward_frames(const Network<T>& network, const std::type_identity_t<View<const T>>& recording,
                         const std::string& output = "", Index piece_frames = 4096) {
    const Graph<T>& graph = network.graph();
    const std::vector<detail::Reach> reaches = detail::reaches(graph);
    const Index node = graph.find_output(output);
    const Shape& example = graph[graph.inputs()[0]].info().output;
    if (recording.size() == 0 || recording.shape.size() != example.size() ||
        !std::equal(example.begin() + 1, example.end(), recording.shape.begin() + 1))
        detail::fail("the recording must be shaped (frames, ", detail::join(Shape(example.begin() + 1, example.end())),
                     ") and not be empty, but is ", detail::shape_text(recording.shape));
    if (piece_frames < 1) detail::fail("piece_frames is ", piece_frames, "; give 1 or more");
    detail::require_finite(recording, "the recording");

    // Padding follows from the length's remainder by the strides, so pieces share the recording's remainder.
    Index period = 1, farthest = 0;
    for (const detail::Reach& reach : reaches) {
        period = std::lcm(period, reach.stride);
        farthest = std::max(farthest, reach.before + reach.after + 1);
    }
    const Index frames = recording.shape[0], margin = detail::ceil_div(farthest + period, period) * period;
    const Index step = detail::ceil_div(std::min(piece_frames, frames), period) * period;
    const Index length = std::min(frames, step + 2 * margin + frames % period), stride = reaches[node].stride;
    const Network<T> piece = with_frames(network, length);

    const Shape& piece_output = piece.graph()[node].info().output;
    Shape shape = piece_output;
    shape[0] += (frames - length) / stride;
    Tensor<T> result(shape), batch;
    std::vector<Tensor<T>> outputs;
    const auto which = std::find(graph.outputs().begin(), graph.outputs().end(), node) - graph.outputs().begin();
    const Index pieces = detail::ceil_div(frames - length, step) + 1, at_once = Index{2} * get_num_threads();
    const auto start_of = [&](Index number) { return std::min(number * step, frames - length); };
    Index done = 0;
    for (Index first = 0; first < pieces; first += at_once) {
        InterruptCheck::poll();
        const Index count = std::min(at_once, pieces - first);
        batch.resize(count, piece.graph()[graph.inputs()[0]].info().output);
        for (Index i = 0; i < count; ++i)
            std::copy_n(recording.row(start_of(first + i)), batch.row_size(), batch.row(i));
        piece.forward({batch}, outputs);
        for (Index i = 0; i < count; ++i) {
            const Index start = start_of(first + i);
            const Index end = first + i == pieces - 1 ? shape[0] : (start + margin + step) / stride;
            std::copy_n(outputs[which].row(i) + (done - start / stride) * result.row_size(),
                        (end - done) * result.row_size(), result.row(done));
            done = end;
        }
    }
    return result;
}

} // namespace gaitlens
