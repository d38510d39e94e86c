"""A segmenter's model applied to one recording."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from gaitlens import _core
from gaitlens._helpers.arrays import Array, mask_of
from gaitlens.intake.applicability import Applicability, of_signal
from gaitlens.intake.prepared import UNNAMED
from gaitlens.intake.signals import Signal, channel_names
from gaitlens.model import Model
from gaitlens.model.decoders import Episodes
from gaitlens.model.inputs import WholeRecording
from gaitlens.recordings.recording import Recording

OUTPUT = "frozen"
_DOUBT = 1.0  # in logits, on either side of the threshold
_SHORTEST_DOUBT_S = 1.0


@dataclass(frozen=True, eq=False)
class Segmentation:
    """What a segmenter found in one recording."""

    times_s: Array
    probabilities: Array  #: for each frame; NaN in a gap, and where the model cannot judge
    spans: Array  #: (episodes, 2): the first frame of each, and the one after its last
    threshold: float
    rate_hz: float
    #: Whether the model applies, and which stretches it could not judge.
    applicability: Applicability = field(default_factory=lambda: Applicability([]))
    notes: Sequence[str] = ()  #: for a model that takes any leg sensors: which it used, and what it assumed
    _spread: Mapping[str, float] | None = None  #: the card's `range`

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"applicability": Applicability([])} | state)  # pickles of release 0.1.0 lack it

    @property
    def frozen(self) -> Array:
        return mask_of(self.spans, len(self.probabilities))

    @property
    def _unsure(self) -> Array:
        """The frames that are frozen or doubtful."""
        return self.frozen | mask_of(self.doubtful_spans, len(self.probabilities))

    @property
    def judged_s(self) -> float:
        return np.count_nonzero(~np.isnan(self.probabilities)) / self.rate_hz

    @property
    def percent_time_frozen(self) -> float:
        """Of the time that could be judged."""
        return 100 * float(np.diff(self.spans).sum()) / self.rate_hz / self.judged_s if self.judged_s else np.nan

    @property
    def percent_time_frozen_range(self) -> tuple[float, float] | None:
        """Where raters in a new lab may put it. None unless the model was tested in labs that it had not met."""
        if self._spread is None or not self.judged_s:
            return None
        if not self.applicability.applies:
            return 0.0, 100.0
        judged, estimate = self.probabilities[~np.isnan(self.probabilities)], self.percent_time_frozen
        strict, lenient = expit(logit(self.threshold) + self._spread["logits"] * np.array([1, -1]))
        low = min(100 * np.mean(judged >= strict), estimate) - self._spread["points"]
        high = max(100 * np.mean(judged >= lenient), estimate) + self._spread["points"]
        return float(max(low, 0)), float(min(high, 100))

    @property
    def doubtful_spans(self) -> Array:
        """Where the probability stays near the threshold, inside an episode or not."""
        low, high = expit(logit(self.threshold) + np.array([-_DOUBT, _DOUBT]))
        near = np.where(np.isnan(self.probabilities), np.nan, (low < self.probabilities) & (self.probabilities < high))
        frames = round(_SHORTEST_DOUBT_S * self.rate_hz)
        return _core.find_episodes(near, 0.5, frames // 2, frames)

    def in_seconds(self, spans: Array) -> pd.DataFrame:
        ends = self.times_s[spans[:, 1] - 1] + 1 / self.rate_hz
        return pd.DataFrame({"start_s": self.times_s[spans[:, 0]], "end_s": ends})

    @property
    def episodes(self) -> pd.DataFrame:
        """start_s, end_s, the mean probability, and whether most of the episode is doubtful."""
        doubts = mask_of(self.doubtful_spans, len(self.probabilities))
        return self.in_seconds(self.spans).assign(
            probability=np.array([self.probabilities[start:end].mean() for start, end in self.spans], dtype=float),
            doubtful=np.array([doubts[start:end].mean() > 0.5 for start, end in self.spans], dtype=bool),
        )

    def __repr__(self) -> str:
        found = f"{len(self.spans)} episode(s), {self.percent_time_frozen:.1f}% of {self.judged_s:.0f} s"
        if limits := self.percent_time_frozen_range:
            found += f"; raters may find {range_text(*limits)}"
        warnings = self.applicability._sentences(UNNAMED)
        return "\n".join([found if self.judged_s else "Nothing judged", *warnings, *self.notes])


def range_text(low: float, high: float) -> str:
    return f"{np.floor(low):.0f} to {np.ceil(high):.0f}%"


def in_other_frames(spans: Array, times_s: Array, other_times_s: Array) -> Array:
    """From spans of the frames at `times_s` to those that begin within the same time."""
    if np.size(spans) and not 0 <= np.min(spans) <= np.max(spans) <= len(times_s):
        raise ValueError(f"the frames {spans.tolist()} are not all among the recording's {len(times_s)}; choose others")
    return np.searchsorted(other_times_s, np.append(times_s, np.inf)[spans] - 1e-6)


def on_own_frames(found: Segmentation, recording: Recording) -> Segmentation:
    """So that it lines up with the recording's rows, and with their ratings."""
    times_s = recording.frame_times_s

    def moved(spans: Array) -> Array:
        return in_other_frames(spans, found.times_s, times_s)

    known = found.applicability
    probabilities = found.probabilities[np.searchsorted(found.times_s - 1e-6, times_s, side="right") - 1]
    return replace(
        found,
        times_s=times_s,
        probabilities=probabilities,
        spans=moved(found.spans),
        rate_hz=recording.sampling_rate_hz,
        applicability=replace(known, _withheld=moved(known._withheld), _rest=moved(known._rest)),
    )


def network_rate_hz(rate_hz: float) -> float:
    return rate_hz / _core.averaged_for_freezing(rate_hz)


def averaged_by(model: Model) -> int:
    return cast(WholeRecording, model.input).averaged


def stretches(model: Model, recording: Array) -> Sequence[tuple[int, int, Array]]:
    """The start, end and conditioned values of each unbroken stretch."""
    return cast(WholeRecording, model.input).stretches(model.transforms, recording)


def decoder_of(model: Model) -> Episodes:
    return cast(Episodes, model.decoders[OUTPUT])


def rule_of(model: Model) -> dict[str, float]:
    """The decoder's threshold, lengths in seconds, and levelling."""
    decoder, rate_hz = decoder_of(model), model.sampling_rate_hz or 1
    lengths = {"shortest_s": decoder.shortest / rate_hz, "shortest_gap_s": decoder.shortest_gap / rate_hz}
    return {"threshold": decoder.threshold, **lengths, "levelling": float(decoder.levelling)}


def engine_of(model: Model) -> _core._Segmenter:
    network = model.network if model.network.dtype == np.float32 else model.network.astype("float32")
    return _core.Network32.Segmenter(network._engine, model._parts())


def segmented(model: Model, signal: Signal, known: Applicability | None = None, withholds: bool = True) -> Segmentation:
    """`known` is the signal's applicability, if the caller has it."""
    known = of_signal(model, signal) if known is None else known
    withheld = known._withheld.tolist() if withholds else []
    probabilities, spans, _ = engine_of(model).segment(signal.values, withheld, known._rest.tolist())
    threshold, spread = decoder_of(model).threshold, model.card.other_labs.get("range")
    return Segmentation(signal.times_s, probabilities, spans, threshold, signal.rate_hz, known, signal.remarks, spread)


def segment(model: Model, values: Array, times_s: Array | None, withholds: bool = True) -> Segmentation:
    """`values` are in the model's channels, units and rate. A study `withholds` nothing, since its baselines do not."""
    names = channel_names(model, values.shape[1])
    signal = Signal(UNNAMED, values, model.sampling_rate_hz or 1, names, stated_times_s=times_s)
    return segmented(model, signal, withholds=withholds)
