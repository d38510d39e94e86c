"""A model's parts as plain data, which is how the engine and the model file take them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, TypeVar

import numpy as np

from gaitlens._helpers.arrays import plain

Steps = Sequence[Mapping[str, Any]]
Kind = TypeVar("Kind", bound="Part")


def step(op: str, **attributes: Any) -> dict[str, Any]:
    """One conditioning step, as the model file stores it."""
    return {"op": op, "attributes": plain(attributes)}


class Part:
    """An input or a decoder. A field that is None or empty is not stored."""

    op: ClassVar[str]

    def plain(self) -> dict[str, Any]:
        return step(
            self.op, **{key: value for key, value in vars(self).items() if value is not None and np.size(value)}
        )


def part_from(family: type[Kind], stored: Mapping[str, Any]) -> Kind:
    """The engine has checked `stored`. It writes a list of one number as that number."""
    kind = next(kind for kind in family.__subclasses__() if kind.op == stored["op"])
    values = dict(stored["attributes"])
    for key in values:
        if getattr(kind, key, None) == ():
            values[key] = tuple(np.ravel(values[key]).tolist())
    return kind(**values)
