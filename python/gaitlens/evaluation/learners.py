"""Any estimator of one task as a study's learner."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn.utils.validation import has_fit_parameter

from gaitlens._helpers.arrays import Array
from gaitlens.estimators.base import NetworkEstimator
from gaitlens.evaluation.baselines import seeded, task_output
from gaitlens.evaluation.examples import Examples, Task
from gaitlens.evaluation.runs import Learner, Outputs


@dataclass(frozen=True)
class EstimatorLearner(Learner):
    """Each fold fits a clone of `template`. Another library's estimator gets copies, since it may change its input."""

    template: Any
    flattens: bool = field(default=False, kw_only=True)  #: each example to one row

    @property
    def is_network(self) -> bool:
        return isinstance(self.template, NetworkEstimator)

    def _input(self, x: Array) -> Array:
        if self.is_network:
            return x
        return np.array(x.reshape(len(x), -1) if self.flattens else x)

    def fit(self, training: Examples, validation: Examples | None, seed: int) -> Any:
        estimator, x = seeded(self.template, seed), self._input(training.x)
        splits_itself = hasattr(getattr(estimator, "cv", None), "split")  # as a search with GroupKFold does
        takes_people = self.is_network or splits_itself or has_fit_parameter(estimator, "groups")
        estimator.fit(x, training.labels(training.tasks[0]), **({"groups": training.groups} if takes_people else {}))
        return estimator

    def predict(self, model: Any, x: Array, tasks: Sequence[Task]) -> Outputs:
        return {tasks[0].name: task_output(model, self._input(x), tasks[0])}
