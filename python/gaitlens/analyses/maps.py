"""Relevance maps of held-out people, each beside an untrained network's."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from matplotlib.figure import Figure

from gaitlens import relevance
from gaitlens._helpers.arrays import Array
from gaitlens.analyses import DRAWN, INLINE, Analysis, Both, HeldOut, Section, Summary, pool_both
from gaitlens.evaluation.evidence import settings_of
from gaitlens.evaluation.examples import Examples
from gaitlens.evaluation.replication import Agreement, MapSample, MapSamples, Shown
from gaitlens.plots._style import COLOURS, literal
from gaitlens.relevance._explained import as_explained
from gaitlens.relevance.explanation import explain_prepared
from gaitlens.report.study_pages import at_chance_words

HALVES = ("lower half", "upper half")  # of a numeric label
UNTRAINED_KEY = "The untrained network has the same design and random weights: what it shows comes from the signal."


def maps_of(
    estimator: Any, x: Array, target: Any, method: str = "lrp_epsilon", output: str | None = None, **options: Any
) -> Array:
    """Without a ledger, a progress bar, or a warning that an untrained network's maps are empty."""
    explained = as_explained(estimator, x, output)
    options |= settings_of(method)
    return explain_prepared(explained, method, target, ledger=False, progress=False, **options).relevance


def pooling_labels(examples: Examples, median: float) -> Array:
    """What maps are pooled by: each example's class, or its half of a numeric label."""
    labels = examples.labels(examples.tasks[0])
    return labels if examples.tasks[0].classes else np.array(HALVES)[(labels > median).astype(int)]


def in_percent(maps: Array) -> Array:
    """Of each map's absolute total."""
    totals = np.abs(maps).sum(axis=tuple(range(1, maps.ndim)), keepdims=True)
    return 100 * maps / np.maximum(totals, 1e-30)


def concentration(maps: Array, region: Array) -> float:
    """As `relevance.concentration`, but NaN where the maps or the region are empty."""
    return relevance.concentration(maps, region) if maps.any() and region.any() else np.nan


def median_of(examples: Examples) -> float:
    """Of the people's numeric labels; NaN for classes."""
    task = examples.tasks[0]
    return np.nan if task.classes else float(examples.index.groupby("subject")[task.column].mean().median())


def add_map(
    section: Section,
    summary: Summary,
    tasks: Sequence[str],
    figure: Figure,
    caption: str,
    agreement: Agreement | None = None,
) -> None:
    """A figure of relevance, with its `agreement`: by default that of the analysis's first map.

    At chance the picture itself says so, since pictures get copied.
    """
    if void := at_chance_words(summary, tasks):
        figure.suptitle(literal(f"At chance: these maps {void}"), color=COLOURS[1], fontweight="bold", wrap=True)
        caption = f"The verdict is chance, so these maps {void}. {caption}"
    agreement = agreement or next(iter(summary.repeated.of_task(tasks[0]).values()), None)
    section.figure(figure, f"{caption} {agreement.sentence()}".strip() if agreement else caption)


@dataclass(frozen=True, eq=False)
class PooledMaps:
    entries: dict[str, Any] = field(metadata=INLINE)  #: for metrics.json
    maps: dict[Any, Any] = field(metadata=DRAWN)  #: by class or task


class PersonMaps(Analysis, ABC):
    """Maps in which every person counts the same."""

    place = ("relevance",)
    map_name: ClassVar[str] = "from_zero"

    @abstractmethod
    def by_person(self, source: Any, fold: HeldOut) -> Iterable[tuple[Any, Array]]:
        """Each person's mean map from the estimator `source`, under its class or task."""

    @abstractmethod
    def entries(self, maps: dict[Any, Array]) -> dict[str, Any]:
        """For metrics.json, from the maps (people, ...) of each class or task."""

    def observe(self, fold: HeldOut) -> Both[list[tuple[Any, Array]]]:
        return fold.both(lambda source: list(self.by_person(source, fold)))

    def maps_to_compare(self, fold: HeldOut) -> MapSamples:
        tasks, people = [task.name for task in fold.examples.tasks], list(self.by_person(fold.estimator, fold))
        maps = {key: np.array([mean for name, mean in people if name == key]) for key in dict(people)}
        return {
            Shown(self.map_name, key if key in tasks else "", str(key)): MapSample(own, own)
            for key, own in maps.items()
            if own.ndim == 3
        }

    def pool(self, folds: list[Any], summary: Summary) -> Both[PooledMaps]:
        def pooled(parts: list[list[tuple[Any, Array]]]) -> PooledMaps:
            people = [person for part in parts for person in part]
            maps = {key: np.array([mean for name, mean in people if name == key]) for key in dict(people)}
            return PooledMaps(self.entries(maps), maps)

        return pool_both(pooled, folds)
