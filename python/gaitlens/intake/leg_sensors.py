"""A recording's sensors on the legs, for a segmenter that takes any of those. See docs/pretrained.md."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gaitlens import _core
from gaitlens._helpers.arrays import Array
from gaitlens._helpers.words import counted, in_a_row, listed
from gaitlens.gait.sensors import PART_UNITS, Sensor, described_for_headers, placement_in, sensors_in
from gaitlens.model import Model, typed_model
from gaitlens.model.card import Card
from gaitlens.nn.network import Network
from gaitlens.recordings.alignment import unit_factor
from gaitlens.recordings.imus import channel_words, is_in
from gaitlens.recordings.matching import UnmatchedError, renamed
from gaitlens.recordings.recording import Column, Recording

#: By a sensor's part: the headers' name for its kind, and the unit in which the model takes it.
_KINDS = {"acceleration": ("accelerometer", "g"), "angular_velocity": ("gyroscope", "deg/s")}
_LEGS = ("foot", "shank")
_LOWEST_RATE_HZ = 20  # for units to be told; the checks refuse a rate that is too low for the model
_MOST_LOST = 0.1  # of the time that the best sensor covers
_FEWEST_STRIDES = 10  # without strides, a leg that is frozen throughout also moves like a trunk
_USUAL_UNITS = ("g", "m/s2", "mg", "mm/s2", "deg/s", "rad/s")


@dataclass(frozen=True, eq=False)
class _Vector:
    columns: list[Column]  #: three, in the model's unit
    guessed_unit: str = ""  #: if they stated none

    @property
    def name(self) -> str:
        """Such as ankle_acc_x/y/z."""
        names = [column.name for column in self.columns]
        shared = max(length for length in range(len(names[0]) + 1) if len({own[:length] for own in names}) == 1)
        is_short = all(len(name) - shared <= 2 for name in names)
        return "/".join([names[0], *(name[shared * is_short :] for name in names[1:])])

    @property
    def live_share(self) -> float:
        """Of the seconds, those that have values which change."""
        second = max(2, round(self.columns[0].rate_hz))
        length = min(len(column.values) for column in self.columns) // second * second
        if not length:
            return 1.0
        blocks = np.stack([column.values[:length].reshape(-1, second) for column in self.columns])
        changes = np.fmax.reduce(blocks, axis=2) - np.fmin.reduce(blocks, axis=2)
        return float(np.mean(changes.sum(axis=0) > 0))


@dataclass(frozen=True, eq=False)
class Choice:
    recording: Recording  #: its signals are those that the model takes, in the model's units
    remarks: list[str]  #: on what was used and assumed
    doubts: list[str]  #: reasons why the model may not apply


def is_on_a_leg(placement: str) -> bool:
    """Or may be, if the words name no place."""
    return placement_in(channel_words(placement)).place in ("", *_LEGS)


def _on_the_legs(recording: Recording, are_chosen: bool) -> list[Sensor]:
    """Those that are named so, or else those that name no place. If they `are_chosen` by the user, all count."""
    sensors = sensors_in(recording) or sensors_in(recording, is_stated=not recording.events)
    if named := [sensor for sensor in sensors if sensor.placement.place in _LEGS or are_chosen]:
        return named
    if unplaced := [sensor for sensor in sensors if not sensor.placement.place]:
        return unplaced
    found = [sensor.channels[0] for sensor in sensors]
    has = f"by their names, its sensors ({listed(found, 6)}) are worn elsewhere"
    raise UnmatchedError(
        f"the model needs an accelerometer or a gyroscope on a shank, ankle or foot, and {recording.name} has none: "
        f"{has if sensors else f'its columns are {listed([own.name for own in recording.columns()], 25)}'}. "
        "If it has one, name its three columns as in --map ankle_acc_x=COLUMN or --map ankle_gyr_x=COLUMN "
        "(channel_map in Python)"
    )


def _unit_with(factor: float, part: str) -> str:
    """`factor` leads to the part's unit in PART_UNITS."""
    fitting = (unit for unit in _USUAL_UNITS if np.isclose(unit_factor(unit, PART_UNITS[part]) or 0, factor))
    return next(fitting, "raw counts")


def _vectors_of(sensor: Sensor, left_out: list[str]) -> list[_Vector]:
    description, vectors = described_for_headers(sensor), []
    unstated = [part for part, axes in sensor.parts.items() if not is_in(axes[0].unit, PART_UNITS[part])]
    guessed = _core.imu_units(description) if unstated and description["rate_hz"] >= _LOWEST_RATE_HZ else {}
    for part, axes in sensor.parts.items():
        unit, name = _KINDS[part][1], _Vector(axes).name
        if part not in unstated:
            factors = [unit_factor(axis.unit or axes[0].unit, unit) or np.nan for axis in axes]
        else:
            factors = [guessed.get(part, np.nan) * (unit_factor(PART_UNITS[part], unit) or 1)] * 3
        if np.isnan(factors).any():
            is_dead = _Vector(axes).live_share == 0
            left_out.append(
                f"{name} is flat or missing" if is_dead else f"the unit of {name} is unknown, so give it with --unit"
            )
            continue
        columns = [axis._replace(values=axis.values * by, unit=unit) for axis, by in zip(axes, factors, strict=True)]
        vectors.append(_Vector(columns, _unit_with(guessed[part], part) if part in unstated else ""))
    return vectors


def _without_patchy(vectors: Sequence[_Vector], left_out: list[str]) -> list[_Vector]:
    """Any sensor's gap is a gap for the model, so it does better without one that is often missing."""
    shares = np.array([vector.live_share for vector in vectors])
    is_patchy = shares < (1 - _MOST_LOST) * shares.max(initial=0)
    left_out += [
        f"{vectors[i].name} is flat or missing for {1 - shares[i]:.0%} of the time"
        for i in np.flatnonzero(is_patchy).tolist()
    ]
    return [vectors[i] for i in np.flatnonzero(~is_patchy).tolist()]


def _remarks(vectors: Sequence[_Vector], are_placed: bool, left_out: Sequence[str]) -> list[str]:
    counts = {kind: sum(own.columns[0].unit == unit for own in vectors) for kind, unit in _KINDS.values()}
    used = in_a_row([counted(count, kind) for kind, count in counts.items() if count])
    remarks = [f"The model used {used}: {listed([vector.name for vector in vectors], 12)}."]
    if not are_placed:
        remarks.append("The columns do not say where they were measured, and are taken to be from a shank or foot.")
    guessed = {vector.guessed_unit: None for vector in vectors if vector.guessed_unit}
    if guessed:
        names = [f"{unit} for {listed([v.name for v in vectors if v.guessed_unit == unit], 4)}" for unit in guessed]
        remarks.append(f"Units that were not stated are taken from the signals' size: {'; '.join(names)}.")
    return remarks + ([f"Left out: {'; '.join(left_out)}."] if left_out else [])


def _moves_like_a_back(sensor: Sensor) -> bool:
    """A trunk's small, quick movements look frozen to a model of legs."""
    description = described_for_headers(sensor)
    if description["rate_hz"] < _LOWEST_RATE_HZ:
        return False
    walk = _core.walk_from_imus([description], "", np.nan, -1)
    return walk.placement == "lower back" and len(walk) >= _FEWEST_STRIDES


def with_leg_sensors(model: Model, recording: Recording, channel_map: Mapping[str, str]) -> Choice:
    """With a `channel_map`, only the mapped columns are taken, under their new names."""
    if channel_map:
        whole = renamed(recording, channel_map)
        chosen = {name: whole.channels[name] for name in channel_map if name in whole.channels}
        recording = replace(whole, markers={}, angles={}, channels=chosen, roles={})
    else:
        whole = recording
    sensors = _on_the_legs(recording, bool(channel_map))
    left_out: list[str] = []
    vectors = [vector for sensor in sensors for vector in _vectors_of(sensor, left_out)]
    left_out += [
        f"the model was adapted without sensors like {vector.name}"
        for vector in vectors
        if vector.columns[0].unit not in model.card.units
    ]
    vectors = _without_patchy([own for own in vectors if own.columns[0].unit in model.card.units], left_out)
    if not vectors:
        raise UnmatchedError(f"{recording.name} has no sensor that the model can use: {'; '.join(left_out)}")
    vectors.sort(key=lambda vector: (vector.columns[0].unit != "g", vector.name))
    columns = [column for vector in vectors for column in vector.columns]
    others = {name: values for name, values in whole.channels.items() if whole.roles.get(name, "signal") != "signal"}
    taken = replace(
        whole,
        markers={},
        angles={},
        channels={column.name: column.values for column in columns}
        | {name: values for name, values in others.items() if name not in channel_map},
        units={column.name: column.unit for column in columns},
        roles=whole.roles | {column.name: "signal" for column in columns},
    )
    unplaced = [sensor for sensor in sensors if not sensor.placement.place]
    doubts = [
        f"The sensor of {sensor.channels[0]} moves like one on the lower back, where this model finds freezes that are "
        "not there. If it is on a leg, name its columns like shank_acc_x."
        for sensor in unplaced
        if _moves_like_a_back(sensor)
    ]
    return Choice(taken, _remarks(vectors, not unplaced, left_out), doubts)


def for_channels(model: Model, channels: Sequence[str], units: Sequence[str]) -> Model:
    """The same segmenter for these channels, which come in threes and are in its units."""
    kind_by_unit = {unit: kind for kind, unit in _KINDS.values()}
    kinds = [kind_by_unit[unit] for unit in units[::3]]
    engine, parts = _core.for_sensors(model.network._engine, model._parts(), kinds)
    sources = np.array([list(model.card.units).index(unit) for unit in units[::3]])  # as for_sensors takes them
    card = Card(**model.details | {"units": list(units)})
    if card.sizes is not None:
        card.sizes = np.array(card.sizes)[:, sources // 3].tolist()
    network = Network(engine.description(), parameters=engine.parameters(), device=model.network.device)
    facts = {"channels": list(channels), "sampling_rate_hz": model.sampling_rate_hz, "classes": model.classes}
    return typed_model(network, parts, card=card, **facts)


def in_one_layout(
    signals: Sequence[Array], channels: Sequence[Sequence[str]], units: Sequence[Sequence[str]]
) -> tuple[list[Array], list[str], list[str]]:
    """Recordings' `with_leg_sensors` signals, with the same channels and units.

    They keep the kinds of sensor that all have. One with fewer of a kind repeats those, since the model takes a mean.
    """
    by_unit = {unit: [np.flatnonzero(np.array(own) == unit) for own in units] for _, unit in _KINDS.values()}
    if not (shared := {unit: found for unit, found in by_unit.items() if all(map(len, found))}):
        raise ValueError("some recordings have only accelerometers and others only gyroscopes; give one of the sets")
    names, all_units, positions = list[str](), list[str](), [list[int]() for _ in signals]
    for unit, found in shared.items():
        fullest = int(np.argmax([len(own) for own in found]))
        names += [channels[fullest][i] for i in found[fullest].tolist()]
        all_units += [unit] * len(found[fullest])
        for own, taken in zip(found, positions, strict=True):
            taken += np.resize(own, len(found[fullest])).tolist()
    alike = [np.ascontiguousarray(own[:, taken]) for own, taken in zip(signals, positions, strict=True)]
    return alike, names, all_units
