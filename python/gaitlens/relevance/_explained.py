"""Networks, models and estimators seen alike, as something to explain."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gaitlens import _core
from gaitlens._helpers.arrays import Array, InputData, input_arrays
from gaitlens._helpers.words import class_name
from gaitlens.model import Model, model_of, with_parts
from gaitlens.model.inputs import Clips
from gaitlens.nn.network import Network
from gaitlens.relevance._axes import giving_frames_first
from gaitlens.relevance._clips import windows_for
from gaitlens.relevance.typical import stored_examples

TRAINING = "training"


@dataclass(frozen=True)
class Explained:
    model: Model
    inputs: list[Array]  # as the network takes them
    output: str
    gait: Array | None = None  #: the optional input, standardised

    @property
    def network(self) -> Network:
        return self.model.network

    @property
    def class_names(self) -> Sequence[str]:
        return self.model.classes.get(self.output or self.network.outputs[0], ())

    @property
    def output_name(self) -> str:
        return self.output or self.network.outputs[0]

    @property
    def time_axes(self) -> list[int]:
        return [self.network.time_axis(name) for name in self.network.inputs]

    def _output_shape(self) -> tuple[int, ...]:
        """Empty unless one output is chosen."""
        is_chosen = self.output or len(self.network.outputs) == 1
        return self.network._output_shapes.get(self.output_name, ()) if is_chosen else ()

    def _derived(self, form: str, build: Callable[[], Network]) -> Network:
        """Kept with the network, so that the explainers prepared for it are found again."""
        kept = self.network._derived
        if (form, self.output) not in kept:
            kept[form, self.output] = build()
        return kept[form, self.output]

    def output_frames(self) -> int:
        """0 unless the output has a value for each of several frames."""
        shape = self._output_shape()
        frames = shape[self.network.time_axis(self.output_name)] if len(shape) > 1 else 0
        return frames if frames > 1 else 0

    def stretch_for(self, target: Any, frames: Any) -> Any:
        """`frames` as pairs. A class by name stands for all the frames of an output that has them."""
        by_number = target is not None and np.asarray(target).dtype.kind in "iu"
        if frames is None and (target is None or not self.output_frames()):
            return None
        if frames is None and by_number:
            warnings.warn(
                "the output has a value for each frame, and target counts through all of them; "
                "to explain a class, add frames='all', a frame, or a stretch (start, end)",
                stacklevel=3,
            )
            return None
        if frames is None or (isinstance(frames, str) and frames == "all"):
            return 0, self.output_frames()
        return (frames, frames + 1) if isinstance(frames, int | np.integer) else frames

    def giving_frames_first(self, stretch: list[int] | None = None) -> Explained:
        """The same with the output (frames, classes), or with its mean over a stretch."""
        if not self.output_frames():
            return self
        if not stretch and len(self._output_shape()) == 2 and self.network.time_axis(self.output_name) == 0:
            return self
        build = partial(giving_frames_first, self.network, self.output_name, stretch)
        network = build() if stretch else self._derived("frames first", build)
        classes = {network.outputs[0]: list(self.class_names)} if self.class_names else {}
        return Explained(with_parts(self.model, network=network, classes=classes), self.inputs, "")

    def with_own_inputs(self) -> Explained:
        """An explanation keeps its inputs to split by frequency, and the caller may reuse their arrays."""
        return self if self.model.transforms else replace(self, inputs=[_core.copy_of(x) for x in self.inputs])

    def _is_one_value(self) -> bool:
        return set(self._output_shape()) == {1}

    def is_single_logit(self) -> bool:
        """Without a sigmoid, a single value may as well be an estimate."""
        return self._is_one_value() and self.network._engine.ends_in_sigmoid(self.output)

    def classes_of_a_logit(self, target: Any, versus: Any = None) -> Array | None:
        """0 or 1, if the output is a single value and the target names its classes. A plain 0 is its position."""
        if target is None or not self._is_one_value():
            return None
        values = np.atleast_1d(target)
        if values.dtype.kind in "iu" and not values.any() and versus is None:
            if self.is_single_logit():
                warnings.warn(
                    "target=0 is the position of the single logit, which speaks for class 1; "
                    "give False for class 0, or True for class 1",
                    stacklevel=3,
                )
            return None
        names = list(self.class_names) if len(self.class_names) == 2 else ["0", "1"]
        codes = {names[0]: 0, names[1]: 1} if values.dtype.kind in "UO" else {"0": 0, "1": 1, "False": 0, "True": 1}
        given = [class_name(value) for value in values.ravel().tolist()]
        if values.ndim != 1 or not given or not set(given) <= set(codes):
            raise ValueError(
                f"the target is {target!r:.60}, but the output is one value; give False, True or one of {names}"
            )
        return np.array([codes[name] for name in given])

    def with_both_classes(self) -> Explained:
        """For a single logit z: the same with the output (-z, z)."""
        engine = self.network._engine
        network = self._derived("both classes", lambda: self.network._copy_of(engine.with_both_classes(self.output)))
        return Explained(with_parts(self.model, network=network, classes={}), self.inputs, "")

    def units(self, target: Any) -> Array:
        """Positions in the output. Integers are positions already; anything else names a class."""
        if target is None:
            return np.empty(0, dtype=np.int64)
        values = np.atleast_1d(target)
        if values.ndim != 1 or values.size == 0:
            raise ValueError(f"the target is shaped {values.shape}; give one, or one for each example")
        if values.dtype.kind in "iu":
            return values
        names = list(self.class_names)
        given = [class_name(value) for value in values.tolist()]
        if unknown := [name for name in given if name not in names]:
            choices = f"one of the classes {names}, or " if names else ""
            raise ValueError(f"the target is {unknown[0]!r}; give {choices}an integer position in the output")
        return np.array([names.index(name) for name in given])


def as_explained(model: Any, x: InputData, output: str | None) -> Explained:
    if hasattr(model, "_network_input"):  # an estimator
        inputs = [model._network_input(x)]
        return Explained(model.model_, inputs, output or model._default_output())
    model = model_of(model)
    if model.transforms:
        return Explained(model, [model.condition(input_arrays(x, ["input"])[0])], output or "")
    return Explained(model, input_arrays(x, model.network.inputs), output or "")


def references_for(model: Any, explained: Explained, reference: Any) -> list[Array] | None:
    """The `reference` that `explain` takes, as the network takes it."""
    if reference is None:
        return None
    if isinstance(reference, str):
        if reference != TRAINING:
            raise ValueError(f"the reference is {reference!r}; give examples in the form of x, or {TRAINING!r}")
        return [stored_examples(explained.model, explained.output, explained.inputs[0].shape[1])]
    try:
        examples = reference
        if isinstance(explained.model.input, Clips):
            examples = windows_for(explained.model, reference).windows
        return as_explained(model, examples, explained.output).with_own_inputs().inputs
    except ValueError as error:
        raise ValueError(f"the reference: {error}") from None
