"""Simulated force recordings with a known class difference, to try the pipeline and to test that relevance finds it."""

from __future__ import annotations

import numpy as np

from gaitlens._helpers.arrays import Array
from gaitlens.datasets.cohort import Cohort, Trial
from gaitlens.readers.bare_layouts import GAITPDB_CHANNELS

_RATE_HZ = 100.0
_STAGES = ("0", "2", "2.5", "3")
# When in stance the load is centred on each sensor, from heel to toe, and the sensor's usual share of it.
_PEAKS = np.array([0.10, 0.22, 0.22, 0.48, 0.48, 0.74, 0.74, 0.92])
_SHARES = np.array([1.3, 0.8, 0.8, 0.6, 0.4, 1.0, 1.1, 0.7])
_PLANTED_SENSOR, _PLANTED_STANCE = 4, (0.25, 0.45)


def _strike_times(rng: np.random.Generator, duration_s: float, stride_s: float) -> Array:
    strides = stride_s * (1 + rng.normal(0, rng.uniform(0.015, 0.035), int(duration_s / stride_s * 1.2) + 6))
    return np.cumsum(strides) - rng.uniform(2, 3) * stride_s


def _foot(
    rng: np.random.Generator, times: Array, strikes: Array, stance: float, severity: float
) -> tuple[Array, Array]:
    """Forces (frames, 8) in body weights, and the mask of the planted phase."""
    stride = np.searchsorted(strikes, times, side="right") - 1
    phase = (times - strikes[stride]) / np.diff(strikes)[stride] / stance
    on_ground = np.clip(phase, 0, 1)
    # Two odd harmonics give the M-shaped curve of walking: loading, the mid-stance dip, push-off.
    total = 1.08 * (np.sin(np.pi * on_ground) + rng.uniform(0.28, 0.36) * np.sin(3 * np.pi * on_ground)) * (phase < 1)
    gains = _SHARES * rng.lognormal(0, 0.12, 8) * rng.lognormal(0, 0.04, (len(strikes), 8))[stride]
    shares = gains * np.exp(-0.5 * ((on_ground[:, None] - _PEAKS - rng.normal(0, 0.015, 8)) / 0.17) ** 2)
    forces = total[:, None] * shares / shares.sum(axis=1, keepdims=True)
    start, end = _PLANTED_STANCE
    planted = (phase >= start) & (phase < end)
    forces[:, _PLANTED_SENSOR] += 0.07 * severity * planted * np.sin(np.pi * (phase - start) / (end - start))
    return forces, planted


def simulate_force(people_per_class: int = 8, duration_s: float = 60.0, seed: int = 0) -> Cohort:
    """A simulated cohort in gaitpdb's layout, with the labels "severity", "group" and "study".

    People differ in weight, cadence, stance time and how they load each sensor. The stages differ in one way only:
    the inner midfoot sensor (L5 and R5) takes extra load from 25% to 45% of stance, which falls in mid-stance.
    `planted["masks"]` marks those cells in each recording.
    """
    rng = np.random.default_rng(seed)
    times = np.arange(round(duration_s * _RATE_HZ)) / _RATE_HZ
    trials, masks = [], []
    for number in range(4 * people_per_class):
        stage = number % 4
        weight_n, stance = 9.81 * rng.uniform(55, 95), rng.uniform(0.61, 0.66)
        strikes = _strike_times(rng, duration_s, rng.uniform(1.0, 1.25))
        severity = stage + rng.normal(0, 0.15) * (stage > 0)
        feet = [
            _foot(rng, times, contacts, stance, severity) for contacts in (strikes, (strikes[:-1] + strikes[1:]) / 2)
        ]
        sensors = np.hstack([forces for forces, _ in feet]) * weight_n
        sensors = np.maximum(sensors + rng.normal(0, 1.5, sensors.shape), 0)
        signal = np.column_stack([sensors, sensors[:, :8].sum(axis=1), sensors[:, 8:].sum(axis=1)]).astype(np.float32)
        labels = {"severity": _STAGES[stage], "group": "patient" if stage else "control", "study": "simulated"}
        trials.append(Trial(f"simulated{number + 1:02d}_01", f"simulated{number + 1:02d}", signal, labels))
        masks.append(np.zeros(signal.shape, dtype=bool))
        masks[-1][:, _PLANTED_SENSOR], masks[-1][:, 8 + _PLANTED_SENSOR] = feet[0][1], feet[1][1]
    planted = {"what": "extra load on sensors L5 and R5 in mid-stance", "channels": ["L5", "R5"], "masks": masks}
    return Cohort(
        "simulated force cohort",
        trials,
        GAITPDB_CHANNELS,
        _RATE_HZ,
        ["N"] * 18,
        simulated=True,
        planted=planted,
        label_kinds={"severity": "ordered"},
    )


def simulate_floor_mat(people: int = 21, passes: int = 10, seed: int = 0) -> Cohort:
    """Simulated passes over a 2 m floor mat of 116 line sensors, 100 frames at 20 Hz, in five manners of walking.

    The label "manner" is M1 (normal) to M5, as in table 4 of Alharthi (2024); each task changes step length, step time
    or sway by its own amount. Nothing here is fitted to that paper's private data.
    """
    rng = np.random.default_rng(seed)
    angles = np.radians(np.repeat([0, 60, -60], [22, 47, 47]))
    normals = np.column_stack([np.sin(angles), np.cos(angles)])  # (along, across) the walk
    offsets = np.concatenate([np.linspace(-0.5, 0.5, 22), *[np.linspace(-1.1, 1.1, 47)] * 2])
    changes = {
        "M1": (1, 1, 0.0),
        "M2": (1, 1.15, 0.0),
        "M3": (0.85, 1.3, 0.0),
        "M4": (0.7, 1.1, 0.06),
        "M5": (1, 1, 0.1),
    }
    times = np.arange(100) / 20
    trials = []
    for person in range(people):
        weight, length_m, step_s = rng.uniform(0.7, 1.3), rng.uniform(0.55, 0.65), rng.uniform(0.52, 0.6)
        for manner, (shorter, slower, wider_m) in changes.items():
            for number in range(passes):
                signal, first_m, first_s = rng.normal(0, 0.02, (100, 116)), rng.uniform(-1, -0.8), rng.uniform(0.3, 0.8)
                for k in range(int(1.8 / (length_m * shorter)) + 1):
                    phase = np.clip((times - first_s - k * step_s * slower) / (1.25 * step_s * slower), 0, 1)
                    place = np.column_stack(
                        [
                            first_m + k * length_m * shorter + 0.2 * phase,
                            np.full(100, (-1) ** k * (0.07 + wider_m) + rng.normal(0, 0.01)),
                        ]
                    )
                    signal += (
                        weight
                        * np.sin(np.pi * phase)[:, None]
                        * np.exp(-0.5 * ((place @ normals.T - offsets) / 0.05) ** 2)
                    )
                subject = f"simulated{person + 1:02d}"
                trials.append(
                    Trial(f"{subject}_{manner}_{number + 1}", subject, signal.astype(np.float32), {"manner": manner})
                )
    return Cohort(
        "simulated floor-mat cohort", trials, [f"fibre{i + 1}" for i in range(116)], 20.0, [""] * 116, simulated=True
    )
