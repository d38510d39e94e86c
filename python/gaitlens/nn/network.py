"""A network: a checked graph of layers with its parameters."""

from __future__ import annotations

import html
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from gaitlens import _core
from gaitlens._helpers import model_file
from gaitlens._helpers.arrays import Array, InputData, input_arrays, real_array, whole_number
from gaitlens._helpers.device import current_device
from gaitlens._helpers.files import PathLike, write_atomically
from gaitlens.onnx_export import onnx_bytes


def _engine_class(dtype: DTypeLike) -> type[_core.Network32] | type[_core.Network64]:
    if np.dtype(dtype) not in (np.float32, np.float64):
        raise ValueError(f"dtype is {dtype!r}; a network computes in 'float32' or 'float64'")
    return _core.Network32 if np.dtype(dtype) == np.float32 else _core.Network64


def _parameter_arrays(values: Mapping[str, ArrayLike]) -> dict[str, Array]:
    return {name: real_array(value, f"the parameter {name!r}") for name, value in values.items()}


class Network:
    """Made by `sequential`, `Builder`, `gaitlens.load` or `gaitlens.from_onnx`. Threads may share one."""

    def __init__(
        self,
        description: Mapping[str, Any],
        *,
        seed: int = 0,
        dtype: DTypeLike = "float32",
        parameters: Mapping[str, ArrayLike] | None = None,
        device: str | None = None,
    ) -> None:
        start = whole_number(seed, "seed") if parameters is None else _parameter_arrays(parameters)
        engine = _engine_class(dtype)(dict(description), start)
        self.device = device or current_device()
        self._use(engine if self.device == "cpu" else engine.on_device(self.device))
        self.dtype = np.dtype(dtype)
        checked = self.description()
        inputs = [node for node in checked["nodes"] if node["op"] == "input"]
        self.inputs: list[str] = [node["name"] for node in inputs if not node["attributes"].get("optional")]
        #: Each is all zeros unless it is given, by name.
        self.optional_inputs: list[str] = [node["name"] for node in inputs[len(self.inputs) :]]
        self.outputs: list[str] = checked["outputs"]
        ends = [node for node in checked["nodes"] if node["name"] in (*self.inputs, *self.outputs)]
        self._time_axes = {node["name"]: int(np.ravel(node["attributes"].get("time_axis", 0))[0]) for node in ends}

    @cached_property
    def _output_shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: shape for name, shape in self.shapes().items() if name in self.outputs}

    def _use(self, engine: _core._Network) -> None:
        self._engine = engine
        self._idle_explainers: dict[str, _core._Explainer] = {}  # see gaitlens.relevance.explanation
        self._derived: dict[tuple[str, str], Network] = {}  # by form and output; see gaitlens.relevance._explained

    def description(self) -> dict[str, Any]:
        """The graph as plain data: its nodes (name, op, inputs, attributes) and outputs."""
        return self._engine.description()

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of one example at each layer's output."""
        return self._engine.shapes()

    def time_axis(self, name: str | None = None) -> int:
        """The axis of one example that holds the frames, for an input (by default the first) or an output."""
        if (name := name or self.inputs[0]) not in self._time_axes:
            raise ValueError(f"{name!r} is no input or output; those are {list(self._time_axes)}")
        return self._time_axes[name]

    def forward(self, x: InputData) -> Any:
        """The logits, in inference mode. Several inputs come as a list or by name; several outputs return by name."""
        outputs = self._engine.forward(input_arrays(x, self.inputs, self.optional_inputs))
        return outputs[0] if len(outputs) == 1 else dict(zip(self.outputs, outputs, strict=True))

    def forward_frames(self, recording: ArrayLike, output: str | None = None, piece_frames: int = 4096) -> Array:
        """One output (frames, ...) of a fully convolutional network, for a recording (frames, ...) of any length.

        It goes through in overlapping pieces of about `piece_frames`, with the result of a single piece.
        """
        values = real_array(recording, "the recording")
        return self._engine.forward_frames(values, output or "", whole_number(piece_frames, "piece_frames", 1))

    def with_frames(self, frames: int) -> Network:
        """A copy of a fully convolutional network that takes examples of that many frames."""
        return self._copy_of(self._engine.with_frames(whole_number(frames, "frames", 1)))

    def _copy_of(self, engine: _core._Network) -> Network:
        return Network(engine.description(), dtype=self.dtype, parameters=engine.parameters(), device=self.device)

    def parameters(self) -> dict[str, Array]:
        """Copies of the parameters, by "layer.parameter"."""
        return self._engine.parameters()

    def set_parameters(self, values: Mapping[str, ArrayLike]) -> None:
        """Replaces the named parameters. If one is refused, none changes."""
        self._use(self._engine.with_parameters(_parameter_arrays(values)))

    def astype(self, dtype: DTypeLike) -> Network:
        """A copy that computes in `dtype`."""
        return Network(self.description(), dtype=dtype, parameters=self.parameters(), device=self.device)

    def to(self, device: str) -> Network:
        """A copy that runs on "cpu" or "cuda". Model files are the same for both."""
        return Network(self.description(), dtype=self.dtype, parameters=self.parameters(), device=device)

    def fold_batch_norm(self) -> Network:
        """A copy with the same logits, in which batch norms are merged into neighbouring weighted layers."""
        return self._copy_of(self._engine.folded())

    def _contents(self) -> model_file.Contents:
        return model_file.Contents(self.description(), self.dtype.name, self.parameters())

    def save(self, path: PathLike) -> None:
        """Writes a model file, atomically."""
        write_atomically(path, model_file.to_bytes(self._contents(), self._engine))

    def to_onnx(self, path: PathLike) -> None:
        """Writes the network for ONNX Runtime, in float32. It needs `gaitlens[onnx]`; see docs/onnx.md."""
        write_atomically(path, onnx_bytes(self._contents(), self.shapes()))

    def __copy__(self) -> Network:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))  # an engine never changes, but is replaced
        return twin

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self.description(), self.dtype.name, self.parameters(), self.device)

    def _rows(self) -> list[tuple[str, ...]]:
        shapes, parameters = self.shapes(), self.parameters()
        rows: list[tuple[str, ...]] = [("layer", "operation", "reads", "output", "parameters")]
        for node in self.description()["nodes"]:
            count = sum(value.size for key, value in parameters.items() if key.rpartition(".")[0] == node["name"])
            rows.append(
                (
                    node["name"],
                    node["op"],
                    ", ".join(node["inputs"]),
                    str(shapes[node["name"]]),
                    f"{count:,}" if count else "",
                )
            )
        return rows

    def _headline(self) -> str:
        return f"Network of {sum(value.size for value in self.parameters().values()):,} {self.dtype} parameters"

    def __repr__(self) -> str:
        rows = self._rows()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join([self._headline(), *("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)])

    def _repr_html_(self) -> str:
        def line(row: tuple[str, ...], tag: str) -> str:
            return (
                "<tr>"
                + "".join(f'<{tag} style="text-align:left">{html.escape(cell)}</{tag}>' for cell in row)
                + "</tr>"
            )

        header, *rows = self._rows()
        return f"<b>{self._headline()}</b><table>{line(header, 'th')}{''.join(line(row, 'td') for row in rows)}</table>"


def _restore(description: dict[str, Any], dtype: str, parameters: dict[str, Array], device: str) -> Network:
    return Network(description, dtype=dtype, parameters=parameters, device=device)
