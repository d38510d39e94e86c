"""Each held-out person's map against a reference: controls that the model trained on, or their own walking."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gaitlens._helpers.arrays import Array, by_row, evenly
from gaitlens.analyses import Design, HeldOut
from gaitlens.analyses.contrasts.analysis import Contrasts
from gaitlens.analyses.contrasts.phases import StrideView
from gaitlens.analyses.contrasts.pooling import Axis, PersonMap
from gaitlens.analyses.questions import Question, Sides, questions_of
from gaitlens.evaluation.evidence import Evidence, log_powers
from gaitlens.evaluation.examples import Examples
from gaitlens.evaluation.moments import FROZEN
from gaitlens.gait.curves import Curves
from gaitlens.gait.phases import NO_STRIDES, POINTS, Strides
from gaitlens.readers.bare_layouts import GAITPDB_CHANNELS
from gaitlens.relevance._explained import Explained
from gaitlens.relevance.explanation import chosen_method, explain_prepared

_MOST_STAGES, _POOL = 3, 120
#: For a person: examples and references. A path integral costs some twenty passes for each pair.
_COUNTS = {"deeplift": (4, 4), "expected_gradients": (1, 2)}


@dataclass(frozen=True, eq=False)
class Mapper:
    """Takes a person's examples to a `PersonMap`."""

    axis: Axis
    channels: Sequence[str]
    rate_hz: float | None  #: None for gait cycles
    curves: Curves | None = None  #: if most recordings have strides
    strides: Sequence[Strides] = ()  #: of each recording

    @property
    def stride_view(self) -> StrideView | None:
        if self.rate_hz is None:
            return StrideView("angle", ["\u00b0"] * len(self.channels), False)
        if self.curves is None:
            return None
        are_rough = 2 * sum(own.has_toe_offs for own in self.strides) < sum(len(own) > 0 for own in self.strides)
        return StrideView(self.curves.quantity, self.curves.units, are_rough)

    def _in_stride(self, maps: Array, examples: Examples) -> Array | None:
        if self.rate_hz is None:
            return np.stack([maps.mean(axis=0), examples.x.mean(axis=0)])
        if self.curves is None:
            return None
        places = [(self.strides[trial], start) for trial, start in examples.index[["trial", "start"]].to_numpy()]
        return self.curves.along_the_stride(examples.x, maps, places)

    def __call__(
        self, estimator: Any, question: Question, examples: Examples, references: Array, aims: Sequence[tuple[Any, Any]]
    ) -> PersonMap:
        """`references` are raw."""
        model, x, controls = estimator.model_, *map(estimator._network_input, (examples.x, references))
        explained = Explained(model, [x], question.task if question.task in model.network.outputs else "")
        return self.between(explained, controls, aims, question, str(examples.groups[0]), examples)

    def between(
        self,
        explained: Explained,
        controls: Array,
        aims: Sequence[tuple[Any, Any]],
        question: Question,
        person: str,
        examples: Examples | None = None,
    ) -> PersonMap:
        """The mean over `aims`, which are pairs of target and versus. Mean curves need the raw `examples`."""
        x = explained.inputs[0]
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
        in_stride = None if examples is None else self._in_stride(maps, examples)
        if self.rate_hz is None:
            cells = maps.mean(axis=0)
        elif self.axis.unit == "%":
            cells = np.zeros((POINTS, len(self.channels))) if in_stride is None else in_stride[0]
        else:
            cells = spectrum if self.axis.unit == "Hz" else evidence.relevance.sum(axis=0)[None]
        return PersonMap(question, person, None, explanations[0].method, cells, evidence, in_stride, maps[0].copy())


def _aims(sides: Sides, estimator: Any) -> list[tuple[Any, Any]]:
    """Pairs of target and versus. There are none if the fold's model never saw these classes."""
    if not sides.cases:
        return [(0, None)]
    classes = estimator.model_.classes
    known = classes.get(sides.task.name) or next(iter(classes.values()))
    return [(name, sides.control) for name in sides.cases if {name, sides.control} <= set(known)][-_MOST_STAGES:]


def _curves_and_strides(design: Design) -> tuple[Curves | None, Sequence[Strides]]:
    """A clip that is shorter than a window is run back and forth, so its strides are not used."""
    trials, length, measured = design.cohort.trials, design.examples.x.shape[1], design.measured
    strides = [
        own if len(trial.signal) >= length else NO_STRIDES for trial, own in zip(trials, measured.strides, strict=True)
    ]
    mixes_sides = 2 * sum(own.mixes_sides for own in strides) > sum(len(own) > 0 for own in strides)
    curves = Curves.of(measured.measurers[0].recording(trials[0].signal), mixes_sides)
    used = np.unique(design.examples.index["trial"])
    return (curves, strides) if 2 * sum(curves.suits(strides[trial]) for trial in used) >= len(used) else (None, ())


def mapper_for(design: Design) -> Mapper:
    """By phase for cycles and for gaitpdb's insoles, by joint for skeletons, and otherwise by frequency."""
    cohort, rate_hz = design.cohort, design.cohort.sampling_rate_hz
    if design.example == "cycle":
        return Mapper(Axis.of_phase("gait cycle", design.examples.x.shape[1], circular=True), cohort.channels, None)
    curves, strides = _curves_and_strides(design)
    axis = Axis() if design.examples.x.ndim == 4 else Axis.of_frequency(rate_hz)
    if curves is not None and tuple(cohort.channels) == GAITPDB_CHANNELS:
        axis = Axis.of_phase("foot's stride", POINTS, circular=True)
    return Mapper(axis, cohort.channels, rate_hz, curves, strides)


class AgainstControls(Contrasts):
    """Held-out cases and controls are both explained against controls from the training people."""

    def __init__(self, design: Design) -> None:
        examples, self.mapper = design.examples, mapper_for(design)
        self.axis, self.stride_view = self.mapper.axis, self.mapper.stride_view
        self.sides: list[Sides] = []
        self.pools: dict[str, Examples] = {}  # by task, some examples of its controls
        for sides in questions_of(examples):
            if (controls := sides.masks(examples.index)[0]).any():
                by_person = examples.index[controls].groupby("group").indices.values()
                rows = np.concatenate([evenly(np.flatnonzero(controls)[part], 4) for part in by_person])
                self.pools[sides.task.name] = examples.take(evenly(rows, _POOL))
                self.sides.append(sides)

    @staticmethod
    def suits(design: Design) -> bool:
        """Freezes are set against the person's own walking instead."""
        return design.learner.is_network and design.examples.tasks[0] is not FROZEN

    def _maps(self, estimator: Any, held_out: Examples, sides: Sides, seed: int) -> Iterator[PersonMap]:
        pool, aims, rng = self.pools[sides.task.name], _aims(sides, estimator), np.random.default_rng(seed)
        trained_on = np.flatnonzero(~np.isin(pool.groups, held_out.groups))
        if not aims or not len(trained_on):
            return
        model = estimator.model_
        output = sides.task.name if sides.task.name in model.network.outputs else ""
        most, count = _COUNTS[chosen_method(Explained(model, [], output), None, True)]
        for person in np.unique(held_out.groups):
            references = pool.x[rng.permutation(trained_on)[:count]]
            for is_case, mask in enumerate(sides.masks(held_out.index)):
                if len(rows := evenly(np.flatnonzero(mask & (held_out.groups == person)), most)):
                    person_map = self.mapper(estimator, sides.question, held_out.take(rows), references, aims)
                    yield replace(person_map, is_case=bool(is_case))

    def person_maps(self, source: Any, fold: HeldOut) -> Iterator[PersonMap]:
        for sides in self.sides:
            yield from self._maps(source, fold.examples, sides, fold.seed)
