"""What a study writes on its model's card about the cohort."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import runs
from gaitlens._helpers.words import class_name, class_title
from gaitlens.datasets.cohort import Cohort
from gaitlens.estimators.label_kinds import names_controls
from gaitlens.evaluation.cohort_gait import cohort_gait
from gaitlens.intake.applicability import NOT_FROM_STRIDES
from gaitlens.intake.fingerprints import fingerprints_of
from gaitlens.model import Model
from gaitlens.model.card import ADAPTED_TO
from gaitlens.model.inputs import Clips, Cycles, Windows
from gaitlens.viewing.facts import cohort_ranges


def describe_input(model: Model, cohort: Cohort, stride: int = 0, gait: pd.DataFrame | None = None) -> None:
    """Lets the saved model take a raw recording, and set its gait beside the cohort's. `gait` is by trial."""
    if isinstance(model.input, Windows | Clips) and not model.input.stride:
        model.input = replace(model.input, stride=stride or model.input.length)
    model.channels = list(cohort.channels)
    model.sampling_rate_hz = None if isinstance(model.input, Cycles) else cohort.sampling_rate_hz
    card, is_adapted = model.card, "trained_on" in model.details
    card.units, card.simulated = list(cohort.units), cohort.simulated or card.simulated
    card.trained_on = card.trained_on + ADAPTED_TO + cohort.name if is_adapted else cohort.name
    card.fingerprints = fingerprints_of((own.signal for own in cohort.trials), card.fingerprints if is_adapted else ())
    gait = cohort_gait(cohort).table if gait is None else gait.reset_index(drop=True)
    model.card.with_strides = float(gait.drop(columns=NOT_FROM_STRIDES, errors="ignore").notna().any(axis=1).mean())
    gait = _with_freezing(gait, cohort)
    model.card.gait = cohort_ranges(gait.groupby([trial.subject for trial in cohort.trials]).mean())
    if found := _controls_in(cohort):
        title, rows = found
        people = gait.iloc[rows].groupby([cohort.trials[row].subject for row in rows]).mean()
        if ranges := cohort_ranges(people):
            card.controls = {"title": title, "people": len(people), "gait": ranges}


def _controls_in(cohort: Cohort) -> tuple[str, list[int]] | None:
    """What they are called, and their trials. Patients who lack a symptom, or are off medication, are no controls."""
    labels = pd.DataFrame([trial.labels for trial in cohort.trials])
    for name, values in labels.map(class_name, na_action="ignore").items():
        titles = {
            own: class_title(str(name), own, (cohort.class_titles or {}).get(str(name))) for own in values.dropna()
        }
        for own in (own for own, title in titles.items() if names_controls(title)):
            has_it = (values == own).groupby([trial.subject for trial in cohort.trials])
            if has_it.all().sum() >= has_it.any().sum() / 2:  # it is said of people, and not of a condition
                return titles[own], np.flatnonzero(has_it.transform("all")).tolist()
    return None


def _with_freezing(table: pd.DataFrame, cohort: Cohort) -> pd.DataFrame:
    """`table` has a row for each recording, and is changed."""
    for number, trial in enumerate(cohort.trials):
        if trial.frozen is not None:
            table.loc[number, "percent_time_frozen"] = 100 * np.mean(trial.frozen)
            if len(spans := runs(np.asarray(trial.frozen, dtype=bool))):
                table.loc[number, "episode_s"] = np.diff(spans).mean() / cohort.sampling_rate_hz
    return table
