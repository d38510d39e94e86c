"""Watching a stream of samples for freezing."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gaitlens import _core
from gaitlens._helpers.arrays import Array, real_array
from gaitlens.intake.applicability import ApplicabilityWarning
from gaitlens.intake.frames import ClockCheck, FrameColumns
from gaitlens.intake.prepared import has_names
from gaitlens.intake.signals import Channels
from gaitlens.model import Model

CUE_ON, CUE_OFF = 0.6, 0.4


class Decision(NamedTuple):
    frame: int  #: the number of the window's last frame, from 0
    frozen: float  #: the probability of a freeze now
    onset: float  #: the probability that one is about to start, given that there is none now
    risk: float  #: the probability of either; with a budget for false cueing, set against the wearer's recent level
    cue: bool

    @property
    def judged(self) -> bool:
        """If not, the three probabilities are NaN, and the monitor's `reason` says why."""
        return not math.isnan(self.risk)


class Monitor:
    """Runs a fitted `FreezeClassifier` on samples as they arrive, at the model's rate and in its channel order.

    The cue starts when the risk reaches `cue_on` and ends when it falls below `cue_off`. A model that was fitted with
    a budget for false cueing meets it at the default thresholds. Missing values are held for up to `longest_gap_s`;
    after a longer gap the cue goes off, and the monitor waits for a whole new window.
    While the wearer rests, the risk is 0. While the stream is not what the model knows, the monitor warns, the risk is
    NaN and the cue is off. See docs/applicability.md.
    It is a research tool: do not rely on it to keep anyone safe.
    """

    def __init__(
        self, model: Any, *, cue_on: float = CUE_ON, cue_off: float = CUE_OFF, longest_gap_s: float = 0.25
    ) -> None:
        source = getattr(model, "model_", model)
        if not isinstance(source, Model) or not source.sampling_rate_hz:
            raise ValueError("a monitor needs a fitted FreezeClassifier, or the model that the freezing study saves")
        self._channels, self._rate_hz = Channels.of(source), source.sampling_rate_hz
        self._columns: FrameColumns | None = None
        self._clock = ClockCheck(self._rate_hz)
        #: Why the last decision could not be judged, or "".
        self.reason = ""
        network = _core.Network32(source.network.description(), source.network.parameters())
        self._engine = _core.Network32.Monitor(
            network, source._parts(), cue_on, cue_off, round(longest_gap_s * source.sampling_rate_hz)
        )

    def _values(self, samples: Any) -> Array:
        if isinstance(samples, pd.Series) and not pd.api.types.is_integer_dtype(samples.index):
            is_a_row = not pd.api.types.is_numeric_dtype(samples.index)
            samples = samples.to_frame().T.infer_objects() if is_a_row else samples
        if not has_names(samples):
            return np.atleast_2d(real_array(samples, "the samples"))
        if self._columns is None or not self._columns.headers.equals(samples.columns):
            self._columns = FrameColumns.of(samples, self._channels)
        self._clock.check(samples)
        return self._columns.values(samples)

    def _decisions(self, rows: Sequence[tuple[int, float, float, float, bool, str]]) -> list[Decision]:
        """Warns once for each reason that begins among them."""
        begun: dict[str, int] = {}
        for frame, *_, reason in rows:
            if reason and reason != self.reason:
                begun.setdefault(reason, frame)
            self.reason = reason
        for reason, frame in begun.items():
            seconds = frame / self._rate_hz
            warnings.warn(f"The stream cannot be judged at {seconds:,.0f} s. {reason}", ApplicabilityWarning, 3)
        return [Decision(*row[:5]) for row in rows]

    def push(self, samples: ArrayLike) -> list[Decision]:
        """Takes one frame or (frames, channels), with NaN for dropped values. Returns the decisions that fell due.

        A pandas frame or row goes by its columns' names and units, if the model knows its own.
        """
        return self._decisions(self._engine.push(self._values(samples)))

    def skip(self, frames: int) -> list[Decision]:
        """Tells the monitor that frames never arrived. Returns the last decision that fell due among them, if any."""
        return self._decisions(self._engine.skip(frames))

    @property
    def cue(self) -> bool:
        return self._engine.cue()

    def relevance(self) -> Array:
        """(frames, channels): what spoke for freezing over walking in the last decision's window, by epsilon-LRP."""
        return self._engine.relevance()[0]

    def reset(self) -> None:
        """Starts a new stream."""
        self.reason, self._clock = "", ClockCheck(self._rate_hz)
        self._engine.reset()
