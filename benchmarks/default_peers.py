"""One member of each default ensemble in PyTorch, with gaitlens's weights; and a ResNet to import."""

from __future__ import annotations

from itertools import count
from typing import Any

import torch
from torch import Tensor, nn

from peers import Form, Weights, conv, dense, norm


def force_member(weights: Weights, form: Form) -> nn.Module:
    layers: list[nn.Module] = []
    for number in range(1, 5):
        layers += [form.pool("Max")] * (number > 1)
        layers += [conv(weights, f"conv{number}", form), norm(weights, f"norm{number}", form), nn.ReLU(inplace=True)]
    return nn.Sequential(*layers, *form.mean(), nn.Dropout(0.1), dense(weights, "out"))


class Residual(nn.Sequential):
    def forward(self, x: Tensor) -> Tensor:
        return x + super().forward(x)


class SegmenterMember(nn.Module):
    """It gives each stage's logits, with the classes second."""

    def __init__(self, weights: Weights, form: Form) -> None:
        super().__init__()
        numbers = count(1)

        def block(dilation: int = 1) -> list[nn.Module]:
            number = next(numbers)
            return [
                conv(weights, f"conv1d_{number}", form, dilation),
                norm(weights, f"batch_norm_{number}", form),
                nn.ReLU(inplace=True),
            ]

        def stage(*dilations: int) -> list[nn.Module]:
            return [Residual(*block(dilation)) for dilation in dilations]

        stem = [*block(), form.pool("Max"), *block(), form.pool("Max")]
        self.first = nn.Sequential(*stem, *stage(1, 2, 4, 8, 16), conv(weights, "stage1", form))
        self.second = nn.Sequential(
            nn.Tanh(), conv(weights, "dense_1", form), *stage(1, 3, 9, 27), conv(weights, "frozen", form)
        )

    def forward(self, x: Tensor) -> tuple[Tensor, Tensor]:
        rough = self.first(x)
        return rough.flatten(2), self.second(rough).flatten(2)


class SkeletonMember(nn.Module):
    """It takes (n, frames, joints, coordinates) in every form."""

    def __init__(self, weights: Weights, adjacency: Any, form: Form) -> None:
        super().__init__()
        self.form = form
        self.register_buffer("fixed", torch.tensor(adjacency, dtype=torch.float32))
        self.learnt, self.mix, self.body = (
            nn.Parameter(torch.tensor(weights[name])) for name in ("graph.graph", "graph.weight", "body.weight")
        )
        self.standard, self.joint_norm, self.body_norm = (
            norm(weights, name) for name in ("standard", "batch_norm_1", "batch_norm_2")
        )
        layers: list[nn.Module] = []
        for number in range(1, 5):
            layers += [form.pool("Avg", ceil_mode=True)] * (number > 1)
            layers += [
                Residual(conv(weights, f"temporal{number}", form), norm(weights, f"batch_norm_{number + 2}", form)),
                nn.ReLU(inplace=True),
            ]
        self.temporal = nn.Sequential(*layers, *form.mean(), nn.Dropout(0.3), dense(weights, "out"))

    def forward(self, x: Tensor) -> Tensor:
        before, now, after = x[:, 0:-2:2], x[:, 1:-1:2], x[:, 2::2]
        n, frames, joints, _ = now.shape
        motion = self.standard(torch.cat([now, now - before, after - now], 3).view(n * frames, -1))
        gathered = (self.fixed + self.learnt).flatten(0, 1) @ motion.view(n * frames, joints, -1)
        mixed = self.joint_norm(gathered.reshape(n * frames * joints, -1) @ self.mix.flatten(0, 1)).relu_()
        body = self.body_norm(mixed.view(n * frames, -1) @ self.body).relu_()
        return self.temporal(self.form.laid_out(body.view(n, frames, -1)))


class ResNet(nn.Module):
    """After Wang et al. (2017), with odd widths, as a user would bring it."""

    def __init__(self, channels: int, classes: int) -> None:
        super().__init__()

        def normed(before: int, after: int, width: int) -> list[nn.Module]:
            return [nn.Conv1d(before, after, width, padding=width // 2), nn.BatchNorm1d(after)]

        sizes = [(channels, 64), (64, 128), (128, 128)]
        self.blocks = nn.ModuleList(
            nn.Sequential(*normed(a, b, 7), nn.ReLU(), *normed(b, b, 5), nn.ReLU(), *normed(b, b, 3)) for a, b in sizes
        )
        self.shortcuts = nn.ModuleList(nn.Sequential(*normed(a, b, 1)) for a, b in sizes)
        self.out = nn.Linear(128, classes)

    def forward(self, x: Tensor) -> Tensor:
        for block, shortcut in zip(self.blocks, self.shortcuts, strict=True):
            x = (block(x) + shortcut(x)).relu()
        return self.out(x.mean(tuple(range(2, x.dim()))))
