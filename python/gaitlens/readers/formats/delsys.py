"""Delsys exports from EMGworks and Trigno Discover. Each column runs from the top row at its own rate."""

from __future__ import annotations

import re

from gaitlens._helpers.words import name_key
from gaitlens.readers.headers import padded, spread, stated_number
from gaitlens.readers.sheet import Sheet
from gaitlens.readers.source import Source
from gaitlens.readers.tables import rows_below
from gaitlens.readers.text import filled_width

_LABEL = re.compile(r"Label: (.*?) Sampling frequency: (\S+) .*? Unit: (.*?) Domain Unit")
_FRAME_S = 0.0135  # Trigno sends a whole number of samples in each frame of this length


def _emgworks_header(source: Source) -> int | None:
    return next((i for i, (_, cells) in enumerate(source.rows) if name_key(cells[0]) == "xs" and len(cells) > 1), None)


def recognises(source: Source) -> bool:
    return "Trigno Discover" in source.title or _emgworks_header(source) is not None


def read(source: Source) -> Sheet:
    position = _emgworks_header(source)
    return _discover(source) if position is None else _emgworks(source, position)


def _emgworks(source: Source, position: int) -> Sheet:
    cells = source.rows[position][1]
    width = filled_width(cells)
    sheet = rows_below(source, position + 1, cells[:width], "Delsys EMGworks", row_ends=range(width))
    labels = (_LABEL.match(",".join(cells)[:1000]) for _, cells in source.rows[:position])
    units = {found[1]: found[3] for found in labels if found}
    sheet.rate_hz = None
    for field, header in zip(sheet.fields, cells, strict=False):
        is_clock = re.fullmatch(r"xs\d*", name_key(header)) is not None
        field.role, field.unit = ("time", "s") if is_clock else (None, field.unit or units.get(header, ""))
    return sheet


def _discover(source: Source) -> Sheet:
    modes = source.find("sensor mode")
    if modes is None or len(source.rows) < modes + 3:
        raise ValueError("it is a Trigno Discover export without its rows of sensors, or without data; export it again")
    titles = source.rows[modes + 1][1]
    width = filled_width(titles)
    sensors = spread([re.sub(r"\s*\(\d+\)$", "", cell) for cell in padded(source.rows[modes - 1][1], width)])
    below = padded(source.rows[modes + 2][1], width)
    has_rates = any(cell.endswith("Hz") for cell in below)
    names = [f"{sensor}.{title}" for sensor, title in zip(sensors, titles, strict=False)]
    sheet = rows_below(source, modes + 2 + has_rates, names, "Delsys Trigno Discover", row_ends=range(width))
    for field, cell in zip(sheet.fields, below, strict=True):
        if field.name.endswith("Time Series"):
            field.role = "time"
        elif has_rates:
            field.rate_hz = stated_number([cell])
        elif rounded := stated_number([field.unit]):  # an early version writes "ACC X (148Hz)"
            exact = round(rounded * _FRAME_S) / _FRAME_S
            field.rate_hz, field.unit = exact if abs(exact - rounded) < 1 else rounded, ""
    # A channel of -1 Hz, such as a breath count, has no rate. It goes, with its clock.
    irregular = {field.name for field in sheet.fields if field.role is None and not field.rate_hz}
    if irregular:
        sheet.notes.append(f"channels without a steady rate were left out: {', '.join(sorted(irregular))}")
    sheet.fields = [field for field in sheet.fields if field.name.removesuffix(" Time Series") not in irregular]
    return sheet
