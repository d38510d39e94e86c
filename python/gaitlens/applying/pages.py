"""The report and metrics of `gaitlens explain`, for any kind of model."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from gaitlens._helpers.files import PathLike, sha256_of
from gaitlens.estimators.shipped import model_path
from gaitlens.intake.leg_sensors import LEFT_OUT
from gaitlens.report.document import Report
from gaitlens.viewing import facts, other_labs
from gaitlens.viewing.pages import Applied, Applier, add_record

_MOST_SHOWN = 20


class Pages:
    """A single recording gets the page of `gaitlens.view`. Several get a table, and a section each."""

    def __init__(self, applier: Applier, model_file: PathLike, paths: Sequence[Path]) -> None:
        if not paths:
            raise ValueError("there is no recording to explain; give the path of one or more")
        self.applier, self.model_file, self.paths = applier, model_file, paths
        self.warnings, self.notes = list(applier.warnings), applier.reference_notes()
        self.applicability: list[dict[str, Any]] = []
        self.sensors: list[list[str]] = []  # by recording, what a model that takes any sensors used and assumed
        self._report = Report(paths[0].name if len(paths) == 1 else "Predictions and what drove them")
        self._overview = self._report.section("Results")
        if len(paths) > 1:
            other_labs.add_table(self._report, applier.model)

    def _title(self, number: int) -> str:
        return f"{number + 1}. {self.paths[number].name}"

    def add(self, number: int) -> Applied:
        applier, count = self.applier, len(self.paths)
        applied = applier.apply(self.paths[number])
        self.warnings += applied.warnings
        self.applicability.append(applied.prepared.applicability._entries(str(self.paths[number])))
        self.notes += applied.prepared.notes
        self.sensors.append(list(applied.prepared.signal.remarks))
        if count == 1:
            applier.open(self._report, applied, applier.show(applied))
        elif number < _MOST_SHOWN:
            shown = applier.show(applied, min(count, _MOST_SHOWN))
            applier.add(self._report.section(self._title(number)), applied, shown)
        return applied

    def finish(
        self, summary: str, table: pd.DataFrame, caption: str, remarks: Sequence[str] = (), digits: int = 2
    ) -> Report:
        """`summary` and `table`, which has a row for each recording, are for several."""
        report, model, count = self._report, self.applier.model, len(self.paths)
        if count > 1:
            summary = f"{summary} There are {len(self.warnings)} warning(s)." if self.warnings else summary
            report.summary = "\n".join([*other_labs.headline(model), summary])
            report.warnings, report.remarks = self.applier.warnings, facts.how_it_did(model)
            report.remarks += [
                f"{path.name}: {remark}"
                for path, remarks in zip(self.paths[:_MOST_SHOWN], self.sensors, strict=False)
                for remark in remarks
                if remark.startswith(LEFT_OUT)
            ]
            self._overview.items(self.warnings[len(report.warnings) :])
            titles = pd.DataFrame({"recording": map(self._title, range(count))})
            if count > _MOST_SHOWN:
                caption += f" The first {_MOST_SHOWN} are shown below."
            self._overview.table(pd.concat([titles, table], axis=1), caption, digits)
        report.remarks = [*report.remarks, *remarks]
        add_record(report, model, self.notes, sha256_of(model_path(self.model_file)))
        return report

    def metrics(self) -> dict[str, Any]:
        card = self.applier.model.card
        return {
            "model": str(self.model_file),
            "method": self.applier.method,
            "recordings": [str(path) for path in self.paths],
            "applicability": self.applicability,
            "warnings": self.warnings,
            "notes": self.notes,
        } | ({"sensors": self.sensors, "other_labs": card.other_labs} if card.any_sensors else {})
