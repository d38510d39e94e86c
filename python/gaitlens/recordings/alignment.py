"""Bringing a recording to a study's or a model's channels, units and rate, or refusing it by name."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gaitlens import signal
from gaitlens._helpers.arrays import Array, runs
from gaitlens._helpers.words import listed, name_key
from gaitlens.recordings.joint_names import HIPS, PELVIS, joint_key, match_joints
from gaitlens.recordings.recording import Column, Recording

LONGEST_FILLED_GAP_S = 0.1
_DOUBTFUL = 0.25  # of a joint's median confidence in its recording
_G = 9.80665
_UNITS = {  # each kind of quantity, with the size of its units
    "length": {"m": 1, "meters": 1, "metres": 1, "cm": 1e-2, "mm": 1e-3, "in": 0.0254},
    "force": {"n": 1, "newton": 1, "newtons": 1, "kn": 1e3, "lbf": 4.4482216, "kgf": _G},
    "moment": {"nm": 1, "nmm": 1e-3},
    "angle": {"deg": 1, "degree": 1, "degrees": 1, "\u00b0": 1, "rad": 180 / math.pi, "radians": 180 / math.pi},
    "acceleration": {"m/s2": 1, "m/s/s": 1, "mm/s2": 1e-3, "g": _G, "mg": _G / 1000},
    "turning rate": {"deg/s": 1, "\u00b0/s": 1, "dps": 1, "mdps": 1e-3, "d/s": 1, "deg/sec": 1, "rad/s": 180 / math.pi},
    "pressure": {"pa": 1, "kpa": 1e3, "n/cm2": 1e4},
    "voltage": {"v": 1, "mv": 1e-3, "uv": 1e-6, "\u00b5v": 1e-6},
}


def _spelling(unit: str) -> str:
    return re.sub(r"[\s.^*()\u00b7]", "", unit.lower().replace("\u00b2", "2"))


def is_physical(unit: str) -> bool:
    """Unlike "flag" or "0/1"."""
    return any(_spelling(unit) in sizes for sizes in _UNITS.values()) or bool(
        re.fullmatch(r"[a-z]+/s(ec)?2?", _spelling(unit))
    )


def unit_factor(source: str, target: str) -> float | None:
    """What to multiply by, or None if the units measure different things. A unit that is not stated converts as 1."""
    a, b = _spelling(source), _spelling(target)
    if a == b or not a or not b:
        return 1.0
    return next((sizes[a] / sizes[b] for sizes in _UNITS.values() if a in sizes and b in sizes), None)


def factor_for(owner: str, name: str, source: str, target: str) -> float:
    """`unit_factor` for a column of the recording `owner`, which is refused if there is none."""
    if (factor := unit_factor(source, target)) is None:
        raise ValueError(
            f"{owner} has {name!r} in {source}, which cannot be converted to {target}; "
            "correct the unit, or leave the recording out"
        )
    return factor


@dataclass(frozen=True)
class Layout:
    """The form that every recording of a study is brought to."""

    channels: Sequence[str]
    units: Sequence[str]
    rate_hz: float


def find_columns(recording: Recording, names: Sequence[str]) -> list[Column]:
    """By exact name, or else whatever the case and punctuation."""
    columns = {column.name: column for column in recording.columns()}
    alike: dict[str, list[Column]] = {}
    for column in columns.values():
        alike.setdefault(name_key(column.name), []).append(column)
    found = [[columns[name]] if name in columns else alike.get(name_key(name), []) for name in names]
    if missing := [name for name, candidates in zip(names, found, strict=True) if not candidates]:
        raise ValueError(
            f"{recording.name} has no channel {listed([repr(name) for name in missing], 6)}; "
            f"it has {listed(list(columns), 25)}. Rename them, or choose other channels"
        )
    for name, candidates in zip(names, found, strict=True):
        if not all(np.array_equal(other.values, candidates[0].values, equal_nan=True) for other in candidates[1:]):
            raise ValueError(
                f"in {recording.name}, {name!r} may be any of {[column.name for column in candidates]}; "
                "give the exact name"
            )
    return [candidates[0] for candidates in found]


def default_channels(recording: Recording) -> list[str]:
    """A C3D file's plate forces; otherwise the channels that are signals; failing those, the angles and markers."""
    plates = [name for name in recording.signal_names if re.fullmatch(r"plate\d+\.F[xyz]", name)]
    return plates or recording.signal_names or [column.name for column in replace(recording, channels={}).columns()]


def _with_short_skips_as_gaps(recording: Recording, columns: list[Column]) -> tuple[list[Column], Array | None]:
    """A few lost packets become missing frames, to be filled like any short gap. Else each would end a window."""
    times, rate_hz = recording.times_s, recording.sampling_rate_hz
    if times is None:
        return columns, None
    steps = np.maximum(np.round(np.diff(times) * rate_hz), 1).astype(np.int64)
    steps[(steps - 1 > round(LONGEST_FILLED_GAP_S * rate_hz)) | (np.diff(times) * rate_hz <= 1.5)] = 1
    places = np.concatenate([[0], np.cumsum(steps)])
    if places[-1] < len(times):
        return columns, times
    spread = []
    for column in columns:
        values = np.full(places[-1] + 1, np.nan)
        values[places] = column.values
        spread.append(column._replace(values=values))
    return spread, np.interp(np.arange(places[-1] + 1), places, times)


def align(recording: Recording, layout: Layout, notes: list[str]) -> tuple[Array, Array | None]:
    """The signal (frames, channels) as float32, and the frames' times if it skips any. Short gaps are filled."""
    parts = []
    changes: dict[str, None] = {}
    columns, own_times = _with_short_skips_as_gaps(recording, find_columns(recording, layout.channels))
    for column, unit in zip(columns, layout.units, strict=True):
        factor = factor_for(recording.name, column.name, column.unit, unit)
        if factor != 1:
            changes[f"converted from {column.unit} to {unit}"] = None
        elif bool(unit) != bool(column.unit):
            changes[f"taken to be in {unit or column.unit}, though not every recording states a unit"] = None
        values = signal.fill_gaps(column.values * factor, round(LONGEST_FILLED_GAP_S * column.rate_hz))
        if np.isnan(values).sum() < np.isnan(column.values).sum():
            changes[f"gaps of up to {LONGEST_FILLED_GAP_S:g} s filled"] = None
        if abs(column.rate_hz / layout.rate_hz - 1) > 1e-3:
            changes[f"resampled from {column.rate_hz:g} to {layout.rate_hz:g} Hz"] = None
            values, times = _resampled(values, column.rate_hz, layout.rate_hz, own_times)
        else:
            drifts = abs(column.rate_hz / layout.rate_hz - 1) * len(values) > 0.5  # by half a frame at the end
            times = np.arange(len(values)) / column.rate_hz if drifts and own_times is None else own_times
        parts.append(values.astype(np.float32))
    if changes:
        notes.append(f"{recording.name}: {'; '.join(changes)}.")
    frames = min(map(len, parts))
    return np.column_stack([part[:frames] for part in parts]), None if times is None else times[:frames]


def _resampled(values: Array, from_hz: float, to_hz: float, times_s: Array | None) -> tuple[Array, Array | None]:
    """Each stretch between skips in time on its own. Missing frames stay missing."""
    if times_s is not None:
        cuts = np.flatnonzero(np.diff(times_s) > 1.5 / from_hz) + 1
        pieces = [_resampled(piece, from_hz, to_hz, None)[0] for piece in np.split(values, cuts)]
        times = [
            times_s[start] + np.arange(len(piece)) / to_hz for start, piece in zip([0, *cuts], pieces, strict=True)
        ]
        joined = np.concatenate(times)
        rising = np.diff(np.maximum.accumulate(joined), prepend=-1) > 0
        return np.concatenate(pieces)[rising], joined[rising]
    missing = np.isnan(values)
    frames = np.arange(len(values))
    bridged = (
        np.interp(frames, frames[~missing], values[~missing])
        if missing.any() and not missing.all()
        else np.nan_to_num(values)
    )
    level = bridged.mean()  # the filter's ripple is in proportion to any offset
    result = signal.resample(bridged - level, from_hz=from_hz, to_hz=to_hz) + level
    for start, end in runs(missing):
        result[math.floor(start * to_hz / from_hz) : math.ceil(end * to_hz / from_hz)] = np.nan
    return result, None


def with_skips_as_gaps(values: Array, times_s: Array | None, rate_hz: float) -> tuple[Array, Array]:
    """With a missing frame wherever time skips, and the time of every frame."""
    if times_s is None:
        return values, np.arange(len(values)) / rate_hz
    skips = np.flatnonzero(np.diff(times_s) > 1.5 / rate_hz) + 1
    return np.insert(values, skips, np.nan, axis=0), np.insert(times_s, skips, times_s[skips - 1] + 1 / rate_hz)


def nearest_frames(recording: Recording, times_s: Array) -> Array:
    frames = np.searchsorted(recording.frame_times_s, times_s - 0.5 / recording.sampling_rate_hz)
    return np.minimum(frames, recording.n_frames - 1)


def markers_for(recording: Recording, joints: Sequence[str]) -> dict[str, list[str]]:
    """For each joint that is there, the markers whose mean it is: its own, or for a pelvis the two hips."""
    found = {joint: [marker] for joint, marker in match_joints(joints, recording.markers).items()}
    hips = list(match_joints(HIPS, recording.markers).values())
    derived = [joint for joint in joints if joint_key(joint) == PELVIS and joint not in found and len(hips) == 2]
    return found | dict.fromkeys(derived, hips)


def _trusted(recording: Recording, marker: str) -> Array:
    """Doubt is judged against the joint's own confidence: a limb on the far side is always doubted, yet usable."""
    points = recording.markers[marker]
    confidence = recording.channels.get(recording.confidences.get(marker, ""))
    if confidence is None or not (confidence > 0).any():
        return points
    return np.where((confidence < _DOUBTFUL * np.median(confidence[confidence > 0]))[:, None], np.nan, points)


def align_joints(
    recording: Recording, joints: Sequence[str], unit: str, rate_hz: float, notes: list[str]
) -> tuple[Array, Array | None]:
    """Markers as (frames, joints, coordinates). Up to half of the joints may be absent; they are NaN throughout."""
    found = markers_for(recording, joints)
    absent = [joint for joint in joints if joint not in found]
    if len(absent) > len(found):
        raise ValueError(
            f"{recording.name} lacks the markers {listed(absent, 10)}; it has {listed(list(recording.markers), 25)}. "
            "Choose the skeleton that fits"
        )
    if absent:
        notes.append(f"{recording.name}: the markers {listed(absent, 10)} are absent, and count as missing.")
    markers = {name: _trusted(recording, name) for names in found.values() for name in names}
    coordinates = min(points.shape[1] for points in markers.values())
    columns = [f"{name}.{axis}" for name in markers for axis in "xyz"[:coordinates]]
    values, times = align(
        replace(recording, markers=markers, channels={}, angles={}),
        Layout(columns, [unit] * len(columns), rate_hz),
        notes,
    )
    aligned = dict(zip(markers, np.split(values, len(markers), axis=1), strict=True))
    points = np.full((len(values), len(joints), coordinates), np.nan, dtype=np.float32)
    for joint, names in found.items():
        points[:, list(joints).index(joint)] = np.mean([aligned[name] for name in names], axis=0)
    return points, times
