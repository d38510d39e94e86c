"""Which joints and phases of the cycle the models use, for people they have not seen."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gaitlens._helpers.arrays import Array
from gaitlens._helpers.words import number
from gaitlens.analyses import (
    DRAWN,
    DROVE,
    INLINE,
    PEOPLE,
    TASK,
    TRUST,
    Analysis,
    Both,
    HeldOut,
    Report,
    Section,
    Summary,
    pool_both,
)
from gaitlens.analyses.maps import (
    UNTRAINED_KEY,
    PooledMaps,
    add_map,
    concentration,
    in_percent,
    maps_of,
    pooling_labels,
)
from gaitlens.analyses.stability import randomisation, randomisation_sentence
from gaitlens.datasets.cycle_selection import PRE_FREEZE
from gaitlens.estimators.base import untrained
from gaitlens.evaluation.examples import Examples, Task
from gaitlens.evaluation.replication import MapSample, MapSamples, Shown
from gaitlens.plots._style import grid, wrapped
from gaitlens.plots.cycle_plots import cycle_attribution
from gaitlens.report.citations import FILTJENS
from gaitlens.studies.cycles.paper import failing_people

STRIDES_EACH = 3  # of each class from each person, in an average
_PEOPLE_SHOWN, _MOST_JOINTS = 8, 6

#: The curves of one plot by name, each as angles and relevance shaped (cycles, 101, joints).
Panel = dict[str, tuple[Array, Array]]


def cycle_maps(estimator: Any, curves: Array, task: Task) -> Array:
    """Epsilon-LRP in DeepExplain's form, as the paper used, for the last class or the estimate.

    With two classes it explains the difference of their logits. A model that never saw the last class gives zeros.
    """
    if not task.classes:
        return maps_of(estimator, curves, 0, form="deepexplain")
    others = [name for name in estimator.classes_ if name != task.classes[-1]]
    if len(others) == len(estimator.classes_):
        return np.zeros_like(curves)
    versus = others[0] if len(others) == 1 else None
    return maps_of(estimator, curves, task.classes[-1], versus=versus, form="deepexplain")


def _figure(panels: Mapping[str, Panel], joints: Sequence[str], limit: float, task: Task) -> Figure:
    """A row of joints for each panel."""
    shown = list(joints[:_MOST_JOINTS])
    figure, axes = grid(len(panels), len(shown), (max(5.5, 3.1 * len(shown) + 0.6), 2.4 * len(panels) + 0.4))
    for row, (title, panel) in zip(axes, panels.items(), strict=True):
        for position, (ax, joint) in enumerate(zip(row, shown, strict=True)):
            curves = {
                wrapped(task.title_of(name), 24, lines=1): (angles[:, :, position], maps[:, :, position])
                for name, (angles, maps) in panel.items()
            }
            cycle_attribution(curves, joint=joint, limit=limit, ax=ax)
        row[0].set_title(wrapped(title, 36), loc="left", fontsize="medium")
        row[0].legend(frameon=False, fontsize="x-small")
        figure.colorbar(row[-1].collections[-1], ax=row[-1], label="relevance")
    return figure


def _largest_mean(panel: Panel) -> float:
    return max(float(np.abs(maps.mean(axis=0)).max()) for _, maps in panel.values())


@dataclass(frozen=True, eq=False)
class CycleRelevance:
    maps: Both[PooledMaps] = field(metadata=INLINE)  #: the panels "averaged" and "outside"
    randomisation: list[dict[str, Any]]
    speaks_for: str
    people_averaged: int
    leaves_out_failing: bool
    people: dict[str, dict[str, Panel]] = field(metadata=DRAWN)  #: by heading and person


@dataclass(frozen=True, eq=False)
class Attribution(Analysis):
    """The paper's maps: means over the same number of each person's strides."""

    place = ("tasks", TASK, "relevance")
    joints: Sequence[str]
    planted: Array | None
    outside: Examples  #: the cycles that are scored but never trained on

    def observe(self, fold: HeldOut) -> Both[pd.Series]:
        """A map for each cycle, by its row number."""
        x, index, task = fold.examples.x, fold.examples.index.index, fold.examples.tasks[0]
        return fold.both(lambda source: pd.Series(list(cycle_maps(source, x, task)), index))

    def maps_to_compare(self, fold: HeldOut) -> MapSamples:
        """Those of the last class, which the maps speak for."""
        task = fold.examples.tasks[0]
        maps = cycle_maps(fold.estimator, fold.examples.x, task)
        shown = maps[fold.examples.labels(task) == task.classes[-1]] if task.classes else maps
        return {Shown("from_zero"): MapSample(maps, shown)}

    def pool(self, folds: list[Any], summary: Summary) -> CycleRelevance:
        run, task, final = summary.evaluation.select()[0].run, summary.task, summary.evaluation.final()
        examples, maps = run.examples, pool_both(lambda parts: np.stack(pd.concat(parts).sort_index().tolist()), folds)
        failing = failing_people(summary.evaluation.rows(task.name)) if task.classes else []
        median = np.nan if task.classes else float(np.median(examples.labels(task)))
        index = examples.index.reset_index(drop=True).assign(name=pooling_labels(examples, median))
        paired = index[index["matched"]] if index["matched"].any() else index
        succeeding = paired[~paired["subject"].isin(failing)]
        # Leaving out the people it fails on follows the paper; with few left it would only flatter the model.
        leaves_out = task.name == PRE_FREEZE and bool(failing) and succeeding["subject"].nunique() >= 3
        shuffled = (succeeding if leaves_out else paired).sample(frac=1, random_state=run.seed % 2**32)
        equal = shuffled.groupby(["subject", "name"]).head(STRIDES_EACH)

        def panel(rows: pd.DataFrame, relevance: Array) -> Panel:
            by_name = {name: rows.index[rows["name"] == name] for name in task.classes or sorted(set(index["name"]))}
            return {name: (examples.x[cycles], relevance[cycles]) for name, cycles in by_name.items() if len(cycles)}

        def pooled(relevance: Array, source: Any) -> PooledMaps:
            by_joint = np.abs(in_percent(relevance[equal.index])).sum(axis=1).mean(axis=0)
            entries: dict[str, Any] = {"percent_by_joint": dict(zip(self.joints, by_joint.tolist(), strict=True))}
            if self.planted is not None:
                entries["planted_concentration"] = concentration(relevance[equal.index], self.planted)
            cohorts = {
                name: self.outside.x[rows] for name, rows in self.outside.index.groupby("outside").indices.items()
            }
            outside = {str(name): (curves, cycle_maps(source, curves, task)) for name, curves in cohorts.items()}
            return PooledMaps(entries, {"averaged": panel(equal, relevance), "outside": outside})

        shown = {"people on whom the model fails": failing, "other people": succeeding["subject"].unique().tolist()}
        return CycleRelevance(
            maps=Both(pooled(maps.trained, final), pooled(maps.untrained, untrained(final, run.seed + 2**40))),
            randomisation=randomisation(final, examples.x[equal.index[:200]], form="deepexplain"),
            speaks_for=task.classes[-1] if task.classes else f"a higher {task.name}",
            people_averaged=equal["subject"].nunique(),
            leaves_out_failing=leaves_out,
            people={
                heading: {name: panel(index[index["subject"] == name], maps.trained) for name in names[:_PEOPLE_SHOWN]}
                for heading, names in shown.items()
                if names
            },
        )

    def tables(self, findings: CycleRelevance, summary: Summary) -> dict[str, pd.DataFrame]:
        levels = [list(findings.maps.trained.maps["averaged"]), self.joints, range(101)]
        table = pd.MultiIndex.from_product(levels, names=["label", "joint", "percent"]).to_frame(index=False)
        for column, pooled in (("relevance", findings.maps.trained), ("untrained", findings.maps.untrained)):
            means = [maps.mean(axis=0) for _, maps in pooled.maps["averaged"].values()]
            table[column] = np.concatenate([mean.T.ravel() for mean in means])
        return {"relevance": table.assign(task=summary.task.name, verdict=summary.verdict(summary.task.name))}

    def draw(self, report: Report, findings: CycleRelevance, summary: Summary) -> None:
        name, joints = summary.task.name, self.joints
        speaks_for = summary.task.title_of(findings.speaks_for)
        key = f"Mean and standard deviation. Red speaks for {speaks_for}, and blue against it (epsilon-LRP)."
        if len(joints) > _MOST_JOINTS:
            key += f" The first {_MOST_JOINTS} of {len(joints)} curves are drawn; relevance.csv has all."
        trained = f"{name}, from up to {STRIDES_EACH} strides of each class from each person. {key}"
        if findings.leaves_out_failing:
            trained += f" People on whom the model fails are left out, as in {FILTJENS}."
        captions = {"trained": trained, "untrained": f"{name}: the same on a scale of its own. {UNTRAINED_KEY}"}
        report.section(DROVE).heading(f"{name}: the maps of {FILTJENS}, measured from zero")
        for network, pooled in findings.maps.named().items():
            panels = {f"{findings.people_averaged} people, {network} network": pooled.maps["averaged"]}
            if pooled.maps["outside"]:
                panels[f"Outside cohorts, {network} network"] = pooled.maps["outside"]
            figure = _figure(panels, joints, _largest_mean(pooled.maps["averaged"]), summary.task)
            add_map(report.section(DROVE), summary, [name], figure, captions[network])

        limit = _largest_mean(findings.maps.trained.maps["averaged"])
        for heading, people in findings.people.items():
            report.section(PEOPLE).heading(f"{name}: {heading}")
            for first in range(0, len(people), 4):
                figure = _figure(dict(list(people.items())[first : first + 4]), joints, limit, summary.task)
                add_map(report.section(PEOPLE), summary, [name], figure, key)
        _add_checks(report.section(TRUST), name, findings)


def _add_checks(section: Section, name: str, findings: CycleRelevance) -> None:
    section.heading(name)
    both = findings.maps.named()
    shares = pd.DataFrame({network: pooled.entries["percent_by_joint"] for network, pooled in both.items()})
    section.table(shares.rename_axis("curve").reset_index(), "Percent of the size of relevance.", 0)
    sentences = [randomisation_sentence("epsilon-LRP", findings.randomisation)]
    trained, fresh = (pooled.entries.get("planted_concentration") for pooled in both.values())
    if trained is not None:
        sentences.append(
            f"The cells in which the simulator planted its effect get {number(trained, 1)} times their share of the "
            f"relevance, and {number(fresh, 1)} times in an untrained network."
        )
    section.items(sentences)
