"""A PyTorch module, by way of ONNX."""

from __future__ import annotations

import copy
import inspect
import tempfile
import warnings
from pathlib import Path
from typing import Any

from gaitlens.nn.network import Network
from gaitlens.onnx_import.reading import from_onnx


def from_torch(module: Any, example: Any, *, time_axis: int | None = None, device: str | None = None) -> Network:
    """A network from a PyTorch module in evaluation mode, as `from_onnx` gives it. The module is left as it is.

    `example` is a batch that the module takes, or a tuple with one for each argument. It fixes an example's shape.
    """
    try:
        import torch
    except ImportError:
        raise ImportError("from_torch needs PyTorch; without it, read an exported file with from_onnx") from None
    if not isinstance(module, torch.nn.Module):
        raise TypeError(f"module is a {type(module).__name__}; give a torch.nn.Module with its weights loaded")
    try:
        twin = copy.deepcopy(module)
    except RuntimeError:  # the older weight_norm keeps computed tensors, which cannot be copied
        computed = [own for part in module.modules() for own in vars(part).values() if torch.is_tensor(own)]
        twin = copy.deepcopy(module, {id(own): own.detach().clone() for own in computed})
    twin = twin.cpu().eval()
    dtype = next((own.dtype for own in twin.parameters()), torch.float32)
    batches = example if isinstance(example, tuple) else (example,)
    inputs = tuple(torch.as_tensor(batch).detach().to("cpu", dtype)[:1] for batch in batches)
    names = list(inspect.signature(twin.forward).parameters)[: len(inputs)]
    causes = []
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "module.onnx"
        for dynamo in (False, True):  # the older exporter is faster, and keeps the layers' names
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    torch.onnx.export(twin, inputs, file, input_names=names, dynamo=dynamo, verbose=False)
                return from_onnx(file, time_axis=time_axis, device=device)
            except Exception as error:  # the exporters raise many kinds
                causes.append(str(error).removeprefix(f"{file}: "))
    raise ValueError(
        f"{type(module).__name__} cannot be imported with examples shaped {[tuple(x.shape[1:]) for x in inputs]}.\n"
        f"By PyTorch's older exporter: {causes[0]}\nBy its newer one: {causes[1]}"
    )
