"""A model's ranking apart from its threshold. In another lab, either can fail without the other."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import Array
from gaitlens.evaluation import metrics
from gaitlens.evaluation.examples import Task
from gaitlens.evaluation.intervals import Estimate, jackknife, mean_over_people, share_interval
from gaitlens.evaluation.moments import FROZEN, ONSET
from gaitlens.evaluation.scores import ClassCases, numeric_scores, pooled
from gaitlens.evaluation.verdict import measure_of

_FOLDS, _THRESHOLDS = 5, 200


def _class_scores(task: Task, cases: pd.DataFrame) -> dict[str, Estimate]:
    scored = ClassCases(cases, task.classes, task.reference, ordered=task.kind == "ordered")
    return {
        name: share_interval(own, scored.people_behind(name), scored.cases_each)
        for name, own in scored.measures().items()
        if name in ("auc", "macro_auc", "concordance")
    }


def score_of(task: Task, rows: pd.DataFrame) -> Estimate:
    """The verdict's measure, for some of a task's predictions."""
    if task.kind == "numeric":
        return numeric_scores(rows)["per_person"]["rmse"]
    if rows["label"].nunique() < 2:
        return {"value": np.nan, "low": np.nan, "high": np.nan}
    return _class_scores(task, pooled(rows, task.classes))[measure_of(task)]


def _worth(task: Task, truth: Array, called: Array, weights: Array) -> float:
    """F1 for freezes, which are rare, and otherwise balanced accuracy."""
    counts = metrics.confusion(truth.astype(int), called.astype(int), 2, weights)
    return (
        float(np.nan_to_num(metrics.f1_by_class(counts)[1]))
        if task in (FROZEN, ONSET)
        else metrics.balanced_accuracy(counts)
    )


def _best_threshold(task: Task, truth: Array, scores: Array, weights: Array) -> float:
    distinct = np.unique(np.quantile(scores, np.linspace(0, 1, _THRESHOLDS), method="nearest"))
    between = (distinct[1:] + distinct[:-1]) / 2 if len(distinct) > 1 else distinct
    worth = np.array([_worth(task, truth, scores > threshold, weights) for threshold in between])
    return float(np.quantile(between[worth >= worth.max() - 1e-9], 0.5, method="lower"))


def _decisions(task: Task, cases: pd.DataFrame) -> dict[str, Any]:
    """For the reference class against the rest. Each person's local threshold is chosen on other people."""
    truth, weights = (cases["label"] != task.reference).to_numpy(), cases["weight"].to_numpy()
    scores = cases[[f"p_{name}" for name in task.classes if name != task.reference]].sum(axis=1).to_numpy()
    called = scores > 0.5 if len(task.classes) > 2 else (cases["predicted"] != task.reference).to_numpy()
    by_share = pd.Series(truth).groupby(cases["subject"].to_numpy()).mean().sort_values(kind="stable")
    folds = cases["subject"].map(pd.Series(np.arange(len(by_share)) % _FOLDS, by_share.index)).to_numpy()
    local = called.copy()
    for others in (folds != fold for fold in np.unique(folds)):
        if 0 < truth[others].sum() < others.sum():
            local[~others] = scores[~others] > _best_threshold(task, truth[others], scores[others], weights[others])

    def share(of: Array, among: Array) -> float:
        return float(np.average(of[among], weights=weights[among])) if among.any() else np.nan

    everyone = np.ones(len(truth), dtype=bool)
    return {
        "sensitivity": share(called, truth),
        "specificity": share(~called, ~truth),
        "share_positive": share(truth, everyone),
        "share_called_positive": share(called, everyone),
        "criterion": "f1" if task in (FROZEN, ONSET) else "balanced_accuracy",
        "at_own_threshold": _worth(task, truth, called, weights),
        "at_local_threshold": _worth(task, truth, local, weights),
    }


def _numeric(rows: pd.DataFrame) -> dict[str, Any]:
    cases = pooled(rows.astype({"label": float, "predicted": float}), ())
    levels, ranks = metrics.ranks_of(cases["label"]), metrics.ranks_of(cases["predicted"].rank(pct=True).round(3))
    weights = cases["weight"].to_numpy()
    ranking = jackknife(cases["subject"], lambda kept: {"c": metrics.concordance(levels, ranks, weights * kept)})["c"]
    return {
        "rmse": numeric_scores(rows)["per_person"]["rmse"],
        "concordance": share_interval(ranking, cases["subject"].nunique()),
        "bias": mean_over_people(cases["predicted"] - cases["label"], cases["subject"], shares=False),
    }


def operating_scores(task: Task, rows: pd.DataFrame) -> dict[str, Any]:
    """What a model's card keeps of a test: `people`, estimates of ranking, and its decisions or its `bias`."""
    people = {"people": rows["subject"].nunique()}
    if task.kind == "numeric":
        return people | _numeric(rows)
    cases = pooled(rows, task.classes)
    return people | _class_scores(task, cases) | ({} if task.reference is None else _decisions(task, cases))
