"""What an analysis is, and what it may know of a study before that runs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import pandas as pd

from gaitlens.datasets.cohort import Cohort
from gaitlens.evaluation.cohort_gait import CohortGait, cohort_gait
from gaitlens.evaluation.examples import Examples
from gaitlens.evaluation.held_out import HeldOut
from gaitlens.evaluation.replication import MapSamples
from gaitlens.evaluation.runs import Learner
from gaitlens.evaluation.summary import Summary
from gaitlens.model.card import Card
from gaitlens.report.document import Report

TASK = "<task>"  # in an analysis's `place`, the name of the study's first task


@dataclass(kw_only=True, eq=False)
class Design:
    cohort: Cohort
    examples: Examples
    learner: Learner
    example: str = "window"  #: what one is called: also "cycle" or "moment"
    seed: int = 0
    gait: CohortGait | None = None  #: if the study has measured that already
    set_aside: Mapping[int, str] = field(default_factory=dict)  #: by a trial's position, why it gives no example

    def __post_init__(self) -> None:
        self.examples = self.examples.with_titles(self.cohort.class_titles or {})

    @cached_property
    def measured(self) -> CohortGait:
        return self.gait or cohort_gait(self.cohort)


class Analysis:
    """It is sent to the workers with every fold, so it should not hold more of the data than it needs there."""

    #: The keys under which its findings stand in metrics.json, or None to keep them out of it.
    place: ClassVar[tuple[str, ...] | None] = ()
    #: The paragraph of the methods that its `method` joins: "model", "statistics" or "explanation".
    paragraph: ClassVar[str] = "statistics"

    def __init__(self, design: Design | None = None) -> None:
        """A study that is given the class makes it from its own design."""

    @staticmethod
    def suits(design: Design) -> bool:
        return True

    def observe(self, fold: HeldOut) -> Any:
        """Runs beside each fold's model. What it returns goes to `pool`, unless that is None."""

    def observe_half(self, fold: HeldOut) -> Any:
        """Runs beside each model of half the people. `summary.repeated.observed` has what it returns."""

    def maps_to_compare(self, fold: HeldOut) -> MapSamples:
        """Runs beside two models at a time, on the same people. `add_map` then says how far they agree."""
        return {}

    def pool(self, folds: list[Any], summary: Summary) -> Any:
        """The findings: dictionaries, lists or dataclasses of numbers and text."""
        return folds

    def draw(self, report: Report, findings: Any, summary: Summary) -> None:
        """Adds to the report's sections."""

    def method(self, findings: Any, summary: Summary) -> str:
        """What it did, as a paper would say it. Works are cited in the words of report/citations.py."""
        return ""

    def keep(self, card: Card, findings: Any, summary: Summary) -> None:
        """Writes on the saved model's card what a recording's page should know."""

    def tables(self, findings: Any, summary: Summary) -> dict[str, pd.DataFrame]:
        """Each is saved as <name>.csv."""
        return {}
