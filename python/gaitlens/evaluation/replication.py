"""Training again: on two disjoint halves of the people, and with another seed. And how far the maps then agree."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import Array, mean_of_known
from gaitlens._helpers.words import number
from gaitlens.evaluation import splits
from gaitlens.evaluation.examples import Examples
from gaitlens.evaluation.splits import Fold

HALVES, OTHER_SEED = "halves", "other seed"  # the runs' names
FEWEST_PEOPLE = 6
_PARTS, _DEALS = 5, 20
_FEWEST_CHANNELS = 4  # for a correlation of their totals
_UNSTEADY = 0.5


@dataclass(frozen=True, eq=False)
class Halves:
    """Each fold trains on its half, and is tested on everyone else."""

    folds: Sequence[Fold]
    left_out: Array  #: the people in neither half, whom both models explain

    @classmethod
    def of(cls, examples: Examples, seed: int) -> Halves | None:
        """Two fifths of the people each, with their share of every class. None if they are too few to learn from."""
        if len(set(examples.groups)) < FEWEST_PEOPLE:
            return None
        leading = next((task for task in examples.tasks if task.classes), examples.tasks[0])
        for attempt in range(_DEALS):
            parts = splits.by_subject(examples.index, splits.strata(examples, leading), _PARTS, seed + attempt * 2**32)
            halves = [np.union1d(parts[first].test, parts[first + 2].test) for first in (0, 1)]
            if not any(examples.unlearnable(rows) for rows in halves):
                everyone = np.arange(len(examples))
                folds = [Fold(number, rows, np.setdiff1d(everyone, rows)) for number, rows in enumerate(halves)]
                return cls(folds, np.unique(examples.groups[parts[-1].test]))
        return None


def folds_to_repeat(folds: Sequence[Fold]) -> Sequence[Fold]:
    """With another seed: a fifth of them."""
    return folds[: -(-len(folds) // _PARTS)]


@dataclass(frozen=True, eq=False)
class MapSample:
    """One model's maps of some unseen people, each as (points, channels)."""

    single: Array  #: of one example or person each
    pooled: Array | None = None  #: if a figure shows a mean, maps that add up to that


class Shown(NamedTuple):
    """Which map a sample is of."""

    name: str  #: its key under `replication.maps`
    task: str = ""  #: "" stands for all
    group: str = ""  #: whatever else tells a task's maps apart, such as a class


MapSamples = Mapping[Shown, MapSample]


def correlations(first: Array, second: Array) -> Array:
    """Pearson's, of each pair of maps. NaN if one is flat."""
    a, b = (maps.reshape(len(maps), -1).astype(float) for maps in (first, second))
    a, b = (maps - maps.mean(axis=1, keepdims=True) for maps in (a, b))
    sizes = np.linalg.norm(a, axis=1) * np.linalg.norm(b, axis=1)
    return np.sum(a * b, axis=1) / np.where(sizes > 0, sizes, np.nan)


def _correlations_of(samples: Sequence[tuple[MapSample, MapSample]]) -> tuple[float, float, float]:
    single = mean_of_known(np.concatenate([correlations(a.single, b.single) for a, b in samples]))
    sums = [[own.pooled.sum(axis=0) for own in pair if own.pooled is not None] for pair in samples]
    if not sums[0]:
        return np.nan, single, np.nan
    first, second = np.sum(sums, axis=0)[:, None]
    has_totals = first.shape[1] > 1 and first.shape[2] >= _FEWEST_CHANNELS
    totals = correlations(first.sum(axis=1), second.sum(axis=1))[0] if has_totals else np.nan
    return correlations(first, second)[0], single, totals


@dataclass(frozen=True)
class Likeness:
    """Correlations between two models' maps of the same people."""

    mean_map: float
    single_maps: float
    channel_totals: float  #: of the mean map

    @classmethod
    def of(cls, pairs: Sequence[tuple[MapSamples, MapSamples]], name: str, task: str) -> Likeness | None:
        """There is a pair for each fold. A task's several maps are compared one by one, and averaged."""
        rows = []
        for key in dict.fromkeys(key for first, _ in pairs for key in first if key[:2] == (name, task)):
            samples = [(a[key], b[key]) for a, b in pairs if key in a and key in b]
            if samples := [(a, b) for a, b in samples if a.single.shape == b.single.shape]:
                rows.append(_correlations_of(samples))
        return cls(*map(mean_of_known, np.array(rows).T)) if rows else None

    @property
    def as_shown(self) -> float:
        return self.mean_map if np.isfinite(self.mean_map) else self.single_maps

    def in_words(self) -> str:
        others = {"single maps": self.single_maps, "the channels' totals": self.channel_totals}
        parts = [f"{number(value)} for {name}" for name, value in others.items() if np.isfinite(value + self.mean_map)]
        return number(self.as_shown) + (f" ({'; '.join(parts)})" if parts else "")


@dataclass(frozen=True)
class Agreement:
    seeds: Likeness | None
    halves: Likeness | None

    def sentence(self) -> str:
        known = {"two seeds": self.seeds, "models trained on different halves of the people": self.halves}
        parts = [
            f"{likeness.in_words()} between {between}"
            for between, likeness in known.items()
            if likeness and np.isfinite(likeness.as_shown)
        ]
        if not parts:
            return ""
        sentence = f"Trained again, such a map has a correlation of {', and '.join(parts)}."
        if any(likeness and likeness.as_shown < _UNSTEADY for likeness in known.values()):
            sentence += " That is too little to draw a finding from."
        return sentence


@dataclass(frozen=True, eq=False)
class Repeated:
    """What one analysis gets from the further fits."""

    agreement: Mapping[tuple[str, str], Agreement] = field(default_factory=dict)  #: of its maps, by name and task
    observed: Sequence[Any] = ()  #: what its `observe_half` gave, for each half that could be trained
    predictions: Sequence[pd.DataFrame] = ()  #: each half's, for everyone whom it had not seen
    obstacle: str | None = None  #: why there are no halves

    def of_task(self, task: str) -> dict[str, Agreement]:
        """By the map's name."""
        return {name: agreement for (name, own), agreement in self.agreement.items() if own in (task, "")}
