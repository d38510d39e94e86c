"""A segmenter's network, and its training on crops of whole recordings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gaitlens import nn
from gaitlens._helpers.arrays import Array
from gaitlens.estimators.ensemble import member_options
from gaitlens.estimators.freezing.conditioning import scarcity
from gaitlens.estimators.freezing.episode_rules import episode_weights

OUTPUT = "frozen"
_CROP_S, _SPARE = 16, 1.25  # a window is longer than its crop, to shift and stretch it
_FROZEN_SHARE = 0.3  # of the loss
_RAREST = 0.02  # a person's share of either class is taken to be at least this


@dataclass(frozen=True, eq=False)
class Crops:
    x: Array  #: (windows, frames, ...), conditioned
    labels: Array  #: (windows, frames, 2): each class's weight, NaN where nothing was rated
    probabilities: Array  #: of drawing each window
    people: Array


def crop_frames(rate_hz: float) -> int:
    return 4 * max(8, round(_CROP_S * rate_hz / 4))


def usual_draws(people: int) -> int:
    """Longer training on a few people only learns those people."""
    return int(np.clip(600 * people, 6400, 16_000))


def _class_weights(rated: Sequence[tuple[Array, Array, int]]) -> Array:
    """(people, 2). Among few people, a network learns to tell who is who, and answers with how much each froze.

    So each person's classes are brought to one ratio. Among many, a gait that freezes much is evidence, and this fades.
    """
    counts = np.zeros((max(person for _, _, person in rated) + 1, 2))
    for _, frozen, person in rated:
        counts[person] += np.sum(frozen == 0), np.sum(frozen == 1)
    totals = counts.sum(axis=1, keepdims=True)
    personal = np.maximum(counts / np.maximum(totals, 1), _RAREST)
    overall = np.maximum(counts.sum(axis=0) / totals.sum(), _RAREST**2)
    strength = scarcity(int(np.count_nonzero(totals)))
    return np.array([1 - _FROZEN_SHARE, _FROZEN_SHARE]) / (personal**strength * overall ** (1 - strength))


def _weighted_labels(frozen: Array, class_weights: Array, rate_hz: float) -> Array:
    labels = np.column_stack([1 - frozen, frozen]) * class_weights
    return (labels * episode_weights(frozen == 1, rate_hz, evenness=0.25)[:, None]).astype(np.float32)


def crops_of(rated: Sequence[tuple[Array, Array, int]], frames: int, most: int, seed: int) -> Crops:
    """Up to `most` overlapping windows. Those with much weight are drawn more often, and count for less each time."""
    length, weights = round(_SPARE * frames), _class_weights(rated)
    weighted = [_weighted_labels(frozen, weights[person], frames / _CROP_S) for _, frozen, person in rated]
    places = []
    for number, (_, frozen, _) in enumerate(rated):
        before = np.append(0, np.cumsum(np.nansum(weighted[number], axis=1), dtype=float))
        first, last = frames - length, len(frozen) - frames
        starts = np.arange(first, last + 1, frames // 4) if last > first else np.array([(len(frozen) - length) // 2])
        mass = before[np.clip(starts + length, 0, len(frozen))] - before[np.maximum(starts, 0)]
        places += [(number, start, total / length) for start, total in zip(starts, mass, strict=True) if total > 0]
    probabilities = np.array([mass for _, _, mass in places])
    if len(places) > most:
        drawn = np.random.default_rng(seed).choice(len(places), most, p=probabilities / probabilities.sum())
        places, probabilities = [places[i] for i in drawn], np.ones(most)

    x = np.zeros((len(places), length, *rated[0][0].shape[1:]), dtype=np.float32)
    labels = np.full((len(places), length, 2), np.nan, dtype=np.float32)
    for row, (number, start, mass) in enumerate(places):
        values = rated[number][0]
        source = slice(max(start, 0), min(start + length, len(values)))
        target = slice(source.start - start, source.stop - start)
        x[row, target] = values[source]
        labels[row, target] = weighted[number][source] / mass
    return Crops(x, labels, probabilities, np.array([rated[number][2] for number, _, _ in places]))


def crop_training(draws: int, **options: Any) -> dict[str, Any]:
    """Keywords of `nn.train`."""
    return member_options(draws, loss=nn.Loss(smoothing=0.15), batch_size=16, **options)
