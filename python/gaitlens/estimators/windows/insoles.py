"""What windows of sensor data say about their sensors: whether they are forces, and which are left and right."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gaitlens import _core
from gaitlens._helpers.arrays import Array

_GAITPDB_PAIRS = (*((i, i + 8) for i in range(8)), (16, 17))


def loads(windows: Array) -> Array:
    """Each window's mean total, which for forces follows body weight."""
    return windows.sum(axis=(1, 2), dtype=float) / windows.shape[1]


def carry_a_load(windows: Array, recordings: Array) -> Array:
    """A mask of the windows that can be scaled by body weight. In the others, that would only magnify noise."""
    totals, loaded = loads(windows), np.zeros(len(windows), dtype=bool)
    for rows in pd.Series(totals).groupby(np.asarray(recordings)).indices.values():
        loaded[rows] = _core.carry_a_load(totals[rows].tolist())
    return loaded


def conditioning_for(windows: Array, may_be_contact: bool = True) -> str:
    """The conditioning "contact", "body-weight" or "standard". See models/training/signal_kind.hpp."""
    return _core.guess_signal(windows, may_be_contact)


def known_pairs(windows: Array) -> Sequence[tuple[int, int]]:
    """gaitpdb's (left, right) channels, if the last two of 18 are the totals of eight each. Otherwise none."""
    if windows.shape[2] != 18:
        return ()
    sample = windows[:: 1 + len(windows) // 32]
    sums = sample[:, :, :16].reshape(*sample.shape[:2], 2, 8).sum(axis=3)
    misfit = np.abs(sums - sample[:, :, 16:]).max(axis=(1, 2))
    return _GAITPDB_PAIRS if np.median(misfit) < 0.01 * np.median(np.abs(sample).max(axis=(1, 2))) else ()
