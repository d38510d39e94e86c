"""Reading a recording from any supported file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from gaitlens._helpers import limits
from gaitlens._helpers.arrays import Array
from gaitlens._helpers.files import PathLike, existing_file
from gaitlens._helpers.words import listed
from gaitlens.readers.arrays import frame_sheet, read_array
from gaitlens.readers.cleaning import drop_absurd_values
from gaitlens.readers.columns import recording_from
from gaitlens.readers.formats import format_of
from gaitlens.readers.options import ReadOptions
from gaitlens.readers.roles import assign_roles
from gaitlens.readers.selection import select_person
from gaitlens.readers.sheet import Sheet, find_name
from gaitlens.readers.source import Source
from gaitlens.readers.stated_units import state_units
from gaitlens.readers.timing import UnknownRateError, require_agreement
from gaitlens.recordings.recording import Recording

__all__ = ["read"]


def read(
    source: PathLike | pd.DataFrame | Array,
    *,
    sampling_rate_hz: float | None = None,
    names: Sequence[str] | None = None,
    skeleton: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    force_plates: bool = True,
    roles: Mapping[str, str] | None = None,
    select: str | None = None,
    units: Mapping[str, str] | None = None,
) -> Recording:
    """Reads a file, a folder of OpenPose frames, a pandas frame or an array. docs/formats.md lists the formats.

    Parameters
    ----------
    sampling_rate_hz
        For data without a time column. Where the file gives a rate, the two must agree.
    names
        For data without a header: the names of its columns, or of the joints of a (frames, joints, 3) array.
    skeleton
        For a pose table without a header: the built-in skeleton whose joints it holds in order.
    encoding, decimal, sheet
        For tables where these cannot be told from the file.
    force_plates
        Whether to compute calibrated forces from the plates of a C3D file.
    roles
        By column: "signal", "time", "counter", "id", "label" or "confidence", where the guess is wrong.
    select
        For a file that holds several recordings: an array or group, a person, or rows as in "subject=3".
    units
        By column, marker or angle: its unit, where the file states none or a wrong one. A * stands for any text.
    """
    options = ReadOptions(
        sampling_rate_hz, names, skeleton, encoding, decimal, sheet, force_plates, roles, select, units
    )
    recording = read_with(source, options)
    require_columns(roles or {}, list(recording.roles), recording.name or "it")
    return recording


def require_columns(roles: Mapping[str, str], columns: Sequence[str], owner: str) -> None:
    if unknown := [name for name in roles if find_name(name, columns) is None]:
        raise ValueError(f"a role is given for {unknown[0]!r}, but {owner} has the columns {listed(columns, 25)}")


def read_with(source: PathLike | pd.DataFrame | Array, options: ReadOptions) -> Recording:
    """As `read`, but a role may be for a column that only other files have."""
    if isinstance(source, pd.DataFrame | np.ndarray):
        path, place = None, "the data frame" if isinstance(source, pd.DataFrame) else "the array"
    else:
        path = Path(source).expanduser() if Path(source).expanduser().is_dir() else existing_file(source)
        place = str(path)
    try:
        if path is not None:
            limits.require_at_most(path.stat().st_size, limits.FILE_BYTES, "its size in bytes")
            found = format_of(file := Source(path, options)).read(file)
        elif isinstance(source, pd.DataFrame):
            found = frame_sheet(source, "pandas")
        else:
            found = read_array(np.asanyarray(source), options)
        recording = recording_from(found, options) if isinstance(found, Sheet) else found
        _finish(recording, options)
    except UnicodeError as error:
        raise ValueError(
            f"{place}: its text cannot be decoded ({error}); save it as UTF-8, or state its encoding"
        ) from None
    except ValueError as error:
        raise (UnknownRateError if isinstance(error, UnknownRateError) else ValueError)(f"{place}: {error}") from None
    recording.name = path.name if path else ""
    return recording


def _finish(recording: Recording, options: ReadOptions) -> None:
    """What every format needs."""
    require_agreement(recording.sampling_rate_hz, options.sampling_rate_hz)
    if options.select and not recording.selection:
        select_person(recording, options.select)
    state_units(recording, options.units or {})
    drop_absurd_values(recording)
    assign_roles(recording, options)
