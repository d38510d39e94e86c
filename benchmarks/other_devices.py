"""How many unseen people of gaitpdb change class when their walks are recorded otherwise. Writes other_devices.json.

GAITLENS_DATA is the folder of public recordings. Arguments are the seeds; by default 0, 1 and 2. The model is the force
study's, and gait parameters are measured again from each changed walk.
"""

from __future__ import annotations

import json
import os
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import gaitlens as gl
from gaitlens._helpers.arrays import Array
from gaitlens.evaluation import splits
from gaitlens.evaluation.cohort_gait import cohort_gait
from gaitlens.evaluation.examples import Examples
from gaitlens.studies.windows.examples import labelled_windows, window_learner

FEW_PEOPLE, WINDOW_S = 40, 5
NOISE = np.random.default_rng(0)
#: Each takes forces (frames, channels) in newtons at 100 Hz.
DEVICES: dict[str, Callable[[Array], Array]] = {
    "2 N of noise": lambda x: x + NOISE.normal(0, 2, x.shape),
    "50 Hz": lambda x: gl.signal.resample(x[::2], from_hz=50, to_hz=100)[: len(x)],
    "steps of 5 N": lambda x: 5 * np.round(x / 5),
}


def examples_of(cohort: gl.Cohort) -> Examples:
    windows = labelled_windows(cohort, "group", WINDOW_S, architecture="robust", conditioning="body-weight")
    return cohort_gait(cohort).as_inputs(windows.examples)


def recorded_by(device: Callable[[Array], Array], cohort: gl.Cohort) -> gl.Cohort:
    return replace(cohort, trials=[replace(trial, signal=device(trial.signal)) for trial in cohort.trials])


def classes_of_unseen(model: Any, trained_on: Examples, examples: Examples) -> pd.Series:
    unseen = examples.take(~np.isin(examples.subjects, trained_on.subjects))
    return model.predict_people(unseen.x, unseen.subjects, gait=unseen.gait).idxmax(axis=1)


def percent_changed(cohort: gl.Cohort, seeds: list[int]) -> dict[str, dict[str, list[float]]]:
    """By training set and device, for each seed."""
    conditioning = labelled_windows(cohort, "group", WINDOW_S, architecture="robust").conditioning
    examples = examples_of(cohort)
    others = {name: examples_of(recorded_by(device, cohort)) for name, device in DEVICES.items()}
    learner = window_learner(examples.tasks[0], "robust", None, conditioning)
    found: dict[str, dict[str, list[float]]] = {}
    for seed in seeds:
        few = np.random.default_rng(seed).permutation(np.unique(examples.groups))[:FEW_PEOPLE]
        trainings = {
            "5 folds": [fold.train for fold in splits.for_tasks(examples, 5, seed)],
            f"{FEW_PEOPLE} people": [np.isin(examples.groups, few)],
        }
        for training, folds in trainings.items():
            changed: dict[str, list[bool]] = {name: [] for name in others}
            for seen in map(examples.take, folds):
                model = learner.fit(seen, None, seed)
                usual = classes_of_unseen(model, seen, examples)
                for name, other in others.items():
                    changed[name].extend(classes_of_unseen(model, seen, other) != usual)
            for name, own in changed.items():
                found.setdefault(training, {}).setdefault(name, []).append(round(100 * float(np.mean(own)), 1))
    return found


if __name__ == "__main__":
    gaitpdb = gl.datasets.load_gaitpdb(Path(os.environ["GAITLENS_DATA"], "gaitpdb"))
    results = percent_changed(gaitpdb, [int(seed) for seed in sys.argv[1:]] or [0, 1, 2])
    out = Path(__file__).with_name("results")
    out.mkdir(exist_ok=True)
    (out / "other_devices.json").write_text(json.dumps(results, indent=1))
    print(json.dumps(results))
