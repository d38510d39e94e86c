"""The benchmarked networks in PyTorch, written from the papers' equations, with gaitlens's weights."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from enum import Enum
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

Weights = Mapping[str, Any]


class Form(Enum):
    """How a 1D network is written. Which is the fastest depends on the processor and on the work."""

    PLAIN = "Conv1d"
    PLANES = "Conv2d"
    CHANNELS_LAST = "Conv2d, channels last"

    def batch(self, x: Tensor) -> Tensor:
        """From (n, frames, channels), without a copy if that has this form's order in memory."""
        return x.transpose(1, 2) if self is Form.PLAIN else x.unsqueeze(2).permute(0, 3, 1, 2)

    def laid_out(self, x: Tensor) -> Tensor:
        layout = torch.channels_last if self is Form.CHANNELS_LAST else torch.contiguous_format
        return self.batch(x).contiguous(memory_format=layout)

    def pool(self, kind: str, size: int = 2, **options: Any) -> nn.Module:
        """`kind` is "Max" or "Avg"."""
        if self is Form.PLAIN:
            return getattr(nn, f"{kind}Pool1d")(size, **options)
        return getattr(nn, f"{kind}Pool2d")((size, 1), **options)

    def mean(self) -> list[nn.Module]:
        return [(nn.AdaptiveAvgPool1d if self is Form.PLAIN else nn.AdaptiveAvgPool2d)(1), nn.Flatten()]


def _load(layer: Any, weight: Any, bias: Any) -> Any:
    layer.weight.data = torch.tensor(np.ascontiguousarray(weight))
    if bias is not None:
        layer.bias.data = torch.tensor(np.ravel(bias))
    return layer


def conv(weights: Weights, name: str, form: Form = Form.CHANNELS_LAST, dilation: int = 1) -> nn.Module:
    """Along time. A dense layer's weights give a width of 1."""
    weight = weights[f"{name}.weight"]
    weight, bias = weight.reshape(-1, *weight.shape[-2:]).T, weights.get(f"{name}.bias")
    (filters, channels, width), has_bias = weight.shape, bias is not None
    padding = dilation * (width // 2)
    if form is Form.PLAIN:
        return _load(nn.Conv1d(channels, filters, width, 1, padding, dilation, bias=has_bias), weight, bias)
    layer = nn.Conv2d(channels, filters, (width, 1), 1, (padding, 0), (dilation, 1), bias=has_bias)
    _load(layer, weight[..., None], bias)
    return layer.to(memory_format=torch.channels_last) if form is Form.CHANNELS_LAST else layer


def norm(weights: Weights, name: str, form: Form = Form.PLAIN) -> nn.Module:
    kind = nn.BatchNorm1d if form is Form.PLAIN else nn.BatchNorm2d
    layer = _load(kind(len(weights[f"{name}.scale"])), weights[f"{name}.scale"], weights[f"{name}.shift"])
    layer.running_mean, layer.running_var = (torch.tensor(weights[f"{name}.{key}"]) for key in ("mean", "variance"))
    return layer


def dense(weights: Weights, name: str) -> nn.Module:
    weight = weights[f"{name}.weight"]
    return _load(nn.Linear(*weight.shape), weight.T, weights[f"{name}.bias"])


class ChannelsLastFlatten(nn.Module):
    def forward(self, x: Tensor) -> Tensor:
        return x.movedim(1, -1).flatten(1)


class Branches(nn.ModuleList):
    def forward(self, x: Tensor) -> Tensor:
        return torch.cat([branch(x) for branch in self], 1)


def _blocks(weights: Weights, prefix: str, count: int, pool: str, form: Form) -> list[nn.Module]:
    return [
        layer
        for i in range(1, count + 1)
        for layer in (conv(weights, f"{prefix}{i}", form), nn.ReLU(inplace=True), form.pool(pool))
    ]


def _force_head(weights: Weights) -> list[nn.Module]:
    return [
        ChannelsLastFlatten(),
        norm(weights, "norm"),
        nn.Dropout(0.5),
        dense(weights, "hidden"),
        nn.ReLU(),
        nn.Dropout(0.2),
        dense(weights, "out"),
    ]


def cycle_cnn(weights: Weights, form: Form) -> nn.Module:
    return nn.Sequential(
        *_blocks(weights, "conv", 2, "Max", form), *form.mean(), nn.Dropout(0.3), dense(weights, "out")
    )


def single_cnn(weights: Weights, form: Form) -> nn.Module:
    return nn.Sequential(*_blocks(weights, "conv", 4, "Avg", form), *_force_head(weights))


def parallel_cnn(weights: Weights, form: Form) -> nn.Module:
    pools = {"a": "Avg", "b": "Max"}
    levels = [
        Branches(nn.Sequential(*_blocks(weights, f"{level}_{side}", 2, pool, form)) for side, pool in pools.items())
        for level in ("lower", "upper")
    ]
    return nn.Sequential(conv(weights, "stem", form), nn.ReLU(inplace=True), *levels, *_force_head(weights))


class AdaptiveBlock(nn.Module):
    """Equations 7 and 8 of Kwon et al. (2023), then convolution and pooling in time, on (n, time, joints, channels)."""

    def __init__(self, weights: Weights, number: int, adjacency: Any) -> None:
        super().__init__()
        self.register_buffer("fixed", torch.tensor(adjacency.astype(weights["graph1.weight"].dtype)))
        for name, key in {
            "embed": "attention{}.weight",
            "embed_bias": "attention{}.bias",
            "learnt": "graph{}.graph",
            "mix": "graph{}.weight",
            "bias": "graph{}.bias",
        }.items():
            self.register_parameter(name, nn.Parameter(torch.tensor(weights[key.format(number)])))
        self.temporal = conv(weights, f"temporal{number}")

    def forward(self, x: Tensor) -> Tensor:
        n, frames, joints, _ = x.shape
        embedded = functional.linear(x, self.embed.flatten(1).T, self.embed_bias.flatten()).unflatten(
            3, self.embed.shape[1:]
        )
        similarity = torch.einsum("ntvke,ntuke->nvku", embedded[:, :, :, 1], embedded[:, :, :, 0]) / (
            frames * embedded.shape[-1]
        )
        graph = self.fixed + self.learnt + similarity.softmax(-1)
        gathered = (graph.reshape(n, 1, -1, joints) @ x).reshape(n, frames, joints, -1)
        spatial = functional.linear(gathered, self.mix.flatten(0, 1).T, self.bias).relu()
        return functional.max_pool2d(self.temporal(spatial.permute(0, 3, 1, 2)).relu(), (2, 1), ceil_mode=True).permute(
            0, 2, 3, 1
        )


class GraphNetwork(nn.Module):
    """AT+AGCN+GMM. It returns one output for each of `heads`; that of a mixture is its parameters."""

    def __init__(self, weights: Weights, adjacency: Any, heads: Sequence[str], form: str = "free") -> None:
        super().__init__()

        def head(*names: str) -> nn.Module:
            return nn.Sequential(*[layer for name in names for layer in (dense(weights, name), nn.ReLU())][:-1])

        self.form = form
        pooled = [
            layer
            for i in range(1, 5)
            for layer in (conv(weights, f"trimmer{i}"), nn.ReLU(), nn.MaxPool2d((2, 1), ceil_mode=True))
        ]
        self.trimmer = nn.Sequential(*pooled, ChannelsLastFlatten())
        self.place, self.width = (head(f"trimmer_{name}_hidden", f"trimmer_{name}") for name in ("place", "width"))
        self.blocks = nn.Sequential(
            *(AdaptiveBlock(weights, i, adjacency) for i in range(1, 5) if f"graph{i}.weight" in weights)
        )
        self.heads = nn.ModuleList(
            head(*(f"{name.removesuffix('_mixture')}_hidden{i}" for i in (1, 2)), name) for name in heads
        )

    def trim(self, x: Tensor) -> Tensor:
        flat = x.flatten(2)
        features = self.trimmer(flat.unsqueeze(2).permute(0, 3, 1, 2))
        place, width = self.place(features).sigmoid(), self.width(features)
        if self.form == "paper":
            start, end = (place - width.exp() / 2).sigmoid(), (place + width.exp() / 2).sigmoid()
        else:
            width = 0.25 + 0.75 * width.sigmoid()
            start, end = (1 - width) * place, (1 - width) * place + width
        frames = x.shape[1]
        at = (frames - 1) * (start + (end - start) * torch.linspace(0, 1, frames, dtype=x.dtype, device=x.device))
        before = at.detach().floor().clamp(max=frames - 2)
        rows = before.long().unsqueeze(2).expand_as(flat)
        return torch.lerp(flat.gather(1, rows), flat.gather(1, rows + 1), (at - before).unsqueeze(2)).reshape(x.shape)

    def forward(self, x: Tensor) -> tuple[Tensor, ...]:
        features = self.blocks(self.trim(x)).mean(1).flatten(1)
        return tuple(head(features) for head in self.heads)


def mixture_loss(output: Tensor, y: Tensor) -> Tensor:
    logits, means, logs = output.chunk(3, 1)
    deviations = logs.exp() + 0.01
    each = logits.log_softmax(1) - deviations.log() - ((y[:, None] - means) / deviations) ** 2 / 2
    return (math.log(2 * math.pi) / 2 - each.logsumexp(1)).mean()
