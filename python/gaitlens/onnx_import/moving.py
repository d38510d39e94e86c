"""Operators that move, pick or repeat values."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from gaitlens.onnx_import.call import Call
from gaitlens.onnx_import.values import Value


def reshape(call: Call) -> Value:
    x, whole = call.x, call.x.whole_shape
    if call.op == "Flatten":
        split = call.attributes.get("axis", 1)
        return call.net.reshaped(x, [math.prod(whole[:split]), math.prod(whole[split:])])
    if call.op == "Squeeze":
        units = [axis for axis, size in enumerate(whole) if size == 1]
        return call.net.without(x, x.within(call.given("axes", 1, units)))
    if call.op == "Unsqueeze":
        shape, axes = list(whole), np.ravel(call.given("axes", 1))
        for axis in sorted(axes % (len(whole) + len(axes))):
            shape.insert(axis, 1)
        return call.net.reshaped(x, shape)
    shape = [whole[axis] if size == 0 else int(size) for axis, size in enumerate(call.constant(1))]
    return call.net.reshaped(x, [math.prod(whole) // -math.prod(shape) if size == -1 else size for size in shape])


def transpose(call: Call) -> Value:
    return call.x.transposed(call.attributes.get("perm", range(len(call.x.shape))[::-1]))


def concat(call: Call) -> Value:
    like, axis = next(item for item in call.inputs if isinstance(item, Value)), call.attributes["axis"]
    parts = [item for item in call.inputs if isinstance(item, Value) or item.size]
    like.within(axis if len(parts) > 1 else [])
    values = [item if isinstance(item, Value) else call.net.table(like.for_one_example(item), like) for item in parts]
    return call.net.joined(values, axis)


def slice_(call: Call) -> Value:
    x, starts, ends = call.x, call.given("starts", 1), call.given("ends", 2)
    axes, steps = call.given("axes", 3, range(len(starts))), call.constant(4, [1] * len(starts))
    for start, end, axis, step in zip(starts, ends, axes, steps, strict=True):
        x = call.net.take(x, axis, range(x.whole_shape[axis])[start:end:step])
    return x


def gather(call: Call) -> Value:
    x, indices = call.x, np.asarray(call.constant(1))
    if call.op == "GatherND":
        call.require("batch_dims", 0)
        if indices.shape[-1] > 1:
            raise ValueError("it picks along several axes at once")
        indices = indices[..., 0]
    (axis,) = x.within(call.attributes.get("axis", 0))
    taken = call.net.take(x, axis, np.arange(x.shape[axis])[indices.ravel()])
    return call.net.reshaped(taken, [*x.whole_shape[:axis], *indices.shape, *x.whole_shape[axis + 1 :]])


def split(call: Call) -> list[Value]:
    (axis,) = call.x.within(call.attributes.get("axis", 0))
    size = call.x.shape[axis]
    lengths = call.given("split", 1, [-(-size // call.outputs)] * call.outputs)
    return [call.net.take(call.x, axis, range(size)[a:b]) for a, b in pairwise([0, *np.cumsum(lengths)])]


def expand(call: Call) -> Value:
    return call.net.expanded(call.x, np.broadcast_shapes(call.x.whole_shape, tuple(call.constant(1))))


def tile(call: Call) -> Value:
    x = call.x
    for axis, repeats in enumerate(call.constant(1)):
        x = call.net.take(x, axis, np.tile(np.arange(x.whole_shape[axis]), repeats))
    return x


def pad(call: Call) -> Value:
    x, mode = call.x, call.attributes.get("mode", "constant")
    amounts = np.zeros((len(x.shape), 2), int)
    amounts[call.constant(3, slice(None))] = np.reshape(call.given("pads", 1), (2, -1)).T
    padded = x
    for axis in x.within(np.flatnonzero(amounts.any(axis=1))):
        before, after = amounts[axis]
        kept = np.arange(max(-before, 0), x.shape[axis] + min(after, 0))
        positions = np.pad(kept + 1, np.maximum(amounts[axis], 0), mode) - 1
        padded = call.net.take(padded, axis, positions)
    if mode != "constant" or not amounts.any():
        return padded
    if fill := float(np.ravel(call.given("value", 2, 0))[0]):
        inside = np.ones(np.add(x.shape, np.minimum(amounts, 0).sum(axis=1)), bool)
        return call.net.scaled(padded, 1.0, np.where(np.pad(inside, np.maximum(amounts, 0)), 0, fill))
    if amounts.min() < 0:
        return padded
    return replace(padded, pads=tuple((int(before), int(after)) for before, after in amounts), bare=x.node)


def same(call: Call) -> Value:
    if call.op == "Cast":
        call.require("to", 1, 11)  # float and double
    if call.op == "Dropout" and call.constant(2, False) and call.constant(1, 0.5):
        raise ValueError("it was exported in training mode and drops values at random; call model.eval() first")
    return call.x
