"""The recordings whose gait is to be measured: files, and tables of files that need no subject or label."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from gaitlens._helpers.files import PathLike
from gaitlens.datasets.table import REQUIRED, Entry
from gaitlens.datasets.table_reading import RecordingTable
from gaitlens.datasets.walkers import height_in
from gaitlens.gait.sensors import parse_placement
from gaitlens.readers import read
from gaitlens.readers.labels import LabelTable
from gaitlens.readers.options import ReadOptions
from gaitlens.recordings.recording import Recording

_FILE = {"file": REQUIRED["file"]}
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods")


@dataclass(frozen=True)
class ListedWalk:
    name: str
    path: Path
    read: Callable[[], Recording]
    about: Mapping[str, Any]  #: the other cells of its row, by their headers
    placement: str | None = None
    height_m: float | None = None


class _TableOfWalks(RecordingTable):
    required = _FILE

    def walk(self, entry: Entry) -> ListedWalk:
        try:
            height_m = height_in(entry.labels)
        except ValueError as error:
            raise ValueError(f"{entry.place}: {error}") from None
        about = {self.columns[key]: cell for key, cell in entry.labels.items()}

        def read_entry() -> Recording:
            parse_placement(entry.labels.get("placement"))  # a wrist among the rows fails alone, and is not read
            return self.read(entry)

        return ListedWalk(entry.name, entry.path, read_entry, about, entry.labels.get("placement"), height_m)


def _is_table(path: Path, encoding: str | None) -> bool:
    """A recording may have a column of files too, but then that repeats a name or a number."""
    if path.suffix.lower() not in _TABLE_SUFFIXES:
        return False
    try:
        table = LabelTable(path, _FILE, ReadOptions(encoding=encoding))
    except ValueError as error:
        if ": line " in str(error) or "no rows" in str(error):  # it has the header of a table, and a fault
            raise
        return False
    repeats = len(table.lines) > max(200, 2 * len(set(table.raw("file"))))
    return not table.is_numeric("file") and not repeats


def listed_walks(data: Sequence[PathLike], reading: Mapping[str, Any]) -> Iterator[ListedWalk]:
    """`reading` holds keywords for `gaitlens.read`. A file that is given twice counts once."""
    for path in {path.resolve(): path for path in (Path(given).expanduser() for given in data)}.values():
        if not path.exists():
            raise FileNotFoundError(f"{path} does not exist; check the path")
        if path.is_file() and _is_table(path, reading.get("encoding")):
            table = _TableOfWalks(path, **reading)
            yield from map(table.walk, table.entries)
        else:
            yield ListedWalk(path.as_posix(), path, partial(read, path, **reading), {})
