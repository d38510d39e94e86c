"""Markers from columns of coordinates, and the frames in which a joint was not seen."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from gaitlens._helpers.arrays import Array
from gaitlens._helpers.words import listed, name_key
from gaitlens.recordings.alignment import unit_factor
from gaitlens.recordings.recording import Recording

_PART = r"(?P<part>[xyz]|c|v|p|conf|confidence|likelihood|vis|visibility|score|prob|(?:tracking_?)?state)"
_NAMED_PARTS = (
    re.compile(rf"(?P<joint>.+?)[ _.:/\-]+{_PART}", re.IGNORECASE),
    re.compile(rf"{_PART}(?:[ _.:\-]+|(?=\d))(?P<joint>.+)", re.IGNORECASE),
    re.compile(r"(?P<joint>.+[a-z\d])(?P<part>[XYZ])"),
)
_NOT_POSITIONS = re.compile(
    r"acc|gyr|mag|force|moment|vel|quat|angle|rot|cop|grf|angular|euler|orient|gravity|pressure|imu|^(axis|dq|dv)$",
    re.IGNORECASE,
)
_ROOT = re.compile(r"pelvis|root|sacr|spinebase|^(mid|c)?hips?(cent(er|re))?$")


def _may_be_a_position(joint: str, unit: str) -> bool:
    is_length = unit_factor(unit, "m") is not None or name_key(unit) in ("px", "pixel", "pixels", "norm", "normalized")
    return is_length and not _NOT_POSITIONS.search(joint)


def gather_joints(recording: Recording, names: Sequence[str], markers_only: bool) -> None:
    """Columns such as knee_x and knee_y, or x_knee and y_knee, also become the marker "knee"."""
    joints: dict[str, dict[str, str]] = {}
    for name in names:
        found = next(filter(None, (pattern.fullmatch(name) for pattern in _NAMED_PARTS)), None)
        if found and name not in recording.channel_rates_hz:
            joints.setdefault(found["joint"], {})[found["part"].lower()] = name
    hidden = []
    for joint, parts in joints.items():
        axes = [
            parts.pop(axis) for axis in "xyz" if axis in parts and recording.roles.get(parts[axis]) in (None, "signal")
        ]
        if {"x", "y"} & set(parts) or len(axes) < 2 or joint in recording.channels:
            continue
        if not _may_be_a_position(joint, recording.units[axes[0]]):
            continue
        points = np.column_stack([recording.channels[name] for name in axes])
        scores = [name for name in parts.values() if np.nanmax(np.abs(recording.channels[name]), initial=0) <= 100]
        for name in (*axes, *scores):
            recording.roles[name] = "signal" if name in axes else "confidence"
        may_be_root = not recording.markers or bool(_ROOT.search(name_key(joint)))
        unseen = _unseen(points, [recording.channels[name] for name in scores[:1]], may_be_root)
        if unseen.any():
            hidden.append(f"{joint} ({unseen.sum()})")
            points[unseen] = np.nan
            recording.channels |= dict(zip(axes, points.T.copy(), strict=True))
        recording.markers[joint], recording.units[joint] = points, recording.units[axes[0]]
        if scores:
            recording.confidences[joint] = scores[0]
        for name in axes if markers_only else ():
            del recording.channels[name], recording.units[name], recording.roles[name]
    if hidden:
        recording.notes.append(f"frames at 0,0,0 or with no confidence were made missing, in {listed(hidden, 8)}")


def _unseen(points: Array, confidences: list[Array], may_be_root: bool) -> Array:
    """A skeleton that is centred has its root at zero throughout, and some tools leave every confidence at zero."""
    at_zero = (points == 0).all(axis=1)
    unsure = np.any([values == 0 for values in confidences], axis=0) & ~np.isnan(points).all(axis=1)
    if at_zero.all() and may_be_root and not unsure.all():
        return unsure
    return at_zero if unsure.all() else at_zero | unsure
