"""Scoring a saved model on a cohort that had no part in it."""

from __future__ import annotations

import copy
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import plain
from gaitlens._helpers.findings import finding
from gaitlens._helpers.words import counted, in_a_row, without_folders
from gaitlens.analyses.decisions import Decisions
from gaitlens.analyses.transfer import BesideHome, scores_at_home
from gaitlens.datasets.cohort import Cohort
from gaitlens.datasets.cycle_selection import CycleSet
from gaitlens.datasets.table_reading import RecordingTable
from gaitlens.estimators.base import NetworkEstimator
from gaitlens.estimators.freezing.classifier import FreezeClassifier
from gaitlens.estimators.freezing.segmenter import FreezeSegmenter
from gaitlens.estimators.loading import load
from gaitlens.evaluation.moments import FROZEN
from gaitlens.intake.cohorts import cohort_for, model_for
from gaitlens.intake.fingerprints import are_among, names_in_training
from gaitlens.model import Model, model_bytes, model_of, with_parts
from gaitlens.model.decoders import Cue
from gaitlens.model.inputs import Cycles, WholeRecording, Windows
from gaitlens.report.result import StudyResult
from gaitlens.report.study_pages import DROVE, TRUST
from gaitlens.studies.validation import designs
from gaitlens.studies.validation.designs import Design, Label
from gaitlens.viewing import other_labs
from gaitlens.viewing.pages import model_to_apply

EXTERNAL = "external"


def finds_freezes(model: Model) -> bool:
    return isinstance(model.input, WholeRecording) or any(isinstance(own, Cue) for own in model.decoders.values())


def _freezing_estimator(source: Any, model: Model) -> Any:
    """A model that was saved from C++ names no estimator."""
    if isinstance(source, FreezeClassifier | FreezeSegmenter):
        return source
    if not (rate_hz := model.sampling_rate_hz):
        raise ValueError("the freezing model does not state its sampling rate; set it, and save the model again")
    estimator: Any = FreezeSegmenter(sampling_rate_hz=rate_hz)
    if isinstance(model.input, Windows):
        timing = {"window_s": model.input.length / rate_hz, "hop_s": model.input.stride / rate_hz}
        estimator = FreezeClassifier(sampling_rate_hz=rate_hz, **timing)  # type: ignore[arg-type]
    estimator.model_ = model
    return estimator


def _design_for(
    source: Any, data: Any, label: Label, channel_map: Mapping[str, str], units: Mapping[str, str], seed: int
) -> Design:
    model = model_to_apply(source)
    if not isinstance(data, Cohort | CycleSet | RecordingTable):
        raise TypeError(
            f"cohort is a {type(data).__name__}; give a Cohort or a CycleSet, as gaitlens.datasets.load_table returns"
        )
    if isinstance(data, CycleSet) and units:
        raise ValueError(f"{data.name} holds angles in degrees; give the units to load_cycles, or convert the curves")
    if isinstance(data, CycleSet) and model.example_shape[:1] == data.curves.shape[1:2] and not finds_freezes(model):
        return designs.of_cycles(model, data, channel_map, label, seed)
    if isinstance(data, CycleSet) or isinstance(model.input, Cycles):
        needed = "a Cohort of recordings" if isinstance(data, CycleSet) else "a CycleSet, as from datasets.load_cycles"
        raise ValueError(f"this model needs {needed}")
    if finds_freezes(model) and label not in (None, FROZEN.name):
        raise ValueError(f"label is {label!r}, but this model finds freezes; name their column with --freezes-from")
    cohort = cohort_for(model, data, channel_map, units)
    if finds_freezes(model):
        estimator = _freezing_estimator(source, model)
        if model.card.any_sensors:
            estimator = estimator._with_model(model_for(model, cohort))
        return designs.of_freezing(estimator, cohort, seed)
    return designs.of_windows(with_parts(model, channels=cohort.channels), cohort, label, seed)


def _trained_on(model: Model, design: Design, whole: Cohort) -> list[str]:
    """An estimator that was fitted on ready-cut examples knows the first of each person's."""
    examples, known = design.study.examples, model.card.fingerprints
    found = set(names_in_training(model, whole.trials))
    if examples.x.ndim > 2:
        firsts = np.unique(examples.index["trial"], return_index=True)[1]
        found |= set(examples.index["recording"].iloc[firsts][are_among(examples.x[firsts], known)])
    return sorted(found)


def _warnings(model: Model, design: Design, seen: list[str]) -> list[str]:
    warnings: list[str] = []
    if seen:
        advice = "Scores that include them are too high; leave those people out."
        cause = "This is no external test, since these were in the model's training data"
        warnings.append(finding(cause, list(map(without_folders, seen)), advice))
    if model.card.simulated:
        warnings.append("The model was trained on simulated data.")
    for task, names in model.card.confounded_by.items():
        if names:
            warnings.append(f"At home, its score for {task} may have come from {in_a_row(names, 'or')}, not from gait.")
    refused = {name: own for name, own in design.checked.items() if not own.applies}
    if refused:
        name, first = next(iter(refused.items()))
        effect = "What it withholds is left out of the scores."
        if design.scores_all:
            effect = "That is most of the cohort, so all of it was scored, to show what its answers would be worth."
        elif not model.card.envelope:
            effect = "They were scored all the same."
        warnings.append(
            f"The model does not apply to {len(refused)} of {counted(len(design.checked), 'recording')}. {effect} "
            f"The first is {without_folders(name)}. {' '.join(first.reasons)}"
        )
    return warnings


def _caveat(design: Design, seen: list[str]) -> str:
    """What a reader must know before any score, or nothing."""
    if seen:
        return f"This is no external test: the model was trained on {counted(len(seen), 'recording')} of these. "
    refused = sum(not own.applies for own in design.checked.values())
    if 2 * refused <= len(design.checked):
        return ""
    return (
        f"The model does not apply to {refused} of these {counted(len(design.checked), 'recording')}, so a wrong unit "
        "or placement may lie behind its scores. "
    )


def _with_test(source: Any, result: StudyResult, cohort: Cohort, caveat: str) -> Any:
    """A copy whose card has this test, in place of any earlier one on the same recordings."""
    tasks, checksum = result.metrics["tasks"], result.metrics["data"]["sha256"]
    test = {
        "data": cohort.name,
        "sha256": checksum,
        "simulated": cohort.simulated,
        "verdicts": {name: task["verdict"] for name, task in tasks.items()},
        "tested": {
            name: caveat + " ".join([task["sentence"], *task["transfer"]["sentences"]]) for name, task in tasks.items()
        },
        "scores": {name: task["transfer"]["here"] for name, task in tasks.items()},
    }
    model = with_parts(model_of(source))
    model.card.external = [*(own for own in model.card.external if own["sha256"] != checksum), plain(test)]
    if not isinstance(source, NetworkEstimator):
        return model
    twin = copy.copy(source)
    twin.model_ = model
    return twin


def validate(
    model: Any,
    cohort: Cohort | CycleSet | RecordingTable,
    label: str | Mapping[str, str] | None = None,
    *,
    channel_map: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    name: str | None = None,
    jobs: int = 1,
    seed: int = 0,
) -> StudyResult:
    """Scores a fitted model on another labelled cohort, beside its score at home. The model learns nothing from it.

    Parameters
    ----------
    model
        A fitted estimator, a `Model`, or the path of a model file.
    cohort
        Recordings or gait cycles, as from `gaitlens.datasets`. They get the model's channels, units and rate.
    label
        The cohort's label for the model's task, if it has another name. For several tasks, a dictionary by task.
    channel_map
        By the model's channel, the cohort's, where names differ and kind and unit do not settle it.
    units
        By the cohort's channel, its unit, where it states none or a wrong one.
    name
        What to call the cohort in the report and on the card; by default its table's name.
    jobs, seed
        For the baselines, which are cross-validated on the cohort.

    Returns
    -------
    StudyResult
        As from `gaitlens.evaluate`, with the protocol "external" in `predictions`. Its `estimator` is the same model
        with this test on its card, which `save` writes too; or None, if it was trained on some of these recordings.
    """
    source = load(model) if isinstance(model, str | os.PathLike) else model
    design = _design_for(source, cohort, label, channel_map or {}, units or {}, seed)
    fitted, study = model_of(source), design.study
    card, seen = fitted.card, _trained_on(fitted, design, design.whole)
    study.cohort = replace(study.cohort, name=name or study.cohort.name)
    study.name, study.title = "validate", "External validation"
    study.question = f"Does a model that was trained on {card.trained_on} hold on {study.cohort.name}?"
    study.settings = {"trained_on": card.trained_on, "channel_map": dict(channel_map or {}) or None}
    study.protocol = (
        "The model was applied as it is. The baselines were cross-validated on this cohort, so they know its device "
        "and the model does not."
    )
    if not card.fingerprints:
        study.assumed = [*study.assumed, "The model's file cannot tell whether it was trained on these recordings."]
    homes = {name: scores_at_home(card, at_home) for name, at_home in design.at_home.items()}
    thresholds = {name: card.thresholds.get(at_home, {}) for name, at_home in design.at_home.items()}
    study.analyses = [Decisions(study, thresholds), *study.analyses, BesideHome(homes)]
    study.closing = ()  # nothing is trained, so no finding could be replicated
    result = study.run(jobs=jobs)

    report, warnings = result.report, _warnings(fitted, design, seen)
    report.sections = [section for section in report.sections if section.title not in (DROVE, TRUST)]
    report.warnings = result.metrics["warnings"] = warnings
    report.summary = (caveat := _caveat(design, seen)) + report.summary
    if seen:
        report.summary = report.summary.replace("people it had not seen", "people, some of whom it was trained on")
    entries = [own._entries(name) for name, own in design.checked.items()]
    table = pd.DataFrame(entries).drop(columns="unjudged")
    result.tables["applicability"] = table.assign(
        reasons=table["reasons"].str.join(" "), in_training=table["recording"].isin(seen)
    )
    judged_share = float(table["judged_share"].mean())
    result.metrics["applicability"] = {
        "recordings": len(table),
        "accepted_share": float(table["applies"].mean()),
        "judged_share": judged_share,
        "refused": sorted(table["recording"][~table["applies"]]),
        "unjudged_are_scored": design.scores_all or not card.envelope,
    }
    result.metrics["in_training"] = seen
    report.remarks = [*other_labs.headline(fitted), *report.remarks]
    if judged_share < 1 and not result.metrics["applicability"]["unjudged_are_scored"]:
        report.remarks = [
            f"The model could not judge {1 - judged_share:.1%} of the data, which is left out.",
            *report.remarks,
        ]
    result.predictions = result.predictions.assign(protocol=EXTERNAL, fold=0)
    result.estimator = None if seen else _with_test(source, result, study.cohort, caveat)
    if isinstance(result.estimator, Model):
        result.files["model.safetensors"] = model_bytes(result.estimator)
    result._read = [*result._read, *([model] if isinstance(model, str | os.PathLike) else [])]
    return result
