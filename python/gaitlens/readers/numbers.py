"""Numbers in text tables: decimal commas, grouped digits, and the many spellings of "missing"."""

from __future__ import annotations

import math
import re
from collections import deque
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gaitlens._helpers import limits
from gaitlens._helpers.arrays import Array
from gaitlens.readers.text import WHITESPACE, TextTable, filled_width

MISSING = frozenset({"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "?", "."})
_LOOKS_NUMERIC = re.compile(
    r"[+\-\u2212]?((\d+|\d{1,3}([.,'\u2019 \xa0\u202f]\d{3})+)([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?"
)
_FAILED_NUMBER = re.compile(r"[+-]?inf(inity)?|#(N/A|[A-Z/0]+[!?]|#{2,})", re.IGNORECASE)  # as in #DIV/0!
_DECORATED_NUMBER = re.compile(r"[^\w\s]{0,2} ?\d+([.,]\d+)? ?([^\d\s]{0,5}|\S+/\S+)")  # (1.5), 1.5-, 1.5 N
_INFINITY = re.compile(r"[+-]?(inf(inity)?|\u221e|1\.#INF0*|\d(\.\d*)?e\+?\d{3,})", re.IGNORECASE)
_CUT_NUMBER = re.compile(r"[+-]?[\d.,]+[eE][+-]?")
_ONE_GROUP = re.compile(r"[+\-\u2212]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([,'\u2019 \xa0\u202f]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([.'\u2019 \xa0\u202f]\d{3})+(,\d*)?"),
}


def looks_numeric(cell: str) -> bool:
    return _LOOKS_NUMERIC.fullmatch(cell) is not None


def is_failed_number(cell: str) -> bool:
    """What a program or a spreadsheet writes where it could not compute a number."""
    return _FAILED_NUMBER.fullmatch(cell) is not None


def resembles_number(cell: str) -> bool:
    return looks_numeric(cell) or is_failed_number(cell) or _DECORATED_NUMBER.fullmatch(cell) is not None


def is_comment(first_cell: str) -> bool:
    return first_cell.startswith("#") and not is_failed_number(first_cell)


def is_meant_as_numbers(cells: Array | pd.Series) -> bool:
    """Whether a column that holds text is a signal with faults, which must not be left out as labels would be."""
    counts = pd.Series(cells, dtype="string").value_counts().head(1000)
    filled = {str(cell): count for cell, count in counts.items() if str(cell).casefold() not in MISSING}
    numbers = sum(count for cell, count in filled.items() if looks_numeric(cell) or is_failed_number(cell))
    return 2 * numbers >= sum(filled.values()) or sum(map(resembles_number, filled)) > max(3, len(filled) / 2)


def parse_number(cell: str, decimal: str = ".") -> float | None:
    """NaN for a missing value, and None for anything that is not a finite number."""
    cell = cell.strip().replace("\u2212", "-")
    if cell.casefold() in MISSING:
        return math.nan
    other = "," if decimal == "." else "."
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(rf"[^\d+\-{decimal}]", "", cell)
    if other in cell or "_" in cell:
        return None
    try:
        value = float(cell.replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def find_decimal(table: TextTable, cells: Iterable[str]) -> str:
    """The decimal mark that these cells show. "1,234" alone shows nothing: it may be a thousand."""
    if table.decimal:
        return table.decimal
    cells = list(cells)
    if not any("," in cell for cell in cells):
        return "."
    numeric = [cell.replace("\u2212", "-") for cell in cells if looks_numeric(cell)]
    points = sum("." in cell and not _GROUPED[","].fullmatch(cell) for cell in numeric)
    commas = sum("," in cell and not _GROUPED["."].fullmatch(cell) for cell in numeric)
    if points or commas:
        return "," if commas > points else "."
    unclear = next((cell for cell in numeric if "," in cell), None)
    if unclear is None or table.delimiter == ";":
        return "." if unclear is None else ","
    raise ValueError(f"the value {unclear!r} may have a decimal comma or grouped thousands; state the decimal mark")


@dataclass
class Block:
    """The rows of a table that are not blank."""

    values: Array  # (rows, columns); NaN in text columns
    lines: Array  # each row's line in the file
    text: dict[int, Array]  # the cells of text columns, by position


def read_block(
    table: TextTable,
    first_line: int,
    names: Sequence[str],
    decimal: str,
    *,
    last_line: int | None = None,
    text_columns: Sequence[int] = (),
    row_ends: Container[int] | None = None,
) -> Block:
    """Reads the lines from `first_line` on.

    `row_ends` are the other numbers of cells that a row may have. Columns past `names` are then dropped.
    A last row that is not whole, as a logger leaves it when it is switched off, is left out with a note.
    """
    try:
        return _read_block(table, first_line, names, decimal, last_line, text_columns, row_ends)
    except ValueError:
        line, cells = deque((row for row in table.rows() if any(row[1])), maxlen=1)[0]
        is_cut = len(cells) < len(names) or (len(cells) == len(names) and _CUT_NUMBER.fullmatch(cells[-1]))
        if not is_cut or not first_line < line <= (last_line or line):
            raise
    block = _read_block(table, first_line, names, decimal, line - 1, text_columns, row_ends)
    table.notes.append(f"its last row, on line {line}, is not whole, and was left out")
    return block


def _read_block(
    table: TextTable,
    first_line: int,
    names: Sequence[str],
    decimal: str,
    last_line: int | None,
    text_columns: Sequence[int],
    row_ends: Container[int] | None,
) -> Block:
    width, ragged = len(names), row_ends is not None
    limits.require_at_most(width, limits.COLUMNS, "the number of columns", "put frames in rows and channels in columns")
    parts: list[Block] = []
    count = 0
    with table.open() as file:
        for _ in range(first_line - 1):
            file.readline()
        widest = width if row_ends is None else _widest_row(table, first_line, last_line, width, row_ends)
        try:
            # One spare column shows values that stand past the header.
            chunks = pd.read_csv(
                file,
                sep=r"\s+" if table.delimiter == WHITESPACE else table.delimiter,
                header=None,
                names=range(widest + 1),
                index_col=False,
                nrows=None if last_line is None else last_line - first_line + 1,
                decimal=decimal,
                skip_blank_lines=False,
                skipinitialspace=True,
                keep_default_na=False,
                na_values=[""],
                dtype=dict.fromkeys(text_columns, object),
                low_memory=False,
                chunksize=max(100, 2_000_000 // (widest + 1)),
            )
            for chunk in chunks:
                count += len(chunk) * width
                limits.require_at_most(count, limits.VALUES, "the number of values read so far")
                parts.append(
                    _numbers_of(
                        chunk.iloc[:, :width] if ragged else chunk, table, first_line, names, decimal, text_columns
                    )
                )
        except pd.errors.ParserError as error:
            _require_width(table, first_line, last_line, width)
            raise ValueError(
                f"its rows cannot be split into cells ({error}); look for a quote that is not closed"
            ) from None
    if not any(len(part.lines) for part in parts):
        raise ValueError("it has a header but no rows of data")
    block = Block(
        np.concatenate([part.values for part in parts]),
        np.concatenate([part.lines for part in parts]),
        {column: np.concatenate([part.text[column] for part in parts]) for column in text_columns},
    )
    # pandas fills short rows silently, and a cell that is left out shifts all those after it.
    if (
        not ragged
        and (pd.isna(block.text[width - 1]) if width - 1 in block.text else np.isnan(block.values[:, -1])).any()
    ):
        _require_width(table, first_line, last_line, width)
    return block


def _widest_row(table: TextTable, first_line: int, last_line: int | None, width: int, row_ends: Container[int]) -> int:
    """A row that ends part of the way through a marker has lost or gained a cell, which shifts all those after it."""
    widest = width
    for line, cells in table.rows():
        if line > (last_line or line):
            break
        if line < first_line:
            continue
        widest, filled = max(widest, len(cells)), filled_width(cells)
        if filled and not (filled <= width <= len(cells) or filled in row_ends or is_comment(cells[0])):
            raise ValueError(f"line {line} has {filled} cells where the table has {width}; mend or remove that line")
    return widest


def _require_width(table: TextTable, first_line: int, last_line: int | None, width: int) -> None:
    for line, cells in table.rows():
        if (
            first_line <= line <= (last_line or line)
            and any(cells)
            and (len(cells) < width or any(cells[width:]))
            and not is_comment(cells[0])
        ):
            raise ValueError(
                f"line {line} has {len(cells)} cells where the table has {width}; mend or remove that line"
            )


def _numbers_of(
    chunk: pd.DataFrame,
    table: TextTable,
    first_line: int,
    names: Sequence[str],
    decimal: str,
    text_columns: Sequence[int],
) -> Block:
    worded = [column for column in chunk.columns if chunk[column].dtype.kind not in "fiu"]
    chunk = chunk.copy()
    for column in worded:
        cells = chunk[column].astype("string").str.strip().str.strip("\x1a")
        chunk[column] = cells.replace("", pd.NA).astype(object)
    kept = chunk.notna().any(axis=1)
    if 0 in worded:
        kept &= ~np.array([isinstance(cell, str) and is_comment(cell) for cell in chunk[0]], dtype=bool)
    chunk = chunk[kept]
    lines = chunk.index.to_numpy() + first_line
    if chunk.shape[1] > len(names) and (extra := chunk.iloc[:, -1].notna().to_numpy()).any():
        raise ValueError(
            f"line {lines[extra][0]} has more cells than the table's {len(names)}; mend or remove that line"
        )
    values = np.full((len(chunk), len(names)), np.nan, order="F")  # all later work goes by columns
    for column, name in enumerate(names):
        if column not in text_columns:
            values[:, column] = column_numbers(table, chunk[column], lines, name, decimal)
    return Block(values, lines, {column: chunk[column].to_numpy(dtype=object) for column in text_columns})


def _require_clear_groups(cells: pd.Series, lines: Array, name: str, decimal: str) -> None:
    """1,234 is a thousand only beside a value such as 1,234.5. Alone, it may be typed with the other decimal mark."""
    other = "," if decimal == "." else "."
    marked = [(line, cell) for line, cell in zip(lines, cells, strict=True) if isinstance(cell, str) and other in cell]
    if marked and all(_ONE_GROUP.fullmatch(cell) for _, cell in marked):
        raise ValueError(
            f"line {marked[0][0]}, column {name!r} holds {marked[0][1]!r}, "
            "which may have decimals or grouped thousands; correct it, or state the decimal mark"
        )


def column_numbers(table: TextTable, cells: pd.Series, lines: Array, name: str, decimal: str) -> Array:
    if cells.dtype.kind in "fiu":
        return cells.to_numpy(dtype=float)
    if not table.decimal:
        _require_clear_groups(cells, lines, name, decimal)
    parsed: list[Any] = [parse_number(cell, decimal) if isinstance(cell, str) else math.nan for cell in cells]
    for row in (row for row, value in enumerate(parsed) if value is None):
        if not _INFINITY.fullmatch(cell := str(cells.iloc[row])):
            raise ValueError(
                f"line {lines[row]}, column {name!r} holds {cell!r}, which is not a finite number "
                f"with the decimal mark {decimal!r}; correct it, or leave the cell empty"
            )
        parsed[row] = -math.inf if cell.startswith("-") else math.inf
    return np.array(parsed, dtype=float)
