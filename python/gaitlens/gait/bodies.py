"""Which markers, joints and angles of a recording the headers get."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from gaitlens import _core, signal
from gaitlens._helpers.arrays import Array
from gaitlens._helpers.words import listed, name_key
from gaitlens.gait.sources import SIDES, Source
from gaitlens.recordings import legs
from gaitlens.recordings.alignment import unit_factor
from gaitlens.recordings.recording import Recording

_FOOT = ("ankle", "heel", "toe")
_LANDMARKS = {name: name for name in ("front", "back", "knee", *_FOOT, "shoulder", "elbow", "wrist")}
_LANDMARKS["hip"] = "hip_joint"
_SACRUM = re.compile("v?sac(r|ral|rum)?|midhip|pelvis|spinebase")
UPPER_BODY = ("arm", "trunk")


def _hangs_down_y(recording: Recording, side: dict[str, str]) -> bool:
    """Whether y grows from the hip to the foot, as it does in an image and not in a lab. True if there is no hip."""
    hip, foot = (next((side[key] for key in keys if key in side), "") for keys in (("hip", "front", "back"), _FOOT))
    if not hip or min(recording.markers[name].shape[1] for name in (hip, foot)) < 3:
        return True
    leg = np.nansum(recording.markers[foot] - recording.markers[hip], axis=0)
    return bool(leg[1] > 0.3 * np.linalg.norm(leg))


def _view_of(recording: Recording, landmarks: list[dict[str, str]]) -> tuple[list[int] | None, bool]:
    """The two axes of a camera's image, or None for 3D markers; and whether coordinates are fractions of the image.

    A pose estimator's depth is too poor to use. Its points have confidences and no unit, or lie between 0 and 1.
    """
    names = [name for side in landmarks for name in side.values()]
    markers = [recording.markers[name] for name in names]
    coordinates = min(points.shape[1] for points in markers)
    sample = np.concatenate([points[:: 1 + len(points) // 200, :coordinates] for points in markers])
    varying = [axis for axis in range(coordinates) if np.fmax.reduce(sample[:, axis]) > np.fmin.reduce(sample[:, axis])]
    has_unit = any(recording.units.get(name) for name in names)
    in_image = np.sum((sample[:, :2] > -0.05) & (sample[:, :2] < 1.05)) > 0.95 * np.isfinite(sample[:, :2]).sum()
    in_image &= _hangs_down_y(recording, landmarks[0])
    if len(varying) == 3 and (has_unit or not (in_image or set(names) & set(recording.confidences))):
        return None, False
    return varying if len(varying) == 2 else [0, 1], bool(in_image) and not has_unit


def landmarks_in(recording: Recording) -> list[dict[str, str]]:
    """By side, each landmark's marker."""
    return [
        {key: name for key, landmark in _LANDMARKS.items() if (name := legs.marker_name(recording, side, landmark))}
        for side in SIDES
    ]


def measured_axes(recording: Recording) -> list[int]:
    """The markers' coordinates, without a pose estimator's depth."""
    landmarks, coordinates = landmarks_in(recording), min(points.shape[1] for points in recording.markers.values())
    has_feet = all(side.keys() & _FOOT for side in landmarks)
    return (has_feet and _view_of(recording, landmarks)[0]) or list(range(coordinates))


def from_markers(recording: Recording) -> list[Source]:
    if not recording.markers:
        return []
    names = landmarks_in(recording)
    for side, found in zip(SIDES, names, strict=True):
        if not found.keys() & _FOOT:
            problem = (
                f"none of {listed(list(recording.markers), 8)} is seen as the {side} heel, ankle or toe; "
                f"name one like {side[0].upper()}HEE or {side}_heel"
            )
            return [Source("markers", None, problem)]
    used = [name for found in names for name in found.values()]
    view, in_fractions = _view_of(recording, names)

    def points(name: str) -> Array:
        values = recording.markers[name]
        return values if view is None else np.pad(values[:, view], [(0, 0), (0, 1)])

    about: dict[str, Any] = {"rate_hz": recording.sampling_rate_hz, "is_view": bool(view), "in_fractions": in_fractions}
    if sacrum := next((name for name in recording.markers if _SACRUM.fullmatch(name_key(name))), None):
        about["sacrum"] = points(sacrum)
    if (unit := recording.units.get(used[0])) and (unit_m := unit_factor(unit, "m")):
        about["unit_m"] = unit_m
    walk = _core.walk_from_markers([{key: points(name) for key, name in found.items()} for found in names], about)
    seen = {name: np.isfinite(recording.markers[name][:, 0]).mean() for name in used}
    usual = np.median(list(seen.values()))  # a walker is often in view for part of a trial only
    if not (lost := [f"{name} (seen in {share:.0%} of frames)" for name, share in seen.items() if share < usual / 2]):
        return [Source("markers", walk)]
    sentence = f"these markers are mostly lost: {listed(lost, 8)}"
    return [Source("markers", walk, walk.problem and f"{walk.problem}; {sentence}", [sentence])]


def stored_angles(recording: Recording, joints: tuple[str, ...]) -> list[dict[str, Array]]:
    """By side, those that the file has, with short gaps filled."""
    longest = round(0.1 * recording.sampling_rate_hz)
    sides = [{joint: legs.stored_angle(recording, side, joint) for joint in joints} for side in SIDES]
    return [
        {joint: signal.fill_gaps(angle, longest) for joint, angle in side.items() if angle is not None}
        for side in sides
    ]


def from_angles(recording: Recording) -> list[Source]:
    sides = stored_angles(recording, legs.JOINTS)
    if not any({"hip", "knee"} <= side.keys() for side in sides):
        return []
    return [Source("joint angles", _core.walk_from_angles(sides, recording.sampling_rate_hz))]
