"""When each foot lands and leaves, from whatever a recording has: events, force, foot switches or markers."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from gaitlens import signal
from gaitlens._helpers.arrays import Array, runs
from gaitlens.recordings import legs
from gaitlens.recordings.alignment import find_columns, unit_factor
from gaitlens.recordings.recording import Column, Recording
from gaitlens.recordings.skeletons import mirror_of, side_of

SIDES = ("left", "right")
_BOUNCE_S = 0.08  # shorter contacts, and shorter breaks in one, are a switch bouncing or a foot scuffing
_NOT_A_LOAD = re.compile(r"acc|gyr|mag|angle|emg|cop|moment|power|[\W_\d](m[xyz]|f[xy])$", re.IGNORECASE)
_MOTION_UNITS = ("m", "deg", "m/s2", "deg/s", "Nm")


@dataclass(frozen=True, eq=False)
class Foot:
    """Times in seconds, rising."""

    strikes: Array
    offs: Array


@dataclass(frozen=True, eq=False)
class Contacts:
    source: str
    feet: dict[str, Foot]  #: by side; one may be absent
    knows_sides: bool = True


def _times(recording: Recording, frames: Array, rate_hz: float) -> Array:
    if rate_hz == recording.sampling_rate_hz:
        return recording.frame_times_s[frames]
    return frames / rate_hz


def _stored(recording: Recording) -> Contacts:
    def times(name: str, side: str) -> Array:
        return np.unique([event.time_s for event in recording.events if (event.name, event.side) == (name, side)])

    return Contacts("events", {side: Foot(times("foot_strike", side), times("foot_off", side)) for side in SIDES})


def _upright(values: Array) -> Array:
    """A plate may report the load as a force below zero."""
    low, high = np.percentile(values, [5, 95])
    return -values if abs(high) < 0.03 * (high - low) else values


def _rests_unloaded(values: Array) -> bool:
    """Whether a signal lies flat at its bottom for a good part of the time. A sine spends 18% of its time there."""
    low, high = np.percentile(values, [5, 95])
    return bool(high > low and np.mean(values < low + 0.12 * (high - low)) > 0.26)


def _load_events(load: Array, rate_hz: float) -> signal.FootEvents:
    """For a stretch without gaps. Noise on the unloaded level is flattened first, and bounces are dropped after."""
    smooth = median_filter(load, 2 * round(0.01 * rate_hz) + 1, mode="nearest")
    low, high = np.percentile(smooth, [5, 95])
    unloaded = smooth[smooth <= low + 0.35 * (high - low)]
    floor = np.median(unloaded) + 3 * np.median(np.abs(unloaded - np.median(unloaded)))
    found = signal.events_from_force(np.maximum(smooth, min(floor, low + 0.25 * (high - low))))

    changes = np.zeros(len(load), dtype=int)
    changes[found.strikes], changes[found.offs] = 1, -1
    level = changes.cumsum()
    on_ground = level > level.min()
    for state in (False, True):
        for start, end in runs(on_ground == state):
            if end - start < _BOUNCE_S * rate_hz and start > 0 and end < len(load):
                on_ground[start:end] = not state
    starts, ends = runs(on_ground).T
    return signal.FootEvents(starts[starts > 0], ends[ends < len(load)])


def _foot_from(recording: Recording, columns: Sequence[Column], checked: bool) -> Foot | None:
    """From the sum of one foot's channels. If `checked`, None unless that looks like a load."""
    if len({len(column.values) for column in columns}) > 1:
        raise ValueError(f"the channels {[column.name for column in columns]} differ in rate; name those of one rate")
    rate_hz = columns[0].rate_hz
    total = signal.fill_gaps(np.sum([column.values for column in columns], axis=0, dtype=float), round(0.1 * rate_hz))
    seen = np.isfinite(total)
    if seen.sum() < 10:
        return None
    total[seen] = _upright(total[seen])
    if checked and not _rests_unloaded(total[seen]):
        return None
    stretches = [(start, _load_events(total[start:end], rate_hz)) for start, end in runs(seen) if end - start >= 10]
    if not stretches:
        return None
    strikes = np.concatenate([start + events.strikes for start, events in stretches])
    offs = np.concatenate([start + events.offs for start, events in stretches])
    if any(all(part in column.name.lower() for column in columns) for part in ("heel", "toe")):
        offs = offs[:0]  # one end of the foot times the stride, but not the stance
    return Foot(_times(recording, strikes, rate_hz), _times(recording, offs, rate_hz))


def _may_be_a_load(column: Column) -> bool:
    is_motion = bool(column.unit) and any(unit_factor(column.unit, unit) for unit in _MOTION_UNITS)
    return not is_motion and not _NOT_A_LOAD.search(column.name) and bool(np.isfinite(column.values).any())


def _sided_channels(columns: Sequence[Column]) -> dict[str, list[Column]]:
    """By side: a foot's total if it has one, else all its sensors."""
    names = [column.name for column in columns]
    sided = [
        column
        for position, (column, twin) in enumerate(zip(columns, mirror_of(names), strict=True))
        if twin != position or re.search("left|right", column.name, re.IGNORECASE)
    ]
    by_side = {}
    for side in SIDES:
        own = [column for column in sided if side_of(column.name) == side]
        totals = [column for column in own if re.search("total|sum", column.name, re.IGNORECASE)]
        if own:
            by_side[side] = totals[:1] or [column for column in own if column.rate_hz == own[0].rate_hz]
    return by_side


def _from_channels(recording: Recording, by_side: dict[str, list[Column]], checked: bool) -> Contacts:
    feet = {side: foot for side, columns in by_side.items() if (foot := _foot_from(recording, columns, checked))}
    used = [f"{side}: {'+'.join(column.name for column in by_side[side])}" for side in feet]
    return Contacts(f"channels ({'; '.join(used)})", feet)


def _alternate(first: Foot, second: Foot) -> bool:
    """Whether the second lands near the middle of the first's strides, as the other foot does."""
    within = second.strikes[
        (second.strikes > first.strikes.min(initial=np.inf)) & (second.strikes < first.strikes.max(initial=0))
    ]
    if not len(within):
        return False
    return bool(0.3 < np.median(np.interp(within, first.strikes, np.arange(len(first.strikes))) % 1) < 0.7)


def _from_loads(recording: Recording) -> Contacts:
    """Where names give no side, one or two plates may be feet, as may the channels of a recording that has no more."""
    columns = [column for column in find_columns(recording, recording.signal_names) if _may_be_a_load(column)]
    if by_side := _sided_channels(columns):
        return _from_channels(recording, by_side, True)
    plates = [column for column in columns if re.fullmatch(r"plate\d+\.Fz", column.name)]
    loads = plates or (columns if len(columns) == len(recording.signal_names) else [])
    if len(loads) not in (1, 2) or loads[0].rate_hz != loads[-1].rate_hz:
        return Contacts("channels", {})
    feet = _from_channels(recording, {side: [load] for side, load in zip(SIDES, loads, strict=False)}, True).feet
    if len(feet) == 2 and not _alternate(*feet.values()):  # two places under one foot
        feet = _from_channels(recording, {"left": loads}, True).feet
    return Contacts(f"channels ({', '.join(load.name for load in loads)}; sides unknown)", feet, knows_sides=False)


def _from_markers(recording: Recording, events: dict[str, signal.FootEvents]) -> Contacts:
    times = recording.frame_times_s
    return Contacts("markers", {side: Foot(times[found.strikes], times[found.offs]) for side, found in events.items()})


def _events_in_view(recording: Recording) -> dict[str, signal.FootEvents]:
    """Zeni's events for poses from a camera, whose depth is absent or poor: only the first two coordinates count."""

    def point(side: str, *landmarks: str) -> Array:
        return legs.marker(recording, side, *landmarks) * [1, 1, 0]

    pelvis = (point("left", "pelvis") + point("right", "pelvis")) / 2
    heels = {side: point(side, "heel", "ankle") for side in SIDES}
    if np.isfinite(pelvis + heels["left"] + heels["right"]).all(axis=1).sum() < 10:
        raise ValueError("the hips and both feet are hardly ever seen together")
    rate_hz = recording.sampling_rate_hz
    forward = legs.forward_in_view(pelvis, heels["left"], heels["right"], rate_hz)
    return {
        side: signal.events_from_markers(
            heels[side], point(side, "toe", "ankle", "heel"), pelvis, forward, sampling_rate_hz=rate_hz
        )
        for side in SIDES
    }


def _events_in_space(recording: Recording) -> dict[str, signal.FootEvents]:
    return {side: legs.foot_events(recording, side, detect=True) for side in SIDES}


def is_from_a_camera(recording: Recording) -> bool:
    """Depth that is absent or flat, or coordinates that are fractions of an image."""
    points = np.concatenate([values[:: 1 + len(values) // 200, :2] for values in recording.markers.values()])
    if any(values.shape[1] < 3 or not np.nan_to_num(values[:, 2]).any() for values in recording.markers.values()):
        return True
    has_unit = any(recording.units.get(name) for name in recording.markers)
    return not has_unit and bool(np.mean((points > -0.05) & (points < 1.05)) > 0.95 * np.isfinite(points).mean())


def named_contacts(recording: Recording, names: dict[str, Sequence[str]]) -> Contacts:
    """From these channels, by side, whatever they look like."""
    return _from_channels(recording, {side: find_columns(recording, own) for side, own in names.items()}, False)


def possible_contacts(recording: Recording) -> Iterator[Contacts]:
    """From each source that the recording may have, the most exact first."""
    yield _stored(recording)
    yield _from_loads(recording)
    if recording.markers:
        try:
            events = (_events_in_view if is_from_a_camera(recording) else _events_in_space)(recording)
        except ValueError:
            return  # it lacks the hips or the feet
        yield _from_markers(recording, events)
