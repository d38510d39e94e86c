"""How well each covariate alone tells the reference class from the rest."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from gaitlens.analyses import Analysis, Design, Summary
from gaitlens.evaluation.baselines import confounder_title
from gaitlens.evaluation.examples import Task
from gaitlens.evaluation.intervals import Estimate
from gaitlens.evaluation.runs import Evaluation
from gaitlens.evaluation.scores import ClassCases, pooled


@dataclass(frozen=True)
class CovariateScores:
    """For telling the reference class from the rest, among the people who have the covariate."""

    people: int
    auc: Estimate
    accuracy: Estimate


def covariates_alone(evaluation: Evaluation, task: Task, people: pd.DataFrame) -> dict[str, CovariateScores]:
    scores = {}
    for name, values in people.select_dtypes("number").items():
        if not evaluation.select(confounder_title(str(name))):
            continue
        rows = evaluation.rows(task.name, confounder_title(str(name)))
        rows = pooled(rows[rows["subject"].map(values).notna()], task.classes)
        sides = {True: "reference", False: "rest"}
        binary = rows[["subject", "weight"]].assign(
            label=(rows["label"] == task.reference).map(sides),
            predicted=(rows["predicted"] == task.reference).map(sides),
            p_reference=rows[f"p_{task.reference}"],
            p_rest=1 - rows[f"p_{task.reference}"],
        )
        level = ClassCases(binary, ["reference", "rest"], "reference").level()
        scores[str(name)] = CovariateScores(rows["subject"].nunique(), level["auc"], level["accuracy"])
    return scores


class CovariatesAlone(Analysis):
    place = ("covariates_alone",)

    def __init__(self, design: Design) -> None:
        self.people = design.cohort.people

    @staticmethod
    def suits(design: Design) -> bool:
        return design.examples.tasks[0].reference is not None

    def pool(self, folds: list[Any], summary: Summary) -> dict[str, CovariateScores]:
        return covariates_alone(summary.evaluation, summary.task, self.people)
