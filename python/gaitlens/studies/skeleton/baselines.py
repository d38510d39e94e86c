"""Hand-made features of poses, and the shallow models of Kwon et al. (2023)."""

from __future__ import annotations

import re

import numpy as np
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, SVR

from gaitlens._helpers.arrays import Array
from gaitlens.datasets.cohort import Cohort
from gaitlens.estimators.base import conditioned
from gaitlens.evaluation import features
from gaitlens.evaluation.baselines import Plain, beside
from gaitlens.evaluation.cohort_gait import CohortGait
from gaitlens.evaluation.examples import Examples
from gaitlens.evaluation.runs import Run
from gaitlens.model import step
from gaitlens.recordings.skeletons import Skeleton

_LOWER_BODY = re.compile(r"hip|asi|psi|thi|kne|sha(nk)?$|tib|ank|hee|toe|foot", re.IGNORECASE)


def _centred(x: Array, body: Skeleton) -> Array:
    """Each window about its own hips, at unit size. Nothing is fitted."""
    centre = step("centre", joints=body.hip_positions, coordinates=x.shape[3])
    return conditioned([centre, step("unit_size"), step("fill_missing")], x)


def pose_features(cohort: Cohort, body: Skeleton, examples: Examples, gait: CohortGait) -> Array:
    """Statistics of each coordinate and of each joint's distance from the hips, and the recording's gait parameters."""
    centred = _centred(examples.x, body)
    with_distances = np.concatenate([centred, np.linalg.norm(centred, axis=3, keepdims=True)], axis=3)
    return np.hstack([features.window_statistics(with_distances, cohort.sampling_rate_hz), gait.of(examples)])


def paper_baselines(network: Run, body: Skeleton, rate_hz: float) -> list[Run]:
    """ "-L" uses the left leg's markers, and "-LR" both legs'. Being optional, they do not count in the verdict."""
    x = network.examples.x
    legs = [i for i, name in enumerate(body.joints) if _LOWER_BODY.search(name)] or list(range(len(body.joints)))
    positions = _centred(x, body)[:, :, legs].reshape(*x.shape[:2], -1)
    values = features.acceleration_features(positions, rate_hz).reshape(len(x), len(legs), -1)
    values = np.log(values + 1e-6)  # they span orders of magnitude, which an RBF kernel handles badly
    left = np.array([body.sides()[i] != "right" for i in legs])
    tables = {"L": values[:, left].reshape(len(x), -1), "LR": values.reshape(len(x), -1)}
    svm = Plain(*(make_pipeline(StandardScaler(), model) for model in (SVC(), SVR(C=10))))
    trees = {"n_estimators": 100, "min_samples_leaf": 2, "max_features": "sqrt"}
    forest = Plain(RandomForestClassifier(**trees), RandomForestRegressor(**trees))
    return [
        beside(network, f"{name}-{suffix}", learner, table, "comparison")
        for suffix, table in tables.items()
        for name, learner in (("SVM", svm), ("RF", forest))
    ]
