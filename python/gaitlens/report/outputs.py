"""Which files a run may replace: only those that the same kind of run wrote, and that it did not read."""

from __future__ import annotations

import json
import os
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from gaitlens._helpers.files import PathLike
from gaitlens.report.elan import refuse_to_replace_a_rating

OUTPUTS = "outputs"  # the key in metrics.json


def check_output_folder(out: PathLike) -> Path:
    """Finds out before a long run, and without creating anything, whether its outputs could be written."""
    folder = Path(out).expanduser()
    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise OSError(
            f"cannot use {folder} for the outputs: {nearest} is not a folder that can be written; choose another"
        )
    return folder


def kind_of(metrics: Mapping[str, Any]) -> str | None:
    """The study or command that gives these metrics."""
    if {"model", "method", "recordings"} <= set(metrics):
        return "explain"
    return "adapt" if {"model", "rule", "simulated"} <= set(metrics) else metrics.get("study")


def _earlier_metrics(folder: Path) -> dict[str, Any] | None:
    try:
        metrics = json.loads((folder / "metrics.json").read_bytes())
    except (OSError, ValueError):
        return None
    return metrics if isinstance(metrics, dict) else None


def listed_outputs(folder: Path) -> list[str]:
    """The names of the files that earlier runs wrote there."""
    names = (_earlier_metrics(folder) or {}).get(OUTPUTS)
    return [name for name in names if isinstance(name, str)] if isinstance(names, list) else []


def refuse_to_replace(folder: Path, names: Iterable[str], kind: str | None, read: Collection[PathLike] = ()) -> None:
    """For a run of this `kind` that is about to write these files."""
    earlier = _earlier_metrics(folder)
    sources = [source for source in (Path(source).expanduser() for source in read) if source.exists()]
    for path in (folder / name for name in names if (folder / name).exists()):
        if any(path.samefile(source) for source in sources):
            reason = "this run read it"
        elif path.suffix == ".eaf":
            refuse_to_replace_a_rating(path)
            continue
        elif earlier is not None and kind_of(earlier) not in (kind, None):
            reason = f"the folder has the outputs of another kind of run ({kind_of(earlier)})"
        elif earlier is None or kind_of(earlier) != kind or not _wrote(earlier, path):
            reason = "no run of this kind wrote it"
        else:
            continue
        raise FileExistsError(f"cannot write {path}: {reason}. Nothing was written; move it, or choose another --out")


def _wrote(metrics: Mapping[str, Any], path: Path) -> bool:
    """Release 0.1.0 listed no outputs. Each kind wrote the same files, but `explain` wrote more for a segmenter."""
    if OUTPUTS in metrics:
        return path.name in listed_outputs(path.parent)
    return kind_of(metrics) != "explain" or "rule" in metrics or path.name not in ("episodes.csv", "recordings.csv")
