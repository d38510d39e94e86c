"""A simulated cohort of the shape of Filtjens et al. (2021), whose own data is private."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gaitlens._helpers.arrays import Array
from gaitlens.datasets.cycle_selection import POINTS, CycleSet, Walk, select_cycles

_RATE_HZ, _STRIDES = 100.0, 9
_EPISODES = (18, 13, 7, 3, 5, 9, 1)  # of the seven who froze in view; seven more did not
_STOOPED = 4
_TASKS = ("straight", "180 left", "180 right", "360 left", "360 right")
_ANKLE_SWING = (0.56, 0.74)
_JITTER_DEG = 1.0
_FADING_FRAMES = (10, 40)  # after the last complete stride


def _bump(phase: Array, centre: float, width: float) -> Array:
    return np.exp(-0.5 * (((phase - centre + 0.5) % 1 - 0.5) / width) ** 2)


def _angles(phase: Array, sizes: Array) -> Array:
    """Textbook hip, knee and ankle curves.

    `sizes` scales the hip, the knee in stance and swing, and the ankle likewise.
    """
    hip = 10 + sizes[:, 0] * 21 * np.cos(2 * np.pi * (phase + 0.02))
    knee = 4 + sizes[:, 1] * 14 * _bump(phase, 0.14, 0.07) + sizes[:, 2] * 56 * _bump(phase, 0.74, 0.085)
    ankle = sizes[:, 3] * (12 * _bump(phase, 0.42, 0.11) - 5 * _bump(phase, 0.06, 0.035)) - sizes[:, 4] * 19 * _bump(
        phase, 0.65, 0.05
    )
    return np.column_stack([hip, knee, ankle])


def _walk(
    rng: np.random.Generator, name: str, subject: str, person: dict[str, Array], labels: dict[str, str], freezes: bool
) -> Walk:
    strikes = np.round(
        np.cumsum(person["stride_s"] * rng.normal(rng.normal(1, 0.05), 0.04, _STRIDES + 2)) * _RATE_HZ
    ).astype(int)
    strikes -= strikes[0]
    frames = np.arange(strikes[-1])
    stride = np.searchsorted(strikes, frames, side="right") - 1
    sizes = person["sizes"] * rng.normal(1, 0.1, (len(strikes), 5))
    if freezes:  # the last complete stride pushes off less, and the freeze starts within the next
        sizes[_STRIDES - 1, 4] *= 1 - person["reduction"] * rng.uniform(0.6, 1.2)
    phase = (frames - strikes[stride]) / np.diff(strikes)[stride]
    phase += rng.normal(0, 0.015, len(strikes))[stride] * np.sin(np.pi * phase)  # stance is longer or shorter
    # Movement fades gradually: filtering would carry a sudden drop back into the last cycle, and give it away.
    fading = np.interp(frames - strikes[_STRIDES], _FADING_FRAMES, (1, 0.15 if freezes else 1))
    angles = (
        _angles(phase, sizes[stride] * fading[:, None])
        + person["offsets"]
        + rng.normal(0, _JITTER_DEG, (len(frames), 3))
    )
    if rng.random() < 1 / 3:  # a marker is lost for a moment, early in the walk
        lost = rng.integers(strikes[2])
        angles[lost : lost + rng.integers(5, 30), rng.integers(3)] = np.nan
    onset = int(strikes[_STRIDES] + rng.integers(5, 40))
    return Walk(
        name,
        subject,
        _RATE_HZ,
        {"left": angles},
        {"left": strikes[:-1]},
        [(onset, len(frames))] * freezes,
        labels,
    )


def simulate_walks(seed: int = 0) -> list[Walk]:
    """Simulated walks of 14 freezers with 56 episodes, 14 non-freezers and 14 controls.

    The stride before a freeze has less push-off at the ankle, the joint that moves least. Speed, timing and the size of
    every movement vary by person and stride, and angles jitter and drop out. The fifth freezer is stooped, with far
    more hip and knee flexion throughout.
    """
    rng = np.random.default_rng(seed)
    walks = []
    for cohort, vigour in (("freezers", 0.92), ("non-freezers", 0.97), ("controls", 1.05)):
        for number in range(14):
            person = {
                "stride_s": np.array(rng.uniform(0.9, 1.35)),
                "sizes": vigour * rng.normal(1, 0.1, 5),
                "offsets": rng.normal(0, (3, 2, 1.5)),
                "reduction": np.array(rng.uniform(0.35, 0.55)),
            }
            episodes = _EPISODES[number] if cohort == "freezers" and number < len(_EPISODES) else 0
            if episodes and number == _STOOPED:
                person["offsets"] += (25, 24, 0)
            plan = [(task, False) for task in (_TASKS[:-1] if episodes > 10 else _TASKS)] + [
                (_TASKS[1 + i % 4], True) for i in range(episodes)
            ]
            subject = f"simulated-{cohort[:-1]}{number + 1:02d}"
            walks += [
                _walk(rng, f"{subject}_{i + 1}", subject, person, {"task": task, "cohort": cohort}, freezes)
                for i, (task, freezes) in enumerate(plan)
            ]
    return walks


def simulate_cycles(seed: int = 0) -> CycleSet:
    """The cycles that `select_cycles` takes from `simulate_walks`, with a mask of the planted joint and phase."""
    phase = np.linspace(0, 1, POINTS)
    planted = np.column_stack([phase < 0, phase < 0, (phase >= _ANKLE_SWING[0]) & (phase <= _ANKLE_SWING[1])])
    return replace(select_cycles(simulate_walks(seed), "simulated cycle cohort", seed), simulated=True, planted=planted)
