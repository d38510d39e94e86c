"""Operators that move, pick or repeat values."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from gaitlens._helpers.arrays import Array
from gaitlens.onnx_import.assembly import Assembly
from gaitlens.onnx_import.call import Call
from gaitlens.onnx_import.values import ACROSS_BATCH, Value, common_origins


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
            return _picked(call.net, x, lambda whole: whole[tuple(np.moveaxis(indices, -1, 0))])
        indices = indices[..., 0]
    axis = call.attributes.get("axis", 0) % len(x.shape)
    if x.batch and x.batch.axis == axis:
        return _picked(call.net, x, lambda whole: whole.take(indices, axis))
    call.net.suggest_time(x.origin(axis), 3 if call.net.repeating else 0)
    taken = call.net.take(x, axis, np.arange(x.shape[axis])[indices.ravel()])
    return call.net.reshaped(taken, [*x.whole_shape[:axis], *indices.shape, *x.whole_shape[axis + 1 :]])


def _labels(value: Value) -> tuple[Array, Array]:
    """For each entry of the whole batch: its example, and its place within that example."""
    places = np.arange(math.prod(value.shape), dtype=np.int32).reshape(value.shape)
    if not value.batch:
        return np.zeros_like(places), places
    axis, size, inner = value.batch.axis, value.batch.size, value.batch.inner
    along = np.arange(value.whole_shape[axis], dtype=np.int32)
    examples = (along // inner % size).reshape(-1, *[1] * (places.ndim - axis - 1))
    return np.broadcast_to(examples, value.whole_shape), places.take(
        along // (inner * size) * inner + along % inner, axis
    )


def _picked(net: Assembly, x: Value, pick: Callable[[Array], Array]) -> Value:
    """Any choice of entries, as long as it takes the same from every example."""
    examples, places = map(pick, _labels(x))
    options = [replace(x.batch, axis=axis, inner=1) for axis in range(places.ndim)] if x.batch else [None]
    for batch in options:
        shape = [size // batch.size if batch and axis == batch.axis else size for axis, size in enumerate(places.shape)]
        result = Value("", tuple(shape), tuple(range(len(shape))), batch)
        if result.whole_shape == places.shape and np.array_equal(_labels(result)[0], examples):
            positions = result.for_one_example(places).ravel().tolist()
            source = net.arranged(x, range(len(x.shape)), [math.prod(x.shape)])
            return replace(result, node=net.add("select", [source], [len(positions)], {"positions": positions}))
    raise ValueError(ACROSS_BATCH)


def scatter(call: Call) -> Value:
    """Assignment to a slice. The old and the new values are put side by side, and the result picks from them."""
    call.require("reduction", "none")
    net, data, indices, updates = call.net, call.inputs[0], call.constant(1), call.inputs[2]
    if not isinstance(data, Value):
        data = _as_table(net, data, updates)
    if not isinstance(updates, Value):
        updates = _as_table(net, updates, data)
    (owners, picks), (sources, places) = _labels(data), _labels(updates)
    at, old = tuple(np.moveaxis(indices, -1, 0)), math.prod(data.shape)
    if np.any(owners[at] != sources):
        raise ValueError(ACROSS_BATCH)
    picks[at] = old + places
    sides = [net.arranged(own, range(len(own.shape)), [math.prod(own.shape)]) for own in (data, updates)]
    both = net.add("concatenate", sides, [old + math.prod(updates.shape)], {"axis": 0})
    node = net.add("select", [both], [old], {"positions": data.for_one_example(picks).ravel().tolist()})
    alike = [own for own in (data, updates) if len(own.shape) == len(data.shape)]
    return replace(data.at(node, order=range(len(data.shape))), origins=common_origins(alike))


def _as_table(net: Assembly, constant: Array, partner: Value) -> Value:
    """ScatterND's other argument. Its batch lies on the one axis that is as long as the partner's."""
    if not partner.batch:
        return net.table(constant, partner, learnt=False)
    length, own = partner.whole_shape[partner.batch.axis], partner.batch.axis
    axes = [axis for axis, size in enumerate(constant.shape) if size == length]
    if own not in axes and len(axes) != 1:
        raise ValueError(f"it is unclear where its constant, shaped {constant.shape}, holds the batch")
    axis = own if own in axes else axes[0]
    table = net.table(partner.for_one_example(constant, axis), partner, learnt=False)
    return replace(table, batch=replace(partner.batch, axis=axis))


def reverse(call: Call) -> Value:
    axis = call.attributes.get("time_axis", 0)
    if np.any(call.constant(1) != call.x.shape[axis]):
        raise ValueError("its sequences have lengths of their own")
    return call.net.take(call.x, axis, range(call.x.shape[axis])[::-1])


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
