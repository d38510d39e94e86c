"""What a reader should know before a picture: how well the model did, and how the recording compares with its data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import Array, plain
from gaitlens._helpers.words import counted, listed, number
from gaitlens.estimators.base import channel_statistics
from gaitlens.estimators.body_axes import has_body_frame
from gaitlens.estimators.freezing.segmentation import Segmentation
from gaitlens.estimators.freezing.sizes import unlike_channels
from gaitlens.gait.measuring import features_of, measure
from gaitlens.gait.titles import TITLES
from gaitlens.model import Model
from gaitlens.recordings.recording import Recording
from gaitlens.relevance import typical
from gaitlens.viewing.cutting import Cut
from gaitlens.viewing.signals import Signal, channel_names

_FAR_DEVIATIONS = 4.0  # of a joint from its training mean, in the body's own frame
_IS_FAR = "is far from the training data"
_FAR = 1.0  # beyond the training range by this many times its width
_MOST_MISSING = 0.25  # of the time
#: By key: the title, and the decimals to show.
MEASURES = {
    "percent_time_frozen": ("time frozen (%)", 1),
    "episode_s": ("mean length of an episode (s)", 1),
    "rhythm_s": ("stride time, by the signal's rhythm (s)", 2),
    **{key: TITLES[key] for key in ("cadence_steps_per_min", "speed_m_s", "stride_length_m", "stride_time_s")},
    "stride_time_cv_percent": TITLES["stride_time_cv_percent"],
    "swing_percent": ("swing (% of the stride)", 1),
    **{
        key: TITLES[key]
        for key in ("double_support_percent", "step_time_asymmetry_percent", "swing_time_asymmetry_percent")
    },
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
    return warnings


def how_it_did(model: Model) -> list[str]:
    """From the study that saved the model. The earliest files have the verdict alone."""
    verdicts, sentences = model.card.verdicts, model.card.tested
    if not verdicts:
        return ["This model carries no test on unseen people, so how far it holds is unknown. A study stores one."]
    found = [
        sentences.get(task, f"The model was tested for {task} on unseen people.")
        + f" Verdict: {verdict.replace('_', ' ')}."
        for task, verdict in verdicts.items()
    ]
    return [*found, *filter(None, [model.card.agreement])]


def far_from_training(model: Model, raw: Array) -> list[str]:
    """The channels whose usual level or spread lies well outside that of the training examples."""
    if has_body_frame(model.transforms):  # then place, heading and unit mean nothing
        deviations = np.median(np.abs(model.condition(raw)), axis=(0, 1)).max(axis=1)
        return [name for name, own in zip(model.channels, deviations, strict=True) if own > _FAR_DEVIATIONS]
    if model.card.training_statistics is None:
        return []
    (low_level, low_spread), (high_level, high_spread) = np.array(model.card.training_statistics, dtype=float)
    level, spread = np.median(channel_statistics(np.nan_to_num(raw)), axis=0)
    margin = _FAR * np.maximum(high_level - low_level, high_spread)
    far = (spread > (1 + 2 * _FAR) * high_spread + 1e-9) | (spread < low_spread / (1 + 2 * _FAR))
    if raw.ndim == 3:  # where a skeleton stands does not matter: it is centred
        far |= (level < low_level - margin) | (level > high_level + margin)
    if spread.sum() < low_spread.sum() / 2:
        far[:] = True
    names = channel_names(model, raw.shape[2])
    return [name for name, flags in zip(names, far.reshape(len(names), -1), strict=True) if flags.any()]


def _far_warnings(name: str, channels: Sequence[str]) -> list[str]:
    sentence = (
        f"{name} {_IS_FAR} in {listed(channels, 8)}. Check its units and sensors; its predictions may mean nothing."
    )
    return [sentence] if channels else []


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


def window_warnings(model: Model, cut: Cut) -> list[str]:
    signal = cut.signal
    warnings = _far_warnings(signal.name, far_from_training(model, cut.raw)) + _missing_joints(signal)
    if not cut.are_cycles and len(signal.values) < (length := cut.raw.shape[1]):
        warnings.append(
            f"{signal.name} lasts {len(signal.values) / signal.rate_hz:.2g} s, and was run back and forth to fill "
            f"the model's {length / signal.rate_hz:.2g} s."
        )
    return warnings


def episode_warnings(model: Model, signal: Signal, found: Segmentation) -> list[str]:
    name, far = signal.name, unlike_channels(model.transforms, signal.values, model.card.sizes)
    warnings = _far_warnings(name, [signal.channels[channel] for channel in far]) + _missing_joints(signal)
    if np.nanmax(found.probabilities) == 0:
        warnings.append(f"{name} shows too little movement to hold a freeze. If the person walked, check its units.")
    if (share := float(np.isnan(found.probabilities).mean())) > 0.05:
        warnings.append(f"{share:.0%} of {name} is in gaps or marked invalid, and was not judged.")
    return warnings


def resemblance(model: Model, warnings: Sequence[str]) -> list[str]:
    """Nothing if a warning says it already."""
    if any(_IS_FAR in warning for warning in warnings):
        return []
    if model.card.training_statistics is not None or np.size(model.card.sizes or ()):
        return ["The recording resembles the training data in the size of its signals, which is all that is checked."]
    return [
        "The model keeps no summary of its training signals, so it cannot tell whether this recording is like them."
    ]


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
    return features_of(gait), " ".join([source, *(f"{text[0].upper()}{text[1:]}." for text in gait.warnings)])


def gait_table(model: Model, measures: Mapping[str, float]) -> list[dict[str, str]]:
    ranges, summary = dict(model.card.gait), typical.stored_summary(model) or {}
    if "stride_s" in summary:
        ranges["rhythm_s"] = summary["stride_s"]
    rows = []
    for key, (title, digits) in MEASURES.items():
        if np.isfinite(value := float(measures.get(key, np.nan))):
            row = {"measure": title, "this recording": number(value, digits), "training cohort": "not kept", "": ""}
            if key in ranges:
                low, median, high = (round(float(own), digits) for own in ranges[key])
                row["training cohort"] = number({"value": median, "low": low, "high": high}, digits)
                row[""] = (
                    "below" if round(value, digits) < low else "above" if round(value, digits) > high else "within"
                )
            rows.append(row)
    return rows
