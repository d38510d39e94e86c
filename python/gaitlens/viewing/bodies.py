"""The rows of signal that a scene shows, and the skeleton, legs or insoles that play beside them."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import Array
from gaitlens.gait.movement import ARMS, LEGS
from gaitlens.intake.signals import Signal
from gaitlens.model import Model
from gaitlens.model.inputs import Cycles
from gaitlens.plots.force_plots import SENSOR_PLACES
from gaitlens.readers.bare_layouts import GAITPDB_CHANNELS
from gaitlens.recordings import legs
from gaitlens.recordings.skeletons import Skeleton, skeleton
from gaitlens.report.scene import Body
from gaitlens.viewing.grid import Grid

_SEGMENTS = (0.8, 0.8, 0.3)  # thigh, shank and foot, in a figure that is 2 high
_HEAD = re.compile(r"head|nose|eye|ear\b|mouth", re.IGNORECASE)
_SMALL = re.compile(r"eye|ear\b|mouth|pinky|thumb|(?<!foot.)index", re.IGNORECASE)  # these crowd a face or a hand
_STEADY_S = 2  # over which a body's size in a picture is taken


@dataclass(frozen=True, eq=False)
class Drawn:
    names: list[str]
    low: Array
    high: Array
    body: Body | None
    by_body_part: Sequence[int] = ()


def takes_a_picture(model: Model) -> bool:
    """Whether it leaves out the depth that a camera guessed."""
    return any(step["attributes"].get("flat") for step in model.transforms if step["op"] == "body_frame")


def _camera(poses: Array, body: Skeleton) -> Array:
    """(coordinates, 2): across and up. The feet are below, and across is where the limbs swing most."""
    mean = poses.mean(axis=0)
    feet = [i for i, name in enumerate(body.joints) if any(part in name.lower() for part in ("ank", "foot", "toe"))]
    up = -mean[feet].mean(axis=0) if feet else np.linalg.svd(mean, full_matrices=False)[2][0]
    nearest = np.eye(len(up))[np.abs(up).argmax()] * (np.sign(up[np.abs(up).argmax()]) or 1)
    moves = (poses - mean).reshape(-1, len(up)) @ (np.eye(len(up)) - np.outer(nearest, nearest))
    across = np.linalg.eigh(moves.T @ moves - np.outer(nearest, nearest))[1][:, -1]
    return np.column_stack([across * np.sign(across[np.abs(across).argmax()]), nearest])


def _filling_the_picture(places: Array, times_s: Array) -> Array:
    """(points, joints, 2) about the hips, brought within 1 at each time, since a walker nears or leaves a camera."""
    heights = pd.DataFrame(places[:, :, 1], pd.to_timedelta(times_s, unit="s"))
    ends = pd.DataFrame({"low": heights.min(axis=1), "high": heights.max(axis=1)})
    low, high = ends.rolling(pd.Timedelta(seconds=_STEADY_S), center=True).median().to_numpy().T
    middles, sizes = np.column_stack([0 * low, (low + high) / 2]), np.where(high > low, 0.52 * (high - low), np.nan)
    return np.clip((places - middles[:, None]) / sizes[:, None, None], -1.08, 1.08)


def _by_body_part(joints: Sequence[str]) -> list[int]:
    """The legs first, then the trunk, the arms and the head."""
    parts = [0 if LEGS.search(name) else 3 if _HEAD.search(name) else 2 if ARMS.search(name) else 1 for name in joints]
    return np.argsort(parts, kind="stable").tolist()


def _joints(signal: Signal, grid: Grid, body: Skeleton, model: Model) -> Drawn:
    """A joint's row is the coordinate in which it moves most about the hips. A camera's guess at depth is left out."""
    values = signal.values[:, :, : 2 if takes_a_picture(model) else None]
    centred = values - values[:, body.hip_positions].mean(axis=1, keepdims=True)
    poses = centred[grid.middles]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a joint may be missing throughout
        filled = np.nan_to_num(np.where(np.isnan(poses), np.nanmean(poses, axis=0), poses))
    filled = np.clip(filled, *np.quantile(filled, [0.1, 0.9], axis=0))  # tracking errors must not decide
    axes, camera = filled.var(axis=0).argmax(axis=1), _camera(filled, body)
    points = _filling_the_picture(poses @ camera, signal.times_s[grid.middles])
    sizes = [0.4 if _SMALL.search(name) else 1.0 for name in signal.channels]
    half_width = float(np.clip(np.quantile(np.abs(np.nan_to_num(points[:, :, 0])).max(axis=1), 0.98), 0.4, 1.08))
    figure = Body("figure", points, list(range(len(sizes))), body.edge_positions, sizes, half_width)
    names = [f"{name} {'xyz'[axis]}" for name, axis in zip(signal.channels, axes, strict=True)]
    rows = grid.extremes(centred[:, np.arange(len(axes)), axes])
    return Drawn(names, *rows, figure, _by_body_part(signal.channels))


def _legs(angles: Array) -> Body:
    """From each leg's hip, knee and ankle flexion in degrees, seen from the side."""
    places, rows, edges = list[Array](), [], []
    for first in range(0, angles.shape[1], len(legs.JOINTS)):
        hip, knee, ankle = np.radians(angles[:, first : first + len(legs.JOINTS)]).T
        edges += [(len(places) + i, len(places) + i + 1) for i in range(len(_SEGMENTS))]
        places.append(np.tile([0.04 * first, 0.9], (len(angles), 1)))
        for length, angle in zip(_SEGMENTS, (hip, hip - knee, hip - knee + ankle + np.pi / 2), strict=True):
            places.append(places[-1] + length * np.column_stack([np.sin(angle), -np.cos(angle)]))
        rows += [first, first + 1, first + 2, -1]
    return Body("figure", np.stack(places, axis=1), rows, edges)


def _insoles(channels: list[str]) -> Body | None:
    sensors = [number for number, name in enumerate(GAITPDB_CHANNELS[: len(SENSOR_PLACES)]) if name in channels]
    if len(sensors) < len(SENSOR_PLACES) // 2:
        return None
    return Body("insoles", SENSOR_PLACES[None, sensors] / 1000, [channels.index(GAITPDB_CHANNELS[i]) for i in sensors])


def _skeleton_of(model: Model) -> Skeleton:
    if (stored := model.card.settings.get("skeleton")) is None:
        raise ValueError("the model does not say how its joints are joined; give its estimator in its place")
    return Skeleton.from_plain(stored) if isinstance(stored, dict) else skeleton(stored)


def drawn(model: Model, signal: Signal, grid: Grid) -> Drawn:
    if signal.values.ndim == 3:
        return _joints(signal, grid, _skeleton_of(model), model)
    names = list(signal.channels)
    joints = tuple(name.rpartition(" ")[2] for name in names)
    has_legs = isinstance(model.input, Cycles) and joints in (legs.JOINTS, 2 * legs.JOINTS)
    figure = _legs(signal.values[grid.middles]) if has_legs else _insoles(names)
    return Drawn(names, *grid.extremes(signal.values), figure)
