"""Xsens MT Manager text exports, and Xsens or Movella DOT CSV."""

from __future__ import annotations

import re

import numpy as np

from gaitlens.readers.sheet import Sheet
from gaitlens.readers.source import Source
from gaitlens.readers.tables import under_header
from gaitlens.readers.text import WHITESPACE, filled_width
from gaitlens.readers.timing import unwrapped

_UNITS = {"(free)?acc_": "m/s^2", "(roll|pitch|yaw)$|euler_": "deg"}
_CALENDAR = re.compile(r"(UTC_\w+|Year|Month|Day|Second|SampleTimeCoarse)")


def _header(source: Source) -> int | None:
    """Other devices have a PacketCounter too, so it counts only below MT Manager's comments."""
    for position, (_, cells) in enumerate(source.rows[:60]):
        is_mt = position > 0 and source.rows[position - 1][1][0].startswith("//") and not cells[0].startswith("//")
        if "SampleTimeFine" in cells[:2] or (is_mt and {"Acc_X", "Gyr_X", "Counter", "PacketCounter"} & set(cells)):
            return position
    return None


def recognises(source: Source) -> bool:
    return _header(source) is not None


def read(source: Source) -> Sheet:
    position = _header(source) or 0
    if source.table.delimiter == WHITESPACE and filled_width(source.rows[-1][1]) < filled_width(
        source.rows[position][1]
    ):
        raise ValueError("it is an Xsens export with spaces between empty cells; export it again with tabs or commas")
    is_mt = any(cells[0].startswith("//") for _, cells in source.rows[:position])
    sheet = under_header(source, position, "Xsens")
    for field in sheet.fields:
        if field.name == "SampleTimeFine" and not field.is_text:
            # MT counts in 0.1 ms and DOT in microseconds. Without a header, only the step tells which this is,
            # and only MT leaves the column empty.
            ticks = unwrapped(field.values)
            is_mt = is_mt or (position == 0 and len(ticks) > 1 and not np.median(np.diff(ticks)) >= 1000)
            field.values, field.unit, field.role = ticks * (1e-4 if is_mt else 1e-6), "s", "time"
        elif _CALENDAR.fullmatch(field.name):
            field.values, field.role = np.full(len(sheet.lines), np.nan), "time"
        elif field.name.startswith(("Status", "Trigger", "RSSI")):
            field.role = "label"
    sheet.format = "Xsens MT" if is_mt else "Xsens DOT"
    sheet.give_units(_UNITS | {"gyr_": "rad/s" if is_mt else "deg/s"})
    return sheet
