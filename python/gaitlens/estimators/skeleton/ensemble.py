"""The default skeleton model, built for people it has not seen. docs/skeleton-study.md gives each choice's reason."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from gaitlens import _core, nn
from gaitlens._helpers.arrays import Array, whole_number
from gaitlens.estimators.body_axes import Mirror
from gaitlens.estimators.ensemble import member_options, train_ensemble
from gaitlens.estimators.folds import folds_of_people
from gaitlens.estimators.skeleton.prediction_intervals import conformal_widths
from gaitlens.estimators.skeleton.tasks import Labelled, Settings, Task
from gaitlens.recordings.skeletons import Skeleton

MEMBERS = 4
_MOST_DRAWS, _MEMBER_RATE = 8000, 4.0
_CROP = 0.85  # of a window, leaving room to shift and stretch it
_FEWEST_FRAMES = 16  # a shorter window is not cropped


def _loss(task: Task, codes: Array, weights: Array) -> nn.Loss:
    """Classes count equally, however many people each has."""
    if not task.labels:
        return nn.Loss("squared_error")
    known = ~np.isnan(codes)
    shares = np.bincount(codes[known].astype(int), weights[known]) / weights[known].sum()
    return nn.Loss(class_weights=(1 / (len(shares) * shares)).tolist())


def _left_out_by(targets: Mapping[str, Array], tasks: Sequence[Task], people: Array, seed: int) -> Array:
    """For each person, the member that does not train on them. Only intervals need that, so it may be empty."""
    if all(task.labels for task in tasks) or people.max() + 1 < 2 * MEMBERS:
        return np.empty(0, dtype=int)
    numbers = next(targets[task.name] for task in tasks if not task.labels)
    return folds_of_people(people, targets[tasks[0].name] if tasks[0].labels else np.sign(numbers), MEMBERS, seed)


def fit_ensemble(
    data: Labelled,
    tasks: Sequence[Task],
    people: Array,
    settings: Settings,
    *,
    body: Skeleton,
    mirror: Mirror,
    averaged: int,
    seed: int,
) -> tuple[nn.Network, nn.History, dict[str, list[float]]]:
    """The network, its last member's history, and the half-widths of each numeric task's intervals."""
    x, targets = data
    if x.shape[1] < 3:
        raise ValueError(f"X has {x.shape[1]} frame(s), and the robust model needs three; choose 'GCN' for poses")
    epochs, width, blocks = (whole_number(settings[name], name, 1) for name in ("epochs", "width", "blocks"))
    cropped = int(x.shape[1] * _CROP) if x.shape[1] >= _FEWEST_FRAMES * averaged else x.shape[1]
    classes = {task.name: len(task.labels or ()) for task in tasks}
    sizes = averaged, -(-width // MEMBERS), blocks, settings["dropout"]

    def member(frames: int, member_seed: int) -> nn.Network:
        built = _core.skeleton_member((frames, *x.shape[2:]), body.adjacency(), classes, *sizes, member_seed)
        return nn.Network(built.description(), parameters=built.parameters())

    weights, left_out_by = 1 / np.bincount(people)[people], _left_out_by(targets, tasks, people, seed)
    options = member_options(
        epochs * settings["examples_per_epoch"] or min(epochs * len(x), _MOST_DRAWS),
        loss={task.name: _loss(task, targets[task.name], weights) for task in tasks},
        rate_factors={"motion": 0},
        batch_size=settings["batch_size"],
        learning_rate=_MEMBER_RATE * settings["learning_rate"],
        augmentation=nn.Augmentation(*mirror, gain=0.1, stretch=0.1),
        seed=seed,
    )
    ensemble = train_ensemble(
        lambda member_seed: (member(cropped, member_seed), member(x.shape[1], member_seed)),
        x,
        targets,
        options,
        members=MEMBERS,
        weights=weights,
        people=people,
        left_out_by=left_out_by,
        progress=settings["progress"],
    )
    widths = {
        task.name: conformal_widths(task.scale * (ensemble.held_out[task.name][:, 0] - targets[task.name]), people)
        for task in tasks
        if not task.labels and len(left_out_by)
    }
    return ensemble.network, ensemble.history, widths
