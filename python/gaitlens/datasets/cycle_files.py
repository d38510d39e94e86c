"""Gait cycles from files: a table of recordings, ready-made curves, and two public sets."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import Array, runs
from gaitlens._helpers.files import PathLike, existing_file
from gaitlens._helpers.findings import Finding, left_out
from gaitlens._helpers.words import class_name, name_key
from gaitlens.datasets import archive
from gaitlens.datasets.covariates import covariate_keys, people_in
from gaitlens.datasets.cycle_selection import POINTS, CycleSet, Walk, all_cycles, select_cycles
from gaitlens.datasets.spans import Rating
from gaitlens.datasets.table import REQUIRED
from gaitlens.datasets.table_reading import RecordingTable
from gaitlens.datasets.traits import file_traits
from gaitlens.gait.measuring import gait_numbers
from gaitlens.readers import read
from gaitlens.readers.formats.numpy_files import npz_arrays
from gaitlens.readers.labels import LabelTable
from gaitlens.recordings import legs
from gaitlens.recordings.matching import renamed

ANGLES_CREDIT = (
    "Curves compiled by Minhas et al. (J Appl Stat 53(3)) from Shida et al. "
    "(Front Neurosci 17:992585) and Fukuchi et al. (PeerJ 6:e4640)"
)
FREEZE_TRIAL_CREDIT = "The example trial of Filtjens's MS-GCN repository (MIT licence)"
_FREEZE_TRIAL_MARKERS = ("SACR", "LASI", "LKNE", "LANK", "LTOE", "RASI", "RKNE", "RANK", "RTOE")


def _file_named(folder: Path, name: str, data_set: str) -> Path:
    found = next((path for path in archive.files_under(folder) if path.name == name), None)
    if found is None:
        raise archive.OtherDataError(f"{folder} is not the {data_set} data set: it has no {name}")
    return found


def _points(table: LabelTable, stem: str) -> Array:
    return np.column_stack([table.numbers(f"{stem}{point}") for point in range(POINTS)])


def _by_cycle(
    rows: pd.DataFrame, points: Array, keys: list[str], joints: list[str], place: str
) -> tuple[Array, pd.DataFrame]:
    """From a row for each cycle and joint to one for each cycle."""
    groups = rows.groupby(keys, sort=False, dropna=False).indices
    for key, at in groups.items():
        if sorted(rows["joint"].iloc[at]) != sorted(joints):
            raise ValueError(
                f"{place}: the cycle {key} has rows for {list(rows['joint'].iloc[at])}; "
                f"it needs one for each of {joints}"
            )
    order = np.array(
        [at[np.argsort([joints.index(joint) for joint in rows["joint"].iloc[at]])] for at in groups.values()]
    )
    return points[order].transpose(0, 2, 1), rows.iloc[order[:, 0]].drop(columns="joint")


def load_angles(data: PathLike) -> CycleSet:
    """The sagittal cycles of the 22 patients, ON and OFF, with the tasks "freezer" and "medication".

    The file's controls come from another lab and age group, so they are left out.
    """
    with archive.opened(data) as folder:
        table = LabelTable(_file_named(folder, "Parkinsons_Data.csv", "angles"), {"sessionid": ("sessionid",)})
        info = LabelTable(_file_named(folder, "PDGinfo.csv", "angles"), {"id": ("id",)})
    rows = pd.DataFrame(
        {
            "session": table.texts("SessionID"),
            "side": table.texts("Side"),
            "joint": [name.lower().removesuffix("angles") for name in table.texts("VariableName")],
        }
    )
    kept = (rows["session"].str.startswith("SUB") & rows["joint"].isin(legs.JOINTS)).to_numpy() & (
        np.array(table.texts("Dim")) == "2"
    )
    curves, cycles = _by_cycle(
        rows[kept], _points(table, "GCpc")[kept], ["session", "side"], list(legs.JOINTS), str(table.path)
    )
    subjects, states = zip(*(session.split("_") for session in cycles["session"]), strict=True)
    group = dict(zip(info.texts("id"), (name.removesuffix("s") for name in info.texts("FoG group")), strict=True))
    cycles = cycles.assign(
        subject=subjects,
        recording=cycles["session"] + "_" + cycles["side"],
        medication=[state.upper() for state in states],
        freezer=[group.get(s) for s in subjects],
    )
    people = people_in(info, covariate_keys(info.columns(), ()), info.texts("id"))
    return CycleSet("angles", curves, cycles, ["freezer", "medication"], credit=ANGLES_CREDIT, people=people)


def load_freeze_trial(data: PathLike) -> Walk:
    """The one marker trial with a freeze."""
    with archive.opened(data) as folder:
        recording = read(
            _file_named(folder, "markers.npy", "freeze-trial"), sampling_rate_hz=100, names=_FREEZE_TRIAL_MARKERS
        )
        frozen = np.loadtxt(_file_named(folder, "labels.csv", "freeze-trial")) > 0
    return Walk.from_recording(recording, "freeze-trial", frozen)


def load_cycles(
    path: PathLike,
    *,
    label: str | None = None,
    seed: int = 0,
    covariates: Sequence[str] = (),
    channel_map: Mapping[str, str] | None = None,
    **reading: Any,
) -> CycleSet:
    """Cycles from a table of recordings, a table of 101-point curves, or an NPZ file. See docs/your-data.md.

    `reading` holds keywords for `gaitlens.read`, and `freezes_from`, `valid_from` and `outcomes` as in `load_table`.
    `channel_map` gives a recording's own name for an angle or a marker, by its usual one.
    """
    file = existing_file(path)
    if file.suffix.lower() == ".npz":
        if covariates:
            raise ValueError(f"{file} has no columns for the covariates {list(covariates)}; give the cycles as a table")
        return replace(_from_npz(file), _files=[file])
    table = LabelTable(file, {"subject": REQUIRED["subject"]})
    stems = [
        found[1]
        for key in table.columns()
        if (found := re.fullmatch(r"(.*)100", key)) and all(f"{found[1]}{point}" in table for point in range(POINTS))
    ]
    if stems and reading.get("freezes_from"):
        raise ValueError(f"{file} holds ready-made curves, which have no freezes; drop --freezes-from")
    if stems:
        outcomes = list(map(name_key, reading.get("outcomes", ())))
        return replace(_from_curves(table, stems, label, covariates), _files=[file], outcomes=outcomes)
    recordings = RecordingTable(file, covariates, **reading)
    cycles = _from_recordings(recordings, label, seed, channel_map or {})
    return replace(cycles, _files=recordings.files(), outcomes=recordings.outcomes)


def _from_npz(path: Path) -> CycleSet:
    try:
        arrays = npz_arrays(path)
        curves, labels, subjects = (
            next(arrays[key] for key in keys if key in arrays)
            for keys in (("curves", "cycles", "X"), ("labels", "y"), ("subjects", "groups"))
        )
    except (StopIteration, ValueError) as error:
        raise ValueError(
            f"{path}: {str(error) or 'it needs the arrays curves (cycles, 101, joints), labels and subjects'}"
        ) from None
    if curves.ndim != 3 or labels.shape != (len(curves),) or subjects.shape != labels.shape:
        raise ValueError(
            f"{path}: curves, labels and subjects are shaped {curves.shape}, {labels.shape} and {subjects.shape}; "
            "give (cycles, 101, joints) and one label and subject for each"
        )
    names = [
        None if pd.isna(label) or label == "" else class_name(label)
        for label in (labels.astype(str) if labels.dtype.kind == "S" else labels).tolist()
    ]
    joints = (
        arrays["joints"].astype(str).tolist()
        if "joints" in arrays
        else legs.JOINTS
        if curves.shape[2] == 3
        else [f"joint {i + 1}" for i in range(curves.shape[2])]
    )
    return CycleSet(
        path.name,
        curves.astype(float),
        pd.DataFrame({"subject": subjects.astype(str), "label": names}),
        ["label"],
        joints,
    )


def _from_curves(table: LabelTable, stems: list[str], label: str | None, covariates: Sequence[str]) -> CycleSet:
    """Either a row for each cycle, with hip_0 to ankle_100, or a row for each cycle and joint, with 0 to 100."""
    task = name_key(label or "label")
    rows = pd.DataFrame(
        {"subject": table.categories("subject", numbers_alike=False), task: table.categories(label or "label")}
    )
    if rows["subject"].isna().any():
        raise ValueError(
            f"{table.place(int(rows['subject'].isna().argmax()), 'subject')} is empty; every cycle needs its subject"
        )
    keys = covariate_keys(table.columns(), ()) + [name_key(name) for name in covariates]
    people = people_in(table, keys, rows["subject"].tolist())
    points = {f"{stem}{point}" for stem in stems for point in range(POINTS)}
    others = [key for key in table.columns() if key not in {*points, "subject", task, "joint", "cycle"}]
    rows = rows.assign(**{f"about:{key}": table.categories(key) for key in others})
    if "joint" in table and len(stems) == 1:
        rows["joint"] = [name.lower() for name in table.texts("joint")]
        rows["cycle"] = table.texts("cycle") if "cycle" in table else rows.groupby(["subject", "joint"]).cumcount()
        joints = list(rows["joint"].unique())
        curves, rows = _by_cycle(rows, _points(table, stems[0]), ["subject", task, "cycle"], joints, str(table.path))
    else:
        joints, curves = [stem or "angle" for stem in stems], np.stack([_points(table, stem) for stem in stems], axis=2)
    return CycleSet(
        table.path.name,
        curves,
        rows.assign(recording=[f"line {table.lines[row]}" for row in rows.index]),
        [task],
        joints,
        notes=table.notes,
        people=people,
    )


def _apply_rating(walk: Walk, times_s: Array, rating: Rating | None, notes: list[str]) -> None:
    """Frames without a rating become missing, so that no cycle is cut from them."""
    usable = np.zeros(len(times_s), dtype=bool) if rating is None else rating.usable_at(times_s)
    if not usable.all():
        notes.append(f"{walk.name}: {1 - usable.mean():.0%} of its frames are invalid or unrated, and give no cycle.")
    for angles in walk.angles.values():
        angles[~usable] = np.nan
    if rating is not None and (frozen := rating.frozen_at(times_s)) is not None:
        walk.freezes = [(start, end) for start, end in runs(frozen).tolist()]


def _from_recordings(table: RecordingTable, label: str | None, seed: int, channel_map: Mapping[str, str]) -> CycleSet:
    """With freeze intervals and no `label`, the cycles before freezes; otherwise every cycle, under its recording's
    label.
    """
    walks, times, from_markers, about_walks, traits = [], [], [], [], []
    for entry, recording in table.recordings():
        recording = renamed(recording, channel_map)
        traits.append(file_traits(recording, [*recording.angles, *recording.markers]))
        labels = {"task": entry.labels.get("condition", "")} | entry.labels
        walks.append(Walk.from_recording(recording, entry.subject, None, labels))
        times.append(recording.frame_times_s)
        if not any(legs.has_stored_angles(recording, side) for side in ("left", "right")):
            from_markers.append(entry.name)
        gait = {f"gait:{name}": value for name, value in gait_numbers(recording).items()}
        about_walks.append({"recording_s": recording.duration_s, **gait})
    for walk, own_times, rating in zip(walks, times, table.ratings(), strict=True):
        _apply_rating(walk, own_times, rating, table.notes)
    if 0 < len(from_markers) < len(walks):
        table.notes.append(
            f"Angles come from markers in {', '.join(from_markers)}, and from the file elsewhere. "
            "The two differ by an offset, which a model can mistake for a difference between people."
        )
    if table.has_freezes and label is None:
        # What is said of a whole walk would include its freeze, so these cycles do not get it.
        cycles = select_cycles(walks, table.path.name, seed)
    else:
        task = table.label_key(label)
        curves, rows = all_cycles(walks)
        rows = rows.join(pd.DataFrame(about_walks), on="walk")
        cycles = CycleSet(
            table.path.name,
            curves,
            rows.assign(**{task: [walks[number].labels.get(task) for number in rows["walk"]]}),
            [task],
        )
    used = set(cycles.table["walk"])
    known = {place for note in table.notes if isinstance(note, Finding) and note.people for place in note.places}
    if unused := [
        entry for number, entry in enumerate(table.entries) if number not in used and entry.name not in known
    ]:
        reason = "No complete cycle, or none that was drawn"
        table.notes.append(left_out(reason, [(entry.name, entry.subject) for entry in unused]))
    cycles.notes += table.notes
    cycles.people = table.people()
    about = pd.DataFrame([entry.labels | own for entry, own in zip(table.entries, traits, strict=True)])
    cycles.table = cycles.table.join(about.drop(columns=cycles.tasks, errors="ignore").add_prefix("about:"), on="walk")
    return cycles
