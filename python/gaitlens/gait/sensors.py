"""Which inertial sensors a recording has, and where they are worn."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from gaitlens import _core
from gaitlens._helpers.arrays import Array
from gaitlens._helpers.words import listed
from gaitlens.gait.sources import SIDES, Source
from gaitlens.recordings.alignment import unit_factor
from gaitlens.recordings.imus import channel_words, is_in, named_vectors
from gaitlens.recordings.recording import Column, Recording

ELSEWHERE, INFERRED = "elsewhere", "(placement inferred)"
_PLACES = {  # as words with a space between them
    ELSEWHERE: "wrist|hand|(fore|upper ?)?arm|thigh|upper ?(leg|back)|femur|(fore)?head|chest|sternum|neck|pocket",
    "foot": "[lr]?(foot|feet)|shoe|insole|heel|toes?|[lr]f",
    "shank": "[lr]?(shank|ankle)|tibia|shin|calf|lower ?leg",
    "lower_back": "(low(er)? ?)?back|lb|lumbar|l [345]|sacrum|pelvis|waist|trunk|hip|belt",
}
_ACCELERATION = re.compile(r"a|(free|lin(ear)?|user)?acc\w*")
_ROTATION = re.compile(r"g|w|omega|rot|rotation(rate)?|gyr\w*|angular(vel\w*|rate)?|angvel\w*")
_WITHOUT_GRAVITY = re.compile(r"(free|lin(ear)?|user)(acc\w*)?")  # mostly, but not in ROS
_DERIVED = re.compile(r"gravity|moment|power|force|angles?|mag\w*|m|euler|orientation|quat\w*")
_FILLER = re.compile("velocity|vel|rate|speed|cal|raw|ln|wr|rad|deg|dps|s|free|lin(ear)?|user")
_TERSE = re.compile("([LR])([AGR])([XYZ])")  # side, acceleration or rotation, and axis, as in LAX and RRZ
_NUMBERED = re.compile(r"(.*(?:acc|gyr)[a-z]*)[\W_]?([123])", re.IGNORECASE)
_BODY_AXES = re.compile(r"(.*)_(is|ml|pa)")  # Mobilise-D's, in the order of x, y and z
PART_UNITS = {"acceleration": "m/s2", "angular_velocity": "deg/s"}


class Placement(NamedTuple):
    place: str = ""  #: "foot", "shank", "lower_back", ELSEWHERE, or "" if unknown
    side: str = ""


@dataclass(eq=False)
class Sensor:
    placement: Placement
    parts: dict[str, list[Column]] = field(default_factory=dict)  #: the three axes of each key of PART_UNITS

    @property
    def channels(self) -> list[str]:
        return [column.name for axes in self.parts.values() for column in axes]


def placement_in(words: Sequence[str]) -> Placement:
    text = " ".join(words)
    place = next((place for place, pattern in _PLACES.items() if re.search(rf"\b({pattern})\b", text)), "")
    side = re.search(r"\b(left|right|[lr](t|f|foot|shank|ankle)?\b)", text)
    return Placement(place, "" if side is None or place == "lower_back" else SIDES[side[0][0] == "r"])


def parse_placement(text: str | None) -> Placement:
    """Such as "foot", "left_foot", "ankle", "lf" or "Lower back"."""
    if text is None:
        return Placement()
    placement = placement_in(channel_words(str(text)))
    if placement.place in ("", ELSEWHERE):
        raise ValueError(
            f"the placement is {text!r}, but strides need a sensor on the foot, the shank or the lower back; "
            "give foot, shank or lower_back, or with a side, as in left_foot"
        )
    return placement


def _part_of(words: Sequence[str], axes: Sequence[Column], is_stated: bool) -> str | None:
    """By unit, else by name. If the user says that there is a sensor, also by whether gravity shows."""
    if any(map(_DERIVED.fullmatch, words)) or ("angular" in words and any(map(_ACCELERATION.fullmatch, words))):
        return None
    if by_unit := next((part for part, unit in PART_UNITS.items() if is_in(axes[0].unit, unit)), None):
        return by_unit
    if is_in(axes[0].unit, "m", "deg", "N", "V"):
        return None
    if any(map(_ROTATION.fullmatch, words)):
        return "angular_velocity"
    if any(map(_ACCELERATION.fullmatch, words)):
        return "acceleration"
    if not is_stated:
        return None
    values = np.nan_to_num([column.values for column in axes])
    holds_a_level = np.sum(values.mean(axis=1) ** 2) > 0.15 * np.mean(np.sum(values**2, axis=0))
    return "acceleration" if holds_a_level else "angular_velocity"


def _with_plain_axes(names: Sequence[str]) -> list[str]:
    """Such as LAX, acc1 and acc_is, with x, y or z for an axis."""
    has_body_axes = any(name.endswith("_is") for name in names)

    def plain(name: str) -> str:
        if terse := _TERSE.fullmatch(name):
            return f"{terse[1]} {'acc' if terse[2] == 'A' else 'gyr'} {terse[3]}"
        if (numbered := _NUMBERED.fullmatch(name)) and not {"x", "y", "z"} & set(channel_words(name)):
            return f"{numbered[1]} {'xyz'[int(numbered[2]) - 1]}"
        if has_body_axes and (body := _BODY_AXES.fullmatch(name)):
            return f"{body[1]} {'xyz'[('is', 'ml', 'pa').index(body[2])]}"
        return name

    return [plain(name) for name in names]


def _joined(sensors: Sequence[Sensor]) -> list[Sensor]:
    """An accelerometer and a gyroscope whose names differ are one sensor, if nothing else is at their place."""
    by_placement: dict[Placement, list[Sensor]] = {}
    for sensor in sensors:
        by_placement.setdefault(sensor.placement, []).append(sensor)
    joined = []
    for placement, alike in by_placement.items():
        is_one = sorted(part for sensor in alike for part in sensor.parts) == sorted(PART_UNITS)
        joined += [Sensor(placement, alike[0].parts | alike[-1].parts)] if is_one else alike
    return joined


def sensors_in(recording: Recording, is_stated: bool = False) -> list[Sensor]:
    """With `is_stated`, any three axes may be one, even if the reader took them for a marker's."""
    signals = set(recording.signal_names)
    columns = [column for column in recording.columns() if column.name in signals or (is_stated and not signals)]
    vectors = named_vectors(_with_plain_axes([column.name for column in columns]))
    sensors: dict[tuple[str, ...], Sensor] = {}
    for words, positions in sorted(vectors, key=lambda vector: any(map(_WITHOUT_GRAVITY.fullmatch, vector[0]))):
        axes = [columns[position] for position in positions]
        if part := _part_of(words, axes, is_stated):
            rest = tuple(w for w in words if not any(p.fullmatch(w) for p in (_ACCELERATION, _ROTATION, _FILLER)))
            sensors.setdefault(rest, Sensor(placement_in(words))).parts.setdefault(part, axes)
    return _joined(list(sensors.values()))


def without_sensors(recording: Recording) -> Recording:
    inertial = {name for sensor in sensors_in(recording) for name in sensor.channels}
    return replace(recording, channels={name: own for name, own in recording.channels.items() if name not in inertial})


def described_for_headers(sensor: Sensor) -> dict[str, Any]:
    """With both parts at the higher of their rates."""
    fastest = max((column for axes in sensor.parts.values() for column in axes), key=lambda column: column.rate_hz)

    def at_rate(column: Column) -> Array:
        if column.rate_hz == fastest.rate_hz:
            return column.values
        places = np.arange(len(fastest.values)) * column.rate_hz / fastest.rate_hz
        return np.interp(places, np.arange(len(column.values)), column.values)

    description: dict[str, Any] = {"rate_hz": fastest.rate_hz}
    for part, axes in sensor.parts.items():
        description[part] = np.column_stack([at_rate(column) for column in axes])
        if is_in(axes[0].unit, PART_UNITS[part]):
            description[f"{part}_unit"] = unit_factor(axes[0].unit, PART_UNITS[part])
    return description


def _worth(group: Sequence[Sensor]) -> tuple[bool, int, bool]:
    """Lower is better: a sensor that shows contacts, and then the foot, the back, the shank and an unknown place."""
    place = group[0].placement.place
    shows_contacts = ("acceleration" if place == "lower_back" else "angular_velocity") in group[0].parts
    is_vague = bool({"trunk", "hip"} & set(channel_words(group[0].channels[0])))
    return not shows_contacts, ("foot", "lower_back", "shank", "", ELSEWHERE).index(place), is_vague


def _groups(sensors: Sequence[Sensor], stated: Placement) -> list[list[Sensor]]:
    """Single sensors, and left and right pairs, that may serve; the best first."""
    usable = [sensor for sensor in sensors if sensor.placement.place != ELSEWHERE]
    if stated.place:  # those named so, else those without a name, else the user knows better than the names
        by_place = ([sensor for sensor in usable if sensor.placement.place == place] for place in (stated.place, ""))
        usable = next(filter(None, by_place), usable if len({s.placement.place for s in usable}) == 1 else [])
        usable = [sensor for sensor in usable if not stated.side or sensor.placement.side in ("", stated.side)]
    groups: list[list[Sensor]] = []
    for sensor in sorted(usable, key=lambda sensor: sensor.placement.side):
        twin = Placement(sensor.placement.place, "left")
        pair = next((group for group in groups if [s.placement for s in group] == [twin]), None)
        if pair and sensor.placement.side == "right" and stated.place != "lower_back":
            pair.append(sensor)
        else:
            groups.append([sensor])
    return sorted(groups, key=_worth)


def _from_group(group: Sequence[Sensor], stated: Placement, height_m: float, has_rivals: bool) -> Source:
    place, side = stated.place or group[0].placement.place, stated.side or group[0].placement.side
    descriptions = [described_for_headers(sensor) for sensor in group]
    channels = " and ".join(sensor.channels[0] for sensor in group)
    if (rate_hz := min(description["rate_hz"] for description in descriptions)) < 20:
        return Source(f"sensor of {channels}", None, f"its rate is {rate_hz:g} Hz, and strides need at least 20 Hz")
    walk = _core.walk_from_imus(descriptions, place, height_m, SIDES.index(side) if side else -1)
    name = f"{walk.placement} sensor{'s' if len(group) > 1 else ''}".removeprefix("unknown ")
    source = Source(name if place or walk.placement == "unknown" else f"{name} {INFERRED}", walk)
    if has_rivals:
        source.warnings.append(
            f"of several sensors whose names do not tell them apart, that of {channels} was used; "
            "name their channels like left_foot_acc_x to choose"
        )
    return source


def from_sensors(recording: Recording, stated: Placement, height_m: float) -> Iterator[Source]:
    is_bare = len(list(recording.columns())) <= 16 and not recording.events  # a lab's file has many other vectors
    sensors = sensors_in(recording) or sensors_in(recording, is_stated=bool(stated.place) and is_bare)
    groups = _groups(sensors, stated)
    for group in groups:
        rivals = sum(_worth(other) == _worth(group) for other in groups)
        yield _from_group(group, stated, height_m, rivals > 1)
    if sensors and not groups:
        wanted = " ".join(filter(None, stated[::-1])).replace("_", " ") or "foot, the shank or the lower back"
        names = listed([sensor.channels[0] for sensor in sensors], 6)
        yield Source("inertial sensors", None, f"by their names ({names}), none is on the {wanted}")
