"""Which kinds of member carried the answer, and what each gait parameter added to it for unseen people."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gaitlens._helpers.words import in_a_row, number
from gaitlens.analyses import DRAWN, DROVE, Analysis, Design, HeldOut, Report, Summary
from gaitlens.evaluation.examples import Examples, Task
from gaitlens.evaluation.intervals import Estimate, mean_over_people
from gaitlens.evaluation.learners import is_mixture
from gaitlens.gait.titles import title_of
from gaitlens.model import Model
from gaitlens.model.gait_input import gait_contributions, gait_input, gait_names
from gaitlens.report.study_pages import at_chance_words

_KINDS = {
    "cnn": "the trained networks",
    "kernels": "random kernels",
    "turned_kernels": "random kernels at any orientation",
    "distributions": "the channels' distributions",
    "extremes": "the channels' extremes",
    "gait": "gait parameters",
}
_MOST_SHOWN, _MOST_CLASSES = 8, 5


@dataclass(frozen=True, eq=False)
class _Seen:
    shares: dict[str, Mapping[str, float]]  #: by task and kind
    rounds: int
    relevance: dict[str, pd.DataFrame]  #: by task: a row for each example with a label, and a column for each input


@dataclass(frozen=True, eq=False)
class TaskMixture:
    shares: dict[str, float]  #: by kind, the mean over the folds
    gait_relevance: dict[str, Estimate]  #: by parameter, the most helpful first
    rounds: list[int]  #: of each fold's training
    by_fold: pd.DataFrame = field(metadata=DRAWN)


Mixtures = dict[str, TaskMixture]


def _towards_the_truth(model: Model, output: str, examples: Examples, task: Task, mean: float) -> pd.DataFrame:
    """What each gait input adds to the true class over the others, or to an estimate on the truth's side of `mean`."""
    if task.classes:
        examples = examples.take(examples.index[task.column].isin(model.classes[output]).to_numpy())
    standardised = gait_input(model, examples.gait, len(examples))
    if standardised is None:
        return pd.DataFrame(index=examples.index.index)
    added = gait_contributions(model, output, standardised)
    if task.classes:
        is_true = examples.labels(task)[:, None] == np.array(model.classes[output])
        directions = np.where(is_true, 1, -1 / (is_true.shape[1] - 1))
    else:
        directions = np.sign(examples.labels(task) - mean)[:, None]
    return pd.DataFrame(np.einsum("eiu,eu->ei", added, directions), examples.index.index, gait_names(model))


class Mixture(Analysis):
    place = ("mixture",)
    paragraph = "model"

    def __init__(self, design: Design) -> None:
        self.index, self.gait, self.tasks = design.examples.index, design.examples.gait, design.examples.tasks
        self.means = {
            task.name: float(self.index.groupby("subject")[task.column].mean().mean())
            for task in self.tasks
            if not task.classes
        }

    @staticmethod
    def suits(design: Design) -> bool:
        return is_mixture(design.learner)

    def observe(self, fold: HeldOut) -> _Seen:
        model, shares, relevance = fold.estimator.model_, {}, {}
        for task in self.tasks:
            output = task.name if task.name in model.network.outputs else model.network.outputs[0]
            shares[task.name] = model.card.mixture["shares"].get(output, {"cnn": 1.0})
            labelled = fold.examples.take(fold.examples.known(task))
            relevance[task.name] = _towards_the_truth(model, output, labelled, task, self.means.get(task.name, 0))
        return _Seen(shares, model.card.mixture["rounds"], relevance)

    def pool(self, folds: list[_Seen], summary: Summary) -> Mixtures:
        tasks = {}
        for task in self.tasks:
            by_fold = pd.DataFrame([fold.shares[task.name] for fold in folds]).fillna(0).filter(list(_KINDS))
            relevance = pd.concat([fold.relevance[task.name] for fold in folds]).fillna(0)
            people = self.index["subject"][relevance.index]
            means = {str(name): mean_over_people(values, people) for name, values in relevance.items()}
            ranked = dict(sorted(means.items(), key=lambda entry: -entry[1]["value"]))
            tasks[task.name] = TaskMixture(
                {kind: float(by_fold[kind].mean()) for kind in by_fold},
                ranked,
                [fold.rounds for fold in folds],
                by_fold,
            )
        return tasks

    def method(self, findings: Mixtures, summary: Summary) -> str:
        shares = pd.DataFrame([found.shares for found in findings.values()]).mean()
        kinds = [_KINDS[str(kind)] for kind, share in shares.items() if share > 0 and kind != "cnn"]
        if not kinds:
            return ""
        return (
            f"The networks were mixed with linear models of {in_a_row(kinds)}, in shares that were fitted to "
            "training people whom each member had left out (Wolpert 1992)."
        )

    def draw(self, report: Report, findings: Mixtures, summary: Summary) -> None:
        section = report.section(DROVE)
        section.heading(f"Which parts of the model carried the answer for {in_a_row(list(findings))}")
        for task in self.tasks:
            section.text(_shares_in_words(task, findings[task.name]))
        all_rounds = findings[self.tasks[0].name].rounds
        if longer := sum(rounds > 1 for rounds in all_rounds):
            section.text(f"In {longer} of {len(all_rounds)} folds the networks had not converged, and trained longer.")
        if any("turned_kernels" in found.shares for found in findings.values()):
            section.text(
                "Only the kernels at any orientation and the gait parameters hold however a sensor is worn, so "
                "wear it as this cohort did."
            )
        for task in (task for task in self.tasks if findings[task.name].gait_relevance):
            section.table(self._rows(task, findings[task.name]), _caption(task, summary))

    def _rows(self, task: Task, found: TaskMixture) -> list[dict[str, str]]:
        labels, values = self.index[task.column], self.gait
        if task.classes:
            groups = labels.where(labels.isin(task.classes[:_MOST_CLASSES]))
            titles = {name: task.title_of(name) for name in task.classes}
        else:
            mean = self.means[task.name]
            groups = (labels > mean).where(labels.notna())
            titles = {str(False): f"up to {mean:.3g}", str(True): f"above {mean:.3g}"}
        medians = values.groupby([groups, self.index["subject"]]).mean().groupby(level=0).median().rename(index=str)
        rows = []
        for name, relevance in list(found.gait_relevance.items())[:_MOST_SHOWN]:
            title, digits = title_of(name)
            shown = {titles[key]: number(medians[name][key], digits) for key in titles if key in medians.index}
            rows.append({"gait parameter": title, **shown, "relevance": number(relevance)})
        return rows

    def tables(self, findings: Mixtures, summary: Summary) -> dict[str, pd.DataFrame]:
        rows: list[dict[str, Any]] = [
            {"task": task, "parameter": name, "relevance": own["value"], "low": own["low"], "high": own["high"]}
            for task, found in findings.items()
            for name, own in found.gait_relevance.items()
        ]
        return {"gait_relevance": pd.DataFrame(rows)} if rows else {}


def _shares_in_words(task: Task, found: TaskMixture) -> str:
    if len(found.shares) == 1:
        return f"For {task.title}, the trained networks alone: no other kind was allowed, or the people were too few."
    parts = [
        f"{_KINDS[kind]} {share:.0%} ({found.by_fold[kind].min():.0%} to {found.by_fold[kind].max():.0%})"
        for kind, share in sorted(found.shares.items(), key=lambda entry: -entry[1])
        if share > 0
    ]
    return f"For {task.title}, the shares of the answer, with their range over the folds, are: {in_a_row(parts)}."


def _caption(task: Task, summary: Summary) -> str:
    what = "the log-odds of their true class" if task.classes else "their estimate, towards the true side of the mean"
    void = at_chance_words(summary, [task.name])
    return (
        f"The gait parameters that helped most for {task.title}: each group's median, and what the parameter added for "
        f"unseen people to {what}. gait_relevance.csv has all. The maps below are of the signal, and leave this part "
        f"out.{f' The verdict is chance, so these figures {void}.' if void else ''}"
    )
