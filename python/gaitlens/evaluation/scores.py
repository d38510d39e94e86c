"""Scores of a table like predictions.csv, for each example and for each person, with intervals."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, TypedDict

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import Array, mean_of_known
from gaitlens._helpers.words import class_name, listed
from gaitlens.evaluation import metrics
from gaitlens.evaluation.examples import has_one_label_each
from gaitlens.evaluation.intervals import Estimate, Jackknife, jackknife, share_interval, size_interval

#: How the examples of a person or recording became one score.
Pooling = Literal["mean of examples", "equal weight"]
ClassMeasure = Literal[
    "accuracy", "balanced_accuracy", "macro_f1", "auc", "macro_auc", "concordance", "binary_f1", "binary_accuracy"
]


class Level(TypedDict, total=False):
    """Scores of examples, recordings or people. Which are there depends on the classes."""

    n: int
    accuracy: Estimate
    balanced_accuracy: Estimate
    macro_f1: Estimate
    auc: Estimate  #: for the reference class against the rest
    macro_auc: Estimate  #: the mean over classes of each against the rest
    concordance: Estimate  #: for ordered classes
    binary_f1: Estimate
    binary_accuracy: Estimate
    confusion: list[list[int]]
    pooling: Pooling


class ClassScores(TypedDict):
    classes: list[str]
    people: int
    per_example: Level
    per_recording: Level
    per_person: Level


class Errors(TypedDict, total=False):
    n: int
    rmse: Estimate
    mae: Estimate
    rmse_of_the_mean: Estimate  #: the labels' own standard deviation
    coverage_90: Estimate  #: how often the 90% interval holds the label
    pooling: Pooling


class NumericScores(Errors, total=False):
    """Of examples, with those of people inside."""

    per_person: Errors


def pooled(predictions: pd.DataFrame, classes: Sequence[str], keys: Sequence[str] = ("subject",)) -> pd.DataFrame:
    """A row for each person, or other unit, with its mean output and a `weight` of 1. A number has no `classes`.

    Where the label varies within a unit, averaging by label would use the answer. The examples then stay apart, and
    each unit's share a weight of 1.
    """
    grouped = predictions.groupby(list(keys), sort=True)
    if not has_one_label_each(predictions, keys):
        return predictions.assign(weight=1 / grouped["label"].transform("size"))
    columns = [f"p_{name}" for name in classes] or ["predicted"]
    table = grouped[columns].mean().assign(label=grouped["label"].first(), examples=grouped.size(), weight=1.0)
    if classes:
        table["predicted"] = np.array(classes, dtype=object)[table[columns].to_numpy(dtype=float).argmax(axis=1)]
    return table.reset_index()


def _pooling(predictions: pd.DataFrame, keys: Sequence[str]) -> Pooling:
    return "mean of examples" if has_one_label_each(predictions, keys) else "equal weight"


def _weights(rows: pd.DataFrame) -> Array:
    return rows["weight"].to_numpy(dtype=float) if "weight" in rows else np.ones(len(rows))


def _ranks(scores: Array) -> Array:
    """Scores that differ only by the rounding of a mean are tied."""
    return metrics.ranks_of(scores.round(10))


class ClassCases:
    """Rows of predictions as class numbers, ready to be scored many times."""

    def __init__(
        self,
        rows: pd.DataFrame,
        classes: Sequence[str],
        reference: str | None,
        *,
        ordered: bool = False,
        cross_validated: bool = True,
    ) -> None:
        position = {name: i for i, name in enumerate(classes)}
        if unknown := {*rows["label"], *rows["predicted"]} - set(position):
            raise ValueError(f"the predictions hold {unknown.pop()!r}, but the classes are {list(classes)}; add it")
        self._count = len(classes)
        self._cross_validated = cross_validated
        self._reference = position.get(reference or "", 0 if len(classes) == 2 else None)
        self._subjects = rows["subject"].to_numpy()
        self._weights = _weights(rows)
        self._labels = rows["label"].map(position).to_numpy(dtype=int)
        self._predicted = rows["predicted"].map(position).to_numpy(dtype=int)
        self._probabilities = rows[[f"p_{name}" for name in classes]].to_numpy(dtype=float)
        self._present = np.bincount(self._labels, minlength=self._count) > 0
        # A class of one person cannot be learnt from other people, so it stays out of the mean AUC if others can.
        learnable = np.flatnonzero(self._people_by(self._labels, self._count) > 1)
        self._averaged = learnable if len(learnable) > 1 else np.flatnonzero(self._present)
        #: Examples of a label that belongs to the person are one case, seen again and again.
        self.cases_each = 1.0 if has_one_label_each(rows) else len(rows) / rows["subject"].nunique()
        # Each measure of ranking is the mean concordance of some pairs of true levels and ranks.
        self._rankings: dict[ClassMeasure, list[tuple[Array, Array]]] = {}
        if self._reference is not None:
            others = self._probabilities.sum(axis=1, where=np.arange(self._count) != self._reference)
            odds = np.log(others + 1e-300) - np.log(self._probabilities[:, self._reference] + 1e-300)
            self._rankings["auc"] = [((self._labels != self._reference).astype(int), _ranks(odds))]
        if self._count > 2:
            self._rankings["macro_auc"] = [
                ((self._labels == number).astype(int), _ranks(np.log(self._probabilities[:, number] + 1e-300)))
                for number in self._averaged
            ]
        if self._count > 2 and ordered:
            self._rankings["concordance"] = [(self._labels, _ranks(self._probabilities @ np.arange(self._count)))]

    def _measures(self, kept: Array) -> dict[str, float]:
        weights = self._weights * kept
        counts = metrics.confusion(self._labels, self._predicted, self._count, weights)
        f1 = metrics.f1_by_class(counts)
        left_with_its_people = self._present & (counts.sum(axis=1) == 0)
        found = {
            "accuracy": np.trace(counts) / counts.sum(),
            "balanced_accuracy": metrics.balanced_accuracy(counts),
            "macro_f1": mean_of_known(f1[~left_with_its_people]),
        }
        for name, pairs in self._rankings.items():
            found[name] = mean_of_known([metrics.concordance(*pair, weights) for pair in pairs])
        if self._reference is not None and self._count == 2:
            found["binary_f1"] = f1[1 - self._reference]
        elif self._reference is not None:
            correct = (self._probabilities[:, self._reference] < 0.5) == (self._labels != self._reference)
            found["binary_accuracy"] = np.average(correct, weights=weights)
        return found

    def measures(self) -> dict[str, Jackknife]:
        found = jackknife(self._subjects, self._measures)
        return {name: own.cross_validated() for name, own in found.items()} if self._cross_validated else found

    def _people_by(self, levels: Array, count: int) -> Array:
        return pd.Series(self._subjects).groupby(levels).nunique().reindex(range(count), fill_value=0).to_numpy()

    def people_behind(self, measure: str) -> float:
        """A measure that treats classes alike rests mostly on the people of the smallest."""
        people = len(set(self._subjects))
        in_class = self._people_by(self._labels, self._count)
        if measure in ("accuracy", "binary_accuracy"):
            return people
        if measure == "concordance":  # by the pairs of people in different classes
            return min(people, 2 * (in_class.sum() ** 2 - in_class @ in_class) / in_class.sum())
        if measure in ("auc", "binary_f1"):
            in_class = self._people_by((self._labels != self._reference).astype(int), 2)
        elif measure == "macro_auc":
            in_class = in_class[self._averaged]
        in_class = in_class[in_class > 0]
        return min(people, len(in_class) ** 2 / (1 / in_class).sum())

    def level(self) -> Level:
        level: Level = {"n": len(self._labels)}
        for name, found in self.measures().items():
            level[name] = share_interval(found, self.people_behind(name), self.cases_each)  # type: ignore[literal-required]
        level["confusion"] = metrics.confusion(self._labels, self._predicted, self._count).tolist()
        return level


def _one_test(predictions: pd.DataFrame) -> pd.DataFrame:
    """Scores mean nothing across tasks, models or protocols. Of several protocols, that of unseen people counts."""
    rows = predictions
    if "protocol" in rows and (rows["protocol"] == "by_subject").any():
        rows = rows[rows["protocol"] == "by_subject"]
    for column in ("protocol", "task", "model", "run"):
        if column in rows and len(values := rows[column].dropna().unique().tolist()) > 1:
            raise ValueError(
                f"the predictions have the {column}s {listed(list(map(str, values)), 6)}; "
                f"score one at a time, as in table[table[{column!r}] == {values[0]!r}]"
            )
    return rows


def classification_scores(
    predictions: pd.DataFrame,
    classes: Sequence[str],
    reference: str | None = None,
    *,
    ordered: bool = False,
    cross_validated: bool = False,
) -> ClassScores:
    """Scores for each example, recording and person, from a table like predictions.csv.

    If the table has several protocols, only its rows for unseen people ("by_subject") are scored. Several tasks or
    models are refused.

    `reference` is the class that stands for controls; AUC is for telling it from all the rest. With two classes it
    defaults to the first. A person's probabilities are averaged if the label is the person's. If it varies within
    people, examples are scored one by one, and weighted so that people count equally. The same holds for recordings.
    `ordered` adds the concordance. `cross_validated` widens intervals for people who trained each other's models.
    """
    rows = _one_test(predictions).drop(columns="weight", errors="ignore")
    rows = rows.assign(**{key: rows[key].map(class_name) for key in ("label", "predicted")})  # a CSV's 2 is "2"
    classes, reference = list(map(class_name, classes)), None if reference is None else class_name(reference)
    options = {"ordered": ordered, "cross_validated": cross_validated}
    each = ClassCases(rows, classes, reference, **options).level()

    def level_of(keys: list[str]) -> Level:
        level = ClassCases(pooled(rows, classes, keys), classes, reference, **options).level()
        level["n"] = rows.groupby(keys).ngroups
        level["pooling"] = _pooling(rows, keys)
        return level

    people = level_of(["subject"])
    several_each = "recording" in rows and rows.groupby(["subject", "recording"]).ngroups > people["n"]
    return {
        "classes": list(classes),
        "people": people["n"],
        "per_example": each,
        "per_recording": level_of(["subject", "recording"]) if several_each else people,
        "per_person": people,
    }


def error_measures(rows: pd.DataFrame) -> dict[str, Jackknife]:
    labels = rows["label"].to_numpy(dtype=float)
    errors = rows["predicted"].to_numpy(dtype=float) - labels
    covered = None
    if "low" in rows and rows["low"].notna().all():
        covered = (rows["low"].to_numpy(dtype=float) <= labels) & (labels <= rows["high"].to_numpy(dtype=float))
    all_weights = _weights(rows)

    def measures(kept: Array) -> dict[str, float]:
        weights = all_weights * kept / all_weights[kept].sum()
        found = {
            "rmse": np.sqrt(weights @ errors**2),
            "mae": weights @ np.abs(errors),
            "rmse_of_the_mean": np.sqrt(weights @ (labels - weights @ labels) ** 2),
        }
        return found if covered is None else found | {"coverage_90": weights @ covered}

    return jackknife(rows["subject"], measures)


def _errors(rows: pd.DataFrame) -> Errors:
    found = error_measures(rows)
    errors: Errors = {
        "n": len(rows),
        "rmse": size_interval(found["rmse"]),
        "mae": size_interval(found["mae"]),
        "rmse_of_the_mean": size_interval(found["rmse_of_the_mean"]),
    }
    if "coverage_90" in found:
        errors["coverage_90"] = share_interval(found["coverage_90"], rows["subject"].nunique())
    return errors


def numeric_scores(predictions: pd.DataFrame) -> NumericScores:
    """Errors for each example and, pooled as in `classification_scores`, for each person."""
    rows = predictions.astype({"label": float, "predicted": float})
    people = _errors(pooled(rows, ()))
    people["n"] = rows["subject"].nunique()
    people["pooling"] = _pooling(rows, ["subject"])
    return {**_errors(rows), "per_person": people}


class Calibration(TypedDict):
    brier: float
    expected_calibration_error: float
    bands: list[dict[str, float]]  #: observed, predicted and n


def calibration(positive: Array, probabilities: Array, bins: int = 5) -> Calibration:
    """The Brier score, and how often events happen in each band of probability."""
    table = pd.DataFrame({"observed": positive.astype(float), "predicted": probabilities.astype(float)})
    grouped = table.groupby(np.minimum((table["predicted"] * bins).astype(int), bins - 1))
    bands = grouped.mean().assign(n=grouped.size())
    return {
        "brier": float(((table["observed"] - table["predicted"]) ** 2).mean()),
        "expected_calibration_error": float(
            np.average(np.abs(bands["observed"] - bands["predicted"]), weights=bands["n"])
        ),
        "bands": bands.to_dict("records"),
    }
