"""A user's table of recordings, as skeletons."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gaitlens._helpers.arrays import Array
from gaitlens._helpers.findings import finding
from gaitlens._helpers.words import listed, name_key
from gaitlens.datasets.cohort import Cohort, Trial
from gaitlens.datasets.table_reading import RecordingTable
from gaitlens.datasets.traits import file_traits
from gaitlens.readers.labels import LabelTable
from gaitlens.recordings.alignment import align_joints, markers_for
from gaitlens.recordings.joint_names import joint_key, match_joints
from gaitlens.recordings.recording import Recording
from gaitlens.recordings.skeletons import SKELETONS, Skeleton, skeleton

_FEWEST_JOINTS = 3


def skeleton_named(name: str) -> Skeleton:
    """A built-in skeleton, or the path of a table of edges with the columns from and to.

    Its first joint is the centre.
    """
    if not Path(name).is_file():
        return skeleton(name)
    table = LabelTable(Path(name), {"from": ("from",), "to": ("to",)})
    edges = tuple(zip(table.texts("from"), table.texts("to"), strict=True))
    return Skeleton(tuple(dict.fromkeys(joint for edge in edges for joint in edge)), edges)


def _best_fit(recording: Recording) -> Skeleton:
    """The one that takes most of the markers; of those, the one with most under its own names; then the smallest."""
    present = {name_key(name) for name in recording.markers}

    def fit(body: Skeleton) -> tuple[int, int, int]:
        exact = sum(name_key(joint) in present for joint in body.joints)
        return len(match_joints(body.joints, recording.markers)), exact, -len(body.joints)

    best = max(SKELETONS.values(), key=fit)
    if fit(best)[0] < max(_FEWEST_JOINTS, min(len(present), len(best.joints)) / 2):
        raise ValueError(
            f"no built-in skeleton fits the markers of {recording.name} ({listed(list(recording.markers), 25)}); "
            f"give --skeleton a name from {list(SKELETONS)}, or a table of edges"
        )
    return best


class SkeletonGatherer:
    """Aligns recordings to the part of a skeleton that they have. What is not given comes from the first one."""

    def __init__(self, body: Skeleton | None, rate_hz: float | None, notes: list[str]) -> None:
        self.body, self.rate_hz, self.notes = body, rate_hz, notes
        self._first: tuple[str, str, int] | None = None  # its name, unit and coordinates
        self._stand_ins: dict[str, str] = {}
        self._derived: dict[str, None] = {}

    def points_of(self, recording: Recording) -> tuple[Array, Array | None]:
        """(frames, the whole skeleton's joints, coordinates), and the frames' times if it skips any."""
        self.body, self.rate_hz = self.body or _best_fit(recording), self.rate_hz or recording.sampling_rate_hz
        found = markers_for(recording, self.body.joints)
        if len(found) < min(_FEWEST_JOINTS, len(self.body.joints)):
            raise ValueError(
                f"{recording.name} lacks the markers {listed([j for j in self.body.joints if j not in found], 10)}; "
                f"it has {listed(list(recording.markers), 25)}. Choose the skeleton that fits"
            )
        for joint, markers in found.items():
            if len(markers) > 1:
                self._derived[joint] = None
            elif joint_key(markers[0]) != joint_key(joint):
                self._stand_ins[joint] = markers[0]
        unit = self._first[1] if self._first else recording.units.get(next(iter(found.values()))[0], "")
        own, times = align_joints(recording, list(found), unit, self.rate_hz, self.notes)
        self._first = self._first or (recording.name, unit, own.shape[2])
        if own.shape[2] != self._first[2]:
            raise ValueError(
                f"{recording.name} has {own.shape[2]}D markers, but {self._first[0]} has {self._first[2]}D; "
                "use one kind"
            )
        points = np.full((len(own), len(self.body.joints), own.shape[2]), np.nan, dtype=np.float32)
        points[:, self.body.positions(list(found))] = own
        return points, times

    def cohort(self, name: str, trials: Sequence[Trial], **more: Any) -> tuple[Cohort, Skeleton]:
        """Of the joints that at least half of the trials show."""
        assert self.body and self.rate_hz and self._first  # there was a recording
        joints = np.array(self.body.joints, dtype=object)
        shown = np.array([(~np.isnan(trial.signal).any(axis=2)).any(axis=0) for trial in trials])
        kept = shown.mean(axis=0) >= 0.5
        if not kept.any():
            raise ValueError(f"no joint is seen in half of the recordings of {name}; leave out those without markers")
        names = [self._stand_ins.get(joint, joint) for joint in joints[kept]]
        body = self.body if names == list(joints) else self.body.subset(names)
        if not kept.all():
            self.notes.append(
                f"The graph is joined across the joints that are absent: {listed(joints[~kept].tolist(), 8)}."
            )
        self.notes += [f"{joint} is taken to be midway between the hips." for joint in self._derived]
        lacking = [
            f"{trial.name} ({listed(joints[kept & ~own].tolist(), 4)})"
            for trial, own in zip(trials, shown, strict=True)
            if not own[kept].all()
        ]
        if lacking:
            self.notes.append(finding("Markers are absent, and count as missing", lacking))
        trials = [replace(trial, signal=trial.signal[:, kept]) for trial in trials]
        return Cohort(
            name, trials, body.joints, self.rate_hz, [self._first[1]] * len(names), notes=self.notes, **more
        ), body


def load_skeletons(
    table: RecordingTable, body: Skeleton | None = None, rate_hz: float | None = None
) -> tuple[Cohort, Skeleton]:
    """The skeleton, rate and unit default to those of the first recording."""
    gatherer, trials = SkeletonGatherer(body, rate_hz, table.notes), []
    for entry, recording in table.recordings():
        points, times = gatherer.points_of(recording)
        traits = file_traits(recording, recording.markers)
        trials.append(Trial(entry.name, entry.subject, points, entry.labels, times, traits=traits))
    assert gatherer.rate_hz  # a table has at least one row
    rated = table.rated(zip(trials, table.ratings(), strict=True), gatherer.rate_hz)
    return gatherer.cohort(table.path.name, rated, people=table.people(), _files=table.files(), outcomes=table.outcomes)
