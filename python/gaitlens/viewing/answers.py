"""A model's answer for one recording as a single score, and how edits of the recording move it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logit

from gaitlens._helpers.arrays import Array, evenly
from gaitlens._helpers.words import signed
from gaitlens.estimators.freezing.segmentation import segment
from gaitlens.estimators.references import baseline_class
from gaitlens.estimators.subnetwork import outputs_by_name
from gaitlens.gait.edits import UNEDITED, edit_named, edited_cycles
from gaitlens.gait.edits.excerpts import Edited, edited_excerpt, liveliest_excerpt
from gaitlens.gait.measuring import Measurer
from gaitlens.gait.terms import change_in_words
from gaitlens.intake.cutting import Cut, cut_signal
from gaitlens.intake.signals import Signal
from gaitlens.model import Model
from gaitlens.model.decoders import Cue
from gaitlens.model.gait_input import DURATION, gait_input, with_gait
from gaitlens.report.document import Section
from gaitlens.viewing.scenes import task_title, title_of_class

_MOST_EXAMPLES = 64
_SUREST = 1e-6  # a probability


@dataclass(frozen=True)
class Answer:
    """The likeliest class but the controls', against those; or a number."""

    output: str
    task: str
    unit: int
    baseline: int | None
    speaks_for: str
    score: str  #: in words

    @classmethod
    def of(cls, model: Model, output: str, values: Array) -> Answer | None:
        """`values` are the output's for some examples. None if they are neither named classes nor one number."""
        task, classes = task_title(model, output), list(model.classes.get(output, ()))
        if isinstance(model.decoders.get(output), Cue):
            return cls(output, task, 2, 0, "freezing", "the log-odds of freezing")
        if not classes:
            return (
                cls(output, task, 0, None, f"a higher {task}", f"the estimate of {task}")
                if values[0].size == 1
                else None
            )
        baseline = classes.index(baseline_class(classes))
        unit = next(int(unit) for unit in np.argsort(-values.mean(axis=0)) if unit != baseline)
        names = [title_of_class(model, output, classes[position]) for position in (unit, baseline)]
        return cls(output, task, unit, baseline, names[0], f"the log-odds of {names[0]} against {names[1]}")

    def mean_of(self, outputs: Mapping[str, Array]) -> float:
        means = outputs[self.output].mean(axis=0).ravel()
        return float(means[self.unit] - (0 if self.baseline is None else means[self.baseline]))


def outputs_for(model: Model, cut: Cut) -> dict[str, Array]:
    """Of some of its examples."""
    some = cut.take(evenly(np.arange(len(cut.raw)), _MOST_EXAMPLES))
    inputs = with_gait(model, model.condition(some.raw), gait_input(model, some.gait, len(some.raw)))
    return outputs_by_name(model.network, inputs)


def _add_edits(
    section: Section, edits: Mapping[str, Edited], scores_of: Callable[[Edited], Mapping[str, float]], what: str
) -> None:
    """`scores_of` gives them by their names, or none if the model cannot answer."""
    before, rows = scores_of(edits[UNEDITED]), []
    for name, edited in edits.items():
        if name == UNEDITED or not before or not (after := scores_of(edited)):
            continue
        edit, changes = edit_named(name), edited.changes.mean().dropna().drop(DURATION, errors="ignore")
        aimed = edit.aimed_at(list(changes.index))
        if edit.needs_strides and not (aimed and changes[aimed[0]] > 0):  # this walk's strides did not allow it
            continue
        measured = [change_in_words(key, changes[key], edited.titles.get(key, "")) for key in aimed]
        row = {"edit": edit.words, "what it did": next(iter(measured), "\u2013")}
        rows.append(row | {f"change of {score}": signed(after[score] - before[score]) for score in before})
    if rows:
        caption = (
            f"What changes the answer: {what}, edited one trait at a time. An edited walk is not a real one, so this "
            "shows what the model uses, and not what a treatment would do."
        )
        section.table(rows, caption)


def add_edits_of_windows(
    section: Section, model: Model, cut: Cut, measurer: Measurer, answers: list[Answer], usable: Array
) -> None:
    """`usable` marks the frames to edit: those that were judged, and not as frozen."""
    signal, finds_freezes = cut.signal, isinstance(model.decoders.get(answers[0].output), Cue)
    if cut.are_cycles:
        cut, joints = cut.take(evenly(np.arange(len(cut.raw)), _MOST_EXAMPLES)), list(model.channels or signal.channels)
        edits, what = Edited.of_cycles(edited_cycles(cut.raw, joints), joints), "these cycles"
    else:
        excerpt = liveliest_excerpt(signal.values, signal.rate_hz, usable, signal.stated_times_s, cut.raw.shape[1])
        if not len(excerpt):
            return
        edits, what = (
            edited_excerpt(excerpt, measurer, not finds_freezes),
            f"{len(excerpt) / signal.rate_hz:.0f} s of this walk",
        )

    def scores_of(edited: Edited) -> dict[str, float]:
        own = replace(cut, raw=edited.values)
        if not cut.are_cycles:
            try:
                own = cut_signal(model, replace(signal, values=edited.values, stated_times_s=None), [])
            except ValueError:  # it has a gap in every window, or no load
                return {}
            own = own.with_gait(model, cut.gait.mean().to_dict())
        outputs = outputs_for(model, replace(own, gait=edited.gait_inputs(own.gait)))
        return {answer.score: answer.mean_of(outputs) for answer in answers}

    _add_edits(section, edits, scores_of, what)


def add_edits_of_walking(section: Section, model: Model, signal: Signal, measurer: Measurer, walking: Array) -> None:
    """For a segmenter. `walking` marks the frames that it judged as not frozen."""
    if not len(excerpt := liveliest_excerpt(signal.values, signal.rate_hz, walking, signal.stated_times_s)):
        return

    def scores_of(edited: Edited) -> dict[str, float]:
        frozen = segment(model, edited.values, None, withholds=False).probabilities
        known = np.clip(frozen[np.isfinite(frozen)], _SUREST, 1 - _SUREST)
        return {"the log-odds of freezing": float(logit(known).mean())} if len(known) else {}

    what = f"{len(excerpt) / signal.rate_hz:.0f} s in which the model marked no freeze"
    _add_edits(section, edited_excerpt(excerpt, measurer, by_strides=False), scores_of, what)
