"""An ONNX value that depends on the model's input, as one example of it is stored in a gaitlens node."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gaitlens._helpers.arrays import Array

ACROSS_BATCH = "it works across the batch axis, and examples must stay independent"

Origin = tuple[str, int] | None  # an input, and an axis of one example
UNITS: Origin = ("", 0)  # made by a weighted layer
CLASSES: Origin = ("", 1)  # that a softmax ran along


def common_origins(values: Sequence[Value]) -> tuple[Origin, ...]:
    """Of values with the same axes: the first origin that any has."""
    rank = len(values[0].shape)
    return tuple(next(filter(None, (value.origin(axis) for value in values)), None) for axis in range(rank))


@dataclass(frozen=True)
class Batch:
    """Where the examples lie. Their axis may hold more, as (examples x people) does."""

    size: int
    axis: int = 0
    inner: int = 1  # entries of the axis between one example and the next


@dataclass(frozen=True)
class Value:
    node: str
    shape: tuple[int, ...]  # as ONNX would see it for one example
    order: tuple[int, ...]  # the ONNX axes, in the order that the node stores them
    batch: Batch | None  # None for a file that takes one example, where no operator can mix examples
    channel: int | None = None  # if `node` is weighted or a batch norm that only this value uses: its channel axis
    gate: int = 0  # how surely it gates a product: 3 a divisor or comparison, 2 a sigmoid or softmax, 1 a tanh or erf
    pads: tuple[tuple[int, int], ...] = ()  # borders of zeros, which a convolution can supply itself
    bare: str = ""  # the node without those borders
    origins: tuple[Origin, ...] = ()  # for each axis, the axis of an input that it comes from

    @property
    def whole_shape(self) -> tuple[int, ...]:
        shape = list(self.shape)
        if self.batch:
            shape[self.batch.axis] *= self.batch.size
        return tuple(shape)

    def at(self, node: str, shape: Sequence[int] | None = None, order: Sequence[int] | None = None) -> Value:
        """Something computed from this value, with the batch in the same place."""
        shape = self.shape if shape is None else shape
        return Value(node, tuple(shape), tuple(order or self.order), self.batch, origins=self.origins)

    def shared(self) -> Value:
        """For a value that is read twice, so that nothing is folded into its layer."""
        return replace(self, channel=None)

    def origin(self, axis: int) -> Origin:
        return self.origins[axis] if self.origins and self.shape[axis] > 1 else None

    def origins_under(self, shape: Sequence[int]) -> tuple[Origin, ...]:
        """A new axis has the origin of the old ones that it is made of, if they agree."""
        found = []
        for axis, size in enumerate(shape):
            stride, extent = math.prod(shape[axis + 1 :]), math.prod(shape[axis:])
            sources = {
                self.origin(old)
                for old, length in enumerate(self.shape)
                if length > 1 and math.prod(self.shape[old + 1 :]) < extent and math.prod(self.shape[old:]) > stride
            }
            found.append(sources.pop() if len(sources) == 1 and size > 1 else None)
        return tuple(found)

    def with_origin(self, axes: Sequence[int], origin: Origin) -> Value:
        return replace(
            self, origins=tuple(origin if axis in axes else self.origin(axis) for axis in range(len(self.shape)))
        )

    def within(self, axes: Sequence[int] | Array | int) -> list[int]:
        """The axes counted from 0. None of them may hold the batch."""
        found = [range(len(self.shape))[int(axis)] for axis in np.ravel(axes)]
        if self.batch and self.batch.axis in found:
            raise ValueError(ACROSS_BATCH)
        return found

    def sizes(self, axes: Sequence[int]) -> list[int]:
        return [self.shape[axis] for axis in axes if self.shape[axis] > 1]

    def others(self, axes: Sequence[int]) -> list[int]:
        return [axis for axis in self.order if axis not in axes]

    def transposed(self, source: Sequence[int]) -> Value:
        return replace(
            self,
            shape=tuple(self.shape[axis] for axis in source),
            order=tuple(map(source.index, self.order)),
            batch=self.batch and replace(self.batch, axis=source.index(self.batch.axis)),
            channel=None if self.channel is None else source.index(self.channel),
            pads=tuple(self.pads[axis] for axis in source if self.pads),
            origins=tuple(map(self.origin, source)),
        )

    def after_reshape(self, whole: Sequence[int]) -> tuple[tuple[int, ...], Batch | None]:
        """One example's shape, and the batch's place. A reshape keeps the distance between examples."""
        if math.prod(whole) != math.prod(self.whole_shape):
            raise ValueError(
                f"it cannot turn {self.whole_shape} into {tuple(whole)}; export it with an open batch size"
            )
        if not self.batch:
            return tuple(whole), None
        distance = self.batch.inner * math.prod(self.shape[self.batch.axis + 1 :])
        for axis, size in enumerate(whole):
            inner, rest = divmod(distance, math.prod(whole[axis + 1 :]))
            if not rest and size % (inner * self.batch.size) == 0:
                return (*whole[:axis], size // self.batch.size, *whole[axis + 1 :]), Batch(self.batch.size, axis, inner)
        raise ValueError(f"it turns {self.whole_shape} into {tuple(whole)}, which mixes the batch axis with others")

    def reshaped_by_units(self, shape: Sequence[int], batch: Batch | None) -> Value | None:
        """The same values under a shape that differs only in axes of length 1, if it does."""
        old, new = ([axis for axis, size in enumerate(sizes) if size > 1] for sizes in (self.shape, shape))
        if [self.shape[axis] for axis in old] != [shape[axis] for axis in new]:
            return None
        moved = dict(zip(old, new, strict=True))
        units = [axis for axis in range(len(shape)) if axis not in new]
        pads = {moved[axis]: pad for axis, pad in enumerate(self.pads) if axis in moved}
        return replace(
            self,
            shape=tuple(shape),
            order=(*units, *(moved[axis] for axis in self.order if axis in moved)),
            batch=batch,
            channel=None if self.channel is None else moved.get(self.channel, units[0] if units else None),
            origins=self.origins_under(shape),
            pads=tuple(pads.get(axis, (0, 0)) for axis in range(len(shape) * bool(pads))),
        )

    def for_one_example(self, constant: Array, axis: int | None = None) -> Array:
        """A constant that an exporter may have repeated for each example, along `axis` or along the batch's."""
        if not self.batch:
            return constant
        axis = self.batch.axis if axis is None else axis
        if constant.shape[axis] == 1:
            return constant
        before, after = constant.shape[:axis], constant.shape[axis + 1 :]
        if constant.shape[axis] == self.whole_shape[self.batch.axis]:
            copies = constant.reshape(*before, -1, self.batch.size, self.batch.inner, *after)
            first = np.take(copies, [0], axis + 1)
            if np.all(copies == first):
                return first.reshape(*before, -1, *after)
        raise ValueError(f"its constant, shaped {constant.shape}, differs along the batch axis")
