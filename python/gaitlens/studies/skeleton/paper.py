"""The shared scores as Kwon et al. (2023) lay them out: a table of models, F1, and a continuous score."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gaitlens.analyses import INLINE, Analysis, Report, Summary
from gaitlens.estimators.label_kinds import as_numbers
from gaitlens.evaluation.baselines import CLIP_LENGTH, title_of
from gaitlens.evaluation.examples import Task
from gaitlens.evaluation.intervals import Estimate, wilson_interval
from gaitlens.evaluation.runs import BY_SUBJECT, NETWORK, RANDOM_WINDOWS
from gaitlens.evaluation.scores import ClassScores, NumericScores
from gaitlens.report.study_pages import PAPER, UNSEEN, add_scatter, paper_section

_SHALLOW = (CLIP_LENGTH, "SVM-L", "RF-L", "SVM-LR", "RF-LR")
_NAMES = (
    "GCN is a graph convolutional network, AGCN one that adapts its graph, AT adaptive trimming to a core segment, and "
    "GMM a Gaussian mixture for numbers."
)


@dataclass(frozen=True)
class PaperScores:
    scores: ClassScores | NumericScores = field(metadata=INLINE)
    f1_wilson: Estimate | None  #: per window, with the paper's interval, which counts windows as independent


@dataclass(frozen=True)
class PaperTables:
    models: dict[str, dict[str, PaperScores]]  #: by model and task
    tasks: dict[str, dict[str, dict[str, Estimate]]]  #: f1_wilson, by task and protocol


def expected_scores(predictions: pd.DataFrame, tasks: Sequence[Task]) -> pd.Series:
    """For three or more classes that are numbers, their mean by probability. NaN in other tasks' rows."""
    expected = pd.Series(np.nan, predictions.index)
    for task in tasks:
        values, rows = as_numbers(task.classes), predictions["task"] == task.name
        if len(values) > 2 and np.isfinite(values).all() and rows.any():
            expected[rows] = (
                predictions.loc[rows, [f"p_{name}" for name in task.classes]].to_numpy(dtype=float) @ values
            )
    return expected


def _paper_scores(scores: ClassScores | NumericScores) -> PaperScores:
    if "per_example" not in scores:
        return PaperScores(scores, None)
    windows = scores["per_example"]  # type: ignore[typeddict-item]
    f1 = windows.get("binary_f1", windows["macro_f1"])["value"]
    return PaperScores(scores, wilson_interval(float(np.nan_to_num(f1)), windows["n"]))


def _headline(scores: Mapping[str, Any]) -> dict[str, Any]:
    if "rmse" in scores:
        return {"RMSE per window": scores["rmse"]}
    if len(scores["classes"]) > 2:
        return {"mean F1 per window": scores["per_example"]["macro_f1"]}
    areas = {"AUC per recording": scores["per_recording"]["auc"]}
    if scores["per_person"]["pooling"] == "mean of examples":
        areas["AUC per person"] = scores["per_person"]["auc"]
    return {"F1 per window": scores["per_example"]["binary_f1"], **areas}


@dataclass(frozen=True)
class PaperComparisons(Analysis):
    architecture: str  #: of the study's own model
    papers: str  #: that of the paper's network beside it
    ablations: Sequence[str]  #: one that was not run apart is the same network as `papers`

    def pool(self, folds: list[Any], summary: Summary) -> PaperTables:
        tables = PaperTables({}, {})
        for model in dict.fromkeys((*_SHALLOW, *self.ablations, f"{self.papers}, single task", self.architecture)):
            for name, task in summary.tasks.items():
                known = task.baselines | {self.architecture: task.by_subject}
                if (scores := known.get(model, known[self.papers] if model in self.ablations else None)) is not None:
                    tables.models.setdefault(title_of(model), {})[name] = _paper_scores(scores)
        for name, task in summary.tasks.items():
            for protocol, scores in ((BY_SUBJECT, task.by_subject), (RANDOM_WINDOWS, task.random_windows)):
                if scores is not None and (wilson := _paper_scores(scores).f1_wilson):
                    tables.tasks.setdefault(name, {})[protocol] = {"f1_wilson": wilson}
        return tables

    def draw(self, report: Report, findings: PaperTables, summary: Summary) -> None:
        """A table for each task, so that it fits the page however many there are."""
        section, titles = paper_section(report, summary), {BY_SUBJECT: UNSEEN, RANDOM_WINDOWS: PAPER}
        for task in summary.evaluation.tasks:
            name = task.name
            section.heading(f"Their networks, for {name}")
            scored = {model: tasks[name].scores for model, tasks in findings.models.items() if name in tasks}
            titled = {title_of(NETWORK) if model == self.architecture else model: own for model, own in scored.items()}
            rows = [{"tested": model} | _headline(scores) for model, scores in titled.items()]
            caption = f"On the same unseen people. {_NAMES}"
            if "F1 per window" in rows[0]:
                caption += " F1 is their measure. Always answering a common positive class scores well on it."
            section.table(rows, caption)
            if protocols := findings.tasks.get(name):
                column = "F1 per window, Wilson interval"
                section.table(
                    [{"test": titles[protocol], column: entry["f1_wilson"]} for protocol, entry in protocols.items()],
                    "Their Wilson interval counts windows as independent, so it is too narrow.",
                )
            predictions = summary.evaluation.rows(name)
            if task.kind == "ordered" and (expected := expected_scores(predictions, [task])).notna().all():
                points = pd.DataFrame({"label": predictions["label"].astype(float), "predicted": expected})
                caption = "The continuous score: the classes' mean by probability, for each window of an unseen person."
                add_scatter(section, points, name, caption)
