"""Where in its own foot's stride each frame of a recording in gaitpdb's layout lies."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gaitlens import signal
from gaitlens._helpers.arrays import Array
from gaitlens.evaluation.examples import Examples

FOOT_OF_CHANNEL = np.array([0] * 8 + [1] * 8 + [0, 1])
_TOTALS = (16, 17)


def cut_like(per_trial: Sequence[Array], examples: Examples) -> Array:
    places, length = examples.index[["trial", "start"]].to_numpy(), examples.x.shape[1]
    return np.stack([per_trial[trial][start : start + length] for trial, start in places])


def stride_intervals(recording: Array) -> Array:
    """(frames, 2): the interval of the left and of the right foot's stride, for a recording in gaitpdb's layout."""
    left, right = (signal.events_from_force(np.nan_to_num(recording[:, total])) for total in _TOTALS)
    both = [signal.gait_intervals(left, right, len(recording)), signal.gait_intervals(right, left, len(recording))]
    return np.column_stack(both).astype(np.int8)
