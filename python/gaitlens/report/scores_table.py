"""The scores of metrics.json as one tidy table."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

_LEVELS = {"per_person": "person", "per_recording": "recording", "per_example": "example"}


def _rows(scores: Mapping[str, Any]) -> Iterator[tuple[Any, ...]]:
    """A numeric task has the errors of its examples at the top."""
    for key, level in _LEVELS.items():
        measures = scores.get(key, scores if key == "per_example" else {})
        for measure, estimate in measures.items():
            if isinstance(estimate, Mapping) and "value" in estimate:
                yield level, measure, estimate["value"], estimate["low"], estimate["high"], measures.get("n")


def scores_table(tasks: Mapping[str, Mapping[str, Any]]) -> pd.DataFrame:
    """The tested model is called "network", as in the other outputs."""
    rows = []
    for task, entries in tasks.items():
        tests = [("network", protocol, entries.get(protocol, {})) for protocol in ("by_subject", "random_windows")]
        tests += [(model, "by_subject", scores) for model, scores in entries["baselines"].items()]
        rows += [(task, model, protocol, *row) for model, protocol, scores in tests for row in _rows(scores)]
    return pd.DataFrame(rows, columns=["task", "model", "protocol", "level", "measure", "value", "low", "high", "n"])
