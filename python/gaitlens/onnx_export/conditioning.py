"""The conditioning steps that run on each example, as ONNX operators on complete data (batch, frames, values)."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gaitlens import _core
from gaitlens._helpers.arrays import Array
from gaitlens.onnx_export.graph import Graph

_LONGEST_FILTERED = 4096  # frames; the matrix then takes 67 MB


@dataclass(frozen=True)
class Step:
    x: str
    attributes: Mapping[str, Any]
    frames: int
    values: int  #: of a frame

    def numbers(self, key: str, kind: type = float) -> Array:
        return np.atleast_1d(self.attributes[key]).astype(kind)


def _scale(g: Graph, step: Step) -> str:
    centre, scale = (np.resize(step.numbers(key), step.values) for key in ("centre", "scale"))
    return g.op("Div", g.op("Sub", step.x, centre), scale)


def _rescale_each(g: Graph, step: Step) -> str:
    low, high = (g.op(op, step.x, axes=[1]) for op in ("ReduceMin", "ReduceMax"))
    centre, scale = (g.op("Mul", g.op(op, high, low), 0.5) for op in ("Add", "Sub"))
    is_usable = g.op("Sub", scale, g.op("Mul", g.op("Abs", centre), 1e-7))
    return g.op("Div", g.op("Sub", step.x, centre), g.where_positive(is_usable, scale, 1.0))


def _filter(g: Graph, step: Step) -> str:
    """With its edges, a filter is one linear map of the frames. It meets the mean apart, which keeps more digits."""
    if step.frames > _LONGEST_FILTERED:
        raise ValueError(f"it can be written for up to {_LONGEST_FILTERED} frames, but there are {step.frames}")
    run = _core.Conditioning([{"op": "filter", "attributes": dict(step.attributes)}])
    matrix, mean = run.apply(np.eye(step.frames)[None])[0], g.mean(step.x, 1)
    matrix[np.abs(matrix) < 1e-12] = 0  # such tiny numbers slow a processor down
    level = g.op("Mul", mean, matrix.sum(axis=1, keepdims=True))
    return g.op("Add", g.op("MatMul", matrix, g.op("Sub", step.x, mean)), level)


def _divide_by_mean(g: Graph, step: Step) -> str:
    return g.op("Div", step.x, g.mean(g.sum(g.take(step.x, step.numbers("channels", int), 2), 2), 1))


def _as_joints(g: Graph, step: Step) -> str:
    coordinates = step.attributes["coordinates"]
    return g.reshape(step.x, (step.frames, step.values // coordinates, coordinates))


def _centre(g: Graph, step: Step) -> str:
    points = _as_joints(g, step)
    centred = g.op("Sub", points, g.mean(g.take(points, step.numbers("joints", int), 2), 2))
    return g.reshape(centred, (step.frames, step.values))


def _unit_size(g: Graph, step: Step) -> str:
    size = g.op("Sqrt", g.mean(g.op("Mul", step.x, step.x), 1, 2))
    return g.op("Div", step.x, g.where_positive(size, size, 1.0))


def _change(g: Graph, x: str, frames: int) -> str:
    return g.op("Sub", x, g.take(x, np.maximum(np.arange(frames) - 1, 0), 1))


def _median(g: Graph, step: Step) -> str:
    reach = step.attributes["reach"]
    length = min(2 * reach + 1, step.frames)
    starts = np.clip(np.arange(step.frames) - reach, 0, step.frames - length)
    around = g.take(step.x, starts[:, None] + np.arange(length), 1)
    return g.reshape(g.ranked(around, length, 0.5, 2), (step.frames, step.values))


def _contact(g: Graph, step: Step) -> str:
    low, high = (g.ranked(step.x, step.frames, share, 1) for share in (0.05, 0.95))
    spread = g.op("Sub", high, low)
    shares = g.op("Div", g.op("Sub", step.x, low), g.where_positive(spread, spread, 1.0))
    softness = step.attributes["softness"]
    soft = g.op("Tanh", g.affine(shares, 1 / softness, -step.attributes["threshold"] / softness))
    return g.where_positive(spread, soft, 0.0)


def _compress(g: Graph, step: Step) -> str:
    vectors = step.numbers("vectors", int)
    lengths = g.op("Sqrt", g.op("MatMul", g.op("Mul", step.x, step.x), 1.0 * (vectors[:, None] == vectors)))
    return g.op("Mul", step.x, g.where_positive(lengths, g.op("Div", g.op("Asinh", lengths), lengths), 1.0))


def _cross(g: Graph, a: str, b: str) -> str:
    first, second = ([g.take(vector, order, 3) for order in ([1, 2, 0], [2, 0, 1])] for vector in (a, b))
    return g.op("Sub", g.op("Mul", first[0], second[1]), g.op("Mul", first[1], second[0]))


def _leading_axis(g: Graph, moments: str) -> str:
    """From (batch, vectors, 3, 3) to (batch, vectors, 1, 3)."""
    for _ in range(20):
        moments = g.op("Div", moments, g.sum(g.op("Mul", moments, np.eye(3)), 2, 3))
        moments = g.op("MatMul", moments, moments)
    longest = g.op("Hardmax", g.transpose(g.length(moments), 0, 1, 3, 2))
    row = g.op("MatMul", longest, moments)
    return g.op("Div", row, g.length(row))


def _own_axes(g: Graph, step: Step) -> str:
    """As signal/own_axes.hpp. Values are (batch, vectors, frames, 3)."""
    channels = step.numbers("channels", int)
    x = g.transpose(g.take(step.x, channels.reshape(-1, 3), 2), 0, 2, 1, 3)
    shorter = g.op("Asinh", lengths := g.length(x))
    compressed = g.op("Mul", x, g.where_positive(lengths, g.op("Div", shorter, lengths), 0.0))
    moments = g.op("MatMul", g.transpose(compressed, 0, 1, 3, 2), compressed)
    slight = g.affine(g.sum(g.op("Mul", moments, np.eye(3)), 2, 3), 1e-6, 1e-30)
    moments = g.op("Add", moments, g.op("Mul", slight, np.eye(3)))
    first = _leading_axis(g, moments)
    across = g.op("Sub", np.eye(3), g.op("MatMul", g.transpose(first, 0, 1, 3, 2), first))
    second = _leading_axis(g, g.op("MatMul", across, g.op("MatMul", moments, across)))
    axes = g.transpose(g.op("Concat", first, second, _cross(g, first, second), axis=2), 0, 1, 3, 2)
    skews = g.sum(g.op("Pow", g.op("MatMul", compressed, axes), 3.0), 2)
    signs = g.where_positive(g.op("Neg", skews), -1.0, 1.0)

    squares, cubes = (g.sum(g.op("Pow", shorter, power), 2) for power in (2.0, 3.0))
    size = g.op("Sinh", g.op("Div", cubes, g.op("Add", squares, 1e-30)))
    excess = g.op("Max", g.op("Div", size, float(step.attributes.get("floor", 1))), 1.0)
    gains = g.op("Mul", signs, g.op("Pow", excess, -float(step.attributes.get("levelling", 0))))
    turned = g.transpose(g.op("Mul", g.op("MatMul", x, axes), gains), 0, 2, 1, 3)
    sources = np.arange(step.values)
    sources[channels] = step.values + np.arange(len(channels))
    return g.take(g.op("Concat", step.x, g.reshape(turned, (step.frames, len(channels))), axis=2), sources, 2)


def _body_frame(g: Graph, step: Step) -> str:
    """As signal/body_frame.hpp. Vectors are (batch, frames or 1, 1, coordinates)."""
    own, frames, points = step.attributes, step.frames, _as_joints(g, step)
    coordinates = own["coordinates"]
    axes = np.eye(coordinates)
    counted = axes[:2].sum(axis=0) if own.get("flat") else axes.sum(axis=0)

    def unit(vector: str, fallback: Any) -> str:
        kept = g.op("Mul", vector, counted)
        return g.where_positive(size := g.length(kept), g.op("Div", kept, size), fallback)

    def weighted(key: str) -> str:
        return g.op("MatMul", step.numbers(key)[None], points)

    path = g.mean(g.take(points, step.numbers("hips", int), 2), 2)
    points = g.op("Sub", points, path)
    size: Any = 1.0
    if (usual := step.numbers("lengths").sum()) > 0:
        ends = (g.take(points, joints, 2) for joints in step.numbers("bones", int).reshape(-1, 2).T)
        size = g.op("Div", g.mean(g.sum(g.length(g.op("Mul", g.op("Sub", *ends), counted)), 2), 1), usual)
        size = g.where_positive(size, size, 1.0)
    up = unit(g.sum(weighted("up"), 1), axes[1])
    sideways = g.op("Add", weighted("across"), g.op("Mul", _change(g, path, frames), float(own.get("travel", 0))))
    if reach := own.get("turning_reach", 0):
        near = np.abs(np.arange(frames)[:, None] - np.arange(frames)) <= reach
        flat = g.reshape(sideways, (frames, coordinates))
        sideways = g.reshape(g.op("MatMul", 1.0 * near, flat), (frames, 1, coordinates))
    else:
        sideways = g.sum(sideways, 1)
    level = g.op("Sub", sideways, g.op("Mul", up, g.sum(g.op("Mul", sideways, up), 3)))
    turned_up = g.op("MatMul", up, np.outer(axes[1], axes[0]) - np.outer(axes[0], axes[1]))
    directions = [unit(level, unit(turned_up, axes[0])), up]
    if coordinates == 3:
        directions.append(_cross(g, *directions))
    along = g.op("Concat", *(g.sum(g.op("Mul", points, direction), 3) for direction in directions), axis=3)
    return g.reshape(g.op("Div", along, size), (frames, step.values))


STEPS: dict[str, Callable[[Graph, Step], str]] = {
    "scale": _scale,
    "rescale_each": _rescale_each,
    "filter": _filter,
    "divide_by_mean": _divide_by_mean,
    "centre": _centre,
    "unit_size": _unit_size,
    "median": _median,
    "contact": _contact,
    "compress": _compress,
    "body_frame": _body_frame,
    "own_axes": _own_axes,
    "shrink_mean": lambda g, step: g.op("Sub", step.x, g.op("Mul", g.mean(step.x, 1), float(step.attributes["share"]))),
    "root": lambda g, step: g.op("Mul", g.op("Sign", step.x), g.op("Sqrt", g.op("Abs", step.x))),
    "difference": lambda g, step: _change(g, step.x, step.frames),
    "clip": lambda g, step: g.op("Clip", step.x, -float(step.attributes["limit"]), float(step.attributes["limit"])),
    **dict.fromkeys(("bridge_gaps", "fill_missing"), lambda g, step: step.x),
}
