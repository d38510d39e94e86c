"""What an analysis is, and what it may know of a study before that runs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd

from gaitlens.datasets.cohort import Cohort
from gaitlens.evaluation.examples import Examples
from gaitlens.evaluation.held_out import HeldOut
from gaitlens.evaluation.runs import Learner
from gaitlens.evaluation.summary import Summary
from gaitlens.report.document import Report

TASK = "<task>"  # in an analysis's `place`, the name of the study's first task


@dataclass(kw_only=True, eq=False)
class Design:
    cohort: Cohort
    examples: Examples
    learner: Learner
    example: str = "window"  #: what one is called: also "cycle" or "moment"
    seed: int = 0


class Analysis:
    """It is sent to the workers with every fold, so it should not hold more of the data than it needs there."""

    #: The keys under which its findings stand in metrics.json, or None to keep them out of it.
    place: ClassVar[tuple[str, ...] | None] = ()

    def __init__(self, design: Design | None = None) -> None:
        """A study that is given the class makes it from its own design."""

    @staticmethod
    def suits(design: Design) -> bool:
        return True

    def observe(self, fold: HeldOut) -> Any:
        """Runs beside each fold's model. What it returns goes to `pool`, unless that is None."""

    def pool(self, folds: list[Any], summary: Summary) -> Any:
        """The findings: dictionaries, lists or dataclasses of numbers and text."""
        return folds

    def draw(self, report: Report, findings: Any, summary: Summary) -> None:
        """Adds to the report's sections."""

    def tables(self, findings: Any, summary: Summary) -> dict[str, pd.DataFrame]:
        """Each is saved as <name>.csv."""
        return {}
