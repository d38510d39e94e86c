"""From each person's map to a cluster test across people, and its finding in words."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gaitlens._helpers.arrays import Array
from gaitlens._helpers.words import in_a_row, p_text, signed
from gaitlens.analyses import DRAWN, INLINE, Both, pool_both
from gaitlens.analyses.questions import Question
from gaitlens.evaluation.evidence import BAND_EDGES_HZ, BAND_NAMES, Evidence
from gaitlens.evaluation.replication import Agreement
from gaitlens.relevance._bands import Bands
from gaitlens.relevance.clusters import ClusterTest, Design, tested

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

    def inside(self, start: float, end: float) -> Array:
        """A mask of the points in a span, which may wrap round."""
        after, before = self.edges[:-1] >= start, self.edges[1:] <= end
        return after & before if start < end else after | before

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


@dataclass(frozen=True, eq=False)
class PersonMap:
    """One person's mean, over their examples on one side of a question."""

    question: Question
    subject: str
    is_case: bool | None  #: None if the reference is the person's own, so that no other side is needed
    method: str
    cells: Array  #: (points, channels)
    evidence: Evidence
    in_stride: Array | None = None  #: (2, points, channels): relevance and mean curves along the stride
    example: Array | None = None  #: (frames, channels): one example's map, kept only to compare two models


@dataclass(frozen=True)
class Cluster:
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
    clusters: list[Cluster]  #: those beyond chance; the first holds the most relevance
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
    agreement: Agreement | None = field(default=None, metadata=DRAWN)
    by_phase: Any = None  #: a `ByPhase`, where there are strides
    beyond_gait_terms: Any = None  #: a `Remainder`, where there are gait terms


def design_of(maps: Sequence[PersonMap]) -> Design:
    sides = None if maps[0].is_case is None else np.array([person.is_case for person in maps])
    return Design.of(np.array([person.subject for person in maps]), sides)


def clusters_of(
    cells: Array, design: Design, channels: Sequence[str], axis: Axis, seed: int
) -> tuple[ClusterTest | None, list[Cluster]]:
    """The test, if there are the people for one; and the clusters beyond chance, by their relevance."""
    if design.fewest < 2:
        return None, []
    test = tested(cells, design, channels, ALPHA, PERMUTATIONS, axis.circular, seed)
    clear = test.clusters[test.clusters["p"] <= ALPHA].sort_values("effect", key=np.abs, ascending=False)
    rows = clear.itertuples(index=False, name=None)
    return test, [Cluster(channels[row], *axis.span(start, end), *rest) for row, start, end, *rest in rows]


def _pooled(maps: Sequence[PersonMap], design: Design, axis: Axis, seed: int) -> Pooled:
    def effect(part: str) -> Any:
        values = [getattr(person.evidence, part) for person in maps]
        return None if values[0] is None else design.effect(np.array(values))

    channels, cells = maps[0].evidence.channels, np.array([person.cells for person in maps], dtype=float)
    evidence = Evidence(float(effect("gap")), effect("relevance"), channels, effect("power_ratios"))
    test, clusters = clusters_of(cells, design, channels, axis, seed)
    summary = evidence.gap, evidence.share, evidence.by_band, evidence.by_channel
    return Pooled(*summary, clusters, evidence, design.effect(cells), test)


def _least_p(design: Design) -> float:
    """That any arrangement of these people can reach."""
    if design.kind != "two samples":
        return 2.0 ** (1 - len(design.weights))
    return (1 + (2 * design.fewest == len(design.weights))) / math.comb(len(design.weights), design.fewest)


def _across_people(pooled: Pooled, design: Design, axis: Axis) -> str:
    if not pooled.clusters:
        if pooled.test is None or _least_p(design) > ALPHA:
            return "These people are too few for a test across them."
        caveat = ", but so few could show only a very uniform effect" if design.fewest < _FEW else ""
        return f"Across people, no single place carries relevance beyond chance{caveat}."
    named = [
        f"{axis.place(cluster.channel, cluster.start, cluster.end)} ({signed(cluster.relevance)}, {p_text(cluster.p)})"
        for cluster in pooled.clusters[:_NAMED_CLUSTERS]
    ]
    some = "" if len(named) == len(pooled.clusters) else f"in {len(pooled.clusters)} places, and largest "
    return f"Across people, relevance is beyond chance {some}at {in_a_row(named)}."


def _who(design: Design) -> str:
    def people(count: int) -> str:
        return "1 person" if count == 1 else f"{count} people"

    if design.kind == "two samples":
        left_out = f"; {people(design.left_out)} with both left out" if design.left_out else ""
        return f"{(~design.second).sum()} and {people(design.second.sum())}{left_out}"
    left_out = f"; {people(design.left_out)} without both left out" if design.left_out else ""
    return f"within {people(len(design.weights))}{left_out}"


def _contrast(maps: Both[list[PersonMap]], axis: Axis, seed: int) -> Contrast | None:
    first, design = maps.trained[0], design_of(maps.trained)
    if design.fewest == 0:
        return None
    both = Both(_pooled(maps.trained, design, axis, seed), _pooled(maps.untrained, design, axis, seed))
    question, evidence = first.question, both.trained.evidence
    sentences = [
        f"From {question.against} to {question.cases} ({_who(design)}), {question.score} {evidence.change()}",
        _across_people(both.trained, design, axis),
    ]
    return Contrast(question, first.method, design.kind, len(design.weights), sentences, both, axis)


def pooled_contrasts(folds: list[Both[list[PersonMap]]], axis: Axis, seed: int) -> list[Contrast]:
    everyone = pool_both(lambda parts: [person for part in parts for person in part], folds)
    contrasts = []
    for question in dict.fromkeys(person.question for person in everyone.trained):
        sides = ([person for person in side if person.question == question] for side in everyone.named().values())
        contrasts.append(_contrast(Both(*sides), axis, seed))
    return [contrast for contrast in contrasts if contrast is not None]
