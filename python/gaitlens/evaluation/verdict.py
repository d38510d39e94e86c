"""Whether a network's result is real, from paired intervals over people."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from gaitlens._helpers.words import number
from gaitlens.evaluation.baselines import title_of
from gaitlens.evaluation.examples import Task
from gaitlens.evaluation.intervals import (
    Estimate,
    Jackknife,
    mean_interval,
    share_difference,
    share_interval,
    size_interval,
)
from gaitlens.evaluation.runs import CHANCE
from gaitlens.evaluation.scores import ClassCases, error_measures, pooled

Verdict = Literal["chance", "below_baselines", "matches_baselines", "beats_baselines"]
Measure = Literal["auc", "macro_auc", "concordance", "rmse"]
MEASURE_TITLES = {"auc": "AUC", "macro_auc": "mean AUC", "concordance": "concordance", "rmse": "RMSE"}


@dataclass(frozen=True)
class Comparison:
    score: Estimate  #: the baseline's
    lead: Estimate  #: of the network over it, on the same people; above 0 is better


@dataclass(frozen=True)
class Judgement:
    verdict: Verdict
    sentence: str
    measure: Measure
    score: Estimate
    comparisons: dict[str, Comparison]


def measure_of(task: Task) -> Measure:
    """No constant answer, such as the commonest class, beats chance on any of these."""
    if task.kind == "numeric":
        return "rmse"
    if len(task.classes) == 2:
        return "auc"
    return "concordance" if task.kind == "ordered" else "macro_auc"


def _ranking_comparisons(
    task: Task, network: pd.DataFrame, baselines: Mapping[str, pd.DataFrame]
) -> tuple[Estimate, dict[str, Comparison]]:
    measure = measure_of(task)

    def cases(rows: pd.DataFrame) -> ClassCases:
        return ClassCases(pooled(rows, task.classes), task.classes, task.reference, ordered=task.kind == "ordered")

    own_cases = cases(network)
    own = own_cases.measures()[measure]
    support = (own_cases.people_behind(measure), own_cases.cases_each)
    score = share_interval(own, *support)
    over_half: Estimate = {"value": score["value"] - 0.5, "low": score["low"] - 0.5, "high": score["high"] - 0.5}
    comparisons = {CHANCE: Comparison({"value": 0.5, "low": 0.5, "high": 0.5}, over_half)}
    for name in (name for name in baselines if name != CHANCE):
        other = cases(baselines[name]).measures()[measure]
        comparisons[name] = Comparison(share_interval(other, *support), share_difference(own, other, *support))
    return score, comparisons


def _error_comparisons(
    network: pd.DataFrame, baselines: Mapping[str, pd.DataFrame]
) -> tuple[Estimate, dict[str, Comparison]]:
    def rmse(rows: pd.DataFrame) -> Jackknife:
        return error_measures(pooled(rows.astype({"label": float, "predicted": float}), ()))["rmse"]

    own = rmse(network)
    others = {name: rmse(rows) for name, rows in baselines.items()}
    return size_interval(own), {
        name: Comparison(size_interval(other), mean_interval(other - own)) for name, other in others.items()
    }


def _decide(comparisons: Mapping[str, Comparison]) -> tuple[Verdict, str]:
    """The verdict, and the baseline to name with it. An interval that is unknown shows nothing."""
    if not comparisons[CHANCE].lead["low"] > 0:
        return "chance", CHANCE
    strongest_first = sorted(comparisons, key=lambda name: comparisons[name].lead["value"])
    if better := [name for name in strongest_first if comparisons[name].lead["high"] < 0]:
        return "below_baselines", better[0]
    if level := [name for name in strongest_first if not comparisons[name].lead["low"] > 0]:
        return "matches_baselines", level[0]
    return "beats_baselines", strongest_first[0]


def judge(task: Task, network: pd.DataFrame, baselines: Mapping[str, pd.DataFrame], simulated: bool) -> Judgement:
    """The tables hold predictions for the same examples, and `baselines` includes chance."""
    if task.kind == "numeric":
        score, comparisons = _error_comparisons(network, baselines)
    else:
        score, comparisons = _ranking_comparisons(task, network, baselines)
    verdict, rival = _decide(comparisons)
    finding = {
        "chance": "was not clearly better than chance",
        "below_baselines": "was better than chance, but worse than a simple baseline",
        "matches_baselines": "was better than chance, but not clearly better than a simple baseline",
        "beats_baselines": "was better than chance and than every baseline",
    }[verdict]
    people = f"{network['subject'].nunique()} {'simulated ' if simulated else ''}people it had not seen"
    sentence = (
        f"For {task.title}, the model {finding} on {people}: {MEASURE_TITLES[measure_of(task)]} {number(score)}, "
        f"against {number(comparisons[rival].score['value'])} for {title_of(rival, task)}."
    )
    return Judgement(verdict, sentence, measure_of(task), score, comparisons)
