"""A spreadsheet's sheet as tab-separated text."""

from __future__ import annotations

import csv
import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Mapping
from itertools import islice
from pathlib import Path
from typing import Any

from gaitlens._helpers import limits
from gaitlens.readers.options import ReadOptions

ZIP, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)  # the last, if encrypted
_HEADER_ROWS = 20
_LONG_SHEET = 100  # rows
_MOST_CELLS = 100_000_000  # calamine holds every cell up to the farthest, in 32 bytes each


def sheet_as_text(path: Path, options: ReadOptions, notes: list[str], as_shown: bool) -> str:
    """calamine is much faster than openpyxl, but loses error cells, and the formats that show 7 as 007."""
    with path.open("rb") as file:
        is_zip = file.read(4) == ZIP
    try:
        needs_openpyxl = is_zip and (_has_errors(path) or as_shown)
        rows = (_by_openpyxl if needs_openpyxl else _by_calamine)(path, options, notes)
    except (*ZIP_ERRORS, KeyError, OSError, SyntaxError) as error:
        kind = "a zip file but not a whole .xlsx workbook" if is_zip else "a damaged or password-protected Excel file"
        raise ValueError(f"it is {kind} ({error}); save it again as .xlsx or CSV") from None
    text, width, decimal = io.StringIO(), max(map(len, rows), default=0), options.decimal or "."
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for number, row in enumerate(rows):
        is_numbers = number > _HEADER_ROWS and not as_shown and len(row) == width and set(map(type, row)) == {float}
        if is_numbers:  # nearly all are
            line = "\t".join(map(repr, row)) + "\n"
            text.write(line.replace(".0\t", "\t").replace(".0\n", "\n").replace(".", decimal))
        else:
            writer.writerow([_text_of(value, decimal) for value in row] + [""] * (width - len(row)))
    return text.getvalue()


def _has_errors(path: Path) -> bool:
    """Whether a cell holds the likes of #DIV/0!. Also holds the workbook to the limits on size."""
    found = False
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        limits.require_at_most(
            unpacked, limits.WORKBOOK_BYTES, "the workbook's unpacked size in bytes", "save it as CSV"
        )
        for name in filter(re.compile(r"xl/worksheets/[^/]+\.xml").fullmatch, archive.namelist()):
            content = archive.read(name)
            letters = max(
                set(re.findall(rb' r="([A-Z]{1,3})\d', content)), key=lambda own: (len(own), own), default=b""
            )
            width = sum((letter - ord("@")) * 26**place for place, letter in enumerate(letters[::-1]))
            height = max(map(int, re.findall(rb'row r="(\d{1,9})"', content)), default=0)
            remedy = "delete the cells that lie far from the rest, or save it as CSV"
            limits.require_at_most(width * height, _MOST_CELLS, "the number of cells that a sheet spans", remedy)
            found |= b' t="e"' in content
    return found


def _chosen(heights: Mapping[str, int], options: ReadOptions, notes: list[str]) -> str | None:
    """By default the first sheet with data, unless that has only a few rows about a long one."""
    filled = [name for name, height in heights.items() if height]
    if options.sheet is not None and options.sheet not in filled:
        raise ValueError(f"it has no sheet {options.sheet!r} with data; its sheets are {filled}")
    long = (name for name in filled if heights[name] > _HEADER_ROWS or max(heights.values()) < _LONG_SHEET)
    chosen = options.sheet or next(long, None)
    if options.sheet is None and len(filled) > 1:
        notes.append(f"the sheet {chosen!r} was read; the others are {[name for name in filled if name != chosen]}")
    return chosen


def _text_of(value: Any, decimal: str, digits: int = 1) -> str:
    if isinstance(value, float) and not value.is_integer():
        return repr(value).replace(".", decimal)
    if isinstance(value, int | float) and not isinstance(value, bool):
        return f"{int(value):0{digits}d}"
    return "" if value is None else str(value)


def _by_calamine(path: Path, options: ReadOptions, notes: list[str]) -> list[list[Any]]:
    from python_calamine import CalamineWorkbook

    try:
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        pages = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # a panic in Rust is not an Exception
        raise OSError(error) from None
    name = _chosen({name: page.height for name, page in pages.items()}, options, notes)
    return [] if name is None else pages[name].to_python(skip_empty_area=False)


def _by_openpyxl(path: Path, options: ReadOptions, notes: list[str]) -> list[list[str]]:
    import openpyxl

    def shown(cell: Any) -> str:
        is_padded = cell.number_format and set(cell.number_format) == {"0"}
        return _text_of(cell.value, options.decimal or ".", len(cell.number_format) if is_padded else 1)

    def height(page: Any) -> int:
        """As far as the choice of a sheet needs it."""
        filled = (row for row in page.values if any(value is not None for value in row))
        return len(list(islice(filled, _LONG_SHEET)))

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        for page in book.worksheets:
            page.reset_dimensions()  # some writers state them wrongly
        name = _chosen({page.title: height(page) for page in book.worksheets}, options, notes)
        return [] if name is None else [[shown(cell) for cell in row] for row in book[name].iter_rows()]
