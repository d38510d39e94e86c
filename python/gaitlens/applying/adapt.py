"""`gaitlens adapt`: a saved segmenter learns from a few rated minutes, and is tested on those it did not see."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import Array, runs
from gaitlens._helpers.files import PathLike, sha256_of
from gaitlens._helpers.findings import finding
from gaitlens._helpers.words import number
from gaitlens.datasets.cohort import Cohort, Trial
from gaitlens.datasets.ratings import UNEDITED, UNRATED, UNREAD_ELAN
from gaitlens.datasets.table_reading import RecordingTable
from gaitlens.estimators.folds import assign_folds
from gaitlens.estimators.freezing.segmentation import segment
from gaitlens.estimators.freezing.segmenter import FreezeSegmenter
from gaitlens.estimators.loading import load
from gaitlens.estimators.shipped import model_path
from gaitlens.evaluation import metrics
from gaitlens.evaluation.moments import FROZEN, mask_to_learn, predictions_at_moments, without_skips
from gaitlens.intake.applicability import of_signal
from gaitlens.intake.cohorts import cohort_for, model_for, signal_of
from gaitlens.intake.fingerprints import names_in_training
from gaitlens.model.card import ADAPTED_TO
from gaitlens.report.document import Report
from gaitlens.report.result import StudyResult
from gaitlens.viewing.pages import add_record

_STAGES = ("before", "after")
_MOST_DOUBTS = 5


def load_segmenter(model_file: PathLike) -> FreezeSegmenter:
    segmenter = load(model_file)
    if not isinstance(segmenter, FreezeSegmenter):
        raise ValueError(
            f"{model_file} holds no segmenter; give freezing, or a model that 'gaitlens study episodes' saved"
        )
    return segmenter


def _doubts(segmenter: FreezeSegmenter, cohort: Cohort) -> Iterator[str]:
    """Adapting widens what a model accepts, so a wrong unit or a dead sensor would pass from then on."""
    for trial in cohort.trials:
        reasons = of_signal(segmenter.model_, signal_of(cohort, trial)).reasons
        yield from (
            f"{trial.name} was adapted to, though the earlier model does not apply to it. {own}" for own in reasons
        )


def _halves(trials: Sequence[Trial], seed: int) -> tuple[list[Array], str] | None:
    """For each frame 0 or 1, so that both halves have a freeze; and what the halves are. None if that cannot be."""
    subjects = np.array([trial.subject for trial in trials])
    masks = [mask_to_learn(trial) > 0 for trial in trials]
    freezers = np.unique(subjects[[mask.any() for mask in masks]])
    if len(freezers) > 1:
        folds = assign_folds(subjects, np.isin(subjects, freezers), 2, seed)
        return [np.full(len(mask), fold) for mask, fold in zip(masks, folds, strict=True)], "people"
    episodes = runs(np.concatenate(masks))
    if len(episodes) < 2:
        return None
    middle = len(episodes) // 2
    later = np.arange(sum(map(len, masks))) >= (episodes[middle - 1, 1] + episodes[middle, 0]) // 2
    return np.split(later.astype(int), np.cumsum([len(mask) for mask in masks])[:-1]), "time"


def _adapted(segmenter: FreezeSegmenter, trials: Sequence[Trial], kept: Sequence[Array]) -> FreezeSegmenter:
    """It sees the `kept` frames only, which in each trial are one stretch."""
    parts = [(trial, own) for trial, own in zip(trials, kept, strict=True) if own.any()]
    return segmenter._adapted(
        [trial.signal[own] for trial, own in parts],
        [mask_to_learn(trial)[own] for trial, own in parts],
        [trial.subject for trial, _ in parts],
    )


def _rows(segmenter: FreezeSegmenter, trial: Trial, tested: Array) -> pd.DataFrame:
    rows = predictions_at_moments(segment(segmenter.model_, trial.signal, trial.times_s, withholds=False), tested)
    rows.insert(1, "label", np.array(FROZEN.classes)[mask_to_learn(trial)[rows.index] * 1])
    return pd.DataFrame({"task": FROZEN.name, "subject": trial.subject, "recording": trial.name, **rows})


def _cross_check(segmenter: FreezeSegmenter, trials: Sequence[Trial], halves: Sequence[Array]) -> pd.DataFrame:
    tables = []
    for half in (0, 1):
        after = _adapted(segmenter, trials, [own != half for own in halves])
        tables += [
            _rows(model, trial, own == half).assign(fold=half, model=stage)
            for stage, model in zip(_STAGES, (segmenter, after), strict=True)
            for trial, own in zip(trials, halves, strict=True)
            if trial.frozen is not None and np.any(own == half)
        ]
    return pd.concat(tables, ignore_index=True)


def _scores(rows: pd.DataFrame) -> dict[str, float]:
    rated, found = ((rows[key] == "1").to_numpy(dtype=int) for key in ("label", "predicted"))
    counts = metrics.confusion(rated, found, 2)
    return {
        "auc": metrics.auc(rated, rows["p_1"]),
        "f1": metrics.f1_by_class(counts)[1],
        "percent_time_frozen_estimated": 100 * found.mean(),
        "percent_time_frozen_rated": 100 * rated.mean(),
    }


def adapt_model(
    model_file: PathLike,
    cohort: Cohort | RecordingTable,
    *,
    channel_map: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    seed: int = 0,
) -> StudyResult:
    """Adapts a saved `FreezeSegmenter` to these rated recordings. `channel_map` and `units` are as in `validate`.

    To show whether that helps, each half of them is also tested after adapting to the other half alone. The halves are
    people if two or more freeze, and otherwise the earlier and the later episodes.
    """
    segmenter = load_segmenter(model_file).set_params(random_state=seed)
    cohort = cohort_for(segmenter.model_, cohort, channel_map, units)
    segmenter = segmenter._with_model(model_for(segmenter.model_, cohort))
    trials = without_skips(cohort).trials
    final = _adapted(segmenter, trials, [np.ones(len(trial.signal), dtype=bool) for trial in trials])
    minutes = sum(len(trial.signal) for trial in trials) / cohort.sampling_rate_hz / 60
    final.model_.card.trained_on += ADAPTED_TO + cohort.name
    final.model_.card.simulated |= cohort.simulated

    report = Report("Adapting a segmenter", simulated=cohort.simulated)
    report.summary = f"{Path(model_file).name} was adapted to {minutes:.0f} minutes of {cohort.name}."
    found: dict[str, Any] = {"model": str(model_file), "simulated": cohort.simulated, "rule": final.rule_}
    rows = pd.DataFrame(columns=["task", "subject", "recording", "start_s", "label", "predicted", "p_0", "p_1"])
    if split := _halves(trials, seed):
        rows = _cross_check(segmenter, trials, split[0])
        found |= {"halves": split[1]} | {stage: _scores(rows[rows["model"] == stage]) for stage in _STAGES}
        before, after = (found[stage]["f1"] for stage in _STAGES)
        report.summary += (
            f" Adapting to half of the {split[1]} took F1 on the other half from {number(before)} to {number(after)}."
        )
        found["warnings"] = (
            [] if after > before else ["Adapting did not help here; keep the earlier model, or rate more."]
        )
        titles = ["AUC", "F1", "% time frozen, estimated", "% time frozen, rated"]
        table = pd.DataFrame({stage: found[stage] for stage in _STAGES}).T.set_axis(titles, axis=1)
        report.section("Results").table(
            table.rename_axis("model").reset_index(), "On the half that was not adapted to."
        )
    else:
        found["warnings"] = ["With one rated episode, nothing is left to test the adapted model on; rate more."]
    found["warnings"] += [note for note in cohort.notes if note.startswith((UNRATED, UNREAD_ELAN, UNEDITED))]
    if names := names_in_training(segmenter.model_, trials):
        found["warnings"].append(finding("The earlier model was trained on these, so both scores are too high", names))
    found["warnings"] += islice(_doubts(segmenter, cohort), _MOST_DOUBTS)
    report.remarks = list(found["warnings"])
    add_record(report, segmenter.model_, cohort.notes, sha256_of(model_path(model_file)))
    return StudyResult(found, rows, final, report, _read=[model_file])
