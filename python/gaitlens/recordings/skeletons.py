"""Skeletons: which joints there are, and which are joined."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import csgraph

from gaitlens import _core
from gaitlens._helpers.arrays import Array
from gaitlens.recordings.joint_names import match_joints

__all__ = ["SKELETONS", "Skeleton", "skeleton"]


@dataclass(frozen=True)
class Skeleton:
    """`edges` and `hips` name joints. Coordinates are centred on the mean of `hips`, by default the first joint."""

    joints: Sequence[str]
    edges: Sequence[tuple[str, str]]
    hips: Sequence[str] = ()

    def __post_init__(self) -> None:
        if len(set(self.joints)) != len(self.joints) or not self.joints:
            raise ValueError(f"a skeleton's joints need names of their own, but are {list(self.joints)}")
        if unknown := {*self.hips, *(joint for edge in self.edges for joint in edge)} - set(self.joints):
            raise ValueError(f"the skeleton's edges or hips name {sorted(unknown)}, which are not among its joints")

    @classmethod
    def from_plain(cls, own: Mapping[str, Any]) -> Skeleton:
        """From the lists that a model file holds."""
        return cls(tuple(own["joints"]), tuple(map(tuple, own["edges"])), tuple(own["hips"]))

    def positions(self, names: Sequence[str]) -> list[int]:
        return [list(self.joints).index(name) for name in names]

    @property
    def hip_positions(self) -> list[int]:
        return self.positions(self.hips) or [0]

    @property
    def edge_positions(self) -> list[tuple[int, int]]:
        return [(a, b) for a, b in map(self.positions, self.edges)]

    def adjacency(self) -> Array:
        """The three normalised partitions, as (target joint, partition, source joint)."""
        return _core.partitioned_adjacency(len(self.joints), self.edge_positions, self.hip_positions[0])

    def subset(self, names: Sequence[str]) -> Skeleton:
        """The skeleton of these joints alone, in this order. Other systems' names, such as LKnee, are understood.

        What an absent joint connected stays connected. Without the hips, the joints nearest to them are the centre.
        """
        found = match_joints(self.joints, names)
        if unknown := [name for name in names if name not in found.values()]:
            raise ValueError(f"the skeleton has no joint {unknown[0]!r}; its joints are {', '.join(self.joints)}")
        links = np.zeros((len(self.joints), len(self.joints)), dtype=bool)
        for a, b in self.edge_positions:
            links[a, b] = links[b, a] = True
        kept = np.array([joint in found for joint in self.joints])
        steps = csgraph.shortest_path(links, unweighted=True, indices=self.hip_positions).min(axis=0)
        edges = [edge for edge in self.edge_positions if kept[list(edge)].all()]
        _, holes = csgraph.connected_components(links & ~kept & ~kept[:, None])
        for hole in np.unique(holes[~kept]):
            rim = sorted(np.flatnonzero(links[holes == hole].any(axis=0) & kept).tolist(), key=lambda i: steps[i])
            edges += [(rim[0], other) for other in rim[1:] if not {(rim[0], other), (other, rim[0])} & set(edges)]
        renamed = [found.get(joint, "") for joint in self.joints]
        hips = np.flatnonzero(kept & (steps == steps[kept].min(initial=np.inf)))
        return Skeleton(
            tuple(names), tuple((renamed[a], renamed[b]) for a, b in edges), tuple(renamed[i] for i in hips)
        )

    def chosen(self, names: Sequence[str] | str | None = None) -> list[str]:
        """The joints that a default model looks at, in the skeleton's order: "all", or those of these names.

        By default they are all but the eyes, ears and mouth, which tell more of a face than of a walk. The nose stays,
        for the head's place.
        """
        if names is None:
            return [joint for joint in self.joints if not _OF_THE_FACE.search(joint)] or list(self.joints)
        if isinstance(names, str) and names == "all":
            return list(self.joints)
        if isinstance(names, str) or len(set(names)) < 3:
            raise ValueError(f"joints is {names!r}; give 'all', or the names of three or more")
        self.subset(names)  # refuses an unknown name
        found = match_joints(self.joints, names)
        return [joint for joint in self.joints if joint in found]

    def mirror(self) -> list[int]:
        """For each joint, the position of its twin on the other side, or its own."""
        return mirror_of(self.joints)

    def sides(self) -> list[str]:
        """For each joint, "left", "right" or ""."""
        return [
            side_of(name) if twin != i else ""
            for i, (name, twin) in enumerate(zip(self.joints, self.mirror(), strict=True))
        ]


_OF_THE_FACE = re.compile(r"(?i:(^|[\W_]|left|right)(eye|ear|mouth)|^[lr](eye|ear)$)|Eye|Ear|Mouth")
_SIDE = re.compile(r"left|right|^[lr]|(?<=[\W_])[lr](?=$|[\W_])", re.IGNORECASE)
_OTHER = {"left": "right", "right": "left", "l": "r", "r": "l"}


def side_of(name: str) -> str:
    marks = sorted((found[0].lower() for found in _SIDE.finditer(name)), key=len)
    return "" if not marks else "left" if marks[-1][0] == "l" else "right"


def mirror_of(names: Sequence[str]) -> list[int]:
    """Pairs names that differ only in their side, such as L5 and R5, or knee_left and knee_right."""
    position = {name.lower(): i for i, name in enumerate(names)}
    twins = []
    for i, name in enumerate(name.lower() for name in names):
        swapped = (name[: found.start()] + _OTHER[found[0]] + name[found.end() :] for found in _SIDE.finditer(name))
        twins.append(next((position[other] for other in swapped if other in position), i))
    return twins


def _built(joints: str, chains: str, hips: str, sides: tuple[str, str] = ("left_", "right_")) -> Skeleton:
    """Chains are paths such as "a-b-c"; one with * in it stands for both sides."""
    paths = [
        chain.replace("*", side).split("-") for chain in chains.split() for side in (sides if "*" in chain else ("",))
    ]
    return Skeleton(
        tuple(joints.split()),
        tuple(edge for path in paths for edge in pairwise(path)),
        tuple(hips.split()),
    )


def _pairs(names: str, sides: tuple[str, str] = ("left_", "right_")) -> str:
    return " ".join(side + name for name in names.split() for side in sides)


def _limb(side: str, names: str) -> str:
    return " ".join(side + name for name in names.split())


_LR = ("L", "R")
_FACE = "nose-*eye-*ear"
_ARM_AND_LEG = "*shoulder-*elbow-*wrist *hip-*knee-*ankle"

#: Joints are in the order of each system's own output.
SKELETONS = {
    "helen_hayes": _built(
        "V.Sacral " + _pairs("ASIS Thigh Knee Shank Ankle Heel Toe Shoulder Elbow Wrist", ("L.", "R.")),
        "V.Sacral-*ASIS-*Thigh-*Knee-*Shank-*Ankle-*Heel-*Toe-*Ankle V.Sacral-*Shoulder-*Elbow-*Wrist L.ASIS-R.ASIS "
        "L.Shoulder-R.Shoulder",
        "L.ASIS R.ASIS",
        ("L.", "R."),
    ),
    "plug_in_gait": _built(
        _pairs("FHD BHD", _LR)
        + " C7 T10 CLAV STRN RBAK "
        + _pairs("SHO UPA ELB FRM WRA WRB FIN ASI PSI THI KNE TIB ANK HEE TOE", _LR),
        "C7-*BHD-*FHD LFHD-RFHD T10-C7-CLAV-STRN-*ASI C7-RBAK C7-*SHO-*UPA-*ELB-*FRM-*WRA-*FIN-*WRB-*FRM "
        "T10-*PSI-*ASI-*THI-*KNE-*TIB-*ANK-*HEE-*TOE-*ANK LASI-RASI LPSI-RPSI",
        "LASI RASI",
        _LR,
    ),
    "plug_in_gait_lower": _built(
        _pairs("ASI PSI THI KNE TIB ANK HEE TOE", _LR),
        "*PSI-*ASI-*THI-*KNE-*TIB-*ANK-*HEE-*TOE-*ANK LASI-RASI LPSI-RPSI",
        "LASI RASI",
        _LR,
    ),
    "human36m": _built(
        f"pelvis {_limb('right_', 'hip knee ankle')} {_limb('left_', 'hip knee ankle')} spine thorax neck head "
        f"{_limb('left_', 'shoulder elbow wrist')} {_limb('right_', 'shoulder elbow wrist')}",
        f"pelvis-spine-thorax-neck-head pelvis-*hip thorax-*shoulder {_ARM_AND_LEG}",
        "pelvis",
    ),
    "coco": _built(
        "nose " + _pairs("eye ear shoulder elbow wrist hip knee ankle"),
        f"{_FACE}-*shoulder-*hip left_shoulder-right_shoulder left_hip-right_hip {_ARM_AND_LEG}",
        "left_hip right_hip",
    ),
    "openpose25": _built(
        f"nose neck {_limb('right_', 'shoulder elbow wrist')} {_limb('left_', 'shoulder elbow wrist')} mid_hip "
        f"{_limb('right_', 'hip knee ankle')} "
        f"{_limb('left_', 'hip knee ankle')} right_eye left_eye right_ear left_ear "
        f"{_limb('left_', 'big_toe small_toe heel')} {_limb('right_', 'big_toe small_toe heel')}",
        f"{_FACE} nose-neck-mid_hip neck-*shoulder mid_hip-*hip {_ARM_AND_LEG}-*big_toe-*small_toe *ankle-*heel",
        "mid_hip",
    ),
    "openpose18": _built(
        f"nose neck {_limb('right_', 'shoulder elbow wrist')} {_limb('left_', 'shoulder elbow wrist')} "
        f"{_limb('right_', 'hip knee ankle')} {_limb('left_', 'hip knee ankle')} right_eye left_eye right_ear left_ear",
        f"{_FACE} nose-neck-*shoulder neck-*hip {_ARM_AND_LEG}",
        "left_hip right_hip",
    ),
    "opencap": _built(
        "Neck RShoulder RElbow RWrist LShoulder LElbow LWrist midHip RHip RKnee RAnkle LHip LKnee LAnkle "
        f"{_limb('L', 'BigToe SmallToe Heel')} {_limb('R', 'BigToe SmallToe Heel')}",
        "Neck-midHip-*Hip-*Knee-*Ankle-*BigToe-*SmallToe *Ankle-*Heel Neck-*Shoulder-*Elbow-*Wrist",
        "midHip",
        _LR,
    ),
    "mediapipe33": _built(
        f"nose {_limb('left_', 'eye_inner eye eye_outer')} {_limb('right_', 'eye_inner eye eye_outer')} left_ear "
        "right_ear mouth_left mouth_right "
        + _pairs("shoulder elbow wrist pinky index thumb hip knee ankle heel foot_index"),
        # MediaPipe's own edges leave the face apart from the body; nose-shoulder and nose-mouth join them.
        "nose-*eye_inner-*eye-*eye_outer-*ear nose-mouth_left-mouth_right-nose nose-*shoulder-*hip "
        "left_shoulder-right_shoulder left_hip-right_hip "
        f"{_ARM_AND_LEG}-*heel-*foot_index-*ankle *thumb-*wrist-*pinky-*index-*wrist",
        "left_hip right_hip",
    ),
    "kinect_v2": _built(
        "SpineBase SpineMid Neck Head "
        + " ".join(
            name + side
            for names in ("Shoulder Elbow Wrist Hand", "Hip Knee Ankle Foot")
            for side in ("Left", "Right")
            for name in names.split()
        )
        + " SpineShoulder HandTipLeft ThumbLeft HandTipRight ThumbRight",
        "SpineBase-SpineMid-SpineShoulder-Neck-Head SpineShoulder-Shoulder*-Elbow*-Wrist*-Hand*-HandTip* "
        "Wrist*-Thumb* SpineBase-Hip*-Knee*-Ankle*-Foot*",
        "SpineBase",
        ("Left", "Right"),
    ),
    "azure_kinect": _built(
        "pelvis spine_navel spine_chest neck "
        + " ".join(
            f"{name}_{side}"
            for names in ("clavicle shoulder elbow wrist hand handtip thumb", "hip knee ankle foot")
            for side in ("left", "right")
            for name in names.split()
        )
        + " head nose eye_left ear_left eye_right ear_right",
        "pelvis-spine_navel-spine_chest-neck-head-nose head-eye_* head-ear_* wrist_*-thumb_* "
        "spine_chest-clavicle_*-shoulder_*-elbow_*-wrist_*-hand_*-handtip_* pelvis-hip_*-knee_*-ankle_*-foot_*",
        "pelvis",
        ("left", "right"),
    ),
}


def skeleton(name: str | Skeleton) -> Skeleton:
    """A built-in skeleton by name, whatever its case and punctuation."""
    if isinstance(name, Skeleton):
        return name
    for key, found in SKELETONS.items():
        if key.replace("_", "") == re.sub(r"[\W_]", "", str(name).lower()):
            return found
    raise ValueError(f"there is no skeleton {name!r}; choose one of {list(SKELETONS)}, or give your own Skeleton")
