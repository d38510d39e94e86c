"""The report of `gaitlens gait`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gaitlens._helpers.words import capitalised, counted, number, without_folders
from gaitlens.gait.measuring import Gait
from gaitlens.gait.titles import TITLES
from gaitlens.plots.gait_plots import events_figure
from gaitlens.report.document import Report, Section

MOST_DRAWN = 40
_MOST_ROWS = 400
_IN_OVERVIEW = list(TITLES)[:6]
_METHOD = (
    "Means are over all strides, those in turns too. Variability and asymmetry leave out turns, and the first and last "
    "stride of each bout. A dash is a value that the source cannot give, or that was withheld."
)


def sentence(text: str) -> str:
    return capitalised(text).removesuffix(".") + "."


def recording_section(name: str, gait: Gait) -> Section:
    """Its events on the signal, its parameters, and what was assumed."""
    section = Section(without_folders(name))
    for warning in [f"No strides. {gait.problem}"] if gait.problem else gait.warnings:
        section.warning(sentence(warning))
    traces = [
        (title, gait.to_file_time(np.arange(len(values)) / rate_hz), values)
        for title, rate_hz, values in gait.shown.traces()
    ]
    if not gait.problem or any(len(values) for *_, values in traces):
        caption = f"The strides from its {gait.source}. Check that each step has one mark of each kind."
        figure = events_figure(traces, gait.strides(), gait.turns())
        section.figure(figure, "The signal that was searched." if gait.problem else caption, downloads=())
    if not gait.problem:
        values = gait.parameters()
        known = [(*TITLES[key], float(values[key])) for key in TITLES if np.isfinite(values[key])]
        section.table([{"measure": title, "value": number(value, digits)} for title, digits, value in known])
        section.items([sentence(note) for note in gait.notes])
    return section


def _overview(row: Mapping[str, Any]) -> dict[str, str]:
    cells = {TITLES[key][0]: number(float(row[key]), TITLES[key][1]) for key in _IN_OVERVIEW}
    return {"recording": without_folders(row["recording"]), **cells, "source": row["source"].partition(" (left")[0]}


def gait_report(parameters: pd.DataFrame, sections: list[Section], warnings: list[str]) -> Report:
    """`parameters` has a row for each recording, and `sections` show some of them."""
    measured = parameters[parameters["strides"] > 0]
    summary = (
        f"{counted(int(measured['strides'].sum()), 'stride')} in {len(measured):,} of "
        f"{counted(len(parameters), 'recording')}."
    )
    report = Report("Gait", summary, warnings=warnings)
    overview = report.section("Parameters")
    overview.table([_overview(row) for row in measured.head(_MOST_ROWS).to_dict("records")], _METHOD)
    if len(measured) > _MOST_ROWS:
        overview.text(f"These are the first {_MOST_ROWS}; parameters.csv has all.")
    if len(sections) < len(parameters):
        overview.text(
            f"{counted(len(sections), 'recording')} are drawn below, with room kept for those that have a warning or "
            "no strides. To see another, give its file alone."
        )
    if len(failed := parameters[parameters["strides"] == 0]):
        causes = zip(failed["recording"], failed["problem"], strict=True)
        report.section("Without strides").items([f"{without_folders(name)}: {problem}" for name, problem in causes])
    report.sections += sections
    return report
