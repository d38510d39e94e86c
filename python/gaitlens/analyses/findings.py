"""A study's findings in plain sentences. Only what both halves of the people show is stated."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np

from gaitlens._helpers.arrays import plain
from gaitlens._helpers.words import in_a_row
from gaitlens.analyses import GAIT, Analysis, Report, Section, Summary
from gaitlens.analyses.contrasts.analysis import contrasts_in
from gaitlens.analyses.contrasts.pooling import Contrast
from gaitlens.analyses.interventions import Effect, direction, effects_in
from gaitlens.analyses.terms.analysis import comparisons_in
from gaitlens.analyses.terms.comparison import Comparison, Followed
from gaitlens.gait.curves import place_of
from gaitlens.gait.phases import phase_names
from gaitlens.gait.terms import told_apart, trait_of
from gaitlens.model.card import Card
from gaitlens.report.study_pages import confounded_words

_MOST = 3
#: Of the gap between the groups: the share that the gait terms must leave for a place to be named, and to come first.
_NAMED_FROM, _FIRST_FROM = 0.2, 0.5


def _in_turn(lists: Sequence[Sequence[str]]) -> list[str]:
    return [sentence for sentences in zip_longest(*lists) for sentence in sentences if sentence][:_MOST]


def opening_findings(tasks: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """For the report's summary, from the tasks of metrics.json. Each has its turn."""
    if sentences := _in_turn([task.get("findings", ()) for task in tasks.values()]):
        return sentences
    reasons = [task["no_finding_because"] for task in tasks.values() if "no_finding_because" in task]
    return [f"No finding about gait is stated, since {reasons[0]}."] if reasons else []


def _why_none(comparisons: Sequence[Comparison], obstacle: str | None) -> str:
    if obstacle:
        return f"none could be replicated: {obstacle}"
    if comparisons and not any(comparison.tells_them_apart for comparison in comparisons):
        return "the model's mean score does not clearly differ between the groups"
    leads = [group.lead for comparison in comparisons if comparison.tells_them_apart for group in comparison.terms]
    if not (candidates := [own for own in leads if own.is_clear and own.labels_agree and own.is_noticeable]):
        return "no measure of gait clearly goes with both the answer and the labels"
    if not any(own.is_testable for own in candidates):
        return "the halves of the people are too small to test one"
    return "none held in both halves of the people"


def _replicated(comparison: Comparison) -> list[Followed]:
    """The strongest first, and one for each trait."""
    by_trait: dict[int | str, Followed] = {}
    for own in (group.lead for group in comparison.terms):
        holds = own.is_clear and own.is_noticeable and own.labels_agree and own.replicates
        if holds and own.difference["value"] * own.r["value"] > 0:
            by_trait.setdefault(trait_of(own.name), own)
    return list(by_trait.values())


def _by_editing(own: Followed, effects: Sequence[Effect]) -> str:
    """What "goes with" the answer is kept apart from what changes it."""
    tests = [
        effect
        for effect in effects
        if own.name in effect.measure_changes and direction(effect.measure_changes[own.name])
    ]
    if not tests:
        return "; this goes with its answer, and no edit tested it"
    moving = [
        effect
        for effect in tests
        if effect.changes_the_answer
        and direction(effect.change) == direction(effect.measure_changes[own.name]) * np.sign(own.r["value"])
    ]
    if not moving:
        return f"; this goes with its answer, but {tests[0].described.words} does not clearly move it that way"
    best = max(moving, key=lambda effect: effect.replicates)
    if best.replicates:
        return f", and {best.described.words} changes its answer accordingly"
    return f"; {best.described.words} moves its answer that way, but that did not clearly repeat in half the people"


def _term_sentence(comparison: Comparison, own: Followed, effects: Sequence[Effect], example: str) -> str:
    (cases, others), phrase = comparison.sides.names, own.term.phrase(own.r["value"])
    if comparison.sides.is_about_freezes:
        claim = f"In the moments that the model ranks as {cases}, people {phrase} than in their own walking"
    elif comparison.within_people:
        noun = "cycles" if example == "cycle" else "recordings"
        claim = f"In the {noun} that the model ranks as {cases}, people {phrase} than in their other {noun}"
    else:
        claim = f"People whom the model rates as {cases} {phrase} than those it rates as {others}"
    return f"{claim} ({own.term.amounts(own.rated_cases, own.rated_others)}){_by_editing(own, effects)}."


def _place_sentence(comparison: Comparison, contrast: Contrast) -> str | None:
    """A band of frequencies is no finding that a clinician could use, so only places in the body and stride count."""
    left, by_phase = contrast.beyond_gait_terms, contrast.by_phase
    if left is None or left.axis.unit == "Hz" or not (left.places and left.places[0].replicates):
        return None
    first, channels, cases = left.places[0], list(left.by_channel), comparison.sides.speaks_for
    names = [
        own.channel
        for own in left.places[:2]
        if own.replicates
        and (own.phases == first.phases or not first.phases_replicate)
        and 2 * own.relevance >= first.relevance
    ]
    where = in_a_row([name.replace("_", " ") for name in dict.fromkeys(names)])
    if len(regions := {place_of(name, channels) for name in names}) == 1 and (region := regions.pop()):
        where = f"the {region} ({where})"
    sentence = f"Beyond the usual measures of gait, the model's evidence for {cases} lies most at {where}"
    if by_phase is None or by_phase.is_approximate or not first.phases_replicate:
        return f"{sentence}."
    sentence += f" {phase_names(first.phases)}"
    if first.mean_of_cases is None:
        return f"{sentence}."
    amounts = " against ".join(told_apart([first.mean_of_cases, first.mean_of_others]))
    unit, way = by_phase.view.units[channels.index(first.channel)], first.mean_of_cases > first.mean_of_others
    amounts += unit if unit.startswith(("%", "\u00b0")) else f" {unit}".rstrip()
    differs = f"the {by_phase.view.quantity} is {'higher' if way else 'lower'} than in {comparison.question.against}"
    return f"{sentence}, where {differs} ({amounts})."


def _sentences(comparison: Comparison, summary: Summary) -> list[str]:
    if summary.verdict(comparison.question.task) == "chance" or not comparison.tells_them_apart:
        return []
    effects = [effect for effect in effects_in(summary) if effect.question == comparison.question]
    sentences = [_term_sentence(comparison, own, effects, summary.record.example) for own in _replicated(comparison)]
    for contrast in (own for own in contrasts_in(summary) if own.question == comparison.question):
        if comparison.share_of_gap_left >= _NAMED_FROM and (place := _place_sentence(comparison, contrast)):
            sentences.insert(0 if comparison.share_of_gap_left >= _FIRST_FROM else len(sentences), place)
    return sentences


class Findings(Analysis):
    """It follows the gait terms, the interventions and the contrasts."""

    place = ("tasks",)
    paragraph = "explanation"

    def pool(self, folds: list[Any], summary: Summary) -> dict[str, dict[str, Any]]:
        tasks: dict[str, dict[str, Any]] = {}
        for name, task in summary.tasks.items():
            comparisons = [own for own in comparisons_in(summary) if own.question.task == name]
            sentences = _in_turn([_sentences(comparison, summary) for comparison in comparisons])
            if sentences and task.confounded_by:
                sentences[0] = f"{confounded_words(task.confounded_by)} {sentences[0]}"
            tasks[name] = {"findings": sentences}
            if not sentences and summary.verdict(name) != "chance":
                tasks[name]["no_finding_because"] = _why_none(comparisons, summary.repeated.obstacle)
        return tasks

    def keep(self, card: Card, findings: dict[str, dict[str, Any]], summary: Summary) -> None:
        for task, found in findings.items():
            comparisons = [
                {
                    "classes": comparison.sides.cases,
                    "names": comparison.sides.names,
                    "terms": [
                        {"term": vars(own.term), "means": [own.rated_cases, own.rated_others]}
                        for own in _replicated(comparison)
                    ],
                }
                for comparison in comparisons_in(summary)
                if comparison.question.task == task and comparison.tells_them_apart and found["findings"]
            ]
            card.add_findings(task, plain({"sentences": found["findings"], "comparisons": comparisons}))

    def method(self, findings: dict[str, dict[str, Any]], summary: Summary) -> str:
        if summary.repeated.obstacle:
            return ""
        return "A finding was stated only if it also held for two models trained on disjoint halves of the people."

    def draw(self, report: Report, findings: dict[str, dict[str, Any]], summary: Summary) -> None:
        opening = Section("")
        if sentences := [sentence for task in findings.values() for sentence in task["findings"]]:
            opening.items(sentences)
            opening.text(
                "These held across the unseen people, and again for two models that were each trained on another half "
                "of the people. The true groups differ the same way. The numbers are means over people."
            )
        report.section(GAIT).blocks[:0] = opening.blocks
