"""Classes or a number from windows of force under the feet, or of any multichannel sensor."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.stats import zscore

from gaitlens import _core, nn
from gaitlens._helpers.arrays import Array
from gaitlens._helpers.words import class_name
from gaitlens.estimators.base import (
    NetworkClassifier,
    NetworkEstimator,
    NetworkRegressor,
    balanced_weights,
    conditioned,
    group_codes,
    mixture_recipe,
    on_its_device,
    one_for_each,
    require_finite,
    scaling_step,
)
from gaitlens.estimators.folds import assign_folds
from gaitlens.estimators.label_kinds import as_numbers, has_half_steps, reference_class
from gaitlens.estimators.windows import insoles
from gaitlens.model import Model, typed_model
from gaitlens.model.card import Card
from gaitlens.model.decoders import Classes
from gaitlens.model.gait_input import gait_to_learn
from gaitlens.model.inputs import Windows
from gaitlens.recordings.imus import listed_sensors

_PAPER_NETWORKS = {
    "single": _core.force_single,
    "parallel": _core.force_parallel,
    "quadruplet": _core.force_quadruplet,
    "lstm": _core.force_lstm,
}
ARCHITECTURES = ("robust", *_PAPER_NETWORKS)
_PAPER_TRAINING = {"epochs": 40, "batch_size": 100, "learning_rate": 2e-3, "schedule": "cosine"}


class _Training(NamedTuple):
    raw: Array
    labels: Array
    people: Array
    gait: pd.DataFrame
    conditioning: str
    knows_people: bool


@dataclass(eq=False, repr=False)
class _WindowNetwork(NetworkEstimator):
    architecture: str = "robust"
    _: KW_ONLY
    epochs: int | None = None
    batch_size: int | None = None
    learning_rate: float | None = None
    patience: int = 0
    members: int = 6
    mirror_pairs: Sequence[tuple[int, int]] | None = None
    body_weight: bool | None = None
    contact: bool | None = None
    rotated: Sequence[Sequence[int]] = ()
    as_worn: bool = False
    kernels: bool = True
    sampling_rate_hz: float | None = None

    def _given(self) -> dict[str, Any]:
        settings = {"epochs": self.epochs, "batch_size": self.batch_size, "learning_rate": self.learning_rate}
        return {name: value for name, value in settings.items() if value is not None}

    def _conditioning(self, raw: Array) -> str:
        if self.architecture != "robust":
            return "standard"
        if self.body_weight and self.contact:
            raise ValueError("body_weight and contact are both True; the channels can be scaled in only one way")
        if self.body_weight or self.contact:
            return "contact" if self.contact else "body-weight"
        if len(self.rotated) or self.body_weight is False:
            return "standard"
        return insoles.conditioning_for(raw, may_be_contact=self.contact is None)

    def _training_data(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None, gait: Any) -> _Training:
        """Without the windows that cannot be scaled by body weight."""
        if self.architecture not in ARCHITECTURES:
            raise ValueError(f"architecture is {self.architecture!r}; choose one of {list(ARCHITECTURES)}")
        if self.architecture != "robust" and gait is not None:
            raise ValueError(
                f"the {self.architecture!r} model takes no gait parameters; use 'robust', or leave them out"
            )
        raw = self._examples(X)
        require_finite(raw)
        labels, people, table = one_for_each(y, len(raw)), group_codes(groups, len(raw)), gait_to_learn(gait, len(raw))
        data = _Training(raw, labels, people, table, self._conditioning(raw), groups is not None)
        if data.conditioning != "body-weight":
            return data
        inertial = [channel for sensor in listed_sensors(self.rotated, raw.shape[2]) for channel in sensor]
        loaded = insoles.loads(np.delete(raw, inertial, axis=2) if inertial else raw) > 0
        if loaded.all() or len(inertial) == raw.shape[2]:  # the engine refuses the second
            return data
        if not loaded.any():
            raise ValueError("no window carries a load, so none can be scaled by body weight; give body_weight=False")
        warnings.warn(
            f"{np.sum(~loaded)} window(s) without load are left out of training, first example {loaded.argmin()}",
            stacklevel=4,
        )
        people = group_codes(people[loaded], int(loaded.sum()))
        return data._replace(raw=raw[loaded], labels=labels[loaded], people=people, gait=table[loaded])

    def _default_model(self, data: _Training, labels: Array, names: Sequence[str] = (), **recipe: Any) -> Model:
        """`labels` are positions in `names`, or without those, numbers. See models/training/windows.hpp."""
        if self.sampling_rate_hz is not None and not 0 < self.sampling_rate_hz < np.inf:
            raise ValueError(f"sampling_rate_hz is {self.sampling_rate_hz}; give a rate above 0, or None")
        raw, people = data.raw, data.people
        recipe |= self._given() | self._dealing(people) | {"members": self.members, "signal": data.conditioning}
        recipe |= mixture_recipe(self.kernels, data.gait, data.knows_people)
        recipe |= {"as_worn": bool(self.as_worn), "knows_people": data.knows_people}
        recipe["mirror_pairs"] = insoles.known_pairs(raw) if self.mirror_pairs is None else self.mirror_pairs
        recipe |= {"rotated": listed_sensors(self.rotated, raw.shape[2]), "sampling_rate_hz": self.sampling_rate_hz}
        network, parts, mixture = self._trained_by(_core.train_on_windows, raw, labels, people, list(names), **recipe)
        return typed_model(network, parts, card=Card(mixture=mixture))

    def _paper_model(self, raw: Array, targets: Array, people: Array, classes: int, balanced: bool = False) -> Model:
        """`targets` are class codes, or z-scores if there are 0 `classes`."""
        options: dict[str, Any] = _PAPER_TRAINING | self._given() | {"patience": self.patience, "seed": self._seed()}
        held_out = np.zeros(len(raw), dtype=bool)
        if self.patience:
            held_out = assign_folds(people, targets if classes else targets > 0, 5, options["seed"]) == 0
        x, y = (raw[~held_out], targets[~held_out]) if self.patience else (raw, targets)
        steps = [scaling_step(x)]
        options["validation"] = (conditioned(steps, raw[held_out]), targets[held_out]) if self.patience else None
        weights = balanced_weights(y, classes).tolist() if balanced else []
        options["loss"] = nn.Loss(class_weights=weights) if classes else "squared_error"
        options["clip_norm"] = 1.0 if self.architecture == "lstm" else 0.0
        layers = _PAPER_NETWORKS[self.architecture](raw.shape[1:], classes or 1)
        return self._one_network(layers, Windows(raw.shape[1]), steps, x, y, **options)


@dataclass(kw_only=True, eq=False, repr=False)
class WindowClassifier(NetworkClassifier, _WindowNetwork):
    """Classifies raw windows (windows, frames, channels) of any sensor. Pass `fit` each one's person as `groups`.

    The robust model can also learn from `gait`: a table with a row for each window, which holds the parameters of that
    window's whole recording, as from `gaitlens.gait_parameters`. Its other methods then take `gait` too.

    Parameters
    ----------
    architecture
        "robust" is a small ensemble built for people it has not seen. "single", "parallel", "quadruplet" and "lstm"
        are the models of Alharthi (2024), on standardised input.
    epochs, batch_size, learning_rate
        By default 40, 100 and 0.002 for the paper's models. A robust member draws up to 10,000 windows, in batches
        of 64, at a rate of 0.01, and up to five times as many while it underfits.
    class_weight
        For the paper's models: None, or "balanced" to make classes count equally.
    patience
        For the paper's models: if above 0, a fifth of the training people is held out, and training stops after this
        many epochs without a better loss on them.
    members
        The CNNs in the robust ensemble.
    kernels
        For the robust model: whether random convolution kernels may join the CNNs. Like `gait`, they need `groups`,
        three members, and six people or one for each member.
    mirror_pairs
        For the robust model: (left, right) channel numbers. The default finds gaitpdb's layout, and otherwise
        assumes no pairs.
    body_weight
        For the robust model: whether channels are forces, to be scaled by body weight. The default looks at the data.
    contact
        For the robust model: whether channels are uncalibrated foot sensors, with an offset and gain of their own for
        each person. Each then becomes soft foot contact. Give windows of about 12 s. The default looks at the data.
    rotated
        For the robust model: inertial sensors that may be worn at any orientation, each as its channel numbers in
        threes. [[0, 1, 2, 3, 4, 5]] is one accelerometer with its gyroscope. `body_weight` or `contact` is then for
        the other channels.
    as_worn
        With `rotated`: whether members may also use the sensors as they were worn in training. That is more accurate if
        all were worn alike, and new ones must then be worn so too.
    sampling_rate_hz
        Sizes the robust model's filters in seconds. By default it takes the rate to be 100 Hz.
    ordered
        For the robust model: whether the classes are stages, which lend to their neighbours in training. Give True
        for numbers, or the classes from low to high. By default, numbers are stages if one is not whole, such as 2.5.
    random_state, progress, device
        The seed; whether to show a progress bar (by default, in a terminal or notebook); and "cpu" or "cuda".
    """

    class_weight: str | None = None
    ordered: bool | Sequence[Any] | None = None

    @on_its_device
    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None, *, gait: Any = None) -> WindowClassifier:
        if self.class_weight not in (None, "balanced"):
            raise ValueError(f"class_weight is {self.class_weight!r}; give None or 'balanced'")
        data = self._training_data(X, y, groups, gait)
        raw, labels, people = data.raw, data.labels, data.people
        classes, codes = self._encode(labels, len(raw))
        if self.architecture == "robust":
            names = [class_name(label) for label in classes.tolist()]
            stages, controls = self._stages(names)
            model = self._default_model(data, codes, names, stages=stages, controls=controls)
        else:
            model = self._paper_model(raw, codes, people, len(classes), self.class_weight == "balanced")
        self._keep_classifier(model, raw, classes, people)
        self._keep_controls(raw, codes, people)
        return self

    def _stages(self, names: list[str]) -> tuple[list[int], int | None]:
        """The positions of the stages from low to high, and that of the controls if they come below them."""
        numbers = as_numbers(names)
        if self.ordered is None or isinstance(self.ordered, bool | np.bool_):
            if self.ordered and np.isnan(numbers).any():
                raise ValueError(f"the classes {names} have no order of their own; list them in `ordered`")
            is_ordered = has_half_steps(numbers) if self.ordered is None else self.ordered
            order = np.argsort(numbers).tolist() if is_ordered else []
        else:
            given = [class_name(label) for label in self.ordered]
            if unknown := [name for name in names if name not in given]:
                raise ValueError(f"ordered is {given}, but y also has the class {unknown[0]!r}; add it in its place")
            order = sorted(range(len(names)), key=lambda position: given.index(names[position]))
        if len(order) < 3:
            return [], None
        return (order[1:], order[0]) if names[order[0]] == reference_class(names) else (order, None)

    def predict_people(self, X: ArrayLike, groups: ArrayLike, *, gait: Any = None) -> pd.DataFrame:
        """Class probabilities for each person, from all their windows.

        The robust model calibrates them on training people that each member left out, if it had three members, two
        people for each, and two in every class. Otherwise they are the mean of the windows'.
        """
        logits = self._forward(X, gait)
        group_codes(groups, len(logits))
        decoder = cast(Classes, self.model_.decoders[self.model_.network.outputs[0]])
        people = pd.DataFrame(logits).groupby(np.asarray(groups))
        rows = [decoder.person(person.to_numpy()) for _, person in people]
        return pd.DataFrame(rows, people.size().index, self.classes_)


class WindowRegressor(NetworkRegressor, _WindowNetwork):
    """Estimates a number, such as a clinical score, from raw windows. Its parameters are as in `WindowClassifier`."""

    @on_its_device
    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None, *, gait: Any = None) -> WindowRegressor:
        data = self._training_data(X, y, groups, gait)
        raw, labels, people = data.raw, data.labels, data.people
        values = self._numbers(labels, len(raw))
        if self.architecture == "robust":
            model = self._default_model(data, values)
        else:
            model = self._in_real_units(self._paper_model(raw, zscore(values), people, 0), values)
        self._keep_regressor(model, raw, people)
        return self


class ForceClassifier(WindowClassifier):
    """A `WindowClassifier`, under the name of the force paper."""


class ForceRegressor(WindowRegressor):
    """A `WindowRegressor`, under the name of the force paper."""
