"""A model applied to one recording, and its part of a page."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any, cast

import numpy as np

from gaitlens._helpers.arrays import mask_of
from gaitlens.estimators.base import NetworkEstimator
from gaitlens.estimators.freezing.segmentation import Segmentation
from gaitlens.estimators.freezing.walk_finding import References
from gaitlens.estimators.loading import load
from gaitlens.intake.cutting import Cut
from gaitlens.intake.prepared import Intake, Prepared
from gaitlens.intake.signals import as_reference
from gaitlens.model import Model, model_of, with_parts
from gaitlens.nn._frames_first import taking_frames_first
from gaitlens.report.document import Report, Section
from gaitlens.viewing import facts, gait_terms, other_labs
from gaitlens.viewing.answers import Answer, add_edits_of_walking, add_edits_of_windows, outputs_for
from gaitlens.viewing.episode_scenes import episode_scene, segmented_or_refused, walking_references
from gaitlens.viewing.grid import bytes_for
from gaitlens.viewing.scenes import GIVEN, Shown, unjudged_scene
from gaitlens.viewing.window_scenes import tasks_of, window_scene

_MOST_TASKS = 3  # in the terms of gait


@dataclass(frozen=True, eq=False)
class Applied:
    prepared: Prepared
    found: Segmentation | None
    warnings: list[str]
    walking: Callable[[], dict[str, References]] = dict  #: for a segmenter: by title, the best first

    @property
    def is_answered(self) -> bool:
        """Whether any of it could be judged."""
        if self.prepared.cut is None:
            return bool(self.found and self.found.judged_s)
        return bool(self.prepared.applicability._answered(len(self.prepared.cut.raw)).any())


def model_to_apply(source: Any) -> Model:
    """From a file's path, a fitted estimator, a model, or a network with one input."""
    source = load(source) if isinstance(source, str | os.PathLike) else source
    model = model_of(source)
    if isinstance(source, NetworkEstimator):
        model = source._to_model()  # its card then has the estimator's settings
    if len(model.network.inputs) != 1:
        raise ValueError("the model has several inputs, and a recording is one; use gaitlens.explain in Python")
    if model.network.time_axis() and not model.transforms:
        return with_parts(model, network=taking_frames_first(model.network))
    return model


class Applier:
    """A model, with what is the same for every recording that it is applied to."""

    def __init__(self, intake: Intake, method: str, reference: Any) -> None:
        self.intake, self.model, self.method = intake, (model := intake.model), method
        if isinstance(reference, str) and reference in ("own", "training") and not Path(reference).exists():
            raise ValueError(f"the page offers the reference {reference!r} wherever there is one; leave it out")
        self.reference = None if reference is None else intake.prepared(reference, GIVEN)
        #: About the model and the reference.
        self.warnings = facts.model_warnings(model)
        if self.reference is not None:
            self.warnings += [f"As the reference: {warning}" for warning in self._applied(self.reference).warnings]

    def apply(self, source: Any) -> Applied:
        return self._applied(self.intake.prepared(source))

    def _applied(self, prepared: Prepared) -> Applied:
        if prepared.cut is not None:
            return Applied(prepared, None, facts.window_warnings(prepared.cut, prepared.applicability))
        found = segmented_or_refused(prepared.model, prepared.signal, prepared.applicability)
        given = as_reference(prepared.model, self.reference.signal) if self.reference else None
        walking = cache(partial(walking_references, prepared.model, prepared.signal, found, given))
        return Applied(prepared, found, facts.episode_warnings(prepared.signal, found), walking)

    def show(self, applied: Applied, recordings: int = 1) -> Shown:
        """As one of that many recordings on a page."""
        prepared, share = applied.prepared, 1 / recordings
        budget = bytes_for(prepared.signal, recordings)
        if not applied.is_answered:
            shown = unjudged_scene(prepared.model, prepared.signal, budget)
        elif prepared.cut is not None:
            given, cut = self.reference.cut if self.reference else None, prepared.cut
            answered = prepared.applicability._answered(len(cut.raw))
            rests = mask_of(prepared.applicability._rest, len(cut.raw))[answered]
            shown = window_scene(self.model, cut.take(answered), self.method, budget, given, share, rests)
        else:
            found = cast(Segmentation, applied.found)
            shown = episode_scene(prepared.model, prepared.signal, found, applied.walking(), self.method, budget, share)
        if len(prepared.applicability._withheld):
            stretches = prepared.applicability.unjudged[["start_s", "end_s"]].to_numpy(dtype=float)
            shown = replace(shown, scene=replace(shown.scene, spans={**shown.scene.spans, "not judged": stretches}))
        gait, source = ({}, "") if prepared.recording is None else facts.gait_of(prepared.recording)
        return replace(shown, measures={**shown.measures, **gait}, about_measures=source)

    def open(self, report: Report, applied: Applied, shown: Shown) -> None:
        """The whole page, for a single recording."""
        report.warnings = [*self.warnings, *applied.warnings]
        report.remarks = [
            *facts.how_it_did(self.model),
            *applied.prepared.signal.remarks,
            *facts.checks_passed(self.model, applied.prepared.applicability),
        ]
        other_labs.add_table(report, self.model)
        self._add_gait(report.section("Gait"), shown)
        terms, maps = report.section("In the terms of gait"), report.section("What drove the answer")
        findings = self._add_terms(terms, applied, shown, is_alone=True)
        maps.scene(shown.scene)
        stored = gait_terms.stored_findings(self.model)
        agreements = {task: own["agreement"] for task, own in stored.items() if own.get("agreement")}
        maps.items([f"For {task}, in the model's study: {sentence}" for task, sentence in agreements.items()])
        if findings:
            maps.items(shown.of_gait_inputs)
        opening = [*other_labs.headline(self.model), *shown.result, *(findings or shown.of_gait_inputs)]
        report.summary = "\n".join(opening)

    def add(self, section: Section, applied: Applied, shown: Shown) -> None:
        """One of several recordings."""
        checks = facts.checks_passed(self.model, applied.prepared.applicability)
        section.text(" ".join([*shown.result, *shown.of_gait_inputs, *checks]))
        section.items(applied.prepared.signal.remarks)
        for warning in applied.warnings:
            section.warning(warning)
        self._add_gait(section, shown)
        section.scene(shown.scene)
        section.items(self._add_terms(section, applied, shown, is_alone=False))

    def _add_terms(self, section: Section, applied: Applied, shown: Shown, is_alone: bool) -> list[str]:
        """Returns what belongs in the summary."""
        if not applied.is_answered:
            return []
        prepared, model, signal = applied.prepared, applied.prepared.model, applied.prepared.signal
        measurer = gait_terms.measurer_for(model, signal, self.intake.height_m)
        if is_alone:
            gait_terms.add_stored_findings(section, model)
        if (found := applied.found) is not None:
            is_judged = np.isfinite(found.probabilities)
            findings = gait_terms.add_freezes(section, signal, measurer, found.spans, is_judged)
            add_edits_of_walking(section, model, signal, measurer, is_judged & ~found.frozen)
            return findings
        whole = cast(Cut, prepared.cut)
        cut = whole.take(prepared.applicability._answered(len(whole.raw)))
        outputs, is_usable = outputs_for(model, cut), mask_of(cut.spans, len(signal.values))
        answers = list(filter(None, (Answer.of(model, name, outputs[name]) for name in tasks_of(model)[:_MOST_TASKS])))
        if shown.frozen is not None:
            findings = gait_terms.add_freezes(section, signal, measurer, shown.frozen, is_usable)
            is_usable &= ~mask_of(shown.frozen, len(is_usable))
        else:
            judged, findings = gait_terms.Judged(cut, measurer), []
            for answer in answers:
                findings += gait_terms.add_beside_the_study(section, model, judged, answer)
                if is_alone:
                    gait_terms.add_phases(section, model, judged, answer)
        if answers:
            add_edits_of_windows(section, model, cut, measurer, answers, is_usable)
        return findings

    def _add_gait(self, section: Section, shown: Shown) -> None:
        rows, caption = facts.gait_table(self.model, shown.measures)
        if rows:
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
    report.section("Record").items([origin, *model.card.credits, *notes])
