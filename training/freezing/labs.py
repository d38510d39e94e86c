"""The public recordings behind the shipped freezing detector. Their licences allow trained weights to be shipped."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import gaitlens as gl
from gaitlens._helpers.arrays import Array
from gaitlens.datasets import Cohort, daphnet, turning
from gaitlens.gait.measuring import aligned_recording

#: The labs that rated freezes, with the sensors that are used.
RATED = {"turning": "one shank IMU", "Daphnet": "one ankle accelerometer", "FoG-STAR": "two ankle gyroscopes"}
STANDING, STROKE, HEALTHY = "standing", "stroke", "healthy"
CREDITS = [
    turning.CREDIT,
    daphnet.CREDIT,
    "Part of FoG-STAR (Borz\u00ec, Demrozi et al., Sci Data 2026, doi:10.1038/s41597-026-06645-1), CC BY 4.0",
    "Walking after stroke, and controls (Felius et al., PLOS ONE 19(10):e0304558, 2024), MIT licence",
]


@dataclass(frozen=True, eq=False)
class Rated:
    source: str  #: a key of RATED, or STANDING, STROKE or HEALTHY
    person: str
    recording: gl.Recording
    frozen: Array  #: for each of its frames

    @property
    def is_kept_out(self) -> bool:
        """Every second person of the stroke study is never trained on, so that any model can be tested on them."""
        return self.source in (STROKE, HEALTHY) and int(re.findall(r"\d+", self.person)[0]) % 2 == 1


def _of_cohort(source: str, cohort: Cohort) -> Iterator[Rated]:
    for trial in cohort.trials:
        recording = aligned_recording(
            trial.signal, cohort.sampling_rate_hz, cohort.channels, cohort.units, trial.times_s
        )
        recording.name = trial.name
        if trial.frozen is None:
            yield Rated(STANDING, trial.subject, recording, np.zeros(recording.n_frames, dtype=bool))
        else:
            yield Rated(source, trial.subject, recording, trial.frozen)


def _fogstar(folder: Path) -> Iterator[Rated]:
    for row in pd.read_csv(folder / "table.csv").itertuples():
        recording = gl.read(folder / row.file, sampling_rate_hz=row.rate)
        yield Rated("FoG-STAR", f"F{row.subject}", recording, recording.channels["fog"] == 1)


def _feet_after_stroke(folder: Path) -> Iterator[Rated]:
    """These people do not have Parkinson's disease, and are taken not to freeze."""
    table = pd.read_csv(folder / "table.csv")
    for row in table[table["placement"].str.endswith("foot")].itertuples():
        rate_hz = 51 if row.file == "S001H_2_left_foot.csv" else row.rate  # by its clock; the table says 104
        recording = gl.read(folder / row.file, sampling_rate_hz=rate_hz, units={"a*": "g", "g*": "deg/s"})
        yield Rated(row.group, row.subject, recording, np.zeros(recording.n_frames, dtype=bool))


def load(data: Path) -> list[Rated]:
    """`data` has the folders turning, daphnet, fogstar and stroke."""
    return [
        *_of_cohort("turning", gl.datasets.load_turning(data / "turning")),
        *_of_cohort("Daphnet", gl.datasets.load_daphnet(data / "daphnet")),
        *_fogstar(data / "fogstar"),
        *_feet_after_stroke(data / "stroke"),
    ]
