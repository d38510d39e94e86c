"""MiniRocket (Dempster, Schmidt and Webb 2021) as a baseline. Its features come from signal/minirocket.hpp."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.linear_model import RidgeClassifierCV, RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from gaitlens import _core
from gaitlens._helpers.arrays import Array, evenly, softmax
from gaitlens.estimators.windows import insoles
from gaitlens.evaluation.baselines import Baseline, Shallow, task_output, weighted_fit
from gaitlens.evaluation.examples import Examples, Task
from gaitlens.evaluation.runs import MINIROCKET, Outputs

FEWEST_FRAMES, _FEATURES, _BLOCK = 9, 10_000, 512
_MOST_EACH, _MOST_CASES = 16, 2000  # a case's mean has settled by then; the ridge's cost grows with the cube of cases
_PENALTIES = np.logspace(-1, 5, 13)


@dataclass(frozen=True, eq=False)
class _Fitted:
    centre: Array
    scale: Array
    transform: _core.MiniRocket
    ridge: Any

    def features(self, x: Array) -> Array:
        return self.transform.transform((x - self.centre) / self.scale)

    def output(self, x: Array, task: Task) -> Array:
        """Probabilities stay near even, so that a person's mean ranks as the mean of their margins does."""
        if not task.classes:
            return task_output(self.ridge, self.features(x), task)
        margins = self.ridge.decision_function(self.features(x)) / 10
        by_class = np.column_stack([-margins, margins]) if margins.ndim == 1 else margins
        return task.in_class_order(self.ridge.classes_, softmax(by_class))


@dataclass(frozen=True)
class MiniRocket(Shallow):
    """Ridge regression on the mean features of each case: one person's examples with one label."""

    by_body_weight: bool = False

    def _channels(self, x: Array) -> Array:
        flat = x.reshape(*x.shape[:2], -1)
        return flat / insoles.loads(flat).astype(np.float32)[:, None, None] if self.by_body_weight else flat

    def fit_task(self, examples: Examples, task: Task, seed: int) -> _Fitted:
        cases = examples.index.groupby(["group", task.column]).indices.values()
        chosen = [evenly(rows, _MOST_EACH) for rows in cases]
        chosen = [chosen[number] for number in evenly(np.arange(len(chosen)), _MOST_CASES)]
        x = self._channels(examples.x[np.concatenate(chosen)])
        centre, scale = (statistic(x, axis=(0, 1), dtype=float).astype(np.float32) for statistic in (np.mean, np.std))
        scale[scale == 0] = 1
        ridge = (RidgeClassifierCV if task.classes else RidgeCV)(_PENALTIES)
        transform = _core.MiniRocket((x - centre) / scale, _FEATURES, seed)
        fitted = _Fitted(centre, scale, transform, make_pipeline(StandardScaler(), ridge))
        by_case = np.split(x, np.cumsum([len(rows) for rows in chosen])[:-1])
        means = np.array([fitted.features(own).mean(axis=0, dtype=float) for own in by_case])
        firsts = examples.take(np.array([rows[0] for rows in chosen]))
        weighted_fit(fitted.ridge, replace(firsts, x=means), task)
        return fitted

    def predict(self, model: dict[str, Any], x: Array, tasks: Sequence[Task]) -> Outputs:
        return {task.name: self._output(model[task.name], x, task) for task in tasks}

    def _output(self, model: Any, x: Array, task: Task) -> Array:
        if not isinstance(model, _Fitted):
            return task_output(model, x, task)
        blocks = (self._channels(x[first : first + _BLOCK]) for first in range(0, len(x), _BLOCK))
        return np.vstack([model.output(block, task) for block in blocks])


def minirocket_baseline(examples: Examples, by_body_weight: bool = False) -> dict[str, Baseline]:
    """None for examples that are shorter than its kernels."""
    return {MINIROCKET: (MiniRocket(by_body_weight), examples.x)} if examples.x.shape[1] >= FEWEST_FRAMES else {}
