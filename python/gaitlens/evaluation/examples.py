"""The examples of a study, and the tasks to learn from them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import Array
from gaitlens._helpers.words import class_name, class_title, listed, name_key
from gaitlens.datasets.covariates import covariate_title
from gaitlens.estimators.label_kinds import (
    KINDS,
    MOST_CODES,
    Kind,
    as_numbers,
    class_order,
    guess_kind,
    reference_class,
)

#: A kind of label, or ordered classes from low to high.
StatedKind = str | Sequence[str]
StatedKinds = StatedKind | Mapping[str, StatedKind] | None
GAIT = "gait:"  # before the name of an index's column that is an input of the model
_MOST_CLASSES = 20  # unless there are more people than that


@dataclass(frozen=True)
class Task:
    name: str
    kind: Kind
    classes: tuple[str, ...] = ()  #: none for a numeric task; from low to high for an ordered one
    reference: str | None = None  #: the class that stands for controls, or for absence
    reason: str = "as stated"  #: for its kind
    is_guessed: bool = False
    titles: Mapping[str, str] = field(default_factory=dict, compare=False, repr=False)  #: of classes that are codes
    spoken: str = field(default="", compare=False, repr=False)  #: in a sentence, if its name would not do there

    @property
    def title(self) -> str:
        return self.spoken or covariate_title(self.name)

    @property
    def column(self) -> str:
        return f"label:{self.name}"

    def title_of(self, name: str) -> str:
        return class_title(self.name, name, self.titles)

    def described(self) -> str:
        if self.kind == "numeric":
            return f"{self.name} is taken as a number ({self.reason})."
        if self.kind == "ordered":
            return f"{self.name} is taken as the ordered classes {' < '.join(self.classes)} ({self.reason})."
        if len(self.classes) == 2:
            positive = next(name for name in self.classes if name != self.reference)
            return f"{self.name} is taken as two classes, with {positive} as positive and {self.reference} as negative."
        return f"{self.name} is taken as the unordered classes {listed(self.classes, 12)} ({self.reason})."

    def in_class_order(self, known: Sequence[object] | Array, probabilities: Array) -> Array:
        """A model's columns, which are for the classes `known`, as the task's. A class it never saw gets 0."""
        result = np.zeros((len(probabilities), len(self.classes)))
        result[:, [self.classes.index(class_name(name)) for name in known]] = probabilities
        return result


@dataclass(frozen=True, eq=False)
class Examples:
    """`index` has a row for each example, with subject, group, recording, start_s and each task's column.

    Class labels are text, and a missing label is NaN. Its row numbers stay with the examples through `take`.
    """

    source: str  #: the cohort's name
    x: Array
    index: pd.DataFrame
    tasks: tuple[Task, ...]

    def __len__(self) -> int:
        return len(self.index)

    @property
    def groups(self) -> Array:
        """People, with those who share a recording as one."""
        return self.index["group"].to_numpy(dtype=str)

    @property
    def subjects(self) -> Array:
        return self.index["subject"].to_numpy(dtype=str)

    @property
    def gait(self) -> pd.DataFrame:
        """The parameters of each example's recording that its model gets as inputs, if any."""
        return self.index.filter(regex=f"^{GAIT}").rename(columns=lambda name: name.removeprefix(GAIT))

    def take(self, rows: Array) -> Examples:
        """By positions or a mask."""
        return replace(self, x=self.x[rows], index=self.index.iloc[rows])

    def with_titles(self, titles: Mapping[str, Mapping[str, str]]) -> Examples:
        """`titles` are by task and class."""
        tasks = (replace(task, titles=titles[task.name]) if task.name in titles else task for task in self.tasks)
        return replace(self, tasks=tuple(tasks))

    def known(self, task: Task) -> Array:
        return self.index[task.column].notna().to_numpy()

    def labels(self, task: Task) -> Array:
        """For examples that all have one."""
        return self.index[task.column].to_numpy(dtype=float if task.kind == "numeric" else str)

    def unlearnable(self, rows: Array) -> list[Task]:
        """The tasks that have fewer than two values at these positions."""
        return [task for task in self.tasks if self.index[task.column].iloc[rows].nunique() < 2]

    def spread_over_people(self, most: int) -> Examples:
        """Up to `most` of each person's examples, evenly spaced."""
        chosen = [
            own[np.unique(np.linspace(0, len(own) - 1, most + 2)[1:-1].round().astype(int))]
            for own in self.index.groupby("subject").indices.values()
        ]
        return self.take(np.sort(np.concatenate(chosen)))


def has_one_label_each(rows: pd.DataFrame, keys: Sequence[str] = ("subject",), column: str = "label") -> bool:
    return bool(rows.groupby(list(keys))[column].nunique().max() <= 1)


def _label_name(index: pd.DataFrame, given: str) -> str:
    """The label of that name, whatever its case and punctuation."""
    names = [column.removeprefix("label:") for column in index if column.startswith("label:")]
    usable = [name for name in names if index[f"label:{name}"].notna().any()]
    alike = [given] if given in usable else [name for name in usable if name_key(name) == name_key(given)]
    if not alike:
        raise ValueError(f"no usable recording has the label {given!r}; the labels are {usable}")
    return alike[0]


def _require_variety(name: str, rows: pd.DataFrame, labels: pd.Series) -> None:
    if labels.nunique() < 2:
        raise ValueError(f"the label {name!r} has a single class, {labels.iloc[0]!r}; a study needs two or more")
    if (people := rows["group"].nunique()) < 3:
        raise ValueError(
            f"only {people} distinct person(s) have the label {name!r}; testing on unseen people needs at least 3"
        )


def _stated_order(name: str, order: Sequence[str], classes: Sequence[str]) -> list[str]:
    rank = {class_name(label).casefold(): position for position, label in enumerate(order)}
    if unlisted := [label for label in classes if label.casefold() not in rank]:
        raise ValueError(
            f"the label {name!r} has the class {unlisted[0]!r}, which is not in the stated order {list(order)}; "
            "add it in its place"
        )
    return sorted(classes, key=lambda label: rank[label.casefold()])


def _define(index: pd.DataFrame, name: str, stated: StatedKind | None, reason: str) -> Task:
    rows = index[index[f"label:{name}"].notna()]
    labels = rows[f"label:{name}"].map(class_name)
    _require_variety(name, rows, labels)
    classes, people = class_order(labels), rows["subject"].nunique()
    if stated is None:
        kind, reason = guess_kind(name, classes, people)
    elif not isinstance(stated, str):
        kind, classes = "ordered", _stated_order(name, stated, classes)
    elif stated in KINDS:
        kind = KINDS[KINDS.index(stated)]
    else:
        raise ValueError(f"the kind of {name!r} is {stated!r}; give one of {list(KINDS)}, or its classes in order")

    not_numbers = ~np.isfinite(as_numbers(labels))
    if stated in ("numeric", "ordered") and not_numbers.any():
        remedy = "correct it" if stated == "numeric" else "list the classes from low to high, as in mild,severe"
        raise ValueError(
            f"the label {name!r} is {stated}, but {rows['recording'][not_numbers].iloc[0]} has "
            f"{labels[not_numbers].iloc[0]!r}, which is not a number; {remedy}"
        )
    if kind == "numeric":
        return Task(name, kind, reason=reason, is_guessed=stated is None)
    if stated is None and 0 < not_numbers.mean() < 0.5 and labels[~not_numbers].nunique() > MOST_CODES:
        raise ValueError(
            f"the label {name!r} holds many different numbers, but {rows['recording'][not_numbers].iloc[0]} has "
            f"{labels[not_numbers].iloc[0]!r}; correct it, leave it empty, or state that the label's kind is class"
        )
    if len(classes) > max(_MOST_CLASSES, people):
        raise ValueError(
            f"the label {name!r} has {len(classes)} different values among {people} people; "
            "group them, or if they are numbers state that its kind is numeric"
        )
    reference = reference_class(classes)
    if len(classes) == 2 and (reference is None or kind == "ordered"):
        reference = classes[0]
    return Task(name, kind, tuple(classes), reference, reason, stated is None)


def labelled_examples(
    source: str,
    x: Array,
    index: pd.DataFrame,
    labels: Sequence[str],
    stated: StatedKinds = None,
    declared: Mapping[str, StatedKind] | None = None,
) -> Examples:
    """The examples that have any of these labels. A label's kind is the user's, else the data set's, else a guess."""
    names = list(dict.fromkeys(_label_name(index, label) for label in labels))
    if not names:
        raise ValueError("no recording has a label; a study needs one to learn")
    if isinstance(stated, Mapping):
        by_key = {name_key(name): kind for name, kind in stated.items()}
        if strays := [name for name in stated if name_key(name) not in map(name_key, names)]:
            raise ValueError(f"a kind is stated for {strays[0]!r}, but the study learns {names}; name one of those")
    else:
        by_key = dict.fromkeys(map(name_key, names), stated) if stated is not None else {}

    tasks, columns = [], {}
    for name in names:
        if name_key(name) in by_key:
            task = _define(index, name, by_key[name_key(name)], "as stated")
        else:
            task = _define(index, name, (declared or {}).get(name), "the data set says so")
        convert = float if task.kind == "numeric" else class_name
        columns[task.column] = index[task.column].astype(object).map(convert, na_action="ignore")
        tasks.append(task)
    index = index.assign(**columns)
    kept = index[list(columns)].notna().any(axis=1).to_numpy()
    return Examples(source, x if kept.all() else x[kept], index[kept].reset_index(drop=True), tuple(tasks))
