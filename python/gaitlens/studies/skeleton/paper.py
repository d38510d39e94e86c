"""What the skeleton study finds beyond the shared scores: the paper's table of models and its F1, and maps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from gaitlens.estimators.label_kinds import as_numbers
from gaitlens.estimators.skeleton.scorer import LADDER
from gaitlens.evaluation.baselines import CLIP_LENGTH, title_of
from gaitlens.evaluation.contrasts import Contrast, pooled_contrasts
from gaitlens.evaluation.examples import Task
from gaitlens.evaluation.intervals import Estimate, wilson_interval
from gaitlens.evaluation.runs import BY_SUBJECT, RANDOM_WINDOWS, Evaluation
from gaitlens.evaluation.scores import ClassScores, NumericScores
from gaitlens.evaluation.summary import DRAWN, INLINE, Summary
from gaitlens.studies.skeleton.maps import SkeletonMaps, SkeletonRelevance

_SHALLOW = (CLIP_LENGTH, "SVM-L", "RF-L", "SVM-LR", "RF-LR")


@dataclass(frozen=True)
class PaperScores:
    scores: ClassScores | NumericScores = field(metadata=INLINE)
    f1_wilson: Estimate | None  #: per window, with the paper's interval, which counts windows as independent


@dataclass(frozen=True, eq=False)
class SkeletonFindings:
    relevance: SkeletonRelevance
    contrasts: list[Contrast]
    expected: dict[str, pd.DataFrame] = field(metadata=DRAWN)  #: by task: label, and the continuous score as predicted
    models: dict[str, dict[str, PaperScores]] = field(default_factory=dict)  #: by model and task
    tasks: dict[str, dict[str, dict[str, Estimate]]] = field(default_factory=dict)  #: f1_wilson, by task and protocol


def expected_scores(predictions: pd.DataFrame, tasks: Sequence[Task]) -> pd.Series:
    """For three or more classes that are numbers, their mean by probability. NaN in other tasks' rows."""
    expected = pd.Series(np.nan, predictions.index)
    for task in tasks:
        values, own = as_numbers(task.classes), predictions["task"] == task.name
        if len(values) > 2 and np.isfinite(values).all() and own.any():
            expected[own] = predictions.loc[own, [f"p_{name}" for name in task.classes]].to_numpy(dtype=float) @ values
    return expected


def skeleton_findings(evaluation: Evaluation, maps: SkeletonMaps) -> SkeletonFindings:
    """`with_scores` completes it."""
    points = {}
    for task in evaluation.tasks:
        rows = evaluation.rows(task.name)
        if task.kind == "ordered" and (expected := expected_scores(rows, [task])).notna().all():
            points[task.name] = pd.DataFrame({"label": rows["label"].astype(float), "predicted": expected})
    return SkeletonFindings(maps.pool(evaluation.observations()), pooled_contrasts(evaluation), points)


def _paper_scores(scores: ClassScores | NumericScores) -> PaperScores:
    if "per_example" not in scores:
        return PaperScores(scores, None)
    windows = scores["per_example"]  # type: ignore[typeddict-item]
    f1 = windows.get("binary_f1", windows["macro_f1"])["value"]
    return PaperScores(scores, wilson_interval(float(np.nan_to_num(f1)), windows["n"]))


def with_scores(summary: Summary[SkeletonFindings], own: str, papers: str, ladder: bool) -> Summary[SkeletonFindings]:
    """Lays out the shared scores as the paper does. A rung that was not run apart is the same network as `papers`."""
    rungs = LADDER if ladder else (papers,)
    models: dict[str, dict[str, PaperScores]] = {}
    for model in dict.fromkeys((*_SHALLOW, *rungs, f"{papers}, single task", own)):
        for name, task in summary.tasks.items():
            known = task.baselines | {own: task.by_subject}
            scores = known.get(model, known[papers] if model in rungs else None)
            if scores is not None:
                models.setdefault(title_of(model), {})[name] = _paper_scores(scores)
    intervals: dict[str, dict[str, dict[str, Estimate]]] = {}
    for name, task in summary.tasks.items():
        for protocol, scores in ((BY_SUBJECT, task.by_subject), (RANDOM_WINDOWS, task.random_windows)):
            if scores is not None and (wilson := _paper_scores(scores).f1_wilson):
                intervals.setdefault(name, {})[protocol] = {"f1_wilson": wilson}
    return replace(summary, findings=replace(summary.findings, models=models, tasks=intervals))
