"""What every study returns and writes."""

from __future__ import annotations

import json
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from gaitlens._helpers.arrays import plain
from gaitlens._helpers.files import PathLike, write_together
from gaitlens.model import model_bytes
from gaitlens.report.document import Report
from gaitlens.report.outputs import OUTPUTS, check_output_folder, kind_of, listed_outputs, refuse_to_replace
from gaitlens.report.scores_table import scores_table
from gaitlens.report.tables import csv_bytes


@dataclass(repr=False, eq=False)
class StudyResult:
    """Held-out predictions, scores, a model trained on everyone, and the report."""

    metrics: dict[str, Any]
    predictions: pd.DataFrame  #: a row for each held-out example and task
    estimator: Any
    report: Report
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)  #: further results, each saved as <name>.csv
    files: dict[str, bytes] = field(default_factory=dict)  #: further files, by name
    _read: Collection[PathLike] = ()  #: the files that it was made from

    @property
    def verdict(self) -> str | None:
        """The first task's: "chance", "below_baselines", "matches_baselines" or "beats_baselines"."""
        return next((task["verdict"] for task in self.metrics.get("tasks", {}).values()), None)

    @property
    def scores(self) -> pd.DataFrame:
        """A row for each task, model, protocol, level and measure, with its value and its 95% interval (low, high)."""
        return scores_table(self.metrics.get("tasks", {}))

    def save(self, out: PathLike) -> Path:
        """Writes report.html, metrics.json, predictions.csv, model.safetensors and the further tables.

        Earlier outputs in the folder are replaced only once all the new ones are on the disk. Only those of
        the same kind of run are replaced: never another file, one that was read, or an ELAN file that a rater changed.
        A model of another library is not saved.
        """
        folder = check_output_folder(out)
        marked = {"data": "simulated"} if self.report.simulated else {}
        tables = ({"predictions": self.predictions} if len(self.predictions.columns) else {}) | self.tables
        contents = {f"{name}.csv": csv_bytes(table.assign(**marked)) for name, table in tables.items()}
        contents["report.html"] = self.report.html().encode("utf-8", "replace")
        if hasattr(self.estimator, "_to_model"):
            contents["model.safetensors"] = model_bytes(self.estimator._to_model())
        contents |= self.files
        refuse_to_replace(folder, [*contents, "metrics.json"], kind_of(self.metrics), self._read)
        metrics = plain(self.metrics) | {OUTPUTS: sorted({*listed_outputs(folder), *contents, "metrics.json"})}
        contents["metrics.json"] = json.dumps(metrics, indent=1, allow_nan=False).encode()
        folder.mkdir(parents=True, exist_ok=True)
        write_together({folder / name: content for name, content in contents.items()})
        return folder

    def __repr__(self) -> str:
        title = self.report.title + (" (simulated data)" if self.report.simulated else "")
        remarks = [f"- {remark}" for remark in (*self.report.remarks, *self.report.details)]
        return "\n".join([self.report.summary, "", f"{title}:" if remarks else title, *remarks])

    def _repr_html_(self) -> str:
        return self.report.framed()
