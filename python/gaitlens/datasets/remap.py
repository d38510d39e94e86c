"""REMAP: 2D skeletons of people turning at home."""

from __future__ import annotations

import re

import numpy as np

from gaitlens._helpers.files import PathLike
from gaitlens.datasets import archive
from gaitlens.datasets.cohort import Cohort, Trial
from gaitlens.readers.labels import LabelTable
from gaitlens.recordings.skeletons import SKELETONS

CREDIT = "REMAP (Morgan et al., Sci Data 2023, doi:10.1038/s41597-023-02663-5), CC BY 4.0"
LABELS = "turning_labels.csv"
_CLIP = re.compile(r"Pt(\d+)_(?:C|PD)_n_(\d+)\.csv")


def load_remap(data: PathLike) -> Cohort:
    """Reads a folder or archive. Labels are "group" (C or PD) and, for patients, "medication" (ON or OFF)."""
    joints = SKELETONS["human36m"].joints
    trials = []
    with archive.opened(data) as folder:
        files = archive.files_under(folder)
        listing = next((path for path in files if path.name == LABELS), None)
        clips = [(path, name) for path in files if (name := _CLIP.fullmatch(path.name))]
        if listing is None or not clips:
            raise archive.OtherDataError(
                f"{folder} is not REMAP: it needs {LABELS} and clips named like Pt230_C_n_0.csv"
            )
        table = LabelTable(listing, {"turnid": ("turnid",)})
        rows = dict(
            zip(
                table.texts("Turn ID"),
                zip(table.texts("PD_or_C"), table.texts("On_or_Off_medication"), strict=True),
                strict=True,
            )
        )
        for path, name in clips:
            try:
                points = np.loadtxt(path, delimiter=",", dtype=np.float32, ndmin=2)
                points = points.reshape(len(points), len(joints), 2)
            except ValueError as error:
                raise ValueError(f"{path} must hold 34 numbers on each line ({error}); copy it again") from None
            if name[2] not in rows:
                raise ValueError(f"{listing} has no row for turn {name[2]}, which is {path.name}")
            group, medication = rows[name[2]]
            state = medication.split()[0].upper() if medication else ""
            trials.append(
                Trial(
                    path.stem,
                    name[1],
                    points,
                    {"group": group} | ({"medication": state} if state in ("ON", "OFF") else {}),
                )
            )
    titles = {"group": {"C": "control", "PD": "Parkinson's"}}
    return Cohort(
        "remap", trials, joints, 30.0, ["px"] * len(joints), credit=CREDIT, times_a_task=True, class_titles=titles
    )
