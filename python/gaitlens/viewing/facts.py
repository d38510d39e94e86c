"""What a reader should know before a picture: how well the model did, and how the recording compares with its data."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import plain
from gaitlens._helpers.words import capitalised, counted, in_a_row, listed, number
from gaitlens.estimators.freezing.segmentation import Segmentation
from gaitlens.evaluation.shortcuts import column_title
from gaitlens.gait.measuring import features_of, measure
from gaitlens.gait.titles import TITLES
from gaitlens.intake.applicability import Applicability
from gaitlens.intake.cutting import Cut
from gaitlens.intake.signals import Signal
from gaitlens.model import Model
from gaitlens.model.card import ADAPTED_TO
from gaitlens.recordings.recording import Recording
from gaitlens.relevance import typical
from gaitlens.viewing import other_labs

_MOST_MISSING = 0.25  # of the time
_WIDEST_PERCENT = 50  # points, of a range
#: By key: the title, and the decimals to show.
MEASURES = {
    "percent_time_frozen": ("time frozen (%)", 1),
    "episode_s": ("mean length of an episode (s)", 1),
    "rhythm_s": ("stride time, by the signal's rhythm (s)", 2),
    **{key: TITLES[key] for key in ("cadence_steps_per_min", "speed_m_s", "stride_length_m", "stride_time_s")},
    **{key: TITLES[key] for key in ("stride_time_cv_percent", "swing_percent", "double_support_percent")},
    **{key: TITLES[key] for key in ("step_time_asymmetry_percent", "swing_time_asymmetry_percent")},
}


def model_warnings(model: Model) -> list[str]:
    warnings = []
    if model.card.simulated:
        warnings.append("The model was trained on simulated data, so its predictions say nothing about real people.")
    for task, verdict in model.card.verdicts.items():
        if verdict == "chance":
            warnings.append(
                f"On unseen people the model was not clearly better than chance for {task}, so its predictions and "
                "maps say nothing about it."
            )
    for task, names in model.card.confounded_by.items():
        if names:
            causes = in_a_row(list(map(column_title, names)), "or")
            warnings.append(f"In its study, the model may have learnt {task} from {causes}, not from gait.")
    return warnings


def where_tested(model: Model) -> str:
    home = f"unseen people of {model.card.trained_on.rpartition(ADAPTED_TO)[2]}" if model.card.verdicts else ""
    cohorts = [test["data"] + " (simulated)" * test["simulated"] for test in model.card.external]
    if not (places := [*filter(None, [home]), *cohorts]):
        return "The model has not been tested in any lab, as far as its file says."
    others = "any other lab" if cohorts else "any lab but its own"
    return (
        f"The model has been tested on {', and on '.join(places)}. It has not been tested in {others}. With another "
        "device, placement or task, its answers can be wrong with no warning; gaitlens validate measures that."
    )


def how_it_did(model: Model) -> list[str]:
    """From the study that saved the model. The earliest files have the verdict alone."""
    verdicts, sentences = model.card.verdicts, model.card.tested
    elsewhere = [
        f"On {test['data']}: {sentence}" for test in model.card.external for sentence in test["tested"].values()
    ]
    if not verdicts and model.card.other_labs:
        return [*other_labs.caveat(model), *elsewhere]
    if not verdicts:
        untested = "This model carries no test on unseen people, so how far it holds is unknown. A study stores one."
        return [where_tested(model), *(elsewhere or [untested])]
    found = [
        sentences.get(task, f"The model was tested for {task} on unseen people.")
        + f" Verdict: {verdict.replace('_', ' ')}."
        for task, verdict in verdicts.items()
    ]
    return [where_tested(model), *elsewhere, *found, *filter(None, [model.card.agreement])]


def _missing_joints(signal: Signal) -> list[str]:
    """A missing channel leaves its time unjudged, but a missing joint is filled in."""
    if signal.values.ndim != 3:
        return []
    sample = signal.values[:: 1 + len(signal.values) // 10_000]
    unseen = np.isnan(sample).any(axis=2).mean(axis=0) > _MOST_MISSING
    names = [name for name, is_missing in zip(signal.channels, unseen, strict=True) if is_missing]
    sentence = (
        f"{signal.name} lacks {listed(names, 8)} for much of the time. The model takes a missing joint as still, "
        "so the answer and that joint's relevance may come from the gap."
    )
    return [sentence] if names else []


def window_warnings(cut: Cut, applicability: Applicability) -> list[str]:
    signal = cut.signal
    warnings = applicability._sentences(signal.name) + _missing_joints(signal)
    if not cut.are_cycles and len(signal.values) < (length := cut.raw.shape[1]):
        warnings.append(
            f"{signal.name} lasts {len(signal.values) / signal.rate_hz:.2g} s, and was run back and forth to fill "
            f"the model's {length / signal.rate_hz:.2g} s."
        )
    return warnings


def episode_warnings(signal: Signal, found: Segmentation) -> list[str]:
    name = signal.name
    warnings = found.applicability._sentences(name) + _missing_joints(signal)
    if found.judged_s and np.nanmax(found.probabilities) == 0:
        warnings.append(f"{name} shows too little movement to hold a freeze. If the person walked, check its units.")
    in_gaps = np.isnan(found.probabilities) & found.applicability._answered(len(found.probabilities))
    if (share := float(in_gaps.mean())) > 0.05:
        warnings.append(f"{share:.0%} of {name} is in gaps or marked invalid, and was not judged.")
    return warnings


def checks_passed(model: Model, applicability: Applicability) -> list[str]:
    """Nothing if a warning says otherwise."""
    if not applicability.applies:
        return []
    if model.card.envelope:
        checked = "the size and the kind of its movement"
    elif model.card.training_statistics is not None or np.size(model.card.sizes or ()):
        checked = "the size of its signals"
    else:
        return [
            "The model keeps no summary of its training signals, so it cannot tell whether this recording is like them."
        ]
    return [f"The recording passed a check of {checked}. That finds gross faults, and does not prove the answer."]


def cohort_ranges(table: pd.DataFrame) -> dict[str, Any]:
    """For the model file: each measure's 5th, 50th and 95th percentile. The table has a row for each person."""
    usable = [key for key in MEASURES if key in table and table[key].count() >= typical.FEWEST_PEOPLE]
    return {key: plain(table[key].quantile([0.05, 0.5, 0.95]).round(4).to_numpy()) for key in usable}


def gait_of(recording: Recording) -> tuple[dict[str, float], str]:
    """Its parameters, and sentences on where they come from or why they are withheld."""
    gait = measure(recording)
    if gait.problem:
        return {}, f"This recording's gait parameters are withheld. {gait.problem}" if gait.has_source else ""
    source = f"This recording's are from {counted(len(gait.walk), 'stride')}, found by its {gait.source}."
    return features_of(gait), " ".join([source, *(f"{capitalised(text)}." for text in gait.warnings)])


def _says_something(key: str, low: float, high: float) -> bool:
    """A share that may be anything tells nothing of a person."""
    return "percent" not in key or high - low < _WIDEST_PERCENT


def gait_table(model: Model, measures: Mapping[str, float]) -> tuple[list[dict[str, str]], str]:
    """The rows, and a sentence on what they are set beside. Only controls give a range to be within."""
    controls, medians, rows = model.card.controls, {key: own[1] for key, own in model.card.gait.items()}, []
    if "stride_s" in (summary := typical.stored_summary(model) or {}):
        medians["rhythm_s"] = summary["stride_s"][1]
    for key, (title, digits) in MEASURES.items():
        if not np.isfinite(value := round(float(measures.get(key, np.nan)), digits)):
            continue
        row = {"measure": title, "this recording": number(value, digits)}
        if controls:
            low, median, high = (round(float(own), digits) for own in controls["gait"].get(key, [np.nan] * 3))
            row |= {"the controls": number(median, digits), "their range": ""}
            if np.isfinite(low) and _says_something(key, low, high):
                row["the controls"] = number({"value": median, "low": low, "high": high}, digits)
                row["their range"] = "below" if value < low else "above" if value > high else "within"
        elif medians:
            row["training cohort's median"] = number(medians.get(key), digits)
        rows.append(row)
    if controls:
        whom = f"the {controls['people']} people of the model's study who were labelled {controls['title']}"
        return rows, f"The controls are {whom}: their median, and the range of their middle 90%."
    if medians:
        return rows, "The model keeps no group of controls, so there is no normal range. Its cohort may hold patients."
    return rows, "The model keeps no cohort to compare with."
