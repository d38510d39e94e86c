"""Training a network. The loop itself runs in C++."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from numpy.typing import ArrayLike

from gaitlens._helpers.arrays import Array, InputData, input_arrays, real_array, whole_number
from gaitlens._helpers.progress import Progress
from gaitlens.nn._training_layout import TrainingLayout
from gaitlens.nn.network import Network

Labels = ArrayLike | Mapping[str, ArrayLike]


@dataclass(frozen=True)
class Loss:
    """How one output's error is measured. A label of NaN is missing and takes no part.

    "cross_entropy" takes class numbers or probabilities, or 0 and 1 for a single logit;
    "squared_error" takes values; "gaussian_mixture" takes one
    value for an output of m mixing logits, m means and m log deviations.

    An output shaped (frames, ...) has a loss for every frame. Its labels have as many frames as the input, and then
    follow crops and stretches, or as many as the output. An imported output (classes, frames) or
    (stages, classes, frames) takes a class for each frame too, and the stages' losses are summed.
    """

    kind: str = "cross_entropy"
    class_weights: Sequence[float] = ()
    weight: float = 1.0
    smoothing: float = 0.0  #: weight of the squared change in log-probability between frames; MS-TCN uses 0.15


@dataclass(frozen=True)
class Augmentation:
    """Random changes to each training example. A feature is one value of a frame, such as a channel.

    Examples with more frames than the network takes are also cropped at a random place.
    """

    mirror: Sequence[int] = ()  #: half the time, feature i becomes feature mirror[i]...
    mirror_signs: Sequence[float] = ()  #: ...times this, if given
    gain: float = 0.0  #: deviation of the logarithm of each feature's gain
    overall_gain: float = 0.0  #: the same, for one gain on all features
    feature_dropout: float = 0.0  #: the chance that a feature is zero throughout
    noise: float = 0.0  #: deviation of noise on every value
    stretch: float = 0.0  #: time runs up to this share faster or slower, as far as the frames allow
    #: Sensors that are each turned to any orientation. Each lists the features of its vectors, three at a time.
    rotated: Sequence[Sequence[int]] = ()
    sensor_dropout: float = 0.0  #: the chance that one of those sensors is zero throughout


@dataclass(frozen=True)
class TrainOptions:
    """The settings of `train` and `Trainer`, which take them as keywords."""

    loss: Loss | str | Mapping[str, Loss | str] = "cross_entropy"  #: for every labelled output, or by output
    epochs: int = 40
    batch_size: int = 100
    examples_per_epoch: int = 0  #: 0 for as many as there are
    learning_rate: float = 1e-3
    weight_decay: float = 0.0  #: decoupled, as in AdamW
    schedule: str = "constant"  #: or "cosine", "sigmoid", "step"
    warmup: float = 0.0  #: the share of the run over which the rate rises from 0
    clip_norm: float = 0.0  #: a limit on the length of the whole gradient
    max_norm: float = 0.0  #: a limit on the length of each unit's incoming weights
    rate_factors: Mapping[str, float] = field(default_factory=dict)  #: on the learning rate, by layer; 0 freezes one
    patience: int = 0  #: stop after this many epochs without a better validation loss
    augmentation: Augmentation = field(default_factory=Augmentation)
    seed: int = 0

    def _for_engine(self, outputs: Sequence[str]) -> dict[str, Any]:
        options = {**vars(self), "augmentation": asdict(self.augmentation), "objectives": []}
        for name in ("epochs", "batch_size", "examples_per_epoch", "patience", "seed"):
            options[name] = whole_number(options[name], name, 1 if name in ("epochs", "batch_size") else 0)
        for name in ("learning_rate", "weight_decay", "warmup", "clip_norm", "max_norm"):
            options[name] = float(real_array(options[name], name))
        options["rate_factors"] = {str(layer): float(factor) for layer, factor in self.rate_factors.items()}
        if isinstance(self.loss, Mapping) and not set(self.loss) <= set(outputs):
            raise ValueError(f"there are losses for {list(self.loss)}, but labels for {list(outputs)}")
        for output in outputs:
            given = self.loss.get(output, Loss()) if isinstance(self.loss, Mapping) else self.loss
            loss = Loss(given) if isinstance(given, str) else given
            options["objectives"].append({"output": output, "loss": loss.kind, **vars(loss)})
        return options


@dataclass(frozen=True)
class History:
    """What `train` did: for each epoch its loss, validation_loss and learning_rate."""

    epochs: list[dict[str, float]]
    best_epoch: int  #: the one whose weights the network has, from 0


def _labelled_outputs(network: Network, y: Labels) -> list[str]:
    if not isinstance(y, Mapping) and len(network.outputs) > 1:
        raise ValueError(f"the network has the outputs {network.outputs}; give the labels as a dictionary by output")
    return list(y) if isinstance(y, Mapping) else network.outputs


def _dataset(
    layout: TrainingLayout, network: Network, x: InputData, y: Labels, weights: ArrayLike | None = None
) -> tuple[Any, ...]:
    by_output = y if isinstance(y, Mapping) else {network.outputs[0]: y}
    labels = layout.labels({name: real_array(values, "the labels") for name, values in by_output.items()})
    inputs = layout.inputs(input_arrays(x, network.inputs))
    return inputs, labels, () if weights is None else real_array(weights, "sampling_weights")


def _laid_out(network: Network, y: Labels, settings: TrainOptions) -> tuple[TrainingLayout, dict[str, Any]]:
    options = settings._for_engine(_labelled_outputs(network, y))
    layout = TrainingLayout(network, options["objectives"])
    return layout, options | {"objectives": layout.objectives}


def train(
    network: Network,
    x: InputData,
    y: Labels,
    *,
    validation: tuple[InputData, Labels] | None = None,
    sampling_weights: ArrayLike | None = None,
    callback: Callable[[dict[str, float]], bool | None] | None = None,
    progress: bool | None = None,
    **options: Any,
) -> History:
    """Trains `network` in place with Adam; `options` are the fields of `TrainOptions`.

    With `validation`, the network ends with the weights of its best epoch. With `sampling_weights`, examples are
    drawn with replacement in those proportions. `callback` gets each epoch's report and may return False to stop.
    If training fails or is interrupted, the network stays as it was.
    """
    settings = TrainOptions(**options)
    layout, engine_options = _laid_out(network, y, settings)
    outputs = _labelled_outputs(network, y)
    if validation is not None and set(_labelled_outputs(network, validation[1])) != set(outputs):
        raise ValueError(f"the validation labels must be for the same outputs as the training labels: {outputs}")
    reports: list[dict[str, float]] = []
    with Progress("training", settings.epochs, progress) as bar:

        def on_epoch(report: dict[str, float]) -> bool:
            reports.append(report)
            bar.update(len(reports), f"loss {report['loss']:.4g}")
            answer = callback(report) if callback else None
            return answer is None or bool(answer)

        held_out = None if validation is None else _dataset(layout, network, *validation)
        engine, best = layout.network._engine.trained(
            _dataset(layout, network, x, y, sampling_weights), held_out, engine_options, on_epoch
        )
    network._use(engine if layout.network is network else network._engine.with_parameters(engine.parameters()))
    return History(reports, best)


class Trainer:
    """Training one batch at a time, for a loop of your own.

    It works on a copy of `network`, in one thread at a time.
    """

    def __init__(self, network: Network, x: InputData, y: Labels, **options: Any) -> None:
        self._options = TrainOptions(**options)
        self._start = network
        layout, engine_options = _laid_out(network, y, self._options)
        engine = layout.network._engine
        self._engine = engine.Trainer(engine, _dataset(layout, network, x, y), engine_options)

    def step(self, batch: ArrayLike, learning_rate: float | None = None) -> float:
        """One update from the examples with these numbers. Returns their loss before it."""
        return self._engine.step(batch, self._options.learning_rate if learning_rate is None else learning_rate)

    def gradient(self, batch: ArrayLike) -> tuple[float, dict[str, Array]]:
        """The loss that the next step would see, and its gradient by parameter."""
        loss, gradient = self._engine.gradient(batch)
        return loss, gradient.parameters()

    def network(self) -> Network:
        """The network as trained so far."""
        return self._start._copy_of(self._start._engine.with_parameters(self._engine.network().parameters()))
