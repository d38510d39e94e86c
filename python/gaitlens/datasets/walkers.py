"""What a table or a cohort says about each recording's sensor and walker."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from gaitlens._helpers.words import name_key

_HEIGHTS = ("height", "heightm", "heightcm")


def height_in(columns: Mapping[str, Any]) -> float | None:
    """In metres, from a column of heights in metres or centimetres. None if there is none, or it is empty."""
    cell = next((cell for name, cell in columns.items() if name_key(name) in _HEIGHTS), math.nan)
    try:
        height = float(cell)
    except (TypeError, ValueError):
        height = math.inf
    if math.isnan(height):
        return None
    if not (0.5 <= height <= 2.5 or 50 <= height <= 250):
        raise ValueError(f"the height is {cell!r}; give it in metres or centimetres, such as 1.72 or 172")
    return height / 100 if height > 2.5 else height
