"""Cutting skeleton recordings into windows, for the study and for applying its model."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gaitlens import _core
from gaitlens._helpers.arrays import Array
from gaitlens.datasets.cohort import Cohort
from gaitlens.estimators.skeleton.clips import lengthened
from gaitlens.recordings.skeletons import Skeleton


def skeleton_windows(cohort: Cohort, body: Skeleton, length: int, stride: int) -> tuple[Array, pd.DataFrame]:
    """Short clips are lengthened to one window. Markers may be missing, but the hips must be there half the time."""
    clips = [lengthened(trial.signal, length) for trial in cohort.trials]
    starts = []
    for trial, clip in zip(cohort.trials, clips, strict=True):
        first = np.array(_core.starts_half_shown(_core.shows_joints(clip, body.hip_positions), length, stride), int)
        if trial.times_s is not None and len(trial.signal) >= length:
            first = first[trial.times_s[first + length - 1] - trial.times_s[first] < length / cohort.sampling_rate_hz]
        starts.append(first)
    if not sum(map(len, starts)):
        raise ValueError(f"no recording shows the hips ({', '.join(body.hips)}) for half of a window")
    index = cohort.index_of(starts)
    windows = [clips[trial][start : start + length] for trial, start in index[["trial", "start"]].to_numpy()]
    return np.array(windows, dtype=np.float32), index
