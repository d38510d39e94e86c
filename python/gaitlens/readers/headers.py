"""Where a plain table's data starts, and what the rows above it say: names, units and the rate."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

from gaitlens._helpers.words import name_key
from gaitlens.readers.numbers import MISSING, is_comment, is_failed_number, looks_numeric, resembles_number
from gaitlens.readers.roles import time_unit
from gaitlens.readers.sheet import split_unit
from gaitlens.readers.text import WHITESPACE, Row, TextTable, filled_width

_UNIT = re.compile(
    r"|-|[mun\u00b5\u03bc]?[sVT]|[mc]?m|m?[gG]|k?N|N[.*\-]?m+|\u00b0C?|[kh]?Pa|%|Hz|W|BW|.{1,4}/.{1,6}|[(\[].*[)\]]"
    r"|(?i:deg(rees)?( ?C(elsius)?)?|rad|px|dps|kg|lux|a\.u\.|no_units|counts|volts|newtons?|mmhg|lbf|m s-[12])"
)
_RATE_NAME = (
    r"(?:(?:sampl(?:e|es|ing)|update|output|frame|data|acquisition|capture|recording|measurement|scanning)[ _\-]?"
    r"(?:rate|freq(?:uency)?)|sampled (?:at|to)|\bfs|\bfps|\bsr|\bodr|abtastrate|^\W*(?:rate|freq(?:uency)?))(?:_?hz)?"
)
_DECLARED_RATE = re.compile(
    rf"{_RATE_NAME}\s*(?:[(\[]\s*(?:hz|fps)\s*[)\]])?[\s:=,;\"]+(\d+(?:[.,]\d+)?(?:e\+?\d+)?"
    r"(?:\s*(?:k?hz|fps|samples/s)|(?=\s*(?:$|[\t,;}])|\s+\w+=)))",
    re.IGNORECASE,
)
_ANOTHER_RATE = re.compile(
    r"video|camera|original|native|metronome|cue|stimul|filter|cut-?off|heart|step", re.IGNORECASE
)
_LEAST_RATE_HZ = 5  # a lower "frequency" is that of the walking


def is_number(cell: str) -> bool:
    return looks_numeric(cell) or (is_failed_number(cell) and cell.casefold() not in MISSING)


def _is_word(cell: str) -> bool:
    return not is_number(cell) and cell.casefold() not in MISSING


def _is_time(header: str) -> bool:
    return time_unit(*split_unit(header)) is not None


def declared_rate(rows: Sequence[Row], table: TextTable) -> float | None:
    """From a line such as "Sampling rate: 100 Hz". None if these rows give none, or several."""
    lines = ((" " if table.delimiter == WHITESPACE else "\t").join(cells)[:2000] for _, cells in rows)
    lines = (re.sub(r"(?i)(?<=\d)\t(?=\d+ ?(hz|fps))", ",", line) for line in lines)  # a decimal comma split it
    cells = (cell for line in lines if not _ANOTHER_RATE.search(line) for cell in _DECLARED_RATE.findall(line))
    found = {rate_hz for cell in cells if (rate_hz := rate_in(cell)) and rate_hz >= _LEAST_RATE_HZ}
    return found.pop() if len(found) == 1 else None


def rate_in(text: str) -> float | None:
    """From "62,5 fps", "1 kHz" or "1,000 Hz". Nobody records gait at 1.000 Hz, but 5.000 Hz may be either."""
    number = stated_number([text.strip()])
    if number is None:
        return None
    if re.match(r"(?i)[\d\s.,]+k", text):
        return 1000 * number
    if re.match(r"(?i)\s*[1-9][.,]\d00(?![\de])", text):
        return 1000 * number if number < _LEAST_RATE_HZ else None
    return number


def stated_number(cells: Sequence[str]) -> float | None:
    """The number above 0 with which the first of these header cells starts, as in "148.1 Hz"."""
    found = re.match(r"\d+([.,]\d+)?([eE][+-]?\d\d?)?", cells[0]) if cells else None
    return float(found[0].replace(",", ".")) or None if found else None


def _is_numeric(column: Sequence[str]) -> bool:
    """Whether it has a number, and no more words than numbers."""
    first_half = column[: (len(column) + 1) // 2]
    if first_half and all(map(looks_numeric, first_half)):  # the usual case, which a wide table makes worth a short cut
        return True
    return sum(map(looks_numeric, column)) >= max(1, sum(map(_is_word, column)))


def numeric_columns(body: Sequence[Sequence[str]], width: int) -> set[int]:
    return {i for i in range(width) if _is_numeric([cells[i] for cells in body if i < len(cells)])}


def find_data(rows: Sequence[Row]) -> tuple[int, int]:
    """The first row of data, and the table's width. The later rows show what data looks like."""
    body = [cells for _, cells in rows[len(rows) // 2 :] if any(map(looks_numeric, cells))]
    if body:
        length = Counter(map(len, body)).most_common(1)[0][0]
        width = max(filled_width(cells) for cells in body if len(cells) == length)
        numeric = numeric_columns(body, width)
        for position, (_, cells) in enumerate(rows):
            judged = [cells[i] for i in numeric if i < len(cells)]
            if is_comment(cells[0]) or (position and set(cells) <= {"-", ""}) or _is_a_setting(cells, numeric):
                continue
            numbers, words = sum(map(is_number, judged)), sum(map(_is_word, judged))
            is_whole = len(cells) >= length
            if (numbers > words and (numbers > 1 or is_whole)) or (judged and not words and is_whole):
                return position, width
    raise ValueError("it has no rows of numbers; a recording needs one frame in each row")


def _is_a_setting(cells: Sequence[str], numeric: set[int]) -> bool:
    """Such as "Rate:,100" or "Subject,7,,", which a spreadsheet pads to the table's width."""
    is_short = filled_width(cells) <= 2 < max(numeric, default=0) + (0 in numeric)
    is_named = _is_word(cells[0]) and not any(map(str.isdigit, cells[0])) and not _is_units(cells)
    return (
        cells[0].endswith(":")
        or (is_named and is_short)
        or (is_named and bool(_DECLARED_RATE.search("\t".join(cells[:3]))))
    )


def index_row(rows: Sequence[Row]) -> int | None:
    """pandas ends a header of several rows with its index's name alone. The rows above may then be numbers."""
    for position, (_, cells) in enumerate(rows[2:6], start=2):
        are_levels = all(len(above) == filled_width(above) == len(cells) for _, above in rows[:position])
        if are_levels and filled_width(cells) == 1 < len(cells) and _is_time(cells[0]):
            return position
    return None


def is_numbered_header(rows: Sequence[Row], start: int, width: int) -> bool:
    """Whether the first row of numbers names the columns, as "0,1,2" from pandas and "time,1,2,3" do."""
    first, *rest = rows[start][1][:width]
    counts = [[str(i + origin) for i in range(width)] for origin in (0, 1)]
    if width < 3 or (start and filled_width(rows[start - 1][1]) >= width):
        return False
    if not first or (_is_word(first) and not resembles_number(first)):
        return rest in (counts[0][:-1], counts[1][:-1])
    fractions = any("." in cell or "," in cell for _, cells in rows[start:] for cell in cells)
    return [first, *rest] == counts[0] or ([first, *rest] == counts[1] and fractions)


def find_headers(rows: Sequence[Row], start: int, width: int, table: TextTable) -> list[str] | None:
    """From the nearest row above the data that is as wide as it, and those that belong with it. Others are titles."""
    above = rows[:start]
    wide = [
        position
        for position, (_, cells) in enumerate(above)
        if (filled_width(cells) >= width or sum(map(bool, cells)) > max(1, width // 2))
        and not (is_comment(cells[0]) and len(cells) < width)
        and not _is_a_setting(cells, set(range(width)))
    ]
    if not wide:
        _require_title(above, rows[start][0], width, table)
        return None
    line, cells = above[wide[-1]]
    if len(cells) < width:
        raise _narrow_header(above[wide[-1]], width)
    names = [
        cell if cell == "%" else cell.lstrip("#% ").rstrip(",") for cell in cells[: max(width, filled_width(cells))]
    ]
    if width > 1 and not names[0] and table.delimiter == WHITESPACE:
        names = names[1:]  # the comment mark stood apart from the first name
    fractions = [cell for cell in names if resembles_number(cell) and re.search(r"\d[.,]\d", cell)]
    numbers = max(len(fractions), sum(map(is_number, names)))
    if any(map(looks_numeric, fractions)) or (2 * numbers >= len(names) and not _is_time(names[0])):
        raise _neither_header_nor_data((line, cells))

    levels = [names]
    for line, cells in above[wide[-1] + 1 :]:
        if is_comment(cells[0]) or _is_a_setting(cells, set()):
            continue
        if any(map(resembles_number, cells)):
            raise _neither_header_nor_data((line, cells))
        if all(map(_UNIT.fullmatch, cells)) or (filled_width(cells) == 1 and len(cells) >= width and wide[-1] > 0):
            levels.append(padded(cells, len(names)))  # sparse units, or the name of a pandas index
    for position in range(wide[-1] - 1, max(wide[-1] - 6, -1), -1):
        line, cells = above[position]
        if (
            above[position + 1][0] - line > 1
            and not _is_units(levels[0])
            and cells[0] not in ("individuals", "bodyparts")
        ):
            break
        if not _belongs_above(cells, levels, above[position + 1]):
            break
        levels.insert(0, padded(cells, len(names)))
    return joined_levels(levels)


def padded(cells: Sequence[str], width: int) -> list[str]:
    return [*cells, *[""] * width][:width]


def _is_units(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell]
    of_time = [cell for cell in filled if time_unit("time", cell)]
    if any(_is_time(cell) for cell in filled if cell not in of_time):
        return False
    known = [cell for cell in filled if cell in of_time or _UNIT.fullmatch(cell)]
    return bool(filled) and (filled[0] in of_time or len(known) >= 0.6 * len(filled))


def _belongs_above(cells: Sequence[str], levels: Sequence[Sequence[str]], below: Row) -> bool:
    """Whether a row names the columns, or groups of them, and is not a title or a line of settings."""
    width, filled = len(levels[0]), [i for i, cell in enumerate(cells) if cell]
    if (is_comment(cells[0]) and len(cells) < width) or filled[-1] >= width:
        return False
    if all(map(_is_units, levels)):
        return len(cells) >= width and len(filled) > width // 2
    has_time = any(map(_is_time, cells)) and not any(cell[:1].isdigit() for cell in cells)
    if len(filled) == width and len(set(levels[0])) == 1 < width and has_time:
        raise _neither_header_nor_data(below)  # such as a row that says "error" in every cell
    if any(cell.endswith(":") for cell in cells) or (filled == [0] and not _is_time(cells[0])):
        return False
    named = [level for level in levels if not _is_units(level)]
    if len(set(zip(*named, strict=True))) < width or not all(map(any, zip(*named, strict=True))):
        return True
    if len(cells) < width or any(map(resembles_number, cells)) or (filled == [0, 1] and width > 2):
        return False
    return has_time or not cells[0] or (len(set(cells[1:width])) < width - 1 and len(filled) == width)


def spread(cells: Sequence[str]) -> list[str]:
    """A name over a group of columns stands above the first of them only."""
    result = list(cells)
    for i in range(1, len(result)):
        result[i] = result[i] or result[i - 1]
    return result


def joined_levels(levels: Sequence[Sequence[str]]) -> list[str]:
    """One header for each column, as in "left.knee.x (mm)". A person's name comes first, before a colon."""
    levels = [["" if re.fullmatch(r"Unnamed: \d+_level_\d", cell) else cell for cell in level] for level in levels]
    if len(levels) == 1:
        return list(levels[0])
    units = next((level for level in levels[:0:-1] if _is_units(level)), [""] * len(levels[0]))
    named = [level for level in levels if level is not units]
    titles = [name_key(level[0]) for level in named]
    people = next((level for level in named if name_key(level[0]) in ("individuals", "person", "subject")), None)
    groups = [level for level in named if level is not people and name_key(level[0]) != "scorer"] or named
    lowest = max(i for i, level in enumerate(groups) if any(level[1:]) or i == 0)
    has_several = people is not None and len(set(people[1:]) - {"", "single"}) > 1
    filled = [spread(["" if _is_time(cell) else cell for cell in level]) for level in groups[:lowest]] + groups[lowest:]
    owners = spread(people) if people and has_several else []
    headers = []
    for i, unit in enumerate(units):
        clock = next((level[i] for level in named if _is_time(level[i])), None)
        name = ".".join(dict.fromkeys(level[i] for level in filled if level[i]))
        if i == 0 and (lowest < len(groups) - 1 or "coords" in titles):  # the rows' own titles stand over an index
            name = groups[-1][0]
        elif owners:
            name = f"{owners[i]}:{name}"
        name = clock or name
        unit = unit[1:-1] if unit[:1] + unit[-1:] in ("()", "[]") else unit
        headers.append(f"{name} ({unit})" if unit not in ("", "-", "no_units", split_unit(name)[1]) else name)
    return headers


def _require_title(above: Sequence[Row], first_line: int, width: int, table: TextTable) -> None:
    """A narrow row just above the data may be a header that lost names, or a damaged row."""
    if not above or above[-1][0] + 1 != first_line:
        return
    cells = above[-1][1]
    if is_comment(cells[0]) or declared_rate(above[-1:], table):
        return
    if sum(map(bool, cells)) > 1 or (width == 2 and table.delimiter == ","):
        raise _narrow_header(above[-1], width)
    if resembles_number(cells[0]):
        raise _neither_header_nor_data(above[-1])


def _narrow_header(row: Row, width: int) -> ValueError:
    return ValueError(
        f"line {row[0]} names {filled_width(row[1])} column(s), but the rows have {width}; name every column, "
        "or if numbers have decimal commas, separate columns with semicolons"
    )


def _neither_header_nor_data(row: Row) -> ValueError:
    return ValueError(
        f"line {row[0]}, which starts with {row[1][:4]}, is neither a header nor a whole row of numbers; "
        "mend or remove that line"
    )
