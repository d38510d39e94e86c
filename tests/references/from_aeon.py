"""Writes aeon.npz: aeon's MiniRocket features, and its scores on the foot sensors of Truong et al. (2019)."""

import os
from pathlib import Path

import aeon
import numpy as np
import pandas as pd
from aeon.transformations.collection.convolution_based import MiniRocket
from sklearn.linear_model import RidgeClassifierCV
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

FRAMES, FOLDS = 500, 4


def features():
    """With one channel and one example to fit, nothing in MiniRocket is random."""
    x = np.random.default_rng(0).normal(size=(2, 1, 157)).cumsum(axis=2).astype(np.float32)
    return {"x": x.transpose(0, 2, 1), "features": MiniRocket().fit(x[:1]).transform(x[1:])[0].astype(np.float16)}


def mean_auc(folder, seed):
    """Each person's mean features, with ridge regression. The person in row n is in fold n modulo FOLDS."""
    table = pd.read_csv(folder / "table.csv")
    walks = [pd.read_csv(folder / file).to_numpy(np.float32) for file in table["file"]]
    windows = [walk[: len(walk) // FRAMES * FRAMES].reshape(-1, FRAMES, walk.shape[1]) for walk in walks]
    scores, groups = np.zeros((len(table), 3)), table["group"].to_numpy(str)
    for fold in range(FOLDS):
        is_test = np.arange(len(table)) % FOLDS == fold
        seen = np.concatenate([own for own, held_out in zip(windows, is_test, strict=True) if not held_out])
        scaled = [((own - seen.mean((0, 1))) / seen.std((0, 1))).transpose(0, 2, 1).copy() for own in [seen, *windows]]
        transform = MiniRocket(random_state=seed).fit(scaled[0])
        means = np.array([transform.transform(own).mean(axis=0) for own in scaled[1:]])
        ridge = make_pipeline(StandardScaler(), RidgeClassifierCV(np.logspace(-1, 5, 13), class_weight="balanced"))
        scores[is_test] = ridge.fit(means[~is_test], groups[~is_test]).decision_function(means[is_test])
    return np.mean([roc_auc_score(groups == name, own) for name, own in zip(np.unique(groups), scores.T, strict=True)])


if __name__ == "__main__":
    areas = [mean_auc(Path(os.environ["GAITLENS_DATA"], "brands"), seed) for seed in range(3)]
    np.savez_compressed(
        Path(__file__).with_name("aeon.npz"), **features(), brands_mean_auc=areas, versions=f"aeon {aeon.__version__}"
    )
