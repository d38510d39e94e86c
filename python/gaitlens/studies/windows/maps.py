"""Where in the stride and under the foot the force models look, for people they have not seen."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gaitlens import relevance, signal
from gaitlens._helpers.arrays import Array, mean_of_known
from gaitlens._helpers.words import without_folders
from gaitlens.datasets.cohort import Cohort
from gaitlens.evaluation import map_checks
from gaitlens.evaluation.examples import Examples, Task, has_one_label_each
from gaitlens.evaluation.intervals import Estimate
from gaitlens.evaluation.map_checks import HALVES, Both, Faithfulness, Judge, Perturbed, maps_of, pooling_labels
from gaitlens.evaluation.summary import DRAWN, INLINE
from gaitlens.readers.bare_layouts import GAITPDB_CHANNELS
from gaitlens.studies.windows.strides import FOOT_OF_CHANNEL, cut_like, stride_intervals

# SPF's flat first layer gives neighbouring sensors equal shares, so sensors are told apart with epsilon-LRP.
METHODS = ("lrp_spf", "lrp_epsilon")
_CELL = ["label", "interval", "sensor"]


def target_of(examples: Examples) -> Any:
    """Each example's true class, or a numeric task's one output."""
    return examples.labels(examples.tasks[0]) if examples.tasks[0].classes else 0


def region_judge(estimator: Any, examples: Examples, seed: int) -> Judge:
    """With the paper's regions of 7 by 7."""
    regions = -(-examples.x.shape[1] // 7) * -(-examples.x.shape[2] // 7)
    return Judge(estimator, examples, target=target_of(examples), steps=min(30, regions), seed=seed)


def perturb_regions(judge: Judge, source: Any, methods: Sequence[str]) -> Perturbed:
    """In the order of the maps of `source`."""
    x, target = judge.examples.x, target_of(judge.examples)
    return judge.perturb({method: maps_of(source, x, target, method) for method in methods})


@dataclass(frozen=True, eq=False)
class Shown:
    """One window, to be drawn with its SPF relevance."""

    confidence: float
    title: str
    window: Array
    relevance: Array  #: scaled so that its mean over channels peaks at 1
    intervals: Array | None


@dataclass(frozen=True, eq=False)
class FoldMaps:
    cells: pd.Series  #: percent of relevance, by label, interval, sensor and subject
    concentration: float  #: on the planted cells
    probe: Array  #: maps of the windows that every fold explains
    perturbed: Perturbed
    shown: dict[str, Shown]


@dataclass(frozen=True)
class Planted:
    concentration: float
    top_sensor: str
    top_interval: str


@dataclass(frozen=True, eq=False)
class PooledMaps:
    perturbation: Mapping[str, Faithfulness]
    agreement_across_folds: float | None
    planted: Planted | None
    table: pd.DataFrame = field(metadata=DRAWN)
    grids: dict[str, pd.DataFrame] = field(metadata=DRAWN)  #: by label: intervals by channels
    shown: dict[str, Shown] = field(metadata=DRAWN)


@dataclass(frozen=True, eq=False)
class ForceRelevance:
    maps: Both[PooledMaps] = field(metadata=INLINE)
    gain_over_untrained: dict[str, Estimate]
    randomisation: dict[str, list[dict[str, Any]]]
    table: pd.DataFrame = field(metadata=DRAWN)  #: relevance.csv


@dataclass(frozen=True, eq=False)
class ForceMaps:
    """What it takes to look at a fold's maps and to pool them. Lists have an entry for each recording."""

    task: Task
    channels: Sequence[str]
    unit: str
    rate_hz: float
    intervals: list[Array] | None  #: for gaitpdb's insoles
    planted_masks: list[Array] | None
    planted_what: str
    probe: Array
    median: float  #: of a numeric label; its halves are pooled apart
    label_is_personal: bool
    seed: int

    @classmethod
    def of(cls, cohort: Cohort, examples: Examples, seed: int) -> ForceMaps:
        task, is_insole = examples.tasks[0], tuple(cohort.channels) == GAITPDB_CHANNELS
        return cls(
            task,
            list(cohort.channels),
            cohort.units[0] if len(set(cohort.units)) == 1 else "",
            cohort.sampling_rate_hz,
            [stride_intervals(trial.signal) for trial in cohort.trials] if is_insole else None,
            cohort.planted.get("masks"),
            cohort.planted.get("what", "an effect"),
            examples.x[np.linspace(0, len(examples) - 1, 24).astype(int)],
            np.nan if task.classes else float(examples.index.groupby("subject")[task.column].mean().median()),
            has_one_label_each(examples.index, column=task.column),
            seed,
        )

    def look(self, estimator: Any, held_out: Examples, seed: int) -> Both[FoldMaps] | None:
        """None if the model knows none of these people's classes."""
        if self.task.classes:
            held_out = held_out.take(np.isin(held_out.labels(self.task), estimator.classes_))
        if not len(held_out):
            return None
        some = held_out.spread_over_people(8)
        judge = region_judge(estimator, held_out.spread_over_people(2), self.seed)

        def look_at(source: Any) -> FoldMaps:
            maps = maps_of(source, some.x, target_of(some))
            masks = None if self.planted_masks is None else cut_like(self.planted_masks, some)
            return FoldMaps(
                self._cells(maps, some),
                np.nan if masks is None else map_checks.concentration(maps, masks),
                maps_of(source, self.probe, 0),
                perturb_regions(judge, source, METHODS),
                self._most_confident(estimator, source, some),
            )

        return map_checks.look_with_both(look_at, estimator, seed)

    def _cells(self, maps: Array, examples: Examples) -> pd.Series:
        shares = map_checks.in_percent(maps)
        if self.intervals is None:
            names: Sequence[str] = ["whole window"]
            sums = shares.sum(axis=1)
        else:
            names = signal.INTERVALS
            phases = cut_like(self.intervals, examples)[:, :, FOOT_OF_CHANNEL]
            sums = np.hstack([(shares * (phases == number)).sum(axis=1) for number in range(len(names))])
        people = pd.DataFrame(sums).groupby([pooling_labels(examples, self.median), examples.subjects]).mean()
        cells = [
            (*person, interval, sensor) for person in people.index for interval in names for sensor in self.channels
        ]
        return pd.Series(
            people.to_numpy().ravel(), pd.MultiIndex.from_tuples(cells, names=["label", "subject", *_CELL[1:]])
        )

    def _most_confident(self, estimator: Any, source: Any, examples: Examples) -> dict[str, Shown]:
        """For each label, the window that the trained model gets most nearly right."""
        truth = examples.labels(self.task)
        if self.task.classes:
            confidence = estimator.predict_proba(examples.x)[
                np.arange(len(truth)), np.searchsorted(estimator.classes_, truth)
            ]
        else:
            confidence = -np.abs(estimator.predict(examples.x) - truth)
        shown = {}
        for label, best in pd.Series(confidence).groupby(pooling_labels(examples, self.median)).idxmax().items():
            one = examples.take(np.array([best]))
            spf = maps_of(source, one.x, target_of(one), "lrp_spf")[0]
            shown[str(label)] = Shown(
                float(confidence[best]),
                f"{without_folders(one.index['recording'].iloc[0])} from {one.index['start_s'].iloc[0]:g} s",
                one.x[0],
                spf / max(np.abs(spf.mean(axis=1)).max(), 1e-30),
                None if self.intervals is None else cut_like(self.intervals, one)[0, :, 0],
            )
        return shown

    def _pooled(self, folds: list[FoldMaps]) -> PooledMaps:
        cells = pd.concat(fold.cells for fold in folds).groupby(_CELL, sort=False)
        table = cells.agg(relevance_percent="mean", standard_error="sem", people="size").reset_index()
        if self.intervals is not None:
            table.insert(2, "foot", np.where(table["sensor"].str.startswith("L"), "left", "right"))
        labels = [label for label in self.task.classes or HALVES if label in set(table["label"])]
        grids = {
            label: table[table["label"] == label].pivot(index="interval", columns="sensor", values="relevance_percent")[
                list(self.channels)
            ]
            for label in labels
        }
        shown = {
            label: max((fold.shown[label] for fold in folds if label in fold.shown), key=lambda one: one.confidence)
            for label in labels
        }
        planted = None
        if self.planted_masks is not None:
            interval, sensor = grids[labels[-1]].stack(future_stack=True).idxmax()
            planted = Planted(mean_of_known([fold.concentration for fold in folds]), sensor, interval)
        agreement = relevance.agreement([fold.probe for fold in folds[:10]]) if len(folds) > 1 else None
        curves = map_checks.faithfulness([fold.perturbed for fold in folds])
        return PooledMaps(curves, agreement, planted, table, grids, shown)

    def pool(self, folds: Sequence[Both[FoldMaps]], final: Any) -> ForceRelevance:
        """Each value is the mean over people of each person's mean."""
        if not folds:
            raise ValueError(
                f"no held-out person has a class of {self.task.name!r} that anyone else has; group the classes, "
                "or state that the label's kind is numeric"
            )
        both = map_checks.pool_both(self._pooled, folds)
        return ForceRelevance(
            both,
            map_checks.gains_over_untrained(both.trained.perturbation, both.untrained.perturbation),
            {method: map_checks.randomisation(final, self.probe[::3], method) for method in METHODS[::-1]},
            both.trained.table.assign(untrained_percent=both.untrained.table["relevance_percent"]),
        )
