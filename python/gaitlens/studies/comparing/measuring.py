"""Each recording's measures, and from those each person's at each visit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from gaitlens._helpers.words import without_folders
from gaitlens.gait.measuring import features_of, measure
from gaitlens.gait.terms import cycle_parameters
from gaitlens.intake.prepared import Intake
from gaitlens.model.gait_input import DURATION
from gaitlens.recordings.recording import Recording
from gaitlens.report.gait_pages import sentence
from gaitlens.studies.comparing.answers import Answered, Output, answered
from gaitlens.studies.comparing.visits import Walk

_FRAGMENT = 0.25


@dataclass(frozen=True, eq=False)
class Measured:
    gait: dict[str, float] = field(default_factory=dict)
    problem: str = ""  #: why it has no gait parameters
    warnings: Sequence[str] = ()
    steady_s: float = np.nan  #: of walking, outside turns and the ends of bouts
    answer: Answered | None = None
    checksum: int | None = None  #: of its signals


def _checksum(data: Any) -> int:
    parts = [column.values for column in data.columns()] if isinstance(data, Recording) else [data]
    return hash(tuple(part.tobytes() for part in parts))


@dataclass(frozen=True, eq=False)
class Measuring:
    joints: Sequence[str]  #: of ready-made cycles
    placement: str | None  #: for a recording that states none; likewise the height
    height_m: float | None
    feet: dict[str, Any]  #: `left` and `right`, as in `gaitlens.gait_parameters`
    has_duration: bool
    intake: Intake | None
    outputs: Sequence[Output]

    def _gait(self, walk: Walk, data: Any) -> Measured:
        if not isinstance(data, Recording):
            return Measured({name: float(own.mean()) for name, own in cycle_parameters(data, self.joints).items()})
        duration = {DURATION: data.duration_s} if self.has_duration else {}
        try:
            gait = measure(
                data, walk.labels.get("placement") or self.placement, walk.height_m or self.height_m, **self.feet
            )
        except ValueError as error:  # such as a sensor on the wrist, which a model may still take
            return Measured(duration, sentence(str(error)))
        warnings = [f"{without_folders(walk.name)}: {warning}." for warning in gait.warnings]
        if gait.problem:
            return Measured(duration, gait.problem, warnings)
        steady = gait.strides().query("steady")
        by_foot = steady.groupby("foot")["stride_time_s"].sum().to_numpy()
        return Measured(features_of(gait) | duration, "", warnings, float(by_foot.max(initial=0)))

    def __call__(self, walk: Walk) -> Measured:
        """One that cannot be read, shows no strides or does not suit the model says why."""
        try:
            data = walk.read()
        except (ValueError, OSError) as error:
            problem = sentence(str(error).partition(f"{PurePath(walk.name).name}: ")[2] or str(error))
            return Measured({}, problem, answer=None if self.intake is None else Answered(False, problem))
        measured = replace(self._gait(walk, data), checksum=_checksum(data))
        if self.intake is None:
            return measured
        try:
            prepared = replace(self.intake, height_m=walk.height_m or self.height_m).prepared(data, walk.name)
        except ValueError as error:
            return replace(measured, answer=Answered(False, sentence(str(error))))
        return replace(measured, answer=answered(prepared, self.outputs))


def without_copies(measured: Mapping[int, Measured], visits: pd.DataFrame) -> dict[int, Measured]:
    """A recording that stands at two of a person's visits would pass for perfect reliability. The first is kept."""
    kept, earlier = dict(measured), dict[tuple[str, int], pd.Series]()
    for position, own in measured.items():
        row = visits.iloc[position]
        first = row if own.checksum is None else earlier.setdefault((row["subject"], own.checksum), row)
        if first["visit"] != row["visit"]:
            problem = f"It is identical to {without_folders(first['recording'])} of another visit. Check the table."
            kept[position] = Measured({}, problem, answer=own.answer and Answered(own.answer.was_trained_on, problem))
    return kept


def without_fragments(
    measured: Mapping[int, Measured], visits: pd.Series, least_s: float | None
) -> dict[int, Measured]:
    """A few steps, such as those to the starting line, are another task than the walk that other recordings hold.

    By default that is under a quarter of the visit's median time of steady walking. Counting strides would leave out
    the slowest walkers.
    """
    seconds = pd.Series({position: own.steady_s for position, own in measured.items()}, dtype=float)
    limits = _FRAGMENT * seconds.groupby(visits).transform("median") if least_s is None else 0 * seconds + least_s
    kept = dict(measured)
    for position in seconds.index[seconds < limits]:
        problem = (
            f"It has {seconds[position]:.1f} s of steady walking, and the limit is {limits[position]:.1f} s. "
            "--min-walking sets another."
        )
        duration = {name: value for name, value in measured[position].gait.items() if name == DURATION}
        kept[position] = replace(measured[position], gait=duration, problem=problem)
    return kept


def by_person(recordings: pd.DataFrame, measure: str, visits: Sequence[str]) -> pd.DataFrame:
    """(people, visits): the mean of each one's recordings, which have subject, placement, visit and the measure.

    Only the places on the body that were measured at each of a person's visits count, so that a change of sensor
    cannot pass for a change of gait. People with fewer than two visits have no row.
    """
    places = recordings.groupby(["subject", "placement", "visit"])[measure].mean().unstack().reindex(columns=visits)
    attended = places.notna().groupby(level="subject").transform("any")
    means = places[(places.notna() == attended).all(axis=1)].groupby(level="subject").mean()
    return means[means.count(axis=1) >= 2].astype(float)
