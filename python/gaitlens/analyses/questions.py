"""What is compared with what in a task, and the model's score for that."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import Array
from gaitlens._helpers.words import one_of
from gaitlens.evaluation.examples import Examples, Task
from gaitlens.evaluation.moments import FROZEN, ONSET

_MOST_CLASSES = 8  # that are set against the controls
MOST_DRAWN = 12  # questions; metrics.json has all
_LEAST_PROBABILITY = 1e-6  # some models answer 0 and 1


@dataclass(frozen=True)
class Question:
    task: str
    cases: str  #: in words, such as "frozen windows"
    against: str
    score: str  #: what is explained, such as "the log-odds of freezing"


@dataclass(frozen=True, eq=False)
class Sides:
    """One question, and who is on which side of it."""

    question: Question
    task: Task
    cases: tuple[str, ...]  #: none for a numeric task
    control: str | None
    threshold: float = np.nan  #: of a numeric label: the cases lie above it
    is_about_freezes: bool = False

    @property
    def names(self) -> tuple[str, str]:
        """Of the cases and the controls, to follow "rated as"."""
        if self.cases:
            return self.question.cases, self.question.against
        return f"higher in {self.task.title}", f"lower in {self.task.title}"

    @property
    def speaks_for(self) -> str:
        """What a high score does."""
        return self.question.cases if self.cases else f"a higher {self.task.name}"

    @property
    def title(self) -> str:
        return " against ".join(self.names) if self.cases else self.task.name

    def masks(self, index: pd.DataFrame) -> tuple[Array, Array]:
        """Of the controls and of the cases."""
        labels = index[self.task.column]
        if not self.cases:
            return (labels <= self.threshold).to_numpy(), (labels > self.threshold).to_numpy()
        return (labels == self.control).to_numpy(), labels.isin(self.cases).to_numpy()

    def scores(self, outputs: Array) -> Array:
        """The log-odds of the cases against the controls, or the estimate, from a learner's outputs."""
        if not self.cases:
            return outputs[:, 0]
        probabilities = np.maximum(outputs[:, : len(self.task.classes)], _LEAST_PROBABILITY)
        cases, controls = (np.isin(self.task.classes, names) for names in (self.cases, [self.control or ""]))
        return np.log(probabilities[:, cases].sum(axis=1) / probabilities[:, controls].sum(axis=1))

    def scores_in(self, predictions: pd.DataFrame) -> pd.Series:
        """By the examples' row numbers."""
        rows = predictions[predictions["task"] == self.task.name]
        columns = [f"p_{name}" for name in self.task.classes] or ["predicted"]
        return pd.Series(self.scores(rows[columns].to_numpy(dtype=float)), rows.index)


def is_rated_freezing(task: Task) -> bool:
    """A table's own label "frozen" may equal these tasks, but it does not change within a recording."""
    return task is FROZEN or task is ONSET


def _sides_of(task: Task, examples: Examples) -> Iterator[Sides]:
    if is_rated_freezing(task):
        question = Question(task.name, task.title_of("1"), "walking", "the model's log-odds")
        yield Sides(question, task, ("1",), "0", is_about_freezes=True)
    elif not task.classes:
        means = examples.index.groupby("subject")[task.column].mean()
        labels = examples.index[task.column]
        median = float(means.median() if means.median() < labels.max() else labels[labels < labels.max()].max())
        words = f"those above {median:g}", f"people with {task.name} up to {median:g}", f"the estimate of {task.name}"
        yield Sides(Question(task.name, *words), task, (), None, median)
    else:
        control = task.reference or task.classes[0]
        others = tuple(name for name in task.classes if name != control)
        people = examples.index.groupby(task.column)["group"].nunique().reindex(others)
        largest = people.nlargest(_MOST_CLASSES).index
        for cases in [others] if task.kind == "ordered" else [(name,) for name in others if name in largest]:
            names = one_of(list(map(task.title_of, cases)))
            question = Question(task.name, names, task.title_of(control), "the model's log-odds")
            yield Sides(question, task, cases, control)


def questions_of(examples: Examples) -> list[Sides]:
    """Ordered classes are pooled against the controls, and unordered ones are set against them one by one."""
    return [sides for task in examples.tasks for sides in _sides_of(task, examples)]
