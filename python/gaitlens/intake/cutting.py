"""A recording's windows or cycles, cut as the model's own were, and where each came from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from gaitlens import _core
from gaitlens._helpers.arrays import Array
from gaitlens._helpers.words import listed
from gaitlens.datasets.cycle_selection import Walk, all_cycles
from gaitlens.gait.measuring import aligned_recording, gait_numbers, model_inputs_of
from gaitlens.intake.signals import Signal, channel_names, signal_for, without_invalid
from gaitlens.model import Model
from gaitlens.model.gait_input import gait_names
from gaitlens.model.inputs import Clips, Cycles, Windows
from gaitlens.recordings import legs
from gaitlens.recordings.recording import Recording


@dataclass(frozen=True, eq=False)
class Cut:
    signal: Signal
    raw: Array
    spans: Array  #: (examples, 2), in the signal's frames
    start_s: Array
    first_rows: Array | None = None  #: for cycles, the signal's channel at which each one's leg starts
    gait: pd.DataFrame = field(default_factory=pd.DataFrame)  #: each example's gait inputs, if the model takes any

    @property
    def are_cycles(self) -> bool:
        return self.first_rows is not None

    def take(self, rows: Array) -> Cut:
        first_rows = None if self.first_rows is None else self.first_rows[rows]
        gait = self.gait if self.gait.empty else self.gait.iloc[rows]
        return Cut(self.signal, self.raw[rows], self.spans[rows], self.start_s[rows], first_rows, gait)

    def with_gait(self, model: Model, parameters: Mapping[str, Any]) -> Cut:
        """Each parameter is one number, or one for each example."""
        names = gait_names(model)
        return replace(
            self, gait=pd.DataFrame({name: parameters.get(name, np.nan) for name in names}, range(len(self.raw)))
        )

    def on_the_signal(self, number: int, values: Array) -> Array:
        """An example's map (frames, channels) as (the frames of its span, channels), with the same total."""
        length = int(np.diff(self.spans[number])[0])
        if self.are_cycles:
            before = np.vstack([np.zeros(values.shape[1]), values.cumsum(axis=0)])
            edges = np.linspace(0, len(values), length + 1)
            return np.diff([np.interp(edges, np.arange(len(before)), column) for column in before.T]).T
        if length == len(values):
            return values
        folded = np.zeros((length, values.shape[1]))
        np.add.at(folded, _core.lengthened_frames(length, len(values)), values)
        return folded


def cut_signal(model: Model, signal: Signal, notes: list[str]) -> Cut:
    """A model that states no input gets windows that follow one another."""
    length, cutter = model.example_shape[0], model.input
    if not isinstance(cutter, Windows | Clips):
        cutter = Windows(length, load_channels=tuple(_core.Conditioning(list(model.transforms)).load_channels()))
    try:
        x, starts, unloaded = cutter.cut(signal.values, signal.stated_times_s)
    except ValueError as error:
        raise ValueError(f"{signal.name}: {error}".removeprefix("the recording: ")) from None
    if not len(starts):
        raise ValueError(f"{signal.name} does not show the hips for half of any window; leave it out")
    if len(unloaded):
        places = listed([f"{start:g} s" for start in signal.times_s[unloaded]], 10)
        notes.append(f"{signal.name}: the windows at {places} carry no load, and were left out.")
    spans = np.column_stack([starts, np.minimum(starts + length, len(signal.values))])
    return Cut(signal, x, spans, signal.times_s[starts])


def _cycles_of(model: Model, recording: Recording, notes: list[str]) -> Cut:
    shape = model.example_shape
    if tuple(model.channels or legs.JOINTS) != legs.JOINTS or shape != (101, 3):
        raise ValueError(
            f"the model takes ready-made curves of {list(model.channels) or shape}, "
            "which cannot be cut from a recording; give them as an array to gaitlens.explain or gaitlens.view in Python"
        )
    walk = Walk.from_recording(recording, "")
    walk.angles = {
        side: without_invalid(recording, own, recording.frame_times_s, notes) for side, own in walk.angles.items()
    }
    curves, table = all_cycles([walk])
    sides = list(walk.angles)
    names = [f"{side} {joint}" for side in sides for joint in legs.JOINTS]
    angles = np.hstack([walk.angles[side] for side in sides])
    signal = Signal(recording.name, angles, walk.rate_hz, names, ["\u00b0"] * len(names), recording.times_s)
    first_rows = len(legs.JOINTS) * table["side"].map(sides.index).to_numpy()
    cut = Cut(signal, curves, table[["start", "end"]].to_numpy(), table["start_s"].to_numpy(), first_rows)
    if not gait_names(model):
        return cut
    return cut.with_gait(
        model, {**gait_numbers(recording), "own_stride_time_s": table["gait:own_stride_time_s"].to_numpy()}
    )


def end_to_end(name: str, curves: Array, model: Model) -> Cut:
    """Ready-made cycles (cycles, points, joints), one after another."""
    model.condition(curves)  # refuses another shape, and gaps
    count, points, joints = curves.shape
    names: Sequence[str] = channel_names(model, joints)
    signal = Signal(name, curves.reshape(-1, joints), points, names, ["\u00b0"] * joints)
    starts = np.arange(count)
    spans = points * np.column_stack([starts, starts + 1])
    return Cut(replace(signal, time_label="gait cycles"), curves, spans, starts.astype(float), 0 * starts).with_gait(
        model, {}
    )


def cut_recording(model: Model, recording: Recording, notes: list[str], height_m: float | None = None) -> Cut:
    if isinstance(model.input, Cycles):
        return _cycles_of(model, recording, notes)
    cut = cut_signal(model, signal := signal_for(model, recording, notes), notes)
    if not gait_names(model):
        return cut
    aligned = aligned_recording(signal.values, signal.rate_hz, signal.channels, model.card.units, signal.stated_times_s)
    return cut.with_gait(model, model_inputs_of(aligned, model.card.placement, height_m))
