"""The network being built. ONNX puts channels first and gaitlens last, so axes move only when a layer needs it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gaitlens._helpers.arrays import Array
from gaitlens.onnx_import.values import ACROSS_BATCH, Origin, Value, common_origins

_HELPERS = ("reshape", "transpose")


class Assembly:
    def __init__(self) -> None:
        self.label = ""  # names the next layers
        self._nodes: dict[str, dict[str, Any]] = {}
        self._parameters: dict[str, dict[str, Array]] = {}
        self._shapes: dict[str, tuple[int, ...]] = {}
        self.repeating = 0  # how many loops the next layers are in
        self._repeated: dict[str, str] = {}  # the label of each layer in a loop
        self._uses_of_a_name = Counter[str]()
        self._signs_of_time: dict[tuple[str, int], int] = {}  # for an axis of an input: how certain it is

    def suggest_time(self, origin: Origin, certainty: int) -> None:
        if origin:
            self._signs_of_time[origin] = max(certainty, self._signs_of_time.get(origin, 0))

    def time_axes(self, name: str) -> list[int]:
        """The axes of an input that are most certainly time. With any sign of time, the longest comes first."""
        shape = self._shapes[name]
        signs = {axis: self._signs_of_time.get((name, axis), 0) for axis, size in enumerate(shape) if size > 1}
        best = [axis for axis, certainty in signs.items() if certainty == max(signs.values())]
        return sorted(best, key=lambda axis: -shape[axis] * bool(signs[axis])) or [0]

    def is_computed_from(self, value: Value, source: Value) -> bool:
        """By way of signals, not of gates."""
        wanted = source.node
        while self._nodes[wanted]["op"] in (*_HELPERS, "affine"):
            wanted = self._nodes[wanted]["inputs"][0]
        seen, waiting = set(), [value.node]
        while waiting and wanted not in seen:
            if (name := waiting.pop()) not in seen:
                seen.add(name)
                node = self._nodes[name]
                waiting += node["inputs"][: None if node["attributes"].get("second", "signal") == "signal" else 1]
        return wanted in seen

    @contextmanager
    def in_a_loop(self) -> Iterator[None]:
        """Layers made within this share their parameters with those of the same label and values."""
        self.repeating += 1
        try:
            yield
        finally:
            self.repeating -= 1

    def mark_time_axis(self, node: str, axis: int) -> None:
        self._nodes[node]["attributes"] |= {"time_axis": axis} if axis else {}

    def needed_for(self, outputs: Sequence[str], share: bool) -> tuple[list[dict[str, Any]], dict[str, Array]]:
        """The inputs, and the nodes and parameters that the outputs depend on.

        Layers with the same values share them if they are steps of one loop, or with `share` if they have weights.
        """
        needed = set(outputs)
        for name, node in reversed(self._nodes.items()):
            if name in needed or node["op"] == "input":
                needed |= {name, *node["inputs"]}
        names = [name for name in self._nodes if name in needed]
        parameters, owners = dict[str, Array](), dict[tuple[Any, ...], str]()
        for name in names:
            node, own = self._nodes[name], self._parameters[name]
            kind: tuple[Any, ...] = (node["op"], *((values.shape, values.tobytes()) for values in own.values()))
            if not (share and len(np.unique(own.get("weight", 0))) > 2):
                kind += (self._repeated.get(name, name) if own and node["op"] != "batch_norm" else name,)
            if owners.setdefault(kind, name) == name:
                parameters |= {f"{name}.{key}": values for key, values in own.items()}
            else:
                node["shares"] = owners[kind]
        return [self._nodes[name] for name in names], parameters

    def add(
        self,
        op: str,
        inputs: Sequence[str],
        shape: Sequence[int] | None = None,
        attributes: dict[str, Any] | None = None,
        **parameters: ArrayLike,
    ) -> str:
        """`shape` is that of the first input unless given."""
        name = stem = f"{self.label}_{op}" if op in _HELPERS else self.label
        while name in self._nodes:
            self._uses_of_a_name[stem] += 1
            name = f"{stem}_{self._uses_of_a_name[stem] + 1}"
        self._repeated |= {name: self.label} if self.repeating else {}
        self._nodes[name] = {"name": name, "op": op, "inputs": list(inputs), "attributes": attributes or {}}
        self._parameters[name] = {key: np.array(value, dtype=float) for key, value in parameters.items()}
        self._shapes[name] = self._shapes[inputs[0]] if shape is None else tuple(shape)
        return name

    def reshape(self, node: str, shape: Sequence[int]) -> str:
        shape = tuple(shape) or (1,)
        return node if self._shapes[node] == shape else self.add("reshape", [node], shape, {"shape": list(shape)})

    def arranged(self, value: Value, order: Iterable[int], shape: Sequence[int] | None = None) -> str:
        """A node that stores the value with its axes in this order, and under `shape` if that is given."""
        current, wanted = ([axis for axis in axes if value.shape[axis] > 1] for axes in (value.order, order))
        node = value.node
        for place, axis in enumerate(wanted):
            if (start := current.index(axis)) == place:
                continue
            end = start + 1
            while end < len(current) and current[end] == wanted[place + end - start]:
                end += 1
            node = self.reshape(node, value.sizes(current))
            current[place:end] = current[start:end] + current[place:start]
            node = self.add("transpose", [node], value.sizes(current), {"axes": [place, start, end]})
        return node if shape is None else self.reshape(node, shape)

    def rows_of(self, value: Value, axes: Sequence[int]) -> tuple[str, list[int], list[int]]:
        """A node with `axes` merged into its last axis. Also the other axes, and the sizes it stores them under."""
        rest = value.others(axes)
        shape = [*value.sizes(rest), math.prod(value.sizes(axes))]
        return self.arranged(value, [*rest, *axes], shape), rest, shape[:-1]

    def reshaped(self, value: Value, whole: Sequence[int]) -> Value:
        shape, batch = value.after_reshape([int(size) for size in whole])
        return value.reshaped_by_units(shape, batch) or Value(
            self.arranged(value, range(len(value.shape))),
            shape,
            tuple(range(len(shape))),
            batch,
            gate=value.gate,
            origins=value.origins_under(shape),
        )

    def without(self, value: Value, axes: Sequence[int]) -> Value:
        return self.reshaped(value, [size for axis, size in enumerate(value.whole_shape) if axis not in axes])

    def each(self, op: str, value: Value, gate: int = 0, **attributes: Any) -> Value:
        """A function of single values."""
        return replace(value.at(self.add(op, [value.node], None, attributes)), gate=gate)

    def together(self, op: str, values: Sequence[Value], **attributes: Any) -> Value:
        """A function of values that have one shape."""
        first = values[0]
        nodes = [self.arranged(value, first.order, self._shapes[first.node]) for value in values]
        return replace(first.at(self.add(op, nodes, None, attributes)), origins=common_origins(values))

    def _along(self, value: Value, order: Sequence[int], axis: int) -> tuple[str, int]:
        """A node that has `axis` even if its length is 1, and the place of that axis."""
        kept = [other for other in order if other == axis or value.shape[other] > 1]
        return self.arranged(value, order, [value.shape[other] for other in kept]), kept.index(axis)

    def take(self, value: Value, axis: int, positions: Sequence[int] | Array) -> Value:
        """The entries at `positions`, with zeros for -1."""
        if np.array_equal(positions, np.arange(value.whole_shape[axis])):
            return value
        (axis,) = value.within(axis)
        if not len(positions):
            raise ValueError("its result is empty")
        node, place = self._along(value, value.order, axis)
        attributes = {"axis": place, "positions": [int(position) for position in positions]}
        node = self.add("select", [node], _resized(self._shapes[node], place, len(positions)), attributes)
        return replace(value.at(node, _resized(value.shape, axis, len(positions))), gate=value.gate)

    def joined(self, values: Sequence[Value], axis: int) -> Value:
        first, total = values[0], sum(value.shape[axis] for value in values)
        if len(values) == 1:
            return first
        (axis,) = first.within(axis)
        if any(value.batch != first.batch for value in values):
            raise ValueError(ACROSS_BATCH)
        nodes, places = zip(*(self._along(value, first.order, axis) for value in values), strict=True)
        node = self.add("concatenate", nodes, _resized(self._shapes[nodes[0]], places[0], total), {"axis": places[0]})
        return replace(first.at(node, _resized(first.shape, axis, total)), origins=common_origins(values))

    def stacked(self, values: Sequence[Value]) -> Value:
        """Along a new first axis."""
        return self.joined([self.reshaped(value, (1, *value.whole_shape)) for value in values], 0)

    def expanded(self, value: Value, whole: Sequence[int]) -> Value:
        """NumPy's broadcasting to a shape."""
        value = self.reshaped(value, (1,) * (len(whole) - len(value.shape)) + value.whole_shape)
        for axis, size in enumerate(whole):
            if size != value.whole_shape[axis]:
                value = self.take(value, axis, [0] * size)
        return value

    def table(self, constant: Array, like: Value, learnt: bool = True) -> Value:
        """One example's constant as a node, for a layer that takes only nodes."""
        source = self.reshape(like.node, [math.prod(self._shapes[like.node])])
        zeros = self.add("select", [source], [constant.size], {"positions": [-1] * constant.size})
        value = Value(zeros, constant.shape, tuple(range(constant.ndim)), like.batch)
        return self.scaled(value, 1.0, constant, "shift" if learnt else "none") if learnt or constant.any() else value

    def scaled(self, value: Value, gain: ArrayLike, offset: ArrayLike = 0.0, trained: str | None = None) -> Value:
        """gain x + offset. It becomes part of the layer before if it can, as a bias must for LRP.

        A file does not say what was learnt. Unless `trained` does, it is a table of more than two different values.
        """
        rank = len(value.shape)
        given = np.broadcast_arrays(*(np.array(table, float, ndmin=rank) for table in (gain, offset)))
        tables = [np.clip(table, -1e30, 1e30) for table in given]  # attention masks hold -inf
        varying = {axis for axis in range(rank) if tables[0].shape[axis] > 1}
        if value.channel is not None and varying <= {value.channel}:
            self._fold(value.node, tables[0].ravel(), tables[1].ravel(), bool(np.ndim(offset) or np.any(offset)))
            return value
        if not trained and np.all(tables[0] == 1) and not np.any(tables[1]):
            return value
        axes = [axis for axis in value.order if axis in varying] or [a for a in value.order if value.shape[a] > 1][-1:]
        node, rest, _ = self.rows_of(value, axes)
        shape = [size if axis in axes else 1 for axis, size in enumerate(value.shape)]
        scale, shift = (np.broadcast_to(table, shape).transpose([*rest, *axes]).ravel() for table in tables)
        learnt = [name for name, table in (("scale", scale), ("shift", shift)) if len(np.unique(table)) > 2]
        trained = trained or ("none", *learnt[:1], "both")[len(learnt)]
        node = self.add("affine", [node], None, {"trained": trained}, scale=scale, shift=shift)
        return replace(value.at(node, order=[*rest, *axes]), gate=value.gate)

    def _fold(self, node: str, gain: Array, offset: Array, adds_bias: bool) -> None:
        own, normalises = self._parameters[node], self._nodes[node]["op"] == "batch_norm"
        factor, term = ("scale", "shift") if normalises else ("weight", "bias")
        own[factor] = own[factor] * gain
        if term in own or adds_bias:
            own[term] = own.get(term, np.zeros(own[factor].shape[-1])) * gain + offset
        if not normalises:
            self._nodes[node]["attributes"]["bias"] = term in own


def _resized(shape: Sequence[int], axis: int, size: int) -> tuple[int, ...]:
    return (*shape[:axis], size, *shape[axis + 1 :])
