"""A study's further fits, which show whether its findings and maps would come out the same again."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import evenly
from gaitlens.analyses.base import Analysis
from gaitlens.evaluation.held_out import HeldOut
from gaitlens.evaluation.replication import (
    FEWEST_PEOPLE,
    HALVES,
    OTHER_SEED,
    Agreement,
    Halves,
    Likeness,
    MapSamples,
    Repeated,
    folds_to_repeat,
)
from gaitlens.evaluation.runs import Evaluation, Run

_OTHER_STREAM = 2**20  # added to the seed, which an estimator takes modulo 2**32
_MOST_COMPARED = 40  # people


def _of_some_people(index: pd.DataFrame) -> pd.Index:
    """The examples' numbers."""
    return index.index[index["group"].isin(evenly(index["group"].unique(), _MOST_COMPARED))]


@dataclass(frozen=True, eq=False)
class _Sampler:
    """Takes every analysis's maps of the examples that are compared, as far as a fold holds them out."""

    analyses: Sequence[Analysis]
    numbers: pd.Index

    def __call__(self, fold: HeldOut) -> list[MapSamples] | None:
        examples = fold.examples.take(fold.examples.index.index.isin(self.numbers))
        if not len(examples):
            return None
        alike = replace(fold, examples=examples, seed=0)  # so that both models get the same references
        return [analysis.maps_to_compare(alike) for analysis in self.analyses]


@dataclass(frozen=True, eq=False)
class _InHalf:
    analyses: Sequence[Analysis]

    def __call__(self, fold: HeldOut) -> list[Any]:
        return [analysis.observe_half(fold) for analysis in self.analyses]


class Repeats:
    def __init__(self, network: Run, analyses: Sequence[Analysis], wanted: bool) -> None:
        self.analyses, self.runs = analyses, list[Run]()
        self.observers: list[Callable[[HeldOut], Any]] = []  # to follow the analyses' own in the study's run
        self.halves = Halves.of(network.examples, network.seed) if wanted and network.learner.learns else None
        self.obstacle = f"it takes {FEWEST_PEOPLE} people or more, and two with each label"
        if not network.learner.learns:
            self.obstacle = "this model was applied as it was saved"
        elif not wanted:
            self.obstacle = "replication was turned off"
        if self.halves is None:
            return
        folds, seed = folds_to_repeat(network.folds), network.seed + _OTHER_STREAM
        index = network.examples.index
        self.observers = [_Sampler(analyses, _of_some_people(index.iloc[np.concatenate([own.test for own in folds])]))]
        left_out = _of_some_people(index[index["group"].isin(self.halves.left_out)])
        in_halves: list[Callable[[HeldOut], Any]] = [_Sampler(analyses, left_out), _InHalf(analyses)]
        repeat = replace(network, role="repeat")
        self.runs = [
            replace(repeat, model=HALVES, folds=self.halves.folds, seed=seed + _OTHER_STREAM, observers=in_halves),
            replace(repeat, model=OTHER_SEED, folds=folds, seed=seed, observers=self.observers),
        ]

    def repeated(self, evaluation: Evaluation) -> list[Repeated]:
        """For each analysis."""
        if self.halves is None:
            return [Repeated(obstacle=self.obstacle)] * len(self.analyses)
        network = evaluation.outcomes[0]
        halves, other_seed = (evaluation.select(run.model)[0] for run in self.runs)
        seed_pairs, half_pairs = [], []
        if not other_seed.refusal:
            seed_pairs = list(zip(network.observations[-1], other_seed.observations[0], strict=True))
        if not halves.refusal:
            half_pairs = [tuple(halves.observations[0])]
        tables = [] if halves.refusal else [rows for _, rows in halves.predictions.groupby("fold")]
        obstacle = halves.refusal and f"training on half of the people failed ({halves.refusal})"
        results = []
        for position in range(len(self.analyses)):
            by_seed, by_half = ([(a[position], b[position]) for a, b in pairs] for pairs in (seed_pairs, half_pairs))
            maps = dict.fromkeys((key.name, key.task) for samples, _ in by_seed + by_half for key in samples)
            agreement = {key: Agreement(Likeness.of(by_seed, *key), Likeness.of(by_half, *key)) for key in maps}
            observed = [] if halves.refusal else [half[position] for half in halves.observations[1]]
            results.append(Repeated(agreement, observed, tables, obstacle))
        return results

    def entries(self, evaluation: Evaluation, repeated: Sequence[Repeated], task: str) -> dict[str, Any]:
        """For metrics.json."""
        people: dict[str, Any] = {"not_done_because": repeated[0].obstacle if repeated else self.obstacle}
        if self.halves is not None and repeated and not repeated[0].obstacle:
            groups = evaluation.outcomes[0].run.examples.groups
            sizes = [len(set(groups[fold.train])) for fold in self.halves.folds]
            people = {"people_in_halves": sizes, "people_left_out": len(self.halves.left_out)}
        return people | {"maps": {name: found for own in repeated for name, found in own.of_task(task).items()}}
