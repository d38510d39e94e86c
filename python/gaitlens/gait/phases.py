"""Signals and their relevance along the stride, under the names of Perry's phases (Perry and Burnfield 2010)."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from gaitlens._helpers.arrays import Array, runs
from gaitlens.gait.measuring import Gait
from gaitlens.recordings.skeletons import mirror_of, side_of

POINTS = 50  # of a stride
_SMOOTHING = 0.03  # of a stride: the standard deviation of the kernel
_NEAR_CONTACT = 0.04  # of a stride
#: Where each ends, in percent of the stride.
PHASES = {
    "initial contact": 2,
    "loading response": 12,
    "mid-stance": 31,
    "terminal stance": 50,
    "pre-swing": 62,
    "initial swing": 75,
    "mid-swing": 87,
    "terminal swing": 100,
}
_OTHER_TOE_OFF, _OTHER_CONTACT, _TOE_OFF = (
    PHASES[name] for name in ("loading response", "terminal stance", "pre-swing")
)


def phase_of_points(points: int) -> Array:
    """For a stride in that many equal parts: each one's position in PHASES."""
    return np.searchsorted(list(PHASES.values()), 100 * (np.arange(points) + 0.5) / points, side="right")


def round_the_peak(relevance: Array) -> tuple[Array, list[str]]:
    """For one channel's points: a mask of those next to the peak that have half as much, and their phases.

    Initial contact is an instant, which smoothing spreads to both sides. So a peak that near it gets its name alone.
    """
    count, peak = len(relevance), int(relevance.argmax())
    order = (peak + np.arange(count) - count // 2) % count
    is_high = (relevance[order] >= relevance[peak] / 2) | (order == peak)
    core = next(order[start:end] for start, end in runs(is_high) if start <= count // 2 < end)
    mask, phases = np.isin(np.arange(count), core), phase_of_points(count)[core]
    if min(peak + 0.5, count - peak - 0.5) / count < _NEAR_CONTACT and len(core) < count / 4:
        return mask, [next(iter(PHASES))]
    fullest = np.bincount(phases).max()
    return mask, [list(PHASES)[phase] for phase in dict.fromkeys(phases) if 2 * np.sum(phases == phase) >= fullest]


def phase_names(phases: Sequence[str]) -> str:
    if len(phases) > 2:
        return f"from {phases[0]} to {phases[-1]}"
    return f"in {' and '.join(phases)}" if phases else ""


def feet_of(channels: Sequence[str]) -> Array:
    """For each channel, the foot whose stride it is read along: 1 for the right side, and otherwise 0."""
    twins = mirror_of(channels)
    has_side = [twins[i] != i or bool(re.search("left|right", name, re.I)) for i, name in enumerate(channels)]
    return np.array([int(sided and side_of(name) == "right") for name, sided in zip(channels, has_side, strict=True)])


def _first_between(times_s: Array, after_s: Array, before_s: Array) -> Array:
    """NaN where there is none."""
    first = np.append(np.sort(times_s), np.nan)[np.searchsorted(np.sort(times_s), after_s, side="right")]
    return np.where(first < before_s, first, np.nan)


def _point_times(own: Array, other: Array) -> Array:
    """(strides, POINTS + 1), from each foot's rows of start, toe-off and end.

    Each event that is known falls where Perry's phases have it, so that a long stance does not run into swing.
    """
    start, toe_off, end = own.T
    other_contact = _first_between(other[:, [0, 2]].ravel(), start, np.fmin(toe_off, end))
    other_toe_off = _first_between(other[:, 1], start, other_contact)
    events = np.column_stack([start, other_toe_off, other_contact, toe_off, end])
    percents = np.array([0, _OTHER_TOE_OFF, _OTHER_CONTACT, _TOE_OFF, 100])
    edges = np.linspace(0, 100, POINTS + 1)
    rows = [np.interp(edges, percents[np.isfinite(times)], times[np.isfinite(times)]) for times in events]
    return np.reshape(rows, (-1, POINTS + 1))


@dataclass(frozen=True, eq=False)
class Strides:
    """Those of one recording."""

    edges: tuple[Array, Array]  #: by foot, (strides, POINTS + 1): the fractional frame at which each point begins
    has_toe_offs: bool  #: without them, contacts are rough too
    mixes_sides: bool  #: whether both feet's strides are known, but not which is the left

    @classmethod
    def of(cls, gait: Gait, times_s: Array) -> Strides:
        """`times_s` has the time of each frame."""
        columns = gait.walk.strides()
        events = np.column_stack([gait.to_file_time(columns[name]) for name in ("start_s", "toe_off_s", "end_s")])
        feet = [events[columns["foot"] == foot] for foot in (0, 1)]
        middles = np.arange(len(times_s)) + 0.5
        left, right = (np.interp(_point_times(*pair), times_s, middles) for pair in (feet, feet[::-1]))
        has_toe_offs = 2 * np.isfinite(events[:, 1]).sum() > len(events)
        mixes_sides = not gait.walk.knows_sides and len(left) > 0 and len(right) > 0
        return cls((left if len(left) else right, right if len(right) else left), bool(has_toe_offs), mixes_sides)

    def __len__(self) -> int:
        return len(self.edges[0])

    def sums(self, values: Array, first: int, feet: Array) -> Array:
        """(3, POINTS, channels), for `values` (frames, channels) from the frame `first` on.

        They are the sum of the values, the frames behind that, and the strides behind it. NaN counts as no frame.
        """
        known = np.isfinite(values)
        both = np.stack([np.where(known, values, 0), known]).astype(float)
        running = np.pad(both.cumsum(axis=1), [(0, 0), (1, 1), (0, 0)])
        result = np.zeros((3, POINTS, values.shape[1]))
        for foot, edges in enumerate(self.edges):
            edges = edges[(edges[:, -1] > first) & (edges[:, 0] < first + len(values))] - first
            whole, fraction = np.divmod(np.clip(edges, 0, len(values)), 1)
            before, after = (running[:, :, feet == foot][:, whole.astype(int) + step] for step in (0, 1))
            sums, frames = np.diff(before + fraction[..., None] * (after - before), axis=2)
            strides = frames / np.maximum(np.diff(edges), 1e-9)[..., None]
            result[:, :, feet == foot] = np.sum([sums, frames, strides], axis=1)
        return result


NO_STRIDES = Strides((np.empty((0, POINTS + 1)),) * 2, has_toe_offs=False, mixes_sides=False)


def mean_curves(sums: Array) -> Array | None:
    """(POINTS, channels), from `Strides.sums`. None unless every point of the stride was seen."""
    return sums[0] / np.where(sums[1] > 1e-6, sums[1], np.nan) if sums[1].any(axis=1).all() else None


def relevance_of_a_window(sums: Array, frames: int) -> Array:
    """(POINTS, channels), from `Strides.sums` of maps. The points together stand for a window of that many frames.

    A network that takes differences gives neighbouring frames large shares of opposite sign, which depend on its seed.
    A little smoothing cancels those, and keeps each channel's total.
    """
    relevance, length = sums[:2] / np.maximum(sums[2], 1e-9)
    smooth = gaussian_filter1d(relevance, _SMOOTHING * POINTS, axis=0, mode="wrap")
    return smooth * frames / np.maximum(length.sum(axis=0), 1e-9)
