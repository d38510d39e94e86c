"""The examples, conditioning and learner that the windows study shares with the force paper's further experiments."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import Array
from gaitlens._helpers.findings import finding
from gaitlens._helpers.words import listed, name_key
from gaitlens.datasets.cohort import Cohort
from gaitlens.estimators.windows import insoles
from gaitlens.estimators.windows.networks import (
    ARCHITECTURES,
    ForceClassifier,
    ForceRegressor,
    WindowClassifier,
    WindowRegressor,
)
from gaitlens.evaluation.examples import Examples, StatedKinds, Task, labelled_examples
from gaitlens.evaluation.learners import EstimatorLearner
from gaitlens.recordings import imus
from gaitlens.recordings.skeletons import mirror_of
from gaitlens.studies import record

# For each: what is done, and how channels look that get it.
_CONDITIONINGS = {
    "body-weight": ("Windows are divided by body weight", "look like forces"),
    "contact": ("Each channel is scaled to its own range, as foot contact", "look like uncalibrated foot sensors"),
    "imu": ("Each inertial sensor is rotated to any orientation in training", "are named like inertial sensors"),
    "standard": ("Channels are standardised", "do not look like forces"),
}
CONDITIONINGS = ("auto", *_CONDITIONINGS)
_WINDOW_S, _CONTACT_WINDOW_S = 5.0, 12.0  # contact shows only timing, whose variation takes several strides to see
Mirror = Sequence[tuple[str, str]] | str | None


@dataclass(frozen=True)
class Conditioning:
    """Decided once, from the kind of sensor and never from labels, so that every fold trains the same model."""

    name: str
    stated: bool
    mirror_pairs: list[tuple[int, int]]
    rotated: list[list[int]]
    rate_hz: float
    unrotated: Sequence[str] = ()  #: the channels beside the rotated ones

    @property
    def as_worn(self) -> bool:
        """Whoever states "imu" asks for a model that holds at any orientation."""
        return bool(self.rotated) and not self.stated

    def described(self) -> str:
        what, looks = _CONDITIONINGS[self.name]
        if self.as_worn:
            what = "Inertial sensors are used both as worn and at any orientation, as far as each helps"
        why = "as stated" if self.stated else f"the channels {looks}; --conditioning overrides this"
        mirrored = f"{2 * len(self.mirror_pairs)} paired channels are" if self.mirror_pairs else "no channels are"
        unrotated = f" Not rotated: {listed(self.unrotated, 9)}." if self.unrotated else ""
        return f"{what} ({why}), and {mirrored} mirrored in training.{unrotated}"


def window_learner(
    task: Task,
    architecture: str,
    epochs: int | None = None,
    conditioning: Conditioning | None = None,
    kinds: tuple[type[WindowClassifier], type[WindowRegressor]] = (ForceClassifier, ForceRegressor),
) -> EstimatorLearner:
    """`conditioning` is for the robust model."""
    settings: dict[str, Any] = {"epochs": epochs, "progress": False}
    if conditioning is not None:
        settings["body_weight"] = conditioning.name == "body-weight"
        settings["contact"] = conditioning.name == "contact"
        settings["mirror_pairs"] = conditioning.mirror_pairs
        settings["rotated"] = conditioning.rotated
        settings["as_worn"] = conditioning.as_worn
        settings["sampling_rate_hz"] = conditioning.rate_hz
    if task.kind == "numeric":
        return EstimatorLearner(kinds[1](architecture, **settings))
    return EstimatorLearner(kinds[0](architecture, ordered=task.kind == "ordered" and task.classes, **settings))


def _mirror_pairs(mirror: Mirror, channels: Sequence[str], x: Array) -> list[tuple[int, int]]:
    if mirror is None:
        return list(insoles.known_pairs(x))
    if mirror == "none":
        return []
    if mirror == "auto":
        return [(i, twin) for i, twin in enumerate(mirror_of(channels)) if channels[i].lower() < channels[twin].lower()]
    if isinstance(mirror, str):
        raise ValueError(f"mirror is {mirror!r}; give 'auto', 'none', or pairs of channel names")
    position = {name_key(name): i for i, name in enumerate(channels)}
    if unknown := [name for pair in mirror for name in pair if name_key(name) not in position]:
        raise ValueError(f"the mirror pairs name {unknown}, but the channels are {list(channels)}")
    return [(position[name_key(left)], position[name_key(right)]) for left, right in mirror]


def _conditioning(architecture: str, name: str, mirror: Mirror, cohort: Cohort, x: Array) -> Conditioning | None:
    if architecture not in ARCHITECTURES:
        raise ValueError(f"architecture is {architecture!r}; choose one of {list(ARCHITECTURES)}")
    if name not in CONDITIONINGS:
        raise ValueError(f"conditioning is {name!r}; choose one of {list(CONDITIONINGS)}")
    pairs = _mirror_pairs(mirror, cohort.channels, x)
    if architecture != "robust":
        if name not in ("auto", "standard"):
            raise ValueError(
                f"the {architecture!r} model takes standardised input; use 'robust' for {name} conditioning"
            )
        return None
    sensors = imus.inertial_sensors(cohort.channels, cohort.units, all_inertial=name == "imu")
    if name == "imu" and not sensors:
        raise imus.no_sensor_error(cohort.name, cohort.channels)
    chosen = name
    if name == "auto":
        chosen = "imu" if 2 * sum(map(len, sensors)) >= len(cohort.channels) else insoles.conditioning_for(x)
    if chosen != "imu":
        return Conditioning(chosen, name != "auto", pairs, [], cohort.sampling_rate_hz)
    unrotated = [channel for i, channel in enumerate(cohort.channels) if not any(i in sensor for sensor in sensors)]
    return Conditioning(chosen, name != "auto", pairs, sensors, cohort.sampling_rate_hz, unrotated)


def _contact_window_s(cohort: Cohort) -> float:
    """As long as nine recordings in ten allow."""
    lengths = [len(trial.signal) for trial in cohort.trials]
    return float(np.clip(np.quantile(lengths, 0.1) // cohort.sampling_rate_hz, _WINDOW_S, _CONTACT_WINDOW_S))


def loaded_windows(forces: Array, index: pd.DataFrame, findings: list[str]) -> Array:
    """A mask of those that can be scaled by body weight. The others are added to the audit's `findings`."""
    loaded = insoles.carry_a_load(forces, index["trial"].to_numpy())
    if loaded.mean() < 0.6:
        raise ValueError(
            f"{np.sum(~loaded)} of the {len(loaded)} windows carry no load, so they cannot be scaled by body weight; "
            'give --conditioning standard (conditioning="standard" or body_weight=False in Python)'
        )
    if places := [f"{name} at {start:g} s" for name, start in index[~loaded][["recording", "start_s"]].to_numpy()]:
        findings.append(finding("Windows without load, so left out", places))
    return loaded


@dataclass(frozen=True, eq=False)
class LabelledWindows:
    examples: Examples
    conditioning: Conditioning | None
    window_s: float
    findings: list[str]  #: for the audit: what gave no example


def labelled_windows(
    cohort: Cohort,
    label: str,
    window_s: float | None,
    *,
    label_kind: StatedKinds = None,
    architecture: str = "single",
    conditioning: str = "auto",
    mirror: Mirror = None,
) -> LabelledWindows:
    """The labelled windows. Under body-weight conditioning, those that carry next to no load are left out."""
    is_stated, window_s = window_s is not None, _WINDOW_S if window_s is None else window_s
    x, index = cohort.windows(record.frames_in(window_s, cohort, "window"))
    if x.ndim != 3:
        raise ValueError(f"{cohort.name} holds skeletons, and this study takes channels; use the skeleton study")
    chosen = _conditioning(architecture, conditioning, mirror, cohort, x)
    if chosen is not None and chosen.name == "contact" and not is_stated:
        window_s = _contact_window_s(cohort)
        x, index = cohort.windows(record.frames_in(window_s, cohort, "window"))
    findings = record.without_a_window(cohort, index, window_s)
    if chosen is not None and chosen.name == "body-weight":
        loaded = loaded_windows(x, index, findings)
        x, index = (x, index) if loaded.all() else (x[loaded], index[loaded])
    examples = labelled_examples(cohort.name, x, index, [label], label_kind, cohort.label_kinds)
    return LabelledWindows(examples, chosen, window_s, findings)
