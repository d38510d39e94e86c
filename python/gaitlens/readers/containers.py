"""Finding the recording among the arrays of a MATLAB, HDF5 or NPZ file."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd

from gaitlens._helpers import limits
from gaitlens._helpers.arrays import Array
from gaitlens._helpers.words import listed, name_key, name_words
from gaitlens.readers.arrays import as_columns, frame_sheet
from gaitlens.readers.columns import recording_from
from gaitlens.readers.container_settings import Settings, Tree, ancestors, group_of, leaf_of
from gaitlens.readers.options import ReadOptions
from gaitlens.readers.roles import time_unit
from gaitlens.readers.selection import HOW_TO_SELECT
from gaitlens.readers.sheet import Field, Sheet, fields_of, split_unit
from gaitlens.recordings.recording import Recording

_PART = re.compile(
    r"acc|gyr|mag|emg|force|grf|cop|quat|orient|press|angle|left|right|label|marker|baro|temp", re.IGNORECASE
)
_TAKE_WORDS = {"trial", "walk", "run", "take", "subject", "session", "recording", "rec"}
_FEW = 10  # an array that is no longer is a setting, such as a calibration matrix, if others are


def read_container(tree: Tree, options: ReadOptions, format: str, *, frames_first: bool = False) -> Recording:
    """Without `frames_first`, an array's longest axis is time, and arrays that may be separate trials need a choice."""
    choice = None if options.selects_rows else options.select
    lengths = {array.size for path, array in tree.items() if _is_time(path) and array.size > _FEW}
    frames = {
        path: array.shape[0] if frames_first else _frames(array.shape, lengths)
        for path, array in tree.items()
        if _is_series(array)
    }
    if not frames:
        raise ValueError(f"it holds no array of numbers, only {listed(list(tree), 12)}; save the signals as a matrix")
    if max(frames.values()) > _FEW and not choice:
        frames = {path: count for path, count in frames.items() if count > _FEW}
    paths = _chosen(tree, frames, choice) if choice else _only_candidate(tree, frames, frames_first)
    count = frames[paths[0]]
    if not any(map(_is_time, paths)):
        above = ancestors(paths[0])
        clocks = [path for path in frames if _is_time(path) and frames[path] == count and group_of(path) in above]
        paths = sorted(clocks, key=len)[-1:] + paths
    limits.require_at_most(sum(math.prod(tree[path].shape) for path in paths), limits.VALUES, "the number of values")

    notes = []
    if others := sorted(frames.keys() - set(paths)):
        notes.append(f"{listed(paths, 6)} was read, and not {listed(others, 6)}")
    signals = [path for path in paths if not _is_time(path)] or paths
    levels = zip(*(path.split("/")[:-1] for path in signals), strict=False)
    depth = len(list(takewhile(lambda groups: len(set(groups)) == 1, levels)))
    settings, fields = Settings(tree), []
    for path in paths:
        stem = ".".join(path.split("/")[min(depth, path.count("/")) :])
        array = _frames_first(tree, path, count, notes)
        array = array[:, 0] if array.shape[1:] == (1,) and not frames_first else array  # MATLAB has no vectors
        own = _fields(array, path, stem, settings, options, notes)
        if len(signals) > 1 and len(own) > 1 and all(len(field.name) == 1 for field in own):
            own = [replace(field, name=f"{stem}_{field.name}") for field in own]  # x, y and z serve several sensors
        fields += own
    for path in settings.texts(signals[0]):  # stamps or labels as text, one for each frame
        if tree[path].size == count > _FEW and count != len(fields):
            fields.append(Field(leaf_of(path), np.ravel(tree[path]).astype(str).astype(object)))
    limits.require_at_most(len(fields), limits.COLUMNS, "the number of columns", "put frames on the first axis")
    rates = {settings.rate(path) for path in signals} - {None}
    if len(rates) > 1:
        raise _ambiguous(tree, signals, f"its arrays have the rates {sorted(map(str, rates))} Hz")
    sheet = Sheet(format, fields, np.arange(count), notes, rates.pop() if rates else None)
    return replace(recording_from(sheet, replace(options, names=None)), selection=options.select or "")


def _is_series(array: Any) -> bool:
    return bool((array.dtype.kind in "fiub" or array.dtype.names) and math.prod(array.shape) > 1)


def _frames(shape: Sequence[int], of_clocks: set[int]) -> int:
    """The axis that is as long as a vector of times, or else the longest."""
    return max(of_clocks.intersection(shape) or shape)


def _is_time(path: str) -> bool:
    return time_unit(*split_unit(leaf_of(path))) is not None or name_words(leaf_of(path))[:1] in (["t"], ["time"])


def _only_candidate(tree: Tree, frames: dict[str, int], joins_all: bool) -> list[str]:
    """Arrays belong together if they have one length and are named like parts of one recording."""
    signals = [path for path in frames if not _is_time(path)] or list(frames)
    if len({frames[path] for path in signals}) > 1:
        raise _ambiguous(tree, signals, "its arrays do not have the same number of frames")
    unexplained = [path for path in signals if not _PART.search(leaf_of(path))]
    matrices = [path for path in unexplained if math.prod(tree[path].shape) > frames[path]]
    takes = [path for path in signals if set(name_words(leaf_of(path))) & _TAKE_WORDS]
    groups = {group_of(path) for path in signals}
    are_sensors = all(_PART.search(leaf_of(group)) for group in groups) and len(set(map(group_of, groups))) == 1
    if not joins_all and (len(matrices) > 1 or len(takes) > 1 or (len(groups) > 1 and not are_sensors)):
        raise _ambiguous(tree, signals, "it holds several arrays that may each be a recording")
    return [path for path in frames if frames[path] == frames[signals[0]] and group_of(path) in groups]


def _chosen(tree: Tree, frames: dict[str, int], choice: str) -> list[str]:
    """`choice` has arrays or groups, with commas between them and a slash or a dot after a group."""

    def steps(path: str) -> str:
        return "/".join(map(name_key, re.split(r"[./]", f"/{path.strip().strip('/')}/")))

    paths: list[str] = []
    for name in choice.split(","):
        found = [path for path in frames if steps(path).startswith(steps(name))]
        found = found or [path for path in frames if steps(name) in steps(path)]
        if not found:
            raise _ambiguous(tree, list(frames), f"it has no array {name.strip()!r}")
        longest = max(frames[path] for path in found)
        paths += [path for path in found if frames[path] > _FEW or longest <= _FEW]
    if len({frames[path] for path in paths}) > 1:
        raise _ambiguous(tree, paths, f"the arrays of {choice!r} do not have the same number of frames")
    return list(dict.fromkeys(paths))


def _ambiguous(tree: Tree, paths: Sequence[str], problem: str) -> ValueError:
    candidates = listed([f"{path} {tuple(tree[path].shape)}" for path in paths], 30)
    return ValueError(f"{problem}: {candidates}; choose one, a group, or several with commas, with {HOW_TO_SELECT}")


def _frames_first(tree: Tree, path: str, count: int, notes: list[str]) -> Array:
    array = np.asarray(tree[path])
    for key, operation in (("scale_factor", np.multiply), ("add_offset", np.add)):  # packed, as in netCDF
        if f"{path}/{key}" in tree:
            array = operation(array, float(np.asarray(tree[f"{path}/{key}"]).item()))
            notes.append(f"the {key} of {path} was applied")
    if array.shape[0] != count and array.ndim < 4:
        if array.size > count:
            notes.append(f"{path} {array.shape} was turned so that its longest axis is time")
        array = np.moveaxis(array, array.shape.index(count), 0)
    if array.ndim == 3 and array.shape[2] not in (2, 3) and array.shape[1] in (2, 3):
        array = array.swapaxes(1, 2)
    return array


def _fields_of_records(array: Array) -> list[Field]:
    parts = {
        name: array[name].astype(str) if array[name].dtype.kind in "SO" else array[name]
        for name in array.dtype.names or ()
    }
    frame = pd.DataFrame({name: list(part) if part.ndim > 1 else part for name, part in parts.items()})
    return frame_sheet(frame, "").fields


def _fields(
    array: Array, path: str, stem: str, settings: Settings, options: ReadOptions, notes: list[str]
) -> list[Field]:
    """Columns without names of their own are named after the `stem`."""
    if array.dtype.names:
        return _fields_of_records(array)
    width = array.shape[1] if array.ndim > 1 else 1
    is_clock = _is_time(path) and width == 1 and np.mean(np.diff(array.ravel().astype(float)) < 0) < 0.2
    names = None
    if array.ndim > 1 and not is_clock:
        fits = options.names and (len(options.names) == width or array.ndim == 3)
        names = options.names if fits else settings.names(path, width)
    values, headers = as_columns(array, stem, replace(options, names=names), notes)
    numbered = [stem] if array.ndim == 1 else [f"{stem}_{i + 1}" for i in range(width)]
    fields = fields_of(values.astype(float), headers or names or numbered)
    for field, unit in zip(fields, settings.units(path, len(fields)), strict=True):
        field.unit, field.role = field.unit or unit, "time" if is_clock else None
    return fields
