"""The parts of a report that every study has. They draw a `Summary`, and compute nothing."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any, cast

import pandas as pd

from gaitlens._helpers.findings import Finding, grouped
from gaitlens._helpers.words import in_a_row, number
from gaitlens.evaluation.baselines import title_of
from gaitlens.evaluation.runs import CHANCE
from gaitlens.evaluation.scores import ClassScores, Level, NumericScores
from gaitlens.evaluation.shortcuts import Shortcut, column_title
from gaitlens.evaluation.summary import Record, Summary, TaskSummary
from gaitlens.evaluation.verdict import MEASURE_TITLES, Judgement
from gaitlens.plots import results
from gaitlens.plots._style import grid
from gaitlens.plots.skeleton_plots import predicted_against_rated
from gaitlens.report.document import Report, Section

ASKED = "What was asked"
WORKS = "How well it works for unseen people"
GAIT = "In the terms of gait"
DROVE = "What drove the predictions"
VIEW = "Unseen recordings, closely"
TRUST = "How far to trust the heatmaps"
PEOPLE = "Each person"
RECORD = "Record"
UNSEEN, PAPER = "Unseen people", "Random windows (the paper's protocol)"
_MOST_LEVELS = 12

_MEANINGS = {
    "auc": "AUC is the chance that a positive case ranks above a negative one",
    "macro_auc": "Mean AUC is the mean over classes of the chance that a case of the class ranks above another case",
    "concordance": "Concordance is the chance that of two cases in different classes, the higher one ranks higher",
    "rmse": "RMSE is the root mean square error, so less is better",
}
_CLASS_COLUMNS = {
    "accuracy": "accuracy",
    "balanced_accuracy": "balanced accuracy",
    "macro_f1": "macro F1",
    "auc": "AUC",
}


def render(summary: Summary) -> Report:
    """The analyses then add their findings to the sections."""
    record = summary.record
    report = Report(record.title, simulated=record.simulated)
    report.summary = "\n".join(task.judgement.sentence for task in summary.tasks.values())
    report.remarks = [*(remark for task in summary.tasks.values() for remark in task.remarks), *record.assumed]
    for title in (ASKED, WORKS, GAIT, DROVE, VIEW, TRUST, PEOPLE):
        report.section(title)
    report.section(ASKED).text(record.question)
    section = report.section(WORKS)
    if summary.tasks:
        protocol = "Each person was tested by a model that was trained, scaled and tuned on other people only. "
        section.text(
            f"{protocol if summary.is_trained else ''}Brackets give 95% intervals, with the person as the unit."
        )
    for name, task in summary.tasks.items():
        section.heading(name)
        _add_comparisons(section, task.judgement, record.tested)
        _add_shortcuts(section, task.shortcuts, record.tested)
        if task.kind == "numeric":
            _add_errors(section, name, cast("TaskSummary[NumericScores]", task), record.example)
        else:
            _add_classes(section, cast("TaskSummary[ClassScores]", task), record.example)
        report.section(PEOPLE).table(task.people, f"{name}: each person's held-out {record.example}s.")
    _add_record(report.section(RECORD), record)
    if void := at_chance_words(summary, list(summary.tasks)):
        for title in (DROVE, TRUST):
            report.section(title).warning(f"The verdict is chance, so the maps {void}.")
    if summary.tasks:
        report.section(TRUST).text(
            "A map shows what the model used, which need not be what the disease changes. "
            "It is worth no more than the scores above."
        )
    return report


def at_chance_words(summary: Summary, tasks: Sequence[str]) -> str:
    """The words for maps of these tasks; none if all beat chance."""
    at_chance = [task for task in tasks if summary.verdict(task) == "chance"]
    return f"say nothing about {' or '.join(at_chance)}" if at_chance else ""


def _add_comparisons(section: Section, judgement: Judgement, tested: str) -> None:
    measure = MEASURE_TITLES[judgement.measure]
    rows = [{"model": tested, measure: number(judgement.score), f"{tested}'s lead": ""}]
    rows += [
        {
            "model": title_of(name),
            measure: number(compared.score["value"] if name == CHANCE else compared.score),
            f"{tested}'s lead": number(compared.lead),
        }
        for name, compared in judgement.comparisons.items()
    ]
    section.table(
        rows,
        f"Verdict: {judgement.verdict.replace('_', ' ')}. {_MEANINGS[judgement.measure]}. Every model was tested on "
        "the same people. A lead is clear if its interval, paired by person, lies above 0.",
    )


def _add_shortcuts(section: Section, shortcuts: Mapping[str, Shortcut], tested: str) -> None:
    rows = [
        {
            "column or trait": column_title(name),
            "ranking": own.ranked,
            "by itself": own.column_alone,
            tested: own.overall,
            "within its levels": own.within_levels,
            "could account for it": "yes" if own.could_account else "no",
        }
        for name, own in shortcuts.items()
    ]
    if not rows:
        return
    section.table(
        rows,
        "These follow the label by more than luck. Each score is the chance that the higher of two cases ranks higher. "
        "Within levels, only cases that are alike in the column are compared. If one is another measure of the "
        "disease, name it with --outcomes.",
    )
    for name, own in ((name, own) for name, own in shortcuts.items() if own.could_account):
        largest = sorted(own.by_level.items(), key=lambda entry: -entry[1]["people"])[:_MOST_LEVELS]
        levels = [{column_title(name): level, "people": at["people"], tested: at["score"]} for level, at in largest]
        caption = f"Ranking {own.ranked} at each level. Where all have one label, there is no score."
        section.table(levels, caption)


def confounded_words(names: Sequence[str]) -> str:
    return f"Confounded: this may show {in_a_row(list(map(column_title, names)), 'or')}, and not gait."


def mark_confounded_maps(report: Report, summary: Summary) -> None:
    """Once the analyses have drawn. Each figure is marked, since it may be read without the rest."""
    names = list(dict.fromkeys(name for task in summary.tasks.values() for name in task.confounded_by))
    for section in (report.section(title) for title in (GAIT, DROVE, VIEW, TRUST) if names):
        mark = confounded_words(names)
        for block in (block for block in section.blocks if block["kind"] in ("figure", "scene")):
            block["text"] = f"{mark} {block['text']}"
        section.blocks[:0] = [{"kind": "warning", "text": mark}] if section.blocks else []


def _class_row(level: Level) -> dict[str, Any]:
    estimates: Mapping[str, Any] = level
    return {"n": level["n"]} | {title: number(estimates[key]) for key, title in _CLASS_COLUMNS.items() if key in level}


def _add_classes(section: Section, task: TaskSummary[ClassScores], example: str) -> None:
    unseen = task.by_subject
    is_pooled = unseen["per_person"]["pooling"] == "mean of examples"
    levels = {f"{UNSEEN}, per person" if is_pooled else f"{UNSEEN}, counting equally": unseen["per_person"]}
    recordings = unseen["per_recording"]
    if unseen["people"] < recordings["n"] < unseen["per_example"]["n"] and recordings["pooling"] == "mean of examples":
        levels[f"{UNSEEN}, per recording"] = recordings
    levels[f"{UNSEEN}, per {example}"] = unseen["per_example"]
    panels = {f"{UNSEEN}, per person": unseen["per_person"]} if is_pooled else {}
    panels[f"{UNSEEN}, per {example}"] = unseen["per_example"]
    if task.random_windows is not None:
        levels[PAPER] = panels["Random windows"] = task.random_windows["per_example"]
    caption = f"AUC is for class {task.reference} against the rest. " if task.reference else ""
    if not is_pooled:
        caption += f"The label varies within people, so their {example}s are not averaged."
    section.table([{"test": name, **_class_row(level)} for name, level in levels.items()], caption)
    add_confusions(section, {name: level["confusion"] for name, level in panels.items()}, unseen["classes"])


def add_confusions(section: Section, panels: Mapping[str, Any], classes: Sequence[str]) -> None:
    figure, axes = grid(1, len(panels), (3.2 * len(panels), 3.3))
    for ax, (title, counts) in zip(axes[0], panels.items(), strict=True):
        results.confusion_matrix(counts, classes, ax=ax).set_title(title, fontsize="medium")
    section.figure(figure, "Confusion matrices. Each row is a true class, shaded by where its cases went.")


def _add_errors(section: Section, name: str, task: TaskSummary[NumericScores], example: str) -> None:
    people = task.by_subject["per_person"]
    is_pooled = people["pooling"] == "mean of examples"
    levels: dict[str, Mapping[str, Any]] = {
        f"{UNSEEN}, per person" if is_pooled else f"{UNSEEN}, counting equally": people,
        f"{UNSEEN}, per {example}": task.by_subject,
    }
    if task.random_windows is not None:
        levels[PAPER] = task.random_windows
    columns = {"n": "n", "rmse": "RMSE", "mae": "mean absolute error", "coverage_90": "share inside the 90% interval"}
    shown = {key: title for key, title in columns.items() if key in task.by_subject}
    section.table(
        [
            {"test": test} | {title: number(level.get(key)) for key, title in shown.items()}
            for test, level in levels.items()
        ]
    )
    if task.points is not None:
        unit = "unseen person" if is_pooled else f"{example} of an unseen person"
        add_scatter(section, task.points, name, f"A dot for each {unit}.")


def add_scatter(section: Section, points: pd.DataFrame, name: str, caption: str) -> None:
    """`points` has the columns label and predicted."""
    figure, axes = grid(1, 1, (3.9, 3.5))
    predicted_against_rated(points["label"], points["predicted"], label=name, ax=axes[0, 0])
    section.figure(figure, caption)


def _add_record(section: Section, record: Record) -> None:
    facts = {
        "data": record.data.name,
        "data SHA-256": " ".join(re.findall(".{16}", record.data.sha256)),
        "credit": record.data.credit,
        **record.settings,
        **record.versions,
    }
    section.table([{"item": key, "value": str(value)} for key, value in facts.items() if value not in (None, "")])
    section.heading("Audit of the data")
    section.items(record.audit or ["Nothing was found."])
    if notes := grouped(note for note in record.notes if not isinstance(note, Finding)):
        section.heading("What the readers changed or assumed")
        section.items(notes)
    if record.audit or notes:
        section.text("audit.csv lists every case.")
