"""Turning a direction a part of the way towards where it rests."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.spatial.transform import Rotation

from gaitlens._helpers.arrays import Array

_STEADY_S = 2.5  # over this long, the swing of a stride averages out


def running_mean(values: Array, rate_hz: float) -> Array:
    """Of the values that are known, with triangular weights, so that little of the stride is left in it."""
    sums = np.stack([np.nan_to_num(values), np.isfinite(values)]).astype(float)
    for _ in range(2):
        sums = uniform_filter1d(sums, max(1, round(_STEADY_S * rate_hz)), axis=1)
    return sums[0] / np.maximum(sums[1], 1e-9)


def towards(directions: Array, rest: Array, share: float) -> Rotation:
    """For each of (frames, 3), the rotation by that share of its angle to `rest`. None where either is unknown."""
    axes = np.nan_to_num(np.cross(directions, rest))
    lengths = np.linalg.norm(axes, axis=1, keepdims=True)
    angles = np.arctan2(lengths, np.nan_to_num(np.sum(directions * rest, axis=1, keepdims=True)))
    return Rotation.from_rotvec(share * angles * axes / np.where(lengths > 0, lengths, 1))
