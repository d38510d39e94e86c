"""KOA-PD-NM: side views of people with knee osteoarthritis, with Parkinson's disease, and with neither."""

from __future__ import annotations

import re

from gaitlens._helpers.files import PathLike
from gaitlens._helpers.progress import tracked
from gaitlens.datasets import archive
from gaitlens.datasets.cohort import Cohort, Trial
from gaitlens.datasets.skeleton_table import SkeletonGatherer
from gaitlens.readers import read
from gaitlens.recordings.skeletons import SKELETONS

CREDIT = "KOA-PD-NM (Kour, Gupta and Arora), as MediaPipe landmarks that a third party extracted"
_RATE_HZ = 50.0
_WALK = re.compile(r"(?P<number>\d+)_(?P<group>KOA|PD|NM)_\d+(?P<severity>_[A-Z]+)?\.csv")


def load_koa(data: PathLike) -> Cohort:
    """Reads a folder or archive of koa-pd-nm's MediaPipe tables. The label is "group": KOA, NM or PD."""
    notes = [f"The files state no rate, so {_RATE_HZ:g} Hz is assumed."]
    gatherer, trials = SkeletonGatherer(SKELETONS["mediapipe33"], _RATE_HZ, notes), []
    with archive.opened(data) as folder:
        walks = [(path, name) for path in archive.files_under(folder) if (name := _WALK.fullmatch(path.name))]
        if not walks:
            raise archive.OtherDataError(f"{folder} is not koa-pd-nm: it needs walks named like 001_KOA_01_EL.csv")
        for path, name in tracked(walks, "reading"):
            points, times = gatherer.points_of(read(path, sampling_rate_hz=_RATE_HZ))
            person = f"{name['group']}{name['severity'] or ''}_{name['number']}"  # numbers repeat in every subgroup
            trials.append(Trial(path.stem, person, points, {"group": name["group"]}, times))
    titles = {"group": {"NM": "control", "KOA": "knee osteoarthritis", "PD": "Parkinson's"}}
    return gatherer.cohort("koa-pd-nm", trials, credit=CREDIT, class_titles=titles)[0]
