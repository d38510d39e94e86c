"""Where in its own foot's stride each frame of a recording in gaitpdb's layout lies."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from gaitlens import signal
from gaitlens._core import STRIDE_RANGE_S
from gaitlens._helpers.arrays import Array
from gaitlens.evaluation.examples import Examples

FOOT_OF_CHANNEL = np.array([0] * 8 + [1] * 8 + [0, 1])
_TOTALS = (16, 17)
STRIDE_POINTS = 25  # of a stride


def cut_like(per_trial: Sequence[Array], examples: Examples) -> Array:
    places, length = examples.index[["trial", "start"]].to_numpy(), examples.x.shape[1]
    return np.stack([per_trial[trial][start : start + length] for trial, start in places])


def stride_intervals(recording: Array) -> Array:
    """(frames, 2): the interval of the left and of the right foot's stride, for a recording in gaitpdb's layout."""
    left, right = (signal.events_from_force(np.nan_to_num(recording[:, total])) for total in _TOTALS)
    both = [signal.gait_intervals(left, right, len(recording)), signal.gait_intervals(right, left, len(recording))]
    return np.column_stack(both).astype(np.int8)


def stride_points(recording: Array, rate_hz: float) -> Array:
    """(frames, 2): the point of each foot's stride, or -1 outside any."""
    points = np.full((len(recording), 2), -1, dtype=np.int8)
    for foot, total in enumerate(_TOTALS):
        for start, end in pairwise(signal.events_from_force(np.nan_to_num(recording[:, total])).strikes):
            if STRIDE_RANGE_S[0] <= (end - start) / rate_hz <= STRIDE_RANGE_S[1]:
                points[start:end, foot] = np.arange(end - start) * STRIDE_POINTS // (end - start)
    return points


def by_point(points: Sequence[Array], maps: Array, examples: Examples) -> Array:
    """(points, channels), scaled so that the points together stand for a whole window."""
    is_at = cut_like(points, examples)[:, :, FOOT_OF_CHANNEL] == np.arange(STRIDE_POINTS)[:, None, None, None]
    means = (is_at * maps).sum(axis=(1, 2)) / np.maximum(is_at.sum(axis=(1, 2)), 1)
    return means * maps.shape[1] / STRIDE_POINTS
