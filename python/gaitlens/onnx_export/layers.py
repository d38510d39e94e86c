"""Each layer as ONNX operators. Values keep gaitlens's layout, with channels last."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gaitlens._helpers.arrays import Array
from gaitlens.onnx_export.graph import Graph


@dataclass(frozen=True)
class Layer:
    op: str
    inputs: Sequence[str]
    attributes: Mapping[str, Any]
    parameters: Mapping[str, Array]
    before: tuple[int, ...]  #: one example of the first input
    after: tuple[int, ...]

    @property
    def x(self) -> str:
        return self.inputs[0]

    def per_axis(self, key: str, default: Any = None) -> Array:
        return np.broadcast_to(self.attributes.get(key, default), len(self.before) - 1)


def _with_bias(g: Graph, x: str, layer: Layer) -> str:
    return g.op("Add", x, layer.parameters["bias"]) if "bias" in layer.parameters else x


def _dense(g: Graph, layer: Layer) -> str:
    return _with_bias(g, g.op("MatMul", layer.x, layer.parameters["weight"]), layer)


def _pads(layer: Layer, spans: Array, strides: Array) -> list[int]:
    """Before each axis, and then after each."""
    missing = np.maximum((np.array(layer.after[:-1]) - 1) * strides + spans - layer.before[:-1], 0)
    padding = layer.attributes.get("padding", "valid")
    before = missing // 2
    if padding == "explicit":
        before = np.broadcast_to(layer.attributes["pads"], 2 * len(spans))[::2]
    elif padding == "causal":
        before[0] = spans[0] - 1
    return [*before.tolist(), *np.maximum(missing - before, 0).tolist()]


def _sliding(g: Graph, layer: Layer) -> str:
    axes = len(layer.before) - 1
    x = g.transpose(layer.x, 0, axes + 1, *range(1, axes + 1))
    if "conv" in layer.op:
        kernel, strides, dilations = (
            layer.per_axis("kernel_size"),
            layer.per_axis("stride", 1),
            layer.per_axis("dilation", 1),
        )
        weight = np.moveaxis(layer.parameters["weight"], (-1, -2), (0, 1))
        bias = [layer.parameters["bias"]] if "bias" in layer.parameters else []
        pads = _pads(layer, (kernel - 1) * dilations + 1, strides)
        sizes = {"strides": strides.tolist(), "dilations": dilations.tolist(), "pads": pads}
        y = g.op("Conv", x, weight, *bias, group=layer.attributes.get("groups", 1), **sizes)
    else:
        size = layer.per_axis("size")
        strides, op = layer.per_axis("stride", size), "MaxPool" if layer.op.startswith("max") else "AveragePool"
        y = g.op(op, x, kernel_shape=size.tolist(), strides=strides.tolist(), pads=_pads(layer, size, strides))
    return g.transpose(y, 0, *range(2, axes + 2), 1)


def _global_pool(g: Graph, layer: Layer) -> str:
    axes = range(1, 1 + len(layer.before) - len(layer.after))
    return g.op("ReduceMax" if "max" in layer.op else "ReduceMean", layer.x, axes=list(axes), keepdims=0)


def _batch_norm(g: Graph, layer: Layer) -> str:
    scale, shift, mean, variance = (
        layer.parameters[key].astype(float) for key in ("scale", "shift", "mean", "variance")
    )
    gain = scale / np.sqrt(variance + layer.attributes.get("epsilon", 1e-5))
    return g.affine(g.op("Sub", layer.x, mean), gain, shift)


def _transpose(g: Graph, layer: Layer) -> str:
    a, b, c = (1 + axis for axis in layer.attributes["axes"])
    return g.transpose(layer.x, *range(a), *range(b, c), *range(a, b), *range(c, 1 + len(layer.before)))


def _concatenate(g: Graph, layer: Layer) -> str:
    return g.op("Concat", *layer.inputs, axis=1 + layer.attributes.get("axis", -1) % len(layer.before))


def _lstm(g: Graph, layer: Layer) -> str:
    """ONNX orders the gates input, output, forget, candidate, and has time first."""

    def gates(values: Array) -> Array:
        return np.concatenate([np.split(values, 4, axis=-1)[gate] for gate in (0, 2, 1, 3)], axis=-1).T[None]

    weight, recurrent, bias = (gates(layer.parameters[key]) for key in ("weight", "recurrent", "bias"))
    arguments = g.transpose(layer.x, 1, 0, 2), weight, recurrent, np.hstack([bias, 0 * bias])
    every, last = g.several("LSTM", 2, *arguments, hidden_size=layer.after[-1])
    return g.transpose(g.take(every, 0, 1), 1, 0, 2) if len(layer.after) == 2 else g.take(last, 0, 0)


def _gru(g: Graph, layer: Layer) -> str:
    weight, recurrent, bias, last = (layer.parameters[key] for key in ("weight", "recurrent", "bias", "recurrent_bias"))
    biases = np.hstack([bias, 0 * last, 0 * last, last])
    arguments = g.transpose(layer.x, 1, 0, 2), weight.T[None], recurrent.T[None], biases[None]
    every = g.op("GRU", *arguments, hidden_size=len(last), linear_before_reset=1)
    return g.transpose(g.take(every, 0, 1), 1, 0, 2)


def _select(g: Graph, layer: Layer) -> str:
    """Position -1 finds the zeros that are padded on at the end."""
    axis, pads = 1 + layer.attributes.get("axis", 0), np.zeros((2, 1 + len(layer.before)), int)
    pads[1, axis] = 1
    return g.take(g.op("Pad", layer.x, pads.ravel()), np.ravel(layer.attributes["positions"]), axis)


def _layer_norm(g: Graph, layer: Layer) -> str:
    epsilon = float(layer.attributes.get("epsilon", 1e-5))
    return g.op("LayerNormalization", layer.x, np.ones(layer.before[-1]), epsilon=epsilon)


def _clip(g: Graph, layer: Layer) -> str:
    return g.op("Clip", layer.x, float(layer.attributes.get("low", -1e30)), float(layer.attributes.get("high", 1e30)))


def _graph_conv(g: Graph, layer: Layer) -> str:
    (frames, joints, channels), weight = layer.before, layer.parameters["weight"]
    graph = np.reshape(layer.attributes["adjacency"], (joints, -1, joints)) + layer.parameters.get("graph", 0.0)
    rows = graph.reshape(-1, joints).astype(float)
    whole = rows if len(layer.inputs) == 1 else g.op("Add", g.reshape(layer.inputs[1], (1, *rows.shape)), rows)
    gathered = g.reshape(g.op("MatMul", whole, layer.x), (frames, joints, len(weight) * channels))
    return _with_bias(g, g.op("MatMul", gathered, weight.reshape(-1, weight.shape[-1])), layer)


def _graph_attention(g: Graph, layer: Layer) -> str:
    frames, joints, channels = layer.before
    partitions, embedding = layer.parameters["bias"].shape[1:]

    def embedded(side: int) -> str:
        """(partitions, joints, frames x embedding)."""
        weight, bias = layer.parameters["weight"][:, side].reshape(channels, -1), layer.parameters["bias"][side]
        values = g.reshape(g.op("Add", g.op("MatMul", layer.x, weight), bias.ravel()), (frames, joints, *bias.shape))
        return g.reshape(g.transpose(values, 0, 3, 2, 1, 4), (partitions, joints, frames * embedding))

    likeness = g.op("MatMul", embedded(1), g.transpose(embedded(0), 0, 1, 3, 2))
    return g.transpose(g.op("Softmax", g.op("Div", likeness, float(frames * embedding)), axis=-1), 0, 2, 1, 3)


def _segment(g: Graph, layer: Layer) -> str:
    place, free = g.op("Sigmoid", g.take(layer.x, [0], 1)), g.take(layer.x, [1], 1)
    if layer.attributes.get("form") == "paper":
        return g.op("Sigmoid", g.op("Add", place, g.op("Mul", g.op("Exp", free), [-0.5, 0.5])))
    shortest = layer.attributes.get("shortest", 0.25)
    width = g.affine(g.op("Sigmoid", free), 1 - shortest, shortest)
    return g.op("Add", g.op("Mul", g.affine(width, -1, 1), place), g.op("Mul", width, [0.0, 1.0]))


def _sampler(g: Graph, layer: Layer) -> str:
    frames, along = layer.before[0], np.linspace(0, 1, layer.after[0])
    places = g.reshape(g.op("MatMul", layer.inputs[1], (frames - 1) * np.array([1 - along, along])), (len(along), 1))
    weights = g.op("Relu", g.affine(g.op("Abs", g.op("Sub", places, np.arange(float(frames)))), -1, 1))
    flat = g.reshape(layer.x, (frames, int(np.prod(layer.before[1:]))))
    return g.reshape(g.op("MatMul", weights, flat), layer.after)


def _mixture_mean(g: Graph, layer: Layer) -> str:
    logits, means, _ = np.split(np.arange(layer.before[0]), 3)
    return g.sum(g.op("Mul", g.op("Softmax", g.take(layer.x, logits, 1), axis=1), g.take(layer.x, means, 1)), 1)


_NAMED_ALIKE = ("relu", "sigmoid", "tanh", "erf", "exp", "log", "sqrt", "reciprocal", "softmax", "softplus")
LAYERS: dict[str, Callable[[Graph, Layer], str]] = {
    "dense": _dense,
    **dict.fromkeys(("conv1d", "conv2d", "max_pool1d", "max_pool2d", "avg_pool1d", "avg_pool2d"), _sliding),
    **dict.fromkeys(("global_max_pool", "global_avg_pool"), _global_pool),
    **dict.fromkeys(("identity", "dropout"), lambda g, layer: layer.x),
    **dict.fromkeys(("flatten", "reshape"), lambda g, layer: g.reshape(layer.x, layer.after)),
    **dict.fromkeys(("grouped_conv1d", "grouped_conv2d"), _sliding),
    **dict.fromkeys(_NAMED_ALIKE, lambda g, layer: g.op(layer.op.capitalize(), layer.x)),
    "leaky_relu": lambda g, layer: g.op("LeakyRelu", layer.x, alpha=float(layer.attributes.get("slope", 0.01))),
    "elu": lambda g, layer: g.op("Elu", layer.x, alpha=float(layer.attributes.get("alpha", 1))),
    "add": lambda g, layer: g.op("Sum", *layer.inputs),
    "batch_norm": _batch_norm,
    "concatenate": _concatenate,
    "transpose": _transpose,
    "select": _select,
    "affine": lambda g, layer: g.affine(layer.x, layer.parameters["scale"], layer.parameters["shift"]),
    "multiply": lambda g, layer: g.op("Mul", *layer.inputs),
    "matmul": lambda g, layer: g.op("MatMul", *layer.inputs),
    "layer_norm": _layer_norm,
    "gelu": lambda g, layer: g.op("Mul", layer.x, g.affine(g.op("Erf", g.op("Mul", layer.x, 0.5**0.5)), 0.5, 0.5)),
    "clip": _clip,
    "step": lambda g, layer: g.where_positive(layer.x, 1.0, 0.0),
    "lstm": _lstm,
    "gru": _gru,
    "graph_conv": _graph_conv,
    "graph_attention": _graph_attention,
    "segment": _segment,
    "sampler": _sampler,
    "mixture_mean": _mixture_mean,
}
