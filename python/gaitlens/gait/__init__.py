"""Strides and gait parameters from any source. The headers measure, and this package chooses the signals."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import pandas as pd

from gaitlens.gait.measuring import Gait, measure
from gaitlens.recordings.recording import Recording

__all__ = ["gait_parameters", "strides"]


def _told(table: pd.DataFrame, gait: Gait) -> pd.DataFrame:
    for warning in gait.warnings:
        warnings.warn(f"{gait.name}: {warning}", stacklevel=3)
    table.attrs |= {"source": gait.source, "notes": [*gait.warnings, *gait.notes]}
    return table


def strides(
    recording: Recording,
    placement: str | None = None,
    height_m: float | None = None,
    *,
    left: str | Sequence[str] = (),
    right: str | Sequence[str] = (),
) -> pd.DataFrame:
    """A row for each stride, from stored events, loads, markers, poses, inertial sensors or joint angles.

    Parameters
    ----------
    recording : Recording
        From `gaitlens.read`.
    placement : str, optional
        Of an inertial sensor: "foot", "shank" or "lower_back", or with a side, as in "left_foot". By default it comes
        from the channels' names, or else from the signal, with a warning.
    height_m : float, optional
        The person's height. Lengths from the lower back need it.
    left, right : str or sequence of str
        Each foot's force or switch channels, where their names do not tell.

    Returns
    -------
    DataFrame
        `side`, `start_s`, `toe_off_s`, `end_s`, `stride_time_s`, `stride_length_m`, `speed_m_s`, `turning`, `bout` and
        more; docs/gait-parameters.md defines them. `start_s` and `end_s` are initial contacts of one foot. What the
        source cannot give, or what cannot be right, is NaN. `attrs` has the `source`, and `notes` on assumptions.
        If the signals show no walking, it has no rows, and a warning says why.

    Raises
    ------
    ValueError
        If the recording has no signal from which strides could be found.
    """
    gait = measure(recording, placement, height_m, left, right)
    if not gait.has_source:
        raise ValueError(gait.refusal)
    if gait.problem:
        warnings.warn(gait.refusal, stacklevel=2)
    return _told(gait.strides(), gait)


def gait_parameters(
    recording: Recording,
    placement: str | None = None,
    height_m: float | None = None,
    *,
    left: str | Sequence[str] = (),
    right: str | Sequence[str] = (),
) -> pd.DataFrame:
    """A table of one row: cadence, stride length, speed, phases, variability, asymmetry, turns, loads and joint ranges.

    The arguments are those of `strides`. Means are over all strides. Variability and asymmetry leave out turns, and the
    first and last stride of each bout.

    Returns
    -------
    DataFrame
        Indexed by the recording's name; docs/gait-parameters.md defines the columns. `source` says where the contacts
        came from. What the source cannot give, or what cannot be right, is NaN. `attrs["notes"]` says what was assumed.

    Raises
    ------
    ValueError
        If the recording shows no stride. It gives the cause for each source that was tried.
    """
    gait = measure(recording, placement, height_m, left, right)
    if gait.problem:
        raise ValueError(gait.refusal)
    row = gait.parameters() | {"source": gait.source}
    return _told(pd.DataFrame([row], pd.Index([recording.name], name="recording")), gait)
