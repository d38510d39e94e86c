"""Watching a stream of samples for freezing."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gaitlens import _core
from gaitlens._helpers.arrays import Array, real_array
from gaitlens.model import Model

CUE_ON, CUE_OFF = 0.6, 0.4


class Decision(NamedTuple):
    frame: int  #: the number of the window's last frame, from 0
    frozen: float  #: the probability of a freeze now
    onset: float  #: the probability that one is about to start, given that there is none now
    risk: float  #: the probability of either; with a budget for false cueing, set against the wearer's recent level
    cue: bool


class Monitor:
    """Runs a fitted `FreezeClassifier` on samples as they arrive, at the model's rate and in its channel order.

    The cue starts when the risk reaches `cue_on` and ends when it falls below `cue_off`. A model that was fitted with
    a budget for false cueing meets it at the default thresholds. Missing values are held for up to `longest_gap_s`;
    after a longer gap the cue goes off, and the monitor waits for a whole new window.
    It is a research tool: do not rely on it to keep anyone safe.
    """

    def __init__(
        self, model: Any, *, cue_on: float = CUE_ON, cue_off: float = CUE_OFF, longest_gap_s: float = 0.25
    ) -> None:
        source = getattr(model, "model_", model)
        if not isinstance(source, Model) or not source.sampling_rate_hz:
            raise ValueError("a monitor needs a fitted FreezeClassifier, or the model that the freezing study saves")
        network = _core.Network32(source.network.description(), source.network.parameters())
        self._engine = _core.Network32.Monitor(
            network, source._parts(), cue_on, cue_off, round(longest_gap_s * source.sampling_rate_hz)
        )

    def push(self, samples: ArrayLike) -> list[Decision]:
        """Takes one frame or (frames, channels), with NaN for dropped values. Returns the decisions that fell due."""
        return [Decision(*row) for row in self._engine.push(np.atleast_2d(real_array(samples, "the samples")))]

    def skip(self, frames: int) -> list[Decision]:
        """Tells the monitor that frames never arrived. Returns the last decision that fell due among them, if any."""
        return [Decision(*row) for row in self._engine.skip(frames)]

    @property
    def cue(self) -> bool:
        return self._engine.cue()

    def relevance(self) -> Array:
        """(frames, channels): what spoke for freezing over walking in the last decision's window, by epsilon-LRP."""
        return self._engine.relevance()[0]

    def reset(self) -> None:
        """Starts a new stream."""
        self._engine.reset()
