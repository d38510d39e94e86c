"""Noraxon myoRESEARCH CSV exports: a row of keys, a row of their values, and then the table."""

from __future__ import annotations

import numpy as np

from gaitlens.readers.headers import stated_number
from gaitlens.readers.options import check_row_count
from gaitlens.readers.sheet import Sheet
from gaitlens.readers.source import Source
from gaitlens.readers.tables import under_header


def recognises(source: Source) -> bool:
    return len(source.rows) > 2 and source.rows[0][1][0] == "type" and "frequency" in source.rows[0][1]


def read(source: Source) -> Sheet:
    about = dict(zip(source.rows[0][1], source.rows[1][1], strict=False))
    sheet = under_header(source, 2, "Noraxon")
    sheet.rate_hz = stated_number([about.get("frequency", "")])
    check_row_count(stated_number([about.get("count", "")]), len(sheet.lines), sheet.notes)
    unused = [field for field in sheet.fields if field.name in ("Activity", "Marker") and not field.is_text]
    sheet.fields = [field for field in sheet.fields if field not in unused or not np.isnan(field.values).all()]
    sheet.give_units({"time$": "s", "value$": about.get("units", "")})
    return sheet
