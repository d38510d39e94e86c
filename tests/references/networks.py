"""The networks that the reference libraries are compared on.

Weights follow from gaitlens's seeds and one of NumPy's.
"""

import numpy as np
from gaitlens.skeletons import Skeleton

from gaitlens import _core, nn

BOUNDS = {"low": -5.0, "high": 5.0}
GRAPH_HEADS = ("state", "total_mixture")
SKELETON = Skeleton(list("abcde"), [("a", "b"), ("b", "c"), ("a", "d"), ("d", "e")])


def with_biases(network):
    """Biases of both signs, and batch-norm statistics that are not trivial."""
    rng = np.random.default_rng(0)
    values = {
        key: value + rng.uniform(-0.1, 0.1, value.shape) * (5 if "norm" in key else 1)
        for key, value in network.parameters().items()
        if "weight" not in key
    }
    network.set_parameters(values)
    return network


def examples(network):
    return np.random.default_rng(1).normal(size=(3, *network.shapes()["input"])).astype(network.dtype)


def sequential(norm=False, dtype="float32"):
    """The norm's epsilon is tiny because zennit 0.5 leaves it in the layer after folding, which changes the output."""
    layers = [
        nn.Conv1D(6, 5, padding="same", name="c1"),
        *[nn.BatchNorm(name="norm", epsilon=1e-9)] * norm,
        nn.ReLU(),
        nn.AvgPool1D(2),
        nn.Conv1D(8, 3, name="c2"),
        nn.ReLU(),
    ]
    return with_biases(
        nn.sequential(
            (24, 3),
            [*layers, nn.MaxPool1D(2), nn.Flatten(), nn.Dense(10, name="d1"), nn.ReLU(), nn.Dense(4, name="out")],
            seed=1,
            dtype=dtype,
        )
    )


def branching(join, dtype="float32"):
    b = nn.Builder()
    x = b.input((24, 3))
    left = b.chain([nn.Conv1D(6, 5, padding="same", name="a1"), nn.ReLU(), nn.MaxPool1D(2)], x)
    right = b.chain([nn.Conv1D(6, 3, padding="same", name="b1"), nn.ReLU(), nn.AvgPool1D(2)], x)
    joined = b.add(nn.Add() if join == "add" else nn.Concatenate(), left, right)
    return with_biases(
        b.build(
            b.chain([nn.Conv1D(5, 3, name="c2"), nn.ReLU(), nn.Flatten(), nn.Dense(4, name="out")], joined),
            seed=2,
            dtype=dtype,
        )
    )


def cnns(dtype="float32"):
    return {
        "sequential": sequential(dtype=dtype),
        "concatenate": branching("concatenate", dtype),
        "add": branching("add", dtype),
    }


def for_references():
    """In float64: the CNNs, one with a batch norm, and one with every other activation."""
    layers = [nn.Conv1D(5, 3), nn.Tanh(), nn.MaxPool1D(2), nn.Conv1D(4, 3), nn.ELU(), nn.Flatten(), nn.Dense(8)]
    layers += [nn.LeakyReLU(), nn.Dense(6), nn.Sigmoid(), nn.Dense(4, name="out")]
    smooth = with_biases(nn.sequential((24, 3), layers, seed=4, dtype="float64"))
    return cnns("float64") | {"norm": sequential(True, "float64"), "smooth": smooth}


def references(network):
    return np.random.default_rng(2).normal(0.3, 0.7, size=(5, *network.shapes()["input"])).astype(network.dtype)


def graph(form):
    sizes = {
        "architecture": "AT+AGCN+GMM",
        "width": 8,
        "blocks": 2,
        "hidden": [6, 5],
        "trimmed_frames": 0,
        "trimming_form": form,
        "components": 2,
        "dropout": 0,
    }
    return with_biases(
        nn.Network(_core.skeleton_network((18, 5, 3), SKELETON.adjacency(), {"state": 3, "total": 0}, sizes), seed=3)
    )


GRAPH_LABELS = {"state": np.array([0, 2, 1]), "total_mixture": np.array([0.5, -1.0, 2.0], dtype="float32")}
