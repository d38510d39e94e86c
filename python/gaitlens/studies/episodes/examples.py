"""The episodes study's examples: a moment every quarter of a second, and the baselines' features around it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import Array, runs
from gaitlens.datasets.cohort import STANDING, Cohort, Trial
from gaitlens.estimators.freezing.conditioning import averaged_frames, stretches
from gaitlens.estimators.freezing.segmenter import Segmentation, with_skips_as_gaps
from gaitlens.evaluation import features
from gaitlens.evaluation.agreement import RATED
from gaitlens.evaluation.examples import Examples
from gaitlens.model import step
from gaitlens.recordings.skeletons import Skeleton
from gaitlens.studies.freezing.examples import FROZEN, rating_of

STEP_S = 0.25
_WINDOWS_S = (2, 6)
_CHUNK = 2048  # moments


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


@dataclass(frozen=True, eq=False)
class Moments:
    examples: Examples  #: x holds each moment's trial and frame; the index also numbers its stretch
    band_powers: Array
    freeze_index: Array
    recordings: pd.DataFrame  #: recording, subject, and the duration_s that can be judged
    rated: pd.DataFrame  #: the episodes, as in episodes.csv


def episode_rows(trial: Trial, spans: Array, source: str, rate_hz: float) -> pd.DataFrame:
    times = np.asarray(trial.times_s)
    ends = {"start_s": times[spans[:, 0]], "end_s": times[spans[:, 1] - 1] + 1 / rate_hz}
    return pd.DataFrame({"recording": trial.name, "subject": trial.subject, "source": source, **ends})


def moment_frames(times_s: Array, rate_hz: float) -> Array:
    """In one unbroken stretch, the frames nearest to the multiples of STEP_S."""
    grid = np.arange(np.ceil(times_s[0] / STEP_S - 1e-6), times_s[-1] / STEP_S) * STEP_S
    return np.searchsorted(times_s, grid - 0.5 / rate_hz)


def predictions_at_moments(found: Segmentation, wanted: Array | bool = True) -> pd.DataFrame:
    """Columns of predictions.csv, indexed by frame, for the moments of the judged frames that are `wanted`."""
    judged = runs(wanted & ~np.isnan(found.probabilities))
    parts = (start + moment_frames(found.times_s[start:end], found.rate_hz) for start, end in judged)
    frames = np.concatenate([np.empty(0, dtype=int), *parts])
    chances = found.probabilities[frames].astype(float)
    decided = np.array(FROZEN.classes)[found.frozen[frames].astype(int)]
    columns = {"start_s": found.times_s[frames], "predicted": decided, "p_0": 1 - chances, "p_1": chances}
    return pd.DataFrame(columns, index=frames)


def _windows(values: Array, middles: Array, length: int) -> Iterator[Array]:
    """In chunks of (moments, length, channels, coordinates). A stretch is mirrored at its ends."""
    padded = np.pad(values.reshape(*values.shape[:2], -1), [(length // 2, length), (0, 0), (0, 0)], mode="reflect")
    for first in range(0, len(middles), _CHUNK):
        yield padded[middles[first : first + _CHUNK, None] + np.arange(length)]


def _features(values: Array, middles: Array, cohort: Cohort, rate_hz: float) -> tuple[Array, Array]:
    powers = [
        np.concatenate([features.band_powers(x, rate_hz) for x in _windows(values, middles, round(seconds * rate_hz))])
        for seconds in _WINDOWS_S
    ]
    flat = (x.reshape(*x.shape[:2], -1) for x in _windows(values, middles, round(4 * rate_hz)))
    return np.hstack(powers), np.concatenate([features.one_freeze_index(x, cohort.channels, rate_hz) for x in flat])


def moments_of(cohort: Cohort, body: Skeleton | None) -> Moments:
    """`cohort` is from `without_skips`. Quiet standing has no rating, and so no moments."""
    rate_hz, averaged = cohort.sampling_rate_hz, averaged_frames(cohort.sampling_rate_hz)
    steps = [step("episodes", averaged=averaged)]
    if body is not None:
        centre = step("centre", joints=body.hip_positions, coordinates=cohort.trials[0].signal.shape[2])
        steps += [centre, step("bridge_gaps"), step("fill_missing")]
    frames: list[list[int]] = [[] for _ in cohort.trials]
    parts, labels, durations, rated = [], [], [], []
    for number, trial in enumerate(cohort.trials):
        if trial.frozen is None:
            continue
        times, judged = np.asarray(trial.times_s), np.zeros(len(trial.signal), dtype=bool)
        for start, end, values in stretches(steps, trial.signal):
            own = moment_frames(times[start:end], rate_hz)
            frames[number] += (start + own).tolist()
            labels.append(trial.frozen[start + own])
            parts.append(_features(values, own // averaged, cohort, rate_hz / averaged))
            judged[start:end] = True
        if judged.any():
            durations.append({"recording": trial.name, "subject": trial.subject, "duration_s": judged.sum() / rate_hz})
            rated.append(episode_rows(trial, runs(trial.frozen & judged), RATED, rate_hz))
    if not labels:
        raise ValueError("no rated recording has a second without a gap; leave out the channels that have gaps")
    index = cohort.index_of([np.array(own, dtype=int) for own in frames])
    index["start_s"] = np.round(index["start_s"] / STEP_S) * STEP_S
    index["stretch"] = np.repeat(np.arange(len(labels)), [len(own) for own in labels])
    index[FROZEN.column] = np.where(np.concatenate(labels), "1", "0")
    examples = Examples(cohort.name, index[["trial", "start"]].to_numpy(), index, (FROZEN,))
    band_powers, freeze_index = (np.concatenate(own) for own in zip(*parts, strict=True))
    return Moments(examples, band_powers, freeze_index, pd.DataFrame(durations), pd.concat(rated, ignore_index=True))
