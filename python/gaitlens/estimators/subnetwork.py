"""A part of a network as a network of its own, to look inside it or to train that part alone."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from gaitlens import nn
from gaitlens._helpers.arrays import Array, InputData


def subnetwork(network: nn.Network, outputs: Sequence[str], added: Sequence[dict[str, Any]] = ()) -> nn.Network:
    """The layers that `outputs` depend on, with their weights. `added` nodes may be among them, and start afresh."""
    description = network.description()
    nodes = [*description["nodes"], *added]
    needed = set(outputs)
    for node in reversed(nodes):
        if node["name"] in needed:
            needed.update(node["inputs"])
    kept = [node for node in nodes if node["name"] in needed]
    part = nn.Network(description | {"nodes": kept, "outputs": list(outputs)}, device=network.device)
    part.set_parameters({key: value for key, value in network.parameters().items() if key.rpartition(".")[0] in needed})
    return part


def outputs_by_name(network: nn.Network, x: InputData) -> dict[str, Array]:
    found = network.forward(x)
    return found if isinstance(found, dict) else {network.outputs[0]: found}
