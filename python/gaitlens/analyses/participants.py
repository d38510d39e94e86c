"""Who took part, by group, and who was left out and why."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gaitlens._helpers.findings import LEFT_OUT, Finding
from gaitlens._helpers.words import counted, in_a_row, name_key, number
from gaitlens.analyses import DRAWN, Analysis, Design, Report, Summary
from gaitlens.datasets.cohort import Cohort, Trial
from gaitlens.datasets.covariates import covariate_name, covariate_title
from gaitlens.estimators.label_kinds import as_numbers
from gaitlens.evaluation.examples import Examples
from gaitlens.evaluation.moments import FROZEN, ONSET, is_standing
from gaitlens.gait.terms import cycle_parameters
from gaitlens.gait.titles import TITLES, title_of
from gaitlens.report.study_pages import PARTICIPANTS

ALL = "all"
_LEAST_MEASURED = 0.25  # of the people, for a gait parameter to be shown
_MOST_GROUPS, _MOST_LEVELS, _MOST_CODES = 12, 8, 5


@dataclass(frozen=True)
class Count:
    recordings: int
    people: int  #: of those left out: the people who have no other recording in the study


@dataclass(frozen=True, eq=False)
class Flow:
    given: Count
    left_out: dict[str, Count]  #: by the reason
    analysed: Count
    table: pd.DataFrame = field(metadata=DRAWN)  #: as it is shown


def _reason(trial: Trial, design: Design) -> str:
    names = [task.name for task in design.examples.tasks if task not in (FROZEN, ONSET)]
    if is_standing(trial):
        return "quiet standing, which is not scored with the walks"
    if names and not any(pd.notna(trial.labels.get(name)) for name in names):
        return f"no {in_a_row(list(map(covariate_title, names)), 'or')} is given"
    return (
        "too short, or too many gaps" if design.learner.learns else "too short, or not like the model's training data"
    )


def _groups(examples: Examples, trials: Mapping[int, Trial]) -> dict[str, list[int]]:
    """By title, the positions of each group's recordings."""
    if examples.tasks[0] in (FROZEN, ONSET):
        froze = {trial.subject for trial in trials.values() if trial.frozen is not None and np.any(trial.frozen)}
        titles = {number: "froze" if own.subject in froze else "did not freeze" for number, own in trials.items()}
        order = ["did not freeze", "froze"]
    elif with_classes := [task for task in examples.tasks if task.classes]:
        task = with_classes[0]
        labels = examples.index.groupby("trial")[task.column].first().dropna()
        titles = dict(zip(labels.index.tolist(), map(task.title_of, labels), strict=True))
        order = [task.title_of(name) for name in sorted(task.classes, key=lambda name: name != task.reference)]
    else:
        return {ALL: list(trials)}
    groups = {name: [number for number in titles if titles[number] == name] for name in order[:_MOST_GROUPS]}
    groups = {f"{name} (group)" if name == ALL else name: rows for name, rows in groups.items() if rows}
    return groups | {ALL: list(trials)}


def _described(cohort: Cohort, trials: Mapping[int, Trial]) -> pd.DataFrame:
    """A row for each recording: its person's covariates, and its labels. Columns of names and notes are left out."""
    subjects = [trial.subject for trial in trials.values()]
    table = cohort.people.reindex(subjects).set_axis(list(trials))
    labels = pd.DataFrame([trial.labels for trial in trials.values()], list(trials))
    known = {covariate_name(str(name)) for name in table}
    for name, values in labels.items():
        if covariate_name(str(name)) in known:
            continue
        are_numbers = np.isfinite(as_numbers(values.dropna())).all() and not name_key(str(name)).endswith("id")
        if are_numbers and values.nunique() > _MOST_CODES:
            table[name] = values.astype(float)
        elif 1 < values.nunique() <= _MOST_LEVELS:
            table[name] = values.astype(object)
    return table.dropna(axis=1, how="all")


def _gait(design: Design) -> pd.DataFrame:
    """By recording, the better known parameters."""
    table = design.measured.table.reset_index(drop=True)
    if design.example == "cycle":
        curves = np.array([trial.signal for trial in design.cohort.trials])
        table = table.assign(**cycle_parameters(curves, design.cohort.channels))
    return table[[name for name in dict.fromkeys([*TITLES, *table.filter(regex="_range_deg$")]) if name in table]]


def _mean_and_deviation(values: pd.Series, subjects: pd.Series, digits: int) -> str:
    """Over people. Those who lack the value are counted."""
    means = values.groupby(subjects).mean()
    if not means.count():
        return number(None)
    if len(means) == 1:
        return number(means.mean(), digits)
    missing = f"; {means.isna().sum()} missing" if means.isna().any() else ""
    return f"{number(means.mean(), digits)} ({number(means.std(), digits)}){missing}"


def _digits(values: pd.Series) -> int:
    return int(np.clip(2 - np.floor(np.log10(values.abs().mean() or 1)), 0, 6))


def _column(rows: list[int], subjects: pd.Series, described: pd.DataFrame, gait: pd.DataFrame) -> dict[str, str]:
    """A person counts at each level of a category that one of their recordings has."""
    own, cells = subjects[rows], {}
    for name, values in described.items():
        title = covariate_title(str(name))
        if pd.api.types.is_numeric_dtype(values) and values.nunique() > 2:
            cells[title] = _mean_and_deviation(values[rows], own, _digits(values))
            continue
        levels = values.map(lambda level: f"{level:g}" if isinstance(level, float) else str(level), na_action="ignore")
        counts = own.groupby(levels[rows]).nunique().to_dict()
        counts["missing"] = own.nunique() - own[levels[rows].notna()].nunique()
        shown = sorted(levels.value_counts().index[:_MOST_LEVELS]) + ["missing"] * bool(levels.isna().any())
        cells |= {
            f"{title}: {level}": f"{counts.get(level, 0)} ({counts.get(level, 0) / own.nunique():.0%})"
            for level in shown
        }
    for name, values in gait.items():
        title, digits = title_of(str(name))
        cells[title] = _mean_and_deviation(values[rows], own, digits + (digits == 0))
    return cells


def _table(design: Design, trials: Mapping[int, Trial]) -> pd.DataFrame:
    cohort, examples = design.cohort, design.examples
    groups, subjects = _groups(examples, trials), pd.Series({key: own.subject for key, own in trials.items()})
    grouped_by = [task.name for task in examples.tasks if task.classes][:1]
    described = _described(cohort, trials).drop(columns=grouped_by, errors="ignore")
    gait = _gait(design).loc[list(trials)]
    gait = gait.loc[:, gait.notna().groupby(subjects).any().mean() >= _LEAST_MEASURED]
    if examples.tasks[0] in (FROZEN, ONSET):
        shares = {key: 100 * np.mean(own.frozen) for key, own in trials.items() if own.frozen is not None}
        described["time rated as frozen (%)"] = pd.Series(shares)
    columns = {}
    for title, rows in groups.items():
        counts = {
            "people": subjects[rows].nunique(),
            "recordings": len({trials[row].name for row in rows}),
            f"{design.example}s": int(examples.index["trial"].isin(rows).sum()),
        }
        columns[title] = {name: f"{count:,}" for name, count in counts.items()} | _column(
            rows, subjects, described, gait
        )
    return pd.DataFrame(columns).rename_axis("characteristic").reset_index()


def _flow(design: Design) -> Flow:
    """Ready-made cycles are a cohort's trials, so recordings are counted by name."""
    cohort, used = design.cohort, set(design.examples.index["trial"])
    trials = {number: trial for number, trial in enumerate(cohort.trials) if number in used}
    recordings, people = {(own.subject, own.name) for own in trials.values()}, {own.subject for own in trials.values()}
    by_reason: dict[str, set[tuple[str, str]]] = {}
    for position, trial in enumerate(cohort.trials):
        if (trial.subject, trial.name) not in recordings:
            reason = design.set_aside.get(position) or _reason(trial, design)
            by_reason.setdefault(reason, set()).add((trial.subject, trial.name))
    for note in cohort.notes:
        if isinstance(note, Finding) and note.people:
            by_reason[note.cause.removesuffix(LEFT_OUT).lower()] = set(zip(note.people, note.places, strict=True))
    left_out, everyone = {}, set(people)
    for reason, pairs in by_reason.items():
        left_out[reason] = Count(len(pairs), len({subject for subject, _ in pairs} - everyone))
        everyone |= {subject for subject, _ in pairs}
    given = Count(len(recordings) + sum(own.recordings for own in left_out.values()), len(everyone))
    return Flow(given, left_out, Count(len(recordings), len(people)), _table(design, trials))


class Participants(Analysis):
    place = ("participants",)

    def __init__(self, design: Design) -> None:
        self.flow, self.cohort_name = _flow(design), design.cohort.name

    def pool(self, folds: list[Any], summary: Summary) -> Flow:
        return self.flow

    def tables(self, findings: Flow, summary: Summary) -> dict[str, pd.DataFrame]:
        return {"participants": findings.table}

    def draw(self, report: Report, findings: Flow, summary: Summary) -> None:
        section, analysed = report.section(PARTICIPANTS), findings.analysed
        report.subtitle = f"{self.cohort_name}: {counted(analysed.recordings, 'recording')} of {analysed.people} people"
        if findings.left_out:
            steps = {"given": findings.given} | {f"left out: {why}": own for why, own in findings.left_out.items()}
            rows = [{"step": step, **vars(count)} for step, count in (steps | {"analysed": analysed}).items()]
            section.table(rows, "A person counts as left out only if none of their recordings was analysed.")
        else:
            section.text("No recording was left out.")
        caption = "Mean (standard deviation) over people, or their number (%)."
        if sum(int(cell.replace(",", "")) for cell in findings.table.iloc[0, 1:-1]) > analysed.people:
            caption += " Someone who was recorded in several groups counts in each."
        section.table(findings.table, caption)


def flow_in_words(flow: Flow) -> str:
    """For the methods."""
    if not flow.left_out:
        return "No recording was left out."
    reasons = [f"{counted(count.recordings, 'recording')} ({reason})" for reason, count in flow.left_out.items()]
    analysed = f"{counted(flow.analysed.recordings, 'recording')} of {flow.analysed.people} people"
    return f"We left out {in_a_row(reasons)}, which left {analysed}."
