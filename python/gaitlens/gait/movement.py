"""How much, how fast and how regularly a part of the body moves. That needs no strides, so it suits a freeze."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from gaitlens import _core
from gaitlens._helpers.arrays import Array
from gaitlens.gait.bodies import measured_axes
from gaitlens.gait.sensors import ELSEWHERE, Sensor, described_for_headers, sensors_in
from gaitlens.gait.terms import Term
from gaitlens.recordings.imus import channel_words
from gaitlens.recordings.recording import Recording

ROTATION, ACCELERATION, SPEED, SIZE = "rotation", "acceleration", "speed", "size"
_VERBS = {
    ROTATION: ("rotate PART {}", "more slowly", "faster"),
    ACCELERATION: ("move PART {} forcefully", "less", "more"),
    SPEED: ("move PART {}", "more slowly", "faster"),
    SIZE: ("show {} swings in PART", "smaller", "larger"),
}
TREMBLING_HZ = (3.0, 8.0)  # the freeze band of Moore et al. (2008)
_LIVELY = 0.6  # of the upper quartile of movement; less is standing, or shuffling on the spot
_AROUND_S = 1.5
_SLOWEST_HZ, _STEP_OR_STRIDE_S = 0.5, (0.4, 2.5)
LEGS = re.compile("kne|sha(nk)?$|tib|ank|hee|toe|foot", re.IGNORECASE)
ARMS = re.compile("elb|wr[iab]|hand|thumb|pinky|fin$|frm|^(?!.*foot).*index", re.IGNORECASE)
_HIPS = re.compile("hip|asi|psi|pelvis|sacr", re.IGNORECASE)
_INERTIAL_WORDS = re.compile(r"(acc|gyr)\w*|[agxyz]|ml|ap|si|v|forward|vertical|lateral")


@dataclass(frozen=True)
class Vector:
    """Channels that measure one quantity."""

    quantity: str
    channels: Sequence[int]
    unit: str = ""
    factor: float = 1  #: to that unit


@dataclass(frozen=True)
class Part:
    """One inertial sensor, both legs or arms of a skeleton, or the channels that share a unit."""

    key: str
    words: str  #: such as "the left shank"
    vectors: Sequence[Vector]  #: the first one shows its rhythm
    axes: Sequence[int] = ()  #: of a skeleton, the coordinates to use

    def terms(self, in_freezes: bool = False) -> list[Term]:
        """In the order of the columns of `measures`. In walking, the band of trembling holds the steps' jolts."""
        key, words, terms = self.key, self.words, []
        for vector in self.vectors:
            verb, less, more = _VERBS[vector.quantity]
            unit = vector.unit if vector.quantity == SPEED else f"{vector.unit} RMS".strip()
            title, verb = f"{vector.quantity} of {words} ({unit})", verb.replace("PART", words)
            terms.append(Term(f"{key}_{vector.quantity}", title, verb, less, more, "", f" {unit}"))
        fast, regular = f"move {words} {{}} jerkily", f"move {words} {{}} regularly"
        if self.vectors[0].quantity == SIZE:
            fast, regular = f"show {{}} fast change in {words}", f"show {{}} regularity in {words}"
        noun, fast = ("trembling", f"tremble {{}} in {words}") if in_freezes else ("jerkiness", fast)
        band = "of the power at 3 to 8 Hz"
        return [
            *terms,
            Term(f"{key}_trembling", f"{noun} of {words} (% {band})", fast, "less", "more", "%", f" {band}"),
            Term(f"{key}_regularity", f"regularity of {words}", regular, "less", "more", "", " in autocorrelation"),
        ]


def _part_of_sensor(sensor: Sensor, names: Sequence[str], placement: str | None) -> Part:
    factors, vectors = _core.imu_units(described_for_headers(sensor)), []
    for part, quantity, unit in (
        ("angular_velocity", ROTATION, "\u00b0/s"),
        ("acceleration", ACCELERATION, "m/s\u00b2"),
    ):
        if part in sensor.parts:
            channels = [names.index(column.name) for column in sensor.parts[part]]
            is_known = np.isfinite(factors[part])
            vectors.append(Vector(quantity, channels, unit, factors[part]) if is_known else Vector(quantity, channels))
    name = " ".join(word for word in channel_words(sensor.channels[0]) if not _INERTIAL_WORDS.fullmatch(word))
    place = " ".join(filter(None, sensor.placement[::-1])) if sensor.placement.place not in ("", ELSEWHERE) else name
    words = (place or placement or "sensor").replace("_", " ")
    return Part(name.replace(" ", "_") or "sensor", f"the {words}", vectors)


def inertial_parts(recording: Recording, placement: str | None = None) -> list[Part]:
    """`recording` is an `aligned_recording`. `placement` names a sensor whose channels do not."""
    return [_part_of_sensor(sensor, list(recording.channels), placement) for sensor in sensors_in(recording)]


def parts_of(recording: Recording, placement: str | None = None) -> list[Part]:
    """Its inertial sensors, or else its limbs, or else its channels by unit."""
    if sensors := inertial_parts(recording, placement):
        return sensors
    if recording.markers:
        limbs = {
            name: [number for number, joint in enumerate(recording.markers) if pattern.search(joint)]
            for name, pattern in (("legs", LEGS), ("arms", ARMS))
        }
        limbs = limbs if limbs["legs"] else {"body": list(range(len(recording.markers)))}
        vectors = {name: Vector(SPEED, joints, "body lengths a second") for name, joints in limbs.items() if joints}
        return [Part(name, f"the {name}", [vector], measured_axes(recording)) for name, vector in vectors.items()]
    by_unit: dict[str, list[int]] = {}
    for number, name in enumerate(recording.channels):
        by_unit.setdefault(recording.units.get(name, ""), []).append(number)
    suffixes = {unit: f" in {unit or 'no unit'}" if len(by_unit) > 1 else "" for unit in by_unit}
    return [
        Part(f"signal{suffix}".replace(" ", "_"), f"the signal{suffix}", [Vector(SIZE, by_unit[unit], unit)])
        for unit, suffix in suffixes.items()
    ]


def joint_velocities(poses: Array, joints: Sequence[str], rate_hz: float) -> Array:
    """About the hips, in body lengths a second, for `poses` (windows, frames, joints, coordinates).

    A body length is the largest extent of the joints along any axis. Frames are averaged over 0.05 s against jitter.
    """
    hips = [number for number, joint in enumerate(joints) if _HIPS.search(joint)] or list(range(len(joints)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a marker may be missing throughout
        centred = poses - np.nanmean(poses[:, :, hips], axis=2, keepdims=True)
        lengths = np.nanmedian(np.nanmax(centred, axis=2) - np.nanmin(centred, axis=2), axis=1).max(axis=1)
    steps = (
        np.diff(centred, axis=1, prepend=centred[:, :1]) / np.where(lengths > 0, lengths, np.nan)[:, None, None, None]
    )
    smooth = uniform_filter1d(np.nan_to_num(steps), max(1, round(0.05 * rate_hz)), axis=1)
    return np.where(np.isnan(steps), np.nan, smooth * rate_hz)


def around(values: Array, frames: Sequence[int] | Array, rate_hz: float) -> Array:
    """A window about each of these frames. At an end of the recording, its last frame repeats."""
    radius = max(2, round(_AROUND_S * rate_hz))
    return values[np.clip(np.asarray(frames)[:, None] + np.arange(-radius, radius), 0, len(values) - 1)]


def are_walking(sizes: Array, unfrozen: Array) -> Array:
    """Of one person's windows, those that are unfrozen and not standing. `sizes` is the first of their `measures`."""
    unfrozen = unfrozen & np.isfinite(sizes)
    return unfrozen & (sizes >= _LIVELY * np.quantile(sizes[unfrozen], 0.75)) if unfrozen.any() else unfrozen


def _rhythm(values: Array, rate_hz: float) -> list[Array]:
    """The share of trembling, and the highest unbiased autocorrelation at the lag of a step or a stride."""
    frames = values.shape[1]
    power = (np.abs(fft.rfft(values, 2 * frames, axis=1)) ** 2).sum(axis=2)
    frequencies = fft.rfftfreq(2 * frames, 1 / rate_hz)
    power[:, frequencies < _SLOWEST_HZ] = 0
    total = np.where(power.any(axis=1), power.sum(axis=1), np.nan)
    trembling = power[:, (frequencies >= TREMBLING_HZ[0]) & (frequencies < TREMBLING_HZ[1])].sum(axis=1)
    shortest, longest = np.round(np.array(_STEP_OR_STRIDE_S) * rate_hz).astype(int)
    lags = np.arange(max(shortest, 1), min(longest, frames * 2 // 3))
    likeness = fft.irfft(power / total[:, None], axis=1)
    regularity = (likeness[:, lags] * frames / (frames - lags)).max(axis=1, initial=0) / likeness[:, 0]
    return [100 * trembling / total, np.minimum(regularity, 1) if len(lags) else np.full(len(values), np.nan)]


def measures(windows: Array, parts: Sequence[Part], names: Sequence[str], rate_hz: float) -> Array:
    """(windows, the parts' terms), for (windows, frames, channels or joints, ...). A window with a gap has NaN."""
    if windows.ndim == 4:
        windows = np.nan_to_num(joint_velocities(windows[..., list(parts[0].axes)], names, rate_hz))
    columns = []
    for part in parts:
        signals = [windows[:, :, list(vector.channels)].reshape(*windows.shape[:2], -1) for vector in part.vectors]
        centred = [values - values.mean(axis=1, keepdims=True) for values in signals]
        for vector, values in zip(part.vectors, centred, strict=True):
            joints = len(vector.channels) if vector.quantity in (SPEED, SIZE) else 1
            columns.append(vector.factor * np.sqrt(np.square(values).sum(axis=2).mean(axis=1) / joints))
        columns += _rhythm(centred[0], rate_hz)
    return np.column_stack(columns)
