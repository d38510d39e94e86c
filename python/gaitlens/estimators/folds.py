"""Dealing people into folds."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gaitlens import _core
from gaitlens._helpers.arrays import Array


def dealing_order(people: int, seed: int) -> Array:
    return np.random.default_rng(seed).permutation(people)


def assign_folds(groups: ArrayLike, labels: ArrayLike, folds: int = 5, seed: int = 0) -> Array:
    """A fold for each example. A group stays whole, and each fold gets its share of the groups of each class.

    A group with several labels counts under its commonest. With fewer groups than `folds`, each is a fold.
    """
    people = pd.factorize(np.asarray(groups), sort=True)[0]
    if (named := np.count_nonzero(people >= 0)) != np.size(labels) or not 0 < named == len(people):
        raise ValueError(f"there are {named} groups for {np.size(labels)} labels; give each example its group")
    classes = pd.factorize(np.asarray(labels), sort=True, use_na_sentinel=False)[0]
    return _core.folds_of_people(people, classes, folds, dealing_order(people.max() + 1, seed))[people]
