"""What the force study finds beyond the shared scores: each person's probabilities, single covariates, and maps."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, cast

import pandas as pd

from gaitlens.evaluation.baselines import confounder_title
from gaitlens.evaluation.contrasts import Contrast, pooled_contrasts
from gaitlens.evaluation.examples import Examples, Task
from gaitlens.evaluation.intervals import Estimate
from gaitlens.evaluation.map_checks import Both
from gaitlens.evaluation.runs import NETWORK, Evaluation
from gaitlens.evaluation.scores import Calibration, ClassCases, calibration, pooled
from gaitlens.evaluation.summary import DRAWN
from gaitlens.studies.windows.examples import ForceLearner
from gaitlens.studies.windows.maps import FoldMaps, ForceMaps, ForceRelevance


@dataclass(frozen=True, eq=False)
class ForceFold:
    people: pd.DataFrame
    maps: Both[FoldMaps] | None


@dataclass(frozen=True, eq=False)
class ForceObserver:
    maps: ForceMaps

    def __call__(self, estimator: Any, held_out: Examples, seed: int) -> ForceFold:
        return ForceFold(self._people(estimator, held_out), self.maps.look(estimator, held_out, seed))

    def _people(self, estimator: Any, held_out: Examples) -> pd.DataFrame:
        """A row for each person, or for each recording if the label varies within people."""
        task = held_out.tasks[0]
        grouped = held_out.index.groupby(["subject"] if self.maps.label_is_personal else ["subject", "recording"])
        table = grouped[task.column].first().rename("label").reset_index()
        if task.kind == "numeric":
            return table.assign(
                predicted=pd.Series(estimator.predict(held_out.x)).groupby(grouped.ngroup().to_numpy()).mean()
            )
        chances = estimator.predict_people(held_out.x, grouped.ngroup()).to_numpy()
        columns = pd.DataFrame(task.in_class_order(estimator.classes_, chances), columns=task.classes)
        return table.join(columns.add_prefix("p_")).assign(calibrated="calibration" in estimator.model_.details)


@dataclass(frozen=True)
class CovariateScores:
    """For telling the reference class from the rest, among the people who have the covariate."""

    people: int
    auc: Estimate
    accuracy: Estimate


def covariates_alone(evaluation: Evaluation, task: Task, people: pd.DataFrame) -> dict[str, CovariateScores]:
    found = {}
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
        found[str(name)] = CovariateScores(rows["subject"].nunique(), level["auc"], level["accuracy"])
    return found


@dataclass(frozen=True)
class Trained:
    architecture: str


@dataclass(frozen=True, eq=False)
class ForceFindings:
    tasks: dict[str, dict[str, Trained]]  #: by task and protocol
    calibration: Calibration | None
    calibrated_folds: int | None  #: a fold with too few training people is not calibrated
    covariates_alone: dict[str, CovariateScores] | None
    relevance: ForceRelevance
    contrasts: list[Contrast]
    people: pd.DataFrame = field(metadata=DRAWN)


def force_findings(evaluation: Evaluation, maps: ForceMaps, covariates: pd.DataFrame) -> ForceFindings:
    task = evaluation.tasks[0]
    folds: list[ForceFold] = evaluation.observations()
    people = pd.concat(fold.people.assign(fold=number) for number, fold in enumerate(folds))
    first = ["subject", "label", "fold"]
    people = people[[*first, *people.columns.drop(first)]].sort_values("subject", kind="stable")
    trained = {
        outcome.run.protocol: Trained(cast(ForceLearner, outcome.run.learner).architecture)
        for outcome in evaluation.outcomes
        if outcome.run.model == NETWORK and len(outcome.predictions)
    }
    honesty, alone = None, None
    if task.reference is not None:
        positive = (people["label"] != task.reference).to_numpy()
        honesty = calibration(positive, 1 - people[f"p_{task.reference}"].to_numpy())
        alone = covariates_alone(evaluation, task, covariates)
    calibrated = people["fold"][people["calibrated"]].nunique() if task.classes else None
    relevance = maps.pool([fold.maps for fold in folds if fold.maps], evaluation.final())
    return ForceFindings(
        {task.name: trained}, honesty, calibrated, alone, relevance, pooled_contrasts(evaluation), people
    )
