"""Whether a segmenter's maps from zero are faithful on held-out people's freezes, beside an untrained network's."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gaitlens.datasets.cohort import Trial
from gaitlens.estimators.freezing.conditioning import stretches
from gaitlens.estimators.freezing.crops import OUTPUT
from gaitlens.estimators.subnetwork import subnetwork
from gaitlens.evaluation import map_checks
from gaitlens.evaluation.examples import Examples
from gaitlens.evaluation.intervals import Estimate
from gaitlens.evaluation.map_checks import Both, Faithfulness, Judge, Perturbed
from gaitlens.evaluation.summary import DRAWN, INLINE
from gaitlens.model import Model

METHOD = "lrp_epsilon"
_MOST_CROPS = 4  # of a person
_CROP, _REGION, _STEPS = 192, 16, 18  # in averaged frames: 6 s, in halves of a second


@dataclass(frozen=True, eq=False)
class PooledMaps:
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


def fold_maps(estimator: Any, trials: Sequence[Trial], held_out: Examples, seed: int) -> Both[Perturbed] | None:
    crops = _frozen_crops(estimator.model_, trials, held_out)
    if not len(crops):
        return None
    region = (_REGION, int(np.prod(crops.x.shape[3:])))  # a channel, or a whole joint
    steps = min(_STEPS, crops.x.shape[2] * _CROP // _REGION)
    judge = Judge(
        _crop_classifier(estimator.model_), crops, target=1, seed=seed, region=region, steps=steps, fill="zero"
    )

    def look_at(source: Any) -> Perturbed:
        return judge.perturb({METHOD: map_checks.maps_of(_crop_classifier(source.model_), crops.x, 1, versus=0)})

    return map_checks.look_with_both(look_at, estimator, seed)


def pooled_maps(folds: Sequence[Both[Perturbed] | None]) -> EpisodeRelevance:
    def pooled(parts: list[Perturbed]) -> PooledMaps:
        curves = map_checks.faithfulness(parts) if parts else {}
        return PooledMaps(curves[METHOD].gain_over_random if curves else None, curves)

    both = map_checks.pool_both(pooled, [fold for fold in folds if fold is not None])
    return EpisodeRelevance(both, map_checks.gains_over_untrained(both.trained.curves, both.untrained.curves))
