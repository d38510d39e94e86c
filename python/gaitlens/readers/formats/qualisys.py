"""Qualisys TSV exports of markers, rigid bodies, analog channels and force plates."""

from __future__ import annotations

import re

from gaitlens._helpers.words import name_key
from gaitlens.readers.columns import recording_from
from gaitlens.readers.headers import is_number, stated_number
from gaitlens.readers.options import add_marks, check_row_count, without_subject
from gaitlens.readers.source import Source
from gaitlens.readers.tables import rows_below
from gaitlens.readers.text import filled_width
from gaitlens.recordings.recording import Interval, Recording

_FORCE_COLUMNS = [f"{part}_{axis}" for part in ("Force", "Moment", "COP") for axis in "XYZ"]


def recognises(source: Source) -> bool:
    return source.find("no_of_frames", "no_of_samples") is not None and source.find("frequency") is not None


def read(source: Source) -> Recording:
    rows = source.rows
    start = next(
        (
            i
            for i, (_, cells) in enumerate(rows)
            if not re.fullmatch(r"[A-Za-z][\w ]*", cells[0]) and sum(map(is_number, cells)) > 1
        ),
        len(rows),
    )
    header = {cells[0].upper(): cells[1 : filled_width(cells)] for _, cells in rows[:start]}
    if start == len(rows):
        raise ValueError("it has a header but no rows of data")
    names = _names(header, rows[start - 1][1], rows[start][1], rows[start][0])
    sheet = rows_below(source, start, names, "Qualisys TSV")
    sheet.fields = [field for field in sheet.fields if field.name]
    sheet.rate_hz, sheet.markers_only = stated_number(header.get("FREQUENCY", [])), True
    sheet.give_units({r".*\.[xyz]$|COP_": "mm", "Force_": "N", r".*\.(yaw|pitch|roll)$": "deg", "time$": "s"})
    check_row_count(
        stated_number(header.get("NO_OF_FRAMES", header.get("NO_OF_SAMPLES", []))), len(sheet.lines), sheet.notes
    )
    own_rates = [stated_number([cell]) for cell in header.get("CHANNEL_FREQUENCIES", [])]
    if len(set(own_rates)) > 1:
        raise ValueError(f"its channels have the rates {sorted(set(map(str, own_rates)))} Hz; export it as C3D")
    recording = recording_from(sheet, source.options)
    events = [cells for _, cells in rows[:start] if cells[0].upper() == "EVENT" and len(cells) > 3]
    times = [(cells[1], (stated_number(cells[3:]) or 0) - recording.start_s) for cells in events]
    add_marks(recording, [Interval(name, time_s, time_s) for name, time_s in times])
    return recording


def _names(header: dict[str, list[str]], above: list[str], first: list[str], line: int) -> list[str]:
    """The row of column names is optional, and so are the columns of frame and time."""
    titles = above[: filled_width(above)]
    if "MARKER_NAMES" in header:
        parts = ["x", "y", "z", "type"] if any(title.endswith(" Type") for title in titles) else ["x", "y", "z"]
        names = [f"{marker}.{part}" for marker in without_subject(header["MARKER_NAMES"], []) for part in parts]
    elif "BODY_NAMES" in header:  # an empty column follows each body
        start = next((i for i, title in enumerate(titles) if title.endswith("X")), 0)
        parts = [titles[start][-1:], *titles[start + 1 : start + 16]]
        names = [name for body in header["BODY_NAMES"] for name in (*(f"{body}.{part.lower()}" for part in parts), "")][
            :-1
        ]
    else:
        names = header.get("CHANNEL_NAMES") or _FORCE_COLUMNS
    spare = filled_width(first) - len(names)
    if spare == 2 or name_key(titles[0]) in ("frame", "sample"):
        return ["Frame", "Time", *names]
    if spare > 0:
        raise ValueError(f"line {line} has {spare} more cells than its header names; export it again, or as C3D")
    return names
