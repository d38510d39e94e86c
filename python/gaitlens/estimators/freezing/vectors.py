"""Sensors as vectors whose orientation is unknown: conditioning and augmentation that do not depend on it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from gaitlens import nn
from gaitlens._helpers.arrays import Array
from gaitlens.model import step

Sensors = Sequence[Sequence[int]]  #: each one's channels, three at a time


def vector_numbers(channels: int, sensors: Sensors) -> Array:
    """For each channel, the number of its vector. A channel outside the sensors is a vector by itself."""
    listed = [channel for sensor in sensors for channel in sensor]
    firsts = np.arange(channels)
    firsts[listed] = np.repeat(listed[::3], 3)
    return np.unique(firsts, return_inverse=True)[1]


def vector_lengths(values: Array, vectors: Array) -> Array:
    """From (frames, channels) to (frames, vectors)."""
    return np.sqrt(values.astype(float) ** 2 @ np.eye(vectors.max() + 1)[vectors])


def usual_lengths(values: Array, vectors: Array) -> Array:
    """The root mean square of each vector, without the rare spikes that would set it alone."""
    lengths = vector_lengths(values[:: 1 + len(values) // 1_000_000], vectors)
    usual = np.sqrt(np.mean(np.minimum(lengths, np.quantile(lengths, 0.999, axis=0)) ** 2, axis=0))
    return np.where(usual > 1e-9 * usual.max(), usual, 1)  # a filter leaves rounding errors of a dead sensor


def compression_steps(values: Array, sensors: Sensors, knee: float) -> list[dict[str, Any]]:
    """Trembling is faint beside a heel strike, so lengths above `knee` times the usual one grow only slowly."""
    vectors = vector_numbers(values.shape[1], sensors)
    scale = knee * usual_lengths(values, vectors)[vectors]
    return [step("scale", centre=0 * scale, scale=scale), step("compress", vectors=vectors)]


def any_orientation(
    channels: int, sensors: Sensors, pseudovectors: Sequence[int], *, dropout: float = 0, stretch: float = 0
) -> nn.Augmentation:
    """Rotates and mirrors each sensor, and among several, silences each with the probability `dropout`.

    Up to a rotation, any mirror reverses every acceleration and leaves angular velocities as they are.
    """
    is_rotated = np.isin(np.arange(channels), [channel for sensor in sensors for channel in sensor])
    is_reversed = is_rotated & ~np.isin(np.arange(channels), pseudovectors)
    return nn.Augmentation(
        mirror=range(channels),
        mirror_signs=np.where(is_reversed, -1.0, 1.0).tolist(),
        gain=0 if is_rotated.all() else 0.1,
        overall_gain=0.05,
        stretch=stretch,
        rotated=[list(sensor) for sensor in sensors],
        sensor_dropout=dropout if len(sensors) > 1 else 0,
    )
