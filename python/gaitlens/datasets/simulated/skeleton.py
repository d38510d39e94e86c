"""A simulated timed-up-and-go cohort in the manner of Kwon et al. (2023), whose own data is private."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import Array
from gaitlens.datasets.cohort import Cohort, Trial
from gaitlens.recordings.skeletons import SKELETONS

_RATE_HZ, _DURATION_S = 20.0, 12.0
_BODY = SKELETONS["helen_hayes"]
_EPISODE_EVERY_S, _EPISODE_S = 4.0, 1.5
# For freezing scores 0 to 4: step size, step rate and trembling during an episode. They are walking, shuffling,
# trembling with small steps, trembling on the spot, and akinesia.
_EPISODES = ((1.0, 1.0, 0.0), (0.4, 2.0, 0.0), (0.3, 1.0, 0.08), (0.0, 1.0, 0.2), (0.0, 1.0, 0.0))
_JITTER_MM, _SPIKE_MM, _SPIKE_SHARE = 6.0, 150.0, 0.003
PLANTED_JOINTS = ("L.Shoulder", "R.Shoulder")


@dataclass(frozen=True)
class _Walker:
    """How one person is built, and walks in one test. Angles are in radians."""

    height: float  #: 1 for about 1.7 m
    legs: float  #: their length for that height
    stride_hz: float
    step: float
    arm_swing: float
    twist: float  #: of the shoulders against the hips
    stoop: float
    freezing: int


def _down(angle: Array, length: float) -> Array:
    """A segment that hangs at `angle` forwards of the vertical, as (frames, forward, left, up)."""
    return length * np.column_stack([np.sin(angle), np.zeros(len(angle)), -np.cos(angle)])


def _pose(walker: _Walker, leg_phase: Array, arm_phase: Array, step: Array, tremble: Array) -> Array:
    """(frames, joints, 3) about the hips, in metres."""
    still = np.zeros((len(step), 3))
    points = {"V.Sacral": still + np.array([-0.15, 0, 0.03])}
    for side, sign, lag in (("L.", 1, 0.0), ("R.", -1, np.pi)):
        thigh = 0.1 + 0.38 * step * np.sin(leg_phase + lag) + sign * tremble
        shank = thigh - 0.15 - 0.5 * step * (1 + np.cos(leg_phase + lag + 0.5)) - 2 * sign * tremble
        hip = still + np.array([0, 0.12 * sign, 0])
        knee = hip + _down(thigh, 0.45 * walker.legs)
        ankle = knee + _down(shank, 0.42 * walker.legs)
        shoulder = hip * 1.6 - _down(np.full(len(step), -walker.stoop), 0.5)
        arm = -walker.arm_swing * np.sin(arm_phase + lag)
        elbow = shoulder + _down(arm, 0.3)
        limbs = {
            "ASIS": hip,
            "Thigh": 0.7 * hip + 0.3 * knee,
            "Knee": knee,
            "Shank": (knee + ankle) / 2,
            "Ankle": ankle,
            "Heel": ankle + _down(shank - 0.8, 0.08),
            "Toe": ankle + _down(shank + 1.4, 0.16),
            # The arms do not follow the twist, so that it shows in the shoulders alone.
            "Shoulder": shoulder - np.outer(0.2 * walker.twist * np.sin(arm_phase + lag), [1, 0, 0]),
            "Elbow": elbow,
            "Wrist": elbow + _down(1.4 * arm + 0.3, 0.26),
        }
        points |= {side + name: values for name, values in limbs.items()}
    return walker.height * np.stack([points[name] for name in _BODY.joints], axis=1)


def _test(rng: np.random.Generator, walker: _Walker) -> tuple[Array, Array]:
    """Markers (frames, joints, 3) in mm of a walk out, a turn and a walk back, and the frames of its episodes."""
    times = np.arange(round(_DURATION_S * _RATE_HZ)) / _RATE_HZ
    episode = ((times - rng.uniform(0, _EPISODE_EVERY_S)) % _EPISODE_EVERY_S < _EPISODE_S) & (walker.freezing > 0)
    weight = np.convolve(episode, np.ones(3) / 3, "same")
    size, rate, trembling = _EPISODES[walker.freezing]
    step = walker.step * (1 + (size - 1) * weight)
    start = rng.uniform(0, 2 * np.pi)
    leg_phase = start + 2 * np.pi * np.cumsum(walker.stride_hz * (1 + (rate - 1) * weight)) / _RATE_HZ
    tremble = trembling * weight * np.sin(2 * np.pi * rng.uniform(4, 6) * times)
    body = _pose(walker, leg_phase, start + 2 * np.pi * walker.stride_hz * times, step, tremble)
    turn = rng.choice([-np.pi, np.pi]) / (1 + np.exp(-2.5 * (times - rng.uniform(4, 8))))
    heading = np.exp(1j * (rng.uniform(0, 2 * np.pi) + turn))
    path = complex(*rng.normal(0, 2, 2)) + np.cumsum(walker.height * walker.stride_hz * step * heading) / _RATE_HZ
    floor = (body[..., 0] + 1j * body[..., 1]) * heading[:, None] + path[:, None]
    return 1000 * np.stack([floor.real, floor.imag, body[..., 2] + 0.95 * walker.height], axis=2), episode


def _as_captured(rng: np.random.Generator, markers: Array) -> Array:
    """With jitter, a few frames in which a marker jumps, and in a third of the tests some that are lost for a while."""
    jumps = rng.random((*markers.shape[:2], 1)) < _SPIKE_SHARE
    captured = markers + rng.normal(0, np.where(jumps, _SPIKE_MM, _JITTER_MM), markers.shape)
    for _ in range(3 if rng.random() < 1 / 3 else 0):
        first = rng.integers(len(markers))
        captured[first : first + round(rng.uniform(0.1, 1) * _RATE_HZ), rng.integers(markers.shape[1])] = np.nan
    return captured.astype(np.float32)


def simulate_tug(people: int = 30, seed: int = 0) -> Cohort:
    """Simulated tests ON and OFF medication, with the labels "medication", "freezing" (0 to 4) and "updrs".

    With a freezing score above 0, the legs shuffle, tremble or stop for 1.5 s in every 4 s, which `Trial.frozen`
    marks. Medication shows only in the twist of the shoulders, and the UPDRS total in the stoop. Heading, build, speed
    and arm swing vary and mean nothing. Markers jitter, jump, and are sometimes missing.
    """
    rng = np.random.default_rng(seed)
    trials, rows = [], {}
    for person in range(people):
        subject, worst = f"simulated{person + 1:02d}", person % 5
        height, legs, stride_hz, step = rng.uniform((0.85, 0.93, 0.7, 0.7), (1.15, 1.07, 1.1, 1.15))
        total = rng.uniform(18, 50)
        rows[subject] = {
            "group": "freezer" if worst else "non-freezer",
            "age": int(rng.integers(55, 82)),
            "sex": str(rng.choice(["female", "male"])),
        }
        for state, score, updrs in (
            ("OFF", worst, total),
            ("ON", max(0, worst - int(rng.integers(0, 2))), total - rng.uniform(6, 16)),
        ):
            walker = _Walker(
                height,
                legs,
                stride_hz * rng.normal(1, 0.04),
                step * rng.normal(1, 0.05),
                arm_swing=rng.uniform(0.1, 0.45),
                twist=rng.normal(0.06 if state == "OFF" else 0.16, 0.03),
                stoop=0.01 * updrs + rng.normal(0, 0.03),
                freezing=score,
            )
            markers, episode = _test(rng, walker)
            labels = {"freezing": str(score), "medication": state, "updrs": round(updrs)}
            trials.append(Trial(f"{subject}_{state}", subject, _as_captured(rng, markers), labels, frozen=episode))
    return Cohort(
        "simulated timed-up-and-go cohort",
        trials,
        _BODY.joints,
        _RATE_HZ,
        ["mm"] * len(_BODY.joints),
        pd.DataFrame.from_dict(rows, orient="index"),
        simulated=True,
        planted={"task": "medication", "joints": PLANTED_JOINTS},
        label_kinds={"freezing": "ordered", "updrs": "numeric"},
    )
