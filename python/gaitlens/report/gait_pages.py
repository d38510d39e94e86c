"""The report of `gaitlens gait`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gaitlens._helpers.words import counted, number, without_folders
from gaitlens.gait.measuring import Gait
from gaitlens.plots.gait_plots import events_figure
from gaitlens.report.document import Report, Section

MOST_DRAWN = 40
_MOST_ROWS = 400
#: By column: the title, and the decimals to show. The first six are in the overview.
_TITLES = {
    "strides": ("strides", 0),
    "speed_m_s": ("speed (m/s)", 2),
    "stride_length_m": ("stride length (m)", 2),
    "cadence_steps_per_min": ("cadence (steps/min)", 0),
    "stance_percent": ("stance (% of the stride)", 1),
    "stride_time_cv_percent": ("stride time variability (CV, %)", 1),
    "stride_time_s": ("stride time (s)", 2),
    "double_support_percent": ("double support (% of the stride)", 1),
    "step_time_asymmetry_percent": ("step time asymmetry (%)", 1),
    "swing_time_asymmetry_percent": ("swing time asymmetry (%)", 1),
    "stride_length_cv_percent": ("stride length variability (CV, %)", 1),
    "step_length_m": ("step length (m)", 2),
    "step_width_m": ("step width (m)", 2),
    "contact_angle_deg": ("foot angle at contact (\u00b0, toes up)", 0),
    "clearance_m": ("highest lift of the foot (m)", 2),
    "heel_load_percent": ("peak heel load (% of body weight)", 0),
    "forefoot_load_percent": ("peak forefoot load (% of body weight)", 0),
    "cop_travel_percent": ("travel of the centre of pressure (% of the sensors' span)", 0),
    "hip_range_deg": ("hip range of motion (\u00b0)", 0),
    "knee_range_deg": ("knee range of motion (\u00b0)", 0),
    "ankle_range_deg": ("ankle range of motion (\u00b0)", 0),
    "knee_flexion_swing_deg": ("peak knee flexion in swing (\u00b0)", 0),
    "arm_swing_deg": ("arm swing (\u00b0)", 0),
    "arm_swing_asymmetry_percent": ("arm swing asymmetry (%)", 0),
    "trunk_lean_deg": ("forward lean of the trunk (\u00b0)", 0),
    "turns": ("turns", 0),
    "turn_time_s": ("duration of a turn (s)", 1),
    "turn_speed_deg_s": ("mean speed of a turn (\u00b0/s)", 0),
    "bouts": ("walking bouts", 0),
    "walking_s": ("time walking (s)", 0),
}
_METHOD = (
    "Means are over all strides, those in turns too. Variability and asymmetry leave out turns, and the first and last "
    "stride of each bout. A dash is a value that the source cannot give, or that was withheld."
)


def sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:].removesuffix('.')}."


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
        known = [(*_TITLES[key], float(values[key])) for key in _TITLES if np.isfinite(values[key])]
        section.table([{"measure": title, "value": number(value, digits)} for title, digits, value in known])
        section.items([sentence(note) for note in gait.notes])
    return section


def _overview(row: Mapping[str, Any]) -> dict[str, str]:
    cells = {title: number(float(row[key]), digits) for key, (title, digits) in list(_TITLES.items())[:6]}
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
