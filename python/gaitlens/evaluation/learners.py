"""Any estimator of one task as a study's learner."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sklearn.base import clone
from sklearn.utils.validation import has_fit_parameter

from gaitlens._helpers.arrays import Array
from gaitlens.estimators.base import NetworkEstimator
from gaitlens.evaluation.baselines import task_output
from gaitlens.evaluation.examples import Examples, Task
from gaitlens.evaluation.runs import Learner, Outputs


@dataclass(frozen=True)
class EstimatorLearner(Learner):
    """Each fold fits a clone of `template`. Another library's estimator gets copies, since it may change its input."""

    template: Any

    @property
    def is_network(self) -> bool:
        return isinstance(self.template, NetworkEstimator)

    def seeded(self, seed: int) -> Any:
        """Every `random_state` in it that is not set, at any depth, becomes `seed`."""
        settings = self.template.get_params()
        unset = [key for key, value in settings.items() if key.rpartition("__")[2] == "random_state" and value is None]
        return clone(self.template).set_params(**dict.fromkeys(unset, seed % 2**32))

    def fit(self, training: Examples, validation: Examples | None, seed: int) -> Any:
        estimator, x = self.seeded(seed), training.x if self.is_network else training.x.copy()
        splits_itself = hasattr(getattr(estimator, "cv", None), "split")  # as a search with GroupKFold does
        takes_people = self.is_network or splits_itself or has_fit_parameter(estimator, "groups")
        estimator.fit(x, training.labels(training.tasks[0]), **({"groups": training.groups} if takes_people else {}))
        return estimator

    def predict(self, model: Any, x: Array, tasks: Sequence[Task]) -> Outputs:
        return {tasks[0].name: task_output(model, x if self.is_network else x.copy(), tasks[0])}
