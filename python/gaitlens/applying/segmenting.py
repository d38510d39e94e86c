"""`gaitlens explain` with a segmenter: each recording's episodes, what drove them, and a file for a rater."""

from __future__ import annotations

import io
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import Array
from gaitlens._helpers.progress import tracked
from gaitlens.applying.pages import Pages
from gaitlens.estimators.freezing.episode_relevance import episode_maps
from gaitlens.estimators.freezing.segmentation import Segmentation, range_text, rule_of
from gaitlens.evaluation.agreement import ESTIMATED
from gaitlens.evaluation.evidence import settings_of
from gaitlens.evaluation.moments import FROZEN, STEP_S, predictions_at_moments
from gaitlens.report import elan
from gaitlens.report.result import StudyResult
from gaitlens.viewing.pages import Applied, Applier

_LIMITS = ("percent_time_frozen_low", "percent_time_frozen_high")


def _moments(found: Segmentation) -> pd.DataFrame:
    rows = predictions_at_moments(found)
    return rows.assign(start_s=np.round(rows["start_s"] / STEP_S) * STEP_S)


def _maps(applier: Applier, applied: Applied) -> tuple[dict[str, Array], Array]:
    """By name, the map from zero and the one against walking; and each episode's main channel, by the last of them."""
    signal, found = applied.prepared.signal, cast(Segmentation, applied.found)
    ways: dict[str, dict[str, Any]] = {FROZEN.name: {"method": applier.method, **settings_of(applier.method)}}
    if walking := next(iter(applied.walking().values()), None):
        ways[f"{FROZEN.name}/walking"] = {"method": None, "references": walking}
    maps = {}
    for name, options in ways.items():
        own = episode_maps(applied.prepared.model, signal.values, found.spans, ledger=False, progress=False, **options)
        maps[name] = own.explanation.relevance
    return maps, np.array(signal.channels)[own.by_channel.argmax(axis=1)]


def _outcomes(found: Segmentation) -> dict[str, float]:
    return {
        "duration_s": found.judged_s,
        f"percent_time_frozen_{ESTIMATED}": found.percent_time_frozen,
        f"episodes_{ESTIMATED}": len(found.spans) if found.judged_s else np.nan,
        "percent_time_doubtful": 100
        * float(np.diff(found.doubtful_spans).sum())
        / found.rate_hz
        / (found.judged_s or np.nan),
    }


def _limits(found: Segmentation) -> dict[str, float]:
    return dict(zip(_LIMITS, found.percent_time_frozen_range or (), strict=False))


def _elan_names(paths: Sequence[Path]) -> list[str]:
    """Named like the recording, and numbered where two would clash."""
    counts, names = Counter(path.stem.casefold() for path in paths), list[str]()
    for number, path in enumerate(paths):
        stem = path.stem
        while counts[stem.casefold()] > (stem == path.stem):
            stem = f"{number}_{stem}"
        names.append(f"{stem}.eaf")
    return names


def segment_recordings(pages: Pages) -> StudyResult:
    paths, moments, episodes, rows, maps, files = pages.paths, [], [], [], dict[str, Any](), {}
    for number, (path, elan_name) in enumerate(zip(tracked(paths, "segmenting"), _elan_names(paths), strict=True)):
        applied = pages.add(number)
        found = cast(Segmentation, applied.found)
        own_maps, main_channels = _maps(pages.applier, applied)
        own, names = found.episodes.assign(main_channel=main_channels), {"recording": str(path), "subject": ""}
        moments.append(pd.DataFrame({"task": FROZEN.name, "recording": str(path), "number": number, **_moments(found)}))
        episodes.append(pd.DataFrame({**names, "source": ESTIMATED, **own}))
        rows.append(names | _outcomes(found) | {"elan_file": elan_name} | _limits(found))
        maps |= {f"{number}/{name}": values for name, values in own_maps.items()}
        files[elan_name] = elan.elan_bytes(
            own, found.in_seconds(found.doubtful_spans), found.in_seconds(found.applicability._withheld)
        )

    tables = {"episodes": pd.concat(episodes, ignore_index=True), "recordings": pd.DataFrame(rows)}
    outcomes = tables["recordings"].drop(columns=["recording", "subject", "elan_file"])
    seconds = outcomes["duration_s"]
    percent = (outcomes[f"percent_time_frozen_{ESTIMATED}"] * seconds).sum() / (seconds.sum() or np.nan)
    name, count = Path(pages.model_file).name, len(tables["episodes"])
    summary = f"{name} found {count} episode(s) in {len(paths)} recording(s), and {percent:.1f}% of the time frozen."
    titles = ["seconds judged", "% time frozen", "episodes", "% time to review"]
    if _LIMITS[0] in outcomes:
        low, high = ((outcomes[key] * seconds).sum() / seconds.sum() for key in _LIMITS)
        summary = (
            f"Raters may find {range_text(low, high)} of the time frozen in these {len(paths)} recordings. The model "
            f"marked {percent:.0f}%, in {count} episode(s). A stretch without a mark may still hold a freeze."
        )
        titles += ["% time frozen, low end of the range", "high end"]
    if unjudged := int((seconds == 0).sum()):
        summary += f" It cannot judge {unjudged} of them at all."
    summary = summary if seconds.any() else f"{name} can judge none of these recordings."
    remark = (
        "These are a model's marks. To correct them, open a recording's .eaf file in ELAN, look first at the tier "
        f"{elan.REVIEW_TIER}, and edit the tier {elan.EPISODES_TIER}."
    )
    report = pages.finish(summary, outcomes.set_axis(titles, axis=1), "", [remark], digits=1)
    packed = io.BytesIO()
    np.savez_compressed(packed, **maps)
    files["relevance.npz"] = packed.getvalue()
    metrics = pages.metrics() | {"rule": rule_of(pages.applier.model)}
    predictions = pd.concat(moments, ignore_index=True)
    return StudyResult(metrics, predictions, None, report, tables, files, _read=[pages.model_file, *paths])
