"""Whether a column that follows the label could account for a model's result. See docs/evaluation.md."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import Array, evenly
from gaitlens._helpers.words import in_a_row, number
from gaitlens.datasets.covariates import covariate_title
from gaitlens.datasets.traits import NOISE_FLOOR, RESOLUTION
from gaitlens.evaluation import metrics
from gaitlens.evaluation.examples import Task, has_one_label_each
from gaitlens.evaluation.intervals import Estimate, wilson_interval
from gaitlens.evaluation.screening import contrasts_of, levels_of

_MOST_CASES = 4000
_STRONG = 0.75  # a column's own score that is worth naming even if the model learnt nothing


@dataclass(frozen=True)
class Shortcut:
    """Scores are concordances, which for two classes are AUCs. Of several classes, they are for the most affected."""

    ranked: str  #: the label, or one class against the rest
    column_alone: float
    overall: float  #: the model's
    within_levels: Estimate  #: the model's, among pairs of cases at one level of the column; NaN if there are none
    by_level: dict[str, dict[str, float]]  #: its people, and the model's score there
    could_account: bool


def _concordance(cases: pd.DataFrame, column: str) -> tuple[float, float]:
    """With the weight of its pairs."""
    levels, weights = metrics.ranks_of(cases["truth"]), cases["weight"].to_numpy()
    pairs = weights.sum() ** 2 - np.sum(np.bincount(levels, weights) ** 2)
    return metrics.concordance(levels, metrics.ranks_of(cases[column].round(10)), weights), max(pairs, 0)


def _within_levels(cases: pd.DataFrame, column: str) -> float:
    scores, pairs = np.array([_concordance(own, column) for _, own in cases.groupby("level")]).T
    known = np.isfinite(scores)
    return float(np.average(scores[known], weights=pairs[known])) if known.any() else np.nan


def _people_in_the_minority(cases: pd.DataFrame) -> int:
    """Those without their level's commonest label. A concordance is at least as sure as a share of them."""
    people = cases.groupby(["level", "subject"])["truth"].agg(["min", "max"]).reset_index()
    alike = people[people["min"] == people["max"]].groupby(["level", "min"]).size().groupby("level").max()
    return len(people) - int(alike.sum())


def _cases(rows: pd.DataFrame, truth: Array, output: Array, values: pd.Series) -> pd.DataFrame:
    """A person at a level is one case, unless their label varies there."""
    cases = pd.DataFrame({"subject": rows["subject"], "level": levels_of(values), "truth": truth, "output": output})
    cases["value"] = 0.0 if values.dtype == object else values
    cases = cases[values.notna()]
    if has_one_label_each(cases, ["subject", "level"], "truth"):
        cases = cases.groupby(["subject", "level"]).mean().reset_index()
    cases = cases.iloc[evenly(np.arange(len(cases)), _MOST_CASES)]
    cases = cases.assign(weight=1 / cases.groupby("subject")["truth"].transform("size"))
    if values.dtype == object:
        return cases.assign(value=cases.groupby("level")["truth"].transform("mean"))
    return cases.assign(value=cases["value"] * (1 if _concordance(cases, "value")[0] >= 0.5 else -1))


def _shortcut(ranked: str, cases: pd.DataFrame, at_chance: bool) -> Shortcut:
    overall, alone = _concordance(cases, "output")[0], _concordance(cases, "value")[0]
    within, people = _within_levels(cases, "output"), _people_in_the_minority(cases)
    estimate: Estimate = {"value": within, "low": np.nan, "high": np.nan}
    if np.isfinite(within):
        estimate = wilson_interval(within, max(people, 1))
    # Within a band, a number may still tell some of the label.
    floor, half_lead = max(0.5, np.nan_to_num(_within_levels(cases, "value"))), (overall - 0.5) / 2
    is_strong = alone >= _STRONG or (not at_chance and half_lead > 0 and alone - 0.5 >= half_lead)
    is_cleared = estimate["low"] > floor and within - floor >= half_lead
    by_level = {
        str(level): {"people": own["subject"].nunique(), "score": _concordance(own, "output")[0]}
        for level, own in cases.sort_values("value").groupby("level", sort=False)
    }
    return Shortcut(ranked, alone, overall, estimate, by_level, bool(is_strong and not is_cleared))


def shortcut_of(task: Task, rows: pd.DataFrame, values: pd.Series, at_chance: bool) -> Shortcut:
    """From a model's predictions, and the column's value for each."""
    found = []
    for name, truth in contrasts_of(task, rows["label"]).items():
        if task.kind == "numeric":
            ranked, output = name, rows["predicted"].to_numpy(dtype=float)
        elif task.kind == "ordered" or len(task.classes) == 2:
            ranked, output = name, rows[[f"p_{own}" for own in task.classes]].to_numpy() @ np.arange(len(task.classes))
        else:
            ranked, output = f"{task.title_of(name)} against the rest", rows[f"p_{name}"].to_numpy()
        if (cases := _cases(rows, truth, output, values))["truth"].nunique() > 1:
            found.append(_shortcut(ranked, cases, at_chance))
    return max(found, key=lambda own: (own.could_account, own.column_alone))


def column_title(name: str) -> str:
    return f"the sensor's {name}" if name in (NOISE_FLOOR, RESOLUTION) else covariate_title(name).partition(" (")[0]


def warning_of(task: Task, shortcuts: dict[str, Shortcut]) -> str:
    """Sentences to come before the verdict, or nothing."""
    if not (blamed := {column_title(name): own for name, own in shortcuts.items() if own.could_account}):
        return ""
    name, worst = max(blamed.items(), key=lambda entry: entry[1].column_alone)
    within = f"among people who are alike in it, the model scores {number(worst.within_levels)}"
    if np.isnan(worst.within_levels["value"]):
        within = "no two people who are alike in it differ in the label"
    return (
        f"The result for {task.title} may be confounded by {in_a_row(list(blamed))}, and not come from gait. "
        f"By itself, {name} ranks {worst.ranked} with a score of {number(worst.column_alone)}, and {within}. "
    )
