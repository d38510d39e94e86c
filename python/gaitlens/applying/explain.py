"""Applying a saved model to new recordings: `gaitlens explain`."""

from __future__ import annotations

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from gaitlens import relevance
from gaitlens._helpers.arrays import Array, mask_of, softmax
from gaitlens._helpers.files import PathLike
from gaitlens._helpers.progress import tracked
from gaitlens.applying.pages import Pages
from gaitlens.applying.segmenting import segment_recordings
from gaitlens.evaluation.evidence import settings_of
from gaitlens.intake.cutting import Cut
from gaitlens.intake.prepared import Intake
from gaitlens.model import Model
from gaitlens.model.decoders import Cue
from gaitlens.model.inputs import WholeRecording
from gaitlens.report.result import StudyResult
from gaitlens.viewing.pages import Applier, model_to_apply
from gaitlens.viewing.scenes import task_title, title_of_class
from gaitlens.viewing.window_scenes import tasks_of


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


def _means(model: Model, output: str, table: pd.DataFrame) -> dict[str, float]:
    """Under the names that a reader knows."""
    task = task_title(model, output)
    if classes := model.classes.get(output):
        return {
            f"{title_of_class(model, output, name).replace('_', ' ')}, probability": table[f"p_{name}"].mean()
            for name in classes
        }
    if table.shape[1] == 1:
        return {f"estimate of {task}": table["predicted"].mean()}
    return {f"output {unit + 1}": table[f"output_{unit}"].mean() for unit in range(min(table.shape[1] - 1, 12))}


def explain_recordings(
    model_file: PathLike,
    recordings: Sequence[PathLike],
    *,
    method: str = "lrp_epsilon",
    reference: PathLike | None = None,
    height_m: float | None = None,
    channel_map: Mapping[str, str] | None = None,
    **reading: Any,
) -> StudyResult:
    """Predicts and explains every window or cycle of each recording. `reading` holds keywords for `gaitlens.read`.

    The report has `gaitlens.view`'s page for up to 20 recordings; `reference` is a further one to compare them with.
    Saving the result also writes relevance.npz, with an array "<number>/<task>" for each recording, numbered from 0.
    A model that takes gait parameters gets each recording's, and adds gait_relevance.csv. For lengths from a
    sensor on the lower back, they need the person's `height_m`.
    `channel_map` gives the column for a model's channel where their names differ. An example that the model cannot
    judge has `judged` False in the predictions, and is left out of the report.
    A `FreezeSegmenter` finds and explains episodes, and adds episodes.csv, recordings.csv and an ELAN file for each.
    """
    applier = Applier(Intake(model_to_apply(model_file), reading, channel_map or {}, height_m), method, reference)
    pages, model = Pages(applier, model_file, [Path(path) for path in recordings]), applier.model
    if isinstance(model.input, WholeRecording):
        return segment_recordings(pages)
    tables, maps, rows = [], dict[str, Any](), []
    of_gait: list[dict[str, Any]] = []
    for number, path in enumerate(tracked(pages.paths, "explaining")):
        prepared = pages.add(number).prepared
        cut = cast(Cut, prepared.cut)
        judged = prepared.applicability._answered(len(cut.raw))
        rows.append(dict[str, Any]())
        for task in tasks_of(model):
            options = {"output": task, "ledger": False, "gait": cut.gait, **settings_of(method)}
            explained = relevance.explain(model, cut.raw, method, **options)
            table = _prediction_table(model, task, explained.output.reshape(len(cut.raw), -1))
            if isinstance(model.decoders.get(task), Cue):
                table[mask_of(prepared.applicability._rest, len(table))] = (model.classes[task][0], 1.0, 0.0, 0.0)
            place = {"task": task, "recording": str(path), "number": number, "start_s": cut.start_s}
            tables.append(pd.concat([pd.DataFrame(place), table], axis=1).assign(judged=judged))
            maps[f"{number}/{task}"] = explained.relevance
            if explained.gait is not None:
                of_gait += [
                    {
                        "task": task,
                        "recording": str(path),
                        "parameter": name,
                        "value": cut.gait[name].mean(),
                        "relevance": own,
                    }
                    for name, own in explained.gait.mean().items()
                ]
            rows[-1] |= _means(model, task, table[judged])
            pages.notes += [
                f"{path.name}: {len(explained.empty_maps)} map(s) are all zeros: {reason}."
                for reason in list(explained.empty_maps.values())[:1]
            ]

    summary = f"{Path(model_file).name} was applied to {len(recordings)} recording(s)."
    report = pages.finish(summary, pd.DataFrame(rows), "The mean over what could be judged of each recording.")
    packed = io.BytesIO()
    np.savez(packed, **maps)
    predictions = pd.concat(tables, ignore_index=True)
    predictions["judged"] = predictions.pop("judged")  # after the columns of every task
    files = {"relevance.npz": packed.getvalue()}
    more = {"gait_relevance": pd.DataFrame(of_gait)} if of_gait else {}
    return StudyResult(pages.metrics(), predictions, None, report, more, files=files, _read=[model_file, *recordings])
