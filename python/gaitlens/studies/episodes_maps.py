"""What drove a segmenter on the rated episodes of held-out people, beside an untrained network."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gaitlens._helpers.arrays import Array, runs
from gaitlens.datasets.cohort import Trial
from gaitlens.estimators.episode_relevance import episode_maps
from gaitlens.estimators.segment_conditioning import stretches
from gaitlens.estimators.segment_training import OUTPUT
from gaitlens.estimators.subnetwork import subnetwork
from gaitlens.evaluation import map_checks
from gaitlens.evaluation.examples import Examples
from gaitlens.evaluation.intervals import Estimate
from gaitlens.evaluation.map_checks import Both, Faithfulness, Judge, Perturbed
from gaitlens.evaluation.summary import DRAWN, INLINE
from gaitlens.model import Model

METHOD = "lrp_epsilon"
_MOST_EPISODES, _MOST_CROPS = 10, 4  # of a recording, and of a person
_CROP, _REGION, _STEPS = 192, 16, 18  # in averaged frames: 6 s, in halves of a second


@dataclass(frozen=True, eq=False)
class FoldMaps:
    by_person: list[Array]  #: each channel's percent of an episode's relevance, signed
    perturbed: Perturbed | None


@dataclass(frozen=True, eq=False)
class PooledMaps:
    percent_by_channel: dict[str, float]
    perturbation_gain_over_random: Estimate | None
    curves: Mapping[str, Faithfulness] = field(metadata=DRAWN)


@dataclass(frozen=True, eq=False)
class EpisodeRelevance:
    maps: Both[PooledMaps] = field(metadata=INLINE)
    gain_over_untrained: dict[str, Estimate]


def _crop_classifier(model: Model) -> Model:
    """The mean of the logits over a conditioned crop."""
    mean = {"name": "mean", "op": "global_avg_pool", "inputs": [OUTPUT], "attributes": {}}
    return Model(subnetwork(model.network.with_frames(_CROP), ["mean"], [mean]))


def _frozen_crops(model: Model, trials: Sequence[Trial], held_out: Examples) -> Examples:
    """Conditioned, around some frozen moments of each person. `held_out.x` holds their trials and frames."""
    frozen = held_out.take(held_out.labels(held_out.tasks[0]) == "1")
    chosen = frozen.spread_over_people(_MOST_CROPS) if len(frozen) else frozen
    averaged, crops, rows = model.conditioning[0]["attributes"]["averaged"], [], []
    for row, (number, frame) in enumerate(chosen.x):
        for start, end, values in stretches(model.conditioning, trials[number].signal):
            if start <= frame < end and len(values) >= _CROP:
                first = np.clip((frame - start) // averaged - _CROP // 2, 0, len(values) - _CROP)
                crops.append(values[first : first + _CROP].copy())
                rows.append(row)
    return replace(chosen.take(np.array(rows, dtype=int)), x=np.array(crops))


def _shares(model: Model, trial: Trial, judged: Array) -> Array:
    spans = runs(np.asarray(trial.frozen) & judged)
    spans = spans[:: 1 + len(spans) // _MOST_EPISODES]
    options = {"ledger": False, "progress": False, **map_checks.settings_of(METHOD)}
    return map_checks.in_percent(episode_maps(model, trial.signal, spans, METHOD, **options).by_channel)


def fold_maps(
    estimator: Any, trials: Sequence[Trial], held_out: Examples, judged: Mapping[Trial, Array], seed: int
) -> Both[FoldMaps]:
    """`judged` marks the frames of each held-out trial that are not in a gap."""
    crops, judge = _frozen_crops(estimator.model_, trials, held_out), None
    if len(crops):
        region = (_REGION, int(np.prod(crops.x.shape[3:])))  # a channel, or a whole joint
        steps = min(_STEPS, crops.x.shape[2] * _CROP // _REGION)
        options = {"target": 1, "seed": seed, "region": region, "steps": steps, "fill": "zero"}
        judge = Judge(_crop_classifier(estimator.model_), crops, **options)

    def look_at(source: Any) -> FoldMaps:
        by_person: dict[str, list[Array]] = {}
        for trial, known in judged.items():
            if trial.frozen is not None and np.any(trial.frozen & known):
                by_person.setdefault(trial.subject, []).append(_shares(source.model_, trial, known))
        means = [np.concatenate(parts).mean(axis=0) for parts in by_person.values()]
        if judge is None:
            return FoldMaps(means, None)
        maps = map_checks.maps_of(_crop_classifier(source.model_), crops.x, 1, versus=0)
        return FoldMaps(means, judge.perturb({METHOD: maps}))

    return map_checks.look_with_both(look_at, estimator, seed)


def pooled_maps(folds: Sequence[Both[FoldMaps]], channels: Sequence[str]) -> EpisodeRelevance:
    def pooled(parts: list[FoldMaps]) -> PooledMaps:
        means = np.mean([own for part in parts for own in part.by_person], axis=0)
        perturbed = [part.perturbed for part in parts if part.perturbed]
        curves = map_checks.faithfulness(perturbed) if perturbed else {}
        gain = curves[METHOD].gain_over_random if curves else None
        return PooledMaps(dict(zip(channels, means.tolist(), strict=True)), gain, curves)

    both = map_checks.pool_both(pooled, folds)
    return EpisodeRelevance(both, map_checks.gains_over_untrained(both.trained.curves, both.untrained.curves))
