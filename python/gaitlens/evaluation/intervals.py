"""95% intervals in which the person is the unit. docs/evaluation.md gives the methods and their coverage.

Resampling six people gives intervals that are far too short, so these start from the jackknife and Student's t.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypedDict

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from gaitlens._helpers.arrays import Array

_TAIL = 0.025
_MOST_BLOCKS = 200  # beyond this, people are left out in blocks, so that the cost stays linear
_RESAMPLES = 2000
_SUREST = 0.9999  # a correlation
_WIDEST = 3.0  # times Student's quantile; tied values make a studentised resample infinite
# In cross-validation a person sways the score twice: as a test case, and by training the other folds. Without an
# effect, that made 5% of simulated studies beat chance. This factor on the variance restores the intended 2.5%.
_CROSS_VALIDATION = 1.4


class Estimate(TypedDict):
    """`low` and `high` are NaN where people are too few to tell."""

    value: float
    low: float
    high: float


def _estimate(value: float, low: float = np.nan, high: float = np.nan) -> Estimate:
    return {"value": float(value), "low": float(low), "high": float(high)}


@dataclass(frozen=True)
class Jackknife:
    """A statistic of everyone, and of everyone but each person in turn."""

    value: float
    replicates: Array

    @property
    def is_known(self) -> bool:
        return len(self.replicates) > 1 and bool(np.isfinite(self.replicates).all())

    @property
    def influences(self) -> Array:
        """How far each person pulls the statistic. For a mean, these are the people's deviations from it."""
        return (len(self.replicates) - 1) * (self.replicates.mean() - self.replicates)

    def cross_validated(self) -> Jackknife:
        """For a score of people who also trained each other's models."""
        return Jackknife(self.value, self.value + np.sqrt(_CROSS_VALIDATION) * (self.replicates - self.value))

    def __sub__(self, other: Jackknife) -> Jackknife:
        return Jackknife(self.value - other.value, self.replicates - other.replicates)


def jackknife(people: ArrayLike, statistics: Callable[[Array], Mapping[str, float]]) -> dict[str, Jackknife]:
    """`statistics` gets a mask of the rows to use."""
    codes, names = pd.factorize(np.asarray(people), sort=True)
    count = min(len(names), _MOST_BLOCKS)
    blocks = (np.random.default_rng(0).permutation(len(names)) % count)[codes]
    with np.errstate(invalid="ignore", divide="ignore"):  # a score is NaN without one of its classes
        whole = statistics(np.ones(len(codes), dtype=bool))
        partial = [statistics(blocks != block) for block in range(count if count > 1 else 0)]
    return {name: Jackknife(float(whole[name]), np.array([part[name] for part in partial])) for name in whole}


def mean_interval(statistic: Jackknife) -> Estimate:
    """Student's interval, lengthened on either side to the studentised bootstrap's, which allows for skew."""
    if not statistic.is_known:
        return _estimate(statistic.value)
    influences = statistic.influences
    count, error = len(influences), stats.sem(influences)
    if error <= 1e-12 * max(abs(statistic.value), 1e-300):
        return _estimate(statistic.value, statistic.value, statistic.value)
    draws = np.random.default_rng(0).choice(np.sort(influences), (_RESAMPLES, count))
    ratios = draws.mean(axis=1) / np.maximum(draws.std(axis=1, ddof=1) / np.sqrt(count), 1e-9 * error)
    student = stats.t.isf(_TAIL, count - 1)
    above, below = np.clip(np.quantile(ratios, [_TAIL, 1 - _TAIL]) * [-1, 1], student, _WIDEST * student)
    return _estimate(statistic.value, statistic.value - below * error, statistic.value + above * error)


def size_interval(statistic: Jackknife) -> Estimate:
    """For a size, such as an error: `mean_interval` of its logarithm."""
    if not statistic.is_known or statistic.replicates.min() <= 0:
        linear = mean_interval(statistic)
        return _estimate(statistic.value, np.maximum(linear["low"], 0), linear["high"])
    logarithm = mean_interval(Jackknife(np.log(statistic.value), np.log(statistic.replicates)))
    return _estimate(statistic.value, *np.exp(np.minimum([logarithm["low"], logarithm["high"]], 700)))


def correlation_interval(statistic: Jackknife) -> Estimate:
    """For a value from -1 to 1: `mean_interval` on Fisher's scale, so that it needs no clipping."""
    value, replicates = (np.arctanh(np.clip(own, -_SUREST, _SUREST)) for own in (statistic.value, statistic.replicates))
    fisher = mean_interval(Jackknife(float(value), replicates))
    if not fisher["low"] < fisher["high"]:  # a perfect value shows no spread
        return _estimate(statistic.value)
    return _estimate(statistic.value, np.tanh(fisher["low"]), np.tanh(fisher["high"]))


def share_interval(statistic: Jackknife, people: float, cases_each: float = 1) -> Estimate:
    """For a score from 0 to 1: Wilson's interval at the effective sample size (after Korn and Graubard 1998).

    `people` is how many independent people the score rests on. A perfect score shows no spread, so it gets that of
    one mistake among a person's `cases_each` separate cases.
    """
    if not statistic.is_known or people < 1.5:
        return _estimate(statistic.value)
    share = float(np.clip(statistic.value, 0, 1))
    all_or_nothing = share * (1 - share) / people
    spread = stats.sem(statistic.influences) ** 2 / all_or_nothing if all_or_nothing > 1e-12 else 1 / cases_each
    # A few people may all look alike by luck, so a pseudo-count adds one who is all right or all wrong. With
    # several separate cases each, such a person is rarer, and counts half.
    pseudo_count = 1 if cases_each == 1 else 0.5
    pooled_spread = ((people - 1) * spread + pseudo_count) / people
    shrinkage = stats.t.isf(_TAIL, people - 1) ** 2 * pooled_spread / people
    centre = (share + shrinkage / 2) / (1 + shrinkage)
    half_width = np.sqrt(shrinkage * share * (1 - share) + shrinkage**2 / 4) / (1 + shrinkage)
    return _estimate(statistic.value, np.clip(centre - half_width, 0, share), np.clip(centre + half_width, share, 1))


def share_difference(first: Jackknife, second: Jackknife, people: float, cases_each: float = 1) -> Estimate:
    """Of two scores of the same people, from their own intervals and their correlation (Newcombe 1998)."""
    difference = first.value - second.value
    if not (first.is_known and second.is_known):
        return _estimate(difference)
    a, b = share_interval(first, people, cases_each), share_interval(second, people, cases_each)
    sizes = np.linalg.norm(first.influences) * np.linalg.norm(second.influences)
    correlation = first.influences @ second.influences / sizes if sizes > 1e-12 else 0.0
    correlation *= (people - 1) / people  # two models may agree on a few people by luck

    def half_width(one: float, other: float) -> float:
        return np.sqrt(one**2 + other**2 - 2 * correlation * one * other)

    below = half_width(a["value"] - a["low"], b["high"] - b["value"])
    above = half_width(a["high"] - a["value"], b["value"] - b["low"])
    return _estimate(difference, difference - below, difference + above)


def mean_over_people(values: ArrayLike, people: ArrayLike | None = None, *, shares: bool | None = None) -> Estimate:
    """The mean of the people's own means, so that each counts once.

    `shares` says that values lie from 0 to 1, as the interval then will. By default they do if all are 0 or 1.
    """
    series = pd.Series(np.asarray(values, dtype=float))
    means = (series if people is None else series.groupby(np.asarray(people)).mean()).dropna().to_numpy()
    if not len(means):
        return _estimate(np.nan)
    statistic = jackknife(np.arange(len(means)), lambda kept: {"mean": means[kept].mean()})["mean"]
    if shares is None:
        shares = bool(series.dropna().isin([0, 1]).all())
    return share_interval(statistic, len(means)) if shares else mean_interval(statistic)


def wilson_interval(share: float, count: int) -> Estimate:
    """The 95% Wilson score interval of a proportion of `count` independent cases."""
    from statsmodels.stats.proportion import proportion_confint  # unlike SciPy's, it takes a fractional count

    return _estimate(share, *proportion_confint(share * count, count, method="wilson"))
