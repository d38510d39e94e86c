"""`gaitlens explain` with a segmenter: each recording's episodes, what drove them, and a file for a rater."""

from __future__ import annotations

import io
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import Array, runs
from gaitlens._helpers.files import PathLike
from gaitlens._helpers.progress import tracked
from gaitlens.datasets.ratings import unusable_spans
from gaitlens.datasets.spans import ALWAYS, Rating
from gaitlens.estimators.episode_relevance import episode_maps
from gaitlens.estimators.freeze_segmenter import FreezeSegmenter, Segmentation
from gaitlens.estimators.segment_conditioning import unlike_channels
from gaitlens.evaluation.agreement import ESTIMATED
from gaitlens.evaluation.map_checks import settings_of
from gaitlens.model import Model
from gaitlens.plots import results
from gaitlens.plots._style import grid
from gaitlens.plots.episode_plots import episodes_over_time
from gaitlens.recordings.alignment import LONGEST_FILLED_GAP_S
from gaitlens.recordings.recording import Recording
from gaitlens.report.document import Report, Section
from gaitlens.studies import elan
from gaitlens.studies.episodes_examples import STEP_S, predictions_at_moments
from gaitlens.studies.freezing_windows import FROZEN
from gaitlens.studies.result import StudyResult
from gaitlens.studies.saved_models import add_record, far_warning, model_warnings, read_for

_MOST_DRAWN = 20  # recordings
_AROUND_S, _LONGEST_DRAWN_S = 4, 30


@dataclass(frozen=True, eq=False)
class _Applied:
    found: Segmentation
    episodes: pd.DataFrame
    doubtful: pd.DataFrame
    moments: pd.DataFrame
    relevance: Array


def _names(model: Model, count: int) -> list[str]:
    return list(model.channels) or [f"channel {number + 1}" for number in range(count)]


def _moments(found: Segmentation) -> pd.DataFrame:
    rows = predictions_at_moments(found)
    return rows.assign(start_s=np.round(rows["start_s"] / STEP_S) * STEP_S)


def _without_invalid(recording: Recording, values: Array, times_s: Array, notes: list[str]) -> Array:
    """As in a study, so that both give a recording the same percent time frozen."""
    spans = [(start, end) for start, end in unusable_spans(recording, notes) if end - start > LONGEST_FILLED_GAP_S]
    if spans:
        values = values.copy()
        values[~Rating(None, ALWAYS, spans).usable_at(times_s)] = np.nan
    return values


def _apply(segmenter: FreezeSegmenter, name: str, values: Array, times_s: Array, method: str) -> _Applied:
    found, model = segmenter._segment(values, times_s), segmenter.model_
    if not found.judged_s:
        raise ValueError(
            f"{name} has no valid second without a gap, which is the least that can be judged; leave it out"
        )
    maps = episode_maps(model, values, found.spans, method, ledger=False, progress=False, **settings_of(method))
    main = np.array(_names(model, values.shape[1]))[maps.by_channel.argmax(axis=1)]
    episodes, doubtful = found.episodes.assign(main_channel=main), found.in_seconds(found.doubtful_spans)
    return _Applied(found, episodes, doubtful, _moments(found), maps.explanation.relevance)


def _warnings(model: Model, name: str, values: Array, found: Segmentation) -> list[str]:
    warnings = []
    if far := unlike_channels(model.conditioning, values, model.details["sizes"]):
        warnings.append(far_warning(name, [_names(model, values.shape[1])[channel] for channel in far]))
    if np.nanmax(found.probabilities) == 0:
        warnings.append(f"{name} shows too little movement to hold a freeze. If the person walked, check its units.")
    if (share := float(np.isnan(found.probabilities).mean())) > 0.05:
        warnings.append(f"{share:.0%} of {name} is in gaps or marked invalid, and was not judged.")
    return warnings


def _outcomes(own: _Applied) -> dict[str, float]:
    doubtful_s = float((own.doubtful["end_s"] - own.doubtful["start_s"]).sum())
    return {
        "duration_s": own.found.judged_s,
        f"percent_time_frozen_{ESTIMATED}": own.found.percent_time_frozen,
        f"episodes_{ESTIMATED}": len(own.episodes),
        "percent_time_doubtful": 100 * doubtful_s / own.found.judged_s,
    }


def _elan_names(paths: Sequence[Path]) -> list[str]:
    """Named like the recording, and numbered where two would clash."""
    counts, names = Counter(path.stem.casefold() for path in paths), list[str]()
    for number, path in enumerate(paths):
        stem = path.stem
        while counts[stem.casefold()] > (stem == path.stem):
            stem = f"{number}_{stem}"
        names.append(f"{stem}.eaf")
    return names


def _draw(section: Section, model: Model, own: _Applied, method: str) -> None:
    found, has_episode = own.found, len(own.episodes) > 0
    figure, axes = grid(1 + has_episode, 1, (9.4, 2.2 + 2.6 * has_episode))
    episodes_over_time(found.times_s, found.probabilities, own.episodes, doubtful=own.doubtful, ax=axes[0, 0])
    caption = "The probability of a freeze, the episodes, and the stretches to review."
    if has_episode:
        surest = int(own.episodes["probability"].argmax())
        (start, end), around = found.spans[surest], round(_AROUND_S * found.rate_hz)
        first, last = next(pair for pair in runs(~np.isnan(found.probabilities)) if pair[0] <= start < pair[1])
        first = max(start - around, first)
        last = min(end + around, first + round(_LONGEST_DRAWN_S * found.rate_hz), last)
        ax = results.heatmap(
            own.relevance[first:last],
            channels=model.channels,
            sampling_rate_hz=found.rate_hz,
            start_s=float(found.times_s[first]),
            ax=axes[1, 0],
        )
        ax.set_autoscale_on(False)
        for edge in own.episodes[["start_s", "end_s"]].iloc[surest]:
            ax.axvline(edge, color="black", linewidth=0.8)
        caption += f" Below, the relevance ({method}) around the surest episode. Red speaks for freezing."
    section.figure(figure, caption)


def segment_recordings(
    segmenter: FreezeSegmenter, model_file: PathLike, paths: Sequence[Path], method: str, reading: dict[str, Any]
) -> StudyResult:
    model, report = segmenter.model_, Report("Freezing episodes")
    overview, warnings, notes = report.section("Results"), model_warnings(model), list[str]()
    moments, episodes, rows, maps, files = [], [], [], dict[str, Any](), {}
    for number, (path, elan_name) in enumerate(zip(tracked(paths, "segmenting"), _elan_names(paths), strict=True)):
        recording = read_for(path, model, reading)
        notes += [f"{recording.name}: {note}." for note in recording.notes]
        values, times_s = segmenter._input(recording, notes)
        values = _without_invalid(recording, values, times_s, notes)
        own = _apply(segmenter, path.name, values, times_s, method)
        warnings += _warnings(model, path.name, values, own.found)
        names = {"recording": str(path), "subject": ""}
        moments.append(pd.DataFrame({"task": FROZEN.name, "recording": str(path), "number": number, **own.moments}))
        episodes.append(pd.DataFrame({**names, "source": ESTIMATED, **own.episodes}))
        rows.append(names | _outcomes(own) | {"elan_file": elan_name})
        maps[f"{number}/{FROZEN.name}"], files[elan_name] = own.relevance, elan.elan_bytes(own.episodes, own.doubtful)
        if number < _MOST_DRAWN:
            _draw(report.section(f"{number + 1}. {path.name}"), model, own, method)

    tables = {"episodes": pd.concat(episodes, ignore_index=True), "recordings": pd.DataFrame(rows)}
    percent = np.average(
        tables["recordings"][f"percent_time_frozen_{ESTIMATED}"], weights=tables["recordings"]["duration_s"]
    )
    report.summary = (
        f"{Path(model_file).name} found {len(tables['episodes'])} episode(s) in {len(paths)} recording(s), "
        f"and {percent:.1f}% of the time frozen." + f" There are {len(warnings)} warning(s)." * bool(warnings)
    )
    report.remarks = [
        *filter(None, [model.details.get("agreement")]),
        f"These are a model's marks. To correct them, open a recording's .eaf file in ELAN, look first at the tier "
        f"{elan.REVIEW_TIER}, and edit the tier {elan.EPISODES_TIER}.",
    ]
    overview.items(warnings)
    titles = ["recording", "seconds judged", "% time frozen", "episodes", "% time to review"]
    overview.table(tables["recordings"].drop(columns=["subject", "elan_file"]).set_axis(titles, axis=1), digits=1)
    add_record(report, model, model_file, notes)
    packed = io.BytesIO()
    np.savez_compressed(packed, **maps)
    metrics = {
        "model": str(model_file),
        "method": method,
        "recordings": [str(path) for path in paths],
        "rule": segmenter.rule_,
        "warnings": warnings,
        "notes": notes,
    }
    files["relevance.npz"] = packed.getvalue()
    return StudyResult(metrics, pd.concat(moments, ignore_index=True), None, report, tables, files)
