"""The model file: safetensors, with everything but the parameters in its metadata. See docs/model-file.md."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import safetensors
import safetensors.numpy

from gaitlens import _core
from gaitlens._helpers.arrays import Array, plain

FORMAT_VERSION = 2
_DTYPES = {"F32": np.float32, "F64": np.float64}


Built = TypeVar("Built")


@dataclass(frozen=True)
class Contents:
    """A file's entries as plain data."""

    network: Mapping[str, Any]
    dtype: str
    parameters: dict[str, Array]
    #: None in format 1, where steps among the conditioning stand for the input and the decoders.
    input: Mapping[str, Any] | None = field(default_factory=lambda: {"op": "ready_cut", "attributes": {}})
    conditioning: Sequence[Mapping[str, Any]] = ()
    decoders: Mapping[str, Any] = field(default_factory=dict)
    channels: Sequence[str] = ()
    sampling_rate_hz: float | None = None
    classes: Mapping[str, Sequence[str]] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    test_case: dict[str, Any] | None = None  # when read


def to_bytes(contents: Contents, engine: _core._Network) -> bytes:
    conditioning = _core.Conditioning(list(contents.conditioning))  # never write what could not be read back
    entries = ("network", "input", "conditioning", "decoders", "channels", "sampling_rate_hz", "classes", "details")
    metadata = {key: json.dumps(plain(getattr(contents, key))) for key in entries}
    metadata |= {"format": "gaitlens", "format_version": str(FORMAT_VERSION), "dtype": contents.dtype}
    if (test_case := engine.test_case(conditioning)) is not None:
        metadata["test_case"] = json.dumps(test_case)
    return safetensors.numpy.save(contents.parameters, metadata=metadata)


def read(path: Path, build: Callable[[Contents], Built]) -> Built:
    """What `build` makes of the file's contents. Its errors, too, are reported as the file's."""
    try:
        with safetensors.safe_open(path, framework="numpy") as file:
            metadata = file.metadata() or {}
            _check_format(metadata)
            names = file.keys()
            for name in names:
                if (dtype := file.get_slice(name).get_dtype()) not in _DTYPES:
                    raise ValueError(f"the parameter {name!r} has the type {dtype}; only F32 and F64 are read")
            return build(_contents(metadata, {name: file.get_tensor(name) for name in names}))
    except safetensors.SafetensorError as error:
        raise ValueError(
            f"{path} is cut short or is not a gaitlens model file ({error}); copy or save it again"
        ) from None
    except (KeyError, TypeError, AttributeError, RuntimeError, json.JSONDecodeError) as error:
        raise ValueError(
            f"{path}: its metadata is damaged ({type(error).__name__}: {error}); save the model again"
        ) from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _check_format(metadata: dict[str, str]) -> None:
    if metadata.get("format") != "gaitlens":
        raise ValueError("it is a safetensors file, but not a gaitlens model; bring other models in with from_onnx")
    if metadata["format_version"] not in ("1", str(FORMAT_VERSION)):
        raise ValueError(
            f"it has format version {metadata['format_version']}, and this gaitlens reads up to {FORMAT_VERSION}; "
            "upgrade gaitlens"
        )


def _contents(metadata: dict[str, str], parameters: dict[str, Any]) -> Contents:
    def entry(key: str, *kinds: type) -> Any:
        value = json.loads(metadata[key])
        if not isinstance(value, kinds):
            raise TypeError(f"{key} cannot be {value!r:.40}")
        return value

    is_flat = metadata["format_version"] == "1"
    return Contents(
        network=entry("network", dict),
        dtype=metadata["dtype"],
        parameters=parameters,
        input=None if is_flat else entry("input", dict),
        conditioning=entry("conditioning", list),
        decoders={} if is_flat else entry("decoders", dict),
        channels=entry("channels", list),
        sampling_rate_hz=entry("sampling_rate_hz", int, float, type(None)),
        classes=entry("classes", dict),
        details=entry("details", dict),
        test_case=entry("test_case", dict) if "test_case" in metadata else None,
    )
