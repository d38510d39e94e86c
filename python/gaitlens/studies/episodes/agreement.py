"""What the episodes study finds beyond the shared scores: episodes, their agreement with the rating, and doubt."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import Array, mask_of, runs
from gaitlens.analyses import Analysis, HeldOut, Report, Summary
from gaitlens.datasets.cohort import Trial
from gaitlens.estimators.freezing.segmentation import Segmentation, segment
from gaitlens.evaluation.agreement import ESTIMATED, OUTCOMES, RATED, Comparison, recordings_table
from gaitlens.evaluation.moments import FROZEN, STEP_S, trials_of
from gaitlens.evaluation.runs import NETWORK
from gaitlens.studies.episodes.findings import Doubt, EpisodesFindings, Standing, draw, expected_error


@dataclass(frozen=True, eq=False)
class EpisodesFold:
    episodes: pd.DataFrame
    standing: list[dict[str, Any]]  #: rows of recordings.csv
    doubts: Array  #: frames by (wrong, doubtful)
    rule: dict[str, float]


def _doubts(segmentation: Segmentation, frozen: Array) -> Array:
    cells = 2 * (segmentation.frozen != frozen) + mask_of(segmentation.doubtful_spans, len(frozen))
    return np.bincount(cells[~np.isnan(segmentation.probabilities)], minlength=4).reshape(2, 2)


def _episodes_of_rows(rows: pd.DataFrame, stretches: pd.Series) -> pd.DataFrame:
    """A baseline decides only at the moments, and each stands for the time around it."""
    tables = []
    for _, stretch in rows.groupby(stretches):
        spans, times = runs((stretch["predicted"] == "1").to_numpy()), stretch["start_s"].to_numpy()
        ends = {"start_s": times[spans[:, 0]] - STEP_S / 2, "end_s": times[spans[:, 1] - 1] + STEP_S / 2}
        tables.append(pd.DataFrame(ends).assign(**stretch[["recording", "subject"]].iloc[0], source=ESTIMATED))
    return pd.concat(tables)


def _standing(table: pd.DataFrame) -> Standing:
    percent = np.average(table[f"percent_time_frozen_{ESTIMATED}"], weights=table["duration_s"])
    return Standing(len(table), int(np.count_nonzero(table[f"episodes_{ESTIMATED}"])), float(percent))


@dataclass(frozen=True, eq=False)
class RatedEpisodes(Analysis):
    trials: Sequence[Trial]
    recordings: pd.DataFrame  #: as in `Moments`
    rated: pd.DataFrame
    baselines: Sequence[str]

    def observe(self, fold: HeldOut) -> EpisodesFold:
        tables, standing, doubts = [], [], np.zeros((2, 2))
        for trial in trials_of(self.trials, fold.examples):
            segmentation = segment(fold.estimator.model_, trial.signal, np.asarray(trial.times_s), withholds=False)
            names = {"recording": trial.name, "subject": trial.subject}
            tables.append(segmentation.episodes.assign(**names, source=ESTIMATED))
            if trial.frozen is not None:
                doubts += _doubts(segmentation, trial.frozen)
            elif segmentation.judged_s:
                standing.append(names | {"duration_s": segmentation.judged_s})
        return EpisodesFold(pd.concat(tables), standing, doubts, fold.estimator.rule_)

    def pool(self, folds: list[Any], summary: Summary) -> EpisodesFindings:
        evaluation, rows = summary.evaluation, summary.evaluation.rows(FROZEN.name)
        episodes = pd.concat([self.rated, *(fold.episodes for fold in folds)])
        episodes = episodes.sort_values(["recording", "source", "start_s"], ignore_index=True)
        compared = {NETWORK: Comparison(rows, episodes, self.recordings)}
        for name in self.baselines:
            predictions = evaluation.rows(FROZEN.name, name)
            estimated = _episodes_of_rows(predictions, evaluation.select()[0].run.examples.index["stretch"])
            compared[name] = Comparison(predictions, pd.concat([self.rated, estimated]), self.recordings)

        recordings, standing = recordings_table(episodes, self.recordings), None
        if unrated := [row for fold in folds for row in fold.standing]:
            table = recordings_table(episodes, pd.DataFrame(unrated))
            table = table.drop(columns=[f"{key}_{RATED}" for key in OUTCOMES])
            recordings, standing = pd.concat([recordings, table], ignore_index=True), _standing(table)
        doubts = np.sum([fold.doubts for fold in folds], axis=0)
        findings = EpisodesFindings(
            agreement={name: comparison.agreement() for name, comparison in compared.items()},
            quiet_standing=standing,
            doubtful=Doubt(100 * doubts[:, 1].sum() / doubts.sum(), 100 * doubts[1, 1] / max(doubts[1].sum(), 1)),
            rule=evaluation.final().rule_,
            rules_by_fold=[fold.rule for fold in folds],
            episodes=episodes,
            recordings=recordings.sort_values("recording", ignore_index=True),
            people=compared[NETWORK].people().reset_index(),
            rows=rows,
        )
        evaluation.final().model_.card.agreement = expected_error(findings)
        return findings

    def tables(self, findings: EpisodesFindings, summary: Summary) -> dict[str, pd.DataFrame]:
        return {"episodes": findings.episodes, "recordings": findings.recordings, "people": findings.people}

    def method(self, findings: EpisodesFindings, summary: Summary) -> str:
        return (
            "The percent of time frozen and the number of episodes were compared with the rating by ICC(2,1) (Shrout "
            "and Fleiss 1979) and by limits of agreement (Bland and Altman 1986)."
        )

    def draw(self, report: Report, findings: EpisodesFindings, summary: Summary) -> None:
        draw(report, findings, summary)
