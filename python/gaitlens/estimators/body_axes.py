"""Conditioning that brings skeletons to their own axes and size. See models/training/body_conditioning.hpp."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from gaitlens import _core
from gaitlens._helpers.arrays import Array
from gaitlens.model import Steps, step
from gaitlens.recordings.skeletons import Skeleton

Mirror = tuple[list[int], list[float]]  #: for each value of a frame, where it comes from and its sign
_SPACES = {"auto": None, "flat": True, "3d": False}
_LEG = re.compile(r"kne|ank|hee|toe|foot", re.IGNORECASE)


def body_of(skeleton: Skeleton) -> dict[str, Any]:
    """As the engine takes it."""
    sides = [{"left": 1, "right": -1, "": 0}[side] for side in skeleton.sides()]
    legs = [joint for joint, name in enumerate(skeleton.joints) if _LEG.search(name)]
    joined = {"edges": skeleton.edge_positions, "hips": skeleton.hip_positions}
    return {**joined, "twins": skeleton.mirror(), "sides": sides, "legs": legs}


def body_conditioning(
    raw: Array,
    skeleton: Skeleton,
    rate_hz: float | None,
    mirror_axis: int | str | None = None,
    left_out: Sequence[int] = (),
    **options: bool | None,
) -> tuple[Steps, Mirror]:
    """The steps for windows (examples, frames, joints, coordinates), and any mirroring, which commutes with them.

    The joints `left_out` are NaN in `raw`. They take no part in the body's axes or size, and end as 0.
    """
    body = body_of(skeleton)
    if left_out:
        rest = skeleton.subset([joint for number, joint in enumerate(skeleton.joints) if number not in left_out])
        body["edges"] = [tuple(skeleton.positions(edge)) for edge in rest.edges]
        body["sides"] = [
            0 if {number, twin} & set(left_out) else side
            for number, (side, twin) in enumerate(zip(body["sides"], body["twins"], strict=True))
        ]
    mirroring = {"mirrored": mirror_axis is not None, "mirror_axis": None if mirror_axis == "auto" else mirror_axis}
    steps, mirror = _core.body_conditioning(raw, body, {"sampling_rate_hz": rate_hz, **mirroring, **options})
    values = [joint * raw.shape[3] + axis for joint in left_out for axis in range(raw.shape[3])]
    return [*steps, step("clip", limit=0, only=values)] if values else steps, mirror


def is_flat(space: str) -> bool | None:
    """None leaves it to the poses."""
    if space not in _SPACES:
        raise ValueError(f"space is {space!r}; give 'auto', 'flat' or '3d'")
    return _SPACES[space]


def has_body_frame(steps: Steps) -> bool:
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
