"""The episodes study's models. Each also turns its probabilities into episodes, by a rule from training people."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingClassifier

from gaitlens._helpers.arrays import Array
from gaitlens.datasets.cohort import Trial
from gaitlens.estimators.folds import assign_folds
from gaitlens.estimators.freezing.episode_rules import EpisodeRule, Ratings, mask_of
from gaitlens.estimators.freezing.segmenter import FreezeSegmenter
from gaitlens.evaluation.baselines import Shallow
from gaitlens.evaluation.examples import Examples, Task
from gaitlens.evaluation.runs import Learner, Outputs
from gaitlens.studies.episodes.examples import STEP_S, mask_to_learn
from gaitlens.studies.freezing.examples import FROZEN

_INNER_FOLDS = 3
_MOST_ROWS = 20_000  # for a baseline to learn from; neighbouring moments say much the same


def _outputs(probabilities: Array, frozen: Array) -> Outputs:
    return {FROZEN.name: np.column_stack([1 - probabilities, probabilities, frozen])}


def trials_of(trials: Sequence[Trial], examples: Examples) -> list[Trial]:
    """Everything that these people recorded, their quiet standing too."""
    people = set(examples.subjects)
    return [trial for trial in trials if trial.subject in people]


@dataclass(frozen=True, eq=False)
class SegmenterLearner(Learner):
    template: FreezeSegmenter
    trials: Sequence[Trial]

    def fit(self, training: Examples, validation: Examples | None, seed: int) -> Any:
        own, groups = trials_of(self.trials, training), dict(zip(training.subjects, training.groups, strict=True))
        estimator = clone(self.template).set_params(random_state=seed)
        masks, people = [mask_to_learn(trial) for trial in own], [groups[trial.subject] for trial in own]
        return estimator.fit([trial.signal for trial in own], masks, people)

    def predict(self, model: Any, x: Array, tasks: Sequence[Task]) -> Outputs:
        probabilities, frozen = np.empty(len(x)), np.empty(len(x))
        for number in np.unique(x[:, 0]):
            found, rows = model.segment(self.trials[number].signal), x[:, 0] == number
            probabilities[rows], frozen[rows] = found.probabilities[x[rows, 1]], found.frozen[x[rows, 1]]
        return _outputs(probabilities, frozen)


@dataclass(frozen=True)
class BoostedTrees(Shallow):
    def fit_task(self, examples: Examples, task: Task, seed: int) -> Any:
        trees = HistGradientBoostingClassifier(
            max_iter=60, max_leaf_nodes=15, max_bins=63, early_stopping=False, random_state=seed
        )
        return trees.fit(examples.x, examples.labels(task))


def _by_stretch(values: Array, stretches: Array) -> list[Array]:
    return np.split(values, np.flatnonzero(np.diff(stretches)) + 1)


@dataclass(frozen=True)
class WithEpisodes(Learner):
    """A baseline that chooses its rule as the segmenter does. The first column of `x` numbers the stretches."""

    is_network = False
    inner: Shallow

    def _probabilities(self, model: Any, x: Array) -> Array:
        return self.inner.predict(model, x[:, 1:], (FROZEN,))[FROZEN.name][:, 1]

    def fit(self, training: Examples, validation: Examples | None, seed: int) -> tuple[list[Any], EpisodeRule]:
        frozen, groups = training.labels(FROZEN) == "1", training.groups
        sampled = np.arange(len(training)) % max(2, len(training) // _MOST_ROWS) == 0
        features, models, unseen = replace(training, x=training.x[:, 1:]), [], np.empty(len(training))
        folds = np.zeros(len(training), dtype=int)
        if len(set(groups[frozen])) > 1:
            folds = assign_folds(groups, np.isin(groups, np.unique(groups[frozen])), _INNER_FOLDS, seed)
        for number in range(folds.max() + 1):
            left_out = folds == number
            models.append(self.inner.fit(features.take(sampled & (~left_out | left_out.all())), None, seed))
            unseen[left_out] = self._probabilities(models[-1], training.x[left_out])
        ratings = Ratings(_by_stretch(frozen, training.x[:, 0]), 1 / STEP_S)
        usual = EpisodeRule(float(np.clip(np.quantile(unseen, 1 - frozen.mean()), 0.01, 0.99)))
        return models, ratings.best_rule(_by_stretch(unseen, training.x[:, 0]), usual)[0]

    def predict(self, model: tuple[list[Any], EpisodeRule], x: Array, tasks: Sequence[Task]) -> Outputs:
        models, rule = model
        probabilities = np.mean([self._probabilities(own, x) for own in models], axis=0)
        masks = [mask_of(rule.episodes(own, 1 / STEP_S), len(own)) for own in _by_stretch(probabilities, x[:, 0])]
        return _outputs(probabilities, np.concatenate(masks))
