"""Which columns of the table, and which traits of the files, follow a label. See docs/evaluation.md."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from gaitlens._helpers.arrays import Array
from gaitlens._helpers.words import class_name, name_key
from gaitlens.datasets.cohort import Cohort
from gaitlens.datasets.covariates import covariate_name
from gaitlens.datasets.traits import signal_traits
from gaitlens.evaluation.baselines import CLIP_LENGTH, covariates_of
from gaitlens.evaluation.examples import Examples, Task, has_one_label_each
from gaitlens.evaluation.moments import FROZEN, ONSET
from gaitlens.model.gait_input import DURATION

_OUTCOME = re.compile(
    r".*(updrs|hoehn|severity|diagnos|patholog|fogq|freezer|moca|mmse|pdq|minibest|ledd|medication|diseaseduration).*"
    r"|(hy|handy)(stage|score)?|stage|group|label|disease|tug|tuag"
)
_GAIT_MEASURE = re.compile(r".*(speed|velocity|cadence|(stride|step|stance|swing)(length|time|width)).*")
_DATE = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d\d")
_FALSE_ALARMS = 0.03  # the share of cohorts in which any harmless column may seem to follow a label
_SHUFFLES, _SHUFFLES_AT_ONCE = 10_000, 500
_MOST_LEVELS, _BANDS = 6, 4  # a number with more values is cut into bands


@dataclass(frozen=True, eq=False)
class Screen:
    columns: pd.DataFrame  #: with a row for each example; a category is text
    following: Mapping[str, list[str]]  #: by task, the columns that follow its label by more than luck
    outcomes: list[str]  #: that were not screened

    def of_any_task(self) -> dict[str, pd.Series]:
        return {name: self.columns[name] for names in self.following.values() for name in names}


def _years(values: pd.Series) -> pd.Series:
    """Dates as years with a fraction, and NaN for other text."""
    texts = [text for text in values.dropna().unique() if _DATE.match(str(text))]
    dates = pd.to_datetime(pd.Series(texts, texts, dtype=str), errors="coerce", format="mixed", dayfirst=True, utc=True)
    return values.map(dates.dt.year + (dates.dt.day_of_year - 1) / 366).astype(float)


def _as_numbers_or_text(values: pd.Series) -> pd.Series:
    """A column with one value is a tick, so its blanks are a level. In any other, they are unknown."""
    for numbers in (pd.to_numeric(values, errors="coerce").astype(float), _years(values)):
        if numbers.count() == values.count() and numbers.nunique() > _MOST_LEVELS:
            return numbers.where(np.isfinite(numbers))
    texts = values.astype(object).map(class_name, na_action="ignore").astype(object)
    return texts.where(texts.notna(), "blank") if texts.nunique() == 1 else texts


def _short(value: float) -> str:
    return f"{value:.3g}" if abs(value) < 1000 else f"{value:.1f}"


def levels_of(values: pd.Series) -> pd.Series:
    """A category as it is, and a number as its band."""
    if values.dtype == object:
        return values
    bands = values.groupby(np.ceil(values.rank(pct=True) * _BANDS))
    return (bands.transform("min").map(_short) + " to " + bands.transform("max").map(_short)).where(values.notna())


def contrasts_of(task: Task, labels: pd.Series) -> dict[str, Array]:
    """What is to be ranked, by title: the label itself, or each of several unordered classes against the rest."""
    if task.kind == "numeric":
        return {task.name: labels.to_numpy(dtype=float)}
    if task.kind == "ordered" or len(task.classes) == 2:
        return {task.name: labels.map({name: float(i) for i, name in enumerate(task.classes)}).to_numpy(dtype=float)}
    return {name: (labels == name).to_numpy(dtype=float) for name in task.classes}


def _units(task: Task, index: pd.DataFrame, values: pd.Series) -> tuple[Array, pd.Series]:
    """Contrasts and values that can be shuffled: a person's, or where their label varies, a person's at each level."""
    known = values.notna() & index[task.column].notna()
    index, values = index[known], values[known]
    keys = [index["group"]]
    if not has_one_label_each(index, ["group"], task.column):
        keys.append(levels_of(values))
    contrasts = pd.DataFrame(contrasts_of(task, index[task.column]), index.index).groupby(keys).mean()
    usual = values.groupby(keys).agg(
        lambda own: own.value_counts().index[0] if values.dtype == object else own.median()
    )
    return contrasts.rank().to_numpy(), usual.astype(values.dtype)


def _follows(contrasts: Array, values: pd.Series, most_p: float) -> bool:
    """By a permutation test of the share of the ranked label's variance that the column accounts for."""
    centred = contrasts - contrasts.mean(axis=0)
    if not np.any(sizes := np.linalg.norm(centred, axis=0)) or values.nunique() < 2:
        return False
    targets = centred[:, sizes > 0] / sizes[sizes > 0]
    if values.dtype == object:
        design = pd.get_dummies(values).to_numpy(dtype=float)
    else:
        design = (values.rank() - values.rank().mean()).to_numpy()[:, None]
    design = design / np.linalg.norm(design, axis=0)
    observed = np.sum((design.T @ targets) ** 2)
    rng, reached = np.random.default_rng(0), 1
    for done in range(_SHUFFLES_AT_ONCE, _SHUFFLES + 1, _SHUFFLES_AT_ONCE):
        orders = rng.permuted(np.tile(np.arange(len(targets)), (_SHUFFLES_AT_ONCE, 1)), axis=1)
        reached += np.sum(np.sum((design.T @ targets[orders]) ** 2, axis=(1, 2)) >= observed - 1e-9)
        if reached > most_p * (_SHUFFLES + 1) or stats.binom.sf(reached - 2, done, most_p) < 1e-4:
            return False
    return True


def screen(cohort: Cohort, examples: Examples, lengths: Array, are_cycles: bool) -> Screen:
    """`lengths` are those of each example's recording."""
    index, trials = examples.index, examples.index["trial"].to_numpy()
    stated = {*map(name_key, cohort.outcomes), *map(name_key, cohort.label_kinds or ())}
    learnt = {covariate_name(task.name) for task in (*examples.tasks, FROZEN, ONSET)}
    found = {name: own for name, own in covariates_of(cohort.people, index).items() if name_key(name) not in stated}
    outcomes = []
    for name in (column.removeprefix("label:") for column in index if column.startswith("label:")):
        if covariate_name(name) in {*learnt, *map(covariate_name, found)}:
            continue
        if name_key(name) in stated or _OUTCOME.fullmatch(name_key(name)):
            outcomes.append(name)
        else:
            found[name] = index[f"label:{name}"]
    traits = pd.DataFrame([trial.traits for trial in cohort.trials], index=range(len(cohort.trials)))
    traits = traits if are_cycles else traits.join(signal_traits(cohort))
    for name, values in traits.items():
        found[f"{name} of the files" if name in found else str(name)] = values.iloc[trials].set_axis(index.index)
    if not cohort.times_a_task and DURATION not in examples.gait:
        found[CLIP_LENGTH] = pd.Series(lengths, index.index)
    columns = pd.DataFrame(
        {name: _as_numbers_or_text(own) for name, own in found.items() if covariate_name(name) not in learnt},
        index.index,
    )
    # A measured speed is gait itself. One with a few set values, as on a treadmill, is part of the protocol.
    measured = [str(name) for name in columns.select_dtypes("number") if _GAIT_MEASURE.fullmatch(name_key(str(name)))]
    columns = columns.loc[:, columns.nunique() > 1].drop(columns=measured)
    most_p = max(_FALSE_ALARMS / max(columns.shape[1] * len(examples.tasks), 1), 1 / _SHUFFLES)
    following = {
        task.name: [str(name) for name, own in columns.items() if _follows(*_units(task, index, own), most_p)]
        for task in examples.tasks
    }
    return Screen(columns, following, [*outcomes, *measured])
