"""Turning in place with one IMU on the shank: rated trials, and quiet standing."""

from __future__ import annotations

import re

import numpy as np

from gaitlens._helpers.files import PathLike
from gaitlens._helpers.progress import tracked
from gaitlens.datasets import archive
from gaitlens.datasets.cohort import STANDING, Cohort, Trial
from gaitlens.readers import read
from gaitlens.recordings.alignment import Layout, align

CREDIT = "Turning in place (Ribeiro De Souza et al., Front Neurosci 2022, doi:10.3389/fnins.2022.832463), CC BY 4.0"
_TRIAL = re.compile(r"(?P<person>SUB\d+)_(?:\d+|(?P<standing>standing))\.(txt|csv)")
_LAYOUT = Layout(
    [f"{sensor} {axis}" for sensor in ("ACC", "GYR") for axis in ("ML", "AP", "SI")], ["g"] * 3 + ["deg/s"] * 3, 128.0
)
_RATING = "Freezing event"


def load_turning(data: PathLike, *, standing: bool = True) -> Cohort:
    """Reads a folder or archive. The `standing` recordings have no rating, and the label "activity": "standing"."""
    trials, notes = [], list[str]()
    with archive.opened(data) as folder:
        files = {
            path.stem: (path, name) for path in archive.files_under(folder) if (name := _TRIAL.fullmatch(path.name))
        }
        if all(name["standing"] for _, name in files.values()):
            raise archive.OtherDataError(f"{folder} is not the turning set: it needs trials named like SUB01_1.txt")
        for path, name in tracked([file for file in files.values() if standing or not file[1]["standing"]], "reading"):
            recording = read(path)
            values, times = align(recording, _LAYOUT, notes)
            if name["standing"]:
                trials.append(Trial(path.stem, name["person"], values, dict(STANDING), times))
                continue
            marks = recording.channels.get(_RATING, np.empty(0))
            if len(marks) != len(values) or not np.isin(marks, (0, 1)).all():
                raise ValueError(f"{path} needs a column {_RATING!r} with 0 or 1 for each frame; copy it again")
            trials.append(Trial(path.stem, name["person"], values, {}, times, marks == 1))
    return Cohort("turning", trials, _LAYOUT.channels, _LAYOUT.rate_hz, _LAYOUT.units, credit=CREDIT, notes=notes)
