"""The test on unseen people for several split seeds, and with each study left out."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import whole_number
from gaitlens._helpers.files import PathLike
from gaitlens.analyses import WORKS, Report
from gaitlens.analyses.confounders import CovariateScores, covariates_alone
from gaitlens.datasets.cohort import Cohort
from gaitlens.evaluation import splits
from gaitlens.evaluation.baselines import baseline_runs, confounders_of
from gaitlens.evaluation.runner import evaluate
from gaitlens.evaluation.runs import Run
from gaitlens.evaluation.scores import Level
from gaitlens.evaluation.summary import class_scores
from gaitlens.report.result import StudyResult
from gaitlens.studies.reproductions.shared import WINDOW_S, begin, result_of
from gaitlens.studies.windows.examples import labelled_windows, window_learner

_MEASURES = {"auc": "AUC", "binary_accuracy": "accuracy", "macro_f1": "macro F1"}


@dataclass(frozen=True)
class Generalisation:
    per_person: dict[str, Level]  #: by run
    mean_of_seeds: dict[str, float]
    covariates_alone: dict[str, CovariateScores]


def _measure(level: Level, key: str) -> Any:
    """With two classes, plain accuracy is that for patient or control."""
    return level.get(key, level["accuracy"])


def generalisation(
    cohort: Cohort,
    *,
    architecture: str = "robust",
    seeds: int = 3,
    folds: int = 5,
    jobs: int = 1,
    checkpoints: PathLike | None = None,
    seed: int = 0,
) -> StudyResult:
    """Folds of people for several split seeds, then each study left out in turn, beside single covariates."""
    windows = labelled_windows(cohort, "severity", WINDOW_S, architecture=architecture)
    examples, task = windows.examples, windows.examples.tasks[0]
    if task.reference is None:
        raise ValueError(f"this experiment needs controls, of severity 0, but the classes are {list(task.classes)}")
    settings = {"architecture": architecture, "seeds": seeds, "folds": folds, "seed": seed}
    question = "Does the result hold for other splits, and for another study's people?"
    record = begin("generalisation", "Generalisation to unseen people", question, cohort, windows, settings)
    network = Run("", "network", examples, window_learner(task, architecture, None, windows.conditioning), [], seed)
    runs = []
    for split_seed in range(seed, seed + whole_number(seeds, "seeds", 1)):
        split = splits.by_subject(examples.index, examples.labels(task), folds, split_seed)
        runs.append(replace(network, model=f"split seed {split_seed}", folds=split, seed=split_seed))
    study = examples.index.get("label:study", pd.Series(dtype=str))
    for name in sorted(study.dropna().unique()) if study.nunique() > 1 else ():
        test = (study == name).to_numpy()
        train = ~np.isin(examples.groups, examples.groups[test])
        fold = splits.Fold(0, np.flatnonzero(train), np.flatnonzero(test))
        runs.append(replace(network, model=f"{name} left out", folds=[fold]))
    confounders = baseline_runs(runs[0], confounders_of(cohort, examples), {})
    evaluation = evaluate(runs + confounders, jobs=jobs, checkpoints=checkpoints)

    tables = {outcome.run.model: outcome.predictions for outcome in evaluation.outcomes[: len(runs)]}
    levels = {name: class_scores(task, rows)["per_person"] for name, rows in tables.items()}
    repeats = list(levels.values())[:seeds]
    means = {key: float(np.mean([_measure(level, key)["value"] for level in repeats])) for key in _MEASURES}
    findings = Generalisation(levels, means, covariates_alone(evaluation, task, cohort.people))
    result = result_of(record, findings, (rows.assign(model=architecture, run=name) for name, rows in tables.items()))
    _draw(result.report, findings, seeds)
    return result


def _draw(report: Report, findings: Generalisation, seeds: int) -> None:
    means = findings.mean_of_seeds
    report.summary = (
        f"Per person, over {seeds} split seeds: patient or control AUC {means['auc']:.3f} and accuracy "
        f"{means['binary_accuracy']:.3f}; macro F1 over stages {means['macro_f1']:.3f}."
    )
    rows = [
        {"run": name, "people": level["n"]} | {title: _measure(level, key) for key, title in _MEASURES.items()}
        for name, level in findings.per_person.items()
    ]
    rows += [
        {"run": f"{name} alone", "people": scores.people, "AUC": scores.auc, "accuracy": scores.accuracy}
        for name, scores in findings.covariates_alone.items()
    ]
    report.section(WORKS).table(rows, "AUC and accuracy are for patient or control.")
