"""Finding a skeleton's joints among markers that another system named."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from gaitlens._helpers.words import name_key

PELVIS, HIPS = "pelvis", ("lefthip", "righthip")
_PART = "(?P<part>shoulder|elbow|wrist|hand|thumb|hip|knee|ankle|heel|foot|footindex|bigtoe|smalltoe|eye|ear)"
_SIDE = "(?P<side>left|right|l|r)"
_SIDED = (re.compile(_SIDE + _PART), re.compile(_PART + _SIDE))
_SYNONYMS = dict.fromkeys(("midhip", "hipcenter", "hipcentre", "spinebase", "root", "hips", "hip"), PELVIS)
_SYNONYMS["spinenaval"] = "spinenavel"  # as early versions of the Azure Kinect SDK spell it
_STAND_INS = {"nose": "head", "head": "nose"}


def joint_key(name: str) -> str:
    """One key for LKnee, knee_left and LEFT_KNEE, and one for the pelvis under its several names."""
    key = name_key(name)
    found = next(filter(None, (pattern.fullmatch(key) for pattern in _SIDED)), None)
    if found:
        return ("left" if found["side"][0] == "l" else "right") + found["part"]
    return _SYNONYMS.get(key, key)


def match_joints(joints: Sequence[str], markers: Iterable[str]) -> dict[str, str]:
    """For each joint that is there, its marker: of that name, or of another for it, or else one that lies close."""
    spare, found = list(markers), {}
    for of_joint, of_marker in (
        (name_key, name_key),
        (joint_key, joint_key),
        (lambda name: _STAND_INS.get(joint_key(name), joint_key(name)), joint_key),
    ):
        by_key = {of_marker(marker): marker for marker in reversed(spare)}
        for joint in joints:
            if joint not in found and of_joint(joint) in by_key:
                found[joint] = by_key.pop(of_joint(joint))
                spare.remove(found[joint])
    return found
