"""Conditioning that brings skeletons to their own axes and size. The axes are found from the training poses."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gaitlens._helpers.arrays import Array
from gaitlens.estimators.base import conditioned, scaling_step
from gaitlens.model import step
from gaitlens.recordings.skeletons import Skeleton

Steps = list[dict[str, Any]]
MirrorAxis = int | str | None  #: a coordinate, "auto" to find it, or None for no mirroring
Mirror = tuple[list[int], list[float]]  #: for each value of a frame, where it comes from and its sign

_LEG = re.compile(r"kne|ank|hee|toe|foot", re.IGNORECASE)
_MEDIAN_REACH_S, _TURNING_REACH_S = 0.04, 0.75
_LOOSEST_BONES = 0.25  # beyond this change in their length, the values are not a body's positions
_ROUGHEST_DEPTH = 2.5  # times the jitter in the picture
_NARROWEST = 0.1  # in bones: a body narrower than this has no usable left and right
_FLOOR = 0.1  # of the median deviation, so that a joint that barely moves is not magnified into noise
_LIMIT = 6.0  # deviations
USUAL_RATE_HZ = 30.0


def _sample(raw: Array) -> Array:
    return raw[:: 1 + raw.size // 1_000_000]


def _bone_lengths(poses: Array, bones: Array) -> Array:
    """(examples, frames, bones)"""
    return np.linalg.norm(poses[:, :, bones[:, 0]] - poses[:, :, bones[:, 1]], axis=3)


def _looseness(poses: Array, bones: Array) -> float:
    """How much a typical bone's length changes within an example, as a share."""
    lengths = _bone_lengths(poses, bones)
    usual = np.median(lengths, axis=1, keepdims=True)
    return float(np.nanmedian(np.median(np.abs(lengths - usual), axis=1) / (usual[:, 0] + 1e-30)))


def _depth_is_guessed(poses: Array, body: Skeleton, bones: Array) -> bool:
    """From one camera, depth is given about the hips. It then jitters, or makes the bones no steadier.

    Hips of one depth are no sign alone: a measured body may be centred, or walk a straight line.
    """
    hips = np.nanmean(poses[:, :, body.hip_positions], axis=2, keepdims=True)
    spread = np.nanstd(hips, axis=(0, 1, 2))
    if spread[2] > 0.1 * spread[:2].max() + 1e-4 * np.nanmedian(_bone_lengths(poses, bones)):
        return False
    jitter = np.nanmean(np.abs(np.diff(poses - hips, 2, axis=1)), axis=(0, 1, 2))
    is_rough = jitter[2] > _ROUGHEST_DEPTH * jitter[:2].max()
    return bool(is_rough or _looseness(poses[..., :2], bones) <= _looseness(poses, bones))


def _first_component(gram: Array) -> Array:
    vector = np.linalg.eigh(gram)[1][:, -1]
    return vector * np.sign(vector[np.abs(vector).argmax()])


def _heights(postures: Array, body: Skeleton) -> Array:
    """Each joint's weight in the vertical: its place along the body's long axis, whichever way that points."""
    heights = _first_component(np.einsum("ejc,ekc->jk", postures, postures))
    legs = [bool(_LEG.search(name)) for name in body.joints]
    return -heights if heights[legs].sum() > 0 else heights


def _facing_in_a_picture(postures: Array, travel: Array, up: Array, frames: int) -> dict[str, Any]:
    """Seen from the side, travel and the lean of the limbs tell the facing; from the front, left and right do.

    Whichever it is, it is the first component of the joints' horizontal offsets and the travel.
    """
    vertical = np.einsum("j,ejc->ec", up, postures)
    horizontal = vertical[:, ::-1] * [1, -1] / (np.linalg.norm(vertical, axis=1, keepdims=True) + 1e-30)
    offsets = np.einsum("ejc,ec->ej", np.concatenate([postures, travel[:, None]], axis=1), horizontal)
    offsets /= np.linalg.norm(offsets, axis=1, keepdims=True) + 1e-30
    weights = _first_component(offsets.T @ offsets)
    return {"across": weights[:-1], "travel": weights[-1] * frames}


def _facing_in_space(postures: Array, body: Skeleton, rate_hz: float) -> dict[str, Any]:
    """From right to left, following turns. A skeleton without sides faces the way that it travels."""
    sides = np.array([{"left": 1.0, "right": -1.0, "": 0.0}[side] for side in body.sides()])
    width = np.median(np.linalg.norm(np.einsum("j,ejc->ec", sides, postures), axis=1))
    if width <= _NARROWEST * np.abs(sides).sum() / 2:
        return {"across": 0 * sides, "travel": 1}
    return {"across": sides, "turning_reach": max(1, round(_TURNING_REACH_S * rate_hz))}


def _body_frame(poses: Array, body: Skeleton, rate_hz: float) -> Steps:
    """`poses` has no gaps, except for joints that an example never shows."""
    bones, coordinates = np.array(body.edge_positions, dtype=int).reshape(-1, 2), poses.shape[3]
    if coordinates not in (2, 3) or not _looseness(poses, bones) < _LOOSEST_BONES:
        return paper_centring(body, coordinates)
    flat = coordinates == 2 or _depth_is_guessed(poses, body, bones)
    poses = poses[..., :2] if flat else poses
    lengths = _bone_lengths(poses, bones).mean(axis=1)
    sizes = np.nanmean(lengths, axis=1, keepdims=True)
    hips = np.nanmean(poses[:, :, body.hip_positions], axis=2)
    postures = np.nan_to_num((poses - hips[:, :, None]).mean(axis=1) / sizes[..., None], posinf=0, neginf=0)
    up = _heights(postures, body)
    if flat:
        travel = np.nan_to_num((hips[:, -1] - hips[:, 0]) / sizes, posinf=0, neginf=0)
        facing = _facing_in_a_picture(postures, travel, up, poses.shape[1])
    else:
        facing = _facing_in_space(postures, body, rate_hz)
    usual = np.nan_to_num(np.nanmedian(lengths / sizes, axis=0))
    frame = {"coordinates": coordinates, "flat": int(flat), "hips": body.hip_positions, "up": up}
    return [step("body_frame", **frame, bones=bones.ravel(), lengths=usual, **facing)]


def paper_centring(body: Skeleton, coordinates: int) -> Steps:
    return [step("centre", joints=body.hip_positions, coordinates=coordinates), step("unit_size")]


def _mirror(body: Skeleton, axis: MirrorAxis, mean_pose: Array) -> Mirror:
    """Left and right joints change places. "auto" reverses the coordinates in which they lie opposite each other."""
    if axis is None:
        return [], []
    are_opposite = (mean_pose * mean_pose[body.mirror()]).sum(axis=0) < 0
    signs = np.where(are_opposite if axis == "auto" else np.arange(mean_pose.shape[1]) == axis, -1, 1)
    sources = np.array(body.mirror())[:, None] * len(signs) + np.arange(len(signs))
    return sources.ravel().tolist(), np.tile(signs, len(body.joints)).tolist()


def _with_mirror_images(values: Array, mirror: Mirror) -> Array:
    return np.concatenate([values, values[..., mirror[0]] * mirror[1]]) if mirror[0] else values


def paper_conditioning(raw: Array, body: Skeleton, mirror_axis: MirrorAxis, motion: bool) -> tuple[Steps, Mirror]:
    """As `body_conditioning`, but unfiltered and in the recordings' own axes."""
    steps = paper_centring(body, raw.shape[3]) + ([step("difference")] if motion else [])
    centred = conditioned([*paper_centring(body, raw.shape[3]), step("fill_missing")], _sample(raw))
    mirror = _mirror(body, mirror_axis, centred.mean(axis=(0, 1)))
    sample = conditioned([*steps, step("fill_missing")], _sample(raw))
    sample = _with_mirror_images(sample.reshape(*sample.shape[:2], -1), mirror)
    return [*steps, scaling_step(np.where(sample == 0, np.nan, sample)), step("fill_missing")], mirror


def body_conditioning(
    raw: Array, body: Skeleton, rate_hz: float | None, mirror_axis: MirrorAxis, motion: bool
) -> tuple[Steps, Mirror]:
    """The steps for windows (examples, frames, joints, coordinates), and any mirroring, which commutes with them."""
    radius, bridge = round(_MEDIAN_REACH_S * (rate_hz or 0)), step("bridge_gaps")
    steps = [step("median", reach=radius)] if radius > 0 else []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # of joints that are never seen
        steps += _body_frame(_with_gaps([*steps, bridge], raw), body, rate_hz or USUAL_RATE_HZ)
        steps.append(bridge)  # only now, or a lost joint would stay behind as the body walks on
        values = _with_gaps(steps, raw)
        mean = np.nan_to_num(np.nanmean(values, axis=(0, 1)))
        mirror = _mirror(body, "auto" if mirror_axis is not None and has_body_frame(steps) else mirror_axis, mean)
        if motion:
            steps, values = [*steps, step("difference")], np.diff(values, axis=1)
        values = _with_mirror_images(values.reshape(-1, mean.size), mirror)
        centre, spread = np.nan_to_num(np.nanmean(values, axis=0)), np.nan_to_num(np.nanstd(values, axis=0))
    scale = np.maximum(spread, _FLOOR * np.median(spread[spread > 0]) if spread.any() else 1)
    return [*steps, step("scale", centre=centre, scale=scale), step("clip", limit=_LIMIT), step("fill_missing")], mirror


def has_body_frame(steps: Sequence[Mapping[str, Any]]) -> bool:
    """Whether bodies are brought to their own axes, in which those of the recording no longer show."""
    return any(entry["op"] == "body_frame" for entry in steps)


def described(steps: Steps) -> str:
    """What `body_conditioning` took the values for."""
    frame = next((entry["attributes"] for entry in steps if entry["op"] == "body_frame"), None)
    if frame is None:
        return "The bones do not keep their length, so the values are only centred and scaled."
    if not frame["flat"]:
        return "The joints are taken as measured in 3D, and each body is turned to face one way."
    guessed = " with guessed depth" if frame["coordinates"] == 3 else ""
    return f"The joints are taken as a picture{guessed}, and each body is flipped to face one way."


def _with_gaps(steps: Steps, raw: Array) -> Array:
    """A sample after the steps, in which what is still missing is NaN. The engine only takes gaps that it may fill."""
    sample = _sample(raw)
    values = conditioned([*steps, step("fill_missing")], sample).astype(float)
    never_seen = np.all(np.any(np.isnan(sample), axis=3, keepdims=True), axis=1, keepdims=True)
    return np.where(never_seen, np.nan, values)
