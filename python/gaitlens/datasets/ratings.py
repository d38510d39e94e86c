"""When a person froze, and which frames were rated at all: from a table's cell, columns, events or a file."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from gaitlens._helpers.findings import finding, left_out
from gaitlens._helpers.words import listed
from gaitlens.datasets import freeze_words
from gaitlens.datasets.freeze_words import ANY_MARKS, plain_value
from gaitlens.datasets.spans import ALWAYS, Rating, Span, require_within
from gaitlens.datasets.table import Entry
from gaitlens.readers.annotations import annotations_beside, read_annotations
from gaitlens.readers.elan_seal import is_a_models_own
from gaitlens.readers.sheet import find_name
from gaitlens.recordings.recording import Interval, Recording

VALIDITY = ("valid", "isvalid", "validity")
_WITHOUT_DURATIONS = ("C3D", "Vicon Nexus CSV", "Qualisys TSV")
UNRATED, UNREAD_ELAN = "No rating of freezes", "The ELAN file beside these was not read"
UNEDITED = "The ELAN file holds a model's own marks, unedited, and is no rating"
_TO_RATE = "Correct it in ELAN; if every mark is right, put your name as the annotator of its tier FOG"

#: When each value of a column holds. An empty cell is "".
Runs = dict[str, list[Span]]


@dataclass(eq=False)
class _Evidence:
    """What one recording says, kept small until all have been read."""

    entry: Entry
    format: str
    last_s: float
    columns: dict[str, Runs]  #: by source
    marks: list[Interval]
    file: Path | None  #: of the marks, unless they are the recording's own
    invalid_s: list[Span]
    freezes_s: list[Span] = field(default_factory=list)
    rated_s: list[Span] = field(default_factory=list)


def _runs_of(recording: Recording, name: str) -> Runs | None:
    """Each sample stands for the half step on either side of it, so that it survives a change of rate."""
    column = find_name(name, [*recording.channels, *recording.texts])
    if column is None:
        return None
    codes, cells = pd.factorize((recording.channels | recording.texts)[column], use_na_sentinel=False)
    rate_hz = recording.channel_rates_hz.get(column)
    times = np.arange(len(codes)) / rate_hz if rate_hz else recording.frame_times_s
    half = 0.5 / (rate_hz or recording.sampling_rate_hz)
    firsts = np.flatnonzero(np.diff(codes, prepend=-1))
    edges = [-half, *(times[firsts[1:]] - half).tolist(), times[-1] + 2 * half]
    values = [plain_value(str(cell)) for cell in cells]
    if (recording.format, column) == ("Daphnet", "annotation"):
        # 0 is outside the experiment, 1 is no freeze and 2 is a freeze.
        values = [{"1": "no freeze", "2": "2"}.get(value, "unrated") for value in values]
    found: Runs = {}
    for code, start, end in zip(codes[firsts], edges, edges[1:], strict=False):
        found.setdefault(values[code], []).append((start, end))
    return found


class Rater:
    """Each of `sources` is a column, an event or a tier, with "=A|B" after it to name the values that are freezes."""

    def __init__(self, sources: Sequence[str], valid_from: Sequence[str] | None, entries: Sequence[Entry]) -> None:
        self._lists_files = any(isinstance(entry.freezes, Path) for entry in entries)
        self._sources = list(sources) or ["events"] * self._lists_files
        self._valid_from = valid_from
        self._evidence: list[_Evidence] = []
        self._offered: dict[str, None] = {}  # what could have been named
        self._validity_met: set[str] = set()
        self._overruled: list[str] = []
        self._passed_over: list[str] = []
        self._unedited: list[Entry] = []

    @property
    def columns(self) -> list[str]:
        """The names that must not be taken as signals."""
        return [source.partition("=")[0].strip() for source in (*self._sources, *(self._valid_from or ()))]

    def look_at(self, entry: Entry, recording: Recording, notes: list[str]) -> None:
        self._offered |= dict.fromkeys(name for name, role in recording.roles.items() if role == "label")
        columns = {source: runs for source in self._sources if (runs := _runs_of(recording, source.partition("=")[0]))}
        file = entry.freezes if isinstance(entry.freezes, Path) else None
        points = [Interval(event.name, event.time_s, event.time_s, event.side) for event in recording.events]
        marks = read_annotations(file) if file else [*recording.intervals, *points]
        if file is not None and is_a_models_own(file):
            file, marks = None, []
            self._unedited.append(entry)
        elif file is None and len(columns) < len(self._sources) and (beside := annotations_beside(entry.path)):
            # A rater's file corrects the recording's own marks, but only if it is about freezes.
            rated, has_own = read_annotations(beside), self._has_freezes(marks)
            if is_a_models_own(beside):
                self._unedited.append(entry)
            elif self._has_freezes(rated) or not has_own:
                file, marks = beside, rated
                self._overruled += [entry.name] * (has_own and beside.suffix == ".eaf")
        elif file is None and entry.path.with_suffix(".eaf").is_file():
            self._passed_over.append(entry.name)
        invalid = self._invalid(recording, notes)
        self._evidence.append(
            _Evidence(entry, recording.format, recording.frame_times_s[-1], columns, marks, file, invalid)
        )

    def _has_freezes(self, marks: Sequence[Interval]) -> bool:
        kinds = {(mark.tier, mark.name) for mark in marks}
        return any(freeze_words.freezes_among(kinds, source) for source in self._sources)

    def _invalid(self, recording: Recording, notes: list[str]) -> list[Span]:
        names = self._valid_from
        if names is None:
            # Kaggle's freezing sets also mark their tasks, and nobody rated what lies outside them.
            names = [*VALIDITY, *["Task"] * ({"AccV", "Valid"} <= set(recording.channels))]
        spans = []
        for name in names:
            if (runs := _runs_of(recording, name)) is None:
                continue
            self._validity_met.add(name)
            if set(runs) <= {"0", "1", ""} and set(runs) != {""}:
                spans += runs.get("0", []) + runs.get("", [])
            elif self._valid_from is None:
                notes.append(
                    f"{recording.name}: its column {name!r} is not one of true and false, and was not honoured."
                )
            else:
                raise ValueError(
                    f"{recording.name}: the column {name!r} must hold 1 or true where frames are valid, and 0 or "
                    f"false elsewhere, but holds {listed(list(runs), 6)}; correct it, or name another with --valid-from"
                )
        return spans

    def ratings(self, notes: list[str]) -> list[Rating | None]:
        """For each recording that was looked at; None for one that nobody rated."""
        if lacking := [name for name in self._valid_from or () if name not in self._validity_met]:
            raise self._not_found(f"column {lacking[0]!r}", "--valid-from")
        unedited = finding(UNEDITED, [entry.name for entry in self._unedited], _TO_RATE)
        if self._unedited and not any(own.columns or self._has_freezes(own.marks) for own in self._evidence):
            raise ValueError(f"nothing is rated. {unedited}")
        notes += [unedited] * bool(self._unedited)
        # That a format holds others' freezes does not make such a recording a rated one.
        for own in (own for own in self._evidence if own.entry in self._unedited and not self._has_freezes(own.marks)):
            own.format = ""
        taken = [name for source in self._sources for name in self._apply(source, notes)]
        ratings: list[Rating | None] = []
        for own in self._evidence:
            listed_s = own.entry.freezes
            # In a column that lists files, an empty cell means no freeze.
            if isinstance(listed_s, list) and not own.rated_s and (self._lists_files or not self._sources):
                require_within(listed_s, own.entry.name, own.last_s, own.entry.place)
                ratings.append(Rating(listed_s, ALWAYS, own.invalid_s))
            elif self._sources:
                ratings.append(Rating(own.freezes_s, own.rated_s, own.invalid_s) if own.rated_s else None)
            else:
                ratings.append(Rating(None, ALWAYS, own.invalid_s))
        if taken:
            with_some = sum(bool(own.freezes_s) for own in self._evidence)
            notes.append(finding("Taken as freezes", taken, f"{with_some} of {len(ratings)} recordings have some."))
        if self._overruled:
            notes.append(finding("The ELAN file beside these replaced their own marks of freezes", self._overruled))
        if self._passed_over:
            advice = "To take it as the rating, give its path in a column 'freezes', or its tier with --freezes-from."
            notes.append(finding(UNREAD_ELAN, self._passed_over, advice))
        if unrated := [own.entry for own, rating in zip(self._evidence, ratings, strict=True) if rating is None]:
            notes.append(left_out(UNRATED, [(entry.name, entry.subject) for entry in unrated]))
        return ratings

    def _apply(self, source: str, notes: list[str]) -> list[str]:
        """Adds to each recording's freezes and rated time, and returns what it took as freezes."""
        with_column = [own for own in self._evidence if source in own.columns]
        others = [own for own in self._evidence if source not in own.columns]
        kinds = {(mark.tier, mark.name) for own in others for mark in own.marks}
        self._offered |= dict.fromkeys(sorted("=".join(filter(None, kind)) for kind in kinds))
        freezes = freeze_words.freezes_among(kinds, source)
        if not with_column and not freezes:
            what = "mark named like a freeze" if source.lower() in ANY_MARKS else f"column, event or tier {source!r}"
            raise self._not_found(what, "--freezes-from")
        taken = _from_column(with_column, source) if with_column else []
        if freezes:
            _from_marks(others, source, freezes, notes)
        return taken + sorted({"=".join(filter(None, kind)) or "every mark" for kind in freezes})

    def _not_found(self, what: str, flag: str) -> ValueError:
        offered = listed([repr(name) for name in self._offered if name], 20)
        return ValueError(f"no recording has a {what}; they have {offered}. Name the right one with {flag}")


def unusable_spans(recording: Recording, notes: list[str]) -> list[Span]:
    """The time that a study would leave out by default: marked invalid, or outside Daphnet's experiment."""
    outside = (_runs_of(recording, "annotation") or {}) if recording.format == "Daphnet" else {}
    return Rater([], None, [])._invalid(recording, notes) + outside.get("unrated", [])


def _from_column(evidence: Sequence[_Evidence], source: str) -> list[str]:
    name, _, values = (part.strip() for part in source.partition("="))
    seconds: Counter[str] = Counter()
    for own in evidence:
        seconds.update({value: np.diff(spans).sum() for value, spans in own.columns[source].items()})
    is_daphnet = all(own.format == "Daphnet" for own in evidence)
    wanted = values.split("|") if values else ["2"] * is_daphnet
    frozen, unrated = freeze_words.meanings(name, seconds, wanted)
    for own in evidence:
        for value, spans in own.columns[source].items():
            own.freezes_s += spans if value in frozen else []
            own.rated_s += [] if value in unrated or value == "unrated" else spans
    return [f"{name}={value}" for value in sorted(frozen)]


def _from_marks(evidence: Sequence[_Evidence], source: str, freezes: set[freeze_words.Kind], notes: list[str]) -> None:
    """No such mark means no freeze, if the recording has a file of marks, or a format that others' freezes are in."""
    taken = {own: [mark for mark in own.marks if (mark.tier, mark.name) in freezes] for own in evidence}
    formats = {own.format for own, marks in taken.items() if marks and not own.file}
    tiers = {tier for tier, _ in freezes}
    doubtful = []
    for own, marks in taken.items():
        place = str(own.file or own.entry.name)
        spans = freeze_words.spans_of(marks, source, place, not own.file and own.format in _WITHOUT_DURATIONS)
        require_within(spans, own.entry.name, own.last_s, place)
        own.freezes_s += spans
        elsewhere = [mark for mark in own.marks if freeze_words.mentions_a_freeze((mark.tier, mark.name))]
        if elsewhere and not any(mark.tier in tiers - {""} for mark in own.marks) and not marks:
            doubtful.append(f"{own.entry.name} ({elsewhere[0].tier or elsewhere[0].name})")
        elif marks or own.file or own.format in formats:
            own.rated_s += ALWAYS
    if doubtful:
        notes.append(finding(f"These have no {source!r}, but other marks named like freezes", doubtful))
