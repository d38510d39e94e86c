"""The tables of a comparison. All its tests are corrected together."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gaitlens.evaluation.change import ALPHA, Course, Effect, course_of, paired_change, reliability_of
from gaitlens.studies.comparing.visits import Visits

_FIRST = ["measure", "people", "difference", "low", "high", "effect_size", "icc", "mdc95"]


@dataclass(frozen=True, eq=False)
class Changes:
    values: Mapping[str, pd.DataFrame]  #: by measure, (people, visits)
    times: pd.DataFrame  #: (people, visits)
    tests: int
    contrasts: pd.DataFrame  #: a row for each measure and later visit
    comparison: pd.DataFrame  #: a row for each measure
    course: pd.DataFrame  #: likewise, with three or more visits
    people: pd.DataFrame  #: a row for each measure, person and visit
    lines: Mapping[str, pd.DataFrame]  #: by measure, each person's intercept and slope


def _tested(effect: Effect, tests: int) -> dict[str, float]:
    (low, high), (own_low, own_high) = effect.interval(tests), effect.interval()
    corrected = {"low": low, "high": high, "p": effect.p(tests), "changed": effect.p(tests) < ALPHA}
    return corrected | {"low_uncorrected": own_low, "high_uncorrected": own_high, "p_uncorrected": effect.p()}


def _contrast(measure: str, pair: pd.DataFrame, effect: Effect, tests: int) -> dict[str, object]:
    both = pair.dropna()
    return {
        "measure": measure,
        "people": effect.people,
        "difference": effect.value,
        "effect_size": effect.size,
        **_tested(effect, tests),
        **vars(reliability_of(pair.to_numpy())),
        **dict(zip(("first", "second"), pair.columns, strict=True)),
        **dict(zip(("mean_first", "mean_second"), both.mean(), strict=True)),
        **dict(zip(("sd_first", "sd_second"), both.std(), strict=True)),
    }


def _course(values: pd.DataFrame, times: pd.DataFrame) -> Course | None:
    people = np.repeat(values.index.to_numpy(), values.shape[1])
    return course_of(values.to_numpy().ravel(), times.reindex_like(values).to_numpy().ravel(), people)


def _people(measure: str, values: pd.DataFrame, mdc95: float, course: Course | None) -> pd.DataFrame:
    table = (
        values.rename_axis(columns="visit").reset_index().melt("subject").dropna().sort_values("subject", kind="stable")
    )
    table["difference"] = (table["value"] - table["subject"].map(values.iloc[:, 0])).where(
        table["visit"] != values.columns[0]
    )
    table["exceeds_mdc95"] = (
        (table["difference"].abs() > mdc95).astype(object).where(np.isfinite(table["difference"] + mdc95))
    )
    if course is not None:
        table["slope"] = table["subject"].map(course.lines["slope"])
    table.insert(0, "measure", measure)
    return table


def _headline(contrasts: pd.DataFrame, values: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """For each measure, the last visit that half of its people have. Reliability is over all visits up to that."""
    rows = []
    for measure, own in contrasts.groupby("measure", sort=False):
        row = own[2 * own["people"] >= own["people"].max()].iloc[-1].to_dict()
        rows.append(
            row
            | vars(reliability_of(values[str(measure)].loc[:, : row["second"]].dropna(axis=1, how="all").to_numpy()))
        )
    return pd.DataFrame(rows, columns=contrasts.columns)


def changes_of(values: Mapping[str, pd.DataFrame], visits: Visits) -> Changes:
    first, *later = visits.names
    times = visits.table.groupby(["subject", "visit"])["time"].mean().unstack().reindex(columns=visits.names)
    effects = {
        (measure, visit): paired_change(own[first].to_numpy(), own[visit].to_numpy())
        for measure, own in values.items()
        for visit in later
    }
    effects = {key: effect for key, effect in effects.items() if effect.people}
    if not effects:
        raise ValueError(
            f"nobody has a measure both at {visits.titles[first]} and later; give the visits to compare with --order"
        )
    courses = {measure: _course(own, times) for measure, own in values.items() if len(later) > 1 and visits.time_unit}
    slopes = {measure: course.slope for measure, course in courses.items() if course}
    tests = max(1, sum(effect.is_testable for effect in (*effects.values(), *slopes.values())))

    contrasts = pd.DataFrame(
        _contrast(measure, values[measure][[first, visit]], effect, tests)
        for (measure, visit), effect in effects.items()
    )
    contrasts = contrasts[[*_FIRST, *contrasts.columns.drop(_FIRST)]]
    comparison = _headline(contrasts, values)
    course = pd.DataFrame(
        {
            "measure": measure,
            "people": slope.people,
            "slope": slope.value,
            **_tested(slope, tests),
            "per": visits.time_unit,
        }
        for measure, slope in slopes.items()
    )
    mdc95 = comparison.set_index("measure")["mdc95"]
    people = pd.concat(
        _people(str(name), values[str(name)], own, courses.get(str(name))) for name, own in mdc95.items()
    )
    lines = {measure: own.lines for measure, own in courses.items() if own}
    return Changes(values, times, tests, contrasts, comparison, course, people, lines)
