"""The points of time that a page stores. A day has too many frames, so only what was explained keeps its detail."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from gaitlens._helpers.arrays import Array, runs
from gaitlens.intake.signals import Signal

_DETAIL_HZ = 32
_OVERVIEW_SHARE = 0.3  # of the points
# Before compression. With the plotting library and the static figure, a page then stays under 8 MB, or 25 MB.
_SHORT_S, _SHORT_BYTES, _LONG_BYTES = 600, 3_000_000, 14_000_000


def bytes_for(signal: Signal, recordings: int = 1) -> int:
    """What one of that many recordings on a page may take."""
    is_short = len(signal.values) / signal.rate_hz <= _SHORT_S
    return min(_SHORT_BYTES if is_short else _LONG_BYTES, _LONG_BYTES // recordings)


@dataclass(frozen=True, eq=False)
class Grid:
    firsts: Array  #: the first frame of each point
    counts: Array  #: its frames
    step: int  #: the frames of a point where there is detail
    rate_hz: float

    @classmethod
    def of(cls, signal: Signal, most: int, wanted: Array) -> Grid:
        """With about `most` points. The `wanted` spans get detail in their order, as far as there is room."""
        frames, finest = len(signal.values), max(1, round(signal.rate_hz / _DETAIL_HZ))
        step = -(-frames // most)
        firsts = np.arange(0, frames, step)
        if step > finest:
            coarse, step = -(-frames // round(_OVERVIEW_SHARE * most)), finest
            room, detail = (1 - _OVERVIEW_SHARE) * most * step, np.zeros(frames, dtype=bool)
            for start, end in np.clip(wanted, 0, frames):
                own = detail[start : min(end, start + max(int(room), 0))]
                room -= np.count_nonzero(~own)
                own[:] = True
            parts = [np.arange(start, end, step) for start, end in runs(detail)]
            parts += [np.arange(start, end, coarse) for start, end in runs(~detail)]
            firsts = np.sort(np.concatenate(parts))
        if signal.stated_times_s is not None:  # no point spans a skip in time
            firsts = np.union1d(firsts, 1 + np.flatnonzero(np.diff(signal.times_s) > 1.5 / signal.rate_hz)[:most])
        return cls(firsts, np.diff(firsts, append=frames), step, signal.rate_hz)

    @property
    def middles(self) -> Array:
        return self.firsts + self.counts // 2

    def points_of(self, frames: Array) -> Array:
        return np.searchsorted(self.firsts, frames, "right") - 1

    def extremes(self, values: Array) -> tuple[Array, Array]:
        return np.fmin.reduceat(values, self.firsts), np.fmax.reduceat(values, self.firsts)

    def means(self, values: Array) -> Array:
        return (np.add.reduceat(values, self.firsts).T / self.counts).T

    def smoothed(self, values: Array, seconds: float) -> Array:
        """(points, rows). A map swings with every wave of the signal, which hides where it adds up."""
        known, width = np.isfinite(values), seconds * self.rate_hz / self.step
        sums, weights = (gaussian_filter1d(own, width, axis=0) for own in (np.nan_to_num(values), known * 1.0))
        blurred = np.where(known, sums / np.maximum(weights, 1e-9), np.nan)
        return np.where((self.counts <= self.step)[:, None], blurred, values).astype(np.float32)

    def note(self) -> list[str]:
        if (longest := self.counts.max()) == 1:
            return []
        if longest == self.step:
            return [f"To keep the page small, the signals are stored as their range over every {longest} frames."]
        return [
            f"To keep the page small, the signals are stored as their range over every {longest / self.rate_hz:.2g} s. "
            "Only the stretches that matter most have full detail."
        ]
