"""Which joints, limbs and moments the skeleton models use, by relevance and by the paper's attention."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import Array
from gaitlens.analyses import DROVE, TRUST, Analysis, Both, Design, HeldOut, Report, Summary
from gaitlens.analyses.contrasts.analysis import contrasts_in
from gaitlens.analyses.faithfulness import Judge, Perturbation, Words
from gaitlens.analyses.maps import UNTRAINED_KEY, PersonMaps, PooledMaps, add_map, in_percent, maps_of
from gaitlens.estimators.skeleton.scorer import ROBUST, SkeletonScorer
from gaitlens.evaluation.examples import Examples
from gaitlens.plots import skeleton_plots
from gaitlens.plots._style import grid, wrapped
from gaitlens.recordings.skeletons import Skeleton

ATTENTION = "attention"
WITHOUT_ATTENTION = ("TCN", "GCN")
_MOST_TASKS = 6


def _predicted(fold: HeldOut) -> tuple[Examples, dict[str, Array]]:
    """Some of each person's windows, and by task the position of the trained model's answer."""
    examples = fold.examples.spread_over_people(8)
    outputs = fold.estimator.outputs(examples.x, gait=examples.gait)
    return examples, {task: output.argmax(axis=1) for task, output in outputs.items()}


class _OnSkeleton(Analysis):
    place = ("relevance",)

    def __init__(self, design: Design, body: Skeleton) -> None:
        self.body, self.edges = body, np.array(body.edge_positions, dtype=int).reshape(-1, 2)
        self.tasks, self.planted = [task.name for task in design.examples.tasks], design.cohort.planted
        poses = design.examples.x[:: 1 + len(design.examples) // 200, 0]
        extents = np.nan_to_num(np.ptp(poses, axis=1).prod(axis=1))
        self.pose = poses[extents.argsort()[len(poses) * 3 // 4]]  # one that is spread out, to draw on

    def ranked(self, values: Array) -> list[str]:
        return [self.body.joints[joint] for joint in np.argsort(-values)]


class JointMaps(_OnSkeleton):
    """By task, each joint's share of what speaks for its cases, from the contrasts.

    The size of relevance from zero would follow whichever joints move most, and show the other tasks' too.
    """

    def _percents(self, summary: Summary, task: str, network: str) -> Array:
        contrasts = [own.maps.named()[network] for own in contrasts_in(summary) if own.question.task == task]
        totals = [list(own.by_channel.values()) for own in contrasts] or [[0.0] * len(self.body.joints)]
        return in_percent(np.maximum(totals, 0)).mean(axis=0)

    def _joints_and_limbs(self, percents: Array) -> tuple[Array, Array]:
        """A limb has the mean of its two joints."""
        return percents, percents[self.edges].mean(axis=1)

    def _pooled(self, summary: Summary, network: str) -> PooledMaps:
        maps = {task: self._percents(summary, task, network) for task in self.tasks}
        ranked = {task: self.ranked(percents) for task, percents in maps.items()}
        entries: dict[str, Any] = {"joints_by_relevance": ranked}
        if (task := self.planted.get("task")) in ranked:
            planted = set(self.planted.get("joints", ()))
            entries["planted_joints_in_top"] = len(planted & set(ranked[task][: len(planted)]))
        return PooledMaps(entries, maps)

    def pool(self, folds: list[Any], summary: Summary) -> Both[PooledMaps]:
        return Both(self._pooled(summary, "trained"), self._pooled(summary, "untrained"))

    def tables(self, findings: Both[PooledMaps], summary: Summary) -> dict[str, pd.DataFrame]:
        places = [("joint", name) for name in self.body.joints]
        places += [("limb", " - ".join(edge)) for edge in self.body.edges]
        rows = [(task, *place) for task in self.tasks for place in places]
        table = pd.DataFrame(rows, columns=["task", "kind", "name"])
        for column, pooled in (("relevance_percent", findings.trained), ("untrained_percent", findings.untrained)):
            by_task = [np.hstack(self._joints_and_limbs(pooled.maps[task])) for task in self.tasks]
            table[column] = np.concatenate(by_task)
        return {"relevance": table.assign(verdict=table["task"].map(summary.verdict))}

    def draw(self, report: Report, findings: Both[PooledMaps], summary: Summary) -> None:
        section = report.section(DROVE)
        section.heading("On the skeleton")
        agreements = {own.question.task: own.agreement for own in contrasts_in(summary)}
        for task in list(agreements)[:_MOST_TASKS]:
            figure, axes = grid(1, 2, (7.0, 3.9))
            for ax, (network, pooled) in zip(axes[0], findings.named().items(), strict=True):
                skeleton_plots.on_skeleton(self.pose, self.body, *self._joints_and_limbs(pooled.maps[task]), ax=ax)
                ax.set_title(wrapped(f"{task}, {network}", 32), fontsize="medium")
            caption = (
                f"{task}: the five joints (orange) and limbs (blue) that most set its groups apart. {UNTRAINED_KEY}"
            )
            add_map(section, summary, [task], figure, caption, agreements[task])
        trained, untrained = (pooled.entries.get("planted_joints_in_top") for pooled in findings.named().values())
        if trained is not None and untrained is not None:
            count = len(self.planted.get("joints", ()))
            sentence = (
                f"The simulator planted {self.planted['task']} in {count} joints. Of the {count} most relevant, "
                f"{trained} are among them, and {untrained} for an untrained network."
            )
            if trained <= untrained:
                sentence += " So this ranking is no evidence that the network found them."
            report.section(TRUST).text(sentence)


class Attention(_OnSkeleton, PersonMaps):
    """Each fold's matrix (joints, joints) counts as a person's map."""

    map_name = "attention"

    def by_person(self, source: SkeletonScorer, fold: HeldOut) -> Iterator[tuple[str, Array]]:
        yield ATTENTION, source.attention(fold.examples.spread_over_people(8).x)

    def entries(self, maps: dict[Any, Array]) -> dict[str, Any]:
        return {"joints_by_attention": self.ranked(np.diag(maps[ATTENTION].mean(axis=0)))}

    def draw(self, report: Report, findings: Both[PooledMaps], summary: Summary) -> None:
        figure, axes = grid(1, 2, (7.0, 3.9))
        for ax, (network, pooled) in zip(axes[0], findings.named().items(), strict=True):
            matrix = pooled.maps[ATTENTION].mean(axis=0)
            limbs = (matrix + matrix.T)[self.edges[:, 0], self.edges[:, 1]]
            skeleton_plots.on_skeleton(self.pose, self.body, np.diag(matrix), limbs, ax=ax)
            ax.set_title(f"Attention, {network}", fontsize="medium")
        caption = (
            "The top joints and limbs by attention (equation 14 of Kwon et al. 2023), which is the same for every task."
        )
        if summary.evaluation.final().architecture == ROBUST:
            caption += " This model's attention is the graph that it learnt, which is the same for every window too."
        add_map(report.section(DROVE), summary, self.tasks, figure, caption)


class WholeJoints(Perturbation):
    """For the first task."""

    def judge(self, fold: HeldOut) -> Judge:
        (examples, predicted), task = _predicted(fold), fold.examples.tasks[0].name
        frames, joints, coordinates = examples.x.shape[1:]
        regions = {"region": (frames, coordinates), "steps": min(8, joints), "fill": "zero"}
        how = f"For {task}, whole joints are replaced by their mean, in the order that each ranking gives."
        words = Words(how, "predicted output", unit="joints", ranking="ranking")
        return Judge(fold.estimator, examples, words, target=predicted[task], output=task, seed=fold.seed, **regions)

    def rankings(self, source: SkeletonScorer, judge: Judge) -> dict[str, Array]:
        x = judge.examples.x
        rankings = {"LRP": maps_of(source, x, judge.target, output=judge.examples.tasks[0].name)}
        if source.architecture not in WITHOUT_ATTENTION:
            rankings[ATTENTION] = np.broadcast_to(np.diag(source.attention(x))[:, None], x.shape)
        return rankings
