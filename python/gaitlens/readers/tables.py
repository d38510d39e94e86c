"""The rows of a text table as a sheet. A vendor's reader finds the header, and leaves the rest to this."""

from __future__ import annotations

from collections.abc import Container, Sequence
from itertools import islice

import pandas as pd

from gaitlens.readers import headers
from gaitlens.readers.numbers import column_numbers, find_decimal, is_meant_as_numbers, looks_numeric, read_block
from gaitlens.readers.sheet import Sheet, fields_of
from gaitlens.readers.source import Source
from gaitlens.readers.text import Row, TextTable, filled_width


def rows_below(
    source: Source,
    start: int,
    names: Sequence[str] | int,
    format: str,
    *,
    row_ends: Container[int] | None = None,
) -> Sheet:
    """The data from position `start` of the source's rows. `names` are the headers, or the width if there are none.

    `row_ends` are the other numbers of cells that a row may have. Rows above the data may declare the rate.
    """
    table, rows = source.table, source.rows[start:]
    if not rows:
        raise ValueError("it has a header but no rows of data")
    titles = [str(i + 1) for i in range(names)] if isinstance(names, int) else names
    numeric = headers.numeric_columns([cells for _, cells in rows[len(rows) // 2 :]], len(titles))
    decimal = find_decimal(table, _telling_cells(table, rows))
    worded = [i for i in range(len(titles)) if i not in numeric]
    block = read_block(table, rows[0][0], titles, decimal, text_columns=worded, row_ends=row_ends)
    fields = fields_of(block.values, None if isinstance(names, int) else names)
    for column, cells in block.text.items():
        is_numbers = is_meant_as_numbers(cells)
        fields[column].values = (
            column_numbers(table, pd.Series(cells), block.lines, titles[column], decimal) if is_numbers else cells
        )
    rate_hz = headers.declared_rate(source.rows[:start], table)
    return Sheet(format, fields, block.lines, table.notes, rate_hz, has_names=not isinstance(names, int))


def under_header(source: Source, position: int, format: str) -> Sheet:
    """For a header of one row, at that position of the source's rows."""
    cells = source.rows[position][1]
    return rows_below(source, position + 1, cells[: filled_width(cells)], format)


def plain_sheet(source: Source, format: str) -> Sheet:
    """For a table whose header has to be found."""
    rows = source.rows
    if (last := headers.index_row(rows)) is not None:
        return rows_below(source, last + 1, headers.joined_levels([cells for _, cells in rows[: last + 1]]), format)
    start, width = headers.find_data(rows)
    if headers.is_numbered_header(rows, start, width):
        source.table.notes.append(f"line {rows[start][0]} numbers the columns, and was read as the header")
        return rows_below(source, start + 1, rows[start][1][:width], format)
    names = headers.find_headers(rows, start, width, source.table)
    return rows_below(source, start, names or width, format)


def _telling_cells(table: TextTable, rows: Sequence[Row]) -> list[str]:
    """Cells that show the decimal mark. A sensor at rest may write nothing but whole numbers in the first rows."""
    cells = [cell for _, row in rows for cell in row]
    if table.delimiter == "," or any(("." in cell or "," in cell) and looks_numeric(cell) for cell in cells):
        return cells
    with table.open() as file:
        later = islice((line for line in islice(file, rows[-1][0], None) if "," in line), 300)
        return [cell.strip().strip('"') for line in later for cell in line.split(table.delimiter)]
