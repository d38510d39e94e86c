"""A recording as a model takes it: in its channels, units and rate."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import Array, real_array
from gaitlens._helpers.words import listed, name_key
from gaitlens.datasets.ratings import unusable_spans
from gaitlens.datasets.spans import ALWAYS, Rating
from gaitlens.intake.leg_sensors import leg_sensors
from gaitlens.intake.rebuilding import for_channels, positions_for
from gaitlens.model import Model
from gaitlens.model.inputs import Clips, Cycles, WholeRecording
from gaitlens.readers import read
from gaitlens.readers.sheet import find_name
from gaitlens.readers.timing import UnknownRateError
from gaitlens.recordings.alignment import (
    LONGEST_FILLED_GAP_S,
    Layout,
    align,
    align_joints,
    default_channels,
    with_skips_as_gaps,
)
from gaitlens.recordings.matching import matched_by_kind, renamed
from gaitlens.recordings.recording import Recording


@dataclass(frozen=True, eq=False)
class Signal:
    name: str
    values: Array  #: (frames, channels), or (frames, joints, coordinates)
    rate_hz: float
    channels: Sequence[str]
    units: Sequence[str] = ()
    stated_times_s: Array | None = None  #: if they do not run evenly from 0
    frozen: Array | None = None  #: a rating, if there is one
    time_label: str = "time (s)"
    source_rate_hz: float = np.inf  #: of the slowest of its channels, before they were resampled
    remarks: Sequence[str] = ()  #: on the sensors that were chosen for a model that takes any
    doubts: Sequence[str] = ()  #: of those sensors: reasons why the model may not apply

    @cached_property
    def times_s(self) -> Array:
        return np.arange(len(self.values)) / self.rate_hz if self.stated_times_s is None else self.stated_times_s

    def in_seconds(self, spans: Array) -> Array:
        return np.column_stack([self.times_s[spans[:, 0]], self.times_s[spans[:, 1] - 1] + 1 / self.rate_hz])


def channel_names(model: Model, count: int) -> list[str]:
    return list(model.channels) or [f"channel {number + 1}" for number in range(count)]


def read_for(path: Path | pd.DataFrame, model: Model, reading: dict[str, Any]) -> Recording:
    try:
        recording = read(path, **reading)
    except UnknownRateError as error:
        is_a_hint = model.sampling_rate_hz and not model.card.any_sensors
        trained_at = f" (the model was trained at {model.sampling_rate_hz:g} Hz)" if is_a_hint else ""
        raise ValueError(f"{error}{trained_at}") from None
    # The earliest models took counters as channels, and still ask for them.
    if counters := [name for name in model.channels if recording.roles.get(name) == "counter"]:
        roles = dict.fromkeys(counters, "id") | dict(reading.get("roles") or {})
        reading = reading | {"roles": roles, "sampling_rate_hz": recording.sampling_rate_hz}
        return read(path, **reading)
    return recording


def as_recording(array: Any, name: str, model: Model, rate_hz: float | None) -> Recording:
    """An array in the model's channel order and units."""
    values, frame = real_array(array, name).astype(float), model.example_shape[1:]
    if values.shape[1:] != frame or not len(values):
        raise ValueError(
            f"{name} must be shaped (frames, {', '.join(map(str, frame))}), but is {values.shape}; "
            "give one whole recording, a file's path, or what gaitlens.read returns"
        )
    if rate_hz is None or not 0 < rate_hz < np.inf:
        raise ValueError(f"the sampling rate of {name} is {rate_hz}; give sampling_rate_hz, above 0")
    signals = dict(zip(channel_names(model, frame[0]), values.swapaxes(0, 1), strict=True))
    units = dict(zip(signals, model.card.units, strict=False))
    markers, channels = (signals, {}) if values.ndim == 3 else ({}, signals)
    return Recording(rate_hz, len(values), markers=markers, channels=channels, units=units, name=name)


def _joints(model: Model, recording: Recording, rate_hz: float, notes: list[str]) -> tuple[Array, Array | None]:
    points, times = align_joints(recording, model.channels, (model.card.units or [""])[0], rate_hz, notes)
    if points.shape[2] != (wanted := model.example_shape[2]):
        raise ValueError(
            f"the joints of {recording.name} have {points.shape[2]} coordinates, but the model was trained on "
            f"{wanted}; give recordings of the same kind, or train a model on these"
        )
    return points, times


def _layout(model: Model, recording: Recording, rate_hz: float, notes: list[str]) -> Layout:
    channels, shape = model.channels or default_channels(recording), model.example_shape
    if labels := [name for name in channels if recording.roles.get(name, "signal") != "signal"]:
        notes.append(
            f"{recording.name}: the model takes {listed(labels, 6)}, which here is not a signal; "
            "if it is a label or an ID, train the model again without it."
        )
    if not model.channels:
        notes.append(
            f"{recording.name}: the model does not name its channels or rate, so the file's own were used as they are."
        )
    if len(shape) != 2 or len(channels) != shape[1]:
        raise ValueError(f"the model takes examples shaped {shape}, but {recording.name} has {len(channels)} channels")
    return Layout(channels, model.card.units or [""] * len(channels), rate_hz)


def without_invalid(recording: Recording, values: Array, times_s: Array, notes: list[str]) -> Array:
    """As in a study, so that both give a recording the same answer."""
    spans = [(start, end) for start, end in unusable_spans(recording, notes) if end - start > LONGEST_FILLED_GAP_S]
    if spans:
        values = values.copy()
        values[~Rating(None, ALWAYS, spans).usable_at(times_s)] = np.nan
    return values


def turnable_channels(model: Model) -> list[int]:
    """Those of the sensors that it was trained to take at any orientation."""
    for step in (step for step in model.transforms if step["op"] == "compress"):
        vectors = np.ravel(step["attributes"]["vectors"])
        return np.flatnonzero(np.bincount(vectors)[vectors] == 3).tolist()
    settings = model.card.settings
    return [] if settings.get("as_worn") else [i for sensor in settings.get("rotated") or () for i in sensor]


@dataclass(frozen=True)
class Channels:
    """A model's, as far as matching columns needs them."""

    names: Sequence[str]
    units: Sequence[str] = ()
    turnable: Sequence[str] = ()
    placement: str = ""

    @classmethod
    def of(cls, model: Model) -> Channels:
        turned = turnable_channels(model)
        turnable = [name for position, name in enumerate(model.channels) if position in turned]
        return cls(list(model.channels), list(model.card.units), turnable, model.card.placement or "")

    def pairs(self, recording: Recording) -> dict[str, str]:
        """A column for each that the recording lacks by name."""
        units = self.units or [""] * len(self.names)
        return matched_by_kind(recording, self.names, units, self.turnable, self.placement)


def matched(model: Model, recording: Recording, channel_map: Mapping[str, str], notes: list[str]) -> Recording:
    """With the model's names for its columns: those of `channel_map`, and those that kind and unit settle."""
    if isinstance(model.input, Cycles):  # angles and markers go by their usual names
        return renamed(recording, channel_map)
    names = {given: find_name(given, model.channels) for given in channel_map}
    if unknown := [given for given, name in names.items() if name is None]:
        raise ValueError(
            f"a column is mapped to {unknown[0]!r}, but the model takes {listed(model.channels, 40)}; "
            "write each as MODEL_CHANNEL=COLUMN"
        )
    if len(set(map(name_key, channel_map.values()))) < len(channel_map):
        raise ValueError(f"one column is mapped twice in {dict(channel_map)}; give each channel a column of its own")
    recording = renamed(recording, {str(names[given]): column for given, column in channel_map.items()})
    if len(model.example_shape) != 2:
        return recording
    if pairs := Channels.of(model).pairs(recording):
        taken = listed([f"{column} as {channel}" for channel, column in pairs.items()])
        notes.append(f"{recording.name}: by their kind and unit, the model takes {taken}.")
    return renamed(recording, pairs)


def signal_for(model: Model, recording: Recording, notes: list[str], honours_valid: bool = True) -> Signal:
    """For a recording that is `matched`."""
    rate_hz, channels = model.sampling_rate_hz or recording.sampling_rate_hz, model.channels
    is_whole = isinstance(model.input, WholeRecording)
    if is_whole and not channels and list(recording.channels) != channel_names(model, model.example_shape[1]):
        raise ValueError(f"the segmenter does not know its channels' names, so give {recording.name} as an array")
    if isinstance(model.input, Clips | WholeRecording) and len(model.example_shape) == 3:
        values, times = _joints(model, recording, rate_hz, notes)
    else:
        layout = _layout(model, recording, rate_hz, [] if is_whole and not channels else notes)
        channels, (values, times) = layout.channels, align(recording, layout, notes)
    if is_whole:
        values, times = with_skips_as_gaps(values.astype(np.float32), times, rate_hz)
    if honours_valid:
        values = without_invalid(recording, values, np.arange(len(values)) / rate_hz if times is None else times, notes)
    stated = model.card.units or [""] * len(channels)
    units = [unit or recording.units.get(name, "") for name, unit in zip(channels, stated, strict=False)]
    own_hz = recording.sampling_rate_hz
    slowest_hz = min(
        recording.channel_rates_hz.get(find_name(name, recording.channels) or "", own_hz) for name in channels
    )
    return Signal(recording.name, values, rate_hz, channels, units, times, source_rate_hz=slowest_hz)


def model_and_signal(
    model: Model, recording: Recording, channel_map: Mapping[str, str], notes: list[str], honours_valid: bool = True
) -> tuple[Model, Signal]:
    """A model that takes any leg sensors is rebuilt for those of the recording. Any other stays as it is."""
    if not model.card.any_sensors:
        return model, signal_for(model, matched(model, recording, channel_map, notes), notes, honours_valid)
    choice = leg_sensors(recording, model.card.units, channel_map)
    own = choice.recording
    rebuilt = for_channels(model, own.signal_names, [own.units[name] for name in own.signal_names])
    return rebuilt, replace(
        signal_for(rebuilt, own, notes, honours_valid), remarks=choice.remarks, doubts=choice.doubts
    )


def as_reference(model: Model, signal: Signal) -> Signal:
    """Another recording's signal, for a model that may have been rebuilt for other sensors."""
    if not model.card.any_sensors:
        return signal
    if not set(model.card.units) <= set(signal.units):
        raise ValueError(
            f"the reference {signal.name} has {listed(signal.channels, 12)}, which are not of the same kinds as "
            f"{listed(model.channels, 12)}; give a reference from the same sensors"
        )
    values = np.ascontiguousarray(signal.values[:, positions_for(model.card.units, signal.units)])
    return replace(signal, values=values, channels=model.channels, units=model.card.units)
