"""Clips of any length as windows of one length."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import Array
from gaitlens.datasets.cohort import Cohort
from gaitlens.model.inputs import Clips
from gaitlens.recordings.skeletons import Skeleton

_SHORTEST_WINDOW_S, _LONGEST_WINDOW_S = 1.0, 4.0
_NETWORK_RATE_HZ = 25.0


def window_for(lengths: Sequence[int], rate_hz: float) -> int:
    """The frames of a window that nine clips in ten can fill. A network could tell the others by their reversal."""
    frames = np.clip(np.quantile(lengths, 0.1), _SHORTEST_WINDOW_S * rate_hz, _LONGEST_WINDOW_S * rate_hz)
    return max(2, round(frames))


def averaged_frames(frames: int, rate_hz: float) -> int:
    """How many of a window's frames a network takes as one, so that its filters span the same time at any rate."""
    return max(1, min(round(rate_hz / _NETWORK_RATE_HZ), frames // 8))


def skeleton_windows(cohort: Cohort, body: Skeleton, length: int, stride: int) -> tuple[Array, pd.DataFrame]:
    """The windows of every recording, as a model's input cuts them, with their index."""
    cutter, windows, starts = Clips(length, stride, tuple(body.hip_positions)), [], []
    for trial in cohort.trials:
        cut = cutter.cut(trial.signal, trial.times_s)
        windows.append(cut.examples.astype(np.float32))
        starts.append(cut.starts)
    if not sum(map(len, starts)):
        raise ValueError(f"no recording shows the hips ({', '.join(body.hips)}) for half of a window")
    return np.concatenate(windows), cohort.index_of(starts)
