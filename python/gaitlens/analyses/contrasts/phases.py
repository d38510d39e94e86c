"""A contrast along the stride, beside both groups' mean curves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gaitlens._helpers.arrays import Array, plain
from gaitlens._helpers.words import in_a_row, p_text, signed
from gaitlens.analyses import DRAWN, Section, Summary
from gaitlens.analyses.contrasts.pooling import Axis, Cluster, PersonMap, clusters_of, design_of
from gaitlens.analyses.maps import add_map
from gaitlens.analyses.questions import Question
from gaitlens.evaluation.replication import Agreement
from gaitlens.gait.curves import channel_title
from gaitlens.gait.phases import PHASES, phase_names, phase_of_points, round_the_peak
from gaitlens.plots.phase_plots import phase_caption, phase_figure
from gaitlens.relevance.typical import rounded

BY_PHASE = "contrast_by_phase"
_NAMED_CLUSTERS = 3


@dataclass(frozen=True)
class StrideView:
    quantity: str  #: what the curves show
    units: Sequence[str]
    are_events_rough: bool


@dataclass(frozen=True, eq=False)
class ByPhase:
    people: int
    is_approximate: bool
    relevance: dict[str, dict[str, float]]  #: by channel and phase
    clusters: list[Cluster]  #: in percent of the stride
    effect: Array = field(metadata=DRAWN)
    curves: dict[str, Array] = field(metadata=DRAWN)  #: by the group's name, the cases first
    fewest: int = field(metadata=DRAWN)  #: people in a group
    axis: Axis = field(metadata=DRAWN)
    view: StrideView = field(metadata=DRAWN)

    @classmethod
    def of(cls, everyone: Sequence[PersonMap], view: StrideView, seed: int) -> ByPhase | None:
        """None unless both sides have someone with strides."""
        maps = [person for person in everyone if person.in_stride is not None]
        if not maps or not (design := design_of(maps)).fewest:
            return None
        relevance, curves = np.array([person.in_stride for person in maps]).swapaxes(0, 1)
        question, channels = maps[0].question, maps[0].evidence.channels
        axis, effect = Axis.of_phase("stride", relevance.shape[1], circular=True), design.effect(relevance)
        totals = (phase_of_points(len(effect)) == np.arange(len(PHASES))[:, None]) @ effect
        is_case, counts = np.array([person.is_case for person in maps]), design.weights.any(axis=0)
        sides = {question.cases: counts & is_case, question.against: counts & ~is_case}
        return cls(
            people=len(design.weights),
            is_approximate=view.are_events_rough,
            relevance={
                name: dict(zip(PHASES, own.tolist(), strict=True)) for name, own in zip(channels, totals.T, strict=True)
            },
            clusters=clusters_of(relevance, design, channels, axis, seed)[1],
            effect=effect,
            curves={
                name: np.ma.masked_invalid(curves[rows]).mean(axis=0).filled(np.nan) for name, rows in sides.items()
            },
            fewest=design.fewest,
            axis=axis,
            view=view,
        )

    def plain_curves(self) -> dict[str, Any]:
        """For the model's file: by group, a list for each channel."""
        return {name: plain([rounded(own) for own in np.nan_to_num(curves).T]) for name, curves in self.curves.items()}

    def _in_words(self, cluster: Cluster) -> str:
        channels = list(self.relevance)
        inside = self.effect[:, channels.index(cluster.channel)] * self.axis.inside(cluster.start, cluster.end)
        where = f"{cluster.channel} {phase_names(round_the_peak(inside * np.sign(cluster.relevance))[1])}"
        return f"{where} ({signed(cluster.relevance)}, {p_text(cluster.p)})"

    def draw(self, section: Section, summary: Summary, question: Question) -> None:
        if named := list(map(self._in_words, self.clusters[:_NAMED_CLUSTERS])):
            section.text(f"By phase of the stride, most of what is beyond chance lies at {in_a_row(named)}.")
        channels = list(self.relevance)
        figure = phase_figure(
            self.effect, self.curves, [channel_title(own, channels) for own in channels], self.view.units
        )
        caption = phase_caption(self.view.quantity, question.cases, self.is_approximate)
        caption += f" {self.people} unseen people have strides."
        agreement = summary.repeated.of_task(question.task).get(BY_PHASE, Agreement(None, None))
        add_map(section, summary, [question.task], figure, caption, agreement)
