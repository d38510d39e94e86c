"""A pandas frame's rows as they are, with its columns in a model's order and units."""

from __future__ import annotations

import warnings
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import Array, real_array
from gaitlens._helpers.words import listed, name_words
from gaitlens.datasets.ratings import VALIDITY
from gaitlens.intake.applicability import ApplicabilityWarning
from gaitlens.intake.signals import Channels
from gaitlens.model import Model
from gaitlens.readers import read
from gaitlens.readers.sheet import find_name, split_unit
from gaitlens.readers.timing import UnknownRateError
from gaitlens.recordings.alignment import factor_for, find_columns
from gaitlens.recordings.matching import UnmatchedError, renamed
from gaitlens.recordings.recording import Recording

_NAME = "the data frame"
_ROWS_FOR_A_RATE, _RATE_TOLERANCE = 32, 0.1  # a short chunk's clock jitters


def names_and_units(frame: pd.DataFrame) -> tuple[list[str], list[str]]:
    pairs = [split_unit(str(header).strip()) for header in frame.columns]
    return [name for name, _ in pairs], [unit for _, unit in pairs]


@dataclass(frozen=True, eq=False)
class FrameColumns:
    """Where a model's channels are in frames that have these headers."""

    headers: pd.Index
    positions: list[int]
    factors: Array
    valid: int | None  #: the position of a column that marks valid rows
    is_by_name: bool

    @classmethod
    def of(cls, frame: pd.DataFrame, wanted: Channels) -> FrameColumns:
        """Columns that share no name with the model's channels are taken in their order, with a warning."""
        (names, units), is_by_name = names_and_units(frame), bool(len(wanted.names))
        if twice := [name for name in wanted.names if names.count(name) > 1]:
            raise ValueError(f"{_NAME} has the column {twice[0]!r} twice; keep one")
        # Each column holds its own position, which thus follows it through the matching.
        channels = {name: np.array([float(position)]) for position, name in enumerate(names)}
        recording = Recording(1.0, 1, channels=channels, units=dict(zip(names, units, strict=True)), name=_NAME)
        positions = list(range(len(names)))
        try:
            found = find_columns(renamed(recording, wanted.pairs(recording)), wanted.names)
            positions = [int(column.values[0]) for column in found] or positions
        except UnmatchedError:
            if len(names) != len(wanted.names) or any(find_name(name, names) for name in wanted.names):
                raise
            is_by_name = False
            warnings.warn(
                f"the columns {listed(names, 9)} are taken in that order as the model's {listed(wanted.names, 9)}; "
                "give them those names to be sure",
                ApplicabilityWarning,
                stacklevel=4,
            )
        factors = np.ones(len(positions))
        for channel, (position, unit) in enumerate(zip(positions, wanted.units, strict=False)):
            factors[channel] = factor_for(_NAME, names[position], units[position], unit)
        valid = next(filter(None, (find_name(name, names) for name in VALIDITY)), None) if is_by_name else None
        return cls(frame.columns, positions, factors, None if valid is None else names.index(valid), is_by_name)

    def values(self, frame: pd.DataFrame) -> Array:
        """(rows, channels), with NaN in the rows that are marked invalid."""
        values = real_array(frame.iloc[:, self.positions], _NAME) * self.factors
        if self.valid is not None:
            marks = frame.iloc[:, self.valid]
            values[(marks.isna() | marks.astype(str).str.lower().isin(["0", "0.0", "false", "no"])).to_numpy()] = np.nan
        return values


class ClockCheck:
    """Refuses a stream of frames whose own clock runs at another rate, as soon as its first rows tell."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._first: list[pd.DataFrame] | None = []  # None once the check is passed

    def check(self, frame: pd.DataFrame) -> None:
        if self._first is None:
            return
        if sum(map(len, frames := [*self._first, frame.iloc[:1000].copy()])) < _ROWS_FOR_A_RATE:
            self._first = frames
            return
        own_hz = self._rate_hz
        with suppress(ValueError):  # it has no clock
            own_hz = read(pd.concat(frames)).sampling_rate_hz
        if abs(own_hz / self._rate_hz - 1) > _RATE_TOLERANCE:
            raise ValueError(
                f"{_NAME} is at {own_hz:g} Hz, but the model takes {self._rate_hz:g} Hz; "
                "resample it with gaitlens.signal.resample"
            )
        self._first = None


def frame_as_recording(frame: pd.DataFrame, model: Model) -> Recording | Array:
    """With its own clock, or else at the model's rate. Columns that do not go by name give an array."""
    if model.card.any_sensors:  # its own rate says nothing of the user's device
        return read(frame)
    if len(model.example_shape) == 2 and not (columns := FrameColumns.of(frame, Channels.of(model))).is_by_name:
        return columns.values(frame)
    try:
        return read(frame)
    except UnknownRateError:
        if any("time" in name_words(name) for name in names_and_units(frame)[0]):  # a clock whose unit is in doubt
            raise
        return read(frame, sampling_rate_hz=model.sampling_rate_hz)
