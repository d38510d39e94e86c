"""Which joints, limbs and moments the skeleton models use, by relevance and by the paper's attention."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import Array, softmax
from gaitlens.datasets.cohort import Cohort
from gaitlens.estimators.skeleton.scorer import SkeletonScorer
from gaitlens.evaluation import map_checks
from gaitlens.evaluation.examples import Examples
from gaitlens.evaluation.intervals import Estimate, mean_over_people
from gaitlens.evaluation.map_checks import RANDOM, Both, Faithfulness, Perturbed
from gaitlens.evaluation.summary import DRAWN, INLINE
from gaitlens.recordings.skeletons import Skeleton


def overlap(segments: Array, episodes: Array) -> Array:
    """The share of each window's episode (a mask of its frames) that lies within its segment (first, last frame)."""
    frames = np.arange(episodes.shape[1])
    inside = np.clip(np.minimum(frames + 0.5 - segments[:, :1], segments[:, 1:] + 0.5 - frames), 0, 1)
    return (inside * episodes).sum(axis=1) / episodes.sum(axis=1)


@dataclass(frozen=True, eq=False)
class Trimmed:
    """One window with its core segment, to be drawn."""

    entropy: float
    recording: str
    window: Array
    segment: Array


@dataclass(frozen=True, eq=False)
class FoldMaps:
    sizes: dict[str, list[Array]]  #: by task: each person's mean size of relevance, (frames, joints) in percent
    attention: Array | None
    perturbed: Perturbed
    shown: dict[str, Trimmed]  #: by predicted class
    coverage: pd.DataFrame | None  #: for each window with a marked episode: subject, trimmed, centred and length


@dataclass(frozen=True)
class Trimming:
    episode_covered: float
    centred_crop_covers: float
    gain: Estimate
    mean_length: float


@dataclass(frozen=True, eq=False)
class PooledMaps:
    joints_by_relevance: dict[str, list[str]]  #: by task
    joints_by_attention: list[str] | None
    perturbation_gain_over_random: dict[str, Estimate | None]
    planted_joints_in_top: int | None  #: of as many top joints as were planted
    trimming: Trimming | None
    means: dict[str, Array] = field(metadata=DRAWN)  #: by task, (frames, joints)
    #: By title, a value for each joint and one for each limb.
    on_skeleton: dict[str, tuple[Array, Array]] = field(metadata=DRAWN)
    curves: Mapping[str, Faithfulness] = field(metadata=DRAWN)
    shown: dict[str, Trimmed] = field(metadata=DRAWN)


@dataclass(frozen=True, eq=False)
class SkeletonRelevance:
    maps: Both[PooledMaps] = field(metadata=INLINE)
    gain_over_untrained: dict[str, Estimate]
    table: pd.DataFrame = field(metadata=DRAWN)  #: relevance.csv


ATTENTION = "attention"


@dataclass(frozen=True, eq=False)
class SkeletonMaps:
    """The study's observer, and how its observations are pooled."""

    body: Skeleton
    rate_hz: float
    unit: str
    tasks: Sequence[str]
    pose: Array  #: one that is spread out, to draw on
    episodes: list[Array | None]  #: for each recording, its marked frames
    planted_task: str | None
    planted_joints: Sequence[str]
    seed: int

    @classmethod
    def of(cls, cohort: Cohort, body: Skeleton, examples: Examples, seed: int) -> SkeletonMaps:
        poses = examples.x[:: 1 + len(examples) // 200, 0]
        pose = poses[np.nan_to_num(np.ptp(poses, axis=1).prod(axis=1)).argsort()[len(poses) * 3 // 4]]
        tasks = [task.name for task in examples.tasks]
        planted = cohort.planted.get("task") if cohort.planted.get("task") in tasks else None
        unit = cohort.units[0] if cohort.units else ""
        episodes = [trial.frozen for trial in cohort.trials]
        return cls(
            body, cohort.sampling_rate_hz, unit, tasks, pose, episodes, planted, cohort.planted.get("joints", ()), seed
        )

    def __call__(self, scorer: SkeletonScorer, held_out: Examples, seed: int) -> Both[FoldMaps]:
        some, many = held_out.spread_over_people(8), held_out.spread_over_people(40)
        predicted = {task: output.argmax(axis=1) for task, output in scorer.outputs(some.x).items()}
        frames, joints, coordinates = some.x.shape[1:]
        whole_joints = {"region": (frames, coordinates), "steps": min(8, joints), "fill": "zero"}
        first = self.tasks[0]
        judge = map_checks.Judge(scorer, some, target=predicted[first], output=first, seed=self.seed, **whole_joints)

        def look_at(source: SkeletonScorer) -> FoldMaps:
            maps = {task: map_checks.maps_of(source, some.x, predicted[task], output=task) for task in self.tasks}
            attention = source.attention(some.x) if source.architecture not in ("TCN", "GCN") else None
            rankings = {"LRP": maps[first]}
            if attention is not None:
                rankings[ATTENTION] = np.broadcast_to(np.diag(attention)[:, None], some.x.shape)
            perturbed = judge.perturb(rankings)
            sizes = {task: self._sizes(own, some.subjects) for task, own in maps.items()}
            if source.architecture in ("TCN", "GCN", "AGCN"):
                return FoldMaps(sizes, attention, perturbed, {}, None)
            segments = source.segments(many.x)
            return FoldMaps(
                sizes,
                attention,
                perturbed,
                self._most_confident(scorer, many, segments),
                self._coverage(many, segments),
            )

        return map_checks.look_with_both(look_at, scorer, seed)

    @staticmethod
    def _sizes(maps: Array, subjects: Array) -> list[Array]:
        sizes = map_checks.in_percent(np.abs(maps.sum(axis=3)))
        return [sizes[subjects == subject].mean(axis=0) for subject in np.unique(subjects)]

    def _most_confident(self, scorer: SkeletonScorer, examples: Examples, segments: Array) -> dict[str, Trimmed]:
        task = self.tasks[0]
        chances = softmax(scorer.outputs(examples.x)[task])
        entropy = pd.Series(-(chances * np.log(chances + 1e-30)).sum(axis=1))
        predicted = np.array(scorer.tasks_[task].labels or [task])[chances.argmax(axis=1)]
        return {
            str(name): Trimmed(entropy[best], examples.index["recording"].iloc[best], examples.x[best], segments[best])
            for name, best in entropy.groupby(predicted).idxmin().items()
        }

    def _coverage(self, examples: Examples, segments: Array) -> pd.DataFrame | None:
        length = examples.x.shape[1]
        episodes = np.zeros((len(examples), length), dtype=bool)
        for row, (trial, start) in enumerate(examples.index[["trial", "start"]].to_numpy()):
            if (mask := self.episodes[trial]) is not None and len(mask) >= length:
                episodes[row] = mask[start : start + length]
        marked = episodes.any(axis=1)
        if not marked.any():
            return None
        ends = segments[marked]
        centred = (length - 1) / 2 + np.diff(ends) * np.array([-0.5, 0.5])
        return pd.DataFrame(
            {
                "subject": examples.subjects[marked],
                "trimmed": overlap(ends, episodes[marked]),
                "centred": overlap(centred, episodes[marked]),
                "length": np.diff(ends)[:, 0] / length,
            }
        )

    def _ranked(self, values: Array) -> list[str]:
        return [self.body.joints[i] for i in np.argsort(-values)]

    def _pooled(self, folds: list[FoldMaps]) -> PooledMaps:
        edges = np.array(self.body.edge_positions, dtype=int).reshape(-1, 2)
        means = {task: np.mean([own for fold in folds for own in fold.sizes[task]], axis=0) for task in self.tasks}
        totals = {task: mean.sum(axis=0) for task, mean in means.items()}
        ranked = {task: self._ranked(values) for task, values in totals.items()}
        on_skeleton = {f"relevance: {task}": (values, values[edges].mean(axis=1)) for task, values in totals.items()}
        by_attention = None
        if matrices := [fold.attention for fold in folds if fold.attention is not None]:
            attention = np.mean(matrices, axis=0)
            by_attention = self._ranked(np.diag(attention))
            on_skeleton[ATTENTION] = (np.diag(attention), (attention + attention.T)[edges[:, 0], edges[:, 1]])
        planted = None
        if self.planted_task is not None:
            planted = len(set(ranked[self.planted_task][: len(self.planted_joints)]) & set(self.planted_joints))
        curves = map_checks.faithfulness([fold.perturbed for fold in folds])
        gains = {name: curve.gain_over_random for name, curve in curves.items() if name != RANDOM}
        shown = {
            name: min((fold.shown[name] for fold in folds if name in fold.shown), key=lambda one: one.entropy)
            for name in sorted({name for fold in folds for name in fold.shown})
        }
        return PooledMaps(ranked, by_attention, gains, planted, _trimming(folds), means, on_skeleton, curves, shown)

    def _table(self, both: Both[PooledMaps]) -> pd.DataFrame:
        """Percent of relevance by task, for each joint and for each limb (the mean of its two joints)."""
        places = [("joint", name) for name in self.body.joints] + [
            ("limb", " - ".join(edge)) for edge in self.body.edges
        ]
        table = pd.DataFrame(
            [(task, *place) for task in self.tasks for place in places], columns=["task", "kind", "name"]
        )
        for column, pooled in (("relevance_percent", both.trained), ("untrained_percent", both.untrained)):
            table[column] = np.concatenate(
                [part for task in self.tasks for part in pooled.on_skeleton[f"relevance: {task}"]]
            )
        return table

    def pool(self, folds: Sequence[Both[FoldMaps]]) -> SkeletonRelevance:
        both = map_checks.pool_both(self._pooled, folds)
        return SkeletonRelevance(
            both, map_checks.gains_over_untrained(both.trained.curves, both.untrained.curves), self._table(both)
        )


def _trimming(folds: Sequence[FoldMaps]) -> Trimming | None:
    if not (parts := [fold.coverage for fold in folds if fold.coverage is not None]):
        return None
    rows = pd.concat(parts)
    gain = mean_over_people(rows["trimmed"] - rows["centred"], rows["subject"], shares=False)
    people = rows.groupby("subject").mean()
    return Trimming(people["trimmed"].mean(), people["centred"].mean(), gain, people["length"].mean())
