"""What every study returns and writes."""

from __future__ import annotations

import json
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import plain
from gaitlens._helpers.files import PathLike, write_together
from gaitlens.applying.elan import refuse_to_replace_a_rating
from gaitlens.model import model_bytes
from gaitlens.report.document import Report


def _as_text(cell: Any) -> Any:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first.

    Plain numbers are safe.
    """
    risky = (
        isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) and not re.fullmatch(r"[+-]?\d+(\.\d+)?", cell)
    )
    return "'" + cell if risky else cell


def csv_bytes(table: pd.DataFrame) -> bytes:
    safe = table.rename(columns=_as_text)
    for position in np.flatnonzero([dtype.kind not in "fiub" for dtype in safe.dtypes]):
        safe.isetitem(position, safe.iloc[:, position].map(_as_text))
    return safe.to_csv(index=False, float_format="%.8g", lineterminator="\n").encode("utf-8", "replace")


def check_output_folder(out: PathLike) -> Path:
    """Finds out before a long run, and without creating anything, whether its outputs could be written."""
    folder = Path(out).expanduser()
    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise OSError(
            f"cannot use {folder} for the outputs: {nearest} is not a folder that can be written; choose another"
        )
    return folder


@dataclass(repr=False, eq=False)
class StudyResult:
    """Held-out predictions, scores, a model trained on everyone, and the report."""

    metrics: dict[str, Any]
    predictions: pd.DataFrame  #: a row for each held-out example and task
    estimator: Any
    report: Report
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)  #: further results, each saved as <name>.csv
    files: dict[str, bytes] = field(default_factory=dict)  #: further files, by name

    def save(self, out: PathLike) -> Path:
        """Writes report.html, metrics.json, predictions.csv, model.safetensors and the further tables.

        Earlier outputs in the folder are replaced only once all the new ones are on the disk. An ELAN file that
        a rater has changed is never replaced.
        """
        folder = check_output_folder(out)
        for name in self.files:
            if name.endswith(".eaf"):
                refuse_to_replace_a_rating(folder / name)
        folder.mkdir(parents=True, exist_ok=True)
        marked = {"data": "simulated"} if self.report.simulated else {}
        tables = {"predictions": self.predictions, **self.tables}
        contents = {folder / f"{name}.csv": csv_bytes(table.assign(**marked)) for name, table in tables.items()}
        contents[folder / "metrics.json"] = json.dumps(plain(self.metrics), indent=1, allow_nan=False).encode()
        contents[folder / "report.html"] = self.report.html().encode("utf-8", "replace")
        if self.estimator is not None:
            contents[folder / "model.safetensors"] = model_bytes(self.estimator._to_model())
        write_together(contents | {folder / name: content for name, content in self.files.items()})
        return folder

    def __repr__(self) -> str:
        title = self.report.title + (" (simulated data)" if self.report.simulated else "")
        return "\n".join(
            [
                self.report.summary,
                "",
                f"{title}:" if self.report.remarks else title,
                *(f"- {remark}" for remark in self.report.remarks),
            ]
        )

    def _repr_html_(self) -> str:
        return self.report.framed()
