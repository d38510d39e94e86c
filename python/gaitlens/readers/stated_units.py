"""The units that a user gives a recording's columns."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from gaitlens._helpers.words import listed
from gaitlens.readers.sheet import find_name
from gaitlens.recordings.alignment import unit_factor
from gaitlens.recordings.recording import Recording


def names_meant(given: str, names: Sequence[str]) -> list[str]:
    """For a unit. In `given`, * stands for any text."""
    pattern = ".*".join(map(re.escape, given.split("*")))
    found = [name for name in names if re.fullmatch(pattern, name, re.IGNORECASE)] if "*" in given else []
    if not (found := found or list(filter(None, [find_name(given, names)]))):
        raise ValueError(f"a unit is given for {given!r}, but the columns are {listed(names, 25)}; name one of those")
    return found


def state_units(recording: Recording, units: Mapping[str, str]) -> None:
    for given, unit in units.items():
        for name in names_meant(given, [*recording.channels, *recording.markers, *recording.angles]):
            if unit_factor(own := recording.units.get(name, ""), unit) != 1:
                recording.notes.append(f"{name} is taken to be in {unit} as given, though the file says {own}")
            if name not in recording.angles:
                recording.units[name] = unit
            elif factor := unit_factor(unit, "deg"):  # angles are always in degrees
                recording.angles[name] = recording.angles[name] * factor
            else:
                raise ValueError(f"{name} is an angle, but its unit is given as {unit}; give deg or rad")
