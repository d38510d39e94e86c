"""OptiTrack Motive CSV exports."""

from __future__ import annotations

from gaitlens.readers.headers import padded, stated_number
from gaitlens.readers.options import check_row_count, without_subject
from gaitlens.readers.sheet import Sheet
from gaitlens.readers.source import Source
from gaitlens.readers.tables import rows_below

_UNITS = {"meters": "m", "centimeters": "cm", "millimeters": "mm"}


def recognises(source: Source) -> bool:
    return source.find("format version") is not None and source.find("frame") is not None


def read(source: Source) -> Sheet:
    first, position = source.find("format version") or 0, source.find("frame") or 0
    about = dict(zip(source.rows[first][1][::2], source.rows[first][1][1::2], strict=False))
    axes = source.rows[position][1]
    levels = [padded(cells, len(axes)) for _, cells in source.rows[first + 1 : position]]
    if len(levels) < 3:
        raise ValueError("it is a Motive export without its rows of types and names; export it again with headers")
    kinds, labels, quantities = levels[0], levels[1], levels[-1]
    unit = _UNITS.get(about.get("Length Units", "").lower(), "")
    # A marker is there as measured, and again as its rigid body or bone predicts it.
    measured = {label for kind, label in zip(kinds, labels, strict=True) if kind == "Marker"}
    columns = [i for i, quantity in enumerate(quantities) if quantity]
    short = dict(zip(columns, without_subject([labels[i] for i in columns], source.table.notes), strict=True))
    headers = list(axes[: max(columns, default=0) + 1])
    for i in columns:
        name = short[i] + " solved" * (kinds[i] != "Marker" and labels[i] in measured)
        is_position = quantities[i] == "Position"
        headers[i] = (
            f"{name}.{axes[i].lower()} ({unit})"
            if is_position
            else f"{name}.{quantities[i]}.{axes[i].lower()}".rstrip(".")
        )
    sheet = rows_below(source, position + 1, headers, "Motive CSV", row_ends=range(2, len(headers)))
    for i in columns:
        sheet.fields[i].role = None if axes[i] else "confidence"
    sheet.rate_hz, sheet.markers_only = stated_number([about.get("Export Frame Rate", "")]), True
    declared = stated_number([about.get("Total Exported Frames", "")])
    check_row_count(declared, len(sheet.lines), sheet.notes)
    return sheet
