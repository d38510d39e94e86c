"""The benchmarked models and data."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import gaitlens as gl
from gaitlens import _core, nn

JOINTS = [f"joint{i}" for i in range(60)]
BODY = gl.skeletons.Skeleton(JOINTS, [(JOINTS[i // 3], JOINTS[i]) for i in range(1, 60)])
SMALL_BODY = gl.skeletons.skeleton("human36m")
HEADS = {"medication": 2, "freezing": 5, "updrs_mixture": 0}


def graph_description() -> dict[str, Any]:
    sizes = {
        "architecture": "AT+AGCN+GMM",
        "width": 64,
        "blocks": 4,
        "hidden": [256, 128],
        "trimmed_frames": 0,
        "trimming_form": "free",
        "components": 3,
        "dropout": 0,
    }
    return _core.skeleton_network(
        (480, 60, 3), BODY.adjacency(), {name.removesuffix("_mixture"): count for name, count in HEADS.items()}, sizes
    )


def skeleton_member() -> nn.Network:
    built = _core.skeleton_member((100, 17, 3), SMALL_BODY.adjacency(), {"out": 2}, 1, 16, 4, 0.3, 0)
    return nn.Network(built.description(), parameters=built.parameters())


def resnet() -> Any:
    import torch

    from default_peers import ResNet

    torch.manual_seed(0)
    return ResNet(6, 4).eval()


#: By name: the network, and the size of a batch.
NETWORKS: dict[str, tuple[Callable[[], nn.Network], int]] = {
    "cycle": (lambda: nn.Network(_core.cycle_network((101, 3), 2, [16, 32], 5, 0.3)), 16),
    "single": (lambda: nn.Network(_core.force_single((500, 18), 4)), 100),
    "parallel": (lambda: nn.Network(_core.force_parallel((500, 18), 4)), 100),
    "graph": (lambda: nn.Network(graph_description()), 16),
    "force": (lambda: nn.Network(_core.force_member((150, 18), 4, "body-weight", 100)), 64),
    "skeleton": (skeleton_member, 16),
    "segmenter": (lambda: nn.Network(_core.segmenter_member((512, 6), 32, None)), 16),
    "imported": (lambda: gl.from_torch(resnet(), np.zeros((1, 6, 200))), 32),
}


@dataclass
class Workload:
    name: str
    network: nn.Network
    x: Any
    labels: dict[str, Any]  # by output

    @property
    def output(self) -> str:
        return self.network.outputs[0]

    def trainer(self) -> nn.Trainer:
        return nn.Trainer(
            self.network,
            self.x,
            self.labels,
            loss={name: "gaussian_mixture" for name in self.labels if name.endswith("_mixture")},
            learning_rate=1e-4,
        )

    def training_step(self) -> Callable[[], Any]:
        trainer, batch = self.trainer(), np.arange(len(self.x))
        return lambda: trainer.step(batch)


def workload(name: str, examples: int | None = None) -> Workload:
    build, batch = NETWORKS[name]
    network, rng, count = build(), np.random.default_rng(0), examples or batch
    shapes = network.shapes()
    classes = HEADS if name == "graph" else {output: shapes[output][-1] for output in network.outputs}
    labels = {
        output: rng.integers(kinds, size=(count, *shapes[output][:-1]))
        if kinds
        else rng.normal(size=count).astype("f4")
        for output, kinds in classes.items()
    }
    return Workload(name, network, rng.standard_normal((count, *shapes[network.inputs[0]]), dtype="f4"), labels)
