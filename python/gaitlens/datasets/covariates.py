"""The columns of a user's table that describe the person."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from gaitlens._helpers.words import name_key
from gaitlens.readers.labels import LabelTable
from gaitlens.readers.numbers import is_meant_as_numbers

_KNOWN = re.compile(r"age(y|yrs|years)?|sex|gender|weight(kg)?|height(m|cm)?|bmi|speed(ms)?")
_TITLES = {
    "weightkg": "weight (kg)",
    "heightm": "height (m)",
    "heightcm": "height (cm)",
    "speedms": "walking speed (m/s)",
    "bmi": "BMI",
    "updrs": "UPDRS",
    "updrsm": "motor UPDRS",
}
#: Columns that say where a recording was made.
PLACES = ("site", "study")


def covariate_keys(columns: Iterable[str], named: Sequence[str]) -> list[str]:
    """Of these column keys, those that are known to be covariates or are `named` as such."""
    return [key for key in columns if _KNOWN.fullmatch(key) or key in map(name_key, named)]


def covariate_name(column: str) -> str:
    """One name for the ways of writing sex and age."""
    key = name_key(column)
    return "sex" if key == "gender" else re.sub(r"^age(y|yrs|years)$", "age", key)


def covariate_title(column: str) -> str:
    """For a report, with the unit that the name states."""
    return _TITLES.get(name_key(column), column.replace("_", " "))


def _values(table: LabelTable, key: str) -> list[float] | list[str | None]:
    """One mistyped age must not turn every age into a category. Age groups such as "60-69" are categories."""
    if key in ("sex", "gender"):  # whether they are words or codes
        return table.categories(key)
    is_measure = table.is_numeric(key) or is_meant_as_numbers(np.array(table.texts(key), dtype=object))
    return table.numbers(key) if is_measure else table.categories(key)


def people_in(table: LabelTable, keys: Sequence[str], subjects: Sequence[str | None]) -> pd.DataFrame:
    """The covariates by subject, from each person's first row that gives them."""
    columns = {key if covariate_name(key) in keys else covariate_name(key): _values(table, key) for key in keys}
    return pd.DataFrame(columns, index=subjects).groupby(level=0).first()
