"""Typed results as the dictionaries and lists of metrics.json."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

#: Field metadata. The entries of an INLINE field join its owner's; a DRAWN one is for the report only.
INLINE, DRAWN = {"json": "inline"}, {"json": "drawn"}


def merged(first: Any, second: Any) -> Any:
    """Dictionaries are merged at every depth, and lists are joined."""
    if isinstance(first, list):
        return first + second
    return first | second | {key: merged(first[key], second[key]) for key in first if key in second}


def as_json(value: Any) -> Any:
    """A field that is None is left out."""
    if is_dataclass(value):
        entries: dict[str, Any] = {}
        for part in fields(value):
            item = getattr(value, part.name)
            if item is not None and part.metadata != DRAWN:
                entries = merged(entries, as_json(item) if part.metadata == INLINE else {part.name: as_json(item)})
        return entries
    if isinstance(value, Mapping):
        return {key: as_json(item) for key, item in value.items()}
    return [as_json(item) for item in value] if isinstance(value, list) else value
