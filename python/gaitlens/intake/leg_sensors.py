"""A recording's sensors on the legs, for a segmenter that takes any of those. See docs/pretrained.md."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gaitlens import _core
from gaitlens._helpers.arrays import Array
from gaitlens._helpers.words import counted, in_a_row, listed
from gaitlens.gait.sensors import PART_UNITS, Sensor, described_for_headers, placement_in, sensors_in
from gaitlens.recordings.alignment import unit_factor
from gaitlens.recordings.imus import channel_words, is_in
from gaitlens.recordings.matching import UnmatchedError, renamed
from gaitlens.recordings.recording import Column, Recording

#: The headers' name for each kind of sensor, by the unit in which the model takes it.
KINDS = {"g": "accelerometer", "deg/s": "gyroscope"}
LEFT_OUT = "Left out: "  # how a remark on that begins
MODEL_UNITS = {"acceleration": "g", "angular_velocity": "deg/s"}
LEG_PLACES = ("foot", "shank", "")  # a sensor that names no place is taken to be on a leg
_LOWEST_RATE_HZ = 20  # for units and places to be told from the signal
_MOST_LOST = 0.1  # of the time that the best sensor covers
_IDLE = 0.05  # of the movement of the liveliest sensor of its kind
_FEWEST_STRIDES = 10  # without strides, a leg that is frozen throughout also moves like a trunk
_USUAL_UNITS = ("g", "m/s2", "mg", "mm/s2", "deg/s", "rad/s")
_COUNTS = "raw counts"
_NAMING = "name its three columns like ankle_acc_x or ankle_gyr_x, or give --map ankle_acc_x=COLUMN for each"


@dataclass(frozen=True, eq=False)
class Choice:
    recording: Recording  #: its signals are those that the model takes, in the model's units
    remarks: list[str]  #: on what was used and assumed
    doubts: list[str]  #: reasons why the model may not apply


def _title(columns: Sequence[Column]) -> str:
    """Such as ankle_acc_x/y/z."""
    names = [column.name for column in columns]
    shared = max(length for length in range(len(names[0]) + 1) if len({own[:length] for own in names}) == 1)
    is_short = all(len(name) - shared <= 2 for name in names)
    return "/".join([names[0], *(name[shared * is_short :] for name in names[1:])])


def _ranges(columns: Sequence[Column]) -> Array:
    """(axes, seconds): how far the values spread in each. NaN where they are missing."""
    second = max(1, min(round(columns[0].rate_hz), *(len(column.values) for column in columns)))
    length = min(len(column.values) for column in columns) // second * second
    blocks = np.stack([column.values[:length].reshape(-1, second) for column in columns])
    return np.fmax.reduce(blocks, axis=2) - np.fmin.reduce(blocks, axis=2)


@dataclass(frozen=True, eq=False)
class _Vector:
    """An accelerometer or a gyroscope."""

    columns: list[Column]  #: three, in the model's unit
    guessed_unit: str  #: if they stated none
    is_placed: bool

    @property
    def name(self) -> str:
        return _title(self.columns)

    @property
    def unit(self) -> str:
        return self.columns[0].unit


def is_on_a_leg(placement: str) -> bool:
    """Or may be, if the words name no place."""
    return placement_in(channel_words(placement)).place in LEG_PLACES


def _candidates(recording: Recording, are_mapped: bool) -> list[Sensor]:
    """All but those whose names put them elsewhere. If the columns `are_mapped`, each must belong to one."""
    sensors = sensors_in(recording) or sensors_in(recording, is_stated=not recording.markers)
    on_legs = [sensor for sensor in sensors if sensor.placement.place in LEG_PLACES or are_mapped]
    spare = [name for name in recording.channels if not any(name in sensor.channels for sensor in sensors)]
    if are_mapped and spare:
        raise UnmatchedError(f"columns are mapped to {listed(spare, 9)}, which is no whole sensor; {_NAMING}")
    if on_legs:
        return on_legs
    columns = listed([f"{own.name} [{own.unit}]" if own.unit else own.name for own in recording.columns()], 25)
    names = listed([sensor.channels[0] for sensor in sensors], 6)
    found = f"by their names, its sensors ({names}) are worn elsewhere" if sensors else f"its columns are {columns}"
    raise UnmatchedError(
        f"the model needs an accelerometer or a gyroscope on a shank, ankle or foot, and {recording.name} has none: "
        f"{found}. If it has one, convert it to g, m/s2, deg/s or rad/s, and {_NAMING}"
    )


def _unit_with(factor: float, part: str) -> str:
    """`factor` leads to the part's unit in PART_UNITS."""
    fitting = (unit for unit in _USUAL_UNITS if np.isclose(unit_factor(unit, PART_UNITS[part]) or 0, factor))
    return next(fitting, _COUNTS)


def _fault_of(axes: Sequence[Column], part: str, measured: float) -> str:
    """Why the vector is of no use, or nothing. `measured` is the factor to PART_UNITS that its values suggest."""
    if not np.all(np.nansum(_ranges(axes), axis=1) > 0):
        return "has a flat or missing axis"
    if is_in(axes[0].unit, PART_UNITS[part]):
        stated = unit_factor(axes[0].unit, PART_UNITS[part]) or np.nan
        is_far = abs(np.log2(measured / stated)) > 1
        return f"is not in {axes[0].unit}, by the size of gravity, so correct that with --unit" if is_far else ""
    # An offset, as in a converter's unsigned counts, would pass for gravity.
    has_offset = all(np.nanmin(axis.values) > 0 for axis in axes) and _unit_with(measured, part) not in ("g", "m/s2")
    if np.isnan(measured) or has_offset:
        return "has no unit that can be told, so give it with --unit, after converting any raw counts"
    return ""


def _vectors_of(sensor: Sensor, left_out: list[str]) -> list[_Vector]:
    description, vectors = described_for_headers(sensor), []
    measured = _core.imu_units(description) if description["rate_hz"] >= _LOWEST_RATE_HZ else {}
    for part, axes in sensor.parts.items():
        unit, factor = MODEL_UNITS[part], measured.get(part, np.nan)
        if fault := _fault_of(axes, part, factor):
            left_out.append(f"{_title(axes)} {fault}")
            continue
        is_stated = is_in(axes[0].unit, unit)
        guessed = factor * (unit_factor(PART_UNITS[part], unit) or 1)
        factors = [unit_factor(axis.unit or axes[0].unit, unit) or np.nan if is_stated else guessed for axis in axes]
        columns = [axis._replace(values=axis.values * by, unit=unit) for axis, by in zip(axes, factors, strict=True)]
        vectors.append(_Vector(columns, "" if is_stated else _unit_with(factor, part), bool(sensor.placement.place)))
    return vectors


def _working(vectors: Sequence[_Vector], left_out: list[str]) -> list[_Vector]:
    """Any sensor's gap or silence is one for the model, so it does better without a sensor that has much of that."""
    ranges = [_ranges(vector.columns).sum(axis=0) for vector in vectors]
    live_shares, sizes = [np.mean(own > 0) for own in ranges], [np.nan_to_num(own).mean() for own in ranges]
    working = []
    for vector, live_share, size in zip(vectors, live_shares, sizes, strict=True):
        liveliest = max(own for other, own in zip(vectors, sizes, strict=True) if other.unit == vector.unit)
        if live_share < (1 - _MOST_LOST) * max(live_shares):
            left_out.append(f"{vector.name} is flat or missing for {1 - live_share:.0%} of the time")
        elif size < _IDLE * liveliest:
            left_out.append(f"{vector.name} hardly moves, or is in another unit")
        else:
            working.append(vector)
    return working


def _moves_like_a_back(sensor: Sensor) -> bool:
    """A trunk's small, quick movements look frozen to a model of legs."""
    description = described_for_headers(sensor)
    if description["rate_hz"] < _LOWEST_RATE_HZ:
        return False
    walk = _core.walk_from_imus([description], "", np.nan, -1)
    return walk.placement == "lower back" and len(walk) >= _FEWEST_STRIDES


def _remarks(vectors: Sequence[_Vector], left_out: Sequence[str]) -> list[str]:
    counts = {kind: sum(vector.unit == unit for vector in vectors) for unit, kind in KINDS.items()}
    used = in_a_row([counted(count, kind) for kind, count in counts.items() if count])
    remarks = [f"The model used {used}: {listed([vector.name for vector in vectors], 12)}."]
    if not counts["gyroscope"]:
        remarks.append("Without a gyroscope it is less accurate, and takes turning for freezing more often.")
    if unplaced := [vector.name for vector in vectors if not vector.is_placed]:
        remarks.append(f"No place is named for {listed(unplaced, 4)}, so a shank or foot is assumed.")
    if guessed := dict.fromkeys(vector.guessed_unit for vector in vectors if vector.guessed_unit):
        names = [f"{unit} for {listed([v.name for v in vectors if v.guessed_unit == unit], 4)}" for unit in guessed]
        remarks.append(f"Units that were not stated are taken from the signals' size: {'; '.join(names)}.")
    return remarks + ([f"{LEFT_OUT}{'; '.join(left_out)}."] if left_out else [])


def _with_only(recording: Recording, vectors: Sequence[_Vector]) -> Recording:
    """It keeps the columns that are no signals, such as one that marks valid time."""
    columns = [column for vector in vectors for column in vector.columns]
    signals = {column.name: column.values for column in columns}
    others = {name: own for name, own in recording.channels.items() if name not in (*recording.signal_names, *signals)}
    units, roles = {column.name: column.unit for column in columns}, recording.roles | dict.fromkeys(signals, "signal")
    return replace(recording, markers={}, angles={}, channels=signals | others, units=units, roles=roles)  # type: ignore[arg-type]


def leg_sensors(recording: Recording, known_units: Collection[str], channel_map: Mapping[str, str]) -> Choice:
    """For a model that knows sensors in these units. With a `channel_map`, only the mapped columns count."""
    offered = recording = renamed(recording, channel_map)
    if channel_map:
        mapped = {name: recording.channels[name] for name in channel_map if name in recording.channels}
        offered = replace(recording, markers={}, angles={}, channels=mapped, roles={})
    sensors = _candidates(offered, bool(channel_map))
    backs = [sensor for sensor in sensors if not sensor.placement.place and _moves_like_a_back(sensor)]
    doubts, left_out = list[str](), list[str]()
    if len(backs) < len(sensors):
        sensors = [sensor for sensor in sensors if sensor not in backs]
        left_out += [f"the sensor of {sensor.channels[0]} moves like one on the lower back" for sensor in backs]
    else:
        doubts.append(
            f"The sensor of {backs[0].channels[0]} moves like one on the lower back, where this model finds freezes "
            "that are not there. If it is on a leg, name its columns like shank_acc_x."
        )
    vectors = [vector for sensor in sensors for vector in _vectors_of(sensor, left_out)]
    left_out += [f"the model was adapted without sensors like {v.name}" for v in vectors if v.unit not in known_units]
    if not (vectors := _working([vector for vector in vectors if vector.unit in known_units], left_out)):
        raise UnmatchedError(f"{recording.name} has no sensor that the model can use: {'; '.join(left_out)}")
    vectors.sort(key=lambda vector: (vector.unit != "g", vector.name))
    return Choice(_with_only(recording, vectors), _remarks(vectors, left_out), doubts)
