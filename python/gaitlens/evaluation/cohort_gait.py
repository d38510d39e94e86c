"""The gait parameters of a cohort's recordings, for its baseline, its model and the model's card."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import Array
from gaitlens._helpers.findings import finding
from gaitlens.datasets.cohort import Cohort, Trial
from gaitlens.datasets.walkers import height_in
from gaitlens.evaluation.examples import GAIT, Examples
from gaitlens.gait.measuring import Measurer, features_of
from gaitlens.gait.phases import Strides
from gaitlens.gait.sensors import Placement, parse_placement
from gaitlens.gait.sources import SIDES
from gaitlens.model.gait_input import DURATION


@dataclass(frozen=True, eq=False)
class CohortGait:
    table: pd.DataFrame  #: a row for each recording. It has no columns if none shows a stride.
    durations_s: Array
    placement: str | None  #: that all measured sensors share
    findings: list[str]  #: for the audit
    strides: Sequence[Strides] = ()  #: of each recording; none for ready-made cycles
    measurers: Sequence[Measurer] = ()  #: likewise

    def of(self, examples: Examples) -> Array:
        """Those of each example's own recording."""
        return self.table.to_numpy(dtype=np.float32)[examples.index["trial"]]

    def as_inputs(self, examples: Examples, parameters: bool = True, duration: bool = False) -> Examples:
        """The same examples, with these as inputs of their model."""
        table = self.table if parameters else self.table[[]]
        table = table.assign(**{DURATION: self.durations_s}) if duration else table
        return with_gait_inputs(examples, table.iloc[examples.index["trial"]])


def with_gait_inputs(examples: Examples, table: pd.DataFrame) -> Examples:
    """From a row for each. One side's own times are left out: means and asymmetries say the same for either side."""
    inputs = table[[name for name in table if not str(name).startswith(SIDES)]].add_prefix(GAIT)
    return replace(examples, index=examples.index.join(inputs.set_axis(examples.index.index)))


def _heights(cohort: Cohort, unusable: list[str]) -> dict[str, float | None]:
    heights = {}
    for subject, row in cohort.people.iterrows():
        try:
            heights[str(subject)] = height_in(row.to_dict())
        except ValueError:
            unusable.append(str(subject))
    return heights


def _stated_placement(trial: Trial) -> Placement | None:
    """None if strides cannot be found there."""
    try:
        return parse_placement(trial.labels.get("placement"))
    except ValueError:
        return None


def _in_words(placement: Placement) -> str | None:
    return f"{placement.side} {placement.place}".strip() or None


def _shared(placements: set[Placement]) -> str | None:
    places = {Placement(own.place) for own in placements}
    return next((_in_words(*alike) for alike in (placements, places) if len(alike) == 1), None)


def cohort_gait(cohort: Cohort) -> CohortGait:
    """The recordings have the same channels, so a sensor is taken to be where most of them suggest."""
    unusable: list[str] = []
    heights, stated = _heights(cohort, unusable), [_stated_placement(trial) for trial in cohort.trials]

    def measurer_for(trial: Trial, placement: Placement | None) -> Measurer:
        place, height_m = placement and _in_words(placement), heights.get(trial.subject)
        return Measurer(cohort.sampling_rate_hz, cohort.channels, cohort.units, place, height_m, placement is not None)

    def measured(trial: Trial, measurer: Measurer) -> tuple[dict[str, float], Strides, str]:
        gait, times_s = measurer(trial.signal, trial.times_s), cohort.time_of(trial, np.arange(len(trial.signal)))
        return features_of(gait), Strides.of(gait, times_s), gait.inferred_placement

    measurers = list(map(measurer_for, cohort.trials, stated))
    results = list(map(measured, cohort.trials, measurers))
    inferred = [place for _, _, place in results]
    placements = {placement for placement in stated if placement and placement.place}
    for usual, _ in Counter(filter(None, inferred)).most_common(1):
        placements.add(Placement(usual))
        for number in (number for number, place in enumerate(inferred) if place):
            measurers[number] = measurer_for(cohort.trials[number], Placement(usual))
            if inferred[number] != usual:
                results[number] = measured(cohort.trials[number], measurers[number])
    rows = [parameters for parameters, _, _ in results]

    elsewhere = [
        f"{trial.name} ({trial.labels['placement']})"
        for trial, placement in zip(cohort.trials, stated, strict=True)
        if placement is None
    ]
    cases = {
        "Inertial sensors give no gait parameters, since the placement is not foot, shank or lower_back": elsewhere,
        "The height is not in metres or centimetres, so gait parameters do without it": unusable,
    }
    return CohortGait(
        pd.DataFrame(rows, index=range(len(rows)), dtype=float).dropna(axis=1, how="all"),
        np.array([len(trial.signal) for trial in cohort.trials]) / cohort.sampling_rate_hz,
        _shared(placements),
        [finding(cause, places) for cause, places in cases.items() if places],
        [strides for _, strides, _ in results],
        measurers,
    )
