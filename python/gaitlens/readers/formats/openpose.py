"""A folder of OpenPose JSON files, one for each frame of a video."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from gaitlens._helpers import limits
from gaitlens._helpers.arrays import Array
from gaitlens._helpers.words import listed
from gaitlens.readers.columns import recording_from
from gaitlens.readers.options import ReadOptions
from gaitlens.readers.selection import HOW_TO_SELECT
from gaitlens.readers.sheet import Sheet, fields_of
from gaitlens.readers.source import Source
from gaitlens.readers.timing import known_rate
from gaitlens.recordings.recording import Recording
from gaitlens.recordings.skeletons import skeleton

_FRAME = re.compile(r"(.*?)(\d{1,15})(_keypoints)?\.json", re.IGNORECASE)
_SKELETONS = {25: "openpose25", 18: "openpose18", 17: "coco"}
_MOST_FILE_BYTES = 2**24
_FORGOTTEN_AFTER_S = 2.0

#: One person's (joints, coordinates and confidence), by frame.
Track = dict[int, Array]


def recognises(source: Source) -> bool:
    return source.path.is_dir()


def read(source: Source) -> Recording:
    options, notes = source.options, list[str]()
    files = _frame_files(source.path)
    rate_hz = known_rate(
        None, options.sampling_rate_hz, f"it holds {len(files)} frames of OpenPose JSON, without times"
    )
    track = _chosen(_tracks({frame: _people(path) for frame, path in files.items()}, rate_hz), options.select, notes)
    count, parts = next(iter(track.values())).shape
    frames = max(files) - min(files) + 1
    limits.require_at_most(
        frames * count * parts, limits.VALUES, "the number of values, from its first frame to its last"
    )
    poses = np.full((frames, count, parts), np.nan)
    poses[np.array(list(track)) - min(files)] = list(track.values())
    if frames > len(track):
        notes.append(
            f"{frames - len(track)} of {frames} frames have no file or do not show the person, and are missing"
        )
    axes = [*(f"{axis} (px)" for axis in "xy"), "confidence"] if parts == 3 else ["x", "y", "z", "confidence"]
    headers = [f"{joint}.{axis}" for joint in _joints(count, options, notes) for axis in axes]
    fields = fields_of(poses.reshape(frames, -1), headers)
    sheet = Sheet("OpenPose JSON", fields, np.arange(frames), notes, markers_only=True)
    return replace(recording_from(sheet, ReadOptions(rate_hz, roles=options.roles)), selection=options.select or "")


def _frame_files(folder: Path) -> dict[int, Path]:
    found = [(name, path) for path in folder.iterdir() if path.name[0] != "." and (name := _FRAME.fullmatch(path.name))]
    if not found:
        inside = listed(sorted(path.name for path in folder.iterdir()), 6)
        raise ValueError(
            f"it is not a file, nor a folder of OpenPose JSON frames; give the path of one file in it ({inside})"
        )
    if len(videos := sorted({name[1] for name, _ in found})) > 1:
        raise ValueError(f"it holds OpenPose JSON of several videos ({listed(videos, 6)}); give each a folder")
    limits.require_at_most(sum(path.stat().st_size for _, path in found), limits.FILE_BYTES, "its size in bytes")
    return dict(sorted((int(name[2]), path) for name, path in found))


def _people(path: Path) -> list[Array]:
    limits.require_at_most(path.stat().st_size, _MOST_FILE_BYTES, f"the size of {path.name}", "give one frame a file")
    try:
        people = json.loads(path.read_bytes())["people"]
        poses = [
            np.array(person["pose_keypoints_3d"], dtype=float).reshape(-1, 4)
            if person.get("pose_keypoints_3d")
            else np.array(person.get("pose_keypoints_2d", person.get("pose_keypoints", [])), dtype=float).reshape(-1, 3)
            for person in people
        ]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise ValueError(
            f"{path.name} is not a frame of OpenPose JSON ({error!r}); remove it or write it again"
        ) from None
    return [pose for pose in poses if (pose[:, -1] > 0).any()]


def _seen(pose: Array) -> Array:
    return pose[pose[:, -1] > 0, :-1]


def _tracks(frames: dict[int, list[Array]], rate_hz: float) -> list[Track]:
    """OpenPose lists people in any order, so each is joined to the nearest of those seen lately."""
    if len(shapes := {pose.shape for poses in frames.values() for pose in poses}) != 1:
        problem = f"have different numbers of keypoints, {sorted(shapes)}" if shapes else "show nobody"
        raise ValueError(f"its frames {problem}; run OpenPose on the video again")
    if all(len(poses) <= 1 for poses in frames.values()):
        return [{frame: poses[0] for frame, poses in frames.items() if poses}]
    from scipy.optimize import linear_sum_assignment

    tracks: list[Track] = []
    recent: list[Track] = []
    for frame, poses in frames.items():
        recent = [track for track in recent if frame - next(reversed(track)) <= _FORGOTTEN_AFTER_S * rate_hz]
        poses = sorted(poses, key=lambda pose: _seen(pose)[:, 0].mean())
        costs = np.array([[_distance(pose, track[next(reversed(track))]) for track in recent] for pose in poses])
        costs = np.minimum(np.nan_to_num(costs, nan=1), 1).reshape(len(poses), len(recent))
        nearest = {
            row: column for row, column in zip(*linear_sum_assignment(costs), strict=True) if costs[row, column] < 1
        }
        for row, pose in enumerate(poses):
            if row in nearest:
                recent[nearest[row]][frame] = pose
            else:
                tracks.append({frame: pose})
                recent.append(tracks[-1])
    return tracks


def _distance(first: Array, second: Array) -> float:
    """In halves of the larger body's size."""
    both = (first[:, -1] > 0) & (second[:, -1] > 0)
    size = max(np.ptp(_seen(pose), axis=0).max() for pose in (first, second))
    return (
        np.median(np.linalg.norm(first[both, :-1] - second[both, :-1], axis=1)) / size * 2 if both.any() and size else 1
    )


def _chosen(tracks: list[Track], choice: str | None, notes: list[str]) -> Track:
    """Without a choice, one person must be seen in twice as many frames as any other."""
    longest = max(map(len, tracks))
    people = {f"person{i + 1}": track for i, track in enumerate(t for t in tracks if len(t) >= 0.1 * longest)}
    leading = [name for name, track in people.items() if len(track) > longest / 2]
    if choice not in people and (choice or len(leading) > 1):
        where = [
            f"{name} (in {len(track)} frames, first at x = {_seen(next(iter(track.values())))[:, 0].mean():.0f})"
            for name, track in people.items()
        ]
        absent = f"it has no {choice!r}: " if choice else ""
        raise ValueError(f"{absent}its OpenPose frames show {listed(where, 12)}; choose one with {HOW_TO_SELECT}")
    if len(tracks) > 1:
        notes.append(f"it shows other people too; {choice or leading[0]} was followed by position from frame to frame")
    return people[choice or leading[0]]


def _joints(count: int, options: ReadOptions, notes: list[str]) -> Sequence[str]:
    given = options.names or (skeleton(options.skeleton).joints if options.skeleton else None)
    if given and len(given) != count:
        raise ValueError(f"it has {count} keypoints, but there are {len(given)} names")
    if not given and count in _SKELETONS:
        notes.append(f"its {count} keypoints were named as in {_SKELETONS[count]}; for another model, give the names")
        return skeleton(_SKELETONS[count]).joints
    return given or [f"joint_{i + 1}" for i in range(count)]
