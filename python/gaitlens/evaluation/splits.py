"""Splits that keep people, and whatever else must not leak, on one side."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gaitlens._helpers.arrays import Array, whole_number
from gaitlens._helpers.words import class_name, listed, name_key
from gaitlens.estimators.folds import assign_folds
from gaitlens.evaluation.examples import Examples, Task, has_one_label_each

_DEALS = 50
_BANDS = 4  # a numeric label is shared out among folds by its quartiles


@dataclass(frozen=True, eq=False)
class Fold:
    """Positions of examples. Those in none of the three are set aside."""

    number: int
    train: Array
    test: Array
    validation: Array | None = None
    site: str | None = None  #: the one that it leaves out, if folds go by a column

    def within(self, rows: Array) -> Fold:
        """A fold of a part of the examples, as positions in the whole. `rows` are the part's."""
        validation = None if self.validation is None else rows[self.validation]
        return Fold(self.number, rows[self.train], rows[self.test], validation)


def strata(examples: Examples, task: Task) -> Array:
    """What each fold should get its share of: classes, or bands of a number. A missing label is one more."""
    labels = examples.index[task.column]
    if task.kind != "numeric":
        return labels.to_numpy(dtype=object)
    return np.ceil(labels.astype(float).rank(pct=True) * _BANDS).to_numpy()


def _rarest_of_each(index: pd.DataFrame, labels: ArrayLike) -> ArrayLike:
    """Where the label varies within people, each counts under the label of theirs that the fewest people have."""
    table = pd.DataFrame({"subject": index["subject"].to_numpy(), "label": np.asarray(labels)})
    if has_one_label_each(table):
        return labels
    holders = table.groupby("label")["subject"].transform("nunique")
    rarest = table.assign(holders=holders).sort_values(["holders", "label"]).groupby("subject")["label"].first()
    return table["subject"].map(rarest).to_numpy()


def by_site(index: pd.DataFrame, column: str) -> list[Fold]:
    """Each value of a column is left out in turn. Someone who was recorded there is not trained on at any other."""
    names = [name.removeprefix("label:") for name in index if name.startswith("label:")]
    if not (alike := [name for name in names if name_key(name) == name_key(column)]):
        raise ValueError(f"folds is {column!r}; give a number, or one of the columns {listed(names, 20)}")
    sites = index[f"label:{alike[0]}"]
    if sites.isna().any():
        raise ValueError(f"{index['recording'][sites.isna()].iloc[0]} has no {column}; give every recording one")
    folds = []
    for number, (site, test) in enumerate(sorted(index.groupby(sites.map(class_name)).indices.items())):
        if not len(train := np.flatnonzero(~index["group"].isin(index["group"].iloc[test]))):
            raise ValueError(f"everyone has the {column} {site!r}, so it cannot be left out; give a number of folds")
        folds.append(Fold(number, train, np.asarray(test), site=f"{alike[0]} {site}"))
    return folds


def by_subject(
    index: pd.DataFrame, labels: ArrayLike, folds: int | str = 5, seed: int = 0, set_aside: int = 0
) -> list[Fold]:
    """Folds of people, or of a column's values. Each keeps the people of the next `set_aside` folds out of training."""
    if isinstance(folds, str):
        return by_site(index, folds)
    assigned = assign_folds(index["group"], _rarest_of_each(index, labels), whole_number(folds, "folds", 2), seed)
    count = assigned.max() + 1
    return [
        Fold(number, np.flatnonzero((assigned - number) % count > set_aside), np.flatnonzero(assigned == number))
        for number in range(count)
    ]


def for_tasks(examples: Examples, folds: int | str, seed: int) -> list[Fold]:
    """Folds of people, stratified by the first task with classes.

    People are dealt again if that leaves a fold with a single value of some task to train on.
    """
    leading = next((task for task in examples.tasks if task.classes), examples.tasks[0])
    for attempt in range(_DEALS):
        found = by_subject(examples.index, strata(examples, leading), folds, seed + attempt * 2**32)
        if not any(examples.unlearnable(fold.train) for fold in found):
            break
    return found


def each_left_out(index: pd.DataFrame) -> list[Fold]:
    codes, names = pd.factorize(index["group"], sort=True)
    return [
        Fold(number, np.flatnonzero(codes != number), np.flatnonzero(codes == number)) for number in range(len(names))
    ]


def random_windows(index: pd.DataFrame, labels: ArrayLike, seed: int = 0) -> list[Fold]:
    """The split of Alharthi (2024): 60% of the windows to train on, 20% set aside and 20% to test, whoever's they are.

    Only the copies of a window in identical recordings stay together.
    """
    fifths = assign_folds(index["content"] + ":" + index["start"].astype(str), labels, 5, seed)
    train = fifths > 1
    train |= (fifths == 1) & ~pd.Series(labels).isin(np.asarray(labels)[train]).to_numpy()  # a class too rare to spare
    return [Fold(0, np.flatnonzero(train), np.flatnonzero(fifths == 0))]


def blocks_of_neighbours(index: pd.DataFrame, length: int) -> pd.Series:
    """Names the block of each window: a third of its recording, but from one to eight window lengths."""
    span = index["start"].groupby(index["trial"]).transform("max") + length
    block = index["start"] // np.clip(span // 3, length, 8 * length)
    return index["content"] + ":" + block.astype(str)


def neighbours_together(index: pd.DataFrame, length: int, folds: int = 10, seed: int = 0) -> list[Fold]:
    """The protocol of Kwon et al. (2023): ten turns, with about 50% to train on, 20% to validate and 30% held out.

    Blocks of windows are split, not people or recordings. Each is held out in three turns, and is tested in just one
    of them. No window that shares a frame with a tested one is trained or validated on.
    """
    if whole_number(folds, "paper_folds") > 10:
        raise ValueError(f"paper_folds is {folds}; the paper has 10, so give 0 to 10")
    parts = assign_folds(blocks_of_neighbours(index, length), np.zeros(len(index)), 10, seed)
    # One time axis for all, on which identical recordings coincide and others lie far apart.
    starts = pd.factorize(index["content"])[0] * (index["start"].max() + 2 * length) + index["start"].to_numpy()

    def clear_of(rows: Array) -> Array:
        taken = np.sort(starts[rows])
        return np.searchsorted(taken, starts + length) == np.searchsorted(taken, starts - length, side="right")

    turns = []
    for number in range(folds):
        place = (parts - number) % 10
        no_later_turn = (number == folds - 1) & (place < 3) & (parts > number)
        test = (place == 0) | no_later_turn
        train = (place >= 5) & clear_of(test)
        validation = np.isin(place, (3, 4)) & clear_of(test | train)
        if test.any() and train.any():
            checked = np.flatnonzero(validation) if validation.any() else None
            turns.append(Fold(number, np.flatnonzero(train), np.flatnonzero(test), checked))
    return turns
