"""How large a segmenter's training signals were, which shows a new recording's wrong unit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from gaitlens._helpers.arrays import Array
from gaitlens.model import Steps

_FAR = 3  # times; a g is about 10 m/s2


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
    is_far = (sizes < least / _FAR) | (sizes > most * _FAR)
    return np.flatnonzero(is_far[_vectors(steps)]).tolist() if len(sizes) else []
