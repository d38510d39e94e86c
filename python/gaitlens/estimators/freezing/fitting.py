"""Fitting a segmenter: its members, and then the settings that turn their answer into episodes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gaitlens import _core, nn
from gaitlens._helpers.arrays import Array
from gaitlens._helpers.side_by_side import side_by_side
from gaitlens.estimators.ensemble import merged
from gaitlens.estimators.folds import assign_folds
from gaitlens.estimators.freezing import crops as segment_training
from gaitlens.estimators.freezing.conditioning import Steps, scarcity
from gaitlens.estimators.freezing.episode_rules import EpisodeRule, Ratings
from gaitlens.estimators.subnetwork import subnetwork
from gaitlens.model import step

_STILLNESS_REACH_S = 10
_STILLEST = 0.6  # once conditioned
_LEVELLING = 0.4  # with more, a person whose logits span a narrow range can lose every episode
_HEAD_START, _CLEAR_GAIN = 0.2, 0.05  # in merit
_ADAPTING_DRAWS, _ADAPTING_RATE = 960, 0.001
_FEWEST_PEOPLE = 4  # with fewer, no member can spare any


@dataclass(frozen=True, eq=False)
class Rated:
    recordings: Sequence[Array]
    masks: Sequence[Array]  #: for each frame 1, 0, or NaN where nothing was rated
    people: Array  #: for each recording, from 0
    rate_hz: float

    @property
    def headcount(self) -> int:
        return len(set(self.people))

    @property
    def freezers(self) -> list[int]:
        return sorted({person for person, mask in zip(self.people, self.masks, strict=True) if np.any(mask == 1)})


def with_settings(steps: Steps, **settings: Any) -> Steps:
    return [step("episodes", **(steps[0]["attributes"] | settings)), *steps[1:]]


def segment(network: nn.Network, steps: Steps, recording: Array) -> tuple[Array, Array, float]:
    """Each frame's probability, the episodes in frames, and the recording's floor."""
    single = network if network.dtype == np.float32 else network.astype("float32")
    return _core.Network32.Segmenter(single._engine, list(steps)).segment(recording)


def _stillness(stretches: Sequence[tuple[Array, Array, int]], reach: int) -> float:
    """Clearly less movement than surrounded nearly any rated freeze."""
    around = np.concatenate([_core.running_rms(values, reach)[frozen == 1] for values, frozen, _ in stretches])
    return min(_STILLEST, 0.8 * float(np.quantile(around, 0.005)))


def _stretches(data: Rated, steps: Steps) -> list[tuple[Array, Array, int]]:
    stretches = segment_training.rated_stretches(steps, data.recordings, data.masks, data.people)
    for label, what in ((1, "frozen"), (0, "free of freezing")):
        if not any(np.any(frozen == label) for _, frozen, _ in stretches):
            raise ValueError(f"no rated time outside gaps is {what}; add a recording with some, since both are needed")
    return stretches


def _left_out(data: Rated, members: int, seed: int) -> Array:
    """For each recording, the member that does not train on its person, or -1."""
    if members < 3 or data.headcount < _FEWEST_PEOPLE or len(data.freezers) < 2:
        return np.full(len(data.people), -1)
    return assign_folds(data.people, np.isin(data.people, data.freezers), members, seed)


def _tuned(judges: Sequence[nn.Network], steps: Steps, data: Rated) -> Steps:
    """`judges` has a network for each recording."""

    def judged(own: Steps) -> list[tuple[Array, Array, float]]:
        return [segment(judge, own, recording) for judge, recording in zip(judges, data.recordings, strict=True)]

    ratings, plain = Ratings(data.masks, data.rate_hz), judged(steps)
    rule, merit = ratings.best_rule([found[0] for found in plain], EpisodeRule())
    floors = [floor for _, _, floor in plain if np.isfinite(floor)]
    levelled = with_settings(steps, levelling=_LEVELLING, usual_floor=np.median(floors))
    other_rule, other_merit = ratings.best_rule([found[0] for found in judged(levelled)], EpisodeRule())
    # A network that has met few people will meet an unlike walk, whether or not one is among them.
    if other_merit + _HEAD_START * scarcity(data.headcount) > merit + _CLEAR_GAIN:
        steps, rule = levelled, other_rule
    return with_settings(steps, **rule.in_frames(data.rate_hz))


def fit_members(
    data: Rated,
    steps: Steps,
    augmentation: nn.Augmentation,
    adjacency: Array | None,
    *,
    members: int,
    draws: int,
    seed: int,
    progress: bool | None,
) -> tuple[nn.Network, Steps]:
    """Each member leaves some people out, and its answers for those choose the settings."""
    rate_hz, stretches = data.rate_hz / steps[0]["attributes"]["averaged"], _stretches(data, steps)
    frames, reach = segment_training.crop_frames(rate_hz), round(_STILLNESS_REACH_S * rate_hz)
    crops, left_out = segment_training.crops_of(stretches, frames, 2 * draws, seed), _left_out(data, members, seed)

    def trained(number: int) -> nn.Network:
        network = segment_training.new_member((frames, *crops.x.shape[2:]), rate_hz, adjacency, seed + number)
        used = ~np.isin(crops.people, data.people[left_out == number])
        options = {"learning_rate": 0.012, "augmentation": augmentation, "seed": seed + number}
        segment_training.train_on(network, crops, used | ~used.any(), draws, **options)
        return subnetwork(network, [segment_training.OUTPUT])

    networks = side_by_side(trained, members, progress)
    ensemble = merged(networks)
    steps = with_settings(steps, stillness=_stillness(stretches, reach), stillness_reach=reach)
    return ensemble, _tuned([networks[number] if number >= 0 else ensemble for number in left_out], steps, data)


def adapted(
    network: nn.Network, steps: Steps, augmentation: nn.Augmentation, data: Rated, seed: int
) -> tuple[nn.Network, Steps]:
    """A copy after a short, slow training on `data`, with a threshold for those people."""
    frames, stretches = network.shapes()[network.inputs[0]][0], _stretches(data, steps)
    crops = segment_training.crops_of(stretches, frames, 2 * _ADAPTING_DRAWS, seed)
    start, network = network.parameters(), network.to(network.device)
    options = {"learning_rate": _ADAPTING_RATE, "augmentation": augmentation, "seed": seed}
    segment_training.train_on(network, crops, np.ones(len(crops.x)), _ADAPTING_DRAWS, **options)
    # Going only half of the way keeps most of what many people taught.
    network.set_parameters({name: (value + start[name]) / 2 for name, value in network.parameters().items()})
    own = steps[0]["attributes"]
    stillness = min(own["stillness"], _stillness(stretches, own["stillness_reach"]))
    steps = with_settings(steps, levelling=0, stillness=stillness)
    before = EpisodeRule(own["threshold"], own["shortest_gap"] / data.rate_hz, own["shortest"] / data.rate_hz)
    probabilities = [segment(network, steps, recording)[0] for recording in data.recordings]
    rule, _ = Ratings(data.masks, data.rate_hz).best_rule(probabilities, before, 0.1)
    return network, with_settings(steps, threshold=rule.threshold)
