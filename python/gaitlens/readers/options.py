"""What a caller can tell the readers, and what all of them share."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from gaitlens._helpers.words import listed, name_key
from gaitlens.readers.sheet import find_name
from gaitlens.recordings.alignment import is_physical
from gaitlens.recordings.recording import ROLES, Event, Interval, Recording, Role


@dataclass(frozen=True)
class ReadOptions:
    sampling_rate_hz: float | None = None
    names: Sequence[str] | None = None
    skeleton: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    force_plates: bool = True
    roles: Mapping[str, str] | None = None
    select: str | None = None
    units: Mapping[str, str] | None = None

    def __post_init__(self) -> None:
        if self.sampling_rate_hz is not None:
            checked_rate(self.sampling_rate_hz)
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal is {self.decimal!r}; give '.' or ','")
        for name, role in (self.roles or {}).items():
            if str(role).lower() not in ROLES:
                raise ValueError(f"the role of {name!r} is {role!r}; give one of {', '.join(ROLES)}")
        for name, unit in (self.units or {}).items():
            if not is_physical(str(unit)):
                raise ValueError(f"the unit of {name!r} is {unit!r}; give one such as g, m/s2, deg/s, rad/s, N or mm")

    @property
    def selects_rows(self) -> bool:
        """As "subject=3" does. Any other choice names a part of the file, or a person."""
        return "=" in (self.select or "")

    def role_of(self, name: str) -> Role | None:
        """The role that the caller gave this column."""
        given = next((role for column, role in (self.roles or {}).items() if find_name(column, [name])), None)
        return None if given is None else ROLES[ROLES.index(given.lower())]


def checked_rate(rate_hz: float) -> float:
    if not (math.isfinite(rate_hz) and rate_hz > 0):
        raise ValueError(f"the sampling rate is {rate_hz} Hz; it must be above 0")
    return float(rate_hz)


def check_row_count(declared: float | None, held: int, notes: list[str], what: str = "frames") -> None:
    """Some programs count one too many. A file that lacks more was cut short."""
    if declared and declared > held + 1:
        raise ValueError(
            f"it declares {declared:,.0f} {what} but holds {held:,}; it is cut short, so copy it again, or correct "
            "the count if rows were removed on purpose"
        )
    if declared and declared != held:
        notes.append(f"it declares {declared:,.0f} {what} and holds {held:,}; those were read")


def distinct_names(names: Iterable[str], notes: list[str]) -> list[str]:
    """A repeated name gets _2, _3 and so on."""
    given = list(names)
    taken = set(given)
    seen: set[str] = set()
    numbers: dict[str, int] = {}
    result = []
    for name in given:
        label, number = name, numbers.get(name, 1)
        while label in seen or (number > 1 and label in taken):
            number += 1
            label = f"{name}_{number}"
        numbers[name] = number
        seen.add(label)
        result.append(label)
    if renamed := [label for name, label in zip(given, result, strict=True) if label != name]:
        notes.append(f"repeated names were numbered: {listed(renamed, 12)}")
    return result


def without_subject(names: Sequence[str], notes: list[str]) -> list[str]:
    """Drops the "Subject:" that Vicon puts before labels, unless there are several subjects to tell apart."""
    subjects = sorted({name.partition(":")[0] for name in names if ":" in name})
    if len(subjects) > 1:
        notes.append(f"labels keep their prefixes, because there are several subjects: {', '.join(subjects)}")
        return list(names)
    return [name.split(":", 1)[-1].strip() for name in names]


def make_event(label: str, context: str, time_s: float, rate_hz: float) -> Event:
    """Understands "Foot Strike" with the context "Left", "LHS", "Right Toe Off" and their like."""
    side = {"left": "left", "l": "left", "right": "right", "r": "right"}.get(name_key(context), "")
    name = label.strip()
    if not side and name_key(name) in ("", "event") and context.strip():  # some writers keep the name in the context
        return make_event(context, "", time_s, rate_hz)
    pattern = r"(left|right|l|r)?(?:(footstrike|heelstrike|initialcontact|hs|fs|ic|on)|(footoff|toeoff|to|fo|off))"
    if (found := re.fullmatch(pattern, name_key(name))) and (found[1] or len(name) > 3 or side):
        name = "foot_strike" if found[2] else "foot_off"
        side = side or {"l": "left", "r": "right", "": ""}[(found[1] or "")[:1]]
    return Event(name, side, time_s, round(time_s * rate_hz))


def add_marks(recording: Recording, marks: Iterable[Interval]) -> None:
    """Those without a duration become events."""
    for mark in sorted(marks, key=lambda mark: mark.start_s):
        if mark.end_s > mark.start_s:
            recording.intervals.append(mark)
            continue
        event = make_event(mark.name, "", float(mark.start_s), recording.sampling_rate_hz)
        if recording.times_s is not None:
            event = event._replace(
                frame=int(recording.times_s.searchsorted(mark.start_s - 0.5 / recording.sampling_rate_hz))
            )
        recording.events.append(event)
