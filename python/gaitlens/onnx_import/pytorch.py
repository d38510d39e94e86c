"""A PyTorch module, by way of ONNX."""

from __future__ import annotations

import copy
import inspect
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gaitlens.nn.network import Network
from gaitlens.onnx_import.reading import from_onnx


def _copy_for_export(module: Any) -> Any:
    import torch

    try:
        twin = copy.deepcopy(module)
    except RuntimeError:  # the older weight_norm keeps computed tensors, which cannot be copied
        computed = [own for part in module.modules() for own in vars(part).values() if torch.is_tensor(own)]
        twin = copy.deepcopy(module, {id(own): own.detach().clone() for own in computed})
    return twin.cpu().eval()


def _leaves(nested: Any) -> list[Any]:
    parts = nested.values() if isinstance(nested, Mapping) else nested
    return (
        [leaf for part in parts for leaf in _leaves(part)] if isinstance(nested, tuple | list | Mapping) else [nested]
    )


def _batch(arguments: Any, examples: int, count: int, dtype: Any, moved: int | None = None) -> Any:
    """The first example `count` times, with noise on number `moved`. A first state may have the batch second."""
    import torch

    if isinstance(arguments, tuple):
        return tuple(_batch(own, examples, count, dtype, moved) for own in arguments)
    if arguments is None or isinstance(arguments, int | float | str):
        return arguments
    values = torch.as_tensor(arguments).detach().cpu()
    axis = next((axis for axis, size in enumerate(values.shape[:2]) if size == examples), 0)
    values = values.index_select(axis, torch.zeros(count, dtype=torch.int64))
    if values.is_floating_point():
        values = values.to(dtype)
        if moved is not None:
            own = values.select(axis, moved)
            own += torch.as_tensor(np.random.default_rng(0).normal(size=own.shape)) * (own.abs().mean() or 1)
    return values


def _mixes_examples(module: Any, batches: list[Any]) -> bool:
    """Whether an output changes with the first of two examples, and also with the second."""
    import torch

    try:
        with torch.no_grad():
            found = [_leaves(module(*arguments)) for arguments in batches]
    except Exception:  # it takes no batch of two, and then has nothing to mix
        return False
    for plain, *moved in zip(*found, strict=True):
        if torch.is_tensor(plain) and plain.is_floating_point():
            first, second = ((own - plain).abs() for own in moved)
            if torch.minimum(first, second).max() > 1e-3 * first.max() + 1e-6 * plain.abs().max():
                return True
    return False


def from_torch(
    module: Any, example: Any, *, time_axis: int | Mapping[str, int] | None = None, device: str | None = None
) -> Network:
    """A network from a PyTorch module in evaluation mode, as `from_onnx` gives it. The module is left as it is.

    `example` is a batch that the module takes, or a tuple of its arguments. It fixes an example's shape.
    A layer that the module uses twice keeps one set of weights.
    """
    try:
        import torch
    except ImportError:
        raise ImportError("from_torch needs PyTorch; without it, read an exported file with from_onnx") from None
    if not isinstance(module, torch.nn.Module):
        raise TypeError(f"module is a {type(module).__name__}; give a torch.nn.Module with its weights loaded")
    twin, kind = _copy_for_export(module), type(module).__name__
    dtype = next((own.dtype for own in twin.parameters()), torch.float32)
    arguments = example if isinstance(example, tuple) else (example,)
    examples = len(arguments[0])
    if _mixes_examples(
        _copy_for_export(twin), [_batch(arguments, examples, 2, dtype, moved) for moved in (None, 0, 1)]
    ):
        raise ValueError(
            f"{kind}'s output for one example depends on the others in its batch; give examples along the first "
            "axis, and look for a missing batch_first=True, or a view where a permute was meant"
        )
    inputs = _batch(arguments, examples, 1, dtype)
    tensors = [own for own in _leaves(inputs) if torch.is_tensor(own)]
    names = [
        name if len(_leaves(given)) == 1 else f"{name}_{number}"
        for name, given in zip(inspect.signature(twin.forward).parameters, inputs, strict=False)
        for number, own in enumerate(_leaves(given))
        if torch.is_tensor(own)
    ]
    causes = []
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "module.onnx"
        for dynamo in (False, True):  # the older exporter is faster, and keeps the layers' names
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    torch.onnx.export(twin, inputs, file, input_names=names, dynamo=dynamo, verbose=False)
                return from_onnx(file, time_axis=time_axis, share_weights=True, device=device)
            except Exception as error:  # the exporters raise many kinds
                causes.append(str(error).removeprefix(f"{file}: "))
    raise ValueError(
        f"{kind} cannot be imported with examples shaped {[tuple(x.shape[1:]) for x in tensors]}.\n"
        f"By PyTorch's older exporter: {causes[0]}\nBy its newer one: {causes[1]}"
    )
