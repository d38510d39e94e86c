"""How a score goes with each of several measures, and how much of it they account for. People count equally."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform

from gaitlens._helpers.arrays import Array
from gaitlens.evaluation.intervals import Estimate, Jackknife, jackknife, mean_interval, size_interval

_ALIKE = 0.7  # the mean correlation at which measures form a group
_BY_CHANCE = 0.002  # for one pair of measures, of which there may be hundreds
_FOLDS = 10
_PENALTIES = np.logspace(4, -2, 13)  # the strongest first
_LUCK = 2  # over the number of people: about what one useless parameter adds to the error


def person_weights(people: Array) -> Array:
    codes = np.unique(people, return_inverse=True)[1]
    return 1 / np.bincount(codes)[codes]


def about_own_means(values: Array, owners: Array) -> Array:
    return values - pd.DataFrame(values).groupby(owners).transform("mean").to_numpy().reshape(values.shape)


@dataclass(frozen=True, eq=False)
class Relations:
    """Of one score with each measure. An interval is NaN where too few people have the measure."""

    r: list[Estimate]
    slope: list[Estimate]  #: of the score, for each unit of the measure
    p_positive: Array  #: one-sided

    def p_towards(self, signs: Array) -> Array:
        return np.nan_to_num(np.where(signs > 0, self.p_positive, 1 - self.p_positive), nan=1)


def relations(values: Array, scores: Array, people: Array, within: bool) -> Relations:
    """Pearson's correlations and least-squares slopes for `values` (observations, measures). Either may have NaN.

    Errors come from leaving each person out in turn, and are taken on Fisher's scale for a correlation.
    """
    known = np.isfinite(values) & np.isfinite(scores)[:, None]
    x, y = np.where(known, values, np.nan), np.where(known, scores[:, None], np.nan)
    owners = people if within else np.zeros(len(people))
    x, y = (np.nan_to_num(about_own_means(columns, owners)) for columns in (x, y))
    products = np.stack([known, x, y, x * x, x * y, y * y], axis=1) * person_weights(people)[:, None, None]
    codes = np.unique(people, return_inverse=True)[1]
    by_person = np.zeros((codes.max() + 1, *products.shape[1:]))
    np.add.at(by_person, codes, products)
    has_it = by_person[:, 0] > 0
    count = has_it.sum(axis=0)

    def statistics(sums: Array) -> Array:
        n, sx, sy, sxx, sxy, syy = np.moveaxis(sums, -2, 0)
        xx, xy, yy = sxx - sx * sx / n, sxy - sx * sy / n, syy - sy * sy / n
        return np.stack([np.arctanh(np.clip(xy / np.sqrt(xx * yy), -0.9999, 0.9999)), xy / xx])

    with np.errstate(invalid="ignore", divide="ignore"):  # a measure may not vary without someone
        whole, without = statistics(by_person.sum(axis=0)), statistics(by_person.sum(axis=0) - by_person)
        deviations = (without - (without * has_it).sum(axis=1, keepdims=True) / count) * has_it
        errors = np.sqrt((count - 1) / count * np.square(deviations).sum(axis=1))
        freedom = count - (1.0 if within else 2.0)  # within people, each one has a slope of their own
        freedom[freedom < 2] = np.nan
        limits = whole + np.array([0, -1, 1])[:, None, None] * stats.t.isf(0.025, freedom) * errors
        p_positive = stats.t.sf(whole[0] / errors[0], freedom)
    limits[0] = whole

    def estimates(rows: Array) -> list[Estimate]:
        return [{"value": value, "low": low, "high": high} for value, low, high in rows.T.tolist()]

    return Relations(estimates(np.tanh(limits[:, 0])), estimates(limits[:, 1]), p_positive)


def groups_of(values: Array, strata: Array, people: int) -> list[Array]:
    """The positions of measures that say much the same.

    They must go together within each stratum. Two traits that a disease happens to change are not one. Among few
    people, the correlation must also be beyond chance.
    """
    if values.shape[1] < 2:
        return [np.arange(values.shape[1])]
    distances = 1 - pd.DataFrame(about_own_means(values, strata)).corr().abs().fillna(0).clip(upper=1).to_numpy()
    t = stats.t.isf(_BY_CHANCE / 2, freedom := max(people - 3, 1))
    alike = max(_ALIKE, t / np.sqrt(freedom + t * t))
    numbers = fcluster(linkage(squareform(distances, checks=False), "average"), 1 - alike, "distance")
    return [np.flatnonzero(numbers == number) for number in np.unique(numbers)]


def standardised(values: Array) -> Array:
    """An unknown value counts as the mean."""
    table = pd.DataFrame(values)
    return ((table - table.mean()) / table.std()).fillna(0).to_numpy()


def _ridge(z: Array, targets: Array, people: Array, unseen: Array, penalties: Array, has_offset: bool) -> Array:
    """(penalties, unseen rows, targets), from a fit to the other rows."""
    weights = person_weights(people[~unseen])
    centre, offset = (has_offset * np.average(own[~unseen], axis=0, weights=weights) for own in (z, targets))
    x, y = z[~unseen] - centre, targets[~unseen] - offset
    sizes, axes = np.linalg.eigh(x.T @ (weights[:, None] * x))
    along = (x @ axes).T @ (weights[:, None] * y)
    return offset + (z[unseen] - centre) @ axes @ (along / (sizes + penalties[:, None])[:, :, None])


def _folds(people: Array) -> list[Array]:
    numbers = np.unique(people, return_inverse=True)[1] % _FOLDS
    return [numbers == number for number in np.unique(numbers)] if numbers.any() else []


def unseen_estimates(z: Array, targets: Array, people: Array, has_offset: bool = True) -> Array:
    """Of `targets` from the measures `z`, by a ridge regression that had not seen the person.

    Its penalty too is chosen in folds of people, since a person's rows are alike. The cells of a map all get the one
    that suits their sum, so that their estimates add up to the sum's.
    """
    columns, estimates = targets.reshape(len(targets), -1), np.zeros((len(targets), targets[0].size))
    for unseen in _folds(people):
        inner = z[~unseen], columns[~unseen].sum(axis=1, keepdims=True), people[~unseen]
        errors, weights = np.zeros(len(_PENALTIES)), person_weights(people[~unseen])
        for rows in _folds(people[~unseen]):
            errors += np.square(_ridge(*inner, rows, _PENALTIES, has_offset) - inner[1][rows])[:, :, 0] @ weights[rows]
        # Among few people the least error is partly luck, so the strongest penalty that comes near it is taken.
        is_near = errors <= errors.min() * (1 + _LUCK / weights.sum())
        estimates[unseen] = _ridge(z, columns, people, unseen, _PENALTIES[is_near][:1], has_offset)[0]
    return estimates.reshape(targets.shape)


def share_of_variance(scores: Array, estimates: Array, people: Array) -> Jackknife:
    weights = person_weights(people)

    def share(kept: Array) -> dict[str, float]:
        spread = np.cov(scores[kept], aweights=weights[kept], ddof=0)
        return {"r2": 1 - np.average(np.square(scores - estimates)[kept], weights=weights[kept]) / spread}

    return jackknife(people, share)["r2"]


def share_interval_of(share: Jackknife) -> list[float]:
    """From that of the share which is left, so that it stays under 1."""
    left = size_interval(Jackknife(1 - share.value, 1 - share.replicates))
    return [1 - left["high"], 1 - left["low"]]


def side_means(values: Array, is_second: Array, people: Array, within: bool) -> tuple[float, float, Estimate]:
    """Each side's mean over people, and the second less the first."""
    table = pd.Series(values).groupby([people, is_second]).mean().unstack().reindex(columns=[False, True])
    table = table.dropna() if within else table.dropna(how="all")
    means = table.to_numpy()
    known, sums = np.isfinite(means), np.nan_to_num(means)

    def difference(kept: Array) -> dict[str, float]:
        return {"difference": float(np.diff(sums[kept].sum(axis=0) / known[kept].sum(axis=0))[0])}

    first, second = table.mean()
    return float(first), float(second), mean_interval(jackknife(np.arange(len(means)), difference)["difference"])
