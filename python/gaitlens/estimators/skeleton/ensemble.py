"""The default skeleton model, built for people it has not seen. docs/skeleton-study.md gives each choice's reason."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gaitlens import _core, nn
from gaitlens._helpers.arrays import Array
from gaitlens._helpers.side_by_side import side_by_side
from gaitlens.estimators.body_axes import Mirror
from gaitlens.estimators.ensemble import merged
from gaitlens.estimators.folds import assign_folds
from gaitlens.estimators.skeleton.prediction_intervals import conformal_widths
from gaitlens.estimators.skeleton.tasks import Task
from gaitlens.estimators.subnetwork import outputs_by_name

_CROP = 0.85  # of a window, leaving room to shift and stretch it
_FEWEST_FRAMES = 16  # a shorter window is not cropped


@dataclass(frozen=True, eq=False)
class Recipe:
    adjacency: Array
    mirror: Mirror
    averaged: int  #: frames that become one
    members: int
    width: int  #: of each member
    blocks: int
    dropout: float
    draws: int  #: of each member
    batch_size: int
    learning_rate: float
    seed: int
    progress: bool | None


def _member(shape: Sequence[int], tasks: Sequence[Task], recipe: Recipe, seed: int) -> nn.Network:
    classes = {task.name: len(task.labels or ()) for task in tasks}
    sizes = recipe.averaged, recipe.width, recipe.blocks, recipe.dropout
    built = _core.skeleton_member(shape, recipe.adjacency, classes, *sizes, seed)
    return nn.Network(built.description(), parameters=built.parameters())


def _loss(task: Task, codes: Array, weights: Array) -> nn.Loss:
    """Classes count equally, however many people each has."""
    if not task.labels:
        return nn.Loss("squared_error")
    known = ~np.isnan(codes)
    shares = np.bincount(codes[known].astype(int), weights[known]) / weights[known].sum()
    return nn.Loss(class_weights=(1 / (len(shares) * shares)).tolist())


def _left_out(targets: Mapping[str, Array], tasks: Sequence[Task], people: Array, recipe: Recipe) -> Array:
    """For each window, the member that does not train on its person, or -1. Only intervals need any."""
    if all(task.labels for task in tasks) or recipe.members < 2 or people.max() + 1 < 2 * recipe.members:
        return np.full(len(people), -1)
    numbers = next(targets[task.name] for task in tasks if not task.labels)
    strata = targets[tasks[0].name] if tasks[0].labels else np.sign(numbers)
    return assign_folds(people, strata, recipe.members, recipe.seed)


def fit_ensemble(
    x: Array,
    targets: Mapping[str, Array],
    tasks: Sequence[Task],
    people: Array,
    recipe: Recipe,
) -> tuple[nn.Network, nn.History, dict[str, list[float]]]:
    """The network, its last member's history, and the half-widths of each numeric task's intervals."""
    frames = x.shape[1]
    cropped = int(frames * _CROP) if frames >= _FEWEST_FRAMES * recipe.averaged else frames
    left_out = _left_out(targets, tasks, people, recipe)
    errors = {task.name: np.full(len(x), np.nan) for task in tasks if not task.labels and left_out.max() >= 0}
    weights = 1 / np.bincount(people)[people]
    losses = {task.name: _loss(task, targets[task.name], weights) for task in tasks}

    def trained(number: int) -> tuple[nn.Network, nn.History]:
        network, unseen = _member((cropped, *x.shape[2:]), tasks, recipe, recipe.seed + number), left_out == number
        history = nn.train(
            network,
            x,
            targets,
            loss=losses,
            sampling_weights=weights * ~unseen,
            rate_factors={"motion": 0},
            epochs=1,
            examples_per_epoch=recipe.draws,
            batch_size=recipe.batch_size,
            learning_rate=recipe.learning_rate,
            weight_decay=0.05,
            schedule="cosine",
            warmup=0.1,
            augmentation=nn.Augmentation(*recipe.mirror, gain=0.1, stretch=0.1),
            seed=recipe.seed + number,
            progress=False,
        )
        member = _member(x.shape[1:], tasks, recipe, recipe.seed + number)
        member.set_parameters(network.parameters())
        found = outputs_by_name(member, x[unseen]) if errors else {}
        for name, values in errors.items():
            values[unseen] = found[name][:, 0] - targets[name][unseen]
        return member, history

    members, histories = zip(*side_by_side(trained, recipe.members, recipe.progress), strict=True)
    widths = {
        task.name: conformal_widths(task.scale * errors[task.name], people) for task in tasks if task.name in errors
    }
    return merged(members), histories[-1], widths
