"""What the experiments share."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import pandas as pd

from gaitlens._helpers.as_json import as_json
from gaitlens.estimators.label_kinds import class_order
from gaitlens.evaluation.intervals import Estimate
from gaitlens.evaluation.runs import Evaluation
from gaitlens.evaluation.scores import ClassCases, Level
from gaitlens.evaluation.summary import Record, Summary
from gaitlens.report.result import StudyResult
from gaitlens.report.study_pages import render
from gaitlens.studies.record import audit_table

WINDOW_S = 5.0


def result_of(record: Record, findings: Any, predictions: Iterable[pd.DataFrame]) -> StudyResult:
    """An experiment compares many runs, so it has no verdict and saves no model."""
    summary = Summary(record, {}, Evaluation([]))
    metrics = as_json(summary) | {"bias": {}} | as_json(findings)
    table = pd.concat(predictions, ignore_index=True)
    return StudyResult(metrics, table, None, render(summary), {"audit": audit_table(record)})


def window_scores(rows: pd.DataFrame) -> Level:
    """Over the classes that are present or predicted."""
    return ClassCases(rows, class_order([*rows["label"], *rows["predicted"]]), None).level()


def macro_f1(rows: pd.DataFrame) -> Estimate:
    return window_scores(rows)["macro_f1"]
