"""Measures of weighted predictions. scikit-learn's have checks that would take most of a jackknife's time."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from gaitlens._helpers.arrays import Array


def ranks_of(scores: ArrayLike) -> Array:
    """Positions from 0 among the different scores."""
    return np.unique(np.asarray(scores), return_inverse=True)[1]


def concordance(levels: Array, ranks: Array, weights: Array) -> float:
    """Among pairs at different `levels` (from 0), the share in which the higher one ranks higher. Ties count half.

    With two levels this is the area under the ROC curve. It is NaN with one.
    """
    size, count = ranks.max() + 1, levels.max() + 1
    first, *higher = np.bincount(levels * size + ranks, weights, count * size).reshape(count, size)
    below, wins, pairs = first, 0.0, 0.0
    for at_level in higher:
        outranked = below.cumsum()
        wins += at_level @ outranked - at_level @ below / 2
        pairs += at_level.sum() * outranked[-1]
        below = below + at_level
    return float(wins / pairs) if pairs > 0 else np.nan


def auc(positive: ArrayLike, scores: ArrayLike) -> float:
    """The area under the ROC curve; NaN if one class is absent."""
    levels = np.asarray(positive, dtype=int)
    return concordance(levels, ranks_of(scores), np.ones(len(levels)))


def confusion(labels: Array, predicted: Array, classes: int, weights: Array | None = None) -> Array:
    """Counts with true classes in rows."""
    return np.bincount(labels * classes + predicted, weights, classes**2).reshape(classes, classes)


def f1_by_class(counts: Array) -> Array:
    """NaN for a class that is neither present nor predicted."""
    totals = counts.sum(axis=0) + counts.sum(axis=1)
    return np.divide(2 * np.diag(counts), totals, out=np.full(len(counts), np.nan), where=totals > 0)


def balanced_accuracy(counts: Array) -> float:
    """The mean, over the classes that are present, of the share that is recognised."""
    present = counts.sum(axis=1) > 0
    return float(np.mean(np.diag(counts)[present] / counts.sum(axis=1)[present]))


def average_precision(labels: Array, ranks: Array, weights: Array) -> float:
    """The mean, over the cases labelled 1, of the precision among those that rank as high. NaN without any."""
    positives, cases = (np.bincount(ranks, own)[::-1] for own in (weights * labels, weights))
    precisions = positives.cumsum() / np.maximum(cases.cumsum(), 1e-300)
    return float(precisions @ positives / positives.sum()) if positives.any() else np.nan


def matthews(counts: Array) -> float:
    """The correlation of two-class labels and predictions; 0 if either is constant."""
    margins = np.prod([*counts.sum(axis=0), *counts.sum(axis=1)], dtype=float)
    return float((counts[0, 0] * counts[1, 1] - counts[0, 1] * counts[1, 0]) / np.sqrt(margins)) if margins else 0.0
