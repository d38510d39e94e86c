"""Each held-out person's map against a reference: controls that the model trained on, or their own walking."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gaitlens._helpers.arrays import Array, by_row, evenly
from gaitlens._helpers.words import class_title, in_a_row
from gaitlens.analyses import Design, HeldOut, strides
from gaitlens.analyses.contrasts.analysis import Contrasts
from gaitlens.analyses.contrasts.pooling import Axis, PersonMap, Question
from gaitlens.evaluation.evidence import Evidence, log_powers
from gaitlens.evaluation.examples import Examples, Task
from gaitlens.evaluation.moments import FROZEN
from gaitlens.readers.bare_layouts import GAITPDB_CHANNELS
from gaitlens.relevance._explained import Explained
from gaitlens.relevance.explanation import chosen_method, explain_prepared

_MOST_TASKS, _MOST_CLASSES, _POOL = 6, 3, 120
#: For a person: examples and references. A path integral costs some twenty passes for each pair.
_COUNTS = {"deeplift": (4, 4), "expected_gradients": (1, 2)}


@dataclass(frozen=True, eq=False)
class Mapper:
    """Takes a person's examples to a `PersonMap`."""

    axis: Axis
    channels: Sequence[str]
    rate_hz: float | None  #: None for gait cycles
    #: From the maps (examples, frames, channels) of some examples to (points, channels), where the axis needs that.
    to_points: Callable[[Array, Examples], Array] | None = None

    def __call__(
        self, estimator: Any, question: Question, examples: Examples, references: Array, aims: Sequence[tuple[Any, Any]]
    ) -> PersonMap:
        """The mean over `aims`, which are pairs of target and versus. `references` are raw."""
        model, x, controls = estimator.model_, *map(estimator._network_input, (examples.x, references))
        explained = Explained(model, [x], question.task if question.task in model.network.outputs else "")
        frequencies = Axis.of_frequency(self.rate_hz or 2)
        bands = [frequencies.bands(self.rate_hz)] if self.rate_hz else []
        options: dict[str, Any] = {"references": [controls], "bands": bands, "progress": False}
        explanations = [explain_prepared(explained, None, target, versus=versus, **options) for target, versus in aims]
        maps = by_row(np.mean([each.relevance for each in explanations], axis=0), 2)
        gap = float(np.mean([each.gap for each in explanations]))
        if self.rate_hz:
            spectrum = by_row(np.mean([each._by_bands(bands[0]) for each in explanations], axis=(0, 1)), 1)
            ratios = log_powers(x, self.rate_hz) - log_powers(controls, self.rate_hz)
            evidence = Evidence(gap, frequencies.coarse(spectrum), self.channels, ratios)
        else:
            evidence = Evidence(gap, maps.sum(axis=1).mean(axis=0)[None], self.channels)
        if self.to_points is not None:
            cells = self.to_points(maps, examples)
        elif self.axis.unit == "Hz":
            cells = spectrum
        else:
            cells = maps.mean(axis=0) if self.axis.label else evidence.relevance.sum(axis=0)[None]
        return PersonMap(question, str(examples.groups[0]), None, explanations[0].method, cells, evidence)


@dataclass(frozen=True, eq=False)
class _Sides:
    """One question, and who is on which side of it."""

    question: Question
    task: Task
    cases: tuple[str, ...]  #: none for a numeric task
    control: str | None
    median: float = np.nan

    def masks(self, examples: Examples) -> tuple[Array, Array]:
        """Of the controls and of the cases."""
        labels = examples.index[self.task.column]
        if not self.cases:
            return (labels <= self.median).to_numpy(), (labels > self.median).to_numpy()
        return (labels == self.control).to_numpy(), labels.isin(self.cases).to_numpy()

    def aims(self, estimator: Any) -> list[tuple[Any, Any]]:
        """None if the fold's model never saw these classes."""
        if not self.cases:
            return [(0, None)]
        classes = estimator.model_.classes
        known = classes.get(self.task.name) or next(iter(classes.values()))
        return [(name, self.control) for name in self.cases if {name, self.control} <= set(known)][-_MOST_CLASSES:]


def _sides_of(task: Task, examples: Examples) -> Iterator[_Sides]:
    if not task.classes:
        means = examples.index.groupby("subject")[task.column].mean()
        median = float(min(means.median(), np.nextafter(examples.index[task.column].max(), -np.inf)))
        words = f"those above {median:g}", f"people with {task.name} up to {median:g}", f"the estimate of {task.name}"
        yield _Sides(Question(task.name, *words), task, (), None, median)
        return
    control = task.reference or task.classes[0]
    others = tuple(name for name in task.classes if name != control)
    for cases in [others] if task.kind == "ordered" else [(name,) for name in others[-_MOST_CLASSES:]]:
        names = class_title(task.name, in_a_row(cases, "or"))
        question = Question(task.name, names, class_title(task.name, control), "the model's log-odds")
        yield _Sides(question, task, cases, control)


def mapper_for(design: Design) -> Mapper:
    """By phase for cycles and for gaitpdb's insoles, by joint for skeletons, and otherwise by frequency."""
    cohort, rate_hz = design.cohort, design.cohort.sampling_rate_hz
    if design.example == "cycle":
        return Mapper(Axis.of_phase("gait cycle", design.examples.x.shape[1], circular=True), cohort.channels, None)
    if design.examples.x.ndim == 4:
        return Mapper(Axis(), cohort.channels, rate_hz)
    if tuple(cohort.channels) != GAITPDB_CHANNELS:
        return Mapper(Axis.of_frequency(rate_hz), cohort.channels, rate_hz)
    points = [strides.stride_points(trial.signal, rate_hz) for trial in cohort.trials]
    axis = Axis.of_phase("foot's stride", strides.STRIDE_POINTS, circular=True)
    return Mapper(axis, cohort.channels, rate_hz, partial(strides.by_point, points))


class AgainstControls(Contrasts):
    """Held-out cases and controls are both explained against controls from the training people."""

    def __init__(self, design: Design) -> None:
        examples, self.mapper = design.examples, mapper_for(design)
        self.axis = self.mapper.axis
        self.sides: list[_Sides] = []
        self.pools: dict[str, Examples] = {}  # by task, some examples of its controls
        for sides in (sides for task in examples.tasks[:_MOST_TASKS] for sides in _sides_of(task, examples)):
            if (controls := sides.masks(examples)[0]).any():
                by_person = examples.index[controls].groupby("group").indices.values()
                rows = np.concatenate([evenly(np.flatnonzero(controls)[part], 4) for part in by_person])
                self.pools[sides.task.name] = examples.take(evenly(rows, _POOL))
                self.sides.append(sides)

    @staticmethod
    def suits(design: Design) -> bool:
        """Freezes are set against the person's own walking instead."""
        return design.learner.is_network and design.examples.tasks[0] is not FROZEN

    def _maps(self, estimator: Any, held_out: Examples, sides: _Sides, seed: int) -> Iterator[PersonMap]:
        pool, aims, rng = self.pools[sides.task.name], sides.aims(estimator), np.random.default_rng(seed)
        trained_on = np.flatnonzero(~np.isin(pool.groups, held_out.groups))
        if not aims or not len(trained_on):
            return
        model = estimator.model_
        output = sides.task.name if sides.task.name in model.network.outputs else ""
        most, count = _COUNTS[chosen_method(Explained(model, [], output), None, True)]
        for person in np.unique(held_out.groups):
            references = pool.x[rng.permutation(trained_on)[:count]]
            for is_case, mask in enumerate(sides.masks(held_out)):
                if len(rows := evenly(np.flatnonzero(mask & (held_out.groups == person)), most)):
                    person_map = self.mapper(estimator, sides.question, held_out.take(rows), references, aims)
                    yield replace(person_map, is_case=bool(is_case))

    def person_maps(self, source: Any, fold: HeldOut) -> Iterator[PersonMap]:
        for sides in self.sides:
            yield from self._maps(source, fold.examples, sides, fold.seed)
