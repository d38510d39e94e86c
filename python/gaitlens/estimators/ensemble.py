"""Several small networks as one, so that an ensemble is saved, run and explained like any other network."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from gaitlens import nn


def merged(members: Sequence[nn.Network]) -> nn.Network:
    """A network whose outputs are the mean of the members'. Each ends in dense layers that all read one node.

    Their features are joined and their last layers stacked, so relevance is shared out among members by the same rule
    as within one. Leading layers without parameters are run once for all.
    """
    if len(members) == 1:
        return members[0]
    graphs = [member.description()["nodes"] for member in members]
    values, outputs = [member.parameters() for member in members], members[0].outputs
    shared = next(i for i, node in enumerate(graphs[0]) if any(key.startswith(f"{node['name']}.") for key in values[0]))
    nodes, features = graphs[0][:shared], []
    parameters: dict[str, Any] = {}
    for number, (graph, own) in enumerate(zip(graphs, values, strict=True), start=1):
        hidden = [node for node in graph[shared:] if node["name"] not in outputs]
        renamed = {node["name"]: f"member{number}_{node['name']}" for node in hidden}
        nodes += [
            node | {"name": renamed[node["name"]], "inputs": [renamed.get(name, name) for name in node["inputs"]]}
            for node in hidden
        ]
        parameters |= {
            f"member{number}_{key}": value for key, value in own.items() if key.rpartition(".")[0] in renamed
        }
        features.append(nodes[-1]["name"])
    nodes.append({"name": "features", "op": "concatenate", "inputs": features, "attributes": {}})
    nodes += [node | {"inputs": ["features"]} for node in graphs[0] if node["name"] in outputs]
    for name in outputs:
        parameters[f"{name}.weight"] = np.vstack([own[f"{name}.weight"] for own in values]) / len(members)
        parameters[f"{name}.bias"] = np.mean([own[f"{name}.bias"] for own in values], axis=0)
    return nn.Network({"nodes": nodes, "outputs": outputs}, parameters=parameters)
