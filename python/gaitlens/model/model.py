"""A network together with all that it takes to get an answer from a raw recording."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Generic, TypeVar, cast

from numpy.typing import ArrayLike

from gaitlens import _core
from gaitlens._helpers import model_file
from gaitlens._helpers.arrays import Array, plain, real_array
from gaitlens._helpers.files import PathLike, write_atomically
from gaitlens.model.card import Card, envelope_entry
from gaitlens.model.decoders import Classes, Decoder
from gaitlens.model.inputs import Input, ReadyCut, WholeRecording
from gaitlens.model.parts import Steps, part_from
from gaitlens.nn.network import Network
from gaitlens.onnx_export import onnx_bytes

# The earliest files of format 1 have no entry "examples", and tell it by their estimator's name.
EARLIEST = {"ForceClassifier": "windows", "CycleClassifier": "cycles", "SkeletonScorer": "clips"}
_EXAMPLES = ("windows", "cycles", "clips")
Value = TypeVar("Value")


@dataclass
class _FlatForm:
    """That of file format 1, in which the steps "windows", "episodes" and "risk" stand among the conditioning."""

    network: Network
    conditioning: Steps = ()
    channels: Sequence[str] = ()
    sampling_rate_hz: float | None = None
    classes: Mapping[str, Sequence[str]] = field(default_factory=dict)  #: class names, by output
    details: dict[str, Any] = field(default_factory=dict)


class _Part(Generic[Value]):
    """A part of a model. It follows any change to the flat form, even one made in place."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, model: Model, owner: type | None = None) -> Value:
        if model is None:
            return cast(Value, self)
        model._follow_flat_form()
        return vars(model)[self.name]

    def __set__(self, model: Model, value: Value) -> None:
        model._follow_flat_form()
        vars(model).update({self.name: value, "_steps": None})
        model._entries_read = model._flat_entries()


class Model(_FlatForm):
    """What a model file holds. Estimators keep theirs in `model_`.

    Its parts are `input` (how a recording is cut), `transforms` (the conditioning steps), `network`, `decoders` (by
    output, how logits become an answer) and `card` (what it was trained and tested on). `conditioning` and `details`
    give and take the same in a flat form. See docs/model-file.md.
    """

    input, transforms, decoders = _Part[Input](), _Part[Steps](), _Part[Mapping[str, Decoder]]()
    card: Card
    _steps: Steps | None = None  #: of the flat form, once they were given or asked for
    _entries_read: Any = None  #: the flat form as it was when the parts were last made from it

    def __init__(
        self,
        network: Network,
        conditioning: Steps = (),
        channels: Sequence[str] = (),
        sampling_rate_hz: float | None = None,
        classes: Mapping[str, Sequence[str]] | None = None,
        details: dict[str, Any] | None = None,
    ) -> None:
        self.network, self.channels, self.sampling_rate_hz = network, channels, sampling_rate_hz
        self.classes, self.conditioning, self.details = classes or {}, conditioning, {} if details is None else details
        self._follow_flat_form()

    def _flat_entries(self) -> Any:
        return plain([self._steps, self.details.get("examples"), self.details.get("calibration")])

    def _follow_flat_form(self) -> None:
        if (entries := self._flat_entries()) != self._entries_read:
            vars(self).update(self._parts_from(self._flat_steps() if self._steps is None else self._steps))
            self._entries_read = entries

    def _parts_from(self, steps: Steps) -> dict[str, Any]:
        if not (steps or self.details or self.classes):
            return {"input": ReadyCut(), "transforms": [], "decoders": {}}
        examples = self.details.get("examples") or EARLIEST.get(str(self.card.estimator))
        calibration = self.details.get("calibration")
        if not (isinstance(calibration, dict) and {"gain", "offsets"} <= set(calibration)):
            calibration = None
        known = examples if examples in _EXAMPLES else "unknown"
        input, _, decoders, _ = self.network._engine.typed_parts(list(steps), dict(self.classes), known, calibration)
        first = next((number + 1 for number, step in enumerate(steps) if step["op"] == "windows"), 0)
        transforms = [step for step in steps[first:] if step["op"] not in ("episodes", "risk")]
        return {"input": part_from(Input, input), "transforms": transforms, "decoders": _decoders_from(decoders)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle may hold the flat form."""
        vars(self).update(state if "card" in state else vars(Model(**state)))

    def _parts(self) -> tuple[Any, ...]:
        """As the engine takes them."""
        decoders = {name: part.plain() for name, part in self.decoders.items()}
        card = {"channels": list(map(str, self.channels)), "sampling_rate_hz": self.sampling_rate_hz or 0}
        return self.input.plain(), list(self.transforms), decoders, card | envelope_entry(self.details)

    def _steps_around(self) -> list[dict[str, Any]]:
        """The flat form's steps for the input and the decoders, as those were last read."""
        decoders = {name: part.plain() for name, part in vars(self)["decoders"].items()}
        return self.network._engine.flat_steps((vars(self)["input"].plain(), [], decoders, {}))

    def _flat_steps(self) -> Steps:
        around = self._steps_around()
        risk = [step for step in around if step["op"] == "risk"]
        return [*(step for step in around if step not in risk), *vars(self)["transforms"], *risk]

    @property
    def conditioning(self) -> Steps:
        """The transforms, between any steps that stand for the input and the decoders."""
        if self._steps is None:
            self._follow_flat_form()
            self._steps = self._flat_steps()
            self._entries_read = self._flat_entries()
        return self._steps

    @conditioning.setter
    def conditioning(self, steps: Steps) -> None:
        self._steps = steps

    @property
    def details(self) -> dict[str, Any]:
        """The card's entries."""
        return vars(self.card)

    @details.setter
    def details(self, entries: dict[str, Any]) -> None:
        self.card = Card()
        self.card.__dict__ = entries if isinstance(entries, dict) else dict(entries)

    @property
    def example_shape(self) -> tuple[int, ...]:
        return self.network.shapes()[self.network.inputs[0]]

    def condition(self, examples: ArrayLike) -> Array:
        """Ready-cut raw examples as the network takes them."""
        values, expected = real_array(examples, "the input"), self.example_shape
        if isinstance(self.input, WholeRecording):
            raise ValueError("this model takes a whole recording, not ready-cut examples")
        if values.shape[1:] != expected or len(values) == 0:
            raise ValueError(
                f"the input must be shaped (examples, {', '.join(map(str, expected))}) with at least one example, "
                f"but is {values.shape}; examples come first and channels last"
            )
        return _core.Conditioning(list(self.transforms)).apply(values.astype(self.network.dtype, order="C", copy=False))

    def cut(self, recording: ArrayLike, times_s: ArrayLike | None = None) -> tuple[Array, Array]:
        """The windows of a raw recording (frames, channels), ready for `condition`, and the first frame of each.

        A model that scales by body weight leaves out the windows that carry no load.
        """
        return self.input.cut(recording, times_s)[:2]

    def save(self, path: PathLike) -> None:
        """Writes a safetensors file, atomically."""
        write_atomically(path, model_bytes(self))

    def to_onnx(self, path: PathLike) -> None:
        """Writes the network with its conditioning, so that it takes raw examples. See docs/onnx.md."""
        write_atomically(path, onnx_bytes(_contents(self), self.network.shapes(), self._steps_around()))


def _decoders_from(stored: Mapping[str, Any]) -> dict[str, Decoder]:
    return {output: part_from(Decoder, part) for output, part in stored.items()}


def with_parts(model: Model, **parts: Any) -> Model:
    """A copy with some attributes replaced. It has a card of its own, which keeps the flat form's entries current."""
    model._follow_flat_form()
    twin = Model(model.network)
    vars(twin).update(state := vars(model) | parts, _steps=None)
    twin.details = dict(twin.details)
    if state["input"].op in _EXAMPLES:
        twin.details["examples"] = state["input"].op
    for decoder in state["decoders"].values():
        if isinstance(decoder, Classes) and decoder.gain is not None:
            twin.details["calibration"] = decoder.plain()["attributes"]
    twin._entries_read = twin._flat_entries()
    return twin


def typed_model(network: Network, parts: tuple[Any, ...], **others: Any) -> Model:
    """From the input, the transforms, the decoders and the engine's entries of the card, as plain data."""
    _core.check_parts(parts)
    typed = {"input": part_from(Input, parts[0]), "transforms": parts[1], "decoders": _decoders_from(parts[2])}
    model = with_parts(Model(network), **typed, **others)
    model.details.update(envelope_entry(parts[3]))
    return model


def model_of(source: Any) -> Model:
    """Of a network, a model or a fitted estimator."""
    model = Model(source) if isinstance(source, Network) else getattr(source, "model_", source)
    if not isinstance(model, Model):
        raise TypeError(f"expected a fitted estimator, a model or a network of gaitlens, but got {source!r:.80}")
    return model


def _contents(model: Model) -> model_file.Contents:
    input, transforms, decoders, _ = model._parts()
    details = dict(model.details)
    if any(stored["op"] == "classes" and stored["attributes"] for stored in decoders.values()):
        details.pop("calibration", None)  # the decoder has it
    return replace(
        model.network._contents(),
        input=input,
        conditioning=transforms,
        decoders={output: Classes().plain() for output in model.classes} | decoders,
        channels=model.channels,
        sampling_rate_hz=model.sampling_rate_hz,
        classes=model.classes,
        details=details,
    )


def model_bytes(model: Model) -> bytes:
    return model_file.to_bytes(_contents(model), model.network._engine)


def read_model(path: Path, verify: bool = True) -> Model:
    def build(file: model_file.Contents) -> Model:
        network = Network(file.network, dtype=file.dtype, parameters=file.parameters)
        if verify and (stored := file.test_case) is not None:
            network._engine.verify(_core.Conditioning(list(file.conditioning)), stored["values"], stored["tolerances"])
        shared = {key: getattr(file, key) for key in ("channels", "sampling_rate_hz", "classes")}
        if file.input is None:
            return Model(network, file.conditioning, **shared, details=file.details)
        parts = file.input, file.conditioning, file.decoders, envelope_entry(file.details)
        return typed_model(network, parts, **shared, card=Card(**file.details))

    return model_file.read(path, build)
