"""Intervals about the estimate of a numeric task."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.stats import norm

from gaitlens import nn
from gaitlens._helpers.arrays import Array, softmax
from gaitlens.estimators.skeleton.tasks import Labelled, Task
from gaitlens.estimators.subnetwork import outputs_by_name

_SMALLEST_DEVIATION = 0.01  # in z-scores, as in the mixture loss
_LEVELS = np.linspace(0, 1, 101)


def conformal_widths(errors: Array, people: Array) -> list[float]:
    """For each percent of coverage, the half-width that holds it of these unseen people's errors. NaN is no error.

    People count equally, and one more stands for the person to come (Dunn, Wasserman and Ramdas 2023). So n
    people vouch for a coverage of n / (n + 1) at most. Beyond that, the largest error is widened as a Gaussian's tail.
    """
    known = ~np.isnan(errors)
    sizes, people = np.abs(errors[known]), people[known]
    order = np.argsort(sizes)
    covered = np.cumsum(1 / np.bincount(people)[people[order]]) / (len(np.unique(people)) + 1)
    widths = sizes[order][np.minimum(np.searchsorted(covered, _LEVELS), len(sizes) - 1)]
    beyond = norm.ppf((1 + np.minimum(_LEVELS, 0.9999)) / 2) / norm.ppf((1 + covered[-1]) / 2)
    return (widths * np.maximum(beyond, 1)).tolist()


def conformal_interval(estimates: Array, widths: Sequence[float], level: float) -> Array:
    return estimates + np.interp(level, _LEVELS, widths) * np.array([-1, 1])


def _tails(level: float) -> Array:
    return np.array([1 - level, 1 + level]) / 2


def gaussian_interval(estimates: Array, deviation: float, level: float) -> Array:
    return estimates + deviation * norm.ppf(_tails(level))


def mixture_interval(mixtures: Array, scale: float, level: float) -> Array:
    """By bisection. `mixtures` holds logits, means and log deviations, and `scale` is the label's deviation."""
    logits, means, logs = np.split(mixtures.astype(float)[:, None], 3, axis=2)
    shares, deviations = softmax(logits), np.exp(logs) + _SMALLEST_DEVIATION * scale
    low, high = (means - 9 * deviations).min(axis=2), (means + 9 * deviations).max(axis=2)
    for _ in range(50):
        middle = (low + high) / 2
        below = (shares * norm.cdf(middle[..., None], means, deviations)).sum(axis=2) < _tails(level)
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return (low + high) / 2


def pooled_mixtures(values: Array, firsts: Array, counts: Array) -> Array:
    """One mixture for each clip, of all its windows' components. Shorter clips repeat theirs, at no weight."""
    if counts.max() == 1:
        return values
    places = np.arange(counts.max())
    logits, means, logs = np.split(values[firsts[:, None] + places % counts[:, None]], 3, axis=2)
    logits = np.where((places < counts[:, None])[..., None], np.log(softmax(logits) + 1e-30), -1e4)
    return np.hstack([part.reshape(len(firsts), -1) for part in (logits, means, logs)])


def root_errors(network: nn.Network, tasks: Sequence[Task], data: Labelled) -> dict[str, float]:
    """The root mean square error of each numeric task that has no mixture, for a network that gives z-scores."""
    plain = [task for task in tasks if task.labels is None and task.trained_output(network) == task.name]
    found = outputs_by_name(network, data[0]) if plain else {}
    return {
        task.name: task.scale * float(np.sqrt(np.nanmean((found[task.name][:, 0] - data[1][task.name]) ** 2)))
        for task in plain
    }
