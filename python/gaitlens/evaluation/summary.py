"""From held-out outputs to scores, intervals, baselines and verdicts. The `Summary` is the core of metrics.json."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from gaitlens._helpers.as_json import DRAWN, INLINE
from gaitlens._helpers.words import number
from gaitlens.estimators.label_kinds import Kind
from gaitlens.evaluation.baselines import title_of
from gaitlens.evaluation.examples import Task, has_one_label_each
from gaitlens.evaluation.replication import Repeated
from gaitlens.evaluation.runs import CHANCE, NETWORK, RANDOM_WINDOWS, Evaluation
from gaitlens.evaluation.scores import ClassScores, NumericScores, classification_scores, numeric_scores, pooled
from gaitlens.evaluation.screening import Screen
from gaitlens.evaluation.shortcuts import Shortcut, shortcut_of, warning_of
from gaitlens.evaluation.verdict import MEASURE_TITLES, Judgement, judge

Scores = TypeVar("Scores", ClassScores, NumericScores)


@dataclass(frozen=True)
class DataRecord:
    name: str
    people: int
    recordings: int
    sha256: str
    credit: str


@dataclass(frozen=True)
class Record:
    """What was run, on what."""

    study: str
    simulated: bool
    data: DataRecord
    settings: Mapping[str, object]
    versions: Mapping[str, str]
    audit: list[str]
    notes: list[str]
    assumed: list[str]  #: the kinds of labels, the protocol, and whatever else was decided for the user
    title: str = field(metadata=DRAWN)
    question: str = field(metadata=DRAWN)
    example: str = field(metadata=DRAWN)  #: what one example is called: "window" or "cycle"
    paper: str = field(metadata=DRAWN)  #: whose protocol the study also follows, such as "Kwon et al. (2023)"


@dataclass(frozen=True)
class TaskSummary(Generic[Scores]):
    judgement: Judgement = field(metadata=INLINE)
    kind: Kind
    reference: str | None
    by_subject: Scores
    random_windows: Scores | None
    baselines: dict[str, Scores]  #: with the models that are only shown for comparison
    remarks: list[str]  #: sentences to follow the verdict
    confounded_by: list[str]  #: the columns and traits that could account for the result
    shortcuts: dict[str, Shortcut]  #: all that follow the label
    people: pd.DataFrame = field(metadata=DRAWN)  #: a row for each person
    caveat: str = field(metadata=DRAWN)  #: the warning with which the verdict's sentence starts, if any
    protocols_compared: str = field(metadata=DRAWN)  #: a sentence, if random windows were tested too


@dataclass(frozen=True)
class Summary:
    """What every study finds. Its analyses add the rest."""

    record: Record = field(metadata=INLINE)
    tasks: dict[str, TaskSummary[ClassScores] | TaskSummary[NumericScores]]
    evaluation: Evaluation = field(metadata=DRAWN)
    repeated: Repeated = field(default_factory=Repeated, metadata=DRAWN)  #: for the analysis that is given this
    earlier: Mapping[type, Any] = field(default_factory=dict, metadata=DRAWN)  #: the findings of those before it

    @property
    def task(self) -> Task:
        """The first."""
        return self.evaluation.tasks[0]

    @property
    def is_trained(self) -> bool:
        """False if the model was taken as it was saved."""
        return self.evaluation.select(NETWORK)[0].run.learner.learns

    def verdict(self, task: str) -> str:
        return self.tasks[task].judgement.verdict


def class_scores(task: Task, rows: pd.DataFrame) -> ClassScores:
    return classification_scores(
        rows, task.classes, task.reference, ordered=task.kind == "ordered", cross_validated=True
    )


def _people_table(task: Task, rows: pd.DataFrame, example: str) -> pd.DataFrame:
    """Each person's mean output where the label is the person's, and in any case how their examples fared."""
    if task.kind == "numeric":
        fared = (rows["predicted"] - rows["label"]).abs().rename("mean error")
    else:
        fared = (rows["predicted"] == rows["label"]).rename("share correct")
    table = fared.groupby(rows["subject"].rename("person")).agg(**{f"{example}s": "size", str(fared.name): "mean"})
    if not has_one_label_each(rows):
        return table.reset_index()
    means = pooled(rows, task.classes).set_index("subject").rename_axis("person")
    answers = means[["label", "predicted"]].rename(columns={"label": "true"})
    titles = {f"p_{name}": f"probability of {task.title_of(name)}" for name in task.classes[:8]}
    answers = answers.map(task.title_of) if task.classes else answers
    return answers.join([table, means[list(titles)].rename(columns=titles)]).reset_index()


def _class_remarks(task: Task, unseen: ClassScores, example: str) -> list[str]:
    people = unseen["per_person"]
    unit = "per person" if people["pooling"] == "mean of examples" else f"per {example}, with people counting equally"
    remarks = [
        f"Balanced accuracy for {task.title} was {number(people['balanced_accuracy'])} and macro F1 "
        f"{number(people['macro_f1'])}, {unit}."
    ]
    if len(task.classes) > 2 and task.reference is not None:
        control = task.title_of(task.reference)
        remarks.append(f"For {task.title}, {control} against the rest has an AUC of {number(people['auc'])}.")
    return remarks


def _protocols_compared(task: Task, unseen: Any, mixed: Any, paper: str, same_model: bool) -> str:
    """From the scores of unseen people, and those of random windows."""
    if task.classes:
        measure, apart, own = "macro F1", unseen["per_example"]["macro_f1"], mixed["per_example"]["macro_f1"]
        is_clearly_better = own["low"] > apart["high"]
    else:
        measure, apart, own = "RMSE", unseen["rmse"], mixed["rmse"]
        is_clearly_better = own["high"] < apart["low"]
    papers, ours = ("", "") if same_model else (" with that paper's network", " with this model")
    sentence = (
        f"On random windows, the protocol of {paper}, {measure} per window for {task.title} was "
        f"{number(own['value'])}{papers}, against {number(apart['value'])} for unseen people{ours}"
    )
    return sentence + ("; that test rewards recognising people seen in training." if is_clearly_better else ".")


def _best_baseline(task: Task, judgement: Judgement) -> list[str]:
    """A network at chance does not show that the signal holds nothing, so the best baseline is named too."""
    others = {name: compared for name, compared in judgement.comparisons.items() if name != CHANCE}
    if judgement.verdict != "chance" or not others:
        return []
    best = min(others, key=lambda name: others[name].lead["value"])
    score = f"{MEASURE_TITLES[judgement.measure]} {number(others[best].score)}"
    return [f"The best baseline for {task.title} was {title_of(best)}, with {score}."]


def _summarise_task(evaluation: Evaluation, task: Task, record: Record, screened: Screen | None) -> TaskSummary[Any]:
    rows = evaluation.rows(task.name)
    others = evaluation.models("baseline", "comparison", task=task.name)
    shown = {name: evaluation.rows(task.name, name) for name in others}
    judged = {name: shown[name] for name in evaluation.models("baseline", task=task.name)}
    judgement = judge(task, rows, judged, record.simulated)
    following = (
        {name: screened.columns[name].loc[rows.index] for name in screened.following[task.name]} if screened else {}
    )
    shortcuts = {name: shortcut_of(task, rows, own, judgement.verdict == "chance") for name, own in following.items()}
    caveat = warning_of(task, shortcuts)
    judgement = replace(judgement, sentence=caveat + judgement.sentence)
    confounded_by = [name for name, own in shortcuts.items() if own.could_account]
    paper_rows = None
    if any(np.any(mixed.predictions["task"] == task.name) for mixed in evaluation.select(NETWORK, RANDOM_WINDOWS)):
        paper_rows = evaluation.rows(task.name, NETWORK, RANDOM_WINDOWS)
    learner = evaluation.select(NETWORK, task=task.name)[0].run.learner
    same_model = all(mixed.run.learner == learner for mixed in evaluation.select(NETWORK, RANDOM_WINDOWS))
    scored: Callable[[pd.DataFrame], Any] = partial(class_scores, task) if task.classes else numeric_scores
    scores, paper = scored(rows), None if paper_rows is None else scored(paper_rows)
    remarks = _best_baseline(task, judgement)
    if task.classes:
        remarks += _class_remarks(task, scores, record.example)
    else:
        remarks.append(f"The mean absolute error for {task.title} was {number(scores['per_person']['mae'])}.")
    protocols = "" if paper is None else _protocols_compared(task, scores, paper, record.paper, same_model)
    return TaskSummary(
        judgement=judgement,
        kind=task.kind,
        reference=task.reference,
        by_subject=scores,
        random_windows=paper,
        baselines={name: scored(table) for name, table in shown.items()},
        remarks=[*remarks, *filter(None, [protocols])],
        confounded_by=confounded_by,
        shortcuts=shortcuts,
        people=_people_table(task, rows, record.example),
        caveat=caveat,
        protocols_compared=protocols,
    )


def summarise(evaluation: Evaluation, record: Record, screened: Screen | None = None) -> Summary:
    tasks = {task.name: _summarise_task(evaluation, task, record, screened) for task in evaluation.tasks}
    return Summary(record, tasks, evaluation)
