"""Which recording belongs to whose visit, and the order of the visits."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gaitlens._helpers.files import PathLike
from gaitlens._helpers.words import class_name, class_title, listed, name_key
from gaitlens.datasets.cohort import Cohort, Trial
from gaitlens.datasets.cycle_selection import CycleSet
from gaitlens.datasets.table_reading import RecordingTable
from gaitlens.datasets.walkers import height_in
from gaitlens.estimators.label_kinds import as_numbers
from gaitlens.gait.measuring import aligned_recording
from gaitlens.recordings.recording import Recording
from gaitlens.studies.comparing.timing import Timing, in_steps, timing_of

_MOST_VISITS = 12  # that go by name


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


@dataclass(frozen=True, eq=False)
class Visits:
    column: str
    names: list[str]  #: in order
    titles: dict[str, str]  #: by name, as a report shows it
    table: pd.DataFrame  #: for each walk: recording, subject, visit and time. The last two are NaN if it has none.
    time_unit: str  #: empty for conditions, which have no course
    assumed: list[str]
    warnings: Sequence[str] = ()


def _numbered(column: str, table: pd.DataFrame, timing: Timing) -> Visits:
    """As each person's first, second and later visits."""
    time = table["visit"].map(timing.times).astype(float).groupby(table["subject"])
    table = table.assign(time=time.transform(lambda own: own - own.min()), visit=time.rank(method="dense"))
    spans = table.groupby("visit")["time"].agg(["min", "max"])
    names = [f"{number:.0f}" for number in spans.index]
    ranges = [" to ".join(dict.fromkeys(f"{end:.3g}" for end in span)) for span in spans.to_numpy()]
    times = [f"visit {name} after {own}" for name, own in zip(names, ranges, strict=True)]
    unit = timing.unit.replace("unit", "units", 1) if timing.unit.startswith("unit") else f"{timing.unit}s"
    note = (
        f"Each person's visits were numbered in the order of time. From their first, in {unit}: {listed(times[1:], 6)}."
    )
    warnings = []
    if (spans["max"] >= spans["min"].shift(-1)).any():
        warnings.append(
            f"{note} These overlap, as when someone missed a visit, so a visit's change mixes short and long spans. "
            "Read the course, or give the visits' names in a column."
        )
    table["visit"] = table["visit"].map("{:.0f}".format, na_action="ignore")
    titles = {name: f"visit {name}" for name in names}
    return Visits(column, names, titles, table, timing.unit, [] if warnings else [note], warnings)


def _stated(order: list[str], column: str) -> Timing:
    """Names that tell no time are taken as evenly spaced."""
    with suppress(ValueError):
        if set((timing := timing_of(order, column)).times) == set(order) and timing.unit != "visit":
            return replace(timing, order=order)
    return in_steps(order)


def _from_a_common_first(order: list[str], table: pd.DataFrame) -> list[str]:
    """Without the early visits that under half as many people have as the fullest, among those who have two."""
    repeated = table[table.groupby("subject")["visit"].transform("nunique") > 1]
    people = repeated.groupby("visit")["subject"].nunique().reindex(order, fill_value=0)
    return order[min(int((2 * people >= people.max()).argmax()), len(order) - 2) :]


def visits_of(source: Source, walks: Sequence[Walk], within: str, order: Sequence[Any] | None) -> Visits:
    """Dates, and numbers that differ from person to person, become each person's first, second and later visits."""
    key = source.key_of(within, "to compare within")
    column, values = source.columns[key], _values_of(walks, key)
    table = pd.DataFrame(
        [(own.name, own.subject, own.labels.get(key)) for own in walks], columns=["recording", "subject", "visit"]
    )
    if order is not None:
        values = [_alike(value, values, column, source) for value in order]
        if len(set(values)) < max(len(values), 2):
            raise ValueError(f"the order is {list(order)}; give two or more different values of {column}")
    most_each = table[table["visit"].isin(values)].groupby("subject")["visit"].nunique().max()
    if not most_each >= 2:
        among = " among the recordings that were asked for" * (len(walks) < len(source.walks))
        raise ValueError(
            f"nobody in {source.name} has two values of {column!r}{among}; name a column that changes within people, "
            "and give a person the same subject in all their rows. To compare groups of people, run a study"
        )
    timing = timing_of(values, column) if order is None else _stated(values, column)
    are_numbers = bool(np.isfinite(as_numbers(values)).all())
    if order is None and (timing.are_dates or (are_numbers and len(values) > 2 * most_each)):
        return _numbered(column, table, timing)
    if len(values) > _MOST_VISITS and timing.unit == "visit":
        raise ValueError(
            f"{column!r} has {len(values)} values, such as {listed(values, 3)}; give visits as numbers, as dates like "
            "2025-01-31, or as a few names, or choose some with --order"
        )
    names = timing.order if order is not None else _from_a_common_first(timing.order, table)
    titles = {name: class_title(column, name, source.titles.get(column)) for name in values}
    table["visit"] = table["visit"].where(table["visit"].isin(names))
    times = timing.times or in_steps(names).times
    table["time"] = table["visit"].map(times).astype(float) - times[names[0]]
    assumed, warnings = [], []
    if timing.is_guessed:
        warnings.append(f"The order is {', '.join(names)}, as the data first lists them. Check that, or give --order.")
    elif order is None and not are_numbers:
        assumed.append(f"The order is {', '.join(names)}, by their names. To state another, give --order.")
    if early := [titles[name] for name in values if name not in names]:
        warnings.append(
            f"Left out, as a screening or an early visit that few have: {listed(early)}. To start there, give --order."
        )
    return Visits(column, names, titles, table, timing.unit if timing.times else "", assumed, warnings)
