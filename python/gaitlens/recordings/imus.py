"""Which channels are the axes of one inertial sensor, by their names and units."""

from __future__ import annotations

import operator
import re
from collections.abc import Sequence
from typing import Any

from gaitlens._helpers.words import listed
from gaitlens.recordings.alignment import unit_factor

_AXES = ({"x", "y", "z"}, {"ml", "ap", "si"}, {"ml", "ap", "v"}, {"forward", "vertical", "lateral"})
_INERTIAL = re.compile(
    r"(free|lin(ear)?|user)?(acc|gyr|mag|angular|veloc|rotationrate|gravity)\w*|free|linear|user|rot|omega|[agmw]"
)
_BETWEEN_WORDS = re.compile(
    r"(?<=[a-z\d])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|(?<=[A-Za-z])(?=\d)|(?<=\d)(?=[A-Za-z])"
)
_ACCELERATION = re.compile(r"(free|lin(ear)?|user)?(acc|gravity)\w*")
_PSEUDOVECTOR = re.compile(r"(gyr|mag|angular|rotationrate)\w*|rot|omega|[gmw]")


def is_in(unit: str, *others: str) -> bool:
    """Whether it can be converted to one of the others."""
    return bool(unit) and any(unit_factor(unit, other) is not None for other in others)


def channel_words(name: str) -> list[str]:
    spaced = _BETWEEN_WORDS.sub(" ", name).lower()
    return re.findall(
        r"[^\W_]+", re.sub(r"\b(a|g|m|w|acc|accel|gyr|gyro|mag)([xyz])\b", r"\1 \2", spaced.replace("_", " "))
    )


def named_vectors(names: Sequence[str]) -> list[tuple[tuple[str, ...], list[int]]]:
    """Each three channels whose names differ only in an axis, with the words that they share."""
    vectors, taken = [], set[int]()
    for axes in _AXES:
        found: dict[tuple[str, ...], dict[str, int]] = {}
        for channel, words in enumerate(map(channel_words, names)):
            if channel not in taken and (places := [i for i, word in enumerate(words) if word in axes]):
                found.setdefault((*words[: places[-1]], *words[places[-1] + 1 :]), {})[words[places[-1]]] = channel
        for shared, channels in found.items():
            if len(channels) == 3:
                vectors.append((shared, [channels[axis] for axis in sorted(axes)]))
                taken |= set(channels.values())
    return vectors


def axis_of(name: str) -> str:
    """For one of the `named_vectors`' channels."""
    return [word for word in channel_words(name) if any(word in axes for axes in _AXES)][-1]


def kind_of(words: Sequence[str], unit: str) -> str | None:
    """ "accelerometer" or "gyroscope": by the unit, or without one by the name."""
    is_angular = any(re.fullmatch(r"gyr\w*|angular\w*|rotationrate|omega|g", word) for word in words)
    if is_in(unit, "deg/s") or (not unit and is_angular):
        return "gyroscope"
    is_linear = "a" in words or any(map(_ACCELERATION.fullmatch, words))
    return "accelerometer" if is_in(unit, "m/s2") or (not unit and is_linear) else None


def inertial_sensors(names: Sequence[str], units: Sequence[str], all_inertial: bool = False) -> list[list[int]]:
    """For each sensor its channels, three at a time. Its accelerometer and gyroscope share the rest of their names.

    With `all_inertial`, a vector counts whatever its name and unit say.
    """
    sensors: dict[tuple[str, ...], list[int]] = {}
    certain = set()
    for shared, channels in named_vectors(names):
        place = tuple(word for word in shared if not _INERTIAL.fullmatch(word))
        unit = units[channels[0]] if units else ""
        by_unit, is_other = is_in(unit, "m/s2", "deg/s"), is_in(unit, "m", "m/s", "deg", "N")
        by_letter = shared[-1:] in (("a",), ("g",)) and not is_other
        if all_inertial or by_unit or by_letter or any(word.startswith(("acc", "gyr")) for word in shared):
            certain.add(place)
        elif place == shared or is_other:
            continue
        sensors.setdefault(place, []).extend(channels)  # a vector such as wx, wy, wz counts beside a certain one
    return [channels for place, channels in sensors.items() if place in certain]


def worn_sensors(names: Sequence[str], units: Sequence[str]) -> list[list[int]]:
    """For freezing, which is nearly always recorded with IMUs: any axes count, unless a unit or a name tells more."""
    return inertial_sensors(names, units) or inertial_sensors(names, units, all_inertial=not any(units))


def listed_sensors(rotated: Any, channels: int) -> list[list[int]]:
    """An estimator's parameter `rotated`, checked."""
    advice = f"give each sensor's channels in threes, from 0 to {channels - 1}, such as [[0, 1, 2]]"
    try:
        sensors = [[operator.index(channel) for channel in sensor] for sensor in (() if rotated is None else rotated)]
    except TypeError:
        raise ValueError(f"rotated is {rotated!r}; {advice}") from None
    named = [channel for sensor in sensors for channel in sensor]
    if any(len(sensor) % 3 for sensor in sensors) or len(set(named) & set(range(channels))) != len(named):
        raise ValueError(f"rotated is {rotated!r}; {advice}")
    return sensors


def pseudovectors(sensors: Sequence[Sequence[int]], names: Sequence[str] = (), units: Sequence[str] = ()) -> list[int]:
    """The channels of gyroscopes and magnetometers, whose vectors a mirror does not reverse as it does acceleration.

    Where neither name nor unit tells, a sensor's first vector is taken as acceleration and any further one as such.
    """
    channels: list[int] = []
    for sensor in sensors:
        for first in range(0, len(sensor), 3):
            words = channel_words(names[sensor[first]]) if len(names) else []
            unit = units[sensor[first]] if len(units) else ""
            if is_in(unit, "m/s2") or (any(map(_ACCELERATION.fullmatch, words)) and "angular" not in words):
                continue
            if first > 0 or is_in(unit, "deg/s") or any(map(_PSEUDOVECTOR.fullmatch, words)):
                channels += sensor[first : first + 3]
    return channels


def described(names: Sequence[str], sensors: Sequence[Sequence[int]]) -> str:
    if not sensors:
        return "No channels are taken as an IMU's axes, so sensors must sit as in training."
    others = [name for i, name in enumerate(names) if not any(i in sensor for sensor in sensors)]
    rest = f" Not rotated: {listed(others, 9)}." if others else ""
    return f"{len(sensors)} inertial sensor(s) are rotated at random in training, so may sit any way.{rest}"


def no_sensor_error(owner: str, names: Sequence[str]) -> ValueError:
    return ValueError(
        f"no three channels of {owner} are named as the axes of one sensor ({listed(names, 9)}); "
        "name them like shank_acc_x, shank_acc_y and shank_acc_z"
    )
