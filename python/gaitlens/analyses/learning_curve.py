"""Whether more people would help: the same folds, trained on fewer of them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gaitlens._helpers.words import number
from gaitlens.analyses import Analysis, Report, Summary
from gaitlens.evaluation import splits
from gaitlens.evaluation.baselines import title_of
from gaitlens.evaluation.examples import Task
from gaitlens.evaluation.intervals import Estimate
from gaitlens.evaluation.operating import score_of
from gaitlens.evaluation.runs import CHANCE, FEATURES, NETWORK, Run
from gaitlens.evaluation.verdict import MEASURE_TITLES, judge, measure_of
from gaitlens.plots.decision_plots import learning_figure
from gaitlens.report.study_pages import task_section

_SHARES, _HALF = (0.25, 0.5, 0.75), 0.5


def _name(model: str, share: float) -> str:
    return model if share == 1 else f"{model} on {share:.0%} of the people"


def _with_fewer(run: Run, share: float) -> Run | None:
    """Each share holds the smaller ones, and has its part of every class. None if a fold could not learn."""
    examples, folds = run.examples, []
    leading = next((task for task in examples.tasks if task.classes), examples.tasks[0])
    table = pd.DataFrame({"person": examples.groups, "stratum": splits.strata(examples, leading)}).astype(str)
    for fold in run.folds:
        people = (
            table.iloc[fold.train].groupby("person").max().sample(frac=1, random_state=(run.seed + fold.number) % 2**32)
        )
        places = people.groupby("stratum").cumcount() / people.groupby("stratum")["stratum"].transform("size")
        train = fold.train[np.isin(examples.groups[fold.train], places.index[places < share])]
        if examples.unlearnable(train):
            return None
        folds.append(replace(fold, train=train))
    return replace(run, model=_name(run.model, share), role="repeat", folds=folds, observers=())


def runs_with_fewer(runs: list[Run]) -> list[Run]:
    """For the study's own run, which comes first, and for its hand-made features."""
    wanted = [runs[0], *(run for run in runs if run.model == FEATURES)]
    return list(filter(None, (_with_fewer(run, share) for run in wanted for share in _SHARES)))


@dataclass(frozen=True)
class Curve:
    points: dict[str, list[dict[str, float]]]  #: by model: the people trained on, and the score with its interval
    gain_from_half: Estimate | None  #: of training on all, over training on half; above 0 is better
    sentence: str


#: By task, under the key that metrics.json has for them.
Curves = dict[str, dict[str, Curve]]


def _outcome_of(model: str, share: float, task: Task, summary: Summary) -> Any:
    return next(
        (own for own in summary.evaluation.select(_name(model, share), task=task.name) if not own.refusal), None
    )


def _points(model: str, task: Task, summary: Summary) -> list[dict[str, float]]:
    points: list[dict[str, Any]] = []
    for share in (*_SHARES, 1):
        if outcome := _outcome_of(model, share, task, summary):
            people = np.mean([len(set(outcome.run.examples.groups[fold.train])) for fold in outcome.run.folds])
            score = score_of(task, summary.evaluation.rows(task.name, _name(model, share)))
            points.append({"people": float(people), **score})
    return points


def _curve(task: Task, summary: Summary) -> Curve:
    points = {model: own for model in (NETWORK, FEATURES) if (own := _points(model, task, summary))}
    if not _outcome_of(NETWORK, _HALF, task, summary):
        return Curve(points, None, "Half of these people are too few to train on, so more are likely to help.")
    rows, half = summary.evaluation.rows, _name(NETWORK, _HALF)
    others = {CHANCE: rows(task.name, CHANCE), half: rows(task.name, half)}
    gain = judge(task, rows(task.name), others, simulated=False).comparisons[half].lead
    finding = (
        "so more people would probably help" if gain["low"] > 0 else "so it is not clear that more people would help"
    )
    measure = MEASURE_TITLES[measure_of(task)]
    return Curve(points, gain, f"The gain in {measure} from half of the people to all is {number(gain)}, {finding}.")


class LearningCurve(Analysis):
    place = ("tasks",)

    def pool(self, folds: list[Any], summary: Summary) -> Curves:
        return {task.name: {"learning_curve": _curve(task, summary)} for task in summary.evaluation.tasks}

    def method(self, findings: Curves, summary: Summary) -> str:
        return (
            "For a learning curve, each fold was trained again on a quarter, a half and three quarters of its people, "
            "rounded up in each class."
        )

    def draw(self, report: Report, findings: Curves, summary: Summary) -> None:
        for task in summary.evaluation.tasks:
            curve = findings[task.name]["learning_curve"]
            lines = {title_of(model): pd.DataFrame(points) for model, points in curve.points.items()}
            figure = learning_figure(lines, MEASURE_TITLES[measure_of(task)])
            caption = f"Learning curve, on the same unseen people, with 95% intervals. {curve.sentence}"
            task_section(report, task).figure(figure, caption)
            report.details = [*report.details, f"{task.name}: {curve.sentence}"]
