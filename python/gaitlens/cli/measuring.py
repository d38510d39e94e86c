"""The command `gait`, which needs none of the studies."""

from __future__ import annotations

import warnings
from typing import Any

from gaitlens.applying.measuring import TABLES, measure_recordings
from gaitlens.report.outputs import check_output_folder, refuse_to_replace


def run_gait(options: dict[str, Any]) -> None:
    out = check_output_folder(options.pop("out"))
    outputs = [*(f"{table}.csv" for table in TABLES), "metrics.json", "report.html"]
    refuse_to_replace(out, outputs, "gait", options["data"])
    result = measure_recordings(**options)
    for warning in result.report.warnings:
        warnings.warn(warning, stacklevel=1)
    print(f"{result.report.summary}\nThe report is {result.save(out) / 'report.html'}")
