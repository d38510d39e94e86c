"""Changed copies of one accelerometer's or gyroscope's signal, as other people and devices might have given it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy import ndimage, signal

from gaitlens._helpers.arrays import Array

RATE_HZ = 64
_STEPPING = {"g": 0.075, "deg/s": 15.0}  # the least movement over 2 s that counts as that
_FIDGETING = {"g": (0.001, 0.025), "deg/s": (0.2, 5.0)}  # the range of movement in a stop


@dataclass(frozen=True, eq=False)
class Track:
    """An unbroken stretch of one vector."""

    source: str
    person: str
    unit: str  #: "g" or "deg/s"
    values: Array  #: (frames, 3)
    frozen: Array


def _log_uniform(random: Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _wobble(random: Generator, frames: int, seconds: float) -> Array:
    """Smooth noise with a deviation of 1, which changes over about that time."""
    width = seconds * RATE_HZ
    margin = round(4 * width)
    smooth = ndimage.gaussian_filter1d(random.normal(size=frames + 2 * margin), width)
    return smooth[margin : margin + frames] * np.sqrt(2 * np.sqrt(np.pi) * width)


def _high_passed(values: Array, cutoff_hz: float) -> Array:
    return signal.sosfiltfilt(signal.butter(1, cutoff_hz, "high", fs=RATE_HZ, output="sos"), values, axis=0)


def _at(values: Array, places: Array) -> Array:
    return np.column_stack([np.interp(places, np.arange(len(values)), axis) for axis in values.T])


def varied(track: Track, random: Generator) -> Track:
    """At another pace and size, on a softer or harder mounting, and for a gyroscope with another bias."""
    places = np.arange(0, len(track.values) - 1, _log_uniform(random, 0.78, 1.28))
    values = _at(track.values, places) * np.exp(random.normal(0, 0.2))
    values += np.expm1(random.normal(0, 0.4)) * _high_passed(values, random.uniform(1.5, 6))
    if track.unit == "deg/s":
        values += random.normal(0, 1.5, 3)
    return replace(track, values=values, frozen=track.frozen[places.astype(int)])


def as_accelerometer(track: Track, random: Generator) -> Track:
    """What a simulated accelerometer shows on a rigid shank that turns as this gyroscope did."""
    turning = np.radians(track.values)
    along = np.linalg.eigh(turning.T @ turning)[1][:, 1] + random.normal(0, 0.2, 3)  # it swings most, and twists next
    along /= np.linalg.norm(along)
    lever_m = random.uniform(0.2, 0.5) * along
    tangential = np.cross(np.gradient(turning, axis=0) * RATE_HZ, lever_m)
    centripetal = np.cross(turning, np.cross(turning, lever_m))
    tilt = np.cross(_high_passed(np.cumsum(turning, axis=0) / RATE_HZ, 0.3), along)
    return replace(track, unit="g", values=(tangential + centripetal) / 9.81 + random.uniform(-1, 1) * tilt)


def _trembling(walk: Array, start: int, frames: int, random: Generator) -> Array:
    """At 2.5 to 7 Hz with two overtones, mostly along the axes on which the walk nearby moves."""
    near = walk[max(start - 3 * RATE_HZ, 0) : start + 5 * RATE_HZ]
    powers, axes = np.linalg.eigh(near.T @ near / len(near))
    rate_hz = random.uniform(2.5, 7) * np.exp(0.12 * _wobble(random, frames, 0.4))
    phase, waves = 2 * np.pi * np.cumsum(rate_hz) / RATE_HZ, np.zeros((frames, 3))
    for order in (1, 2, 3):
        for wave in (np.sin(order * phase), np.cos(order * phase)):
            direction = axes @ (np.abs(powers) ** 0.35 * random.normal(size=3))
            uneven = wave * (order * rate_hz < 15) * (1 + 0.3 * _wobble(random, frames, 0.2))
            waves += random.uniform(0.2, 1) ** (order - 1) * np.outer(uneven, direction)
    waves *= np.exp(0.5 * _wobble(random, frames, 0.5))[:, None]
    size = _log_uniform(random, 0.1, 1.2) * np.sqrt(powers.sum() / np.mean(np.sum(waves**2, axis=1)))
    return size * waves + random.uniform(0, 0.6) ** 2 * walk[start : start + frames]


def _shuffling(walk: Array, start: int, frames: int, random: Generator) -> Array:
    """The walk's own steps, quicker and smaller."""
    places = np.cumsum(random.uniform(1.3, 3) * np.exp(0.2 * _wobble(random, frames, 0.5)))
    first = max(min(start, len(walk) - 2 - int(places[-1])), 0)
    ahead = ndimage.gaussian_filter1d(walk[first : first + int(places[-1]) + 2], 0.6 * places[-1] / frames, axis=0)
    steps = _at(ahead, places % (len(ahead) - 1))
    steps -= random.uniform() * ndimage.gaussian_filter1d(steps, RATE_HZ / 8, axis=0)
    return steps * random.uniform(0.15, 0.8) * np.exp(0.3 * _wobble(random, frames, 0.5))[:, None]


def _stop(unit: str, frames: int, random: Generator) -> Array:
    noise = np.column_stack([_wobble(random, frames, random.uniform(0.03, 0.16)) for _ in range(3)])
    bursts = np.exp(random.uniform(0, 1.2) * _wobble(random, frames, 0.4))
    return noise * bursts[:, None] * _log_uniform(random, *_FIDGETING[unit])


def interrupted(track: Track, random: Generator) -> Track:
    """With simulated freezes spliced into its stepping, and simulated stops, which are no freezes.

    No rated freeze was recorded on a foot. Without these, a network could learn that feet never freeze.
    """
    level = np.median(track.values, axis=0) * (track.unit == "g")
    walk, frozen = track.values - level, track.frozen.copy()
    squares = np.sum((walk - ndimage.uniform_filter1d(walk, 2 * RATE_HZ, axis=0)) ** 2, axis=1)
    sizes = np.sqrt(np.abs(ndimage.uniform_filter1d(squares, 2 * RATE_HZ)))
    is_stepping = sizes > max(0.4 * np.quantile(sizes, 0.9), _STEPPING[track.unit])
    values, start = walk.copy(), round(random.uniform(0, 8) * RATE_HZ)
    while start < len(walk) - 2 * RATE_HZ:
        frames = min(round(_log_uniform(random, 1, 12) * RATE_HZ), len(walk) - start)
        span = slice(start, start + frames)
        if not is_stepping[start] or frozen[max(start - 2 * RATE_HZ, 0) : span.stop].any():
            start += RATE_HZ
            continue
        kind = random.choice(["trembling", "shuffling", "stop"], p=[3 / 8, 2 / 8, 3 / 8])
        if kind == "stop":
            spliced = _stop(track.unit, frames, random)
        else:
            spliced = (_trembling if kind == "trembling" else _shuffling)(walk, start, frames, random)
        from_an_end = np.minimum(np.arange(1, frames + 1), np.arange(frames, 0, -1))
        fade = np.minimum(from_an_end / (random.uniform(0.125, 0.375) * RATE_HZ), 1)[:, None]
        values[span], frozen[span] = (1 - fade) * walk[span] + fade * spliced, kind != "stop"
        start = span.stop + round(random.uniform(3, 25) * RATE_HZ)
    return replace(track, values=values + level, frozen=frozen)
