"""A gaitlens estimator of one task as a study's learner."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from gaitlens._helpers.arrays import Array
from gaitlens.evaluation.baselines import seeded, task_output
from gaitlens.evaluation.examples import Examples, Task
from gaitlens.evaluation.runs import Learner, Outputs


@dataclass(frozen=True)
class EstimatorLearner(Learner):
    """Each fold fits a clone of `template`."""

    template: Any

    def fit(self, training: Examples, validation: Examples | None, seed: int) -> Any:
        return seeded(self.template, seed).fit(training.x, training.labels(training.tasks[0]), training.groups)

    def predict(self, model: Any, x: Array, tasks: Sequence[Task]) -> Outputs:
        return {tasks[0].name: task_output(model, x, tasks[0])}
