"""The freezing study's examples: causal windows from the unbroken stretches of each recording."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gaitlens._helpers.arrays import Array, runs
from gaitlens.datasets.cohort import Cohort
from gaitlens.estimators.freezing.classifier import FreezeClassifier
from gaitlens.evaluation.examples import Examples
from gaitlens.evaluation.moments import FROZEN, ONSET, rating_of


@dataclass(frozen=True, eq=False)
class Stream:
    """A stretch of one recording without a gap."""

    trial: int
    subject: str
    recording: str
    first_frame: int
    signal: Array
    frozen: Array
    times_s: Array


def streams_of(cohort: Cohort) -> list[Stream]:
    streams = []
    for position, trial in enumerate(cohort.trials):
        times, frozen = cohort.time_of(trial, np.arange(len(trial.signal))), rating_of(trial)
        for start, end in runs(np.asarray(~np.isnan(trial.signal).any(axis=1))):
            skips = start + 1 + np.flatnonzero(np.diff(times[start:end]) > 1.5 / cohort.sampling_rate_hz)
            streams += [
                Stream(position, trial.subject, trial.name, a, trial.signal[a:b], frozen[a:b], times[a:b])
                for a, b in pairwise([start, *skips, end])
            ]
    return streams


def freezing_windows(cohort: Cohort, streams: list[Stream], template: FreezeClassifier) -> Examples:
    """The index also has each window's `state`: 0 walking, 1 about to freeze, 2 frozen."""
    windows, states, clean = [], [], []
    starts: list[list[int]] = [[] for _ in cohort.trials]
    for stream in streams:
        x, labels, first = template.windows(stream.signal, stream.frozen)
        frozen_before = np.concatenate([[0], np.cumsum(stream.frozen)])
        windows.append(x)
        states.append(labels)
        clean.append(frozen_before[first + x.shape[1]] == frozen_before[first])
        starts[stream.trial] += (first + stream.first_frame).tolist()
    if not any(starts):
        raise ValueError(
            f"no recording has {template.window_s:g} s without a gap; use a shorter window, "
            "or leave out channels with gaps"
        )
    index = cohort.index_of([np.array(frames, dtype=int) for frames in starts]).assign(state=np.concatenate(states))
    index[FROZEN.column] = np.where(index["state"] == 2, "1", "0")
    index[ONSET.column] = np.where(index["state"] == 1, "1", "0")
    index[ONSET.column] = index[ONSET.column].where(np.concatenate(clean))
    if index["group"][index[ONSET.column] == "1"].nunique() < 2:
        raise ValueError(
            "fewer than two people have a freeze with a whole window before it, "
            "so no model can be tested on an unseen person"
        )
    return Examples(cohort.name, np.concatenate(windows), index, (FROZEN, ONSET))
