"""The episodes study's examples: a moment every quarter of a second, and the baselines' features around it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gaitlens import _core
from gaitlens._helpers.arrays import Array, runs
from gaitlens.datasets.cohort import Cohort, Trial
from gaitlens.evaluation import features
from gaitlens.evaluation.agreement import RATED
from gaitlens.evaluation.examples import Examples
from gaitlens.evaluation.moments import FROZEN, STEP_S, moment_frames
from gaitlens.model import step
from gaitlens.model.inputs import WholeRecording
from gaitlens.recordings.skeletons import Skeleton

_WINDOWS_S = (2, 6)
_CHUNK = 2048  # moments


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
    rate_hz, cutter, steps = (
        cohort.sampling_rate_hz,
        WholeRecording(_core.averaged_for_freezing(cohort.sampling_rate_hz)),
        [],
    )
    if body is not None:
        centre = step("centre", joints=body.hip_positions, coordinates=cohort.trials[0].signal.shape[2])
        steps = [centre, step("bridge_gaps"), step("fill_missing")]
    frames: list[list[int]] = [[] for _ in cohort.trials]
    parts, labels, durations, rated = [], [], [], []
    for number, trial in enumerate(cohort.trials):
        if trial.frozen is None:
            continue
        times, judged = np.asarray(trial.times_s), np.zeros(len(trial.signal), dtype=bool)
        for start, end, values in cutter.stretches(steps, trial.signal):
            chosen = moment_frames(times[start:end], rate_hz)
            frames[number] += (start + chosen).tolist()
            labels.append(trial.frozen[start + chosen])
            parts.append(_features(values, chosen // cutter.averaged, cohort, rate_hz / cutter.averaged))
            judged[start:end] = True
        if judged.any():
            durations.append({"recording": trial.name, "subject": trial.subject, "duration_s": judged.sum() / rate_hz})
            rated.append(episode_rows(trial, runs(trial.frozen & judged), RATED, rate_hz))
    if not labels:
        raise ValueError("no rated recording has a second without a gap; leave out the channels that have gaps")
    index = cohort.index_of([np.array(chosen, dtype=int) for chosen in frames])
    index["start_s"] = np.round(index["start_s"] / STEP_S) * STEP_S
    index["stretch"] = np.repeat(np.arange(len(labels)), [len(chosen) for chosen in labels])
    index[FROZEN.column] = np.where(np.concatenate(labels), "1", "0")
    examples = Examples(cohort.name, index[["trial", "start"]].to_numpy(), index, (FROZEN,))
    band_powers, freeze_index = (np.concatenate(chosen) for chosen in zip(*parts, strict=True))
    return Moments(examples, band_powers, freeze_index, pd.DataFrame(durations), pd.concat(rated, ignore_index=True))
