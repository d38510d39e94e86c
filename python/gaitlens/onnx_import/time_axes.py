"""Which axis of each input and output holds the frames. An ONNX file does not say."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from gaitlens._helpers.arrays import whole_number
from gaitlens.onnx_import.assembly import Assembly
from gaitlens.onnx_import.values import CLASSES, UNITS, Origin

TimeAxis = int | Mapping[str, int] | None


class TimeAxes:
    """Marks the inputs when it is made. `doubts` has a sentence for each guess."""

    def __init__(
        self, net: Assembly, inputs: Mapping[str, Sequence[int]], outputs: Sequence[str], given: TimeAxis
    ) -> None:
        self.doubts: list[str] = []
        if isinstance(given, Mapping) and (unknown := [name for name in given if name not in (*inputs, *outputs)]):
            raise ValueError(f"time_axis names {unknown[0]!r}, but the inputs and outputs are {[*inputs, *outputs]}")
        for_all = {name: given for name, shape in inputs.items() if given is not None and len(shape) > 1}
        self._axes = {
            name: whole_number(axis, "time_axis")
            for name, axis in (given if isinstance(given, Mapping) else for_all).items()
        }
        self._frames = 0  # of the first input
        for name, shape in inputs.items():
            axis = self._choose(name, shape, net.time_axes(name), warn=not self._frames)
            net.mark_time_axis(name, axis)
            self._frames = self._frames or (shape[axis] if axis < len(shape) else 1)

    def _choose(self, name: str, shape: Sequence[int], candidates: Sequence[int], warn: bool = True) -> int:
        if name not in self._axes:
            likely = [axis for axis in candidates if shape[axis] == self._frames] or candidates
            self._axes[name] = likely[0]
            if len(likely) > 1 and warn:
                self.doubts.append(
                    f"the model does not show which axis of {name!r}, shaped {tuple(shape)}, holds the frames, so axis "
                    f"{likely[0]} is taken; give time_axis={{{name!r}: ...}}"
                )
        return self._axes[name]

    def of_output(self, name: str, shape: Sequence[int], origins: Sequence[Origin]) -> int:
        """The axis that comes from an input's frames, or else one that no weighted layer made."""
        long = [axis for axis, size in enumerate(shape) if size > 1]
        timed = [axis for axis in long if (own := origins[axis]) and self._axes.get(own[0]) == own[1]]
        if timed:
            return self._choose(name, shape, timed)
        if len(long) < 2:
            return self._axes.get(name, 0)
        others = [axis for axis in long if origins[axis] not in (UNITS, CLASSES)]
        return self._choose(name, shape, others or long)
