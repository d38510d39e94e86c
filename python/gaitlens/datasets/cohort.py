"""The recordings of a study, with who they are from and what is known about them."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gaitlens import signal
from gaitlens._helpers.arrays import Array, freeze_mask, whole_number
from gaitlens._helpers.files import PathLike

#: The labels of a recording of quiet standing. It needs no rating: it has no freeze.
STANDING = {"activity": "standing"}


@dataclass(eq=False)
class Trial:
    """One recording, aligned with the rest of its cohort."""

    name: str
    subject: str
    signal: Array  #: (frames, channels), or (frames, joints, coordinates)
    labels: dict[str, Any] = field(default_factory=dict)  #: class names as text, or numbers; a missing one is left out
    times_s: Array | None = None  #: only if the recording skips time
    frozen: Array | None = None  #: for each frame, whether the person is frozen
    traits: dict[str, Any] = field(default_factory=dict)  #: of the file that it was read from, such as its own rate

    def __post_init__(self) -> None:
        self.subject = str(self.subject)
        if self.frozen is not None:
            self.frozen = freeze_mask(self.frozen, f"the freeze mask of {self.name}")

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"traits": {}} | state)  # pickles of release 0.1.0 lack them

    @cached_property
    def checksum(self) -> str:
        """Of the values, so that one recording saved in two ways is still recognised."""
        return hashlib.sha256(np.ascontiguousarray(self.signal, dtype=np.float32).data).hexdigest()


@dataclass(eq=False)
class Cohort:
    name: str
    trials: list[Trial]
    channels: Sequence[str]  #: or joints
    sampling_rate_hz: float
    units: Sequence[str] = ()
    people: pd.DataFrame = field(default_factory=pd.DataFrame)  #: covariates, by subject
    simulated: bool = False
    credit: str = ""
    notes: list[str] = field(default_factory=list)
    planted: dict[str, Any] = field(default_factory=dict)  #: what a simulator built in
    #: By label, where it is known: "class", "ordered" or "numeric", or the classes from low to high.
    label_kinds: Mapping[str, str | Sequence[str]] | None = None
    _files: Sequence[PathLike] = ()  #: that it was read from; no result is saved over them
    #: Whether a recording lasts as long as one task takes, such as a turn. A study then takes its duration as an input.
    times_a_task: bool = False
    #: Labels that describe the disease, such as a clinical score. They are not screened as shortcuts to another.
    outcomes: Sequence[str] = ()
    #: By label and class, what reports call it, such as {"group": {"0": "control"}}. Tables keep the class itself.
    class_titles: Mapping[str, Mapping[str, str]] | None = None

    def __post_init__(self) -> None:
        self.people = self.people.rename(index=str)  # subjects are text

    def __repr__(self) -> str:
        people = len({trial.subject for trial in self.trials})
        return f"Cohort {self.name!r}: {len(self.trials)} recordings of {people} people at {self.sampling_rate_hz:g} Hz"

    def with_channels(self, names: Sequence[str]) -> Cohort:
        """The same cohort with these channels only, in this order."""
        if unknown := [name for name in names if name not in self.channels]:
            raise ValueError(f"{self.name} has no channel {unknown[0]!r}; its channels are {', '.join(self.channels)}")
        kept = [list(self.channels).index(name) for name in names]
        trials = [replace(trial, signal=np.ascontiguousarray(trial.signal[:, kept])) for trial in self.trials]
        return replace(
            self, trials=trials, channels=list(names), units=[self.units[i] for i in kept if self.units], planted={}
        )

    def averaged(self, frames: int) -> Cohort:
        """The same cohort at a lower rate: each run of that many frames becomes its mean.

        A run is frozen if at least half of it was, and missing if it spans a skip in time.
        """
        whole_number(frames, "frames", 1)

        def in_runs(values: Array) -> Array:
            return values[: len(values) // frames * frames].reshape(-1, frames, *values.shape[1:])

        def mostly(mask: Array) -> Array:
            return in_runs(np.asarray(mask)).mean(axis=1) >= 0.5

        trials = []
        for trial in self.trials:
            means, times = in_runs(trial.signal).mean(axis=1), None
            if trial.times_s is not None:
                times = in_runs(trial.times_s)[:, 0]
                means[in_runs(trial.times_s)[:, -1] - times > (frames - 0.5) / self.sampling_rate_hz] = np.nan
            frozen = None if trial.frozen is None else mostly(trial.frozen)
            trials.append(replace(trial, signal=means, times_s=times, frozen=frozen))
        planted = dict(self.planted)
        if "masks" in planted:
            planted["masks"] = [mostly(mask) for mask in planted["masks"]]
        return replace(self, trials=trials, sampling_rate_hz=self.sampling_rate_hz / frames, planted=planted)

    def duplicates(self) -> list[list[Trial]]:
        """The sets of recordings that hold the same values."""
        by_content: dict[str, list[Trial]] = {}
        for trial in self.trials:
            by_content.setdefault(trial.checksum, []).append(trial)
        return [trials for trials in by_content.values() if len(trials) > 1]

    def split_groups(self) -> dict[str, str]:
        """For each subject, the group that a split keeps together. People who share a recording are one group."""
        members = {trial.subject: {trial.subject} for trial in self.trials}
        for trials in self.duplicates():
            joined = set().union(*(members[trial.subject] for trial in trials))
            members |= dict.fromkeys(joined, joined)
        return {subject: min(joined) for subject, joined in members.items()}

    def checksum(self) -> str:
        return hashlib.sha256("".join(sorted(trial.checksum for trial in self.trials)).encode()).hexdigest()

    def time_of(self, trial: Trial, frames: Array) -> Array:
        return frames / self.sampling_rate_hz if trial.times_s is None else trial.times_s[frames]

    def index_of(self, starts: Sequence[Array]) -> pd.DataFrame:
        """A row for each example, given the first frames of each trial's examples.

        Its columns are trial (a position in `trials`), recording, subject, person, start and start_s, and each label
        as "label:<name>". Give `person` to a split: it is the subject, but the same for people who share a recording.
        The column `group` is an older name of `person`. A label of your own called group is "label:group".
        """
        groups = self.split_groups()
        rows = pd.DataFrame(
            {
                "trial": number,
                "recording": trial.name,
                "subject": trial.subject,
                "person": groups[trial.subject],
                "group": groups[trial.subject],
                "content": trial.checksum,
            }
            | {f"label:{name}": value for name, value in trial.labels.items()}
            for number, trial in enumerate(self.trials)
        )
        index = rows.loc[rows.index.repeat([len(frames) for frames in starts])].reset_index(drop=True)
        times = [self.time_of(trial, frames) for trial, frames in zip(self.trials, starts, strict=True)]
        return index.assign(start=np.concatenate(starts), start_s=np.concatenate(times))

    def windows(self, length: int, stride: int | None = None) -> tuple[Array, pd.DataFrame]:
        """Every window that crosses no gap, as float32 (windows, length, ...), with its row of `index_of`.

        In that index, "group" is the person. A label of that name is "label:group".
        """
        starts = [signal.window_starts(trial.signal, length, stride, times_s=trial.times_s) for trial in self.trials]
        if not sum(map(len, starts)):
            raise ValueError(
                f"no recording has {length / self.sampling_rate_hz:g} s ({length} frames) without a gap; "
                "use a shorter window, or leave out channels with gaps"
            )
        index = self.index_of(starts)
        examples = np.empty((len(index), length, *self.trials[0].signal.shape[1:]), dtype=np.float32)
        for row, (number, start) in enumerate(zip(index["trial"], index["start"], strict=True)):
            examples[row] = self.trials[number].signal[start : start + length]
        return examples, index
