"""A Recording from a sheet of columns: the last step for every table, array and container."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gaitlens._helpers.words import listed
from gaitlens.readers.bare_layouts import name_columns
from gaitlens.readers.clocks import find_timing, mark_clocks
from gaitlens.readers.joints import gather_joints
from gaitlens.readers.options import ReadOptions, distinct_names
from gaitlens.readers.roles import role_of_text
from gaitlens.readers.selection import require_one_recording, select_rows
from gaitlens.readers.sheet import Field, Sheet
from gaitlens.recordings.recording import CLOCK_ROLES, Recording

_TRUTHS = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}


def recording_from(sheet: Sheet, options: ReadOptions) -> Recording:
    if not sheet.fields:
        raise ValueError("its header names no column; export it again")
    selection = options.select if options.select and options.selects_rows else ""
    if selection:
        select_rows(sheet, selection)
    name_columns(sheet, options)
    if sheet.has_names:  # a spreadsheet's margins
        sheet.fields = [
            field for field in sheet.fields if field.name or field.is_text or not np.isnan(field.values).all()
        ]
    own_names = [field.name for field in sheet.fields]
    for position, field in enumerate(sheet.fields):
        field.name = field.name or f"column_{position + 1}"
        field.role = options.role_of(field.name) or field.role
        _truths_as_numbers(field)
    mark_clocks(sheet, own_names)
    require_one_recording(sheet)
    timing = find_timing(sheet, options)

    kept = [field for field in sheet.fields if field.role not in CLOCK_ROLES]
    for field, name in zip(kept, distinct_names([field.name for field in kept], sheet.notes), strict=True):
        field.name = name
    numbers = [field for field in kept if not field.is_text]
    if not numbers:
        raise ValueError("it has no column of numbers besides time")
    recording = Recording(
        timing.rate_hz,
        next((len(field.values) for field in numbers if field.rate_hz is None), len(sheet.lines)),
        channels={field.name: field.values for field in numbers},
        units={field.name: field.unit for field in numbers},
        channel_rates_hz={field.name: field.rate_hz for field in numbers if field.rate_hz},
        times_s=timing.times_s,
        start_s=timing.start_s,
        format=sheet.format,
        notes=sheet.notes,
        selection=selection,
    )
    for field in sheet.fields:
        if field.is_text and field.role not in CLOCK_ROLES:
            _add_text(recording, field)
        elif field.role and (field.role not in CLOCK_ROLES or field.name not in recording.channels):
            recording.roles[field.name] = field.role
    gather_joints(recording, [field.name for field in numbers if field.is_position], sheet.markers_only)
    return recording


def _truths_as_numbers(field: Field) -> None:
    if not field.is_text:
        return
    codes, cells = pd.factorize(field.values)
    if all(str(cell).lower() in _TRUTHS for cell in cells):
        field.values = np.array([*(_TRUTHS[str(cell).lower()] for cell in cells), np.nan])[codes]


def _add_text(recording: Recording, field: Field) -> None:
    texts = pd.Series(field.values, dtype=object).fillna("").astype(str)
    if field.role == "signal":
        values = listed([repr(text) for text in texts.unique()], 4)
        raise ValueError(f"the column {field.name!r} holds text ({values}), so it cannot be a signal; drop that role")
    recording.roles[field.name] = field.role or role_of_text(field.name)
    recording.notes.append(f"the column {field.name!r} holds text, so it is not a channel")
    if len(texts) == recording.n_frames:
        recording.texts[field.name] = texts.to_numpy(dtype=object)
