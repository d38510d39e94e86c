"""`gaitlens.applicability`: whether a model can judge what it is given."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import real_array
from gaitlens.intake.applicability import Applicability, of_examples
from gaitlens.intake.frames import frame_as_recording
from gaitlens.intake.prepared import Intake, has_names
from gaitlens.model.inputs import Clips, Cycles, WholeRecording
from gaitlens.recordings.recording import Recording
from gaitlens.relevance._clips import windows_for
from gaitlens.viewing.pages import model_to_apply


def _of_several(found: Sequence[Applicability]) -> Applicability:
    reasons = [f"Recording {number}: {reason}" for number, own in enumerate(found) for reason in own.reasons]
    stretches = pd.concat(
        [own.unjudged.assign(recording=number) for number, own in enumerate(found)], ignore_index=True
    )
    return Applicability(reasons, float(np.mean([own.judged_share for own in found])), stretches)


def _of_one(intake: Intake, source: Any) -> Applicability:
    """What cannot be read is an error. What can be read, but not brought to the model's form, is a reason."""
    if has_names(source) and not intake.reading and not intake.channel_map and intake.model.sampling_rate_hz:
        try:
            source = frame_as_recording(source, intake.model)
        except ValueError as error:
            return Applicability([f"{error}."], 0.0)
    recording = intake.recording(source)
    try:
        return intake.prepared(source if recording is None else recording).applicability
    except ValueError as error:
        return Applicability([f"{error}."], 0.0)


def applicability(
    model: Any,
    recording: Any,
    *,
    channel_map: Mapping[str, str] | None = None,
    height_m: float | None = None,
    **reading: Any,
) -> Applicability:
    """Whether a model can judge a recording, from the statistics in its card and from the gait checks.

    Parameters
    ----------
    model
        A fitted estimator, a `Model`, or the path of a model file.
    recording
        A file's path, a pandas frame, a `Recording`, or an array (frames, ...) in the model's channel order and units.
        Or what its `predict` takes: examples that follow one another, or a list of clips or recordings.
    channel_map, height_m, reading
        As in `gaitlens.view`.

    Returns
    -------
    Applicability
        `applies`, the `reasons` why not, the `judged_share`, and a table of the `unjudged` stretches.
    """
    intake = Intake(model_to_apply(model), reading, channel_map or {}, height_m)
    fitted, axes = intake.model, len(intake.model.example_shape)
    if isinstance(recording, str | os.PathLike | pd.DataFrame | Recording):
        return _of_one(intake, recording)
    if isinstance(recording, list | tuple) and not recording:
        raise ValueError("the list of recordings is empty; give one or more")
    is_listed = isinstance(recording, list | tuple) and np.ndim(recording[0]) in (0, axes)
    if not is_listed and np.ndim(recording) != axes + 1:
        return _of_one(intake, np.asarray(recording)[None] if isinstance(fitted.input, Cycles) else recording)
    if isinstance(fitted.input, WholeRecording) or np.ndim(recording[0]) == 0:
        return _of_several([_of_one(intake, own) for own in recording])
    raw = windows_for(fitted, recording).windows if isinstance(fitted.input, Clips) else real_array(recording, "X")
    fitted.condition(raw[:1])  # refuses another shape
    return of_examples(fitted, raw)
