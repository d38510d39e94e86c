"""Measuring the gait of many recordings: `gaitlens gait`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from gaitlens._helpers.files import PathLike
from gaitlens._helpers.findings import finding, grouped
from gaitlens._helpers.progress import tracked
from gaitlens._helpers.version import VERSION
from gaitlens._helpers.words import without_folders
from gaitlens.datasets.walkers import height_in
from gaitlens.datasets.walks import ListedWalk, listed_walks
from gaitlens.gait.measuring import Gait, measure
from gaitlens.gait.sensors import parse_placement
from gaitlens.report.document import Section
from gaitlens.report.gait_pages import MOST_DRAWN, gait_report, recording_section, sentence
from gaitlens.report.result import StudyResult

TABLES = ("strides", "parameters", "turns")


def _measured(
    walk: ListedWalk, placement: str | None, height_m: float | None, feet: Mapping[str, Sequence[str]]
) -> Gait:
    recording = walk.read()
    gait = measure(recording, walk.placement or placement, walk.height_m or height_m, **feet)
    gait.notes += recording.notes
    return gait


def _named(table: pd.DataFrame, walk: ListedWalk) -> pd.DataFrame:
    table.insert(0, "recording", walk.name)
    return table


def measure_recordings(
    data: Sequence[PathLike],
    *,
    placement: str | None = None,
    height: float | None = None,
    left: Sequence[str] = (),
    right: Sequence[str] = (),
    **reading: Any,
) -> StudyResult:
    """`data` are recordings, or tables of them. A row's own placement and height prevail over those given here.

    A recording that cannot be read, or shows no stride, gets a row that says why. If none shows one, that is an error.
    """
    parse_placement(placement)
    height_m = None if height is None else height_in({"height": height})
    walks = list(listed_walks(data, reading))
    rows, strides, turns = [], [], []
    sections, warnings = list[Section](), list[str]()
    for position, walk in enumerate(tracked(walks, "measuring")):
        try:
            gait = _measured(walk, placement, height_m, {"left": left, "right": right})
        except (ValueError, OSError) as error:
            problem = str(error).removeprefix(f"{walk.path}: ")
            rows.append({"strides": 0, "source": "", "problem": sentence(problem), "notes": ""})
            continue
        notes = " ".join(map(sentence, gait.warnings + gait.notes))
        rows.append(gait.parameters() | {"source": gait.source, "problem": gait.problem, "notes": notes})
        warnings += [f"{without_folders(walk.name)}: {warning}." for warning in gait.warnings]
        if not gait.problem:
            strides.append(_named(gait.strides(), walk))
            turns.append(_named(gait.turns(), walk))
        room = MOST_DRAWN - len(sections)
        if room > 0 and (room > MOST_DRAWN // 2 or room >= len(walks) - position or gait.problem or gait.warnings):
            sections.append(recording_section(walk.name, gait))

    failed = [(walk, row["problem"]) for walk, row in zip(walks, rows, strict=True) if not row["strides"]]
    if not strides:
        others = f" Nor do the other {len(walks) - 1}." if len(walks) > 1 else ""
        raise ValueError(f"{failed[0][0].name} gives no strides. {failed[0][1]}{others}")
    warnings = grouped(warnings)
    if failed:
        names = [without_folders(walk.name) for walk, _ in failed]
        warnings.insert(0, finding("These give no strides", names, "parameters.csv says why."))
    values = pd.DataFrame(rows, columns=list(next(row for row in rows if row["strides"])))
    about = pd.DataFrame([walk.about for walk in walks], index=values.index)
    about = about.rename(columns=lambda name: f"table:{name}" if name in ("recording", *values) else name)
    parameters = pd.concat([pd.Series([walk.name for walk in walks], name="recording"), about, values], axis=1)
    tables = dict(zip(TABLES, (pd.concat(strides), parameters, pd.concat(turns)), strict=True))
    metrics = {
        "study": "gait",
        "version": VERSION,
        "recordings": len(walks),
        "measured": len(strides),
        "warnings": warnings,
    }
    report = gait_report(parameters, sections, warnings)
    return StudyResult(metrics, pd.DataFrame(), None, report, tables, _read=[*data, *(walk.path for walk in walks)])
