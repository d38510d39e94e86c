"""What a segmenter does to whole recordings, and how it varies them in training. See docs/episodes-study.md."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from gaitlens import nn, signal
from gaitlens._helpers.arrays import Array
from gaitlens.estimators import body_axes
from gaitlens.estimators.freezing.vectors import (
    Sensors,
    any_orientation,
    compression_steps,
    usual_lengths,
    vector_lengths,
)
from gaitlens.model import Model, Steps, step
from gaitlens.model.inputs import WholeRecording
from gaitlens.recordings.skeletons import Skeleton

_RATE_HZ = 32  # trembling reaches about 8 Hz
_HIGH_PASS_HZ = 0.3
# Shares of the usual movement, above which a vector's length is compressed. Markers jitter more than sensors do.
_KNEE_AMONG_FEW, _KNEE_AMONG_MANY, _JOINT_KNEE = 0.06, 0.3, 0.5
_FEW_PEOPLE = 8
_POSE_WINDOW_S = 2.0
_STRETCH = 0.1
_FAR = 3  # times; a g is about 10 m/s2


def scarcity(people: int) -> float:
    """1 for a few people, and towards 0 for many."""
    return min(1, (_FEW_PEOPLE / people) ** 2)


def averaged_frames(rate_hz: float) -> int:
    return max(1, round(rate_hz / _RATE_HZ))


def network_rate_hz(rate_hz: float) -> float:
    return rate_hz / averaged_frames(rate_hz)


def whole_recording(rate_hz: float) -> WholeRecording:
    return WholeRecording(averaged_frames(rate_hz))


def stretches(model: Model, recording: Array) -> Sequence[tuple[int, int, Array]]:
    """For a segmenter: the start, end and conditioned values of each unbroken stretch."""
    return cast(WholeRecording, model.input).stretches(model.transforms, recording)


def averaged_by(model: Model) -> int:
    return cast(WholeRecording, model.input).averaged


def _values(steps: Steps, recordings: Sequence[Array], rate_hz: float) -> Array:
    cutter = whole_recording(rate_hz)
    parts = [values for recording in recordings for _, _, values in cutter.stretches(steps, recording)]
    if not parts:
        raise ValueError("no recording has a second without a gap; leave out the channels that have gaps")
    return np.concatenate(parts)


def _high_pass(rate_hz: float) -> Steps:
    sections = signal.butterworth(2, _HIGH_PASS_HZ, sampling_rate_hz=rate_hz, band="highpass")
    return [step("filter", sections=sections.ravel())]


def sensor_conditioning(
    recordings: Sequence[Array], rate_hz: float, sensors: Sensors, gyroscopes: Sequence[int], people: int
) -> tuple[Steps, nn.Augmentation]:
    """Every step commutes with rotating a sensor. Among few people, size mostly tells who is who, so less is kept."""
    steps = [*_high_pass(network_rate_hz(rate_hz))]
    knee = _KNEE_AMONG_MANY * (_KNEE_AMONG_FEW / _KNEE_AMONG_MANY) ** scarcity(people)
    steps += compression_steps(_values(steps, recordings, rate_hz), sensors, knee)
    return steps, any_orientation(recordings[0].shape[1], sensors, gyroscopes, dropout=0.2, stretch=_STRETCH)


def skeleton_conditioning(recordings: Sequence[Array], rate_hz: float, body: Skeleton) -> tuple[Steps, nn.Augmentation]:
    averaged, (joints, coordinates) = averaged_frames(rate_hz), recordings[0].shape[1:]
    length = round(_POSE_WINDOW_S * rate_hz / averaged)
    thinned = (recording[::averaged] for recording in recordings)
    poses = np.concatenate([x[: len(x) // length * length].reshape(-1, length, *x.shape[1:]) for x in thinned])
    poses = poses[np.isfinite(poses).any(axis=(2, 3)).all(axis=1)]
    if not len(poses):
        raise ValueError(f"no recording shows a body for {_POSE_WINDOW_S:g} s without a gap; give longer ones")
    body_steps, mirror = body_axes.body_conditioning(poses, body, rate_hz / averaged, mirror_axis="auto", motion=False)
    for entry in body_steps:
        if entry["op"] == "body_frame":  # over a whole recording, the person turns
            entry["attributes"].setdefault("turning_reach", length // 2)
    steps = [*body_steps, *_high_pass(rate_hz / averaged)]
    vectors = np.repeat(np.arange(joints), coordinates)
    usual = usual_lengths(_values(steps, recordings, rate_hz).reshape(-1, len(vectors)), vectors)
    steps += [step("scale", centre=[0], scale=[_JOINT_KNEE * np.median(usual)]), step("compress", vectors=vectors)]
    return steps, nn.Augmentation(*mirror, gain=0.1, overall_gain=0.1, stretch=_STRETCH)


def sizes_of(steps: Steps, recording: Array) -> Array:
    """How long each raw vector gets, gravity included, which shows a wrong unit. Nothing for a skeleton."""
    if recording.ndim != 2:
        return np.empty(0)
    sample = recording[:: 1 + len(recording) // 100_000]
    lengths = vector_lengths(sample[np.isfinite(sample).all(axis=1)], np.array(steps[-1]["attributes"]["vectors"]))
    return np.quantile(lengths, 0.95, axis=0) if len(lengths) else np.full(lengths.shape[1], np.nan)


def size_range(steps: Steps, recordings: Sequence[Array], known: Sequence[Sequence[float]] | None = None) -> Any:
    """The least and the most of `sizes_of`, over these recordings and any range that is `known`."""
    sizes = np.array([*(sizes_of(steps, recording) for recording in recordings), *(known or ())])
    return [np.nanmin(sizes, axis=0).tolist(), np.nanmax(sizes, axis=0).tolist()]


def unlike_channels(steps: Steps, recording: Array, known: Sequence[Sequence[float]] | None) -> list[int]:
    """Those whose size is far outside the `size_range` of the training recordings."""
    if known is None:
        return []
    sizes, (least, most) = sizes_of(steps, recording), np.array(known, dtype=float)
    is_far = (sizes < least / _FAR) | (sizes > most * _FAR)
    return np.flatnonzero(is_far[steps[-1]["attributes"]["vectors"]]).tolist() if len(sizes) else []
