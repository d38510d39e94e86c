"""Gait cycles, and choosing those that come just before a freeze, as in Filtjens et al. (2021)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gaitlens import _core
from gaitlens._core import STRIDE_RANGE_S
from gaitlens._helpers.arrays import Array, runs
from gaitlens._helpers.files import PathLike
from gaitlens.datasets.cohort import Cohort, Trial
from gaitlens.recordings import legs
from gaitlens.recordings.recording import Recording

__all__ = ["CycleSet", "Walk", "all_cycles", "select_cycles"]

POINTS = 101
PRE_FREEZE, FUNCTIONAL = "pre_freeze", "functional"
_LONGEST_LEAD_S = 2.0  # a cycle that ends earlier than this did not lead into the freeze
_CLEAR_OF_FREEZES_S = 3.0


@dataclass(eq=False)
class Walk:
    """One recording as sagittal angles and foot strikes."""

    name: str
    subject: str
    rate_hz: float
    angles: dict[str, Array]  #: by side: (frames, 3) hip, knee and ankle in degrees
    strikes: dict[str, Array]  #: by side: frame numbers
    freezes: Sequence[tuple[int, int]] = ()  #: frames [start, end)
    labels: dict[str, str] = field(default_factory=dict)  #: "task" guides matching; "cohort" names the person's group

    @classmethod
    def from_recording(
        cls, recording: Recording, subject: str, frozen: Array | None = None, labels: dict[str, str] | None = None
    ) -> Walk:
        """Uses the file's own angles and events, or else its markers. A side that lacks them is left out."""
        angles, strikes, problems = {}, {}, []
        for side in ("left", "right"):
            try:
                angles[side], strikes[side] = (
                    legs.leg_angles(recording, side).copy(),
                    legs.foot_events(recording, side).strikes,
                )
            except ValueError as error:
                problems.append(error)
                continue
            if recording.times_s is not None:  # no cycle may span a skip in time
                angles[side][1:][np.diff(recording.times_s) > 1.5 / recording.sampling_rate_hz] = np.nan
        if not strikes:
            raise ValueError(
                f"cycles need hip, knee and ankle angles with foot strikes, or the markers to find them: {problems[0]}"
            )
        freezes = [] if frozen is None else [(start, end) for start, end in runs(frozen).tolist()]
        return cls(recording.name, subject, recording.sampling_rate_hz, angles, strikes, freezes, labels or {})


@dataclass(eq=False)
class CycleSet:
    """Time-normalised cycles, and a row of `table` for each.

    The table has subject, recording and start_s, and a column for each of `tasks`. Cycles with `matched` False stay
    out of attribution averages; those with an `outside` cohort's name are scored but never trained on. Columns named
    "gait:<parameter>" join the hand-made features. Those named "about:<covariate>" give a cycle's own value of one of
    `people`'s covariates, or its site or study; they and `recording_s`, its recording's duration, are confounders.
    Any other "about:" column is screened as a shortcut.
    """

    name: str
    curves: Array  #: (cycles, 101, joints)
    table: pd.DataFrame
    tasks: Sequence[str]
    joints: Sequence[str] = legs.JOINTS
    simulated: bool = False
    credit: str = ""
    notes: list[str] = field(default_factory=list)
    planted: Array | None = None  #: a simulator's mask (101, joints)
    people: pd.DataFrame | None = None  #: covariates, by subject
    _files: Sequence[PathLike] = ()  #: as in a cohort
    outcomes: Sequence[str] = ()  #: likewise

    def __post_init__(self) -> None:
        defaults = {"start_s": 0.0, "matched": True, "outside": ""}
        self.table = self.table.assign(
            **{key: value for key, value in defaults.items() if key not in self.table}
        ).reset_index(drop=True)
        self.table["subject"] = self.table["subject"].map(str)
        if "recording" not in self.table:
            self.table["recording"] = [f"cycle {number + 1}" for number in range(len(self.table))]
        if self.curves.shape != (len(self.table), POINTS, len(self.joints)):
            raise ValueError(
                f"the curves must be shaped ({len(self.table)}, {POINTS}, {len(self.joints)}), "
                f"but are {self.curves.shape}"
            )
        if (bad := np.argwhere(~np.isfinite(self.curves))).size:
            cycle, point, joint = bad[0]
            raise ValueError(
                f"{self.name}: {self.table['recording'][cycle]} lacks the {self.joints[joint]} at {point}% of the "
                "cycle; fill it or leave the cycle out"
            )

    def as_cohort(self) -> Cohort:
        """Each cycle as a recording, for the audit and the record."""
        columns = {name.removeprefix("about:"): name for name in self.table.filter(regex="^about:")}
        columns |= {task: task for task in self.tasks}
        trials = []
        for curve, row in zip(self.curves, self.table.to_dict("records"), strict=True):
            labels = {name: row[column] for name, column in columns.items() if pd.notna(row[column])}
            trials.append(Trial(row["recording"], row["subject"], curve, labels))
        return Cohort(
            self.name,
            trials,
            self.joints,
            100.0,
            ["deg"] * len(self.joints),
            pd.DataFrame() if self.people is None else self.people,
            simulated=self.simulated,
            credit=self.credit,
            notes=self.notes,
            _files=self._files,
            outcomes=[*self.outcomes, *self.tasks],
            class_titles={PRE_FREEZE: {FUNCTIONAL: "ordinary cycle", PRE_FREEZE: "cycle before a freeze"}},
        )


def all_cycles(walks: Sequence[Walk]) -> tuple[Array, pd.DataFrame]:
    """Every complete stride of each leg, filtered and resampled, with its walk, side, start and end frame.

    Each is filtered alone, as in the paper, so nothing of a later freeze can leak into it.
    """
    curves, rows = [], []
    for number, walk in enumerate(walks):
        for side, strikes in walk.strikes.items():
            own, spans = _core.gait_cycles(walk.angles[side], list(strikes), walk.rate_hz)
            curves.append(own)
            for start, end in spans.tolist():
                rows.append(
                    {
                        "walk": number,
                        "subject": walk.subject,
                        "recording": walk.name,
                        "side": side,
                        "start": start,
                        "end": end,
                        "start_s": start / walk.rate_hz,
                        "gait:own_stride_time_s": (end - start) / walk.rate_hz,
                    }
                )
    if not rows:
        raise ValueError(
            f"no recording has a complete stride of {STRIDE_RANGE_S[0]} to {STRIDE_RANGE_S[1]} s without a gap"
        )
    return np.concatenate(curves), pd.DataFrame(rows)


def _before_freezes(walks: Sequence[Walk], table: pd.DataFrame, notes: list[str]) -> tuple[list[int], Array]:
    """The rows of the last complete cycle before each onset, and a mask of the cycles well clear of every freeze."""
    chosen, clear = [], np.ones(len(table), dtype=bool)
    for number, own in table.groupby("walk"):
        walk = walks[int(str(number))]
        margin = _CLEAR_OF_FREEZES_S * walk.rate_hz
        unfrozen = np.ones(len(own), dtype=bool)
        for start, end in walk.freezes:
            unfrozen &= (own["end"] < start) | (own["start"] >= end)
            clear[own.index] &= (own["end"] < start - margin) | (own["start"] > end + margin)
        for start, _ in walk.freezes:
            before = own["end"][
                unfrozen & (own["end"] < start) & (own["end"] >= start - _LONGEST_LEAD_S * walk.rate_hz)
            ]
            if len(before) and before.idxmax() not in chosen:
                chosen.append(int(before.idxmax()))
            else:
                notes.append(
                    f"{walk.name}: no complete cycle ends just before the freeze at {start / walk.rate_hz:.2f} s, "
                    "so that freeze is not used."
                )
    return chosen, clear


def select_cycles(walks: Sequence[Walk], name: str = "cycles", seed: int = 0) -> CycleSet:
    """The last complete cycle before each freeze, with two functional cycles to match it.

    One is the same person's, from the same task if there is one; only such pairs are `matched`. The other is from a
    person who never froze. A "cohort" in which nobody froze is kept outside, with all its cycles.
    """
    curves, table = all_cycles(walks)
    notes: list[str] = []
    positives, clear = _before_freezes(walks, table, notes)
    if not positives:
        raise ValueError(
            "no freeze has a complete gait cycle just before it; check that freezes are in seconds from the first frame"
        )
    task, cohort = (np.array([walk.labels.get(key, "") for walk in walks])[table["walk"]] for key in ("task", "cohort"))
    subject = table["subject"].to_numpy()
    froze = np.isin(subject, [walk.subject for walk in walks if walk.freezes])
    outside = ~np.isin(cohort, cohort[froze]) & ~froze & (cohort != "")

    rng = np.random.default_rng(seed)
    unused, matched = clear & ~outside, dict.fromkeys(positives, False)
    uses = dict.fromkeys(subject[~froze & ~outside], 0)

    def draw(pool: Array, wanted_task: str) -> int | None:
        for candidates in (pool & unused & (task == wanted_task), pool & unused):
            if candidates.any():
                unused[row := int(rng.choice(np.flatnonzero(candidates)))] = False
                return row
        return None

    for positive in positives:
        if (own := draw(subject == subject[positive], task[positive])) is not None:
            matched[positive] = matched[own] = bool(task[own] == task[positive])
        for person in sorted(uses, key=lambda key: uses[key]):  # in turn, so that all are represented
            if (other := draw(subject == person, task[positive])) is not None:
                matched[other] = False
                uses[person] += 1
                break
    rows = np.array([*sorted(matched), *np.flatnonzero(outside)], dtype=int)
    chosen = table.iloc[rows].assign(
        pre_freeze=np.where(np.isin(rows, positives), PRE_FREEZE, FUNCTIONAL),
        matched=[matched.get(row, False) for row in rows],
        outside=np.where(outside[rows], cohort[rows], ""),
    )
    return CycleSet(name, curves[rows], chosen, [PRE_FREEZE], notes=notes)
