"""An estimator of another library as a study's learner, for `gaitlens.evaluate`."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import has_fit_parameter

from gaitlens._helpers.arrays import Array
from gaitlens._helpers.words import class_name, listed
from gaitlens.evaluation.baselines import seeded, task_output
from gaitlens.evaluation.examples import Examples, Task
from gaitlens.evaluation.runs import Learner, Outputs


def unfitted(model: Any) -> Any:
    """A clone. It refuses what is no estimator, and one with a part that cloning leaves fitted."""
    methods = ("fit", "predict", "get_params")  # a stack has `predict` only in its class until it is fitted
    if isinstance(model, type) or not all(hasattr(model, name) or hasattr(type(model), name) for name in methods):
        raise TypeError(
            f"model is {model!r:.80}; give an estimator with fit, predict and get_params, such as a scikit-learn "
            "pipeline, or an nn.Network. gaitlens.from_torch and gaitlens.from_onnx make one of those"
        )
    for name, part in {"model": model, **model.get_params()}.items():
        if hasattr(part, "get_params") and not isinstance(part, type) and clone(part) is part:
            raise ValueError(
                f"{name} is a {type(part).__name__}, which keeps what it has learnt, perhaps from the people who are "
                "tested; give the estimator inside it, so that each fold trains its own"
            )
    return clone(model)


def _labels_for(examples: Examples, task: Task) -> Array:
    """Classes that are whole numbers are given as such, since scorers such as "f1" look for the class 1."""
    are_codes = task.classes and all(re.fullmatch(r"0|-?[1-9]\d{0,8}", name) for name in task.classes)
    return examples.labels(task).astype(int) if are_codes else examples.labels(task)


def _settings_for(estimator: Any, x: Array, y: Array, people: Array) -> dict[str, Any]:
    """At any depth: the folds of each splitter that needs the people, and margins by class in place of by pair."""
    settings: dict[str, Any] = {}
    for key, value in estimator.get_params().items():
        if key.rpartition("__")[2] == "cv" and not isinstance(value, str) and hasattr(value, "split"):
            if "Group" in type(value).__name__ or not type(value).__module__.startswith("sklearn"):
                settings[key] = list(value.split(x, y, people))
        elif key.rpartition("__")[2] == "decision_function_shape":
            settings[key] = "ovr"
    return settings


@dataclass(frozen=True)
class ForeignLearner(Learner):
    """The estimator gets copies of the examples, since it may change its input."""

    is_network = False
    template: Any
    flattens: bool = False  #: each example to one row

    def _input(self, x: Array) -> Array:
        return np.array(x.reshape(len(x), -1) if self.flattens else x)

    def fit(self, training: Examples, validation: Examples | None, seed: int) -> Any:
        x, y = self._input(training.x), _labels_for(training, training.tasks[0])
        estimator = seeded(self.template, seed)
        estimator.set_params(**_settings_for(estimator, x, y, training.groups))
        estimator.fit(x, y, **({"groups": training.groups} if has_fit_parameter(estimator, "groups") else {}))
        return estimator

    def predict(self, model: Any, x: Array, tasks: Sequence[Task]) -> Outputs:
        task, name = tasks[0], type(model).__name__
        if not task.classes:
            return {task.name: task_output(model, self._input(x), task)}
        has_scores = hasattr(model, "predict_proba") or hasattr(model, "decision_function")
        if has_scores and not hasattr(model, "classes_"):
            raise ValueError(f"this {name} does not say which class each score is for; set classes_ in its fit")
        answers = np.array(list(map(class_name, model.classes_ if has_scores else model.predict(self._input(x)))))
        if strays := sorted(set(answers.tolist()) - set(task.classes)):
            raise ValueError(
                f"this {name} answers {strays[0]!r}, but the classes of {task.name} are {listed(task.classes, 12)}; "
                "make it answer with the labels that its fit is given"
            )
        if has_scores:
            return {task.name: task_output(model, self._input(x), task)}
        return {task.name: (answers[:, None] == np.array(task.classes)).astype(float)}
