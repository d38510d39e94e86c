"""One question's answers in the terms of gait. docs/findings.md gives the method."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import Array
from gaitlens._helpers.as_json import DRAWN, INLINE
from gaitlens.analyses.questions import Question, Sides
from gaitlens.analyses.terms import relating
from gaitlens.analyses.terms.observations import Observations, without_outliers
from gaitlens.evaluation.intervals import Estimate, Jackknife
from gaitlens.gait.terms import Term

ALPHA = 0.05
_AS_STRONG = 0.1  # in correlation: within this, the better known of two measures comes first


@dataclass(frozen=True, eq=False)
class Followed:
    """A measure, and how the model's answer goes with it."""

    name: str
    r: Estimate
    slope: Estimate  #: of the score, for each unit of the measure
    rated_cases: float  #: its mean where the model rates a case
    rated_others: float
    difference: Estimate  #: of those two
    true_cases: float  #: the same by the labels
    true_others: float
    is_clear: bool  #: beyond chance, with all measures counted
    is_noticeable: bool  #: whether the difference is large enough to state
    labels_agree: bool  #: whether the true groups differ in the same direction
    r_in_halves: list[float]
    replicates: bool  #: whether both halves show it
    is_testable: bool = field(metadata=DRAWN)  #: whether each half left enough people unseen for that
    r_of_baseline: float | None  #: the same for the hand-made features' answers
    term: Term = field(metadata=DRAWN)
    deviation: float = field(metadata=DRAWN)


@dataclass(frozen=True, eq=False)
class Group:
    """Measures that say much the same. The first is the one that a finding names."""

    lead: Followed = field(metadata=INLINE)
    alike: list[Followed]
    r2_unique: float  #: what is lost of r2 without the whole group


@dataclass(frozen=True, eq=False)
class Baseline:
    """The hand-made features' answers, treated like the model's."""

    r2: float
    follows: list[str]  #: the groups that they clearly go with, the strongest first


@dataclass(frozen=True, eq=False)
class Comparison:
    question: Question = field(metadata=INLINE)
    within_people: bool
    people: int
    r2: float
    r2_interval: list[float]
    r2_of_gait_parameters: float  #: without the movement's measures
    share_of_gap_left: float  #: of the score's difference between the true groups
    tells_them_apart: bool
    terms: list[Group]  #: the strongest first
    baseline: Baseline | None
    sides: Sides = field(metadata=DRAWN)
    by_person: pd.DataFrame = field(metadata=DRAWN)  #: standardised measures, by person and by whether a case
    points: pd.DataFrame = field(metadata=DRAWN)  #: each observation's score, estimate, and is_case


def _rated_as_cases(seen: Observations, scores: Array, sides: Sides) -> Array:
    """Within a person, or for a number, no one threshold holds. There the highest count, as many as the labels have."""
    if sides.cases and not seen.are_within:
        return scores > 0
    owners = seen.people if seen.are_within else np.zeros(len(scores))
    table = pd.DataFrame({"score": scores, "is_case": seen.is_case}).groupby(owners)
    return (table["score"].rank(ascending=False, method="first") <= table["is_case"].transform("sum")).to_numpy()


def _followed(
    seen: Observations, values: Array, scores: Array, sides: Sides, halves: Sequence[Array], baseline: Array | None
) -> list[Followed]:
    people, within = seen.people, seen.are_within
    own, of_labels, *of_halves = (
        relating.relations(values, answers, people, within) for answers in (scores, seen.is_case * 1.0, *halves)
    )
    of_baseline = None if baseline is None else relating.relations(values, baseline, people, within)
    signs, rated = np.sign([r["value"] for r in own.r]), _rated_as_cases(seen, scores, sides)
    are_clear = 2 * own.p_towards(signs) * len(seen.terms) < ALPHA  # Bonferroni
    results = []
    for column, term in enumerate(seen.terms):
        raw = seen.values[term.name].to_numpy()
        rated_others, rated_cases, difference = relating.side_means(raw, rated, people, within)
        by_label = pd.Series(raw).groupby([seen.is_case, people]).mean().groupby(level=0).mean()
        results.append(
            Followed(
                name=term.name,
                r=own.r[column],
                slope=own.slope[column],
                rated_cases=rated_cases,
                rated_others=rated_others,
                difference=difference,
                true_cases=float(by_label[True]),
                true_others=float(by_label[False]),
                is_clear=bool(are_clear[column]),
                is_noticeable=term.is_noticeable(rated_cases, rated_others),
                labels_agree=bool(of_labels.p_towards(signs)[column] < ALPHA),
                r_in_halves=[half.r[column]["value"] for half in of_halves],
                replicates=bool(of_halves) and all(half.p_towards(signs)[column] < ALPHA for half in of_halves),
                is_testable=bool(of_halves) and all(np.isfinite(half.p_positive[column]) for half in of_halves),
                r_of_baseline=None if of_baseline is None else of_baseline.r[column]["value"],
                term=term,
                deviation=float(np.nanstd(values[:, column])),
            )
        )
    return results


def _strength(followed: Followed) -> float:
    return float(np.nan_to_num(abs(followed.r["value"])))


def _group(members: Sequence[Followed], r2_unique: float) -> Group:
    strongest = max(members, key=_strength)
    lead = next(
        own
        for own in members
        if _strength(own) >= _strength(strongest) - _AS_STRONG
        and (own.is_clear, own.replicates, own.labels_agree)
        >= (strongest.is_clear, strongest.replicates, strongest.labels_agree)
    )
    return Group(lead, [own for own in members if own is not lead], r2_unique)


def compared(
    seen: Observations,
    sides: Sides,
    parameters: Sequence[Term],
    scores: Array,
    halves: Sequence[Array],
    baseline: Array | None,
) -> Comparison:
    """The last three have a score for each observation. A half has none for the people whom it was trained on."""
    people, within = seen.people, seen.are_within
    values = without_outliers(seen.values).to_numpy()

    def centred(columns: Array) -> Array:
        return relating.about_own_means(columns, people) if within else columns

    z = relating.standardised(centred(values))

    def accounted(answers: Array, columns: Array | slice = slice(None)) -> tuple[Array, Jackknife]:
        estimates = relating.unseen_estimates(z[:, columns], centred(answers), people)
        return estimates, relating.share_of_variance(centred(answers), estimates, people)

    estimates, r2 = accounted(scores)
    followed, everything = _followed(seen, values, scores, sides, halves, baseline), np.arange(len(seen.terms))
    groups = [
        _group(
            [followed[column] for column in columns],
            r2.value - accounted(scores, np.delete(everything, columns))[1].value,
        )
        for columns in relating.groups_of(centred(values), seen.is_case, len(set(people)))
    ]

    def rank(group: Group) -> float:
        strength = max(map(_strength, [group.lead, *group.alike]))
        return -strength if group.lead.term in parameters else _AS_STRONG - strength

    groups.sort(key=rank)
    gap, left = (
        relating.side_means(answers, seen.is_case, people, within)[2] for answers in (scores, scores - estimates)
    )

    simple = None
    if baseline is not None:
        own = relating.relations(values, baseline, people, within)
        p = dict(zip(seen.values, np.minimum(own.p_positive, 1 - own.p_positive), strict=True))
        clear = [group.lead for group in groups if 2 * p[group.lead.name] * len(p) < ALPHA]
        clear.sort(key=lambda lead: -abs(lead.r_of_baseline or 0))
        simple = Baseline(accounted(baseline)[1].value, [lead.name for lead in clear])

    return Comparison(
        question=sides.question,
        within_people=within,
        people=len(set(people)),
        r2=r2.value,
        r2_interval=relating.share_interval_of(r2),
        r2_of_gait_parameters=accounted(scores, np.flatnonzero([term in parameters for term in seen.terms]))[1].value,
        share_of_gap_left=left["value"] / gap["value"] if gap["value"] else np.nan,
        tells_them_apart=bool(gap["low"] > 0),
        terms=groups,
        baseline=simple,
        sides=sides,
        by_person=pd.DataFrame(z).groupby([people, seen.is_case]).mean(),
        points=pd.DataFrame({"score": centred(scores), "estimate": estimates, "is_case": seen.is_case}),
    )
