"""A model applied to one recording, and its part of a page."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any, cast

import pandas as pd

from gaitlens._helpers.arrays import real_array
from gaitlens.estimators.base import NetworkEstimator
from gaitlens.estimators.freezing.segmentation import Segmentation
from gaitlens.estimators.freezing.walk_finding import References
from gaitlens.estimators.loading import load
from gaitlens.model import Model, model_of, with_parts
from gaitlens.model.inputs import Cycles, WholeRecording
from gaitlens.nn._frames_first import taking_frames_first
from gaitlens.recordings.recording import Recording
from gaitlens.report.document import Report, Section
from gaitlens.viewing import facts
from gaitlens.viewing.cutting import Cut, cut_recording, end_to_end
from gaitlens.viewing.episode_scenes import episode_scene, segmented, walking_references
from gaitlens.viewing.grid import bytes_for
from gaitlens.viewing.scenes import GIVEN, Shown
from gaitlens.viewing.signals import Signal, as_recording, read_for, signal_for
from gaitlens.viewing.window_scenes import window_scene

UNNAMED = "the recording"


@dataclass(frozen=True, eq=False)
class Prepared:
    """A recording in the model's form."""

    signal: Signal
    cut: Cut | None  #: None for a segmenter
    recording: Recording | None  #: None for ready-made cycles
    notes: list[str]


@dataclass(frozen=True, eq=False)
class Applied:
    prepared: Prepared
    found: Segmentation | None
    warnings: list[str]
    walking: Callable[[], dict[str, References]] = dict  #: for a segmenter: by title, the best first


class Applier:
    """A model, with what is the same for every recording that it is applied to."""

    def __init__(
        self, source: Any, method: str, reference: Any, reading: dict[str, Any], height_m: float | None = None
    ) -> None:
        source = load(source) if isinstance(source, str | os.PathLike) else source
        model = model_of(source)
        if isinstance(source, NetworkEstimator):
            model = source._to_model()  # its card then has the estimator's settings
        if len(model.network.inputs) != 1:
            raise ValueError("the model has several inputs, and a recording is one; use gaitlens.explain in Python")
        if model.network.time_axis() and not model.transforms:
            model = with_parts(model, network=taking_frames_first(model.network))
        self.model, self.method, self.reading, self.height_m = model, method, reading, height_m
        if isinstance(reference, str) and reference in ("own", "training") and not Path(reference).exists():
            raise ValueError(f"the page offers the reference {reference!r} wherever there is one; leave it out")
        self.reference = None if reference is None else self._prepared(reference, GIVEN)
        #: About the model and the reference.
        self.warnings = facts.model_warnings(model)
        if self.reference is not None:
            self.warnings += [f"As the reference: {warning}" for warning in self._applied(self.reference).warnings]

    def _prepared(self, source: Any, name: str) -> Prepared:
        model = self.model
        if isinstance(source, str | os.PathLike):
            recording = read_for(Path(source), model, self.reading)
        elif isinstance(source, pd.DataFrame) and not isinstance(source.columns, pd.RangeIndex):
            recording = replace(read_for(source, model, self.reading), name=name)
        elif isinstance(source, Recording):
            recording = replace(source, name=Path(source.name).name or name)
        elif isinstance(model.input, Cycles):
            cycles = end_to_end(name, real_array(source, name), model)
            return Prepared(cycles.signal, cycles, None, [])
        else:
            known_hz = model.sampling_rate_hz or model.card.settings.get("sampling_rate_hz")
            recording = as_recording(source, name, model, self.reading.get("sampling_rate_hz", known_hz))
        notes = [f"{recording.name}: {note}." for note in recording.notes]
        if isinstance(model.input, WholeRecording):
            return Prepared(signal_for(model, recording, notes), None, recording, notes)
        cut = cut_recording(model, recording, notes, self.height_m)
        return Prepared(cut.signal, cut, recording, notes)

    def apply(self, source: Any) -> Applied:
        return self._applied(self._prepared(source, UNNAMED))

    def _applied(self, prepared: Prepared) -> Applied:
        if prepared.cut is not None:
            return Applied(prepared, None, facts.window_warnings(self.model, prepared.cut))
        found = segmented(self.model, prepared.signal)
        given = self.reference.signal if self.reference else None
        walking = cache(partial(walking_references, self.model, prepared.signal, found, given))
        return Applied(prepared, found, facts.episode_warnings(self.model, prepared.signal, found), walking)

    def show(self, applied: Applied, recordings: int = 1) -> Shown:
        """As one of that many recordings on a page."""
        prepared, share = applied.prepared, 1 / recordings
        budget = bytes_for(prepared.signal, recordings)
        if prepared.cut is not None:
            given = self.reference.cut if self.reference else None
            shown = window_scene(self.model, prepared.cut, self.method, budget, given, share)
        else:
            found = cast(Segmentation, applied.found)
            shown = episode_scene(self.model, prepared.signal, found, applied.walking(), self.method, budget, share)
        gait, source = ({}, "") if prepared.recording is None else facts.gait_of(prepared.recording)
        return replace(shown, measures={**shown.measures, **gait}, about_measures=source)

    def open(self, report: Report, applied: Applied, shown: Shown) -> None:
        """The whole page, for a single recording."""
        report.summary = "\n".join(shown.result)
        report.warnings = [*self.warnings, *applied.warnings]
        report.remarks = [*facts.how_it_did(self.model), *facts.resemblance(self.model, applied.warnings)]
        self._add_gait(report.section("Gait"), shown)
        report.section("What drove the answer").scene(shown.scene)

    def add(self, section: Section, applied: Applied, shown: Shown) -> None:
        """One of several recordings."""
        section.text(" ".join([*shown.result, *facts.resemblance(self.model, applied.warnings)]))
        for warning in applied.warnings:
            section.warning(warning)
        self._add_gait(section, shown)
        section.scene(shown.scene)

    def _add_gait(self, section: Section, shown: Shown) -> None:
        if rows := facts.gait_table(self.model, shown.measures):
            caption = (
                "The training cohort's median, and the range of its middle 90%. With patients in it, it is no norm."
            )
            if "percent_time_frozen" in shown.measures:
                caption += " Its freezing is as rated."
            caption = caption if any(row[""] for row in rows) else "The model keeps no cohort to compare with."
            section.table(rows, f"{caption} {shown.about_measures}")
        else:
            needs = "No gait parameters are shown: they need whole strides in loads, markers or inertial sensors."
            section.text(shown.about_measures or needs)

    def reference_notes(self) -> list[str]:
        return [] if self.reference is None else list(self.reference.notes)


def add_record(report: Report, model: Model, notes: Sequence[str], checksum: str = "") -> None:
    origin = f"The model was trained on {model.card.trained_on}."
    if checksum:
        origin += f" The model file's SHA-256 is {checksum}."
    report.section("Record").items([origin, *notes])
