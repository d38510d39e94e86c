"""What is drawn of a signal along the stride. Each channel keeps a curve and a unit of its own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gaitlens._helpers.arrays import Array, by_row
from gaitlens.gait.bodies import measured_axes
from gaitlens.gait.loads import feet_in
from gaitlens.gait.movement import joint_velocities
from gaitlens.gait.phases import Strides, feet_of, mean_curves, relevance_of_a_window
from gaitlens.recordings.recording import Recording

_UNDER_THE_FOOT = (
    *("heel", "outer hindfoot", "inner hindfoot", "outer midfoot", "inner midfoot"),
    *("outer forefoot", "inner forefoot", "toes"),
)


def place_of(channel: str, channels: Sequence[str]) -> str:
    """Where a sensor of gaitpdb's insoles lies, by the coordinates in its format.txt. Empty for any other channel."""
    if set(channels) != {side + sensor for side in "LR" for sensor in (*"12345678", "_total")}:
        return ""
    return "whole foot" if channel.endswith("total") else _UNDER_THE_FOOT[int(channel[1:]) - 1]


def channel_title(channel: str, channels: Sequence[str]) -> str:
    return f"{channel}, {place}" if (place := place_of(channel, channels)) else channel


@dataclass(frozen=True, eq=False)
class Curves:
    """Loads are in percent of body weight, and a skeleton's joints show their speed. Other channels stay as given."""

    channels: Sequence[str]
    rate_hz: float
    units: Sequence[str]
    loads: Sequence[int] = ()
    weight: Sequence[int] = ()  #: the loads that add up to the body's weight
    axes: Sequence[int] = ()  #: of a skeleton
    are_unsigned: bool = False  #: where left and right strides are mixed, a sideways signal would cancel in the mean

    @classmethod
    def of(cls, recording: Recording, mixes_sides: bool) -> Curves:
        """`recording` is an `aligned_recording`."""
        rate_hz = recording.sampling_rate_hz
        if names := list(recording.markers):
            return cls(names, rate_hz, ["body lengths a second"] * len(names), axes=measured_axes(recording))
        names, feet = list(recording.channels), feet_in(recording)
        loads, weight = list[int](), list[int]()
        if all(foot.places or foot.totals for foot in feet):
            loads = [names.index(column.name) for foot in feet for column in foot.sensors + foot.totals]
            weight = [names.index(column.name) for foot in feet for column in foot.totals[:1] or foot.sensors]
        units = ["% of body weight" if i in loads else recording.units.get(name, "") for i, name in enumerate(names)]
        return cls(names, rate_hz, units, loads, weight, are_unsigned=mixes_sides and not feet_of(names).any())

    @property
    def quantity(self) -> str:
        if self.axes:
            return "speed about the hips"
        return "size of the signal" if self.are_unsigned else "load" if len(self.loads) == len(self.units) else "signal"

    def suits(self, strides: Strides) -> bool:
        return len(strides) > 0 and (self.are_unsigned or not strides.mixes_sides)

    def _values(self, x: Array) -> Array:
        if self.axes:
            return np.linalg.norm(joint_velocities(x[..., list(self.axes)], self.channels, self.rate_hz), axis=3)
        values = x.astype(float)
        if self.loads:
            weights = values[:, :, list(self.weight)].sum(axis=2).mean(axis=1)
            values[:, :, list(self.loads)] *= 100 / np.where(weights > 0, weights, np.nan)[:, None, None]
        return np.abs(values - values.mean(axis=1, keepdims=True)) if self.are_unsigned else values

    def along_the_stride(self, x: Array, maps: Array, places: Sequence[tuple[Strides, int]]) -> Array | None:
        """(2, POINTS, channels): the relevance and the mean curves of raw windows `x`. None without a whole stride.

        `places` has each window's recording's strides, and its first frame there.
        """
        feet, rows = feet_of(self.channels), [row for row, (strides, _) in enumerate(places) if self.suits(strides)]
        if not rows:
            return None
        relevance, curves = (
            np.sum([places[row][0].sums(values[row], places[row][1], feet) for row in rows], axis=0)
            for values in (by_row(maps, 2), self._values(x))
        )
        means = mean_curves(curves)
        return None if means is None else np.stack([relevance_of_a_window(relevance, x.shape[1]), means])
