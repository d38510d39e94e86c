"""What the episodes study finds beyond the shared scores: episodes, their agreement with the rating, and doubt."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import Array, runs
from gaitlens.datasets.cohort import Trial
from gaitlens.estimators.freezing.episode_rules import mask_of
from gaitlens.estimators.freezing.segmenter import Segmentation
from gaitlens.evaluation.agreement import ESTIMATED, OUTCOMES, RATED, Agreement, Comparison, recordings_table
from gaitlens.evaluation.contrasts import Contrast, pooled_contrasts
from gaitlens.evaluation.examples import Examples
from gaitlens.evaluation.map_checks import Both, Perturbed
from gaitlens.evaluation.runs import NETWORK, Evaluation
from gaitlens.evaluation.summary import DRAWN
from gaitlens.studies.episodes.examples import STEP_S, Moments
from gaitlens.studies.episodes.learners import trials_of
from gaitlens.studies.episodes.maps import EpisodeRelevance, fold_maps, pooled_maps
from gaitlens.studies.freezing.examples import FROZEN


@dataclass(frozen=True, eq=False)
class EpisodesFold:
    episodes: pd.DataFrame
    standing: list[dict[str, Any]]  #: rows of recordings.csv
    doubts: Array  #: frames by (wrong, doubtful)
    rule: dict[str, float]
    maps: Both[Perturbed] | None


def _doubts(found: Segmentation, frozen: Array) -> Array:
    cells = 2 * (found.frozen != frozen) + mask_of(found.doubtful_spans, len(frozen))
    return np.bincount(cells[~np.isnan(found.probabilities)], minlength=4).reshape(2, 2)


@dataclass(frozen=True, eq=False)
class EpisodesObserver:
    trials: Sequence[Trial]

    def __call__(self, estimator: Any, held_out: Examples, seed: int) -> EpisodesFold:
        tables, standing, doubts = [], [], np.zeros((2, 2))
        for trial in trials_of(self.trials, held_out):
            found, names = (
                estimator._segment(trial.signal, trial.times_s),
                {"recording": trial.name, "subject": trial.subject},
            )
            tables.append(found.episodes.assign(**names, source=ESTIMATED))
            if trial.frozen is not None:
                doubts += _doubts(found, trial.frozen)
            elif found.judged_s:
                standing.append(names | {"duration_s": found.judged_s})
        maps = fold_maps(estimator, self.trials, held_out, seed)
        return EpisodesFold(pd.concat(tables), standing, doubts, estimator.rule_, maps)


@dataclass(frozen=True)
class Standing:
    recordings: int
    recordings_with_an_episode: int
    percent_time_frozen: float


@dataclass(frozen=True)
class Doubt:
    percent_of_time: float
    percent_of_errors: float  #: the share of wrongly judged time that is marked for review


@dataclass(frozen=True, eq=False)
class EpisodesFindings:
    agreement: dict[str, Agreement]  #: by model
    quiet_standing: Standing | None
    doubtful: Doubt
    rule: dict[str, float]  #: of the saved model
    rules_by_fold: list[dict[str, float]]
    relevance: EpisodeRelevance
    contrasts: list[Contrast]
    episodes: pd.DataFrame = field(metadata=DRAWN)
    recordings: pd.DataFrame = field(metadata=DRAWN)
    people: pd.DataFrame = field(metadata=DRAWN)
    rows: pd.DataFrame = field(metadata=DRAWN)  #: the network's predictions


def _episodes_of_rows(rows: pd.DataFrame, stretches: pd.Series) -> pd.DataFrame:
    """A baseline decides only at the moments, and each stands for the time around it."""
    tables = []
    for _, own in rows.groupby(stretches):
        spans, times = runs((own["predicted"] == "1").to_numpy()), own["start_s"].to_numpy()
        ends = {"start_s": times[spans[:, 0]] - STEP_S / 2, "end_s": times[spans[:, 1] - 1] + STEP_S / 2}
        tables.append(pd.DataFrame(ends).assign(**own[["recording", "subject"]].iloc[0], source=ESTIMATED))
    return pd.concat(tables)


def _standing(table: pd.DataFrame) -> Standing:
    percent = np.average(table[f"percent_time_frozen_{ESTIMATED}"], weights=table["duration_s"])
    return Standing(len(table), int(np.count_nonzero(table[f"episodes_{ESTIMATED}"])), float(percent))


def episodes_findings(evaluation: Evaluation, moments: Moments, baselines: Sequence[str]) -> EpisodesFindings:
    folds: list[EpisodesFold] = evaluation.observations()
    episodes = pd.concat([moments.rated, *(fold.episodes for fold in folds)])
    episodes = episodes.sort_values(["recording", "source", "start_s"], ignore_index=True)
    rows = evaluation.rows(FROZEN.name)
    compared = {NETWORK: Comparison(rows, episodes, moments.recordings)}
    for name in baselines:
        own = evaluation.rows(FROZEN.name, name)
        found = _episodes_of_rows(own, moments.examples.index["stretch"])
        compared[name] = Comparison(own, pd.concat([moments.rated, found]), moments.recordings)

    recordings, standing = recordings_table(episodes, moments.recordings), None
    if unrated := [row for fold in folds for row in fold.standing]:
        table = recordings_table(episodes, pd.DataFrame(unrated)).drop(columns=[f"{key}_{RATED}" for key in OUTCOMES])
        recordings, standing = pd.concat([recordings, table], ignore_index=True), _standing(table)
    doubts = np.sum([fold.doubts for fold in folds], axis=0)
    return EpisodesFindings(
        {name: comparison.agreement() for name, comparison in compared.items()},
        standing,
        Doubt(100 * doubts[:, 1].sum() / doubts.sum(), 100 * doubts[1, 1] / max(doubts[1].sum(), 1)),
        evaluation.final().rule_,
        [fold.rule for fold in folds],
        pooled_maps([fold.maps for fold in folds]),
        pooled_contrasts(evaluation),
        episodes,
        recordings.sort_values("recording", ignore_index=True),
        compared[NETWORK].people().reset_index(),
        rows,
    )
