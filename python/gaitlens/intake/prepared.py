"""Whatever a user gives as a recording, in a model's form."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from gaitlens._helpers.arrays import real_array
from gaitlens.intake.applicability import Applicability, of_cut, of_signal
from gaitlens.intake.cutting import Cut, cut_recording, end_to_end
from gaitlens.intake.signals import Signal, as_recording, matched, model_and_signal, read_for
from gaitlens.model import Model
from gaitlens.model.inputs import Cycles, WholeRecording
from gaitlens.recordings.recording import Recording

UNNAMED = "the recording"


@dataclass(frozen=True, eq=False)
class Prepared:
    model: Model  #: the one that takes this signal
    signal: Signal
    cut: Cut | None  #: None for a segmenter
    recording: Recording | None  #: None for ready-made cycles
    notes: list[str]
    applicability: Applicability


def has_names(source: Any) -> bool:
    """Whether it is a pandas frame whose columns are not just numbered."""
    return isinstance(source, pd.DataFrame) and not pd.api.types.is_integer_dtype(source.columns)


@dataclass(frozen=True, eq=False)
class Intake:
    """A model, with how to take the recordings that it is applied to."""

    model: Model
    reading: dict[str, Any] = field(default_factory=dict)  #: keywords for `gaitlens.read`
    channel_map: Mapping[str, str] = field(default_factory=dict)
    height_m: float | None = None

    def recording(self, source: Any, name: str = UNNAMED) -> Recording | None:
        """None for ready-made cycles."""
        model = self.model
        if isinstance(source, str | os.PathLike):
            return read_for(Path(source), model, self.reading)
        if has_names(source):
            return replace(read_for(source, model, self.reading), name=name)
        if isinstance(source, Recording):
            return replace(source, name=Path(source.name).name or name)
        if isinstance(model.input, Cycles):
            return None
        known_hz = model.sampling_rate_hz or model.card.settings.get("sampling_rate_hz")
        return as_recording(source, name, model, self.reading.get("sampling_rate_hz", known_hz))

    def prepared(self, source: Any, name: str = UNNAMED) -> Prepared:
        model = self.model
        if (recording := self.recording(source, name)) is None:
            cycles = end_to_end(name, real_array(source, name), model)
            return Prepared(model, cycles.signal, cycles, None, [], of_cut(model, cycles))
        notes = [f"{recording.name}: {note}." for note in recording.notes]
        if isinstance(model.input, WholeRecording):
            model, signal = model_and_signal(model, recording, self.channel_map, notes)
            return Prepared(model, signal, None, recording, notes, of_signal(model, signal))
        cut = cut_recording(model, matched(model, recording, self.channel_map, notes), notes, self.height_m)
        return Prepared(model, cut.signal, cut, recording, notes, of_cut(model, cut))
