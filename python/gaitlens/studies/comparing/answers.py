"""A saved model's outputs for one recording, and the examples by which a change in them is explained."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gaitlens._helpers.arrays import Array, evenly, mask_of
from gaitlens._helpers.words import in_a_row, one_of
from gaitlens.datasets.cohort import Trial
from gaitlens.estimators.freezing.segmentation import network_rate_hz, stretches
from gaitlens.estimators.references import baseline_class
from gaitlens.evaluation.moments import FROZEN
from gaitlens.intake.cutting import Cut
from gaitlens.intake.fingerprints import are_among, names_in_training
from gaitlens.intake.prepared import Prepared
from gaitlens.intake.signals import channel_names
from gaitlens.model import Model
from gaitlens.model.decoders import Cue
from gaitlens.model.gait_input import gait_input
from gaitlens.model.inputs import WholeRecording
from gaitlens.studies.episodes.maps import CROP, crop_classifier
from gaitlens.viewing.answers import outputs_for
from gaitlens.viewing.episode_scenes import segmented_or_refused
from gaitlens.viewing.scenes import task_title, title_of_class
from gaitlens.viewing.window_scenes import tasks_of

MOST_EXAMPLES = 8  # of a visit, for its map
_BLOCK = 64  # examples; `outputs_for` takes no more
_TIME_FROZEN = "the model's time frozen (%)"


@dataclass(frozen=True)
class Output:
    """One number that a model gives for a recording."""

    measure: str
    title: str
    name: str  #: of the network's output
    aims: Sequence[tuple[int, int | None]]  #: its score is the mean, over these, of one unit less another
    score: str  #: what its map explains, in words
    is_explained: bool = True

    def score_of(self, values: Array) -> Array:
        """From the output's values (..., units)."""
        return np.mean(
            [values[..., unit] - (0 if other is None else values[..., other]) for unit, other in self.aims], 0
        )


def _class_outputs(model: Model, name: str) -> list[Output]:
    task, classes = task_title(model, name), list(model.classes[name])
    control, titles = classes.index(baseline_class(classes)), [title_of_class(model, name, own) for own in classes]
    others = [unit for unit in range(len(classes)) if unit != control]

    def output(measure: str, units: list[int]) -> Output:
        score = f"the model's log-odds of {one_of([titles[unit] for unit in units])} against {titles[control]}"
        return Output(measure, score, name, [(unit, control) for unit in units], score, measure == task)

    return [output(task, others), *(output(f"{task}: {classes[unit]}", [unit]) for unit in others if len(others) > 1)]


def outputs_of(model: Model) -> list[Output]:
    if isinstance(model.input, WholeRecording):
        frozen = Output(FROZEN.name, _TIME_FROZEN, "", [(1, 0)], "the log-odds of freezing")
        return [frozen, Output("episodes_per_min", "the model's freezing episodes a minute", "", [], "", False)]
    outputs = []
    for name in tasks_of(model):
        task, (units, *_) = task_title(model, name), model.network.shapes()[name]
        if isinstance(model.decoders.get(name), Cue):
            outputs.append(Output(FROZEN.name, _TIME_FROZEN, name, [(2, 0)], "the log-odds of freezing"))
        elif model.classes.get(name):
            outputs += _class_outputs(model, name)
        else:
            measures = [task] if units == 1 else [f"{task}: output {unit + 1}" for unit in range(units)]
            titles = [f"the model's estimate of {measure}" for measure in measures]
            outputs += [
                Output(own, titles[unit], name, [(unit, None)], titles[unit]) for unit, own in enumerate(measures)
            ]
    return outputs


@dataclass(frozen=True, eq=False)
class Sample:
    """Some conditioned examples of a recording."""

    model: Model  #: that takes them
    x: Array
    scores: Array  #: of the first output
    channels: tuple[str, ...]
    rate_hz: float | None  #: None for gait cycles
    gait: Array | None = None  #: the mean of its gait inputs, as the network takes them


@dataclass(frozen=True, eq=False)
class Answered:
    was_trained_on: bool
    refusal: str = ""  #: why the model does not apply to it
    values: dict[str, float] = field(default_factory=dict)  #: by measure
    sample: Sample | None = None


def typical_rows(scores: Array, most: int = MOST_EXAMPLES) -> Array:
    """One from the middle of each band of scores, so that a few examples have nearly the mean score of all."""
    count = min(most, len(scores))
    return np.argsort(scores, kind="stable")[(2 * np.arange(count) + 1) * len(scores) // (2 * count)]


def _axis_names(model: Model, channels: Sequence[str]) -> tuple[str, ...]:
    """A sensor that is turned to its own axes has those in place of its channels."""
    names = list(channels)
    for step in (step for step in model.transforms if step["op"] == "own_axes"):
        for vector in np.reshape(step["attributes"]["channels"], (-1, 3)):
            for channel, axis in zip(vector, ("main", "second", "third"), strict=True):
                names[channel] = f"{axis} axis of {in_a_row([channels[own] for own in vector])}"
    return tuple(names)


def _of_segmenter(prepared: Prepared, was_trained_on: bool) -> Answered:
    model, signal = prepared.model, prepared.signal
    found = segmented_or_refused(model, signal, prepared.applicability)
    if not found.judged_s:
        return Answered(was_trained_on, "None of it could be judged.")
    values = {FROZEN.name: found.percent_time_frozen, "episodes_per_min": 60 * len(found.spans) / found.judged_s}
    parts = [values for _, _, values in stretches(model, signal.values)]
    crops = [part[start : start + CROP] for part in parts for start in range(0, len(part) - CROP + 1, CROP)]
    if not crops:
        return Answered(was_trained_on, "", values)
    x, classifier = evenly(np.array(crops), _BLOCK), crop_classifier(model)
    scores = np.diff(classifier.network.forward(x))[:, 0]
    rows, channels = typical_rows(scores), _axis_names(model, signal.channels)
    sample = Sample(classifier, x[rows], scores[rows], channels, network_rate_hz(signal.rate_hz))
    return Answered(was_trained_on, "", values, sample)


def _of_examples(prepared: Prepared, whole: Cut, outputs: Sequence[Output], was_trained_on: bool) -> Answered:
    model, is_judged = prepared.model, prepared.applicability._answered(len(whole.raw))
    if not is_judged.any():
        return Answered(was_trained_on, "None of it could be judged.")
    cut, rests = whole.take(is_judged), mask_of(prepared.applicability._rest, len(is_judged))[is_judged]
    blocks = [
        outputs_for(model, cut.take(rows)) for rows in np.array_split(np.arange(len(rests)), 1 + len(rests) // _BLOCK)
    ]
    values, scores = {}, []
    for output in outputs:
        logits = np.concatenate([block[output.name] for block in blocks]).reshape(len(rests), -1)
        scores.append(output.score_of(logits))
        values[output.measure] = float(scores[-1].mean())
        if isinstance(model.decoders.get(output.name), Cue):
            values[output.measure] = 100 * float(np.mean((logits.argmax(axis=1) == 2) & ~rests))
    rows, gait = typical_rows(scores[0]), gait_input(model, cut.gait, len(rests))
    sample = Sample(
        model=model,
        x=model.condition(cut.raw[rows]),
        scores=scores[0][rows],
        channels=tuple(channel_names(model, cut.raw.shape[2]) if cut.are_cycles else cut.signal.channels),
        rate_hz=None if cut.are_cycles else cut.signal.rate_hz,
        gait=None if gait is None else gait.mean(axis=0),
    )
    return Answered(was_trained_on, "", values, sample)


def answered(prepared: Prepared, outputs: Sequence[Output]) -> Answered:
    model, signal, cut = prepared.model, prepared.signal, prepared.cut
    was_trained_on = bool(names_in_training(model, [Trial(signal.name, "", signal.values)]))
    if cut is not None:  # an estimator that was fitted on ready-cut examples knows some of those
        was_trained_on |= any(are_among(cut.raw[: None if cut.are_cycles else 1], model.card.fingerprints))
    if not prepared.applicability.applies:
        return Answered(was_trained_on, " ".join(prepared.applicability.reasons))
    return (
        _of_segmenter(prepared, was_trained_on) if cut is None else _of_examples(prepared, cut, outputs, was_trained_on)
    )
