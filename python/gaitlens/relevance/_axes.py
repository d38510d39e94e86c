"""Networks whose frames are not their first axis, and settings that must fit an example's axes."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from gaitlens._helpers.arrays import Array
from gaitlens.nn.network import Network


def _rebuilt(network: Network, nodes: list[dict[str, Any]], outputs: list[str]) -> Network:
    description = {"nodes": nodes, "outputs": outputs}
    return Network(description, dtype=network.dtype, parameters=network.parameters(), device=network.device)


def _node(name: str, op: str, *inputs: str, **attributes: Any) -> dict[str, Any]:
    return {"name": name, "op": op, "inputs": list(inputs), "attributes": attributes}


def taking_frames_first(network: Network) -> Network:
    """The one input as (frames, channels), if it has two axes longer than 1. Otherwise the network as it is."""
    name, axis = network.inputs[0], network.time_axis()
    shape = network.shapes()[name]
    if (len(shape) == 2 and not axis) or sum(size > 1 for size in shape[:axis] + shape[axis + 1 :]) > 1:
        return network
    frames, channels = shape[axis], math.prod(shape) // shape[axis]
    opening = [_node(f"{name}, frames first", "input", shape=[frames, channels])]
    if math.prod(shape[:axis]) > 1:
        opening.append(_node(f"{name}, channels first", "transpose", opening[-1]["name"], axes=[0, 1, 2]))
    opening.append(_node(name, "reshape", opening[-1]["name"], shape=list(shape)))
    return _rebuilt(network, opening + network.description()["nodes"][1:], network.outputs)


def giving_frames_first(network: Network, output: str, stretch: list[int] | None = None) -> Network:
    """The one output as (frames, everything else), or its logits' mean over a stretch."""
    network = network._copy_of(network._engine.up_to_logits(output)) if stretch else network
    axis, shape, nodes = network.time_axis(output), network.shapes()[output], network.description()["nodes"]
    steps: list[tuple[str, dict[str, Any]]] = [("transpose", {"axes": [0, axis, axis + 1]})] if axis else []
    steps.append(("reshape", {"shape": [shape[axis], math.prod(shape) // shape[axis]]}))
    if stretch:
        steps += [("select", {"positions": list(range(*stretch))}), ("global_avg_pool", {})]
    last = output
    for op, attributes in steps:
        nodes.append(_node(f"{output}, {op}", op, last, **attributes))
        last = nodes[-1]["name"]
    return _rebuilt(network, nodes, [last])


def _as_example(name: str, values: Array, shape: tuple[int, ...], time_axis: int) -> Array:
    channels = math.prod(shape) // shape[time_axis]
    by_channel = tuple(1 if axis == time_axis else size for axis, size in enumerate(shape))
    advice = f"give one number, one for each channel shaped {by_channel}, or a whole example shaped {shape}"
    if values.ndim == 1 and (values.size == math.prod(shape) or (time_axis == 0 and values.size == channels)):
        return np.resize(values, shape)
    if values.ndim == 1 and time_axis == len(shape) - 1 and values.size in (channels, *shape[:-1]):
        raise ValueError(f"{name} is shaped {values.shape}, and would lie along time; {advice}")
    try:
        return np.broadcast_to(values, (1, *shape))[0]
    except ValueError:
        raise ValueError(f"{name} is shaped {values.shape}, which does not fit an example; {advice}") from None


def fitted_to_examples(settings: Mapping[str, Any], network: Network) -> dict[str, Any]:
    """Baselines and bounds follow NumPy's broadcasting. The engine repeats their values to fill each input."""
    fitted = dict(settings)
    for name in {"baseline", "low", "high"}.intersection(settings):
        if np.size(settings[name]) == 1 or isinstance(settings[name], str):
            continue
        values, shapes = np.asarray(settings[name]), network.shapes()
        first, *others = (_as_example(name, values, shapes[own], network.time_axis(own)) for own in network.inputs)
        if all(other.shape == first.shape for other in others):
            fitted[name] = first.ravel().tolist()
        elif values.ndim > 1 or any(network.time_axis(own) for own in network.inputs):
            raise ValueError(f"{name} must be one number, because the inputs differ in shape")
    return fitted
