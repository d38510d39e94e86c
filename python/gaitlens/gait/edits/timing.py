"""Edits of a walk's timing. Each is a warp: for every new frame, the place in the old frames that it shows."""

from __future__ import annotations

import numpy as np

from gaitlens._helpers.arrays import Array
from gaitlens.gait.measuring import Gait

_SLOWING = 1.1
_JITTER, _LIMP, _LATER_TOE_OFF = 0.05, 0.03, 0.025  # of a stride's time
_FEWEST_STRIDES = 3  # of a foot
_OFFSET = 0.25  # of a frame; interpolating there smooths about as much as at a random place


def resampled(values: Array, places: Array) -> Array:
    """By cubic interpolation (Catmull-Rom), within each channel's own range. A gap grows by two frames."""
    whole, fraction = np.divmod(places + _OFFSET, 1)
    t = fraction.reshape(-1, *[1] * (values.ndim - 1))
    a, b, c, d = (values[np.clip(whole.astype(int) + step, 0, len(values) - 1)] for step in (-1, 0, 1, 2))
    curve = b + t * (c - a + t * (2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a))) / 2
    return np.clip(curve, np.fmin.reduce(values), np.fmax.reduce(values))


def _moving(events: Array, shifts: Array, frames: int) -> Array:
    """The warp that moves each event by its shift, both in frames. None passes another, and the ends stay."""
    inside = (events > 0) & (events < frames - 1)
    events, first = np.unique(events[inside], return_index=True)
    old, shifts = np.concatenate([[0], events, [frames - 1]]), shifts[inside][first]
    room = np.diff(old)
    new = old + np.pad(np.clip(shifts, -0.45 * room[:-1], 0.45 * room[1:]), 1)
    return np.interp(np.arange(frames), new, old)


def slowed(frames: int) -> Array:
    return np.arange(round(frames * _SLOWING)) / _SLOWING


def stride_warps(gait: Gait, frames: int, rate_hz: float) -> dict[str, Array]:
    """By name, those that the walk's strides allow."""
    columns = gait.walk.strides()
    start, toe_off, end = (rate_hz * columns[name] for name in ("start_s", "toe_off_s", "end_s"))
    feet = sorted((columns["foot"] == foot for foot in (0, 1)), key=np.sum, reverse=True)
    if feet[0].sum() < _FEWEST_STRIDES:
        return {}
    first, second = (np.union1d(start[foot], end[foot]) for foot in feet)
    stride = float(np.median(end - start))

    shifts = np.random.default_rng(0).normal(size=len(first))
    result = {"irregular": _moving(first, _JITTER * stride * shifts / np.diff(shifts).std(), frames)}
    contacts = np.concatenate([first, second])
    if feet[1].sum() >= _FEWEST_STRIDES:  # the longer step grows
        steps = [np.nan_to_num(columns["step_time_s"][foot], nan=stride / 2 / rate_hz).mean() for foot in feet]
        shifts = np.repeat([0, _LIMP if steps[1] >= steps[0] else -_LIMP], [len(first), len(second)])
        result["asymmetric"] = _moving(contacts, stride * shifts, frames)
    if len(offs := toe_off[np.isfinite(toe_off)]) >= _FEWEST_STRIDES:
        shifts = np.repeat([0, _LATER_TOE_OFF], [len(contacts), len(offs)])
        result["longer_stance"] = _moving(np.concatenate([contacts, offs]), stride * shifts, frames)
    return result
