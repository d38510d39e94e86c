"""The paper's experiments on cognitive load: telling the walking task, and telling who walks."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from gaitlens._helpers.files import PathLike
from gaitlens._helpers.words import number
from gaitlens.analyses import WORKS
from gaitlens.datasets.cohort import Cohort
from gaitlens.evaluation import splits
from gaitlens.evaluation.examples import Examples, Task
from gaitlens.evaluation.learners import EstimatorLearner
from gaitlens.evaluation.runner import evaluate
from gaitlens.evaluation.runs import BY_SUBJECT, RANDOM_WINDOWS, Run
from gaitlens.evaluation.splits import Fold
from gaitlens.report.result import StudyResult
from gaitlens.studies.reproductions.shared import WINDOW_S, begin, result_of, window_scores
from gaitlens.studies.windows.examples import labelled_windows, window_learner

_WITHIN = "within a person"


def _with_several_tasks(cohort: Cohort, label: str) -> Cohort:
    kinds: dict[str, set[str]] = {}
    for trial in cohort.trials:
        if label in trial.labels:
            kinds.setdefault(trial.subject, set()).add(trial.labels[label])
    trials = [trial for trial in cohort.trials if len(kinds.get(trial.subject, ())) > 1]
    if not trials:
        raise ValueError("nobody has both a usual and a dual-task walk, which this experiment needs")
    return replace(cohort, trials=trials)


def _asking(examples: Examples, name: str, labels: pd.Series) -> Examples:
    """The same windows, with a task of this name."""
    task = Task(name, "class", tuple(sorted(set(labels))))
    return replace(examples, index=examples.index.assign(**{task.column: labels}), tasks=(task,))


def _runs(examples: Examples, learner: EstimatorLearner, folds: int, repeats: int, seed: int) -> dict[str, Run]:
    index, groups = examples.index, examples.groups
    kinds, people = index[examples.tasks[0].column], index["subject"]
    rng = np.random.default_rng(seed)

    def run(task: str, labels: pd.Series, protocol: str, split: list[Fold], trained: EstimatorLearner = learner) -> Run:
        return Run(task, "network", _asking(examples, task, labels), trained, split, seed, protocol)

    def held_out(count: int) -> list[Fold]:
        masks = [np.isin(groups, rng.choice(np.unique(groups), count, replace=False)) for _ in range(repeats)]
        return [Fold(turn, np.flatnonzero(~mask), np.flatnonzero(mask)) for turn, mask in enumerate(masks)]

    each_alone = [
        replace(splits.random_windows(index.iloc[rows], kinds.iloc[rows], seed)[0].within(rows), number=turn)
        for turn, rows in enumerate(index.groupby("group").indices.values())
    ]
    # One person's windows are a single batch.
    longer = EstimatorLearner(clone(learner.template).set_params(epochs=3 * learner.template.epochs))
    runs = {
        _WITHIN: run(_WITHIN, kinds, RANDOM_WINDOWS, each_alone, longer),
        "all people, random windows": run(
            "all people", kinds, RANDOM_WINDOWS, splits.random_windows(index, kinds, seed)
        ),
        f"across people, {folds} folds": run(
            "across people", kinds, BY_SUBJECT, splits.by_subject(index, kinds, folds, seed)
        ),
    }
    for count in (1, 2, 4):
        if count + 1 < len(each_alone):
            runs[f"{count} held out"] = run(f"{count} held out", kinds, BY_SUBJECT, held_out(count))
    runs["who it is, random windows"] = run(
        "identity", people, RANDOM_WINDOWS, splits.random_windows(index, people, seed)
    )
    usual = (kinds == max(sorted(set(kinds)), key=lambda name: name in ("usual", "M1"))).to_numpy()
    across_tasks = [Fold(0, np.flatnonzero(usual), np.flatnonzero(~usual))]
    runs["who it is, trained on usual walks and tested on the rest"] = run(
        "identity across tasks", people, "by_recording", across_tasks
    )
    return runs


def cognitive_load(
    cohort: Cohort,
    *,
    architecture: str = "single",
    epochs: int = 20,
    repeats: int = 5,
    folds: int = 5,
    jobs: int = 1,
    checkpoints: PathLike | None = None,
    seed: int = 0,
) -> StudyResult:
    """The paper's protocols for its floor mat, on gaitpdb's dual-task walks or on a cohort labelled with "manner"."""
    label = "manner" if any("manner" in trial.labels for trial in cohort.trials) else "task"
    cohort = _with_several_tasks(cohort, label)
    windows = labelled_windows(cohort, label, WINDOW_S, label_kind="class", architecture=architecture)
    settings = {"architecture": architecture, "epochs": epochs, "repeats": repeats, "folds": folds, "seed": seed}
    question = "Can a window tell the walking task, and who walks?"
    record = begin("cognitive-load", "Cognitive load", question, cohort, windows, settings)
    learner = window_learner(windows.examples.tasks[0], architecture, epochs, windows.conditioning)
    runs = _runs(windows.examples, learner, folds, repeats, seed)
    outcomes = evaluate(list(runs.values()), jobs=jobs, checkpoints=checkpoints).outcomes

    tables = {name: outcome.predictions for name, outcome in zip(runs, outcomes, strict=True)}
    levels = {name: window_scores(rows) for name, rows in tables.items()}
    findings: dict[str, dict[str, Any]] = {  # each by protocol
        "windows": {name: len(rows.index.unique()) for name, rows in tables.items()},
        "macro_f1": {name: level["macro_f1"] for name, level in levels.items()},
        "balanced_accuracy": {name: level["balanced_accuracy"] for name, level in levels.items()},
        "chance": {name: 1 / rows["label"].nunique() for name, rows in tables.items()},
    }
    result = result_of(record, findings, (rows.assign(model=architecture) for rows in tables.values()))
    accuracy, unseen = findings["balanced_accuracy"], f"across people, {folds} folds"
    result.report.summary = (
        f"Balanced accuracy for telling the walking task is {number(accuracy[unseen])} for unseen people, and "
        f"{number(accuracy[_WITHIN])} within a person; chance is {number(findings['chance'][unseen])}."
    )
    table = pd.DataFrame(findings).set_axis(["windows", "macro F1", "balanced accuracy", "chance"], axis=1)
    result.report.section(WORKS).table(table.rename_axis("protocol").reset_index())
    result.report.section(WORKS).text(
        "Where each task is one recording, random windows can be told apart by anything that differs between "
        "recordings, such as how the insole sits."
    )
    return result
