"""Each recording's measures, and from those each person's at each visit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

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


@dataclass(frozen=True, eq=False)
class Measured:
    gait: dict[str, float] = field(default_factory=dict)
    problem: str = ""  #: why it has no gait parameters
    warnings: Sequence[str] = ()
    answer: Answered | None = None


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
        return Measured(features_of(gait) | duration, gait.problem, warnings)

    def __call__(self, walk: Walk) -> Measured:
        """A file that cannot be read is an error. One that shows no strides, or does not suit the model, says why."""
        measured = self._gait(walk, data := walk.read())
        if self.intake is None:
            return measured
        try:
            prepared = replace(self.intake, height_m=walk.height_m or self.height_m).prepared(data, walk.name)
        except ValueError as error:
            return replace(measured, answer=Answered(False, sentence(str(error))))
        return replace(measured, answer=answered(prepared, self.outputs))


def by_person(recordings: pd.DataFrame, measure: str, visits: Sequence[str]) -> pd.DataFrame:
    """(people, visits): the mean of each one's recordings, which have subject, placement, visit and the measure.

    Only the places on the body that were measured at each of a person's visits count, so that a change of sensor
    cannot pass for a change of gait. People with fewer than two visits have no row.
    """
    places = recordings.groupby(["subject", "placement", "visit"])[measure].mean().unstack().reindex(columns=visits)
    attended = places.notna().groupby(level="subject").transform("any")
    means = places[(places.notna() == attended).all(axis=1)].groupby(level="subject").mean()
    return means[means.count(axis=1) >= 2].astype(float)
