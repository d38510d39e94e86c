"""What the freezing study finds beyond the shared scores: each person's AUC, the monitor's episodes, and maps."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import Array
from gaitlens.estimators.freezing.monitor import Decision, Monitor
from gaitlens.evaluation import map_checks, metrics
from gaitlens.evaluation.contrasts import Contrast, pooled_contrasts
from gaitlens.evaluation.cueing import Cueing, Watched
from gaitlens.evaluation.episodes import episode_counts, episode_summary
from gaitlens.evaluation.examples import Examples
from gaitlens.evaluation.intervals import Estimate, mean_over_people
from gaitlens.evaluation.map_checks import Both, Faithfulness, Judge, Perturbed
from gaitlens.evaluation.runs import BY_SUBJECT, Evaluation
from gaitlens.evaluation.summary import DRAWN, INLINE
from gaitlens.studies.against_walking import beside_walking
from gaitlens.studies.freezing.examples import FROZEN, ONSET, Stream

METHOD = "lrp_epsilon"
_STATES = {ONSET.name: 1, FROZEN.name: 2}
_STRETCHES = 12  # of a window, for pooling and perturbing


@dataclass(frozen=True, eq=False)
class FoldMaps:
    by_person: dict[str, list[Array]]  #: by task: each person's mean map, (stretches, channels) in percent
    perturbed: Perturbed | None  #: of frozen windows


@dataclass(frozen=True, eq=False)
class FreezingFold:
    counts: dict[str, list[dict[str, Any]]]  #: by person, for each stream
    traces: dict[str, pd.DataFrame]  #: by person: the decisions on the stream with the most freezing
    watched: list[Watched]
    maps: Both[FoldMaps]


@dataclass(frozen=True, eq=False)
class FreezingObserver:
    streams: Sequence[Stream]
    channels: Sequence[str]
    rate_hz: float
    hop: int
    thresholds: Mapping[str, float]
    seed: int

    def __call__(self, estimator: Any, held_out: Examples, seed: int) -> FreezingFold:
        monitor = Monitor(estimator, **self.thresholds)
        trials = set(held_out.index["trial"])
        counts: dict[str, list[dict[str, Any]]] = {}
        traces: dict[str, list[pd.DataFrame]] = {}
        watched = []
        for stream in (stream for stream in self.streams if stream.trial in trials):
            monitor.reset()
            decisions = pd.DataFrame(monitor.push(stream.signal), columns=Decision._fields).astype({"frame": int})
            found = episode_counts(stream.frozen, stream.times_s, decisions, self.rate_hz, self.hop)
            counts.setdefault(stream.subject, []).append(found)
            frames = decisions["frame"].to_numpy()
            spread = self._spread(stream, held_out.x.shape[1])[frames]
            watched.append(Watched(stream.frozen, stream.times_s, decisions.assign(spread=spread)))
            trace = decisions.assign(
                time_s=stream.times_s[frames], truth=stream.frozen[frames], recording=stream.recording
            )
            traces.setdefault(stream.subject, []).append(trace)
        richest = {name: max(own, key=lambda rows: (rows["truth"].sum(), len(rows))) for name, own in traces.items()}
        return FreezingFold(counts, richest, watched, self._maps(estimator, held_out, seed))

    def _spread(self, stream: Stream, length: int) -> Array:
        """For each frame, the largest deviation of a channel over the window that ends there; an ankle's, if any."""
        ankles = [i for i, name in enumerate(self.channels) if "ankle" in name.lower()]
        return pd.DataFrame(stream.signal[:, ankles or slice(None)]).rolling(length).std().max(axis=1).to_numpy()

    def _judge(self, estimator: Any, frozen: Examples) -> Judge:
        frames, channels = frozen.x.shape[1:]
        length = -(-frames // _STRETCHES)
        regions = {"region": (length, 1), "steps": channels * min(2, frames // length), "fill": "zero"}
        return Judge(estimator, frozen, target=_STATES[FROZEN.name], seed=self.seed, **regions)

    def _maps(self, estimator: Any, held_out: Examples, seed: int) -> Both[FoldMaps]:
        frozen = held_out.take((held_out.index["state"] == _STATES[FROZEN.name]).to_numpy())
        judge = self._judge(estimator, frozen.spread_over_people(40)) if len(frozen) else None

        def look_at(source: Any) -> FoldMaps:
            by_person = {task: _by_person(source, held_out, state) for task, state in _STATES.items()}
            if judge is None:
                return FoldMaps(by_person, None)
            maps = map_checks.maps_of(source, judge.examples.x, _STATES[FROZEN.name], versus=0)
            return FoldMaps(by_person, judge.perturb({METHOD: maps}))

        return map_checks.look_with_both(look_at, estimator, seed)


def _by_person(estimator: Any, held_out: Examples, state: int) -> list[Array]:
    """Against each person's own walking. Measured from zero, a map could not show that stepping is missing."""
    means = []
    for windows, walking in beside_walking(estimator.model_, held_out, state):
        options: dict[str, Any] = {"versus": 0, "references": [estimator._network_input(walking)]}
        shares = map_checks.in_percent(map_checks.maps_of(estimator, windows.x, state, "deeplift", **options))
        pieces = np.array_split(shares.mean(axis=0), min(_STRETCHES, shares.shape[1]))
        means.append(np.array([piece.sum(axis=0) for piece in pieces]))
    return means


@dataclass(frozen=True, eq=False)
class PooledMaps:
    perturbation_gain_over_random: Estimate | None
    percent_by_channel: dict[str, dict[str, float]]  #: by task, signed
    means: dict[str, Array] = field(metadata=DRAWN)  #: by task, (stretches, channels)
    curves: Mapping[str, Faithfulness] = field(metadata=DRAWN)


@dataclass(frozen=True, eq=False)
class FreezingRelevance:
    maps: Both[PooledMaps] = field(metadata=INLINE)
    gain_over_untrained: dict[str, Estimate]


@dataclass(frozen=True)
class WithinPeople:
    mean_auc: Estimate
    auc_by_person: dict[str, float]
    freeze_index_mean_auc: Estimate
    windows: int
    positives: int


@dataclass(frozen=True, eq=False)
class FreezingFindings:
    tasks: dict[str, dict[str, WithinPeople]]  #: by task and protocol
    episodes: dict[str, float]
    cueing: dict[str, dict[str, float]]  #: the monitor beside simpler cues
    relevance: FreezingRelevance
    contrasts: list[Contrast]
    curves: pd.DataFrame = field(metadata=DRAWN)
    people: pd.DataFrame = field(metadata=DRAWN)
    traces: dict[str, pd.DataFrame] = field(metadata=DRAWN)


def _within_people(rows: pd.DataFrame, freeze_index: Array) -> WithinPeople:
    positive = (rows["label"] == "1").to_numpy()

    def each_auc(scores: Array) -> dict[str, float]:
        return {
            str(name): metrics.auc(positive[own], scores[own]) for name, own in rows.groupby("subject").indices.items()
        }

    network, index = each_auc(rows["p_1"].to_numpy()), each_auc(freeze_index[rows.index])
    means = [mean_over_people(list(areas.values()), shares=True) for areas in (network, index)]
    return WithinPeople(means[0], network, means[1], len(rows), int(positive.sum()))


def _relevance(folds: Sequence[Both[FoldMaps]], channels: Sequence[str]) -> FreezingRelevance:
    def pooled(parts: list[FoldMaps]) -> PooledMaps:
        by_person = {task: [own for part in parts for own in part.by_person[task]] for task in _STATES}
        means = {task: np.mean(own or np.zeros((1, 1, len(channels))), axis=0) for task, own in by_person.items()}
        by_channel = {task: dict(zip(channels, mean.sum(axis=0).tolist(), strict=True)) for task, mean in means.items()}
        curves = map_checks.faithfulness([part.perturbed for part in parts if part.perturbed])
        return PooledMaps(curves[METHOD].gain_over_random, by_channel, means, curves)

    both = map_checks.pool_both(pooled, folds)
    return FreezingRelevance(both, map_checks.gains_over_untrained(both.trained.curves, both.untrained.curves))


def freezing_findings(evaluation: Evaluation, freeze_index: Array, observer: FreezingObserver) -> FreezingFindings:
    """`freeze_index` has a value for each example."""
    folds: list[FreezingFold] = evaluation.observations()
    counts = dict(sorted(entry for fold in folds for entry in fold.counts.items()))
    tasks = {task.name: _within_people(evaluation.rows(task.name), freeze_index) for task in evaluation.tasks}
    people = pd.DataFrame({subject: episode_summary(parts) for subject, parts in counts.items()}).T
    people = people.assign(**{f"auc_{name}": pd.Series(found.auc_by_person) for name, found in tasks.items()})
    cueing = Cueing([own for fold in folds for own in fold.watched], observer.rate_hz, observer.hop, observer.seed)
    return FreezingFindings(
        {name: {BY_SUBJECT: found} for name, found in tasks.items()},
        episode_summary([part for parts in counts.values() for part in parts]),
        cueing.compared(),
        _relevance([fold.maps for fold in folds], observer.channels),
        pooled_contrasts(evaluation),
        cueing.curves(),
        people.rename_axis("subject").reset_index(),
        {subject: fold.traces[subject] for subject in counts for fold in folds if subject in fold.traces},
    )
