"""A gaitlens estimator of one task as a study's learner."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from gaitlens._helpers.arrays import Array
from gaitlens.evaluation.baselines import seeded, task_output
from gaitlens.evaluation.examples import Examples, Task
from gaitlens.evaluation.runs import Learner, Outputs
from gaitlens.model.gait_input import gait_names


@dataclass(frozen=True)
class EstimatorLearner(Learner):
    """Each fold fits a clone of `template`."""

    template: Any

    def fit(self, training: Examples, validation: Examples | None, seed: int) -> Any:
        labels = training.labels(training.tasks[0])
        return seeded(self.template, seed).fit(training.x, labels, training.groups, **gait_keyword(training))

    def predict(self, model: Any, x: Array, tasks: Sequence[Task]) -> Outputs:
        """Any gait inputs count as typical."""
        return self._outputs(model, x, tasks, **({"gait": {}} if gait_names(model.model_) else {}))

    def answer(self, model: Any, examples: Examples) -> Outputs:
        if examples.gait.empty:
            return self.predict(model, examples.x, examples.tasks)
        return self._outputs(model, examples.x, examples.tasks, gait=examples.gait)

    def _outputs(self, model: Any, x: Array, tasks: Sequence[Task], **gait: Any) -> Outputs:
        return {tasks[0].name: task_output(model, x, tasks[0], **gait)}


def is_mixture(learner: Learner) -> bool:
    """Whether its estimator may mix kinds of member, and so can take gait inputs."""
    template = getattr(learner, "template", None)
    if not learner.is_network or not hasattr(template, "kernels"):
        return False
    return getattr(template, "architecture", "robust") == "robust" and getattr(template, "members", 3) >= 3


def gait_keyword(examples: Examples) -> dict[str, Any]:
    """For an estimator's methods. Examples have gait inputs only if their estimator takes any."""
    return {} if examples.gait.empty else {"gait": examples.gait}
