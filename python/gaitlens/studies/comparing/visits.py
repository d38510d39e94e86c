"""Which recording belongs to whose visit, and the order of the visits."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gaitlens._helpers.files import PathLike
from gaitlens._helpers.words import class_name, class_title, listed, name_key, name_words
from gaitlens.datasets.cohort import Cohort, Trial
from gaitlens.datasets.cycle_selection import CycleSet
from gaitlens.datasets.table_reading import RecordingTable
from gaitlens.datasets.walkers import height_in
from gaitlens.estimators.label_kinds import as_numbers, reference_class
from gaitlens.gait.measuring import aligned_recording
from gaitlens.recordings.recording import Recording

_MOST_VISITS = 12  # that go by name
_FIRST_WORDS = {
    "baseline",
    "bl",
    "screening",
    "pre",
    "before",
    "off",
    "usual",
    "single",
    "comfortable",
    "test",
    "first",
}
_DAYS_A_YEAR = 365.25


@dataclass(frozen=True, eq=False)
class Walk:
    name: str
    subject: str
    labels: Mapping[str, Any]  #: by `name_key`
    read: Callable[[], Any]  #: gives a Recording, or ready-made cycles (cycles, points, joints)
    height_m: float | None = None


@dataclass(frozen=True, eq=False)
class Source:
    """Recordings, which are read only when they are needed."""

    name: str
    walks: list[Walk]
    columns: Mapping[str, str]  #: by `name_key`, as the user wrote them
    notes: list[str]
    files: Sequence[PathLike] = ()
    titles: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  #: by column and value
    joints: Sequence[str] = ()  #: of ready-made cycles
    simulated: bool = False
    credit: str = ""
    times_a_task: bool = False

    def key_of(self, column: str, purpose: str) -> str:
        if name_key(column) not in self.columns:
            raise ValueError(
                f"{self.name} has no column {column!r} {purpose}; choose one of: {listed(list(self.columns.values()))}"
            )
        return name_key(column)


def _height(columns: Mapping[str, Any], place: str) -> float | None:
    try:
        return height_in(columns)
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None


def _recording_of(cohort: Cohort, trial: Trial) -> Recording:
    recording = aligned_recording(trial.signal, cohort.sampling_rate_hz, cohort.channels, cohort.units, trial.times_s)
    recording.name = trial.name
    return recording


def source_of(data: Cohort | CycleSet | RecordingTable) -> Source:
    if isinstance(data, RecordingTable):
        walks = [
            Walk(own.name, own.subject, own.labels, partial(data.read, own), _height(own.labels, own.place))
            for own in data.entries
        ]
        return Source(data.path.name, walks, data.columns, data.notes, data.files())
    cohort, walks = data.as_cohort() if isinstance(data, CycleSet) else data, []
    columns = {name_key(str(name)): str(name) for name in cohort.people}
    for trial in cohort.trials:
        about = cohort.people.reindex([trial.subject]).iloc[0].dropna().to_dict() | trial.labels
        columns |= {name_key(name): name for name in trial.labels}
        labels = {name_key(str(name)): class_name(value) for name, value in about.items() if pd.notna(value)}
        read = partial(np.expand_dims, trial.signal, 0) if cohort is not data else partial(_recording_of, cohort, trial)
        walks.append(Walk(trial.name, trial.subject, labels, read, _height(labels, trial.name)))
    return Source(
        cohort.name,
        walks,
        columns,
        list(cohort.notes),
        cohort._files,
        titles=cohort.class_titles or {},
        joints=cohort.channels if cohort is not data else (),
        simulated=cohort.simulated,
        credit=cohort.credit,
        times_a_task=cohort.times_a_task,
    )


def _alike(wanted: Any, present: Sequence[str], column: str, source: Source) -> str:
    """The value as the data has it, whatever its case."""
    text = class_name(wanted).strip()
    for alike in (
        text.__eq__,
        lambda own: own.casefold() == text.casefold() or as_numbers([own]) == as_numbers([text]),
    ):
        if found := list(filter(alike, present)):
            return found[0]
    raise ValueError(f"no recording of {source.name} has the {column} {text!r}; its values are: {listed(present, 12)}")


def _values_of(walks: Sequence[Walk], key: str) -> list[str]:
    return list(dict.fromkeys(walk.labels[key] for walk in walks if key in walk.labels))


def chosen_walks(source: Source, where: Mapping[str, Any]) -> list[Walk]:
    """Those that have, in each of these columns, the value or one of the values."""
    walks = source.walks
    for column, wanted in where.items():
        key = source.key_of(column, "to choose recordings by")
        values = wanted if isinstance(wanted, list | tuple | set) else [wanted]
        kept = {_alike(value, _values_of(source.walks, key), column, source) for value in values}
        walks = [walk for walk in walks if walk.labels.get(key) in kept]
    if not walks:
        raise ValueError(f"no recording of {source.name} meets all of {dict(where)}; drop one of these conditions")
    return walks


def _times(values: Sequence[str]) -> tuple[dict[str, float], str] | None:
    """Each value as a number, and the unit of dates. None unless all are numbers, or all are ISO dates."""
    if np.isfinite(numbers := as_numbers(values)).all():
        return dict(zip(values, numbers.tolist(), strict=True)), ""
    dates = pd.to_datetime(pd.Series(values), format="ISO8601", errors="coerce", utc=True)
    if dates.isna().any():
        return None
    days = (dates - dates.min()) / pd.Timedelta(days=1)
    length, unit = (_DAYS_A_YEAR, "year") if days.max() > _DAYS_A_YEAR / 2 else (1.0, "day")
    return dict(zip(values, days / length, strict=True)), unit


def _in_order(values: Sequence[str]) -> tuple[list[str], str]:
    """Names that are no numbers, and the reason for their order."""
    starts = [name for name in values if _FIRST_WORDS & set(name_words(name))]
    first = starts if len(starts) == 1 else list(filter(None, [reference_class(values)]))
    rest = [name for name in values if name not in first]
    stems = {re.sub(r"\d+(\.\d+)?", "#", name.casefold(), count=1) for name in rest}
    if len(stems) == 1 and "#" in stems.pop() and len(rest) > 1:
        rest.sort(key=lambda name: float(re.findall(r"\d+(?:\.\d+)?", name)[0]))
        return first + rest, "by their names"
    return first + rest, "by their names" if first and len(rest) == 1 else "as the data first lists them"


@dataclass(frozen=True, eq=False)
class Visits:
    column: str
    names: list[str]  #: in order
    titles: dict[str, str]  #: by name, as a report shows it
    table: pd.DataFrame  #: for each walk: recording, subject, visit and time. The last two are NaN if it has none.
    time_unit: str
    assumed: list[str]


def visits_of(source: Source, walks: Sequence[Walk], within: str, order: Sequence[Any] | None) -> Visits:
    """Dates, and numbers that differ from person to person, become each person's first, second and later visits."""
    key = source.key_of(within, "to compare within")
    column, values, unit, reason = source.columns[key], _values_of(walks, key), "visit", ""
    table = pd.DataFrame(
        [(own.name, own.subject, own.labels.get(key)) for own in walks], columns=["recording", "subject", "visit"]
    )
    if order is not None:
        values = [_alike(value, values, column, source) for value in order]
        if len(set(values)) < max(len(values), 2):
            raise ValueError(f"the order is {list(order)}; give two or more different values of {column}")
        table["visit"] = table["visit"].where(table["visit"].isin(values))
    most_each = table.groupby("subject")["visit"].nunique().max()
    if most_each < 2:
        raise ValueError(
            f"nobody in {source.name} has two values of {column!r}; name a column that changes within people, and give "
            "a person the same subject in all their rows. To compare groups of people, run a study"
        )
    times, dates_unit = _times(values) or ({}, "")
    titles = {name: class_title(column, name, source.titles.get(column)) for name in values}
    if times and order is None and (dates_unit or len(values) > 2 * most_each):
        time = table["visit"].map(times).astype(float).groupby(table["subject"])
        table["time"] = time.transform(lambda own: own - own.min())
        table["visit"] = time.rank(method="dense").map("{:.0f}".format, na_action="ignore")
        values = [str(number + 1) for number in range(most_each)]
        titles, unit = {name: f"visit {name}" for name in values}, dates_unit or f"unit of {column}"
        return Visits(column, values, titles, table, unit, [f"Each person's visits were numbered by their {column}."])
    if times:
        values, unit = (
            sorted(values, key=times.__getitem__) if order is None else values,
            dates_unit or f"unit of {column}",
        )
    elif order is None:
        values, reason = _in_order(values)
    if len(values) > _MOST_VISITS and not times:
        raise ValueError(
            f"{column!r} has {len(values)} values, such as {listed(values, 3)}; give visits as numbers, as dates like "
            "2025-01-31, or as a few names, or choose some with --order"
        )
    times = times or {name: float(position) for position, name in enumerate(values)}
    table["time"] = table["visit"].map(times).astype(float) - times[values[0]]
    assumed = [f"The order is {', '.join(values)}, {reason}. To state another, give --order."] if reason else []
    return Visits(column, values, titles, table, unit, assumed)
