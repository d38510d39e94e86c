"""How a model cuts a recording into examples. See signal/inputs.hpp."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gaitlens import _core
from gaitlens._helpers.arrays import Array, real_array
from gaitlens.model.parts import Part, Steps


class Cut(NamedTuple):
    examples: Array  #: before conditioning
    starts: Array  #: the first frame of each
    unloaded: Array  #: the first frames of the windows that were left out for carrying no load


class Input(Part):
    def cut(self, recording: ArrayLike, times_s: ArrayLike | None = None) -> Cut:
        if not isinstance(self, Windows | Clips):
            raise ValueError("this model takes ready-cut examples, not a whole recording")
        times = np.empty(0) if times_s is None else real_array(times_s, "times_s")
        return Cut(*_core.cut(self.plain(), real_array(recording, "the recording"), times))


@dataclass(frozen=True)
class ReadyCut(Input):
    """The caller cuts the examples, as for an imported network."""

    op = "ready_cut"


@dataclass(frozen=True)
class Windows(Input):
    """Windows of a multichannel signal. None crosses a gap."""

    op = "windows"
    length: int
    stride: int = 0  #: 0 for windows that follow one another
    sections: tuple[float, ...] = ()  #: of a filter that runs over the whole recording first
    causal: bool | None = None
    load_channels: tuple[int, ...] = ()  #: forces; a window in which they carry no load is left out


@dataclass(frozen=True)
class Cycles(Input):
    """One leg's strides, each resampled to 101 points."""

    op = "cycles"


@dataclass(frozen=True)
class Clips(Input):
    """A skeleton (frames, joints, coordinates) of any length. Markers may be missing, but the hips are needed."""

    op = "clips"
    length: int
    stride: int = 0
    hips: tuple[int, ...] = ()


@dataclass(frozen=True)
class WholeRecording(Input):
    """Each unbroken stretch is averaged down, and is then one example."""

    op = "whole_recording"
    averaged: int = 1  #: frames that become one

    def stretches(self, transforms: Steps, recording: Array) -> Sequence[tuple[int, int, Array]]:
        """The start, end and conditioned values of each."""
        return _core.Conditioning(list(transforms)).stretches(recording, self.averaged)
