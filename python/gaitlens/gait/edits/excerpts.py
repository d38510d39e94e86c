"""A short stretch of a walk, with each edit of it measured again."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import Array, by_row, runs
from gaitlens.gait import movement
from gaitlens.gait.edits import UNEDITED, edited_walks
from gaitlens.gait.measuring import Measurer, features_of
from gaitlens.gait.terms import cycle_parameters
from gaitlens.model.gait_input import DURATION

_LONGEST_S, _SHORTEST_S = 20, 4
_MOST_PROBED = 200_000  # frames, so that a day takes little memory


def liveliest_excerpt(values: Array, rate_hz: float, is_usable: Array, times_s: Array | None, window: int = 0) -> Array:
    """Some 20 s of usable frames without a skip in time, or else the longest such stretch. It may be empty.

    Of the stretches that are long enough, it takes the one with the most movement, so that it is not standing.
    """
    is_usable = is_usable & np.isfinite(values.reshape(len(values), -1)).any(axis=1)
    if times_s is not None:
        is_usable = is_usable & (np.diff(times_s, prepend=times_s[0]) * rate_hz <= 1.5)
    spans = runs(is_usable)
    length = min(max(round(_LONGEST_S * rate_hz), 2 * window), int(np.diff(spans).max(initial=0)))
    if length < 2 or length < min(window or _SHORTEST_S * rate_hz, len(values)):
        return values[:0]
    starts = np.concatenate([np.arange(start, end - length + 1, max(1, length // 4)) for start, end in spans])
    probed = np.arange(0, len(values) - 1, 1 + len(values) // _MOST_PROBED)
    moved = by_row(np.nan_to_num(np.abs(values[probed + 1] - values[probed])), 0)
    before = np.concatenate([[0], moved.cumsum(dtype=float)])
    start = starts[
        np.argmax(before[np.searchsorted(probed, starts + length)] - before[np.searchsorted(probed, starts)])
    ]
    return values[start : start + length].copy()


@dataclass(frozen=True, eq=False)
class Edited:
    values: Array  #: (frames, ...), or cycles
    measures: pd.DataFrame  #: one row, or one for each cycle
    changes: pd.DataFrame  #: the same, less the unedited signal's
    titles: Mapping[str, str]  #: of the measures that are no gait parameters

    @classmethod
    def of(
        cls, signals: Mapping[str, Array], measures: Mapping[str, pd.DataFrame], titles: Mapping[str, str]
    ) -> dict[str, Edited]:
        return {name: cls(signals[name], table, table - measures[UNEDITED], titles) for name, table in measures.items()}

    @classmethod
    def of_cycles(cls, cycles: Mapping[str, Array], joints: Sequence[str]) -> dict[str, Edited]:
        return cls.of(cycles, {name: pd.DataFrame(cycle_parameters(own, joints)) for name, own in cycles.items()}, {})

    def gait_inputs(self, unedited: pd.DataFrame) -> pd.DataFrame:
        """A model's, from the whole recording's, with a row for each example. Each moves as it did in the excerpt."""
        changes = self.changes.reindex(columns=unedited.columns).fillna(0)
        inputs = unedited + changes.to_numpy()[np.arange(len(unedited)) % len(changes)]
        if DURATION in unedited and DURATION in self.measures:
            before = (self.measures - self.changes)[DURATION].iloc[0]
            inputs[DURATION] = unedited[DURATION] * self.measures[DURATION].iloc[0] / before
        return inputs


def edited_excerpt(values: Array, measurer: Measurer, by_strides: bool = True) -> dict[str, Edited]:
    """By name, with UNEDITED. Unless `by_strides`, the measures and edits that need strides are left out."""
    walks, rate_hz = edited_walks(values, measurer, by_strides), measurer.rate_hz
    parts = movement.inertial_parts(measurer.recording(values), measurer.worn_on)
    titles = {term.name: term.title for part in parts for term in part.terms(in_freezes=not by_strides)}

    def measured(walk: Array) -> pd.DataFrame:
        row = features_of(measurer(walk)) if by_strides else {}
        if parts:
            row |= zip(titles, movement.measures(walk[None], parts, measurer.channels, rate_hz)[0], strict=True)
        return pd.DataFrame([row | {DURATION: len(walk) / rate_hz}], dtype=float)

    return Edited.of(walks, {name: measured(walk) for name, walk in walks.items()}, titles)
