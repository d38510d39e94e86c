"""When a cue is on, and the level of risk that keeps it within a budget."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import logit

from gaitlens import _core
from gaitlens._helpers.arrays import Array
from gaitlens.model import step

CUE_ON, CUE_OFF = 0.6, 0.4
_LEVELLING, _MEMORY_S = 0.5, 60
_MARGIN = 1e-3  # in logits: the least shift puts one decision on the threshold, where rounding would settle it


def cue_of(scores: Array, cue_on: float, cue_off: float) -> Array:
    """For scores in the order of time: on from one that reaches `cue_on`, until one falls below `cue_off`."""
    places = np.arange(1, len(scores) + 1)
    last_on, last_off = (np.maximum.accumulate(places * mask) for mask in (scores >= cue_on, scores < cue_off))
    return last_on > last_off


def off_threshold(cue_on: float) -> float:
    """For a risk: it keeps the ratio of odds between the usual two thresholds."""
    ratio = CUE_OFF / (1 - CUE_OFF) / (CUE_ON / (1 - CUE_ON))
    return ratio * cue_on / (1 - cue_on + ratio * cue_on)


def check_budget(percent: float | None) -> None:
    if percent is not None and not 0 < percent < 100:
        raise ValueError(
            f"false_cueing is {percent}; give a percent of unfrozen time above 0 and below 100, such as 10"
        )


def risk_step(streams: Sequence[Array], frozen: Array, hop_s: float, percent: float) -> dict[str, Any]:
    """The step with the least shift at which the usual thresholds cue at most `percent` of the unfrozen decisions.

    `streams` has each one's logits of risk, and `frozen` a value for each of those, stream after stream.
    """
    settings = {"levelling": _LEVELLING, "usual": np.concatenate(streams).mean(), "memory": max(1, _MEMORY_S / hop_s)}
    conditioning = _core.Conditioning([step("risk", **settings)])
    levelled = np.concatenate([np.append(conditioning.levelled(own), -np.inf) for own in streams])
    unfrozen = np.insert(~frozen, np.cumsum([len(own) for own in streams]), False)
    low, high = -100.0, 100.0
    for _ in range(40):
        middle = (low + high) / 2
        is_within = 100 * cue_of(levelled - middle, logit(CUE_ON), logit(CUE_OFF))[unfrozen].mean() <= percent
        low, high = (low, middle) if is_within else (middle, high)
    return step("risk", shift=high + _MARGIN, **settings)
