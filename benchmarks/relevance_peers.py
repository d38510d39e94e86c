"""Relevance in zennit and Captum. Each piece of work gives its maps in gaitlens's layout."""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from captum.attr import LRP, InputXGradient
from captum.attr._utils.lrp_rules import EpsilonRule
from zennit import composites, rules, types
from zennit.layer import Sum

import peers
from timing import Work
from torch_models import SEQUENCES, Twin, first
from workloads import Workload


def _as_ours(maps: Any) -> Any:
    return maps.movedim(1, -1).detach().cpu().numpy()


def _folded(work: Workload, twin: Twin) -> Any:
    """The network with its batch norm folded, as gaitlens explains it."""
    model = SEQUENCES[work.name](work.network.parameters() | work.network.fold_batch_norm().parameters(), twin.form)
    model = torch.nn.Sequential(*(layer for layer in model if not isinstance(layer, torch.nn.BatchNorm1d)))
    for layer in model.modules():
        if isinstance(layer, torch.nn.ReLU):
            layer.inplace = False  # their hooks need the layer's input
    return model.eval().requires_grad_(False).to(twin.x.device)


def _captum(work: Workload, twin: Twin) -> Work:
    model = _folded(work, twin)
    layers = [layer for layer in model.modules() if not list(layer.children())]
    unknown = (
        peers.ChannelsLastFlatten | torch.nn.Flatten | torch.nn.Conv1d | torch.nn.AvgPool1d | torch.nn.AdaptiveAvgPool1d
    )

    def explain() -> Any:
        for layer in layers:  # Captum forgets a layer's own rule after each call
            if isinstance(layer, unknown):
                layer.rule = EpsilonRule()
        return _as_ours(LRP(model).attribute(twin.x.detach().requires_grad_(), target=0))

    return explain


def _zennit(work: Workload, method: str, twin: Twin) -> Work:
    model = _folded(work, twin)
    if method == "lrp_spf":  # biases are zero here, so zennit's z+ is the preset's alpha1-beta0
        composite = composites.EpsilonPlusFlat(epsilon=0.1, stabilizer=1e-12)
    else:
        composite = composites.LayerMapComposite(
            [(types.Linear, rules.Epsilon(1e-7)), (types.Activation, rules.Pass()), (types.AvgPool, rules.Norm(1e-12))]
        )
    return _hooked(model, composite, twin, _as_ours)


def _hooked(model: Any, composite: Any, twin: Twin, laid_out: Callable[[Any], Any]) -> Work:
    """Its hooks are registered once, outside the timing."""
    composite.register(model)

    def explain() -> Any:
        x = twin.x.detach().requires_grad_()
        logits = model(x)
        start = logits.detach() * (torch.arange(logits.shape[1], device=x.device) == 0)
        return laid_out(torch.autograd.grad(logits, x, start)[0])

    explain.keeps = composite  # type: ignore[attr-defined]  # its hooks go when it does
    return explain


class _Joined(torch.nn.Module):
    """A residual block whose sum is a layer, so that it can have a rule. zennit's needs the branches stacked."""

    def __init__(self, block: Any, shortcut: Any) -> None:
        super().__init__()
        self.block, self.shortcut, self.sum, self.relu = block, shortcut, Sum(0), torch.nn.ReLU()

    def forward(self, x: Any) -> Any:
        return self.relu(self.sum(torch.stack([self.block(x), self.shortcut(x)])))


def residual_spf(twin: Twin) -> Work:
    """zennit on the imported ResNet. Its z+ rule splits the bias."""
    source = copy.deepcopy(twin.model).requires_grad_(False)
    model = torch.nn.Sequential(*map(_Joined, source.blocks, source.shortcuts), *twin.form.mean(), source.out)
    first_layers = (source.blocks[0][0], source.shortcuts[0][0])
    by_kind = {
        types.Convolution: partial(rules.ZPlus, 1e-12),
        torch.nn.Linear: partial(rules.Epsilon, 0.1),
        types.Activation: rules.Pass,
        (Sum, types.AvgPool): partial(rules.Norm, 1e-12),
    }

    def rule_for(_context: Any, _name: str, layer: Any) -> Any:
        if layer in first_layers:
            return rules.Flat()
        return next((make() for kind, make in by_kind.items() if isinstance(layer, kind)), None)

    return _hooked(model, composites.Composite(rule_for), twin, lambda maps: maps.cpu().numpy())


def libraries(work: Workload, method: str) -> dict[str, Callable[[Twin], Work]]:
    found: dict[str, Callable[[Twin], Work]] = {"zennit": partial(_zennit, work, method)}
    return found | ({"Captum": partial(_captum, work)} if method == "lrp_epsilon" else {})


def gradient_times_input(twin: Twin, compiled: bool = False) -> Work:
    """It is less work than any rule. In a ReLU network it gives the epsilon rule's map."""
    frozen = copy.deepcopy(twin.model).requires_grad_(False)
    model = torch.compile(frozen, dynamic=False) if compiled else frozen
    captum = InputXGradient(lambda x: first(model(x)))
    return lambda: captum.attribute(twin.x.detach().requires_grad_(), target=0).detach().cpu().numpy()
