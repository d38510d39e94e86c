"""Clips of any length, which a model sees as windows of one length."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from gaitlens import _core
from gaitlens._helpers.arrays import Array, real_array
from gaitlens.model import Model
from gaitlens.model.inputs import Clips
from gaitlens.relevance._bands import Bands


def as_clips(x: Any, joints: int) -> Sequence[Array] | Array:
    """From (examples, frames, joints, coordinates), or from a list of clips of any length."""
    if isinstance(x, list | tuple) and x and all(np.ndim(clip) == 3 and len(clip) for clip in x):
        clips: Any = [real_array(clip, "X") for clip in x]
    elif (clips := real_array(x, "X").astype(np.float32, order="C", copy=False)).ndim != 4 or clips.size == 0:
        raise ValueError(
            f"X must be shaped (examples, frames, joints, coordinates) and not be empty, but is {clips.shape}"
        )
    if len(shapes := sorted({clip.shape[1:] for clip in clips})) > 1:
        raise ValueError(f"the clips' frames are shaped {shapes[0]} and {shapes[1]}; give all the same joints")
    if shapes[0][0] != joints:
        raise ValueError(
            f"X has {shapes[0][0]} joints, but the skeleton has {joints}; choose the skeleton that fits, "
            "or take a subset of one"
        )
    return clips


def windows_for(model: Model, x: Any) -> ClipWindows:
    """For a model whose input is clips."""
    return ClipWindows.covering(as_clips(x, model.example_shape[1]), cast(Clips, model.input))


class ClipWindows(NamedTuple):
    windows: Array
    owners: Array  #: the clip of each window, in rising order
    sources: Array  #: (windows, frames): the frame of the clip that each frame shows

    @classmethod
    def covering(cls, clips: Sequence[Array] | Array, cutter: Clips) -> ClipWindows:
        """Windows that cover each clip from end to end, without those that never show the hips."""
        sources = []
        for number, clip in enumerate(clips):
            if np.isinf(clip).any():
                frame, joint, _ = np.argwhere(np.isinf(clip))[0]
                place = f"example {number}, frame {frame}, joint {joint}"
                raise ValueError(f"X is infinite at {place}; make it NaN if it is missing")
            try:
                sources.append(_core.covering_frames(clip, cutter.length, cutter.hips))
            except ValueError as error:
                raise ValueError(str(error).replace("the clip", f"example {number}", 1)) from None
        owners = np.repeat(np.arange(len(clips)), [len(frames) for frames in sources])
        if isinstance(clips, np.ndarray) and clips.shape[1] == cutter.length:
            return cls(clips, owners, np.concatenate(sources))
        windows = [clip[frames].astype(np.float32) for clip, frames in zip(clips, sources, strict=True)]
        return cls(np.concatenate(windows), owners, np.concatenate(sources))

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
        for owner, sources, window in zip(self.owners, self.sources, maps, strict=True):
            np.add.at(total[owner], sources, window / counts[owner])
        return total

    def windows_on_the_clips(self, values: Array, bands: Bands, frames: int) -> Array:
        """As `on_the_clips`, for relevance by time and frequency."""
        counts = np.bincount(self.owners)
        total = np.zeros((len(counts), bands.window_count(frames), *values.shape[2:]))
        centres = np.minimum(bands.centres(values.shape[1]), self.sources.shape[1] - 1)
        for owner, sources, window in zip(self.owners, self.sources, values, strict=True):
            bands.add_windows(total[owner], sources[centres], window / counts[owner])
        return total

    def spans_on_the_clips(self, spans: Array) -> Array:
        """(windows, 2): the first and last frame of its clip that each span of a window shows. Both are fractional."""
        places, ends = np.arange(self.sources.shape[1]), []
        for (first, last), sources in zip(spans, self.sources, strict=True):
            shown = np.interp([first, last, *places[(places > first) & (places < last)]], places, sources)
            ends.append((shown.min(), shown.max()))
        return np.array(ends, dtype=spans.dtype)
