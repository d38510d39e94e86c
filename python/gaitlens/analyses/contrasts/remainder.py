"""What is left of a contrast once the gait terms are taken out: what the network knows beyond the textbook."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import stats

from gaitlens._helpers.arrays import Array
from gaitlens._helpers.words import in_a_row, signed
from gaitlens.analyses import DRAWN, Section, Summary
from gaitlens.analyses.contrasts.pooling import ALPHA, Axis, PersonMap, design_of
from gaitlens.analyses.maps import add_map
from gaitlens.analyses.questions import Question
from gaitlens.analyses.terms.comparison import Comparison
from gaitlens.analyses.terms.relating import unseen_estimates
from gaitlens.evaluation.replication import Agreement, Likeness, correlations
from gaitlens.gait.phases import PHASES, phase_names, round_the_peak
from gaitlens.plots._style import grid
from gaitlens.plots.cluster_plots import cluster_bars, cluster_map
from gaitlens.plots.phase_plots import name_phases
from gaitlens.relevance.clusters import Design

_MOST_PLACES = 4


def _p_positive(values: Array, design: Design) -> float:
    """One-sided, that the effect in `values`, which has one for each person, is above 0. By Student or Welch."""
    groups = [values[design.second], values[~design.second]] if design.kind == "two samples" else [values]
    if design.fewest < 2 or not (variances := np.array([own.var(ddof=1) / len(own) for own in groups])).sum() > 0:
        return np.nan
    freedom = variances.sum() ** 2 / np.sum(variances**2 / [len(own) - 1 for own in groups])
    effect = groups[0].mean() - sum(own.mean() for own in groups[1:])
    return float(stats.t.sf(effect / np.sqrt(variances.sum()), freedom))


@dataclass(frozen=True, eq=False)
class _Residuals:
    """Each person's map, less what their gait terms predict of it."""

    maps: Array
    design: Design

    @classmethod
    def of(cls, everyone: Sequence[PersonMap], terms: Comparison, by_phase: bool) -> _Residuals | None:
        maps = {person: person.cells for person in everyone}
        if by_phase:
            maps = {person: person.in_stride[0] for person in everyone if person.in_stride is not None}
        if not (people := list(maps)) or not (design := design_of(people)).fewest:
            return None
        z = terms.by_person.reindex([(own.subject, own.is_case is not False) for own in people]).to_numpy()
        if people[0].is_case is None:  # the map is already against the person's own walking
            z = z - terms.by_person.reindex([(own.subject, False) for own in people]).to_numpy()
        cells, measures = design.by_person(np.array(list(maps.values()))), design.by_person(np.nan_to_num(z))
        flat, has_offset = cells.reshape(len(cells), -1), design.kind == "two samples"
        estimates = unseen_estimates(measures, flat, np.arange(len(flat)), has_offset)
        return cls((flat - estimates).reshape(cells.shape), replace(design, weights=np.eye(len(flat))))

    def p_positive(self, points: Array, channel: int) -> float:
        return _p_positive(self.maps[:, points, channel].sum(axis=1), self.design)

    def p_denser(self, points: Array, channel: int) -> float:
        """That these points hold more than the rest of the channel, for their number."""
        if points.all():
            return np.nan
        inside, outside = (self.maps[:, own, channel].mean(axis=1) for own in (points, ~points))
        return _p_positive(inside - outside, self.design)


@dataclass(frozen=True, eq=False)
class Place:
    """Where the remainder speaks for the cases, beyond chance."""

    channel: str
    phases: list[str]  #: those that hold most of the channel's relevance; none off the stride
    relevance: float
    p: float  #: with all channels and phases counted
    replicates: bool  #: whether both halves show it
    phases_replicate: bool  #: and have it in these phases more than in the others
    mean_of_cases: float | None = None  #: of the curve in those phases, if the groups clearly differ there
    mean_of_others: float | None = None

    @property
    def words(self) -> str:
        return f"{self.channel} {phase_names(self.phases)}".strip()


def _standing(place: Place) -> str:
    if place.replicates and place.phases and not place.phases_replicate:
        return "; both halves show the channel, but not the phase"
    return ", in both halves" if place.replicates else ""


def _differing_means(everyone: Sequence[PersonMap], points: Array, channel: int) -> list[float]:
    """The cases' and the others' mean curve over these points; nothing unless a t-test tells them apart."""
    means = {own: own.in_stride[1][points, channel].mean() for own in everyone if own.in_stride is not None}
    if not (people := [person for person, mean in means.items() if np.isfinite(mean)]):
        return []
    design, values = design_of(people), np.array([means[own] for own in people])
    p = _p_positive(design.by_person(values), design)
    is_case, counts = np.array([own.is_case for own in people]), design.weights.any(axis=0)
    return [float(values[counts & side].mean()) for side in (is_case, ~is_case)] if 2 * min(p, 1 - p) < ALPHA else []


@dataclass(frozen=True, eq=False)
class Remainder:
    relevance: float  #: its sum
    by_channel: dict[str, float]
    places: list[Place]  #: the one with the most relevance first
    between_halves: float  #: the correlation of their own remainders
    effect: Array = field(metadata=DRAWN)
    marked: Array = field(metadata=DRAWN)
    axis: Axis = field(metadata=DRAWN)

    @classmethod
    def of(
        cls, everyone: Sequence[PersonMap], halves: Sequence[Sequence[PersonMap]], terms: Comparison, axis: Axis
    ) -> Remainder | None:
        """`axis` is the stride's if people have strides, and otherwise the contrast's own."""
        by_phase, channels = axis.unit == "%", list(everyone[0].evidence.channels)
        left, *in_halves = (_Residuals.of(people, terms, by_phase) for people in (everyone, *halves))
        if left is None:
            return None
        effect = left.design.effect(left.maps)
        totals, marked, places = effect.sum(axis=0), np.zeros(effect.shape, dtype=bool), []
        tests = len(channels) * (len(PHASES) if by_phase else 1)  # for Bonferroni's correction
        for channel in np.argsort(-totals)[:_MOST_PLACES]:
            points, phases = round_the_peak(effect[:, channel]) if by_phase else (np.ones(len(effect), dtype=bool), [])
            if not (p := 2 * tests * left.p_positive(points, channel)) < ALPHA:
                continue
            marked[points, channel] = True
            replicates = bool(halves) and all(own and own.p_positive(points, channel) < ALPHA for own in in_halves)
            in_phase = (
                replicates and by_phase and all(own and own.p_denser(points, channel) < ALPHA for own in in_halves)
            )
            relevance, means = float(effect[points, channel].sum()), _differing_means(everyone, points, channel)
            places.append(Place(channels[channel], phases, relevance, p, replicates, in_phase, *means))
        places.sort(key=lambda place: -place.relevance)
        of_halves = [own.design.effect(own.maps)[None] for own in in_halves if own]
        return cls(
            relevance=float(totals.sum()),
            by_channel=dict(zip(channels, totals.tolist(), strict=True)),
            places=places,
            between_halves=float(correlations(*of_halves)[0]) if len(of_halves) == 2 else np.nan,
            effect=effect,
            marked=marked,
            axis=axis,
        )

    def draw(self, section: Section, summary: Summary, question: Question) -> None:
        named = [f"{place.words} ({signed(place.relevance)}{_standing(place)})" for place in self.places]
        where = f"It is beyond chance at {in_a_row(named)}." if named else "No place in it is beyond chance."
        section.text(f"With the measures of gait taken out, the map sums to {signed(self.relevance)}. {where}")
        channels, axis = list(self.by_channel), self.axis
        figure, axes = grid(1, 1, (6.4, min(1.9 + 0.17 * max(len(channels), 6), 9)))
        if axis.label:
            cluster_map(self.effect, self.marked, channels, axis.edges, axes[0, 0])
        else:
            cluster_bars(self.effect[0], self.marked[0], channels, axes[0, 0])
        if axis.unit == "%":
            name_phases(axes[0, 0])
        else:
            axes[0, 0].set_xlabel(f"{axis.label} ({axis.unit})" if axis.label else "relevance")
        caption = (
            "What is left: the same contrast, after each person's map has lost what their measures of gait predict of "
            f"it. This is what the network knows beyond them. Red speaks for {question.cases}."
        )
        agreement = Agreement(None, Likeness(self.between_halves, np.nan, np.nan))
        add_map(section, summary, [question.task], figure, caption, agreement)
