"""Probabilities as a diagnostic test: its threshold, predictive values, calibration and net benefit.

Each function takes cases as a table with subject, truth (a flag), probability and weight.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, logit
from sklearn.metrics import roc_curve

from gaitlens._helpers.arrays import Array
from gaitlens.evaluation import metrics
from gaitlens.evaluation.intervals import Estimate, jackknife, mean_interval, share_interval

_SUREST = 1e-6  # a probability
_NORMAL = 1.959964  # the 97.5th percentile
_NEWTON_STEPS, _STEEPEST = 30, 50


def _columns(cases: pd.DataFrame) -> tuple[Array, Array, Array]:
    return cases["truth"].to_numpy(dtype=bool), cases["probability"].to_numpy(dtype=float), cases["weight"].to_numpy()


def _log_odds(probabilities: Array) -> Array:
    return logit(np.clip(probabilities, _SUREST, 1 - _SUREST))


def roc_of(cases: pd.DataFrame) -> pd.DataFrame:
    """A case is called positive from the threshold on."""
    truth, probabilities, weights = _columns(cases)
    false, true, thresholds = roc_curve(truth, probabilities, sample_weight=weights)
    return pd.DataFrame({"threshold": np.minimum(thresholds, 1), "sensitivity": true, "specificity": 1 - false})


def youden_threshold(cases: pd.DataFrame) -> float:
    """Where sensitivity and specificity add up to most: midway, in log-odds, between two cases. NaN with one class."""
    truth, probabilities, weights = _columns(cases)
    if truth.all() or not truth.any():
        return np.nan
    levels, ranks = np.unique(_log_odds(probabilities), return_inverse=True)
    if len(levels) < 2:
        return 0.5
    missed, cleared = (np.bincount(ranks, weights * side).cumsum() / weights[side].sum() for side in (truth, ~truth))
    gain = (cleared - missed)[:-1]
    best = np.flatnonzero(gain >= gain.max() - 1e-9)
    position = best[len(best) // 2]
    return float(expit(levels[position : position + 2].mean()))


def accuracy_of(cases: pd.DataFrame, cross_validated: bool) -> dict[str, Estimate]:
    """The AUC; and from the further column `called`, the sensitivity, specificity, ppv and npv."""
    truth, probabilities, weights = _columns(cases)
    called, subjects = cases["called"].to_numpy(dtype=bool), cases["subject"].to_numpy()
    among = {"sensitivity": truth, "specificity": ~truth, "ppv": called, "npv": ~called}
    is_right, ranks = truth == called, metrics.ranks_of(_log_odds(probabilities).round(10))

    def measures(kept: Array) -> dict[str, float]:
        own = weights * kept
        shares = {name: own[rows & is_right].sum() / own[rows].sum() for name, rows in among.items()}
        return {"auc": metrics.concordance(truth.astype(int), ranks, own), **shares}

    people = {name: float(len(set(subjects[rows]))) for name, rows in among.items()}
    everyone = len(set(subjects))
    people["auc"] = min(everyone, 4 / (1 / people["sensitivity"] + 1 / people["specificity"]))
    return {
        name: share_interval(own.cross_validated() if cross_validated else own, people[name], len(cases) / everyone)
        for name, own in jackknife(subjects, measures).items()
    }


def _logistic_fit(truth: Array, terms: Array, offset: Array, weights: Array, start: Array) -> Array:
    """By Newton's method, whose steps are halved until they help. NaN if the terms separate the classes."""

    def likelihood(values: Array) -> float:
        scores = terms @ values + offset
        return float(weights @ (truth * scores - np.logaddexp(0, scores)))

    values = start
    for _ in range(_NEWTON_STEPS):
        expected = expit(terms @ values + offset)
        curvature = (terms.T * weights * expected * (1 - expected)) @ terms
        if not np.abs(values).max() < _STEEPEST or np.linalg.det(curvature) < 1e-12:
            break
        step = np.linalg.solve(curvature, terms.T @ (weights * (truth - expected)))
        if np.abs(step).max() < 1e-6:
            return values + step
        before = likelihood(values)
        while likelihood(values + step) < before and np.abs(step).max() > 1e-9:
            step = step / 2
        values = values + step
    return np.full(len(start), np.nan)


def _wald(terms: Array, offset: Array, values: Array) -> Estimate:
    """The last of a fit's values, if its cases are independent."""
    expected = expit(terms @ values + offset)
    variance = (
        np.linalg.inv((terms.T * expected * (1 - expected)) @ terms)[-1, -1] if np.isfinite(values).all() else np.nan
    )
    half_width = _NORMAL * float(np.sqrt(variance))
    return {"value": float(values[-1]), "low": float(values[-1]) - half_width, "high": float(values[-1]) + half_width}


@dataclass(frozen=True)
class Calibration:
    """After Van Calster et al. (2019). Perfect probabilities have a slope of 1 and an intercept of 0."""

    slope: Estimate  #: of a logistic regression of the truth on the log-odds; NaN if they separate the classes
    intercept: Estimate  #: of the same with the slope held at 1
    brier: float


def calibration_of(cases: pd.DataFrame) -> Calibration:
    truth, probabilities, weights = _columns(cases)
    scores = _log_odds(probabilities)
    terms, no_offset = np.column_stack([np.ones(len(scores)), scores]), np.zeros(len(scores))
    line = _logistic_fit(truth, terms, no_offset, weights, np.zeros(2))
    shift = _logistic_fit(truth, terms[:, :1], scores, weights, np.zeros(1))

    def fitted(kept: Array) -> dict[str, float]:
        return {
            "slope": _logistic_fit(truth, terms, no_offset, weights * kept, line)[1],
            "intercept": _logistic_fit(truth, terms[:, :1], scores, weights * kept, shift)[0],
        }

    brier = float(np.average(np.square(truth - probabilities), weights=weights))
    if cases["subject"].is_unique:
        return Calibration(_wald(terms, no_offset, line), _wald(terms[:, :1], scores, shift), brier)
    fits = jackknife(cases["subject"], fitted)
    return Calibration(mean_interval(fits["slope"]), mean_interval(fits["intercept"]), brier)


def calibration_bands(cases: pd.DataFrame) -> pd.DataFrame:
    """Three to ten bands of about equal weight: the mean probability, and the share that is true."""
    ordered = cases.sort_values("probability", kind="stable")
    count = int(np.clip(np.sqrt(ordered["subject"].nunique() / 2), 3, 10))
    below = ordered["weight"].cumsum() - ordered["weight"]
    numbers = (
        (count * below / ordered["weight"].sum() + 1e-9).astype(int).groupby(ordered["probability"]).transform("min")
    )
    rows = []
    for _, band in ordered.groupby(numbers):
        truth, probabilities, weights = _columns(band)

        def share(kept: Array, truth: Array = truth, weights: Array = weights) -> dict[str, float]:
            return {"share": (weights * kept) @ truth / weights[kept].sum()}

        people = band["subject"].nunique()
        observed = share_interval(jackknife(band["subject"], share)["share"], people, len(band) / people)
        rows.append({"probability": np.average(probabilities, weights=weights), **observed})
    return pd.DataFrame(rows)


def net_benefits(cases: pd.DataFrame, thresholds: Array) -> pd.DataFrame:
    """The decision curve of Vickers and Elkin (2006): of acting on the `model`, and of acting for `everyone`."""
    truth, probabilities, weights = _columns(cases)
    shares, harm = weights / weights.sum(), thresholds / (1 - thresholds)
    called = probabilities >= thresholds[:, None]
    model = called @ (shares * truth) - harm * (called @ (shares * ~truth))
    return pd.DataFrame(
        {"threshold": thresholds, "model": model, "everyone": shares @ truth - harm * (shares @ ~truth)}
    )
