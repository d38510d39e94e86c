"""Names and numbers as text."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np


def name_key(name: str) -> str:
    """What is left of a name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def name_words(name: str) -> list[str]:
    """In lower case: "subjectID_2" has the words subject and id."""
    return [word.casefold() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\dA-Z_]+", name.replace("FoG", "FOG_"))]


def class_name(label: Any) -> str:
    """2.0 and 2 are one class, "2"."""
    return str(int(label)) if isinstance(label, float) and label.is_integer() else str(label)


def class_title(task: str, name: str, titles: Mapping[str, str] | None = None) -> str:
    """What a reader is shown. Without one of the `titles`, a bare number, letter, yes or no gets its task's name."""
    if title := (titles or {}).get(name):
        return title
    is_bare = (
        len(name) < 2 or name[0] in "+-.0123456789" or name.casefold() in ("yes", "no", "true", "false", "on", "off")
    )
    return f"{task.removeprefix('the ')} {name}" if is_bare else name


def one_of(titles: Sequence[str]) -> str:
    """Such as "stage 2, 2.5 or 3". A first word that all share is said once."""
    shared = titles[0].partition(" ")[0] + " "
    if all(title.startswith(shared) for title in titles):
        return shared + in_a_row([title.removeprefix(shared) for title in titles], "or")
    return in_a_row(titles, "or")


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def without_folders(name: str) -> str:
    """A recording outside its table's folder is named by its whole path, which a report does not show."""
    path = PurePath(name)
    return path.name if path.is_absolute() else name


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Sequence[str], most: int = 40) -> str:
    return (
        ", ".join(items[:most]) + (f", and {len(items) - most} more" if len(items) > most else "") if items else "none"
    )


def number(value: Any, digits: int = 2) -> str:
    """A number, or an estimate with its interval, as a report shows it."""
    if isinstance(value, Mapping):
        known = value.get("low") is not None and math.isfinite(value["low"])
        if known and digits == 2 and 0.995 <= value["high"] < 0.9995:  # 1.00 would look like a clipped interval
            digits = 3
        return number(value["value"], digits) + (
            f" ({number(value['low'], digits)} to {number(value['high'], digits)})" if known else ""
        )
    if value is None or (isinstance(value, float | np.floating) and not math.isfinite(value)):
        return "\u2013"
    if not isinstance(value, float | np.floating):
        return str(value)
    return f"{round(float(value), digits) + 0.0:.{digits}f}"  # adding 0 turns -0 into 0


def signed(value: float) -> str:
    """With two significant digits or more, and a true minus sign."""
    digits = 2 if abs(value) < 1 else 1 if abs(value) < 100 else 0
    return (f"{value:+.2g}" if 0 < abs(value) < 0.1 else f"{value:+.{digits}f}").replace("-", "\u2212", 1)


def in_a_row(items: Sequence[str], word: str = "and") -> str:
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} {word} {items[-1]}"


def p_text(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"
