"""Vicon Nexus CSV exports, which hold several sections, each with its own rate."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby, pairwise

import numpy as np

from gaitlens.readers.headers import padded
from gaitlens.readers.numbers import find_decimal, looks_numeric, parse_number, read_block
from gaitlens.readers.options import distinct_names, make_event, without_subject
from gaitlens.readers.source import Source
from gaitlens.readers.text import Row, TextTable, filled_width
from gaitlens.recordings.recording import Recording

_SIGNAL_SECTIONS = ("trajectories", "model outputs", "joints", "segments", "devices")


@dataclass
class _Section:
    title: str
    head: list[Row] = field(default_factory=list)  # its first rows that are not blank; for events, all of them
    last_line: int = 0


def _is_section_title(cells: list[str]) -> bool:
    return cells[0].lower() in (*_SIGNAL_SECTIONS, "events", "gait cycle parameters") and not any(cells[1:])


def recognises(source: Source) -> bool:
    """Whether a section's title, with its rate alone on the next line, is among the first rows."""
    return any(
        _is_section_title(cells) and looks_numeric(below[0]) and not any(below[1:])
        for (_, cells), (_, below) in pairwise(source.rows)
    )


def _sections(table: TextTable) -> Iterator[_Section]:
    section = None
    for line, cells in table.rows():
        if not any(cells):
            continue
        if _is_section_title(cells):
            if section:
                yield section
            section = _Section(cells[0].lower())
        elif section:
            section.last_line = line
            if len(section.head) < 100 or section.title == "events":
                section.head.append((line, cells))
    if section:
        yield section


def read(source: Source) -> Recording:
    table = source.table
    sections = list(_sections(table))
    signals = sorted(
        (s for s in sections if s.title in _SIGNAL_SECTIONS), key=lambda s: _SIGNAL_SECTIONS.index(s.title)
    )
    if not signals:
        raise ValueError("it is a Nexus export without signals; export Trajectories, Model Outputs or Devices too")
    decimal = find_decimal(table, (cell for section in sections for _, cells in section.head for cell in cells))
    recording = Recording(0.0, 0, format="Vicon Nexus CSV", notes=table.notes)
    for section in signals:
        _add_signals(recording, table, section, decimal)
    for section in sections:
        if section.title == "events":
            _add_events(recording, section, decimal)
    return recording


def _add_signals(recording: Recording, table: TextTable, section: _Section, decimal: str) -> None:
    """A section is its rate, a row of names, a row of components, a row of units, and data."""
    head = section.head
    has_units = len(head) > 3 and not looks_numeric(head[3][1][0])  # a row of units that is blank is not in `head`
    if len(head) < 4 + has_units or head[2][1][0].lower() != "frame" or filled_width(head[2][1]) < 3:
        raise ValueError(
            f"its section {section.title!r} lacks the rate, the three header rows or data; export it again"
        )
    rate = parse_number(head[0][1][0], decimal)
    if rate is None or not rate > 0:
        raise ValueError(f"line {head[0][0]} gives the rate {head[0][1][0]!r}; write the section's rate in Hz")
    components = head[2][1][: filled_width(head[2][1])]
    owners, units = (padded(cells, len(components)) for cells in (head[1][1], head[3][1] if has_units else []))
    row_ends = {i for i, owner in enumerate(owners) if owner}
    block = read_block(
        table, head[3 + has_units][0], components, decimal, last_line=section.last_line, row_ends=row_ends
    )
    frames, subframes = block.values[:, 0], block.values[:, 1]
    per_frame = int(np.nan_to_num(subframes).max()) + 1
    if np.isnan(subframes[-1]):  # Nexus leaves it out of a last frame that has no values
        subframes[-1] = (subframes[-2] + 1) % per_frame if len(subframes) > 1 else 0
    if (skips := np.flatnonzero(np.diff(frames * per_frame + subframes) != 1)).size:
        raise ValueError(f"at line {block.lines[skips[0] + 1]} the frame numbers do not follow on; export it again")
    start_s = (frames[0] - 1) * per_frame / rate
    values = block.values
    if recording.n_frames and round(recording.duration_s * rate) == len(values) + 1:
        values = np.pad(values, [(0, 1), (0, 0)], constant_values=np.nan)
        recording.notes.append(f"its section {section.title!r} is a row short, so its last values are missing")
    if not recording.n_frames:
        recording.sampling_rate_hz, recording.n_frames, recording.start_s = rate, len(frames), float(start_s)
    elif abs(start_s - recording.start_s) > 1e-6 or abs(len(values) / rate - recording.duration_s) > 1e-6:
        raise ValueError(f"its section {section.title!r} covers other frames than the rest; export it again")

    starts = np.cumsum([bool(owner) for owner in owners])
    groups = [list(columns) for number, columns in groupby(range(len(owners)), key=lambda i: starts[i]) if number]
    names = without_subject([owners[columns[0]] for columns in groups], recording.notes)
    taken = [*recording.markers, *recording.angles]
    for name, columns in zip(distinct_names(taken + names, recording.notes)[len(taken) :], groups, strict=True):
        unit = units[columns[0]]
        is_vector = [components[i].upper() for i in columns] == ["X", "Y", "Z"] and rate == recording.sampling_rate_hz
        if is_vector and section.title != "devices" and unit.lower() in ("deg", "mm", "m"):
            (recording.angles if unit.lower() == "deg" else recording.markers)[name] = values[:, columns]
            recording.units[name] = unit
            continue
        for i in columns:
            label = f"{name}.{components[i].lower() if is_vector else components[i]}"
            recording.channels[label], recording.units[label] = values[:, i], units[i]
            if rate != recording.sampling_rate_hz:
                recording.channel_rates_hz[label] = rate


def _add_events(recording: Recording, section: _Section, decimal: str) -> None:
    for line, cells in section.head[2:]:  # after the rate and: Subject, Context, Name, Time (s), Description
        time_s = parse_number(cells[3], decimal) if len(cells) > 3 else None
        if time_s is None or np.isnan(time_s):
            raise ValueError(f"line {line} is an event without a time in its fourth cell; correct or remove it")
        recording.events.append(make_event(cells[2], cells[1], time_s - recording.start_s, recording.sampling_rate_hz))
    recording.events.sort(key=lambda event: event.time_s)
