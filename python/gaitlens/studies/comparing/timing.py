"""What the names of visits say of their order, and of the time between them."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gaitlens._helpers.words import name_words
from gaitlens.estimators.label_kinds import as_numbers, reference_class

_DAYS = {"minute": 1 / 1440, "hour": 1 / 24, "day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
_UNITS = {
    "minute": "min(?:ute)?s?",
    "hour": "h(?:(?:ou)?rs?)?",
    "day": "d(?:ays?)?",
    "week": "w(?:(?:ee)?ks?)?",
    "month": r"mo(?:nth)?s?|m(?= ?\d)",  # "10 m" is a distance
    "year": "y(?:(?:ea)?rs?)?",
}
_NUMBER = r"\d+(?:\.\d+)?"
#: The stages of a trial, from the first on.
_STAGES = (
    {"screening"},
    {"baseline", "bl", "pre", "before", "off", "usual", "single", "comfortable", "test", "first"},
    {"mid", "during"},
    {"post", "after", "retest"},
    {"follow", "followup", "fu", "retention"},
)
_SCREENING, _BASELINE = 0, 1
#: Besides ISO's, with a space for any separator.
_DATE_FORMATS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y"),
    *("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%b %Y", "%B %Y"),
)


@dataclass(frozen=True)
class Timing:
    order: list[str]
    times: dict[str, float] = field(default_factory=dict)  #: empty for conditions, which have no course
    unit: str = "visit"
    are_dates: bool = False
    is_guessed: bool = False  #: nothing says which is the first


def _by_time(times: Mapping[str, float], unit: str, are_dates: bool = False) -> Timing:
    return Timing(sorted(times, key=times.__getitem__), dict(times), unit, are_dates)


def in_steps(order: Sequence[str]) -> Timing:
    return Timing(list(order), {name: float(position) for position, name in enumerate(order)})


def _of_dates(values: Sequence[str], column: str) -> Timing | None:
    texts = pd.Series(values).where(lambda own: own.str.len() >= 6, "")  # a year alone is a number
    spaced = texts.str.replace(r"[\s./,-]+", " ", regex=True)
    readings = [pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)]
    readings += [pd.to_datetime(spaced, format=form, errors="coerce", utc=True) for form in _DATE_FORMATS]
    dates = max(readings, key=pd.Series.count)
    if 2 * dates.count() <= len(values):
        return None
    if dates.isna().any():
        raise ValueError(
            f"{column!r} holds dates, but {values[dates.isna().argmax()]!r} is not one like "
            f"{values[dates.notna().argmax()]!r}; write all as 2025-01-31, or leave that cell blank"
        )
    for differs in (own != dates for own in readings if own.notna().all()):
        if differs.any():
            raise ValueError(
                f"in {column!r}, the date {values[differs.argmax()]!r} may have the day or the month first; "
                "write all as 2025-01-31"
            )
    days = (dates - dates.min()) / pd.Timedelta(days=1)
    unit = "year" if days.max() > _DAYS["year"] / 2 else "day"
    return _by_time(dict(zip(values, days / _DAYS[unit], strict=True)), unit, are_dates=True)


def _stage(name: str) -> int | None:
    return max((number for number, words in enumerate(_STAGES) if words & set(name_words(name))), default=None)


def _elapsed(name: str) -> tuple[float, str] | None:
    """Of a name such as "6 weeks" or "M12": the amount and its unit."""
    text = name.casefold().replace("_", " ")
    for unit, spelt in _UNITS.items():
        if found := re.search(rf"({_NUMBER})[ -]?(?:{spelt})\b|\b(?:{spelt}) ?({_NUMBER})\b", text):
            return float(found[1] or found[2]), unit
    return None


def _of_elapsed_times(values: Sequence[str]) -> Timing | None:
    found = {name: own for name in values if (own := _elapsed(name))}
    rest = [name for name in values if name not in found]
    if not found or len(rest) > 1 or any(_stage(name) != _BASELINE for name in rest):
        return None
    unit = max((unit for _, unit in found.values()), key=_DAYS.__getitem__)
    times = dict.fromkeys(rest, 0.0) | {name: count * _DAYS[own] / _DAYS[unit] for name, (count, own) in found.items()}
    return _by_time(times, unit) if len(set(times.values())) == len(values) else None


def _of_names(values: Sequence[str]) -> Timing:
    stages = {name: stage for name in values if (stage := _stage(name)) is not None}
    if len(set(stages.values())) == len(values):
        return in_steps(sorted(values, key=stages.__getitem__))
    first = [name for name, stage in stages.items() if stage == _BASELINE]
    if len(first) != 1:
        first = list(filter(None, [reference_class(values)]))
    rest = [name for name in values if name not in first]
    stems = {re.sub(_NUMBER, "#", name.casefold(), count=1) for name in rest}
    if len(rest) > 1 and len(stems) == 1 and "#" in stems.pop():
        return in_steps(first + sorted(rest, key=lambda name: float(re.findall(_NUMBER, name)[0])))
    return Timing(first + rest, is_guessed=not first)


def timing_of(values: Sequence[str], column: str) -> Timing:
    """A screening is left out if two visits follow. Raises a ValueError for dates that cannot be read for certain."""
    if len(later := [name for name in values if _stage(name) != _SCREENING]) >= 2:
        values = later
    if not np.isfinite(numbers := as_numbers(values)).all():
        return _of_dates(values, column) or _of_elapsed_times(values) or _of_names(values)
    are_dates = all(re.fullmatch(r"(19|20)\d{6}", name) for name in values)  # as in 20250131
    dates = _of_dates(values, column) if are_dates else None
    return dates or _by_time(dict(zip(values, numbers.tolist(), strict=True)), f"unit of {column}")
