"""Multi-task graph networks for skeletons: an ensemble built for unseen people, and those of Kwon et al. (2023)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from gaitlens import nn
from gaitlens._helpers.arrays import Array, real_array, softmax, whole_number
from gaitlens._helpers.words import class_name
from gaitlens.estimators import body_axes
from gaitlens.estimators.base import NetworkEstimator, conditioned, group_codes, on_its_device, same_class
from gaitlens.estimators.folds import assign_folds
from gaitlens.estimators.references import baseline_class, keep_typical
from gaitlens.estimators.skeleton import ablations as skeleton_rungs
from gaitlens.estimators.skeleton import clips as skeleton_clips
from gaitlens.estimators.skeleton import ensemble as skeleton_ensemble
from gaitlens.estimators.skeleton import prediction_intervals
from gaitlens.estimators.skeleton import start as skeleton_start
from gaitlens.estimators.skeleton.tasks import Labelled, Task, define_tasks, label_frame, to_real_units
from gaitlens.estimators.subnetwork import outputs_by_name, subnetwork
from gaitlens.model import Model
from gaitlens.recordings.skeletons import Skeleton, skeleton
from gaitlens.relevance._clips import ClipWindows

ROBUST = "robust"
LADDER = ("TCN", "GCN", "AGCN", "AT+AGCN", "AT+AGCN+GMM")
MEMBERS = 4
_MOST_DRAWS, _MEMBER_RATE = 8000, 4.0


class SkeletonScorer(NetworkEstimator):
    """Scores windows of a moving skeleton on any set of class and numeric tasks.

    `X` is (windows, frames, joints, 2 or 3), or a list of clips of any length. Short clips are lengthened, and a long
    one gets the mean output of its windows. NaN marks a missing marker. `y` is one array, or a dictionary or frame
    with one for each task, in which None or NaN is masked. Pass `groups`, the person of each example, to `fit`.

    Parameters
    ----------
    skeleton
        A name from `gaitlens.skeletons.SKELETONS`, a `Skeleton.subset` of one, or your own `Skeleton`.
    architecture
        "robust" is an ensemble of four small networks, built for people it has not seen. "TCN", "GCN", "AGCN",
        "AT+AGCN" and "AT+AGCN+GMM" are the ladder of the paper's table 3.
    sampling_rate_hz
        Sizes the filter against spikes, and lets the network average fast recordings down to about 25 Hz.
    form
        "paper" gives the paper's conditioning and ungated attention. See docs/skeleton-study.md for "improved".
    tasks
        "class" or "numeric", by name. By default a label with more than ten different numbers is numeric.
    width, blocks, hidden, dropout, components
        The feature maps, the blocks, each head's hidden layers, dropout before the heads, and the mixture's size.
        The robust model's members share out the maps, and have neither hidden layers nor a mixture.
    trimming_form, trimmed_frames
        "free" or "paper" (see docs/skeleton-study.md), and the length that the segment is resampled to.
    guided_trimming
        Whether the trimmer first learns where the evidence for the first class task lies, and is then fine-tuned
        slowly. Without it, the trimmer learns through the sampler alone, as in the paper.
    numeric_weight
        The weight of each numeric task's loss. At 1, the mixture's sharp likelihood drowns out the class tasks.
    motion
        Whether the paper's networks see each frame's change in place of positions. The robust model sees both.
    mirror_axis
        The coordinate that points sideways. If given, half the training windows are mirrored.
    epochs, examples_per_epoch, batch_size, learning_rate
        For Adam, with a cosine decay. Given `groups`, people are drawn equally often. A robust member takes four times
        the rate, and at most 8,000 windows unless `examples_per_epoch` is given.
    patience
        For the paper's networks: if above 0, a fifth of the training people is held out, unless `fit` gets
        `validation` data, and training stops after this many epochs without a better loss on them.
    random_state, progress, device
        The seed; whether to show a progress bar (by default, in a terminal or notebook); and "cpu" or "cuda".
    """

    _axes = ("frames", "joints", "coordinates")
    _examples_are = "clips"
    sampling_rate_hz: float | None = None  # for pickles that lack these
    form = "improved"

    def __init__(
        self,
        skeleton: str | Skeleton = "human36m",
        architecture: str = "AT+AGCN+GMM",
        *,
        sampling_rate_hz: float | None = None,
        form: str = "improved",
        tasks: Mapping[str, str] | None = None,
        width: int = 64,
        blocks: int = 4,
        hidden: Sequence[int] = (256, 128),
        dropout: float = 0.0,
        components: int = 3,
        trimming_form: str = "free",
        trimmed_frames: int | None = None,
        guided_trimming: bool = True,
        numeric_weight: float = 0.1,
        motion: bool = False,
        mirror_axis: int | None = None,
        epochs: int = 20,
        examples_per_epoch: int = 0,
        batch_size: int = 16,
        learning_rate: float = 1e-3,
        patience: int = 0,
        random_state: Any = None,
        progress: bool | None = None,
        device: str | None = None,
    ) -> None:
        self.skeleton = skeleton
        self.architecture = architecture
        self.sampling_rate_hz = sampling_rate_hz
        self.form = form
        self.tasks = tasks
        self.width = width
        self.blocks = blocks
        self.hidden = hidden
        self.dropout = dropout
        self.components = components
        self.trimming_form = trimming_form
        self.trimmed_frames = trimmed_frames
        self.guided_trimming = guided_trimming
        self.numeric_weight = numeric_weight
        self.motion = motion
        self.mirror_axis = mirror_axis
        self.epochs = epochs
        self.examples_per_epoch = examples_per_epoch
        self.batch_size = batch_size
        self.learning_rate = learning_rate
        self.patience = patience
        self.random_state = random_state
        self.progress = progress
        self.device = device

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _windows(self, X: Any, frames: int | None) -> ClipWindows:
        """Checked windows of that many frames, or of a length that suits `X`."""
        is_list = isinstance(X, list | tuple) and X and all(np.ndim(clip) == 3 and len(clip) for clip in X)
        clips = [real_array(clip, "X") for clip in X] if is_list else self._examples(X)
        lengths = [len(clip) for clip in clips]
        if len(shapes := sorted({clip.shape[1:] for clip in clips})) > 1:
            raise ValueError(f"the clips' frames are shaped {shapes[0]} and {shapes[1]}; give all the same joints")
        if frames is None and is_list and self.architecture == ROBUST:
            frames = min(max(lengths), skeleton_clips.window_for(lengths, self._rate_hz()))
        if not is_list and frames in (None, lengths[0]):
            cut = ClipWindows.as_they_are(np.asarray(clips))
        else:
            cut = skeleton_clips.covering_windows(list(clips), frames or max(lengths))
        return skeleton_clips.usable_windows(cut, skeleton(self.skeleton))

    def _fitted_windows(self, X: Any) -> ClipWindows:
        check_is_fitted(self)
        return self._windows(X, self.model_.network.shapes()["input"][0])

    def _network_input(self, X: Any) -> Array:
        windows, owners, _ = self._fitted_windows(X)
        if len(windows) > owners[-1] + 1:
            raise ValueError(
                f"example {np.bincount(owners).argmax()} is longer than the model's {windows.shape[1]} frames; "
                "cut it into windows for this check"
            )
        return super()._network_input(windows)

    def _rate_hz(self) -> float:
        if self.sampling_rate_hz is not None and not 0 < self.sampling_rate_hz < np.inf:
            raise ValueError(f"sampling_rate_hz is {self.sampling_rate_hz}; give a rate above 0, or None")
        return self.sampling_rate_hz or body_axes.USUAL_RATE_HZ

    def _conditioning(self, raw: Array, body: Skeleton) -> tuple[body_axes.Steps, body_axes.Mirror]:
        if self.form not in ("improved", "paper"):
            raise ValueError(f"form is {self.form!r}; give 'improved' or 'paper'")
        if self.mirror_axis not in (None, *range(raw.shape[3])):
            raise ValueError(f"mirror_axis is {self.mirror_axis!r}; give a coordinate from 0 to {raw.shape[3] - 1}")
        motion = self.motion and self.architecture != ROBUST
        if self.form == "paper":
            return body_axes.paper_conditioning(raw, body, self.mirror_axis, motion)
        return body_axes.body_conditioning(
            raw, body, self.sampling_rate_hz and self._rate_hz(), self.mirror_axis is not None, motion
        )

    @on_its_device
    def fit(
        self, X: Any, y: Any, groups: ArrayLike | None = None, validation: tuple[Any, Any] | None = None
    ) -> SkeletonScorer:
        if self.architecture not in (ROBUST, *LADDER):
            raise ValueError(
                f"the architecture is {self.architecture!r}; choose one of: {', '.join((ROBUST, *LADDER))}"
            )
        (raw, owners, _), body, seed = self._windows(X, None), skeleton(self.skeleton), self._seed()
        frame, people = label_frame(y, owners[-1] + 1).iloc[owners], group_codes(groups, owners[-1] + 1)[owners]
        tasks = define_tasks(frame, self.tasks)
        if self.architecture == ROBUST:
            model = self._fit_ensemble(raw, frame, people, tasks, seed)
        else:
            if self.patience and validation is None:
                held_out = assign_folds(people, frame[tasks[0].name].astype(str), 5, seed) == 0
                validation = (raw[held_out], frame[held_out])
                raw, frame, people = raw[~held_out], frame[~held_out], people[~held_out]
            weights = None if groups is None else 1 / np.bincount(people)[people]
            model = self._fit_rung(raw, frame, weights, validation, tasks, seed)
        to_real_units(model.network, tasks)
        model.channels = body.joints
        model.sampling_rate_hz = self.sampling_rate_hz
        model.classes = {task.name: [class_name(label) for label in task.labels] for task in tasks if task.labels}
        model.details |= {
            "tasks": [asdict(task) for task in tasks],
            "single": not isinstance(y, Mapping | pd.DataFrame),
        }
        self._keep(model, raw)
        for task in tasks:
            names = model.classes.get(task.name)
            name = baseline_class(names) if names else None
            wanted = (frame[task.name].map(class_name) == name).to_numpy() if names else None
            keep_typical(self, raw, people, task.name, wanted, name)
        return self

    def _fit_ensemble(self, raw: Array, frame: pd.DataFrame, people: Array, tasks: Sequence[Task], seed: int) -> Model:
        if raw.shape[1] < 3:
            raise ValueError(f"X has {raw.shape[1]} frame(s), and the robust model needs three; choose 'GCN' for poses")
        body, epochs = skeleton(self.skeleton), whole_number(self.epochs, "epochs", 1)
        steps, mirror = self._conditioning(raw, body)
        recipe = skeleton_ensemble.Recipe(
            body.adjacency(),
            mirror,
            skeleton_clips.averaged_frames(raw.shape[1], self._rate_hz()),
            MEMBERS,
            -(-whole_number(self.width, "width", 1) // MEMBERS),
            whole_number(self.blocks, "blocks", 1),
            self.dropout,
            epochs * self.examples_per_epoch or min(epochs * len(raw), _MOST_DRAWS),
            self.batch_size,
            _MEMBER_RATE * self.learning_rate,
            seed,
            self.progress,
        )
        data = _labelled(steps, raw, frame, tasks)
        network, self.history_, widths = skeleton_ensemble.fit_ensemble(*data, tasks, people, recipe)
        errors = prediction_intervals.root_errors(network, tasks, data)
        return Model(network, steps, details={"errors": errors, "widths": widths})

    def _fit_rung(
        self,
        raw: Array,
        frame: pd.DataFrame,
        weights: Array | None,
        validation: tuple[Any, Any] | None,
        tasks: Sequence[Task],
        seed: int,
    ) -> Model:
        body = skeleton(self.skeleton)
        steps, mirror = self._conditioning(raw, body)
        averaged = 1 if self.form == "paper" else skeleton_clips.averaged_frames(raw.shape[1], self._rate_hz())
        network = skeleton_rungs.new_network(raw.shape[1:], averaged, body, tasks, self.get_params(), seed)
        training, unseen = _labelled(steps, raw, frame, tasks), None
        if validation is not None:
            windows, owners, _ = self._windows(validation[0], raw.shape[1])
            unseen = _labelled(steps, windows, label_frame(validation[1], owners[-1] + 1).iloc[owners], tasks)
        options = {"sampling_weights": weights, "augmentation": nn.Augmentation(*mirror)}
        self.history_ = skeleton_rungs.train_rung(network, training, unseen, tasks, self.get_params(), seed, **options)
        return Model(
            network, steps, details={"errors": prediction_intervals.root_errors(network, tasks, unseen or training)}
        )

    @property
    def tasks_(self) -> dict[str, Task]:
        return {task["name"]: Task(**task) for task in self.model_.details["tasks"]}

    @property
    def classes_(self) -> Array:
        """Of the first class task."""
        return np.array(next((task.labels for task in self.tasks_.values() if task.labels), []))

    def _default_output(self) -> str:
        return next(iter(self.tasks_))

    def _task(self, name: str | None, numeric: bool) -> Task:
        check_is_fitted(self)
        fitting = {key: task for key, task in self.tasks_.items() if (task.labels is None) == numeric}
        if name not in fitting and not (name is None and len(fitting) == 1):
            raise ValueError(
                f"task is {name!r}; name one of the {'numeric' if numeric else 'class'} tasks {list(fitting)}"
            )
        return fitting[name] if name else next(iter(fitting.values()))

    def outputs(self, X: Any) -> dict[str, Array]:
        """Every output of the network: logits for class tasks, and values in the label's unit for numeric ones."""
        cut = self._fitted_windows(X)
        found = self._forward(cut.windows)
        found = found if isinstance(found, dict) else {self._default_output(): found}
        firsts, counts = np.unique(cut.owners, return_index=True, return_counts=True)[1:]
        return {
            name: cut.mean_by_clip(values)
            if name in self.tasks_
            else prediction_intervals.pooled_mixtures(values, firsts, counts)
            for name, values in found.items()
        }

    def predict(self, X: Any) -> Any:
        """Labels in the form that `fit` got them: one array, or a frame with a column for each task."""
        outputs = self.outputs(X)
        frame = pd.DataFrame(
            {
                name: np.array(task.labels)[outputs[name].argmax(axis=1)] if task.labels else outputs[name][:, 0]
                for name, task in self.tasks_.items()
            }
        )
        return frame.iloc[:, 0].to_numpy() if self.model_.details["single"] else frame

    def predict_proba(self, X: Any, task: str | None = None) -> Array:
        return softmax(self.outputs(X)[self._task(task, numeric=False).name])

    def predict_expected(self, X: Any, task: str | None = None) -> Array:
        """A continuous score for classes that are numbers, such as freezing 0 to 4: their mean by probability."""
        return self.predict_proba(X, task) @ np.array(self._task(task, numeric=False).labels, dtype=float)

    def predict_interval(self, X: Any, task: str | None = None, level: float = 0.9) -> Array:
        """(examples, 2): a central interval for the label.

        The robust model's is conformal: it is calibrated on training people that each member left out, given eight or
        more. Otherwise it is the mixture's, or a Gaussian's with the model's own error: too narrow for new people.
        """
        if not 0 < level < 1:
            raise ValueError(f"level is {level}; give a share between 0 and 1")
        chosen = self._task(task, numeric=True)
        outputs, details = self.outputs(X), self.model_.details
        if widths := details.get("widths", {}).get(chosen.name):
            return prediction_intervals.conformal_interval(outputs[chosen.name], widths, level)
        if f"{chosen.name}_mixture" in outputs:
            return prediction_intervals.mixture_interval(outputs[f"{chosen.name}_mixture"], chosen.scale, level)
        return prediction_intervals.gaussian_interval(outputs[chosen.name], details["errors"][chosen.name], level)

    def score(self, X: Any, y: Any) -> float:
        """The mean over tasks of accuracy, or of R squared for numeric ones."""
        predicted = pd.DataFrame(self.predict(X)).set_axis(list(self.tasks_), axis=1)
        truth = label_frame(y, len(predicted))
        if truth.shape[1] == predicted.shape[1] == 1:
            truth.columns = predicted.columns
        if absent := [name for name in self.tasks_ if name not in truth]:
            raise ValueError(f"y has no labels for the task {absent[0]!r}; give a dictionary or frame with every task")
        scores = []
        for name, task in self.tasks_.items():
            known = truth[name].notna()
            if not known.any():
                continue
            labels, guesses = truth[name][known].to_numpy(), predicted[name][known].to_numpy()
            scores.append(same_class(labels, guesses).mean() if task.labels else r2_score(labels, guesses))
        if not scores:
            raise ValueError("every label in y is missing, so there is nothing to score")
        return float(np.mean(scores))

    def _layer_outputs(self, X: Any, layers: Sequence[str]) -> dict[str, Array]:
        return outputs_by_name(subnetwork(self.model_.network, layers), self._network_input(X))

    def segments(self, X: Any) -> Array:
        """(examples, 2): the first and last frame, fractional, of the core segment that the trimmer keeps.

        The robust model has no trimmer. Its segment is the stretch with the most relevance for the first task. A clip
        of several windows gets the segment of the one whose output for that task is nearest to the clip's.
        """
        cut, task = self._fitted_windows(X), self._default_output()
        if len(cut.owners) > cut.owners[-1] + 1:
            values = self.outputs(cut.windows)[task]
            apart = pd.Series(np.abs(values - cut.mean_by_clip(values)[cut.owners]).sum(axis=1))
            cut = ClipWindows(*(part[apart.groupby(cut.owners).idxmin()] for part in cut))
        if self.architecture == ROBUST:
            shares = skeleton_start.relevant_segments(self.model_.network, self._network_input(cut.windows), None, task)
        elif self.architecture.startswith("AT"):
            shares = self._layer_outputs(cut.windows, ["segment"])["segment"]
        else:
            raise ValueError(f"the architecture {self.architecture!r} has no trimmer; use 'AT+AGCN' or 'AT+AGCN+GMM'")
        return cut.spans_on_the_clips(shares * (cut.windows.shape[1] - 1))

    def attention(self, X: Any) -> Array:
        """(joints, joints): the mean of A + B + C over examples, partitions and blocks, equation 14 of the paper.

        Rows are target joints. The paper ranks joints by the diagonal, and limbs by the other entries. The robust
        model learns one graph for all examples, so it has no C.
        """
        check_is_fitted(self)
        network = self.model_.network
        learnt = [value for key, value in network.parameters().items() if key.endswith(".graph")]
        if not learnt:
            raise ValueError(f"the architecture {self.architecture!r} has no attention; use 'AGCN' or above")
        nodes = network.description()["nodes"]
        if layers := [name for node in nodes if node["op"] == "graph_conv" for name in node["inputs"][1:]]:
            own = self._layer_outputs(self._fitted_windows(X).windows, layers).values()
            learnt = [graph + values.mean(axis=0) for graph, values in zip(learnt, own, strict=True)]
        return (skeleton(self.skeleton).adjacency() + np.mean(learnt, axis=0)).mean(axis=1)

    def _to_model(self) -> Model:
        model = super()._to_model()
        if isinstance(self.skeleton, Skeleton):
            model.details["settings"]["skeleton"] = asdict(self.skeleton)
        return model

    @classmethod
    def _from_model(cls, model: Model) -> Any:
        scorer = super()._from_model(model)
        if isinstance(own := scorer.skeleton, dict):
            scorer.skeleton = Skeleton.from_plain(own)
        return scorer


def _labelled(steps: body_axes.Steps, raw: Array, frame: pd.DataFrame, tasks: Sequence[Task]) -> Labelled:
    return conditioned(steps, raw), {task.name: task.encode(frame[task.name]) for task in tasks}
