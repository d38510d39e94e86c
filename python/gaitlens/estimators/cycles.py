"""The gait-cycle CNN of Filtjens et al. (2021)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import zscore

from gaitlens import _core, nn
from gaitlens._helpers.arrays import Array, whole_number
from gaitlens.estimators.base import (
    NetworkClassifier,
    NetworkEstimator,
    NetworkRegressor,
    balanced_weights,
    conditioned,
    group_codes,
    mixture_recipe,
    new_model,
    on_its_device,
    require_finite,
    scaling_step,
)
from gaitlens.model import Model, step
from gaitlens.model.card import Card
from gaitlens.model.gait_input import gait_to_learn
from gaitlens.model.inputs import Cycles

SCALINGS = ("shape", "joint", "cycle")
_POSTURE_REMOVED = 0.7  # more than this hides a crouch of 15 degrees; less lets marker placement mislead
_USUAL_STRIDE_S, _COPIES = 1.1, 4


def _conditioning(raw: Array, scaling: str) -> list[dict[str, Any]]:
    if scaling == "cycle":
        return [step("rescale_each")]
    steps = [step("shrink_mean", share=_POSTURE_REMOVED)] if scaling == "shape" else []
    return [*steps, scaling_step(conditioned(steps, raw) if steps else raw, to_range=True)]


@dataclass(kw_only=True, eq=False, repr=False)
class _CycleNetwork(NetworkEstimator):
    filters: Sequence[int] = (16, 32)
    kernel_size: int = 5
    dropout: float = 0.3
    max_norm: float = 3.0
    epochs: int = 60
    batch_size: int = 16
    learning_rate: float = 5e-3
    scaling: str = "joint"
    other_devices: bool = True
    members: int = 1
    kernels: bool = True

    def _trained(self, raw: Array, targets: Array, classes: int, groups: ArrayLike | None, gait: Any) -> Model:
        """`targets` are class codes, or z-scores if there are 0 `classes`."""
        if self.scaling not in SCALINGS:
            raise ValueError(f"scaling is {self.scaling!r}; give 'shape', 'joint' or 'cycle'")
        if gait is not None and whole_number(self.members, "members", 1) < 3:
            raise ValueError(f"members is {self.members}, but gait needs three or more; give 4, or leave gait out")
        require_finite(raw)
        count, people, steps = len(raw), group_codes(groups, len(raw)), _conditioning(raw, self.scaling)
        layers = _core.cycle_network(raw.shape[1:], classes or 1, list(self.filters), self.kernel_size, self.dropout)
        options = {name: getattr(self, name) for name in ("epochs", "batch_size", "learning_rate", "max_norm")}
        options |= {"schedule": "sigmoid", "seed": self._seed(), "examples_per_epoch": count}
        if self.other_devices:
            raw = _core.on_other_devices(raw, raw.shape[1] / _USUAL_STRIDE_S, _COPIES, options["seed"])
        if self.members == 1:
            loss = nn.Loss(class_weights=balanced_weights(targets, classes).tolist()) if classes else "squared_error"
            targets = np.tile(targets, len(raw) // count)
            return self._one_network(layers, Cycles(), steps, raw, targets, loss=loss, **options)
        recipe = {"layers": layers, "members": self.members, "training": nn.TrainOptions(**options)._for_engine([])}
        recipe |= mixture_recipe(self.kernels, gait_to_learn(gait, count), groups is not None)
        recipe |= self._dealing(people, options["seed"])
        examples = conditioned(steps, raw)
        network, mixture = self._trained_by(_core.train_on_cycles, examples, targets, people, classes, **recipe)
        return new_model(Cycles(), steps, network, card=Card(mixture=mixture))


class CycleClassifier(NetworkClassifier, _CycleNetwork):
    """Classifies time-normalised gait cycles, shaped (cycles, 101, joints), such as hip, knee and ankle angles.

    Parameters
    ----------
    filters, kernel_size, dropout
        One block of convolution, ReLU and max pooling for each entry of `filters`; then global average pooling.
    max_norm
        The limit on the length of each unit's incoming weights.
    epochs, batch_size, learning_rate
        For Adam. The rate decays along a sigmoid, and classes are weighted to count equally.
    scaling
        "joint" maps each joint's range over the training cycles to [-1, 1]. "shape" first removes most of each
        curve's mean, which suits unseen people better. "cycle" rescales every cycle alone, which erases differences
        in range of motion.
    other_devices
        Whether it trains on copies of the cycles with other noise, bandwidth, resolution, offsets and gain. The paper
        does not.
    members
        The number of CNNs; the paper has one. With three or more, and `groups` of six or more people, simpler kinds of
        member join them as in `WindowClassifier`, and people count equally. `fit` then takes `gait` too.
    kernels
        Whether fixed filters with a linear head may be among those kinds.
    random_state, progress, device
        The seed; whether to show a progress bar (by default, in a terminal or notebook); and "cpu" or "cuda".
    """

    @on_its_device
    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None, *, gait: Any = None) -> CycleClassifier:
        """For one member, as in the paper, every cycle counts the same, and `groups` serves the stored reference."""
        raw = self._examples(X)
        classes, codes = self._encode(y, len(raw))
        people = group_codes(groups, len(raw))
        self._keep_classifier(self._trained(raw, codes, len(classes), groups, gait), raw, classes, people)
        self._keep_controls(raw, codes, people)
        return self


class CycleRegressor(NetworkRegressor, _CycleNetwork):
    """Estimates a number, such as a clinical score, from a gait cycle. It has the parameters of `CycleClassifier`."""

    @on_its_device
    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None, *, gait: Any = None) -> CycleRegressor:
        raw = self._examples(X)
        values = self._numbers(y, len(raw))
        model = self._trained(raw, zscore(values), 0, groups, gait)
        self._keep_regressor(self._in_real_units(model, values), raw, group_codes(groups, len(raw)))
        return self
