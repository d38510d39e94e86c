"""Simulated accelerometer recordings with freezes, in Daphnet's layout."""

from __future__ import annotations

import numpy as np

from gaitlens.datasets.cohort import Cohort, Trial
from gaitlens.readers.bare_layouts import DAPHNET_CHANNELS

_RATE_HZ = 64.0


def simulate_freezing(people: int = 6, duration_s: float = 300.0, seed: int = 0) -> Cohort:
    """Simulated people who walk, stand and freeze. Steps shorten and quicken for about 2 s before each freeze, and the
    legs then tremble at 4 to 7 Hz."""
    rng = np.random.default_rng(seed)
    frames = round(duration_s * _RATE_HZ)
    trials = []
    for person in range(people):
        vigour, frozen, at = np.ones(frames), np.zeros(frames, dtype=bool), 0
        while (at := at + round(rng.uniform(10, 25) * _RATE_HZ)) < frames - 12 * _RATE_HZ:
            freezes = rng.random() < 0.7
            lead, length = (
                round((rng.uniform(1.5, 3) if freezes else 0.4) * _RATE_HZ),
                round(rng.uniform(2, 8) * _RATE_HZ),
            )
            vigour[at : at + lead] = np.linspace(1, 0.35 if freezes else 0, lead)
            vigour[at + lead : at + lead + length], frozen[at + lead : at + lead + length] = 0, freezes
            at += lead + length
        phase = (
            2 * np.pi * np.cumsum(rng.uniform(0.8, 1.0) * (1.8 - 0.8 * vigour) * rng.normal(1, 0.1, frames)) / _RATE_HZ
        )
        sizes = np.repeat([500.0, 280.0, 120.0], 3) * rng.lognormal(0, 0.25, 9)
        steps = sum(np.sin(k * phase[:, None] + rng.uniform(0, 2 * np.pi, 9)) / k for k in (1, 2, 3))
        tremble = np.sin(
            2 * np.pi * np.cumsum(rng.normal(rng.uniform(4, 7), 1.5, frames))[:, None] / _RATE_HZ
            + rng.uniform(0, 2 * np.pi, 9)
        )
        signal = (
            sizes * (vigour[:, None] * steps + 0.4 * frozen[:, None] * tremble)
            + np.tile([0, 1000, 0], 3)
            + rng.normal(0, 25, (frames, 9))
        )
        trials.append(
            Trial(
                f"simulated{person + 1:02d}_01", f"simulated{person + 1:02d}", signal.astype(np.float32), frozen=frozen
            )
        )
    return Cohort("simulated freezing cohort", trials, DAPHNET_CHANNELS, _RATE_HZ, ["mg"] * 9, simulated=True)
