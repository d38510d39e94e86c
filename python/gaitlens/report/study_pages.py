"""The parts of a report that every study has. They draw a `Summary`, and compute nothing."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any, cast

import pandas as pd

from gaitlens._helpers.findings import Finding, grouped
from gaitlens._helpers.words import in_a_row, number
from gaitlens.evaluation.baselines import CLIP_LENGTH, title_of
from gaitlens.evaluation.examples import Task
from gaitlens.evaluation.runs import CHANCE, NETWORK
from gaitlens.evaluation.scores import ClassScores, Level, NumericScores
from gaitlens.evaluation.shortcuts import Shortcut, column_title
from gaitlens.evaluation.summary import Record, Summary, TaskSummary
from gaitlens.evaluation.verdict import MEASURE_TITLES, Judgement
from gaitlens.plots import results
from gaitlens.plots._style import grid
from gaitlens.plots.decision_plots import scores_figure
from gaitlens.plots.skeleton_plots import predicted_against_rated
from gaitlens.report.citations import cited_in
from gaitlens.report.document import Report, Section

ASKED = "What was asked"
PARTICIPANTS = "Participants"
WORKS = "How well it works for unseen people"
GAIT = "In the terms of gait"
DROVE = "What drove the predictions"
VIEW = "Unseen recordings, closely"
TRUST = "How far to trust the maps"
METHODS = "Methods"
PEOPLE = "Each person"
RECORD = "Settings and audit"
UNSEEN, PAPER = "Unseen people", "Random windows"
_MOST_LEVELS, _MOST_TASKS, _ROWS_AT_FIRST = 12, 4, 9

_MEANINGS = {
    "auc": "AUC is the chance that a case scores above a control",
    "macro_auc": "Mean AUC is the chance that a class's own case scores above another, averaged over the classes",
    "concordance": "Concordance is the chance that of two cases in different classes, the higher one scores higher",
    "rmse": "RMSE is the root mean square error, so less is better",
}
_CLASS_COLUMNS = {"accuracy": "accuracy", "balanced_accuracy": "balanced accuracy", "macro_f1": "macro F1"}


def task_section(report: Report, task: Task) -> Section:
    """With several tasks, each has a section of its own for its scores."""
    return next((own for own in report.sections if own.title == _scores_title(task)), None) or report.section(WORKS)


def _scores_title(task: Task) -> str:
    return f"Scores for {task.title}"


def paper_section(report: Report, summary: Summary) -> Section:
    return report.section(f"The protocol of {summary.record.paper}")


def render(summary: Summary) -> Report:
    """The analyses then add their findings to the sections. An experiment has no tasks."""
    record, tasks = summary.record, summary.evaluation.tasks
    report = Report(record.title, simulated=record.simulated)
    report.summary = "\n".join(task.judgement.sentence for task in summary.tasks.values())
    report.caveats = [task.caveat for task in summary.tasks.values()]
    report.details = [*(remark for task in summary.tasks.values() for remark in task.remarks), *record.assumed]
    by_task = [_scores_title(task) for task in tasks if len(tasks) > 1]
    for title in (ASKED, PARTICIPANTS, *by_task, WORKS, GAIT, DROVE, VIEW, TRUST, METHODS):
        report.section(title)
    paper_section(report, summary)
    report.section(PEOPLE)
    report.section(PARTICIPANTS if tasks else ASKED).text(record.question)
    if tasks:
        _add_opening(report.opening, summary)
        protocol = "Each person was tested by a model that was trained, scaled and tuned on other people only. "
        task_section(report, tasks[0]).text(
            f"{protocol if summary.is_trained else ''}Brackets give 95% intervals, with the person as the unit."
        )
    for task in tasks:
        _add_task(report, task, summary)
    _add_record(report.section(RECORD), record)
    if void := at_chance_words(summary, list(summary.tasks)):
        for title in (DROVE, TRUST):
            report.section(title).warning(f"The verdict is chance, so the maps {void}.")
    if tasks:
        report.section(DROVE).text(
            "The model gives each recording a score. A map shows how much of that score comes from each channel, and "
            "from each time, phase or frequency. That share is called relevance."
        )
        report.section(TRUST).text(
            "A map shows what the model used, which need not be what the disease changes. "
            "It is worth no more than the scores above."
        )
    return report


def _add_task(report: Report, task: Task, summary: Summary) -> None:
    section, found, example = task_section(report, task), summary.tasks[task.name], summary.record.example
    _add_comparisons(section, task, found.judgement)
    _add_shortcuts(section, found.shortcuts)
    if task.classes:
        _add_classes(section, task, cast(ClassScores, found.by_subject), example)
    else:
        _add_errors(section, _numeric_levels(cast(NumericScores, found.by_subject), example))
    if found.random_windows is not None:
        _add_random_windows(paper_section(report, summary), task, found)
    report.section(PEOPLE).table(
        found.people, f"For {task.title}, the answers of a model that had not seen the person."
    )


def _add_opening(section: Section, summary: Summary) -> None:
    """The model beside its strongest baselines."""
    tasks, panels = summary.evaluation.tasks[:_MOST_TASKS], {}
    for task in tasks:
        judgement = summary.tasks[task.name].judgement
        others = sorted(judgement.comparisons.items(), key=lambda entry: entry[1].lead["value"])
        shown = [entry for entry in others if entry[0] != CHANCE][: max(_ROWS_AT_FIRST // len(tasks), 3) - 1]
        scores = {title_of(NETWORK): judgement.score} | {title_of(name): own.score for name, own in shown}
        title = f"{MEASURE_TITLES[judgement.measure]} for {task.title}"
        panels[title] = scores, judgement.comparisons[CHANCE].score["value"]
    meanings = dict.fromkeys(_MEANINGS[summary.tasks[task.name].judgement.measure] for task in tasks)
    caption = "The model and the best simple baselines, with 95% intervals. The dotted line is chance."
    section.figure(scores_figure(panels), f"{caption} {'. '.join(meanings)}.")


def at_chance_words(summary: Summary, tasks: Sequence[str]) -> str:
    """The words for maps of these tasks; none if all beat chance."""
    at_chance = [task for task in tasks if summary.verdict(task) == "chance"]
    return f"say nothing about {' or '.join(at_chance)}" if at_chance else ""


def _add_comparisons(section: Section, task: Task, judgement: Judgement) -> None:
    measure, lead = MEASURE_TITLES[judgement.measure], "the model's lead"
    rows = [{"tested": title_of(NETWORK), measure: number(judgement.score), lead: ""}]
    rows += [
        {
            "tested": title_of(name, task),
            measure: number(compared.score["value"] if name == CHANCE else compared.score),
            lead: number(compared.lead),
        }
        for name, compared in sorted(judgement.comparisons.items(), key=lambda entry: entry[1].lead["value"])
    ]
    section.table(
        rows,
        f"Verdict: {judgement.verdict.replace('_', ' ')}. All were tested on the same people. A lead is clear if its "
        "interval lies above 0.",
    )


def _add_shortcuts(section: Section, shortcuts: Mapping[str, Shortcut]) -> None:
    rows = [
        {
            "possible confounder": column_title(name),
            "for telling": own.ranked,
            "its own score": own.column_alone,
            "the model's score": own.overall,
            "the model's, among people alike in it": own.within_levels,
            "could account for the result": "yes" if own.could_account else "no",
        }
        for name, own in shortcuts.items()
    ]
    if not rows:
        return
    section.table(
        rows,
        "These are not gait, yet they differ with the label by more than luck. A score is the chance that the higher "
        "of two cases scores higher. If the model relied on one, it would do worse among people who are alike in it.",
    )
    for name, own in ((name, own) for name, own in shortcuts.items() if own.could_account):
        largest = sorted(own.by_level, key=lambda level: -own.by_level[level]["people"])[:_MOST_LEVELS]
        title = column_title(name) + " (frames)" * (name == CLIP_LENGTH)
        levels = [
            {title: level, "people": at["people"], "the model's score": at["score"]}
            for level, at in own.by_level.items()
            if level in largest
        ]
        caption = f"Telling {own.ranked} among people alike in {column_title(name)}."
        caption += " Where all have one label, there is no score."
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


def _class_table(task: Task, levels: Mapping[str, Level]) -> list[dict[str, Any]]:
    auc = "AUC" if len(task.classes) == 2 else f"AUC, {task.title_of(task.reference or '')} against the rest"
    columns = _CLASS_COLUMNS | {"auc": auc}
    return [
        {"test": name, "cases": f"{level['n']:,}"}
        | {title: level.get(key) for key, title in columns.items() if key in level}
        for name, level in levels.items()
    ]


def _add_classes(section: Section, task: Task, unseen: ClassScores, example: str) -> None:
    is_pooled = unseen["per_person"]["pooling"] == "mean of examples"
    levels = {"per person" if is_pooled else "people counting equally": unseen["per_person"]}
    recordings = unseen["per_recording"]
    if unseen["people"] < recordings["n"] < unseen["per_example"]["n"] and recordings["pooling"] == "mean of examples":
        levels["per recording"] = recordings
    levels[f"per {example}"] = unseen["per_example"]
    caption = "The model's own answer" + ("." if example == "moment" else ", which is the likeliest class.")
    if not is_pooled:
        caption += f" The label varies within people, so their {example}s are not averaged."
    section.table(_class_table(task, levels), caption)
    for name in [*["per person"] * is_pooled, f"per {example}"]:
        _add_confusion(section, task, levels[name], f"{UNSEEN}, {name}")


def _add_confusion(section: Section, task: Task, level: Level, title: str) -> None:
    names = list(map(task.title_of, task.classes))
    figure, axes = grid(1, 1, (4.8, 4.4 if len(names) > 4 or max(map(len, names)) > 10 else 3.4))
    results.confusion_matrix(level["confusion"], names, ax=axes[0, 0])
    section.figure(figure, f"{title}: the confusion matrix. Each row is a true class, shaded by where its cases went.")


def _numeric_levels(unseen: NumericScores, example: str) -> dict[str, Mapping[str, Any]]:
    is_pooled = unseen["per_person"]["pooling"] == "mean of examples"
    return {"per person" if is_pooled else "people counting equally": unseen["per_person"], f"per {example}": unseen}


def _add_errors(section: Section, levels: Mapping[str, Mapping[str, Any]]) -> None:
    titles = {
        "n": "cases",
        "rmse": "RMSE",
        "mae": "mean absolute error",
        "coverage_90": "share inside the 90% interval",
    }
    shown = {key: title for key, title in titles.items() if any(key in level for level in levels.values())}
    section.table(
        [{"test": test} | {title: level.get(key) for key, title in shown.items()} for test, level in levels.items()]
    )


def _add_random_windows(section: Section, task: Task, found: TaskSummary[Any]) -> None:
    section.text(
        f"{found.protocols_compared} Random windows come from people who were also trained on, so their score does "
        "not say how well a new person is rated."
    )
    if not task.classes:
        _add_errors(section, {PAPER: found.random_windows or {}, UNSEEN: found.by_subject})
        return
    levels = {PAPER: cast(ClassScores, found.random_windows)["per_example"], UNSEEN: found.by_subject["per_example"]}
    section.table(_class_table(task, levels), f"For {task.title}, per window.")
    _add_confusion(section, task, levels[PAPER], PAPER)


def add_scatter(section: Section, points: pd.DataFrame, name: str, caption: str) -> None:
    """`points` has the columns label and predicted."""
    figure, axes = grid(1, 1, (4.8, 3.6))
    predicted_against_rated(points["label"], points["predicted"], label=name, ax=axes[0, 0])
    section.figure(figure, caption)


def add_methods(section: Section, paragraphs: Sequence[str]) -> None:
    section.text("This is written from what ran, to be pasted and edited. methods.txt has the same.")
    for paragraph in paragraphs:
        section.text(paragraph)
    section.heading("References")
    section.items(cited_in(" ".join(paragraphs)))


def _add_record(section: Section, record: Record) -> None:
    section.heading("What was assumed, and how to change it")
    section.items(record.assumed or ["Nothing."])
    facts = [
        ("data", record.data.name),
        ("data SHA-256", " ".join(re.findall(".{16}", record.data.sha256))),
        ("credit", record.data.credit),
        *record.settings.items(),
        *(("instruction set" if name == "kernels" else name, version) for name, version in record.versions.items()),
    ]
    rows = [{"item": key, "value": str(value)} for key, value in facts if value not in (None, "")]
    section.table(rows, "Settings and versions.")
    section.heading("Audit of the data")
    section.items(record.audit or ["Nothing was found."])
    if notes := grouped(note for note in record.notes if not isinstance(note, Finding)):
        section.heading("What the readers changed or assumed")
        section.items(notes)
    if record.audit or notes:
        section.text("audit.csv lists every case.")
