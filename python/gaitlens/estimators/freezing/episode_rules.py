"""Choosing how probabilities become episodes, from rated recordings."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gaitlens import _core
from gaitlens._helpers.arrays import Array, runs

_USUAL_EPISODE_S = 8


class EpisodeRule(NamedTuple):
    threshold: float = 0.5
    shortest_gap_s: float = 0.5
    shortest_s: float = 1.0

    def in_frames(self, rate_hz: float) -> dict[str, Any]:
        gap, shortest = round(self.shortest_gap_s * rate_hz), round(self.shortest_s * rate_hz)
        return {"threshold": self.threshold, "shortest_gap": gap, "shortest": shortest}

    def episodes(self, probabilities: Array, rate_hz: float) -> Array:
        """The start and end of each, in frames."""
        return _core.find_episodes(probabilities, *self.in_frames(rate_hz).values())


def mask_of(spans: Array, frames: int) -> Array:
    changes = np.zeros(frames + 1, dtype=np.int8)
    changes[spans[:, 0]] += 1
    changes[spans[:, 1]] -= 1
    return np.cumsum(changes[:-1], dtype=np.int8) > 0


def episode_weights(frozen: Array, rate_hz: float, evenness: float) -> Array:
    """For training, 1 outside episodes. A few long ones hold most frozen frames, so the many short ones weigh more."""
    weights = np.ones(len(frozen))
    for start, end in runs(frozen):
        weights[start:end] = np.clip(_USUAL_EPISODE_S * rate_hz / (end - start), 1 / 8, 8) ** evenness
    return weights


def best_rule(
    masks: Sequence[Array], probabilities: Sequence[Array], rate_hz: float, usual: EpisodeRule, caution: float = 0.2
) -> tuple[EpisodeRule, float]:
    """The rule that agrees best with these ratings, and its objective. See models/episode_tuning.hpp."""
    rule, objective = _core.best_rule(masks, probabilities, rate_hz, usual, caution)
    return EpisodeRule(*rule), objective
