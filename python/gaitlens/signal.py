"""Signal conditioning, computed in C++ in double precision. Time is the first axis, and NaN marks a missing value."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gaitlens import _core
from gaitlens._helpers.arrays import Array, real_array

__all__ = [
    "INTERVALS",
    "FootEvents",
    "StreamingFilter",
    "body_coordinates",
    "butterworth",
    "cut_cycles",
    "events_from_force",
    "events_from_markers",
    "fill_gaps",
    "filter_causal",
    "filter_zero_phase",
    "gait_intervals",
    "heading",
    "resample",
    "resample_points",
    "rescale",
    "sagittal_angles",
    "sample_entropy",
    "savitzky_golay",
    "window_starts",
    "windows",
]

#: The seven intervals of a stride, from table 1 of Alharthi (2024).
INTERVALS = (
    "A heel strike",
    "B loading response",
    "C mid-stance",
    "D terminal stance",
    "E pre-swing",
    "F initial swing",
    "G terminal swing",
)


class FootEvents(NamedTuple):
    """The frames at which one foot lands and leaves."""

    strikes: Array
    offs: Array


def _series(x: ArrayLike) -> Array:
    return real_array(x, "the signal")


def _sections(sos: ArrayLike) -> list[list[float]]:
    array = real_array(sos, "the filter")
    if array.ndim != 2 or array.shape[1] != 6:
        raise ValueError(f"a filter is second-order sections shaped (n, 6), as butterworth returns; got {array.shape}")
    return array.tolist()


def butterworth(
    order: int, cutoff_hz: float | tuple[float, float], *, sampling_rate_hz: float, band: str = "lowpass"
) -> Array:
    """Second-order sections in SciPy's layout. `band` is "lowpass", "highpass", "bandpass" or "bandstop"."""
    return np.array(_core.butterworth(order, np.atleast_1d(cutoff_hz).tolist(), sampling_rate_hz, band))


def filter_zero_phase(sos: ArrayLike, x: ArrayLike) -> Array:
    """Filters forwards and backwards, like SciPy's sosfiltfilt."""
    return _core.filter_zero_phase(_sections(sos), _series(x))


def filter_causal(sos: ArrayLike, x: ArrayLike, *, settled: bool = False) -> Array:
    """Filters forwards from rest, like SciPy's sosfilt, or if `settled` as if the first frame had always been there."""
    return _core.filter_causal(_sections(sos), _series(x), settled)


class StreamingFilter:
    """`filter_causal` for frames that arrive in pieces."""

    def __init__(self, sos: ArrayLike, channels: int, *, settled: bool = False) -> None:
        self._engine = _core.StreamingFilter(_sections(sos), channels)
        self._settle = settled

    def process(self, frames: ArrayLike) -> Array:
        """Filters the next frames, shaped (frames, channels)."""
        result = self._engine.process(_series(frames), self._settle)
        self._settle = False
        return result


def resample(x: ArrayLike, *, from_hz: float, to_hz: float, edges: str = "hold") -> Array:
    """Changes the rate with an anti-aliasing filter, like SciPy's resample_poly.

    Past its ends the signal is taken to "hold" its value or be "zero": SciPy's padtype "edge" and "constant".
    """
    return _core.resample(_series(x), from_hz, to_hz, edges)


def resample_points(x: ArrayLike, points: int = 101, *, interpolation: str = "cubic") -> Array:
    """Evenly spaced points from the first frame to the last, by SciPy's default CubicSpline or "linear"."""
    return _core.resample_points(_series(x), points, interpolation)


def savitzky_golay(
    x: ArrayLike, window: int, order: int, *, derivative: int = 0, sampling_rate_hz: float = 1.0
) -> Array:
    """Smooths, or differentiates per second, like SciPy's savgol_filter."""
    return _core.savitzky_golay(_series(x), window, order, derivative, sampling_rate_hz)


def rescale(x: ArrayLike, *, fitted_on: ArrayLike | None = None) -> Array:
    """Maps the range of each channel (the last axis) in `fitted_on`, by default `x` itself, to [-1, 1]."""
    values, reference = _series(x), _series(x if fitted_on is None else fitted_on)
    if values.ndim > 1 and values.shape[-1:] != reference.shape[-1:]:
        raise ValueError(f"the signal is shaped {values.shape} and fitted_on {reference.shape}; their channels differ")
    centre, scale = _core.fit_scaling(reference.reshape(-1, 1) if values.ndim == 1 else reference, True)
    return (values - centre) / scale


def fill_gaps(x: ArrayLike, longest_frames: int) -> Array:
    """Bridges gaps up to that long with straight lines. Longer gaps, and those at either end, stay NaN."""
    return _core.fill_gaps(_series(x), longest_frames)


def window_starts(x: ArrayLike, length: int, stride: int | None = None, *, times_s: ArrayLike | None = None) -> Array:
    """The first frame of each window.

    None crosses a frame with a missing value, or a step in `times_s` of more than 1.5 times the usual one.
    """
    times = np.empty(0) if times_s is None else real_array(times_s, "times_s")
    return _core.window_starts(_series(x), length, length if stride is None else stride, times)


def windows(
    x: ArrayLike, length: int, stride: int | None = None, *, times_s: ArrayLike | None = None
) -> tuple[Array, Array]:
    """The windows (windows, length, ...) at `window_starts`, and those starts."""
    starts = window_starts(x, length, stride, times_s=times_s)
    return _series(x)[starts[:, None] + np.arange(length)], starts


def sample_entropy(x: ArrayLike, length: int = 2, tolerance: float = 0.2) -> Array:
    """The sample entropy of each channel, with `tolerance` in standard deviations."""
    return np.array(_core.sample_entropy(_series(x), length, tolerance))


def events_from_force(total_force: ArrayLike) -> FootEvents:
    """Contacts from the total vertical force under one foot, in any unit."""
    return FootEvents(*_core.events_from_force(_series(total_force)))


def gait_intervals(foot: FootEvents, other: FootEvents, n_frames: int) -> Array:
    """For each frame, the position in `INTERVALS` of this foot's stride, or -1 where that is unknown."""
    return _core.gait_intervals(list(foot.strikes), list(foot.offs), list(other.strikes), list(other.offs), n_frames)


def heading(left_hip: ArrayLike, right_hip: ArrayLike, *, up: int = 2) -> Array:
    """The level unit vector (frames, 3) in which the pelvis faces. Axes are right-handed and `up` is the vertical."""
    return _core.heading(_series(left_hip), _series(right_hip), up)


def body_coordinates(markers: ArrayLike, left_hip: int, right_hip: int, *, up: int = 2) -> Array:
    """Markers (frames, joints, 3) as forward, left and up from midway between the hips."""
    return _core.body_coordinates(_series(markers), left_hip, right_hip, up)


def events_from_markers(
    heel: ArrayLike, toe: ArrayLike, pelvis: ArrayLike, forward: ArrayLike, *, sampling_rate_hz: float
) -> FootEvents:
    """Zeni's events: heel farthest ahead of the pelvis, toe farthest behind, along `forward` from `heading`."""
    return FootEvents(
        *_core.events_from_markers(_series(heel), _series(toe), _series(pelvis), _series(forward), sampling_rate_hz)
    )


def sagittal_angles(
    hip: ArrayLike,
    knee: ArrayLike,
    ankle: ArrayLike,
    toe: ArrayLike,
    forward: ArrayLike,
    *,
    heel: ArrayLike | None = None,
    up: int = 2,
) -> Array:
    """Hip flexion, knee flexion and ankle dorsiflexion in degrees, (frames, 3), from one leg's markers.

    Markers are not joint centres, so each curve differs from a calibrated model's by a roughly constant offset.
    """
    foot_start = _series(ankle if heel is None else heel)
    return _core.sagittal_angles(
        _series(hip), _series(knee), _series(ankle), foot_start, _series(toe), _series(forward), up
    )


def cut_cycles(
    x: ArrayLike,
    strikes: Sequence[int] | Array,
    points: int = 101,
    *,
    shortest_frames: int = 2,
    longest_frames: int = 2**31 - 1,
) -> tuple[Array, Array]:
    """Strides (cycles, points, ...) and the two strikes (cycles, 2) of each. Strides with a gap are left out."""
    return _core.cut_cycles(_series(x), list(strikes), points, shortest_frames, longest_frames)
