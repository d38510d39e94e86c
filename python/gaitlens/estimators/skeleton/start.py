"""Starting weights for the paper's skeleton networks, found from their training data."""

from __future__ import annotations

from typing import Any

import numpy as np

from gaitlens import nn, relevance
from gaitlens._helpers.arrays import Array, softmax
from gaitlens.estimators.subnetwork import subnetwork

_SEGMENT_SHARE = 0.6  # of the window; near the middle of both trimming forms' ranges
_SHARPNESS = 20.0  # segments within about a twentieth of the best one's relevance share the vote


def even_out(network: nn.Network, x: Array) -> None:
    """Gives each hidden layer's output zero mean and unit variance on a sample (after Mishkin and Matas 2016).

    Without this, a network of ten layers and no batch norm spends its first thousands of windows learning nothing.
    """
    sample = x[np.linspace(0, len(x) - 1, min(len(x), 48, 2 + 1_000_000 // x[0].size)).astype(int)]
    nodes = network.description()["nodes"]
    for name in (node["inputs"][0] for node in nodes if node["op"] == "relu"):
        output = subnetwork(network, [name]).forward(sample)
        mean = output.reshape(-1, output.shape[-1]).mean(axis=0)
        if (deviation := (output - mean).std()) > 1e-6:
            weight = network.parameters()[f"{name}.weight"]
            network.set_parameters({f"{name}.weight": weight / deviation, f"{name}.bias": -mean / deviation})


def trimmer_layers(network: nn.Network) -> list[str]:
    """None for the networks without a trimmer."""
    if "segment" not in network.shapes():
        return []
    return list(dict.fromkeys(key.rpartition(".")[0] for key in subnetwork(network, ["segment"]).parameters()))


def guide_trimmer(network: nn.Network, x: Array, codes: Array, draws: int, seed: int) -> None:
    """Teaches the trimmer to point at the evidence for each window's class. No marked episodes are used.

    The trimmer's convolutions first learn the classes alone. Their relevance then picks a segment in each window, and
    the trimmer learns to predict it. The sampler's own gradient is too noisy to find these segments from scratch.
    """
    options: dict[str, Any] = {"epochs": 1, "examples_per_epoch": draws, "batch_size": 16, "learning_rate": 2e-3}
    options |= {"schedule": "cosine", "clip_norm": 5.0, "seed": seed, "progress": False}
    features = next(node for node in network.description()["nodes"] if node["op"] == "flatten")["inputs"]
    head = [
        {"name": "strongest", "op": "global_max_pool", "inputs": features, "attributes": {}},
        {"name": "classes", "op": "dense", "inputs": ["strongest"], "attributes": {"units": int(codes.max()) + 1}},
    ]
    scout = subnetwork(network, ["classes"], head)
    nn.train(scout, x, codes, **options)
    network.set_parameters({key: value for key, value in scout.parameters().items() if key.startswith("trimmer")})

    trimmer = subnetwork(network, ["segment"])
    nn.train(trimmer, x, relevant_segments(scout, x, codes, "classes"), loss="squared_error", **options)
    network.set_parameters(trimmer.parameters())


def relevant_segments(network: nn.Network, x: Array, codes: Array | None, output: str) -> Array:
    """(windows, 2): the ends, as shares, of the stretch that speaks most for these classes or the predicted ones."""
    options: dict[str, Any] = {"output": output, "epsilon": 1e-3, "ledger": False, "progress": False}
    parts = [slice(at, at + 256) for at in range(0, len(x), 256)]
    maps = (relevance.explain(network, x[at], target=None if codes is None else codes[at], **options) for at in parts)
    by_frame = np.concatenate([found.relevance.sum(axis=(2, 3)) for found in maps])
    frames = x.shape[1]
    length = max(1, round(_SEGMENT_SHARE * frames))
    running = np.pad(by_frame.cumsum(axis=1), [(0, 0), (1, 0)]) / (np.abs(by_frame).sum(axis=1, keepdims=True) + 1e-30)
    starts = softmax(_SHARPNESS * (running[:, length:] - running[:, :-length])) @ np.arange(frames - length + 1)
    return np.column_stack([starts, starts + length]) / frames
