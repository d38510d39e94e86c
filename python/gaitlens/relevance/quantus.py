"""Letting the Quantus toolkit score gaitlens's explanations."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gaitlens._helpers.arrays import Array
from gaitlens.model import Model
from gaitlens.nn.network import Network
from gaitlens.relevance._explained import as_explained
from gaitlens.relevance.explanation import explain


def _network_of(model: Any) -> Network:
    return model if isinstance(model, Network) else getattr(model, "model_", model).network


def _with_parameters(model: Any, values: Mapping[str, Array]) -> Any:
    """A copy of a network, model or estimator."""
    network = copy.copy(_network_of(model))
    network.set_parameters(values)
    if isinstance(model, Network | Model):
        return network if isinstance(model, Network) else replace(model, network=network)
    twin = copy.copy(model)
    twin.model_ = replace(model.model_, network=network)
    return twin


def _torch_module(torch: Any, source: Any, logits: Callable[[Any, Any], Array]) -> Any:
    """A module with a child for each weighted layer, whose parameters Quantus can draw anew or add noise to."""
    network = _network_of(source)
    trained = network.parameters()

    class Layer(torch.nn.Module):
        def __init__(self, name: str) -> None:
            super().__init__()
            self.keys = [key for key in trained if key.rpartition(".")[0] == name]
            for key in self.keys:
                self.register_parameter(key.rpartition(".")[2], torch.nn.Parameter(torch.tensor(trained[key])))

        def reset_parameters(self) -> None:
            seed = int(torch.randint(2**61, 2**62, ()))  # never the seed that the network started from
            fresh = Network(network.description(), seed=seed, dtype=network.dtype).parameters()
            for key, parameter in zip(self.keys, self.parameters(), strict=True):
                parameter.data = torch.tensor(fresh[key])

    class Wrapper(torch.nn.Module):
        def __init__(self) -> None:
            super().__init__()
            names = [key.removesuffix(".weight") for key in trained if key.endswith(".weight")]
            self.layers = torch.nn.ModuleDict(
                {f"{i} {name.replace('.', '_')}": Layer(name) for i, name in enumerate(names)}
            )

        def gaitlens_model(self) -> Any:
            """With this module's parameters as they are now."""
            pairs = (pair for own in self.layers.values() for pair in zip(own.keys, own.parameters(), strict=True))
            values = {key: parameter.detach().cpu().numpy() for key, parameter in pairs}
            changed = {key: own for key, own in values.items() if not np.array_equal(own, trained[key])}
            return _with_parameters(source, changed) if changed else source

        def forward(self, x: Any) -> Any:
            if x.requires_grad and torch.is_grad_enabled():
                raise ValueError(
                    "this metric takes PyTorch's gradient in place of explain_func, as SmoothMPRT does in Quantus 0.6, "
                    "so it would not score gaitlens's maps; use MPRT or EfficientMPRT"
                )
            return torch.from_numpy(logits(self.gaitlens_model(), x.detach().cpu()))

    return Wrapper().eval()


def for_quantus(
    model: Any, method: str = "lrp_epsilon", *, channels_last: bool = True, **settings: Any
) -> dict[str, Any]:
    """The keywords `explain_func`, `channel_first` and `model` for a Quantus metric: `metric(x_batch=..., **these)`.

    Give Quantus examples with channels first, as it expects. Set `channels_last=False` for a network that takes them
    that way itself, such as one imported from PyTorch. Quantus runs only PyTorch and TensorFlow models, so `model` is
    a PyTorch module that calls this one; without PyTorch it is None, which suits metrics that score maps alone.
    Give faithfulness metrics `perturb_baseline=0`: their default, "black", is the example's least value.
    """
    source = model

    def own_layout(x: Any) -> Array:
        return np.moveaxis(np.asarray(x), 1, -1) if channels_last else np.asarray(x)

    def logits(current: Any, x: Any) -> Array:
        found = as_explained(current, own_layout(x), settings.get("output"))
        values = found.network._engine.up_to_logits(found.output).forward(found.inputs)
        own = values[found.network.outputs.index(found.output) if found.output else 0]
        return np.hstack([-own, own]) if found.is_single_logit() else own

    def explain_func(inputs: Any, targets: Any, model: Any = None, **_: Any) -> Array:
        """Quantus passes its own `model`, which may have been made random."""
        modules = model.modules() if hasattr(model, "modules") else ()
        current = next((own.gaitlens_model() for own in modules if hasattr(own, "gaitlens_model")), source)
        x = own_layout(inputs)
        kind = bool if as_explained(current, x[:1], settings.get("output")).is_single_logit() else int
        maps = explain(current, x, method, np.ravel(targets).astype(kind), ledger=False, **settings).relevance
        return np.moveaxis(maps, -1, 1) if channels_last else maps

    keywords = {"explain_func": explain_func, "channel_first": True, "model": None}
    try:
        import torch
    except ImportError:
        return keywords
    return keywords | {"model": _torch_module(torch, source, logits)}
