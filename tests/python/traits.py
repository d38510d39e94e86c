"""Simulated cohorts in which patients differ from controls in one trait. They owe nothing to gaitlens's edits."""

from dataclasses import dataclass

import numpy as np

import gaitlens as gl
from gaitlens.datasets.simulated.cycles import _angles
from gaitlens.readers.bare_layouts import GAITPDB_CHANNELS
from walkers import STAND_S, Walker

#: By trait: the mean and the standard deviation among controls. Patients lie SHIFT of those deviations away.
PEOPLE = {
    "stride_s": (1.08, 0.06),
    "jitter": (0.02, 0.005),  # of the stride time
    "limp": (0.012, 0.005),  # the share of a stride by which the right foot is late
    "stance": (0.62, 0.01),
    "heel": (1.0, 0.12),
    "length_m": (1.3, 0.1),
    "lift_m": (0.12, 0.015),
    "contact_deg": (20, 3),
    "hip": (1.0, 0.08),
    "knee": (1.0, 0.07),
    "arm_deg": (32, 6),
    "lean_deg": (4, 3),
}
SHIFT = 2.5
#: By name: the sensor, the trait, its shift in units of SHIFT, and the gait parameters that are that trait.
#: Variability is doubled, since 30 s of walking measure it only roughly.
TRAITS = {
    "force, light heel": ("force", "heel", -1, {"heel_load_percent"}),
    "force, slow": ("force", "stride_s", 1, {"cadence_steps_per_min", "stride_time_s"}),
    "force, asymmetric": ("force", "limp", 1, {"step_time_asymmetry_percent"}),
    "IMU, short strides": ("imu", "length_m", -1, {"stride_length_m"}),
    "IMU, irregular": ("imu", "jitter", 1.6, {"stride_time_cv_percent", "stride_time_sd_s"}),
    "skeleton, stiff knee": ("skeleton", "knee", -1, {"knee_flexion_swing_deg", "knee_range_deg"}),
    "skeleton, little arm swing": ("skeleton", "arm_deg", -1, {"arm_swing_deg"}),
}
IMU_CHANNELS = [f"left_foot_{part}_{axis}" for part in ("acc", "gyr") for axis in "xyz"]
JOINTS = gl.skeletons.SKELETONS["helen_hayes"].joints


def person_with(rng=None, **traits):
    """Without `rng`, the average control."""
    return {name: mean if rng is None else rng.normal(mean, sd) for name, (mean, sd) in PEOPLE.items()} | traits


def strikes_of(rng, person, seconds):
    """Of the left and the right foot, from before 0 to after the end."""
    strides = person["stride_s"] * (
        1 + abs(person["jitter"]) * rng.normal(size=round(seconds / person["stride_s"]) + 8)
    )
    left = np.cumsum(strides) - rng.uniform(3, 4) * person["stride_s"]
    return left, left[:-1] + (0.5 + abs(person["limp"])) * np.diff(left)


def phases_of(rng, person, seconds, rate_hz):
    """By foot, each frame's share of its stride."""
    times = np.arange(round(seconds * rate_hz)) / rate_hz
    return [np.interp(times, strikes, np.arange(len(strikes))) % 1 for strikes in strikes_of(rng, person, seconds)]


def insoles(rng, person, seconds):
    """In gaitpdb's layout at 100 Hz."""
    peaks, weight, feet = np.array([0.1, 0.22, 0.22, 0.48, 0.48, 0.74, 0.74, 0.92]), rng.uniform(550, 950), []
    for phase in phases_of(rng, person, seconds, 100):
        down = np.clip(phase / person["stance"], 0, 1)
        gains = np.array([1.3, 0.8, 0.8, 0.9, 0.7, 1, 1.1, 0.7]) * rng.lognormal(0, 0.08, 8)
        gains[:3] *= person["heel"] ** 2
        shares = gains * (0.12 + np.exp(-0.5 * ((down[:, None] - peaks) / 0.17) ** 2))
        total = 1.08 * weight * (np.sin(np.pi * down) + 0.3 * np.sin(3 * np.pi * down))
        feet.append(
            np.maximum(total[:, None] * shares / shares.sum(axis=1)[:, None] + rng.normal(0, 1.5, shares.shape), 0)
        )
    return np.column_stack([*feet, *(foot.sum(axis=1) for foot in feet)])


@dataclass
class UnevenWalker(Walker):
    shifts_s: np.ndarray = None

    def strikes(self, foot=0):
        return super().strikes(foot) + self.shifts_s


def foot_sensor(rng, person, seconds):
    """In m/s^2 and deg/s at 100 Hz. Everyone wears it the same way round."""
    count = round(seconds / person["stride_s"]) + 2
    shifts_s = abs(person["jitter"]) * person["stride_s"] * rng.normal(size=count) / np.sqrt(2)
    traits = {name: person[name] for name in ("stride_s", "length_m", "stance", "contact_deg", "lift_m")}
    values = UnevenWalker(count, **traits, turn_deg=0, shifts_s=shifts_s).sensor("foot", 100)
    first = round(100 * (STAND_S + person["stride_s"] * rng.uniform(0.5, 1.5)))
    return values[first : first + round(100 * seconds)] + rng.normal(
        0, [0.05] * 3 + [0.5] * 3, (round(100 * seconds), 6)
    )


def markers(rng, person, seconds):
    """Helen Hayes's, in mm at 50 Hz, from textbook curves of the hip, the knee and the ankle."""
    height = rng.uniform(0.9, 1.1)

    def down(degrees, length):
        return length * np.column_stack([np.sin(np.radians(degrees)), 0 * degrees, -np.cos(np.radians(degrees))])

    phases = phases_of(rng, person, seconds, 50)
    still = np.zeros(len(phases[0]))
    points = {"V.Sacral": down(still, 0) + np.array([-0.15, 0, 0.03])}
    for side, sign, phase in zip(("L.", "R."), (1, -1), phases, strict=True):
        thigh, knee, ankle = _angles(phase, np.array([[person["hip"], 1, person["knee"], 1, 1]])).T
        hip = down(still, 0) + np.array([0, 0.12 * sign, 0])
        joints = {"ASIS": hip, "Knee": hip + down(thigh - 4, 0.44)}
        joints["Ankle"] = joints["Knee"] + down(shank := thigh - 4 - knee, 0.42)
        joints["Heel"] = joints["Ankle"] + down(shank + ankle - 45, 0.08)
        joints["Toe"] = joints["Ankle"] + down(shank + ankle + 70, 0.16)
        joints["Thigh"], joints["Shank"] = (hip + joints["Knee"]) / 2, (joints["Knee"] + joints["Ankle"]) / 2
        joints["Shoulder"] = 1.6 * hip - down(still - person["lean_deg"], 0.5)
        arm = -abs(person["arm_deg"]) / 2 * np.cos(2 * np.pi * phase)
        joints["Elbow"] = joints["Shoulder"] + down(arm, 0.3)
        joints["Wrist"] = joints["Elbow"] + down(arm + 15, 0.26)
        points |= {side + name: values for name, values in joints.items()}
    travel = np.outer(np.arange(len(still)) / 50 * 1.3 * person["hip"] / person["stride_s"], [1, 0, 0])
    body = np.stack([points[name] for name in JOINTS], axis=1) + travel[:, None] + [0, 0, 0.92]
    return 1000 * height * body + rng.normal(0, 2, body.shape)


SENSORS = {
    "force": (insoles, GAITPDB_CHANNELS, 100.0, ["N"] * 18),
    "imu": (foot_sensor, IMU_CHANNELS, 100.0, ["m/s2"] * 3 + ["deg/s"] * 3),
    "skeleton": (markers, JOINTS, 50.0, ["mm"] * len(JOINTS)),
}


def cohort_with(name, seed, people=30, seconds=30, shuffled=False, shift=SHIFT):
    """Half of the people are patients. If `shuffled`, the labels are dealt out at random."""
    (sensor, trait, direction, _), rng = TRAITS[name], np.random.default_rng(seed)
    record, *layout = SENSORS[sensor]
    labels, trials = np.tile(["control", "patient"], people // 2), []
    for number, label in enumerate(rng.permutation(labels) if shuffled else labels):
        person = person_with(rng)
        person[trait] += number % 2 * direction * shift * PEOPLE[trait][1]
        signal = record(rng, person, seconds).astype(np.float32)
        trials.append(gl.datasets.Trial(f"walk{number}", f"person{number:02d}", signal, {"group": str(label)}))
    return gl.datasets.Cohort(f"simulated: {name}", trials, *layout, simulated=True)
