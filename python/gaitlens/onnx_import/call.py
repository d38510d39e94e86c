"""One use of an ONNX operator."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gaitlens.onnx_import.assembly import Assembly
from gaitlens.onnx_import.values import Value


@dataclass(frozen=True)
class Call:
    net: Assembly
    op: str
    inputs: Sequence[Any]  # Values, constant arrays, or None where left out
    attributes: dict[str, Any]
    outputs: int
    used_outputs: int  # up to the last that anything reads
    opset: int

    @property
    def x(self) -> Value:
        if not isinstance(self.inputs[0], Value):
            raise ValueError("its first input must depend on the model's input")
        return self.inputs[0]

    def constant(self, position: int, default: Any = None) -> Any:
        found = self.inputs[position] if position < len(self.inputs) else None
        if isinstance(found, Value):
            raise ValueError(f"its input {position + 1} must be a constant, but depends on the model's input")
        return default if found is None else found

    def given(self, name: str, position: int, default: Any = None) -> Any:
        """A setting that older opsets have as an attribute, and newer ones as an input."""
        return self.attributes[name] if name in self.attributes else self.constant(position, default)

    def require(self, name: str, *allowed: Any) -> None:
        if name in self.attributes and not any(np.all(np.array(self.attributes[name]) == value) for value in allowed):
            raise ValueError(f"{name}={self.attributes[name]} is not supported")
