"""Checks on what users pass as arrays, before the engine sees them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
InputData = ArrayLike | Sequence[ArrayLike] | Mapping[str, ArrayLike]


def real_array(values: ArrayLike, name: str) -> Array:
    """`values` as an array of real numbers, without a copy if it is one already. Masked values become NaN."""
    if type(values) is np.ndarray and values.dtype.kind in "fiub":
        return values
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
    try:
        array = np.asarray(values)
        if array.dtype.kind == "O":
            array = array.astype(float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind not in "fiub":
        raise ValueError(f"{name} must hold real numbers, but its type is {array.dtype}; convert it first")
    return array


def input_arrays(x: InputData, names: Sequence[str], optional: Sequence[str] = ()) -> list[Array]:
    """One array for each of a network's inputs, from an array, a list of them or a dictionary by name.

    The `optional` inputs come only by name.
    """
    if isinstance(x, Mapping):
        given = [*names, *optional][: max(len(x), len(names))]
        if set(x) != set(given):
            also = f", and optionally {list(optional)}" if optional else ""
            raise ValueError(f"the network's inputs are {list(names)}{also}, but got {list(x)}")
        return [real_array(x[name], f"the input {name!r}") for name in given]
    parts: Any = x
    if len(names) == 1:
        return [real_array(parts, "the input")]
    if not isinstance(parts, list | tuple) or len(parts) != len(names):
        raise ValueError(
            f"the network has the inputs {list(names)}; give a list or a dictionary with an array for each"
        )
    return [real_array(part, f"the input {name!r}") for name, part in zip(names, parts, strict=True)]


def whole_number(value: Any, name: str, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not least <= value < 2**63:
        raise ValueError(f"{name} is {value!r}; give a whole number from {least}")
    return int(value)


def softmax(logits: Array) -> Array:
    shifted = np.exp(logits.astype(np.float64) - logits.max(axis=-1, keepdims=True))
    return shifted / shifted.sum(axis=-1, keepdims=True)


def freeze_mask(frozen: ArrayLike, name: str) -> Array:
    """As booleans. Any other code, such as -1 for unrated or 2 for a kind of freeze, would pass for a freeze."""
    marks = np.asarray(frozen)
    codes = [] if marks.dtype == bool else marks.ravel().tolist()
    if odd := [frame for frame, code in enumerate(codes) if code not in {0, 1}]:
        advice = "give 1 for a freeze and 0 for none, and cut unrated frames out"
        raise ValueError(f"{name} holds {codes[odd[0]]!r} at frame {odd[0]}; {advice}")
    return marks.astype(bool, copy=False)


def plain(value: Any) -> Any:
    """`value` in the types that JSON has. Numbers that are not finite become None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def attributes_of(settings: Mapping[str, Any], owner: str) -> dict[str, Any]:
    """Settings as the engine takes them: words or numbers. Those that are None are left to their defaults."""
    return {
        key: value if isinstance(value, str) else real_array(value, f"{owner}: {key}").tolist()
        for key, value in settings.items()
        if value is not None
    }


def runs(mask: Array) -> Array:
    """The start and end of each stretch of True, shaped (stretches, 2)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def mask_of(spans: Array, frames: int) -> Array:
    """The reverse of `runs`."""
    changes = np.zeros(frames + 1, dtype=np.int8)
    changes[spans[:, 0]] += 1
    changes[spans[:, 1]] -= 1
    return np.cumsum(changes[:-1], dtype=np.int8) > 0


def mean_of_known(values: ArrayLike) -> float:
    known = np.asarray(values)[np.isfinite(values)]
    return float(known.mean()) if known.size else np.nan


def evenly(values: Array, most: int) -> Array:
    """Up to `most` of them, each from the middle of an equal part."""
    return values if len(values) <= most else values[((np.arange(most) + 0.5) * len(values) / most).astype(int)]


def by_row(values: Array, axis: int) -> Array:
    """Sums what follows the channels' axis, which is a joint's coordinates."""
    return values.reshape(*values.shape[: axis + 1], -1).sum(axis=-1)
