"""Table 5: every model in each study and pooled, on random windows and on unseen people."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.decomposition import PCA
from sklearn.gaussian_process import GaussianProcessClassifier
from sklearn.gaussian_process.kernels import RBF, ConstantKernel
from sklearn.linear_model import SGDClassifier
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from gaitlens._helpers.arrays import Array
from gaitlens._helpers.files import PathLike
from gaitlens._helpers.words import number
from gaitlens.datasets.cohort import Cohort
from gaitlens.evaluation import splits
from gaitlens.evaluation.baselines import Shallow
from gaitlens.evaluation.examples import Examples, Task
from gaitlens.evaluation.intervals import Estimate
from gaitlens.evaluation.runner import evaluate
from gaitlens.evaluation.runs import BY_SUBJECT, RANDOM_WINDOWS, Run
from gaitlens.report.result import StudyResult
from gaitlens.report.study_pages import WORKS
from gaitlens.studies.reproductions.shared import WINDOW_S, begin, macro_f1, result_of
from gaitlens.studies.windows.examples import labelled_windows, window_learner

NETWORKS, SHALLOW = ("single", "parallel", "quadruplet", "lstm"), ("sgd", "knn", "gpc")
Scores = dict[str, dict[str, dict[str, Estimate]]]  #: macro F1 per window, by model, study and protocol
_GPC_WINDOWS = 1000  # its cost is cubic


@dataclass(frozen=True)
class _PaperShallow(Shallow):
    name: str

    def fit_task(self, examples: Examples, task: Task, seed: int) -> Any:
        if self.name == "gpc":
            examples = examples.take(np.random.default_rng(seed).permutation(len(examples))[:_GPC_WINDOWS])
        stages = {
            "sgd": [SGDClassifier(random_state=seed)],
            "knn": [KNeighborsClassifier(min(5, len(examples)))],
            "gpc": [
                PCA(min(40, *examples.x.shape), random_state=seed),
                GaussianProcessClassifier(ConstantKernel(10) * RBF(10), optimizer=None),
            ],
        }
        return make_pipeline(StandardScaler(), *stages[self.name]).fit(examples.x, examples.labels(task))


def _quantiles(x: Array) -> Array:
    """Windows start at any phase of the stride, so the shallow models get each channel's sorted values."""
    places = np.linspace(0, x.shape[1] - 1, 10).astype(int)
    return np.array([np.sort(window, axis=0)[places].ravel() for window in x])


def _folds_by_study(examples: Examples, folds: int, seed: int) -> dict[tuple[str, str], list[splits.Fold]]:
    """By study and protocol. Both protocols train on about 60%, so that they differ in the split alone."""
    study = examples.index.get("label:study", pd.Series("", examples.index.index))
    parts = {str(name): rows for name, rows in study.groupby(study).indices.items()} if study.nunique() > 1 else {}
    parts["pooled"] = np.arange(len(examples))
    folds_by = {}
    for name, rows in parts.items():
        index, labels = examples.index.iloc[rows], examples.labels(examples.tasks[0])[rows]
        set_aside = max(0, round(0.4 * min(folds, index["group"].nunique())) - 1)
        folds_by[name, RANDOM_WINDOWS] = [fold.within(rows) for fold in splits.random_windows(index, labels, seed)]
        folds_by[name, BY_SUBJECT] = [
            fold.within(rows) for fold in splits.by_subject(index, labels, folds, seed, set_aside)
        ]
    return folds_by


def table5(
    cohort: Cohort,
    *,
    models: Sequence[str] = NETWORKS + SHALLOW,
    epochs: int = 40,
    by_subject_epochs: int | None = None,
    folds: int = 5,
    jobs: int = 1,
    checkpoints: PathLike | None = None,
    seed: int = 0,
) -> StudyResult:
    """Macro F1 per window for each model, in each study and pooled. `by_subject_epochs` is `epochs` by default."""
    if unknown := [model for model in models if model not in ("robust", *NETWORKS, *SHALLOW)]:
        raise ValueError(f"there is no model {unknown[0]!r}; choose from {list(NETWORKS + SHALLOW)}")
    windows = labelled_windows(cohort, "severity", WINDOW_S)
    examples = windows.examples
    lengths = {RANDOM_WINDOWS: epochs, BY_SUBJECT: by_subject_epochs or epochs}
    settings = {"epochs": epochs, "by_subject_epochs": lengths[BY_SUBJECT], "folds": folds, "seed": seed}
    question = "How do the models of Alharthi (2024) fare on that paper's split, and on unseen people?"
    assumed = f"Networks train for {epochs} epochs on random windows, and for {lengths[BY_SUBJECT]} by subject."
    record = begin("table5", "Table 5 of Alharthi (2024)", question, cohort, windows, settings, assumed)

    sorted_values = replace(examples, x=_quantiles(examples.x))
    runs = {}
    for (study, protocol), split in _folds_by_study(examples, folds, seed).items():
        for model in models:
            if model in SHALLOW:
                run = Run(model, "comparison", sorted_values, _PaperShallow(model), split, seed, protocol)
            else:
                learner = window_learner(examples.tasks[0], model, lengths[protocol])
                run = Run(model, "network", examples, learner, split, seed, protocol)
            runs[model, study, protocol] = run
    evaluation = evaluate(list(runs.values()), jobs=jobs, checkpoints=checkpoints)

    scores: Scores = {model: {} for model in models}
    tables = []
    for (model, study, protocol), outcome in zip(runs, evaluation.outcomes, strict=True):
        scores[model].setdefault(study, {})[protocol] = macro_f1(outcome.predictions)
        tables.append(outcome.predictions.assign(model=model, study=study))
    result = result_of(record, {"macro_f1": scores}, tables)
    result.report.summary, result.tables["table5"] = _headline(scores), _cells(scores)
    caption = "Macro F1 per window: on random windows / on unseen people, with its interval."
    result.report.section(WORKS).table(result.tables["table5"], caption)
    return result


def _headline(findings: Scores) -> str:
    pooled = {model: studies["pooled"] for model, studies in findings.items()}
    mixed, apart = (max(pooled, key=lambda model: pooled[model][key]["value"]) for key in (RANDOM_WINDOWS, BY_SUBJECT))
    return (
        f"With the studies pooled, the best macro F1 per window on unseen people is the {apart} model's "
        f"{number(pooled[apart][BY_SUBJECT])}. On random windows, the protocol of Alharthi (2024), it is the "
        f"{mixed} model's {number(pooled[mixed][RANDOM_WINDOWS])}."
    )


def _cells(findings: Scores) -> pd.DataFrame:
    def cell(scores: dict[str, Estimate]) -> str:
        return f"{number(scores[RANDOM_WINDOWS]['value'])} / {number(scores[BY_SUBJECT])}"

    return pd.DataFrame(
        {"model": model} | {study: cell(scores) for study, scores in studies.items()}
        for model, studies in findings.items()
    )
