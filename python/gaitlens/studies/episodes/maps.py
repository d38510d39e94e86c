"""Whether a segmenter's maps from zero are faithful on held-out people's freezes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gaitlens._helpers.arrays import Array
from gaitlens.analyses import HeldOut
from gaitlens.analyses.faithfulness import Judge, Perturbation, Words
from gaitlens.analyses.maps import maps_of
from gaitlens.datasets.cohort import Trial
from gaitlens.estimators.freezing.segmentation import OUTPUT, averaged_by, stretches
from gaitlens.estimators.subnetwork import subnetwork
from gaitlens.evaluation.examples import Examples
from gaitlens.model import Model

_MOST_CROPS = 4  # of a person
CROP, _REGION, _STEPS = 192, 16, 18  # in averaged frames: 6 s, in halves of a second
_MADE_STILL = "Around frozen moments, half a second of one channel at a time is made still, the most relevant first."


def crop_classifier(model: Model) -> Model:
    """The mean of the logits over a conditioned crop."""
    mean = {"name": "mean", "op": "global_avg_pool", "inputs": [OUTPUT], "attributes": {}}
    return Model(subnetwork(model.network.with_frames(CROP), ["mean"], [mean]))


def _frozen_crops(model: Model, trials: Sequence[Trial], held_out: Examples) -> Examples:
    """Conditioned, around some frozen moments of each person. `held_out.x` holds their trials and frames."""
    frozen = held_out.take(held_out.labels(held_out.tasks[0]) == "1")
    chosen = frozen.spread_over_people(_MOST_CROPS) if len(frozen) else frozen
    averaged, crops, rows = averaged_by(model), [], []
    for row, (number, frame) in enumerate(chosen.x):
        for start, end, values in stretches(model, trials[number].signal):
            if start <= frame < end and len(values) >= CROP:
                first = np.clip((frame - start) // averaged - CROP // 2, 0, len(values) - CROP)
                crops.append(values[first : first + CROP].copy())
                rows.append(row)
    return replace(chosen.take(np.array(rows, dtype=int)), x=np.array(crops))


@dataclass(frozen=True, eq=False)
class FrozenCrops(Perturbation):
    only_ranking = "lrp_epsilon"
    trials: Sequence[Trial]

    def judge(self, fold: HeldOut) -> Judge | None:
        model = fold.estimator.model_
        if not len(crops := _frozen_crops(model, self.trials, fold.examples)):
            return None
        region = (_REGION, int(np.prod(crops.x.shape[3:])))  # a channel, or a whole joint
        steps = min(_STEPS, crops.x.shape[2] * CROP // _REGION)
        regions = {"region": region, "steps": steps, "fill": "zero"}
        words = Words(_MADE_STILL, "frozen logit", unit="stretches")
        return Judge(crop_classifier(model), crops, words, target=1, seed=fold.seed, **regions)

    def rankings(self, source: Any, judge: Judge) -> dict[str, Array]:
        return {"lrp_epsilon": maps_of(crop_classifier(source.model_), judge.examples.x, 1, versus=0)}
