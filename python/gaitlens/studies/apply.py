"""Applying a saved model to new recordings: `gaitlens explain`."""

from __future__ import annotations

import io
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gaitlens import relevance
from gaitlens._helpers.arrays import Array, softmax
from gaitlens._helpers.files import PathLike
from gaitlens._helpers.progress import tracked
from gaitlens._helpers.words import listed
from gaitlens.datasets.cohort import Cohort, Trial
from gaitlens.datasets.cycle_selection import Walk, all_cycles
from gaitlens.estimators import insoles
from gaitlens.estimators.base import channel_statistics
from gaitlens.estimators.freeze_segmenter import FreezeSegmenter
from gaitlens.estimators.loading import load
from gaitlens.evaluation.map_checks import settings_of
from gaitlens.model import Model
from gaitlens.nn import Network
from gaitlens.plots import results
from gaitlens.plots._style import grid
from gaitlens.recordings import legs
from gaitlens.recordings.alignment import Layout, align, align_joints, default_channels
from gaitlens.recordings.recording import Recording
from gaitlens.recordings.skeletons import skeleton
from gaitlens.report.document import Report
from gaitlens.studies.apply_segmenter import segment_recordings
from gaitlens.studies.result import StudyResult
from gaitlens.studies.saved_models import add_record, far_warning, model_warnings, read_for
from gaitlens.studies.skeleton_windows import skeleton_windows

_FAR_DEVIATIONS = 4.0  # of a joint from its training mean, in the body's own frame
_FAR = 1.0  # beyond the training range by this many times its width


@dataclass
class _Examples:
    raw: Array
    start_s: Array
    notes: list[str] = field(default_factory=list)


def _cut(estimator: Any, model: Model, recording: Recording) -> _Examples:
    """The recording's examples, cut as the model's own were."""
    notes = [f"{recording.name}: {note}." for note in recording.notes]
    kind, shape = model.details.get("estimator"), model.network.shapes()[model.network.inputs[0]]
    if kind in ("CycleClassifier", "CycleRegressor"):
        if tuple(model.channels or legs.JOINTS) != legs.JOINTS or shape != (101, 3):
            raise ValueError(
                f"the model takes ready-made curves of {list(model.channels) or shape}, "
                "which cannot be cut from a recording; use gaitlens.explain in Python"
            )
        curves, table = all_cycles([Walk.from_recording(recording, "")])
        return _Examples(curves, table["start_s"].to_numpy(), notes)

    rate_hz = model.sampling_rate_hz or recording.sampling_rate_hz
    windows = next((step["attributes"] for step in model.conditioning if step["op"] == "windows"), {"length": shape[0]})
    if kind == "SkeletonScorer":
        points, times = align_joints(recording, model.channels, model.details.get("units", [""])[0], rate_hz, notes)
        if points.shape[2] != shape[2]:
            raise ValueError(
                f"the joints of {recording.name} have {points.shape[2]} coordinates, but the model was trained on "
                f"{shape[2]}; give recordings of the same kind, or train a model on these"
            )
        cohort = Cohort(recording.name, [Trial(recording.name, "", points, times_s=times)], model.channels, rate_hz)
        x, index = skeleton_windows(cohort, skeleton(estimator.skeleton), shape[0], windows.get("stride", shape[0]))
        return _Examples(x, index["start_s"].to_numpy(), notes)

    channels = model.channels or default_channels(recording)
    if labels := [name for name in channels if recording.roles.get(name, "signal") != "signal"]:
        notes.append(
            f"{recording.name}: the model takes {listed(labels, 6)}, which here is not a signal; "
            "if it is a label or an ID, train the model again without it."
        )
    if not model.channels:
        notes.append(
            f"{recording.name}: the model does not name its channels or rate, so the file's own were used as they are."
        )
    if len(shape) != 2 or len(channels) != shape[1]:
        raise ValueError(f"the model takes examples shaped {shape}, but {recording.name} has {len(channels)} channels")
    values, times = align(
        recording, Layout(channels, model.details.get("units") or [""] * len(channels), rate_hz), notes
    )
    cutter = model if "stride" in windows else Model(model.network, [{"op": "windows", "attributes": windows}])
    try:
        x, starts = cutter.cut(values, times)
    except ValueError as error:
        raise ValueError(f"{recording.name}: {error}") from None
    examples = _Examples(x, starts / rate_hz if times is None else times[starts], notes)
    scales_by_weight = any(step["op"] == "divide_by_mean" for step in model.conditioning)
    return _loaded_only(examples, recording.name) if scales_by_weight else examples


def _loaded_only(examples: _Examples, name: str) -> _Examples:
    """As in training, a window without load cannot be scaled by body weight."""
    loaded = insoles.carry_a_load(examples.raw, np.zeros(len(examples.raw)))
    if not loaded.any():
        raise ValueError(f"no window of {name} carries a load, and the model scales by body weight; check its sensors")
    if not loaded.all():
        starts = listed([f"{start:g} s" for start in examples.start_s[~loaded]], 10)
        examples.notes.append(f"{name}: the windows at {starts} carry no load, and were left out.")
    return _Examples(examples.raw[loaded], examples.start_s[loaded], examples.notes)


def far_from_training(model: Model, raw: Array) -> list[str]:
    """The channels whose usual level or spread lies well outside that of the training examples."""
    if any(step["op"] == "body_frame" for step in model.conditioning):  # then place, heading and unit mean nothing
        deviations = np.median(np.abs(model.condition(raw)), axis=(0, 1)).max(axis=1)
        return [name for name, own in zip(model.channels, deviations, strict=True) if own > _FAR_DEVIATIONS]
    if "training_statistics" not in model.details:
        return []
    (low_level, low_spread), (high_level, high_spread) = np.array(model.details["training_statistics"], dtype=float)
    level, spread = np.median(channel_statistics(np.nan_to_num(raw)), axis=0)
    margin = _FAR * np.maximum(high_level - low_level, high_spread)
    far = (spread > (1 + 2 * _FAR) * high_spread + 1e-9) | (spread < low_spread / (1 + 2 * _FAR))
    if raw.ndim == 3:  # where a skeleton stands does not matter: it is centred
        far |= (level < low_level - margin) | (level > high_level + margin)
    if spread.sum() < low_spread.sum() / 2:
        far[:] = True
    names = list(model.channels) or [str(i + 1) for i in range(raw.shape[2])]
    return [name for name, flags in zip(names, far.reshape(len(names), -1), strict=True) if flags.any()]


def _prediction_table(model: Model, output: str, values: Array) -> pd.DataFrame:
    classes = model.classes.get(output)
    if not classes:
        return pd.DataFrame(
            {"predicted": values[:, 0]}
            if values.shape[1] == 1
            else {"predicted": values.argmax(axis=1)} | {f"output_{i}": column for i, column in enumerate(values.T)}
        )
    return pd.DataFrame(
        {"predicted": np.array(classes)[values.argmax(axis=1)]}
        | {f"p_{name}": column for name, column in zip(classes, softmax(values).T, strict=True)}
    )


def explain_recordings(
    model_file: PathLike, recordings: Sequence[PathLike], *, method: str = "lrp_epsilon", **reading: Any
) -> StudyResult:
    """Predicts and explains every window or cycle of each recording. `reading` holds keywords for `gaitlens.read`.

    Saving the result also writes relevance.npz, with an array "<number>/<task>" for each recording, numbered from 0.
    A `FreezeSegmenter` finds and explains episodes, and adds episodes.csv, recordings.csv and an ELAN file for each.
    """
    loaded = load(model_file)
    if isinstance(loaded, FreezeSegmenter):
        return segment_recordings(loaded, model_file, [Path(path) for path in recordings], method, reading)
    model: Model = Model(loaded) if isinstance(loaded, Network) else getattr(loaded, "model_", loaded)
    if len(model.network.inputs) != 1:
        raise ValueError(f"{model_file} has several inputs, and a recording is one; use gaitlens.explain in Python")
    tasks = [name for name in model.network.outputs if not name.endswith("_mixture")]
    report = Report("Predictions and their relevance")
    overview, tables, maps, warnings, notes = report.section("Results"), [], {}, model_warnings(model), []
    for number, path in enumerate(tracked([Path(path) for path in recordings], "explaining")):
        examples = _cut(loaded, model, read_for(path, model, reading))
        notes += examples.notes
        if far := far_from_training(model, examples.raw):
            warnings.append(far_warning(path.name, far))
        section = report.section(f"{number + 1}. {path.name}")
        for task in tasks:
            found = relevance.explain(model, examples.raw, method, output=task, ledger=False, **settings_of(method))
            table = _prediction_table(model, task, found.output.reshape(len(found.output), -1))
            tables.append(
                pd.concat(
                    [
                        pd.DataFrame(
                            {"task": task, "recording": str(path), "number": number, "start_s": examples.start_s}
                        ),
                        table,
                    ],
                    axis=1,
                )
            )
            maps[f"{number}/{task}"] = found.relevance
            notes += [
                f"{path.name}: {len(found.empty_maps)} map(s) are all zeros: {reason}."
                for reason in list(found.empty_maps.values())[:1]
            ]
            if number < 20:
                section.figure(
                    _figure(model, tables[-1], found),
                    f"{task}: each example's output, and the relevance ({method}) of the most confident one for its "
                    "predicted value.",
                )

    predictions = pd.concat(tables, ignore_index=True)
    report.summary = (
        f"{Path(model_file).name} was applied to {len(recordings)} recording(s)."
        + f" There are {len(warnings)} warning(s)." * bool(warnings)
    )
    overview.items(warnings)
    for task, rows in predictions.groupby("task", sort=False):
        means = (
            rows.dropna(axis=1, how="all")
            .infer_objects()
            .drop(columns=["start_s", "number"])
            .groupby("recording", sort=False)
            .mean(numeric_only=True)
        )
        overview.table(means.reset_index(), f"{task}: the mean over each recording.")
    add_record(report, model, model_file, notes)
    packed = io.BytesIO()
    np.savez(packed, **maps)
    metrics = {
        "model": str(model_file),
        "method": method,
        "recordings": [str(path) for path in recordings],
        "warnings": warnings,
        "notes": notes,
    }
    return StudyResult(metrics, predictions, None, report, files={"relevance.npz": packed.getvalue()})


def _figure(model: Model, table: pd.DataFrame, found: relevance.Explanation) -> Any:
    figure, axes = grid(1, 2, (9.4, 3.2))
    columns = [name for name in table.columns if name.startswith(("p_", "output_"))][:8] or ["predicted"]
    ordered = table.sort_values("start_s")
    results.lines(
        ordered["start_s"],
        {name: ordered[name] for name in columns},
        xlabel="start (s)",
        ylabel="output",
        ax=axes[0, 0],
    )
    best = int(table[columns].to_numpy(dtype=float).max(axis=1).argmax())
    start_s = float(table["start_s"].iloc[best])
    results.heatmap(
        found.relevance[best],
        channels=model.channels,
        sampling_rate_hz=model.sampling_rate_hz,
        start_s=start_s if model.sampling_rate_hz else 0,
        ax=axes[0, 1],
    )
    return figure
