"""The first and last steps of every study: its record, and the result that is saved."""

from __future__ import annotations

import logging
import platform
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from gaitlens import _core
from gaitlens._helpers.arrays import Array, runs
from gaitlens._helpers.findings import Finding, finding, in_full
from gaitlens._helpers.version import VERSION
from gaitlens.datasets.audit import audit
from gaitlens.datasets.cohort import Cohort
from gaitlens.estimators.label_kinds import reference_class
from gaitlens.evaluation.examples import Examples, Task
from gaitlens.evaluation.features import gait_features
from gaitlens.evaluation.runs import BY_SUBJECT, NETWORK, RANDOM_WINDOWS, Evaluation, Outputs
from gaitlens.evaluation.splits import Fold
from gaitlens.evaluation.summary import DataRecord, Record, Summary, as_json
from gaitlens.model import step
from gaitlens.report.document import Report
from gaitlens.report.result import StudyResult
from gaitlens.viewing.facts import cohort_ranges


def frames_in(seconds: float, cohort: Cohort, name: str) -> int:
    if not 0 < seconds < 1e6 or round(seconds * cohort.sampling_rate_hz) < 1:
        raise ValueError(
            f"the {name} is {seconds:g} s, which must be at least one frame at {cohort.sampling_rate_hz:g} Hz"
        )
    return round(seconds * cohort.sampling_rate_hz)


def audit_of(cohort: Cohort, examples: Examples, folds: int) -> list[str]:
    numeric = [task.name for task in examples.tasks if task.kind == "numeric"]
    return audit(cohort, [task.name for task in examples.tasks], folds, numeric=numeric)


def without_a_window(cohort: Cohort, index: pd.DataFrame, window_s: float) -> list[str]:
    """An audit finding for the recordings that are not in the index of all windows."""
    used = set(index["trial"])
    names = [trial.name for number, trial in enumerate(cohort.trials) if number not in used]
    return [finding(f"No {window_s:g} s without a gap, so left out", names)] if names else []


def kinds_assumed(examples: Examples) -> list[str]:
    """What each label was taken as, and how to correct a guess."""
    sentences = [task.described() for task in examples.tasks]
    if any(task.is_guessed and len(task.classes) != 2 for task in examples.tasks):
        sentences.append(
            "To state a label's kind, give --label-kind (label_kind in Python) as class, ordered or numeric."
        )
    if any(
        task.kind == "class" and len(task.classes) == 2 and not reference_class(task.classes) for task in examples.tasks
    ):
        sentences.append("To choose the positive class, give --label-kind NEGATIVE,POSITIVE.")
    return sentences


def folds_assumed(examples: Examples, folds: Sequence[Fold]) -> str:
    groups = len(set(examples.groups))
    if len(folds) == groups:
        return f"Each of {groups} people was left out in turn."
    return f"People were tested in {len(folds)} folds."


def size_of(cohort: Cohort, examples: Examples) -> str:
    kind = "joints" if examples.x.ndim == 4 else "channels"
    return (
        f"The data is {cohort.name}: {examples.index['trial'].nunique()} recordings of "
        f"{examples.index['subject'].nunique()} people, {len(cohort.channels)} {kind} at "
        f"{cohort.sampling_rate_hz:g} Hz, cut into {len(examples):,} windows."
    )


def begin(
    study: str,
    title: str,
    question: str,
    cohort: Cohort,
    *,
    settings: Mapping[str, object],
    findings: Sequence[str],
    assumed: Sequence[str] = (),
    example: str = "window",
) -> Record:
    """Also logs the audit's `findings` and what is `assumed`, so that a long run can be stopped before it starts."""
    log = logging.getLogger("gaitlens")
    for sentence in findings:
        log.warning("audit: %s", sentence)
    for sentence in assumed:
        log.info("plan: %s", sentence)
    versions = {"gaitlens": VERSION, "python": platform.python_version(), "kernels": _core.instruction_set()}
    versions |= {name: version(name) for name in ("numpy", "scikit-learn")}
    people = len({trial.subject for trial in cohort.trials})
    data = DataRecord(cohort.name, people, len(cohort.trials), cohort.checksum(), cohort.credit)
    return Record(
        study,
        cohort.simulated,
        data,
        settings,
        versions,
        [*findings],
        cohort.notes,
        [*assumed],
        title,
        question,
        example,
    )


def _gait_of(cohort: Cohort) -> pd.DataFrame:
    """A row for each recording."""
    table = gait_features(cohort, pd.DataFrame({"trial": range(len(cohort.trials))}))
    for number, trial in enumerate(cohort.trials):
        if trial.frozen is not None:
            table.loc[number, "percent_time_frozen"] = 100 * np.mean(trial.frozen)
            if len(spans := runs(np.asarray(trial.frozen, dtype=bool))):
                table.loc[number, "episode_s"] = np.diff(spans).mean() / cohort.sampling_rate_hz
    return table


def describe_input(
    estimator: Any,
    cohort: Cohort,
    length: int | None = None,
    stride: int | None = None,
    gait: pd.DataFrame | None = None,
) -> None:
    """Lets the saved model take a raw recording, and set its gait beside the cohort's. `gait` is by trial."""
    by_person = (_gait_of(cohort) if gait is None else gait).groupby([trial.subject for trial in cohort.trials]).mean()
    model = estimator.model_
    if length is not None:
        model.conditioning = [step("windows", length=length, stride=stride or length), *model.conditioning]
    model.channels, model.sampling_rate_hz = list(cohort.channels), cohort.sampling_rate_hz
    model.details |= {"units": list(cohort.units), "trained_on": cohort.name, "simulated": cohort.simulated}
    model.details["gait"] = cohort_ranges(by_person)


def audit_table(record: Record) -> pd.DataFrame:
    """Every case behind the audit's short sentences, and every note of the readers."""
    notes = [("Changed or assumed", note) for note in record.notes if not isinstance(note, Finding)]
    return pd.DataFrame(in_full(record.audit or ["Nothing was found."]) + notes, columns=["cause", "where"])


def finish(
    evaluation: Evaluation, summary: Summary[Any], report: Report, estimator: Any, tables: Mapping[str, pd.DataFrame]
) -> StudyResult:
    """The model keeps the verdicts of its own tasks, so that its page can name them and say how it did."""
    own = [outcome for protocol in (BY_SUBJECT, RANDOM_WINDOWS) for outcome in evaluation.select(NETWORK, protocol)]
    predictions = pd.concat([outcome.predictions for outcome in own], ignore_index=True)
    paths = map(PurePath, predictions["recording"].astype(str).unique())
    report.hide({path.parent.as_posix() for path in paths if path.is_absolute()})
    others = [
        outcome.predictions.assign(model=name)
        for name in evaluation.models("baseline", "comparison")
        for outcome in evaluation.select(name)
    ]
    baselines = pd.concat(others, ignore_index=True).reindex(columns=[*predictions.columns, "model"])
    learnt = next(outcome.run.examples.tasks for outcome in evaluation.outcomes if outcome.estimator is estimator)
    judgements = {task.name: summary.tasks[task.name].judgement for task in learnt}
    estimator.model_.details |= {
        "verdicts": {name: own.verdict for name, own in judgements.items()},
        "tested": {name: own.sentence for name, own in judgements.items()},
    }
    return StudyResult(
        as_json(summary),
        predictions,
        estimator,
        report,
        {"baselines": baselines, "audit": audit_table(summary.record), **tables},
    )


def single_output(estimator: Any, x: Array, task: Task) -> Outputs:
    """Of a scikit-learn classifier or regressor."""
    if task.kind == "numeric":
        return {task.name: estimator.predict(x)[:, None]}
    return {task.name: task.in_class_order(estimator.classes_, estimator.predict_proba(x))}
