"""A network together with all that it takes to run it on a raw recording."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from gaitlens import _core, signal
from gaitlens._helpers import model_file
from gaitlens._helpers.arrays import Array, plain, real_array
from gaitlens._helpers.files import PathLike, write_atomically
from gaitlens.nn.network import Network
from gaitlens.onnx_export import onnx_bytes


def step(op: str, **attributes: Any) -> dict[str, Any]:
    """One conditioning step, as the model file stores it."""
    return {"op": op, "attributes": plain(attributes)}


@dataclass
class Model:
    """What a model file holds. Estimators keep theirs in `model_`."""

    network: Network
    conditioning: Sequence[Mapping[str, Any]] = ()  #: steps with their fitted values; see docs/model-file.md
    channels: Sequence[str] = ()
    sampling_rate_hz: float | None = None
    classes: Mapping[str, Sequence[str]] = field(default_factory=dict)  #: class names, by output
    details: dict[str, Any] = field(default_factory=dict)  #: for the estimator that made it, and for reports

    def condition(self, examples: ArrayLike) -> Array:
        """Ready-cut raw examples as the network takes them."""
        values = real_array(examples, "the input")
        expected = self.network.shapes()[self.network.inputs[0]]
        if values.shape[1:] != expected or len(values) == 0:
            raise ValueError(
                f"the input must be shaped (examples, {', '.join(map(str, expected))}) with at least one example, "
                f"but is {values.shape}; examples come first and channels last"
            )
        return _core.Conditioning(list(self.conditioning)).apply(
            values.astype(self.network.dtype, order="C", copy=False)
        )

    def cut(self, recording: ArrayLike, times_s: ArrayLike | None = None) -> tuple[Array, Array]:
        """The windows of a raw recording (frames, channels), ready for `condition`, and the first frame of each."""
        windows = next((entry["attributes"] for entry in self.conditioning if entry["op"] == "windows"), None)
        if windows is None and (
            self.details.get("examples") == "windows" or str(self.details.get("estimator")).startswith("Force")
        ):
            windows = {"length": self.network.shapes()[self.network.inputs[0]][0]}
        if windows is None:
            raise ValueError("this model takes ready-cut examples, not a whole recording")
        filtered = _core.Conditioning(list(self.conditioning)).prefiltered(real_array(recording, "the recording"))
        examples, starts = signal.windows(filtered, windows["length"], windows.get("stride"), times_s=times_s)
        if len(starts) == 0:
            raise ValueError(
                f"the recording has no {windows['length']} frames in a row without a gap, which one window needs"
            )
        return examples, starts

    def save(self, path: PathLike) -> None:
        """Writes a safetensors file, atomically."""
        write_atomically(path, model_bytes(self))

    def to_onnx(self, path: PathLike) -> None:
        """Writes the network with its conditioning, so that it takes raw examples. See docs/onnx.md."""
        write_atomically(path, onnx_bytes(_contents(self), self.network.shapes()))


def _contents(model: Model) -> model_file.Contents:
    network = model.network
    return model_file.Contents(
        network.description(),
        network.dtype.name,
        network.parameters(),
        model.conditioning,
        model.channels,
        model.sampling_rate_hz,
        model.classes,
        model.details,
    )


def model_bytes(model: Model) -> bytes:
    return model_file.to_bytes(_contents(model), model.network._engine)


def read_model(path: Path, verify: bool = True) -> Model:
    def build(file: model_file.Contents) -> Model:
        network = Network(file.network, dtype=file.dtype, parameters=file.parameters)
        if verify and (stored := file.test_case) is not None:
            network._engine.verify(_core.Conditioning(list(file.conditioning)), stored["values"], stored["tolerances"])
        return Model(network, file.conditioning, file.channels, file.sampling_rate_hz, file.classes, file.details)

    return model_file.read(path, build)
