"""Freezing as a task: its ratings, and the moments at which a whole recording is scored."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import Array, freeze_mask, runs
from gaitlens.datasets.cohort import STANDING, Cohort, Trial
from gaitlens.estimators.freezing.segmentation import Segmentation
from gaitlens.evaluation.examples import Examples, Task
from gaitlens.recordings.alignment import with_skips_as_gaps

STEP_S = 0.25
#: A freeze at the window's end; and one that starts within 2 s, among windows without any freezing.
FROZEN = Task("frozen", "class", ("0", "1"), "0", titles={"0": "not frozen", "1": "frozen"}, spoken="freezing")
ONSET = Task(
    "onset", "class", ("0", "1"), "0", titles={"0": "no freeze ahead", "1": "about to freeze"}, spoken="a coming freeze"
)


def rating_of(trial: Trial) -> Array:
    if trial.frozen is None:
        raise ValueError(
            f"{trial.name} has no freeze intervals; name its column, event or tier of freezes with --freezes-from, "
            "or add a 'freezes' column to the table, empty where there are none"
        )
    return freeze_mask(trial.frozen, f"the freeze mask of {trial.name}")


def is_standing(trial: Trial) -> bool:
    return trial.frozen is None and STANDING.items() <= trial.labels.items()


def without_skips(cohort: Cohort) -> Cohort:
    """Each trial has a time and a rating for every frame, and a missing frame where time skips."""
    trials = []
    for trial in cohort.trials:
        values, times = with_skips_as_gaps(trial.signal, trial.times_s, cohort.sampling_rate_hz)
        frozen = None
        if not is_standing(trial):
            frozen = with_skips_as_gaps(rating_of(trial) * 1.0, trial.times_s, cohort.sampling_rate_hz)[0] == 1
        trials.append(replace(trial, signal=values, times_s=times, frozen=frozen))
    return replace(cohort, trials=trials)


def mask_to_learn(trial: Trial) -> Array:
    return np.zeros(len(trial.signal)) if trial.frozen is None else trial.frozen


def trials_of(trials: Sequence[Trial], examples: Examples) -> list[Trial]:
    """Everything that these people recorded, their quiet standing too."""
    people = set(examples.subjects)
    return [trial for trial in trials if trial.subject in people]


def moment_frames(times_s: Array, rate_hz: float) -> Array:
    """In one unbroken stretch, the frames nearest to the multiples of STEP_S."""
    grid = np.arange(np.ceil(times_s[0] / STEP_S - 1e-6), times_s[-1] / STEP_S) * STEP_S
    return np.searchsorted(times_s, grid - 0.5 / rate_hz)


def predictions_at_moments(segmentation: Segmentation, wanted: Array | bool = True) -> pd.DataFrame:
    """Columns of predictions.csv, indexed by frame, for the moments of the judged frames that are `wanted`."""
    judged = runs(wanted & ~np.isnan(segmentation.probabilities))
    parts = (start + moment_frames(segmentation.times_s[start:end], segmentation.rate_hz) for start, end in judged)
    frames = np.concatenate([np.empty(0, dtype=int), *parts])
    probabilities = segmentation.probabilities[frames].astype(float)
    decided = np.array(FROZEN.classes)[segmentation.frozen[frames].astype(int)]
    columns = {
        "start_s": segmentation.times_s[frames],
        "predicted": decided,
        "p_0": 1 - probabilities,
        "p_1": probabilities,
    }
    return pd.DataFrame(columns, index=frames)
