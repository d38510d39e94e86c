"""Hand-made features, for the baselines that the networks are compared with."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import fft

from gaitlens import signal
from gaitlens._helpers.arrays import Array
from gaitlens.datasets.cohort import Cohort, Trial
from gaitlens.datasets.walkers import height_in
from gaitlens.gait.measuring import Gait, features_of, measure
from gaitlens.recordings.recording import Recording

NAMES = ("freezing_index", "variance", "sample_entropy", "central_frequency", "dominant_frequency", "wavelet_mean")
_TINY = 1e-12
_BANDS_HZ = ((0.5, 1.5), (1.5, 3), (3, 8), (8, np.inf))  # strides, steps, trembling, impacts
_CHUNK_VALUES = 2**21


def _spectrum(windows: Array, rate_hz: float) -> tuple[Array, Array]:
    power = np.abs(np.fft.rfft(windows - windows.mean(axis=1, keepdims=True), axis=1)) ** 2
    return np.fft.rfftfreq(windows.shape[1], 1 / rate_hz), power


def freezing_index(windows: Array, rate_hz: float) -> Array:
    """For (windows, frames, channels): the power at 3 to 8 Hz over that at 0.5 to 3 Hz (Moore et al. 2008)."""
    frequencies, power = _spectrum(windows, rate_hz)
    freeze, locomotor = (
        power[:, (frequencies >= low) & (frequencies < high)].sum(axis=1) for low, high in ((3, 8), (0.5, 3))
    )
    return freeze / (locomotor + _TINY)


def one_freeze_index(windows: Array, channels: Sequence[str], rate_hz: float) -> Array:
    """Of one channel: the ankle's vertical if there is one, else each window's liveliest."""
    if "ankle_vertical" in channels:
        chosen = np.full(len(windows), list(channels).index("ankle_vertical"))
    else:
        chosen = windows.var(axis=1).argmax(axis=1)
    return freezing_index(np.take_along_axis(windows, chosen[:, None, None], axis=2), rate_hz)[:, 0]


def band_powers(windows: Array, rate_hz: float) -> Array:
    """For (windows, frames, channels, coordinates), as (windows, features). Of each channel: the logarithms of its
    power in four bands, and of its freeze index."""
    frequencies, power = _spectrum(windows, rate_hz)
    bands = [power[:, (frequencies >= low) & (frequencies < high)].sum(axis=(1, 3)) + _TINY for low, high in _BANDS_HZ]
    return np.log(np.hstack([*bands, bands[2] / (bands[0] + bands[1])])).astype(np.float32)


def _wavelet_mean(windows: Array) -> Array:
    """The mean size of the Haar detail coefficients, over the first three levels."""
    sizes: list[Array] = []
    while len(sizes) < 3 and windows.shape[1] >= 2:
        even, odd = windows[:, 0 : windows.shape[1] - 1 : 2], windows[:, 1::2]
        sizes.append(np.abs(even - odd) / np.sqrt(2))
        windows = (even + odd) / np.sqrt(2)
    return np.concatenate(sizes, axis=1).mean(axis=1)


def acceleration_features(positions: Array, rate_hz: float) -> Array:
    """The six features of Kwon et al. (2023) for (windows, frames, channels), as (windows, channels, 6).

    Acceleration is the second derivative of a cubic Savitzky-Golay fit over about 0.1 s.
    """
    width = max(5, round(0.1 * rate_hz) | 1)
    acceleration = signal.savitzky_golay(
        positions.swapaxes(0, 1), width, 3, derivative=2, sampling_rate_hz=rate_hz
    ).swapaxes(0, 1)
    frequencies, power = _spectrum(acceleration, rate_hz)
    return np.stack(
        [
            freezing_index(acceleration, rate_hz),
            acceleration.var(axis=1),
            np.array([signal.sample_entropy(window) for window in acceleration]),
            np.einsum("f,wfc->wc", frequencies, power) / (power.sum(axis=1) + _TINY),
            frequencies[power.argmax(axis=1)],
            _wavelet_mean(acceleration),
        ],
        axis=2,
    )


def _statistics(series: Array, rate_hz: float) -> Array:
    """For (windows, channels, frames), as (windows, channels, features)."""
    frames = series.shape[2]
    mean, deviation = series.mean(axis=2), series.std(axis=2)
    quantiles = np.sort(series, axis=2)[:, :, np.round(np.array([0.05, 0.5, 0.95]) * (frames - 1)).astype(int)]
    speed = np.abs(np.diff(series, axis=2, prepend=series[:, :, :1])).mean(axis=2)
    power = np.abs(fft.rfft(series - mean[:, :, None], axis=2)) ** 2
    frequencies = fft.rfftfreq(frames, 1 / rate_hz)
    total = power.sum(axis=2) + _TINY
    bands = [power[:, :, (frequencies >= low) & (frequencies < high)].sum(axis=2) / total for low, high in _BANDS_HZ]
    spectral = [*np.log(np.array(bands) + 1e-4), frequencies[power.argmax(axis=2)], power.max(axis=2) / total]
    return np.concatenate([quantiles, np.stack([mean, deviation, speed, *spectral], axis=2)], axis=2)


def window_statistics(windows: Array, rate_hz: float) -> Array:
    """For (windows, frames, ...), as (windows, features). Of each channel: level, spread, speed, and spectrum."""
    flat = windows.reshape(*windows.shape[:2], -1)
    size = max(1, _CHUNK_VALUES // flat[0].size)
    parts = [
        _statistics(np.ascontiguousarray(flat[start : start + size].swapaxes(1, 2), dtype=np.float32), rate_hz)
        for start in range(0, len(flat), size)
    ]
    return np.concatenate(parts, dtype=np.float32).reshape(len(flat), -1)


def cycle_statistics(curves: Array) -> Array:
    """For (cycles, points, joints), as (cycles, features). Of each joint: range, peaks and their timing, and shape."""
    slopes = np.diff(curves, axis=1)
    landmarks = [
        *(summary(curves, axis=1) for summary in (np.mean, np.std, np.min, np.max, np.ptp, np.argmin, np.argmax)),
        slopes.min(axis=1),
        slopes.max(axis=1),
    ]
    return np.hstack([*landmarks, curves[:, ::10].reshape(len(curves), -1)])


def _as_recording(cohort: Cohort, trial: Trial) -> Recording:
    signals = dict(zip(cohort.channels, trial.signal.swapaxes(0, 1), strict=True))
    is_skeleton = trial.signal.ndim == 3
    return Recording(
        cohort.sampling_rate_hz,
        len(trial.signal),
        markers=signals if is_skeleton else {},
        channels={} if is_skeleton else signals,
        units=dict(zip(cohort.channels, cohort.units, strict=False)),
        times_s=trial.times_s,
    )


def _gait_of(cohort: Cohort, trial: Trial, placement: str | None = None) -> Gait:
    """A placement or a height that cannot be used leaves the features to do without."""
    height_m = None
    with suppress(ValueError, KeyError):
        height_m = height_in(cohort.people.loc[trial.subject].to_dict())
    recording = _as_recording(cohort, trial)
    try:
        return measure(recording, trial.labels.get("placement", placement), height_m)
    except ValueError:
        return measure(replace(recording, channels={}))


def gait_features(cohort: Cohort, index: pd.DataFrame) -> pd.DataFrame:
    """For each example, the gait parameters of its own recording. It has no columns if no recording shows a stride.

    The recordings have the same channels, so a sensor is taken to be where most of them suggest.
    """
    trials = {number: cohort.trials[number] for number in sorted(set(index["trial"]))}
    features, inferred = {}, {}
    for number, trial in trials.items():
        gait = _gait_of(cohort, trial)
        features[number], inferred[number] = features_of(gait), gait.inferred_placement
    for placement, _ in Counter(filter(None, inferred.values())).most_common(1):
        for number in (number for number in trials if inferred[number] not in ("", placement)):
            features[number] = features_of(_gait_of(cohort, trials[number], placement))
    table = pd.DataFrame(list(features.values()), index=list(features), dtype=float)
    return table.dropna(axis=1, how="all").loc[index["trial"]]
