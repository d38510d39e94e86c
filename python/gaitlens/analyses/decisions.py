"""A task's classes as a diagnostic test: ROC curves, accuracy at a threshold, calibration and a decision curve."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import evenly
from gaitlens._helpers.words import in_a_row, number, one_of
from gaitlens.analyses import DRAWN, INLINE, Analysis, Design, HeldOut, Report, Section, Summary
from gaitlens.evaluation import decisions
from gaitlens.evaluation.baselines import title_of
from gaitlens.evaluation.examples import Examples, Task, has_one_label_each
from gaitlens.evaluation.intervals import Estimate
from gaitlens.evaluation.runs import CHANCE, NETWORK, prediction_rows
from gaitlens.evaluation.scores import pooled
from gaitlens.model.card import Card
from gaitlens.plots import decision_plots
from gaitlens.report.study_pages import task_section

CASES = "cases"  # the key of the test that sets every other class against the controls
_MOST_TESTS, _MOST_CLASSES = 7, 12
_MOST_EXAMPLES = 12  # of a training person with one label, to choose the threshold by
_THRESHOLDS = np.arange(1, 100) / 100
_TITLES = {
    "auc": "AUC",
    "sensitivity": "sensitivity",
    "specificity": "specificity",
    "ppv": "positive predictive value",
    "npv": "negative predictive value",
}


def _tests_of(task: Task) -> dict[str, tuple[str, ...]]:
    """By key, the classes that count as positive. Unordered classes are also tested one by one."""
    control = task.reference or (task.classes[0] if task.kind == "ordered" else None)
    others = tuple(name for name in task.classes if name != control)
    tests = {} if control is None else {CASES: others}
    if task.kind == "class" and len(task.classes) > 2:
        tests |= {f"class {name}": (name,) for name in others}
    return dict(list(tests.items())[:_MOST_TESTS])


def _cases(task: Task, positive: tuple[str, ...], rows: pd.DataFrame) -> pd.DataFrame:
    """From predictions: a row for each person, or for each example if the label varies within people."""
    units = pooled(rows, task.classes)
    cases = units.filter(["subject", "recording", "start_s", "label", "weight"]).assign(
        truth=units["label"].isin(positive),
        probability=units[[f"p_{name}" for name in positive]].sum(axis=1).clip(0, 1),
        called=units["predicted"].isin(positive),
    )
    is_pooled = "fold" not in units
    return cases.assign(
        fold=units["subject"].map(rows.groupby("subject")["fold"].first()) if is_pooled else units["fold"]
    )


@dataclass(frozen=True, eq=False)
class Test:
    positive: list[str]
    negative: list[str]
    prevalence: float
    threshold: float | None  #: the median over the folds; None if the model has a rule of its own
    accuracy: dict[str, Estimate] = field(metadata=INLINE)
    calibration: decisions.Calibration
    title: str = field(metadata=DRAWN)  #: of the positive classes
    cases: pd.DataFrame = field(metadata=DRAWN)


#: By task, under the key that metrics.json has for them, and by the test's own.
Tests = dict[str, dict[str, dict[str, Test]]]


class Decisions(Analysis):
    place = ("tasks",)

    def __init__(self, design: Design, stored: Mapping[str, Mapping[str, float]] | None = None) -> None:
        """`stored` has a saved model's thresholds, by task and test."""
        self.tasks = [task for task in design.examples.tasks if task.classes]
        self.has_own_rule, self.stored = design.example == "moment", stored or {}

    @staticmethod
    def suits(design: Design) -> bool:
        return any(task.classes for task in design.examples.tasks)

    def _some_of(self, training: Examples) -> Examples:
        labels = training.index[["subject", *(task.column for task in self.tasks)]].astype(str).fillna("")
        alike = labels.groupby(list(labels)).indices.values()
        return training.take(np.sort(np.concatenate([evenly(rows, _MOST_EXAMPLES) for rows in alike])))

    def observe(self, fold: HeldOut) -> dict[tuple[str, str], float]:
        """Each test's threshold, from the model's answers for its own training people."""
        if self.has_own_rule or not fold.learner.learns:
            return {}
        training = self._some_of(fold.training())
        outputs, thresholds = fold.learner.answer(fold.estimator, training), {}
        for task in self.tasks:
            rows = prediction_rows(task, "", 0, training.index, outputs[task.name])
            for key, positive in _tests_of(task).items():
                thresholds[task.name, key] = decisions.youden_threshold(_cases(task, positive, rows))
        return thresholds

    def _test(self, task: Task, key: str, folds: list[Any], summary: Summary) -> Test | None:
        positive = _tests_of(task)[key]
        cases, threshold = _cases(task, positive, summary.evaluation.rows(task.name)), None
        if cases["truth"].nunique() < 2:
            return None
        if not self.has_own_rule:
            numbers = [fold.number for fold in summary.evaluation.select()[0].run.folds if len(fold.test)]
            by_fold = pd.Series([fold.get((task.name, key), np.nan) for fold in folds], numbers)
            by_fold = by_fold.fillna(self.stored.get(task.name, {}).get(key, 0.5))
            cases["threshold"], threshold = cases["fold"].map(by_fold), float(by_fold.median())
            cases["called"] = cases["probability"] >= cases["threshold"]
        return Test(
            positive=list(positive),
            negative=[name for name in task.classes if name not in positive],
            prevalence=float(np.average(cases["truth"], weights=cases["weight"])),
            threshold=threshold,
            accuracy=decisions.accuracy_of(cases, cross_validated=summary.is_trained),
            calibration=decisions.calibration_of(cases),
            title=one_of(list(map(task.title_of, positive))) if len(positive) < 5 else f"not {_others(task, positive)}",
            cases=cases,
        )

    def pool(self, folds: list[Any], summary: Summary) -> Tests:
        tasks: Tests = {}
        for task in self.tasks:
            tests = {key: self._test(task, key, folds, summary) for key in _tests_of(task)}
            tasks[task.name] = {"decisions": {key: test for key, test in tests.items() if test}}
        return tasks

    def keep(self, card: Card, findings: Tests, summary: Summary) -> None:
        if not self.has_own_rule:
            card.thresholds = {
                task: {key: test.threshold or 0.5 for key, test in found["decisions"].items()}
                for task, found in findings.items()
            }

    def tables(self, findings: Tests, summary: Summary) -> dict[str, pd.DataFrame]:
        cases = [
            test.cases.assign(task=task, test=key)
            for task, found in findings.items()
            for key, test in found["decisions"].items()
        ]
        columns = ["task", "test", "fold", "subject", "recording", "start_s", "label", "truth", "probability"]
        table = pd.concat([pd.DataFrame(), *cases]).reindex(columns=[*columns, "threshold", "called", "weight"])
        return {"decisions": table}

    def _threshold_in_words(self, task: str, summary: Summary) -> str:
        if self.has_own_rule:
            return "by the model's own rule for episodes, which was chosen on its training people"
        if summary.is_trained:
            return "at the threshold with the highest sum of the two (Youden 1950) in each fold's training people"
        if self.stored.get(task):
            return "at the threshold that was chosen on the model's training people"
        return "at a probability of 0.5, since the model's file holds no threshold"

    def method(self, findings: Tests, summary: Summary) -> str:
        positive = [found["decisions"][CASES].title for found in findings.values() if CASES in found["decisions"]]
        named = f"The positive class was {in_a_row(positive)}. " if positive else ""
        return (
            f"{named}Sensitivity and specificity were found {self._threshold_in_words(self.tasks[0].name, summary)}. "
            "Calibration was summarised by its slope and intercept (Van Calster et al. 2019), and clinical use by a "
            "decision curve (Vickers and Elkin 2006)."
        )

    def draw(self, report: Report, findings: Tests, summary: Summary) -> None:
        for task in self.tasks:
            if tests := findings[task.name]["decisions"]:
                section = task_section(report, task)
                _add_table(section, task, tests, self._threshold_in_words(task.name, summary), summary)
                _add_curves(section, task, tests, summary)


def _others(task: Task, positive: tuple[str, ...] | list[str]) -> str:
    negative = [name for name in task.classes if name not in positive]
    return task.title_of(negative[0]) if len(negative) == 1 else "the rest"


def _unit(task: Task, summary: Summary) -> str:
    return "person" if has_one_label_each(summary.evaluation.rows(task.name)) else summary.record.example


def _share(estimate: Estimate) -> str:
    return number(estimate) + " (too few for an interval)" * bool(np.isnan(estimate["low"]) and estimate["value"] >= 0)


def _add_table(section: Section, task: Task, tests: Mapping[str, Test], threshold: str, summary: Summary) -> None:
    columns = {
        f"{test.title} against {_others(task, test.positive)}": {
            "share that is positive": number(test.prevalence),
            **({} if test.threshold is None else {"threshold": number(test.threshold)}),
            **{title: _share(test.accuracy[key]) for key, title in _TITLES.items()},
            "calibration slope": number(test.calibration.slope),
            "calibration intercept": number(test.calibration.intercept),
            "Brier score": number(test.calibration.brier),
        }
        for test in tests.values()
    }
    unit = _unit(task, summary)
    counted = "A person's probability is the mean over all their data"
    if unit != "person":
        counted = f"Each {unit} is a case, and people count equally"
    caption = (
        f"As a diagnostic test. {counted}. Sensitivity and specificity are {threshold}. Predictive values hold only "
        "where the same share is positive."
    )
    section.table(pd.DataFrame(columns).rename_axis("measure").reset_index(), caption)


def _best_baseline(task: Task, summary: Summary) -> str | None:
    others = {name: own for name, own in summary.tasks[task.name].judgement.comparisons.items() if name != CHANCE}
    return min(others, key=lambda name: others[name].lead["value"], default=None)


def _add_roc(section: Section, task: Task, tests: Mapping[str, Test], summary: Summary) -> None:
    first, *further = tests.values()
    curves = {
        f"{test.title if further else title_of(NETWORK)}: AUC {number(test.accuracy['auc'])}": decisions.roc_of(
            test.cases
        )
        for test in tests.values()
    }
    caption = "ROC curves, each against the other classes."
    if not further:
        caption = f"ROC curve for {first.title} against {_others(task, first.positive)}."
        if name := _best_baseline(task, summary):
            cases = _cases(task, tuple(first.positive), summary.evaluation.rows(task.name, name))
            auc = number(decisions.accuracy_of(cases, summary.is_trained)["auc"])
            curves[f"{title_of(name)}: AUC {auc}"] = decisions.roc_of(cases)
            caption = f"{caption.removesuffix('.')}, beside that of the best baseline."
    points = [(test.accuracy["specificity"]["value"], test.accuracy["sensitivity"]["value"]) for test in tests.values()]
    caption += " A marker shows the sensitivity and specificity of the table."
    section.figure(decision_plots.roc_figure(curves, points), caption)


def _add_spread(section: Section, task: Task, tests: Mapping[str, Test], summary: Summary) -> None:
    test = tests.get(CASES)
    if test is None:
        units = pooled(summary.evaluation.rows(task.name), task.classes)
        by_class = {name: units[f"p_{name}"][units["label"] == name] for name in task.classes}
    else:
        by_class = {name: test.cases["probability"][test.cases["label"] == name] for name in task.classes}
    shown = {task.title_of(name): own.to_numpy() for name, own in list(by_class.items())[:_MOST_CLASSES] if len(own)}
    label, threshold = f"probability of {test.title if test else 'the true class'}", test.threshold if test else None
    caption = f"The spread by true class. A dot is a {_unit(task, summary)}, and a box holds the middle half."
    caption += " The dashed line is the threshold." if threshold else ""
    section.figure(decision_plots.spread_figure(shown, label, threshold), caption)


def _calibration_in_words(test: Test) -> str:
    slope, intercept = test.calibration.slope, test.calibration.intercept
    if np.isnan(slope["value"]):
        return "The probabilities separate the classes completely, so there is no slope."
    if slope["value"] <= 0:
        return f"For {test.title}, a higher probability did not make it likelier."
    faults = {
        "too cautious, so nearer to the middle than they should be": slope["low"] > 1,
        "too extreme": slope["high"] < 1,
        "too low on average": intercept["low"] > 0,
        "too high on average": intercept["high"] < 0,
    }
    if found := [words for words, holds in faults.items() if holds]:
        return f"For {test.title}, the probabilities are {', and '.join(found)}."
    if np.isnan(slope["low"]):
        return "These people are too few to judge that."
    return f"For {test.title}, the probabilities are not clearly off that line."


def _add_curves(section: Section, task: Task, tests: Mapping[str, Test], summary: Summary) -> None:
    _add_roc(section, task, tests, summary)
    _add_spread(section, task, tests, summary)
    bands = {
        f"{test.title}: slope {number(test.calibration.slope)}": decisions.calibration_bands(test.cases)
        for test in tests.values()
    }
    caption = "Calibration, in bands of equal size. Right probabilities lie on the diagonal, with a slope of 1."
    section.figure(
        decision_plots.calibration_figure(bands), f"{caption} {_calibration_in_words(next(iter(tests.values())))}"
    )
    benefits = {
        f"acting on the probability of {test.title}": decisions.net_benefits(test.cases, _THRESHOLDS)
        for test in tests.values()
    }
    caption = (
        "Decision curve. Net benefit is the share that is rightly acted for, less the share that is wrongly acted for "
        "times the odds of the threshold. The model helps where its curve lies above both others. This holds only "
        "where the same share is positive."
    )
    section.figure(decision_plots.benefit_figure(benefits), caption)
