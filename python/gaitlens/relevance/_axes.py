"""Networks whose frames are not their first axis, and settings that must fit an example's axes."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from gaitlens._helpers.arrays import Array
from gaitlens.nn._frames_first import to_frames_first, with_outputs
from gaitlens.nn.network import Network


def giving_frames_first(network: Network, output: str, stretch: list[int] | None = None) -> Network:
    """The one output as (frames, everything else), or its logits' mean over a stretch."""
    steps = to_frames_first(network.shapes()[output], network.time_axis(output))
    if stretch:
        network = network._copy_of(network._engine.up_to_logits(output))
        steps += [("select", {"positions": list(range(*stretch))}), ("global_avg_pool", {})]
    return with_outputs(network, {f"{output}, frames first": (output, steps)})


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
