"""The measures of a study's examples, and the rows in which they meet a model's answers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import Array, evenly
from gaitlens.analyses import Design
from gaitlens.analyses.questions import Sides, is_rated_freezing
from gaitlens.evaluation.moments import without_skips
from gaitlens.gait import movement
from gaitlens.gait.measuring import aligned_recording
from gaitlens.gait.terms import Term, cycle_parameters, parameter_terms
from gaitlens.model.gait_input import DURATION
from gaitlens.relevance import clusters

_MOST_EXAMPLES = 100  # of a person with one set of labels
_CHUNK = 256  # examples
_OUTLYING = 3  # robust deviations from the median
_FEWEST_PEOPLE = 4
_MOSTLY = 0.8  # of the examples; with strides in fewer, those who have none are a part of the finding


@dataclass(frozen=True, eq=False)
class Measures:
    parameters: list[Term]  #: of `gaitlens.gait_parameters`
    movements: list[Term]  #: which need no strides
    table: pd.DataFrame  #: a column for each, and a row for some of the examples, by their numbers
    index: pd.DataFrame  #: of those examples

    @property
    def terms(self) -> list[Term]:
        return self.parameters + self.movements


def worn_on(design: Design) -> str | None:
    """The signal alone tells a leg from the trunk, but not always a foot from a shank."""
    placement = design.measured.placement
    is_stated = any("placement" in trial.labels for trial in design.cohort.trials)
    return "leg" if placement in ("foot", "shank") and not is_stated else placement


def _movements(design: Design, rows: Array, are_needed: bool) -> tuple[list[Term], Array]:
    """Inertial sensors always get them, since strides say little of how the trunk or a foot moves within one."""
    cohort, x, rate_hz = design.cohort, design.examples.x, design.cohort.sampling_rate_hz
    liveliest = max(evenly(np.array(cohort.trials), 8), key=lambda trial: np.nan_to_num(trial.signal).std())
    recording = aligned_recording(liveliest.signal, rate_hz, cohort.channels, cohort.units, None)
    if not (parts := (movement.parts_of if are_needed else movement.inertial_parts)(recording, worn_on(design))):
        return [], np.empty((len(rows), 0))
    trials = without_skips(cohort).trials if design.example == "moment" else []

    def windows(chunk: Array) -> Array:
        if not trials:
            return x[chunk]
        return np.concatenate([movement.around(trials[trial].signal, [frame], rate_hz) for trial, frame in x[chunk]])

    chunks = np.array_split(rows, 1 + len(rows) // _CHUNK)
    values = np.concatenate([movement.measures(windows(chunk), parts, cohort.channels, rate_hz) for chunk in chunks])
    in_freezes = is_rated_freezing(design.examples.tasks[0])
    return [term for part in parts for term in part.terms(in_freezes)], values


def measures_of(design: Design) -> Measures:
    """A whole recording's gait parameters say nothing of its freezes, so those get the movement's measures alone."""
    examples = design.examples
    labels = examples.index[["group", *(task.column for task in examples.tasks)]].astype(str).fillna("")
    alike = labels.groupby(list(labels)).indices.values()
    rows = np.sort(np.concatenate([evenly(positions, _MOST_EXAMPLES) for positions in alike]))
    index = examples.index.iloc[rows]
    table = pd.DataFrame(index=index.index)
    if not is_rated_freezing(examples.tasks[0]):
        table = design.measured.table.iloc[index["trial"]].set_axis(index.index)
        table = table.join(examples.gait.filter([DURATION]))
    if design.example == "cycle":
        table = table.assign(**cycle_parameters(examples.x[rows], design.cohort.channels))
        return Measures(parameter_terms(list(table)), [], table.astype(float), index)
    has_strides = table.drop(columns=DURATION, errors="ignore").notna().any(axis=1).mean() >= _MOSTLY
    movements, values = _movements(design, rows, are_needed=not has_strides)
    measured = pd.DataFrame(values, index.index, [term.name for term in movements])
    return Measures(parameter_terms(list(table)), movements, table.join(measured).astype(float), index)


def without_outliers(values: pd.DataFrame) -> pd.DataFrame:
    """A few very slow or irregular walkers would otherwise decide every correlation."""
    low, median, high = (values.quantile(share) for share in (0.16, 0.5, 0.84))
    reach = _OUTLYING * np.maximum((high - low) / 2, values.std() / 4)
    return values.clip(median - reach, median + reach, axis=1)


@dataclass(frozen=True, eq=False)
class Observations:
    """Each is a person; or, if the label changes within people, one of their recordings, cycles or moments."""

    terms: Sequence[Term]
    values: pd.DataFrame  #: a column for each term
    people: Array
    is_case: Array
    are_within: bool  #: whether each person is compared with themself
    of_example: pd.Series  #: each one's observation, by its number

    @classmethod
    def of(cls, measures: Measures, sides: Sides) -> Observations | None:
        """None if a side has nobody."""
        controls, cases = sides.masks(measures.index)
        if sides.is_about_freezes:
            sizes = measures.table[measures.movements[0].name].to_numpy()
            controls = controls.copy()
            for rows in measures.index.groupby("group").indices.values():
                controls[rows] = movement.are_walking(sizes[rows], controls[rows])
        if not controls.any() or not cases.any():
            return None
        index = measures.index.assign(is_case=cases)[controls | cases]
        design = clusters.Design.of(index["group"].to_numpy(dtype=str), index["is_case"].to_numpy())
        if are_within := design.kind == "paired" and bool(sides.cases):
            index = index[index.groupby("group")["is_case"].transform("nunique") == 2]
        keys = ["group", "is_case", *(["trial"] * are_within), *(["start"] * (are_within and sides.is_about_freezes))]
        of_example = index.groupby(keys).ngroup()
        first = index.groupby(of_example)[["group", "is_case"]].first()
        values, people = measures.table.loc[index.index].groupby(of_example).mean(), first["group"].to_numpy(dtype=str)
        is_case = first["is_case"].to_numpy(dtype=bool)
        holders = values.notna().groupby([is_case, people]).any()
        varies = (values - values.groupby(people).transform("mean") if are_within else values).std()
        is_usable = (holders.groupby(level=0).mean().min() >= 0.5) & (varies > 1e-3 * values.abs().mean())
        is_usable &= holders.groupby(level=1).any().sum() >= _FEWEST_PEOPLE
        terms = [term for term in measures.terms if is_usable[term.name]]
        kept = values[[term.name for term in terms]]
        return cls(terms, kept, people, is_case, are_within, of_example)

    def means_of(self, scores: pd.Series) -> Array:
        """From the examples' scores. NaN where none has one."""
        return scores.reindex(self.of_example.index).groupby(self.of_example).mean().to_numpy()
