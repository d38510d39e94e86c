"""The episodes study's models. Each also turns its probabilities into episodes, by a rule from training people."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gaitlens import _core
from gaitlens._helpers.arrays import Array, mask_of
from gaitlens.datasets.cohort import Trial
from gaitlens.estimators.folds import assign_folds
from gaitlens.estimators.freezing.segmentation import segment
from gaitlens.evaluation.baselines import Shallow, seeded
from gaitlens.evaluation.examples import Examples, Task
from gaitlens.evaluation.learners import EstimatorLearner
from gaitlens.evaluation.moments import FROZEN, STEP_S, mask_to_learn, trials_of
from gaitlens.evaluation.runs import Learner, Outputs

_INNER_FOLDS, _CAUTION, _GAP_S, _SHORTEST_S = 3, 0.2, 0.5, 1.0  # see models/training/episode_rule.hpp
_MOST_ROWS = 20_000  # for a baseline to learn from; neighbouring moments say much the same


def _outputs(probabilities: Array, frozen: Array) -> Outputs:
    return {FROZEN.name: np.column_stack([1 - probabilities, probabilities, frozen])}


@dataclass(frozen=True, eq=False)
class SegmenterLearner(EstimatorLearner):
    trials: Sequence[Trial]
    start: Any = None  #: a fitted segmenter that takes these trials, to adapt in place of training anew

    def fit(self, training: Examples, validation: Examples | None, seed: int) -> Any:
        trials, groups = trials_of(self.trials, training), dict(zip(training.subjects, training.groups, strict=True))
        masks, people = [mask_to_learn(trial) for trial in trials], [groups[trial.subject] for trial in trials]
        signals = [trial.signal for trial in trials]
        if self.start is not None:
            return copy.copy(self.start).set_params(random_state=seed % 2**32)._adapted(signals, masks, people)
        return seeded(self.template, seed).fit(signals, masks, people)

    def predict(self, model: Any, x: Array, tasks: Sequence[Task]) -> Outputs:
        probabilities, frozen = np.empty(len(x)), np.empty(len(x))
        for number in np.unique(x[:, 0]):
            segmentation = segment(model.model_, self.trials[number].signal, None, withholds=False)
            rows = x[:, 0] == number
            probabilities[rows], frozen[rows] = segmentation.probabilities[x[rows, 1]], segmentation.frozen[x[rows, 1]]
        return _outputs(probabilities, frozen)


def _by_stretch(values: Array, stretches: Array) -> list[Array]:
    return np.split(values, np.flatnonzero(np.diff(stretches)) + 1)


@dataclass(frozen=True)
class WithEpisodes(Learner):
    """A baseline that chooses its rule as the segmenter does. The first column of `x` numbers the stretches."""

    is_network = False
    inner: Shallow

    def _probabilities(self, model: Any, x: Array) -> Array:
        return self.inner.predict(model, x[:, 1:], (FROZEN,))[FROZEN.name][:, 1]

    def fit(self, training: Examples, validation: Examples | None, seed: int) -> tuple[list[Any], Any]:
        frozen, groups = training.labels(FROZEN) == "1", training.groups
        sampled = np.arange(len(training)) % max(2, len(training) // _MOST_ROWS) == 0
        features, models, unseen = replace(training, x=training.x[:, 1:]), [], np.empty(len(training))
        folds = np.zeros(len(training), dtype=int)
        if len(set(groups[frozen])) > 1:
            folds = assign_folds(groups, np.isin(groups, np.unique(groups[frozen])), _INNER_FOLDS, seed)
        for number in range(folds.max() + 1):
            left_out = folds == number
            rows = sampled if left_out.all() else sampled & ~left_out
            models.append(self.inner.fit(features.take(rows), None, seed))
            unseen[left_out] = self._probabilities(models[-1], training.x[left_out])
        masks, probabilities = (_by_stretch(values, training.x[:, 0]) for values in (frozen, unseen))
        threshold = float(np.clip(np.quantile(unseen, 1 - frozen.mean()), 0.01, 0.99))
        return models, _core.best_rule(masks, probabilities, 1 / STEP_S, (threshold, _GAP_S, _SHORTEST_S), _CAUTION)[0]

    def predict(self, model: tuple[list[Any], Any], x: Array, tasks: Sequence[Task]) -> Outputs:
        models, (threshold, gap_s, shortest_s) = model
        rule = threshold, round(gap_s / STEP_S), round(shortest_s / STEP_S)
        probabilities = np.mean([self._probabilities(member, x) for member in models], axis=0)
        masks = [mask_of(_core.find_episodes(part, *rule), len(part)) for part in _by_stretch(probabilities, x[:, 0])]
        return _outputs(probabilities, np.concatenate(masks))
