"""Multi-task graph networks for skeletons: an ensemble built for unseen people, and those of Kwon et al. (2023)."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from gaitlens import _core, nn
from gaitlens._helpers.arrays import Array, softmax, whole_number
from gaitlens._helpers.words import class_name
from gaitlens.estimators import body_axes
from gaitlens.estimators.base import (
    NetworkEstimator,
    conditioned,
    group_codes,
    mixture_recipe,
    new_model,
    on_its_device,
    same_class,
)
from gaitlens.estimators.folds import assign_folds
from gaitlens.estimators.references import baseline_class, keep_typical
from gaitlens.estimators.skeleton import ablations, prediction_intervals, start
from gaitlens.estimators.skeleton.clips import averaged_frames, window_for
from gaitlens.estimators.skeleton.tasks import Labelled, Task, define_tasks, label_frame, to_real_units
from gaitlens.estimators.subnetwork import outputs_by_name, subnetwork
from gaitlens.intake.applicability import warn_of_examples
from gaitlens.model import Steps
from gaitlens.model.card import Card
from gaitlens.model.decoders import Classes, Number
from gaitlens.model.gait_input import gait_to_learn
from gaitlens.model.inputs import Clips
from gaitlens.recordings.skeletons import Skeleton, skeleton
from gaitlens.relevance._clips import ClipWindows, as_clips, windows_for

ROBUST = "robust"
LADDER = ("TCN", "GCN", "AGCN", "AT+AGCN", "AT+AGCN+GMM")
MEMBERS = 4
_MOST_DRAWS, _MEMBER_RATE, _USUAL_RATE_HZ = 8000, 4.0, 30.0
ANY_AXIS_IS_AUTO = "bodies are mirrored in their own axes, so any coordinate gives the same model; give 'auto'"


@dataclass(eq=False, repr=False)
class SkeletonScorer(NetworkEstimator):
    """Scores windows of a moving skeleton on any set of class and numeric tasks.

    `X` is (windows, frames, joints, 2 or 3), or a list of clips of any length. Short clips are lengthened, and a long
    one gets the mean output of its windows. NaN marks a missing marker. `y` is one array, or a dictionary or frame
    with one for each task, in which None or NaN is masked. Pass `groups`, the person of each example, to `fit`.
    The robust model also takes `gait`, as `WindowClassifier` does, with a row for each window or clip.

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
        With "auto", half the training windows are mirrored. A number names the coordinate that points sideways, where
        bodies stay in the recordings' axes: in the paper's form, or if the bones do not keep their length.
    epochs, examples_per_epoch, batch_size, learning_rate
        For Adam, with a cosine decay. Given `groups`, people are drawn equally often. A robust member takes four times
        the rate, and at most 8,000 windows unless `examples_per_epoch` is given.
    patience
        For the paper's networks: if above 0, a fifth of the training people is held out, unless `fit` gets
        `validation` data, and training stops after this many epochs without a better loss on them.
    joints
        For the robust model: "all", or the names of those to look at, among which are the hips. By default the eyes,
        ears and mouth are left out.
    space
        "flat" for joints in a picture, or "3d" for measured ones. By default the poses tell.
    kernels
        For the robust model: whether random convolution kernels may join the graph networks. They need `groups`.
    random_state, progress, device
        The seed; whether to show a progress bar (by default, in a terminal or notebook); and "cpu" or "cuda".
    """

    _axes = ("frames", "joints", "coordinates")

    skeleton: str | Skeleton = "human36m"
    architecture: str = "AT+AGCN+GMM"
    _: KW_ONLY
    sampling_rate_hz: float | None = None
    form: str = "improved"
    tasks: Mapping[str, str] | None = None
    width: int = 64
    blocks: int = 4
    hidden: Sequence[int] = (256, 128)
    dropout: float = 0.0
    components: int = 3
    trimming_form: str = "free"
    trimmed_frames: int | None = None
    guided_trimming: bool = True
    numeric_weight: float = 0.1
    motion: bool = False
    mirror_axis: int | str | None = None
    epochs: int = 20
    examples_per_epoch: int = 0
    batch_size: int = 16
    learning_rate: float = 1e-3
    patience: int = 0
    joints: Sequence[str] | str | None = None
    space: str = "auto"
    kernels: bool = True

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _input_for(self, clips: Sequence[Array] | Array, body: Skeleton) -> Clips:
        lengths = [len(clip) for clip in clips]
        frames = max(lengths)
        if isinstance(clips, list) and self.architecture == ROBUST:
            frames = min(frames, window_for(lengths, self._rate_hz()))
        return Clips(frames, hips=tuple(body.hip_positions))

    def _fitted_windows(self, X: Any) -> ClipWindows:
        check_is_fitted(self)
        return windows_for(self.model_, X)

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
        return self.sampling_rate_hz or _USUAL_RATE_HZ

    def _left_out(self, body: Skeleton) -> list[int]:
        if self.architecture != ROBUST:
            return []
        chosen = body.chosen(self.joints)
        if hips := [body.joints[hip] for hip in body.hip_positions if body.joints[hip] not in chosen]:
            raise ValueError(f"joints lacks {hips[0]!r}, on which the body is centred; add it, or take a subset")
        return [number for number, joint in enumerate(body.joints) if joint not in chosen]

    def _conditioning(self, raw: Array, body: Skeleton) -> tuple[Steps, body_axes.Mirror]:
        if self.form not in ("improved", "paper"):
            raise ValueError(f"form is {self.form!r}; give 'improved' or 'paper'")
        if (axis := self.mirror_axis) not in (None, "auto", *range(raw.shape[3])):
            raise ValueError(f"mirror_axis is {axis!r}; give 'auto', or a coordinate from 0 to {raw.shape[3] - 1}")
        options = {"motion": bool(self.motion) and self.architecture != ROBUST, "as_paper": self.form == "paper"}
        flat = body_axes.is_flat(self.space)
        steps, mirror = body_axes.body_conditioning(
            raw, body, self.sampling_rate_hz and self._rate_hz(), axis, self._left_out(body), flat=flat, **options
        )
        if axis not in (None, "auto") and body_axes.has_body_frame(steps):
            warnings.warn(f"mirror_axis is {axis}, but {ANY_AXIS_IS_AUTO}", stacklevel=2)
        return steps, mirror

    @on_its_device
    def fit(
        self,
        X: Any,
        y: Any,
        groups: ArrayLike | None = None,
        validation: tuple[Any, Any] | None = None,
        *,
        gait: Any = None,
    ) -> SkeletonScorer:
        if self.architecture not in (ROBUST, *LADDER):
            raise ValueError(
                f"the architecture is {self.architecture!r}; choose one of: {', '.join((ROBUST, *LADDER))}"
            )
        if self.architecture != ROBUST and gait is not None:
            raise ValueError(
                f"the {self.architecture} network takes no gait parameters; use 'robust', or leave them out"
            )
        body, seed = skeleton(self.skeleton), self._seed()
        clips = as_clips(X, len(body.joints))
        cutter = self._input_for(clips, body)
        raw, owners, _ = ClipWindows.covering(clips, cutter)
        frame, people = label_frame(y, len(clips)).iloc[owners], group_codes(groups, len(clips))[owners]
        mixing = mixture_recipe(self.kernels, gait_to_learn(gait, len(clips)).iloc[owners], groups is not None)
        if left_out := self._left_out(body):
            raw = raw.copy()
            raw[:, :, left_out] = np.nan
        tasks, unseen = define_tasks(frame, self.tasks), None
        if self.architecture != ROBUST and validation is not None:
            windows, owners, _ = ClipWindows.covering(as_clips(validation[0], len(body.joints)), cutter)
            unseen = windows, label_frame(validation[1], owners[-1] + 1).iloc[owners]
        elif self.architecture != ROBUST and self.patience:
            held_out = assign_folds(people, frame[tasks[0].name].astype(str), 5, seed) == 0
            unseen = raw[held_out], frame[held_out]
            raw, frame, people = raw[~held_out], frame[~held_out], people[~held_out]

        steps, mirror = self._conditioning(raw, body)
        training, averaged = _labelled(steps, raw, frame, tasks), averaged_frames(cutter.length, self._rate_hz())
        checked, settings, card = unseen and _labelled(steps, *unseen, tasks), self.get_params(), Card()
        if self.architecture == ROBUST:
            recipe = {"steps": steps, "mirror": mirror[0], "mirror_signs": mirror[1], "averaged": averaged}
            recipe |= mixing | self._dealing(people, seed) | ({"further_rounds": 0} if groups is None else {})
            network, card.widths, card.mixture = self._ensemble(raw, training[1], tasks, people, recipe)
        else:
            averaged = 1 if self.form == "paper" else averaged
            network = ablations.new_network(raw.shape[1:], averaged, body, tasks, settings, seed)
            weights = None if groups is None else 1 / np.bincount(people)[people]
            options = {"sampling_weights": weights, "augmentation": nn.Augmentation(*mirror)}
            self.history_ = ablations.train_network(network, training, checked, tasks, settings, seed, **options)
        card.errors = prediction_intervals.root_errors(network, tasks, checked or training)
        card.tasks, card.single = [asdict(task) for task in tasks], not isinstance(y, Mapping | pd.DataFrame)
        to_real_units(network, tasks)
        decoders = {task.name: Classes() if task.labels else Number() for task in tasks}
        model = new_model(cutter, steps, network, decoders=decoders, card=card, channels=body.joints)
        model.sampling_rate_hz = self.sampling_rate_hz
        model.classes = {task.name: [class_name(label) for label in task.labels] for task in tasks if task.labels}
        self._keep(model, raw, people)
        for task in tasks:
            name = baseline_class(model.classes[task.name]) if task.labels else None
            wanted = (frame[task.name].map(class_name) == name).to_numpy() if task.labels else None
            keep_typical(self, raw, people, task.name, wanted, name)
        return self

    def _ensemble(
        self, raw: Array, targets: dict[str, Array], tasks: Sequence[Task], people: Array, recipe: dict[str, Any]
    ) -> tuple[nn.Network, dict[str, list[float]], dict[str, Any]]:
        """With the half-widths of each numeric task's intervals, and the mixture. See models/training/skeleton.hpp."""
        epochs = whole_number(self.epochs, "epochs", 1)
        draws = epochs * self.examples_per_epoch or min(epochs * len(raw), _MOST_DRAWS)
        if draws != _MOST_DRAWS:  # the length of training was chosen
            recipe["further_rounds"] = 0
        network, held_out, history, mixture = self._trained_by(
            _core.train_skeleton,
            raw,
            list(targets.values()),
            people,
            **recipe,
            **{name: getattr(self, name) for name in ("blocks", "dropout", "batch_size")},
            body=body_axes.body_of(skeleton(self.skeleton)),
            tasks={task.name: len(task.labels or ()) for task in tasks},
            members=MEMBERS,
            width=-(-whole_number(self.width, "width", 1) // MEMBERS),
            draws=draws,
            sampling_rate_hz=self._rate_hz(),
            learning_rate=_MEMBER_RATE * self.learning_rate,
        )
        self.history_ = nn.History(history, 0)
        widths = {
            task.name: prediction_intervals.conformal_widths(task.scale * (unseen[:, 0] - targets[task.name]), people)
            for task, unseen in zip(tasks, held_out, strict=True)
            if not task.labels and not np.isnan(unseen).all() and people.max() + 1 >= 2 * MEMBERS
        }
        return network, widths, mixture

    @property
    def tasks_(self) -> dict[str, Task]:
        return {task["name"]: Task(**task) for task in self.model_.card.tasks}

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

    def outputs(self, X: Any, *, gait: Any = None) -> dict[str, Array]:
        """Every output of the network: logits for class tasks, and values in the label's unit for numeric ones."""
        cut = self._fitted_windows(X)
        by_clip = self._gait_input(gait, cut.owners[-1] + 1)
        outputs = self._in_blocks(cut.windows, None if by_clip is None else by_clip[cut.owners])
        warn_of_examples(self.model_, cut.windows)
        outputs = outputs if isinstance(outputs, dict) else {self._default_output(): outputs}
        firsts, counts = np.unique(cut.owners, return_index=True, return_counts=True)[1:]
        return {
            name: cut.mean_by_clip(values)
            if name in self.tasks_
            else prediction_intervals.pooled_mixtures(values, firsts, counts)
            for name, values in outputs.items()
        }

    def predict(self, X: Any, *, gait: Any = None) -> Any:
        """Labels in the form that `fit` got them: one array, or a frame with a column for each task."""
        outputs = self.outputs(X, gait=gait)
        frame = pd.DataFrame(
            {
                name: np.array(task.labels)[outputs[name].argmax(axis=1)] if task.labels else outputs[name][:, 0]
                for name, task in self.tasks_.items()
            }
        )
        return frame.iloc[:, 0].to_numpy() if self.model_.card.single else frame

    def predict_proba(self, X: Any, task: str | None = None, *, gait: Any = None) -> Array:
        return softmax(self.outputs(X, gait=gait)[self._task(task, numeric=False).name])

    def predict_expected(self, X: Any, task: str | None = None, *, gait: Any = None) -> Array:
        """A continuous score for classes that are numbers, such as freezing 0 to 4: their mean by probability."""
        return self.predict_proba(X, task, gait=gait) @ np.array(self._task(task, numeric=False).labels, dtype=float)

    def predict_interval(self, X: Any, task: str | None = None, level: float = 0.9, *, gait: Any = None) -> Array:
        """(examples, 2): a central interval for the label.

        The robust model's is conformal: it is calibrated on training people that each member left out, given eight or
        more. Otherwise it is the mixture's, or a Gaussian's with the model's own error: too narrow for new people.
        """
        if not 0 < level < 1:
            raise ValueError(f"level is {level}; give a share between 0 and 1")
        chosen = self._task(task, numeric=True)
        outputs, card = self.outputs(X, gait=gait), self.model_.card
        if widths := card.widths.get(chosen.name):
            return prediction_intervals.conformal_interval(outputs[chosen.name], widths, level)
        if f"{chosen.name}_mixture" in outputs:
            return prediction_intervals.mixture_interval(outputs[f"{chosen.name}_mixture"], chosen.scale, level)
        return prediction_intervals.gaussian_interval(outputs[chosen.name], card.errors[chosen.name], level)

    def score(self, X: Any, y: Any, *, gait: Any = None) -> float:
        """The mean over tasks of accuracy, or of R squared for numeric ones."""
        predicted = pd.DataFrame(self.predict(X, gait=gait)).set_axis(list(self.tasks_), axis=1)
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
            values = self.outputs(cut.windows, gait={})[task]
            apart = pd.Series(np.abs(values - cut.mean_by_clip(values)[cut.owners]).sum(axis=1))
            cut = ClipWindows(*(part[apart.groupby(cut.owners).idxmin()] for part in cut))
        if self.architecture == ROBUST:
            shares = start.relevant_segments(self.model_.network, self._network_input(cut.windows), None, task)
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
            adaptive = self._layer_outputs(self._fitted_windows(X).windows, layers).values()
            learnt = [graph + values.mean(axis=0) for graph, values in zip(learnt, adaptive, strict=True)]
        return (skeleton(self.skeleton).adjacency() + np.mean(learnt, axis=0)).mean(axis=1)


def _labelled(steps: Steps, raw: Array, frame: pd.DataFrame, tasks: Sequence[Task]) -> Labelled:
    return conditioned(steps, raw), {task.name: task.encode(frame[task.name]) for task in tasks}
