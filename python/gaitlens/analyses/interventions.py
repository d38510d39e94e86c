"""What changes a model's answer: held-out people's walks are edited, one trait at a time."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import Array, evenly
from gaitlens._helpers.words import number
from gaitlens.analyses import DRAWN, GAIT, INLINE, Analysis, Design, HeldOut, Report, Summary
from gaitlens.analyses.questions import MOST_DRAWN, Question, Sides, questions_of
from gaitlens.analyses.terms.analysis import comparisons_in
from gaitlens.estimators.freezing.segmentation import segment
from gaitlens.evaluation.examples import GAIT as GAIT_INPUT
from gaitlens.evaluation.examples import Examples
from gaitlens.evaluation.intervals import Estimate, mean_over_people
from gaitlens.gait.edits import UNEDITED, Edit, edit_named, edited_cycles
from gaitlens.gait.edits.excerpts import Edited, edited_excerpt, liveliest_excerpt
from gaitlens.gait.measuring import Measurer
from gaitlens.gait.terms import Term, change_in_words
from gaitlens.model import model_of
from gaitlens.model.gait_input import DURATION
from gaitlens.model.inputs import Clips, WholeRecording, Windows

_MOST_PEOPLE, _MOST_CYCLES = 40, 8
_NEGLIGIBLE = 0.05  # of the standard deviation of the held-out scores
_MEASURED = 0.25  # of the people; from video, joint angles are often withheld
_SCORE = "score:"  # before a question's number, in a fold's table


@dataclass(frozen=True, eq=False)
class _Excerpt:
    values: Array  #: (frames, ...), or cycles
    measurer: Measurer | None  #: None for cycles
    index: pd.DataFrame  #: one example's row; for cycles, each one's


@dataclass(frozen=True, eq=False)
class Effect:
    question: Question = field(metadata=INLINE)
    edit: str
    people: int
    change: Estimate  #: of the score
    changes_the_answer: bool
    in_halves: list[Estimate]
    replicates: bool  #: whether both halves' answers change, the same way
    measure_changes: dict[str, Estimate]  #: of the measures that the edit aims at
    described: Edit = field(metadata=DRAWN)


#: By task, under the key that metrics.json has for them.
Effects = dict[str, dict[str, list[Effect]]]


def effects_in(summary: Summary) -> list[Effect]:
    """For a later analysis."""
    found: Effects = summary.earlier.get(Interventions, {})
    return [effect for task in found.values() for effect in task["interventions"]]


def direction(estimate: Estimate) -> int:
    """0 unless its interval lies on one side of zero."""
    return int(estimate["low"] > 0) - int(estimate["high"] < 0)


def _excerpts(design: Design, about_freezes: bool) -> Iterator[tuple[str, _Excerpt]]:
    """One for each of some people. Where freezes are rated it has none, so the edits are of walking."""
    cohort, examples = design.cohort, design.examples
    people = examples.index.groupby("group").indices
    plain = Measurer(cohort.sampling_rate_hz, cohort.channels, cohort.units)
    for person in evenly(np.array(list(people)), _MOST_PEOPLE):
        rows = people[person]
        if design.example == "cycle":
            chosen = examples.take(evenly(rows, _MOST_CYCLES))
            yield str(person), _Excerpt(chosen.x, None, chosen.index)
            continue
        index = examples.index.iloc[[rows[len(rows) // 2]]]
        trial = cohort.trials[position := index["trial"].iloc[0]]
        is_usable = np.ones(len(trial.signal), dtype=bool)
        if about_freezes and trial.frozen is not None:
            is_usable &= ~np.asarray(trial.frozen, dtype=bool)
        window = examples.x.shape[1] if examples.x.ndim > 2 else 0
        values = liveliest_excerpt(trial.signal, cohort.sampling_rate_hz, is_usable, trial.times_s, window)
        if len(values):
            yield str(person), _Excerpt(values, plain if about_freezes else design.measured.measurers[position], index)


class Interventions(Analysis):
    place = ("tasks",)
    paragraph = "explanation"

    def __init__(self, design: Design) -> None:
        self.questions, self.channels = questions_of(design.examples), design.cohort.channels
        self.about_freezes = self.questions[0].is_about_freezes
        self.excerpts = dict(_excerpts(design, self.about_freezes))

    def _examples_of(self, fold: HeldOut, excerpt: _Excerpt, edited: Edited) -> Examples:
        """There may be none."""
        x = edited.values
        if excerpt.measurer is not None:
            length = fold.examples.x.shape[1]
            cutter = model_of(fold.estimator).input if fold.learner.is_network else None
            cutter = cutter if isinstance(cutter, Windows | Clips) else Windows(length)
            try:
                x = replace(cutter, stride=max(1, length // 2)).cut(x).examples.astype(np.float32)
            except ValueError:  # it has a gap in every window, or no load
                x = fold.examples.x[:0]
        index = excerpt.index.iloc[np.arange(len(x)) % len(excerpt.index)].reset_index(drop=True)
        inputs = edited.gait_inputs(replace(fold.examples, index=index).gait).add_prefix(GAIT_INPUT)
        return replace(fold.examples, x=x, index=pd.concat([index.drop(columns=list(inputs)), inputs], axis=1))

    def _scores(self, fold: HeldOut, excerpt: _Excerpt, edits: Mapping[str, Edited]) -> pd.DataFrame:
        """By edit, each question's mean score. An edit that gives no answer has no row."""
        if fold.learner.is_network and isinstance((model := model_of(fold.estimator)).input, WholeRecording):
            parts = [segment(model, own.values, None, withholds=False).probabilities for own in edits.values()]
            frozen, counts = np.concatenate(parts), list(map(len, parts))
            outputs = {self.questions[0].task.name: np.column_stack([1 - frozen, frozen])}
        else:
            examples = [self._examples_of(fold, excerpt, edited) for edited in edits.values()]
            if not any(counts := list(map(len, examples))):
                return pd.DataFrame()
            x, index = np.concatenate([own.x for own in examples]), pd.concat([own.index for own in examples])
            outputs = fold.learner.answer(fold.estimator, replace(fold.examples, x=x, index=index))
        scores = {f"{_SCORE}{i}": sides.scores(outputs[sides.task.name]) for i, sides in enumerate(self.questions)}
        return pd.DataFrame(scores).groupby(np.repeat(list(edits), counts), sort=False).mean().dropna()

    def _changes(self, fold: HeldOut, excerpt: _Excerpt) -> pd.DataFrame:
        """By edit: of the measures, and of each question's score."""
        if excerpt.measurer is None:
            edits = Edited.of_cycles(edited_cycles(excerpt.values, self.channels), self.channels)
        else:
            edits = edited_excerpt(excerpt.values, excerpt.measurer, by_strides=not self.about_freezes)
        if UNEDITED not in (scores := self._scores(fold, excerpt, edits)).index:
            return pd.DataFrame()
        measures = pd.DataFrame({name: edited.changes.mean() for name, edited in edits.items()}).T
        return (scores - scores.loc[UNEDITED]).drop(UNEDITED).join(measures)

    def observe(self, fold: HeldOut, most: int = _MOST_PEOPLE) -> list[pd.DataFrame]:
        people = [name for name, own in self.excerpts.items() if own.index.index[0] in fold.examples.index.index]
        return [self._changes(fold, self.excerpts[person]) for person in evenly(np.array(people), most)]

    def observe_half(self, fold: HeldOut) -> list[pd.DataFrame]:
        return self.observe(fold, _MOST_PEOPLE // 2)

    def _effects(self, column: str, sides: Sides, changes: pd.DataFrame, summary: Summary) -> Iterator[Effect]:
        predictions = summary.evaluation.select(task=sides.task.name)[0].predictions
        least, halves = _NEGLIGIBLE * sides.scores_in(predictions).std(), list(map(_joined, summary.repeated.observed))
        for name, rows in changes.groupby(level=0, sort=False):
            if 2 * len(rows) < len(self.excerpts):  # most walks do not allow it
                continue
            edit, change = edit_named(str(name)), mean_over_people(rows[column], shares=False)
            in_halves = [
                mean_over_people(half.loc[half.index == name].get(column, []), shares=False) for half in halves
            ]
            aimed = [key for key in edit.aimed_at(list(rows)) if rows[key].count() >= _MEASURED * len(rows)]
            yield Effect(
                question=sides.question,
                edit=str(name),
                people=len(rows),
                change=change,
                changes_the_answer=bool(direction(change) and abs(change["value"]) >= least),
                in_halves=in_halves,
                replicates=bool(halves) and all(0 != direction(half) == direction(change) for half in in_halves),
                measure_changes={key: mean_over_people(rows[key], shares=False) for key in aimed},
                described=edit,
            )

    def pool(self, folds: list[Any], summary: Summary) -> Effects:
        changes = _joined([person for fold in folds for person in fold])
        tasks: Effects = {task: {"interventions": []} for task in summary.tasks}
        for position, sides in enumerate(self.questions):
            tasks[sides.task.name]["interventions"] += self._effects(f"{_SCORE}{position}", sides, changes, summary)
        return tasks

    def method(self, findings: Effects, summary: Summary) -> str:
        if not any(task["interventions"] for task in findings.values()):
            return ""
        return "Their signals were also edited one trait at a time, to see which traits change the answer."

    def draw(self, report: Report, findings: Effects, summary: Summary) -> None:
        section = report.section(GAIT)
        terms = {
            own.name: own.term
            for comparison in comparisons_in(summary)
            for group in comparison.terms
            for own in (group.lead, *group.alike)
        }
        for sides in self.questions[:MOST_DRAWN]:
            effects = [own for own in findings[sides.task.name]["interventions"] if own.question == sides.question]
            if not effects:
                continue
            section.heading(f"What changes the answer: {sides.title}")
            walks = "walking, away from any freeze," if self.about_freezes else "signals"
            caption = (
                f"The {walks} of {max(own.people for own in effects)} unseen people, edited one trait at a time. Gait "
                f"was then measured again, and the model run again. A rise in {sides.question.score} speaks for "
                f"{sides.speaks_for}. An edited walk is not a real one, so this shows what the model uses, and not "
                "what causes a symptom."
            )
            effects.sort(key=lambda effect: -abs(effect.change["value"]))
            section.table([_row(effect, terms) for effect in effects], caption)


def _joined(people: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([pd.DataFrame(), *people])


def _row(effect: Effect, terms: Mapping[str, Term]) -> dict[str, str]:
    measured = [
        change_in_words(name, change["value"], terms[name].title if name in terms else "")
        for name, change in effect.measure_changes.items()
        if name != DURATION
    ]
    standing = "yes" if effect.changes_the_answer else "hardly" if direction(effect.change) else "not clearly"
    if effect.changes_the_answer and effect.in_halves:
        standing = "yes, in both halves" if effect.replicates else "not in both halves"
    return {
        "edit": effect.described.words,
        "what it did": next(iter(measured), number(None)),
        "the answer moves by": number(effect.change),
        "changes it": standing,
    }
