"""PhysioNet's "Gait in Parkinson's Disease": vertical force from eight sensors under each foot."""

from __future__ import annotations

import contextlib
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import Array
from gaitlens._helpers.files import PathLike, sha256_of
from gaitlens._helpers.progress import tracked
from gaitlens.datasets import archive
from gaitlens.datasets.cohort import Cohort, Trial
from gaitlens.datasets.download import cache_folder, download_listed
from gaitlens.readers import read
from gaitlens.readers.bare_layouts import GAITPDB_CHANNELS
from gaitlens.readers.labels import LabelTable

URL = "https://physionet.org/files/gaitpdb/1.0.0/"
LISTING_SHA256 = "44903ce52d5428ba218a9cdfd60d5646ab6674df4926233c756ae7c3c7cd50ec"
CREDIT = (
    "PhysioNet, Gait in Parkinson's Disease 1.0.0 (Hausdorff, doi:10.13026/C24H3N; Yogev 2005, Hausdorff 2007, "
    "Frenkel-Toledo 2005; Goldberger 2000), ODC-By 1.0"
)
WALK = re.compile(r"((Ga|Ju|Si)(Co|Pt)\d+)_(\d+)\.txt")
_COVARIATES = {
    "age": "age",
    "weight": "weight_kg",
    "height": "height_m",
    "speed01": "speed_m_s",
    "hoehnyahr": "stage",
    "gender": "sex",
}
_PUBLISHED_BYTES = 2**23  # every published walk is smaller
_SCORES = ("updrs", "updrsm")  # the whole scale, and its motor part
_KINDS = {"severity": "ordered"} | dict.fromkeys(_SCORES, "numeric")
_TITLES = {
    "severity": {"0": "control"} | {stage: f"stage {stage}" for stage in ("2", "2.5", "3")},
    "task": {"usual": "usual walking", "dual": "dual task"},
}


def download_gaitpdb(folder: PathLike | None = None, *, url: str = URL, listing_sha256: str = LISTING_SHA256) -> Path:
    """Downloads the data set (290 MB) and returns its folder, by default in the user's cache.

    Every file is checked against the published checksums. Files that are there already are not fetched again.
    """
    target = cache_folder() / "gaitpdb" if folder is None else Path(folder).expanduser()
    return download_listed(url, target, listing_sha256, rf"{WALK.pattern}|demographics\.txt")


def load_gaitpdb(data: PathLike) -> Cohort:
    """Reads a folder, zip or tar. `duplicates()` lists the identical recordings.

    Labels are "severity" (Hoehn and Yahr stage, "0" for controls), "group", "study", "task" ("dual" for walks with
    serial subtraction), and where they are given the numbers "updrs" and "updrsm" (its motor part).
    """
    with archive.opened(data) as folder:
        files = archive.files_under(folder)
        walks = {path.name: (path, found) for path in files if (found := WALK.fullmatch(path.name))}
        listing = next((path for path in files if path.name == "demographics.txt"), None)
        if not walks or listing is None:
            raise archive.OtherDataError(
                f"{folder} is not gaitpdb: it needs walks named like GaCo01_01.txt, and demographics.txt"
            )
        people = _read_people(listing)
        notes = _changed_files(listing.with_name("SHA256SUMS.txt"), {name: path for name, (path, _) in walks.items()})
        trials = [_read_walk(path, found, people) for path, found in tracked(list(walks.values()), "reading")]
    present = people.loc[people.index.isin([trial.subject for trial in trials])].drop(
        columns=["stage", *_SCORES], errors="ignore"
    )
    return Cohort(
        "gaitpdb",
        trials,
        GAITPDB_CHANNELS,
        100.0,
        ["N"] * 18,
        present,
        credit=CREDIT,
        notes=notes,
        label_kinds=_KINDS,
        class_titles=_TITLES,
    )


def _read_people(path: Path) -> pd.DataFrame:
    table = LabelTable(path, required={"id": ("id",), "hoehnyahr": ("hoehnyahr",)})
    wanted = _COVARIATES | {name: name for name in _SCORES}
    people = pd.DataFrame({new: table.numbers(old) for old, new in wanted.items() if old in table}, table.texts("id"))
    if "height_m" in people:
        people["height_m"] = people["height_m"].where(people["height_m"] < 3, people["height_m"] / 100)  # Ju used cm
    if "sex" in people:
        people["sex"] = people["sex"].map({1: "male", 2: "female"})
    return people[~people.index.duplicated()]


def _changed_files(listing: Path, walks: dict[str, Path]) -> list[str]:
    if not listing.is_file():
        return []
    published = {
        name: checksum
        for checksum, _, name in (
            line.strip().partition(" ") for line in listing.read_text(encoding="latin-1").splitlines()
        )
    }
    changed = [name for name, path in walks.items() if name in published and sha256_of(path) != published[name]]
    return [f"These files differ from their published checksums: {', '.join(changed)}."] if changed else []


def _forces(path: Path) -> tuple[Array, Array | None]:
    """(frames, 18), and their times if the walk skips any.

    A file as published needs none of the general reader's detection, which takes most of its time.
    """
    if 0 < path.stat().st_size < _PUBLISHED_BYTES:
        with contextlib.suppress(ValueError, UserWarning), warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)  # of a file without rows
            table = np.loadtxt(path, comments=None, ndmin=2, encoding="ascii")
            is_whole = table.shape[1] == 19 and len(table) > 1 and np.isfinite(table).all()
            if is_whole and np.allclose(np.diff(table[:, 0]), 0.01, atol=2e-4):
                return table[:, 1:], None
    recording = read(path)
    if len(recording.channels) != 18 or recording.sampling_rate_hz != 100:
        raise ValueError(
            f"{path} has {len(recording.channels) + 1} columns at {recording.sampling_rate_hz:g} Hz, "
            "not gaitpdb's 19 at 100 Hz; download it again"
        )
    return np.column_stack(list(recording.channels.values())), recording.times_s


def _read_walk(path: Path, name: re.Match[str], people: pd.DataFrame) -> Trial:
    subject, study, group, number = name.groups()
    forces, times_s = _forces(path)
    labels: dict[str, str | float] = {
        "group": "control" if group == "Co" else "patient",
        "study": study,
        "task": "dual" if number == "10" else "usual",
    }
    stage = 0.0 if group == "Co" else people["stage"].get(subject, np.nan)
    if not np.isnan(stage):
        labels["severity"] = f"{stage:g}"
    scores = people.filter(_SCORES).reindex([subject]).iloc[0].dropna()
    labels |= {str(scale): float(score) for scale, score in scores.items()}
    return Trial(path.stem, subject, forces.astype(np.float32), labels, times_s)
