"""The comparisons of Filtjens et al. (2021): the CNN beside a linear SVC, shuffled labels and outside cohorts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gaitlens._helpers.words import number
from gaitlens.analyses import DRAWN, INLINE, TASK, Analysis, HeldOut, Report, Section, Summary
from gaitlens.evaluation.examples import Examples, Task
from gaitlens.evaluation.intervals import Estimate, mean_over_people
from gaitlens.evaluation.paper_tables import mcnemar, person_table
from gaitlens.evaluation.runs import Evaluation
from gaitlens.evaluation.shuffling import owner_of
from gaitlens.report.study_pages import paper_section
from gaitlens.studies.cycles.learners import PaperSvc

SVC, SHUFFLED = "linear SVC", "shuffled labels"
FAILING_ACCURACY = 60.0  # percent
_TITLES = {"subject": "person", "CNN accuracy": "accuracy", "ppv": "PPV", "npv": "NPV"}
_TITLES |= dict.fromkeys(("SVC accuracy", f"{SVC} accuracy"), f"accuracy of {SVC}")
_SHUFFLES = {"person": "among people", "recording": "within each person", "example": "among each person's cycles"}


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
    searches: list[Mapping[str, Any]]  #: of each fold, and then of the saved model
    people: pd.DataFrame = field(metadata=DRAWN)


def failing_people(rows: pd.DataFrame) -> list[str]:
    accuracy = 100 * (rows["predicted"] == rows["label"]).groupby(rows["subject"]).mean()
    return [str(name) for name in accuracy.index[accuracy <= FAILING_ACCURACY]]


def _outside_scores(final: Any, examples: Examples, outside: Examples) -> dict[str, OutsideScores]:
    """By the models that were trained on everyone else."""
    task = examples.tasks[0]
    svc = PaperSvc().fit_task(examples, task, 0)
    scores = {}
    for name, rows in outside.index.groupby("outside").indices.items():
        part = outside.take(rows)
        cnn_right = final.predict(part.x, gait=part.gait) == part.labels(task)
        svc_right = svc.predict(part.x) == part.labels(task)
        accuracies = (mean_over_people(right, part.subjects) for right in (cnn_right, svc_right))
        scores[str(name)] = OutsideScores(len(part), mcnemar(cnn_right, svc_right), *accuracies)
    return scores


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
        accuracy_over_people={
            "cnn": mean_over_people(right["CNN"], rows["subject"]),
            "svc": mean_over_people(right[SVC], rows["subject"]),
        },
        mcnemar_cnn_svc=mcnemar(right["CNN"], right[SVC]),
        paper_table=totals,
        positive_class=positive,
        failing_people=failing_people(rows),
        shuffled_labels_balanced_accuracy=_shuffled_accuracy(evaluation, task),
        shuffled_by=owner_of(examples, task),
        outside=_outside_scores(evaluation.final(task.name), examples, outside) if len(outside) else None,
    )
    return scores, people


def _add_paper_scores(section: Section, scores: PaperScores, task: Task) -> None:
    if scores.paper_table is not None:
        columns = {
            "sensitivity": "sensitivity",
            "specificity": "specificity",
            "ppv": "positive predictive value",
            "npv": "negative predictive value",
        }
        rows = [
            {
                "tested": SVC if model == SVC else "the model",
                "accuracy \u00b1 SD": f"{totals['accuracy']:.1f} \u00b1 {totals['accuracy_sd']:.1f}",
            }
            | {title: number(totals[key], 1) for key, title in columns.items()}
            for model, totals in scores.paper_table.items()
        ]
        section.table(
            rows, f"In percent, averaged over people, with {task.title_of(scores.positive_class or '')} as positive."
        )
    accuracy = scores.accuracy_over_people
    section.items(
        [
            f"Mean accuracy over people is {number(accuracy['cnn'])} for the model, "
            f"and {number(accuracy['svc'])} for {SVC}.",
            f"McNemar's test of the two gives p = {scores.mcnemar_cnn_svc['p']:.2g}. "
            "It counts cycles as independent, so it is optimistic.",
            f"With labels shuffled {_SHUFFLES[scores.shuffled_by]}, the model's balanced accuracy is "
            f"{number(scores.shuffled_labels_balanced_accuracy)}.",
        ]
    )
    if scores.outside:
        outside = [
            {
                "outside cohort": name,
                "cycles": cohort.cycles,
                "accuracy of the model": cohort.cnn,
                f"accuracy of {SVC}": cohort.svc,
                "McNemar p": f"{cohort.mcnemar['p']:.2g}",
            }
            for name, cohort in scores.outside.items()
        ]
        section.table(outside, "Scored by the models trained on everyone above.")


@dataclass(frozen=True, eq=False)
class PaperComparisons(Analysis):
    place = ("tasks", TASK)
    outside: Examples  #: the cycles that are scored but never trained on

    def observe(self, fold: HeldOut) -> Mapping[str, Any]:
        return fold.estimator.model_.card.search

    def pool(self, folds: list[Any], summary: Summary) -> CycleTask:
        evaluation = summary.evaluation
        searches = [*folds, evaluation.final().model_.card.search]
        if not summary.task.classes:
            rows = evaluation.rows(summary.task.name)
            return CycleTask(None, searches, rows.groupby("subject")[["label", "predicted"]].mean().reset_index())
        paper, people = _paper_scores(evaluation, evaluation.select()[0].run.examples, self.outside)
        return CycleTask(paper, searches, people)

    def draw(self, report: Report, findings: CycleTask, summary: Summary) -> None:
        if findings.paper is not None:
            paper_section(report, summary).heading(f"Their comparisons, for {summary.task.name}")
            _add_paper_scores(paper_section(report, summary), findings.paper, summary.task)
            flags = np.where(findings.people["subject"].isin(findings.paper.failing_people), "model fails", "")
            caption = f"{summary.task.name}, in percent. The flag marks accuracy of {FAILING_ACCURACY:.0f}% or less."
            table = findings.people.assign(flag=flags).rename(columns=_TITLES)
            paper_section(report, summary).table(table, caption, 1)

    def tables(self, findings: CycleTask, summary: Summary) -> dict[str, pd.DataFrame]:
        return {"people": findings.people.assign(task=summary.task.name)}
