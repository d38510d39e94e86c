"""A model applied to a recording, as an interactive page."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from gaitlens._helpers.files import PathLike, write_atomically
from gaitlens.intake.prepared import UNNAMED, Intake
from gaitlens.report.document import Report
from gaitlens.report.figures import FORMATS, file_of
from gaitlens.report.scene import Scene
from gaitlens.report.scene_figure import scene_figure
from gaitlens.viewing.pages import Applier, add_record, model_to_apply

__all__ = ["View", "view"]


@dataclass(repr=False, eq=False)
class View:
    """What `view` returns. A notebook shows it."""

    _report: Report
    _scene: Scene

    def html(self) -> str:
        """The whole page. It needs no other file and no network."""
        return self._report.html()

    def save(self, path: PathLike) -> Path:
        """Writes the page as .html, or its static figure as .svg, .pdf or .png."""
        file = Path(path).expanduser()
        suffix = file.suffix.lower().removeprefix(".")
        if suffix in FORMATS:
            write_atomically(file, file_of(scene_figure(self._scene)[0], suffix))
        elif suffix in ("html", "htm"):
            write_atomically(file, self.html().encode("utf-8", "replace"))
        else:
            raise ValueError(f"cannot tell what to write to {file}; end its name in .html, .svg, .pdf or .png")
        return file

    def __repr__(self) -> str:
        report = self._report
        return "\n".join([report.summary, *report.warnings, self._scene.layers[0].sentence, *report.remarks])

    def _repr_html_(self) -> str:
        return self._report.framed()


def view(
    model: Any,
    recording: Any,
    *,
    reference: Any = None,
    method: str = "lrp_epsilon",
    height_m: float | None = None,
    channel_map: Mapping[str, str] | None = None,
    **reading: Any,
) -> View:
    """A page with the model's answer in words, and the signals coloured by relevance on an axis of time that zooms.

    Parameters
    ----------
    model
        A fitted estimator, a `Model`, a network with one input, or the path of a model file.
    recording
        A file's path, a pandas frame, a `Recording`, or an array (frames, ...) in the model's channel order and units.
        A model of gait cycles takes an array as (cycles, 101, joints).
    reference
        Another recording to compare with, such as the same person on medication. The page also offers the model's
        stored reference, and for freezing the person's own walking.
    method
        For the map that is measured from zero.
    height_m
        The person's height, for a model that takes stride lengths from a sensor on the lower back.
    channel_map
        By the model's channel, the recording's column for it, where their names differ.
    reading
        Keywords for `gaitlens.read`. An array needs `sampling_rate_hz` unless it is at the model's rate.
    """
    are_read = any(isinstance(own, str | os.PathLike | pd.DataFrame) for own in (recording, reference))
    if not are_read and (unused := sorted(set(reading) - {"sampling_rate_hz"})):
        raise TypeError(f"{unused[0]!r} is no keyword for an array or a Recording; the only one is sampling_rate_hz")
    applier = Applier(Intake(model_to_apply(model), reading, channel_map or {}, height_m), method, reference)
    applied = applier.apply(recording)
    shown = applier.show(applied)
    report = Report(shown.scene.name if shown.scene.name != UNNAMED else "A recording")
    applier.open(report, applied, shown)
    add_record(report, applier.model, [*applied.prepared.notes, *applier.reference_notes()])
    return View(report, shown.scene)
