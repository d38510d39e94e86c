"""A simulated IMU on a shank, whose steps give way to trembling."""

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

RATE_HZ = 100


def freezing_shank(seed, seconds=60, freezes=True):
    """(frames, 6) in g and deg/s, and the frozen frames. The shank is a rigid rod that turns mostly about y."""
    rng, times = np.random.default_rng(seed), np.arange(seconds * RATE_HZ) / RATE_HZ
    frozen = freezes & (times % 20 > 13) & (times % 20 < 18)
    phase = np.cumsum(rng.uniform(0.85, 1) + gaussian_filter1d(rng.normal(0, 0.6, len(times)), 50)) / RATE_HZ % 1

    def bump(at, width):
        return np.exp(-0.5 * ((phase - at) / width) ** 2)

    swing = 280 * bump(0.7, 0.09) - 120 * bump(0.48, 0.06) - 110 * bump(0.06, 0.04) - 45 * bump(0.28, 0.12)
    swing += 90 * (bump(0.03, 0.012) - bump(0.065, 0.012))  # the heel's strike
    trembling = 35 * np.sin(2 * np.pi * np.cumsum(rng.normal(rng.uniform(4, 5.5), 4, len(times))) / RATE_HZ)
    walking = 1 - gaussian_filter1d(frozen * 1.0, 15)
    pitch = walking * (swing - swing.mean()) + (1 - walking) * trembling
    turning = np.column_stack([0.15 * np.roll(pitch, 9), pitch, 0.3 * np.roll(pitch, -14)])
    forward = 0.03 * np.radians(np.gradient(pitch) * RATE_HZ) - 1.5 * walking * bump(0.02, 0.012)
    upward = 1 + 0.03 * np.radians(pitch) ** 2 + 1.2 * walking * bump(0.03, 0.012)
    values = np.column_stack([forward, 0.3 * np.roll(forward, 7), upward, turning])
    return values + rng.normal(0, np.repeat([0.01, 1], 3), values.shape), frozen


def columns_of(values, place="shank", units=("g", "deg/s")):
    names = [
        f"{place}_{part}_{axis}" + f" [{unit}]" * bool(unit)
        for part, unit in zip(("acc", "gyr"), units, strict=True)
        for axis in "xyz"
    ]
    return pd.DataFrame(values, columns=names)


def frame_of(values, place="shank", units=("g", "deg/s"), rate_hz=RATE_HZ):
    return pd.DataFrame({"time [s]": np.arange(len(values)) / rate_hz}).join(columns_of(values, place, units))
