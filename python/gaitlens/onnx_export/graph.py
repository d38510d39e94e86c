"""An ONNX graph as it is being written."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


class Graph:
    """Values are names, and have the batch as their first axis. Anything else that is passed becomes a constant."""

    def __init__(self, taken: Sequence[str]) -> None:
        self.nodes: list[Any] = []
        self.constants: list[Any] = []
        self.label = ""  # names the next values
        self._taken = set(taken)

    def _new_name(self, kind: str) -> str:
        name = f"{self.label}/{kind}{len(self.nodes) + len(self.constants)}"
        while name in self._taken:
            name += "_"
        return name

    def constant(self, values: ArrayLike) -> str:
        """Whole numbers are indices or shapes."""
        from onnx import numpy_helper

        array = np.asarray(values)
        array = array.astype(np.int64 if array.dtype.kind in "iu" else np.float32)
        self.constants.append(numpy_helper.from_array(array, self._new_name("constant")))
        return str(self.constants[-1].name)

    def several(self, op: str, count: int, *inputs: Any, **attributes: Any) -> list[str]:
        from onnx import helper

        names = [given if isinstance(given, str) else self.constant(given) for given in inputs]
        outputs = [self._new_name(f"{op}.{number}.") for number in range(count)]
        self.nodes.append(helper.make_node(op, names, outputs, outputs[0], **attributes))
        return outputs

    def op(self, op: str, *inputs: Any, **attributes: Any) -> str:
        return self.several(op, 1, *inputs, **attributes)[0]

    def name_as(self, value: str, name: str) -> None:
        from onnx import helper

        self.nodes.append(helper.make_node("Identity", [value], [name], self._new_name("output")))

    def reshape(self, x: str, shape: Sequence[int]) -> str:
        return self.op("Reshape", x, [-1, *shape])

    def transpose(self, x: str, *axes: int) -> str:
        return self.op("Transpose", x, perm=axes)

    def take(self, x: str, positions: ArrayLike, axis: int) -> str:
        return self.op("Gather", x, positions, axis=axis)

    def sum(self, x: str, *axes: int, keep: bool = True) -> str:
        return self.op("ReduceSum", x, list(axes), keepdims=int(keep))

    def mean(self, x: str, *axes: int, keep: bool = True) -> str:
        return self.op("ReduceMean", x, axes=axes, keepdims=int(keep))

    def length(self, x: str, axis: int = -1) -> str:
        return self.op("Sqrt", self.sum(self.op("Mul", x, x), axis))

    def affine(self, x: str, gain: ArrayLike, offset: ArrayLike) -> str:
        return self.op("Add", self.op("Mul", x, np.asarray(gain, dtype=float)), np.asarray(offset, dtype=float))

    def where_positive(self, x: str, then: Any, otherwise: Any) -> str:
        return self.op("Where", self.op("Greater", x, 0.0), then, otherwise)

    def ranked(self, x: str, count: int, share: float, axis: int) -> str:
        """The value of the nearest rank among the `count` along an axis, which keeps the length 1."""
        rank = int(share * (count - 1) + 0.5)
        return self.take(self.several("TopK", 2, x, [rank + 1], axis=axis, largest=0)[0], [rank], axis)
