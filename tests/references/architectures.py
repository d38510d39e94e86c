"""Small PyTorch versions of architectures from gait and wearable research. Each has its example's shape."""

import numpy as np
import torch
from torch import nn
from torch.nn import functional as F

CLASSES, JOINTS, WIDTH = 3, 5, 4
LINKS = torch.tensor(np.stack([np.eye(JOINTS), np.eye(JOINTS, k=1), np.eye(JOINTS, k=-1)]), dtype=torch.float32)


def block(before, after, kernel, *last, **options):
    return nn.Sequential(nn.Conv1d(before, after, kernel, padding="same", **options), nn.BatchNorm1d(after), *last)


class FCN(nn.Module):
    shape = (3, 24)

    def __init__(self):
        super().__init__()
        self.body = nn.Sequential(block(3, 4, 8, nn.ReLU()), block(4, 6, 5, nn.ReLU()), block(6, 4, 3, nn.ReLU()))
        self.head = nn.Linear(4, CLASSES)

    def forward(self, x):
        return self.head(self.body(x).mean(-1))


class ResNet1D(FCN):
    def __init__(self):
        super().__init__()
        self.body[2], self.shortcut = block(6, 4, 3), block(3, 4, 1)

    def forward(self, x):
        return self.head(F.adaptive_avg_pool1d(F.relu(self.body(x) + self.shortcut(x)), 1).squeeze(-1))


class InceptionTime(nn.Module):
    shape = (3, 24)

    def __init__(self):
        super().__init__()
        self.bottleneck = nn.Conv1d(3, 2, 1, bias=False)
        self.branches = nn.ModuleList(nn.Conv1d(2, 2, size, padding=size // 2, bias=False) for size in (3, 5, 9))
        self.pooled = nn.Sequential(nn.MaxPool1d(3, 1, 1), nn.Conv1d(3, 2, 1, bias=False))
        self.norm, self.shortcut, self.head = nn.BatchNorm1d(8), block(3, 8, 1), nn.Linear(8, CLASSES)

    def forward(self, x):
        narrow = self.bottleneck(x)
        joined = torch.cat([*(branch(narrow) for branch in self.branches), self.pooled(x)], 1)
        return self.head(F.relu(F.relu(self.norm(joined)) + self.shortcut(x)).mean(2))


class FixedGraph(nn.Module):
    def __init__(self, channels):
        super().__init__()
        self.mix, self.importance = nn.Conv2d(channels, 3 * WIDTH, 1), nn.Parameter(torch.ones(LINKS.shape))

    def forward(self, x):
        n, _, frames, joints = x.shape
        return torch.einsum("nkctv,kvw->nctw", self.mix(x).view(n, 3, WIDTH, frames, joints), LINKS * self.importance)


class AdaptiveGraph(nn.Module):
    def __init__(self, channels):
        super().__init__()
        self.learnt = nn.Parameter(0.1 * torch.randn(LINKS.shape))
        self.source, self.target, self.mix = (
            nn.ModuleList(nn.Conv2d(channels, size, 1) for _ in LINKS) for size in (2, 2, WIDTH)
        )

    def forward(self, x):
        (n, channels, frames, joints), total = x.shape, 0
        for k, fixed in enumerate(LINKS + self.learnt):
            source = self.source[k](x).permute(0, 3, 1, 2).reshape(n, joints, -1)
            likeness = source @ self.target[k](x).view(n, -1, joints) / source.size(-1)
            moved = x.reshape(n, channels * frames, joints) @ (likeness.softmax(-2) + fixed)
            total = total + self.mix[k](moved.view(n, channels, frames, joints))
        return total


class RefinedGraph(nn.Module):
    def __init__(self, channels):
        super().__init__()
        self.source, self.target, self.mix = (nn.Conv2d(channels, size, 1) for size in (2, 2, WIDTH))
        self.raised, self.strength = nn.Conv2d(2, WIDTH, 1), nn.Parameter(torch.full((1,), 0.7))

    def forward(self, x):
        apart = torch.tanh(self.source(x).mean(-2).unsqueeze(-1) - self.target(x).mean(-2).unsqueeze(-2))
        graph = self.raised(apart) * self.strength + LINKS.sum(0)[None, None]
        return torch.einsum("ncuv,nctv->nctu", graph, self.mix(x))


class STGCN(nn.Module):
    shape, kind = (3, 10, JOINTS, 1), FixedGraph

    def __init__(self):
        super().__init__()
        self.norm, self.spatial = nn.BatchNorm1d(3 * JOINTS), self.kind(3)
        temporal = nn.Conv2d(WIDTH, WIDTH, (5, 1), (2, 1), (2, 0))
        self.temporal = nn.Sequential(nn.BatchNorm2d(WIDTH), nn.ReLU(), temporal, nn.BatchNorm2d(WIDTH), nn.Dropout())
        self.shortcut, self.head = nn.Conv2d(3, WIDTH, 1, (2, 1)), nn.Conv2d(WIDTH, CLASSES, 1)

    def forward(self, x):
        n, channels, frames, joints, people = x.shape
        x = self.norm(x.permute(0, 4, 3, 1, 2).reshape(n * people, joints * channels, frames))
        x = x.view(n, people, joints, channels, frames).permute(0, 1, 3, 4, 2).reshape(-1, channels, frames, joints)
        x = F.relu(self.temporal(self.spatial(x)) + self.shortcut(x))
        return self.head(F.avg_pool2d(x, (5, JOINTS)).view(n, people, -1, 1, 1).mean(1)).view(n, -1)


class STGCNTwoPeople(STGCN):
    shape = (3, 10, JOINTS, 2)


class AGCN(STGCNTwoPeople):
    kind = AdaptiveGraph


class CTRGCN(STGCNTwoPeople):
    kind = RefinedGraph


class Stage(nn.Module):
    def __init__(self, channels):
        super().__init__()
        self.first, self.last = nn.Conv1d(channels, WIDTH, 1), nn.Conv1d(WIDTH, CLASSES, 1)
        self.layers = nn.ModuleList(
            nn.Sequential(nn.Conv1d(WIDTH, WIDTH, 3, padding=d, dilation=d), nn.ReLU(), nn.Conv1d(WIDTH, WIDTH, 1))
            for d in (1, 2)
        )

    def forward(self, x, mask):
        x = self.first(x)
        for layer in self.layers:
            x = (x + layer(x)) * mask[:, 0:1]
        return self.last(x) * mask[:, 0:1]


class MSTCN(nn.Module):
    """The last channel is the mask. The stages' outputs are stacked in front of the batch, as in the paper's code."""

    shape = (4, 16)

    def __init__(self):
        super().__init__()
        self.first, self.second = Stage(3), Stage(CLASSES)

    def forward(self, x):
        mask = x[:, 3:]
        rough = self.first(x[:, :3], mask)
        return torch.stack([rough, self.second(rough.softmax(1) * mask[:, 0:1], mask)])


class MSGCN(nn.Module):
    shape = (3, 12, JOINTS)

    def __init__(self):
        super().__init__()
        self.spatial, self.temporal = FixedGraph(3), nn.Conv2d(WIDTH, WIDTH, (3, 1), padding=(2, 0), dilation=(2, 1))
        self.head, self.refine = nn.Conv1d(WIDTH, CLASSES, 1), Stage(CLASSES)

    def forward(self, x):
        rough = self.head(F.avg_pool2d(F.relu(self.temporal(F.relu(self.spatial(x)))), (1, JOINTS)).squeeze(3))
        return rough, self.refine(rough.softmax(1), torch.ones_like(rough))


class CausalTCN(nn.Module):
    shape = (3, 16)

    def __init__(self):
        super().__init__()
        normed = nn.utils.parametrizations.weight_norm
        self.convolutions = nn.ModuleList(
            normed(nn.Conv1d(c, 4, 3, padding=2 * d, dilation=d)) for c, d in ((3, 1), (4, 2))
        )
        self.shortcut, self.head = nn.Conv1d(3, 4, 1), nn.Linear(4, CLASSES)

    def forward(self, x):
        y = x
        for convolution in self.convolutions:
            y = F.relu(convolution(y)[:, :, : -convolution.padding[0]].contiguous())
        return self.head(F.relu(y + self.shortcut(x))[:, :, -1])


class DeepConvLSTM(nn.Module):
    shape = (16, 3)

    def __init__(self):
        super().__init__()
        self.body = nn.Sequential(nn.Conv2d(1, 3, (5, 1)), nn.ReLU(), nn.Conv2d(3, 3, (5, 1)), nn.ReLU())
        self.memory, self.head = nn.LSTM(9, 5, num_layers=2), nn.Linear(5, CLASSES)

    def forward(self, x):
        x = self.body(x.unsqueeze(1)).permute(2, 0, 3, 1)
        return self.head(self.memory(x.reshape(x.size(0), x.size(1), -1))[0][-1])


class BiGRU(nn.Module):
    shape = (10, 3)

    def __init__(self):
        super().__init__()
        self.memory, self.head = nn.GRU(3, 4, 2, batch_first=True, bidirectional=True), nn.Linear(8, CLASSES)

    def forward(self, x):
        last = self.memory(x)[1]
        return self.head(torch.cat([last[-2], last[-1]], 1))


class SqueezeExcite(FCN):
    def __init__(self):
        super().__init__()
        self.excite = nn.Sequential(nn.Linear(4, 3), nn.ReLU(), nn.Linear(3, 4), nn.Sigmoid())

    def forward(self, x):
        x = self.body(x)
        return self.head((x * self.excite(x.mean(2)).unsqueeze(2).expand_as(x)).amax(2))


class EEGNet(nn.Sequential):
    shape = (1, 4, 32)

    def __init__(self):
        super().__init__(
            *(nn.Conv2d(1, 2, (1, 8), padding="same", bias=False), nn.BatchNorm2d(2)),
            *(nn.Conv2d(2, 4, (4, 1), groups=2, bias=False), nn.BatchNorm2d(4), nn.ELU(), nn.AvgPool2d((1, 2))),
            *(nn.Conv2d(4, 4, (1, 4), padding="same", groups=4, bias=False), nn.Conv2d(4, 4, 1, bias=False)),
            *(nn.BatchNorm2d(4), nn.ELU(), nn.AvgPool2d((1, 4)), nn.Flatten(), nn.Linear(16, CLASSES)),
        )


class UNet(nn.Module):
    shape = (3, 16)

    def __init__(self):
        super().__init__()
        self.down = nn.ModuleList(block(channels, 4, 3, nn.ReLU()) for channels in (3, 4, 4))
        self.up, self.joined = nn.ConvTranspose1d(4, 4, 4, 2, 1), block(8, 4, 3, nn.ReLU())
        self.head = nn.Conv1d(12, CLASSES, 1)

    def forward(self, x):
        fine = self.down[0](x)
        middle = self.down[1](F.max_pool1d(fine, 2))
        x = self.joined(torch.cat([self.up(self.down[2](F.max_pool1d(middle, 2))), middle], 1))
        resized = [F.interpolate(x, scale_factor=2, mode=mode) for mode in ("nearest", "linear")]
        return self.head(torch.cat([*resized, fine], 1))


class Transformer(nn.Module):
    shape = (6, 3)

    def __init__(self):
        super().__init__()
        self.embed, self.head = nn.Linear(3, 8), nn.Linear(8, CLASSES)
        self.token, self.positions = nn.Parameter(torch.randn(1, 1, 8)), nn.Parameter(torch.randn(1, 7, 8))
        self.encoder = nn.TransformerEncoderLayer(8, 2, 12, activation="gelu", batch_first=True)

    def forward(self, x):
        x = torch.cat([self.token.expand(x.size(0), -1, -1), self.embed(x)], 1) + self.positions
        return self.head(self.encoder(x)[:, 0])


class WearablesResNet(nn.Module):
    """Circular padding, pre-activation residuals, and a fixed blur before each step down."""

    shape = (3, 20)

    def __init__(self):
        super().__init__()
        options = {"padding": 2, "padding_mode": "circular", "bias": False}
        self.first, self.norm, self.head = nn.Conv1d(3, 4, 5, **options), nn.BatchNorm1d(4), nn.Linear(40, CLASSES)
        self.residual = nn.Sequential(nn.BatchNorm1d(4), nn.ReLU(), nn.Conv1d(4, 4, 5, **options))
        self.register_buffer("blur", torch.tensor([0.25, 0.5, 0.25]).repeat(4, 1, 1))

    def forward(self, x):
        x = self.first(x)
        x = F.pad(F.relu(self.norm(x + self.residual(x))), (1, 1), "circular")
        return self.head(F.conv1d(x, self.blur, stride=2, groups=4).flatten(1))


class BranchesCNN(nn.Module):
    """El Maachi's: a branch for each of the 18 force signals, and a sigmoid at the end."""

    shape = (18, 9)

    def __init__(self):
        super().__init__()
        self.branches = nn.ModuleList(
            nn.Sequential(nn.Conv1d(1, 2, 3), nn.SELU(), nn.ConstantPad1d((0, 1), 0), nn.MaxPool1d(2), nn.Flatten())
            for _ in range(18)
        )
        self.head = nn.Sequential(nn.Linear(144, 5), nn.SELU(), nn.AlphaDropout(), nn.Linear(5, 1), nn.Sigmoid())

    def forward(self, x):
        return self.head(torch.cat([branch(own) for branch, own in zip(self.branches, x.split(1, 1), strict=True)], 1))


class StatefulLSTM(nn.Module):
    """Learnt first states, and a head on the last cell state."""

    shape = (7, 3)

    def __init__(self):
        super().__init__()
        self.memory, self.head = nn.LSTM(3, 4, batch_first=True, bidirectional=True), nn.Linear(16, CLASSES)
        self.start = nn.Parameter(torch.randn(2, 2, 1, 4))

    def forward(self, x):
        every, (_, cell) = self.memory(x, tuple(own.repeat(1, x.size(0), 1) for own in self.start))
        return self.head(torch.cat([every.mean(1), cell[0], cell[1]], 1))


class GRUOfEachSensor(nn.Module):
    """Sensors folded into the batch axis, an assignment to a slice, and Mish."""

    shape = (6, 2, 3)

    def __init__(self):
        super().__init__()
        self.memory, self.head = nn.GRU(3, 4, batch_first=True), nn.Linear(8, CLASSES)

    def forward(self, x):
        change = torch.zeros_like(x)
        change[:, 1:] = x[:, 1:] - x[:, :-1]
        every = self.memory(change.transpose(1, 2).flatten(0, 1))[0]
        return self.head(F.mish(every[:, -1]).reshape(-1, 8))


ALL = (FCN, ResNet1D, InceptionTime, STGCN, STGCNTwoPeople, AGCN, CTRGCN, MSTCN, MSGCN, CausalTCN, DeepConvLSTM, BiGRU)
ALL += (SqueezeExcite, EEGNet, UNet, Transformer, WearablesResNet, BranchesCNN, StatefulLSTM, GRUOfEachSensor)
