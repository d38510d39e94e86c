"""Choosing how probabilities become episodes, from rated recordings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import expit, logit

from gaitlens import _core
from gaitlens._helpers.arrays import Array, runs

_SHIFTS = np.linspace(-3, 3, 25)  # of the threshold, in logits
_LENGTHS_S = (0.25, 0.5, 1.0, 2.0)
_USUAL_EPISODE_S = 8


@dataclass(frozen=True)
class EpisodeRule:
    threshold: float = 0.5
    shortest_gap_s: float = 0.5
    shortest_s: float = 1.0

    def distance_to(self, other: EpisodeRule) -> float:
        """Squared, in logits of the threshold. Doubling a length counts as a fifth of one."""
        ratios = np.divide((self.shortest_gap_s, self.shortest_s), (other.shortest_gap_s, other.shortest_s))
        return float((logit(self.threshold) - logit(other.threshold)) ** 2 + np.sum((np.log2(ratios) / 5) ** 2))

    def in_frames(self, rate_hz: float) -> dict[str, float]:
        gap, shortest = round(self.shortest_gap_s * rate_hz), round(self.shortest_s * rate_hz)
        return {"threshold": self.threshold, "shortest_gap": gap, "shortest": shortest}

    def episodes(self, probabilities: Array, rate_hz: float) -> Array:
        """The start and end of each, in frames."""
        threshold, gap, shortest = self.in_frames(rate_hz).values()
        return _core.find_episodes(probabilities, threshold, int(gap), int(shortest))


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


def matches(rated: Array, estimated: Array) -> int:
    """How many rated episodes have an estimated one that shares at least half of their union (F1@50's hits).

    Both are (episodes, 2), in order. Such a partner covers the rated episode's middle, so there is one to look at.
    """
    if not len(rated) or not len(estimated):
        return 0
    partners = np.minimum(np.searchsorted(estimated[:, 1], rated.mean(axis=1) - 1e-9), len(estimated) - 1)
    starts, ends = np.stack([rated, estimated[partners]], axis=1).T
    shared, union = ends.min(axis=0) - starts.max(axis=0), ends.max(axis=0) - starts.min(axis=0)
    return len(set(partners[2 * shared >= union - 1e-9]))


class Ratings:
    """Rated recordings end to end, to try rules on. Masks are 1, 0, or NaN where nothing was rated."""

    def __init__(self, masks: Sequence[Array], rate_hz: float) -> None:
        self._step = max(1, int(rate_hz // 8))
        self._rate_hz = rate_hz / self._step
        self._labels = self._joined(masks)
        self._firsts = np.cumsum([0, *(len(mask[:: self._step]) + 1 for mask in masks[:-1])])

    def _joined(self, parts: Sequence[Array]) -> Array:
        return np.concatenate([np.append(part[:: self._step], np.nan) for part in parts], dtype=np.float32)

    def best_rule(
        self, probabilities: Sequence[Array], usual: EpisodeRule, caution: float = 0.2
    ) -> tuple[EpisodeRule, float]:
        """The rule with the highest merit, and that merit.

        Merit adds what clinics look at: F1 of frames, F1@50 of episodes, and agreement on each recording's time frozen.
        The best rule for a few people is mostly luck, so straying from the `usual` one costs, the more with `caution`.
        """
        scores = np.where(np.isnan(self._labels), np.nan, self._joined(probabilities))
        frozen = (self._labels == 1) & ~np.isnan(scores)
        rated, rated_time = runs(frozen), np.add.reduceat(frozen, self._firsts, dtype=int)

        def merit(rule: EpisodeRule) -> float:
            episodes = rule.episodes(scores, self._rate_hz)
            found = mask_of(episodes, len(scores))
            found_time, both = np.add.reduceat(found, self._firsts, dtype=int), max(frozen.sum() + found.sum(), 1)
            by_episode = 2 * matches(rated, episodes) / max(len(rated) + len(episodes), 1)
            return (2 * np.sum(frozen & found) - np.abs(found_time - rated_time).sum()) / both + by_episode / 2

        thresholds = expit(logit(usual.threshold) + _SHIFTS).tolist()
        rules = [EpisodeRule(*own) for own in product(thresholds, _LENGTHS_S, _LENGTHS_S)]
        merits = [merit(rule) - caution * rule.distance_to(usual) for rule in rules]
        return rules[np.argmax(merits)], float(max(merits))
