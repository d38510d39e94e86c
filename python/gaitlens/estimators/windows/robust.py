"""The default force model, built for people it has not seen. docs/force-study.md gives the reason for each choice."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from gaitlens import _core, nn, signal
from gaitlens._helpers.arrays import Array, softmax, whole_number
from gaitlens._helpers.side_by_side import side_by_side
from gaitlens.estimators.base import conditioned, scaling_step
from gaitlens.estimators.ensemble import merged
from gaitlens.estimators.folds import assign_folds
from gaitlens.model import Model, step

_RATE_HZ = 100.0  # if none is given
_HIGH_PASS_HZ = 0.3
_CROP = 0.9  # of a window, leaving room to shift it
_FORCE_CROP_S = 1.5  # twice what the last layer sees; for the same work, many short crops beat few long ones
_FEWEST_FRAMES = 32  # of a crop; a shorter window is not cropped
_NEIGHBOUR_SHARE = 0.15  # each way, so that no stage gains more than it lends


@dataclass(frozen=True)
class Recipe:
    members: int
    twins: Array  #: for each channel, its twin on the other side, or itself
    conditioning: str  #: "body-weight", "contact" or "standard"
    rotated: Sequence[Sequence[int]]  #: for each inertial sensor, its channels in threes
    rate_hz: float | None
    seed: int
    progress: bool | None
    epochs: int | None = None
    batch_size: int = 64
    learning_rate: float = 1e-2

    @property
    def is_force(self) -> bool:
        return self.conditioning == "body-weight"


def _conditioning(raw: Array, recipe: Recipe) -> list[dict[str, Any]]:
    if recipe.conditioning == "contact":
        return [step("contact", threshold=0.15, softness=0.1)]  # low, since the shape of the load differs by sensor
    steps = (
        [step("divide_by_mean", channels=list(range(raw.shape[2]))), step("root"), step("difference")]
        if recipe.is_force
        else []
    )
    if len(recipe.rotated):  # gravity would drown out the movement, at a new angle in every window
        sections = signal.butterworth(2, _HIGH_PASS_HZ, sampling_rate_hz=recipe.rate_hz or _RATE_HZ, band="highpass")
        steps = [step("filter", sections=sections.ravel())]
    sample = conditioned(steps, raw[:: 1 + raw.size // 8_000_000])
    fitted = scaling_step(sample)["attributes"]
    centre, scale = np.array(fitted["centre"]), np.array(fitted["scale"])
    if recipe.is_force:  # one scale for all, so that a lightly loaded sensor stays quiet
        centre, scale = 0 * centre, np.full(len(scale), np.median(scale))
    # A vector's axes share one scale, and twins theirs, so that rotation and mirroring commute with the scaling.
    for axes in np.array([channel for sensor in recipe.rotated for channel in sensor], dtype=int).reshape(-1, 3):
        centre[axes], scale[axes] = 0, np.sqrt(sample[:, :, axes].var(axis=1).mean()) or 1
    twins = recipe.twins
    return [*steps, step("scale", centre=(centre + centre[twins]) / 2, scale=(scale + scale[twins]) / 2)]


def _member(frames: int, channels: int, outputs: int, recipe: Recipe, seed: int) -> nn.Network:
    description = _core.force_member((frames, channels), outputs, recipe.conditioning, recipe.rate_hz or _RATE_HZ)
    return nn.Network(description, seed=seed)


def _cropped(frames: int, recipe: Recipe) -> int:
    """The frames of a window that one training example shows."""
    if frames < _FEWEST_FRAMES:
        return frames
    most = int(frames * _CROP)
    if not recipe.is_force:
        return most
    return min(most, max(_FEWEST_FRAMES, round(_FORCE_CROP_S * (recipe.rate_hz or _RATE_HZ))))


def _augmentation(recipe: Recipe) -> nn.Augmentation:
    twins = recipe.twins.tolist()
    if recipe.conditioning == "contact":
        return nn.Augmentation(twins)
    if len(recipe.rotated):
        return nn.Augmentation(twins, overall_gain=0.15, rotated=[list(sensor) for sensor in recipe.rotated])
    gain = 0.4 if recipe.is_force else 0.2
    return nn.Augmentation(twins, gain=gain, overall_gain=0.15, feature_dropout=0.1 if len(twins) > 4 else 0)


def _targets_and_shares(people_in_class: Array, stages: Sequence[int], controls: int | None) -> tuple[Array, Array]:
    """Each class's target probabilities, and its share of the draws.

    Stages are nearly balanced and lend some probability to their neighbours. Controls keep their natural share.
    """
    targets = np.eye(len(people_in_class))
    if not stages:
        return targets, np.sqrt(people_in_class)
    stages = list(stages)
    for rank, stage in enumerate(stages):
        neighbours = [stages[i] for i in (rank - 1, rank + 1) if 0 <= i < len(stages)]
        targets[stage, stage] = 1 - _NEIGHBOUR_SHARE * len(neighbours)
        targets[stage, neighbours] = _NEIGHBOUR_SHARE
    shares = people_in_class**0.25
    shares[stages] *= people_in_class[stages].sum() / shares[stages].sum()
    if controls is not None:
        shares[controls] = people_in_class[controls]
    return targets, shares


def _calibration(logits: Array, codes: Array, people: Array, stages: Sequence[int]) -> dict[str, Any]:
    """A gain and class offsets for a person's mean logits, by maximum likelihood with a weak pull to no change.

    Stages get no offset, and so stay nearly balanced: at its natural share, a rare one is hardly ever the likeliest.
    """
    has_offset = ~np.isin(np.arange(logits.shape[1]), stages)
    means = pd.DataFrame(logits).groupby([people, codes]).mean()
    values, truth = means.to_numpy(), means.index.get_level_values(1).to_numpy()

    def loss(theta: Array) -> float:
        chances = softmax(values * np.exp(theta[0]) + has_offset * theta[1:])[np.arange(len(truth)), truth]
        return float(-np.log(chances + 1e-12).sum() + theta @ theta / 2)

    theta = minimize(loss, np.zeros(1 + logits.shape[1]), method="BFGS").x  # L-BFGS-B leaves BLAS threads spinning
    return {"gain": float(np.exp(theta[0])), "offsets": (has_offset * theta[1:]).tolist()}


def _ensemble(
    raw: Array, targets: Array, loss: str, weights: Array, left_out: Array, recipe: Recipe
) -> tuple[Model, Array]:
    """The model, and each window's output from the member that left it out. `targets` is (windows, outputs)."""
    steps = _conditioning(raw, recipe)
    x = conditioned(steps, raw)
    frames, channels = raw.shape[1:]
    cropped = _cropped(frames, recipe)
    if recipe.epochs is None:
        draws = int(np.clip(6 * len(x), 3000, 10_000))
    else:
        draws = whole_number(recipe.epochs, "epochs", 1) * len(x)
    draws *= frames // cropped

    unseen_outputs = np.zeros(targets.shape)

    def trained(number: int) -> nn.Network:
        seed, unseen = recipe.seed + number, left_out == number
        network = _member(cropped, channels, targets.shape[1], recipe, seed)
        nn.train(
            network,
            x,
            targets,
            loss=loss,
            sampling_weights=weights * ~unseen,
            epochs=1,
            examples_per_epoch=draws,
            batch_size=recipe.batch_size,
            learning_rate=recipe.learning_rate,
            weight_decay=0.2 if recipe.is_force else 0.05,
            schedule="cosine",
            warmup=0.1,
            seed=seed,
            progress=False,
            augmentation=_augmentation(recipe),
        )
        member = _member(frames, channels, targets.shape[1], recipe, seed)
        member.set_parameters(network.parameters())
        if unseen.any():
            unseen_outputs[unseen] = member.forward(x[unseen])
        return member

    members = side_by_side(trained, recipe.members, recipe.progress)
    return Model(merged(members), steps), unseen_outputs


def fit_classes(
    raw: Array, codes: Array, people: Array, stages: Sequence[int], controls: int | None, recipe: Recipe
) -> Model:
    """`stages` has the codes of ordered classes, from low to high and without `controls`; for other classes none."""
    cases, case_of, windows = np.unique(
        np.column_stack([people, codes]), axis=0, return_inverse=True, return_counts=True
    )
    people_in_class = np.bincount(cases[:, 1]).astype(float)
    targets, shares = _targets_and_shares(people_in_class, stages, controls)
    weights = (shares / people_in_class)[codes] / windows[case_of.ravel()]
    calibrated = recipe.members >= 3 and people.max() + 1 >= 2 * recipe.members and people_in_class.min() >= 2
    left_out = assign_folds(people, codes, recipe.members, recipe.seed) if calibrated else np.full(len(raw), -1)
    model, unseen_logits = _ensemble(raw, targets[codes], "cross_entropy", weights, left_out, recipe)
    if calibrated:
        model.details["calibration"] = _calibration(unseen_logits, codes, people, stages)
    return model


def fit_numbers(raw: Array, z_scores: Array, people: Array, recipe: Recipe) -> Model:
    weights = 1 / np.bincount(people)[people]
    return _ensemble(raw, z_scores[:, None], "squared_error", weights, np.full(len(raw), -1), recipe)[0]
