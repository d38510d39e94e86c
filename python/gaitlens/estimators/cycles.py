"""The gait-cycle CNN of Filtjens et al. (2021)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import zscore

from gaitlens import _core, nn
from gaitlens._helpers.arrays import Array
from gaitlens.estimators.base import (
    NetworkClassifier,
    NetworkEstimator,
    NetworkRegressor,
    balanced_weights,
    conditioned,
    group_codes,
    on_its_device,
    require_finite,
    scaling_step,
)
from gaitlens.model import Model, step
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

    def _trained(self, raw: Array, targets: Array, outputs: int, loss: nn.Loss) -> Model:
        if self.scaling not in SCALINGS:
            raise ValueError(f"scaling is {self.scaling!r}; give 'shape', 'joint' or 'cycle'")
        require_finite(raw)
        layers = _core.cycle_network(raw.shape[1:], outputs, list(self.filters), self.kernel_size, self.dropout)
        options = {name: getattr(self, name) for name in ("epochs", "batch_size", "learning_rate", "max_norm")}
        options |= {"loss": loss, "schedule": "sigmoid", "seed": self._seed()}
        steps = _conditioning(raw, self.scaling)
        if self.other_devices:
            options["examples_per_epoch"] = len(raw)
            raw = _core.on_other_devices(raw, raw.shape[1] / _USUAL_STRIDE_S, _COPIES, options["seed"])
            targets = np.tile(targets, _COPIES)
        return self._one_network(layers, Cycles(), steps, raw, targets, **options)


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
    random_state, progress, device
        The seed; whether to show a progress bar (by default, in a terminal or notebook); and "cpu" or "cuda".
    """

    @on_its_device
    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None) -> CycleClassifier:
        """As in the paper, every cycle counts the same in training. `groups` serves the stored reference alone."""
        raw = self._examples(X)
        classes, codes = self._encode(y, len(raw))
        loss = nn.Loss(class_weights=balanced_weights(codes, len(classes)).tolist())
        self._keep_classifier(self._trained(raw, codes, len(classes), loss), raw, classes)
        self._keep_controls(raw, codes, group_codes(groups, len(raw)))
        return self


class CycleRegressor(NetworkRegressor, _CycleNetwork):
    """Estimates a number, such as a clinical score, from a gait cycle. It has the parameters of `CycleClassifier`."""

    @on_its_device
    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None) -> CycleRegressor:
        raw = self._examples(X)
        values = self._numbers(y, len(raw))
        model = self._trained(raw, zscore(values), 1, nn.Loss("squared_error"))
        self._keep_regressor(self._in_real_units(model, values), raw, group_codes(groups, len(raw)))
        return self
