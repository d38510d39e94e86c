"""Training several small networks and joining them into one. See models/train_ensemble.hpp."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from gaitlens import _core, nn
from gaitlens._helpers.arrays import Array, whole_number
from gaitlens._helpers.progress import Progress
from gaitlens.nn.training import Labels, _dataset, _laid_out

_SCHEDULE = {"epochs": 1, "weight_decay": 0.05, "schedule": "cosine", "warmup": 0.1}


class Ensemble(NamedTuple):
    network: nn.Network  #: its outputs are the mean of the members'
    members: list[nn.Network]
    held_out: dict[str, Array]  #: by output, each example's from the member that left its person out, or NaN
    history: nn.History  #: of the last member


def member_options(draws: int, **options: Any) -> dict[str, Any]:
    """Keywords of `nn.train` for one pass of `draws` examples, under the schedule that all members share."""
    return _SCHEDULE | {"examples_per_epoch": draws} | options


def train_ensemble(
    build: Callable[[int], tuple[nn.Network, nn.Network]],
    x: Array,
    y: Labels,
    options: dict[str, Any],
    *,
    members: int,
    weights: Array,
    people: Array | Sequence[int] = (),
    left_out_by: Array | Sequence[int] = (),
    progress: bool | None,
) -> Ensemble:
    """From a seed, `build` gives a network to train and one that takes its weights and joins the ensemble.

    `left_out_by` has for each person the member that does not train on them, or -1.
    """
    pairs = [build(options["seed"] + number) for number in range(whole_number(members, "members", 1))]
    first, kept = pairs[0]
    layout, recipe = _laid_out(first, y, nn.TrainOptions(**options))
    engines = [(to_train._engine, to_keep._engine) for to_train, to_keep in pairs]
    with Progress("training", show=progress) as bar:
        data = _dataset(layout, first, x, y, weights)
        joined, trained, held_out, epochs = _core.train_ensemble(
            engines, data, people, left_out_by, recipe, bar.share_done
        )
    by_output = dict(zip(kept.outputs, held_out, strict=False))
    return Ensemble(kept._copy_of(joined), list(map(kept._copy_of, trained)), by_output, nn.History(epochs, 0))
