"""The analysis, and its part of the report."""

from __future__ import annotations

from dataclasses import dataclass
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gaitlens._helpers.arrays import mean_of_known
from gaitlens._helpers.words import counted, in_a_row, listed, number
from gaitlens.analyses import GAIT, Analysis, Design, Report, Section, Summary
from gaitlens.analyses.questions import MOST_DRAWN, Sides, questions_of
from gaitlens.analyses.terms.comparison import Comparison, Followed, compared
from gaitlens.analyses.terms.observations import Observations, measures_of, worn_on
from gaitlens.evaluation.examples import Task
from gaitlens.evaluation.runs import FEATURES
from gaitlens.gait.terms import told_apart
from gaitlens.model.card import Card
from gaitlens.plots._style import COLOURS, GREY, grid, literal
from gaitlens.report.study_pages import at_chance_words

_MOST_SHOWN, _MOST_NAMED = 10, 3
_COLUMNS = (
    *("task", "cases", "against", "measure", "group", "r", "r_low", "r_high", "slope", "slope_low", "slope_high"),
    *(
        "rated_cases",
        "rated_others",
        "true_cases",
        "true_others",
        "is_clear",
        "is_noticeable",
        "labels_agree",
        "replicates",
    ),
    "r_of_baseline",
)


@dataclass(frozen=True, eq=False)
class TaskTerms:
    r2: float  #: the mean over the comparisons; NaN if nothing could be measured
    comparisons: list[Comparison]


#: By task, under the key that metrics.json has for them.
Terms = dict[str, dict[str, TaskTerms]]


def comparisons_in(summary: Summary) -> list[Comparison]:
    """For a later analysis."""
    found: Terms = summary.earlier.get(GaitTerms, {})
    return [comparison for task in found.values() for comparison in task["gait_terms"].comparisons]


class GaitTerms(Analysis):
    place = ("tasks",)
    paragraph = "explanation"

    def __init__(self, design: Design) -> None:
        self.measures, self.questions = measures_of(design), questions_of(design.examples)
        self.worn_on = worn_on(design)

    def _comparison(self, sides: Sides, summary: Summary) -> Comparison | None:
        seen, task = Observations.of(self.measures, sides), sides.task.name
        if seen is None or not seen.terms:
            return None

        def scores(predictions: pd.DataFrame) -> Any:
            return seen.means_of(sides.scores_in(predictions))

        own = scores(summary.evaluation.select(task=task)[0].predictions)
        if not np.ptp(own) > 0:
            return None
        baseline = next((scores(run.predictions) for run in summary.evaluation.select(FEATURES, task=task)), None)
        halves = [scores(half) for half in summary.repeated.predictions]
        return compared(seen, sides, self.measures.parameters, own, halves, baseline)

    def pool(self, folds: list[Any], summary: Summary) -> Terms:
        everything, tasks = list(filter(None, (self._comparison(sides, summary) for sides in self.questions))), {}
        for task in summary.tasks:
            own = [comparison for comparison in everything if comparison.question.task == task]
            tasks[task] = {"gait_terms": TaskTerms(mean_of_known([comparison.r2 for comparison in own]), own)}
        return tasks

    def keep(self, card: Card, findings: Terms, summary: Summary) -> None:
        card.worn_on = self.worn_on

    def tables(self, findings: Terms, summary: Summary) -> dict[str, pd.DataFrame]:
        rows = [
            vars(comparison.question)
            | vars(own)
            | {"measure": own.name, "group": group.lead.name}
            | {
                f"{key}_{end}".removesuffix("_value"): value
                for key in ("r", "slope")
                for end, value in vars(own)[key].items()
            }
            for task in findings.values()
            for comparison in task["gait_terms"].comparisons
            for group in comparison.terms
            for own in (group.lead, *group.alike)
        ]
        return {"gait_terms": pd.DataFrame(rows, columns=_COLUMNS)}

    def method(self, findings: Terms, summary: Summary) -> str:
        if not any(task["gait_terms"].comparisons for task in findings.values()):
            return ""
        return "The answers for unseen people were correlated with measures of gait, with Bonferroni's correction."

    def draw(self, report: Report, findings: Terms, summary: Summary) -> None:
        section = report.section(GAIT)
        for task in summary.evaluation.tasks:
            if task.kind == "class" and len(task.classes) > 2:
                section.text(_which_classes(task, [own for own in self.questions if own.task == task]))
        for name, found in findings.items():
            if not found["gait_terms"].comparisons:
                section.text(f"For {name}, too few people have a measure of gait to relate the answers to.")
        for comparison in [own for task in findings.values() for own in task["gait_terms"].comparisons][:MOST_DRAWN]:
            _add_comparison(section, comparison, summary)


def _which_classes(task: Task, questions: list[Sides]) -> str:
    control = questions[0].control
    sentence = f"For {task.title}, each class is compared with {task.title_of(control or '')}."
    if task.reference is None:
        sentence += " That is just the first, since none is named like a control; call one control to choose it."
    compared = {control, *(sides.cases[0] for sides in questions)}
    if smallest := [name for name in task.classes if name not in compared]:
        sentence += f" The smallest are left out: {listed(smallest, 12)}."
    return sentence


def _add_comparison(section: Section, comparison: Comparison, summary: Summary) -> None:
    question, shown = comparison.question, [group.lead for group in comparison.terms[:_MOST_SHOWN]]
    section.heading(f"What the answer goes with: {comparison.sides.title}")
    if void := at_chance_words(summary, [question.task]):
        section.warning(f"The verdict is chance, so these figures {void}.")
    section.text(" ".join(_account(comparison)))
    halves = "circles for the models of each half of the people, " if shown[0].r_in_halves else ""
    caption = (
        f"Left: each measure's correlation with the answer, with its 95% interval, {halves}and a cross for "
        "hand-made features. Right: the answer, and what the measures alone predict of it."
    )
    section.figure(_figure(comparison, shown), caption)
    rated = "ranked" if comparison.within_people else "rated"
    cases, others = comparison.sides.names
    rows = []
    for own in shown:
        means = told_apart([own.rated_cases, own.rated_others])
        digits = len(means[0].partition(".")[2])
        rows.append(
            {
                "measure": own.term.title,
                f"{rated} as {cases}": means[0],
                f"{rated} as {others}": means[1],
                "difference": number(own.difference, digits).replace("-", "\u2212"),
                "the answer goes up by": _slope_in_words(own),
                "holds": _standing(own),
            }
        )
    caption = (
        f"Means over people, and the slope of {question.score}. These go with the answer; an edit shows what changes "
        "it. gait_terms.csv has every measure, and the means by the true labels."
    )
    section.table(rows, caption)
    section.items(
        [
            f"The row for {group.lead.term.noun} also stands for {in_a_row([own.term.title for own in group.alike])}."
            for group in comparison.terms[:_MOST_SHOWN]
            if group.alike
        ]
    )


def _account(comparison: Comparison) -> list[str]:
    count = sum(1 + len(group.alike) for group in comparison.terms)
    low, high = np.maximum(comparison.r2_interval, 0)
    share = f"{max(comparison.r2, 0):.0%}" + (f" ({low:.0%} to {high:.0%})" if np.isfinite(low) else "")
    where = "within a person" if comparison.within_people else "between people"
    sentences = [
        f"From {counted(count, 'measure')} of gait, one can predict {share} of how the model's answer varies {where}. "
        "That too was tested on unseen people."
    ]
    if comparison.r2 - 0.01 > comparison.r2_of_gait_parameters > 0.01:
        sentences.append(f"From those of strides and turns alone, it is {comparison.r2_of_gait_parameters:.0%}.")
    if (baseline := comparison.baseline) is not None:
        titles = {group.lead.name: group.lead.term.noun for group in comparison.terms}
        named = [titles[name] for name in baseline.follows[:_MOST_NAMED]]
        follows = f"most with {in_a_row(named)}" if named else "clearly with none of them"
        sentences.append(f"For hand-made features it is {max(baseline.r2, 0):.0%}, and their answer goes {follows}.")
    return sentences


def _slope_in_words(own: Followed) -> str:
    """For a round step of about one standard deviation."""
    if not (own.deviation > 0 and np.isfinite(own.slope["value"])):
        return number(None)
    step = float(f"{own.deviation:.1g}") * np.sign(own.slope["value"])
    value, *limits = (step * own.slope[end] for end in ("value", "low", "high"))
    change = number({"value": value, "low": np.min(limits), "high": np.max(limits)}, 2 if value < 3 else 1)
    return f"{change} for {abs(step):g}{own.term.symbol} {'more' if step > 0 else 'less'}"


def _standing(own: Followed) -> str:
    if not own.is_clear:
        return "not beyond chance"
    if not own.labels_agree:
        return "not by the true labels"
    if not own.is_noticeable:
        return "too small to matter"
    if not own.is_testable:
        return "not tested in halves"
    return "in both halves" if own.replicates else "not in both halves"


def _figure(comparison: Comparison, shown: list[Followed]) -> Figure:
    figure, axes = grid(1, 2, (10.2, max(3.3, 1.1 + 0.34 * len(shown))), width_ratios=[3, 2])
    left, right = axes[0]
    for row, own in enumerate(shown):
        colour = "black" if own.is_clear else GREY
        left.plot([own.r["low"], own.r["high"]], [row, row], color=colour, linewidth=1.4)
        left.plot(own.r["value"], row, "s", color=colour, markersize=6)
        left.plot(own.r_in_halves, [row + 0.24] * len(own.r_in_halves), "o", color=COLOURS[0], fillstyle="none", ms=4)
        if own.r_of_baseline is not None:
            left.plot(own.r_of_baseline, row - 0.24, "x", color=COLOURS[2], markersize=5)
    left.axvline(0, color=GREY, linewidth=0.6)
    left.set_yticks(range(len(shown)), [literal(fill(own.term.title, 40)) for own in shown], fontsize="small")
    left.set(xlim=(-1, 1), xticks=np.linspace(-1, 1, 5), ylim=(len(shown) - 0.4, -0.6), xlabel="correlation")
    size = 14 if len(comparison.points) < 500 else 2
    for is_case, name, colour, marker in zip((True, False), comparison.sides.names, COLOURS[1::-1], "o^", strict=True):
        points = comparison.points[comparison.points["is_case"] == is_case]
        points = points.iloc[:: 1 + len(points) // 500]
        right.scatter(
            points["estimate"], points["score"], size, colour, marker=marker, alpha=0.7, label=literal(fill(name, 40))
        )
    right.axline((comparison.points["score"].mean(),) * 2, slope=1, color=GREY, linewidth=0.6)
    own_mean = ", less the person's mean" if comparison.within_people else ""
    right.set(xlabel="predicted from the measures", ylabel=f"answer{own_mean}")
    right.legend(frameon=False, fontsize="x-small", loc="lower left", bbox_to_anchor=(0, 1))
    for ax in (left, right):
        ax.spines[["top", "right"]].set_visible(False)
    return figure
