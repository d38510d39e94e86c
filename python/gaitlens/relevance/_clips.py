"""Clips of any length, which a model sees as windows of one length."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gaitlens._helpers.arrays import Array
from gaitlens.relevance._bands import Bands


class ClipWindows(NamedTuple):
    windows: Array
    owners: Array  #: the clip of each window, in rising order
    sources: Array  #: (windows, frames): the frame of the clip that each frame shows

    @classmethod
    def as_they_are(cls, windows: Array) -> ClipWindows:
        return cls(windows, np.arange(len(windows)), np.broadcast_to(np.arange(windows.shape[1]), windows.shape[:2]))

    def are_the_clips(self) -> bool:
        return len(self.owners) == self.owners[-1] + 1 and bool(np.all(self.sources == np.arange(len(self.sources[0]))))

    def mean_by_clip(self, values: Array) -> Array:
        """`values` has an entry for each window along its first axis."""
        firsts, counts = np.unique(self.owners, return_index=True, return_counts=True)[1:]
        return np.add.reduceat(values, firsts) / counts.reshape(-1, *[1] * (values.ndim - 1)).astype(values.dtype)

    def on_the_clips(self, maps: Array, frames: int) -> Array:
        """(clips, frames, ...): each clip's mean map, with every value at the frame that it came from."""
        counts = np.bincount(self.owners)
        total = np.zeros((len(counts), frames, *maps.shape[2:]), maps.dtype)
        for owner, sources, own in zip(self.owners, self.sources, maps, strict=True):
            np.add.at(total[owner], sources, own / counts[owner])
        return total

    def windows_on_the_clips(self, values: Array, bands: Bands, frames: int) -> Array:
        """As `on_the_clips`, for relevance by time and frequency."""
        counts = np.bincount(self.owners)
        total = np.zeros((len(counts), bands.window_count(frames), *values.shape[2:]))
        centres = np.minimum(bands.centres(values.shape[1]), self.sources.shape[1] - 1)
        for owner, sources, own in zip(self.owners, self.sources, values, strict=True):
            bands.add_windows(total[owner], sources[centres], own / counts[owner])
        return total

    def spans_on_the_clips(self, spans: Array) -> Array:
        """(windows, 2): the first and last frame of its clip that each span of a window shows. Both are fractional."""
        places, found = np.arange(self.sources.shape[1]), []
        for (first, last), sources in zip(spans, self.sources, strict=True):
            shown = np.interp([first, last, *places[(places > first) & (places < last)]], places, sources)
            found.append((shown.min(), shown.max()))
        return np.array(found, dtype=spans.dtype)
