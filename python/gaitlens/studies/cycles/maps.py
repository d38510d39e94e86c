"""Which joints and phases of the cycle the models use, for people they have not seen."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import Array
from gaitlens.datasets.cycle_selection import PRE_FREEZE, CycleSet
from gaitlens.evaluation import map_checks
from gaitlens.evaluation.examples import Examples, Task
from gaitlens.evaluation.map_checks import Both
from gaitlens.evaluation.summary import DRAWN, INLINE

STRIDES_EACH = 3  # of each class from each person, in an average
_PEOPLE_SHOWN = 8

#: The curves of one plot by name, each as angles and relevance shaped (cycles, 101, joints).
Panel = dict[str, tuple[Array, Array]]


def cycle_maps(estimator: Any, curves: Array, task: Task) -> Array:
    """Epsilon-LRP in DeepExplain's form, as the paper used, for the last class or the estimate.

    With two classes it explains the difference of their logits. A model that never saw the last class gives zeros.
    """
    if not task.classes:
        return map_checks.maps_of(estimator, curves, 0, form="deepexplain")
    others = [name for name in estimator.classes_ if name != task.classes[-1]]
    if len(others) == len(estimator.classes_):
        return np.zeros_like(curves)
    versus = others[0] if len(others) == 1 else None
    return map_checks.maps_of(estimator, curves, task.classes[-1], versus=versus, form="deepexplain")


@dataclass(frozen=True, eq=False)
class PooledCycles:
    percent_by_joint: dict[str, float]  #: of the size of relevance
    planted_concentration: float | None
    averaged: Panel = field(metadata=DRAWN)
    outside: Panel = field(metadata=DRAWN)


@dataclass(frozen=True, eq=False)
class CycleRelevance:
    maps: Both[PooledCycles] = field(metadata=INLINE)
    randomisation: list[dict[str, Any]]
    speaks_for: str
    people_averaged: int
    leaves_out_failing: bool
    failing: dict[str, Panel] = field(metadata=DRAWN)  #: by person
    others: dict[str, Panel] = field(metadata=DRAWN)
    table: pd.DataFrame = field(metadata=DRAWN)  #: mean relevance by label, joint and percent of the cycle


def _table(both: Both[PooledCycles], joints: Sequence[str]) -> pd.DataFrame:
    def means(panel: Panel) -> Array:
        return np.concatenate([maps.mean(axis=0).T.ravel() for _, maps in panel.values()])

    cells = pd.MultiIndex.from_product([both.trained.averaged, joints, range(101)], names=["label", "joint", "percent"])
    return cells.to_frame(index=False).assign(
        relevance=means(both.trained.averaged), untrained=means(both.untrained.averaged)
    )


def pool_maps(
    maps: Both[Array],
    examples: Examples,
    outside: Examples,
    final: Any,
    cycles: CycleSet,
    failing: list[str],
    seed: int,
) -> CycleRelevance:
    """`maps` has one for each of the examples, from the model that had not seen its person."""
    task = examples.tasks[0]
    median = np.nan if task.classes else float(np.median(examples.labels(task)))
    index = examples.index.reset_index(drop=True).assign(name=map_checks.pooling_labels(examples, median))
    paired = index[index["matched"]] if index["matched"].any() else index
    succeeding = paired[~paired["subject"].isin(failing)]
    # Leaving out the people it fails on follows the paper; with few left it would only flatter the model.
    leaves_out = task.name == PRE_FREEZE and bool(failing) and succeeding["subject"].nunique() >= 3
    pool = succeeding if leaves_out else paired
    equal = pool.sample(frac=1, random_state=seed % 2**32).groupby(["subject", "name"]).head(STRIDES_EACH)

    def panel(rows: pd.DataFrame, relevance: Array) -> Panel:
        by_name = {name: rows.index[rows["name"] == name] for name in task.classes or sorted(set(index["name"]))}
        return {name: (examples.x[own], relevance[own]) for name, own in by_name.items() if len(own)}

    def outside_panel(source: Any) -> Panel:
        parts = {str(name): outside.x[rows] for name, rows in outside.index.groupby("outside").indices.items()}
        return {name: (curves, cycle_maps(source, curves, task)) for name, curves in parts.items()}

    def pooled(relevance: Array, others: Panel) -> PooledCycles:
        averaged = relevance[equal.index]
        by_joint = np.abs(map_checks.in_percent(averaged)).sum(axis=1).mean(axis=0)
        planted = None if cycles.planted is None else map_checks.concentration(averaged, cycles.planted)
        return PooledCycles(
            dict(zip(cycles.joints, by_joint.tolist(), strict=True)), planted, panel(equal, relevance), others
        )

    def each_of(people: Sequence[str]) -> dict[str, Panel]:
        return {name: panel(index[index["subject"] == name], maps.trained) for name in people[:_PEOPLE_SHOWN]}

    beyond = map_checks.look_with_both(outside_panel, final, seed)
    both = Both(pooled(maps.trained, beyond.trained), pooled(maps.untrained, beyond.untrained))
    return CycleRelevance(
        both,
        map_checks.randomisation(final, examples.x[equal.index[:200]], form="deepexplain"),
        task.classes[-1] if task.classes else f"a higher {task.name}",
        equal["subject"].nunique(),
        leaves_out,
        each_of(failing),
        each_of(succeeding["subject"].unique().tolist()),
        _table(both, cycles.joints),
    )
