"""What sets a class apart from its reference across people: each person's map, a cluster test, and the finding."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from gaitlens._helpers.arrays import Array
from gaitlens._helpers.words import in_a_row, p_text, signed
from gaitlens.evaluation.evidence import BAND_EDGES_HZ, BAND_NAMES, Evidence
from gaitlens.evaluation.map_checks import Both
from gaitlens.evaluation.runs import Evaluation
from gaitlens.evaluation.summary import DRAWN, INLINE
from gaitlens.relevance._bands import Bands
from gaitlens.relevance.clusters import ClusterTest, Design, tested

CONTRASTS = "contrasts"  # the name of their observer
ALPHA, PERMUTATIONS = 0.05, 2000
_HIGHEST_HZ = 16
_NAMED_CLUSTERS, _FEW = 3, 10


@dataclass(frozen=True, eq=False)
class Axis:
    """What the points of a person's map are."""

    label: str = ""
    unit: str = ""
    edges: Array = field(default_factory=lambda: np.arange(2.0))  #: of the points; by default one, the channel's total
    circular: bool = False

    @classmethod
    def of_frequency(cls, rate_hz: float) -> Axis:
        """In steps of 1 Hz. The last takes all that is faster, too."""
        return cls("frequency", "Hz", np.arange(max(1, min(_HIGHEST_HZ, np.floor(rate_hz / 2))) + 1.0))

    @classmethod
    def of_phase(cls, label: str, points: int, circular: bool = False) -> Axis:
        return cls(label, "%", np.linspace(0, 100, points + 1), circular)

    def bands(self, rate_hz: float) -> Bands:
        return Bands((*self.edges[:-1].tolist(), np.inf), rate_hz)

    def coarse(self, fine: Array) -> Array:
        """From this axis of frequencies to the bands of `Evidence`."""
        return (np.digitize(self.edges[:-1], BAND_EDGES_HZ[1:-1]) == np.arange(len(BAND_NAMES))[:, None]) @ fine

    def span(self, start: int, end: int) -> tuple[float, float]:
        points = len(self.edges) - 1
        return float(self.edges[start]), float(self.edges[end - points if end > points else end])

    def place(self, channel: str, start: float, end: float) -> str:
        if not self.label:
            return channel
        if self.unit == "%" and end <= start:
            return f"{channel} from {start:.0f}% of the {self.label} to {end:.0f}% of the next"
        if self.unit == "%":
            return f"{channel} from {start:.0f} to {end:.0f}% of the {self.label}"
        if (start, end) == (0, self.edges[-1]):
            return f"{channel} over all frequencies"
        return f"{channel} above {start:g} Hz" if end == self.edges[-1] else f"{channel} from {start:g} to {end:g} Hz"


@dataclass(frozen=True)
class Question:
    task: str
    cases: str  #: in words, such as "frozen windows"
    against: str
    score: str  #: what is explained, such as "the log-odds of freezing"


@dataclass(frozen=True, eq=False)
class PersonMap:
    """One person's mean, over their examples on one side of a question."""

    question: Question
    subject: str
    is_case: bool | None  #: None if the reference is the person's own, so that no other side is needed
    method: str
    cells: Array  #: (points, channels)
    evidence: Evidence


@dataclass(frozen=True)
class Found:
    channel: str
    start: float  #: on the axis; a cluster that wraps round ends before it starts
    end: float
    mass: float
    p: float
    relevance: float


@dataclass(frozen=True, eq=False)
class Pooled:
    gap: float
    share_of_gap: float
    by_band: dict[str, float] | None
    by_channel: dict[str, float]
    clusters: list[Found]  #: those beyond chance; the first holds the most relevance
    evidence: Evidence = field(metadata=DRAWN)
    effect: Array = field(metadata=DRAWN)
    test: ClusterTest | None = field(metadata=DRAWN)


@dataclass(frozen=True, eq=False)
class Contrast:
    question: Question = field(metadata=INLINE)
    method: str
    design: str
    people: int
    sentences: list[str]
    maps: Both[Pooled] = field(metadata=INLINE)
    axis: Axis = field(metadata=DRAWN)


def _pooled(maps: Sequence[PersonMap], design: Design, axis: Axis, seed: int) -> Pooled:
    def effect(part: str) -> Any:
        values = [getattr(own.evidence, part) for own in maps]
        return None if values[0] is None else design.effect(np.array(values))

    channels, cells = maps[0].evidence.channels, np.array([own.cells for own in maps], dtype=float)
    evidence = Evidence(float(effect("gap")), effect("relevance"), channels, effect("power_ratios"))
    test, clusters = None, []
    if design.fewest >= 2:
        test = tested(cells, design, channels, ALPHA, PERMUTATIONS, axis.circular, seed)
        found = test.clusters[test.clusters["p"] <= ALPHA].sort_values("effect", key=np.abs, ascending=False)
        rows = found.itertuples(index=False, name=None)
        clusters = [Found(channels[row], *axis.span(start, end), *rest) for row, start, end, *rest in rows]
    summary = evidence.gap, evidence.share, evidence.by_band, evidence.by_channel
    return Pooled(*summary, clusters, evidence, design.effect(cells), test)


def _least_p(design: Design) -> float:
    """That any arrangement of these people can reach."""
    if design.kind != "two samples":
        return 2.0 ** (1 - len(design.weights))
    return (1 + (2 * design.fewest == len(design.weights))) / math.comb(len(design.weights), design.fewest)


def _across_people(own: Pooled, design: Design, axis: Axis) -> str:
    if not own.clusters:
        if own.test is None or _least_p(design) > ALPHA:
            return "These people are too few for a test across them."
        caveat = ", but so few could show only a very uniform effect" * (design.fewest < _FEW)
        return f"Across people, no single place carries relevance beyond chance{caveat}."
    named = [
        f"{axis.place(found.channel, found.start, found.end)} ({signed(found.relevance)}, {p_text(found.p)})"
        for found in own.clusters[:_NAMED_CLUSTERS]
    ]
    some = "" if len(named) == len(own.clusters) else f"in {len(own.clusters)} places, and largest "
    return f"Across people, relevance is beyond chance {some}at {in_a_row(named)}."


def _who(design: Design) -> str:
    def people(count: int) -> str:
        return "1 person" if count == 1 else f"{count} people"

    if design.kind == "two samples":
        left_out = f"; {people(design.left_out)} with both left out" * bool(design.left_out)
        return f"{(~design.second).sum()} and {people(design.second.sum())}{left_out}"
    left_out = f"; {people(design.left_out)} without both left out" * bool(design.left_out)
    return f"within {people(len(design.weights))}{left_out}"


def _contrast(maps: Both[list[PersonMap]], axis: Axis, seed: int) -> Contrast | None:
    first = maps.trained[0]
    sides = None if first.is_case is None else np.array([own.is_case for own in maps.trained])
    design = Design.of(np.array([own.subject for own in maps.trained]), sides)
    if design.fewest == 0:
        return None
    both = Both(_pooled(maps.trained, design, axis, seed), _pooled(maps.untrained, design, axis, seed))
    question, evidence = first.question, both.trained.evidence
    sentences = [
        f"From {question.against} to {question.cases} ({_who(design)}), {question.score} {evidence.change()}",
        _across_people(both.trained, design, axis),
    ]
    return Contrast(question, first.method, design.kind, len(design.weights), sentences, both, axis)


def pooled_contrasts(evaluation: Evaluation) -> list[Contrast]:
    """From each run's observer named CONTRASTS, which has an `axis` and gives `Both[list[PersonMap]]` for a fold."""
    contrasts = []
    for outcome in evaluation.select():
        folds: list[Both[list[PersonMap]]] = outcome.seen[CONTRASTS]
        axis = cast(Any, outcome.run.onlookers[CONTRASTS]).axis
        trained, untrained = (
            [own for fold in folds for own in fold.named()[name]] for name in ("trained", "untrained")
        )
        for question in dict.fromkeys(own.question for own in trained):
            maps = Both(*([own for own in side if own.question == question] for side in (trained, untrained)))
            contrasts.append(_contrast(maps, axis, outcome.run.seed))
    return [contrast for contrast in contrasts if contrast is not None]
