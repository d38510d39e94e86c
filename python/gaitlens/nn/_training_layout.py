"""Losses, crops and augmentation take frames first. A network of another layout is trained in that one."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from gaitlens._helpers.arrays import Array
from gaitlens.nn._frames_first import Steps, frames_first, taking_frames_first, to_frames_first, with_outputs
from gaitlens.nn.network import Network


class _Part(NamedTuple):
    """What gets a loss of its own: an output, or one stage of it, after these layers."""

    objective: dict[str, Any]
    steps: Steps
    stage: int | None = None


def _up_to_its_logit(network: Network, output: str) -> Network:
    logits = network._copy_of(network._engine.up_to_logits(output))
    pairs = zip(network.description()["nodes"], logits.description()["nodes"], strict=True)
    if any(before["op"] == "softmax" != after["op"] for before, after in pairs):
        raise ValueError(f"the output {output!r} is one class of a softmax; for cross-entropy, export all the classes")
    return logits


class TrainingLayout:
    """An output (stages, classes, frames) has a loss for each stage. They are summed, as MS-TCN's are.

    Cross-entropy takes a single logit z as the two classes (0, z), which makes it the binary one.
    """

    def __init__(self, source: Network, objectives: Sequence[dict[str, Any]]) -> None:
        self._source, self._shapes = source, source.shapes()
        self.network = taking_frames_first(source) if any(map(source.time_axis, source.inputs)) else source
        self._parts: dict[str, _Part] = {}
        for objective in objectives:
            name = objective["output"]
            for part in self._parts_of(objective):
                if self._is_one_logit(objective):
                    self.network = _up_to_its_logit(self.network, name)
                    part.steps.append(("select", {"axis": min(len(self._shapes[name]), 2) - 1, "positions": [-1, 0]}))
                suffix = " for its loss" if part.stage is None else f", stage {part.stage}"
                self._parts[name + suffix * bool(part.steps)] = part
        self.objectives = [part.objective | {"output": name} for name, part in self._parts.items()]
        if any(part.steps for part in self._parts.values()):
            outputs = {name: (part.objective["output"], part.steps) for name, part in self._parts.items()}
            self.network = with_outputs(self.network, outputs)

    def _time_axis(self, output: str) -> int:
        return self._source.time_axis(output) if output in self._source.outputs else 0

    def _is_one_logit(self, objective: dict[str, Any]) -> bool:
        name = objective["output"]
        if objective["loss"] != "cross_entropy" or name not in self._source.outputs:
            return False
        axis, shape = self._time_axis(name), self._shapes[name]
        return shape[axis - 1] == 1 and len(shape) <= (3 if axis else 2)

    def _parts_of(self, objective: dict[str, Any]) -> list[_Part]:
        name = objective["output"]
        if not (axis := self._time_axis(name)):
            return [_Part(objective, [])]
        shape = self._shapes[name]
        if len(shape) == 2 or objective["loss"] == "squared_error":
            return [_Part(objective, to_frames_first(shape, axis))]
        if (len(shape), axis) != (3, 2):
            raise ValueError(
                f"the output {name!r} is shaped {shape}, but its loss needs (classes, frames) or "
                "(stages, classes, frames); pool or flatten the other axes"
            )
        moving = to_frames_first((1, *shape[1:]), axis)
        return [_Part(objective, [("select", {"positions": [stage]}), *moving], stage) for stage in range(shape[0])]

    def inputs(self, batches: Sequence[Array]) -> list[Array]:
        found = []
        for name, batch in zip(self._source.inputs, batches, strict=True):
            shape, axis = self._shapes[name], self._source.time_axis(name)
            if axis and (batch.shape[1 : 1 + axis], batch.shape[2 + axis :]) != (shape[:axis], shape[axis + 1 :]):
                raise ValueError(f"the input {name!r} is shaped {batch.shape}; give examples shaped {shape}")
            found.append(frames_first(batch, axis) if axis else batch)
        return found

    def labels(self, given: Mapping[str, Array]) -> list[Array]:
        return [self._labels(part, given[part.objective["output"]]) for part in self._parts.values()]

    def _labels(self, part: _Part, labels: Array) -> Array:
        """Class numbers have frames alone. Other labels are laid out like the output, or like one stage of it."""
        name = part.objective["output"]
        shape, axis = self._shapes.get(name, ()), self._time_axis(name)
        if axis and part.objective["loss"] == "squared_error" and math.prod(labels.shape[1:]) == math.prod(shape):
            labels = labels.reshape(len(labels), *shape)
        if self._is_one_logit(part.objective) and labels.shape[1:] == shape and part.stage is None:
            return labels.squeeze(1 if axis else -1)
        if not axis or labels.ndim < 3:
            return labels
        if part.stage is not None:
            shape, axis = shape[1:], 1
            labels = labels[:, part.stage] if labels.shape[1:-1] == self._shapes[name][:-1] else labels
        if (labels.shape[1 : 1 + axis], labels.shape[2 + axis :]) != (shape[:axis], shape[axis + 1 :]):
            raise ValueError(
                f"the labels for {name!r} are shaped {labels.shape}; give a class for each frame, "
                f"or values shaped {shape} for each example"
            )
        return frames_first(labels, axis)
