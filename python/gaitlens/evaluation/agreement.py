"""How estimated freezing agrees with rated freezing: moment by moment, by episode, and in what a clinic reports."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gaitlens import _core
from gaitlens._helpers.arrays import Array
from gaitlens.evaluation import metrics
from gaitlens.evaluation.change import icc_of
from gaitlens.evaluation.intervals import Estimate, correlation_interval, jackknife, mean_over_people, share_interval

RATED, ESTIMATED = "rated", "estimated"
OUTCOMES = ("percent_time_frozen", "episodes")
_SIGNED = ("mcc", *(f"icc_{outcome}" for outcome in OUTCOMES))
_BY_PERSON = ("auc", "average_precision", "f1", "mcc", "segment_f1_50")


@dataclass(frozen=True)
class Limits:
    """Of estimated less rated, over recordings (Bland and Altman 1986)."""

    bias: float
    low: float
    high: float


@dataclass(frozen=True)
class Agreement:
    pooled: dict[str, Estimate]
    mean_per_person: dict[str, Estimate]  #: over the people who were both frozen and not
    limits_of_agreement: dict[str, Limits]


def icc(first: Array, second: Array) -> float:
    """ICC(2,1) of Shrout and Fleiss (1979): absolute agreement of two raters. NaN if nothing varies."""
    return icc_of(np.column_stack([first, second]))


def limits_of(rated: Array, estimated: Array) -> Limits:
    differences = pd.Series(estimated - rated)
    bias, reach = float(differences.mean()), 1.96 * float(differences.std())
    return Limits(bias, bias - reach, bias + reach)


def recordings_table(episodes: pd.DataFrame, recordings: pd.DataFrame) -> pd.DataFrame:
    """Adds both outcomes from both sources to `recordings`, which has recording, subject and duration_s."""
    table = recordings.set_index(["recording", "subject"])
    for source in (ESTIMATED, RATED):
        own = episodes[episodes["source"] == source]
        lengths = (own["end_s"] - own["start_s"]).groupby([own["recording"], own["subject"]])
        table[f"percent_time_frozen_{source}"] = (
            100 * lengths.sum().reindex(table.index).fillna(0) / table["duration_s"]
        )
        table[f"episodes_{source}"] = lengths.size().reindex(table.index).fillna(0).astype(int)
    return table.reset_index()


class Comparison:
    """One model's rows of predictions.csv and table of episodes, ready to be scored for any set of people."""

    def __init__(self, rows: pd.DataFrame, episodes: pd.DataFrame, recordings: pd.DataFrame) -> None:
        self._table = recordings_table(episodes, recordings)
        keys = pd.MultiIndex.from_frame(recordings[["recording", "subject"]])
        self._owners = keys.get_indexer(pd.MultiIndex.from_frame(rows[["recording", "subject"]]))
        self._labels, self._predicted = ((rows[key] == "1").to_numpy(dtype=int) for key in ("label", "predicted"))
        self._ranks = metrics.ranks_of(rows["p_1"].to_numpy(dtype=float))
        spans = {key: own[["start_s", "end_s"]].to_numpy() for key, own in episodes.groupby([*keys.names, "source"])}
        none = np.empty((0, 2))
        self._hits = np.array(
            [_core.matched_episodes(*(spans.get((*key, by), none) for by in (RATED, ESTIMATED))) for key in keys]
        )

    def _outcome(self, name: str, kept: Array) -> tuple[Array, Array]:
        rated, estimated = (self._table[f"{name}_{source}"].to_numpy(dtype=float) for source in (RATED, ESTIMATED))
        return rated[kept], estimated[kept]

    def _measures(self, kept: Array) -> dict[str, float]:
        """`kept` marks recordings."""
        weights = kept[self._owners].astype(float)
        counts = metrics.confusion(self._labels, self._predicted, 2, weights)
        episodes = np.sum(self._outcome("episodes", kept))
        return {
            "auc": metrics.concordance(self._labels, self._ranks, weights),
            "average_precision": metrics.average_precision(self._labels, self._ranks, weights),
            "f1": metrics.f1_by_class(counts)[1],
            "mcc": metrics.matthews(counts),
            "segment_f1_50": 2 * self._hits[kept].sum() / episodes if episodes else np.nan,
        } | {f"icc_{name}": icc(*self._outcome(name, kept)) for name in OUTCOMES}

    def people(self) -> pd.DataFrame:
        """By subject. Someone who was never frozen, or always, has no scores."""
        subjects = self._table["subject"]
        scores = {name: self._measures((subjects == name).to_numpy()) for name in sorted(set(subjects))}
        table = pd.DataFrame(scores).T[list(_BY_PERSON)].rename_axis("subject")
        return table.where(table["auc"].notna(), axis=0)

    def agreement(self) -> Agreement:
        people, everyone = self.people().dropna(subset="auc"), np.ones(len(self._table), dtype=bool)
        pooled = {}
        for name, found in jackknife(self._table["subject"], self._measures).items():
            widened = found.cross_validated()
            pooled[name] = correlation_interval(widened) if name in _SIGNED else share_interval(widened, len(people))
        means = {name: _mean_of(people[name].to_numpy(dtype=float), name in _SIGNED) for name in _BY_PERSON}
        return Agreement(pooled, means, {name: limits_of(*self._outcome(name, everyone)) for name in OUTCOMES})


def _mean_of(scores: Array, are_signed: bool) -> Estimate:
    """Of people's own scores."""
    if not are_signed or not len(scores):
        return mean_over_people(scores, shares=True)
    return correlation_interval(jackknife(np.arange(len(scores)), lambda kept: {"mean": scores[kept].mean()})["mean"])
