"""The same network with time as its first axis, for an imported one that has it elsewhere."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gaitlens._helpers.arrays import Array
from gaitlens.nn.network import Network

Steps = list[tuple[str, dict[str, Any]]]


def _chain(source: str, steps: Steps, name: str) -> list[dict[str, Any]]:
    """The last layer is called `name`."""
    names = [source, *(f"{name}, step {number}" for number in range(1, len(steps))), name]
    return [
        {"name": names[number + 1], "op": op, "inputs": [names[number]], "attributes": attributes}
        for number, (op, attributes) in enumerate(steps)
    ]


def _rebuilt(network: Network, nodes: list[dict[str, Any]], outputs: Sequence[str]) -> Network:
    description = {"nodes": nodes, "outputs": list(outputs)}
    return Network(description, dtype=network.dtype, parameters=network.parameters(), device=network.device)


def frames_first(batch: Array, time_axis: int) -> Array:
    """(examples, frames, everything else)."""
    moved = np.moveaxis(batch, 1 + time_axis, 1)
    return np.ascontiguousarray(moved).reshape(*moved.shape[:2], math.prod(moved.shape[2:]))


def taking_frames_first(network: Network) -> Network:
    """Each input whose time axis is not the first is taken as `frames_first` gives it."""
    nodes, shapes = [], network.shapes()
    for node in network.description()["nodes"]:
        name = node["name"]
        if node["op"] != "input" or not (axis := network.time_axis(name)):
            nodes.append(node)
            continue
        shape, source = shapes[name], f"{name}, frames first"
        before, frames, after = math.prod(shape[:axis]), shape[axis], math.prod(shape[axis + 1 :])
        nodes.append(node | {"name": source, "attributes": {"shape": [frames, before * after]}})
        steps: Steps = [
            ("reshape", {"shape": [frames, before, after]}),
            ("transpose", {"axes": [0, 1, 2]}),
            ("reshape", {"shape": list(shape)}),
        ]
        nodes += _chain(source, steps, name)
    return _rebuilt(network, nodes, network.outputs)


def with_outputs(network: Network, outputs: dict[str, tuple[str, Steps]]) -> Network:
    """Each new output, by name, is an old one after some layers."""
    nodes = network.description()["nodes"]
    for name, (source, steps) in outputs.items():
        nodes += _chain(source, steps, name)
    return _rebuilt(network, nodes, list(outputs))


def to_frames_first(shape: Sequence[int], time_axis: int) -> Steps:
    """The layers that do to an output what `frames_first` does to an array."""
    frames = shape[time_axis]
    moving = [("transpose", {"axes": [0, time_axis, time_axis + 1]})] if time_axis else []
    return [*moving, ("reshape", {"shape": [frames, math.prod(shape) // frames]})]
