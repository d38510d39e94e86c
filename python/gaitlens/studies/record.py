"""What a study states before it trains: its data, its audit, and what it assumed."""

from __future__ import annotations

import logging
import platform
from collections.abc import Mapping, Sequence
from importlib.metadata import version

import pandas as pd

from gaitlens import _core
from gaitlens._helpers.findings import Finding, finding, in_full
from gaitlens._helpers.version import VERSION
from gaitlens._helpers.words import listed
from gaitlens.datasets.audit import audit
from gaitlens.datasets.cohort import Cohort
from gaitlens.estimators.label_kinds import reference_class
from gaitlens.evaluation.examples import Examples, Task
from gaitlens.evaluation.screening import Screen
from gaitlens.evaluation.shortcuts import column_title
from gaitlens.evaluation.summary import DataRecord, Record


def frames_in(seconds: float, cohort: Cohort, name: str) -> int:
    if not 0 < seconds < 1e6 or round(seconds * cohort.sampling_rate_hz) < 1:
        raise ValueError(
            f"the {name} is {seconds:g} s, which must be at least one frame at {cohort.sampling_rate_hz:g} Hz"
        )
    return round(seconds * cohort.sampling_rate_hz)


def audit_of(cohort: Cohort, tasks: Sequence[Task], folds: int) -> list[str]:
    numeric = [task.name for task in tasks if task.kind == "numeric"]
    return audit(cohort, [task.name for task in tasks], folds, numeric=numeric)


def without_a_window(cohort: Cohort, index: pd.DataFrame, window_s: float) -> list[str]:
    """An audit finding for the recordings that are not in the index of all windows."""
    used = set(index["trial"])
    names = [trial.name for number, trial in enumerate(cohort.trials) if number not in used]
    return [finding(f"No {window_s:g} s without a gap, so left out", names)] if names else []


def kinds_assumed(tasks: Sequence[Task]) -> list[str]:
    """What each label was taken as, and how to correct a guess."""
    sentences = [task.described() for task in tasks]
    if any(task.is_guessed and len(task.classes) != 2 for task in tasks):
        sentences.append(
            "To state a label's kind, give --label-kind (label_kind in Python) as class, ordered or numeric."
        )
    if any(task.kind == "class" and len(task.classes) == 2 and not reference_class(task.classes) for task in tasks):
        sentences.append("To choose the positive class, give --label-kind NEGATIVE,POSITIVE.")
    return sentences


def following_a_label(screens: Sequence[Screen]) -> list[str]:
    """Audit findings. Whether such a column could account for the result is known only after training."""
    return [
        finding(f"These follow {task!r}, and could be a shortcut to it", list(map(column_title, names)))
        for screened in screens
        for task, names in screened.following.items()
        if names
    ]


def outcomes_assumed(screens: Sequence[Screen]) -> list[str]:
    names = list(dict.fromkeys(name for screened in screens for name in screened.outcomes))
    return [f"Taken as outcomes, and not screened as shortcuts: {listed(names, 8)}."] if names else []


def size_of(cohort: Cohort, examples: Examples) -> str:
    kind = "joints" if examples.x.ndim == 4 else "channels"
    return (
        f"The data is {cohort.name}: {examples.index['trial'].nunique():,} recordings of "
        f"{examples.index['subject'].nunique()} people, {len(cohort.channels)} {kind} at "
        f"{cohort.sampling_rate_hz:g} Hz, cut into {len(examples):,} windows."
    )


def versions() -> dict[str, str]:
    own = {"gaitlens": VERSION, "python": platform.python_version(), "kernels": _core.instruction_set()}
    return own | {package: version(package) for package in ("numpy", "scipy", "scikit-learn", "statsmodels")}


def begin(
    name: str,
    title: str,
    question: str,
    cohort: Cohort,
    *,
    settings: Mapping[str, object],
    findings: Sequence[str],
    assumed: Sequence[str] = (),
    example: str = "window",
    paper: str = "",
) -> Record:
    """Also logs the audit's `findings` and what is `assumed`, so that a long run can be stopped before it starts."""
    log = logging.getLogger("gaitlens")
    for sentence in findings:
        log.warning("audit: %s", sentence)
    for sentence in assumed:
        log.info("plan: %s", sentence)
    people = len({trial.subject for trial in cohort.trials})
    data = DataRecord(cohort.name, people, len(cohort.trials), cohort.checksum(), cohort.credit)
    facts = settings, versions(), list(findings), cohort.notes, list(assumed)
    return Record(name, cohort.simulated, data, *facts, title=title, question=question, example=example, paper=paper)


def audit_table(record: Record) -> pd.DataFrame:
    """Every case behind the audit's short sentences, and every note of the readers."""
    notes = [("Changed or assumed", note) for note in record.notes if not isinstance(note, Finding)]
    return pd.DataFrame(in_full(record.audit or ["Nothing was found."]) + notes, columns=["cause", "where"])
