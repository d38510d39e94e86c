"""Training one of the paper's skeleton networks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gaitlens import _core, nn
from gaitlens._helpers.arrays import Array
from gaitlens.estimators.base import balanced_weights
from gaitlens.estimators.skeleton import start
from gaitlens.estimators.skeleton.tasks import Labelled, Task
from gaitlens.recordings.skeletons import Skeleton

_GUIDED_RATE = 0.1  # at the full rate, the sampler's noisy gradient undoes the guidance
Settings = Mapping[str, Any]  #: the parameters of SkeletonScorer


def new_network(
    shape: Sequence[int], averaged: int, body: Skeleton, tasks: Sequence[Task], settings: Settings, seed: int
) -> nn.Network:
    """It first takes the mean of every `averaged` frames."""
    heads = {task.name: len(task.labels or ()) for task in tasks}
    sizes = {"averaged": averaged, "trimmed_frames": settings["trimmed_frames"] or 0}
    sizes["gated_attention"] = settings["form"] != "paper"
    network = nn.Network(_core.skeleton_network(shape, body.adjacency(), heads, {**settings, **sizes}), seed=seed)
    # The trimmer starts near the middle of its range, where its sigmoids are steep.
    ends = ("trimmer_place.weight", "trimmer_width.weight")
    network.set_parameters({key: value / 10 for key, value in network.parameters().items() if key in ends})
    return network


def _initialise(network: nn.Network, data: Labelled, tasks: Sequence[Task], settings: Settings, seed: int) -> list[str]:
    """Sets the starting weights, and returns the layers that have been trained already."""
    x, labels = data
    start.even_out(network, x)
    codes = next((labels[task.name] for task in tasks if task.labels), None)
    if not settings["guided_trimming"] or codes is None or not (layers := start.trimmer_layers(network)):
        return []
    known = ~np.isnan(codes)
    draws = min(12_000, 2 * settings["epochs"] * (settings["examples_per_epoch"] or len(x)))
    start.guide_trimmer(network, x if known.all() else x[known], codes[known].astype(int), draws, seed)
    return layers


def _loss(task: Task, output: str, labels: Array, numeric_weight: float) -> nn.Loss:
    if task.labels is None:
        return nn.Loss("squared_error" if output == task.name else "gaussian_mixture", weight=numeric_weight)
    codes = labels[~np.isnan(labels)].astype(int)
    return nn.Loss(class_weights=np.sqrt(balanced_weights(codes, len(task.labels))).tolist())


def train_network(
    network: nn.Network,
    training: Labelled,
    unseen: Labelled | None,
    tasks: Sequence[Task],
    settings: Settings,
    seed: int,
    **options: Any,
) -> nn.History:
    """`options` are further keywords of `nn.train`."""
    outputs = {task.name: task.trained_output(network) for task in tasks}

    def by_output(data: Labelled) -> Labelled:
        return data[0], {outputs[name]: labels for name, labels in data[1].items()}

    losses = {
        outputs[task.name]: _loss(task, outputs[task.name], training[1][task.name], settings["numeric_weight"])
        for task in tasks
    }
    shared = ("epochs", "examples_per_epoch", "batch_size", "learning_rate", "patience", "progress")
    return nn.train(
        network,
        *by_output(training),
        rate_factors=dict.fromkeys(_initialise(network, training, tasks, settings, seed), _GUIDED_RATE),
        validation=by_output(unseen) if unseen else None,
        loss=losses,
        schedule="cosine",
        warmup=0.05,
        clip_norm=5.0,
        seed=seed,
        **{key: settings[key] for key in shared} | options,
    )
