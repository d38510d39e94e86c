"""Fitting a segmenter: its members, and then the settings that turn their answer into episodes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gaitlens import _core, nn
from gaitlens._helpers.arrays import Array
from gaitlens.estimators.base import new_model
from gaitlens.estimators.ensemble import train_ensemble
from gaitlens.estimators.folds import folds_of_people
from gaitlens.estimators.freezing.conditioning import network_rate_hz, scarcity, whole_recording
from gaitlens.estimators.freezing.crops import OUTPUT, crop_frames, crop_training, crops_of
from gaitlens.estimators.freezing.episode_rules import EpisodeRule, best_rule
from gaitlens.estimators.freezing.segmentation import decoder_of, engine_of, rule_of
from gaitlens.estimators.subnetwork import subnetwork
from gaitlens.model import Model, Steps, with_parts
from gaitlens.model.decoders import Episodes

_STILLNESS_REACH_S = 10
_STILLEST = 0.6  # once conditioned
_LEVELLING = 0.4  # with more, a person whose logits span a narrow range can lose every episode
_HEAD_START, _CLEAR_GAIN = 0.2, 0.05  # in the objective of `best_rule`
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


def with_settings(model: Model, **settings: Any) -> Model:
    return with_parts(model, decoders={OUTPUT: replace(decoder_of(model), **settings)})


def _stillness(stretches: Sequence[tuple[Array, Array, int]], radius: int) -> float:
    """The threshold for standing still: 0.8 times the 0.5th percentile of the RMS around rated freezes."""
    around = np.concatenate([_core.running_rms(values, radius)[frozen == 1] for values, frozen, _ in stretches])
    return min(_STILLEST, 0.8 * float(np.quantile(around, 0.005)))


def _stretches(data: Rated, transforms: Steps) -> list[tuple[Array, Array, int]]:
    """For each rated stretch: its conditioned values, the label in the middle of each averaged frame, its person."""
    cutter = whole_recording(data.rate_hz)
    stretches = [
        (values, mask[start + cutter.averaged // 2 :: cutter.averaged][: len(values)], int(person))
        for recording, mask, person in zip(data.recordings, data.masks, data.people, strict=True)
        for start, _, values in cutter.stretches(transforms, recording)
    ]
    for label, what in ((1, "frozen"), (0, "free of freezing")):
        if not any(np.any(frozen == label) for _, frozen, _ in stretches):
            raise ValueError(f"no rated time outside gaps is {what}; add a recording with some, since both are needed")
    return [stretch for stretch in stretches if not np.isnan(stretch[1]).all()]


def _left_out_by(data: Rated, with_crops: Array, members: int, seed: int) -> Array:
    """For each person, the member that does not train on them, or -1."""
    if members >= 3 and data.headcount >= _FEWEST_PEOPLE and len(data.freezers) >= 2:
        folds = folds_of_people(data.people, np.isin(data.people, data.freezers), members, seed)
        if len(set(folds[with_crops])) > 1:  # or one member would have nothing to train on
            return folds
    return np.full(data.headcount, -1)


def _tuned(model: Model, judges: Sequence[nn.Network], data: Rated) -> Model:
    """`judges` has a network for each recording."""

    def tried(settings: Model) -> tuple[EpisodeRule, float, list[float]]:
        engines = (engine_of(with_parts(settings, network=judge)) for judge in judges)
        results = [engine.segment(recording) for engine, recording in zip(engines, data.recordings, strict=True)]
        probabilities, _, floors = zip(*results, strict=True)
        return *best_rule(data.masks, probabilities, data.rate_hz, EpisodeRule()), list(floors)

    rule, objective, floors = tried(model)
    levelled = with_settings(model, levelling=_LEVELLING, usual_floor=float(np.nanmedian(floors)))
    levelled_rule, levelled_objective, _ = tried(levelled)
    # A network that has met few people will meet an unlike walk, whether or not one is among them.
    if levelled_objective + _HEAD_START * scarcity(data.headcount) > objective + _CLEAR_GAIN:
        model, rule = levelled, levelled_rule
    return with_settings(model, **rule.in_frames(data.rate_hz))


def fit_members(
    data: Rated,
    transforms: Steps,
    augmentation: nn.Augmentation,
    adjacency: Array | None,
    *,
    members: int,
    draws: int,
    seed: int,
    progress: bool | None,
) -> Model:
    """Each member leaves some people out, and its answers for those choose the decoder's settings."""
    rate_hz, stretches = network_rate_hz(data.rate_hz), _stretches(data, transforms)
    frames, radius = crop_frames(rate_hz), round(_STILLNESS_REACH_S * rate_hz)
    crops = crops_of(stretches, frames, 2 * draws, seed)
    left_out_by = _left_out_by(data, crops.people, members, seed)
    description = _core.segmenter_member((frames, *crops.x.shape[2:]), rate_hz, adjacency)

    def build(member_seed: int) -> tuple[nn.Network, nn.Network]:
        both_stages = nn.Network(description, seed=member_seed)
        return both_stages, subnetwork(both_stages, [OUTPUT])

    ensemble = train_ensemble(
        build,
        crops.x,
        dict.fromkeys(description["outputs"], crops.labels),
        crop_training(draws, learning_rate=0.012, augmentation=augmentation, seed=seed),
        members=members,
        weights=crops.probabilities,
        people=crops.people,
        left_out_by=left_out_by,
        progress=progress,
    )
    decoder = Episodes(stillness=_stillness(stretches, radius), stillness_reach=radius)
    model = new_model(whole_recording(data.rate_hz), transforms, ensemble.network, decoders={OUTPUT: decoder})
    model.classes, model.sampling_rate_hz = {OUTPUT: ("0", "1")}, data.rate_hz
    judges = [ensemble.members[number] if number >= 0 else ensemble.network for number in left_out_by[data.people]]
    return _tuned(model, judges, data)


def adapted(model: Model, augmentation: nn.Augmentation, data: Rated, seed: int) -> Model:
    """A copy after a short, slow training on `data`, with a threshold for those people."""
    stretches, decoder = _stretches(data, model.transforms), decoder_of(model)
    crops = crops_of(stretches, model.example_shape[0], 2 * _ADAPTING_DRAWS, seed)
    start, network = model.network.parameters(), model.network.to(model.network.device)
    options = crop_training(_ADAPTING_DRAWS, learning_rate=_ADAPTING_RATE, augmentation=augmentation, seed=seed)
    nn.train(network, crops.x, crops.labels, sampling_weights=crops.probabilities, progress=False, **options)
    # Going only half of the way keeps most of what many people taught.
    network.set_parameters({name: (value + start[name]) / 2 for name, value in network.parameters().items()})
    stillness = min(decoder.stillness, _stillness(stretches, decoder.stillness_reach))
    model = with_settings(with_parts(model, network=network), levelling=0, stillness=stillness)
    probabilities = [engine_of(model).segment(recording)[0] for recording in data.recordings]
    rule, _ = best_rule(data.masks, probabilities, data.rate_hz, rule_of(model), caution=0.1)
    return with_settings(model, threshold=rule.threshold)
