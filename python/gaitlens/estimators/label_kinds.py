"""What kind of label a column holds, and which of its classes stands for controls."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import Array
from gaitlens._helpers.words import name_key

Kind = Literal["class", "ordered", "numeric"]
KINDS: tuple[Kind, ...] = ("class", "ordered", "numeric")

MOST_CODES = 10  # more different numbers than this are a quantity
_SCALE_NAME = re.compile(r"severity|stage|hoehn|yahr|grade|score|updrs|rating")
_CONTROL_WORDS = {"ctrl", "control", "controls", "healthy", "hc", "normal"}
_CONTROL_CODES = {"co", "hs", "nm"}  # only as a whole name
_ABSENT = {"no", "none", "false", "negative", "absent", "usual", "functional", "nonfreezer", "off"}


def as_numbers(labels: Iterable[Any]) -> Array:
    """NaN for a label that is not a number."""
    return pd.to_numeric(pd.Series(list(labels), dtype=object), errors="coerce").to_numpy(dtype=float)


def class_order(labels: Iterable[str]) -> list[str]:
    """Numeric names by value, others alphabetically."""
    names = sorted(set(labels))
    return sorted(names, key=float) if np.isfinite(as_numbers(names)).all() else names


def reference_class(classes: Sequence[str]) -> str | None:
    """The class that stands for controls, or for the absence of what is looked for, going by the names."""
    keys = [name_key(name) for name in classes]
    stems = [key.removesuffix("s") for key in keys]
    denials = {prefix + stem for stem in stems if len(stem) > 1 for prefix in ("n", "no", "non", "not")}
    are_letters = all(len(key) == 1 for key in keys)  # then C is the third of A, B and C
    signs = [
        [number == 0 for number in as_numbers(classes)],
        [key in _CONTROL_WORDS | _CONTROL_CODES | _ABSENT or (key == "c" and not are_letters) for key in keys],
        [stem in denials for stem in stems],  # "non-fallers" beside "faller"
        [bool(_CONTROL_WORDS & set(re.split(r"[\W_]+", name.casefold()))) for name in classes],
    ]
    return next((classes[marks.index(True)] for marks in signs if any(marks)), None)


def names_controls(name: str) -> bool:
    """Whether a class is named as healthy people are, and not just as the absence of something."""
    return name_key(name) in _CONTROL_CODES or bool(_CONTROL_WORDS & set(re.split(r"[\W_]+", name.casefold())))


def has_half_steps(numbers: Array) -> bool:
    """Stages such as 2.5 lie between others. Codes for names are whole numbers."""
    return bool(np.isfinite(numbers).all() and (numbers % 1 != 0).any())


def guess_kind(name: str, labels: Iterable[Any], people: int) -> tuple[Kind, str]:
    """The kind of a label that `people` people have, and the reason in words. `labels` has no gaps."""
    numbers = as_numbers(set(labels))
    if not np.isfinite(numbers).all():
        return "class", "its values are names"
    numbers = np.unique(numbers)
    if len(numbers) <= 2:
        return "class", "it has two values"
    if len(numbers) > MOST_CODES:
        return "numeric", f"it has {len(numbers)} different numbers"
    on_a_short_scale = np.abs(numbers).max() <= MOST_CODES and (2 * numbers % 1 == 0).all()
    if len(numbers) > max(4, min(5, people / 2)) and not on_a_short_scale:
        return "numeric", f"it has {len(numbers)} different numbers, which do not look like codes"
    if has_half_steps(numbers):
        return "ordered", "it has a few numbers, not all of them whole"
    if _SCALE_NAME.search(name_key(name)):
        return "ordered", "it has a few numbers, and the name of a scale"
    return "class", "it has a few whole numbers, which may be codes"
