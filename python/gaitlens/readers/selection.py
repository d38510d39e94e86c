"""Choosing one recording from a file that holds several: by the rows of one ID, or by one person's names."""

from __future__ import annotations

from typing import TypeVar

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import Array
from gaitlens._helpers.words import class_name, listed, name_key
from gaitlens.readers.roles import role_of_text
from gaitlens.readers.sheet import Field, Sheet, find_name
from gaitlens.recordings.recording import CLOCK_ROLES, Recording

_PARTS = ("sensor", "device", "landmark", "joint", "keypoint", "bodypart")
Value = TypeVar("Value")
HOW_TO_SELECT = "--select (select= in Python, or the column select_recording in a table of recordings)"


def _as_names(field: Field) -> Array:
    return pd.Series(field.values, dtype=object).map(class_name).to_numpy()


def select_rows(sheet: Sheet, choice: str) -> None:
    """`choice` is like "subject=3,trial=1"."""
    kept = np.ones(len(sheet.lines), dtype=bool)
    for condition in choice.split(","):
        name, _, wanted = (part.strip() for part in condition.partition("="))
        field = next((field for field in sheet.fields if find_name(name, [field.name])), None)
        if field is None:
            columns = listed([field.name for field in sheet.fields], 25)
            raise ValueError(f"it has no column {name!r} to select rows by; its columns are {columns}")
        matches = (
            _as_names(field) == wanted if field.is_text else field.values == pd.to_numeric(wanted, errors="coerce")
        )
        if not (kept & matches).any():
            offered = listed(list(pd.unique(_as_names(field)[kept])), 20)
            raise ValueError(f"no row has {name} = {wanted}; select one of {offered}")
        kept &= matches
    for field in sheet.fields:
        field.values = field.values[kept]
    sheet.lines = sheet.lines[kept]


def require_one_recording(sheet: Sheet) -> None:
    """Rows of several people or sensors, stacked or in turn, show as an ID that changes where time does not go on."""
    clock = next((field for field in sheet.fields if field.role in CLOCK_ROLES and not field.is_text), None)
    for field in sheet.fields:
        names_a_part = name_key(field.name).removesuffix("id") in _PARTS
        is_id = names_a_part or role_of_text(field.name) == "id"
        if field.role or not (field.is_text or is_id):
            continue
        codes, names = pd.factorize(field.values)
        changes = np.flatnonzero(np.diff(codes))
        if not 1 < len(names) <= len(codes) / 2:
            continue
        are_in_turn = len(changes) >= 0.3 * len(codes)
        time_stands = clock is not None and np.mean(np.diff(clock.values)[changes] <= 0) >= 0.3
        if is_id + are_in_turn + time_stands >= 2 and (time_stands or names_a_part):
            values = [class_name(name) for name in names.tolist()]
            raise ValueError(
                f"it holds several recordings, one for each {field.name} ({listed(values, 20)}); "
                f"choose one with {HOW_TO_SELECT}, as in '{field.name}={values[0]}', or give each its own columns"
            )


def select_person(recording: Recording, person: str) -> None:
    """Keeps what is named like "person:knee", without the prefix, and what is nobody's."""
    names = [*recording.markers, *recording.angles] or list(recording.channels)
    people = list(dict.fromkeys(name.partition(":")[0] for name in names if ":" in name))
    if person not in people:
        remedy = f"select one of {listed(people)}" if people else "it holds one recording, so drop the selection"
        raise ValueError(f"it has no {person!r} to select; {remedy}")

    def own(named: dict[str, Value]) -> dict[str, Value]:
        others = tuple(f"{other}:" for other in people if other != person)
        return {name.removeprefix(f"{person}:"): value for name, value in named.items() if not name.startswith(others)}

    for part in ("markers", "angles", "channels", "units", "channel_rates_hz", "roles"):
        setattr(recording, part, own(getattr(recording, part)))
    recording.selection = person
    recording.notes[:] = [note for note in recording.notes if "several subjects" not in note]
