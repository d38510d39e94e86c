"""Change within people: paired differences, test-retest reliability, and the course over several visits."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from gaitlens._helpers.arrays import Array

ALPHA = 0.05
_ROUNDING = 1e-9  # of a measure's size


@dataclass(frozen=True)
class Effect:
    """An estimate that follows Student's t. Without two people, it has no error."""

    value: float
    error: float
    people: int

    @property
    def is_testable(self) -> bool:
        return bool(self.people > 1 and np.isfinite(self.error))

    def interval(self, tests: int = 1) -> tuple[float, float]:
        """By Bonferroni's correction, the intervals of that many tests all hold with a chance of 95% or more."""
        half_width = stats.t.isf(ALPHA / 2 / tests, self.people - 1) * self.error if self.is_testable else np.nan
        return self.value - half_width, self.value + half_width

    def p(self, tests: int = 1) -> float:
        if not self.is_testable:
            return np.nan
        if self.error == 0:
            return float(self.value == 0)
        return float(min(1, tests * 2 * stats.t.sf(abs(self.value) / self.error, self.people - 1)))

    @property
    def size(self) -> float:
        """Of paired differences: Cohen's d_z, their mean over their standard deviation."""
        return self.value / (self.error * np.sqrt(self.people)) if self.is_testable and self.error > 0 else np.nan


def paired_change(first: Array, second: Array) -> Effect:
    """Over the people who have both."""
    both = np.isfinite(first) & np.isfinite(second)
    differences = pd.Series(second[both] - first[both], dtype=float)
    differences[differences.abs() <= _ROUNDING * np.abs(first[both])] = 0
    return Effect(float(differences.mean()), float(differences.std() / np.sqrt(max(both.sum(), 1))), int(both.sum()))


def _mean_squares(values: Array) -> tuple[float, float, float]:
    """Of people, of visits and of the rest, in a two-way analysis of variance of (people, visits)."""
    (people, visits), centred = values.shape, values - values.mean()
    by_person, by_visit = centred.mean(axis=1, keepdims=True), centred.mean(axis=0)
    rest = np.square(centred - by_person - by_visit).sum() / ((people - 1) * (visits - 1))
    return visits * by_person.var(ddof=1), people * by_visit.var(ddof=1), rest


def icc_of(values: Array) -> float:
    """ICC(2,1) of Shrout and Fleiss (1979) for (people, visits): absolute agreement. NaN if nothing varies."""
    if len(values) < 2:
        return np.nan
    (people, visits), (between, of_visits, rest) = values.shape, _mean_squares(values)
    total = between + (visits - 1) * rest + visits * (of_visits - rest) / people
    return float((between - rest) / total) if total > 0 else np.nan


@dataclass(frozen=True)
class Reliability:
    icc: float = np.nan
    icc_low: float = np.nan
    icc_high: float = np.nan
    sem: float = np.nan  #: the standard error of measurement, without any shift that all people share (Weir 2005)
    mdc95: float = np.nan  #: the minimal detectable change
    icc_people: int = 0


def reliability_of(values: Array) -> Reliability:
    """For (people, visits), over those who have every visit. The ICC's interval is McGraw and Wong's (1996)."""
    values = values[np.isfinite(values).all(axis=1)]
    if len(values) < 3:
        return Reliability()
    (n, k), icc, (between, of_visits, rest) = values.shape, icc_of(values), _mean_squares(values)
    low = high = np.nan
    if icc < 1 - _ROUNDING and between > 0:
        # Satterthwaite's degrees of freedom, for the weighted sum of the two lesser mean squares
        parts = np.array([k * icc * of_visits, (n * (1 + (k - 1) * icc) - k * icc) * rest])
        freedom = parts.sum() ** 2 / np.sum(parts**2 / [k - 1, (n - 1) * (k - 1)])
        ratios = np.array([stats.f.isf(ALPHA / 2, n - 1, freedom), 1 / stats.f.isf(ALPHA / 2, freedom, n - 1)])
        low, high = n * (between - ratios * rest) / (ratios * (k * of_visits + (k * n - k - n) * rest) + n * between)
    sem = float(np.sqrt(rest))
    return Reliability(icc, float(low), float(high), sem, float(stats.norm.isf(ALPHA / 2) * np.sqrt(2) * sem), n)


@dataclass(frozen=True, eq=False)
class Course:
    slope: Effect  #: the mean change for each unit of time
    lines: pd.DataFrame  #: by person, their own `intercept` and `slope`, drawn towards the mean


def course_of(values: Array, times: Array, people: Array) -> Course | None:
    """By a linear mixed model with a random intercept and slope for each person. None if it cannot be fitted."""
    from statsmodels.regression.mixed_linear_model import MixedLM

    table = pd.DataFrame({"value": values, "time": times, "person": people}).dropna()
    visits = table.groupby("person").size()
    spreads, centres = table[["value", "time"]].std(), table[["value", "time"]].mean()
    if (visits >= 2).sum() < 4 or (visits >= 3).sum() < 2 or not (spreads > _ROUNDING * centres.abs()).all():
        return None
    z = (table[["value", "time"]] - centres) / spreads  # the optimiser needs numbers near 1
    terms = np.column_stack([np.ones(len(z)), z["time"]])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of a variance that is estimated as 0, which is a valid result
        try:
            fit = MixedLM(z["value"].to_numpy(), terms, table["person"].to_numpy(), terms).fit(
                method=["bfgs", "powell"]
            )
        except (np.linalg.LinAlgError, ValueError):
            return None
    # Statsmodels's own errors and predictions fail where a variance is 0, so both come from each person's covariance.
    shared, information, lines = np.asarray(fit.cov_re), np.zeros((2, 2)), {}
    for person, rows in table.groupby("person").indices.items():
        own = terms[rows]
        weighted = np.linalg.solve(own @ shared @ own.T + max(fit.scale, _ROUNDING) * np.eye(len(rows)), own).T
        information += weighted @ own
        lines[person] = fit.fe_params + shared @ weighted @ (z["value"].to_numpy()[rows] - own @ fit.fe_params)
    if not fit.converged or not np.isfinite(information).all():
        return None
    factor, fitted = spreads["value"] / spreads["time"], pd.DataFrame(lines, ["intercept", "slope"]).T
    slopes = factor * fitted["slope"]
    intercepts = centres["value"] + spreads["value"] * fitted["intercept"] - slopes * centres["time"]
    error = factor * np.sqrt(np.linalg.inv(information)[1, 1])
    slope = Effect(float(factor * fit.fe_params[1]), float(error), int((visits >= 2).sum()))
    return Course(slope, pd.DataFrame({"intercept": intercepts, "slope": slopes}))
