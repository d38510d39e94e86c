"""What windows of sensor data say about their sensors: whether they are forces, and which are left and right."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.stats import iqr

from gaitlens import _core
from gaitlens._helpers.arrays import Array

_GAITPDB_PAIRS = (*((i, i + 8) for i in range(8)), (16, 17))
# Shares of the time. A foot swings for about 0.35 of it; for a sine wave both are about 0.2.
_LEAST_REST, _MOST_LEAVING = 0.24, 0.16


def loads(windows: Array) -> Array:
    """Each window's mean total, which for forces follows body weight."""
    return windows.sum(axis=(1, 2), dtype=float) / windows.shape[1]


def carry_a_load(windows: Array, recordings: Array) -> Array:
    """A mask of the windows that can be scaled by body weight. In the others, that would only magnify noise."""
    totals, loaded = loads(windows), np.zeros(len(windows), dtype=bool)
    for rows in pd.Series(totals).groupby(np.asarray(recordings)).indices.values():
        loaded[rows] = _core.carry_a_load(totals[rows].tolist())
    return loaded


def looks_like_force(windows: Array) -> bool:
    """Hardly ever below zero, and unloaded for some of the time. A few odd windows do not change the answer."""
    sample = windows[:: 1 + windows.size // 2_000_000]
    peak = np.median(sample.max(axis=(1, 2)))
    lowest = np.median(sample.min(axis=(1, 2)))
    return bool(peak > 0 and lowest >= -0.05 * peak and np.mean(sample < 0.05 * peak) > 0.2)


def _switches_between_levels(shares: Array) -> bool:
    """For (traces, frames) from 0 to 1: whether they rest at 0 and leave it quickly, as a foot's load does."""
    resting, leaving = (np.median(band.mean(axis=1)) for band in (shares < 0.1, (shares >= 0.1) & (shares < 0.35)))
    return bool(resting > _LEAST_REST and leaving < _MOST_LEAVING)


def looks_uncalibrated(windows: Array) -> bool:
    """Whether the channels switch on and off from a level that is not zero, and that or their range varies widely."""
    sample = windows[:: 1 + windows.size // 2_000_000]
    low, high = np.percentile(sample, [5, 95], axis=1)
    if not (moving := high > low).any():
        return False
    ranges = np.where(moving, high - low, 1)
    has_offset = np.mean(np.abs(low / ranges)[moving] > 0.05) > 0.25
    offsets_vary, gains_vary = (np.median(iqr(part, axis=0) / np.median(ranges, axis=0)) for part in (low, ranges))
    if not (has_offset and (offsets_vary > 0.05 or gains_vary > 0.5)):
        return False
    shares = (sample.swapaxes(1, 2)[moving] - low[moving, None]) / ranges[moving, None]
    return _switches_between_levels(shares) or _switches_between_levels(1 - shares)


def conditioning_for(windows: Array, may_be_contact: bool = True) -> str:
    if may_be_contact and looks_uncalibrated(windows):
        return "contact"
    return "body-weight" if looks_like_force(windows) else "standard"


def known_pairs(windows: Array) -> Sequence[tuple[int, int]]:
    """gaitpdb's (left, right) channels, if the last two of 18 are the totals of eight each. Otherwise none."""
    if windows.shape[2] != 18:
        return ()
    sample = windows[:: 1 + len(windows) // 32]
    sums = sample[:, :, :16].reshape(*sample.shape[:2], 2, 8).sum(axis=3)
    misfit = np.abs(sums - sample[:, :, 16:]).max(axis=(1, 2))
    return _GAITPDB_PAIRS if np.median(misfit) < 0.01 * np.median(np.abs(sample).max(axis=(1, 2))) else ()
