"""The recordings that a study's report shows on the interactive view, each with a model that had not seen it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any, cast

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import Array, evenly
from gaitlens._helpers.words import number
from gaitlens.analyses import Analysis, Design, HeldOut, Report, Summary
from gaitlens.datasets.cohort import Cohort
from gaitlens.evaluation.examples import Examples
from gaitlens.evaluation.moments import FROZEN, without_skips
from gaitlens.intake.cutting import cut_signal, end_to_end
from gaitlens.intake.signals import Signal
from gaitlens.model import Model, with_parts
from gaitlens.model.inputs import Cycles, WholeRecording
from gaitlens.report.study_pages import VIEW, at_chance_words
from gaitlens.viewing.episode_scenes import episode_scene, segmented_or_refused, walking_references
from gaitlens.viewing.scenes import Shown
from gaitlens.viewing.window_scenes import window_scene

_METHOD, _BYTES, _SHARE_OF_WORK = "lrp_epsilon", 1_500_000, 0.2
_BEFORE_S, _LENGTH_S, _MOST_CYCLES = 30, 120, 8


@dataclass(frozen=True, eq=False)
class _Exhibit:
    row: int  #: of the example that it was chosen by
    truth: str
    signal: Signal  #: for cycles, the values are (cycles, points, joints)


def _middle_row(index: pd.DataFrame) -> int:
    return int(index.index[len(index) // 2])


def _rows_by_label(examples: Examples) -> list[int]:
    """One at either end of the first label, whatever the model makes of it."""
    task = examples.tasks[0]
    index = examples.index[examples.known(task)]
    labels = index[task.column]
    ends = [name for name in task.classes if (labels == name).any()] or [labels.min(), labels.max()]
    control = task.reference if task.reference in ends else ends[0]
    case = next(name for name in reversed(ends) if name != control)
    return [_middle_row(index[labels == name]) for name in (case, control)]


def _row_with_usual_freezing(examples: Examples) -> list[int]:
    """In the recording with the median amount, among those that have any."""
    frozen = examples.index[examples.index[FROZEN.column] == "1"]
    amounts = frozen.groupby("trial").size().sort_values(kind="stable")
    return [_middle_row(frozen[frozen["trial"] == amounts.index[len(amounts) // 2]])]


def _excerpt(cohort: Cohort, entry: pd.Series, length: int) -> Signal:
    """Round an example, which stays one of its windows."""
    trial, start, rate_hz = cohort.trials[entry["trial"]], entry["start"], cohort.sampling_rate_hz
    frames = max(round(_LENGTH_S * rate_hz), 2 * length)
    before = max(round(_BEFORE_S * rate_hz), start + frames - len(trial.signal))
    first = start - min(start, before, frames - length) // length * length
    part = np.arange(first, min(first + frames, len(trial.signal)))
    frozen = trial.frozen[part] if trial.frozen is not None and np.any(trial.frozen) else None
    name, times = PurePath(trial.name).name, cohort.time_of(trial, part)
    return Signal(name, trial.signal[part], rate_hz, cohort.channels, cohort.units, times, frozen)


def _cycles(cohort: Cohort, examples: Examples, entry: pd.Series) -> Signal:
    column = examples.tasks[0].column
    is_alike = (examples.index["subject"] == entry["subject"]) & (examples.index[column] == entry[column])
    curves: Array = evenly(examples.x[is_alike.to_numpy()], _MOST_CYCLES)
    return Signal(f"cycles of {entry['subject']}", curves, cohort.sampling_rate_hz, cohort.channels)


def _show(model: Model, signal: Signal, gait: Mapping[str, Any]) -> Shown:
    if isinstance(model.input, WholeRecording):
        segmentation = segmented_or_refused(model, signal)
        walking = walking_references(model, signal, segmentation, None)
        return episode_scene(model, signal, segmentation, walking, _METHOD, _BYTES, share=_SHARE_OF_WORK)
    are_cycles = isinstance(model.input, Cycles)
    cut = end_to_end(signal.name, signal.values, model) if are_cycles else cut_signal(model, signal, [])
    return window_scene(model, cut.with_gait(model, gait), _METHOD, _BYTES, share=_SHARE_OF_WORK)


class Showcase(Analysis):
    """The exhibits are chosen before any training."""

    place = None

    @staticmethod
    def suits(design: Design) -> bool:
        return design.learner.is_network

    def __init__(self, design: Design) -> None:
        cohort = without_skips(design.cohort) if design.example == "moment" else design.cohort
        examples, are_cycles = design.examples, design.example == "cycle"
        is_freezing, self.exhibits = examples.tasks[0] is FROZEN, list[_Exhibit]()
        for row in _row_with_usual_freezing(examples) if is_freezing else _rows_by_label(examples):
            entry = cast(pd.Series, examples.index.loc[row])
            labels = [
                task.title_of(number(entry[task.column])) for task in examples.tasks if pd.notna(entry[task.column])
            ]
            truth = "Rated freezes are marked in black." if is_freezing else f"It is labelled {', '.join(labels)}."
            length = examples.x.shape[1] if examples.x.ndim > 2 else 1
            signal = _cycles(cohort, examples, entry) if are_cycles else _excerpt(cohort, entry, length)
            self.exhibits.append(_Exhibit(row, truth, signal))

    def observe(self, fold: HeldOut) -> list[tuple[int, str, Shown]]:
        scenes = []
        for position, exhibit in enumerate(self.exhibits):
            if exhibit.row in fold.examples.index.index:
                model = with_parts(fold.estimator._to_model(), channels=exhibit.signal.channels)
                model.card.task = fold.examples.tasks[0].name
                model.card.class_titles = {task.name: task.titles for task in fold.examples.tasks}
                gait = {str(name): values[exhibit.row] for name, values in fold.examples.gait.items()}
                scenes.append((position, exhibit.truth, _show(model, exhibit.signal, gait)))
        return scenes

    def draw(self, report: Report, findings: list[list[tuple[int, str, Shown]]], summary: Summary) -> None:
        section = report.section(VIEW)
        section.text(
            "These were chosen by their labels before training, and are shown with a model that had not seen them."
        )
        if void := at_chance_words(summary, list(summary.tasks)):
            section.warning(f"The verdict is chance, so the maps {void}.")
        for _, truth, shown in sorted((scene for fold in findings for scene in fold), key=lambda scene: scene[0]):
            section.heading(shown.scene.name)
            section.text(" ".join([truth, *shown.result, *shown.of_gait_inputs]))
            section.scene(shown.scene)
