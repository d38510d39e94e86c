"""What the cycles study finds beyond the shared scores: the paper's tables, its controls, and attribution."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import Array
from gaitlens.datasets.cycle_selection import CycleSet
from gaitlens.evaluation import map_checks
from gaitlens.evaluation.contrasts import Contrast, pooled_contrasts
from gaitlens.evaluation.examples import Examples, Task
from gaitlens.evaluation.intervals import Estimate, mean_over_people
from gaitlens.evaluation.map_checks import Both
from gaitlens.evaluation.paper_tables import mcnemar, person_table
from gaitlens.evaluation.runs import Evaluation
from gaitlens.evaluation.shuffling import owner_of
from gaitlens.evaluation.summary import DRAWN, INLINE
from gaitlens.studies.cycles.learners import PaperSvc, Search
from gaitlens.studies.cycles.maps import CycleRelevance, cycle_maps, pool_maps

SVC, SHUFFLED = "linear SVC", "shuffled labels"
FAILING_ACCURACY = 60.0  # percent


@dataclass(frozen=True, eq=False)
class CycleFold:
    search: Search
    rows: Array  #: the held-out cycles' row numbers
    maps: Both[Array]


def observe(estimator: Any, held_out: Examples, seed: int) -> CycleFold:
    maps = map_checks.look_with_both(lambda source: cycle_maps(source, held_out.x, held_out.tasks[0]), estimator, seed)
    return CycleFold(estimator.model_.details["search"], held_out.index.index.to_numpy(), maps)


@dataclass(frozen=True)
class OutsideScores:
    cycles: int
    mcnemar: dict[str, float]
    cnn: Estimate
    svc: Estimate


@dataclass(frozen=True)
class PaperScores:
    """The comparisons that the paper makes, for a task with classes."""

    accuracy_over_people: dict[str, Estimate]
    mcnemar_cnn_svc: dict[str, float]
    paper_table: dict[str, dict[str, float]] | None  #: for two classes, by model
    positive_class: str | None
    failing_people: list[str]
    shuffled_labels_balanced_accuracy: float
    shuffled_by: str  #: "person", "recording" or "example"
    outside: dict[str, OutsideScores] | None


@dataclass(frozen=True, eq=False)
class CycleTask:
    paper: PaperScores | None = field(metadata=INLINE)
    searches: list[Search]  #: of each fold, and then of the saved model
    relevance: CycleRelevance
    people: pd.DataFrame = field(metadata=DRAWN)


@dataclass(frozen=True, eq=False)
class CycleFindings:
    tasks: dict[str, CycleTask]
    contrasts: list[Contrast]


def _outside_scores(final: Any, examples: Examples, outside: Examples) -> dict[str, OutsideScores]:
    """By the models that were trained on everyone else."""
    task = examples.tasks[0]
    svc = PaperSvc().fit_task(examples, task, 0)
    found = {}
    for name, rows in outside.index.groupby("outside").indices.items():
        part = outside.take(rows)
        cnn_right, svc_right = (model.predict(part.x) == part.labels(task) for model in (final, svc))
        accuracies = (mean_over_people(right, part.subjects) for right in (cnn_right, svc_right))
        found[str(name)] = OutsideScores(len(part), mcnemar(cnn_right, svc_right), *accuracies)
    return found


def _shuffled_accuracy(evaluation: Evaluation, task: Task) -> float:
    if not evaluation.select(SHUFFLED, task=task.name):
        return np.nan
    rows = evaluation.rows(task.name, SHUFFLED)
    if (was_shuffled := rows.groupby("subject")["label"].transform("nunique") > 1).any():
        rows = rows[was_shuffled]  # a shuffle within people leaves those of one class with their true labels
    return float((rows["predicted"] == rows["label"]).groupby(rows["label"]).mean().mean())


def _paper_scores(evaluation: Evaluation, examples: Examples, outside: Examples) -> tuple[PaperScores, pd.DataFrame]:
    """With a row for each person, in percent."""
    task = examples.tasks[0]
    rows = evaluation.rows(task.name)
    guesses = pd.DataFrame({"CNN": rows["predicted"], SVC: evaluation.rows(task.name, SVC)["predicted"]})
    right = guesses.eq(rows["label"], axis=0)
    accuracy = 100 * right.groupby(rows["subject"]).mean()
    people, totals, positive = accuracy.add_suffix(" accuracy").reset_index(), None, None
    if len(task.classes) == 2:
        positive = task.classes[1]
        tables = {
            str(name): person_table(rows["subject"], rows["label"] == positive, guess == positive)
            for name, guess in guesses.items()
        }
        totals = {name: summary for name, (_, summary) in tables.items()}
        people = tables["CNN"][0].assign(**{"SVC accuracy": accuracy[SVC].to_numpy()})
    scores = PaperScores(
        {"cnn": mean_over_people(right["CNN"], rows["subject"]), "svc": mean_over_people(right[SVC], rows["subject"])},
        mcnemar(right["CNN"], right[SVC]),
        totals,
        positive,
        [str(name) for name in accuracy.index[accuracy["CNN"] <= FAILING_ACCURACY]],
        _shuffled_accuracy(evaluation, task),
        owner_of(examples, task),
        _outside_scores(evaluation.final(task.name), examples, outside) if len(outside) else None,
    )
    return scores, people


def _task_findings(evaluation: Evaluation, task: Task, cycles: CycleSet, outside: Examples, seed: int) -> CycleTask:
    examples, final = evaluation.select(task=task.name)[0].run.examples, evaluation.final(task.name)
    folds: list[CycleFold] = evaluation.observations(task.name)
    if task.classes:
        paper, people = _paper_scores(evaluation, examples, outside)
    else:
        paper, people = None, evaluation.rows(task.name).groupby("subject")[["label", "predicted"]].mean().reset_index()
    order = np.argsort(np.concatenate([fold.rows for fold in folds]))
    maps = map_checks.pool_both(lambda parts: np.concatenate(parts)[order], [fold.maps for fold in folds])
    relevance = pool_maps(maps, examples, outside, final, cycles, paper.failing_people if paper else [], seed)
    return CycleTask(paper, [*(fold.search for fold in folds), final.model_.details["search"]], relevance, people)


def cycle_findings(
    evaluation: Evaluation, cycles: CycleSet, outside: Mapping[str, Examples], seed: int
) -> CycleFindings:
    """`outside` has, by task, the cycles that are scored but never trained on."""
    return CycleFindings(
        {task.name: _task_findings(evaluation, task, cycles, outside[task.name], seed) for task in evaluation.tasks},
        pooled_contrasts(evaluation),
    )
