"""When a cue is on, and the thresholds that keep it within a budget."""

from __future__ import annotations

import numpy as np

from gaitlens._helpers.arrays import Array

CUE_ON, CUE_OFF = 0.6, 0.4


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


def thresholds_within(risks: Array, frozen: Array, percent: float) -> tuple[float, float]:
    """The lowest thresholds at which at most that percent of the unfrozen decisions is cued."""
    low, high = 0.0, 1.0
    for _ in range(30):
        middle = (low + high) / 2
        is_within = 100 * cue_of(risks, middle, off_threshold(middle))[~frozen].mean() <= percent
        low, high = (low, middle) if is_within else (middle, high)
    return high, off_threshold(high)
