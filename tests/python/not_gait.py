"""Simulated signals of things that are not walking, at the size and level of a given walk."""

import numpy as np
from scipy import signal

KINDS = ("car ride", "fidgeting", "tremor", "white noise")


def _band(rng, shape, rate_hz, low, high):
    sections = signal.butter(2, [low, high], "band", fs=rate_hz, output="sos")
    values = signal.sosfilt(sections, rng.normal(size=(shape[0] + 500, shape[1])), axis=0)[500:]
    return values / values.std(axis=0)


def simulate(kind, walk, rate_hz, size=0.5, seconds=60, seed=0):
    rng, shape = np.random.default_rng(seed), (round(seconds * rate_hz), walk.shape[1])
    one = (shape[0], 1)
    if kind == "car ride":  # the body's sway and the road's hum, on a road that changes
        road = 1 + 0.4 * _band(rng, one, rate_hz, 0.02, 0.2)
        values = road * (_band(rng, shape, rate_hz, 0.7, 4) + 0.5 * _band(rng, shape, rate_hz, 8, 15))
    elif kind == "fidgeting":  # bursts of smooth movement
        values = 1.5 * np.clip(_band(rng, one, rate_hz, 0.05, 0.4), 0, None) * _band(rng, shape, rate_hz, 0.5, 4)
    elif kind == "tremor":
        phase = 2 * np.pi * np.cumsum(5 + 0.3 * _band(rng, one, rate_hz, 0.1, 1), axis=0) / rate_hz
        values = np.sin(phase + rng.uniform(0, 6, shape[1])) + 0.2 * np.sin(2 * phase)
    else:
        values = rng.normal(size=shape)
    return walk.mean(axis=0) + walk.std(axis=0) * (size * values + 0.01 * rng.normal(size=shape))
