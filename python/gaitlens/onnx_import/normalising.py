"""Operators that reduce or normalise along axes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gaitlens.onnx_import.arithmetic import product, total
from gaitlens.onnx_import.call import Call
from gaitlens.onnx_import.values import Value


def reduce(call: Call) -> Value:
    x, net = call.x, call.net
    given = range(2, len(x.shape)) if call.op.startswith("Global") else call.given("axes", 1, [])
    if not len(given) and call.attributes.get("noop_with_empty_axes"):
        return x
    axes = x.within(given if len(given) else range(len(x.shape)))
    rest, count = x.others(axes), math.prod(x.sizes(axes))
    if count > 1:
        kept = math.prod(x.sizes(rest))
        source = net.arranged(x, [*x.others(rest), *rest], [count, kept])
        node = net.add("global_max_pool" if "Max" in call.op else "global_avg_pool", [source], [kept])
        x = x.at(node, [1 if axis in axes else size for axis, size in enumerate(x.shape)], [*axes, *rest])
        x = net.scaled(x, count if call.op == "ReduceSum" else 1)
    return x if call.attributes.get("keepdims", 1) else net.without(x, axes)


def least(call: Call) -> Value:
    turned = replace(call, op="ReduceMax", inputs=[call.net.scaled(call.x.shared(), -1.0), *call.inputs[1:]])
    return call.net.scaled(reduce(turned), -1.0)


def length(call: Call) -> Value:
    squares = call.net.together("multiply", [call.x, call.x])
    return call.net.each("sqrt", reduce(replace(call, op="ReduceSum", inputs=[squares, *call.inputs[1:]])))


def _by_rows(call: Call, op: str, axes: Sequence[int], attributes: dict[str, Any], **parameters: Any) -> Value:
    axes = call.x.within(axes)
    node, rest, _ = call.net.rows_of(call.x, axes)
    return call.x.at(call.net.add(op, [node], None, attributes, **parameters), order=[*rest, *axes])


def _epsilon(call: Call) -> dict[str, float]:
    return {"epsilon": call.attributes.get("epsilon", 1e-5)}


def batch_norm(call: Call) -> Value:
    call.require("training_mode", 0)
    values = {name: call.constant(place) for place, name in enumerate(("scale", "shift", "mean", "variance"), start=1)}
    return replace(_by_rows(call, "batch_norm", [1], _epsilon(call), **values), channel=1)


def layer_norm(call: Call) -> Value:
    rank, gain, offset = len(call.x.shape), call.constant(1), call.constant(2, np.zeros(1))
    if call.op == "InstanceNormalization":
        first = 2
        gain, offset = (table.reshape(-1, *[1] * (rank - 2)) for table in (gain, offset))
    else:
        first = call.attributes.get("axis", -1) % rank
    y = _by_rows(call, "layer_norm", range(first, rank), _epsilon(call))
    if max(gain.ndim, offset.ndim) == rank and y.batch:
        return total(call.net, [product(call.net, y, gain), offset])
    return call.net.scaled(y, gain, offset, "both")


def _log_softmax(call: Call, axes: Sequence[int]) -> Value:
    """The logarithm of a softmax would be infinite where that rounds to 0."""
    net, x = call.net, call.x.shared()

    def reduced(op: str, value: Value) -> Value:
        return reduce(replace(call, op=op, inputs=[value], attributes={"axes": axes}))

    lowered = total(net, [x, net.scaled(reduced("ReduceMax", x), -1.0)])
    return total(net, [lowered, net.scaled(net.each("log", reduced("ReduceSum", net.each("exp", lowered))), -1.0)])


def softmax_axes(call: Call) -> range:
    rank, old = len(call.x.shape), call.opset < 13
    axis = call.attributes.get("axis", 1 if old else -1) % rank
    return range(axis, rank if old else axis + 1)


def softmax(call: Call) -> Value:
    axes = softmax_axes(call)
    return _log_softmax(call, axes) if call.op == "LogSoftmax" else replace(_by_rows(call, "softmax", axes, {}), gate=2)


def is_nan(call: Call) -> Any:
    """Exporters guard attention against rows that are masked whole. With finite masks there are none."""
    if call.x.gate != 2:
        raise ValueError("it is supported only after a softmax")
    return np.zeros((1,) * len(call.x.shape), bool)
