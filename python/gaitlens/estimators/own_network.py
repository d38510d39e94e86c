"""A user's own network as an estimator, for `gaitlens.evaluate`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import zscore

from gaitlens import nn
from gaitlens._helpers.arrays import Array, real_array
from gaitlens.estimators.base import (
    NetworkClassifier,
    NetworkEstimator,
    NetworkRegressor,
    group_codes,
    on_its_device,
    require_finite,
    scaling_step,
)
from gaitlens.model import Model, with_parts
from gaitlens.model.inputs import Cycles, Windows
from gaitlens.nn._frames_first import Steps, _chain, taking_frames_first

_TRAINING: dict[str, Any] = {"epochs": 20, "batch_size": 64, "learning_rate": 3e-3, "schedule": "cosine"}


def _taking_joints(network: nn.Network, taken: list[int], joints: int, coordinates: int) -> nn.Network:
    """For one that takes each frame as a flat row. `taken` is that row's shape, as the network was imported."""
    if joints == coordinates or sorted(taken) != sorted([joints, coordinates]):
        return network
    description = network.description()
    first, *others = description["nodes"]
    frames, name = first["attributes"]["shape"][0], f"{first['name']}, by joint"
    steps: Steps = [] if taken[0] == joints else [("transpose", {"axes": [1, 2, 3]})]
    steps.append(("reshape", first["attributes"]))
    source = first | {"name": name, "attributes": {"shape": [frames, joints, coordinates]}}
    return nn.Network(description | {"nodes": [source, *_chain(name, steps, first["name"]), *others]})


def trainable(network: nn.Network, frame_shape: tuple[int, ...]) -> nn.Network:
    """The same layers, from (frames, ...) to one vector of logits. `frame_shape` is that of the cohort."""
    if len(network.inputs) > 1 or len(network.outputs) > 1:
        raise ValueError(
            f"the network has the inputs {network.inputs} and the outputs {network.outputs}; give one of each"
        )
    time_axis, imported = network.time_axis(network.inputs[0]), network.shapes()[network.inputs[0]]
    network = taking_frames_first(network._copy_of(network._engine.up_to_logits("")))
    if time_axis and len(frame_shape) == 2:
        taken = [size for axis, size in enumerate(imported) if axis != time_axis and size > 1]
        network = _taking_joints(network, taken, *frame_shape)
    if len(shape := network.shapes()[network.outputs[0]]) != 1:
        raise ValueError(f"the network's output is shaped {shape}; end it in a value for each class, or in one number")
    return network


@dataclass(kw_only=True, eq=False, repr=False)
class _OwnNetwork(NetworkEstimator):
    """It starts from random weights, since those that it came with may have seen the people who are tested."""

    description: Mapping[str, Any]
    takes_cycles: bool = False
    training: Mapping[str, Any] = field(default_factory=dict)  #: keywords of `nn.train`

    def _examples(self, X: ArrayLike) -> Array:
        return real_array(X, "X").astype(np.float32, order="C", copy=False)

    def _trained(self, raw: Array, targets: Array, weights: Array, loss: str) -> Model:
        require_finite(raw)
        options = {**_TRAINING, "loss": loss, "seed": self._seed(), "sampling_weights": weights, **self.training}
        cutter = Cycles() if self.takes_cycles else Windows(raw.shape[1])
        return self._one_network(self.description, cutter, [scaling_step(raw)], raw, targets, **options)

    def _to_model(self) -> Model:
        """Its file opens as a `Model`."""
        return with_parts(self.model_)


class OwnClassifier(NetworkClassifier, _OwnNetwork):
    @on_its_device
    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None) -> OwnClassifier:
        """Classes are drawn equally often, and so are the people within each."""
        raw = self._examples(X)
        (classes, codes), people = self._encode(y, len(raw)), group_codes(groups, len(raw))
        cases, case_of, sizes = np.unique([people, codes], axis=1, return_inverse=True, return_counts=True)
        weights = 1 / (sizes[case_of.ravel()] * np.bincount(cases[1])[codes])
        model = self._trained(raw, codes, weights, "cross_entropy")
        (units,) = model.network.shapes()[model.network.outputs[0]]
        if units == 1:
            model.network = model.network._copy_of(model.network._engine.with_both_classes(""))
        elif units > len(classes):
            raise ValueError(
                f"the training people of a fold have only the classes {classes.tolist()}; group the classes"
            )
        self._keep_classifier(model, raw, classes, people)
        self._keep_controls(raw, codes, people)
        return self


class OwnRegressor(NetworkRegressor, _OwnNetwork):
    @on_its_device
    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None) -> OwnRegressor:
        raw = self._examples(X)
        values, people = self._numbers(y, len(raw)), group_codes(groups, len(raw))
        model = self._trained(raw, zscore(values), 1 / np.bincount(people)[people], "squared_error")
        self._keep_regressor(self._in_real_units(model, values), raw, people)
        return self
