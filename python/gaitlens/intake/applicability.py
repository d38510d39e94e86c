"""Whether a model can judge a recording that is in its form. See models/applicability.hpp and docs/applicability.md."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from gaitlens import _core
from gaitlens._helpers.arrays import Array, evenly, mask_of
from gaitlens._helpers.words import listed
from gaitlens.intake.cutting import Cut
from gaitlens.intake.signals import Signal
from gaitlens.intake.sizes import far_from_training, unlike_channels
from gaitlens.model import Model
from gaitlens.model.decoders import Cue
from gaitlens.model.gait_input import DURATION

_LOWEST_RATE_HZ, _LOWEST_SHARE_OF_RATE = 16.0, 0.4  # the lower of the two is needed; trembling reaches 8 Hz
_NEARLY_ALL = 0.97
_MOST_INSPECTED = 256  # examples, for a warning
_NOTABLE_SHARE = 0.05  # of the examples; a smaller one that cannot be judged gives no warning
NOT_FROM_STRIDES = [DURATION, "own_stride_time_s"]


class ApplicabilityWarning(UserWarning):
    """A model was given something that it cannot judge, in whole or in part."""

    def __init__(self, message: str) -> None:
        super().__init__(message)


def _no_spans() -> Array:
    return np.empty((0, 2), dtype=int)


@dataclass(frozen=True, eq=False, repr=False)
class Applicability:
    """Whether a model can judge a recording. That it can does not show that its answer is right."""

    reasons: list[str]  #: why it cannot; empty if it can
    judged_share: float = 1.0
    #: A row for each stretch that cannot be judged: start_s and end_s (for ready-cut examples, first and last), reason.
    unjudged: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=["start_s", "end_s", "reason"]))
    #: These two are spans of a segmenter's frames, or of another model's examples. A model from an earlier release
    #: keeps no envelope, and answers in spite of doubts.
    _withheld: Array = field(default_factory=_no_spans)
    _rest: Array = field(default_factory=_no_spans)

    @property
    def applies(self) -> bool:
        """False if over 40%, waits aside, cannot be judged, a sensor is at fault, or its units or rate are wrong."""
        return not self.reasons

    def __bool__(self) -> bool:
        return self.applies

    def _answered(self, count: int) -> Array:
        return ~mask_of(self._withheld, count)

    def _entries(self, recording: str) -> dict[str, Any]:
        """For metrics.json."""
        entries = {key: getattr(self, key) for key in ("applies", "reasons", "judged_share")}
        return {"recording": recording, **entries, "unjudged": self.unjudged.to_dict("records")}

    def _sentences(self, name: str) -> list[str]:
        """Warnings about the recording of this name."""
        if not self.applies:
            text = " ".join(self.reasons)
            return [
                name + text.removeprefix("It")
                if text.startswith("It ")
                else f"The model does not apply to {name}. {text}"
            ]
        stretches = self.unjudged.groupby("reason", sort=False) if "start_s" in self.unjudged else ()
        return [f"{name} cannot be judged {_places(own)}. {reason}" for reason, own in stretches]

    def __repr__(self) -> str:
        verdict = f"The model applies, and can judge {self.judged_share:.0%} of it."
        return "\n".join([verdict] * self.applies + self._sentences("this recording"))


def _places(stretches: pd.DataFrame) -> str:
    return listed(
        [f"from {start:,.0f} to {end:,.0f} s" for start, end in stretches[["start_s", "end_s"]].to_numpy()], 3
    )


def _unit_reasons(channels: Sequence[str]) -> list[str]:
    sentence = f"It is far from the training data in {listed(channels, 8)}. Check its units (--unit) and sensors."
    return [sentence] if channels else []


def _by_envelope(model: Model, x: Array) -> tuple[Applicability, Array]:
    """With the spans that cannot be judged."""
    found: dict[str, Any] = _core.applicability(model._parts(), int(np.prod(model.example_shape[1:])), x)
    result = Applicability(
        found["reasons"], found["judged_share"], pd.DataFrame({"reason": found["causes"]}, dtype=str)
    )
    if found["is_fitted"]:
        result = replace(result, _withheld=found["spans"], _rest=found["rest"])
    return result, found["spans"]


def _in_seconds(found: Applicability, seconds: Array) -> Applicability:
    table = pd.DataFrame(seconds, columns=["start_s", "end_s"]).assign(reason=found.unjudged["reason"])
    return replace(found, unjudged=table)


def _too_slow(signal: Signal, count: int) -> Applicability | None:
    """`count` is that of the frames or examples to withhold."""
    needed_hz = min(_LOWEST_RATE_HZ, _LOWEST_SHARE_OF_RATE * signal.rate_hz)
    if signal.source_rate_hz >= needed_hz:
        return None
    reason = (
        f"Its rate is {signal.source_rate_hz:g} Hz, and the model needs {needed_hz:g} Hz or more. "
        "Check the rate and the unit of its clock."
    )
    found = Applicability([reason], 0.0, pd.DataFrame({"reason": [reason]}), np.array([[0, count]]))
    return _in_seconds(found, signal.in_seconds(np.array([[0, len(signal.values)]])))


def _of_raw(model: Model, raw: Array) -> tuple[Applicability, Array]:
    found, spans = _by_envelope(model, raw)
    # A monitor's windows are filtered, so its envelope knows all of their size, and also tells rest from a wrong unit.
    is_known = model.card.envelope and isinstance(model.decoders.get("out"), Cue)
    judged = np.flatnonzero(~mask_of(spans, len(raw))) if found.applies else np.arange(len(raw))
    far = [] if is_known else far_from_training(model, raw[evenly(judged, _MOST_INSPECTED)])
    return replace(found, reasons=[*_unit_reasons(far), *found.reasons]), spans


def of_examples(model: Model, raw: Array) -> Applicability:
    """For ready-cut examples that follow one another."""
    found, spans = _of_raw(model, raw)
    table = pd.DataFrame({"first": spans[:, 0], "last": spans[:, 1] - 1, "reason": found.unjudged["reason"]})
    return replace(found, unjudged=table)


def of_cut(model: Model, cut: Cut) -> Applicability:
    if (refusal := _too_slow(cut.signal, len(cut.raw))) is not None:
        return refusal
    found, spans = _of_raw(model, cut.raw)
    frames = np.array([(cut.spans[first:end, 0].min(), cut.spans[first:end, 1].max()) for first, end in spans], int)
    found = _in_seconds(found, cut.signal.in_seconds(frames.reshape(-1, 2)))
    measured = cut.gait.drop(columns=NOT_FROM_STRIDES, errors="ignore")
    is_expected = (model.card.with_strides or 0) >= _NEARLY_ALL and cut.signal.source_rate_hz < np.inf
    if is_expected and measured.size and measured.isna().all(axis=None):
        reason = "It shows no strides, as nearly all training recordings did. gaitlens gait says why."
        return replace(found, reasons=[*found.reasons, reason])
    return found


def of_signal(model: Model, signal: Signal) -> Applicability:
    """For a segmenter."""
    if (refusal := _too_slow(signal, len(signal.values))) is not None:
        return refusal
    found, spans = _by_envelope(model, signal.values)
    far = [signal.channels[channel] for channel in unlike_channels(model.transforms, signal.values, model.card.sizes)]
    if len(far) < len(signal.channels) and mask_of(found._rest, len(signal.values)).mean() >= _NEARLY_ALL:
        far = []  # at rest a gyroscope is small in any unit, and gravity has shown the accelerometer's
    reasons = [*signal.doubts, *_unit_reasons(far), *found.reasons]
    return replace(_in_seconds(found, signal.in_seconds(spans)), reasons=reasons)


def warn_of(found: Applicability, name: str) -> None:
    for sentence in found._sentences(name):
        warnings.warn(sentence, ApplicabilityWarning, stacklevel=3)


def warn_of_examples(model: Model, raw: Array) -> None:
    found = of_examples(model, evenly(raw, _MOST_INSPECTED))
    warn_of(found, "X")
    if found.applies and found.judged_share < 1 - _NOTABLE_SHARE:
        sentence = (
            f"About {1 - found.judged_share:.0%} of X cannot be judged; gaitlens.applicability says which examples. "
            f"{found.unjudged['reason'].iloc[0]}"
        )
        warnings.warn(sentence, ApplicabilityWarning, stacklevel=3)
