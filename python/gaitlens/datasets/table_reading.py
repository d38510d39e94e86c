"""Reading the recordings that a user's table lists, with their freezes, into a cohort."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gaitlens import signal
from gaitlens._helpers.arrays import runs
from gaitlens._helpers.files import PathLike
from gaitlens._helpers.findings import finding, left_out
from gaitlens._helpers.progress import tracked
from gaitlens._helpers.words import name_key
from gaitlens.datasets.channel_choice import Candidates, named_channels, shared_channels
from gaitlens.datasets.cohort import Cohort, Trial
from gaitlens.datasets.ratings import Rater
from gaitlens.datasets.spans import Rating
from gaitlens.datasets.table import Entry, TableOfFiles
from gaitlens.datasets.traits import file_traits
from gaitlens.readers import read_with, require_columns
from gaitlens.readers.options import ReadOptions
from gaitlens.readers.timing import RATE_TOLERANCE, UnknownRateError
from gaitlens.recordings.alignment import LONGEST_FILLED_GAP_S, Layout, align
from gaitlens.recordings.recording import Recording


class RecordingTable(TableOfFiles):
    """The options are those of `load_table`."""

    def __init__(
        self,
        path: PathLike,
        covariates: Sequence[str] = (),
        freezes_from: str | Sequence[str] = (),
        valid_from: str | Sequence[str] | None = None,
        outcomes: Sequence[str] = (),
        **reading: Any,
    ) -> None:
        self._reading = ReadOptions(**{key: value for key, value in reading.items() if value is not None})
        super().__init__(path, covariates, self._reading, bool(freezes_from))
        if unknown := [name for name in _as_list(outcomes) if name_key(name) not in self.columns]:
            raise ValueError(
                f"{self.path} has no column {unknown[0]!r} for an outcome; it has {list(self.columns.values())}"
            )
        self.outcomes = [name_key(name) for name in _as_list(outcomes)]
        if freezes_from and any(entry.freezes and not isinstance(entry.freezes, Path) for entry in self.entries):
            raise ValueError(
                f"{self.path} lists the times of freezes, and --freezes-from names another source; drop one"
            )
        self.has_freezes = bool(freezes_from) or self.entries[0].freezes is not None
        self._rater = Rater(_as_list(freezes_from), None if valid_from is None else _as_list(valid_from), self.entries)
        self._with_another_rate: list[str] = []

    def recordings(self) -> Iterator[tuple[Entry, Recording]]:
        """Reads each in turn. After the last, `ratings` has what each says of its freezes."""
        with_several_people: list[str] = []
        columns_met: dict[str, None] = {}
        for entry in tracked(self.entries, "reading"):
            recording = self.read(entry)
            self._rater.look_at(entry, recording, self.notes)
            with_several_people += [f"{entry.name} ({name})" for name in _changing_subjects(recording)]
            columns_met |= dict.fromkeys(recording.roles)
            yield entry, recording
        require_columns(self._reading.roles or {}, list(columns_met), f"each recording of {self.path.name}")
        if with_several_people:
            advice = "List each person's rows apart, with a column select_recording, or they may cross folds."
            self.notes.append(finding("These hold the rows of several people", with_several_people, advice))
        if self._with_another_rate:
            cause = f"These state a rate of their own, which was used in place of {self._reading.sampling_rate_hz:g} Hz"
            self.notes.append(finding(cause, self._with_another_rate))

    def holds_markers(self) -> bool:
        """Whether the first recording has markers or joints, and is a C3D file or has no other signal."""
        first = self.read(self.entries[0])
        return bool(first.markers) and (first.format == "C3D" or not first.signal_names)

    def read(self, entry: Entry) -> Recording:
        """A rate in the row must agree with the file; one given for all files serves only those without their own."""
        given = self._reading
        roles = {
            **(given.roles or {}),
            **{name: "label" for name in self._rater.columns if not given.role_of(name)},
        }
        options = replace(given, sampling_rate_hz=entry.rate_hz, roles=roles, select=entry.select)
        try:
            recording = read_with(entry.path, options)
        except UnknownRateError:
            if given.sampling_rate_hz is None:
                raise
            recording = read_with(entry.path, replace(options, sampling_rate_hz=given.sampling_rate_hz))
        if (
            not entry.rate_hz
            and abs(recording.sampling_rate_hz / (given.sampling_rate_hz or np.nan) - 1) > RATE_TOLERANCE
        ):
            self._with_another_rate.append(f"{entry.name} ({recording.sampling_rate_hz:g} Hz)")
        recording.name = entry.name
        self.notes += [f"{entry.name}: {note}." for note in recording.notes]
        return recording

    def ratings(self) -> list[Rating | None]:
        """For each entry; None for one that is left out, because the others were rated and it was not."""
        try:
            return self._rater.ratings(self.notes)
        except ValueError as error:
            raise ValueError(f"{self.path}: {str(error).removeprefix(f'{self.path}: ')}") from None

    def rated(self, trials: Iterable[tuple[Trial, Rating | None]], rate_hz: float) -> list[Trial]:
        """With their freezes, and without the frames that are invalid or were not rated."""
        result, cut, empty = [], [], []
        for trial, rating in trials:
            if rating is None:
                continue
            times = np.arange(len(trial.signal)) / rate_hz if trial.times_s is None else trial.times_s
            if not (kept := rating.usable_at(times)).all():
                cut.append(f"{trial.name} ({1 - kept.mean():.0%})")
                values, longest = trial.signal.copy(), round(LONGEST_FILLED_GAP_S * rate_hz)
                values[~kept] = np.nan
                for first, beyond in runs(~kept):  # a flicker is bridged like any short gap
                    kept[first:beyond] = beyond - first <= longest and first > 0 and beyond < len(kept)
                values = signal.fill_gaps(values, longest).astype(np.float32)
                trial, times = replace(trial, signal=values[kept], times_s=times[kept]), times[kept]
            if kept.any():
                result.append(replace(trial, frozen=rating.frozen_at(times)))
            else:
                empty.append((trial.name, trial.subject))
        if not result:
            raise ValueError(
                f"no recording of {self.path} has a valid, rated frame; check --freezes-from and --valid-from"
            )
        if cut:
            self.notes.append(finding("Frames that are invalid or have no rating were left out", cut))
        if empty:
            self.notes.append(left_out("No valid, rated frame", empty))
        return result

    def files(self) -> list[Path]:
        return [self.path, *(entry.path for entry in self.entries)]

    def cohort(self, channels: Sequence[str] | None = None, rate_hz: float | None = None) -> Cohort:
        """Aligns the recordings to these channels, or to the signals that all have, at the commonest rate and units."""
        offers = [Candidates.of(recording, channels) for _, recording in self.recordings()]
        kept = [entry for entry in zip(self.entries, offers, self.ratings(), strict=True) if entry[2] is not None]
        offers = [offer for _, offer, _ in kept]
        names = named_channels(offers, self.notes) if channels else shared_channels(offers, self._reading, self.notes)
        units = [Counter(filter(None, (offer.columns[key].unit for offer in offers))).most_common(1) for key in names]
        rates = Counter(min(offer.columns[key].rate_hz for key in names) for offer in offers)
        layout = Layout(
            list(names.values()),
            [found[0][0] if found else "" for found in units],
            rate_hz or min(rates, key=lambda rate: (-rates[rate], rate)),
        )
        del offers  # each is freed as soon as it is aligned
        trials = []
        while kept:
            entry, offer, rating = kept.pop(0)
            values, times = align(own := offer.only(names), layout, self.notes)
            traits = file_traits(own, own.channels)
            trials.append((Trial(entry.name, entry.subject, values, entry.labels, times, traits=traits), rating))
        return Cohort(
            self.path.name,
            self.rated(trials, layout.rate_hz),
            layout.channels,
            layout.rate_hz,
            layout.units,
            self.people(),
            notes=self.notes,
            _files=self.files(),
            outcomes=self.outcomes,
        )


def _changing_subjects(recording: Recording) -> list[str]:
    columns = recording.channels | recording.texts
    names = (
        name
        for name in columns
        if recording.roles[name] == "id" and re.search("subj|partic|patient|person", name.lower())
    )
    return [name for name in names if pd.Series(columns[name]).nunique() > 1]


def _as_list(names: str | Sequence[str]) -> list[str]:
    return [name.strip() for name in (names.split(",") if isinstance(names, str) else names) if name.strip()]


def load_table(
    path: PathLike,
    *,
    channels: Sequence[str] | None = None,
    resample_hz: float | None = None,
    covariates: Sequence[str] = (),
    freezes_from: str | Sequence[str] = (),
    valid_from: str | Sequence[str] | None = None,
    outcomes: Sequence[str] = (),
    **reading: Any,
) -> Cohort:
    """Reads a table of recordings and aligns them. `reading` holds keywords for `gaitlens.read`.

    `covariates` names columns that describe the person, besides age, sex, weight, height, BMI and speed.
    `freezes_from` names the recordings' own columns, events or ELAN tiers that mark freezes. `valid_from` names their
    columns of valid frames; by default one called "valid" is honoured, and an empty list honours none.
    `outcomes` names columns that describe the disease, such as a clinical score. Others are screened as shortcuts.
    """
    return RecordingTable(path, covariates, freezes_from, valid_from, outcomes, **reading).cohort(channels, resample_hz)
