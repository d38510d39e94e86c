"""What the estimators share: input checks, prediction, saving and loading."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from functools import wraps
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from gaitlens import _core, nn
from gaitlens._helpers.arrays import Array, evenly, plain, real_array, softmax, whole_number
from gaitlens._helpers.device import current_device, device
from gaitlens._helpers.files import PathLike
from gaitlens._helpers.progress import Progress
from gaitlens._helpers.words import class_name, listed
from gaitlens.estimators.folds import dealing_order
from gaitlens.estimators.label_kinds import as_numbers
from gaitlens.estimators.references import baseline_class, keep_typical
from gaitlens.intake.applicability import warn_of_examples
from gaitlens.intake.fingerprints import fingerprints_of
from gaitlens.intake.sizes import channel_statistics
from gaitlens.model import Model, Steps, step, with_parts
from gaitlens.model.decoders import Classes, Number
from gaitlens.model.gait_input import gait_input, gait_names, with_gait
from gaitlens.model.inputs import Input, ReadyCut
from gaitlens.model.model import EARLIEST
from gaitlens.recordings.skeletons import Skeleton
from gaitlens.relevance.checks import with_random_weights

Method = TypeVar("Method", bound=Callable[..., Any])
Fitted = TypeVar("Fitted", bound="NetworkEstimator")
_MOST_FINGERPRINTS = 256  # of examples, one for each person; a study keeps those of whole recordings


def on_its_device(method: Method) -> Method:
    """Every network that the method makes is on the estimator's device."""

    @wraps(method)
    def placed(self: Any, *arguments: Any, **keywords: Any) -> Any:
        with device(self.device or current_device()):
            return method(self, *arguments, **keywords)

    return cast(Method, placed)


def conditioned(steps: Steps, x: Array) -> Array:
    return _core.Conditioning(list(steps)).apply(x)


def require_finite(x: Array) -> None:
    """Refuses a missing or infinite value, naming its example, frame and channel."""
    if not np.isfinite(x.sum(dtype=float)):
        conditioned([], x)  # the engine finds the place


def one_for_each(y: ArrayLike, count: int, name: str = "y") -> Array:
    """`y` as (count,), from that or from one column."""
    labels = np.asarray(y)
    if labels.shape not in ((count,), (count, 1)):
        raise ValueError(f"{name} must hold one label for each of the {count} examples, but is shaped {labels.shape}")
    return labels.reshape(count)


def same_class(first: Array, second: Array) -> Array:
    """Compares labels by name, so that 2, 2.0 and "2" are one class."""
    names = [np.array([class_name(label) for label in labels.tolist()]) for labels in (first, second)]
    return (names[0] == names[1]) | (first.astype(object) == second.astype(object))


def scaling_step(x: Array, to_range: bool = False) -> dict[str, Any]:
    """Standardisation, or rescaling to [-1, 1], fitted on `x` for each value of a frame."""
    centre, scale = _core.fit_scaling(x.reshape(len(x), x.shape[1], -1), to_range)
    return step("scale", centre=centre, scale=scale)


def group_codes(groups: ArrayLike | None, count: int) -> Array:
    """People numbered from 0. Without groups, each example stands for a person."""
    if groups is None:
        return np.arange(count)
    values = np.asarray(groups)
    if values.shape != (count,) or pd.isna(values).any():
        raise ValueError(
            f"groups must name the person of each of the {count} examples, but is shaped {values.shape} or has gaps"
        )
    return pd.factorize(values, sort=True)[0]


def balanced_weights(codes: Array, classes: int) -> Array:
    return len(codes) / (classes * np.maximum(np.bincount(codes, minlength=classes), 1))


def mixture_recipe(kernels: bool, gait: pd.DataFrame, knows_people: bool) -> dict[str, Any]:
    """As the engine takes it. Kinds of member are weighed on left-out people, so without groups there is only one."""
    if not knows_people and not gait.empty:
        raise ValueError("gait is given without groups; give each example's person, so that its worth can be judged")
    return {"kernels": bool(kernels) and knows_people, "gait_names": list(gait), "gait": gait.to_numpy()}


def new_model(input: Input, transforms: Steps, network: nn.Network, **parts: Any) -> Model:
    return with_parts(Model(network), input=input, transforms=transforms, **parts)


@dataclass(kw_only=True, eq=False, repr=False)
class NetworkEstimator(BaseEstimator):
    """Its parameters are dataclass fields. After `fit`, `model_` holds the network with its other parts."""

    random_state: Any = None
    progress: bool | None = None
    device: str | None = None

    _axes: ClassVar[tuple[str, ...]] = ("frames", "channels")
    if TYPE_CHECKING:
        model_: Model = field(init=False)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "model_")

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "model_" in state and isinstance(self.model_.input, ReadyCut):  # the earliest pickles do not state it
            self.model_.details |= {"examples": EARLIEST.get(type(self).__name__)}

    def _seed(self) -> int:
        return int(check_random_state(self.random_state).randint(2**31 - 1))

    def _trained_by(self, train: Callable[..., Any], *data: Any, **recipe: Any) -> Any:
        """What one of the engine's recipes gives, with its network first. See models/training."""
        for name in ("members", "epochs", "batch_size", "draws", "width", "blocks"):
            if recipe.get(name) is not None:
                recipe[name] = whole_number(recipe[name], name, 1)
        with Progress("training", show=self.progress) as bar:
            engine, *rest = train(*data, recipe, current_device(), bar.share_done)
        return nn.Network(engine.description(), parameters=engine.parameters()), *rest

    def _one_network(
        self, layers: Mapping[str, Any], input: Input, steps: Steps, raw: Array, targets: Array, **options: Any
    ) -> Model:
        """A model of one network from the description `layers`. `options` are keywords of `nn.train`, with a seed."""
        network = nn.Network(layers, seed=options["seed"])
        options.setdefault("progress", self.progress)
        self.history_ = nn.train(network, conditioned(steps, raw), targets, **options)
        return new_model(input, steps, network)

    def _dealing(self, people: Array, seed: int | None = None) -> dict[str, Any]:
        """A recipe's seed, and the order in which it deals these people into its members' folds."""
        seed = self._seed() if seed is None else seed
        return {"seed": seed, "dealing_order": dealing_order(people.max() + 1, seed)}

    def _examples(self, X: ArrayLike) -> Array:
        x = real_array(X, "X")
        if x.ndim != 1 + len(self._axes) or x.size == 0:
            raise ValueError(f"X must be shaped (examples, {', '.join(self._axes)}) and not be empty, but is {x.shape}")
        return x.astype(np.float32, order="C", copy=False)

    def _network_input(self, X: Any) -> Array:
        check_is_fitted(self)
        return self.model_.condition(X)

    def _default_output(self) -> str:
        return ""

    def _gait_input(self, gait: Any, count: int) -> Array | None:
        if gait is None and (names := gait_names(self.model_)):
            warnings.warn(
                f"this model also takes its recording's gait parameters ({listed(names, 3)}), and is less accurate "
                "without them; give gait=gaitlens.gait_parameters(recording), or gait={} to take them as typical",
                stacklevel=4,
            )
        return gait_input(self.model_, gait, count)

    def _forward(self, X: Any, gait: Any = None) -> Any:
        check_is_fitted(self)
        x = self._examples(X)
        outputs = self._in_blocks(x, self._gait_input(gait, len(x)))
        warn_of_examples(self.model_, x)
        return outputs

    def _in_blocks(self, x: Array, standardised_gait: Array | None) -> Any:
        """So that the conditioned copy stays small."""
        size = max(1, 2**23 // x[0].size)
        if len(x) > size and not self.__sklearn_tags__().input_tags.allow_nan:
            require_finite(x)  # names the place within X, not within a block
        outputs = []
        for rows in (slice(start, start + size) for start in range(0, len(x), size)):
            gait = None if standardised_gait is None else standardised_gait[rows]
            outputs.append(self.model_.network.forward(with_gait(self.model_, self._network_input(x[rows]), gait)))
        if isinstance(outputs[0], dict):
            return {name: np.concatenate([part[name] for part in outputs]) for name in outputs[0]}
        return np.concatenate(outputs)

    def _keep(self, model: Model, raw: Array, people: Array) -> None:
        """Stores a trained model with a summary of its training data, for bounds and for warnings about unlike data."""
        sample = raw[:: 1 + raw.size // 4_000_000]
        prepared, statistics = model.condition(sample), channel_statistics(np.nan_to_num(sample))
        model.card.input_range = [float(prepared.min()), float(prepared.max())]
        model.card.training_statistics = plain(np.percentile(statistics, [1, 99], axis=0))
        knows_people = people.max() + 1 < len(people)
        if not model.card.envelope:
            model.card.envelope = _core.fit_envelope(model._parts(), raw, people if knows_people else people[:0])
        firsts = evenly(np.unique(people, return_index=True)[1], _MOST_FINGERPRINTS)
        model.card.fingerprints = fingerprints_of(raw[firsts])
        self.model_ = model

    def _to_model(self) -> Model:
        check_is_fitted(self)
        settings = self.get_params() | {
            "device": None,
            "random_state": self.random_state if isinstance(self.random_state, int | np.integer) else None,
        }
        if isinstance(settings.get("skeleton"), Skeleton):
            settings["skeleton"] = asdict(settings["skeleton"])
        model = with_parts(self.model_)
        model.card.estimator = next(
            kind.__name__ for kind in type(self).__mro__ if kind.__module__.startswith("gaitlens.")
        )
        model.card.settings = plain(settings)
        return model

    @classmethod
    def _from_model(cls, model: Model) -> Any:
        stored = model.details["settings"]
        settings: dict[str, Any] = {
            key: tuple(value) if isinstance(value, list) else value for key, value in stored.items()
        }
        if isinstance(stored.get("skeleton"), dict):
            settings["skeleton"] = Skeleton.from_plain(stored["skeleton"])
        estimator = cls(**settings)
        estimator.model_ = model
        return estimator

    def save(self, path: PathLike) -> None:
        """Writes a model file, atomically, which `gaitlens.load` and C++ both open."""
        self._to_model().save(path)

    def to_onnx(self, path: PathLike) -> None:
        """Writes the model for ONNX Runtime: from raw examples to logits. See docs/onnx.md."""
        self._to_model().to_onnx(path)


class NetworkClassifier(ClassifierMixin, NetworkEstimator):
    @property
    def classes_(self) -> Array:
        return np.array(self.model_.card.labels)

    @staticmethod
    def _encode(y: ArrayLike, count: int) -> tuple[Array, Array]:
        """The classes in order, and each example's position among them. Labels such as 2.5 are classes too."""
        labels = one_for_each(y, count)
        if (missing := np.flatnonzero(pd.isna(labels))).size:
            raise ValueError(f"the label of example {missing[0]} is missing; leave that example out")
        classes, codes = np.unique(labels, return_inverse=True)
        if len(classes) < 2:
            raise ValueError(f"y holds a single class, {classes.tolist()[0]!r}; training needs two or more")
        return classes, codes

    def _keep_classifier(self, model: Model, raw: Array, classes: Array, people: Array) -> None:
        output = model.network.outputs[0]
        model.classes = {output: [class_name(label) for label in classes.tolist()]}
        model.decoders = model.decoders or {output: Classes()}
        model.card.labels = classes.tolist()
        self._keep(model, raw, people)

    def _keep_controls(self, raw: Array, codes: Array, people: Array) -> None:
        ((output, names),) = self.model_.classes.items()
        name = baseline_class(names)
        keep_typical(self, raw, people, output, codes == names.index(name), name)

    def decision_function(self, X: ArrayLike, *, gait: Any = None) -> Array:
        """The logits; with two classes, the second's less the first's."""
        logits = self._forward(X, gait)
        return logits[:, 1] - logits[:, 0] if logits.shape[1] == 2 else logits

    def predict_proba(self, X: ArrayLike, *, gait: Any = None) -> Array:
        return softmax(self._forward(X, gait))

    def predict(self, X: ArrayLike, *, gait: Any = None) -> Array:
        positions = self._forward(X, gait).argmax(axis=1)
        return self.classes_[positions]

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: Any = None, *, gait: Any = None) -> float:
        """The accuracy. scikit-learn's own would refuse labels such as 2.5."""
        predicted = self.predict(X, gait=gait)
        correct = same_class(predicted, one_for_each(y, len(predicted)))
        weights = None if sample_weight is None else one_for_each(sample_weight, len(correct), "sample_weight")
        return float(np.average(correct, weights=weights))


class NetworkRegressor(RegressorMixin, NetworkEstimator):
    """Its network learns z-scores, and is kept in the label's own unit."""

    @staticmethod
    def _numbers(y: ArrayLike, count: int) -> Array:
        labels = one_for_each(y, count)
        values = as_numbers(labels)
        if (bad := np.flatnonzero(~np.isfinite(values))).size:
            raise ValueError(
                f"the label of example {bad[0]} is {labels.tolist()[bad[0]]!r}; give a number, or leave it out"
            )
        if np.ptp(values) == 0:
            raise ValueError(f"y holds a single value, {values[0]:g}; training needs two or more")
        return values

    @staticmethod
    def _in_real_units(model: Model, values: Array) -> Model:
        """For a network whose last layer learnt the z-scores of these values."""
        learnt, last = model.network.parameters(), model.network.outputs[0]
        weight, bias = learnt[f"{last}.weight"] * values.std(), learnt[f"{last}.bias"] * values.std() + values.mean()
        model.network.set_parameters({f"{last}.weight": weight, f"{last}.bias": bias})
        return with_parts(model, decoders={last: Number()})

    def _keep_regressor(self, model: Model, raw: Array, people: Array) -> None:
        self._keep(model, raw, people)
        keep_typical(self, raw, people, model.network.outputs[0])

    def predict(self, X: ArrayLike, *, gait: Any = None) -> Array:
        return self._forward(X, gait)[:, 0].astype(float)


def untrained(estimator: Fitted, seed: int) -> Fitted:
    """A copy with the same conditioning and layers, and weights as they are drawn before training."""
    twin = copy.copy(estimator)
    twin.model_ = with_parts(estimator.model_, network=with_random_weights(estimator.model_, seed))
    return twin
