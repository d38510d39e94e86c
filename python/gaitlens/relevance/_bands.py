"""Frequency bands, and relevance in windows of time."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gaitlens import _core
from gaitlens._helpers.arrays import Array, real_array

# Under these methods and rules a value's relevance is the value times a multiplier, which splits exactly by frequency.
_PROPORTIONAL = {"gradient_x_input", "deep_taylor", "lrp_preset_a", "lrp_preset_b"}
_PROPORTIONAL |= {f"lrp_{rule}" for rule in ("z", "epsilon", "alpha_beta", "z_plus", "gamma")}


class Bands(NamedTuple):
    edges_hz: tuple[float, ...]
    rate_hz: float
    window: int = 0  #: in frames, and even; 0 takes each example whole

    @classmethod
    def of(cls, edges_hz: ArrayLike, rate_hz: float | None, window_s: float | None = None) -> Bands:
        edges = real_array(edges_hz, "the bands' edges")
        if edges.ndim != 1:
            raise ValueError(f"the bands' edges are shaped {edges.shape}; give one list in Hz, such as [0, 3, 8, 16]")
        if rate_hz is None:
            raise ValueError("the model does not know its sampling rate; give sampling_rate_hz")
        bands = cls(tuple(edges.astype(float).tolist()), float(rate_hz))
        if window_s is None:
            return bands
        if not 2 <= window_s * rate_hz <= 2**20:
            raise ValueError(
                f"window_s is {window_s}; give at least two frames at {rate_hz:g} Hz, and at most a million"
            )
        return bands._replace(window=2 * round(window_s * rate_hz / 2))

    def observer(self, inputs: Sequence[Array], time_axes: Sequence[int]) -> _core.BandRelevance:
        return _core.BandRelevance([x.shape for x in inputs], *self, time_axes)

    def window_count(self, frames: int) -> int:
        return _core.window_count(frames, self.window)

    def centres(self, count: int) -> Array:
        """The frame in the middle of each window."""
        return np.arange(count) * (self.window // 2)

    def shares_of_frames(self, frames: int) -> Array:
        """(frames, windows): how each window's relevance is spread over time, for drawing."""
        apart = (np.arange(frames)[:, None] + 0.5 - self.centres(self.window_count(frames))) / self.window
        weights = np.where(np.abs(apart) < 0.5, np.cos(np.pi * apart) ** 2, 0)
        return weights / weights.sum(axis=0)

    def add_windows(self, totals: Array, centres: Array, values: Array) -> None:
        """Adds each of `values` to the window of `totals` that is nearest to its centre frame."""
        nearest = np.round(centres / (self.window // 2)).astype(int)
        np.add.at(totals, np.clip(nearest, 0, len(totals) - 1), values)


def splits_exactly(method: str, own_rules: Iterable[str]) -> bool:
    return method in _PROPORTIONAL and not {"flat", "w_square", "bounded"}.intersection(own_rules)


def split_maps(
    inputs: Sequence[Array], maps: Sequence[Array], time_axes: Sequence[int], proportional: bool, bands: Bands
) -> list[Array]:
    """For maps that were made without a reference."""
    observer = bands.observer(inputs, time_axes)
    if not proportional:
        warnings.warn(
            "this method's relevance is not proportional to the input, so it is shared among the bands by the "
            "signal's power; for what the model uses in each band, give a reference or use 'lrp_epsilon'",
            stacklevel=4,
        )
    for number, (x, relevance) in enumerate(zip(inputs, maps, strict=True)):
        observer.add_maps(number, x, relevance, proportional)
    return observer.totals()
