"""Edits of a recorded walk, each of which changes one trait. A model's answer to them shows what it depends on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gaitlens._helpers.arrays import Array
from gaitlens.gait import movement
from gaitlens.gait.edits import inertial, limbs, loads, timing
from gaitlens.gait.measuring import Measurer

UNEDITED = "unedited"
_KEPT, _TREMBLING_GAIN = 0.8, 1.5


@dataclass(frozen=True)
class Edit:
    words: str
    aims: Sequence[str]  #: the ends of the names of the terms that it tests. A report gives the change of the first.
    needs_strides: bool = False  #: it moves their events, and should raise what it aims at

    def aimed_at(self, names: Sequence[str]) -> list[str]:
        return list(dict.fromkeys(name for aim in self.aims for name in names if name.endswith(aim)))


_PACE = ("cadence_steps_per_min", "stride_time_s", "speed_m_s")
_SIZE = ("stride_length_m", "_rotation", "_acceleration", "clearance_m", "contact_angle_deg")
_VARIABILITY = ("stride_time_cv_percent", "stride_time_sd_s", "swing_time_cv_percent")
_ASYMMETRY = ("step_time_asymmetry_percent", "time_asymmetry_percent")
_SUPPORT = ("double_support_percent", "stance_percent", "swing_percent")
_EDITS = {
    "slower": Edit("slowing the walk by a tenth", (*_PACE, "turn_speed_deg_s", "turn_time_s", "duration_s")),
    "irregular": Edit("making the strides irregular", (*_VARIABILITY, "_regularity"), needs_strides=True),
    "asymmetric": Edit("making the steps asymmetric", _ASYMMETRY, needs_strides=True),
    "longer_stance": Edit("prolonging the stance", _SUPPORT, needs_strides=True),
    "lighter_heel": Edit("lightening the heel", ("heel_load_percent", "cop_travel_percent")),
    "lighter_forefoot": Edit("lightening the forefoot", ("forefoot_load_percent",)),
    "smaller_knee": Edit("shrinking the knee's range", ("knee_flexion_swing_deg", "knee_range_deg")),
    "smaller_hip": Edit("shrinking the hip's range", ("hip_range_deg", "stride_length_m", "step_length_m")),
    "smaller_arm": Edit("shrinking the arms' swing", ("arm_swing_deg",)),
    "smaller": Edit("shrinking the movement by a fifth", (*_SIZE, "turn_speed_deg_s")),
    "trembling": Edit("amplifying movement at 3 to 8 Hz", ("_trembling",)),
}


def edit_named(name: str) -> Edit:
    joint = name.removeprefix("smaller_")
    return _EDITS.get(name, Edit(f"shrinking the {joint}'s range", (f"{joint}_range_deg",)))


def _with_more_trembling(values: Array, rate_hz: float) -> Array:
    centred = np.nan_to_num(values - np.nan_to_num(values).mean(axis=0))
    spectrum = np.fft.rfft(np.concatenate([centred, centred[::-1]]), axis=0)  # mirrored, so that its ends meet
    frequencies = np.fft.rfftfreq(2 * len(values), 1 / rate_hz)
    spectrum[(frequencies < movement.TREMBLING_HZ[0]) | (frequencies >= movement.TREMBLING_HZ[1])] = 0
    return values + (_TREMBLING_GAIN - 1) * np.fft.irfft(spectrum, axis=0)[: len(values)]


def edited_walks(values: Array, measurer: Measurer, by_strides: bool = True) -> dict[str, Array]:
    """By name, each edit that this signal allows, and UNEDITED. `values` is (frames, ...), without a skip in time.

    All are interpolated alike, the unedited one too, so that a model cannot tell an edit by that.
    """
    recording, rate_hz = measurer.recording(values), measurer.rate_hz
    sensors = inertial.Sensors(values, movement.inertial_parts(recording), rate_hz)
    warps = {"slower": timing.slowed(len(values))}
    if by_strides:
        warps |= timing.stride_warps(measurer(values), len(values), rate_hz)
    changed = {UNEDITED: values} | loads.lightened(values, recording) | limbs.shrunk(values, recording, _KEPT)
    if sensors.parts:
        changed |= {"smaller": sensors.shrunk(_KEPT), "trembling": _with_more_trembling(values, rate_hz)}
    walks = {name: timing.resampled(signal, np.arange(len(values))) for name, signal in changed.items()}
    for name, places in warps.items():
        speeds = np.interp(np.arange(len(values)), places, np.gradient(places))
        walks[name] = timing.resampled(sensors.at_speed(speeds), places)
    return {name: walks[name].astype(np.float32) for name in (UNEDITED, *_EDITS) if name in walks}


def edited_cycles(curves: Array, joints: Sequence[str]) -> dict[str, Array]:
    """Each joint of (cycles, points, joints) in turn keeps four fifths of its range: about its mean, but the knee
    towards its straightest.
    """
    cycles = {UNEDITED: curves}
    for position, joint in enumerate(joints):
        angles, name = curves[:, :, position], joint.lower() if joint.lower() in ("hip", "knee", "ankle") else joint
        low, high = angles.min(axis=1), angles.max(axis=1)
        rest = np.where(low + high < 0, high, low) if name == "knee" else angles.mean(axis=1)
        cycles[f"smaller_{name}"] = edited = curves.copy()
        edited[:, :, position] = rest[:, None] + _KEPT * (angles - rest[:, None])
    return cycles
