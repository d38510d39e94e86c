"""Tables as CSV that is safe to open, and as parts that fit a page."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

UNBROKEN = 20  # characters; a cell up to this long stays on one line
_PAGE_PX = 990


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


def _width_px(column: Sequence[str]) -> float:
    """The least that a header and its cells need in a wide typeface."""
    header, *cells = column
    pieces = [piece for cell in cells for piece in ([cell] if len(cell) <= UNBROKEN else cell.split())]
    return 16 + max(9.7 * max(map(len, header.split()), default=0), 8.4 * max(map(len, pieces), default=0))


def page_wide(columns: Sequence[list[str]]) -> list[list[list[str]]]:
    """Each column is its header and its cells. Every part starts with the first column."""
    parts = [[first] for first in columns[:1]]
    for column in columns[1:]:
        if len(parts[-1]) > 1 and sum(map(_width_px, [*parts[-1], column])) > _PAGE_PX:
            parts.append([columns[0]])
        parts[-1].append(column)
    return parts
