"""A user's own table of recordings: file, subject, labels and more. docs/your-data.md describes it."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath
from typing import Any

import pandas as pd

from gaitlens._helpers.files import PathLike, existing_file
from gaitlens._helpers.words import name_key
from gaitlens.datasets.covariates import covariate_keys, people_in
from gaitlens.datasets.spans import Span, parse_spans
from gaitlens.readers.labels import LabelTable
from gaitlens.readers.options import ReadOptions

REQUIRED = {
    "file": ("file", "filename", "filepath", "path", "recording"),
    "subject": ("subject", "subjectid", "participant", "participantid", "person", "patient", "patientid", "id"),
}
_RATE = ("samplingratehz", "samplingrate", "ratehz", "rate")
_FREEZES = ("freezes", "freezeintervals", "freezeintervalss", "freezess", "freezesfile", "freezefile")
_FILES_OF_MARKS = ("annotations", "annotation", "annotationfile", "events", "eventsfile", "elan", "eaf")
_SELECT = "selectrecording"
_MARK_SUFFIXES = (".eaf", ".txt", ".tsv", ".csv")
_CONTEXT = {"condition", "task", "cohort", "study", "site", "notes", "note", "comment", "comments", "placement"}


@dataclass(frozen=True)
class Entry:
    """One row of the table."""

    name: str
    path: Path
    subject: str
    labels: dict[str, Any]
    rate_hz: float | None
    freezes: list[Span] | Path | None  #: None if the table has no such column
    place: str
    select: str | None


class TableOfFiles:
    """The parsed table. `covariates` names columns that describe the person, besides those known by their names.

    With `wants_marks`, a column such as "annotations" that lists files stands for the column of freezes.
    """

    required: Mapping[str, Sequence[str]] = REQUIRED  #: without "subject" in it, each row is a person

    def __init__(self, path: PathLike, covariates: Sequence[str], reading: ReadOptions, wants_marks: bool) -> None:
        self.path = existing_file(path)
        self._table = table = LabelTable(self.path, self.required, ReadOptions(encoding=reading.encoding))
        rate_column, freeze_column = table.first_of(_RATE), table.first_of(_FREEZES)
        freeze_column = freeze_column or (_column_of_files(table) if wants_marks else None)
        self.notes = table.notes
        #: The header of every other column, by the key under which entries hold it.
        self.columns = {
            key: header
            for key, header in table.columns().items()
            if key not in ("file", "subject", _SELECT, rate_column, freeze_column)
        }
        if unknown := [name for name in covariates if name_key(name) not in self.columns]:
            raise ValueError(
                f"{self.path} has no column {unknown[0]!r} for a covariate; it has {list(self.columns.values())}"
            )
        self.covariates = covariate_keys(self.columns, covariates)
        values = {key: table.categories(key) for key in self.columns}
        subjects = table.categories("subject" if "subject" in self.required else "file", numbers_alike=False)
        rates = table.numbers(rate_column) if rate_column else [math.nan] * len(subjects)
        freezes = table.texts(freeze_column) if freeze_column else None
        choices = table.texts(_SELECT) if _SELECT in table else [""] * len(subjects)
        self.entries = []
        for row, (file, subject) in enumerate(zip(table.raw("file"), subjects, strict=True)):
            if not file or subject is None:
                needs = " and a ".join(self.required)
                raise ValueError(
                    f"{table.place(row, 'subject' if file else 'file')} is empty; every row needs a {needs}"
                )
            if rate_column and rates[row] <= 0:
                raise ValueError(f"{table.place(row, rate_column)} holds {rates[row]:g}; give a rate above 0, in Hz")
            self.entries.append(
                Entry(
                    file,
                    self._locate(file, table.place(row, "file")),
                    subject,
                    {key: column[row] for key, column in values.items() if column[row] is not None},
                    None if math.isnan(rates[row]) else rates[row],
                    self._freezes(freezes[row], table.place(row, freeze_column or "")) if freezes else None,
                    f"{self.path}: line {table.lines[row]}",
                    choices[row] or reading.select,
                )
            )
        self._name_entries()
        if table.short_lines:
            self.notes.append(
                f"{self.path.name}: {len(table.short_lines)} row(s) have fewer cells than the header, "
                f"the first on line {table.short_lines[0]}; their last columns were read as empty, "
                "so check that no other cell was left out."
            )

    def _freezes(self, cell: str, place: str) -> list[Span] | Path:
        return self._locate(cell, place) if cell.lower().endswith(_MARK_SUFFIXES) else parse_spans(cell, place)

    def _name_entries(self) -> None:
        """By the path from the table's folder, however the table spells it."""
        folder = self.path.parent.absolute()
        seen: dict[tuple[Path, str | None], Entry] = {}
        for row, entry in enumerate(self.entries):
            first = seen.setdefault((entry.path.resolve(), entry.select), entry)
            if first is not entry and first.subject == entry.subject:
                raise ValueError(
                    f"{entry.place} lists {entry.name} again, after {first.place.rpartition(': ')[2]}; "
                    "keep one row for each recording"
                )
            path = entry.path.absolute()
            name = (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()
            self.entries[row] = replace(entry, name=f"{name} ({entry.select})" if entry.select else name)

    def _locate(self, cell: str, place: str) -> Path:
        """A path from another computer is followed from the table's folder, by as much of its end as exists there."""
        folder = self.path.parent
        if (direct := folder / Path(cell).expanduser()).exists():
            return direct
        written = PureWindowsPath(cell)
        parts = written.parts[1:] if written.anchor else written.parts
        for skipped in range(len(parts) if written.anchor else 1):
            matches = [folder]
            for part in parts[skipped:]:
                matches = [base / part for base in matches if (base / part).exists()] or [
                    child
                    for base in matches
                    if base.is_dir()
                    for child in base.iterdir()
                    if _caseless(child.name) == _caseless(part)
                ]
            if len(matches) > 1:
                raise ValueError(
                    f"{place}: {cell!r} may be any of {[str(match) for match in matches]}; write its exact name"
                )
            if matches:
                if skipped:
                    self._table.notes.append(f"{cell} was found as {matches[0].relative_to(folder).as_posix()}.")
                return matches[0]
        raise ValueError(
            f"{place}: there is no file {cell!r}; give its path from the table's folder, {folder.absolute()}"
        )

    def label_candidates(self) -> list[str]:
        return [key for key in self.columns if key not in {*self.covariates, *_CONTEXT}]

    def label_key(self, label: str | None) -> str:
        """The column to learn: the one named, else "label", else the only one that is not a covariate."""
        if label is not None:
            if name_key(label) not in self.columns:
                raise ValueError(f"{self.path} has no column {label!r} to learn; it has {list(self.columns.values())}")
            return name_key(label)
        candidates = ["label"] if "label" in self.columns else self.label_candidates() or list(self.columns)
        if len(candidates) != 1:
            raise ValueError(
                f"{self.path} has the columns {list(self.columns.values())}; "
                + ("choose the one to learn with --label" if candidates else "add a column of labels")
            )
        return candidates[0]

    def people(self) -> pd.DataFrame:
        return people_in(self._table, self.covariates, [entry.subject for entry in self.entries])


def _caseless(name: str) -> str:
    """macOS stores accents apart from their letters."""
    return unicodedata.normalize("NFC", name).casefold()


def _column_of_files(table: LabelTable) -> str | None:
    column = table.first_of(_FILES_OF_MARKS)
    return column if column and any(cell.lower().endswith(_MARK_SUFFIXES) for cell in table.texts(column)) else None
