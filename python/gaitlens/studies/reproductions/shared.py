"""What the experiments share."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import pandas as pd

from gaitlens._helpers.as_json import as_json
from gaitlens.datasets.cohort import Cohort
from gaitlens.estimators.label_kinds import class_order
from gaitlens.evaluation.intervals import Estimate
from gaitlens.evaluation.runs import Evaluation
from gaitlens.evaluation.scores import ClassCases, Level
from gaitlens.evaluation.summary import Record, Summary
from gaitlens.report.result import StudyResult
from gaitlens.report.study_pages import render
from gaitlens.studies import record
from gaitlens.studies.record import audit_of, audit_table, size_of
from gaitlens.studies.windows.examples import LabelledWindows

WINDOW_S = 5.0


def begin(
    name: str,
    title: str,
    question: str,
    cohort: Cohort,
    windows: LabelledWindows,
    settings: dict[str, Any],
    *assumed: str,
) -> Record:
    findings = audit_of(cohort, windows.examples.tasks, settings.get("folds", 2)) + windows.findings
    question = f"{question} {size_of(cohort, windows.examples)}"
    return record.begin(name, title, question, cohort, settings=settings, findings=findings, assumed=assumed)


def result_of(opening: Record, findings: Any, predictions: Iterable[pd.DataFrame]) -> StudyResult:
    """An experiment compares many runs, so it has no verdict and saves no model."""
    summary = Summary(opening, {}, Evaluation([]))
    metrics = as_json(summary) | {"bias": {}} | as_json(findings)
    table = pd.concat(predictions, ignore_index=True)
    return StudyResult(metrics, table, None, render(summary), {"audit": audit_table(opening)})


def window_scores(rows: pd.DataFrame) -> Level:
    """Over the classes that are present or predicted."""
    return ClassCases(rows, class_order([*rows["label"], *rows["predicted"]]), None).level()


def macro_f1(rows: pd.DataFrame) -> Estimate:
    return window_scores(rows)["macro_f1"]
