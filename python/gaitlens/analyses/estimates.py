"""A numeric task's estimates against the truth: a scatter plot, and the limits of agreement."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from gaitlens._helpers.words import number
from gaitlens.analyses import DRAWN, INLINE, Analysis, Design, Report, Summary
from gaitlens.evaluation.agreement import Limits, limits_of
from gaitlens.evaluation.examples import has_one_label_each
from gaitlens.evaluation.scores import pooled
from gaitlens.plots._style import grid
from gaitlens.plots.episode_plots import bland_altman
from gaitlens.report.study_pages import add_scatter, task_section


@dataclass(frozen=True, eq=False)
class Agreement:
    limits: Limits = field(metadata=INLINE)
    points: pd.DataFrame = field(metadata=DRAWN)  #: label and predicted
    unit: str = field(metadata=DRAWN)  #: what a point is


#: By task, under the key that metrics.json has for them.
Agreements = dict[str, dict[str, Agreement]]


class Estimates(Analysis):
    place = ("tasks",)

    @staticmethod
    def suits(design: Design) -> bool:
        return any(task.kind == "numeric" for task in design.examples.tasks)

    def pool(self, folds: list[Any], summary: Summary) -> Agreements:
        tasks = {}
        for task in (task for task in summary.evaluation.tasks if task.kind == "numeric"):
            rows = summary.evaluation.rows(task.name)
            points = pooled(rows, ())[["label", "predicted"]].astype(float)
            unit = "person" if has_one_label_each(rows) else summary.record.example
            limits = limits_of(points["label"].to_numpy(), points["predicted"].to_numpy())
            tasks[task.name] = {"limits_of_agreement": Agreement(limits, points, unit)}
        return tasks

    def method(self, findings: Agreements, summary: Summary) -> str:
        return "Estimates were compared with the true values by their limits of agreement (Bland and Altman 1986)."

    def draw(self, report: Report, findings: Agreements, summary: Summary) -> None:
        for task in (task for task in summary.evaluation.tasks if task.name in findings):
            section, title = task_section(report, task), task.title
            found = findings[task.name]["limits_of_agreement"]
            add_scatter(
                section, found.points, title, f"A dot for each {found.unit}. A perfect estimate lies on the line."
            )
            figure, axes = grid(1, 1, (4.8, 3.6))
            bland_altman(found.points["label"], found.points["predicted"], label=title, ax=axes[0, 0])
            bias, low, high = (number(value) for value in vars(found.limits).values())
            caption = (
                f"Bland-Altman plot. The estimate less the true value has a mean of {bias} (solid line, the bias), and "
                f"lies from {low} to {high} for 95% of cases (dashed lines, the limits of agreement)."
            )
            section.figure(figure, caption)
