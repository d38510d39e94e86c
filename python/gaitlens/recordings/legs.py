"""Foot contacts and sagittal joint angles from a recording, whichever marker set or model it uses."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from gaitlens import signal
from gaitlens._helpers.arrays import Array
from gaitlens._helpers.words import name_key
from gaitlens.recordings.recording import Recording

__all__ = ["JOINTS", "foot_events", "leg_angles"]

JOINTS = ("hip", "knee", "ankle")

# Names without their side, best first: Plug-in Gait, Helen Hayes, CAST, the Human Body Model, pose estimators, OpenCap.
_LANDMARKS = {
    "pelvis": ("asi", "asis", "ias", "hip", "hjc", "asisstudy"),
    "hip": ("hjc", "fep", "hip", "ftc", "gtro", "hjcstudy", "asi", "asis", "ias", "asisstudy"),
    "knee": ("kne", "knee", "fle", "lek", "kjc", "kneestudy"),
    "ankle": ("ank", "ankle", "fal", "lm", "ajc", "anklestudy"),
    "heel": ("hee", "heel", "fcc", "cal", "calc", "calcstudy"),
    "toe": ("toe", "mt2", "toetip", "fm2", "fm1", "bigtoe", "footindex", "foot", "toestudy"),
    "front": ("asi", "asis", "ias", "asisstudy"),
    "back": ("psi", "psis", "ips", "psisstudy"),
    "hip_joint": ("hjc", "fep", "hip", "ftc", "gtro", "hjcstudy"),
    "shoulder": ("sho", "shoulder", "saj", "sae", "acromion", "acromium", "shoulderstudy"),
    "elbow": ("elb", "elbow", "hle", "lelbowstudy"),
    "wrist": ("wra", "wri", "wrist", "rsp", "wristlat", "lwriststudy"),
}
_SAGITTAL = {
    "hip": ("hipangles", "hipflexion", "hipangle", "hip"),
    "knee": ("kneeangles", "kneeangle", "kneeflexion", "knee"),
    "ankle": ("ankleangles", "ankleangle", "ankledorsiflexion", "ankleflexion", "ankle"),
    "arm": ("shoulderangles", "armflex", "shoulderflexion"),
    "trunk": ("thoraxangles", "trunkangles"),
}


@lru_cache(maxsize=16)
def _by_key(names: tuple[str, ...]) -> dict[str, str]:
    """Each name by its key. One such as body_left_heel is also found without its first word, if no other then fits."""
    keys = [name_key(re.sub(r"^[^\W_]*[\W_]+(?=(left|right|[lr][\W_]))", "", name, flags=re.I)) for name in names]
    counts = Counter(keys)
    without_prefixes = {key: name for key, name in zip(keys, names, strict=True) if counts[key] == 1}
    return without_prefixes | {name_key(name): name for name in reversed(names)}


def _find(signals: dict[str, Array], side: str, stems: Sequence[str]) -> tuple[str, Array] | None:
    if side not in ("left", "right"):
        raise ValueError(f"side is {side!r}; give 'left' or 'right'")
    by_key = _by_key(tuple(signals))
    for stem in stems:
        for key in (side[0] + stem, side + stem, stem + side[0], stem + side):
            if key in by_key and not np.isnan(signals[by_key[key]]).all():
                return by_key[key], signals[by_key[key]]
    return None


def marker_name(recording: Recording, side: str, landmark: str) -> str | None:
    """Of this landmark's markers, the best that is seen nearly as much as any."""
    found = filter(None, (_find(recording.markers, side, [stem]) for stem in _LANDMARKS[landmark]))
    seen = {name: np.isfinite(points[:, 0]).sum() for name, points in found}
    return next((name for name in seen if seen[name] >= 0.9 * max(seen.values())), None)


def _in_space(points: Array) -> Array:
    return np.pad(points, [(0, 0), (0, 3 - points.shape[1])])


def marker(recording: Recording, side: str, *landmarks: str) -> Array:
    """The first of these landmarks that the recording has, as (frames, 3), with short gaps filled."""
    found = _find(recording.markers, side, [stem for landmark in landmarks for stem in _LANDMARKS[landmark]])
    if found is None:
        example = side[0].upper() + ("ASI" if landmarks[0] == "hip" else _LANDMARKS[landmarks[0]][0].upper())
        raise ValueError(
            f"{recording.name or 'the recording'} has no {side} {landmarks[0]} marker; name one like {example}"
        )
    return signal.fill_gaps(_in_space(found[1]), round(0.1 * recording.sampling_rate_hz))


def forward_in_view(pelvis: Array, left: Array, right: Array, rate_hz: float) -> Array:
    """(frames, 3): along the line on which the feet pass each other, and the way that the pelvis travels."""
    from scipy.ndimage import uniform_filter1d

    apart = (left - right)[np.isfinite(left - right).all(axis=1)]
    axis = np.linalg.svd(apart - apart.mean(axis=0), full_matrices=False)[2][0]
    travel = np.nan_to_num(np.diff(pelvis @ axis, prepend=np.nan))
    if np.ptp(travel.cumsum()) > np.nanmedian(np.linalg.norm(pelvis - left, axis=1)):
        signs = np.where(uniform_filter1d(travel, max(1, round(2 * rate_hz))) < 0, -1.0, 1.0)
    else:  # on a treadmill a foot goes back, in stance, for longer than it comes forward
        steps = np.diff([(left - pelvis) @ axis, (right - pelvis) @ axis])
        signs = np.full(len(pelvis), 1.0 if np.sum(steps < 0) >= np.sum(steps > 0) else -1.0)
    return signs[:, None] * axis


def _is_a_view(recording: Recording) -> bool:
    """Whether markers lie in a plane, as one camera sees them: with two coordinates, or a third that never changes."""
    points = [values[:: 1 + len(values) // 200] for values in recording.markers.values()]
    if any(values.shape[1] < 3 for values in points):
        return True
    joined = np.concatenate(points)
    return bool(np.any(np.fmax.reduce(joined) == np.fmin.reduce(joined)))


def _forward_from_the_side(recording: Recording, pelvis: Array, signs: Array, up: int) -> Array:
    """From the side, one hip hides the other, so they show no heading."""
    left, right = (marker(recording, side, "heel", "ankle") * signs for side in ("left", "right"))
    if np.isfinite(pelvis + left + right).all(axis=1).sum() < 10:
        raise ValueError(
            f"in {recording.name or 'the recording'}, the hips and both feet are hardly ever seen together"
        )
    forward = forward_in_view(pelvis, left, right, recording.sampling_rate_hz)
    if abs(forward[0, up]) > 0.5:
        raise ValueError(
            f"the markers of {recording.name or 'the recording'} are 2D and not a view from the side, so they show no "
            "sagittal angles; film from the side, or use the skeleton study"
        )
    forward[:, up] = 0
    return forward / np.linalg.norm(forward, axis=1, keepdims=True)


def _body_axes(recording: Recording) -> tuple[Array, Array, int, Array]:
    """The middle of the pelvis, its heading, the vertical axis, and axis signs that make the vertical point up."""
    left, right = (marker(recording, side, "pelvis") for side in ("left", "right"))
    middle = (left + right) / 2
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # no frame may have all three markers
        rise = np.nan_to_num(np.nanmedian(middle - marker(recording, "left", "ankle", "heel"), axis=0))
    up = int(np.abs(rise).argmax())
    signs = np.ones(3)
    if rise[up] < 0:
        signs[[up, (up + 1) % 3]] = -1  # half a turn, which keeps the axes right-handed
    if _is_a_view(recording):
        forward = _forward_from_the_side(recording, middle * signs, signs, up)
    else:
        forward = signal.heading(left * signs, right * signs, up=up)
    if toe := _find(recording.markers, "left", _LANDMARKS["toe"]):
        # Left-handed axes, or markers labelled as in a mirror, would turn the walk backwards. The toes settle it.
        ahead = ((_in_space(toe[1]) - marker(recording, "left", "heel", "ankle")) * signs * forward).sum(axis=1)
        forward *= -1 if np.sum(ahead < 0) > np.sum(ahead > 0) else 1
    return middle * signs, forward, up, signs


def foot_events(recording: Recording, side: str, *, detect: bool | None = None) -> signal.FootEvents:
    """The frames of one foot's strikes and offs: the file's own if it has two strikes, else found from the markers.

    `detect=True` always uses the markers.
    """
    stored = [
        np.unique([e.frame for e in recording.events if (e.name, e.side) == (name, side)]).astype(np.int64)
        for name in ("foot_strike", "foot_off")
    ]
    if detect is False or (detect is None and len(stored[0]) >= 2):
        return signal.FootEvents(*(frames[(frames >= 0) & (frames < recording.n_frames)] for frames in stored))
    pelvis, forward, _, signs = _body_axes(recording)
    heel, toe = (marker(recording, side, landmark, "ankle", "heel") * signs for landmark in ("heel", "toe"))
    return signal.events_from_markers(heel, toe, pelvis, forward, sampling_rate_hz=recording.sampling_rate_hz)


def has_stored_angles(recording: Recording, side: str) -> bool:
    return all(stored_angle(recording, side, joint) is not None for joint in JOINTS)


def stored_angle(recording: Recording, side: str, joint: str) -> Array | None:
    at_frame_rate = {
        name: values for name, values in recording.channels.items() if name not in recording.channel_rates_hz
    }
    found = _find(recording.angles, side, _SAGITTAL[joint]) or _find(at_frame_rate, side, _SAGITTAL[joint])
    if found is None:
        return None
    flexion = found[1].reshape(recording.n_frames, -1)[:, 0]
    return np.degrees(flexion) if recording.units.get(found[0], "").lower().startswith("rad") else flexion


def leg_angles(recording: Recording, side: str) -> Array:
    """Hip flexion, knee flexion and ankle dorsiflexion in degrees, (frames, 3): the file's own, or from markers."""
    if has_stored_angles(recording, side):
        stored = np.column_stack([np.asarray(stored_angle(recording, side, joint)) for joint in JOINTS])
        return signal.fill_gaps(stored, round(0.1 * recording.sampling_rate_hz))
    _, forward, up, signs = _body_axes(recording)
    hip, knee, ankle, toe = (marker(recording, side, landmark) * signs for landmark in ("hip", "knee", "ankle", "toe"))
    return signal.sagittal_angles(
        hip, knee, ankle, toe, forward, heel=marker(recording, side, "heel", "ankle") * signs, up=up
    )
