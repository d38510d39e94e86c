"""Edits of a skeleton: one joint moves through a smaller range, and the limb beyond it follows as a rigid body."""

from __future__ import annotations

import re

import numpy as np

from gaitlens._helpers.arrays import Array
from gaitlens.gait.bodies import landmarks_in, measured_axes
from gaitlens.gait.edits.turning import running_mean, towards
from gaitlens.gait.movement import ARMS, LEGS
from gaitlens.gait.sources import SIDES
from gaitlens.recordings.recording import Recording
from gaitlens.recordings.skeletons import side_of

#: By edit: the joint, the landmark at the other end of the bone that turns, and the markers that turn with it.
_BONES = {
    "smaller_knee": ("knee", "ankle", re.compile(f"^(?!.*kne).*({LEGS.pattern})", re.IGNORECASE)),
    "smaller_hip": ("hip", "knee", re.compile(f"thi|{LEGS.pattern}", re.IGNORECASE)),
    "smaller_arm": ("shoulder", "wrist", re.compile(f"upa|{ARMS.pattern}", re.IGNORECASE)),
}


def shrunk(values: Array, recording: Recording, kept: float) -> dict[str, Array]:
    """For (frames, joints, coordinates). The knee shrinks towards straight, and the others towards their mean."""
    if values.ndim != 3 or not all(sides := landmarks_in(recording)):
        return {}
    names, axes = list(recording.markers), measured_axes(recording)
    points = np.pad(values[:, :, axes].astype(float), [(0, 0), (0, 0), (0, 3 - len(axes))])
    edits: dict[str, Array] = {}
    for side, landmarks in zip(SIDES, sides, strict=True):
        places = {key: points[:, names.index(name)] for key, name in landmarks.items()}
        if "front" in places:  # a marker set without the hip's centre
            places.setdefault("hip", places["front"])
        for edit, (joint, end, beyond) in _BONES.items():
            if not {joint, end, "hip"} <= places.keys():
                continue
            bone = places[end] - places[joint]
            rest = places[joint] - places["hip"] if joint == "knee" else running_mean(bone, recording.sampling_rate_hz)
            moved = [number for number, name in enumerate(names) if side_of(name) == side and beyond.search(name)]
            about = points[:, moved] - places[joint][:, None]
            shifts = np.nan_to_num(about @ towards(bone, rest, 1 - kept).as_matrix().swapaxes(1, 2) - about)
            edited = edits.setdefault(edit, values.astype(float))
            edited[:, np.array(moved, dtype=int)[:, None], axes] += shifts[:, :, : len(axes)]
    return edits
