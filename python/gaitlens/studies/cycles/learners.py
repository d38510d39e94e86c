"""The cycles study's models: the CNN, whose search for settings sees training people only, and the paper's SVC."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import LinearSVC

from gaitlens._helpers.arrays import Array
from gaitlens.evaluation import splits
from gaitlens.evaluation.baselines import Shallow, seeded, weighted_fit
from gaitlens.evaluation.examples import Examples, Task
from gaitlens.evaluation.learners import EstimatorLearner, gait_keyword

_FIRST_TRIAL = {
    "width": 16,
    "blocks": 2,
    "kernel_size": 5,
    "dropout": 0.3,
    "max_norm": 3.0,
    "learning_rate": 1e-2,
    "epochs": 25,
}


class Search(TypedDict, total=False):
    settings: dict[str, Any]
    inner_accuracy: float | None  #: the mean over the inner held-out people
    inner_rmse: float  #: in its place, for a numeric task


def _suggest(trial: Any) -> dict[str, Any]:
    """The search space. The paper's is not available, so this one is ours."""
    width, blocks = trial.suggest_categorical("width", [8, 16]), trial.suggest_int("blocks", 1, 3)
    return {
        "filters": [width, 2 * width, 2 * width][:blocks],
        "kernel_size": trial.suggest_categorical("kernel_size", [3, 5, 7]),
        "dropout": trial.suggest_float("dropout", 0.0, 0.5),
        "max_norm": trial.suggest_float("max_norm", 1.0, 4.0),
        "learning_rate": trial.suggest_float("learning_rate", 3e-3, 3e-2, log=True),
        "epochs": trial.suggest_int("epochs", 15, 40, step=5),
    }


@dataclass(frozen=True)
class CycleLearner(EstimatorLearner):
    """The estimator keeps its `Search` on its model's card. The search tries one CNN at a time."""

    trials: int = 0  #: 0 for the template's own settings
    inner_folds: int | None = None  #: None leaves each training person out in turn

    def fit(self, training: Examples, validation: Examples | None, seed: int) -> Any:
        search: Search = self._search(training, seed) if self.trials else {"settings": {}, "inner_accuracy": None}
        estimator = self._trained(training, search["settings"], seed)
        estimator.model_.card.search = search
        return estimator

    def _trained(self, training: Examples, settings: dict[str, Any], seed: int) -> Any:
        estimator = seeded(self.template, seed).set_params(**settings)
        gait = gait_keyword(training) if estimator.members > 1 else {}
        return estimator.fit(training.x, training.labels(training.tasks[0]), training.groups, **gait)

    def _inner_error(
        self, examples: Examples, folds: Sequence[splits.Fold], settings: dict[str, Any], seed: int
    ) -> float:
        """The mean over held-out people of the share of wrong classes, or of the squared error."""
        task, by_person = examples.tasks[0], []
        for fold in folds:
            training, test = examples.take(fold.train), examples.take(fold.test)
            if len(set(training.labels(task))) < 2:
                continue
            predicted, labels = (
                self._trained(training, settings | {"members": 1}, seed).predict(test.x),
                test.labels(task),
            )
            errors = predicted != labels if task.classes else (predicted - labels) ** 2
            people = np.unique(test.groups, return_inverse=True)[1]
            by_person += (np.bincount(people, errors) / np.bincount(people)).tolist()
        return float(np.mean(by_person)) if by_person else 1.0

    def _search(self, examples: Examples, seed: int) -> Search:
        """By Optuna's TPE."""
        import optuna

        task = examples.tasks[0]
        if self.inner_folds is None or len(set(examples.groups)) < 2:
            folds = splits.each_left_out(examples.index)
        else:
            folds = splits.by_subject(examples.index, splits.strata(examples, task), self.inner_folds, seed)

        def error(trial: Any) -> float:
            trial.set_user_attr("settings", _suggest(trial))
            return self._inner_error(examples, folds, trial.user_attrs["settings"], seed)

        verbosity = optuna.logging.get_verbosity()
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        try:
            at_random = max(1, min(6, self.trials // 3))  # the first trials, from which TPE learns
            sampler = optuna.samplers.TPESampler(seed=seed % 2**32, n_startup_trials=at_random)
            study = optuna.create_study(sampler=sampler)
            study.enqueue_trial(_FIRST_TRIAL)
            study.optimize(error, n_trials=self.trials)
        finally:
            optuna.logging.set_verbosity(verbosity)
        settings = study.best_trial.user_attrs["settings"]
        if task.classes:
            return {"settings": settings, "inner_accuracy": 1 - study.best_value}
        return {"settings": settings, "inner_rmse": float(np.sqrt(study.best_value))}


@dataclass(frozen=True)
class PaperSvc(Shallow):
    """On the curves themselves, with each joint's range over the training cycles mapped to [-1, 1]."""

    def fit_task(self, examples: Examples, task: Task, seed: int) -> Any:
        low, high = examples.x.min(axis=(0, 1)), examples.x.max(axis=(0, 1))
        limits = {"centre": (low + high) / 2, "scale": np.where(high > low, (high - low) / 2, 1)}
        pipeline = make_pipeline(FunctionTransformer(_rescaled, kw_args=limits), LinearSVC(C=0.01, random_state=0))
        return weighted_fit(pipeline, examples, task)


def _rescaled(curves: Array, centre: Array, scale: Array) -> Array:
    return ((curves - centre) / scale).reshape(len(curves), -1)
