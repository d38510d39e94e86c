"""Telling a training recording again, from 32 bytes that cannot give it back."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np

from gaitlens._helpers.arrays import Array
from gaitlens.datasets.cohort import Trial
from gaitlens.model import Model

_BITS, _MOST_BLOCKS = 256, 130
_MOST_DIFFERING = 12  # bits; two different recordings differ in about half


@cache
def _directions(size: int) -> Array:
    """(bits, size) of -1 and 1. A hash gives the same ones in every version of NumPy."""
    stream = np.frombuffer(hashlib.shake_128(b"gaitlens fingerprints").digest(_BITS * size // 8), dtype=np.uint8)
    return 2 * np.unpackbits(stream).reshape(size, _BITS).T.astype(np.float32) - 1


def _bits(signal: Array) -> Array | None:
    """The signs of projections of its outline, which another unit, offset, rounding or file format leaves alone."""
    values = signal.reshape(len(signal), -1).astype(np.float32).astype(float)
    if not len(values := values[np.isfinite(values).any(axis=1)]):
        return None
    edges = np.linspace(0, len(values), min(_MOST_BLOCKS, len(values)) + 1).round().astype(int)
    known = np.add.reduceat(np.isfinite(values), edges[:-1], dtype=float)
    means = np.add.reduceat(np.nan_to_num(values, posinf=0, neginf=0), edges[:-1]) / np.where(known > 0, known, np.nan)
    # People share the slow part of a stride. A single cycle has little else, and so is known only by its finest detail.
    bends = np.nan_to_num(np.diff(means, 2 if len(values) > _MOST_BLOCKS else 6, axis=0))
    sizes = np.linalg.norm(bends, axis=0)
    if not np.any(is_live := sizes > 1e-6 * np.nanmax(np.abs(means))):
        return None
    return _directions(bends.size) @ (bends * is_live / np.where(is_live, sizes, 1)).ravel().astype(np.float32) > 0


def fingerprints_of(signals: Iterable[Array], earlier: Sequence[str] = ()) -> list[str]:
    """In hexadecimal, with the `earlier` ones. A flat signal has none."""
    found = (np.packbits(bits).tobytes().hex() for bits in map(_bits, signals) if bits is not None)
    return sorted({*earlier, *found})


def vectors_in(signal: Array) -> list[Array]:
    """A model that takes any sensors knows each three channels by themselves."""
    return np.split(signal, signal.shape[1] // 3, axis=1)


def are_among(signals: Iterable[Array], fingerprints: Sequence[str]) -> list[bool]:
    """For each signal, whether it gave one of these."""
    known = np.unpackbits(np.frombuffer(bytes.fromhex("".join(fingerprints)), dtype=np.uint8)).reshape(-1, _BITS)
    return [
        bits is not None and bool(np.any((known != bits).sum(axis=1) <= _MOST_DIFFERING))
        for bits in map(_bits, signals)
    ]


def names_in_training(model: Model, trials: Sequence[Trial]) -> list[str]:
    """Of those that the model was trained on. They are whole recordings in its form."""
    known = model.card.fingerprints
    if model.card.any_sensors:
        return [trial.name for trial in trials if any(are_among(vectors_in(trial.signal), known))]
    seen = are_among((trial.signal for trial in trials), known)
    return [trial.name for trial, is_seen in zip(trials, seen, strict=True) if is_seen]
