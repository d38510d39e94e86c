"""How large a model's raw training signals were, which shows a new recording's wrong unit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from gaitlens._helpers.arrays import Array
from gaitlens.intake.signals import channel_names, turnable_channels
from gaitlens.model import Model, Steps

_FAR_TIMES = 3  # a g is about 10 m/s2
_FAR = 1.0  # beyond the training range by this many times its width
_FAR_DEVIATIONS = 4.0  # of a joint from its training mean, in the body's own frame


def _vectors(steps: Steps) -> Array:
    """For each channel, the number of its vector."""
    return np.ravel(steps[-1]["attributes"]["vectors"])


def sizes_of(steps: Steps, recording: Array) -> Array:
    """How long each raw vector gets, gravity included, which shows a wrong unit. Nothing for a skeleton."""
    if recording.ndim != 2:
        return np.empty(0)
    sample = recording[:: 1 + len(recording) // 100_000]
    squares, vectors = sample[np.isfinite(sample).all(axis=1)].astype(float) ** 2, _vectors(steps)
    lengths = np.sqrt(squares @ np.eye(vectors.max() + 1)[vectors])
    return np.quantile(lengths, 0.95, axis=0) if len(lengths) else np.full(lengths.shape[1], np.nan)


def size_range(steps: Steps, recordings: Sequence[Array], known: Sequence[Sequence[float]] | None = None) -> Any:
    """The least and the most of `sizes_of`, over these recordings and any range that is `known`."""
    sizes = np.array([*(sizes_of(steps, recording) for recording in recordings), *(known or ())])
    return [np.nanmin(sizes, axis=0).tolist(), np.nanmax(sizes, axis=0).tolist()]


def unlike_channels(steps: Steps, recording: Array, known: Sequence[Sequence[float]] | None) -> list[int]:
    """Those whose size is far outside the `size_range` of the training recordings."""
    if known is None:
        return []
    sizes, (least, most) = sizes_of(steps, recording), np.array(known, dtype=float)
    is_far = (sizes < least / _FAR_TIMES) | (sizes > most * _FAR_TIMES)
    return np.flatnonzero(is_far[_vectors(steps)]).tolist() if len(sizes) else []


def channel_statistics(x: Array) -> Array:
    """The mean and deviation over time of each value of a frame, as (examples, 2, values)."""
    frames = x.reshape(len(x), x.shape[1], -1)
    return np.stack([frames.mean(axis=1), frames.std(axis=1)], axis=1)


def far_from_training(model: Model, raw: Array) -> list[str]:
    """The channels whose usual level or spread lies well outside that of the training examples."""
    if any(step["op"] == "body_frame" for step in model.transforms):  # then place, heading and unit mean nothing
        deviations = np.median(np.abs(model.condition(raw)), axis=(0, 1)).max(axis=1)
        return [
            name
            for name, own in zip(channel_names(model, len(deviations)), deviations, strict=True)
            if own > _FAR_DEVIATIONS
        ]
    if model.card.training_statistics is None:
        return []
    (low_level, low_spread), (high_level, high_spread) = np.array(model.card.training_statistics, dtype=float)
    level, spread = np.median(channel_statistics(np.nan_to_num(raw)), axis=0)
    margin = _FAR * np.maximum(high_level - low_level, high_spread)
    far = (spread > (1 + 2 * _FAR) * high_spread + 1e-9) | (spread < low_spread / (1 + 2 * _FAR))
    if raw.ndim == 3:  # where a skeleton stands does not matter: it is centred
        far |= (level < low_level - margin) | (level > high_level + margin)
    if model.card.envelope and raw.ndim == 3:  # an axis says nothing if the sensor may be turned
        far[turnable_channels(model)] = False
    if spread.sum() < low_spread.sum() / 2:
        far[:] = True
    names = channel_names(model, raw.shape[2])
    return [name for name, flags in zip(names, far.reshape(len(names), -1), strict=True) if flags.any()]
