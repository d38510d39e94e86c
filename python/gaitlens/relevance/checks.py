"""Checks on whether maps can be trusted."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from gaitlens._helpers.arrays import Array, real_array
from gaitlens.model import Model, with_parts
from gaitlens.model.inputs import Clips
from gaitlens.nn.network import Network
from gaitlens.relevance._explained import as_explained
from gaitlens.relevance.explanation import explain_prepared

if TYPE_CHECKING:
    import pandas as pd


def _rank_correlations(first: Array, second: Array) -> Array:
    """Spearman's correlation for each example; 0 where a map is constant."""
    from scipy.stats import rankdata

    a, b = (rankdata(maps.reshape(len(maps), -1), axis=1) - (maps[0].size + 1) / 2 for maps in (first, second))
    norms = np.linalg.norm(a, axis=1) * np.linalg.norm(b, axis=1)
    return np.divide((a * b).sum(axis=1), norms, out=np.zeros(len(a)), where=norms > 0)


def agreement(maps: Sequence[ArrayLike]) -> float:
    """The mean rank correlation between the maps that several models (folds, seeds) give for the same examples."""
    arrays = [real_array(values, "the maps") for values in maps]
    if len(arrays) < 2 or len({values.shape for values in arrays}) > 1 or arrays[0].ndim < 2:
        raise ValueError(
            f"agreement needs two or more arrays of one shape (examples, ...), but got {[a.shape for a in arrays]}"
        )
    return float(np.mean([_rank_correlations(a, b).mean() for a, b in combinations(arrays, 2)]))


def concentration(relevance: ArrayLike, region: ArrayLike) -> float:
    """The share of absolute relevance inside `region`, a mask, over the region's share of the input. 1 is chance."""
    sizes = np.abs(real_array(relevance, "the relevance"))
    mask = np.broadcast_to(np.asarray(region, dtype=bool), sizes.shape)
    if not mask.any() or not sizes.any():
        raise ValueError("concentration needs a region with at least one cell, and relevance that is not all zeros")
    return float(sizes[mask].mean(dtype=float) / sizes.mean(dtype=float))


def fixed_layers(model: Model) -> list[str]:
    """Those whose weights are set by design and never learnt. A skeleton's "motion" takes differences of frames."""
    layers = model.network.shapes() if isinstance(model.input, Clips) else ()
    return [layer for layer in layers if re.fullmatch(r"(member\d+_)?motion", layer)]


def with_random_weights(model: Model, seed: int) -> Network:
    """The network as it might have been before training."""
    network, fixed = model.network, fixed_layers(model)
    fresh = Network(network.description(), seed=seed, dtype=network.dtype, device=network.device)
    fresh.set_parameters({key: value for key, value in network.parameters().items() if key.rpartition(".")[0] in fixed})
    return fresh


def randomisation_check(
    model: Any, x: ArrayLike, method: str = "lrp_epsilon", *, output: str | None = None, seed: int = 1, **settings: Any
) -> pd.DataFrame:
    """The sanity check of Adebayo et al. (2018): layers get random weights one after another, from the output down.

    Each row gives the mean rank correlation between the maps then and the trained model's. If it stays near 1, the
    method shows the input and not what the model learnt.
    """
    import pandas as pd

    explained = as_explained(model, x, output)
    original = explain_prepared(explained, method, ledger=False, **settings)
    network = explained.network.astype(explained.network.dtype)
    # An odd stream, so that an untrained network does not get its own initial weights back.
    fresh = with_random_weights(explained.model, seed + 2**62).parameters()
    damaged = replace(explained, model=with_parts(explained.model, network=network))
    rows = []
    weighted = [name.removesuffix(".weight") for name in fresh if name.endswith(".weight")]
    for layer in (name for name in reversed(weighted) if name not in fixed_layers(explained.model)):
        network.set_parameters({name: value for name, value in fresh.items() if name.rpartition(".")[0] == layer})
        maps = explain_prepared(damaged, method, original.target, ledger=False, **settings).relevance
        signed = _rank_correlations(original.relevance, maps).mean()
        rows.append((layer, signed, _rank_correlations(np.abs(original.relevance), np.abs(maps)).mean()))
    return pd.DataFrame(rows, columns=["randomised_down_to", "correlation", "correlation_of_sizes"])
