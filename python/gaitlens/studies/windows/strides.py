"""Where in its own foot's stride each frame of a recording in gaitpdb's layout lies."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from gaitlens import signal
from gaitlens._helpers.arrays import Array
from gaitlens.datasets.cohort import Cohort
from gaitlens.evaluation.contrast_maps import Mapper
from gaitlens.evaluation.contrasts import Axis
from gaitlens.evaluation.examples import Examples
from gaitlens.readers.bare_layouts import GAITPDB_CHANNELS
from gaitlens.recordings.gait import STRIDE_RANGE_S

FOOT_OF_CHANNEL = np.array([0] * 8 + [1] * 8 + [0, 1])
_TOTALS = (16, 17)
_POINTS = 25  # of a stride


def cut_like(per_trial: Sequence[Array], examples: Examples) -> Array:
    places, length = examples.index[["trial", "start"]].to_numpy(), examples.x.shape[1]
    return np.stack([per_trial[trial][start : start + length] for trial, start in places])


def stride_intervals(recording: Array) -> Array:
    """(frames, 2): the interval of the left and of the right foot's stride, for a recording in gaitpdb's layout."""
    left, right = (signal.events_from_force(np.nan_to_num(recording[:, total])) for total in _TOTALS)
    both = [signal.gait_intervals(left, right, len(recording)), signal.gait_intervals(right, left, len(recording))]
    return np.column_stack(both).astype(np.int8)


def _stride_points(recording: Array, rate_hz: float) -> Array:
    """(frames, 2): the point of each foot's stride, or -1 outside any."""
    points = np.full((len(recording), 2), -1, dtype=np.int8)
    for foot, total in enumerate(_TOTALS):
        for start, end in pairwise(signal.events_from_force(np.nan_to_num(recording[:, total])).strikes):
            if STRIDE_RANGE_S[0] <= (end - start) / rate_hz <= STRIDE_RANGE_S[1]:
                points[start:end, foot] = np.arange(end - start) * _POINTS // (end - start)
    return points


def _by_point(points: Sequence[Array], maps: Array, examples: Examples) -> Array:
    """(points, channels), scaled so that the points together stand for a whole window."""
    is_at = cut_like(points, examples)[:, :, FOOT_OF_CHANNEL] == np.arange(_POINTS)[:, None, None, None]
    means = (is_at * maps).sum(axis=(1, 2)) / np.maximum(is_at.sum(axis=(1, 2)), 1)
    return means * maps.shape[1] / _POINTS


def mapper_for(cohort: Cohort) -> Mapper:
    """By the phase of the stride for these insoles. Other sensors give no heel strikes, so theirs is by frequency."""
    rate_hz = cohort.sampling_rate_hz
    if tuple(cohort.channels) != GAITPDB_CHANNELS:
        return Mapper(Axis.of_frequency(rate_hz), cohort.channels, rate_hz)
    points = [_stride_points(trial.signal, rate_hz) for trial in cohort.trials]
    axis = Axis.of_phase("foot's stride", _POINTS, circular=True)
    return Mapper(axis, cohort.channels, rate_hz, partial(_by_point, points))
