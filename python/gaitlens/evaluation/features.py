"""Hand-made features, for the baselines that the networks are compared with."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import fft

from gaitlens import signal
from gaitlens._helpers.arrays import Array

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
